//! What `read` prints.

use serde_json::{Value, json};

use crate::config::ByteOrder;
use crate::document::Choice;
use crate::map::Listing;
use crate::modbus::Span;
use crate::profile::NumberType;
use crate::readings::Readings;
use crate::text::Table;

pub struct Readout {
    pub table: Table,
    pub json: Value,
}

pub fn points(readings: &Readings) -> Readout {
    let points = &readings.profile.points;
    let has_descriptions = points.shown().iter().any(|&index| !points.all()[index].description.is_empty());
    let headings = ["POINT", "VALUE", "UNIT"].into_iter().chain(has_descriptions.then_some("DESCRIPTION"));
    let (mut table, mut list) = (Table::new(headings), Vec::new());
    for index in points.shown() {
        let (point, value, text) = (&points.all()[index], readings.samples()[index].value, readings.text(index));
        let shown = text.map(str::to_owned).or(value.map(rounded)).unwrap_or("-".to_owned());
        table.row([&point.name, &shown, &point.unit, &point.description]);
        let mut object = json!({ "point": point.name, "value": value, "unit": point.unit });
        if point.is_text() {
            object["text"] = text.into();
        }
        if !point.description.is_empty() {
            object["description"] = point.description.as_str().into();
        }
        list.push(object);
    }
    Readout { table, json: json!({ "points": list }) }
}

/// Each register alone, and each pair from the first on as a 32-bit value.
pub fn registers(span: Span, words: &[u16]) -> Readout {
    let orders = |count: usize| ByteOrder::NAMES[..count].iter().copied();
    let pairings: Vec<_> = [(NumberType::F32, 4), (NumberType::I32, 2), (NumberType::U32, 2)]
        .into_iter()
        .flat_map(|(number, count)| {
            orders(count).map(move |(name, order)| (format!("{} {name}", number.name()), number, order))
        })
        .collect();
    let headings =
        ["ADDRESS", "HEX", "TEXT", "u16", "i16"].into_iter().chain(pairings.iter().map(|(name, ..)| name.as_str()));
    let (mut table, mut list) = (Table::new(headings), Vec::new());
    for (offset, (address, &word)) in span.registers().zip(words).enumerate() {
        let text: String =
            word.to_be_bytes().iter().map(|&byte| if byte.is_ascii_graphic() { byte.into() } else { '.' }).collect();
        let mut cells =
            vec![address.to_string(), format!("{word:04x}"), text, word.to_string(), (word as i16).to_string()];
        let mut object = json!({ "address": address, "u16": word, "i16": word as i16 });
        let pair = words.get(offset..offset + 2).filter(|_| offset % 2 == 0);
        for (pair, (name, number, order)) in pair.into_iter().cycle().zip(&pairings) {
            let value = number.value_of(bits(pair, *order));
            cells.push(if *number == NumberType::F32 { short_float(value as f32) } else { value.to_string() });
            object[name.to_lowercase().replace(' ', "_")] =
                if *number == NumberType::F32 { value.into() } else { (value as i64).into() };
        }
        table.row(cells);
        list.push(object);
    }
    Readout { table, json: json!({ "registers": list }) }
}

/// What a master finds in each of a map's entries; no words where it is stale.
pub fn map(entries: &[(Listing, Option<Vec<u16>>)]) -> Readout {
    let (mut table, mut list) = (Table::new(["ADDRESS", "POINT", "VALUE", "SCALE", "UNIT"]), Vec::new());
    for (entry, words) in entries {
        // A pose may have registers of a kind that no map has, which are shown as they are.
        let number = NumberType::from_name(entry.kind).unwrap_or(NumberType::U64);
        let order = ByteOrder::from_name(entry.order).unwrap_or_default();
        let value = words.as_deref().map(|words| number.value_of(bits(words, order)));
        let (name, scale) = (
            if entry.point.is_empty() { &entry.alias } else { &entry.point },
            entry.scale.map(|scale| scale.to_string()),
        );
        table.row([
            &entry.read.span.start.to_string(),
            name,
            &value.map_or("stale".to_owned(), rounded),
            &scale.unwrap_or_default(),
            &entry.unit,
        ]);
        list.push(json!({ "address": entry.read.span.start, "point": name, "value": value, "scale": entry.scale, "unit": entry.unit }));
    }
    Readout { table, json: json!({ "entries": list }) }
}

fn rounded(value: f64) -> String {
    ((value * 1e3).round() / 1e3).to_string()
}

fn bits(words: &[u16], order: ByteOrder) -> u64 {
    order.word_order().join(words.iter().map(|&word| if order.bytes_swapped { word.swap_bytes() } else { word }))
}

/// A wrong order nearly always gives an absurd magnitude, which the exponent makes plain.
fn short_float(value: f32) -> String {
    if value == 0.0 || (1e-3..1e9).contains(&value.abs()) { value.to_string() } else { format!("{value:.1e}") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pair_is_shown_in_every_usual_decoding() {
        let Readout { table, json } = registers(Span::new(268, 271), &[0x43EF, 0x1AE1, 0xFFFF]);
        let rows: Vec<Vec<String>> =
            table.to_string().lines().map(|row| row.split_whitespace().map(str::to_owned).collect()).collect();
        assert_eq!(rows[1][..7], ["268", "43ef", "C.", "17391", "17391", "478.21", "9.3e-23"]);
        assert_eq!(rows[3], ["270", "ffff", "..", "65535", "-1"]);
        assert_eq!(json["registers"][0]["u32_cdab"], 0x1AE1_43EF);
    }
}
