//! The connection of a remote bus. Nothing here knows Modbus.

mod connect;
mod error;
mod keeper;

pub use keeper::{Keeper, RemoteEvent};
