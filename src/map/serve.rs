//! Answers reads of a map from the values that its devices last gave.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use super::Plan;
use super::encode::encode;
use super::entry::{Content, Entry, Value};
use crate::bus::HalfRead;
use crate::config::{ByteOrder, OnStale, Pose, Quantity};
use crate::modbus::{Pdu, RegisterRead, Span};
use crate::profile::image::Fault;
use crate::profile::{NumberType, Sample, scaled};
use crate::readings::Poller;
use crate::time::Instant;

pub struct Map {
    pub plan: Plan,
    /// For each of the plan's devices.
    sources: Vec<Source>,
}

struct Source {
    poller: Rc<RefCell<Poller>>,
    points: Vec<usize>,
}

/// The values of a map's `status` registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Freshness {
    Good = 0,
    Stale = 1,
    NotYetRead = 2,
}

impl Map {
    /// `pollers` has one for each of the plan's devices.
    pub fn new(plan: Plan, pollers: Vec<Rc<RefCell<Poller>>>) -> Self {
        let source = |(device, poller)| Source { poller, points: plan.points_of(device).into_iter().collect() };
        Self { sources: pollers.into_iter().enumerate().map(source).collect(), plan }
    }

    /// `None` for a function that it does not have. `half_read` is the connection's: what its last read of this
    /// map left of a value.
    pub fn answer(&self, request: &Pdu, half_read: &mut Option<HalfRead>, now: Instant) -> Option<Result<Pdu, Fault>> {
        let image = self.plan.pose().map(|pose| &pose.image);
        let is_served =
            |read: &RegisterRead| !read.is_of_bits() || image.is_some_and(|it| it.has_function(read.function));
        match request.as_read().filter(is_served) {
            Some(read) => Some(self.read(read, half_read, now).map(|words| read.reply_with(&words))),
            None => image?.identity.answer(request).map(Ok),
        }
    }

    pub fn read(&self, read: RegisterRead, half_read: &mut Option<HalfRead>, now: Instant) -> Result<Vec<u16>, Fault> {
        let (pose, left_over) = (self.plan.pose(), half_read.take());
        let read = pose.map_or(read, |pose| pose.as_the_model_has_it(read));
        if !pose.map_or_else(|| self.has_registers(read.span), |pose| pose.image.can_give(read)) {
            return Err(Fault::Outside);
        }
        let is_alone = pose.is_some_and(|pose| pose.image.is_alone(read));
        let continued =
            left_over.as_ref().and_then(|left_over| left_over.continued_by(read, now)).filter(|_| !is_alone);
        let mut words = continued.map_or(Vec::new(), |(_, words)| words.to_vec());
        let missing = Span::new(read.span.start + words.len() as u32, read.span.end);
        if !missing.is_empty() {
            words.extend(match pose {
                Some(pose) => self.posed_words(pose, RegisterRead { span: missing, ..read }, is_alone, now)?,
                None => self.entries_words(missing, now)?,
            });
        }
        let asked = read.span.len() as usize;
        *half_read = HalfRead::after(read, words.get(asked..).unwrap_or_default(), now);
        words.resize(asked, 0);
        Ok(words)
    }

    fn has_registers(&self, span: Span) -> bool {
        let ends = self.plan.entries.first().zip(self.plan.entries.last());
        ends.is_some_and(|(first, last)| first.span().hull(last.span()).covers(span))
    }

    /// From the start of `span` to the end of the last entry that it touches.
    fn entries_words(&self, span: Span, now: Instant) -> Result<Vec<u16>, Fault> {
        let (entries, mut words) = (&self.plan.entries, Vec::new());
        let first = entries.partition_point(|entry| entry.span().end <= span.start);
        for entry in entries[first..].iter().take_while(|entry| entry.span().overlaps(span)) {
            words.resize(entry.address.saturating_sub(span.start) as usize, 0);
            self.append(entry, now, &mut words)?;
            words.drain(..span.start.saturating_sub(entry.address) as usize);
        }
        Ok(words)
    }

    fn posed_words(&self, pose: &Pose, read: RegisterRead, is_alone: bool, now: Instant) -> Result<Vec<u16>, Fault> {
        let readings = &self.sources[0].poller.borrow().readings;
        pose.image.words(read, is_alone, |point| {
            self.usable(readings.samples()[point], now).map(|_| pose.reading(readings, point))
        })
    }

    /// The age of the oldest value that the map has of a device; `None` until it has them all.
    pub fn age(&self, device: usize, now: Instant) -> Option<Duration> {
        self.oldest(device).map(|taken| now - taken)
    }

    /// Whether the map has all its values of a device, and none is stale.
    pub fn is_fresh(&self, device: usize, now: Instant) -> bool {
        self.freshness(self.oldest(device), now) == Freshness::Good
    }

    /// Each point that the map has of a device, with its value unless that is stale or missing.
    pub fn fresh_values(&self, device: usize, now: Instant) -> impl Iterator<Item = (usize, Option<f64>)> {
        let Source { poller, points } = &self.sources[device];
        points.iter().map(move |&point| {
            let sample = poller.borrow().readings.samples()[point];
            (point, sample.value.filter(|_| self.freshness(sample.taken, now) == Freshness::Good))
        })
    }

    fn freshness(&self, taken: Option<Instant>, now: Instant) -> Freshness {
        match taken {
            None => Freshness::NotYetRead,
            Some(taken) if now - taken > self.plan.stale_after => Freshness::Stale,
            Some(_) => Freshness::Good,
        }
    }

    fn oldest(&self, device: usize) -> Option<Instant> {
        let Source { poller, points } = &self.sources[device];
        let poller = poller.borrow();
        points.iter().map(|&point| poller.readings.samples()[point].taken).min()?
    }

    fn append(&self, entry: &Entry, now: Instant, words: &mut Vec<u16>) -> Result<(), Fault> {
        match &entry.content {
            Content::Fixed { words: fixed, .. } => words.extend(fixed),
            Content::ScaleFactor(exponent) => {
                let size = self.ct_size(entry.device, now)?;
                words.extend(encode(
                    size.map(|size| exponent.for_ct_size(size).into()),
                    NumberType::I16,
                    ByteOrder::default(),
                ));
            }
            Content::Value(value) => {
                let number = self.number(entry.device, value, now)?;
                let number = if value.accumulates { Some(accumulator(number).into()) } else { number };
                words.extend(encode(number, value.number, value.order));
            }
        }
        Ok(())
    }

    fn number(&self, device: usize, value: &Value, now: Instant) -> Result<Option<f64>, Fault> {
        let most_tenths = f64::from(u16::MAX);
        let quantity = match value.quantity {
            Quantity::Point(point) => {
                self.usable(self.sources[device].poller.borrow().readings.samples()[point], now)?
            }
            Quantity::Status => Some(f64::from(self.freshness(self.oldest(device), now) as u8)),
            Quantity::Age => {
                Some(self.age(device, now).map_or(most_tenths, |age| ((age.as_millis() / 100) as f64).min(most_tenths)))
            }
        };
        let factor = match value.exponent {
            Some(exponent) if quantity.is_some() => {
                self.ct_size(device, now)?.map(|size| 10_f64.powi(-exponent.for_ct_size(size)))
            }
            _ => Some(1.0),
        };
        Ok(quantity.zip(factor).map(|(quantity, factor)| scaled(quantity, value.scale * factor)))
    }

    fn ct_size(&self, device: usize, now: Instant) -> Result<Option<f64>, Fault> {
        let size = self.sources[device].poller.borrow().readings.ct_size();
        self.usable(size.map_or(Sample::default(), |size| Sample::timeless(Some(size))), now)
    }

    fn usable(&self, sample: Sample, now: Instant) -> Result<Option<f64>, Fault> {
        match (self.freshness(sample.taken, now), self.plan.settings.on_stale) {
            (Freshness::Good, _) | (Freshness::Stale, OnStale::Hold) => Ok(sample.value),
            (_, OnStale::Exception) => Err(Fault::Stale),
            _ => Ok(None),
        }
    }
}

/// A count as SunSpec's `acc32`, which rolls over at 2^32 and has 0 for "no value".
fn accumulator(count: Option<f64>) -> u32 {
    const ROLLOVER: f64 = (1_u64 << 32) as f64;
    match count {
        Some(count) if count > 0.0 => (count.round() % ROLLOVER) as u32,
        _ => 0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_accumulator_rolls_over_and_is_0_without_a_value() {
        let counts = [4_294_967_295.0, 4_294_967_295.6, 4_294_967_297.0, 1e10];
        assert_eq!(counts.map(Some).map(accumulator), [u32::MAX, 0, 1, 1_410_065_408]);
        assert_eq!([None, Some(-5.0), Some(f64::INFINITY)].map(accumulator), [0; 3]);
    }
}
