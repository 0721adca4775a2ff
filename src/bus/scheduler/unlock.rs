//! A device that one host has unlocked with a password.
//!
//! The protection level belongs to the device, not to the master, and a password entered under a
//! higher level replaces the stored one. So nobody else may write until it is locked again.

use crate::bus::Host;
use crate::modbus::Pdu;
use crate::profile::Protection;
use crate::time::{Instant, seconds};

const RETRY_AFTER: std::time::Duration = seconds(10);

#[derive(Clone, Copy)]
pub struct Unlock {
    pub host: Host,
    /// When the gateway locks the device itself.
    pub expires: Instant,
    /// As at the time of unlocking: a reload must not leave the device open.
    protection: Protection,
    pub lock_was_missed: bool,
}

impl Unlock {
    /// The state after `host` has sent `write`. A write counts whether or not it is confirmed.
    pub fn after_write(
        before: Option<Self>,
        protection: Option<Protection>,
        host: Host,
        write: &Pdu,
        now: Instant,
    ) -> Option<Self> {
        let protection = before.map(|unlock| unlock.protection).or(protection.filter(|it| it.holds_password(write)))?;
        Some(Self { host, expires: now + protection.unlock_timeout, protection, lock_was_missed: false })
    }

    pub fn is_ended_by(&self, confirmed_write: &Pdu) -> bool {
        self.protection.locks(confirmed_write) && !self.protection.holds_password(confirmed_write)
    }

    /// The gateway's lock went unanswered. After the first time, masters get the device between tries.
    pub fn postpone(&mut self, now: Instant) {
        if std::mem::replace(&mut self.lock_was_missed, true) {
            self.expires = now + RETRY_AFTER;
        }
    }

    pub fn locking_write(&self) -> Pdu {
        Pdu::write_register(self.protection.lock_register, 0)
    }
}
