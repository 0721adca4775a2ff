//! Turns a turn on the wire into a frame, and takes along every other job that the frame serves.

use std::time::Duration;

use super::device::{Device, ProbeState};
use super::intake::uses_cache;
use super::job::{Job, JobId, Reading, Stage, Task};
use super::plan::Frame;
use super::schedule::Turn;
use super::unlock::Unlock;
use super::wire::{Transmission, masked};
use super::{Bus, Client, Event, Host, Life, Notice, Output, Reason};
use crate::modbus::{Expectation, Pdu, RegisterRead, Span, rtu};
use crate::time::{Instant, millis};

/// A stopping bus waits no longer than this for a reply.
const LAST_WAIT: Duration = millis(500);

/// The frame on the wire, and who it is for.
pub struct Exchange {
    pub address: u8,
    pub request: Pdu,
    pub role: Role,
    /// The jobs that it serves, in order of arrival, each with its client.
    pub riders: Vec<(JobId, Client)>,
    /// Everyone who wanted this turn, and the address that each wanted.
    pub contenders: Vec<(Client, u8)>,
    pub began: Instant,
    /// The silence that had to come first.
    pub silence: Duration,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// A master's request as it came, or one step of it.
    Relay {
        lead: JobId,
    },
    Registers {
        lead: JobId,
        frame: Frame,
    },
    Probe {
        urgent: bool,
    },
    EchoCheck,
    Relock,
}

struct Draft {
    request: Pdu,
    role: Role,
    riders: Vec<JobId>,
    reasons: Vec<Reason>,
}

impl Draft {
    fn chore(request: Pdu, role: Role, reason: Reason) -> Self {
        Self { request, role, riders: Vec::new(), reasons: vec![reason] }
    }
}

impl<T> Bus<T> {
    pub(super) fn start_exchange(&mut self, now: Instant, address: u8, turn: Turn) {
        let device = self.devices.get(&address);
        let (draft, client, contenders) = match turn {
            Turn::Job { id, contenders } => {
                let lead = self.queue.get(id);
                (lead.and_then(|lead| self.draft_for(lead, device)), lead.map(|lead| lead.client), contenders)
            }
            Turn::Probe { urgent } => {
                (device.map(|it| Draft::chore(it.probe(), Role::Probe { urgent }, Reason::Probe)), None, Vec::new())
            }
            Turn::EchoCheck => {
                (device.map(|it| Draft::chore(it.probe(), Role::EchoCheck, Reason::Probe)), None, Vec::new())
            }
            Turn::Relock => {
                let write = device.and_then(|device| device.unlock).map(|unlock| unlock.locking_write());
                (write.map(|write| Draft::chore(write, Role::Relock, Reason::Relock)), None, Vec::new())
            }
        };
        let Some(Draft { request, role, riders, reasons }) = draft else { return };
        if let (Role::Probe { .. }, Some(device)) = (role, self.devices.get_mut(&address)) {
            device.health.probe_sent();
        }
        let silence = self.silence_before(address);
        let mut exchange = Exchange { address, request, role, riders: Vec::new(), contenders, began: now, silence };
        self.transmit(now, &exchange, client, reasons);
        exchange.riders = riders.into_iter().filter_map(|id| self.board(now, id)).collect();
        if !exchange.request.is_read() {
            self.note_write(now, &exchange, client.map(|client| client.host));
        }
        self.exchange = Some(exchange);
        self.update_next_expiry();
    }

    fn draft_for(&self, lead: &Job<T>, device: Option<&Device>) -> Option<Draft> {
        let relay = |request, riders, reasons| Draft { request, role: Role::Relay { lead: lead.id }, riders, reasons };
        let mut draft = match (&lead.task, device) {
            (Task::Registers(reading), Some(device)) => self.draft_read(lead, reading, device),
            (&Task::SingleWrites { done }, _) => {
                relay(lead.request.single_write(done)?, vec![lead.id], vec![Reason::Split])
            }
            (_, Some(device)) if lead.request.is_read() => relay(
                lead.request.clone(),
                self.riders(lead, device, |job| (job.request == lead.request).then_some(true)),
                Vec::new(),
            ),
            _ => relay(lead.request.clone(), vec![lead.id], Vec::new()),
        };
        draft.reasons.extend((draft.riders.len() > 1).then_some(Reason::Shared));
        draft.reasons.extend((lead.misses > 0).then_some(Reason::Retry));
        Some(draft)
    }

    fn draft_read(&self, lead: &Job<T>, reading: &Reading, device: &Device) -> Draft {
        let RegisterRead { function, span: wanted } = reading.missing();
        let (frame, ahead) = self.plan(lead, reading, device);
        let mut reasons = Vec::new();
        let riders = match frame {
            Frame::Priming { .. } => {
                reasons.push(Reason::Priming);
                vec![lead.id]
            }
            Frame::Read { span, fresh } => {
                let riders = self.riders(lead, device, |job| {
                    let theirs = job.reading().filter(|theirs| theirs.asked.function == function)?;
                    let missing = theirs.missing().span;
                    let covered = fresh.covers(missing);
                    let may_merge = covered && !theirs.plain && device.layout(function).lists(span);
                    (may_merge || (missing == wanted && (reading.plain || !theirs.plain))).then_some(covered)
                });
                let asked = riders.iter().filter_map(|&id| self.queue.get(id)?.reading()).map(|it| it.asked.span);
                let has_extra = !asked.fold(reading.asked.span, Span::hull).covers(span);
                reasons.extend((!span.covers(reading.asked.span)).then_some(Reason::Split));
                reasons.extend(has_extra.then_some(if ahead { Reason::ReadAhead } else { Reason::Widened }));
                riders
            }
        };
        let request = RegisterRead { function, span: frame.span() }.into();
        Draft { request, role: Role::Registers { lead: lead.id, frame }, riders, reasons }
    }

    /// The frame for `lead`, and whether it reads ahead.
    fn plan(&self, lead: &Job<T>, reading: &Reading, device: &Device) -> (Frame, bool) {
        let RegisterRead { function, span: wanted } = reading.missing();
        let gap = self.settings.gap(device.settings.line);
        let planner = device.planner(function, gap);
        if reading.plain {
            return (planner.plain_frame(wanted), false);
        }
        let mergeable = |job: &Job<T>| {
            job.reading().filter(|it| it.asked.function == function && !it.plain).map(|it| it.missing().span)
        };
        let waiting = self.riders(lead, device, |job| mergeable(job).map(|_| true));
        let waiting = waiting.iter().filter_map(|&id| mergeable(self.queue.get(id)?));
        let frame = planner.frame(wanted, waiting.clone());
        if !uses_cache(device, lead.client) {
            return (frame, false);
        }
        let max_age = device.settings.max_age;
        let ahead = planner.frame(wanted, waiting.chain(device.habit.after(reading.asked, max_age)));
        // What is too old by the time it arrives can serve nobody.
        if ahead != frame && device.read_time(ahead.span().len(), gap) < max_age {
            (ahead, true)
        } else {
            (frame, false)
        }
    }

    /// `lead`, and the jobs that may share its frame. `serves` tells whether the frame is of use to
    /// a job, and if so whether it completes it; a job that is not next on its connection rides only then.
    fn riders(&self, lead: &Job<T>, device: &Device, serves: impl Fn(&Job<T>) -> Option<bool>) -> Vec<JobId> {
        if !device.settings.share_reads {
            return vec![lead.id];
        }
        let mut jobs: Vec<&Job<T>> = self.queue.iter().filter(|job| job.reaches(lead.address)).collect();
        jobs.sort_by_key(|job| job.client.connection);
        let (mut riders, mut completed) = (Vec::new(), Vec::new());
        for own in jobs.chunk_by(|a, b| a.client.connection == b.client.connection) {
            completed.clear();
            for job in own {
                // A master that repeats a read before the first is answered wants two samples.
                let is_clear_of = |(earlier, &is_completed): (&&Job<T>, &bool)| {
                    earlier.request != job.request && (is_completed || job.may_pass(earlier))
                };
                let may_follow = || own.iter().zip(&completed).all(is_clear_of);
                let completes = serves(job).filter(|&completes| !job.behind || (completes && may_follow()));
                riders.extend((completes.is_some() || job.id == lead.id).then_some(job.id));
                completed.push(completes == Some(true));
            }
        }
        riders.sort_unstable();
        riders
    }

    fn board(&mut self, now: Instant, id: JobId) -> Option<(JobId, Client)> {
        let job = self.queue.get_mut(id)?;
        let (client, waited) = (job.client, (!job.has_started()).then(|| now - job.arrived));
        job.stage = Stage::OnWire;
        if let Some(waited) = waited {
            self.emit(Event::Started { waited });
        }
        Some((id, client))
    }

    fn transmit(&mut self, now: Instant, exchange: &Exchange, client: Option<Client>, reasons: Vec<Reason>) {
        let Exchange { address, request, .. } = exchange;
        let frame = rtu::encode(*address, request.bytes());
        // A password sent to the wrong address is still a password.
        let secret = !request.is_read()
            && self
                .devices
                .values()
                .filter_map(|device| device.settings.profile.protection)
                .any(|it| it.holds_password(request));
        let mut transmission = Transmission {
            frame: &frame,
            line: self.settings.line,
            expectation: None,
            wait: Duration::ZERO,
            guard: Duration::ZERO,
            secret,
        };
        if let Some(settings) = self.devices.get(address).map(|device| device.settings.clone()) {
            transmission.line = settings.line;
            transmission.expectation = Some(Expectation::new(*address, request, settings.profile.write_confirmation));
            transmission.wait = self.reply_wait(now, exchange, settings.line.wire_time(frame.len() + 2));
            transmission.guard = settings.timing.timeout + settings.timing.late_reply_window;
        }
        let line = transmission.line;
        self.wire.send(now, transmission);
        let shown = if secret { masked(&frame) } else { frame.clone() };
        self.outputs.push_back(Output::Transmit { line, frame });
        self.absorb_reports(now);
        self.emit(Event::Sent { frame: shown, client, reasons });
    }

    fn reply_wait(&mut self, now: Instant, exchange: &Exchange, sending: Duration) -> Duration {
        let is_routine_probe = exchange.role == Role::Probe { urgent: false };
        let down = if is_routine_probe { self.devices_down(now) } else { 0 };
        let last_wait = self.last_wait(now, exchange.address);
        let Some(device) = self.devices.get_mut(&exchange.address) else { return Duration::ZERO };
        let timeout = device.settings.timing.timeout;
        let wait = if let Some(last_wait) = last_wait {
            timeout.min(last_wait)
        } else if is_routine_probe && device.probe_state != ProbeState::DeservesFullWait {
            self.probing.wait(now, device, down, exchange.silence + sending)
        } else {
            timeout
        };
        device.probe_state = if wait < timeout { ProbeState::CutShort } else { ProbeState::Normal };
        wait
    }

    /// The longest wait for a reply once the bus is stopping. Each device yet to be locked keeps a share of the time.
    fn last_wait(&self, now: Instant, address: u8) -> Option<Duration> {
        let Life::Stopping { by } = self.life else { return None };
        let others =
            self.devices.iter().filter(|&(&other, device)| other != address && device.awaits_first_lock()).count()
                as u32;
        Some(by.filter(|_| others > 0).map_or(LAST_WAIT, |by| ((by - now) / (others + 1)).min(LAST_WAIT)))
    }

    /// A write takes effect on what is remembered as it leaves, since its reply may be lost.
    fn note_write(&mut self, now: Instant, exchange: &Exchange, host: Option<Host>) {
        let mut notices = Vec::new();
        let is_reached = |address: u8| exchange.address == address || exchange.address == crate::modbus::BROADCAST;
        for (&address, device) in self.devices.iter_mut().filter(|(address, _)| is_reached(**address)) {
            device.cache.clear();
            if let Some(host) = host {
                let before = device.unlock;
                device.unlock =
                    Unlock::after_write(before, device.settings.profile.protection, host, &exchange.request, now);
                notices.extend(
                    (before.is_none() && device.unlock.is_some()).then_some(Notice::Unlocked { address, host }),
                );
            }
        }
        for notice in notices {
            self.notify(notice);
            self.refuse_waiting(now);
        }
    }
}
