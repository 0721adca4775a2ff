//! What to read of one device next, and the values that it has given.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::Plan;
use super::sunspec::USUAL_CT_SIZE;
use super::word_order::{OrderWatch, Registers, Verdict};
use crate::bus::{Answer, Changes, fewest_frames};
use crate::config::DeviceSettings;
use crate::modbus::{Exception, RegisterRead, Span};
use crate::profile::{CT_SIZE, DeviceOrder, Sample, WordOrder};
use crate::time::{Instant, seconds};

/// A failed read is repeated after this, if its next poll is further off.
const RETRY_AFTER: Duration = seconds(2);
/// Polls of one frame in a row that must run late before the bus counts as too slow.
const LATE_POLLS: u8 = 4;

pub struct Poller {
    pub device: Arc<DeviceSettings>,
    frames: Vec<Frame>,
    /// As decoded, for each point that is a field.
    numbers: Vec<Sample>,
    samples: Vec<Sample>,
    /// For a meter that has to be asked for its word order.
    order_watch: Option<OrderWatch>,
    /// Settled once, since scale factors follow from it.
    ct_size: Option<f64>,
    said_too_slow: bool,
}

struct Frame {
    span: Span,
    period: Duration,
    due: Instant,
    late_polls: u8,
    refused: bool,
}

impl Frame {
    fn new(span: Span, period: Duration, due: Instant) -> Self {
        Self { span, period, due, late_polls: 0, refused: false }
    }
}

#[derive(Debug, PartialEq)]
pub enum Next {
    /// In this order, with no write between them.
    Read(Vec<RegisterRead>),
    WaitUntil(Instant),
}

#[derive(Debug, PartialEq)]
pub enum Trouble {
    TooSlow,
    Refused(Span, Exception),
    UnknownWordOrder,
}

/// The fewest frames that give all `plans` their points of `device`, each with how often it is needed.
pub fn frames_for(device: &DeviceSettings, plans: &[Plan]) -> Vec<(Span, Duration)> {
    let mut periods: BTreeMap<Span, Duration> = BTreeMap::new();
    for plan in plans {
        let Some(index) = plan.devices.iter().position(|mapped| mapped.settings.name == device.name) else { continue };
        for span in device.profile.points.registers_for(plan.points_of(index)) {
            periods
                .entry(span)
                .and_modify(|period| *period = plan.settings.poll.min(*period))
                .or_insert(plan.settings.poll);
        }
    }
    let frames = fewest_frames(&device.profile.layout, device.timing.max_read_registers, periods.keys().copied());
    let shortest =
        |frame: Span| periods.iter().filter(|(span, _)| frame.covers(**span)).map(|(_, period)| *period).min();
    frames.into_iter().filter_map(|frame| Some((frame, shortest(frame)?))).collect()
}

impl Poller {
    pub fn new(device: Arc<DeviceSettings>) -> Self {
        let numbers = vec![Sample::default(); device.profile.points.all().len()];
        let order_watch = match device.profile.points.order {
            DeviceOrder::Register(register) => Some(OrderWatch::new(Span::at(register, 1))),
            DeviceOrder::Unchangeable | DeviceOrder::Set(_) => None,
        };
        let mut poller = Self {
            device,
            frames: Vec::new(),
            numbers,
            samples: Vec::new(),
            order_watch,
            ct_size: None,
            said_too_slow: false,
        };
        poller.evaluate();
        poller
    }

    /// Has every point due at the origin of time, and not again while time stands still.
    pub fn of_all_points(device: Arc<DeviceSettings>) -> Self {
        let profile = &device.profile;
        let spans = fewest_frames(
            &profile.layout,
            device.timing.max_read_registers,
            profile.points.registers_for(profile.points.supplied()),
        );
        Self {
            frames: spans.into_iter().map(|span| Frame::new(span, seconds(1), Instant::ORIGIN)).collect(),
            ..Self::new(device)
        }
    }

    /// Polls for these maps from now on. Values already read stay, so `device` must be the same meter.
    pub fn serve(&mut self, device: Arc<DeviceSettings>, plans: &[Plan], now: Instant) {
        self.device = device;
        let before = std::mem::take(&mut self.frames);
        // A frame keeps its turn, or frequent reloads would starve the last ones.
        let due = |span, period| before.iter().find(|it| it.span == span).map_or(now, |it| it.due.min(now + period));
        let frames = frames_for(&self.device, plans).into_iter();
        self.frames = frames.map(|(span, period)| Frame::new(span, period, due(span, period))).collect();
        self.said_too_slow = false;
    }

    /// One for each of the profile's points.
    pub fn samples(&self) -> &[Sample] {
        &self.samples
    }

    pub fn ct_size(&self) -> Option<f64> {
        self.ct_size
    }

    pub fn next(&mut self, now: Instant, changes: Changes) -> Next {
        let Some(frame) = self.frames.iter().min_by_key(|frame| frame.due) else {
            return Next::WaitUntil(Instant::NEVER);
        };
        let (mut spans, mut due) = (vec![frame.span], frame.due);
        if let Some(watch) = &mut self.order_watch {
            watch.follow(now, changes);
            let round_is_over = now < frame.due || watch.held().iter().any(|held| held.span == frame.span);
            if round_is_over && !watch.held().is_empty() {
                (spans, due) = (vec![watch.register], now);
            } else if let Some(ask_at) = watch.must_ask_at(now) {
                (spans, due) = (vec![watch.register, frame.span], due.max(ask_at));
            }
        }
        let read = |span| RegisterRead { function: self.device.profile.layout.function(), span };
        if now < due { Next::WaitUntil(due) } else { Next::Read(spans.into_iter().map(read).collect()) }
    }

    /// Takes the answer to each read that [`Self::next`] asked for. Each trouble is returned once.
    pub fn handle(&mut self, now: Instant, span: Span, answer: &Answer) -> Option<Trouble> {
        let words = answer.reply.as_exception().map_or_else(|| Ok(answer.reply.register_values()), Err);
        let order = match (&mut self.order_watch, self.device.profile.points.order) {
            (Some(watch), _) if watch.register == span => {
                let verdict = watch.learn(now, words, answer.generation);
                let trouble = watch.has_just_given_up().then_some(Trouble::UnknownWordOrder);
                self.take_verdict(now, verdict);
                return trouble;
            }
            // Without an order the frame stays due, and is read again once the meter has been asked.
            (Some(watch), _) => watch.order_in(answer.generation)?,
            (None, DeviceOrder::Set(order)) => order,
            (None, _) => WordOrder::HighFirst,
        };
        let refusal = words.as_ref().err().copied();
        if let Ok(words) = words {
            self.take_registers(Registers { span, words, order, sent: answer.sent });
        }
        self.schedule(now, span, refusal)
    }

    fn take_registers(&mut self, registers: Registers) {
        let points = &self.device.profile.points;
        match &mut self.order_watch {
            Some(watch) if points.may_be_swapped(registers.span, &registers.words, registers.order, &self.numbers) => {
                watch.hold(registers)
            }
            _ => self.decode(&registers),
        }
    }

    fn take_verdict(&mut self, now: Instant, verdict: Verdict) {
        verdict.confirmed.iter().for_each(|registers| self.decode(registers));
        let was_dropped = |frame: &&mut Frame| verdict.dropped.iter().any(|dropped| dropped.span == frame.span);
        self.frames.iter_mut().filter(was_dropped).for_each(|frame| frame.due = frame.due.min(now));
    }

    fn decode(&mut self, registers: &Registers) {
        self.device.profile.points.decode(
            registers.span,
            &registers.words,
            registers.order,
            registers.sent,
            &mut self.numbers,
        );
        self.evaluate();
    }

    fn schedule(&mut self, now: Instant, span: Span, refusal: Option<Exception>) -> Option<Trouble> {
        let frame = self.frames.iter_mut().find(|frame| frame.span == span)?;
        if let Some(exception) = refusal {
            (frame.due, frame.late_polls) = (now + frame.period.min(RETRY_AFTER), 0);
            // The bus reports the causes of the gateway's own exceptions itself.
            let is_news = !exception.is_a_gateways() && !std::mem::replace(&mut frame.refused, true);
            return is_news.then_some(Trouble::Refused(span, exception));
        }
        let on_time = frame.due + frame.period;
        frame.late_polls = if on_time < now { frame.late_polls.saturating_add(1) } else { 0 };
        (frame.due, frame.refused) = (on_time.max(now), false);
        (frame.late_polls >= LATE_POLLS && !std::mem::replace(&mut self.said_too_slow, true))
            .then_some(Trouble::TooSlow)
    }

    fn evaluate(&mut self) {
        let points = &self.device.profile.points;
        self.samples = points.evaluate(&self.numbers);
        let ct_size = points.find(CT_SIZE).map(|point| self.samples[point]).filter(|sample| sample.taken.is_some());
        self.ct_size = self
            .ct_size
            .or(ct_size.map(|sample| sample.value.filter(|size| (1.0..1e6).contains(size)).unwrap_or(USUAL_CT_SIZE)));
    }
}
