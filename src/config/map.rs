//! `[map.NAME]`: a unit that is served from memory.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::names::{Named, resolve};
use super::{BusSettings, DeviceSettings};
use crate::document::{Choice, Columns, Node, Place, Result, Section, Value, one_of, read_text};
use crate::modbus::Span;
use crate::profile::NumberType;
use crate::time::{millis, seconds};

pub const KEYS: &[&str] = &["unit", "layout", "device", "registers", "poll", "stale_after", "on_stale", "order"];

const COLUMNS: Columns = Columns {
    required: &["address", "point"],
    optional: &["type", "scale", "order"],
    numeric: &["address", "scale"],
    lookalikes: &[
        ("multipl", "scale"),
        ("scaling", "scale"),
        ("divis", "scale"),
        ("format", "type"),
        ("endian", "order"),
        ("swap", "order"),
    ],
};

#[derive(Clone, Debug, PartialEq)]
pub struct MapSettings {
    pub name: String,
    pub unit: u8,
    pub content: Content,
    pub poll: Duration,
    pub stale_after: Duration,
    pub on_stale: OnStale,
    pub order: ByteOrder,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Content {
    Layout(MapLayout, DeviceRef),
    /// In ascending order, without overlaps.
    Registers(Vec<Register>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct DeviceRef {
    /// The index of its bus.
    pub bus: usize,
    pub settings: Arc<DeviceSettings>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Register {
    pub address: u32,
    pub device: DeviceRef,
    pub quantity: Quantity,
    pub number: NumberType,
    pub scale: f64,
    pub order: ByteOrder,
}

/// Something that is known of a device.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantity {
    /// By its index among the profile's.
    Point(usize),
    Status,
    Age,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MapLayout {
    Normalized,
    SunSpecFloat,
    SunSpecInteger,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OnStale {
    Exception,
    Invalid,
    Hold,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ByteOrder {
    pub low_word_first: bool,
    pub bytes_swapped: bool,
}

impl Choice for MapLayout {
    const NAMES: &[(&str, Self)] =
        &[("normalized", Self::Normalized), ("sunspec", Self::SunSpecFloat), ("sunspec-int", Self::SunSpecInteger)];
}

impl Choice for OnStale {
    const NAMES: &[(&str, Self)] = &[("exception", Self::Exception), ("invalid", Self::Invalid), ("hold", Self::Hold)];
}

impl Choice for ByteOrder {
    const NAMES: &[(&str, Self)] = &[
        ("ABCD", Self { low_word_first: false, bytes_swapped: false }),
        ("CDAB", Self { low_word_first: true, bytes_swapped: false }),
        ("BADC", Self { low_word_first: false, bytes_swapped: true }),
        ("DCBA", Self { low_word_first: true, bytes_swapped: true }),
    ];
}

impl Register {
    fn span(&self) -> Span {
        Span::at(self.address, self.number.registers())
    }
}

pub struct Reader<'a> {
    devices: Vec<DeviceRef>,
    folder: &'a Path,
}

impl<'a> Reader<'a> {
    pub fn new(buses: &[BusSettings], folder: &'a Path) -> Self {
        let of_bus = |(bus, settings): (usize, &BusSettings)| {
            settings.devices.clone().into_iter().map(move |settings| DeviceRef { bus, settings })
        };
        Self { devices: buses.iter().enumerate().flat_map(of_bus).collect(), folder }
    }

    pub fn read(&self, &Named { name, section }: &Named<'_>, warnings: &mut Vec<String>) -> Result<MapSettings> {
        let unit = section.required("unit", "101")?.integer(1..=u8::MAX)?;
        let poll = section.or("poll", Node::duration, seconds(1))?;
        if poll < millis(10) {
            return Err(section.blame("poll").expected("10ms or longer"));
        }
        let stale_after = section.or("stale_after", Node::positive_duration, (poll * 5).max(seconds(5)))?;
        if stale_after <= poll {
            warnings.push(
                section
                    .blame("stale_after")
                    .error("values will go stale between polls; make it longer than poll")
                    .to_string(),
            );
        }
        let order = section.or("order", Node::choice, ByteOrder::default())?;
        let content = match section.get("registers") {
            Some(registers) => self.registers(section, registers, order, warnings)?,
            None => self.layout(section, order)?,
        };
        Ok(MapSettings {
            name: name.to_owned(),
            unit,
            content,
            poll,
            stale_after,
            on_stale: section.or("on_stale", Node::choice, OnStale::Exception)?,
            order,
        })
    }

    fn layout(&self, section: Section<'_>, order: ByteOrder) -> Result<Content> {
        let layout = section.required("layout", "\"normalized\" (or list its registers)")?.choice()?;
        if layout != MapLayout::Normalized && order != ByteOrder::default() {
            return Err(section.blame("order").invalid("SunSpec fixes the order as ABCD: remove the key"));
        }
        let node = section.required("device", "\"feeder\"")?;
        Ok(Content::Layout(layout, self.device(node, node.text()?)?))
    }

    fn registers(
        &self,
        section: Section<'_>,
        node: &Node,
        order: ByteOrder,
        warnings: &mut Vec<String>,
    ) -> Result<Content> {
        let reason = "cannot go with registers, whose points name their devices; remove one of the two";
        section.forbid_all(&["layout", "device"], reason)?;
        let rows = match &node.value {
            Value::List(rows) => rows.clone(),
            _ => {
                let path =
                    self.folder.join(node.text().map_err(|_| node.expected("a list, or the path of a CSV file"))?);
                let text = read_text(&path).map_err(|error| node.error(error.to_string()))?;
                COLUMNS.read(&text, Place::whole(path.display()))?
            }
        };
        let mut registers: Vec<(Register, &Node)> =
            rows.iter().map(|row| Ok((self.register(row, order)?, row))).collect::<Result<_>>()?;
        registers.sort_by_key(|(register, _)| register.address);
        if let Some([(first, first_row), (second, row)]) =
            registers.windows(2).find(|pair| pair[0].0.span().overlaps(pair[1].0.span()))
        {
            let (span, place) = (first.span(), &first_row.place);
            return Err(row.error(format!(
                "address {} overlaps {span} ({place}); move it to {} or later",
                second.address, span.end
            )));
        }
        if registers.is_empty() {
            return Err(node.error("lists no register; add one, such as address 0 with the point \"feeder.power\""));
        }
        warnings.extend(never_valid(&registers));
        Ok(Content::Registers(registers.into_iter().map(|(register, _)| register).collect()))
    }

    fn register(&self, row: &Node, order: ByteOrder) -> Result<Register> {
        let section = row.section(&[COLUMNS.required, COLUMNS.optional].concat())?;
        let point = section.required("point", "\"feeder.power\"")?;
        let (device, name) = point
            .text()?
            .rsplit_once('.')
            .ok_or_else(|| point.invalid("write DEVICE.POINT, as in \"feeder.power\""))?;
        let device = self.device(point, device.trim())?;
        let register = Register {
            address: section.required("address", "0")?.register()?,
            quantity: quantity(point, name.trim(), &device.settings)?,
            device,
            number: section.or("type", Node::choice, NumberType::F32)?,
            scale: section.or("scale", Node::factor, 1.0)?,
            order: section.or("order", Node::choice, order)?,
        };
        if !Span::ALL.covers(register.span()) {
            return Err(section.blame("address").invalid("the value would run past register 65535: move it down"));
        }
        Ok(register)
    }

    fn device(&self, node: &Node, name: &str) -> Result<DeviceRef> {
        let names = self.devices.iter().map(|device| device.settings.name.as_deref().unwrap_or_default());
        let device = &self.devices[resolve(node, name, "device", names)?];
        if !device.settings.profile.points.has_fields() {
            return Err(node
                .error(format!("the profile of [device.{name}] has no points; give the device its model's profile")));
        }
        Ok(device.clone())
    }
}

/// One warning for all entries whose points their meters lack. They are allowed, so that one list can fit any meter.
fn never_valid(registers: &[(Register, &Node)]) -> Option<String> {
    let mut supplied = BTreeMap::new();
    let mut lacking = registers.iter().filter_map(|(Register { device, quantity, .. }, row)| {
        let (&Quantity::Point(point), device) = (quantity, &device.settings) else { return None };
        let points = &device.profile.points;
        let has_it = supplied.entry(&device.name).or_insert_with(|| points.supplied()).contains(&point);
        (!has_it).then_some((row, device, &points.all()[point].name))
    });
    let (row, device, point) = lacking.next()?;
    let others = match lacking.count() {
        0 => String::new(),
        count => format!(" and {count} more"),
    };
    let message = format!(
        "[device.{}] gives no {point}, so this entry{others} will always be invalid; `rtugate read` shows what it gives",
        device.label()
    );
    Some(row.error(message).to_string())
}

fn quantity(node: &Node, name: &str, device: &DeviceSettings) -> Result<Quantity> {
    let points = &device.profile.points;
    match name.to_lowercase().as_str() {
        "status" => Ok(Quantity::Status),
        "age" => Ok(Quantity::Age),
        _ => points.find(name).map(Quantity::Point).ok_or_else(|| {
            let names = points.all().iter().map(|point| point.name.as_str()).chain(["status", "age"]);
            node.error(format!("{} has no point \"{name}\"; {}", device.profile.name, one_of(name, names)))
        }),
    }
}
