//! What a device's exchanges show of whether it is alive, and when it is probed or believed.

use std::time::Duration;

use super::Device;
use crate::bus::link::{Ending, LateReply};
use crate::bus::scheduler::exchange::{Exchange, Purpose};
use crate::bus::scheduler::health::Presence;
use crate::bus::scheduler::probes::{Kind, may_repeat};
use crate::bus::{Miss, Notice};
use crate::modbus::Pdu;
use crate::time::{Instant, millis, seconds};

/// An undeclared device that nobody has asked for this long is no longer probed.
const INTEREST_LASTS: Duration = seconds(90);
/// Mostly a USB adapter's.
const RESPONSE_JITTER: Duration = millis(25);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum ProbeState {
    Normal,
    /// Its last probe was not given the full timeout.
    CutShort,
    /// Noise followed such a probe: perhaps its reply, run over by another exchange.
    DeservesFullWait,
}

impl Device {
    pub fn wants_probing(&self, now: Instant) -> bool {
        self.health.is_offline() && (self.settings.name.is_some() || now - self.last_asked < INTEREST_LASTS)
    }

    pub fn deserves_full_wait(&self) -> bool {
        self.probe_state == ProbeState::DeservesFullWait
    }

    pub fn needs_a_check(&self) -> bool {
        self.health.needs_a_fair_test() && self.settings.share_reads
    }

    pub fn can_be_checked(&self, exchange: &Exchange) -> bool {
        self.settings.share_reads && (self.probes.has_good_read() || exchange.request.is_read())
    }

    /// How soon a reply must start to be believed without a check, where none can be sent or is
    /// answered. Any confirmation of a lock will do, since the lock is carried out all the same.
    pub fn trusted_within(&self, exchange: &Exchange) -> Option<Duration> {
        if exchange.purpose == Purpose::Relock {
            return Some(Duration::MAX);
        }
        let usual =
            self.health.response_time().filter(|_| !self.can_be_checked(exchange) && self.health.is_prompt())?;
        Some(usual * 3 / 2 + RESPONSE_JITTER)
    }

    pub fn usual_read(&self) -> Option<Pdu> {
        self.probes.usual_read(&self.settings).map(|read| self.first_frame_of(&read))
    }

    /// For a request that comes while it is offline. Returns its kind if it is to be sent after all, as a probe.
    pub fn offer_as_probe(&mut self, now: Instant, request: &Pdu, is_due: impl Fn(Instant) -> bool) -> Option<Kind> {
        let kind = self.consider_as_probe(now, request)?;
        (!may_repeat(&self.settings, request) && is_due(self.probes.last_taken(kind))).then_some(kind)
    }

    fn consider_as_probe(&mut self, now: Instant, request: &Pdu) -> Option<Kind> {
        self.probes.consider(now, &self.settings, request, self.health.has_answered(request))
    }

    /// The reply itself is dropped: its request has been failed or will be sent again.
    pub fn heard_late_reply(&mut self, now: Instant, late: LateReply) -> Vec<Notice> {
        let (address, is_slow) = (self.address(), late.delay > self.settings.timing.timeout);
        self.rest_from(now);
        if is_slow {
            self.health.was_slow(now);
        }
        let slow = is_slow.then_some(Notice::Slow { address, delay: late.delay });
        match (late.is_in_time, is_slow) {
            (true, _) => self.health.showed_life(),
            (false, false) => self.health.was_unsure(),
            (false, true) => {}
        }
        slow.into_iter().chain(self.report_if_online()).collect()
    }

    fn report_if_online(&mut self) -> Option<Notice> {
        let is_news = self.health.presence() == Presence::Online && std::mem::take(&mut self.was_reported_offline);
        is_news.then_some(Notice::Online { address: self.address() })
    }

    pub fn heard_noise(&mut self) {
        if self.probe_state == ProbeState::CutShort {
            self.probe_state = ProbeState::DeservesFullWait;
        }
    }

    pub(super) fn follow_health(&mut self, now: Instant, exchange: &Exchange, ending: &Ending) -> Option<Notice> {
        let (address, was_offline) = (self.address(), self.health.is_offline());
        self.health.count_garbled(matches!(ending, Ending::Missed(miss) if miss.is_garbled()));
        match *ending {
            Ending::Broadcast | Ending::Missed(Miss::SecondMaster) => None,
            Ending::Unsure => {
                self.health.was_unsure();
                None
            }
            Ending::Replied { ref reply, response_time, is_in_time } => {
                if is_in_time {
                    self.health.was_in_time();
                }
                self.health.answered(exchange.asked.as_ref(), response_time);
                self.probes.answered(&exchange.request, reply);
                if self.health.count_retries(exchange.is_retry) {
                    self.health.was_slow(now);
                    return Some(Notice::Slow { address, delay: self.settings.timing.timeout });
                }
                self.report_if_online()
            }
            Ending::Missed(_) if was_offline => None,
            Ending::Missed(cause) => {
                self.health.missed(self.is_a_fair_test(exchange));
                if let Some(request) = &exchange.asked {
                    self.consider_as_probe(now, request);
                }
                if !self.health.is_offline() {
                    return None;
                }
                self.probes.went_offline(exchange.began);
                self.lose_sight();
                let is_news = !std::mem::replace(&mut self.was_reported_offline, true);
                is_news.then_some(Notice::Offline { address, cause })
            }
        }
    }

    /// Where the gateway may send no read of its own, the masters' requests have to serve.
    fn is_a_fair_test(&self, exchange: &Exchange) -> bool {
        match (self.usual_read(), &exchange.asked) {
            (Some(usual), _) => exchange.request == usual,
            (None, _) if !self.probes.has_good_read() => true,
            (None, asked) => asked.as_ref().is_some_and(|asked| asked.is_read() && self.health.has_answered(asked)),
        }
    }
}
