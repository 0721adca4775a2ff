//! The commands that reach a running gateway on this machine.

use std::io::{BufRead, BufReader, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{SocketAddr, UnixStream};
use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::site::{Gateway, Site, outcome};
use crate::support::{Process, group, rtugate};

fn command(arguments: &[&str]) -> (i32, String, String) {
    outcome(rtugate().args(arguments))
}

fn without_a_file(site: &Site) -> Gateway {
    Gateway::start(rtugate().args(["run", "--listen", "127.0.0.1:0", "--baud", "115200", "--port"]).arg(site.port()))
}

#[test]
fn a_gateway_without_a_file_or_http_is_reached_with_no_flag() {
    let (status, _, advice) = command(&["reload"]);
    assert!(status == 1 && advice.contains("no gateway is running"), "{advice}");
    let site = Site::with(&["1=generic"]);
    let gateway = without_a_file(&site);
    assert!(command(&["status"]).1.contains("115200 8N1"));
    let trace = Process::spawn(rtugate().arg("trace"));
    trace.wait_for("Tracing");
    gateway.master().read(1, 77, 1).unwrap();
    trace.wait_for("read 77");
    let (status, _, advice) = command(&["reload"]);
    assert!(status == 1 && advice.contains("no configuration file to reload"), "{advice}");
}

#[test]
fn of_several_gateways_one_has_to_be_chosen() {
    let (first, second) = (Site::unplugged(), Site::unplugged());
    let (_with_file, other) = (first.start("", "[device.mine]\naddress = 1"), without_a_file(&second));
    let (status, _, advice) = command(&["status"]);
    let pid = other.process.child.id().to_string();
    assert!(status == 2 && advice.contains(&format!("pid {pid}")) && advice.contains("rtugate.toml"), "{advice}");
    assert!(command(&["status", "--pid", &pid]).1.contains("main"));
    let by_relative_path = outcome(rtugate().args(["status", "-c", "rtugate.toml"]).current_dir(&first.folder));
    assert!(by_relative_path.1.contains("mine"), "{by_relative_path:?}");
}

#[test]
fn a_reload_waits_for_its_result() {
    let site = Site::unplugged();
    let _gateway = site.start("", "");
    site.configure("", "[device.new]\naddress = 1\nstale_after = '1m'");
    let (status, said, warning) = command(&["reload"]);
    assert!(status == 0 && said.starts_with("Reloaded") && warning.contains("stale_after"), "{warning}");
    assert!(command(&["status"]).1.contains("new"));

    site.configure("", "[device.newer]\naddress = 1\npol = '1s'");
    let (status, _, error) = command(&["reload"]);
    assert!(status == 78 && error.contains("did you mean \"poll\""), "{error}");
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    site.configure("", &format!("[device.newer]\naddress = 1\n[http]\naddress = '{}'", taken.local_addr().unwrap()));
    assert_eq!(command(&["reload"]).0, 1);
    assert!(!command(&["status"]).1.contains("newer"));
}

/// Only root can be another user. For anyone else, `tests/qemu/systemd` tries this.
#[test]
fn other_users_may_look_but_not_reload_or_trace() {
    if !rustix::process::geteuid().is_root() {
        return eprintln!("skipped: it needs root");
    }
    let site = Site::unplugged();
    let _gateway = site.start("", "[device.mine]\naddress = 1");
    let program = site.folder.path().join("rtugate");
    std::fs::set_permissions(&site.folder, PermissionsExt::from_mode(0o755)).unwrap();
    // By another process, or a test that forks meanwhile would hold the copy open for writing.
    assert!(Command::new("cp").arg(rtugate().get_program()).arg(&program).status().unwrap().success());
    let as_nobody =
        |arguments: &[&str]| outcome(Command::new(&program).args(arguments).env("RTUGATE_GROUP", group()).uid(65_534));
    assert!(as_nobody(&["status"]).1.contains("mine"));
    for arguments in [&["reload"][..], &["trace"]] {
        let (status, _, advice) = as_nobody(arguments);
        assert!(status == 1 && advice.contains("sudo"), "{arguments:?}: {advice}");
    }
}

#[test]
fn idle_and_garbled_sessions_keep_no_command_out() {
    let site = Site::unplugged();
    let _gateway = site.start("", "");
    assert_eq!(command(&["status"]).0, 0);
    let checksum = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(group().as_bytes());
    let sockets = String::from_utf8_lossy(&std::fs::read("/proc/net/unix").unwrap()).into_owned();
    let name = sockets.split(['@', '\n']).find(|name| name.starts_with(&format!("rtugate/{checksum:08x}/"))).unwrap();
    let connect = || UnixStream::connect_addr(&SocketAddr::from_abstract_name(name).unwrap()).unwrap();
    let _idle: Vec<UnixStream> = (0..50).map(|_| connect()).collect();
    let mut garbled = connect();
    garbled.write_all(b"{\xff\n").unwrap();
    assert!(BufReader::new(garbled).lines().nth(1).unwrap().unwrap().contains("does not understand"));
    assert_eq!(command(&["status"]).0, 0);
}
