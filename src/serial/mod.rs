//! The serial side: one task owns each port, keeps it open, and drives a [`crate::bus::Bus`] with it.

mod direction;
mod driver;
mod error;
mod handle;
mod ioctl;
mod port;
mod report;

pub use handle::{BusHandle, Patron};
