//! The devices of a simulated site, and settings for them.

use std::sync::Arc;

use fastrand::Rng;

use crate::bus::tests::device::{Odd, Reorderable, Restless};
use crate::bus::tests::site::{Site, config};
use crate::config::{BusSettings, Config};
use crate::modbus::Pdu;
use crate::profile::BuiltIn;
use crate::sim::{INDEPENDENT_MODELS, Meter};
use crate::time::millis;

/// The addresses of the generic devices. The built-in models follow.
pub const GENERIC: [u8; 3] = [2, 3, 4];
/// A generic device that changes when it is read, and is declared so.
pub const COUNTER: u8 = 1;
const COUNTER_KEYS: &str = "generic, share_reads = false";
/// One of its registers means something else when it is read alone.
const WITH_A_LONE_REGISTER: &str = "carlo-gavazzi-em24";
pub const LONE_REGISTER: u32 = 0x000B;
const LENIENT_KEYS: &str = "generic, strict = false";

pub const FIRST_IGNORED: u32 = 30_000;

/// What no reload changes.
pub struct SiteLayout {
    bus_keys: &'static str,
    /// Each a profile and its fixed keys, by address from 1.
    devices: Vec<String>,
    pub is_steady: bool,
}

impl SiteLayout {
    /// `links` are the keys of the bus, to choose from.
    pub fn draw(links: &[&'static str], is_steady: bool, rng: &mut Rng) -> Self {
        let is_remote = links[0].contains("remote");
        // The last one is given a profile that lists more than it has.
        let profiles =
            [COUNTER_KEYS, "generic", "generic"].into_iter().chain(BuiltIn::names().take(INDEPENDENT_MODELS.len()));
        let profiles = profiles.chain([WITH_A_LONE_REGISTER, LENIENT_KEYS, "enercept-enhanced"]);
        let device = |profile: &str| {
            let line = if rng.u8(0..5) == 0 && !is_remote { ", baud = 19200" } else { "" };
            let sharing =
                if rng.u8(0..5) == 0 && !profile.starts_with("generic") { ", share_reads = false" } else { "" };
            let crc = if rng.u8(0..8) == 0 { ", crc_order = 'swapped'" } else { "" };
            format!("{profile}{line}{sharing}{crc}")
        };
        Self { devices: profiles.map(device).collect(), bus_keys: rng.choice(links).unwrap(), is_steady }
    }

    pub fn build(&self, rng: &mut Rng) -> Site {
        let mut site = Site::with(self.draw_settings(rng));
        let misdescribed = site.meter(self.devices.len() as u8);
        *misdescribed = Meter::new("enercept-basic", misdescribed.address, misdescribed.line).unwrap();
        for address in [COUNTER, self.address_of(WITH_A_LONE_REGISTER)].into_iter().chain(GENERIC) {
            site.meter(address).model = Box::new(Restless::new(rng.u64(..)));
        }
        site.meter(self.address_of(LENIENT_KEYS)).model = Box::new(Odd(Restless::new(rng.u64(..))));
        let er9 = self.address_of("er9");
        site.meter(er9).model = Box::new(Reorderable::new(er9));
        site.line.wire.meters.iter_mut().for_each(|meter| meter.delay = millis(rng.u64(5..40)));
        site.line.fifo.trigger = rng.choice([0, 0, 8, 16]).unwrap();
        if site.bus.settings().is_remote() {
            // A converter may collect a whole reply.
            site.line.fifo.trigger = rng.choice([0, 16, 1000]).unwrap();
            site.line.network.latency = millis(rng.choice([0, 1, 20, 70]).unwrap());
            site.line.network.keeps_old_bytes = rng.bool();
        }
        site.line.ignores = Box::new(|_, request| is_ignored(request));
        site
    }

    pub fn is_always_shared(&self, address: u8) -> bool {
        self.devices.get(usize::from(address) - 1).is_some_and(|device| !device.contains("share_reads"))
    }

    pub fn default_settings(&self) -> Arc<BusSettings> {
        // The episodes' limits are for the timeout of a wire.
        let is_patient = self.bus_keys.contains("remote") && !self.bus_keys.contains("timeout");
        self.settings_with(&[self.bus_keys, if is_patient { ", timeout = '500ms'" } else { "" }].concat())
    }

    /// With `bus_keys` in place of its own.
    pub fn settings_with(&self, bus_keys: &str) -> Arc<BusSettings> {
        config(bus_keys, &self.devices, "").buses.remove(0)
    }

    /// With a map of the ER9, whose word order masters write, and one of a meter with a float latch.
    pub fn with_maps(&self) -> Config {
        let map = |profile: &str| {
            let address = self.address_of(profile);
            format!(
                "[map.m{address}]\nunit = {}\nregisters = [{{ address = 0, point = 'd{address}.voltage_a' }}]\n",
                100 + address
            )
        };
        config(self.bus_keys, &self.devices, &["er9", "veris-h8036"].map(map).concat())
    }

    pub fn address_of(&self, profile: &str) -> u8 {
        1 + self.devices.iter().position(|device| device.starts_with(profile)).unwrap() as u8
    }

    pub fn draw_settings(&self, rng: &mut Rng) -> Arc<BusSettings> {
        let with_options = |fixed: &String| {
            let retries = format!("retries = {}", rng.choice([0, 2, 255]).unwrap());
            let max_age = self
                .is_steady
                .then(|| rng.choice(["max_age = '120ms'", "max_age = '700ms'", "max_age = '3s'"]))
                .flatten();
            let options = [
                if self.is_steady { "prefetch = false" } else { "max_age = '700ms'" },
                "quiet_before = '15ms'",
                "max_read_registers = 7",
                "late_reply_window = '800ms'",
            ];
            let retries = Some(&*retries).filter(|_| !fixed.starts_with(COUNTER_KEYS));
            let drawn = options.into_iter().chain(retries).filter(|_| rng.u8(0..4) == 0);
            [&**fixed].into_iter().chain(max_age).chain(drawn).collect::<Vec<_>>().join(", ")
        };
        let devices: Vec<String> = self.devices.iter().map(with_options).collect();
        config(self.bus_keys, &devices, "").buses.remove(0)
    }
}

/// Every device ignores these.
pub fn is_ignored(request: &Pdu) -> bool {
    let span = request.as_register_read().map(|read| read.span).or(request.written_registers());
    span.is_some_and(|span| span.start >= FIRST_IGNORED)
}
