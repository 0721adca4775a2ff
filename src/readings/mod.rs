//! Polls each device once for everyone, and holds its points with their age. No socket, port or clock.

mod demand;
mod feed;
mod frames;
mod history;
mod load;
mod models;
mod poller;
mod rounds;
mod schedule;
mod switches;
#[cfg(test)]
pub mod tests;
mod values;
mod word_order;

pub use demand::{Demand, Interest};
pub use feed::{Feed, Reading, View};
pub use history::History;
pub use load::Load;
pub use poller::{Next, Poller, Trouble};
pub use values::Readings;
