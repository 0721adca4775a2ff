//! One bus, its wire, its meters and its masters, on a clock that jumps from event to event.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use super::oracle::{Call, Record, Sent};
use crate::bus::{Bus, Client, ConnectionId, Event, Host, Notice, Output, Request};
use crate::config::{BusSettings, Config, Priority};
use crate::modbus::{Exception, Line, Pdu, RegisterRead, Span, rtu, to_bytes};
use crate::sim::{Meter, SimulatedWire};
use crate::time::{Instant, earliest, millis, seconds};

pub struct Site {
    pub now: Instant,
    pub bus: Bus<usize>,
    pub wire: SimulatedWire,
    pub record: Record,
    pub notices: Vec<Notice>,
    pub reopenings: usize,
    /// What happens to each device's next exchanges.
    pub faults: BTreeMap<u8, VecDeque<Fault>>,
    /// Requests that the devices pretend not to have heard.
    pub ignored: Vec<Pdu>,
    pub adapter_echoes: bool,
    pub echo_lag: Duration,
    pub patience: Duration,
    /// Calls answered since this was last emptied.
    pub answered: Vec<usize>,
    port_is_open: bool,
}

#[derive(Clone, Debug)]
pub enum Fault {
    None,
    /// The device does not hear the request.
    Unheard,
    /// It refuses the request as busy.
    Busy,
    Lost,
    Late(Duration),
    FlippedBit(usize),
    Truncated(usize),
    Paused {
        after: usize,
        pause: Duration,
    },
    Wrapped {
        before: Vec<u8>,
        after: Vec<u8>,
    },
    /// Another frame comes first.
    Preceded(Vec<u8>),
}

/// Connection `number`, from a host of its own.
pub fn master(number: u8) -> Client {
    Client {
        connection: ConnectionId(number.into()),
        host: Host::Remote([10, 0, 0, number].into()),
        priority: Priority::Normal,
    }
}

pub fn read(start: u32, count: u32) -> Pdu {
    RegisterRead { function: 3, span: Span::at(start, count) }.into()
}

pub fn write(start: u16, values: &[u16]) -> Pdu {
    let head = to_bytes(&[start, values.len() as u16]).collect::<Vec<_>>();
    Pdu::new(&[&[16], &head[..], &[2 * values.len() as u8], &to_bytes(values).collect::<Vec<_>>()].concat()).unwrap()
}

/// `devices` are at addresses 1, 2 and so on: each a profile, then any keys of its own.
pub fn settings(bus_keys: &str, devices: &[&str]) -> Arc<BusSettings> {
    let device = |(address, text): (u8, &&str)| {
        let (profile, keys) = text.split_once(", ").unwrap_or((text, ""));
        format!("d{address} = {{ address = {address}, profile = '{profile}', {keys} }}\n")
    };
    let devices: String = (1..).zip(devices).map(device).collect();
    let text =
        format!("listen.l.address = '127.0.0.1:502'\nbus.b = {{ port = '/b', {bus_keys} }}\n[device]\n{devices}");
    Config::parse(&text, "test.toml".as_ref(), []).unwrap().buses.remove(0)
}

impl Site {
    pub fn new(bus_keys: &str, devices: &[&str]) -> Self {
        let settings = settings(bus_keys, devices);
        let meters = settings.devices.iter().map(|it| Meter::new(&it.profile.name, it.address, it.line).unwrap());
        let mut site = Self {
            now: Instant::ORIGIN,
            wire: SimulatedWire::new(meters.collect()),
            adapter_echoes: settings.echo,
            echo_lag: Duration::ZERO,
            bus: Bus::new(settings, Instant::ORIGIN),
            record: Record::default(),
            notices: Vec::new(),
            reopenings: 0,
            faults: BTreeMap::new(),
            ignored: Vec::new(),
            patience: seconds(5),
            answered: Vec::new(),
            port_is_open: false,
        };
        site.set_port(true);
        site.run_for(seconds(1));
        site
    }

    pub fn meter(&mut self, address: u8) -> &mut Meter {
        self.wire.meters.iter_mut().find(|meter| meter.address == address).unwrap()
    }

    pub fn fail_next(&mut self, address: u8, faults: impl IntoIterator<Item = Fault>) {
        self.faults.entry(address).or_default().extend(faults);
    }

    pub fn set_port(&mut self, open: bool) {
        self.port_is_open = open;
        if open {
            self.bus.port_opened(self.now)
        } else {
            self.bus.port_lost(self.now)
        }
        self.drain();
    }

    /// A new process takes over, as long after the old one as systemd would start it.
    pub fn restart(&mut self) {
        self.set_port(false);
        self.run_for(seconds(2));
        self.bus = Bus::new(self.bus.settings().clone(), self.now);
        self.record.restarts.push(self.now);
        self.set_port(true);
    }

    /// Returns the call's number. Nothing is sent until time runs.
    pub fn submit(&mut self, client: Client, address: u8, pdu: Pdu) -> usize {
        let number = self.record.calls.len();
        let exists = pdu.as_register_read().and_then(|read| self.present(address, read.span, self.now)).is_some();
        self.record.calls.push(Call {
            client,
            address,
            request: pdu.clone(),
            exists,
            arrived: self.now,
            answer: None,
            abandoned: false,
        });
        self.bus.submit(self.now, Request { client, address, pdu, patience: self.patience }, number);
        number
    }

    pub fn abandon(&mut self, client: Client) {
        self.drain();
        self.record
            .calls
            .iter_mut()
            .rev()
            .take(500)
            .filter(|call| call.client == client)
            .for_each(|call| call.abandoned = true);
        self.bus.abandon(self.now, client);
    }

    pub fn wait_for(&mut self, call: usize) -> Result<Pdu, Exception> {
        let limit = self.now + seconds(60);
        loop {
            self.drain();
            if let Some((_, reply)) = &self.record.calls[call].answer {
                return reply.as_exception().map_or(Ok(reply.clone()), Err);
            }
            assert!(self.step(limit), "call {call} was never answered");
        }
    }

    pub fn call(&mut self, client: Client, address: u8, pdu: Pdu) -> Result<Pdu, Exception> {
        let call = self.submit(client, address, pdu);
        self.wait_for(call)
    }

    /// Makes the calls wait together, and returns how each ended.
    pub fn call_together(&mut self, calls: &[(Client, u8, Pdu)]) -> Vec<Result<(), Exception>> {
        let calls: Vec<usize> =
            calls.iter().map(|(client, address, pdu)| self.submit(*client, *address, pdu.clone())).collect();
        calls.into_iter().map(|call| self.wait_for(call).map(drop)).collect()
    }

    /// Each master repeats its request as soon as it has the reply, or 20 ms after an exception.
    /// Returns how many good replies each got.
    pub fn poll_for(&mut self, duration: Duration, masters: &[(Client, u8, Pdu)]) -> Vec<u32> {
        let end = self.now + duration;
        let (mut counts, mut next) = (vec![0; masters.len()], vec![Some(self.now); masters.len()]);
        let mut open = BTreeMap::new();
        while self.now < end {
            for (index, (client, address, pdu)) in masters.iter().enumerate() {
                if next[index].take_if(|at| *at <= self.now).is_some() {
                    open.insert(self.submit(*client, *address, pdu.clone()), index);
                }
            }
            self.drain();
            if self.answered.is_empty() {
                self.step(earliest(next.iter().copied()).map_or(end, |next| next.min(end)));
            }
            for call in std::mem::take(&mut self.answered) {
                let Some(index) = open.remove(&call) else { continue };
                let is_good =
                    self.record.calls[call].answer.as_ref().is_some_and(|(_, reply)| reply.as_exception().is_none());
                counts[index] += u32::from(is_good);
                next[index] = Some(self.now + if is_good { Duration::from_micros(300) } else { millis(20) });
            }
        }
        open.into_keys().for_each(|call| drop(self.wait_for(call)));
        counts
    }

    pub fn run_for(&mut self, duration: Duration) {
        let end = self.now + duration;
        while self.step(end) {}
    }

    /// Moves to the next event. Returns `false` on reaching `limit` first.
    pub fn step(&mut self, limit: Instant) -> bool {
        self.drain();
        let deadline = self.bus.deadline();
        assert!(deadline.is_none_or(|deadline| deadline > self.now), "the bus would spin");
        let next = earliest([deadline, self.wire.next_byte_at()]).filter(|&next| next <= limit);
        self.now = self.now.max(next.unwrap_or(limit));
        let bytes = self.wire.take_arrived(self.now);
        self.advance(if self.port_is_open { &bytes } else { &[] });
        next.is_some()
    }

    /// The requests that went to `address` since this was last asked.
    pub fn take_frames(&mut self, address: u8) -> Vec<Pdu> {
        let unseen = self.record.frames.iter_mut().filter(|frame| frame.address == address && !frame.seen);
        unseen
            .map(|frame| {
                frame.seen = true;
                frame.request.clone()
            })
            .collect()
    }

    fn present(&self, address: u8, span: Span, at: Instant) -> Option<Vec<u16>> {
        self.wire.meters.iter().find(|meter| meter.address == address)?.model.present(span, at)
    }

    fn drain(&mut self) {
        self.advance(&[]);
    }

    fn advance(&mut self, received: &[u8]) {
        self.bus.advance(self.now, received);
        while let Some(output) = self.bus.next_output() {
            match output {
                Output::Transmit { line, frame } => self.transmit(line, &frame),
                Output::Answer { ticket, reply } => {
                    assert!(
                        self.record.calls[ticket].answer.replace((self.now, reply)).is_none(),
                        "call {ticket} was answered twice"
                    );
                    self.answered.push(ticket);
                }
                Output::Reopen => {
                    self.reopenings += 1;
                    self.bus.port_opened(self.now);
                }
                Output::Event(Event::Notice(notice)) => self.notices.push(notice),
                Output::Event(Event::Sent { frame, client, .. }) => {
                    self.record.frames.last_mut().unwrap().client = client;
                    self.record.note_shown(&frame);
                }
                Output::Event(Event::Heard { bytes, .. }) => self.record.note_shown(&bytes),
                Output::Event(_) => {}
            }
        }
    }

    fn transmit(&mut self, line: Line, frame: &[u8]) {
        assert!(self.port_is_open, "a frame for a closed port");
        let (address, request) = rtu::decode(frame).unwrap();
        let fault = self.faults.get_mut(&address).and_then(VecDeque::pop_front).unwrap_or(Fault::None);
        let is_unheard = matches!(fault, Fault::Unheard | Fault::Busy) || self.ignored.contains(&request);
        let heard_at = self.now + line.wire_time(frame.len());
        let truth = request.as_register_read().and_then(|read| self.present(address, read.span, heard_at));
        let reply = if is_unheard { None } else { self.wire.transmit(self.now, line, frame) };
        if matches!(fault, Fault::Busy) {
            let refusal = Pdu::exception(request.function(), Exception::BUSY);
            self.wire.put(heard_at + millis(15), line, &rtu::encode(address, refusal.bytes()));
        }
        let obeyed = reply.as_ref().is_some_and(|reply| reply.frame[1] == request.function());
        self.record.frames.push(Sent { at: self.now, address, request, client: None, truth, obeyed, seen: false });
        if self.adapter_echoes {
            self.wire.put(self.now + self.echo_lag, line, frame);
        }
        if let Some(reply) = reply {
            self.deliver(reply.begins, line, reply.frame, fault);
        }
    }

    fn deliver(&mut self, begins: Instant, line: Line, mut frame: Vec<u8>, fault: Fault) {
        let length = frame.len();
        let mut put = |after: Duration, bytes: &[u8]| self.wire.put(begins + after, line, bytes);
        match fault {
            Fault::None => put(Duration::ZERO, &frame),
            Fault::Unheard | Fault::Busy | Fault::Lost => {}
            Fault::Late(delay) => put(delay, &frame),
            Fault::FlippedBit(bit) => {
                frame[bit / 8 % length] ^= 1 << (bit % 8);
                put(Duration::ZERO, &frame);
            }
            Fault::Truncated(keep) => put(Duration::ZERO, &frame[..keep % length]),
            Fault::Paused { after, pause } => {
                let (head, tail) = frame.split_at(after % length);
                put(Duration::ZERO, head);
                put(line.wire_time(head.len()) + pause, tail);
            }
            Fault::Wrapped { before, after } => put(Duration::ZERO, &[before, frame, after].concat()),
            Fault::Preceded(other) => {
                put(Duration::ZERO, &other);
                put(line.wire_time(other.len()) + line.frame_gap(), &frame);
            }
        }
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.run_for(seconds(20));
            assert_eq!(self.wire.breaches, [""; 0]);
            self.record.verify(self.bus.settings());
        }
    }
}
