//! The BACnet objects of the meters.

use std::sync::Arc;

use crate::bacnet::Catalog;
use crate::config::{BacnetSettings, Config};
use crate::output::{feeds_of, site_of};
use crate::readings::{Demand, Feed};
use crate::text::is_same_name;

/// The header, then a row for each object; of `only` this device, if one is named.
pub fn rows(config: &Config, settings: &BacnetSettings, only: Option<&str>) -> Vec<Vec<String>> {
    let feeds: Vec<Arc<Feed>> = Demand::all(config, []).iter().map(Feed::new).map(Arc::new).collect();
    let feeds = feeds_of(&settings.published, &feeds);
    let catalog = Catalog::new(site_of(settings, &feeds));
    let as_in_the_standard = |name: Option<&str>| name.unwrap_or_default().to_lowercase().replace('_', "-");
    let mut rows =
        vec![["device", "device id", "type", "instance", "name", "units", "description"].map(str::to_owned).to_vec()];
    for device in &catalog.devices {
        for &object in
            device.points.iter().filter(|it| only.is_none_or(|name| is_same_name(name, &feeds[it.meter].name)))
        {
            let point = catalog.point_of(object);
            rows.push(vec![
                device.name.clone(),
                device.station.device_id.to_string(),
                as_in_the_standard(object.form.object_type().name()),
                object.instance.to_string(),
                catalog.name_of_point(device, object),
                as_in_the_standard(point.units.name()),
                point.description.clone(),
            ]);
        }
    }
    rows
}
