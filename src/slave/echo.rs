//! Whether the adapter hands back what the slave sends.
//!
//! A single write's confirmation is the same as its request, so its echo would be carried out and confirmed for ever.

use std::time::Duration;

use crate::time::{Instant, millis};

/// After the end of its frame.
const COMES_WITHIN: Duration = millis(100);

pub struct Echo {
    is_declared: bool,
    /// `None` until it is known.
    adapter_echoes: Option<bool>,
    awaited: Option<Awaited>,
}

struct Awaited {
    frame: Vec<u8>,
    until: Instant,
    /// A copy of it could also be the master's next request.
    is_ambiguous: bool,
}

impl Echo {
    pub fn new(declared: Option<bool>) -> Self {
        Self { is_declared: declared.is_some(), adapter_echoes: declared, awaited: None }
    }

    pub fn sent(&mut self, frame: Vec<u8>, ends: Instant, is_ambiguous: bool) {
        let may_come = !is_ambiguous || self.adapter_echoes != Some(false);
        self.awaited = may_come.then_some(Awaited { frame, until: ends + COMES_WITHIN, is_ambiguous });
    }

    /// The frame has turned out to end later.
    pub fn postpone(&mut self, ends: Instant) {
        self.awaited.iter_mut().for_each(|awaited| awaited.until = ends + COMES_WITHIN);
    }

    /// Removes the awaited copy from `heard`, and all that came before it.
    pub fn strip(&mut self, heard: &mut Vec<u8>) {
        let Some(Awaited { frame, is_ambiguous, .. }) = &self.awaited else { return };
        let Some(start) = heard.windows(frame.len()).position(|bytes| bytes == frame) else { return };
        heard.drain(..start + frame.len());
        if !is_ambiguous && !self.is_declared {
            self.adapter_echoes = Some(true);
        }
        self.awaited = None;
    }

    pub fn is_overdue(&self, now: Instant) -> bool {
        self.awaited.as_ref().is_some_and(|awaited| now >= awaited.until)
    }

    /// `was_quiet` says that nothing has been heard that could have been a damaged copy.
    pub fn give_up(&mut self, was_quiet: bool) {
        if self.awaited.take().is_some() && was_quiet {
            self.adapter_echoes.get_or_insert(false);
        }
    }
}
