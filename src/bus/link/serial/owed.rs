//! The replies that devices still owe, and which request a reply belongs to.
//!
//! RTU has no transaction id, so a late reply looks like the answer to the next request of its
//! function and length. But a device answers in order, if at all. So each reply is set against the
//! oldest unanswered request that it fits, and it is believed only if it fits no other.
//!
//! A wire delivers a reply at once or never. A converter and its network can hold one for any time, but
//! keep the order. So there a debt runs out only once a request that was sent after its time has been answered.
//! If that cannot be told, because no request unlike the debts was to be had, any reply shows that the way is clear.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::window::Window;
use crate::modbus::{Deframer, Expectation};
use crate::time::{Instant, earliest, millis, seconds};

/// A device that has been silent for this long owes nothing any more.
const SLOWEST_REPLY: Duration = millis(10_300);
/// Noise prolongs a debt up to this age, so that a wire that is never quiet does not do so for ever.
const LONGEST_BACKLOG: Duration = seconds(45);
const FOREIGN_GUARD: Duration = millis(100);
/// For each address. Only a second master's requests can pile up so.
const MAX_OWED: usize = 32;

#[derive(Default)]
pub struct Owed {
    /// Oldest first.
    requests: Vec<Unanswered>,
    last_series: Series,
    /// By address.
    last_own_series: BTreeMap<u8, Series>,
    /// The devices that have been too slow, and not in time since.
    behind: BTreeSet<u8>,
    /// Nothing from before this can still be on its way.
    flushed_until: Instant,
}

/// A request and its retries, any of whose replies will do.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Series(u64);

struct Unanswered {
    expectation: Expectation,
    series: Series,
    /// It is a second master's.
    is_foreign: bool,
    /// The earliest time at which its last bit can have left.
    sent: Instant,
    /// A reply that starts within this is late at worst, and not too slow.
    window: Duration,
    /// While this is open, the device is left alone.
    guard: Option<Window>,
    forgotten_at: Instant,
    may_be_held: bool,
    /// Its series began while a reply like its own was owed.
    is_ambiguous: bool,
}

/// What a reply has turned out to be.
pub struct Settled {
    /// The series that it answers, if it fits only one.
    pub series: Option<Series>,
    pub may_be_foreign: bool,
    /// It is certain to have come within its window.
    pub is_in_time: bool,
    /// The least time that it can have taken.
    pub delay: Duration,
}

impl Owed {
    /// The gateway has `sent` a request, whose reply should start within `window`.
    pub fn add(&mut self, expectation: Expectation, sent: Instant, window: Duration, is_retry: bool) -> Series {
        let repeated = self.last_own_series.get(&expectation.address()).copied().filter(|_| is_retry);
        let series = repeated.unwrap_or_else(|| self.new_series());
        self.last_own_series.insert(expectation.address(), series);
        let mut alike = self.requests.iter().filter(|owed| owed.expectation.is_like(&expectation));
        let is_ambiguous = alike.any(|owed| owed.series != series || owed.is_ambiguous);
        self.push(Unanswered { is_ambiguous, ..Unanswered::new(expectation, series, sent, window) });
        series
    }

    /// A second master has `sent` a request. Its device is left alone only briefly, or a master that
    /// polls in vain would keep it from the gateway for good.
    pub fn add_foreign(&mut self, expectation: Expectation, sent: Instant, window: Duration) {
        let series = self.new_series();
        self.push(Unanswered {
            is_foreign: true,
            guard: Some(Window::new(sent + FOREIGN_GUARD)),
            ..Unanswered::new(expectation, series, sent, window)
        });
    }

    /// The reply to the newest request may be held on its way for any time.
    pub fn newest_may_be_held(&mut self) {
        self.requests.last_mut().into_iter().for_each(|newest| newest.may_be_held = true);
    }

    /// The newest request may have left later than was thought.
    pub fn postpone_newest(&mut self, delay: Duration) {
        if let Some(newest) = self.requests.last_mut() {
            newest.guard.iter_mut().for_each(|guard| guard.until += delay);
            newest.forgotten_at += delay;
        }
    }

    pub fn expectations(&self) -> impl Iterator<Item = &Expectation> + Clone {
        self.requests.iter().map(|request| &request.expectation)
    }

    pub fn guards(&self) -> impl Iterator<Item = (u8, Instant)> {
        self.requests.iter().filter_map(|request| Some((request.address(), request.guard?.until)))
    }

    /// Takes the device's replies to the gateway whose windows have closed to be lost for good.
    pub fn write_off(&mut self, address: u8) {
        self.requests.retain(|request| request.address() != address || request.guard.is_some() || request.is_foreign);
    }

    /// Sets `frame`, which was heard from `began` to `ended`, against the requests that it could answer.
    pub fn settle(&mut self, frame: &[u8], began: Instant, ended: Instant) -> Option<Settled> {
        let fitting: Vec<usize> =
            (0..self.requests.len()).filter(|&at| self.requests[at].expectation.is_met_by(frame)).collect();
        let (&oldest, &newest) = (fitting.first()?, fitting.last()?);
        let Unanswered { series, sent, window, guard, .. } = self.requests[oldest];
        let settled = Settled {
            series: fitting.iter().all(|&at| self.requests[at].series == series).then_some(series),
            may_be_foreign: fitting.iter().any(|&at| self.requests[at].is_foreign),
            is_in_time: began <= sent + window,
            delay: began - self.requests[newest].sent,
        };
        // An old request was most likely lost, and this is the reply that the device is guarded for.
        if guard.is_none() && self.requests[newest].series != series {
            self.requests[newest].guard = None;
        }
        let address = self.requests[oldest].address();
        self.flushed_until = self.flushed_until.max(sent);
        if settled.is_in_time {
            self.behind.remove(&address);
        } else if settled.delay > window {
            self.behind.insert(address);
        }
        let (mut turn_ends, is_clear) = (ended, self.requests[newest].is_ambiguous);
        for (at, request) in self.requests.iter_mut().enumerate().filter(|(_, it)| it.address() == address) {
            request.may_be_held &= !is_clear;
            // A device that queues its requests starts on the next only now, and on the rest in turn.
            if at <= oldest {
                request.forgotten_at = Instant::ORIGIN;
            } else if settled.is_in_time {
                turn_ends += request.window;
                request.forgotten_at = turn_ends;
                request
                    .guard
                    .iter_mut()
                    .filter(|_| !request.is_foreign)
                    .for_each(|guard| *guard = Window::new(guard.until.max(turn_ends)));
            } else {
                request.forgotten_at = request.forgotten_at.max(ended + SLOWEST_REPLY);
            }
        }
        self.requests.remove(oldest);
        // Only those that it has passed over. After a stall, older debts' replies may wait behind this one.
        self.forget(Instant::ORIGIN);
        Some(settled)
    }

    /// What could not be read may be a reply of a device that is behind, which starts on its next only now.
    pub fn heard_noise(&mut self, now: Instant) {
        for request in self.requests.iter_mut().filter(|request| self.behind.contains(&request.address())) {
            let may_come_until = (now + SLOWEST_REPLY).min(request.sent + LONGEST_BACKLOG);
            request.forgotten_at = request.forgotten_at.max(may_come_until);
        }
    }

    /// A frame that answers nothing may be the reply to a request so old that it is forgotten.
    pub fn heard_unasked(&mut self, now: Instant, address: u8) {
        self.behind.insert(address);
        self.heard_noise(now);
    }

    pub fn advance(&mut self, now: Instant, deframer: &Deframer) {
        for Unanswered { expectation, guard, .. } in &mut self.requests {
            guard.take_if(|guard| guard.has_closed(now, expectation, deframer));
        }
        // Bytes that are still undecided may have come in time.
        if deframer.is_empty() {
            self.forget(now);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest(self.requests.iter().map(|request| request.guard?.deadline()))
    }

    fn new_series(&mut self) -> Series {
        self.last_series.0 += 1;
        self.last_series
    }

    fn push(&mut self, new: Unanswered) {
        let is_its_own = |request: &Unanswered| request.address() == new.address();
        if self.requests.iter().filter(|request| is_its_own(request)).count() == MAX_OWED
            && let Some(oldest) = self.requests.iter().position(is_its_own)
        {
            self.requests.remove(oldest);
        }
        self.requests.push(new);
    }

    fn forget(&mut self, now: Instant) {
        let heard_until = |request: &Unanswered| if request.may_be_held { now.min(self.flushed_until) } else { now };
        self.requests.retain(|request| request.guard.is_some() || heard_until(request) < request.forgotten_at);
    }
}

impl Unanswered {
    fn new(expectation: Expectation, series: Series, sent: Instant, window: Duration) -> Self {
        let guard = Some(Window::new(sent + window));
        Self {
            expectation,
            series,
            is_foreign: false,
            sent,
            window,
            guard,
            forgotten_at: sent + SLOWEST_REPLY,
            may_be_held: false,
            is_ambiguous: false,
        }
    }

    fn address(&self) -> u8 {
        self.expectation.address()
    }
}
