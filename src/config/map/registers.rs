//! A map's `registers`: a list, or a CSV file.

use std::collections::BTreeMap;

use super::{ByteOrder, Content, Quantity, Reader, Register};
use crate::config::DeviceSettings;
use crate::document::{
    Choice, Columns, Node, Place, Result, Row, Section, Sheet, Value, one_of, plain_number, read_text,
};
use crate::import::{Role, Unit, is_blank, number_type_named, says_registers};
use crate::modbus::Span;
use crate::profile::NumberType;
use crate::sort;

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

impl Register {
    fn span(&self) -> Span {
        Span::at(self.address, self.number.registers())
    }

    /// That of the point, before `scale`.
    fn unit(&self) -> &str {
        match self.quantity {
            Quantity::Point(point) => &self.device.settings.profile.points.all()[point].unit,
            Quantity::Status => "",
            Quantity::Age => "0.1 s",
        }
    }
}

impl Reader<'_> {
    pub(super) fn registers(
        &self,
        section: Section<'_>,
        node: &Node,
        order: ByteOrder,
        warnings: &mut Vec<String>,
    ) -> Result<Content> {
        let reason = "cannot go with registers, whose points name their devices; remove one of the two";
        section.forbid_all(&["layout", "device"], reason)?;
        let (rows, sheet) = match &node.value {
            Value::List(rows) => (rows.clone(), None),
            _ => self.sheet(node).map(|sheet| (sheet.tables.clone(), Some(sheet)))?,
        };
        let mut registers: Vec<(Register, &Node)> =
            rows.iter().map(|row| Ok((self.register(row, order)?, row))).collect::<Result<_>>()?;
        if let Some(sheet) = &sheet {
            warnings.extend(misreadings(sheet, &registers));
        }
        sort::by_key(&mut registers, |(register, _)| register.address);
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

    fn sheet(&self, node: &Node) -> Result<Sheet> {
        let path = self.folder.join(node.text().map_err(|_| node.expected("a list, or the path of a CSV file"))?);
        let text = read_text(&path).map_err(|error| node.error(error.to_string()))?;
        COLUMNS.read(&text, &Place::whole(path.display()))
    }

    fn register(&self, row: &Node, order: ByteOrder) -> Result<Register> {
        let section = row.section(&COLUMNS.all())?;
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
    let others = and_more(lacking.count());
    let message = format!(
        "[device.{}] gives no {point}, so this entry{others} will always be invalid; `rtugate read` shows what it gives",
        device.label()
    );
    Some(row.error(message).to_string())
}

fn and_more(count: usize) -> String {
    if count == 0 { String::new() } else { format!(" and {count} more") }
}

/// What a CSV file seems to say and the map does not do: one warning of each kind. They are no
/// errors, since the file may be in service as it is. `registers` are in the order of its rows.
fn misreadings(sheet: &Sheet, registers: &[(Register, &Node)]) -> Vec<String> {
    let headings = &sheet.header.cells;
    let is_ours = |heading: &str| COLUMNS.all().iter().any(|name| heading.eq_ignore_ascii_case(name));
    let roles: Vec<Option<Role>> = headings.iter().map(|it| Role::of(it).filter(|_| !is_ours(it))).collect();
    let unit_column = roles.iter().position(|&role| role == Some(Role::Unit));
    let number_column = headings.iter().position(|heading| heading.eq_ignore_ascii_case("number"));
    // Addresses from 40000 are laid out as SunSpec's are.
    let is_high_by_design = registers.iter().any(|(register, _)| register.address == 40_000);

    let ignored = |row: &Row, _: &Register| ignored_cell(row, headings, &roles);
    let width = |row: &Row, register: &Register| other_type(row, headings, &roles, register);
    let unit = |row: &Row, register: &Register| other_unit(row.cell(unit_column?), register);
    let address = |row: &Row, register: &Register| {
        modicon_number(register.address, number_column.map(|at| row.cell(at))).filter(|_| !is_high_by_design)
    };
    let quote = |row: &Row, _: &Register| {
        row.open_quote().map(|_| "a cell holds lines that look like rows; if they are, close its quote".to_owned())
    };
    let checks: [&Check<'_>; 5] = [&ignored, &width, &unit, &address, &quote];
    let warning = |check: &Check<'_>| {
        let entries = sheet.rows.iter().zip(registers);
        let mut found = entries.filter_map(|(row, (register, node))| Some((node, check(row, register)?)));
        let (node, message) = found.next()?;
        Some(node.error(format!("in this row{}, {message}", and_more(found.count()))).to_string())
    };
    checks.into_iter().filter_map(warning).collect()
}

/// Tells what is misread in a row, and the remedy.
type Check<'a> = dyn Fn(&Row, &Register) -> Option<String> + 'a;

fn ignored_cell(row: &Row, headings: &[String], roles: &[Option<Role>]) -> Option<String> {
    (0..row.cells.len()).find_map(|at| {
        let (neutral, remedy) = match roles.get(at).copied().flatten()? {
            Role::Scale | Role::Multiplier | Role::Divisor => ("1", "a register holds its point times \"scale\""),
            Role::Exponent | Role::Decimals => ("0", "a register holds its point times \"scale\""),
            Role::Order => ("ABCD", "only \"order\" sets the order of bytes"),
            Role::Offset | Role::Bit => ("0", "a map has nothing like it"),
            _ => return None,
        };
        let cell = plain_number(row.cell(at)).unwrap_or_else(|_| row.cell(at).to_owned());
        let changes_nothing = ["", "-", neutral].iter().any(|it| cell.trim_end_matches('.').eq_ignore_ascii_case(it));
        let message =
            format!("the column \"{}\" is ignored: {remedy}; use the map's columns, and remove it", headings[at]);
        (!changes_nothing).then_some(message)
    })
}

/// A column of types or sizes does no harm while it agrees with the register's type.
fn other_type(row: &Row, headings: &[String], roles: &[Option<Role>], register: &Register) -> Option<String> {
    let number = register.number;
    let has_own_type =
        headings.iter().enumerate().any(|(at, it)| it.eq_ignore_ascii_case("type") && !row.cell(at).is_empty());
    let disagrees = |&at: &usize| match (roles[at], row.cell(at)) {
        (_, cell) if is_blank(cell) => false,
        // Beside a type that is given, an unknown word is likelier about something else, such as "analog".
        (Some(Role::Type), cell) => number_type_named(cell).map_or(!has_own_type, |named| named != number),
        (Some(Role::Size), cell) => !says_registers(&headings[at], cell, number.registers()),
        _ => false,
    };
    let heading = &headings[(0..headings.len()).find(disagrees)?];
    Some(format!(
        "the column \"{heading}\" is ignored, and the value is served as {}; only \"type\" sets the type and the width",
        number.name()
    ))
}

/// The cell may give the point's unit, as `rtugate map` does, or what `scale` makes of it.
fn other_unit(cell: &str, register: &Register) -> Option<String> {
    let own = register.unit();
    let unit = Unit::read(cell, None).ok();
    let worth = unit.as_ref().and_then(|unit| unit.worth_in(own));
    let is_unstated = unit.is_some_and(|unit| unit.name.is_empty() && unit.step == 1.0);
    let fits = worth.is_some_and(|worth| worth == 1.0 || (worth * register.scale.abs() - 1.0).abs() < 1e-6);
    if cell == own || is_unstated || fits {
        return None;
    }
    let remedy = match worth {
        Some(worth) => format!("give it the scale {}, or correct the unit", worth.recip() as f32),
        None => "check the point, or correct the unit".to_owned(),
    };
    let cell: String = cell.chars().take(40).collect();
    Some(format!("the unit \"{cell}\" converts nothing, and the point's is \"{own}\"; {remedy}"))
}

/// `number` is the cell in which `rtugate map` gives the Modicon number, which shows that the address is none.
fn modicon_number(address: u32, number: Option<&str>) -> Option<String> {
    let first = [30_001, 40_001].into_iter().find(|first| (*first..first + 9999).contains(&address))?;
    let true_number = (400_001 + address).to_string();
    if number.and_then(|cell| plain_number(cell).ok()).is_some_and(|number| number == true_number) {
        return None;
    }
    Some(format!(
        "address {address} looks like a Modicon number, but addresses count from 0; write {} for that register, \
         or keep it and add a column \"number\" that holds {true_number}",
        address - first
    ))
}

fn quantity(node: &Node, name: &str, device: &DeviceSettings) -> Result<Quantity> {
    let points = &device.profile.points;
    match name.to_lowercase().as_str() {
        "status" => Ok(Quantity::Status),
        "age" => Ok(Quantity::Age),
        _ => {
            let point = points.find(name).ok_or_else(|| {
                let names = points.all().iter().map(|point| point.name.as_str()).chain(["status", "age"]);
                node.error(format!("{} has no point \"{name}\"; {}", device.profile.name, one_of(name, names)))
            })?;
            if points.all()[point].is_text() {
                return Err(node.invalid("it is a text, and a map holds only numbers; `rtugate read` shows it"));
            }
            Ok(Quantity::Point(point))
        }
    }
}
