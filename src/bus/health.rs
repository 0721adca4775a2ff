//! Whether a device is alive, and how to find out when it seems not to be.

use std::collections::VecDeque;
use std::time::Duration;

use super::ConnectionId;
use crate::modbus::{Pdu, RegisterRead, Span};
use crate::time::Instant;

const MISSES_UNTIL_DOWN: usize = 3;
const GOOD_READS_KEPT: usize = 8;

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
    good_reads: VecDeque<RegisterRead>,
    /// The latest read that a master wanted and that it has not been seen to ignore.
    untried_read: Option<RegisterRead>,
    probes_missed: usize,
    /// Smoothed.
    pub response_time: Option<Duration>,
    pub last_asked: Instant,
    pub last_tried: Instant,
}

impl Health {
    pub fn presence(&self) -> Presence {
        self.presence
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
        if self.ignored.iter().all(|(ignored, _)| ignored != request) {
            self.untried_read = request.as_register_read().or(self.untried_read);
        }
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
        if let Some(read) = frame.as_register_read() {
            self.good_reads.retain(|good| *good != read);
            self.good_reads.push_front(read);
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
        self.missed_a_good_read |= frame.as_register_read().is_some_and(|read| self.good_reads.contains(&read));
        self.untried_read.take_if(|read| request.as_register_read() == Some(*read));
        self.ignored.push((request.clone(), connection));
        if self.ignored.len() >= MISSES_UNTIL_DOWN {
            self.presence = if self.missed_a_good_read { Presence::Offline } else { Presence::Doubted };
        }
    }

    /// A read that the device should answer if it is alive. `guess` is for want of a better one.
    pub fn probe(&self, guess: RegisterRead, limit: u32) -> RegisterRead {
        let ignored = self.ignored.iter().find_map(|(request, _)| request.as_register_read());
        let in_turn = ignored.filter(|_| self.probes_missed % 2 == 1).unwrap_or(guess);
        let read = self.good_reads.front().copied().or(self.untried_read).unwrap_or(in_turn);
        RegisterRead { span: Span::at(read.span.start, read.span.len().min(limit)), ..read }
    }
}
