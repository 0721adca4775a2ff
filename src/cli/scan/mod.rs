mod lines;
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
use crate::config::{BusSettings, Config};
use crate::document::quoted;
use crate::modbus::{Format, Mode};
use crate::profile::{BUILT_IN, Profile};
use crate::service;
use crate::sort;

/// Find the devices on a bus, recognise their models, and print a configuration for them
///
/// It sends reads only. On a port, one line setting takes 35 s, and a little more for each device. Without --baud, the usual settings are
/// tried in turn until one finds a device. Ctrl-C ends the search and keeps what it has found.
/// The gateway must not be using the port or the remote: stop it first.
#[derive(clap::Args)]
pub struct Args {
    /// The serial port
    #[arg(long, required_unless_present = "remote")]
    port: Option<String>,
    /// A Modbus TCP device or gateway, or a converter, in place of a port
    #[arg(long, value_name = "HOST:PORT", conflicts_with_all = ["port", "all"])]
    remote: Option<String>,
    /// rtu or ascii with --port, tcp or rtu-over-tcp with --remote [default: the first of each]
    #[arg(long)]
    protocol: Option<String>,
    /// Try only this speed
    #[arg(long, value_parser = baud())]
    baud: Option<u32>,
    /// Try only this format [default with --baud: 8N1]
    #[arg(long, value_parser = |text: &str| Format::parse_for(Mode::Ascii, text))]
    format: Option<Format>,
    /// Go through all the usual line settings, even after finding devices
    #[arg(long, conflicts_with = "baud")]
    all: bool,
    /// The wire addresses to try [default: 1-247, and over Modbus TCP also 0 and 255]
    #[arg(long, value_name = "FIRST-LAST", value_parser = address_range)]
    addresses: Option<RangeInclusive<u8>>,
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
        let texts = [
            ("port", &self.port),
            ("remote", &self.remote),
            ("protocol", &self.protocol),
            ("direction", &self.direction),
        ];
        let mut bus_keys: String =
            texts.iter().filter_map(|(key, text)| Some(format!("{key} = {}\n", quoted(text.as_ref()?)))).collect();
        bus_keys.extend(self.gpio_line.iter().map(|line| format!("gpio_line = {line}\n")));
        let mut text = format!("listen.none.address = '127.0.0.1:0'\n[bus.main]\n{bus_keys}");
        text.extend(self.baud.map(|baud| format!("baud = {baud}\n")));
        text.extend(self.format.map(|format| format!("format = '{format}'\n")));
        let config =
            Config::parse(&text, "the command line".as_ref(), []).map_err(|error| Failure::Usage(error.to_string()))?;
        let bus = &config.buses[0];
        let own = self.profile.iter().map(|name| super::profiles::load(name));
        let profiles: Vec<Arc<Profile>> =
            own.chain(BUILT_IN.iter().map(|it| Ok(Arc::new(it.profile())))).collect::<Result<_>>()?;
        // For what is wrong with the port.
        service::logging::install(LevelFilter::ERROR)?;
        let scanned = service::block_on(async {
            let scanner = Scanner::open(bus, profiles).await?;
            Ok::<_, Failure>((self.search(&scanner).await?, scanner.close().await))
        });
        service::logging::drain();
        let (found, findings) = scanned??;
        report::advise(bus, &found, &findings).iter().for_each(remark);
        if found.is_empty() {
            return Err(Failure::Failed("no device was found".to_owned()));
        }
        if self.baud.is_none() && !self.all && !bus.is_remote() {
            remark("If devices with other line settings share the bus, scan again with --all.");
        }
        show(report::configuration(bus, &bus_keys, &found, &findings))
    }

    fn addresses(&self, bus: &BusSettings) -> Vec<u8> {
        let of_the_host_itself = [u8::MAX, 0].into_iter().filter(|_| !bus.has_a_line());
        self.addresses.clone().map_or_else(|| (1..=247).chain(of_the_host_itself).collect(), Iterator::collect)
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
            for line in lines::to_try(&scanner.base, self.baud, self.format) {
                let addresses: Vec<u8> = self
                    .addresses(&scanner.base)
                    .into_iter()
                    .filter(|&address| found.iter().all(|it| it.address != address))
                    .collect();
                if addresses.is_empty() {
                    break;
                }
                found.extend(Search::new(scanner, line, &addresses, &interruptions).run().await);
                if interruptions.get() > 0 || scanner.has_lost_its_port() || !(self.all || found.is_empty()) {
                    break;
                }
            }
            sort::by_key(&mut found, |device| device.address);
            found
        };
        tokio::select! {
            found = scan => Ok(found),
            () = count_signals => Err(Failure::Failed("signals can no longer be received".to_owned())),
        }
    }
}
