//! The points that mean the same on every meter.

pub struct Standard {
    pub name: &'static str,
    pub unit: &'static str,
    /// How it follows from phases, for a meter that lacks it.
    pub fallback: Option<(Combine, [&'static str; 3])>,
}

#[derive(Clone, Copy)]
pub enum Combine {
    Sum,
    Mean,
}

const fn measured(name: &'static str, unit: &'static str) -> Standard {
    Standard { name, unit, fallback: None }
}

const fn combined(name: &'static str, unit: &'static str, combine: Combine, phases: [&'static str; 3]) -> Standard {
    Standard { name, unit, fallback: Some((combine, phases)) }
}

/// How many of [`STANDARD`] make up the floats of the `normalized` layout. Their order is its order.
pub const NORMALIZED_FLOATS: usize = 36;

pub static STANDARD: [Standard; 44] = [
    combined("voltage_ln", "V", Combine::Mean, ["voltage_a", "voltage_b", "voltage_c"]),
    measured("voltage_a", "V"),
    measured("voltage_b", "V"),
    measured("voltage_c", "V"),
    combined("voltage_ll", "V", Combine::Mean, ["voltage_ab", "voltage_bc", "voltage_ca"]),
    measured("voltage_ab", "V"),
    measured("voltage_bc", "V"),
    measured("voltage_ca", "V"),
    combined("current", "A", Combine::Mean, ["current_a", "current_b", "current_c"]),
    measured("current_a", "A"),
    measured("current_b", "A"),
    measured("current_c", "A"),
    measured("current_n", "A"),
    combined("power", "W", Combine::Sum, ["power_a", "power_b", "power_c"]),
    measured("power_a", "W"),
    measured("power_b", "W"),
    measured("power_c", "W"),
    combined("reactive_power", "var", Combine::Sum, ["reactive_power_a", "reactive_power_b", "reactive_power_c"]),
    measured("reactive_power_a", "var"),
    measured("reactive_power_b", "var"),
    measured("reactive_power_c", "var"),
    combined("apparent_power", "VA", Combine::Sum, ["apparent_power_a", "apparent_power_b", "apparent_power_c"]),
    measured("apparent_power_a", "VA"),
    measured("apparent_power_b", "VA"),
    measured("apparent_power_c", "VA"),
    measured("power_factor", ""),
    measured("power_factor_a", ""),
    measured("power_factor_b", ""),
    measured("power_factor_c", ""),
    measured("frequency", "Hz"),
    measured("demand", "W"),
    measured("demand_peak", "W"),
    combined("energy_import", "kWh", Combine::Sum, ["energy_import_a", "energy_import_b", "energy_import_c"]),
    combined("energy_export", "kWh", Combine::Sum, ["energy_export_a", "energy_export_b", "energy_export_c"]),
    measured("reactive_energy_import", "kvarh"),
    measured("reactive_energy_export", "kvarh"),
    combined("current_sum", "A", Combine::Sum, ["current_a", "current_b", "current_c"]),
    measured("energy_import_a", "kWh"),
    measured("energy_import_b", "kWh"),
    measured("energy_import_c", "kWh"),
    measured("energy_export_a", "kWh"),
    measured("energy_export_b", "kWh"),
    measured("energy_export_c", "kWh"),
    measured(CT_SIZE, "A"),
];

/// The rating of the current transformers. The device key of this name replaces the point.
pub const CT_SIZE: &str = "ct_size";
/// The current transformers that a meter is taken to have when nothing tells.
pub const USUAL_CT_SIZE: f64 = 300.0;

impl Standard {
    pub fn named(name: &str) -> Option<&'static Self> {
        STANDARD.iter().find(|standard| standard.name == name)
    }

    /// Phase A's point, if this is a total or a mean.
    pub fn first_phase(&self) -> Option<&'static Self> {
        match (self.name, self.fallback) {
            ("voltage_ll", _) => None,
            (_, Some((_, [first, ..]))) => Self::named(first),
            (name, None) => Self::named(&format!("{name}_a")),
        }
    }

    /// Meters disagree on what a power factor's sign means, so it has none.
    pub fn is_magnitude(&self) -> bool {
        self.name.starts_with("power_factor")
    }
}
