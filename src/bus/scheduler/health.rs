//! Whether a device is alive, and how to find out when it seems not to be.

use std::collections::VecDeque;
use std::time::Duration;

use crate::bus::ConnectionId;
use crate::modbus::Pdu;
use crate::time::Instant;

const MISSES_UNTIL_DOWN: usize = 3;
/// Enough for a master that reads the largest meter point by point.
const GOOD_READS_KEPT: usize = 128;
const READS_KEPT: usize = 16;
/// One probe in so many tries another read, in case the device has been replaced.
const GOOD_READ_TURNS: usize = 4;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Presence {
    /// It has not answered yet, nor been given up on.
    #[default]
    Unknown,
    Online,
    /// Three frames went unanswered, but none that it is known to answer: the fault may lie with
    /// the requests. Those are refused, and a probe decides about all others.
    Doubted,
    Offline,
}

impl Presence {
    pub fn is_down(self) -> bool {
        matches!(self, Self::Doubted | Self::Offline)
    }
}

#[derive(Default)]
pub struct Health {
    presence: Presence,
    /// The requests behind the frames missed in a row, with who sent them.
    ignored: Vec<(Pdu, Option<ConnectionId>)>,
    /// One of the frames missed in a row had been answered before.
    missed_a_good_read: bool,
    /// Reads that it has answered, newest first.
    good_reads: VecDeque<Pdu>,
    /// Reads to probe with, next first: new ones join in front, and tried ones go to the back.
    /// `None` stands for one that the gateway makes up.
    to_try: VecDeque<Option<Pdu>>,
    probes_missed: usize,
    /// A read of what it was last written, for a device that masters never read.
    pub read_back: Option<Pdu>,
    /// Smoothed.
    response_time: Option<Duration>,
    pub last_asked: Instant,
    pub last_tried: Instant,
}

impl Health {
    pub fn presence(&self) -> Presence {
        self.presence
    }

    pub fn response_time(&self) -> Option<Duration> {
        self.response_time
    }

    pub fn is_down(&self) -> bool {
        self.presence.is_down()
    }

    /// Down for certain, or without ever having answered.
    pub fn seems_dead(&self) -> bool {
        self.presence == Presence::Offline || (self.is_down() && self.response_time.is_none())
    }

    pub fn asked(&mut self, request: &Pdu, now: Instant) {
        self.last_asked = now;
        if self.presence != Presence::Online
            && request.is_read()
            && !self.to_try.iter().flatten().any(|known| known == request)
        {
            self.to_try.push_front(Some(request.clone()));
            self.to_try.truncate(READS_KEPT);
        }
    }

    /// What was found out is too old to go by.
    pub fn start_afresh(&mut self) {
        self.heard_from();
        self.presence = Presence::Unknown;
    }

    /// Whether the request should fail at once.
    pub fn refuses(&self, request: &Pdu, connection: ConnectionId) -> bool {
        // A master that has had nothing but silence has no good request to tell from a bad one.
        let never_answered = self.response_time.is_none();
        let was_ignored = |(ignored, by): &(Pdu, _)| ignored == request || (never_answered && *by == Some(connection));
        self.presence == Presence::Offline
            || (self.presence == Presence::Doubted && self.ignored.iter().any(was_ignored))
    }

    /// Any reply counts, an exception or a late one too.
    pub fn heard_from(&mut self) {
        self.presence = Presence::Online;
        self.ignored.clear();
        self.missed_a_good_read = false;
        self.probes_missed = 0;
    }

    pub fn answered(&mut self, frame: &Pdu, response_time: Duration) {
        self.heard_from();
        self.response_time = Some(self.response_time.map_or(response_time, |before| (before * 7 + response_time) / 8));
        self.read_back = frame.read_back().or(self.read_back.take());
        if frame.is_read() && self.good_reads.front() != Some(frame) {
            self.good_reads.retain(|good| good != frame);
            self.good_reads.push_front(frame.clone());
            self.good_reads.truncate(GOOD_READS_KEPT);
        }
    }

    /// `frame` went unanswered. It was sent for `request`, from `connection`.
    pub fn missed(&mut self, frame: &Pdu, request: &Pdu, connection: Option<ConnectionId>) {
        if self.is_down() {
            self.presence = Presence::Offline;
            self.probes_missed += 1;
            return;
        }
        self.missed_a_good_read |= self.good_reads.contains(frame);
        self.to_try.retain(|read| read.as_ref().is_some_and(|read| read != request));
        self.to_try.truncate(READS_KEPT - 2);
        let was_ignored = |read: &Option<Pdu>| self.ignored.iter().any(|(ignored, _)| Some(ignored) == read.as_ref());
        self.to_try.insert(self.to_try.iter().position(was_ignored).unwrap_or(self.to_try.len()), None);
        self.to_try.extend(request.is_read().then(|| Some(request.clone())));
        self.ignored.push((request.clone(), connection));
        if self.ignored.len() >= MISSES_UNTIL_DOWN {
            self.presence = if self.missed_a_good_read { Presence::Offline } else { Presence::Doubted };
        }
    }

    /// The read that the device is most likely to answer if it is alive, unless one must be made up.
    pub fn probe(&self) -> Option<&Pdu> {
        self.good_probe().or_else(|| self.to_try.front()?.as_ref()).or(self.good_reads.front())
    }

    /// Moves on to the next read now, since a new one may join in front before this one is missed.
    pub fn probe_sent(&mut self) {
        if self.good_probe().is_none() {
            self.to_try.rotate_left(self.to_try.len().min(1));
        }
    }

    fn good_probe(&self) -> Option<&Pdu> {
        self.good_reads.front().filter(|_| !(self.probes_missed + 1).is_multiple_of(GOOD_READ_TURNS))
    }
}
