//! Subscriptions to changes of value (clauses 13.1 and 13.14).

mod subscriber;
mod subscription;

use std::collections::BTreeMap;
use std::time::Duration;

use bacnet_services::cov::SubscribeCOVRequest;
use bacnet_types::enums::{ErrorClass, ErrorCode, RejectReason};
use bytes::BytesMut;
use subscriber::Subscriber;
use subscription::Subject;

use super::catalog::{Catalog, Device, Object};
use super::control::Muted;
use super::outbox::{Outbox, Peer, Station, Transaction};
use super::refusal::{Fault, Refusal, UNKNOWN_OBJECT};
use super::{Form, Trouble};
use crate::time::{Instant, earliest, millis, seconds};

pub const NO_ROOM: Fault = (ErrorClass::RESOURCES, ErrorCode::NO_SPACE_TO_ADD_LIST_ELEMENT);
pub const MAX_SUBSCRIBERS: usize = 128;
const LOOK_FOR_CHANGES_EVERY: Duration = millis(200);

#[derive(Default)]
pub struct Subscribers {
    by_peer: BTreeMap<Peer, Subscriber>,
    next_look: Instant,
}

/// Room for three front ends that each subscribe to everything.
pub fn max_subscriptions(catalog: &Catalog) -> usize {
    1000 + 3 * catalog.devices.iter().map(|device| device.points.len()).sum::<usize>()
}

impl Subscribers {
    pub fn count(&self) -> usize {
        self.by_peer.values().map(Subscriber::count).sum()
    }

    /// Begins, renews or cancels one.
    pub fn subscribe(
        &mut self,
        catalog: &Catalog,
        device: &Device,
        peer: &Peer,
        request: &[u8],
        now: Instant,
    ) -> Result<(), Refusal> {
        let request = SubscribeCOVRequest::decode(request)?;
        request.validate().map_err(|_| Refusal::Reject(RejectReason::MISSING_REQUIRED_PARAMETER))?;
        let subject = match device.find(request.monitored_object_identifier) {
            // A notification must have a value, and an integer cannot say "not a number".
            Some(Object::Point(object)) if object.form != Form::Whole => {
                Subject::of(device.station, object, request.subscriber_process_identifier)
            }
            _ if request.is_cancellation() => return Ok(()),
            Some(_) => return Err((ErrorClass::OBJECT, ErrorCode::OPTIONAL_FUNCTIONALITY_NOT_SUPPORTED).into()),
            None => return Err(UNKNOWN_OBJECT.into()),
        };
        let Some(is_confirmed) = request.issue_confirmed_notifications else {
            self.by_peer.get_mut(peer).into_iter().for_each(|subscriber| subscriber.cancel(subject));
            return Ok(());
        };
        if self.by_peer.len() == MAX_SUBSCRIBERS && !self.by_peer.contains_key(peer) {
            self.by_peer.retain(|_, subscriber| !subscriber.is_silent());
        }
        let has_room = match self.by_peer.get(peer) {
            Some(subscriber) if subscriber.has(subject) => true,
            None if self.by_peer.len() == MAX_SUBSCRIBERS => false,
            _ => self.count() < max_subscriptions(catalog),
        };
        if !has_room {
            return Err(NO_ROOM.into());
        }
        let expires = request.lifetime.filter(|&lifetime| lifetime > 0).map(|lifetime| now + seconds(lifetime.into()));
        self.by_peer.entry(peer.clone()).or_default().subscribe(subject, is_confirmed, expires);
        Ok(())
    }

    /// To a confirmed notification.
    pub fn take_reply(&mut self, transaction: &Transaction, was_accepted: bool, now: Instant) {
        if let Some(subscriber) = self.by_peer.get_mut(&transaction.peer) {
            subscriber.take_reply(transaction, was_accepted, now);
        }
    }

    /// Ends those that a reload has left without their point, or without the right to it.
    pub fn follow(&mut self, before: &Catalog, after: &Catalog) {
        for (peer, subscriber) in &mut self.by_peer {
            let is_allowed = (after.site.allows)(*peer.host.ip());
            subscriber.end(|subject| !is_allowed || subject.meaning_in(before) != subject.meaning_in(after));
        }
    }

    pub fn end_all(&mut self) {
        self.by_peer.values_mut().for_each(Subscriber::end_all_at_once);
        self.next_look = Instant::ORIGIN;
    }

    pub fn advance(&mut self, catalog: &Catalog, muted: &Muted, now: Instant, outbox: &mut Outbox) -> Vec<Trouble> {
        if now >= self.next_look {
            self.next_look = now + LOOK_FOR_CHANGES_EVERY;
            self.by_peer.values_mut().for_each(|subscriber| subscriber.look_for_changes(catalog, muted, now));
            self.by_peer.retain(|_, subscriber| subscriber.count() > 0);
        }
        let notify =
            |(peer, subscriber): (&Peer, &mut Subscriber)| subscriber.notify(peer, catalog, muted, now, outbox);
        self.by_peer.iter_mut().filter_map(notify).collect()
    }

    pub fn deadline(&self) -> Option<Instant> {
        let next_look = (!self.by_peer.is_empty()).then_some(self.next_look);
        earliest(self.by_peer.values().map(Subscriber::deadline).chain([next_look]))
    }

    /// A device's `Active_COV_Subscriptions`.
    pub fn list(&self, station: Station, ip_network: Option<u16>, now: Instant) -> BytesMut {
        let mut bytes = BytesMut::new();
        for (peer, subscriber) in &self.by_peer {
            for (subject, subscription) in subscriber.subscriptions_of(station, now) {
                subscription.describe(subject, peer, ip_network, now, &mut bytes);
            }
        }
        bytes
    }
}
