//! Simulated meters on a simulated RS485 line, for `demo`, `simulate` and the tests.
//!
//! The meters follow their vendors' documents and never look at a profile: otherwise they would
//! share each of its mistakes.

mod enercept;
mod er9;
mod ezmeter;
mod load;
mod meter;
mod plain;
mod pty;
mod wire;

pub use meter::Meter;
#[cfg(test)]
pub use meter::{Breach, Model, standard_answer};
pub use pty::PtyLine;
pub use wire::SimulatedWire;
