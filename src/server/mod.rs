//! The TCP side: listeners, connections, access rules and routing.

mod connection;
mod endpoint;
mod impatient;
mod listener;
mod opening;
mod patience;
mod refusal;
mod refused;
mod roster;
mod route;
mod socket;

pub use endpoint::Endpoint;
pub use listener::Listener;
pub use roster::Roster;
pub use socket::{BindError, Binding, Socket};
