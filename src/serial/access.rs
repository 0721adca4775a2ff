//! What can be done with a port without ever blocking.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::io::Errno;

use super::error::PortError;
use super::ioctl;
use crate::watch::Watched;

/// A copy of the port's descriptor. It must be dropped before the port's thread is given any work:
/// a read waits for a change of settings, and the last copy to be closed waits for the hardware.
pub struct Access(Watched);

impl Access {
    pub fn new(copy: OwnedFd) -> Result<Self, PortError> {
        Ok(Self(Watched::new(copy)?))
    }

    /// Returns when more may have come since the last call. All of it must then be read.
    pub async fn readable(&self) -> std::io::Result<()> {
        self.0.readable().await
    }

    /// Appends bytes that have come to `received`, and returns how many.
    pub fn read(&self, received: &mut Vec<u8>) -> Result<usize, PortError> {
        let mut buffer = [0; 512];
        match rustix::io::retry_on_intr(|| rustix::io::read(&self.0, &mut buffer)) {
            Err(Errno::AGAIN) => Ok(0),
            // An unplugged adapter reads as empty for ever.
            Ok(0) => Err(PortError::Unplugged),
            count => {
                let count = count?;
                received.extend(&buffer[..count]);
                Ok(count)
            }
        }
    }

    pub fn write(&self, frame: &[u8]) -> Result<(), PortError> {
        write_whole(self.0.as_fd(), frame)
    }

    pub fn has_unsent(&self) -> bool {
        ioctl::has_unsent(self.0.as_fd())
    }
}

/// The kernel's buffer holds many frames, so if one does not fit, the port has stopped sending.
pub fn write_whole(port: BorrowedFd<'_>, frame: &[u8]) -> Result<(), PortError> {
    match rustix::io::retry_on_intr(|| rustix::io::write(port, frame)) {
        Ok(count) if count == frame.len() => Ok(()),
        Ok(_) | Err(Errno::AGAIN) => Err(PortError::Stuck),
        Err(errno) => Err(errno.into()),
    }
}
