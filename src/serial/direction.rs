//! Switching the RS485 driver by hand: on before the first start bit, off after the last stop bit.
//!
//! The end of the frame is awaited with a timer and then confirmed, since `tcdrain` would block
//! every other bus and master, and often returns too late for the reply.

use std::io;
use std::time::Duration;

use crate::modbus::Line;
use crate::time::{Instant, millis};

/// A transmitter that is this much overdue is stuck, and must not jam the bus any longer.
const STUCK_AFTER: Duration = millis(500);

pub trait Transmitter {
    fn set_driver(&mut self, on: bool) -> io::Result<()>;
    fn write(&mut self, frame: &[u8]) -> io::Result<()>;
    fn drained(&mut self) -> io::Result<Drained>;
}

#[derive(Clone, Copy, PartialEq)]
pub enum Drained {
    No,
    /// The kernel has handed over every byte, but the hardware cannot be asked.
    Probably,
    Yes,
}

/// The driver is on.
pub struct Sending {
    line: Line,
    check_at: Instant,
    stuck_at: Instant,
    /// A margin has been allowed for hardware that cannot be asked.
    margin_given: bool,
}

impl Sending {
    /// `now` is asked for after the write, which is when the frame's time starts to run.
    pub fn begin(
        transmitter: &mut impl Transmitter,
        line: Line,
        frame: &[u8],
        now: impl FnOnce() -> Instant,
    ) -> io::Result<Self> {
        transmitter.set_driver(true)?;
        if let Err(error) = transmitter.write(frame) {
            return transmitter.set_driver(false).and(Err(error));
        }
        let check_at = now() + line.wire_time(frame.len());
        Ok(Self { line, check_at, stuck_at: check_at + STUCK_AFTER, margin_given: false })
    }

    pub fn deadline(&self) -> Instant {
        self.check_at
    }

    /// `None` once the driver is off.
    pub fn advance(mut self, transmitter: &mut impl Transmitter, now: Instant) -> io::Result<Option<Self>> {
        if now < self.check_at {
            return Ok(Some(self));
        }
        let character = self.line.wire_time(1);
        match transmitter.drained() {
            Ok(Drained::No) if now < self.stuck_at => {
                self.check_at = now + (character / 4).max(Duration::from_micros(50))
            }
            Ok(Drained::Probably) if !self.margin_given => {
                (self.check_at, self.margin_given) = (now + character.max(millis(1)), true)
            }
            Ok(Drained::No) => {
                return transmitter.set_driver(false).and(Err(io::Error::other("the transmitter is stuck")));
            }
            drained => return transmitter.set_driver(false).and(drained).map(|_| None),
        }
        Ok(Some(self))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A UART that starts `lag` after the write.
    struct FakeLine {
        now: Instant,
        lag: Duration,
        can_be_asked: bool,
        broken: bool,
        last_stop_bit: Instant,
        driver_on: bool,
    }

    impl FakeLine {
        fn new(lag: Duration, can_be_asked: bool) -> Self {
            let now = Instant::ORIGIN;
            Self { now, lag, can_be_asked, broken: false, last_stop_bit: now, driver_on: false }
        }

        /// Sends a frame, and returns how long after its last stop bit the driver went off.
        fn send(&mut self) -> io::Result<Duration> {
            let mut sending = Some(Sending::begin(self, Line::default(), &[0; 8], || Instant::ORIGIN)?);
            while let Some(still) = sending {
                assert!(self.driver_on && still.deadline() > self.now);
                self.now = still.deadline();
                sending = still.advance(self, self.now)?;
            }
            assert!(!self.driver_on && self.now >= self.last_stop_bit, "the frame was cut short");
            Ok(self.now - self.last_stop_bit)
        }
    }

    impl Transmitter for FakeLine {
        fn set_driver(&mut self, on: bool) -> io::Result<()> {
            self.driver_on = on;
            Ok(())
        }

        fn write(&mut self, frame: &[u8]) -> io::Result<()> {
            assert!(self.driver_on, "written with the driver off");
            self.last_stop_bit = self.now + self.lag + Line::default().wire_time(frame.len());
            if self.broken { Err(io::ErrorKind::BrokenPipe.into()) } else { Ok(()) }
        }

        fn drained(&mut self) -> io::Result<Drained> {
            Ok(match self.can_be_asked {
                true if self.now >= self.last_stop_bit => Drained::Yes,
                false if self.now + millis(1) >= self.last_stop_bit => Drained::Probably,
                _ => Drained::No,
            })
        }
    }

    #[test]
    fn the_driver_is_held_to_the_last_stop_bit_and_released_before_a_reply_can_start() {
        for can_be_asked in [true, false] {
            for lag in [0, 300, 900, 7000].map(Duration::from_micros) {
                assert!(FakeLine::new(lag, can_be_asked).send().unwrap() < Line::default().frame_gap() / 2);
            }
        }
    }

    #[test]
    fn a_failed_write_or_a_stuck_transmitter_does_not_leave_the_bus_driven() {
        for mut line in
            [FakeLine { broken: true, ..FakeLine::new(Duration::ZERO, true) }, FakeLine::new(millis(9000), true)]
        {
            assert!(line.send().is_err());
            assert!(!line.driver_on && line.now < Instant::ORIGIN + millis(600));
        }
    }
}
