//! The replies that devices still owe.

use std::time::Duration;

use crate::modbus::{Deframer, Expectation};
use crate::time::{Instant, earliest};

#[derive(Default)]
pub struct Owed {
    /// Oldest first.
    requests: Vec<Unanswered>,
}

struct Unanswered {
    expectation: Expectation,
    guard: Window,
}

/// The time in which a reply may start. One that has started may take as long as it needs.
#[derive(Clone, Copy)]
pub struct Window {
    pub until: Instant,
    /// The deframer's position when `until` passed.
    cutoff: Option<u64>,
}

impl Window {
    pub fn new(until: Instant) -> Self {
        Self { until, cutoff: None }
    }

    pub fn has_closed(&mut self, now: Instant, reply: &Expectation, deframer: &Deframer) -> bool {
        now >= self.until && !deframer.is_receiving(reply, *self.cutoff.get_or_insert(deframer.position()))
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.cutoff.is_none().then_some(self.until)
    }
}

impl Owed {
    pub fn add(&mut self, expectation: Expectation, until: Instant) {
        self.requests.push(Unanswered { expectation, guard: Window::new(until) });
    }

    /// The newest request left later than was thought.
    pub fn postpone_newest(&mut self, delay: Duration) {
        if let Some(newest) = self.requests.last_mut() {
            newest.guard.until += delay;
        }
    }

    pub fn expectations(&self) -> impl Iterator<Item = &Expectation> + Clone {
        self.requests.iter().map(|request| &request.expectation)
    }

    pub fn guards(&self) -> impl Iterator<Item = (u8, Instant)> {
        self.requests.iter().map(|request| (request.expectation.address(), request.guard.until))
    }

    /// After a retry it cannot be told which of the two was answered, so the later is still owed.
    pub fn settle(&mut self, address: u8) {
        if let Some(oldest) = self.requests.iter().position(|request| request.expectation.address() == address) {
            self.requests.remove(oldest);
        }
    }

    pub fn advance(&mut self, now: Instant, deframer: &Deframer) {
        self.requests.retain_mut(|request| !request.guard.has_closed(now, &request.expectation, deframer));
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest(self.requests.iter().map(|request| request.guard.deadline()))
    }
}
