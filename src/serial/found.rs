//! A port's settings as they were before it was opened. They outlive `close`, so they are put back.

use std::os::fd::BorrowedFd;

use rustix::termios::{self, ControlModes, OptionalActions, Termios};

use super::ioctl::{self, Rs485};

#[derive(Clone)]
pub struct Found {
    modes: Termios,
    /// `None` if the driver has no such setting.
    pub rs485: Option<Rs485>,
    low_latency: Option<bool>,
}

impl Found {
    pub fn note(port: BorrowedFd<'_>) -> rustix::io::Result<Self> {
        Ok(Self {
            modes: termios::tcgetattr(port)?,
            rs485: ioctl::rs485(port).ok(),
            low_latency: ioctl::has_low_latency(port).ok(),
        })
    }

    pub fn is_in_rs485_mode(&self) -> bool {
        self.rs485.is_some_and(Rs485::is_enabled)
    }

    /// Puts back as much as the port takes. With `keep_rts`, closing the port will not lower RTS.
    pub fn restore(&self, port: BorrowedFd<'_>, keep_rts: bool) {
        if let Some(found) = self.rs485.filter(|&found| ioctl::rs485(port) != Ok(found)) {
            let _ = ioctl::set_rs485(port, found);
        }
        if self.low_latency == Some(false) {
            let _ = ioctl::set_low_latency(port, false);
        }
        let mut modes = self.modes.clone();
        if keep_rts {
            modes.control_modes -= ControlModes::HUPCL;
        }
        let _ = termios::tcsetattr(port, OptionalActions::Now, &modes);
    }
}
