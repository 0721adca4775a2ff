//! Readiness, status text and the watchdog, through sd-notify. Harmless without systemd.

use std::time::Duration;

use sd_notify::NotifyState;
use tracing::{debug, error};

use crate::time::{millis, seconds};

const LONGEST_TICK: Duration = seconds(2);

pub struct Systemd {
    watchdog: Option<Duration>,
    pulses: Vec<u64>,
    status: String,
}

impl Systemd {
    pub fn new() -> Self {
        Self { watchdog: sd_notify::watchdog_enabled(), pulses: Vec::new(), status: String::new() }
    }

    pub fn tick_interval(&self) -> Duration {
        self.watchdog.map_or(LONGEST_TICK, |timeout| (timeout / 4).clamp(millis(10), LONGEST_TICK))
    }

    pub fn ready(&mut self, status: &str) {
        self.pulses.clear();
        status.clone_into(&mut self.status);
        notify(&[NotifyState::Ready, NotifyState::Status(status)]);
    }

    pub fn reloading(&self) {
        let states = [Ok(NotifyState::Reloading), NotifyState::monotonic_usec_now()];
        notify(&states.into_iter().flatten().collect::<Vec<_>>());
    }

    pub fn stopping(&self) {
        notify(&[NotifyState::Stopping, NotifyState::Status("stopping")]);
    }

    /// `pulses` has a count for each bus task.
    pub fn tick(&mut self, pulses: Vec<u64>, status: &str) {
        if !self.all_progressed(pulses) {
            error!(
                "a bus task is not making progress, so the watchdog is not fed; this is a bug in rtugate, please report it"
            );
        } else if self.watchdog.is_some() {
            notify(&[NotifyState::Watchdog]);
        }
        if status != self.status {
            status.clone_into(&mut self.status);
            notify(&[NotifyState::Status(status)]);
        }
    }

    fn all_progressed(&mut self, pulses: Vec<u64>) -> bool {
        let before = std::mem::replace(&mut self.pulses, pulses);
        before.iter().zip(&self.pulses).all(|(before, now)| now != before)
    }
}

fn notify(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(states) {
        debug!("cannot notify systemd: {error}");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_hung_bus_task_is_enough_to_starve_the_watchdog() {
        let mut systemd = Systemd::new();
        let verdicts = [[1, 1], [2, 5], [3, 5], [4, 6]].map(|pulses| systemd.all_progressed(pulses.to_vec()));
        assert_eq!(verdicts, [true, true, false, true]);
    }
}
