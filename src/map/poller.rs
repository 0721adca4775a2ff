//! What to read of one device next, and the values that it has given.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::Plan;
use super::sunspec::USUAL_CT_SIZE;
use crate::bus::{Answer, fewest_frames};
use crate::config::DeviceSettings;
use crate::modbus::{Exception, RegisterRead, Span};
use crate::profile::{CT_SIZE, DeviceOrder, Sample, WordOrder};
use crate::time::{Instant, seconds};

/// The word order can be changed on the meter's keypad, without its ever going offline.
const RECHECK_ORDER_AFTER: Duration = seconds(60);
/// A failed read is repeated after this, if its next poll is further off.
const RETRY_AFTER: Duration = seconds(2);
/// One refusal may be a passing fault.
const ORDER_REFUSALS_TO_REPORT: u32 = 3;
/// Polls of one frame in a row that must run late before the bus counts as too slow.
const LATE_POLLS: u8 = 4;

pub struct Poller {
    pub device: Arc<DeviceSettings>,
    frames: Vec<Frame>,
    /// As decoded, for each point that is a field.
    numbers: Vec<Sample>,
    samples: Vec<Sample>,
    learned_order: Option<LearnedOrder>,
    ask_order_at: Instant,
    /// How often in a row the device has refused to tell its word order.
    order_refusals: u32,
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

#[derive(Clone, Copy)]
struct LearnedOrder {
    order: WordOrder,
    /// It holds only for answers of the same [`Answer::generation`].
    generation: u64,
    /// No values have been read since.
    is_new: bool,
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
        let index = plan.devices.iter().position(|mapped| mapped.settings.unit == device.unit);
        for span in device.profile.points.registers_for(index.into_iter().flat_map(|index| plan.points_of(index))) {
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
        let mut poller = Self {
            device,
            frames: Vec::new(),
            numbers,
            samples: Vec::new(),
            learned_order: None,
            ask_order_at: Instant::ORIGIN,
            order_refusals: 0,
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

    /// `generation` is the device's present one.
    pub fn next(&mut self, now: Instant, generation: u64) -> Next {
        if self.learned_order.take_if(|learned| learned.generation != generation).is_some() {
            self.ask_order_at = now;
        }
        let Some(frame) = self.frames.iter().min_by_key(|frame| frame.due) else {
            return Next::WaitUntil(Instant::NEVER);
        };
        let order_register = self.order_register().filter(|_| self.needs_order(now));
        let due = if order_register.is_some() { frame.due.max(self.ask_order_at) } else { frame.due };
        if now < due {
            return Next::WaitUntil(due);
        }
        let read = |span| RegisterRead { function: self.device.profile.layout.function(), span };
        Next::Read(order_register.into_iter().chain([frame.span]).map(read).collect())
    }

    /// Takes the answer to each read that [`Self::next`] asked for. Each trouble is returned once.
    pub fn handle(&mut self, now: Instant, span: Span, answer: &Answer) -> Option<Trouble> {
        let Answer { reply, sent, generation } = answer;
        let words = reply.as_exception().map_or_else(|| Ok(reply.register_values()), Err);
        if self.order_register() == Some(span) && self.needs_order(now) {
            return self.learn_order(now, words, *generation);
        }
        let order = match (self.device.profile.points.order, self.learned_order) {
            (DeviceOrder::Set(order), _) => order,
            (DeviceOrder::Unchangeable, _) => WordOrder::HighFirst,
            (DeviceOrder::Register(_), learned) => learned.filter(|learned| learned.generation == *generation)?.order,
        };
        if let Ok(words) = &words {
            let points = &self.device.profile.points;
            let may_have_changed = self.learned_order.as_mut().is_some_and(|it| !std::mem::take(&mut it.is_new));
            if may_have_changed && points.look_swapped(span, words, order, &self.numbers) {
                // The frame stays due, and is read again once the meter has been asked.
                (self.learned_order, self.ask_order_at) = (None, now);
                return None;
            }
            points.decode(span, words, order, *sent, &mut self.numbers);
            self.evaluate();
        }
        let frame = self.frames.iter_mut().find(|frame| frame.span == span)?;
        if let Err(exception) = words {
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

    fn learn_order(&mut self, now: Instant, words: Result<Vec<u16>, Exception>, generation: u64) -> Option<Trouble> {
        let order = match words.as_deref() {
            Ok([0]) => Some(WordOrder::HighFirst),
            Ok([1]) => Some(WordOrder::LowFirst),
            _ => None,
        };
        self.learned_order = order.map(|order| LearnedOrder { order, generation, is_new: true });
        let (refusals, wait) = match order {
            Some(_) => (0, RECHECK_ORDER_AFTER),
            None if words.is_err_and(|exception| exception.is_a_gateways()) => (0, seconds(1)),
            None => (
                self.order_refusals.saturating_add(1),
                seconds(1 << self.order_refusals.min(6)).min(RECHECK_ORDER_AFTER),
            ),
        };
        (self.order_refusals, self.ask_order_at) = (refusals, now + wait);
        (refusals == ORDER_REFUSALS_TO_REPORT).then_some(Trouble::UnknownWordOrder)
    }

    fn needs_order(&self, now: Instant) -> bool {
        self.learned_order.is_none() || self.ask_order_at <= now
    }

    fn order_register(&self) -> Option<Span> {
        match self.device.profile.points.order {
            DeviceOrder::Register(register) => Some(Span::at(register, 1)),
            _ => None,
        }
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
