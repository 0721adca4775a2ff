use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use super::options::baud;
use super::{Failure, Result, remark, show};
use crate::document::{parse_duration, quoted};
use crate::modbus::{Line, Mode};
use crate::sim::{Meter, PtyLine, SimulatedWire};

/// One meter of every profile, the usual one first.
pub const EVERY_MODEL: [&str; 9] = [
    "enercept-enhanced",
    "enercept-basic",
    "enercept-3020-enhanced",
    "enercept-3020-basic",
    "veris-h8036",
    "veris-h8035",
    "ezmeter",
    "er9",
    "generic",
];

/// Simulate meters on a pseudo-terminal, to try a configuration without hardware
///
/// The meters have their real quirks, and bytes take as long as on a wire. A configuration for them
/// is printed on standard output, and each breach of a meter's rules on standard error.
#[derive(clap::Args)]
pub struct Args {
    /// A meter, such as 1=er9, or a run of them, such as 2-5=generic [default: one of every profile]
    #[arg(long, value_name = "ADDRESS=PROFILE")]
    meter: Vec<Meters>,
    /// The speed of the line
    #[arg(long, default_value = "9600", value_parser = baud())]
    baud: u32,
    /// Speak Modbus ASCII, not RTU
    #[arg(long)]
    ascii: bool,
    /// How long each meter takes to start its reply
    #[arg(long, default_value = "15ms", value_parser = parse_duration)]
    delay: Duration,
    /// Make this symbolic link to the terminal, as a port name that stays the same
    #[arg(long, value_name = "PATH")]
    link: Option<PathBuf>,
}

#[derive(Clone)]
struct Meters {
    addresses: std::ops::RangeInclusive<u8>,
    model: &'static str,
}

impl FromStr for Meters {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let (addresses, model) = text.split_once('=').ok_or("write an address and a profile, as in 1=er9")?;
        Ok(Self { addresses: super::options::address_range(addresses)?, model: super::profiles::built_in(model)?.name })
    }
}

impl Args {
    pub fn run(self) -> Result {
        let mut models: Vec<(u8, &str)> =
            self.meter.iter().flat_map(|it| it.addresses.clone().map(|address| (address, it.model))).collect();
        if models.is_empty() {
            models.extend((1..).zip(EVERY_MODEL));
        }
        models.sort_unstable();
        if let Some(pair) = models.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(Failure::Usage(format!("two meters have address {}; give each its own", pair[0].0)));
        }
        let line = Line { baud: self.baud, ..Line::default() };
        let meters = models.iter().filter_map(|&(address, model)| Meter::new(model, address, line));
        let mode = if self.ascii { Mode::Ascii } else { Mode::Rtu };
        let pty = open_line(meters.map(|meter| Meter { delay: self.delay, ..meter }).collect(), mode)?;
        if let Some(link) = &self.link {
            make_link(link, &pty.path)?;
        }
        let port = self.link.as_ref().unwrap_or(&pty.path);
        show(format_args!(
            "[listen.local]\naddress = \"127.0.0.1:5020\"\n\n{}",
            bus_tables("simulated", port, line, mode, &models)
        ))?;
        remark(format_args!("Simulating {} meters on {} at {line}. Ctrl-C ends it.", models.len(), port.display()));
        let Err(error) = pty.run(|breach| remark(format_args!("breach: {breach}")));
        Err(Failure::Failed(format!("the pseudo-terminal has failed: {error}")))
    }
}

pub fn open_line(meters: Vec<Meter>, mode: Mode) -> Result<PtyLine> {
    PtyLine::open(SimulatedWire::new(meters, mode)).map_err(|error| {
        Failure::Failed(format!("cannot make a pseudo-terminal: {error}; check that /dev/pts is mounted"))
    })
}

/// The tables for a bus and its meters, each named after its model and its address.
pub fn bus_tables(bus: &str, port: &Path, line: Line, mode: Mode, models: &[(u8, &str)]) -> String {
    let device = |(address, model): &(u8, &str)| {
        format!("\n[device.{model}-{address}]\nbus = \"{bus}\"\naddress = {address}\nprofile = \"{model}\"\n")
    };
    let devices: String = models.iter().map(device).collect();
    let protocol = if mode == Mode::Ascii { "protocol = \"ascii\"\n" } else { "" };
    format!("[bus.{bus}]\nport = {}\nbaud = {}\n{protocol}{devices}", quoted(&port.to_string_lossy()), line.baud)
}

/// Replaces only what an earlier simulation left, never a file or a link to a real port.
fn make_link(link: &Path, terminal: &Path) -> Result {
    let is_leftover = link.read_link().is_ok_and(|target| target.starts_with("/dev/pts"));
    let cleared = if is_leftover { std::fs::remove_file(link) } else { Ok(()) };
    cleared.and_then(|()| std::os::unix::fs::symlink(terminal, link)).map_err(|error| {
        Failure::Failed(format!("cannot make the link {}: {error}; choose another path", link.display()))
    })
}
