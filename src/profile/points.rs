//! A model's named measurements, and how each follows from its registers or from the others.

use std::collections::BTreeSet;

use super::field::{Field, NegativePower, WordOrder};
use super::standard::{CT_SIZE, Combine, STANDARD, Standard};
use crate::modbus::Span;
use crate::time::Instant;

/// Every standard point is among them, and a point refers only to earlier ones.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Points {
    pub(super) list: Vec<Point>,
    pub order: DeviceOrder,
    pub negative_power: NegativePower,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Point {
    pub name: String,
    pub unit: String,
    pub source: Source,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Source {
    Absent,
    Constant(f64),
    Field { field: Field, scale: f64, divisors: Option<Divisors> },
    Sum { terms: Vec<usize>, modulo: Option<f64> },
    Mean(Vec<usize>),
    FirstOf(Vec<usize>),
}

/// A divisor for each value of another point.
#[derive(Clone, Debug, PartialEq)]
pub struct Divisors {
    pub by: usize,
    pub table: Vec<(f64, f64)>,
}

/// The order of the words in the device's longer values.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum DeviceOrder {
    /// Every device of the model has the standard's.
    #[default]
    Unchangeable,
    Set(WordOrder),
    /// This register tells: 0 for high word first, 1 for low.
    Register(u32),
}

/// A point's value, and how old it is.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sample {
    /// `None` where the device has none to give.
    pub value: Option<f64>,
    /// When its oldest part was read; `None` until all have been.
    pub taken: Option<Instant>,
}

impl Sample {
    pub const fn timeless(value: Option<f64>) -> Self {
        Self { value, taken: Some(Instant::NEVER) }
    }

    fn with(self, other: Self, combine: impl FnOnce(f64, f64) -> Option<f64>) -> Self {
        Self { value: self.value.zip(other.value).and_then(|(a, b)| combine(a, b)), taken: self.taken.min(other.taken) }
    }

    fn map(self, change: impl FnOnce(f64) -> f64) -> Self {
        Self { value: self.value.map(change).filter(|value| value.is_finite()), ..self }
    }
}

/// Whether a point will have a value, as far as can be told without asking the device.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Supply {
    Never,
    Maybe,
    Always,
}

impl Points {
    pub fn all(&self) -> &[Point] {
        &self.list
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        self.list.iter().position(|point| point.name.eq_ignore_ascii_case(name))
    }

    /// The points that the device can have a value for.
    pub fn supplied(&self) -> Vec<usize> {
        self.supplies()
            .into_iter()
            .enumerate()
            .filter(|&(_, supply)| supply != Supply::Never)
            .map(|(index, _)| index)
            .collect()
    }

    /// The registers that must be read to know the `wanted` points.
    pub fn registers_for(&self, wanted: impl IntoIterator<Item = usize>) -> Vec<Span> {
        let (supplies, mut spans) = (self.supplies(), Vec::new());
        let mut open: BTreeSet<usize> = wanted.into_iter().collect();
        while let Some(index) = open.pop_last() {
            match &self.list[index].source {
                _ if supplies[index] == Supply::Never => {}
                Source::Absent | Source::Constant(_) => {}
                Source::Field { field, divisors, .. } => {
                    spans.push(field.span());
                    open.extend(divisors.as_ref().map(|divisors| divisors.by));
                }
                Source::Sum { terms, .. } | Source::Mean(terms) => open.extend(terms),
                Source::FirstOf(choices) => {
                    let last_needed = choices.iter().position(|&choice| supplies[choice] == Supply::Always);
                    open.extend(&choices[..last_needed.map_or(choices.len(), |last| last + 1)]);
                }
            }
        }
        spans
    }

    /// Decodes the fields that lie in `span` into `numbers`, which has a sample for each point.
    pub fn decode(&self, span: Span, words: &[u16], order: WordOrder, now: Instant, numbers: &mut [Sample]) {
        for (point, number) in self.list.iter().zip(numbers) {
            if let Source::Field { field, .. } = &point.source
                && let Some(words) = span.pick(words, field.span())
            {
                *number = Sample { value: field.decode(words, order, self.negative_power), taken: Some(now) };
            }
        }
    }

    /// Whether some field in `span` has no last number, or would be far closer to it in the other word order.
    pub fn may_be_swapped(&self, span: Span, words: &[u16], order: WordOrder, numbers: &[Sample]) -> bool {
        const FAR: f64 = 100.0;
        let looks_swapped = |(point, last): (&Point, &Sample)| {
            let Source::Field { field, .. } = &point.source else { return None };
            let words = span.pick(words, field.span())?;
            let Some(last) = last.value else {
                return Some(last.taken.is_none() || field.decode(words, order, self.negative_power).is_some());
            };
            let step = |order| field.decode(words, order, self.negative_power).map(|number| (number - last).abs());
            Some(step(order.other())? * FAR < step(order).unwrap_or(f64::INFINITY))
        };
        self.list.iter().zip(numbers).any(|pair| looks_swapped(pair) == Some(true))
    }

    /// Every point in its unit, from the decoded `numbers`.
    pub fn evaluate(&self, numbers: &[Sample]) -> Vec<Sample> {
        let mut samples: Vec<Sample> = Vec::with_capacity(self.list.len());
        for ((point, &number), supply) in self.list.iter().zip(numbers).zip(self.supplies()) {
            let sum = |terms: &[usize]| {
                terms.iter().fold(Sample::timeless(Some(0.0)), |sum, &term| sum.with(samples[term], |a, b| Some(a + b)))
            };
            let sample = match &point.source {
                Source::Constant(value) => Sample::timeless(Some(*value)),
                Source::Absent => Sample::timeless(None),
                _ if supply == Supply::Never => Sample::timeless(None),
                Source::Field { scale, divisors: None, .. } => number.map(|number| scaled(number, *scale)),
                Source::Field { scale, divisors: Some(divisors), .. } => number
                    .with(samples[divisors.by], |number, key| Some(number / divisors.get(key)?))
                    .map(|number| scaled(number, *scale)),
                Source::Sum { terms, modulo: None } => sum(terms),
                // Rounded first, so that a sum which is the modulus but for float error becomes 0.
                Source::Sum { terms, modulo: Some(modulo) } => {
                    sum(terms).map(|sum| ((sum * 1e6).round() % (modulo * 1e6)) / 1e6)
                }
                Source::Mean(terms) => sum(terms).map(|sum| sum / terms.len() as f64),
                Source::FirstOf(choices) => {
                    choices.iter().fold(Sample::timeless(None), |first, &choice| match first.value {
                        None if first.taken.is_some() => {
                            Sample { taken: first.taken.min(samples[choice].taken), ..samples[choice] }
                        }
                        _ => first,
                    })
                }
            };
            let is_magnitude = Standard::named(&point.name).is_some_and(Standard::is_magnitude);
            samples.push(if is_magnitude { sample.map(f64::abs) } else { sample });
        }
        samples
    }

    /// Fixes the size of the current transformers. The error lists the sizes that the model has.
    pub fn set_ct_size(&mut self, amperes: f64) -> Result<(), Vec<f64>> {
        let Some(index) = self.find(CT_SIZE) else { return Ok(()) };
        for point in &self.list {
            if let Source::Field { divisors: Some(divisors), .. } = &point.source
                && divisors.by == index
                && divisors.get(amperes).is_none()
            {
                return Err(divisors.table.iter().map(|&(size, _)| size).collect());
            }
        }
        self.list[index].source = Source::Constant(amperes);
        Ok(())
    }

    /// Whether any point at all is read from the device.
    pub fn has_fields(&self) -> bool {
        self.fields().next().is_some()
    }

    /// Whether knowing `point` takes a read of the device.
    pub fn needs_reading(&self, point: usize) -> bool {
        !self.registers_for([point]).is_empty()
    }

    pub fn fields(&self) -> impl Iterator<Item = &Field> {
        self.list
            .iter()
            .filter_map(|point| if let Source::Field { field, .. } = &point.source { Some(field) } else { None })
    }

    pub(super) fn shift(&mut self, shift: impl Fn(u32) -> u32) {
        for point in &mut self.list {
            if let Source::Field { field, .. } = &mut point.source {
                field.address = shift(field.address);
            }
        }
        if let DeviceOrder::Register(register) = &mut self.order {
            *register = shift(*register);
        }
    }

    /// Adds the standard points that the profile leaves out: from its phases, or as absent.
    pub(super) fn complete(&mut self) {
        let (combined, measured): (Vec<_>, Vec<_>) = STANDARD.iter().partition(|standard| standard.fallback.is_some());
        for standard in measured.into_iter().chain(combined) {
            if self.find(standard.name).is_none() {
                let terms = |phases: [&str; 3]| phases.iter().filter_map(|phase| self.find(phase)).collect();
                let source = match standard.fallback {
                    Some((Combine::Sum, phases)) => Source::Sum { terms: terms(phases), modulo: None },
                    Some((Combine::Mean, phases)) => Source::Mean(terms(phases)),
                    None => Source::Absent,
                };
                self.list.push(Point { name: standard.name.to_owned(), unit: standard.unit.to_owned(), source });
            }
        }
    }

    fn supplies(&self) -> Vec<Supply> {
        let mut supplies: Vec<Supply> = Vec::with_capacity(self.list.len());
        for point in &self.list {
            let of = |terms: &[usize]| terms.iter().map(|&term| supplies[term]).collect::<Vec<_>>().into_iter();
            let supply = match &point.source {
                Source::Absent => None,
                Source::Constant(_) => Some(Supply::Always),
                Source::Field { field, divisors, .. } => {
                    let own = if field.always_has_a_value() { Supply::Always } else { Supply::Maybe };
                    let divisor =
                        divisors.as_ref().map_or(Supply::Always, |divisors| match self.list[divisors.by].source {
                            Source::Constant(key) if divisors.get(key).is_some() => Supply::Always,
                            _ => supplies[divisors.by].min(Supply::Maybe),
                        });
                    Some(own.min(divisor))
                }
                Source::Sum { terms, .. } | Source::Mean(terms) => of(terms).min(),
                Source::FirstOf(choices) => of(choices).max(),
            };
            supplies.push(supply.unwrap_or(Supply::Never));
        }
        supplies
    }
}

impl Divisors {
    fn get(&self, key: f64) -> Option<f64> {
        self.table.iter().find(|&&(known, _)| known == key).map(|&(_, divisor)| divisor)
    }
}

/// `number` times `scale`. A scale such as 0.1 has no exact float, so its inverse divides instead.
pub fn scaled(number: f64, scale: f64) -> f64 {
    let inverse = scale.recip().round();
    if inverse.abs() > 1.0 && inverse.recip() == scale { number / inverse } else { number * scale }
}

#[cfg(test)]
mod tests {
    use super::super::BuiltIn;
    use super::*;
    use crate::modbus::{hex, to_words};

    fn points(profile: &str) -> Points {
        BuiltIn::named(profile).unwrap().profile().points
    }

    /// The point's value, given each run of registers as its first and its bytes.
    fn value(points: &Points, order: WordOrder, runs: &[(u32, &str)], name: &str) -> Option<f64> {
        let mut numbers = vec![Sample::default(); points.list.len()];
        for &(start, bytes) in runs {
            let words = to_words(&hex(bytes));
            points.decode(Span::at(start, words.len() as u32), &words, order, Instant::ORIGIN, &mut numbers);
        }
        let sample = points.evaluate(&numbers)[points.find(name).unwrap()];
        assert!(sample.taken.is_some(), "{name} needs more registers");
        sample.value
    }

    fn high_first(points: &Points, runs: &[(u32, &str)], name: &str) -> Option<f64> {
        value(points, WordOrder::HighFirst, runs, name)
    }

    #[test]
    fn the_er9_documents_examples_decode_in_both_word_orders() {
        let er9 = points("er9");
        assert_eq!(high_first(&er9, &[(0x4000, "0000 0898")], "voltage_a"), Some(220.0));
        assert_eq!(value(&er9, WordOrder::LowFirst, &[(0x4000, "0898 0000")], "voltage_a"), Some(220.0));
        let currents = [(0x400C, "000186a0 00030d40 000493e0")];
        let decoded = ["current_a", "current_b", "current_c", "current", "current_sum"]
            .map(|name| high_first(&er9, &currents, name));
        assert_eq!(decoded, [100.0, 200.0, 300.0, 200.0, 600.0].map(Some));
    }

    #[test]
    fn an_er9s_power_keeps_its_sign_and_its_power_factor_loses_it() {
        let er9 = points("er9");
        assert_eq!(value(&er9, WordOrder::LowFirst, &[(0x4018, "8ad0 ffff")], "power"), Some(-3000.0));
        assert_eq!(high_first(&er9, &[(0x4030, "ffff fc4a")], "power_factor"), Some(0.95));
        assert_eq!(high_first(&er9, &[(0x4046, "0000 3039")], "demand"), Some(12_345.0));
        assert_eq!(high_first(&er9, &[(0x4126, "0000 3039")], "energy_valley_two_months_ago"), Some(12.345));
    }

    #[test]
    fn every_energy_counter_of_an_er9_stays_positive_past_2_to_the_31() {
        let er9 = points("er9");
        let large = "b2d0 5e00".repeat(20);
        let counters: Vec<&Point> = er9.all().iter().filter(|point| point.name.contains("energy")).collect();
        let values = counters.iter().filter_map(|it| high_first(&er9, &[(0x4034, &large), (0x4100, &large)], &it.name));
        assert_eq!(values.collect::<Vec<_>>(), [3_000_000.0; 26]);
    }

    #[test]
    fn the_enercept_documents_floats_decode_and_nan_is_no_value() {
        let enercept = points("enercept-enhanced");
        assert_eq!(high_first(&enercept, &[(268, "43ef 1ae1")], "voltage_ll").map(|it| it as f32), Some(478.21));
        assert_eq!(high_first(&enercept, &[(260, "3f80 0000")], "power"), Some(1000.0));
        assert_eq!(high_first(&enercept, &[(292, "7fc0 0000")], "voltage_a"), None);
        assert_eq!(high_first(&enercept, &[], "demand"), None);
        assert_eq!(high_first(&points("enercept-3020-enhanced"), &[(292, "c700 0000")], "voltage_a"), None);
    }

    #[test]
    fn an_enercepts_energy_is_exact_for_each_known_ct_size_and_else_the_float() {
        let (counter, float) = ((0, "0001 0100"), (258, "4000 0000"));
        for (size, divisor) in
            [(100_f32, 128.0), (300.0, 32.0), (400.0, 32.0), (800.0, 16.0), (1600.0, 8.0), (2400.0, 4.0)]
        {
            let reported = format!("{:08x}", size.to_bits());
            let exact = Some(16_777_217.0 / divisor);
            assert_eq!(
                high_first(&points("enercept-3020-basic"), &[counter, (316, &reported)], "energy_import"),
                exact
            );
            let mut declared = points("veris-h8035");
            declared.set_ct_size(size.into()).unwrap();
            assert_eq!(high_first(&declared, &[counter], "energy_import"), exact);
            assert_eq!(declared.registers_for(declared.find("energy_import")), [Span::new(0, 2)]);
        }
        assert_eq!(
            high_first(&points("enercept-3020-basic"), &[counter, float, (316, "4248 0000")], "energy_import"),
            Some(2.0)
        );
        let undeclared = points("veris-h8035");
        assert_eq!(high_first(&undeclared, &[float], "energy_import"), Some(2.0));
        assert_eq!(undeclared.registers_for(undeclared.find("energy_import")), [Span::new(258, 260)]);
    }

    #[test]
    fn an_ezmeters_total_energy_stays_continuous_when_a_phase_wraps() {
        let total = |a: u32| {
            high_first(&points("ezmeter"), &[(1000, &format!("{a:08x} 00000064 000000c8 00000fff"))], "energy_import")
        };
        assert_eq!([99_999_699, 99_999_700, 99_999_999, 0].map(total), [999_999.99, 0.0, 2.99, 3.0].map(Some));
    }

    #[test]
    fn an_ezmeters_frequency_is_that_of_the_first_live_phase() {
        assert_eq!(high_first(&points("ezmeter"), &[(1028, "0000"), (1034, "0258")], "frequency"), Some(60.0));
    }

    #[test]
    fn an_ezmeters_negative_power_and_power_factor_decode() {
        let mut ezmeter = points("ezmeter");
        assert_eq!(high_first(&ezmeter, &[(1044, "ffff cfc7")], "power_4"), Some(-1234.5));
        assert_eq!(high_first(&ezmeter, &[(1026, "7f00 0001")], "power_a"), None);
        assert_eq!(high_first(&ezmeter, &[(1029, "ff5f")], "power_factor_a"), Some(0.95));
        assert_eq!(high_first(&ezmeter, &[(1029, "ff5f")], "lead_lag_a"), Some(-1.0));
        ezmeter.negative_power = NegativePower::SignMagnitude;
        assert_eq!(high_first(&ezmeter, &[(1026, "ff00 3039")], "power_a"), Some(-1234.5));
    }
}
