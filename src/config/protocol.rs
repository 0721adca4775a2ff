//! The key `protocol` of a bus or a listener.

use crate::document::{Choice, Node, Result, Section};
use crate::modbus::Mode;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Rtu,
    Ascii,
}

impl Choice for Protocol {
    const NAMES: &[(&str, Self)] = &[("rtu", Self::Rtu), ("ascii", Self::Ascii)];
}

impl Protocol {
    pub(super) fn read(section: Section<'_>) -> Result<Self> {
        section.or("protocol", Node::choice, Self::Rtu)
    }

    pub fn mode(self) -> Mode {
        match self {
            Self::Rtu => Mode::Rtu,
            Self::Ascii => Mode::Ascii,
        }
    }
}
