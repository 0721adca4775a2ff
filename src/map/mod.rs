//! Virtual maps: readings as registers. No socket, port or clock.

mod encode;
mod entry;
mod normalized;
mod posed;
mod serve;
mod sunspec;
#[cfg(test)]
mod tests;

pub use entry::{Listing, Plan};
pub use serve::Map;
