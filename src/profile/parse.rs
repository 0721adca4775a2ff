//! Reads a profile file.

use super::identify::Rule;
use super::{
    BASE_KEYS, Block, DIALECT_KEYS, Layout, Profile, Protection, SlowLine, TimingKeys, parse_points, read_dialect,
};
use crate::document::{Node, Place, Result, Section, Value};
use crate::modbus::{Dialect, Line, Span, function};
use crate::time::seconds;

const KEYS: &[&str] = &[
    "description",
    "manufacturer",
    "slow_line",
    "fixed_line",
    "read_functions",
    "block",
    "single_writes_only",
    "protection",
    "movable",
    "identify",
];

/// A block's widths and aliases are searched for every frame, so they are kept short.
const MAX_LIST_LEN: usize = 125;

impl Profile {
    pub fn parse(name: &str, text: &str, place: Place) -> Result<Self> {
        let document = Node::parse(text, place)?;
        let file = document.section(&[KEYS, DIALECT_KEYS, TimingKeys::NAMES, parse_points::KEYS].concat())?;
        let layout = layout(file)?;
        let timing = TimingKeys::read(file)?;
        layout.check_read_limit(timing.or_defaults().max_read_registers, file)?;
        let protection = file.optional("protection", protection)?;
        let whole_parts = layout.spans().chain(protection.map(|it| it.passwords)).collect::<Vec<_>>();
        Ok(Self {
            name: name.to_owned(),
            description: file.or("description", Node::string, String::new())?,
            manufacturer: file.optional("manufacturer", Node::string)?,
            identify: file.or("identify", |node| node.list(|rule| Rule::read(rule, layout.function())), Vec::new())?,
            points: parse_points::read(file, &layout)?,
            timing,
            slow_line: file.optional("slow_line", slow_line)?,
            fixed_line: file.optional("fixed_line", fixed_line)?,
            single_writes_only: file.or("single_writes_only", Node::flag, false)?,
            dialect: read_dialect(file, Dialect::default())?,
            protection,
            movable: file.or("movable", |node| movable(node, &whole_parts), [None; 2])?,
            layout,
        })
    }
}

impl Layout {
    /// Refuses a `max_read_registers` under which some value could only be read in pieces.
    pub fn check_read_limit(&self, limit: u32, section: Section<'_>) -> Result<()> {
        let widest = self.widest_value();
        if limit >= widest {
            return Ok(());
        }
        let cause = format!(
            "reads of {limit} registers would cut values of {widest}; set max_read_registers to {widest} or more"
        );
        Err(section.blame("max_read_registers").error(cause))
    }
}

fn layout(file: Section<'_>) -> Result<Layout> {
    let read_function = |node: &Node| node.integer(function::READ_HOLDING_REGISTERS..=function::READ_INPUT_REGISTERS);
    let functions =
        file.or("read_functions", |node| node.list(read_function), vec![function::READ_HOLDING_REGISTERS])?;
    if functions.is_empty() {
        return Err(file.blame("read_functions").error("is empty; write [3], [4] or [3, 4]"));
    }
    let blocks = file.or("block", |node| node.list(|node| Ok((block(node)?, node.place.clone()))), Vec::new())?;
    let (blocks, places): (Vec<Block>, Vec<Place>) = blocks.into_iter().unzip();
    let blame =
        |culprit: &dyn Fn(&Block) -> bool| blocks.iter().rposition(culprit).map_or(&file.node.place, |at| &places[at]);
    let layout = Layout::new(functions, blocks.clone()).map_err(|start| {
        blame(&|block| block.span.start == start).error(format!("register {start} is in two blocks; list it once"))
    })?;
    match layout.floats_at_ends(Span::ALL) {
        Some((float, _)) if layout.another_float(float).is_none() => {
            Err(blame(&|block| block.latched)
                .error("only another latched value can release the latch; list at least two"))
        }
        _ => Ok(layout),
    }
}

fn block(node: &Node) -> Result<Block> {
    let section = node.section(&["registers", "width", "latched", "same_value"])?;
    let width = |node: &Node| node.integer(1..=4);
    let widths = |node: &Node| match node.value {
        Value::List(_) => short_list(node, width),
        _ => Ok(vec![width(node)?]),
    };
    let block = Block {
        span: span(section.required("registers", "[0, 9]")?)?,
        widths: section.or("width", widths, vec![1])?,
        latched: section.or("latched", Node::flag, false)?,
        same_value: section.or("same_value", |node| short_list(node, Node::register), Vec::new())?,
    };
    if block.value_at(block.span.end - 1).end != block.span.end {
        return Err(section.blame("registers").error("ends inside a value; correct the last register, or the width"));
    }
    let is_latched_value =
        |start: u32| block.latched && block.span.contains(start) && block.value_at(start).start == start;
    match block.same_value.iter().find(|&&start| !is_latched_value(start)) {
        Some(start) => Err(section.blame("same_value").error(format!(
            "no latched value of this block starts at {start}; list first registers, and set latched = true"
        ))),
        None => Ok(block),
    }
}

fn short_list(node: &Node, item: impl Fn(&Node) -> Result<u32>) -> Result<Vec<u32>> {
    let items = node.list(item)?;
    if (1..=MAX_LIST_LEN).contains(&items.len()) {
        Ok(items)
    } else {
        Err(node.error(format!("must list 1 to {MAX_LIST_LEN} numbers")))
    }
}

/// `[first, last]`
fn span(node: &Node) -> Result<Span> {
    match node.list(Node::register)?[..] {
        [first, last] if first <= last => Ok(Span::new(first, last + 1)),
        _ => Err(node.error("must be the first and the last register, in that order, as in [256, 309]")),
    }
}

fn slow_line(node: &Node) -> Result<SlowLine> {
    let section = node.section(&["below_baud", "request_interval"])?;
    Ok(SlowLine {
        below_baud: section.required("below_baud", "9600")?.integer(Line::BAUD_RANGE)?,
        request_interval: section.required("request_interval", "\"500ms\"")?.duration()?,
    })
}

fn fixed_line(node: &Node) -> Result<Line> {
    let section = node.section(&["baud", "format"])?;
    Ok(Line {
        baud: section.required("baud", "9600")?.integer(Line::BAUD_RANGE)?,
        format: section.required("format", "\"8N1\"")?.parsed()?,
    })
}

fn protection(node: &Node) -> Result<Protection> {
    let section = node.section(&["passwords", "lock_register", "unlock_timeout"])?;
    Ok(Protection {
        passwords: span(section.required("passwords", "[2000, 2009]")?)?,
        lock_register: section.required("lock_register", "2010")?.integer(0..=u16::MAX)?,
        unlock_timeout: section.or("unlock_timeout", Node::positive_duration, seconds(60))?,
    })
}

/// `whole_parts` can move or stay, but not be cut in two.
fn movable(node: &Node, whole_parts: &[Span]) -> Result<[Option<Span>; 2]> {
    let section = node.section(&BASE_KEYS)?;
    let range = |node: &Node| {
        let range = span(node)?;
        match whole_parts.iter().find(|part| part.overlaps(range) && !range.covers(**part)) {
            Some(part) => {
                Err(node.error(format!("covers only some of the registers {part}; cover all of them or none")))
            }
            None => Ok(range),
        }
    };
    match [section.optional(BASE_KEYS[0], range)?, section.optional(BASE_KEYS[1], range)?] {
        [Some(data), Some(control)] if data.overlaps(control) => {
            Err(node.error("its two ranges overlap; separate them"))
        }
        ranges => Ok(ranges),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::BUILT_IN;
    use super::*;
    use crate::document::mangled;

    fn error(text: &str) -> String {
        Profile::parse("mine", text, Place::whole("mine.toml")).unwrap_err().to_string()
    }

    #[test]
    fn a_faulty_profile_is_refused_with_line_and_remedy() {
        for (text, expected) in [
            ("[[block]]\nregisters = [0, 2]\nwidth = 2", "line 2, block.registers: ends inside a value"),
            (
                "[[block]]\nregisters = [0, 5]\n[[block]]\nregisters = [5, 6]",
                "line 3, block: register 5 is in two blocks",
            ),
            ("[[block]]\nregisters = [0, 1]\nwidth = 2\nlatched = true", "list at least two"),
            ("[[block]]\nregisters = [0, 3]\nwidth = []", "must list 1 to"),
            ("max_read_registers = 1\n[[block]]\nregisters = [0, 3]\nwidth = 2", "line 1, max_read_registers"),
            ("movable.data_base = [0, 2]\n[[block]]\nregisters = [0, 3]", "covers only some"),
            (
                "[point]\npower = { address = 0, type = \"f32\" }",
                "line 2, point.power.address: cannot be 0; no [[block]]",
            ),
            ("[point]\npower = { unit = \"kW\" }", "power is always in \"W\""),
            ("[point]\na = { sum = [\"a\"] }", "name a point that stands above this one"),
            ("timeuot = \"1s\"", "did you mean \"timeout\""),
        ] {
            assert!(error(text).contains(expected), "{}", error(text));
        }
    }

    proptest! {
        #[test]
        fn a_mangled_profile_is_usable_or_refused_with_its_line(
            text in proptest::sample::select(BUILT_IN.iter().map(|it| it.text).collect::<Vec<_>>()).prop_flat_map(mangled),
            base in 0..=65_535_u32,
        ) {
            match Profile::parse("mine", &text, Place::whole("mine.toml")) {
                Ok(profile) => {
                    let layout = profile.moved_to([Some(base), None]).unwrap_or(profile).layout;
                    for register in layout.spans().flat_map(|span| [span.start, span.end - 1]) {
                        prop_assert!(layout.value_at(register).is_some_and(|value| layout.lists(value)));
                    }
                }
                Err(error) => prop_assert!(error.to_string().starts_with("mine.toml, line "), "{error}"),
            }
        }
    }
}
