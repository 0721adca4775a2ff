//! An estimate of what polling will cost.

use super::Demand;
use super::frames::{Frame, frames_for};
use crate::bus::read_time;
use crate::config::{Config, DeviceSettings};

pub struct Load {
    /// Of the bus's time; over 1 if it cannot keep up.
    pub share: f64,
    /// The devices whose own rests are too long for their `poll`, each with by what factor.
    pub slow_devices: Vec<(String, f64)>,
}

impl Load {
    /// Of the bus with this index.
    pub fn of(config: &Config, index: usize, demands: &[Demand]) -> Self {
        let mut load = Self { share: 0.0, slow_devices: Vec::new() };
        for demand in demands.iter().filter(|demand| demand.device.bus == index) {
            let (bus, device) = (&config.buses[index], &demand.device.settings);
            let (mut on_the_wire, mut resting) = (0.0, 0.0);
            for Frame { registers, period, .. } in likely_frames(demand) {
                on_the_wire += read_time(bus, device, registers.read.span.len()).div_duration_f64(period);
                resting += device.timing.request_interval.div_duration_f64(period);
            }
            load.share += on_the_wire;
            if resting > 0.0 && on_the_wire + resting > 1.0 {
                load.slow_devices.push((device.label(), on_the_wire + resting));
            }
        }
        load
    }

    /// How many times its `poll` a round of this device's frames takes; at least 1.
    pub fn slowdown_of(&self, device: &DeviceSettings) -> f64 {
        let own = self.slow_devices.iter().filter(|(name, _)| device.name.as_ref() == Some(name));
        own.map(|&(_, factor)| factor).fold(self.share.max(1.0), f64::max)
    }
}

fn likely_frames(demand: &Demand) -> Vec<Frame> {
    let device = &demand.device.settings;
    let (interests, limit) = (&demand.interests().cloned().collect::<Vec<_>>(), device.timing.max_read_registers);
    match &device.profile.usual_models()[..] {
        [] => frames_for(&device.profile, limit, interests, &[]),
        models => frames_for(&device.profile.located(models), limit, interests, models),
    }
}
