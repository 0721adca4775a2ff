//! Serial ports: opening and setting one, and switching its RS485 driver. Nothing here knows Modbus.

mod direction;
mod error;
mod ioctl;
mod port;

pub use direction::{Sending, Transmitter};
pub use error::PortError;
pub use port::Port;
