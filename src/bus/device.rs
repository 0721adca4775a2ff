//! Everything that the bus remembers of one device.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::ConnectionId;
use super::cache::Cache;
use super::fairness::Fairness;
use super::habit::Habit;
use super::halves::Remainder;
use super::health::Health;
use super::latch::Latch;
use super::plan::Planner;
use super::unlock::Unlock;
use crate::config::DeviceSettings;
use crate::modbus::{Pdu, RegisterRead, Span, rtu};
use crate::profile::Layout;
use crate::time::{Instant, millis, seconds};

/// An undeclared device that nobody has asked for this long is no longer probed.
const INTEREST_LASTS: Duration = seconds(90);

pub struct Device {
    pub settings: Arc<DeviceSettings>,
    pub health: Health,
    pub latch: Latch,
    pub cache: Cache,
    pub habit: Habit,
    pub remainders: BTreeMap<ConnectionId, Remainder>,
    pub unlock: Option<Unlock>,
    /// If it rests, its own time is scarcer than the bus's, and is shared out apart from that.
    pub fairness: Fairness,
    pub probe_state: ProbeState,
    pub absences: u64,
    last_exchange: Instant,
    rested_at: Instant,
}

#[derive(Clone, Copy, PartialEq)]
pub enum ProbeState {
    Normal,
    /// Its last probe was not given the full timeout.
    CutShort,
    /// Noise followed such a probe: perhaps its reply, run over by another exchange.
    DeservesFullWait,
}

impl Device {
    /// It starts with a rest, since an earlier process may only just have spoken to it.
    pub fn new(settings: Arc<DeviceSettings>, now: Instant) -> Self {
        Self {
            health: Health::default(),
            latch: Latch::default(),
            cache: Cache::default(),
            habit: Habit::default(),
            remainders: BTreeMap::new(),
            unlock: None,
            fairness: Fairness::default(),
            probe_state: ProbeState::Normal,
            absences: 0,
            last_exchange: now,
            rested_at: now + settings.timing.request_interval,
            settings,
        }
    }

    pub fn reconfigure(&mut self, settings: Arc<DeviceSettings>) {
        if settings == self.settings {
            return;
        }
        if settings.line != self.settings.line || settings.profile != self.settings.profile {
            self.health = Health::default();
            self.latch = Latch::default();
        }
        self.cache.clear();
        self.settings = settings;
        self.rest_from(self.last_exchange);
    }

    pub fn needs_rest(&self) -> bool {
        !self.settings.timing.request_interval.is_zero()
    }

    pub fn rested_at(&self) -> Instant {
        self.rested_at
    }

    pub fn rest_from(&mut self, exchange_ended: Instant) {
        self.last_exchange = exchange_ended;
        self.rested_at = self.rested_at.max(exchange_ended + self.settings.timing.request_interval);
    }

    /// Anything may happen to the device while it is out of sight.
    pub fn lose_sight(&mut self) {
        self.latch.forget();
        self.cache.clear();
        self.absences += 1;
    }

    /// It is unlocked, and has not yet missed the gateway's lock.
    pub fn awaits_first_lock(&self) -> bool {
        self.unlock.is_some_and(|unlock| !unlock.lock_was_missed)
    }

    pub fn wants_probing(&self, now: Instant) -> bool {
        self.health.is_down() && (self.settings.name.is_some() || now - self.health.last_asked < INTEREST_LASTS)
    }

    pub fn asked(&mut self, request: &Pdu, now: Instant) {
        if self.health.is_down() && !self.wants_probing(now) {
            self.health.start_afresh();
        }
        self.health.asked(request, now);
    }

    pub fn probe(&self) -> Pdu {
        let layout = &self.settings.profile.layout;
        let read = |span| Pdu::from(RegisterRead { function: layout.function(), span });
        let made_up = || layout.first_value().map(read).or(self.health.read_back.clone());
        let probe = self.health.probe().cloned().or_else(made_up).unwrap_or_else(|| read(Span::new(0, 1)));
        let first_frame = |read: RegisterRead| RegisterRead {
            span: self.planner(read.function, Duration::ZERO).first_part(read.span),
            ..read
        };
        probe.as_register_read().map_or(probe, |read| first_frame(read).into())
    }

    pub fn layout(&self, function: u8) -> &Layout {
        self.settings.profile.layout.for_function(function)
    }

    pub fn planner(&self, function: u8, gap: Duration) -> Planner<'_> {
        let timing = &self.settings.timing;
        let another_frame = self.read_time(0, gap) + timing.request_interval;
        let bridge = another_frame.div_duration_f64(self.settings.line.wire_time(2)) as u32;
        Planner { layout: self.layout(function), latch: &self.latch, limit: timing.max_read_registers, bridge }
    }

    /// The bus time that a read of so many registers should take.
    pub fn read_time(&self, registers: u32, gap: Duration) -> Duration {
        read_time(&self.settings, registers, gap, self.health.response_time)
    }
}

/// The bus time of a read: silence, request, the device's delay (if unknown, a typical one) and reply.
pub fn read_time(device: &DeviceSettings, registers: u32, gap: Duration, response_time: Option<Duration>) -> Duration {
    const REQUEST_AND_EMPTY_REPLY: usize = (5 + rtu::OVERHEAD) + (2 + rtu::OVERHEAD);
    let bytes = device.line.wire_time(REQUEST_AND_EMPTY_REPLY + 2 * registers as usize);
    gap.max(device.timing.quiet_before) + bytes + response_time.unwrap_or(millis(15))
}
