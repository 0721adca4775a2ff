//! An open serial port: exclusive, raw, and never blocking.

use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use gpiocdev::line::Value;
use rustix::fs::{FlockOperation, Mode, OFlags};
use rustix::io::Errno;
use rustix::termios::{
    self, ControlModes, InputModes, LocalModes, OptionalActions, OutputModes, QueueSelector, SpecialCodeIndex,
};
use serialport::{SerialPort, TTYPort};

use super::direction::{Drained, Transmitter};
use super::error::PortError;
use super::ioctl;
use crate::config::{BusSettings, Direction, Pin};
use crate::modbus::{Line, Parity};
use crate::watch::Watched;

pub struct Port {
    /// Holds the locks, and switches RTS.
    stream: TTYPort,
    /// The same device again, for all else: `stream` lends no descriptor.
    control: Watched,
    /// With links resolved.
    path: PathBuf,
    line: Option<Line>,
    switch: Option<Switch>,
}

enum Switch {
    Rts { inverted: bool },
    Gpio(gpiocdev::Request),
}

impl Port {
    pub fn open(settings: &BusSettings) -> Result<Self, PortError> {
        let path =
            settings.port.canonicalize().map_err(|error| Errno::from_io_error(&error).unwrap_or(Errno::NOENT))?;
        let control =
            rustix::fs::open(&path, OFlags::RDWR | OFlags::NOCTTY | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty())?;
        // Root may open a port that is marked exclusive, so look for a lock before touching anything.
        rustix::fs::flock(&control, FlockOperation::NonBlockingLockExclusive)?;
        ioctl::use_plain_discipline(control.as_fd())?;
        rustix::fs::flock(&control, FlockOperation::Unlock)?;
        // This takes that lock for good, and marks the port exclusive.
        let stream = TTYPort::open(&serialport::new(path.to_string_lossy(), settings.line.baud))?;
        let control = Watched::new(control).map_err(PortError::Failed)?;
        let mut port = Self { stream, control, path, line: None, switch: None };
        port.set_direction(&settings.direction)?;
        // Only some USB adapters have the setting.
        let _ = ioctl::ask_for_low_latency(port.control.as_fd());
        termios::tcflush(&port.control, QueueSelector::IOFlush)?;
        termios::tcflow(&port.control, termios::Action::OOn)?;
        Ok(port)
    }

    fn set_direction(&mut self, direction: &Direction) -> Result<(), PortError> {
        match *direction {
            Direction::Adapter => {}
            Direction::Kernel => ioctl::enable_rs485(self.control.as_fd()).map_err(PortError::NoKernelMode)?,
            Direction::Gateway { pin: Pin::Rts, inverted } => {
                self.stream.write_request_to_send(inverted).map_err(PortError::NoRts)?;
                self.switch = Some(Switch::Rts { inverted });
            }
            Direction::Gateway { pin: Pin::Gpio { ref chip, line }, inverted } => {
                let mut request = gpiocdev::Request::builder();
                request.on_chip(chip).with_consumer("rtugate").with_line(line).as_output(Value::Inactive);
                if inverted {
                    request.as_active_low();
                }
                self.switch = Some(Switch::Gpio(request.request().map_err(PortError::NoGpio)?));
            }
        }
        Ok(())
    }

    /// Whether the gateway has to switch the driver itself.
    pub fn has_switch(&self) -> bool {
        self.switch.is_some()
    }

    /// Whether the kernel prints its messages on this port, and so probably runs a login there.
    pub fn is_console(&self) -> bool {
        let consoles = std::fs::read_to_string("/sys/class/tty/console/active").unwrap_or_default();
        is_among(&self.path, &consoles)
    }

    /// Makes the port raw at `line`. Returns what the hardware chose instead, if it differs.
    pub fn set_line(&mut self, line: Line) -> io::Result<Option<Line>> {
        if self.line.replace(line) == Some(line) {
            return Ok(None);
        }
        let mut modes = termios::tcgetattr(&self.control)?;
        // Set from nothing, so that no flag of an earlier user survives. Without HUPCL, closing
        // the port leaves RTS as it is: listening.
        modes.input_modes = InputModes::IGNBRK;
        modes.output_modes = OutputModes::empty();
        modes.local_modes = LocalModes::empty();
        modes.control_modes = ControlModes::CS8 | ControlModes::CREAD | ControlModes::CLOCAL;
        modes.control_modes.set(ControlModes::PARENB, line.format.parity != Parity::None);
        modes.control_modes.set(ControlModes::PARODD, line.format.parity == Parity::Odd);
        modes.control_modes.set(ControlModes::CSTOPB, line.format.two_stop_bits);
        modes.input_modes.set(InputModes::INPCK, line.format.parity != Parity::None);
        modes.special_codes[SpecialCodeIndex::VMIN] = 1;
        modes.special_codes[SpecialCodeIndex::VTIME] = 0;
        modes.set_speed(line.baud)?;
        termios::tcsetattr(&self.control, OptionalActions::Now, &modes)?;
        let granted = line_of(&termios::tcgetattr(&self.control)?);
        // UARTs tolerate a rate that is off by a little, and drivers report the one they can make.
        let is_close = granted.baud.abs_diff(line.baud) <= line.baud / 50;
        Ok((!is_close || granted.format != line.format).then_some(granted))
    }

    /// Returns when more may have come since the last call. All of it must then be read.
    pub async fn readable(&self) -> io::Result<()> {
        self.control.readable().await
    }

    /// Appends bytes that have come to `received`, and returns how many.
    pub fn read(&self, received: &mut Vec<u8>) -> io::Result<usize> {
        let mut buffer = [0; 512];
        match rustix::io::retry_on_intr(|| rustix::io::read(&self.control, &mut buffer)) {
            Err(Errno::AGAIN) => Ok(0),
            count => {
                let count = not_hung_up(count?)?;
                received.extend(&buffer[..count]);
                Ok(count)
            }
        }
    }
}

impl Transmitter for Port {
    fn set_driver(&mut self, on: bool) -> io::Result<()> {
        match &self.switch {
            Some(Switch::Rts { inverted }) => Ok(self.stream.write_request_to_send(on != *inverted)?),
            Some(Switch::Gpio(pin)) => {
                pin.set_lone_value(if on { Value::Active } else { Value::Inactive }).map_err(io::Error::other)
            }
            None => Ok(()),
        }
    }

    /// The kernel's buffer holds many frames, so if one does not fit, the port has stopped sending.
    fn write(&mut self, frame: &[u8]) -> io::Result<()> {
        match rustix::io::write(&self.control, frame) {
            Ok(count) if count == frame.len() => Ok(()),
            Ok(_) | Err(Errno::AGAIN) => Err(io::Error::other("it has stopped sending")),
            Err(errno) => Err(errno.into()),
        }
    }

    fn drained(&mut self) -> io::Result<Drained> {
        Ok(match ioctl::transmitter_is_empty(self.control.as_fd()) {
            Ok(true) => Drained::Yes,
            Err(_) if self.stream.bytes_to_write()? == 0 => Drained::Probably,
            _ => Drained::No,
        })
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        // All three fail on a port that has vanished, which needs none of them.
        let _ = self.set_driver(false);
        // Closing would block until unsent bytes have left.
        let _ = termios::tcflush(&self.control, QueueSelector::OFlush);
        // The mark outlives this descriptor if anyone else has the terminal open.
        let _ = termios::ioctl_tiocnxcl(&self.control);
    }
}

/// An unplugged adapter reads as empty for ever.
fn not_hung_up(count: usize) -> io::Result<usize> {
    if count == 0 { Err(io::Error::other("it was unplugged")) } else { Ok(count) }
}

fn line_of(modes: &termios::Termios) -> Line {
    let has = |flag| modes.control_modes.contains(flag);
    let parity = match (has(ControlModes::PARENB), has(ControlModes::PARODD)) {
        (false, _) => Parity::None,
        (true, false) => Parity::Even,
        (true, true) => Parity::Odd,
    };
    Line {
        baud: modes.output_speed(),
        format: crate::modbus::Format { parity, two_stop_bits: has(ControlModes::CSTOPB) },
    }
}

fn is_among(device: &Path, names: &str) -> bool {
    names.split_whitespace().any(|name| Path::new("/dev").join(name) == device)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_console_is_recognised_by_its_whole_name() {
        assert!(is_among(Path::new("/dev/ttyS0"), "tty1 ttyS0\n"));
        assert!(!is_among(Path::new("/dev/ttyS1"), "tty1 ttyS10\n"));
    }
}
