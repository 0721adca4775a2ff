//! What a bus's task and its handles have in common.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use tokio::sync::{Notify, oneshot};

use crate::bus::{Answer, Bus};
use crate::clock;
use crate::config::BusSettings;
use crate::status::{Ledger, Tap};

/// Everything runs on one thread, and no borrow is held across an `await`. Calls reach the core
/// directly, so a request that has been abandoned cannot still be on its way to it.
pub struct Shared {
    pub bus: RefCell<Bus<oneshot::Sender<Answer>>>,
    pub ledger: RefCell<Ledger>,
    pub tap: Tap,
    /// Tells the task that the core has changed.
    pub changed: Notify,
    /// Counts the task's rounds.
    pub rounds: Cell<u64>,
    /// After stopping, keep the port for as long as any device is resting or may still answer.
    pub linger: Cell<bool>,
}

impl Shared {
    pub fn new(settings: Arc<BusSettings>, tap: Tap) -> Self {
        Self {
            bus: RefCell::new(Bus::new(settings, clock::now())),
            ledger: RefCell::new(Ledger::new(clock::now())),
            tap,
            changed: Notify::new(),
            rounds: Cell::new(0),
            linger: Cell::new(false),
        }
    }
}
