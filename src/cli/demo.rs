use std::net::SocketAddr;

use tracing::{error, warn};

use super::simulate::{EVERY_MODEL, bus_tables, open_line};
use super::{Result, show};
use crate::config::{Config, Content};
use crate::document::Choice;
use crate::modbus::Line;
use crate::service::{self, Gateway};
use crate::sim::Meter;
use crate::text::Table;

/// Run the real gateway against simulated meters of every profile
///
/// It needs no root, no hardware and no file.
#[derive(clap::Args)]
pub struct Args {
    /// Where masters connect
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:5020")]
    listen: SocketAddr,
}

impl Args {
    pub fn run(self) -> Result {
        let models: Vec<(u8, &str)> = (1..).zip(EVERY_MODEL).collect();
        let mut text = format!("[listen.demo]\naddress = '{}'\n", self.listen);
        for (bus, models) in ["panel", "plant", "roof"].into_iter().zip(models.chunks(3)) {
            text += &start_bus(bus, models)?;
        }
        text += &map_tables(&models);
        let config = Config::parse(&text, "the demo".as_ref(), [])?;
        let units = units(&config);
        // The demo is still of use if nobody reads its output.
        Ok(service::run(config, None, |gateway| drop(show(welcome(gateway, &units))))?)
    }
}

/// Starts a simulated line on a thread of its own, and returns its part of the configuration.
fn start_bus(bus: &'static str, models: &[(u8, &str)]) -> Result<String> {
    let line = Line::default();
    let pty = open_line(models.iter().filter_map(|&(address, model)| Meter::new(model, address, line)).collect())?;
    let tables = bus_tables(bus, &pty.path, line, models);
    std::thread::Builder::new().name(format!("meters-{bus}")).spawn(move || {
        let Err(error) = pty.run(|breach| warn!(bus, "the simulated meters saw a breach of their rules: {breach}"));
        error!(bus, "the simulated line has failed: {error}");
    })?;
    Ok(tables)
}

/// Unit 100 + N is the normalized map of unit N, and units 201 and 202 are SunSpec maps of unit 1.
fn map_tables(models: &[(u8, &str)]) -> String {
    let table = |name: &str, unit: u8, layout: &str, (address, model): (u8, &str)| {
        let poll = if model == "er9" { "3s" } else { "1s" };
        format!("[map.{name}]\nunit = {unit}\nlayout = '{layout}'\ndevice = '{model}-{address}'\npoll = '{poll}'\n")
    };
    let meters = models.iter().filter(|(_, model)| *model != "generic");
    let normalized = meters
        .map(|&(address, model)| table(&format!("{model}-{address}"), 100 + address, "normalized", (address, model)));
    let sunspec = [(201, "sunspec"), (202, "sunspec-int")].map(|(unit, layout)| table(layout, unit, layout, models[0]));
    normalized.chain(sunspec).collect()
}

fn units(config: &Config) -> Table {
    let mut table = Table::new(["UNIT", "DEVICE", "WHAT"]);
    for (_, device) in config.devices() {
        table.row([device.unit.to_string(), device.label(), device.profile.description.clone()]);
    }
    for map in &config.maps {
        if let Content::Layout(layout, device) = &map.content {
            table.row([map.unit.to_string(), device.settings.label(), format!("its {} map", layout.name())]);
        }
    }
    table
}

fn welcome(gateway: &Gateway, units: &Table) -> String {
    let Some(address) = gateway.listening_on().next() else { return String::new() };
    let (host, port) = (address.ip(), address.port());
    format!(
        "\nrtugate is serving simulated meters on {address}.\n\n{units}\n\
         Try this in another terminal:\n  \
           mbpoll -1 -p {port} -a 1 -r 259 -c 26 -t 4:float -B {host}    # the meter's own floats\n  \
           mbpoll -1 -p {port} -a 101 -0 -r 0 -c 36 -t 4:float -B {host} # its normalized map\n\n\
         Ctrl-C ends the demo.\n"
    )
}
