//! The life of the outputs. Other people's clients try them in `tests/interop`.

use std::fs;
use std::net::{SocketAddr, UdpSocket};

use rustix::process::Signal;

use crate::site::{Gateway, Site, outcome};
use crate::support::{PATIENCE, eventually, rtugate};

const METER: &str = "[device.feeder]\naddress = 1\nprofile = 'enercept-enhanced'\n";

fn bacnet_at(address: &str) -> String {
    format!("{METER}[bacnet]\ndevice_id = 1000\naddress = '{address}'\n")
}

fn threads(gateway: &Gateway) -> Vec<String> {
    let tasks = fs::read_dir(format!("/proc/{}/task", gateway.process.child.id())).unwrap().flatten();
    let names = tasks.filter_map(|task| fs::read_to_string(task.path().join("comm")).ok());
    names.map(|name| name.trim().to_owned()).filter(|name| ["bacnet", "mqtt"].contains(&name.as_str())).collect()
}

/// The present value of `feeder.power`.
fn power_at(address: SocketAddr) -> f32 {
    let (client, mut reply) = (UdpSocket::bind("127.0.0.1:0").unwrap(), [0; 100]);
    client.set_read_timeout(Some(PATIENCE)).unwrap();
    client.send_to(&[0x81, 0x0A, 0, 17, 1, 4, 0, 5, 1, 12, 0x0C, 0, 0, 0x27, 0x1E, 0x19, 85], address).unwrap();
    let length = client.recv(&mut reply).unwrap();
    f32::from_be_bytes(reply[length - 5..length - 1].try_into().unwrap())
}

#[test]
fn an_output_has_a_thread_only_while_it_is_configured_and_a_taken_port_fails_the_reload() {
    let site = Site::with(&["1=enercept-enhanced"]);
    let gateway = site.start("", METER);
    let reload = |tables: &str| {
        site.configure("", tables);
        gateway.process.signal(Signal::HUP);
    };
    assert_eq!(threads(&gateway), [""; 0]);

    reload(&bacnet_at("127.0.0.1:0"));
    let address: SocketAddr = gateway.process.wait_for("bacnet: listening on ").parse().unwrap();
    eventually("a reading", || (power_at(address) > 1000.0).then_some(()));
    assert_eq!(threads(&gateway), ["bacnet"]);

    let taken = UdpSocket::bind("127.0.0.1:0").unwrap();
    reload(&bacnet_at(&taken.local_addr().unwrap().to_string()));
    assert!(gateway.process.wait_for("not reloaded").contains("stop the program that has the port"));
    assert!(power_at(address) > 1000.0);

    reload(&format!("{METER}[mqtt]\nbroker = 'mqtt://{}'", taken.local_addr().unwrap()));
    eventually("the other output", || (threads(&gateway) == ["mqtt"]).then_some(()));
    eventually("the port", || UdpSocket::bind(address).ok());
    reload(METER);
    eventually("no output", || threads(&gateway).is_empty().then_some(()));
}

#[test]
fn map_lists_the_bacnet_objects_of_all_meters_or_of_one() {
    let second = "[device.'=solar']\naddress = 2\nprofile = 'eastron-sdm120'\n";
    let file = Site::unplugged();
    let config = file.configure("", &format!("{second}{}network = 77", bacnet_at("127.0.0.1:0")));
    let list = |arguments: &[&str]| {
        outcome(rtugate().args(["map", "--format", "csv", "--config"]).arg(&config).args(arguments))
    };
    let (status, all, _) = list(&["--bacnet"]);
    assert_eq!((status, all.lines().next()), (0, Some("device,device id,type,instance,name,units,description")));
    assert!(all.contains("\nfeeder,1001,analog-input,14,power,watts,Power\r\n") && all.contains("\n'=solar,1002,"));
    assert!(!list(&["Feeder"]).1.contains("solar"));
    let (status, _, complaint) = list(&["feeders"]);
    assert!(status == 2 && complaint.contains("did you mean \"feeder\""), "{complaint}");
}

#[test]
fn check_reads_the_password_file_and_never_repeats_what_stands_in_its_place() {
    let site = Site::unplugged();
    let config = site.configure("", "[mqtt]\nbroker = 'mqtt://127.0.0.1'\nusername = 'u'\npassword_file = 'hunter2'");
    let (status, _, complaint) = outcome(rtugate().args(["check", "--config"]).arg(config));
    assert!(status == 78 && complaint.contains("mqtt.password_file") && !complaint.contains("hunter2"), "{complaint}");
}
