//! What a point measures, as told by its unit, for outputs that have units of their own.

use super::Point;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Measure {
    Voltage,
    Current,
    Power,
    ReactivePower,
    ApparentPower,
    Energy,
    ReactiveEnergy,
    ApparentEnergy,
    Frequency,
    PowerFactor,
    Percentage,
    Angle,
    Temperature,
    Time,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Unit {
    pub measure: Measure,
    /// In V, A, W, var, VA, Wh, varh, VAh, Hz, %, degrees, °C or s.
    pub size: f64,
    /// It is an energy that only rises, unless it is reset.
    pub is_a_counter: bool,
}

const PAST: &[&str] = &["last", "ago", "previous", "yesterday"];

/// The first for a measure and a size is its usual symbol.
const PLAIN_UNITS: [(&str, Measure, f64); 19] = [
    ("V", Measure::Voltage, 1.0),
    ("A", Measure::Current, 1.0),
    ("W", Measure::Power, 1.0),
    ("var", Measure::ReactivePower, 1.0),
    ("VA", Measure::ApparentPower, 1.0),
    ("Wh", Measure::Energy, 1.0),
    ("varh", Measure::ReactiveEnergy, 1.0),
    ("VAh", Measure::ApparentEnergy, 1.0),
    ("Hz", Measure::Frequency, 1.0),
    ("%", Measure::Percentage, 1.0),
    ("°", Measure::Angle, 1.0),
    ("deg", Measure::Angle, 1.0),
    ("°C", Measure::Temperature, 1.0),
    ("degC", Measure::Temperature, 1.0),
    ("ms", Measure::Time, 1e-3),
    ("s", Measure::Time, 1.0),
    ("min", Measure::Time, 60.0),
    ("h", Measure::Time, 3600.0),
    ("hours", Measure::Time, 3600.0),
];

impl Unit {
    /// Of the point with this name and unit.
    pub fn of(point: &str, unit: &str) -> Option<Self> {
        if unit.is_empty() && ["power_factor", "cos_phi"].iter().any(|kind| point.starts_with(kind)) {
            return Some(Self { measure: Measure::PowerFactor, size: 1.0, is_a_counter: false });
        }
        Self::named(unit).map(|unit| Self { is_a_counter: only_rises(point, unit.measure), ..unit })
    }

    /// As it is usually spelt, whatever the profile has.
    pub fn symbol(self) -> String {
        let plain = |size| PLAIN_UNITS.iter().find(|unit| (unit.1, unit.2) == (self.measure, size)).map(|unit| unit.0);
        let prefix = [("m", 1e-3), ("k", 1e3), ("M", 1e6)].into_iter().find(|&(_, size)| size == self.size);
        match (plain(self.size), prefix, plain(1.0)) {
            (Some(symbol), ..) => symbol.to_owned(),
            (None, Some((prefix, _)), Some(symbol)) => format!("{prefix}{symbol}"),
            _ => String::new(),
        }
    }

    /// `None` for a unit that is unknown, or in doubt as `mwh` is.
    fn named(name: &str) -> Option<Self> {
        use Measure::{ApparentEnergy, ApparentPower, Current, Energy, Power, ReactiveEnergy, ReactivePower, Voltage};
        let plain = |name: &str| {
            let &(_, measure, size) = PLAIN_UNITS.iter().find(|(plain, ..)| plain.eq_ignore_ascii_case(name))?;
            Some(Self { measure, size, is_a_counter: false })
        };
        let prefixed = || {
            let (prefix, rest) = name.split_at_checked(1)?;
            let measure = plain(rest)?.measure;
            let is_power_or_energy =
                matches!(measure, Power | ReactivePower | ApparentPower | Energy | ReactiveEnergy | ApparentEnergy);
            let size = match prefix {
                "m" if matches!(measure, Voltage | Current) => 1e-3,
                "k" | "K" if is_power_or_energy || matches!(measure, Voltage | Current) => 1e3,
                "M" if is_power_or_energy => 1e6,
                _ => return None,
            };
            Some(Self { measure, size, is_a_counter: false })
        };
        plain(name).or_else(prefixed)
    }
}

impl Measure {
    pub fn is_energy(self) -> bool {
        matches!(self, Self::Energy | Self::ReactiveEnergy | Self::ApparentEnergy)
    }
}

impl Point {
    pub fn known_unit(&self) -> Option<Unit> {
        let unit = Unit::of(&self.name, &self.unit)?;
        Some(Unit {
            is_a_counter: self.is_a_counter.map_or(unit.is_a_counter, |it| it && unit.measure.is_energy()),
            ..unit
        })
    }

    /// As the energy of last month is, which jumps when the month ends.
    pub fn is_of_a_past_period(&self) -> bool {
        has_any(&self.name, PAST)
    }
}

/// Only its name can tell, so an energy that may be a balance of both directions, or of a past month, does not count.
fn only_rises(point: &str, measure: Measure) -> bool {
    let has_one_direction = match measure {
        Measure::Energy | Measure::ReactiveEnergy => has_any(point, &["import", "export", "q1", "q2", "q3", "q4"]),
        Measure::ApparentEnergy => true,
        _ => false,
    };
    has_one_direction && !has_any(point, &["net"]) && !has_any(point, PAST)
}

fn has_any(name: &str, words: &[&str]) -> bool {
    name.split('_').any(|word| words.contains(&word))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_counts_only_where_it_leaves_no_doubt() {
        let size = |name| Unit::named(name).map(|unit| unit.size);
        assert_eq!(["kWh", "KWH", "MWh", "mA", "min", "VAr"].map(size), [1e3, 1e3, 1e6, 1e-3, 60.0, 1.0].map(Some));
        let symbol = |name| Unit::named(name).unwrap().symbol();
        assert_eq!(["KVARH", "deg", "hours", "MS", "mv"].map(symbol), ["kvarh", "°", "h", "ms", "mV"]);
        assert_eq!(["mwh", "MA", "kh", "kg", "", "é"].map(size), [None; 6]);
    }

    #[test]
    fn only_energy_of_one_direction_is_a_counter() {
        let counts = |(name, unit)| Unit::of(name, unit).unwrap().is_a_counter;
        let counters = [("energy_import_t1", "kWh"), ("reactive_energy_q3", "kvarh"), ("apparent_energy", "kVAh")];
        assert_eq!(counters.map(counts), [true; 3]);
        let others = [("energy_net", "kWh"), ("energy_total", "kWh"), ("import_last_month", "kWh"), ("import", "W")];
        assert_eq!(others.map(counts), [false; 4]);
    }
}
