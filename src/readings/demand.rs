//! What is wanted of each device, by all who draw on it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::Load;
use crate::config::{Config, DeviceRef, usual_stale_after};
use crate::time::seconds;

/// Points of one device that are wanted equally often.
#[derive(Clone)]
pub struct Interest {
    pub points: BTreeSet<usize>,
    pub period: Duration,
    pub stale_after: Duration,
}

pub struct Demand {
    pub device: DeviceRef,
    /// In all its numbers, if it has `poll` or an output publishes it.
    pub in_full: Option<Interest>,
    pub of_maps: Vec<Interest>,
}

impl Demand {
    /// One for each device that is polled, in the order of their buses and addresses.
    pub fn all(config: &Config, of_maps: impl IntoIterator<Item = (DeviceRef, Interest)>) -> Vec<Self> {
        let mut by_device = BTreeMap::new();
        for (device, period) in config.polled_in_full() {
            let points = device.settings.profile.points.numbers().into_iter().collect();
            let stale_after = device.settings.stale_after.unwrap_or(usual_stale_after(period));
            let in_full = Some(Interest { points, period, stale_after });
            by_device.insert(device.key(), Self { device, in_full, of_maps: Vec::new() });
        }
        for (device, interest) in of_maps {
            let demand = by_device.entry(device.key()).or_insert(Self { device, in_full: None, of_maps: Vec::new() });
            demand.of_maps.push(interest);
        }
        let mut demands: Vec<Self> = by_device.into_values().collect();
        let loads: Vec<Load> = (0..config.buses.len()).map(|bus| Load::of(config, bus, &demands)).collect();
        demands.iter_mut().for_each(|demand| demand.allow_for(&loads[demand.device.bus]));
        demands
    }

    /// Where polls cannot keep their period, the default `stale_after` counts the slower ones.
    fn allow_for(&mut self, load: &Load) {
        let device = &self.device.settings;
        if let Some(interest) = self.in_full.as_mut().filter(|_| device.stale_after.is_none()) {
            let slowed = usual_stale_after(interest.period.mul_f64(load.slowdown_of(device)));
            interest.stale_after = interest.stale_after.max(seconds(slowed.as_secs()));
        }
    }

    pub fn interests(&self) -> impl Iterator<Item = &Interest> {
        self.in_full.iter().chain(&self.of_maps)
    }
}
