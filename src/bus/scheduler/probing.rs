//! When to probe devices that are down, and for how long, so that they cost live ones little.
//!
//! All of them are tried once in each round. When full timeouts would not fit the round's budget,
//! the probes wait less; a reply that comes after that still counts, as a late one.

use std::time::Duration;

use super::device::Device;
use crate::time::{Instant, millis, seconds};

/// The most of a busy bus that probes may take, in thousandths: a twentieth, less a margin.
const BUSY_SHARE: u32 = 48;
const BUSY_ROUND: Duration = millis(10_800);
const IDLE_ROUND: Duration = seconds(2);
/// From the start of one probe of a device to the next, on an idle bus.
const IDLE_PERIOD: Duration = millis(1800);
/// The bus is idle when no master has used it for this long.
const IDLE_AFTER: Duration = seconds(1);
/// Most devices answer within this.
const USUAL_RESPONSE: Duration = millis(45);

#[derive(Default)]
pub struct Probing {
    /// The earliest time for the next probe while the bus is busy.
    allowed_at: Instant,
    idle_at: Instant,
}

impl Probing {
    /// The bus was used for a master.
    pub fn note_traffic(&mut self, now: Instant) {
        self.idle_at = now + IDLE_AFTER;
    }

    /// Spaces the first probe of a busy spell, now that `down` devices are down.
    pub fn start_round(&mut self, now: Instant, down: u32) {
        if self.allowed_at <= now || self.is_idle(now) {
            self.allowed_at = now + BUSY_ROUND / down.max(1);
        }
    }

    /// Books a probe that took `cost` and was not answered.
    pub fn charge(&mut self, now: Instant, cost: Duration, down: u32) {
        if self.is_idle(now) {
            self.start_round(now, down);
        } else {
            self.allowed_at = now + (cost * 1000 / BUSY_SHARE - cost);
        }
    }

    pub fn due_at(&self, device: &Device) -> Instant {
        self.allowed_at.min(self.idle_at).max(device.health.last_tried + IDLE_PERIOD)
    }

    /// How long to hold the bus for the reply. `overhead` is the rest of the probe's cost.
    pub fn wait(&self, now: Instant, device: &Device, down: u32, overhead: Duration) -> Duration {
        if device.deserves_full_wait() {
            return device.settings.timing.timeout;
        }
        let budget = if self.is_idle(now) { IDLE_ROUND } else { BUSY_ROUND * BUSY_SHARE / 1000 };
        let needed = device.health.response_time().map_or(USUAL_RESPONSE, |usual| usual * 3 / 2 + millis(10));
        (budget / down.max(1)).saturating_sub(overhead).max(needed).min(device.settings.timing.timeout)
    }

    fn is_idle(&self, now: Instant) -> bool {
        now >= self.idle_at
    }
}
