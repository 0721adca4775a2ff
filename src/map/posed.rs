//! A map that poses as a model: what it needs of its device, its point list, and its registers.

use super::Listing;
use crate::config::{ByteOrder, DeviceSettings, Pose};
use crate::document::Choice;
use crate::modbus::RegisterRead;
use crate::profile::image::{Content, Reading, Slot};
use crate::profile::{Dimension, FieldKind, WordOrder};
use crate::readings::Readings;
use crate::sort;

impl Pose {
    /// As every map does, it serves both functions 3 and 4, unless they mean different things to its model.
    pub(super) fn as_the_model_has_it(&self, read: RegisterRead) -> RegisterRead {
        if self.image.has_function(read.function) || read.is_of_bits() { read } else { read.of_the_other_table() }
    }

    pub(super) fn reading(&self, readings: &Readings, point: usize) -> Reading {
        let offset = self.offsets.iter().find(|&&(counter, _)| counter == point).map_or(0.0, |&(_, offset)| offset);
        match readings.samples()[point].value {
            Some(value) => Reading::Value(value + offset),
            None if should_have_a_value(readings, point) => Reading::Lost,
            None => Reading::Lacking,
        }
    }

    pub(super) fn listing(&self, device: &DeviceSettings) -> Vec<Listing> {
        let named = self.image.slots.iter().filter(|slot| !slot.name.is_empty());
        let mut slots: Vec<&Slot> = named.collect();
        sort::by_key(&mut slots, |slot| slot.field.read());
        slots.into_iter().map(|slot| listed(slot, self.image.no_value(&slot.field), device)).collect()
    }

    /// The model's points that the device has nothing for: those that read as "no value", and those that read as 0.
    pub fn lacking(&self) -> [Vec<&str>; 2] {
        let lacking = self.image.slots.iter().filter(|slot| slot.content == Content::Lacking);
        // A register that identifies the model is filled in for it.
        let marks = self.image.slots.iter().filter(|slot| matches!(slot.content, Content::Fixed(_)));
        let marked: Vec<RegisterRead> = marks.map(|mark| mark.field.read()).collect();
        let is_marked = |slot: &Slot| marked.contains(&slot.field.read());
        let (void, zero): (Vec<&Slot>, Vec<&Slot>) =
            lacking.filter(|slot| !is_marked(slot)).partition(|slot| self.image.no_value(&slot.field).is_some());
        [void, zero].map(|slots| slots.into_iter().map(|slot| slot.name.as_str()).collect())
    }
}

/// A meter's "no value" may mean that its variant or its wiring lacks the point, or that the measurement has failed.
fn should_have_a_value(readings: &Readings, point: usize) -> bool {
    let points = &readings.profile.points;
    let main_counter = if readings.profile.installation.is_reversed { "energy_export" } else { "energy_import" };
    let is_vital = ["power", main_counter].contains(&points.all()[point].name.as_str());
    // Without a load, a power factor or a distortion has no value; a voltage, a power or a counter still has one.
    is_vital || (readings.has_had_a_value(point) && Dimension::of(&points.all()[point].unit).is_some())
}

fn listed(slot: &Slot, no_value: Option<Vec<u16>>, device: &DeviceSettings) -> Listing {
    let points = device.profile.points.all();
    let terms = slot.formula().map_or(&[][..], |formula| &formula.terms);
    let term = |(position, &(sign, point)): (usize, &(f64, usize))| {
        let operator = match (position, sign < 0.0) {
            (0, false) => "",
            (0, true) => "-",
            (_, false) => " + ",
            (_, true) => " - ",
        };
        format!("{operator}{}.{}", device.label(), points[point].name)
    };
    let field = &slot.field;
    let order =
        ByteOrder { low_word_first: field.word_order == Some(WordOrder::LowFirst), bytes_swapped: field.swaps_bytes };
    Listing {
        read: field.read(),
        point: terms.iter().enumerate().map(term).collect(),
        kind: match field.kind {
            FieldKind::Number(number) => number.name(),
            FieldKind::Text { .. } => "text",
            _ => "packed",
        },
        order: if field.is_text() { "" } else { order.name() },
        // Through text, to be rid of the last bit of error in a quotient such as 1 / 0.1.
        scale: slot.formula().and_then(|formula| format!("{:.12e}", formula.gain).parse().ok()),
        unit: terms.first().map(|&(_, point)| points[point].unit.clone()).unwrap_or_default(),
        alias: slot.name.clone(),
        quantity: None,
        no_value,
    }
}
