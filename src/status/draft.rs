//! A snapshot as the buses' thread hands it over. The readings are most of it, so whoever asked adds those.

use std::sync::Arc;
use std::time::Duration;

use super::snapshot::{self, Snapshot};
use crate::readings::Feed;
use crate::time::{Instant, millis};

pub struct Draft {
    pub snapshot: Snapshot,
    pub feeds: Vec<Arc<Feed>>,
}

impl Draft {
    pub fn complete(self, now: Instant) -> Snapshot {
        let meter = |feed: &Arc<Feed>| {
            let view = feed.at(now);
            snapshot::Meter {
                name: feed.name.clone(),
                bus: self.snapshot.buses[feed.device.bus].name.clone(),
                unit: feed.device.settings.unit,
                online: view.is_online(),
                age_seconds: view.age().map(|age| age.as_secs_f64()),
                poll_seconds: feed.poll.as_secs_f64(),
                stale_after_seconds: feed.stale_after.as_secs_f64(),
                all_points: feed.has_all_points,
                values: view.readings().map(|(point, reading)| snapshot::Value::of(point, reading.value())).collect(),
            }
        };
        Snapshot { readings: self.feeds.iter().map(meter).collect(), ..self.snapshot }
    }
}

/// How long to take no further snapshot after one that `took` so long, so that however often clients ask, the
/// buses' thread spends little on them.
pub fn rest_after_snapshot(took: Duration) -> Duration {
    (took * 50).min(millis(500))
}
