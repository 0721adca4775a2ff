//! The simulated wire, with all that can go wrong on it and in the devices behind it.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::record::{Record, Sent};
use crate::modbus::{Exception, Line, Pdu, rtu};
use crate::sim::{Meter, SimulatedWire};
use crate::time::{Instant, millis};

/// Whether the device at an address pretends not to have heard a request.
type Ignores = dyn Fn(u8, &Pdu) -> bool;

pub struct FaultyLine {
    pub wire: SimulatedWire,
    /// What happens to each device's next exchanges.
    pub faults: BTreeMap<u8, VecDeque<Fault>>,
    pub ignores: Box<Ignores>,
    pub adapter_echoes: bool,
    pub echo_lag: Duration,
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

impl FaultyLine {
    pub fn new(meters: Vec<Meter>, adapter_echoes: bool) -> Self {
        Self {
            wire: SimulatedWire::new(meters),
            faults: BTreeMap::new(),
            ignores: Box::new(|_, _| false),
            adapter_echoes,
            echo_lag: Duration::ZERO,
        }
    }

    pub fn meter(&mut self, address: u8) -> Option<&mut Meter> {
        self.wire.meters.iter_mut().find(|meter| meter.address == address)
    }

    /// The bytes that have reached the gateway by `now`.
    pub fn take_arrived(&mut self, now: Instant) -> Vec<u8> {
        self.wire.take_arrived(now)
    }

    pub fn put_noise(&mut self, begins: Instant, line: Line, bytes: &[u8], record: &mut Record) {
        self.wire.put(begins, line, bytes);
        record.noise.push(begins..=begins + line.wire_time(bytes.len()));
    }

    /// The gateway starts to send `frame`.
    pub fn transmit(&mut self, now: Instant, line: Line, frame: &[u8], record: &mut Record) {
        let (address, request) = rtu::decode(frame).unwrap();
        let heard_at = now + line.wire_time(frame.len());
        let fault = self.faults.get_mut(&address).and_then(VecDeque::pop_front).unwrap_or(Fault::None);
        let reply = match fault {
            _ if (self.ignores)(address, &request) => None,
            Fault::Unheard => None,
            Fault::Busy => {
                let refusal = Pdu::exception(request.function(), Exception::BUSY);
                Some((heard_at + millis(15), rtu::encode(address, refusal.bytes())))
            }
            _ => self.wire.transmit(now, line, frame).map(|reply| (reply.begins, reply.frame)),
        };
        let pdu = reply.as_ref().map(|(_, frame)| rtu::decode(frame).unwrap().1);
        let truth = request.as_register_read().zip(pdu.as_ref()).map(|(read, reply)| {
            let present = self.meter(address).and_then(|meter| meter.model.present(read.span, heard_at));
            present.unwrap_or_else(|| reply.register_values())
        });
        let timeout = record.settings.last().unwrap().1.device(address).timing.timeout;
        let is_in_time = reply.as_ref().is_some_and(|(begins, _)| *begins - heard_at <= timeout);
        let was_clean = is_in_time && matches!(fault, Fault::None | Fault::Busy);
        record.frames.push(Sent { at: now, address, request, client: None, truth, reply: pdu, was_clean, seen: false });
        if let Some((begins, reply)) = reply {
            self.deliver(begins, line, reply, fault, record);
        }
        if self.adapter_echoes {
            self.wire.put(now + self.echo_lag, line, frame);
        }
    }

    fn deliver(&mut self, begins: Instant, line: Line, mut frame: Vec<u8>, fault: Fault, record: &mut Record) {
        let length = frame.len();
        let mut put = |after: Duration, bytes: &[u8]| self.put_noise(begins + after, line, bytes, record);
        match fault {
            Fault::None | Fault::Busy => self.wire.put(begins, line, &frame),
            Fault::Unheard | Fault::Lost => {}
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
