//! How `scan` recognises a model: reads, and what each must give.

use std::ops::RangeInclusive;

use crate::document::{Node, Result};
use crate::modbus::{Exception, Pdu, RegisterRead, Span, function};

#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    /// Always a read.
    pub request: Pdu,
    expected: Expected,
}

#[derive(Clone, Debug, PartialEq)]
enum Expected {
    Data,
    Exception(Exception),
    Within { mask: u16, range: RangeInclusive<u16> },
    OwnAddress { mask: u16 },
}

impl Rule {
    pub fn holds(&self, address: u8, reply: &Pdu) -> bool {
        let first = reply.word(2).filter(|_| reply.as_exception().is_none());
        match &self.expected {
            Expected::Data => reply.as_exception().is_none(),
            Expected::Exception(exception) => reply.as_exception() == Some(*exception),
            Expected::Within { mask, range } => first.is_some_and(|word| range.contains(&(word & mask))),
            Expected::OwnAddress { mask } => first.is_some_and(|word| word & mask == u16::from(address)),
        }
    }

    pub(super) fn read(node: &Node, default_function: u8) -> Result<Self> {
        let section = node.section(&["function", "register", "count", "equals", "at_most", "mask", "exception"])?;
        let word = |node: &Node| node.integer(0..=u16::MAX);
        let request = match section.or("function", |node| node.integer(0..=u8::MAX), default_function)? {
            function @ (function::READ_HOLDING_REGISTERS | function::READ_INPUT_REGISTERS) => {
                let start = section.required("register", "0")?.register()?;
                let count = section.or("count", |node| node.integer(1..=4.min(Span::ALL.end - start)), 1)?;
                Some(RegisterRead { function, span: Span::at(start, count) }.into())
            }
            function::REPORT_SERVER_ID => {
                node.section(&["function", "exception"]).map(|_| Pdu::new(&[function::REPORT_SERVER_ID]))?
            }
            _ => None,
        };
        let mask = section.or("mask", word, u16::MAX)?;
        let expected = match (section.get("equals"), section.get("at_most"), section.get("exception")) {
            (None, None, None) => Expected::Data,
            (Some(node), None, None) if node.text().is_ok_and(|text| text.eq_ignore_ascii_case("address")) => {
                Expected::OwnAddress { mask }
            }
            (Some(node), None, None) => Expected::Within { mask, range: word(node)?..=word(node)? },
            (None, Some(node), None) => Expected::Within { mask, range: 0..=word(node)? },
            (None, None, Some(node)) => Expected::Exception(Exception(node.integer(1..=u8::MAX)?)),
            _ => return Err(node.error("has more than one of equals, at_most and exception; make a rule of each")),
        };
        Ok(Self {
            request: request
                .ok_or_else(|| section.blame("function").expected("3, 4 or 17, since a scan only reads"))?,
            expected,
        })
    }
}
