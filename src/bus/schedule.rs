//! Whose turn it is on the wire. Decided when the silence ends, so that the latest arrivals count.

use std::time::Duration;

use super::device::{Device, ProbeState};
use super::fairness::Fairness;
use super::job::{Job, JobId, Stage};
use super::{Bus, Client, Life};
use crate::modbus::BROADCAST;
use crate::time::{Instant, earliest, millis, seconds};

/// A job that holds a device goes ahead of everyone once it has waited this long for its next frame.
const OVERDUE_AFTER: Duration = seconds(1);

/// Before the end of a stop's grace period.
const LAST_MOMENT: Duration = millis(100);

pub enum Turn {
    /// With everyone who wanted the turn, and the address that each wanted.
    Job {
        id: JobId,
        contenders: Vec<(Client, u8)>,
    },
    /// `urgent` when a request is waiting for the verdict.
    Probe {
        urgent: bool,
    },
    EchoCheck,
    Relock,
}

/// The first time at which something that cannot go yet will be able to.
struct Wake {
    now: Instant,
    at: Option<Instant>,
}

impl Wake {
    fn has_come(&mut self, moment: Instant) -> bool {
        if moment > self.now {
            self.at = earliest([self.at, Some(moment)]);
        }
        moment <= self.now
    }
}

impl<T> Bus<T> {
    pub(super) fn take_turn(&mut self, now: Instant) {
        self.next_turn = None;
        if !self.port_is_open || self.exchange.is_some() || self.has_stopped() {
            return;
        }
        let mut wake = Wake { now, at: None };
        if wake.has_come(self.wire.silent_at(self.settings.frame_gap).max(self.held_until))
            && let Some((address, turn)) = self.choose(&mut wake)
            && wake.has_come(self.wire.silent_at(self.silence_before(address)))
        {
            self.start_exchange(now, address, turn);
        } else {
            self.next_turn = wake.at;
        }
    }

    pub(super) fn silence_before(&self, address: u8) -> Duration {
        match self.devices.get(&address).map(|device| &device.settings) {
            Some(device) => self.settings.gap(device.line).max(device.timing.quiet_before),
            None => self
                .devices
                .keys()
                .map(|&each| self.silence_before(each))
                .fold(self.settings.gap(self.settings.line), Duration::max),
        }
    }

    fn choose(&self, wake: &mut Wake) -> Option<(u8, Turn)> {
        if let Some((doubted, _)) = &self.doubted {
            return self.is_ready(doubted.address, wake).then_some((doubted.address, Turn::EchoCheck));
        }
        if let Some(address) = self.due_for_locking(wake) {
            return Some((address, Turn::Relock));
        }
        let mut probe = self.due_for_probing(wake).map(|address| (address, Turn::Probe { urgent: false }));
        let fronts = self.queue.iter().filter(|job| !job.behind);
        let mut ready: Vec<&Job<T>> =
            fronts.filter(|job| job.address == BROADCAST || self.is_ready(job.address, wake)).collect();
        let contenders = ready.iter().map(|job| (job.client, job.address)).collect();
        let mut job = self.pick(&ready, wake.now);
        if let Some(broadcast) = job.filter(|job| job.address == BROADCAST) {
            probe = None;
            // It reaches every device, so until all are ready, none may be put to rest again.
            if !self.devices.keys().all(|&address| self.is_ready(address, wake)) {
                // Nor, after a while, be given the chance to miss a reply and so need a guard.
                let may_go_on = |device: &Device| !device.needs_rest() && wake.now - broadcast.arrived < OVERDUE_AFTER;
                ready.retain(|job| job.has_started() || self.devices.get(&job.address).is_some_and(may_go_on));
                job = self.pick(&ready, wake.now);
            }
        }
        probe.or(job.map(|job| match self.devices.get(&job.address) {
            Some(device) if device.health.is_down() => (job.address, Turn::Probe { urgent: true }),
            _ => (job.address, Turn::Job { id: job.id, contenders }),
        }))
    }

    fn pick<'a>(&self, ready: &[&'a Job<T>], now: Instant) -> Option<&'a Job<T>> {
        let is_overdue =
            |job: &&Job<T>| matches!(job.stage, Stage::Paused { resumes } if now >= resumes + OVERDUE_AFTER);
        let fairest = |fairness: &Fairness, jobs: &[&'a Job<T>]| {
            Some(jobs[fairness.pick(&jobs.iter().map(|job| job.client).collect::<Vec<_>>())?])
        };
        let mut chosen = ready.iter().copied().find(is_overdue).or_else(|| fairest(&self.fairness, ready))?;
        if let Some(device) = self.devices.get(&chosen.address).filter(|device| device.needs_rest()) {
            let for_device: Vec<&Job<T>> = ready.iter().copied().filter(|job| job.address == chosen.address).collect();
            chosen = fairest(&device.fairness, &for_device)?;
        }
        // A job that has begun on a device must end before another begins, so it gets the turn.
        Some(ready.iter().copied().find(|job| job.has_started() && job.reaches(chosen.address)).unwrap_or(chosen))
    }

    /// Whether the device has had its rest and can no longer answer an earlier request.
    /// The wire's own deadline covers the end of a guard.
    fn is_ready(&self, address: u8, wake: &mut Wake) -> bool {
        self.wire.guards().all(|(guarded, _)| guarded != address)
            && self.devices.get(&address).is_some_and(|device| wake.has_come(device.rested_at()))
    }

    fn due_for_locking(&self, wake: &mut Wake) -> Option<u8> {
        let mut is_due = |address: u8, device: &Device| {
            let Some(unlock) = device.unlock else { return false };
            let may_go = match self.life {
                // At the last moment the guard gives way: no master could be handed a late reply now.
                Life::Stopping { by: Some(by) } if wake.has_come(by.before(LAST_MOMENT)) => true,
                Life::Running => {
                    !device.health.is_down() && wake.has_come(unlock.expires) && self.is_ready(address, wake)
                }
                _ => self.is_ready(address, wake),
            };
            may_go && !self.queue.iter().any(|job| job.address == address && job.has_started())
        };
        let due = self.devices.iter().filter(|&(&address, device)| is_due(address, device));
        // Those that may be dead go last, so that a stop's short time is not spent on them.
        due.min_by_key(|(_, device)| (!device.awaits_first_lock(), device.health.is_down()))
            .map(|(&address, _)| address)
    }

    fn due_for_probing(&self, wake: &mut Wake) -> Option<u8> {
        let now = wake.now;
        let down = self.devices.iter().filter(|(_, device)| self.life == Life::Running && device.wants_probing(now));
        let due = down
            .filter(|&(&address, device)| wake.has_come(self.probing.due_at(device)) && self.is_ready(address, wake));
        due.min_by_key(|(_, device)| (device.probe_state != ProbeState::DeservesFullWait, device.health.last_tried))
            .map(|(&address, _)| address)
    }

    pub(super) fn devices_down(&self, now: Instant) -> u32 {
        self.devices.values().filter(|device| device.wants_probing(now)).count() as u32
    }
}
