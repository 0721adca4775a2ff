//! Virtual maps, and their point lists.

use rustix::process::Signal;

use crate::site::{Site, float, outcome};
use crate::support::{eventually, rtugate};

const METER: &str = "[device.m]\naddress = 1\nprofile = 'enercept-enhanced'\n";

#[test]
fn a_map_is_served_beside_its_meter_and_keeps_its_values_through_a_reload() {
    let mut site = Site::with(&["1=enercept-enhanced"]);
    let map =
        |unit: u8| format!("{METER}[map.m]\nunit = {unit}\nlayout = 'normalized'\ndevice = 'm'\nstale_after = '1h'");
    let gateway = site.start("", &map(101));
    let mut master = gateway.master();
    let registers = eventually("the first poll", || master.read(101, 0, 82).ok());
    assert!((270.0..285.0).contains(&float(&registers)) && float(&registers[58..]).is_nan());
    assert_eq!(master.call(101, &[6, 0, 0, 0, 0]).unwrap(), [0x86, 1]);
    master.read(1, 258, 52).unwrap();
    let file = site.folder.path().join("rtugate.toml");
    let (_, shown, _) =
        outcome(rtugate().args(["read", "101", "--gateway", &gateway.address.to_string(), "--config"]).arg(file));
    assert!(
        shown.lines().any(|row| row.split_whitespace().eq(["58", "m.frequency", "no", "value", "0x7fc00000", "f32"])),
        "{shown}"
    );

    site.unplug();
    site.configure("", &map(102));
    gateway.process.signal(Signal::HUP);
    gateway.process.wait_for("reloaded");
    assert!((270.0..285.0).contains(&float(&master.read(102, 0, 2).unwrap())));
}

#[test]
fn a_point_list_keeps_a_formula_as_text_and_can_be_read_back() {
    let site = Site::unplugged();
    let list = |registers: &str, format: &str| {
        let tables =
            format!("[device.'=a|b']\naddress = 1\nprofile = 'er9'\n[map.x]\nunit = 9\nregisters = {registers}");
        outcome(rtugate().args(["map", "x", "--format", format, "--config"]).arg(site.configure("", &tables))).1
    };
    let entries = "[{ address = 9999, point = '=a|b.power', type = 'i32', scale = -0.1 }]";
    let csv = list(entries, "csv");
    assert_eq!(csv, "address,number,point,type,order,scale,unit\r\n9999,410000,'=a|b.power,i32,ABCD,-0.1,W\r\n");
    assert!(list(entries, "markdown").contains(r"| =a\|b.power |"));
    std::fs::write(site.folder.path().join("again.csv"), &csv).unwrap();
    assert_eq!(list("'again.csv'", "csv"), csv);
}

#[test]
fn check_warns_of_a_bus_that_cannot_keep_up() {
    let site = Site::unplugged();
    let file =
        site.configure("", &format!("{METER}[map.m]\nunit = 9\nlayout = 'normalized'\ndevice = 'm'\npoll = '10ms'"));
    let (status, _, warnings) = outcome(rtugate().args(["check", "--config"]).arg(file));
    assert!(status == 0 && warnings.contains("% of [bus.wire]"), "{warnings}");
}
