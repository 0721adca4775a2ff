//! One RS485 bus: what to send next, and what a reply means.
//!
//! [`Bus`] has no port and no clock. Its owner feeds it requests, bytes and the time, then calls
//! [`Bus::poll`] until that returns `None`, and again by [`Bus::deadline`].
//!
//! A request passes through `intake` (may it wait, can memory answer it), `schedule` (whose turn),
//! `compose` (which frame), `wire` (which bytes are the reply) and `conclude` (what it means).

mod cache;
mod compose;
mod conclude;
mod device;
mod echo;
mod event;
mod fairness;
mod habit;
mod halves;
mod health;
mod intake;
mod job;
mod latch;
mod plan;
mod probing;
mod queue;
mod request;
mod schedule;
#[cfg(test)]
mod tests;
mod unlock;
mod wire;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use compose::Exchange;
use device::Device;
pub use device::read_time;
pub use event::{Event, Heard, Miss, Notice, Outcome, Reason};
use fairness::Fairness;
pub use halves::Remainder;
pub use health::Presence;
use job::Stage;
pub use plan::fewest_frames;
use probing::Probing;
use queue::Queue;
pub use request::{Client, ConnectionId, Failure, Host, Request};
use wire::Wire;

use crate::config::BusSettings;
use crate::modbus::{Line, Pdu};
use crate::time::{Instant, earliest, millis};

/// After the exchange on the wire, how long a stopping bus may still start frames that must go out.
const STOP_GRACE: Duration = millis(1200);
const LINGER_PAST_GRACE: Duration = millis(400);

/// `T` is whatever the owner needs to deliver an answer.
pub struct Bus<T> {
    settings: Arc<BusSettings>,
    devices: BTreeMap<u8, Device>,
    queue: Queue<T>,
    fairness: Fairness,
    probing: Probing,
    wire: Wire,
    exchange: Option<Exchange>,
    /// An exchange whose reply may have been an echo. It is held back until a read has told.
    doubted: Option<(Exchange, Pdu)>,
    port_is_open: bool,
    life: Life,
    last_exchange_ended: Instant,
    /// The end of the pause after a broadcast.
    held_until: Instant,
    /// Since when frames have drawn not one byte from any device.
    deaf_since: Option<Instant>,
    /// When a frame may next be sent, as of the last poll.
    next_turn: Option<Instant>,
    /// No job expires before this.
    next_expiry: Option<Instant>,
    outputs: VecDeque<Output<T>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Life {
    Running,
    /// The grace period begins once the wire is free.
    Stopping {
        by: Option<Instant>,
    },
    Stopped {
        by: Instant,
    },
}

pub enum Output<T> {
    /// Switch the port to `line` if need be, and write `frame` in one piece.
    Transmit {
        line: Line,
        frame: Vec<u8>,
    },
    Answer {
        ticket: T,
        reply: Pdu,
    },
    /// The port has long been silent to every device: close it and open it again.
    Reopen,
    Event(Event),
}

impl<T> Bus<T> {
    /// A bus whose port is not open yet.
    pub fn new(settings: Arc<BusSettings>, now: Instant) -> Self {
        let mut bus = Self {
            devices: BTreeMap::new(),
            queue: Queue::new(),
            fairness: Fairness::default(),
            probing: Probing::default(),
            wire: Wire::new(settings.line, settings.echo),
            exchange: None,
            doubted: None,
            port_is_open: false,
            life: Life::Running,
            last_exchange_ended: now,
            held_until: now,
            deaf_since: None,
            next_turn: None,
            next_expiry: None,
            outputs: VecDeque::new(),
            settings: settings.clone(),
        };
        bus.reconfigure(settings, now);
        bus
    }

    pub fn settings(&self) -> &Arc<BusSettings> {
        &self.settings
    }

    /// Takes new settings. Waiting requests, rests, late-reply guards and unlocks all stay.
    pub fn reconfigure(&mut self, settings: Arc<BusSettings>, now: Instant) {
        self.wire.echo.set_declared(settings.echo);
        for (&address, device) in &mut self.devices {
            device.reconfigure(settings.device(address));
        }
        for declared in &settings.devices {
            self.devices.entry(declared.address).or_insert_with(|| Device::new(declared.clone(), now));
        }
        self.settings = settings;
    }

    pub fn handle_port_opened(&mut self, now: Instant) {
        self.port_is_open = true;
        self.deaf_since = None;
        self.wire.opened(now);
        for device in self.devices.values_mut() {
            device.lose_sight();
            device.rest_from(now);
        }
    }

    /// Every request fails, so a write that may have left is never sent again.
    pub fn handle_port_lost(&mut self, now: Instant) {
        self.port_is_open = false;
        self.wire.closed();
        (self.exchange, self.doubted) = (None, None);
        self.fail_where(now, Failure::PortDown, |_| true);
    }

    /// The frame of the last [`Output::Transmit`] has been handed to the port.
    pub fn handle_written(&mut self, now: Instant) {
        self.wire.sending_began(now);
    }

    pub fn handle_bytes(&mut self, now: Instant, bytes: &[u8]) {
        self.wire.receive(now, bytes);
        self.absorb_reports(now);
    }

    /// Answers what waits, and winds down: the exchange on the wire and a write in steps are
    /// finished, and unlocked devices locked.
    pub fn stop(&mut self, now: Instant) {
        if self.life == Life::Running {
            self.life = Life::Stopping { by: None };
            self.wind_down(now);
        }
    }

    /// How often the device has been out of sight, and so may have been replaced or set up anew.
    pub fn absences(&self, address: u8) -> u64 {
        self.devices.get(&address).map_or(0, |device| device.absences)
    }

    /// Whether the device is alive, and how long it usually takes to start a reply.
    pub fn health(&self, address: u8) -> (Presence, Option<Duration>) {
        self.devices
            .get(&address)
            .map(|device| (device.health.presence(), device.health.response_time))
            .unwrap_or_default()
    }

    pub fn waiting(&self) -> usize {
        self.queue.iter().len()
    }

    pub fn is_exchanging(&self) -> bool {
        self.exchange.is_some()
    }

    pub fn has_stopped(&self) -> bool {
        matches!(self.life, Life::Stopped { .. })
    }

    /// When no device is resting or may still answer, so that a newcomer could take the port.
    pub fn settled_at(&self) -> Instant {
        let rests = self.devices.values().map(Device::rested_at);
        rests.chain(self.wire.guards().map(|(_, until)| until)).fold(self.held_until, Instant::max)
    }

    /// When a process that must exit soon should do so: once settled, if that is not too far off.
    pub fn exit_at(&self) -> Instant {
        match self.life {
            Life::Stopped { by } => self.settled_at().min(by + LINGER_PAST_GRACE),
            _ => Instant::NEVER,
        }
    }

    pub fn poll(&mut self, now: Instant) -> Option<Output<T>> {
        if self.outputs.is_empty() {
            self.wire.advance(now);
            self.absorb_reports(now);
            self.expire_jobs(now);
            self.wind_down(now);
        }
        // Answers go first, so that nothing delays a frame once its time has been taken.
        if self.outputs.is_empty() {
            self.take_turn(now);
        }
        self.outputs.pop_front()
    }

    /// When to poll again if nothing happens before.
    pub fn deadline(&self) -> Option<Instant> {
        let stop = match self.life {
            Life::Stopping { by } if self.exchange.is_none() => by,
            _ => None,
        };
        earliest([self.wire.deadline(), self.next_turn, self.next_expiry, stop])
    }

    fn wind_down(&mut self, now: Instant) {
        let Life::Stopping { by } = self.life else { return };
        self.fail_where(now, Failure::Stopping, |job| job.stage != Stage::OnWire && !job.is_writing_in_steps());
        if self.exchange.is_some() {
            return;
        }
        let by = by.unwrap_or(now + STOP_GRACE);
        self.life = Life::Stopping { by: Some(by) };
        let unlocked: Vec<u8> =
            self.devices.iter().filter(|(_, device)| device.unlock.is_some()).map(|(&at, _)| at).collect();
        if now >= by || !self.port_is_open || (self.queue.is_empty() && unlocked.is_empty()) {
            self.life = Life::Stopped { by };
            self.fail_where(now, Failure::Stopping, |_| true);
            unlocked.into_iter().for_each(|address| self.notify(Notice::LockFailed { address }));
        }
    }

    fn emit(&mut self, event: Event) {
        self.outputs.push_back(Output::Event(event));
    }

    fn notify(&mut self, notice: Notice) {
        self.emit(Event::Notice(notice));
    }
}
