//! The devices that an output publishes, and how often they are polled for it.

use std::time::Duration;

use super::{DeviceRef, pace};
use crate::document::{Node, Result, Section};
use crate::time::seconds;

pub const KEYS: &[&str] = &["devices", "poll"];

#[derive(Clone, Debug, PartialEq)]
pub struct Published {
    /// In the order of their buses, and then of the file.
    pub devices: Vec<DeviceRef>,
    /// For those that have no `poll` of their own.
    pub poll: Duration,
}

impl Published {
    pub(super) fn read(section: Section<'_>, all: &[DeviceRef], warnings: &mut Vec<String>) -> Result<Self> {
        let named = |node: &Node| DeviceRef::with_points(node, node.text()?, all).map(|device| device.key());
        let listed = section.optional("devices", |node| node.list(named))?;
        let is_published = |device: &&DeviceRef| match &listed {
            Some(listed) => listed.contains(&device.key()),
            None => device.settings.may_be_published_unasked(),
        };
        let devices: Vec<DeviceRef> = all.iter().filter(is_published).cloned().collect();
        if devices.is_empty() && listed.is_none() {
            let message = "has no meter to publish; add a [device.NAME] with its model's profile";
            warnings.push(section.node.error(message).to_string());
        }
        Ok(Self { devices, poll: section.or("poll", pace::poll, seconds(5))? })
    }
}
