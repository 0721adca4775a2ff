//! What the end of an exchange means for its device and for the jobs that rode on it.

use std::time::Duration;

use super::compose::{Exchange, Role};
use super::device::ProbeState;
use super::job::{JobId, Stage, Task};
use super::plan::Frame;
use super::wire::{Reply, Report};
use super::{Bus, Event, Failure, Heard, Host, Miss, Notice, Output};
use crate::modbus::{BROADCAST, Pdu, RegisterRead, function};
use crate::time::{Instant, seconds};

/// An adapter can hang without any error; reopening it is the only cure.
const DEAF_AFTER: Duration = seconds(60);

impl<T> Bus<T> {
    pub(super) fn absorb_reports(&mut self, now: Instant) {
        while let Some(report) = self.wire.next_report() {
            match report {
                Report::Heard(kind, bytes) => self.heard(kind, bytes),
                Report::Done(result) => self.conclude(now, result),
                Report::LateReply { address } => self.heard_late(now, address),
                Report::Notice(notice) => self.notify(notice),
            }
        }
    }

    fn heard(&mut self, kind: Heard, bytes: Vec<u8>) {
        if kind != Heard::Echo {
            self.deaf_since = None;
        }
        if kind == Heard::Stray {
            for (address, _) in self.wire.guards() {
                if let Some(device) = self.devices.get_mut(&address).filter(|it| it.probe_state == ProbeState::CutShort)
                {
                    device.probe_state = ProbeState::DeservesFullWait;
                }
            }
        }
        self.emit(Event::Heard { kind, bytes });
    }

    /// The reply itself is dropped: its request has been failed or will be sent again.
    fn heard_late(&mut self, now: Instant, address: u8) {
        let Some(device) = self.devices.get_mut(&address) else { return };
        let seemed_dead = device.health.seems_dead();
        device.rest_from(now);
        device.health.heard_from();
        if seemed_dead {
            self.notify(Notice::Online { address });
        }
    }

    fn conclude(&mut self, now: Instant, result: Result<Option<Reply>, Miss>) {
        let Some(exchange) = self.exchange.take() else { return };
        let address = exchange.address;
        self.last_exchange_ended = now;
        let response_time = result.as_ref().map(|reply| reply.as_ref().map(|reply| reply.response_time));
        self.emit(Event::Exchanged { address, result: response_time.map_err(|miss| *miss) });
        self.follow_device_state(now, &exchange, result.as_ref().ok().and_then(Option::as_ref));
        match &result {
            Ok(Some(reply)) => self.replied(now, &exchange, reply),
            Ok(None) => self.broadcast_ended(now, &exchange),
            Err(miss) => self.missed(now, &exchange, *miss),
        }
        if exchange.role == Role::EchoCheck && matches!(result, Err(Miss::Silence)) {
            self.wire.nothing_came_back();
        }
        self.settle_doubt(now);
        self.charge(now, &exchange, result.is_ok());
        self.pause_unfinished(now, &exchange);
        self.update_next_expiry();
        if let (Role::Relay { .. }, Ok(Some(Reply { pdu, may_be_echo: true, .. }))) = (exchange.role, result) {
            self.doubted = Some((exchange, pdu));
        }
    }

    /// The read that follows a doubted reply has shown whether the adapter echoes, unless it drew garbage.
    fn settle_doubt(&mut self, now: Instant) {
        let Some((exchange, reply)) = self.doubted.take() else { return };
        for (id, _) in exchange.riders {
            if self.wire.echo.is_known_to_be_quiet() {
                self.relay(now, id, false, &reply);
            } else {
                self.finish(now, id, Err(Failure::NoReply));
            }
        }
    }

    /// Rest, latch and lock of each device that the frame reached.
    fn follow_device_state(&mut self, now: Instant, exchange: &Exchange, reply: Option<&Reply>) {
        let addresses = if exchange.address == BROADCAST { 0..=u8::MAX } else { exchange.address..=exchange.address };
        let served = reply.is_some_and(|reply| reply.pdu.as_exception().is_none());
        let is_refused_for_good = reply.and_then(|reply| reply.pdu.as_exception()).is_some_and(|it| !it.is_temporary());
        let mut notice = None;
        for (&address, device) in self.devices.range_mut(addresses) {
            device.rest_from(now);
            device.health.last_tried = exchange.began;
            device.latch.follow(&device.settings.profile.layout, &exchange.request, served);
            if served && device.unlock.take_if(|unlock| unlock.is_ended_by(&exchange.request)).is_some() {
                notice = Some(Notice::Locked { address });
            } else if exchange.role == Role::Relock && is_refused_for_good {
                // It refuses to be locked. Asking again would not help, nor would keeping others out for ever.
                device.unlock = None;
                notice = Some(Notice::LockFailed { address });
            } else if let (Role::Relock, Some(unlock)) = (exchange.role, &mut device.unlock) {
                unlock.postpone(now);
            }
        }
        notice.into_iter().for_each(|notice| self.notify(notice));
    }

    fn replied(&mut self, now: Instant, exchange: &Exchange, reply: &Reply) {
        let address = exchange.address;
        let Some(device) = self.devices.get_mut(&address) else { return };
        let seemed_dead = device.health.seems_dead();
        device.health.answered(&exchange.request, reply.response_time);
        if seemed_dead {
            self.notify(Notice::Online { address });
        } else if exchange.role == (Role::Probe { urgent: true }) {
            self.notify(Notice::IgnoresRequest { address });
        }
        match exchange.role {
            Role::Relay { .. } if reply.may_be_echo => {}
            Role::Relay { lead } => {
                exchange.riders.iter().for_each(|&(id, _)| self.relay(now, id, id != lead, &reply.pdu))
            }
            Role::Registers { frame, .. } if reply.pdu.as_exception().is_some() => {
                exchange.riders.iter().for_each(|&(id, _)| self.read_refused(now, id, frame, &reply.pdu));
            }
            Role::Registers { lead, frame } => self.read_served(now, exchange, lead, frame, &reply.pdu),
            Role::Probe { .. } | Role::EchoCheck | Role::Relock => {}
        }
    }

    fn relay(&mut self, now: Instant, id: JobId, rode_along: bool, reply: &Pdu) {
        let Some(job) = self.queue.get_mut(id) else { return };
        job.frames_saved += u32::from(rode_along);
        let reply = match (&mut job.task, reply.as_exception()) {
            (_, Some(exception)) => Pdu::exception(job.request.function(), exception),
            (Task::SingleWrites { done }, None) => {
                *done += 1;
                if job.request.single_write(*done).is_some() {
                    return;
                }
                job.request.confirmation()
            }
            // The proper echo, also from a device that confirms in its own way.
            _ if job.request.function() == function::WRITE_REGISTER => job.request.confirmation(),
            _ => reply.clone(),
        };
        self.finish(now, id, Ok(reply));
    }

    fn read_served(&mut self, now: Instant, exchange: &Exchange, lead: JobId, frame: Frame, reply: &Pdu) {
        let Some(device) = self.devices.get_mut(&exchange.address) else { return };
        let (span, fresh) = match frame {
            Frame::Read { span, fresh } => (span, fresh),
            Frame::Priming { float, .. } => return device.latch.needed_priming = Some(float),
        };
        let words = reply.register_values();
        let words = span.pick(&words, fresh).unwrap_or_default();
        let max_age = device.settings.max_age;
        if !max_age.is_zero() {
            device.cache.store(
                RegisterRead { function: reply.function(), span: fresh },
                words,
                exchange.began,
                max_age,
            );
        }
        for &(id, _) in &exchange.riders {
            let Some(job) = self.queue.get_mut(id) else { continue };
            job.misses = 0;
            job.frames_saved += u32::from(id != lead);
            if let Some(reading) = job.reading_mut() {
                reading.fill(fresh, words);
                if reading.is_complete() {
                    self.finish_reading(now, id);
                }
            }
        }
        if !max_age.is_zero() {
            for id in self.queue.ids(|job| job.address == exchange.address && !job.behind) {
                self.serve_from_memory(now, id);
            }
        }
    }

    /// The exception is a job's own only if the frame was. Otherwise it gets a frame of its own.
    fn read_refused(&mut self, now: Instant, id: JobId, frame: Frame, exception: &Pdu) {
        if !self.fall_back_to_plain(id, frame) {
            self.finish(now, id, Ok(exception.clone()));
        }
    }

    /// Whether `frame` asked for more than the job would have alone, which it will not do again.
    fn fall_back_to_plain(&mut self, id: JobId, frame: Frame) -> bool {
        let Some(job) = self.queue.get_mut(id) else { return false };
        let Some((device, reading)) = self.devices.get(&job.address).zip(job.reading_mut()) else { return false };
        let missing = reading.missing();
        let own = device.planner(missing.function, Duration::ZERO).first_part(missing.span);
        let asked_for_more = !reading.plain && matches!(frame, Frame::Read { span, .. } if span != own);
        reading.plain |= asked_for_more;
        asked_for_more
    }

    fn broadcast_ended(&mut self, now: Instant, exchange: &Exchange) {
        self.held_until = now + self.settings.broadcast_delay;
        for &(id, _) in &exchange.riders {
            self.finish(now, id, Ok(exchange.request.confirmation()));
        }
    }

    fn missed(&mut self, now: Instant, exchange: &Exchange, cause: Miss) {
        let address = exchange.address;
        let Some(device) = self.devices.get_mut(&address) else { return };
        let (was_down, seemed_dead) = (device.health.is_down(), device.health.seems_dead());
        let retries = device.settings.timing.retries;
        let lead = match exchange.role {
            Role::Relay { lead } | Role::Registers { lead, .. } => self.queue.get(lead),
            Role::Probe { .. } | Role::EchoCheck | Role::Relock => None,
        };
        device.health.missed(
            &exchange.request,
            lead.map_or(&exchange.request, |job| &job.request),
            lead.map(|job| job.client.connection),
        );
        let (is_down, seems_dead) = (device.health.is_down(), device.health.seems_dead());
        if is_down && !was_down {
            device.lose_sight();
            self.probing.start_round(now, self.devices_down(now));
        }
        if seems_dead && !seemed_dead {
            self.notify(Notice::Offline { address, cause });
        }
        for &(id, _) in exchange.riders.iter().rev() {
            let Some(job) = self.queue.get_mut(id) else { continue };
            job.misses += 1;
            if is_down || job.misses > retries || !job.request.is_read() {
                self.finish(now, id, Err(Failure::NoReply));
            } else if let Role::Registers { frame, .. } = exchange.role
                && exchange.riders.len() > 1
            {
                // Some devices ignore a read that they cannot serve, and it may be the merging that they cannot.
                self.fall_back_to_plain(id, frame);
            }
        }
        if is_down {
            self.refuse_waiting(now);
        }
        if now - *self.deaf_since.get_or_insert(exchange.began) >= DEAF_AFTER {
            self.deaf_since = None;
            self.outputs.push_back(Output::Reopen);
        }
    }

    fn charge(&mut self, now: Instant, exchange: &Exchange, answered: bool) {
        let cost = exchange.silence + (now.max(self.held_until) - exchange.began);
        let served: Vec<_> = exchange.riders.iter().map(|&(_, client)| client).collect();
        if served.is_empty() {
            if exchange.role == (Role::Probe { urgent: false }) && !answered {
                if !self.queue.is_empty() {
                    self.probing.note_traffic(now);
                }
                self.probing.charge(now, cost, self.devices_down(now));
            }
            return self.emit(Event::Charged { host: Host::Gateway, bus_time: cost });
        }
        self.probing.note_traffic(now);
        let contenders = |wanted: &dyn Fn(u8) -> bool| -> Vec<_> {
            exchange.contenders.iter().filter(|(_, address)| wanted(*address)).map(|&(client, _)| client).collect()
        };
        self.fairness.charge(&served, &contenders(&|_| true), cost);
        if let Some(device) = self.devices.get_mut(&exchange.address).filter(|device| device.needs_rest()) {
            let occupied = cost + device.settings.timing.request_interval;
            device.fairness.charge(&served, &contenders(&|address| address == exchange.address), occupied);
        }
        for client in &served {
            self.emit(Event::Charged { host: client.host, bus_time: cost / served.len() as u32 });
        }
    }

    fn pause_unfinished(&mut self, now: Instant, exchange: &Exchange) {
        let Some(device) = self.devices.get(&exchange.address) else { return };
        let guard =
            self.wire.guards().find(|&(guarded, _)| guarded == exchange.address).map_or(now, |(_, until)| until);
        let resumes = device.rested_at().max(guard) + exchange.silence;
        for id in self.queue.ids(|job| job.address == exchange.address && job.has_started()) {
            if let Some(job) = self.queue.get_mut(id) {
                job.stage = Stage::Paused { resumes };
            }
        }
    }
}
