//! How the commands talk to a gateway that runs on this machine. Its side of the talk is in `service::control`.

pub mod address;
mod client;
mod protocol;

pub use client::{Connection, Wish};
pub use protocol::{Greeting, RawRead, RawReply, Request, ScanNews, Started};
