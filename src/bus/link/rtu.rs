//! Modbus RTU on a serial line: when the line is silent, which bytes are the reply, and when to give up.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::echo::EchoWatch;
use super::evidence::Evidence;
use super::owed::{Owed, Series, Settled};
use super::secrecy::Secrecy;
use super::window::Window;
use super::{Ending, LateReply, Link, Report, Transmission};
use crate::bus::{Event, Heard, Miss, Notice, Reason};
use crate::config::{BusSettings, DeviceSettings};
use crate::modbus::{BROADCAST, Deframer, Dialect, Expectation, Line, Pdu, Piece, rtu};
use crate::time::{Instant, earliest, millis, seconds};

/// So that a pause of just `byte_timeout` is not taken for the end of a frame.
const PAUSE_MARGIN: Duration = millis(10);
/// How long an adapter may hold a byte back: FTDI's default of 16 ms, and a little.
const ADAPTER_LATENCY: Duration = millis(20);
const STAGGER: Duration = millis(60);
/// An adapter can hang without any error; reopening it is the only cure.
const DEAF_AFTER: Duration = seconds(60);

pub struct RtuLink {
    settings: Arc<BusSettings>,
    deframer: Deframer,
    echo: EchoWatch,
    owed: Owed,
    exchange: Option<Exchange>,
    /// The last one that had its reply, which a second device would answer too. Until that address is asked again.
    answered: Option<(Expectation, Window)>,
    /// The settings of the last frame sent.
    line: Line,
    /// When the last byte in either direction ends.
    busy_until: Instant,
    last_heard: Instant,
    /// When the last exchange ended, with the pause that follows a broadcast.
    idle_since: Instant,
    /// Since when requests have drawn not one byte from any device.
    deaf_since: Option<Instant>,
    secrecy: Secrecy,
    stagger: fastrand::Rng,
    reports: VecDeque<Report>,
}

struct Exchange {
    awaits: Awaits,
    /// The silence that had to come first.
    silence: Duration,
    began: Instant,
    /// When the request's last bit leaves.
    sent: Instant,
    window: Window,
    /// Of the owed replies, those that answer it.
    series: Option<Series>,
    trusted_within: Option<Duration>,
    evidence: Evidence,
}

enum Awaits {
    Reply(Expectation),
    EndOfBroadcast,
    EchoOfTest,
}

impl Link for RtuLink {
    fn reconfigure(&mut self, settings: Arc<BusSettings>) {
        self.echo.set_declared(settings.echo);
        self.settings = settings;
    }

    fn opened(&mut self, now: Instant) {
        // Nothing is known of the line before.
        self.busy_until = self.busy_until.max(now);
        self.deaf_since = None;
        self.echo.port_opened();
    }

    fn closed(&mut self) {
        self.exchange = None;
        self.sort_bytes(true);
    }

    fn advance(&mut self, now: Instant, received: &[u8]) {
        if !received.is_empty() {
            if self.deframer.is_empty() && now > self.busy_until + ADAPTER_LATENCY {
                self.echo.give_up_if_quiet();
            }
            if let Some(exchange) = self.exchange.as_mut().filter(|_| self.deframer.is_empty()) {
                exchange.evidence.add_silence(now - self.last_heard);
            }
            self.last_heard = now;
            self.busy_until = self.busy_until.max(now);
            self.deframer.push(received);
            self.sort_bytes(false);
        } else if !self.deframer.is_empty() && now >= self.frame_ends() {
            self.sort_bytes(true);
        }
        if self.deframer.is_empty() {
            self.secrecy.advance(now);
        }
        self.owed.advance(now, &self.deframer);
        if let Some(exchange) = self.exchange.take_if(|exchange| exchange.has_timed_out(now, &self.deframer)) {
            self.time_out(now, exchange);
        }
    }

    fn written(&mut self, began: Instant) {
        let Some(exchange) = &mut self.exchange else { return };
        let delay = began - exchange.began;
        exchange.began += delay;
        exchange.sent += delay;
        exchange.window.until += delay;
        self.busy_until += delay;
        self.secrecy.postpone(delay);
        if let Awaits::Reply(_) = exchange.awaits {
            self.owed.postpone_newest(delay);
        }
    }

    fn deadline(&self) -> Option<Instant> {
        let timeout = self.exchange.as_ref().and_then(|exchange| exchange.window.deadline());
        let end_of_frame = (!self.deframer.is_empty()).then(|| self.frame_ends());
        earliest([timeout, end_of_frame, self.owed.deadline()])
    }

    fn next_report(&mut self) -> Option<Report> {
        self.reports.pop_front()
    }

    fn free_at(&self) -> Option<Instant> {
        self.exchange.is_none().then(|| self.silent_for(self.settings.frame_gap))
    }

    fn free_for(&self, device: Option<&DeviceSettings>) -> Instant {
        self.silent_for(self.silence_before(device))
    }

    fn guarded_until(&self, address: u8) -> Option<Instant> {
        self.owed.guards().filter(|&(guarded, _)| guarded == address).map(|(_, until)| until).max()
    }

    fn could_mistake(&self, device: &DeviceSettings, request: &Pdu) -> bool {
        let mut owed = self.owed.expectations().filter(|owed| owed.address() == device.address);
        owed.any(|owed| owed.is_like(&expectation(device, request)))
    }

    fn settled_at(&self) -> Instant {
        self.owed.guards().map(|(_, until)| until).fold(self.idle_since, Instant::max)
    }

    fn is_jammed(&self, now: Instant) -> bool {
        self.exchange.is_none() && self.last_heard - self.idle_since > millis(100) && now < self.frame_ends()
    }

    fn cost(&self, device: &DeviceSettings, request_len: usize, reply_len: usize) -> Duration {
        self.silence_before(Some(device)) + device.line.wire_time(request_len + reply_len + 2 * rtu::OVERHEAD)
    }

    fn cost_unanswered(&self, device: &DeviceSettings, request: &Pdu) -> Duration {
        let sending = device.line.wire_time(request.bytes().len() + rtu::OVERHEAD);
        self.silence_before(Some(device)) + sending + first_byte_delay(device, &expectation(device, request))
    }

    fn send(&mut self, now: Instant, transmission: Transmission<'_>) -> Option<Vec<u8>> {
        let Transmission { device, request, wait, is_retry, trusted_within, is_lenient, is_secret } = transmission;
        self.sort_bytes(true);
        if self.reports.iter().any(|report| matches!(report, Report::OthersRequest { .. })) {
            return None;
        }
        let frame = rtu::encode(device.map_or(BROADCAST, |device| device.address), request.bytes());
        let mut answered_by = now;
        if let Some(device) = device {
            let expectation =
                Expectation::new(device.address, request, Dialect { is_lenient, ..device.profile.dialect });
            if expectation.may_begin(&frame) && self.test_for_echo(now, device) {
                return None;
            }
            self.answered.take_if(|(answered, _)| answered.address() == device.address);
            let wait = wait + first_byte_delay(device, &expectation);
            let sent = self.transmit(now, Some(device), &frame, Awaits::Reply(expectation.clone()), wait);
            let longest_delay = longest_delay(device, &expectation);
            answered_by = sent + longest_delay;
            // So that a slow device's replies cannot land in the trusted time again and again.
            let stagger = trusted_within.map_or(Duration::ZERO, |_| STAGGER * self.stagger.u32(0..4));
            let series = self.owed.add(expectation, sent, longest_delay + stagger, is_retry);
            if let Some(exchange) = &mut self.exchange {
                (exchange.series, exchange.trusted_within) = (Some(series), trusted_within);
            }
        } else {
            self.transmit(now, None, &frame, Awaits::EndOfBroadcast, Duration::ZERO);
        }
        Some(if is_secret { self.secrecy.sent_password(&frame, answered_by) } else { frame })
    }
}

impl RtuLink {
    pub fn new(settings: Arc<BusSettings>) -> Self {
        Self {
            deframer: Deframer::default(),
            echo: EchoWatch::new(settings.echo),
            owed: Owed::default(),
            exchange: None,
            answered: None,
            line: settings.line,
            busy_until: Instant::ORIGIN,
            last_heard: Instant::ORIGIN,
            idle_since: Instant::ORIGIN,
            deaf_since: None,
            secrecy: Secrecy::default(),
            stagger: fastrand::Rng::with_seed(0),
            reports: VecDeque::new(),
            settings,
        }
    }

    fn silence_before(&self, device: Option<&DeviceSettings>) -> Duration {
        let needed_by = |device: &DeviceSettings| self.settings.gap(device.line).max(device.timing.quiet_before);
        let needed_by_all = || {
            let each = self.settings.devices.iter().map(|device| needed_by(device));
            each.fold(self.settings.gap(self.settings.line), Duration::max)
        };
        device.map_or_else(needed_by_all, needed_by)
    }

    /// When the line will have been silent for `silence`, and for the last frame's own gap.
    fn silent_for(&self, silence: Duration) -> Instant {
        let gap_ends = self.idle_since.max(self.busy_until + silence.max(self.line.frame_gap()));
        let position = self.deframer.position();
        let late_reply_has_paused = self.owed.expectations().any(|reply| self.deframer.is_receiving(reply, position));
        if late_reply_has_paused { gap_ends.max(self.frame_ends()) } else { gap_ends }
    }

    fn frame_ends(&self) -> Instant {
        self.last_heard + self.settings.longest_pause(self.line) + PAUSE_MARGIN + self.line.wire_time(2)
    }

    /// Sends a test frame, unless it is known already whether the adapter echoes. Returns whether it did.
    fn test_for_echo(&mut self, now: Instant, device: &DeviceSettings) -> bool {
        let Some(frame) = self.echo.test_before(device.address, &self.settings) else { return false };
        self.transmit(now, Some(device), &frame, Awaits::EchoOfTest, ADAPTER_LATENCY + device.line.fifo_delay(0));
        self.emit(Event::Sent { frame, client: None, reasons: vec![Reason::EchoTest] });
        true
    }

    /// Returns when the frame's last bit leaves.
    fn transmit(
        &mut self,
        now: Instant,
        device: Option<&DeviceSettings>,
        frame: &[u8],
        awaits: Awaits,
        wait: Duration,
    ) -> Instant {
        self.line = device.map_or(self.settings.line, |device| device.line);
        let sent = now + self.line.wire_time(frame.len());
        self.busy_until = sent;
        self.echo.sent(frame, matches!(&awaits, Awaits::Reply(reply) if reply.may_begin(frame)));
        let window = Window::new(sent + wait);
        let silence = self.silence_before(device);
        self.exchange = Some(Exchange {
            awaits,
            silence,
            began: now,
            sent,
            window,
            series: None,
            trusted_within: None,
            evidence: Evidence::default(),
        });
        self.reports.push_back(Report::Transmit { line: self.line, frame: frame.to_vec() });
        sent
    }

    fn time_out(&mut self, now: Instant, mut exchange: Exchange) {
        match &exchange.awaits {
            Awaits::EchoOfTest if self.deframer.is_empty() => self.note_missing_echo(&exchange),
            Awaits::EchoOfTest => {}
            Awaits::EndOfBroadcast => {
                let pause = self.settings.broadcast_delay;
                self.end(now + pause, exchange.cost_until(exchange.sent + pause), Ending::Broadcast);
            }
            Awaits::Reply(reply) => {
                self.echo.give_up();
                exchange.evidence.add_stray(self.deframer.undecided());
                self.end_with_miss(now, exchange.cost_until(exchange.window.until), exchange.evidence.verdict(reply));
                if now - *self.deaf_since.get_or_insert(exchange.began) >= DEAF_AFTER {
                    self.deaf_since = None;
                    self.reports.push_back(Report::Reopen);
                }
            }
        }
    }

    fn end(&mut self, at: Instant, cost: Duration, ending: Ending) {
        self.idle_since = at;
        self.reports.push_back(Report::Ended { ending, cost, heard: Vec::new() });
    }

    fn end_with_miss(&mut self, at: Instant, cost: Duration, (miss, heard): (Miss, &[u8])) {
        self.idle_since = at;
        let heard = self.secrecy.show_evidence(miss, heard, &self.settings);
        self.reports.push_back(Report::Ended { ending: Ending::Missed(miss), cost, heard });
    }

    /// With `ended`, no more bytes of the present frame will come.
    fn sort_bytes(&mut self, ended: bool) {
        while let Some((piece, bytes)) = self.deframer.next(self.echo.pending(), self.owed.expectations(), ended) {
            match piece {
                Piece::Echo => {
                    self.report_heard(Heard::Echo, bytes);
                    let notice = self.echo.heard();
                    self.notify(notice);
                }
                Piece::Awaited => {
                    self.heard_reply(bytes, if ended { self.frame_ends() - self.last_heard } else { Duration::ZERO })
                }
                Piece::Request => self.heard_request(bytes),
                Piece::Foreign => self.heard_unasked(bytes),
                Piece::Stray => self.heard_stray(bytes),
            }
        }
    }

    /// It has taken `silence` to tell that the reply is over.
    fn heard_reply(&mut self, bytes: Vec<u8>, silence: Duration) {
        let Some((address, reply)) = rtu::unpack(&bytes) else { return };
        let length = self.line.wire_time(bytes.len());
        let began = self.last_heard.before(length);
        if self.exchange.as_ref().is_some_and(|exchange| exchange.trusts(&bytes, began)) {
            self.owed.write_off(address);
        }
        let Some(settled) = self.owed.settle(&bytes, began, self.last_heard) else { return };
        let Settled { series, may_be_foreign, is_in_time, delay } = settled;
        let Some(exchange) = self.exchange.take_if(|exchange| exchange.is_met_by(&bytes)) else {
            if may_be_foreign {
                return self.report_heard(Heard::OthersReply, bytes);
            }
            self.report_heard(Heard::LateReply, bytes);
            return self.reports.push_back(Report::LateReply(LateReply { address, delay, is_in_time }));
        };
        // The reply proves that the request has left, even on a link that is faster than its baud
        // rate. But not if it may be the reply to an earlier one.
        if !self.owed.expectations().any(|owed| owed.address() == address) {
            self.busy_until = self.last_heard;
        }
        // If the process was held up, that is not the device's doing.
        let reply_ended = self.last_heard.min(exchange.window.until + length);
        let response_time = (reply_ended - exchange.sent).saturating_sub(length);
        self.report_heard(Heard::Reply, bytes);
        self.note_missing_echo(&exchange);
        let cost = exchange.cost_until(reply_ended + silence);
        let Awaits::Reply(expectation) = exchange.awaits else { return };
        if exchange.evidence.shows_a_second_master() {
            return self.end_with_miss(self.last_heard, cost, exchange.evidence.verdict(&expectation));
        }
        let is_sure = series == exchange.series;
        self.end(
            self.last_heard,
            cost,
            if is_sure { Ending::Replied { reply, response_time, is_in_time } } else { Ending::Unsure },
        );
        self.answered = (is_sure && is_in_time).then_some((expectation, exchange.window));
    }

    fn heard_request(&mut self, bytes: Vec<u8>) {
        if self.echo.is_test_frame(&bytes) {
            self.report_heard(Heard::Echo, bytes);
            let notice = self.echo.heard_late();
            return self.notify(notice);
        }
        let Some((address, request)) = rtu::decode(&bytes) else { return };
        // A single write looks like its confirmation, so one for our register may be an odd one from the device.
        let is_awaited = |exchange: &Exchange| matches!(&exchange.awaits, Awaits::Reply(it) if !it.is_lenient() && it.may_begin(&bytes[..4]));
        if request.is_confirmed_by_its_echo() && self.exchange.as_ref().is_some_and(is_awaited) {
            return self.heard_unasked(bytes);
        }
        self.exchange.iter_mut().for_each(|exchange| exchange.evidence.add_others_request(&bytes));
        if address != BROADCAST {
            let device = self.settings.device(address);
            let reply = expectation(&device, &request);
            let longest_delay = longest_delay(&device, &reply);
            self.owed.add_foreign(reply, self.last_heard, longest_delay);
        }
        self.report_heard(Heard::OthersRequest, bytes);
        self.reports.push_back(Report::OthersRequest { address, request });
    }

    fn heard_unasked(&mut self, bytes: Vec<u8>) {
        self.owed.heard_unasked(self.last_heard, bytes[0]);
        let began = self.last_heard.before(self.line.wire_time(bytes.len()));
        if self.answered.as_ref().is_some_and(|(reply, window)| began <= window.until && reply.is_met_by(&bytes)) {
            return self.report_heard(Heard::SecondReply, bytes);
        }
        if let Some(exchange) = &mut self.exchange {
            exchange.evidence.add_frame(&bytes, exchange.is_with(bytes[0]));
        }
        self.report_heard(Heard::Foreign, bytes);
    }

    fn heard_stray(&mut self, bytes: Vec<u8>) {
        self.secrecy.heard_stray(self.last_heard, &bytes, &self.settings);
        self.owed.heard_noise(self.last_heard);
        self.exchange.iter_mut().for_each(|exchange| exchange.evidence.add_stray(&bytes));
        self.report_heard(Heard::Stray, bytes);
    }

    fn note_missing_echo(&mut self, exchange: &Exchange) {
        let may_have_been_damaged = exchange.evidence.stray_bytes() >= rtu::OVERHEAD;
        if !may_have_been_damaged {
            let notice = self.echo.did_not_come();
            self.notify(notice);
        }
    }

    fn report_heard(&mut self, kind: Heard, bytes: Vec<u8>) {
        if kind != Heard::Echo {
            self.deaf_since = None;
        }
        self.emit(Event::Heard { kind, bytes: self.secrecy.show_heard(kind, bytes) });
    }

    fn notify(&mut self, notice: Option<Notice>) {
        self.reports.extend(notice.map(|notice| Report::Event(Event::Notice(notice))));
    }

    fn emit(&mut self, event: Event) {
        self.reports.push_back(Report::Event(event));
    }
}

impl Exchange {
    fn cost_until(&self, end: Instant) -> Duration {
        self.silence + (end - self.began)
    }

    fn is_with(&self, address: u8) -> bool {
        matches!(&self.awaits, Awaits::Reply(reply) if reply.address() == address)
    }

    fn is_met_by(&self, frame: &[u8]) -> bool {
        matches!(&self.awaits, Awaits::Reply(reply) if reply.is_met_by(frame))
    }

    fn trusts(&self, frame: &[u8], began: Instant) -> bool {
        self.trusted_within.is_some_and(|limit| began - self.sent <= limit) && self.is_met_by(frame)
    }

    fn has_timed_out(&mut self, now: Instant, deframer: &Deframer) -> bool {
        match &self.awaits {
            Awaits::Reply(reply) => self.window.has_closed(now, reply, deframer),
            Awaits::EndOfBroadcast | Awaits::EchoOfTest => now >= self.window.until,
        }
    }
}

fn expectation(device: &DeviceSettings, request: &Pdu) -> Expectation {
    Expectation::new(device.address, request, device.profile.dialect)
}

/// From the start of a reply until it is first heard.
fn first_byte_delay(device: &DeviceSettings, reply: &Expectation) -> Duration {
    device.line.fifo_delay(reply.longest_len())
}

/// From the end of a request to the last moment at which a late reply to it is expected to be heard.
fn longest_delay(device: &DeviceSettings, reply: &Expectation) -> Duration {
    device.timing.timeout + device.timing.late_reply_window + first_byte_delay(device, reply) + ADAPTER_LATENCY
}
