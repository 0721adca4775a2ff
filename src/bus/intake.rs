//! How jobs enter and leave the queue without a frame of their own: refused at once, answered
//! from memory, timed out or abandoned.

use std::time::Duration;

use super::device::Device;
use super::halves::Remainder;
use super::job::{Job, JobId, Stage};
use super::{Bus, Client, Event, Failure, Host, Life, Notice, Outcome, Output, Request};
use crate::modbus::{BROADCAST, Pdu};
use crate::time::{Instant, earliest, millis, seconds};

/// A started job fails when the line has let no frame out for this long.
const STALLED_AFTER: Duration = seconds(3);

impl<T> Bus<T> {
    /// Exactly one [`Output::Answer`] will carry `ticket`, unless its connection is abandoned.
    pub fn submit(&mut self, now: Instant, request: Request, ticket: T) {
        let id = self.queue.next_id();
        let device = (request.address != BROADCAST).then(|| {
            let device = self
                .devices
                .entry(request.address)
                .or_insert_with(|| Device::new(self.settings.device(request.address), now));
            device.asked(&request.pdu, now);
            if let Some(read) = request.pdu.as_register_read().filter(|_| uses_cache(device, request.client)) {
                device.habit.asked(read, now);
            }
            &*device.settings
        });
        let job = Job::new(id, ticket, request, device, now);
        if let Some(failure) = self.refusal(&job) {
            return self.answer(now, job, Err(failure));
        }
        self.next_expiry = earliest([self.next_expiry, self.expiry(&job)]);
        self.queue.push(job);
        self.reached_the_front(now, id);
    }

    /// Drops what a closed connection still wants, but for a write that has begun.
    pub fn abandon(&mut self, client: Client) {
        self.queue.retain(|job| job.client.connection != client.connection || job.is_writing_in_steps());
        self.fairness.forget(client);
        for device in self.devices.values_mut() {
            device.remainders.remove(&client.connection);
            device.fairness.forget(client);
        }
    }

    pub(super) fn refusal(&self, job: &Job<T>) -> Option<Failure> {
        let is_unlocked_by_another = |(&address, device): (&u8, &Device)| {
            job.reaches(address) && device.unlock.is_some_and(|unlock| unlock.host != job.client.host)
        };
        if self.life != Life::Running {
            Some(Failure::Stopping)
        } else if !self.port_is_open {
            Some(Failure::PortDown)
        } else if self
            .devices
            .get(&job.address)
            .is_some_and(|device| device.health.refuses(&job.request, job.client.connection))
        {
            Some(Failure::Offline)
        } else if !job.request.is_read() && self.devices.iter().any(is_unlocked_by_another) {
            Some(Failure::Locked)
        } else {
            None
        }
    }

    /// Fails the jobs that would be refused if they came now, after a device's state has changed.
    pub(super) fn refuse_waiting(&mut self, now: Instant) {
        let waiting = self.queue.iter().filter(|job| job.stage != Stage::OnWire);
        let refused: Vec<_> = waiting.filter_map(|job| Some((job.id, self.refusal(job)?))).collect();
        for (id, failure) in refused.into_iter().rev().filter(|&(_, failure)| failure != Failure::Stopping) {
            self.finish(now, id, Err(failure));
        }
    }

    /// Latest first, so that no job is promoted and answered from memory on the way.
    pub(super) fn fail_where(&mut self, now: Instant, failure: Failure, doomed: impl Fn(&Job<T>) -> bool) {
        for id in self.queue.ids(doomed).into_iter().rev() {
            self.finish(now, id, Err(failure));
        }
    }

    /// Lets a job that is next on its connection carry on with a value read in pieces, or use the cache.
    fn reached_the_front(&mut self, now: Instant, id: JobId) {
        let Some(job) = self.queue.get_mut(id).filter(|job| !job.behind) else { return };
        let (connection, arrived) = (job.client.connection, job.arrived);
        let remainder = self.devices.get(&job.address).and_then(|device| device.remainders.get(&connection));
        if let Some((remainder, reading)) = remainder.zip(job.reading_mut())
            && let Some((span, words)) = remainder.continued_by(reading.missing(), arrived)
        {
            reading.fill(span, words);
        }
        self.serve_from_memory(now, id);
    }

    pub(super) fn serve_from_memory(&mut self, now: Instant, id: JobId) {
        let Some(job) = self.queue.get_mut(id) else { return };
        let (client, on_wire) = (job.client, job.stage == Stage::OnWire);
        let Some((device, reading)) = self.devices.get(&job.address).zip(job.reading_mut()) else { return };
        let missing = reading.missing();
        if uses_cache(device, client)
            && let Some(words) =
                device.cache.recall(missing, device.layout(missing.function), now, device.settings.max_age)
        {
            reading.fill(missing.span, &words);
        }
        if reading.is_complete() {
            job.frames_saved += u32::from(!on_wire);
            self.finish_reading(now, id);
        }
    }

    pub(super) fn finish_reading(&mut self, now: Instant, id: JobId) {
        if let Some(reading) = self.queue.get(id).and_then(Job::reading) {
            let reply = Pdu::registers(reading.asked.function, reading.result().0);
            self.finish(now, id, Ok(reply));
        }
    }

    pub(super) fn finish(&mut self, now: Instant, id: JobId, result: Result<Pdu, Failure>) {
        let Some(job) = self.queue.remove(id) else { return };
        let connection = job.client.connection;
        self.answer(now, job, result);
        for promoted in self.queue.promote(connection) {
            self.reached_the_front(now, promoted);
        }
    }

    fn answer(&mut self, now: Instant, job: Job<T>, result: Result<Pdu, Failure>) {
        let outcome = match &result {
            Ok(reply) => reply.as_exception().map_or(Outcome::Answered, Outcome::Refused),
            Err(failure) => Outcome::Failed(*failure),
        };
        // A read that failed out of turn must not cost the one before it its other half.
        if let Some((device, reading)) = self.devices.get_mut(&job.address).zip(job.reading()).filter(|_| !job.behind) {
            device.habit.answered(now);
            device.remainders.remove(&job.client.connection);
            if let Some(remainder) = Remainder::after(reading.asked, reading.result().1, now) {
                device.remainders.insert(job.client.connection, remainder);
            }
        }
        let reply = result.unwrap_or_else(|failure| Pdu::exception(job.request.function(), failure.into()));
        self.emit(Event::Finished { address: job.address, outcome, frames_saved: job.frames_saved });
        self.outputs.push_back(Output::Answer { ticket: job.ticket, reply });
    }

    pub(super) fn expire_jobs(&mut self, now: Instant) {
        if self.next_expiry.is_none_or(|at| now < at) {
            return;
        }
        let expired = self.queue.iter().filter(|job| self.expiry(job).is_some_and(|at| at <= now));
        let expired: Vec<_> = expired.map(|job| (job.id, job.has_started())).collect();
        if !expired.is_empty() {
            let jammed = self.exchange.is_none()
                && self.wire.last_heard() - self.last_exchange_ended > now - self.wire.last_heard() + millis(100);
            self.notify(if jammed { Notice::Jammed } else { Notice::Overloaded });
        }
        for (id, started) in expired {
            self.finish(now, id, Err(if started { Failure::NoReply } else { Failure::QueueTimeout }));
        }
        self.update_next_expiry();
    }

    pub(super) fn update_next_expiry(&mut self) {
        self.next_expiry = earliest(self.queue.iter().map(|job| self.expiry(job)));
    }

    fn expiry(&self, job: &Job<T>) -> Option<Instant> {
        match job.stage {
            Stage::Waiting { deadline } => Some(deadline),
            Stage::Paused { resumes } if self.exchange.is_none() => {
                Some(resumes.max(self.last_exchange_ended) + STALLED_AFTER)
            }
            Stage::Paused { .. } | Stage::OnWire => None,
        }
    }
}

/// The gateway's own polls need to know the age of what they get, so they bypass the cache.
pub(super) fn uses_cache(device: &Device, client: Client) -> bool {
    !device.settings.max_age.is_zero() && client.host != Host::Gateway
}
