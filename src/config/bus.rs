//! `[bus.NAME]`: one RS485 line and its adapter.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::DeviceSettings;
use super::names::{Claims, Named};
use crate::document::{Choice, Node, Result, Section, show_duration};
use crate::modbus::Line;
use crate::profile::{BuiltIn, Profile, TimingKeys};
use crate::time::{millis, seconds};

pub const KEYS: &[&str] = &[
    "port",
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

/// USB adapters hand a reply over in pieces that are up to this far apart.
const USB_BATCH: Duration = millis(50);
/// The whole bus waits for so long after a reply that is cut short.
const MAX_BYTE_TIMEOUT: Duration = seconds(5);

#[derive(Clone, Debug, PartialEq)]
pub struct BusSettings {
    pub name: String,
    pub port: PathBuf,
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

/// All that a serial port is opened with.
#[derive(Clone, Debug, PartialEq)]
pub struct PortSettings {
    pub path: PathBuf,
    pub line: Line,
    pub direction: Direction,
}

/// Who switches the RS485 driver between sending and listening.
#[derive(Clone, Debug, PartialEq)]
pub enum Direction {
    Adapter,
    Kernel,
    /// The gateway, by holding a pin high while it sends, or low if `inverted`.
    Gateway {
        pin: Pin,
        inverted: bool,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Pin {
    Rts,
    /// Without a `chip`, the one that has a Raspberry Pi's header, or else the first.
    Gpio {
        chip: Option<PathBuf>,
        line: u32,
    },
}

impl BusSettings {
    /// A bus with every optional key at its default.
    pub fn new(name: &str, port: PathBuf, line: Line) -> Self {
        Self {
            name: name.to_owned(),
            port,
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
        self.byte_timeout.unwrap_or(USB_BATCH.max(line.fifo_delay(usize::MAX)))
    }

    /// Whether both name one serial device, perhaps by different links.
    pub fn shares_port_with(&self, other: &Self) -> bool {
        real_path(&self.port) == real_path(&other.port)
    }
}

fn real_path(port: &Path) -> PathBuf {
    port.canonicalize().unwrap_or_else(|_| port.components().collect())
}

pub fn read_all(tables: &[Named<'_>], warnings: &mut Vec<String>) -> Result<Vec<BusSettings>> {
    let mut ports = Claims::new("port", "a port carries one bus: put all its devices on that bus");
    let mut pins = Claims::new("GPIO", "give each bus its own");
    let read = |table: &Named<'_>| {
        let (bus, section) = (read(table)?, table.section);
        ports.claim(real_path(&bus.port).display().to_string(), section.node, section.blame("port"))?;
        if let Direction::Gateway { pin: Pin::Gpio { chip, line }, .. } = &bus.direction {
            pins.claim(gpio_name(chip.as_deref(), *line), section.node, section.blame("gpio_line"))?;
        }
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
    let defaults = BusSettings::new(name, port, line(section, Line::default())?);
    Ok(BusSettings {
        frame_gap: section.or("frame_gap", Node::duration, defaults.frame_gap)?,
        byte_timeout: section.optional("byte_timeout", byte_timeout)?,
        direction: direction(section)?,
        echo: section.or("echo", Node::flag, defaults.echo)?,
        broadcast_delay: section.or("broadcast_delay", Node::duration, defaults.broadcast_delay)?,
        timing: TimingKeys::read(section)?,
        ..defaults
    })
}

pub(super) fn line(section: Section<'_>, default: Line) -> Result<Line> {
    Ok(Line {
        baud: section.or("baud", |node| node.integer(Line::BAUD_RANGE), default.baud)?,
        format: section.or("format", Node::parsed, default.format)?,
    })
}

fn byte_timeout(node: &Node) -> Result<Duration> {
    match node.positive_duration()? {
        pause if pause <= MAX_BYTE_TIMEOUT => Ok(pause),
        _ => Err(node.invalid(format!("give at most \"{}\"", show_duration(MAX_BYTE_TIMEOUT)))),
    }
}

fn path(node: &Node) -> Result<PathBuf> {
    match node.text()? {
        "" => Err(node.expected("the path of a device, under /dev")),
        text => Ok(text.into()),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Switch {
    Auto,
    Kernel,
    Rts { inverted: bool },
    Gpio { inverted: bool },
}

impl Choice for Switch {
    const NAMES: &[(&str, Self)] = &[
        ("auto", Self::Auto),
        ("kernel", Self::Kernel),
        ("rts", Self::Rts { inverted: false }),
        ("rts-inverted", Self::Rts { inverted: true }),
        ("gpio", Self::Gpio { inverted: false }),
        ("gpio-inverted", Self::Gpio { inverted: true }),
    ];
}

fn direction(section: Section<'_>) -> Result<Direction> {
    let direction = match section.or("direction", Node::choice, Switch::Auto)? {
        Switch::Auto => Direction::Adapter,
        Switch::Kernel => Direction::Kernel,
        Switch::Rts { inverted } => Direction::Gateway { pin: Pin::Rts, inverted },
        Switch::Gpio { inverted } => {
            let chip = section.get("gpio_chip").map(path).transpose()?.map(|chip| Path::new("/dev").join(chip));
            let line = section.required("gpio_line", "17")?.integer(0..=u16::MAX.into())?;
            return Ok(Direction::Gateway { pin: Pin::Gpio { chip, line }, inverted });
        }
    };
    for key in ["gpio_chip", "gpio_line"] {
        section.forbid(key, "has no effect; set direction = \"gpio\", or remove it")?;
    }
    Ok(direction)
}

fn gpio_name(chip: Option<&Path>, line: u32) -> String {
    chip.map_or(format!("line {line}"), |chip| format!("{} line {line}", chip.display()))
}

impl std::fmt::Display for Direction {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Self::Adapter => f.write_str(Switch::Auto.name()),
            Self::Kernel => f.write_str(Switch::Kernel.name()),
            Self::Gateway { pin: Pin::Rts, inverted } => f.write_str(Switch::Rts { inverted }.name()),
            Self::Gateway { pin: Pin::Gpio { ref chip, line }, inverted } => {
                write!(f, "{} ({})", Switch::Gpio { inverted }.name(), gpio_name(chip.as_deref(), line))
            }
        }
    }
}
