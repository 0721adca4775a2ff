//! Runs the commands of the first reading and of the commissioning page, in order, as they are printed.
//!
//! Only what a test may not touch is swapped: the paths, the addresses, `sudo`, and `apt`, in whose place the package's
//! configuration is started. `tests/qemu/systemd` tries the real ones.

use std::path::Path;
use std::process::Command;

use crate::manual::text_of;
use crate::site::{Site, outcome};
use crate::support::{Process, RawMaster, eventually, group, rtugate, simulate, write_config};

const INSTALL: &str = "sudo apt install ./rtugate_*.deb\n";

struct Walk {
    site: Site,
    gateway: Option<Process>,
}

impl Walk {
    /// Returns all that its commands have printed.
    fn follow(&mut self, page: &str) -> String {
        let text = text_of(page);
        let blocks = text.split("```sh\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
        blocks.map(|block| self.run(block)).collect()
    }

    fn run(&mut self, block: &str) -> String {
        let block = block.strip_prefix(INSTALL).inspect(|_| self.install()).unwrap_or(block);
        // On a machine that has the package, `map` would take that file.
        let is_installed = Path::new("/etc/rtugate/rtugate.toml").exists();
        let block =
            block.replace("rtugate map", if is_installed { "rtugate map -c rtugate.toml" } else { "rtugate map" });
        let (block, folder) = (block.as_str(), self.site.folder.path());
        let script = (block.replace("sudo ", "").replace("\"0.0.0.0:", "\"127.0.0.2:"))
            .replace("/etc/rtugate", folder.to_str().unwrap())
            .replace("/dev/ttyUSB0", self.site.port().to_str().unwrap());
        let programs = Path::new(rtugate().get_program()).with_file_name("");
        let path = format!("{}:{}", programs.display(), std::env::var("PATH").unwrap());
        let mut shell = Command::new("sh");
        shell.arg("-ec").env("PATH", path).env("RTUGATE_GROUP", group()).current_dir(folder);
        if block.contains("trace") || block.contains("--watch") {
            let endless = Process::spawn(shell.arg(format!("exec {script}")));
            return eventually(block, || Some(endless.output()).filter(|printed| printed.lines().count() > 4));
        }
        let (status, printed, remarks) = outcome(shell.arg(script));
        assert_eq!(status, 0, "{block}{printed}{remarks}");
        printed
    }

    fn install(&mut self) {
        let config =
            text_of("packaging/rtugate.toml").replace(":502\"", ":0\"").replace("127.0.0.1:8502", "127.0.0.3:0");
        let file = write_config(self.site.folder.path(), &config);
        let gateway = Process::spawn(rtugate().args(["run", "--config"]).arg(file));
        gateway.wait_for("does not exist");
        self.gateway = Some(gateway);
    }
}

#[test]
fn the_first_reading_and_the_commissioning_work_in_order() {
    let mut site = Site::unplugged();
    site.wire = Some(simulate(&site.port(), &[], &["1=enercept-enhanced", "2=eastron-sdm630"]));
    let mut walk = Walk { site, gateway: None };

    let printed = walk.follow("docs/getting-started.md");
    assert!(printed.contains("device-1, device-2") && printed.contains("\nvoltage_a "), "{printed}");
    let port = walk.gateway.as_ref().unwrap().wait_for("listening on 127.0.0.2:");
    let mut bms = RawMaster::connect(format!("127.0.0.2:{port}").parse().unwrap(), 1).unwrap();
    eventually("the BMS's reading", || bms.read(1, 258, 2).ok());

    let printed = walk.follow("docs/commissioning.md");
    for expected in ["nothing to add", "f32 ABCD", "feeder.power ", "26,40027,feeder.power,", "READINGS OF", "[poll"] {
        assert!(printed.contains(expected), "{expected} is not in {printed}");
    }
    assert!(walk.site.folder.path().join("panel.pcap").exists());
}

#[test]
fn the_readmes_three_commands_are_those_of_the_first_reading() {
    let commands = |page: &str| {
        let text = text_of(page);
        let lines = text.split_once(INSTALL).unwrap().1.lines().take(2);
        lines.map(|line| line.split('#').next().unwrap().trim().to_owned()).collect::<Vec<_>>()
    };
    assert_eq!(commands("README.md"), commands("docs/getting-started.md"));
}
