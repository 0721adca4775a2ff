//! A simulated device for which no two replies are alike, so that any mix-up shows.

use std::collections::BTreeMap;

use crate::modbus::{Exception, Line, Pdu, Span, function, to_bytes};
use crate::sim::{Breach, Model, standard_answer};
use crate::time::Instant;

pub const VENDOR_FUNCTION: u8 = 0x41;
/// From here on it has no registers.
pub const FIRST_MISSING: u32 = 20_000;

/// It has registers, coils, an identification and a vendor's function, and each read changes all of them.
pub struct Restless {
    rng: fastrand::Rng,
    written: BTreeMap<u32, u16>,
}

impl Restless {
    pub fn new(seed: u64) -> Self {
        Self { rng: fastrand::Rng::with_seed(seed), written: BTreeMap::new() }
    }

    fn counted(&mut self, function: u8, count: usize) -> Pdu {
        let data = std::iter::repeat_with(|| self.rng.u8(..)).take(count);
        Pdu::new(&[function, count as u8].into_iter().chain(data).collect::<Vec<_>>()).unwrap()
    }
}

impl Model for Restless {
    /// What it holds is known only from its replies.
    fn present(&self, _: Span, _: Instant) -> Option<Vec<u16>> {
        None
    }

    fn write(&mut self, start: u32, values: &[u16], _: Instant) -> Result<(), Exception> {
        self.written.extend((start..).zip(values.iter().copied()));
        Ok(())
    }

    fn answer(&mut self, request: &Pdu, _: Line, now: Instant) -> Result<Pdu, Breach> {
        let function = request.function();
        Ok(match (function, request.as_register_read()) {
            (_, Some(read)) if read.span.end <= FIRST_MISSING => {
                let written = |register| self.written.get(&register).filter(|_| function == 3).copied();
                let words: Vec<u16> = read.span.registers().map(|at| written(at).unwrap_or(self.rng.u16(..))).collect();
                Pdu::registers(function, &words)
            }
            (function::READ_COILS, _) => self.counted(function, request.word(3).unwrap().div_ceil(8).into()),
            (function::REPORT_SERVER_ID, _) => self.counted(function, 6),
            (VENDOR_FUNCTION, _) => {
                Pdu::new(&[function].into_iter().chain(to_bytes(&[self.rng.u16(..); 2])).collect::<Vec<_>>()).unwrap()
            }
            _ => standard_answer(self, request, now),
        })
    }
}
