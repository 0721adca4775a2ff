//! Judges a whole run from what the masters saw and what the meters truly held.

use std::collections::{BTreeMap, BTreeSet};

use crate::bus::{Client, Host};
use crate::config::{BusSettings, DeviceSettings};
use crate::modbus::{BROADCAST, Exception, Pdu, Span, function};
use crate::time::{Instant, seconds};

pub const PASSWORD: &[u8; 8] = b"password";

#[derive(Default)]
pub struct Record {
    pub calls: Vec<Call>,
    pub frames: Vec<Sent>,
    pub restarts: Vec<Instant>,
}

#[derive(Debug)]
pub struct Call {
    pub client: Client,
    pub address: u8,
    pub request: Pdu,
    /// It reads registers that the meter has.
    pub exists: bool,
    pub arrived: Instant,
    pub answer: Option<(Instant, Pdu)>,
    pub abandoned: bool,
}

pub struct Sent {
    pub at: Instant,
    pub address: u8,
    pub request: Pdu,
    pub client: Option<Client>,
    /// What the registers that it reads held when it arrived, latch or no latch.
    pub truth: Option<Vec<u16>>,
    /// The meter heard it and did not refuse it.
    pub obeyed: bool,
    pub seen: bool,
}

impl Sent {
    fn held(&self, value: Span, words: &[u16]) -> bool {
        let sample = self.request.as_register_read().zip(self.truth.as_ref());
        sample.is_some_and(|(read, truth)| read.span.pick(truth, value) == Some(words))
    }
}

impl Record {
    /// Bytes that logs and traces would show.
    pub fn note_shown(&self, bytes: &[u8]) {
        assert!(!bytes.windows(6).any(|part| PASSWORD.windows(6).any(|secret| secret == part)), "a password was shown");
    }

    pub fn verify(&self, bus: &BusSettings) {
        for call in &self.calls {
            assert!(call.answer.is_some() || call.abandoned, "never answered: {call:?}");
        }
        self.verify_writes();
        for device in &bus.devices {
            let frames: Vec<&Sent> =
                self.frames.iter().filter(|frame| [device.address, BROADCAST].contains(&frame.address)).collect();
            let calls: Vec<&Call> = self.calls.iter().filter(|call| call.address == device.address).collect();
            verify_frames(device, &frames, &calls);
            self.verify_reads(device, &frames, &calls);
            self.verify_unlocks(device, &frames);
        }
    }

    /// No write goes out more often than it was asked for, and a confirmed one was carried out.
    fn verify_writes(&self) {
        let singles = |request: &Pdu| match request.function() {
            function::WRITE_REGISTERS => (0..).map_while(|index| request.single_write(index)).collect(),
            _ => vec![request.clone()],
        };
        // By address and single write: how often it was asked for, sent, obeyed and confirmed.
        let mut counts: BTreeMap<(u8, Vec<u8>), [u32; 4]> = BTreeMap::new();
        let mut count = |address: u8, request: &Pdu, add: [bool; 4]| {
            for single in singles(request).into_iter().filter(|single| !single.is_read()) {
                let sums = counts.entry((address, single.bytes().to_vec())).or_default();
                sums.iter_mut().zip(add).for_each(|(sum, add)| *sum += u32::from(add));
            }
        };
        for call in &self.calls {
            let reply = call.answer.as_ref().map(|(_, reply)| reply).filter(|reply| reply.as_exception().is_none());
            if call.request.written_registers().is_some() {
                assert!(
                    reply.is_none_or(|reply| *reply == call.request.confirmation()),
                    "a wrong confirmation: {call:?}"
                );
            }
            count(call.address, &call.request, [true, false, false, reply.is_some()]);
        }
        for frame in self.frames.iter().filter(|frame| frame.client.is_some()) {
            count(frame.address, &frame.request, [false, true, frame.obeyed || frame.address == BROADCAST, false]);
        }
        for (write, [asked, sent, obeyed, confirmed]) in counts {
            assert!(sent <= asked, "written twice: {write:02x?}");
            assert!(confirmed <= obeyed, "confirmed but not carried out: {write:02x?}");
        }
    }

    /// Each value in each reply is one that the meter held, whole, while the request was open or
    /// within `max_age` before its answer and since the last write.
    fn verify_reads(&self, device: &DeviceSettings, frames: &[&Sent], calls: &[&Call]) {
        let layout = &device.profile.layout;
        let sent_from = |from: Instant| &frames[frames.partition_point(|frame| frame.at < from)..];
        let was_held = |value: Span, words: &[u16], from: Instant, to: Instant| {
            sent_from(from).iter().take_while(|frame| frame.at <= to).any(|frame| frame.held(value, words))
        };
        // By connection: the last read's end, the first half that it got there, when, and how old it could be.
        let mut first_halves: BTreeMap<_, (u32, u16, Instant, Instant)> = BTreeMap::new();
        for call in calls {
            let (Some(read), Some((answered, reply))) = (call.request.as_register_read(), &call.answer) else {
                continue;
            };
            let first_half = first_halves.remove(&call.client.connection);
            if let Some(exception) = reply.as_exception() {
                let is_the_gateways =
                    [Exception::BUSY, Exception::PATH_UNAVAILABLE, Exception::NO_RESPONSE].contains(&exception);
                assert!(is_the_gateways || !call.exists, "another request's exception: {call:?}");
                continue;
            }
            let words = reply.register_values();
            assert_eq!((reply.function(), words.len() as u32), (read.function, read.span.len()), "{call:?}");
            let earlier = frames[..frames.partition_point(|frame| frame.at < call.arrived)].iter().rev();
            let recent = earlier.take_while(|frame| *answered - frame.at <= device.max_age && frame.request.is_read());
            let oldest = recent.last().map_or(call.arrived, |frame| frame.at);
            let mut register = read.span.start;
            if let Some((_, high, got, from)) =
                first_half.filter(|&(end, _, got, _)| end == register && call.arrived - got <= seconds(2))
                && !self.restarts.iter().any(|restart| (got..=*answered).contains(restart))
            {
                assert!(
                    was_held(Span::at(register - 1, 2), &[high, words[0]], from, *answered),
                    "a torn float: {call:?}"
                );
                register += 1;
            }
            while let Some(value) = layout.value_at(register).unwrap_or(Span::at(register, 1)).intersection(read.span) {
                let got = read.span.pick(&words, value).unwrap();
                assert!(was_held(value, got, oldest, *answered), "wrong or old data at {value}: {call:?}");
                register = value.end;
                if value.len() == 1
                    && layout.latched_value_at(value.start).is_some_and(|float| float.end > read.span.end)
                {
                    first_halves.insert(call.client.connection, (value.end, got[0], *answered, oldest));
                }
                if register == read.span.end {
                    break;
                }
            }
        }
    }

    /// From a password until the lock, only one host writes.
    fn verify_unlocks(&self, device: &DeviceSettings, frames: &[&Sent]) {
        let Some(protection) = device.profile.protection else { return };
        let mut owner: Option<(Host, Instant)> = None;
        for frame in frames.iter().filter(|frame| !frame.request.is_read()) {
            owner.take_if(|(_, since)| self.restarts.iter().any(|restart| (*since..=frame.at).contains(restart)));
            if let Some(host) = frame.client.map(|client| client.host) {
                assert!(
                    owner.is_none_or(|(owner, _)| owner == host),
                    "{host} wrote to a meter that another had unlocked"
                );
                owner = owner.or(protection.holds_password(&frame.request).then_some((host, frame.at)));
            }
            owner.take_if(|_| frame.obeyed && protection.locks(&frame.request));
        }
    }
}

/// No frame is too long, or reads an unlisted register that no master asked for.
fn verify_frames(device: &DeviceSettings, frames: &[&Sent], calls: &[&Call]) {
    let layout = &device.profile.layout;
    let asked: BTreeSet<Span> = calls.iter().filter_map(|call| Some(call.request.as_register_read()?.span)).collect();
    for (frame, read) in frames.iter().filter_map(|frame| Some((frame, frame.request.as_register_read()?))) {
        assert!(read.span.len() <= device.timing.max_read_registers, "an oversized frame: {}", read.span);
        let reads_back = || calls.iter().any(|call| call.request.read_back().as_ref() == Some(&frame.request));
        let is_made_up_probe =
            frame.client.is_none() && layout.first_value().is_none() && (read.span == Span::new(0, 1) || reads_back());
        let was_asked = |register| asked.iter().any(|span| span.contains(register));
        let is_allowed = |register| layout.value_at(register).is_some() || was_asked(register);
        assert!(
            asked.contains(&read.span) || is_made_up_probe || read.span.registers().all(is_allowed),
            "unlisted registers: {}",
            read.span
        );
    }
}
