//! Writes what a scan has found into a configuration, and keeps all that is there, comments included.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::Duration;

use toml_edit::{DocumentMut, Item, Table, TableLike, Value};

use super::pace::fitting_poll;
use crate::cli::{Failure, Result};
use crate::config::{BusSettings, Config};
use crate::document::show_duration;
use crate::scan::{Device, Key, Outcome};
use crate::text::{Printable, is_same_name};

const NEW_FILE: &str = r#"# Found by `rtugate scan`. Give the devices names that mean something to you.

[listen.bms]
address = "0.0.0.0:502"

[http]
address = "127.0.0.1:8502"
"#;
/// The port in the file that the package installs.
const PLACEHOLDER: &str = "/dev/serial/by-id/YOUR-ADAPTER";

pub struct Addition {
    pub text: String,
    /// The names of the new devices.
    pub added: Vec<String>,
    /// Of those that have points.
    pub poll: Option<String>,
    /// What else has changed.
    pub notes: Vec<String>,
}

struct Editor {
    document: DocumentMut,
    /// What the document meant at first. `None` for a new one.
    old: Option<Config>,
    notes: Vec<String>,
}

pub fn on_their_own(outcome: &Outcome) -> Result<String> {
    Ok(added_to(None, "the scan's result".as_ref(), outcome, Path::to_owned)?.text)
}

/// Without `old` text, a whole configuration is made. `port_name` tells how to write a new port.
pub fn added_to(
    old: Option<&str>,
    path: &Path,
    outcome: &Outcome,
    port_name: fn(&Path) -> PathBuf,
) -> Result<Addition> {
    let parse = |document: &DocumentMut| Config::with_environment(&document.to_string(), path);
    let mut editor = Editor {
        old: old.map(|text| Config::with_environment(text, path)).transpose()?,
        document: old.unwrap_or(NEW_FILE).parse().map_err(|_| cannot_edit(path))?,
        notes: Vec::new(),
    };
    let existing = editor.bus_for(outcome);
    let is_new = |device: &&Device| existing.as_ref().is_none_or(|(_, bus)| bus.declared(device.address).is_none());
    let declared = outcome.declared.iter().filter(|_| old.is_none());
    let devices: Vec<&Device> = declared.chain(&outcome.found).filter(is_new).collect();
    let index = existing.as_ref().map_or(editor.old.as_ref().map_or(0, |old| old.buses.len()), |&(index, _)| index);
    let existing = existing.map(|(_, bus)| bus);
    let names = editor.add(outcome, existing.as_ref(), &devices, port_name).ok_or_else(|| cannot_edit(path))?;

    let meters: Vec<&String> =
        names.iter().zip(&devices).filter(|(_, it)| it.has_points).map(|(name, _)| name).collect();
    let with_poll = |poll: Option<Duration>| {
        let mut document = editor.document.clone();
        for (name, poll) in meters.iter().filter_map(|name| Some((name, poll?))) {
            document["device"][name.as_str()]["poll"] = toml_edit::value(show_duration(poll));
        }
        document
    };
    // This also proves the result valid.
    let poll = fitting_poll(index, |poll| parse(&with_poll(poll)))?;
    let (text, poll) = (with_poll(Some(poll)).to_string(), (!meters.is_empty()).then(|| show_duration(poll)));
    Ok(Addition { text, added: names, poll, notes: editor.notes })
}

impl Editor {
    /// The one that was scanned, or else the one that waits for its port, with its index.
    fn bus_for(&self, outcome: &Outcome) -> Option<(usize, BusSettings)> {
        let (key, outlet) = outcome.bus_keys.first()?;
        let outlet = outlet.as_str()?;
        let buses = &self.old.as_ref()?.buses;
        let waiting = buses.iter().position(|bus| is_placeholder(bus) && key == "port");
        let index = buses.iter().position(|bus| bus.outlet.is_written_as(outlet)).or(waiting)?;
        Some((index, BusSettings::clone(&buses[index])))
    }

    /// Returns the devices' names, or `None` if the document lacks a table that it has by the environment.
    fn add(
        &mut self,
        outcome: &Outcome,
        existing: Option<&BusSettings>,
        devices: &[&Device],
        port_name: fn(&Path) -> PathBuf,
    ) -> Option<Vec<String>> {
        let bus = match existing {
            Some(bus) => bus.name.clone(),
            None => self.add_bus(&outcome.bus_name)?,
        };
        let table = self.document.get_mut("bus")?.get_mut(&bus)?.as_table_like_mut()?;
        if existing.is_none_or(is_placeholder) {
            set_outlet(table, &outcome.bus_keys, port_name);
        }
        let line = line_for(existing, devices);
        if existing.is_none_or(|bus| line != line_of(bus)) {
            set_line(table, line.as_ref());
        }
        if outcome.echoes && existing.is_none_or(|bus| !bus.echo) {
            set(table, "echo", true.into());
        }
        let mut units = self.units_taken();
        devices.iter().map(|device| self.add_device(&bus, device, line.as_ref(), &mut units)).collect()
    }

    /// Returns its name.
    fn add_bus(&mut self, wanted: &str) -> Option<String> {
        if let Some([only]) = self.old.as_ref().map(|old| &old.buses[..]) {
            let only = only.name.clone();
            let devices = self.document.get_mut("device").and_then(Item::as_table_like_mut);
            for device in devices.into_iter().flat_map(|it| it.iter_mut()).filter_map(|(_, it)| it.as_table_like_mut())
            {
                device.entry("bus").or_insert(toml_edit::value(&only));
            }
            self.notes.push(format!(
                "There are two buses now, so a unit id reaches only a declared device. Declare all that masters use on [bus.{only}]."
            ));
        }
        self.add_table("bus", wanted, Table::new())
    }

    fn add_device(
        &mut self,
        bus: &str,
        device: &Device,
        line: Option<&(u32, String)>,
        units: &mut BTreeSet<u8>,
    ) -> Option<String> {
        let (mut table, address) = (Table::new(), device.address);
        let notes: String = device.notes.iter().map(|note| format!("# {}\n", Printable(note))).collect();
        table.decor_mut().set_prefix(format!("\n{notes}"));
        set(&mut table, "bus", bus.into());
        set(&mut table, "address", i64::from(address).into());
        let unit = [address].into_iter().chain((1..=247).rev()).find(|&unit| units.insert(unit));
        if let Some(unit) = unit.filter(|&unit| unit != address) {
            set(&mut table, "unit", i64::from(unit).into());
            self.notes.push(format!("Unit id {address} is taken, so masters reach address {address} as unit {unit}."));
        }
        set(&mut table, "profile", device.profile.as_str().into());
        if device.line.as_ref() != line {
            set_line(&mut table, device.line.as_ref());
        }
        if let Some(timeout) = device.timeout {
            set(&mut table, "timeout", show_duration(timeout).into());
        }
        self.add_table("device", &device.name.clone().unwrap_or(format!("device-{address}")), table)
    }

    /// Adds `[kind.NAME]`, and returns NAME: `wanted`, or that with a number if it is taken.
    fn add_table(&mut self, kind: &str, wanted: &str, table: Table) -> Option<String> {
        let mut without_a_header = Table::new();
        without_a_header.set_implicit(true);
        let tables = self.document.entry(kind).or_insert(Item::Table(without_a_header)).as_table_mut()?;
        let mut names = [wanted.to_owned()].into_iter().chain((2..).map(|number| format!("{wanted}-{number}")));
        let name = names.find(|name| !tables.iter().any(|(taken, _)| is_same_name(taken, name)))?;
        tables.insert(&name, Item::Table(table));
        Some(name)
    }

    fn units_taken(&self) -> BTreeSet<u8> {
        let of = |old: &Config| {
            Vec::from_iter(old.devices().map(|(_, it)| it.unit).chain(old.maps.iter().map(|it| it.unit)))
        };
        self.old.iter().flat_map(of).collect()
    }
}

fn is_placeholder(bus: &BusSettings) -> bool {
    bus.outlet.to_string() == PLACEHOLDER
}

fn line_of(bus: &BusSettings) -> Option<(u32, String)> {
    bus.has_a_line().then(|| (bus.line.baud, bus.line.format.to_string()))
}

/// A bus keeps its line if any device has it. Otherwise it gets that of most of the new ones.
fn line_for(existing: Option<&BusSettings>, devices: &[&Device]) -> Option<(u32, String)> {
    let count_on = |line: &Option<(u32, String)>| devices.iter().filter(|device| device.line == *line).count();
    match existing.filter(|bus| !is_placeholder(bus)) {
        Some(bus) if !bus.devices.is_empty() || count_on(&line_of(bus)) > 0 => line_of(bus),
        _ => devices.iter().rev().map(|device| device.line.clone()).max_by_key(count_on)?,
    }
}

fn set_outlet(bus: &mut dyn TableLike, keys: &[Key], port_name: fn(&Path) -> PathBuf) {
    for (key, value) in keys {
        let value = match (key.as_str(), value.as_str()) {
            ("port", Some(port)) => port_name(port.as_ref()).to_string_lossy().as_ref().into(),
            (_, Some(text)) => text.into(),
            (_, None) => value.as_i64().unwrap_or_default().into(),
        };
        set(bus, key, value);
    }
}

fn set_line(table: &mut dyn TableLike, line: Option<&(u32, String)>) {
    if let Some((baud, format)) = line {
        set(table, "baud", i64::from(*baud).into());
        set(table, "format", format.into());
    }
}

/// A value that is replaced leaves its comment to the new one.
fn set(table: &mut dyn TableLike, key: &str, mut value: Value) {
    match table.get_mut(key).and_then(Item::as_value_mut) {
        Some(old) => {
            *value.decor_mut() = old.decor().clone();
            *old = value;
        }
        None => drop(table.insert(key, Item::Value(value))),
    }
}

fn cannot_edit(path: &Path) -> Failure {
    let remedy = "give the bus and each device a table of its own, such as [bus.panel], or add the devices by hand";
    Failure::Failed(format!("{} cannot be changed as it is laid out; {remedy}", path.display()))
}
