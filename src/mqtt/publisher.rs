//! All that is published on one connection.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::meter::Meter;
use super::topics::Topics;
use super::{Message, OFFLINE, ONLINE};
use crate::config::MqttSettings;
use crate::readings::Feed;
use crate::time::Instant;

/// Twice what 4,000 devices have.
const MAX_WITHDRAWALS: usize = 16_000;

pub struct Publisher {
    topics: Topics,
    client_id: String,
    meters: Vec<Meter>,
    /// The meter that is asked first, so that a slow broker starves none.
    turn: usize,
    withdrawals: BTreeSet<String>,
    has_said_online: bool,
    has_sent_inventory: bool,
    /// When to tell everything again, for a Home Assistant that has just started.
    repeat_at: Option<Instant>,
}

#[derive(Serialize, Deserialize)]
struct Inventory {
    client_id: String,
    topics: Vec<String>,
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("another gateway has published under this topic too; if it still runs, give each its own topic")]
pub struct TopicShared;

impl Publisher {
    pub fn new(settings: &MqttSettings, client_id: &str, feeds: &[Arc<Feed>]) -> Self {
        Self {
            topics: Topics::of(settings),
            client_id: client_id.to_owned(),
            meters: feeds.iter().cloned().map(Meter::new).collect(),
            turn: 0,
            withdrawals: BTreeSet::new(),
            has_said_online: false,
            has_sent_inventory: false,
            repeat_at: None,
        }
    }

    /// With the same `topic`. What is no longer published is withdrawn.
    pub fn reconfigure(&mut self, settings: &MqttSettings, feeds: &[Arc<Feed>]) {
        let before = std::mem::replace(self, Self::new(settings, &self.client_id, feeds));
        self.withdraw_those_gone(before.retained_of_meters().chain(before.withdrawals.iter().cloned()));
    }

    /// The last will, and what a clean stop says in its place.
    pub fn will(&self) -> Message {
        Message::retained(self.topics.gateway_status(), OFFLINE)
    }

    pub fn subscriptions(&self) -> impl Iterator<Item = String> + use<> {
        self.topics.birth().into_iter().chain([self.topics.inventory()])
    }

    /// A message that the broker has delivered. If it tells of Home Assistant's start, all is repeated at `repeat_at`.
    pub fn take(&mut self, message: &Message, repeat_at: Instant) -> Result<(), TopicShared> {
        if Some(&message.topic) == self.topics.birth().as_ref() && message.payload == ONLINE && !message.is_retained {
            self.repeat_at.get_or_insert(repeat_at);
        }
        if message.topic == self.topics.inventory()
            && let Ok(inventory) = serde_json::from_str::<Inventory>(&message.payload)
        {
            if inventory.client_id != self.client_id {
                return Err(TopicShared);
            }
            let topics = self.topics.clone();
            self.withdraw_those_gone(inventory.topics.into_iter().filter(|topic| topics.is_of_a_meter(topic)));
        }
        Ok(())
    }

    pub fn next(&mut self, now: Instant) -> Option<Message> {
        if let Some(topic) = self.withdrawals.pop_first() {
            return Some(Message::withdrawal(topic));
        }
        if self.repeat_at.take_if(|at| now >= *at).is_some() {
            self.meters.iter_mut().for_each(|meter| *meter = Meter::new(meter.feed.clone()));
        }
        // Until now the broker may have had an `online` of each meter from the last run.
        if !self.has_said_online && self.meters.iter().all(Meter::has_a_status) {
            self.has_said_online = true;
            return Some(Message::retained(self.topics.gateway_status(), ONLINE));
        }
        if self.has_said_online && !std::mem::replace(&mut self.has_sent_inventory, true) {
            let inventory =
                Inventory { client_id: self.client_id.clone(), topics: self.retained_of_meters().collect() };
            return Some(Message::retained(self.topics.inventory(), serde_json::to_string(&inventory).ok()?));
        }
        for _ in 0..self.meters.len() {
            self.turn = (self.turn + 1) % self.meters.len();
            if let Some(message) = self.meters[self.turn].next(&self.topics, now) {
                return Some(message);
            }
        }
        None
    }

    /// For a clean stop, at which the broker sends no will.
    pub fn farewell(&self) -> Vec<Message> {
        let of_meters =
            self.meters.iter().map(|meter| Message::retained(self.topics.status(&meter.feed.name), OFFLINE));
        [self.will()].into_iter().chain(of_meters).collect()
    }

    /// For a gateway that moves to another topic.
    pub fn withdrawal_of_all(&self) -> Vec<Message> {
        let own = [self.topics.gateway_status(), self.topics.inventory()];
        self.retained_of_meters().chain(self.withdrawals.clone()).chain(own).map(Message::withdrawal).collect()
    }

    fn retained_of_meters(&self) -> impl Iterator<Item = String> {
        let of_meter = |name: &str| self.topics.announcement(name).into_iter().chain([self.topics.status(name)]);
        self.meters.iter().flat_map(move |meter| of_meter(&meter.feed.name))
    }

    fn withdraw_those_gone(&mut self, retained: impl Iterator<Item = String>) {
        let (present, room): (BTreeSet<String>, _) =
            (self.retained_of_meters().collect(), MAX_WITHDRAWALS - self.withdrawals.len());
        self.withdrawals.extend(retained.filter(|topic| !present.contains(topic)).take(room));
    }
}
