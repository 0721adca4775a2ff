mod report;
mod scanner;
mod search;

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::sync::Arc;

use futures_util::StreamExt;
use scanner::{Found, Scanner};
use search::Search;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook_tokio::Signals;
use tracing::level_filters::LevelFilter;

use super::options::{address_range, baud};
use super::{Failure, Result, remark, show};
use crate::config::Config;
use crate::document::quoted;
use crate::modbus::{Format, Line};
use crate::profile::{BUILT_IN, Profile};
use crate::service;

/// The most usual first, but no parity before parity: a port without it would find the one for the other.
const USUAL_LINES: [(u32, &str); 12] = [
    (9600, "8N1"),
    (19_200, "8N1"),
    (19_200, "8E1"),
    (9600, "8E1"),
    (38_400, "8N1"),
    (4800, "8N1"),
    (115_200, "8N1"),
    (57_600, "8N1"),
    (2400, "8N1"),
    (38_400, "8E1"),
    (9600, "8O1"),
    (1200, "8N1"),
];

/// Find the devices on a bus, recognise their models, and print a configuration for them
///
/// It sends reads only. One line setting takes under 40 s. Without --baud, the usual settings are
/// tried in turn until one finds a device. Ctrl-C ends the search and keeps what it has found.
/// The gateway must not be using the port: stop it first.
#[derive(clap::Args)]
pub struct Args {
    /// The serial port
    #[arg(long)]
    port: String,
    /// Try only this speed
    #[arg(long, value_parser = baud())]
    baud: Option<u32>,
    /// Try only this format [default with --baud: 8N1]
    #[arg(long)]
    format: Option<Format>,
    /// Go through all the usual line settings, even after finding devices
    #[arg(long, conflicts_with = "baud")]
    all: bool,
    /// The wire addresses to try
    #[arg(long, value_name = "FIRST-LAST", default_value = "1-247", value_parser = address_range)]
    addresses: RangeInclusive<u8>,
    /// A profile file whose model is to be recognised too; may be repeated
    #[arg(long, value_name = "FILE")]
    profile: Vec<String>,
    /// Who switches the RS485 driver, as the bus key of this name
    #[arg(long)]
    direction: Option<String>,
    /// The line of gpiochip0 for --direction gpio
    #[arg(long, requires = "direction")]
    gpio_line: Option<u16>,
}

impl Args {
    pub fn run(self) -> Result {
        let mut bus_keys = format!("port = {}\n", quoted(&self.port));
        bus_keys.extend(self.direction.iter().map(|direction| format!("direction = {}\n", quoted(direction))));
        bus_keys.extend(self.gpio_line.iter().map(|line| format!("gpio_line = {line}\n")));
        let text = format!("listen.none.address = '127.0.0.1:0'\n[bus.main]\n{bus_keys}");
        let config =
            Config::parse(&text, "the command line".as_ref(), []).map_err(|error| Failure::Usage(error.to_string()))?;
        let own = self.profile.iter().map(|name| super::profiles::load(name));
        let profiles: Vec<Arc<Profile>> =
            own.chain(BUILT_IN.iter().map(|it| Ok(Arc::new(it.profile())))).collect::<Result<_>>()?;
        // For what is wrong with the port.
        service::logging::install(LevelFilter::ERROR)?;
        let scanned = service::block_on(async {
            let scanner = Scanner::open(&config.buses[0], profiles).await?;
            Ok::<_, Failure>((self.search(&scanner).await?, scanner.close().await))
        });
        service::logging::drain();
        let (found, findings) = scanned??;
        report::advise(&found, &findings).iter().for_each(remark);
        if found.is_empty() {
            return Err(Failure::Failed("no device was found".to_owned()));
        }
        if self.baud.is_none() && !self.all {
            remark("If devices with other line settings share the bus, scan again with --all.");
        }
        show(report::configuration(&bus_keys, &found, &findings))
    }

    fn lines(&self) -> Vec<Line> {
        if let Some(baud) = self.baud {
            return vec![Line { baud, format: self.format.unwrap_or_default() }];
        }
        let usual = USUAL_LINES
            .iter()
            .filter_map(|&(baud, format)| Some(Line { baud, format: self.format.or(format.parse().ok())? }));
        usual.fold(Vec::new(), |lines, line| if lines.contains(&line) { lines } else { [lines, vec![line]].concat() })
    }

    /// The first signal ends the sweep; a second also ends the recognising.
    async fn search(&self, scanner: &Scanner) -> Result<Vec<Found>> {
        let (mut signals, interruptions) = (Signals::new([SIGINT, SIGTERM])?, Cell::new(0));
        let count_signals = async {
            while signals.next().await.is_some() {
                interruptions.update(|count| count + 1);
            }
        };
        let scan = async {
            let mut found: Vec<Found> = Vec::new();
            for line in self.lines() {
                let addresses: Vec<u8> =
                    self.addresses.clone().filter(|&address| found.iter().all(|it| it.address != address)).collect();
                if addresses.is_empty() {
                    break;
                }
                found.extend(Search::new(scanner, line, &addresses, &interruptions).run().await);
                if interruptions.get() > 0 || scanner.has_lost_its_port() || !(self.all || found.is_empty()) {
                    break;
                }
            }
            found.sort_by_key(|device| device.address);
            found
        };
        tokio::select! {
            found = scan => Ok(found),
            () = count_signals => Err(Failure::Failed("signals can no longer be received".to_owned())),
        }
    }
}
