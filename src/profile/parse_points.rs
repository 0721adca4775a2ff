//! Reads the points of a profile file.

use super::Layout;
use super::field::{Field, FieldKind, NumberType};
use super::points::{DeviceOrder, Divisors, Point, Points, Source};
use super::standard::Standard;
use crate::document::{Node, Result, Section, one_of};

pub const KEYS: &[&str] = &["word_order", "word_order_register", "point"];

const MAX_POINTS: usize = 2000;
/// Maps give these of every device.
const RESERVED_NAMES: [&str; 2] = ["status", "age"];
const FIELD_KEYS: &[&str] =
    &["unit", "address", "type", "word_order", "scale", "not_available", "divide_by", "divisors"];

pub fn read(file: Section<'_>, layout: &Layout) -> Result<Points> {
    let mut points = Points { order: device_order(file, layout)?, ..Points::default() };
    for (name, node) in file.or("point", Node::entries, &[])? {
        let is_plain = name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'));
        if name.is_empty() || !is_plain || RESERVED_NAMES.contains(&name.as_str()) {
            return Err(node.error("a point's name has only a-z, 0-9 and _, and is neither status nor age; rename it"));
        }
        if points.list.len() == MAX_POINTS {
            return Err(
                node.error(format!("a profile has at most {MAX_POINTS} points; leave out those that no map needs"))
            );
        }
        let point = point(name, node, &points, layout)?;
        points.list.push(point);
    }
    points.complete();
    Ok(points)
}

fn device_order(file: Section<'_>, layout: &Layout) -> Result<DeviceOrder> {
    let Some(node) = file.get("word_order_register") else {
        return file.or("word_order", |node| node.choice().map(DeviceOrder::Set), DeviceOrder::Unchangeable);
    };
    file.forbid("word_order", "contradicts word_order_register; keep one of the two")?;
    let register = node.register()?;
    layout
        .value_at(register)
        .map(|_| DeviceOrder::Register(register))
        .ok_or_else(|| node.invalid("it is in no [[block]]; add one for it"))
}

fn point(name: &str, node: &Node, earlier: &Points, layout: &Layout) -> Result<Point> {
    let all = node.section(&[FIELD_KEYS, &["sum", "modulo", "mean", "first_of"]].concat())?;
    let terms = |node: &Node| match node.list(|term| reference(term, earlier))? {
        terms if terms.is_empty() => Err(node.error("is empty; name at least one point")),
        terms => Ok(terms),
    };
    let source = if let Some(list) = all.get("sum") {
        Source::Sum {
            terms: terms(list)?,
            modulo: node.section(&["unit", "sum", "modulo"])?.optional("modulo", Node::factor)?,
        }
    } else if let Some(list) = all.get("mean") {
        node.section(&["unit", "mean"]).and(terms(list)).map(Source::Mean)?
    } else if let Some(list) = all.get("first_of") {
        node.section(&["unit", "first_of"]).and(terms(list)).map(Source::FirstOf)?
    } else if node.section(&["unit"]).is_ok() {
        Source::Absent
    } else {
        field(node.section(FIELD_KEYS)?, earlier, layout)?
    };
    let standard = Standard::named(name).map(|standard| standard.unit);
    let unit = all.or("unit", Node::string, standard.unwrap_or_default().to_owned())?;
    match standard.filter(|standard| !standard.eq_ignore_ascii_case(&unit)) {
        Some(standard) => {
            Err(all.blame("unit").invalid(format!("{name} is always in \"{standard}\": convert it with scale")))
        }
        None => Ok(Point { name: name.to_owned(), unit: standard.map_or(unit, str::to_owned), source }),
    }
}

fn field(section: Section<'_>, earlier: &Points, layout: &Layout) -> Result<Source> {
    let (address, kind) = (section.required("address", "0")?, section.required("type", "\"u16\"")?);
    let mut field = Field {
        address: address.register()?,
        kind: FieldKind::from_name(kind.text()?).map_err(|remedy| kind.invalid(remedy))?,
        word_order: section.optional("word_order", Node::choice)?,
        not_available: None,
    };
    if !layout.value_at(field.address).is_some_and(|value| value.covers(field.span())) {
        let width = field.span().len();
        return Err(address
            .invalid(format!("no [[block]] has a value of {width} registers there; add one, with width = {width}")));
    }
    field.not_available = section.optional("not_available", |node| bits_of(node, &field))?;
    let divisors = match (section.get("divide_by"), section.get("divisors")) {
        (None, None) => None,
        _ => Some(Divisors {
            by: reference(section.required("divide_by", "\"ct_size\"")?, earlier)?,
            table: section
                .required("divisors", "{ 100 = 128, 300 = 32 }")?
                .entries()?
                .iter()
                .map(divisor)
                .collect::<Result<_>>()?,
        }),
    };
    Ok(Source::Field { field, scale: section.or("scale", Node::factor, 1.0)?, divisors })
}

/// An integer means the same bits whether it is written as signed or as unsigned.
fn bits_of(node: &Node, field: &Field) -> Result<u64> {
    let mask = u64::MAX >> (64 - 16 * field.span().len());
    Ok(match field.kind {
        FieldKind::Number(NumberType::F32) => (node.number()? as f32).to_bits().into(),
        FieldKind::Number(NumberType::F64) => node.number()?.to_bits(),
        _ => node.integer(-((mask >> 1) as i64) - 1..=i64::try_from(mask).unwrap_or(i64::MAX))? as u64 & mask,
    })
}

fn divisor((key, node): &(String, Node)) -> Result<(f64, f64)> {
    Ok((
        key.parse().map_err(|_| node.error("its key must be a value of the point in divide_by, such as 100"))?,
        node.factor()?,
    ))
}

fn reference(node: &Node, earlier: &Points) -> Result<usize> {
    let name = node.text()?;
    let names = earlier.all().iter().map(|point| point.name.as_str());
    earlier
        .find(name)
        .ok_or_else(|| node.invalid(format!("name a point that stands above this one; {}", one_of(name, names))))
}
