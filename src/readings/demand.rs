//! What is wanted of each device, by all who draw on it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::config::DeviceRef;

/// Points of one device that are wanted equally often.
#[derive(Clone)]
pub struct Interest {
    pub points: BTreeSet<usize>,
    pub period: Duration,
}

pub struct Demand {
    pub device: DeviceRef,
    pub interests: Vec<Interest>,
}

impl Demand {
    /// One for each device that is polled, in the order of their buses and addresses.
    pub fn all(of_maps: impl IntoIterator<Item = (DeviceRef, Interest)>) -> Vec<Self> {
        let mut demands = BTreeMap::new();
        for (device, interest) in of_maps {
            demands.entry(device.key()).or_insert(Self { device, interests: Vec::new() }).interests.push(interest);
        }
        demands.into_values().collect()
    }
}
