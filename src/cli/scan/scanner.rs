//! Asks each address once, briefly, and then asks those that showed any life what they are.
//!
//! It drives the same bus as the gateway does, so echoes, noise and late replies are understood.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, IsTerminal};
use std::sync::Arc;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use tokio::task::JoinSet;

use crate::bus::{Client, ConnectionId, Host, Miss, Request};
use crate::cli::{Failure, Result, remark};
use crate::clock::Timer;
use crate::config::{BusSettings, DeviceSettings, Priority};
use crate::modbus::{Exception, Line, Pdu, RegisterRead, Span, function};
use crate::profile::{Profile, TimingKeys};
use crate::serial::BusHandle;
use crate::status::{Symptom, Tap};
use crate::time::{millis, seconds};

/// The bus time for each address in a sweep.
const SLOT: Duration = millis(150);
const SHORTEST_WAIT: Duration = millis(50);
/// The slowest known model can be set to answer after 3.3 s.
const SLOWEST_REPLY: Duration = millis(3500);
/// How many addresses that gave only garbage get a second, patient try.
const MAX_SUSPECTS: usize = 8;

const THOROUGH_UP_TO: usize = 200;

pub struct Scanner {
    bus: BusHandle,
    task: JoinSet<io::Result<()>>,
    base: BusSettings,
    /// In the order in which they are tried.
    profiles: Vec<Arc<Profile>>,
    findings: RefCell<Findings>,
}

pub struct Found {
    pub address: u8,
    pub line: Line,
    /// Every profile whose rules hold.
    pub models: Vec<Arc<Profile>>,
    pub response_time: Duration,
    /// Why `models` may be wrong.
    pub doubt: Option<&'static str>,
}

/// What was seen besides devices.
#[derive(Default)]
pub struct Findings {
    /// Addresses that drew only damaged replies.
    pub garbled: BTreeSet<u8>,
    pub noisy: bool,
    pub echo: bool,
    pub lost_port: bool,
    /// The first address that an interrupted sweep did not try.
    pub stopped_at: Option<u8>,
}

impl Scanner {
    pub fn open(base: &BusSettings, profiles: Vec<Arc<Profile>>) -> Result<Self> {
        let mut task = JoinSet::new();
        let bus = BusHandle::spawn(Arc::new(base.clone()), Timer::new()?, Tap::default(), &mut task);
        let scanner = Self { bus, task, base: base.clone(), profiles, findings: RefCell::default() };
        if scanner.has_lost_its_port() {
            return Err(Failure::Failed("the port cannot be scanned; the line above says why".to_owned()));
        }
        Ok(scanner)
    }

    pub fn has_lost_its_port(&self) -> bool {
        self.bus.ledger().port_problem.is_some()
    }

    /// Waits until the devices have had their rests, so that a gateway can start at once.
    pub async fn close(mut self) -> Findings {
        let mut findings = self.findings.take();
        findings.noisy |= self.bus.snapshot().counts.stray_bytes > 0;
        (findings.echo, findings.lost_port) = (self.bus.ledger().echo_learned, self.has_lost_its_port());
        self.bus.retire();
        let _ = tokio::time::timeout(millis(600), self.task.join_next()).await;
        findings
    }

    pub async fn scan(&self, line: Line, addresses: &[u8], interruptions: &Cell<u32>) -> Vec<Found> {
        let overhead = line.frame_gap() + line.wire_time(10);
        self.configure(line, addresses, SLOT.saturating_sub(overhead).max(SHORTEST_WAIT), 0);
        let bar = progress_bar(line, addresses.len());
        let mut candidates = BTreeSet::new();
        for &address in addresses {
            if interruptions.get() > 0 || self.has_lost_its_port() {
                self.findings.borrow_mut().stopped_at = Some(address);
                break;
            }
            match self.ask(address, &first_read(), seconds(5)).await {
                Ok(_) => drop(candidates.insert(address)),
                Err(Exception::BUSY) => {
                    self.findings.borrow_mut().noisy = true;
                    break;
                }
                Err(_) => {}
            }
            bar.set_message(format!("{} found", candidates.len()));
            bar.inc(1);
        }
        // The last addresses may yet answer late. A full sweep has less time to spare for that.
        let is_thorough = addresses.len() <= THOROUGH_UP_TO && interruptions.get() == 0;
        tokio::time::sleep(if is_thorough { SLOWEST_REPLY } else { seconds(1) }).await;
        let with_symptom = |wanted: fn(Symptom) -> bool| -> Vec<u8> {
            addresses
                .iter()
                .copied()
                .filter(|&address| self.bus.ledger().last_symptom(address).is_some_and(wanted))
                .collect()
        };
        let late = with_symptom(|symptom| symptom == Symptom::Late);
        let garbled = with_symptom(|symptom| matches!(symptom, Symptom::Missed(Miss::Garbage | Miss::Misfit)));
        // A slow device's reply runs into a later address's slot, and is blamed on that.
        let suspects: BTreeSet<u8> = garbled
            .iter()
            .flat_map(|&address| address.saturating_sub(3)..=address)
            .filter(|it| addresses.contains(it))
            .collect();

        bar.set_message("recognising models");
        self.configure(line, addresses, if late.is_empty() { millis(600) } else { SLOWEST_REPLY }, 1);
        // One at a time and after a pause, so that any garbage is this address's own.
        for &address in late.iter().chain(suspects.iter().take(MAX_SUSPECTS)).take_while(|_| interruptions.get() < 2) {
            tokio::time::sleep(millis(100)).await;
            let before = self.bus.ledger().irregularities(address);
            if self.ask(address, &first_read(), seconds(60)).await.is_ok() {
                candidates.insert(address);
            } else if self.bus.ledger().irregularities(address) > before {
                self.findings.borrow_mut().garbled.insert(address);
            }
        }
        let recognised = candidates.iter().map(|&address| self.recognise(address, line, interruptions));
        let found: Vec<Found> = futures_util::future::join_all(recognised).await.into_iter().flatten().collect();
        bar.finish_and_clear();
        remark(format_args!("{line}: {} found", found.len()));
        found
    }

    /// Until it is known what a device is, it gets the longest rest and silence that any model needs.
    fn configure(&self, line: Line, addresses: &[u8], timeout: Duration, retries: u8) {
        let needs = || self.profiles.iter().map(|profile| profile.timing_at(line.baud));
        let timing = TimingKeys {
            timeout: Some(timeout),
            retries: Some(retries),
            late_reply_window: Some(if retries == 0 { SLOWEST_REPLY } else { millis(300) }),
            request_interval: needs().filter_map(|keys| keys.request_interval).max(),
            quiet_before: needs().filter_map(|keys| keys.quiet_before).max(),
            max_read_registers: None,
        };
        let mut settings = self.base.clone();
        settings.line = line;
        settings.devices = addresses
            .iter()
            .map(|&address| Arc::new(DeviceSettings::new(address, Arc::default(), line, timing)))
            .collect();
        self.bus.reconfigure(Arc::new(settings));
    }

    async fn recognise(&self, address: u8, line: Line, interruptions: &Cell<u32>) -> Option<Found> {
        let (mut replies, mut models) = (BTreeMap::new(), Vec::new());
        'profiles: for profile in self.profiles.iter().filter(|profile| !profile.identify.is_empty()) {
            for rule in &profile.identify {
                let key = rule.request.bytes();
                if !replies.contains_key(key) && interruptions.get() < 2 {
                    replies.insert(key, self.ask(address, &rule.request, seconds(60)).await);
                }
                if !replies.get(key).is_some_and(|reply| reply.as_ref().is_ok_and(|reply| rule.holds(address, reply))) {
                    continue 'profiles;
                }
            }
            models.push(profile.clone());
        }
        let doubt = if interruptions.get() >= 2 {
            Some("recognising it was interrupted")
        } else if self.bus.ledger().irregularities(address) > 0 {
            Some("some replies were damaged or came twice, as when two devices have one address")
        } else if models.is_empty() && replies.values().any(std::result::Result::is_err) {
            Some("it left some reads unanswered")
        } else {
            None
        };
        Some(Found { address, line, models, doubt, response_time: self.bus.response_time(address)? })
    }

    /// A device's own exception is a reply; the error is the gateway's.
    async fn ask(&self, address: u8, request: &Pdu, patience: Duration) -> std::result::Result<Pdu, Exception> {
        let client =
            Client { connection: ConnectionId(address.into()), host: Host::Gateway, priority: Priority::Normal };
        let reply = self.bus.submit(Request { client, address, pdu: request.clone(), patience }).await;
        let reply = reply.map_err(|_| Exception::PATH_UNAVAILABLE)?;
        match reply.as_exception() {
            Some(exception)
                if exception.is_a_gateways()
                    && self.bus.ledger().last_symptom(address) != Some(Symptom::Refused(exception)) =>
            {
                Err(exception)
            }
            _ => Ok(reply),
        }
    }
}

/// Any device answers this, if only with an exception.
fn first_read() -> Pdu {
    RegisterRead { function: function::READ_HOLDING_REGISTERS, span: Span::new(0, 1) }.into()
}

fn progress_bar(line: Line, addresses: usize) -> ProgressBar {
    if !io::stderr().is_terminal() {
        remark(format_args!(
            "{line}: trying {addresses} addresses, which takes about {} s",
            (SLOT * addresses as u32).as_secs() + 2
        ));
    }
    let style = ProgressStyle::with_template("{prefix} {wide_bar} {pos}/{len}, {eta} left, {msg}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(addresses as u64).with_style(style).with_prefix(line.to_string())
}
