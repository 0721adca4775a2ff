//! The pieces that come off a serial line, in either of its modes.

use super::ascii_deframer::AsciiDeframer;
use super::rtu_deframer::RtuDeframer;
use super::{Expectation, Mode};

#[derive(Debug)]
pub enum Deframer {
    Rtu(RtuDeframer),
    Ascii(AsciiDeframer),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Piece {
    Echo,
    /// An intact frame that meets one of the expectations.
    Awaited,
    /// An intact request.
    Request,
    /// An intact reply that nobody waits for.
    Foreign,
    Stray,
}

/// A request that the adapter may hand back.
#[derive(Clone, Debug)]
pub struct Echo {
    pub frame: Vec<u8>,
    /// How many of its bytes may come back altered.
    pub tolerance: usize,
}

impl Deframer {
    pub fn new(mode: Mode) -> Self {
        match mode {
            Mode::Rtu => Self::Rtu(RtuDeframer::default()),
            Mode::Ascii => Self::Ascii(AsciiDeframer::default()),
        }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        match self {
            Self::Rtu(deframer) => deframer.push(bytes),
            Self::Ascii(deframer) => deframer.push(bytes),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.undecided().is_empty()
    }

    /// The bytes that more bytes or a silence will decide on.
    pub fn undecided(&self) -> &[u8] {
        match self {
            Self::Rtu(deframer) => deframer.undecided(),
            Self::Ascii(deframer) => deframer.undecided(),
        }
    }

    /// How many bytes have been pushed in all.
    pub fn position(&self) -> u64 {
        match self {
            Self::Rtu(deframer) => deframer.position(),
            Self::Ascii(deframer) => deframer.position(),
        }
    }

    /// Whether a fitting reply that began before `position` may still be completed.
    pub fn is_receiving(&self, expectation: &Expectation, position: u64) -> bool {
        match self {
            Self::Rtu(deframer) => deframer.is_receiving(expectation, position),
            Self::Ascii(deframer) => deframer.is_receiving(expectation, position),
        }
    }

    /// The next piece that can be told apart, with its bytes: for a frame, those of its RTU form. With `ended`,
    /// the line has been silent for longer than any pause inside a frame, and nothing is left undecided.
    pub fn next<'a>(
        &mut self,
        echo: Option<&Echo>,
        awaited: impl Iterator<Item = &'a Expectation> + Clone,
        ended: bool,
    ) -> Option<(Piece, Vec<u8>)> {
        match self {
            Self::Rtu(deframer) => deframer.next(echo, awaited, ended),
            Self::Ascii(deframer) => deframer.next(echo, awaited, ended),
        }
    }
}
