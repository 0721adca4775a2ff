//! Runs a [`crate::bus::Bus`] in real time: one task for each, which moves bytes between the core and its outlet.

mod guests;
mod handle;
mod outlet;
mod report;
mod shared;
mod task;

pub use handle::{BusClient, BusHandle};
pub use task::Resources;
