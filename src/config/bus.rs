//! `[bus.NAME]`: one RS485 line and its adapter.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::names::Named;
use super::port::{Direction, PortClaims, PortSettings, byte_timeout, direction, line, path, real_path, usual_pause};
use super::{DeviceSettings, Protocol};
use crate::document::{Node, Result, show_duration};
use crate::modbus::Line;
use crate::profile::{BuiltIn, Profile, TimingKeys};
use crate::time::millis;

pub const KEYS: &[&str] = &[
    "port",
    "protocol",
    "baud",
    "format",
    "frame_gap",
    "byte_timeout",
    "direction",
    "gpio_chip",
    "gpio_line",
    "echo",
    "broadcast_delay",
    "timeout",
    "retries",
    "late_reply_window",
];

#[derive(Clone, Debug, PartialEq)]
pub struct BusSettings {
    pub name: String,
    pub port: PathBuf,
    pub protocol: Protocol,
    pub line: Line,
    /// Silence before each request, where that is more than the standard's.
    pub frame_gap: Duration,
    /// `None` for [what adapters and UARTs need](Self::longest_pause).
    pub byte_timeout: Option<Duration>,
    pub direction: Direction,
    pub echo: bool,
    pub broadcast_delay: Duration,
    pub timing: TimingKeys,
    pub devices: Vec<Arc<DeviceSettings>>,
    generic: Arc<Profile>,
}

impl BusSettings {
    /// A bus with every optional key at its default.
    pub fn new(name: &str, port: PathBuf, line: Line) -> Self {
        Self {
            name: name.to_owned(),
            port,
            protocol: Protocol::Rtu,
            line,
            frame_gap: Duration::ZERO,
            byte_timeout: None,
            direction: Direction::Adapter,
            echo: false,
            broadcast_delay: millis(100),
            timing: TimingKeys::default(),
            devices: Vec::new(),
            generic: Arc::new(BuiltIn::generic().profile()),
        }
    }

    pub fn port_settings(&self) -> PortSettings {
        PortSettings { path: self.port.clone(), line: self.line, direction: self.direction.clone() }
    }

    pub fn declared(&self, address: u8) -> Option<&Arc<DeviceSettings>> {
        self.devices.iter().find(|device| device.address == address)
    }

    /// The device at `address`: as declared, or else a generic one.
    pub fn device(&self, address: u8) -> Arc<DeviceSettings> {
        let generic = || Arc::new(DeviceSettings::new(address, self.generic.clone(), self.line, self.timing));
        self.declared(address).cloned().unwrap_or_else(generic)
    }

    /// The silence before a request at these line settings.
    pub fn gap(&self, line: Line) -> Duration {
        self.frame_gap.max(line.frame_gap())
    }

    /// The longest pause inside a reply at these line settings.
    pub fn longest_pause(&self, line: Line) -> Duration {
        self.byte_timeout.unwrap_or(usual_pause(self.protocol.mode(), line))
    }

    /// Whether both name one serial device, perhaps by different links.
    pub fn shares_port_with(&self, other: &Self) -> bool {
        self.protocol == other.protocol && real_path(&self.port) == real_path(&other.port)
    }
}

pub fn read_all(tables: &[Named<'_>], warnings: &mut Vec<String>) -> Result<Vec<BusSettings>> {
    let mut ports = PortClaims::new();
    let read = |table: &Named<'_>| {
        let (bus, section) = (read(table)?, table.section);
        ports.claim(&bus.port_settings(), section)?;
        if let Some(node) = section.get("frame_gap").filter(|_| bus.frame_gap < bus.line.frame_gap()) {
            let least = show_duration(bus.line.frame_gap());
            warnings.push(
                node.error(format!("is under the standard's {least}, which is kept instead; remove the key"))
                    .to_string(),
            );
        }
        Ok(bus)
    };
    tables.iter().map(read).collect()
}

fn read(&Named { name, section }: &Named<'_>) -> Result<BusSettings> {
    let port = path(section.required("port", "\"/dev/ttyUSB0\"")?)?;
    let protocol = Protocol::read(section)?;
    let defaults = BusSettings::new(name, port, line(section, protocol.mode(), Line::default())?);
    Ok(BusSettings {
        protocol,
        frame_gap: section.or("frame_gap", Node::duration, defaults.frame_gap)?,
        byte_timeout: section.optional("byte_timeout", byte_timeout)?,
        direction: direction(section)?,
        echo: section.or("echo", Node::flag, defaults.echo)?,
        broadcast_delay: section.or("broadcast_delay", Node::duration, defaults.broadcast_delay)?,
        timing: TimingKeys::read(section)?,
        ..defaults
    })
}
