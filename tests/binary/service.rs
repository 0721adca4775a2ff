//! Signals, reloads and systemd's notifications.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use rustix::fs::{CWD, Mode, OFlags, mkfifoat};
use rustix::process::Signal;

use crate::site::{Gateway, Site};
use crate::support::{PATIENCE, Process, RawMaster, eventually, rtugate};

/// A gateway as systemd starts it, and the notifications that it sends to `socket`.
fn start_as_a_service(site: &Site, socket: &str) -> (Gateway, impl Iterator<Item = String> + use<>) {
    let address = socket.strip_prefix('@').map_or(SocketAddr::from_pathname(socket), SocketAddr::from_abstract_name);
    let manager = UnixDatagram::bind_addr(&address.unwrap()).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let file = site.configure("", "");
    let gateway = Gateway::start(
        rtugate().env("NOTIFY_SOCKET", socket).env("WATCHDOG_USEC", "100000").args(["run", "--config"]).arg(file),
    );
    let messages = std::iter::repeat_with(move || {
        let mut buffer = [0; 4096];
        let length = manager.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..length]).into_owned()
    });
    (gateway, messages)
}

fn notify_socket(site: &Site) -> String {
    site.folder.path().join("notify").display().to_string()
}

#[test]
fn it_is_ready_and_feeds_the_watchdog_without_its_adapter() {
    let site = Site::unplugged();
    for socket in [notify_socket(&site), format!("@{}", notify_socket(&site))] {
        let (_gateway, mut messages) = start_as_a_service(&site, &socket);
        assert!(messages.next().unwrap().starts_with("READY=1\nSTATUS="));
        assert!(messages.take(6).filter(|message| message.starts_with("WATCHDOG=1")).count() >= 5);
    }
}

#[test]
fn a_manager_that_has_stopped_reading_holds_up_no_master() {
    let site = Site::with(&["1=generic"]);
    let socket = notify_socket(&site);
    let (gateway, _unread) = start_as_a_service(&site, &socket);
    let fill_the_queue = || {
        let sender = UnixDatagram::unbound().unwrap();
        sender.set_nonblocking(true).unwrap();
        std::iter::repeat_with(|| sender.send_to(b"", &socket)).take_while(Result::is_ok).count()
    };
    while fill_the_queue() > 0 {}
    gateway.process.signal(Signal::HUP);
    gateway.process.wait_for("reloaded");
    gateway.master().read(1, 0, 1).unwrap();
}

#[test]
fn a_manager_that_is_gone_does_not_flood_the_log() {
    let site = Site::unplugged();
    let file = site.configure("", "");
    let gateway =
        Gateway::start(rtugate().env("NOTIFY_SOCKET", notify_socket(&site)).args(["run", "--config"]).arg(file));
    let lines = |text| gateway.process.output().matches(text).count();
    for reloads in 1..=10 {
        gateway.process.signal(Signal::HUP);
        eventually("the reload", || (lines("reloaded") == reloads).then_some(()));
    }
    assert_eq!(lines("cannot notify systemd"), 5);
}

#[test]
fn the_status_text_tells_of_a_failed_reload_until_one_succeeds() {
    let site = Site::unplugged();
    let (gateway, messages) = start_as_a_service(&site, &notify_socket(&site));
    let mut readiness = messages.filter(|message| message.starts_with("READY=1")).skip(1);
    let mut reload = |tables: &str| {
        site.configure("", tables);
        gateway.process.signal(Signal::HUP);
        readiness.next().unwrap()
    };
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let rival = format!("[listen.more]\naddress = '{}'", taken.local_addr().unwrap());
    assert!(reload(&rival).contains("not reloaded: cannot listen"));
    assert!(!reload("").contains("not reloaded"));
}

#[test]
fn a_reload_changes_the_rules_under_open_connections() {
    let site = Site::with(&["1=generic"]);
    let gateway = site.start("", "");
    let (mut kept, mut banned) = (gateway.master_at(1), gateway.master_at(2));
    banned.read(1, 0, 1).unwrap();
    site.configure(
        "allow = ['127.0.0.1']",
        "[device.d]\naddress = 1\nunit = 50\n[listen.more]\naddress = '127.0.0.2:0'",
    );
    gateway.process.signal(Signal::HUP);
    gateway.process.wait_for("reloaded");
    kept.read(50, 0, 1).unwrap();
    banned.expect_close();
    RawMaster::connect(gateway.process.address_of("more"), 2).unwrap().read(50, 0, 1).unwrap();
    assert_eq!(gateway.process.output().matches("is open").count(), 1);
}

#[test]
fn a_bad_file_or_a_taken_address_changes_nothing() {
    let site = Site::with(&["1=generic"]);
    let gateway = site.start("", "");
    let mut master = gateway.master();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let rival = format!("[listen.more]\naddress = '{}'", taken.local_addr().unwrap());
    for (fault, complaint) in [("nonsense = 1", "nonsense"), (&rival, "cannot listen")] {
        site.configure("", &format!("[device.d]\naddress = 1\nunit = 50\n{fault}"));
        gateway.process.signal(Signal::HUP);
        gateway.process.wait_for(complaint);
        master.read(1, 0, 1).unwrap();
    }
}

/// Starts a reload that hangs on its file until the returned end of it is written and closed.
fn hang_a_reload(site: &Site, gateway: &Gateway) -> File {
    let file = site.folder.path().join("rtugate.toml");
    fs::remove_file(&file).unwrap();
    mkfifoat(CWD, &file, Mode::RUSR | Mode::WUSR).unwrap();
    gateway.process.signal(Signal::HUP);
    let flags = OFlags::WRONLY | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let writer = eventually("the reader", || rustix::fs::open(&file, flags, Mode::empty()).ok());
    fs::remove_file(&file).unwrap();
    writer.into()
}

#[test]
fn a_hung_reload_holds_up_neither_masters_nor_the_watchdog_nor_a_stop() {
    let site = Site::with(&["1=generic"]);
    let (mut gateway, messages) = start_as_a_service(&site, &notify_socket(&site));
    let _writer = hang_a_reload(&site, &gateway);
    let mut meanwhile = messages.skip_while(|message| !message.starts_with("RELOADING=1"));
    assert!(meanwhile.any(|message| message.starts_with("WATCHDOG=1")));
    gateway.master().read(1, 0, 1).unwrap();
    gateway.process.signal(Signal::TERM);
    assert_eq!(gateway.process.exit_status(), Some(0));
}

#[test]
fn an_edit_during_a_slow_reload_is_read_after_it() {
    let site = Site::with(&["1=generic"]);
    let gateway = site.start("", "");
    let first_text = fs::read(site.configure("", "")).unwrap();
    let mut writer = hang_a_reload(&site, &gateway);
    site.configure("", "[listen.more]\naddress = '127.0.0.2:0'");
    gateway.process.signal(Signal::HUP);
    gateway.process.wait_for("waits for the last one");
    gateway.master().read(1, 0, 1).unwrap();
    writer.write_all(&first_text).unwrap();
    drop(writer);
    eventually("both reloads", || (gateway.process.output().matches("reloaded /").count() == 2).then_some(()));
    RawMaster::connect(gateway.process.address_of("more"), 1).unwrap().read(1, 0, 1).unwrap();
}

#[test]
fn a_stop_locks_an_unlocked_meter_and_exits_with_0() {
    let site = Site::with(&["1=ezmeter"]);
    let tables = "[device.d]\naddress = 1\nprofile = 'ezmeter'\n[log]\nlevel = 'trace'";
    for signal in [Signal::TERM, Signal::INT] {
        let mut gateway = site.start("", tables);
        let mut master = gateway.master();
        assert_eq!(master.read(1, 2010, 1), Ok(vec![0]));
        master.call(1, b"\x10\x07\xd4\x00\x04\x08password").unwrap();
        assert_eq!(master.read(1, 2010, 1), Ok(vec![2]));
        gateway.process.signal(signal);
        assert_eq!(gateway.process.exit_status(), Some(0));
        let log = gateway.process.output();
        assert!(log.contains("10 07 d4 00 04 08 2a 2a") && !log.contains("70 61 73 73"), "{log}");
    }
}

#[test]
fn a_log_that_nobody_reads_holds_up_no_master_and_tells_what_it_dropped() {
    let site = Site::with(&["1=generic"]);
    let file = site.configure("", "[log]\nlevel = 'trace'");
    let (mut gateway, log) = Process::with_output_to_pipe(rtugate().args(["run", "--config"]).arg(file));
    let mut lines = BufReader::new(log).lines().map(Result::unwrap);
    let address = lines.find_map(|line| line.split_once("listening on ")?.1.parse().ok()).unwrap();
    let mut master = RawMaster::connect(address, 1).unwrap();
    // Two lines each: more than the pipe and the backlog hold.
    (0..1000).for_each(|_| drop(master.read(1, 0, 20).unwrap()));
    assert!(lines.any(|line| line.contains("lines of this log were dropped")));
    gateway.signal(Signal::TERM);
    assert_eq!(gateway.exit_status(), Some(0));
}
