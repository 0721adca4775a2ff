//! Adds up one bus's events. Its size is bounded by the 256 wire addresses and a few hosts.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::PortState;
use super::snapshot::{self, BusCounts, DeviceCounts, DeviceState, LastError, User};
use crate::bus::{Bus, Event, Failure, Heard, Host, Miss, Notice, Outcome, Presence};
use crate::config::BusSettings;
use crate::modbus::{BROADCAST, Exception};
use crate::time::{Instant, seconds};

const LOAD_STEP: Duration = seconds(5);
const LOAD_STEPS_KEPT: usize = 120;
const RECENT: Duration = seconds(60);
const WARNING_LASTS: Duration = seconds(3600);
const MAX_HOSTS: usize = 32;

/// The `outcome` label's values.
pub const OUTCOMES: [&str; 7] =
    ["ok", "device_exception", "no_reply", "offline", "port_down", "queue_timeout", "locked"];

pub struct Ledger {
    started: Instant,
    pub port: PortState,
    pub echo_learned: bool,
    /// When a second master was last heard.
    second_master: Option<Instant>,
    counts: BusCounts,
    /// The busy time in each step that had any, by the step's number.
    load: VecDeque<(u64, Duration)>,
    /// Each host's bus time in the last two periods, with the period's number. `None` is all further hosts.
    hosts: [(u64, BTreeMap<Option<Host>, Duration>); 2],
    devices: BTreeMap<u8, DeviceLedger>,
    undeclared: DeviceCounts,
}

#[derive(Default)]
struct DeviceLedger {
    counts: DeviceCounts,
    last_error: Option<(Symptom, Instant)>,
    /// Signs of a second device at its address, or of bad wiring.
    irregularities: u64,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Symptom {
    Missed(Miss),
    Late,
    Unasked,
    Refused(Exception),
}

impl Ledger {
    pub fn new(now: Instant) -> Self {
        Self {
            started: now,
            port: PortState::Untried,
            echo_learned: false,
            second_master: None,
            counts: BusCounts::default(),
            load: VecDeque::new(),
            hosts: Default::default(),
            devices: BTreeMap::new(),
            undeclared: DeviceCounts::default(),
        }
    }

    pub fn observe(&mut self, bus: &BusSettings, now: Instant, event: &Event) {
        match *event {
            Event::Sent { .. } => self.counts.frames += 1,
            Event::Heard { kind: Heard::Stray, ref bytes } => self.counts.stray_bytes += bytes.len() as u64,
            Event::Heard { kind: Heard::Foreign, ref bytes } => {
                self.counts.foreign_frames += 1;
                self.book(bus, bytes[0], Some((Symptom::Unasked, now)), |_| {});
            }
            Event::Heard { kind: Heard::OthersRequest | Heard::OthersReply, .. } => {
                self.counts.foreign_frames += 1;
                self.second_master = Some(now);
            }
            Event::Heard { kind: Heard::LateReply, ref bytes } => {
                self.book(bus, bytes[0], Some((Symptom::Late, now)), |it| it.late_replies += 1)
            }
            Event::Exchanged { address, result: Ok(Some(time)) } => {
                self.book(bus, address, None, |it| it.response_time.observe(time))
            }
            Event::Exchanged { address, result: Err(miss) } => {
                self.book(bus, address, Some((Symptom::Missed(miss), now)), |it| it.unanswered_frames += 1);
            }
            Event::Charged { host, bus_time } => self.charge(now, host, bus_time),
            Event::Started { waited } => self.counts.queue_wait.observe(waited),
            Event::Finished { address, outcome, frames_saved } => {
                self.counts.frames_saved += u64::from(frames_saved);
                let error = if let Outcome::Refused(exception) = outcome {
                    Some((Symptom::Refused(exception), now))
                } else {
                    None
                };
                self.book(bus, address, error, |it| {
                    *it.requests.entry(outcome_name(outcome).to_owned()).or_default() += 1
                });
            }
            Event::Notice(Notice::EchoLearned) => self.echo_learned = true,
            Event::Heard { .. } | Event::Exchanged { .. } | Event::Notice(_) => {}
        }
    }

    pub fn last_symptom(&self, address: u8) -> Option<Symptom> {
        self.devices.get(&address)?.last_error.map(|(symptom, _)| symptom)
    }

    pub fn stray_bytes(&self) -> u64 {
        self.counts.stray_bytes
    }

    pub fn irregularities(&self, address: u8) -> u64 {
        self.devices.get(&address).map_or(0, |device| device.irregularities)
    }

    pub fn snapshot<T>(&self, bus: &Bus<T>, now: Instant) -> snapshot::Bus {
        let settings = bus.settings();
        let load_history = self.load_history(now);
        let recent = &load_history[load_history.len().saturating_sub(periods(RECENT, LOAD_STEP) as usize)..];
        let mut addresses: Vec<u8> = settings.devices.iter().map(|device| device.address).collect();
        // An address that has never answered is more likely a master's mistake than a device.
        addresses.extend(
            self.devices
                .keys()
                .filter(|&&address| settings.declared(address).is_none() && bus.response_time(address).is_some()),
        );
        addresses.sort_unstable();
        snapshot::Bus {
            name: settings.name.clone(),
            port: settings.port.display().to_string(),
            line: self.port.line_in_force(settings.line).to_string(),
            open: self.port.is_open(),
            problem: self.port.problem().map(str::to_owned),
            warnings: self.warnings(settings, now),
            waiting: bus.waiting(),
            load: recent.iter().fold(0.0, |sum, load| sum + load) / recent.len().max(1) as f64,
            load_history,
            load_step_seconds: LOAD_STEP.as_secs(),
            users: self.users(now),
            counts: self.counts.clone(),
            devices: addresses.into_iter().map(|address| self.device(bus, address, now)).collect(),
            undeclared: self.undeclared.clone(),
        }
    }

    fn warnings(&self, bus: &BusSettings, now: Instant) -> Vec<String> {
        let has_second_master = self.second_master.is_some_and(|heard| now - heard < WARNING_LASTS);
        let mut warnings = self.port.warnings(bus);
        warnings.extend(has_second_master.then(|| Miss::SecondMaster.advice().to_owned()));
        warnings
    }

    fn device<T>(&self, bus: &Bus<T>, address: u8, now: Instant) -> snapshot::Device {
        let (settings, ledger) = (bus.settings().device(address), self.devices.get(&address));
        let (presence, response_time) = (bus.presence(address), bus.response_time(address));
        snapshot::Device {
            name: settings.name.clone(),
            address,
            unit: settings.unit,
            profile: settings.profile.name.clone(),
            state: match presence {
                _ if matches!(self.port, PortState::Down(_)) => DeviceState::Offline,
                Presence::Unknown => DeviceState::Unknown,
                Presence::Online => DeviceState::Online,
                Presence::Offline => DeviceState::Offline,
            },
            response_seconds: response_time.map(|time| time.as_secs_f64()),
            last_error: (ledger.and_then(|ledger| ledger.last_error))
                .map(|(symptom, at)| LastError { message: symptom.advice(), age_seconds: (now - at).as_secs() }),
            counts: ledger.map(|ledger| ledger.counts.clone()).unwrap_or_default(),
        }
    }

    fn book(
        &mut self,
        bus: &BusSettings,
        address: u8,
        error: Option<(Symptom, Instant)>,
        count: impl Fn(&mut DeviceCounts),
    ) {
        if bus.declared(address).is_none() {
            count(&mut self.undeclared);
        }
        if address != BROADCAST {
            let device = self.devices.entry(address).or_default();
            count(&mut device.counts);
            device.last_error = error.or(device.last_error);
            device.irregularities +=
                u64::from(matches!(error, Some((Symptom::Unasked | Symptom::Missed(Miss::Garbage | Miss::Misfit), _))));
        }
    }

    fn charge(&mut self, now: Instant, host: Host, bus_time: Duration) {
        self.counts.busy_seconds += bus_time.as_secs_f64();
        let step = periods(now - self.started, LOAD_STEP);
        match self.load.back_mut() {
            Some((last, busy)) if *last == step => *busy += bus_time,
            _ => self.load.push_back((step, bus_time)),
        }
        if self.load.len() > LOAD_STEPS_KEPT + 1 {
            self.load.pop_front();
        }
        let period = periods(now - self.started, RECENT);
        let (number, hosts) = &mut self.hosts[period as usize % 2];
        if std::mem::replace(number, period) != period {
            hosts.clear();
        }
        let key = Some(host).filter(|&host| hosts.len() < MAX_HOSTS || hosts.contains_key(&Some(host)));
        *hosts.entry(key).or_default() += bus_time;
    }

    /// The steps that are over.
    fn load_history(&self, now: Instant) -> Vec<f64> {
        let current = periods(now - self.started, LOAD_STEP);
        let busy = |step| {
            self.load.binary_search_by_key(&step, |&(step, _)| step).map_or(Duration::ZERO, |at| self.load[at].1)
        };
        let rounded = |share: f64| (share.min(1.0) * 1000.0).round() / 1000.0;
        (current.saturating_sub(LOAD_STEPS_KEPT as u64)..current)
            .map(|step| rounded(busy(step).div_duration_f64(LOAD_STEP)))
            .collect()
    }

    fn users(&self, now: Instant) -> Vec<User> {
        let first = periods(now - self.started, RECENT).saturating_sub(1);
        let window = (now - self.started).saturating_sub(RECENT * first as u32).max(seconds(1));
        let mut shares: BTreeMap<Option<Host>, f64> = BTreeMap::new();
        for (host, time) in self.hosts.iter().filter(|(period, _)| *period >= first).flat_map(|(_, hosts)| hosts) {
            *shares.entry(*host).or_default() += time.div_duration_f64(window);
        }
        let user = |(host, share): (Option<Host>, f64)| User {
            host: host.map_or("others".to_owned(), |host| host.to_string()),
            share,
        };
        let mut users: Vec<User> = shares.into_iter().map(user).collect();
        users.sort_by(|a, b| b.share.total_cmp(&a.share));
        users
    }
}

impl Symptom {
    fn advice(self) -> String {
        match self {
            Self::Missed(miss) => miss.advice().to_owned(),
            Self::Late => "it is slow: a reply came after the timeout; raise timeout".to_owned(),
            Self::Unasked => {
                "a reply that nothing had asked for; check that no other device has its address".to_owned()
            }
            Self::Refused(exception) => {
                format!("it sent {exception}; check the master's request, and the device's profile")
            }
        }
    }
}

fn periods(elapsed: Duration, period: Duration) -> u64 {
    elapsed.as_secs() / period.as_secs()
}

fn outcome_name(outcome: Outcome) -> &'static str {
    OUTCOMES[match outcome {
        Outcome::Answered => 0,
        Outcome::Refused(_) => 1,
        Outcome::Failed(Failure::NoReply) => 2,
        Outcome::Failed(Failure::Offline) => 3,
        Outcome::Failed(Failure::PortDown | Failure::Stopping) => 4,
        Outcome::Failed(Failure::QueueTimeout) => 5,
        Outcome::Failed(Failure::Locked) => 6,
    }]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::modbus::Line;
    use crate::time::millis;

    #[test]
    fn load_and_users_follow_the_last_minutes_and_stay_bounded() {
        let settings = std::sync::Arc::new(BusSettings::new("b", "/b".into(), Line::default()));
        let (bus, mut ledger) = (Bus::<()>::new(settings.clone(), Instant::ORIGIN), Ledger::new(Instant::ORIGIN));
        for second in 0..3600 {
            let host = Host::Remote(std::net::Ipv4Addr::from_bits(second).into());
            ledger.observe(
                &settings,
                Instant::ORIGIN + seconds(second.into()),
                &Event::Charged { host, bus_time: millis(250) },
            );
        }
        let busy = ledger.snapshot(&bus, Instant::ORIGIN + seconds(3600));
        assert_eq!((busy.load, busy.load_history.len(), busy.users.len()), (0.25, LOAD_STEPS_KEPT, MAX_HOSTS + 1));
        assert!((busy.users.iter().map(|user| user.share).sum::<f64>() - 0.25).abs() < 1e-9);
        let idle = ledger.snapshot(&bus, Instant::ORIGIN + seconds(3800));
        assert_eq!((idle.load, idle.load_history[0], idle.users.len()), (0.0, 0.25, 0));
    }
}
