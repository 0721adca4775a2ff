//! One exchange at a time: when the line is silent, which bytes are the reply, when to give up,
//! and which devices may still answer late.

use std::collections::VecDeque;
use std::time::Duration;

use super::echo::EchoWatch;
use super::{Heard, Miss, Notice};
use crate::modbus::{Deframer, Expectation, Line, Pdu, Piece, rtu};
use crate::time::{Instant, earliest, millis, seconds};

/// The silence that ends any frame. USB adapters pause for up to 50 ms inside one.
const END_OF_FRAME: Duration = millis(60);
/// How long an adapter may hold a byte back: FTDI's default of 16 ms, and a little.
const ADAPTER_LATENCY: Duration = millis(20);

pub struct Wire {
    deframer: Deframer,
    pub echo: EchoWatch,
    /// The settings of the last frame sent.
    line: Line,
    /// When the last byte in either direction ends.
    busy_until: Instant,
    last_heard: Instant,
    /// When the bytes that the deframer holds began to arrive.
    burst_began: Instant,
    current: Option<Exchange>,
    /// Replies that were given up on. Their devices must not be asked anything else yet.
    overdue: Vec<Awaited>,
    /// Until then, what is heard may repeat a password.
    secret_until: Instant,
    reports: VecDeque<Report>,
}

pub struct Transmission<'a> {
    pub frame: &'a [u8],
    pub line: Line,
    /// `None` for a broadcast.
    pub expectation: Option<Expectation>,
    /// How long to hold the bus for the reply to start.
    pub wait: Duration,
    /// How long after the request the reply may start at the very latest.
    pub guard: Duration,
    pub secret: bool,
}

pub enum Report {
    Heard(Heard, Vec<u8>),
    /// The exchange is over.
    Done(Result<Option<Reply>, Miss>),
    LateReply {
        address: u8,
    },
    Notice(Notice),
}

pub struct Reply {
    pub pdu: Pdu,
    pub response_time: Duration,
    /// It is a copy of the request, and came early enough to be a slow adapter's echo.
    pub may_be_echo: bool,
}

struct Exchange {
    began: Instant,
    /// When the request's last bit leaves.
    sent: Instant,
    reply: Option<Awaited>,
    guard: Duration,
    stray_bytes: usize,
    miss: Miss,
    /// An echo-like frame came before any device could have answered.
    certainly_echoed: bool,
}

struct Awaited {
    expectation: Expectation,
    until: Instant,
    /// The deframer's position when `until` passed: a reply begun before it may still finish.
    cutoff: Option<u64>,
}

impl Awaited {
    fn has_expired(&mut self, now: Instant, deframer: &Deframer) -> bool {
        now >= self.until && !deframer.is_receiving(&self.expectation, *self.cutoff.get_or_insert(deframer.position()))
    }

    fn deadline(&self) -> Option<Instant> {
        self.cutoff.is_none().then_some(self.until)
    }
}

impl Wire {
    pub fn new(line: Line, echo: bool) -> Self {
        Self {
            deframer: Deframer::default(),
            echo: EchoWatch::new(echo),
            line,
            busy_until: Instant::ORIGIN,
            last_heard: Instant::ORIGIN,
            burst_began: Instant::ORIGIN,
            current: None,
            overdue: Vec::new(),
            secret_until: Instant::ORIGIN,
            reports: VecDeque::new(),
        }
    }

    /// Nothing is known of the line before `now`.
    pub fn opened(&mut self, now: Instant) {
        self.busy_until = self.busy_until.max(now);
        self.echo.forget_quiet();
    }

    /// The exchange is abandoned, but its device may answer yet.
    pub fn closed(&mut self) {
        self.discard_undecided();
        if let Some(exchange) = self.current.take() {
            self.guard(exchange);
        }
    }

    /// When the line will have been silent for `silence`, and for the last frame's own gap.
    pub fn silent_at(&self, silence: Duration) -> Instant {
        let gap_ends = self.busy_until + silence.max(self.line.frame_gap());
        let position = self.deframer.position();
        let late_reply_paused = self.overdue.iter().any(|late| self.deframer.is_receiving(&late.expectation, position));
        if late_reply_paused { gap_ends.max(self.frame_ends()) } else { gap_ends }
    }

    /// The last frame drew no echo, although the one before it showed that the adapter can hear.
    pub fn nothing_came_back(&mut self) {
        if self.deframer.is_empty() {
            self.reports.extend(self.echo.answered(false).map(Report::Notice));
        }
    }

    pub fn last_heard(&self) -> Instant {
        self.last_heard
    }

    /// The devices that may still answer late, each with the time when it no longer can.
    pub fn guards(&self) -> impl Iterator<Item = (u8, Instant)> {
        self.overdue.iter().map(|late| (late.expectation.address(), late.until))
    }

    pub fn send(&mut self, now: Instant, transmission: Transmission<'_>) {
        let Transmission { frame, line, expectation, wait, guard, secret } = transmission;
        self.discard_undecided();
        self.echo.sent(frame, expectation.as_ref());
        self.line = line;
        let sent = now + line.wire_time(frame.len());
        self.busy_until = sent;
        // A reply that starts at the last moment is first heard a character later.
        let first_byte = line.wire_time(2);
        let reply =
            expectation.map(|expectation| Awaited { expectation, until: sent + wait + first_byte, cutoff: None });
        let guard = guard + first_byte + ADAPTER_LATENCY;
        if secret {
            self.secret_until = self.secret_until.max(sent + guard + seconds(1));
        }
        self.current = Some(Exchange {
            began: now,
            sent,
            reply,
            guard,
            stray_bytes: 0,
            miss: Miss::Silence,
            certainly_echoed: false,
        });
    }

    /// The frame in fact began to leave only at `now`.
    pub fn sending_began(&mut self, now: Instant) {
        if let Some(exchange) = &mut self.current {
            let delay = now - exchange.began;
            exchange.began += delay;
            exchange.sent += delay;
            self.busy_until += delay;
            if let Some(reply) = &mut exchange.reply {
                reply.until += delay;
            }
        }
    }

    pub fn receive(&mut self, now: Instant, bytes: &[u8]) {
        if self.deframer.is_empty() {
            self.burst_began = now;
            let echo_begins_by = |exchange: &Exchange| {
                (exchange.began + self.line.wire_time(1) + ADAPTER_LATENCY).max(exchange.sent + self.line.frame_gap())
            };
            if self.current.as_ref().is_some_and(|exchange| now > echo_begins_by(exchange)) {
                self.echo.too_late();
            }
        }
        self.last_heard = now;
        self.busy_until = self.busy_until.max(now);
        self.deframer.push(bytes);
        self.sort_bytes(false);
    }

    /// Acts on the time that has passed. Bytes that have already come must be given first.
    pub fn advance(&mut self, now: Instant) {
        if !self.deframer.is_empty() && now >= self.frame_ends() {
            self.sort_bytes(true);
        }
        let deframer = &self.deframer;
        self.overdue.retain_mut(|late| !late.has_expired(now, deframer));
        let is_over = |exchange: &mut Exchange| match &mut exchange.reply {
            Some(reply) => reply.has_expired(now, deframer),
            None => now >= exchange.sent,
        };
        if let Some(exchange) = self.current.take_if(is_over) {
            let result = self.without_reply(exchange);
            self.reports.push_back(Report::Done(result));
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let exchange = self.current.as_ref().and_then(|it| it.reply.as_ref().map_or(Some(it.sent), Awaited::deadline));
        let frame = (!self.deframer.is_empty()).then(|| self.frame_ends());
        earliest(self.overdue.iter().map(Awaited::deadline).chain([exchange, frame]))
    }

    pub fn next_report(&mut self) -> Option<Report> {
        self.reports.pop_front()
    }

    fn frame_ends(&self) -> Instant {
        self.last_heard + END_OF_FRAME + self.line.wire_time(2)
    }

    fn without_reply(&mut self, exchange: Exchange) -> Result<Option<Reply>, Miss> {
        let Some(reply) = &exchange.reply else {
            return Ok(None);
        };
        // Nothing followed what passed for an echo, so it may have been a very quick reply after all.
        let suspect =
            self.echo.take_suspect().filter(|frame| !exchange.certainly_echoed && reply.expectation.is_met_by(frame));
        if let Some((_, pdu)) = suspect.and_then(|frame| rtu::decode(&frame)) {
            return Ok(Some(Reply { pdu, response_time: Duration::ZERO, may_be_echo: true }));
        }
        let miss = exchange.miss;
        self.guard(exchange);
        Err(miss)
    }

    fn guard(&mut self, exchange: Exchange) {
        let until = exchange.sent + exchange.guard;
        self.overdue.extend(exchange.reply.map(|reply| Awaited { until, cutoff: None, ..reply }));
    }

    fn sort_bytes(&mut self, ended: bool) {
        loop {
            let awaited = |address: u8| {
                let all = self.current.iter().filter_map(|exchange| exchange.reply.as_ref()).chain(&self.overdue);
                all.map(|awaited| &awaited.expectation).find(|expectation| expectation.address() == address)
            };
            let Some((piece, bytes)) = self.deframer.next(self.echo.pending(), awaited, ended) else {
                return;
            };
            match piece {
                Piece::Echo => self.heard_echo(bytes),
                Piece::Awaited => self.heard_reply(bytes),
                Piece::Foreign => self.heard_other(Heard::Foreign, bytes),
                Piece::Stray => self.heard_other(Heard::Stray, bytes),
            }
        }
    }

    fn heard_echo(&mut self, bytes: Vec<u8>) {
        if let Some(exchange) = &mut self.current {
            exchange.certainly_echoed = self.burst_began < exchange.sent + self.line.wire_time(1);
        }
        self.report_heard(Heard::Echo, bytes);
        self.reports.extend(self.echo.heard().map(Report::Notice));
    }

    fn heard_reply(&mut self, bytes: Vec<u8>) {
        let Some((address, pdu)) = rtu::decode(&bytes) else { return };
        let Some(exchange) = self.current.take_if(|exchange| exchange.awaits(address)) else {
            self.overdue.retain(|late| late.expectation.address() != address);
            self.report_heard(Heard::LateReply, bytes);
            self.reports.push_back(Report::LateReply { address });
            return;
        };
        // The reply proves that the request has left, even on a link that is faster than its baud rate.
        self.busy_until = self.last_heard;
        let response_time = (self.last_heard - exchange.sent).saturating_sub(self.line.wire_time(bytes.len()));
        self.report_heard(Heard::Reply, bytes);
        self.reports.extend(self.echo.answered(exchange.stray_bytes >= rtu::OVERHEAD).map(Report::Notice));
        self.reports.push_back(Report::Done(Ok(Some(Reply { pdu, response_time, may_be_echo: false }))));
    }

    fn heard_other(&mut self, kind: Heard, bytes: Vec<u8>) {
        match &mut self.current {
            Some(exchange) if kind == Heard::Stray => {
                exchange.stray_bytes += bytes.len();
                exchange.miss = exchange.miss.max(Miss::Garbage);
            }
            Some(exchange) if exchange.awaits(bytes[0]) => exchange.miss = Miss::Misfit,
            _ => {}
        }
        self.report_heard(kind, bytes);
    }

    fn discard_undecided(&mut self) {
        if !self.deframer.is_empty() {
            let bytes = self.deframer.clear();
            self.report_heard(Heard::Stray, bytes);
        }
    }

    fn report_heard(&mut self, kind: Heard, bytes: Vec<u8>) {
        // A foreign frame may be the confirmation of a password, come later than any window.
        let secret = self.burst_began < self.secret_until || kind == Heard::Foreign;
        self.reports.push_back(Report::Heard(kind, if secret { masked(&bytes) } else { bytes }));
    }
}

impl Exchange {
    fn awaits(&self, address: u8) -> bool {
        self.reply.as_ref().is_some_and(|reply| reply.expectation.address() == address)
    }
}

/// `bytes` without any written value. The CRC is made anew, since it would give a short password away.
pub fn masked(bytes: &[u8]) -> Vec<u8> {
    match rtu::decode(bytes) {
        Some((address, pdu)) => rtu::encode(address, pdu.masked().bytes()),
        None => vec![Pdu::MASK; bytes.len()],
    }
}
