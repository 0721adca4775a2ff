//! Masters that are odd, careless or not allowed.

use std::io::Write;
use std::net::Shutdown;
use std::process::Command;
use std::time::Duration;

use rustix::process::Signal;
use socket2::SockRef;

use crate::site::{Gateway, Site};
use crate::support::{eventually, frame, read_pdu};

const WRITE: &[u8] = &[6, 0, 1, 0, 9];

#[test]
fn requests_are_answered_in_order_however_they_are_cut_and_after_a_half_close() {
    let site = Site::with(&["1=generic"]);
    let gateway = site.start("", "");
    let mut master = gateway.master();
    // Every third is malformed, and so is answered long before those ahead of it.
    let count = |number: u16| number % 3;
    let stream: Vec<u8> = (0..60).flat_map(|number| frame(number, 1, &read_pdu(number, count(number)))).collect();
    stream.chunks(7).for_each(|piece| master.0.write_all(piece).unwrap());
    master.0.shutdown(Shutdown::Write).unwrap();
    for number in 0..60 {
        let (transaction, reply) = master.receive().unwrap();
        let head = if count(number) == 0 { [0x83, 3] } else { [3, 2 * count(number) as u8] };
        assert_eq!((transaction, &reply[..2]), (number, &head[..]));
    }
    master.expect_close();
}

#[test]
fn all_writes_before_a_close_are_carried_out_also_those_still_in_the_socket() {
    let site = Site::with(&["1=generic"]);
    let gateway = site.start("", "");
    let write_and_read = |register: u8| [frame(1, 1, &[6, 0, register, 0, 7]), frame(2, 1, &read_pdu(0, 1))].concat();
    let mut master = gateway.master();
    // Frozen, it cannot reply before the close: a reply left unread would turn that into a reset.
    gateway.process.signal(Signal::STOP);
    master.0.write_all(&(0..60).flat_map(write_and_read).collect::<Vec<u8>>()).unwrap();
    drop(master);
    gateway.process.signal(Signal::CONT);
    let mut witness = gateway.master();
    eventually("the writes", || (witness.read(1, 0, 60) == Ok(vec![7; 60])).then_some(()));
}

#[test]
fn a_reset_ends_the_connection_although_writes_wait() {
    let site = Site::with(&["1=generic"]);
    let gateway = site.start("", "[device.d]\naddress = 1\nrequest_interval = '1m'\n[log]\nlevel = 'debug'");
    let mut master = gateway.master();
    // The refusal of the first shows that those behind it have arrived.
    master.0.write_all(&[frame(1, 0, WRITE), frame(2, 1, WRITE).repeat(40)].concat()).unwrap();
    master.receive().unwrap();
    let peer = master.0.local_addr().unwrap();
    SockRef::from(&master.0).set_linger(Some(Duration::ZERO)).unwrap();
    drop(master);
    assert!(gateway.process.wait_for(&format!("{peer} closed")).contains("reset"));
}

#[test]
fn a_new_connections_write_follows_all_those_before_a_close() {
    let site = Site::with(&["1=generic"]);
    let gateway = site.start("", "[device.d]\naddress = 1\nrequest_interval = '20ms'");
    let mut old = gateway.master();
    let writes: Vec<u8> = (0..40).flat_map(|value| frame(value.into(), 1, &[6, 0, 1, 0, value])).collect();
    old.0.write_all(&writes).unwrap();
    old.0.shutdown(Shutdown::Write).unwrap();
    old.receive().unwrap();
    let mut new = gateway.master();
    new.call(1, &[6, 0, 1, 0, 99]).unwrap();
    (1..40).for_each(|_| drop(old.receive().unwrap()));
    assert_eq!(new.read(1, 1, 1), Ok(vec![99]));
}

#[test]
fn a_flood_of_foreign_protocols_disturbs_neither_the_other_masters_nor_the_log() {
    let site = Site::with(&["1=generic"]);
    let gateway = site.start("", "");
    let mut master = gateway.master();
    for _ in 0..300 {
        let mut stranger = gateway.master();
        stranger.0.write_all(b"GET / HTTP/1.0\r\n\r\n").unwrap();
        stranger.expect_close();
    }
    master.read(1, 0, 1).unwrap();
    assert!(gateway.process.output().lines().count() < 12);
}

#[test]
fn a_master_set_to_rtu_over_tcp_is_closed_without_a_reply_and_named() {
    let site = Site::with(&["1=generic"]);
    let gateway = site.start("", "");
    let whole_as_mbap = b"\x01\x03\x00\x00\x00\x02\xc4\x0b";
    let half_sent_as_mbap = b"\x01\x03\x00\x00\x00\x0a\xc5\xcd";
    let bad_header_as_mbap = b"\x01\x03\x40\x00\x00\x02\xd1\xcb";
    for (host, bytes) in
        (2..).zip([&whole_as_mbap[..], half_sent_as_mbap, bad_header_as_mbap, &whole_as_mbap.repeat(3)])
    {
        let mut master = gateway.master_at(host);
        master.0.write_all(bytes).unwrap();
        master.expect_close();
        gateway.process.wait_for(&format!("127.0.0.{host}, which speaks RTU over TCP"));
    }
}

#[test]
fn a_first_request_that_could_be_the_start_of_an_rtu_one_is_served() {
    let site = Site::with(&["12=generic"]);
    let gateway = site.start("", "");
    for half_closes in [false, true] {
        let mut master = gateway.master();
        // As RTU: function 16 at address 1, with 6 registers in 12 bytes to come.
        master.0.write_all(&frame(0x0110, 12, WRITE)).unwrap();
        if half_closes {
            master.0.shutdown(Shutdown::Write).unwrap();
        }
        assert_eq!(master.receive().unwrap(), (0x0110, WRITE.to_vec()));
    }
}

#[test]
fn no_request_is_lost_when_a_half_close_ends_the_doubt_about_rtu() {
    let site = Site::unplugged();
    let gateway = site.start("", "");
    let mut master = gateway.master();
    // As RTU: function 23, with 120 registers in 240 bytes to come.
    master.0.write_all(&frame(0x0117, 1, &[6, 0, 120, 240, 0]).repeat(20)).unwrap();
    master.0.shutdown(Shutdown::Write).unwrap();
    for _ in 0..20 {
        master.receive().unwrap();
    }
    master.expect_close();
}

#[test]
fn access_rules_go_by_the_masters_address() {
    let site = Site::with(&["1=generic"]);
    let gateway = site.start("allow = ['127.0.0.0/30']\nallow_write = ['127.0.0.1']", "");
    assert_eq!(gateway.master_at(1).call(1, WRITE).unwrap(), WRITE);
    assert_eq!(gateway.master_at(2).call(1, WRITE).unwrap(), [0x86, 1]);
    assert_eq!(gateway.master_at(2).read(1, 1, 1), Ok(vec![9]));
    gateway.master_at(4).expect_close();
}

#[test]
fn a_silent_broadcast_is_carried_out_and_gets_no_reply() {
    let site = Site::with(&["1-2=generic"]);
    let gateway = site.start("broadcast = 'silent'", "");
    let mut master = gateway.master();
    master.0.write_all(&frame(9, 0, WRITE)).unwrap();
    assert_eq!([master.read(1, 1, 1), master.read(2, 1, 1)], [Ok(vec![9]), Ok(vec![9])]);
}

#[test]
fn the_longest_idle_connection_makes_room() {
    let site = Site::with(&["1=generic"]);
    let gateway = site.start("max_connections = 2", "");
    let (mut older, mut idler) = (gateway.master(), gateway.master());
    idler.read(1, 0, 1).unwrap();
    older.read(1, 0, 1).unwrap();
    gateway.master().read(1, 0, 1).unwrap();
    idler.expect_close();
    older.read(1, 0, 1).unwrap();
}

#[test]
fn idle_connections_and_half_sent_frames_time_out() {
    let site = Site::unplugged();
    let (strict, lenient) = (site.start("idle_timeout = '50ms'", ""), site.start("idle_timeout = '0s'", ""));
    strict.master().expect_close();
    let (mut idle, mut stuck) = (lenient.master(), lenient.master());
    stuck.0.write_all(&[0, 1, 0]).unwrap();
    stuck.expect_close();
    assert_eq!(idle.read(1, 0, 1), Err(0x0A));
}

#[test]
fn a_master_that_never_reads_is_held_back_and_starves_nobody() {
    let site = Site::with(&["1=generic"]);
    let gateway = site.start("", "");
    let mut hog = gateway.master();
    hog.0.set_write_timeout(Some(Duration::from_millis(300))).unwrap();
    let refused = frame(1, 0, &read_pdu(0, 1)).repeat(1000);
    assert!((0..10_000).any(|_| hog.0.write_all(&refused).is_err()), "120 MB of requests were taken in");
    gateway.master().read(1, 0, 1).unwrap();
}

#[test]
fn more_connections_than_descriptors_leave_room_for_a_new_master_and_the_port() {
    let mut site = Site::unplugged();
    let script =
        format!("ulimit -n 64 && exec {:?} run --config {:?}", env!("CARGO_BIN_EXE_rtugate"), site.configure("", ""));
    let gateway = Gateway::start(Command::new("sh").args(["-c", &script]));
    let _crowd: Vec<_> = (0..200).map(|_| gateway.master()).collect();
    site.plug(&["1=generic"]);
    let mut master = gateway.master();
    eventually("the port", || master.read(1, 0, 1).ok());
}
