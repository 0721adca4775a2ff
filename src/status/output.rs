//! An output's state, which its own thread writes and the status reads.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::snapshot::{self, LastError};
use crate::time::Instant;

#[derive(Clone, Default)]
pub struct OutputState(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    is_up: bool,
    activity: String,
    last_error: Option<(String, Instant)>,
}

impl OutputState {
    pub fn set(&self, is_up: bool, activity: impl Into<String>) {
        let mut state = self.lock();
        (state.is_up, state.activity) = (is_up, activity.into());
    }

    /// `message` names the cause and the remedy.
    pub fn note_error(&self, message: impl Into<String>, now: Instant) {
        self.lock().last_error = Some((message.into(), now));
    }

    pub fn snapshot(&self, name: &str, address: String, devices: usize, now: Instant) -> snapshot::Output {
        let state = self.lock();
        let last_error = state.last_error.clone();
        snapshot::Output {
            name: name.to_owned(),
            address,
            devices,
            up: state.is_up,
            state: state.activity.clone(),
            last_error: last_error.map(|(message, at)| LastError { message, age_seconds: (now - at).as_secs() }),
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
