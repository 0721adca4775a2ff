//! Many masters, every profile and every fault, mixed at random from a seed.
//!
//! `SIMULATION_SEEDS=0..5000 cargo test --release simulation` runs other seeds than the usual ones.

use std::time::Duration;

use fastrand::Rng;

use super::oracle::PASSWORD;
use super::site::{Fault, Site, master, read, write};
use crate::bus::{Client, ConnectionId};
use crate::config::Priority;
use crate::modbus::{BROADCAST, Line, Pdu, Span, pdu, rtu, to_words};
use crate::profile::BuiltIn;
use crate::sim::Meter;
use crate::time::{Instant, millis, seconds};

const REQUESTS_PER_SEED: usize = 2000;

#[test]
fn every_master_gets_the_right_data_or_an_exception() {
    let seeds = std::env::var("SIMULATION_SEEDS").unwrap_or("0..100".to_owned());
    let (first, end) = seeds.split_once("..").expect("SIMULATION_SEEDS is written FIRST..END");
    let (mut requests, mut good) = (0, 0);
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        let counts = std::panic::catch_unwind(|| Simulation::new(seed).run());
        let counts =
            counts.unwrap_or_else(|_| panic!("repeat this failure with SIMULATION_SEEDS={seed}..{}", seed + 1));
        (requests, good) = (requests + counts.0, good + counts.1);
    }
    eprintln!("{requests} requests, of which {good} got data or a confirmation");
    assert!(good * 3 > requests, "exceptions are safe, but a gateway must do better than that");
}

struct Simulation {
    rng: Rng,
    site: Site,
    masters: Vec<Master>,
    /// In thousandths of the exchanges.
    fault_rate: u32,
    /// Makes each write unlike every other.
    serial: u16,
}

struct Master {
    client: Client,
    /// Address and request.
    last: Option<(u8, Span)>,
    open_calls: Vec<usize>,
    depth: usize,
    next_at: Instant,
}

impl Simulation {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut device = |profile: &str| {
            let mut keys = vec![profile.to_owned(), format!("retries = {}", rng.u8(0..3))];
            let options = [
                "max_age = '700ms'",
                "share_reads = false",
                "baud = 19200",
                "quiet_before = '15ms'",
                "max_read_registers = 7",
            ];
            keys.extend(options.into_iter().filter(|_| rng.u8(0..5) == 0).map(str::to_owned));
            keys.join(", ")
        };
        // The last one is given a profile that lists more than it has.
        let devices: Vec<String> = BuiltIn::names().chain(["enercept-enhanced"]).map(&mut device).collect();
        let bus_keys = rng.choice(["baud = 9600", "baud = 9600, echo = true", "baud = 38400"]).unwrap();
        let mut site = Site::new(bus_keys, &devices.iter().map(String::as_str).collect::<Vec<_>>());
        let misdescribed = site.meter(devices.len() as u8);
        *misdescribed = Meter::new("enercept-basic", misdescribed.address, misdescribed.line).unwrap();
        site.wire.meters.iter_mut().for_each(|meter| meter.delay = millis(rng.u64(5..40)));
        let masters = (0..rng.u64(1..12)).map(|number| {
            let priority = rng.choice([Priority::High, Priority::Normal, Priority::Normal, Priority::Low]).unwrap();
            let client = Client { connection: ConnectionId(number), priority, ..master(rng.u8(1..5)) };
            Master {
                client,
                last: None,
                open_calls: Vec::new(),
                depth: rng.choice([1, 1, 1, 4]).unwrap(),
                next_at: site.now,
            }
        });
        Self { masters: masters.collect(), fault_rate: rng.choice([5, 30, 150]).unwrap(), serial: 0, site, rng }
    }

    /// How many requests were made, and how many of them succeeded.
    fn run(mut self) -> (usize, usize) {
        let mut next_mishap = self.site.now;
        while self.site.record.calls.len() < REQUESTS_PER_SEED {
            if self.site.now >= next_mishap {
                self.mishap();
                next_mishap = self.site.now + millis(self.rng.u64(..200_000) / u64::from(self.fault_rate).min(30));
            }
            (0..self.masters.len()).for_each(|index| self.act(index));
            let ready = self.masters.iter().filter(|master| master.open_calls.len() < master.depth);
            let until = ready.map(|master| master.next_at).fold(next_mishap, Instant::min);
            self.site.answered.clear();
            while self.site.step(until) && self.site.answered.is_empty() {}
        }
        self.check_recovery();
        let calls = &self.site.record.calls;
        (
            calls.len(),
            calls
                .iter()
                .filter(|call| call.answer.as_ref().is_some_and(|(_, reply)| reply.as_exception().is_none()))
                .count(),
        )
    }

    fn check_recovery(&mut self) {
        self.site.faults.clear();
        self.site.wire.meters.iter_mut().for_each(|meter| meter.powered = true);
        self.site.run_for(seconds(20));
        for device in self.site.bus.settings().clone().devices.iter() {
            let span = device.profile.layout.first_value().unwrap_or(Span::new(0, 2));
            let result = self.site.call(master(200), device.address, read(span.start, span.len()));
            assert!(result.is_ok(), "{} is not served after the faults have stopped", device.label());
        }
    }

    fn act(&mut self, index: usize) {
        let (calls, master) = (&self.site.record.calls, &mut self.masters[index]);
        master.open_calls.retain(|&call| calls[call].answer.is_none());
        if master.open_calls.len() >= master.depth || master.next_at > self.site.now {
            return;
        }
        master.next_at = self.site.now + millis(self.rng.choice([0, 0, 1, 30, 250, 900]).unwrap());
        let (address, request) = self.request(index);
        if address != BROADCAST && self.site.faults.get(&address).is_none_or(|faults| faults.is_empty()) {
            let faults: Vec<Fault> = (0..8).map(|_| self.fault(address)).collect();
            self.site.fail_next(address, faults);
        }
        let call = self.site.submit(self.masters[index].client, address, request);
        self.masters[index].open_calls.push(call);
    }

    fn request(&mut self, index: usize) -> (u8, Pdu) {
        let device = self.rng.choice(&self.site.bus.settings().devices).unwrap().clone();
        let blocks: Vec<Span> = device.profile.layout.spans().collect();
        let block = self.rng.choice(blocks).unwrap_or(Span::new(0, 200));
        let start = self.rng.u32(block.registers());
        let count = self.rng.choice([1, 1, 2, 2, 4, 10, 30, 70]).unwrap();
        let anothers = self.rng.choice(&self.masters).unwrap().last;
        let (address, span) = match (self.rng.u8(0..100), self.masters[index].last) {
            (0..8, _) => return self.write(device.address, &device.profile.name),
            (8, _) => return (device.address, pdu(self.rng.choice(["11", "41 01", "01 0000 0008"]).unwrap())),
            (9..11, _) => (device.address, Span::at(start, count)),
            (11..25, Some(last)) => last,
            (25..45, Some((address, last))) => (address, Span::at(last.end, count.min(2))),
            (45..60, _) if anothers.is_some() => anothers.unwrap(),
            _ => (device.address, Span::new(start, (start + count).min(block.end))),
        };
        self.masters[index].last = Some((address, span));
        (address, read(span.start, span.len()))
    }

    fn write(&mut self, address: u8, profile: &str) -> (u8, Pdu) {
        self.serial += 1;
        let value = self.serial;
        match (profile, self.rng.u8(0..8)) {
            ("generic", 0) => (BROADCAST, Pdu::write_register(150, value)),
            ("generic", 1..4) => (address, write(100, &[value; 3])),
            ("generic", _) => (address, Pdu::write_register(self.rng.u16(0..200), value)),
            ("er9", _) => (address, Pdu::write_register(0x4900, value)),
            ("ezmeter", 0..2) => (address, write(2004, &to_words(PASSWORD))),
            ("ezmeter", 2..6) => (address, Pdu::write_register(2010, value)),
            ("ezmeter", _) => (address, write(1018, &[0, 0])),
            (_, 0..4) => (address, write(0, &[value, value % 16])),
            _ => (address, write(35, &[value; 3])),
        }
    }

    fn fault(&mut self, address: u8) -> Fault {
        if self.rng.u32(0..1000) >= self.fault_rate {
            return Fault::None;
        }
        let timing = self.site.bus.settings().device(address).timing;
        let latest = timing.timeout + timing.late_reply_window - self.site.meter(address).delay;
        match self.rng.u8(0..10) {
            0 => Fault::Unheard,
            1 => Fault::Lost,
            2..5 => Fault::Late(Duration::from_micros(self.rng.u64(..=latest.as_micros() as u64))),
            5 => Fault::FlippedBit(self.rng.usize(..4096)),
            6 => Fault::Truncated(self.rng.usize(..256)),
            7 => Fault::Paused { after: self.rng.usize(..256), pause: millis(self.rng.u64(..=50)) },
            8 => Fault::Wrapped { before: self.noise(4), after: self.noise(4) },
            _ => Fault::Preceded(rtu::encode(self.rng.u8(20..=247), &[3, 4, 1, 2, 3, 4])),
        }
    }

    /// Rich in bytes that could start a frame.
    fn noise(&mut self, most: usize) -> Vec<u8> {
        (0..self.rng.usize(..=most))
            .map(|_| if self.rng.bool() { self.rng.u8(0..11) } else { self.rng.u8(..) })
            .collect()
    }

    fn mishap(&mut self) {
        let count = self.site.wire.meters.len();
        match self.rng.u8(0..20) {
            0..3 => self.site.wire.meters[self.rng.usize(..count)].powered = false,
            3..8 => self.site.wire.meters.iter_mut().for_each(|meter| meter.powered = true),
            8..14 => {
                let most = self.rng.choice([3, 3, 30, 2000]).unwrap();
                let noise = self.noise(most);
                self.site.wire.put(self.site.now, Line::default(), &noise);
            }
            14 | 15 => {
                self.site.set_port(false);
                self.site.run_for(millis(self.rng.u64(..1500)));
                // It may be another adapter that comes back.
                self.site.adapter_echoes = self.site.bus.settings().echo || self.rng.u8(0..3) == 0;
                self.site.set_port(true);
            }
            16 => self.site.restart(),
            17 => self.site.bus.reconfigure(self.site.bus.settings().clone(), self.site.now),
            _ => {
                let index = self.rng.usize(..self.masters.len());
                let master = &mut self.masters[index];
                self.site.abandon(master.client);
                master.open_calls.clear();
                master.client.connection.0 += 100;
            }
        }
    }
}
