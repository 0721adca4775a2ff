//! A declared device, as another table refers to it.

use std::sync::Arc;

use super::names::resolve;
use super::{BusSettings, DeviceSettings};
use crate::document::{Node, Result};

#[derive(Clone, Debug, PartialEq)]
pub struct DeviceRef {
    /// The index of its bus.
    pub bus: usize,
    pub settings: Arc<DeviceSettings>,
}

/// The index of a device's bus, and its address.
pub type DeviceKey = (usize, u8);

impl DeviceRef {
    pub fn all<'a>(buses: impl IntoIterator<Item = &'a BusSettings>) -> Vec<Self> {
        let mut all = Vec::new();
        for (bus, BusSettings { devices, .. }) in buses.into_iter().enumerate() {
            all.extend(devices.iter().map(|settings| Self { bus, settings: settings.clone() }));
        }
        all
    }

    /// The one of `all` that `node` names, if it has points to read.
    pub(super) fn with_points(node: &Node, name: &str, all: &[Self]) -> Result<Self> {
        let names = all.iter().map(|device| device.settings.name.as_deref().unwrap_or_default());
        let device = &all[resolve(node, name, "device", names)?];
        if !device.settings.profile.points.has_fields() {
            return Err(node
                .error(format!("the profile of [device.{name}] has no points; give the device its model's profile")));
        }
        Ok(device.clone())
    }

    pub fn key(&self) -> DeviceKey {
        (self.bus, self.settings.address)
    }
}
