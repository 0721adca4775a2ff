//! The keys of a serial port, which a bus and a listener have in common.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::Protocol;
use super::names::Claims;
use crate::document::{Choice, Node, Result, Section, show_duration};
use crate::modbus::{Format, Line, Mode, ascii};
use crate::time::{millis, seconds};

pub const DIRECTION_KEYS: &[&str] = &["direction", "gpio_chip", "gpio_line"];

/// USB adapters hand a frame over in pieces that are up to this far apart.
const USB_BATCH: Duration = millis(50);
/// The whole bus waits for so long after a reply that is cut short.
const MAX_BYTE_TIMEOUT: Duration = seconds(5);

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

/// The ports and GPIO lines that are taken.
pub struct PortClaims {
    ports: Claims<String>,
    pins: Claims<String>,
}

impl PortClaims {
    pub fn new() -> Self {
        Self {
            ports: Claims::new("port", "a port carries one bus or one listener: put all its devices on that bus"),
            pins: Claims::new("GPIO", "give each port its own"),
        }
    }

    pub fn claim(&mut self, path: &Path, direction: &Direction, section: Section<'_>) -> Result<()> {
        self.ports.claim(real_path(path).display().to_string(), section.node, section.blame("port"))?;
        let Direction::Gateway { pin: Pin::Gpio { chip, line }, .. } = direction else { return Ok(()) };
        self.pins.claim(gpio_name(chip.as_deref(), *line), section.node, section.blame("gpio_line"))
    }
}

/// What devices, adapters and UARTs may put between two bytes of a frame.
pub fn usual_pause(mode: Mode, line: Line) -> Duration {
    line.fifo_delay(usize::MAX).max(if mode == Mode::Ascii { ascii::LONGEST_PAUSE } else { USB_BATCH })
}

pub fn real_path(port: &Path) -> PathBuf {
    port.canonicalize().unwrap_or_else(|_| port.components().collect())
}

pub fn line(section: Section<'_>, protocol: Protocol, default: Line) -> Result<Line> {
    let mode = protocol.mode().unwrap_or(Mode::Rtu);
    let format = |node: &Node| Format::parse_for(mode, node.text()?).map_err(|remedy| node.invalid(remedy));
    Ok(Line {
        baud: section.or("baud", |node| node.integer(Line::BAUD_RANGE), default.baud)?,
        format: section.or("format", format, default.format)?,
    })
}

pub fn byte_timeout(node: &Node) -> Result<Duration> {
    match node.positive_duration()? {
        pause if pause <= MAX_BYTE_TIMEOUT => Ok(pause),
        _ => Err(node.invalid(format!("give at most \"{}\"", show_duration(MAX_BYTE_TIMEOUT)))),
    }
}

pub fn path(node: &Node) -> Result<PathBuf> {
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

pub fn direction(section: Section<'_>) -> Result<Direction> {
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
    section.forbid_all(&["gpio_chip", "gpio_line"], "has no effect; set direction = \"gpio\", or remove it")?;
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
