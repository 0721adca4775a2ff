//! Promises of service, each tried with drawn parameters on whatever state a storm has left.

use std::time::Duration;

use fastrand::Rng;

use super::layout::{GENERIC, SiteLayout};
use crate::bus::tests::site::{Site, master, read};
use crate::modbus::{Pdu, Span};
use crate::time::{millis, seconds};

pub const ALL: &[fn(&mut Site, &mut Rng)] = &[a_bus_with_room_serves_every_request, a_first_write_is_quick];

/// Ends all faults. Every device must then be served again.
pub fn recover(site: &mut Site, layout: &SiteLayout) {
    site.line.faults.clear();
    site.line.wire.meters.iter_mut().for_each(|meter| meter.powered = true);
    (site.reply_deadline, site.stalls_around_write) = (None, [Duration::ZERO; 2]);
    site.reload(layout.default_settings());
    site.run_for(seconds(20));
    for device in &site.bus.settings().clone().devices {
        let span = device.profile.layout.first_value().unwrap_or(Span::new(0, 2));
        let result = site.call(master(200), device.address, read(span.start, span.len()));
        assert!(result.is_ok(), "{} is not served after the faults have stopped", device.label());
    }
}

fn a_bus_with_room_serves_every_request(site: &mut Site, rng: &mut Rng) {
    for _ in 0..20 {
        let mut draw = |number| (master(number), rng.choice(GENERIC).unwrap(), read(rng.u32(..100), rng.u32(1..60)));
        let calls: Vec<_> = (200..205).map(&mut draw).collect();
        assert!(site.call_together(&calls).iter().all(Result::is_ok));
    }
}

fn a_first_write_is_quick(site: &mut Site, rng: &mut Rng) {
    site.restart();
    site.line.adapter_echoes = site.bus.settings().echo || rng.bool();
    site.meter(GENERIC[0]).delay = millis(rng.u64(4..40));
    let began = site.now;
    site.call(master(200), GENERIC[0], Pdu::write_register(30, 1)).unwrap();
    assert!(site.now - began < millis(150));
}
