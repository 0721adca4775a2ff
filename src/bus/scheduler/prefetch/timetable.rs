//! When the frames must leave for the reads that are expected next: as late as still has them all back in time.

use std::time::Duration;

use super::Fetch;
use super::masters::Masters;
use super::rhythm::Expected;
use super::rhythms::{Entry, Key, Rhythms};
use crate::bus::link::Link;
use crate::bus::scheduler::device::Device;
use crate::bus::scheduler::devices::Devices;
use crate::modbus::{RegisterRead, Span};
use crate::time::{Instant, earliest, millis};

const MAX_ROWS: usize = 1024;
/// Reads that are expected closer together than this go in the order of their last scan, which jitter does not shuffle.
const SAME_MOMENT: Duration = millis(50);

pub struct Timetable<'a> {
    /// By when they are expected.
    rows: Vec<Row<'a>>,
    /// When the first read that is not among them could need its frame.
    beyond: Option<Instant>,
    link: &'a dyn Link,
}

struct Row<'a> {
    key: Key,
    device: &'a Device,
    /// What is still to be fetched of it.
    read: RegisterRead,
    sequence: u64,
    needed_by: Instant,
    /// Any sooner, and the data could be too old when it is asked for.
    not_before: Instant,
}

impl<'a> Timetable<'a> {
    /// Calls off the prefetches that are no longer of use.
    pub fn of_what_is_due(
        now: Instant,
        rhythms: &mut Rhythms,
        masters: &Masters,
        devices: &'a Devices,
        link: &'a dyn Link,
    ) -> Self {
        let (mut timetable, mut useless) = (Self { rows: Vec::new(), beyond: None, link }, Vec::new());
        // Reads after it cannot make the first one's frame leave sooner.
        let mut horizon = None;
        for (at, key, entry) in rhythms.awaiting() {
            let max_age = devices.get(key.address).map_or(Duration::ZERO, |device| device.settings.max_age);
            let could_be_due = at.before(max_age);
            if timetable.rows.len() == MAX_ROWS || could_be_due > horizon.unwrap_or(now).max(now) {
                timetable.beyond = Some(could_be_due.max(now + millis(1)));
                break;
            }
            match Row::of(now, key, entry, masters, devices, link) {
                Some(row) => timetable.rows.push(row),
                None => useless.push(key),
            }
            horizon = horizon.or(timetable.rows.first().map(|_| at));
        }
        useless.into_iter().for_each(|key| rhythms.call_off(key));
        timetable.rows.sort_unstable_by_key(|row| row.needed_by);
        timetable
    }

    /// What to read now, or else when to look again.
    pub fn choose(&self, now: Instant) -> Result<Fetch, Option<Instant>> {
        let starts = self.latest_starts();
        let urgent = starts.iter().rposition(|&start| start <= now).map_or(0, |last| last + 1);
        let same_moment =
            |first: &Row<'_>| self.rows.partition_point(|row| row.needed_by <= first.needed_by + SAME_MOMENT);
        let due = &self.rows[..self.rows[..urgent].last().map_or(0, same_moment)];
        let mut ready = due.iter().filter(|row| self.may_go_at(row) <= now).peekable();
        let Some(first) = ready.peek().map(|row| row.needed_by) else {
            let held = due.iter().map(|row| self.may_go_at(row));
            return Err(earliest(held.chain(starts[urgent..].iter().copied()).map(Some).chain([self.beyond])));
        };
        let row =
            ready.take_while(|row| row.needed_by <= first + SAME_MOMENT).min_by_key(|row| row.sequence).ok_or(None)?;
        let is_alike = |other: &&Row<'_>| other.shares_a_table_with(row) && other.not_before <= now;
        let others = self.rows.iter().filter(is_alike).map(|other| other.read.span).collect();
        Ok(Fetch { address: row.key.address, host: row.key.host, read: row.read, others, key: row.key })
    }

    fn may_go_at(&self, row: &Row<'_>) -> Instant {
        row.not_before.max(row.device.rested_at()).max(self.link.free_for(Some(&row.device.settings)))
    }

    /// For each row: when the first frame must leave, if all up to its own are to be back in time for it.
    fn latest_starts(&self) -> Vec<Instant> {
        let mut budget = Budget::default();
        self.rows.iter().map(|row| row.needed_by.before(budget.add(row.device, row.read, self.link))).collect()
    }
}

impl<'a> Row<'a> {
    fn of(
        now: Instant,
        key: Key,
        entry: &Entry,
        masters: &Masters,
        devices: &'a Devices,
        link: &dyn Link,
    ) -> Option<Self> {
        let device = devices.get(key.address).filter(|device| device.may_prefetch(key.read))?;
        let Expected { earliest, usual, latest } = entry.rhythm.expected(masters.get(entry.master)?)?;
        let whole = device.whole_values_of(key.read);
        let read = RegisterRead { span: Span::new(entry.fetched_to, whole.span.end), ..whole };
        let is_in_doubt = !device.health.is_sound() || link.guarded_until(key.address).is_some();
        let life = device.settings.max_age.checked_sub(device.time_to_read(read, link))?;
        if is_in_doubt || now > latest || device.remembers(whole, latest) {
            return None;
        }
        // Where `max_age` cannot cover all times at which it may come, it covers those around the usual one.
        let not_before = latest.min(usual + life / 2).before(device.settings.max_age);
        Some(Self { key, device, read, sequence: entry.sequence, needed_by: earliest, not_before })
    }

    fn shares_a_table_with(&self, other: &Self) -> bool {
        (self.key.address, self.read.function) == (other.key.address, other.read.function)
            && !other.device.is_read_whole(self.read)
    }
}

/// Adds up the bus time of reads, of which neighbours share a frame.
#[derive(Default)]
pub struct Budget {
    frames: Vec<(u8, RegisterRead)>,
    total: Duration,
}

impl Budget {
    /// Returns the time for all so far, with a little to spare.
    pub fn add(&mut self, device: &Device, read: RegisterRead, link: &dyn Link) -> Duration {
        /// Far more than lie between two reads that could share one.
        const FRAMES_LOOKED_AT: usize = 32;
        let (planner, address) = (device.merging_planner(read.function, link), device.address());
        let can_join = |frame: RegisterRead| {
            frame == read || (!device.is_read_whole(read) && planner.can_join(frame.span, read.span))
        };
        let has_one = self.frames.iter().rev().take(FRAMES_LOOKED_AT).any(|&(other, _)| other == address);
        let mut recent = self.frames.iter_mut().rev().take(FRAMES_LOOKED_AT);
        match recent.find(|(other, frame)| (*other, frame.function) == (address, read.function) && can_join(*frame)) {
            Some((_, frame)) => {
                let before = device.time_to_read(*frame, link);
                frame.span = frame.span.hull(read.span);
                self.total += device.time_to_read(*frame, link).saturating_sub(before);
            }
            None => {
                let rest = if has_one { device.settings.timing.request_interval } else { Duration::ZERO };
                self.total += rest + device.time_to_read(read, link);
                self.frames.push((address, read));
            }
        }
        self.total.mul_f64(1.05)
    }
}
