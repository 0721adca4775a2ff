//! The two ways to put a frame on a serial line (Serial 2.5).

use super::{Pdu, ascii, rtu};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Rtu,
    Ascii,
}

impl Mode {
    pub fn encode(self, address: u8, pdu: &[u8]) -> Vec<u8> {
        match self {
            Self::Rtu => rtu::encode(address, pdu),
            Self::Ascii => ascii::encode(address, pdu),
        }
    }

    /// The address and PDU, if `frame` is exactly one intact frame.
    pub fn decode(self, frame: &[u8]) -> Option<(u8, Pdu)> {
        match self {
            Self::Rtu => rtu::decode(frame),
            Self::Ascii => ascii::decode(frame),
        }
    }

    /// What is on the line for a frame in its RTU form. Other bytes stay as they are.
    pub fn spell(self, bytes: Vec<u8>) -> Vec<u8> {
        let frame = (self == Self::Ascii).then(|| rtu::decode(&bytes)).flatten();
        frame.map_or(bytes, |(address, pdu)| ascii::encode(address, pdu.bytes()))
    }

    /// How many characters are on the line for a frame whose RTU form has `rtu_len` bytes.
    pub fn characters(self, rtu_len: usize) -> usize {
        match self {
            Self::Rtu => rtu_len,
            Self::Ascii => ascii::frame_len(rtu_len.saturating_sub(rtu::OVERHEAD)),
        }
    }
}
