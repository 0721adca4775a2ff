//! The snapshot for Prometheus. Every label value comes from the configuration, so nothing that
//! masters do can add a series.

use prometheus::TextEncoder;
use prometheus::proto::{self, LabelPair, Metric, MetricFamily, MetricType};

use super::ledger::OUTCOMES;
use super::snapshot::{Bus, DeviceCounts, DeviceState, Histogram, Snapshot};

type Labels<'a> = Vec<(&'static str, &'a str)>;

enum Reading<'a> {
    Counter(f64),
    Gauge(f64),
    Histogram(&'a Histogram),
}

use Reading::{Counter, Gauge};

pub fn render(snapshot: &Snapshot) -> prometheus::Result<String> {
    let families = [general(snapshot), of_buses(snapshot), of_devices(snapshot), of_maps(snapshot)].concat();
    TextEncoder::new().encode_to_string(&families.into_iter().flatten().collect::<Vec<_>>())
}

fn general(snapshot: &Snapshot) -> Vec<Option<MetricFamily>> {
    let connections = snapshot.listeners.iter().map(|it| (vec![("listener", &*it.name)], Gauge(it.connections as f64)));
    vec![
        family(
            "build_info",
            "Always 1; the label is the version.",
            [(vec![("version", &*snapshot.version)], Gauge(1.0))],
        ),
        family("uptime_seconds", "Time since the start.", [(Vec::new(), Gauge(snapshot.uptime_seconds as f64))]),
        family("connections", "Open connections of masters.", connections),
        family(
            "log_lines_dropped_total",
            "Lines of log that could not be written.",
            [(Vec::new(), Counter(snapshot.log_lines_dropped as f64))],
        ),
    ]
}

fn of_buses(snapshot: &Snapshot) -> Vec<Option<MetricFamily>> {
    let each = |name, help, read: fn(&Bus) -> Reading<'_>| {
        family(name, help, snapshot.buses.iter().map(|bus| (vec![("bus", &*bus.name)], read(bus))))
    };
    vec![
        each("bus_up", "Whether the serial port or the connection is open.", |bus| Gauge(f64::from(bus.open))),
        each("bus_busy_seconds_total", "Time that the bus was in use; its rate is the load.", |bus| {
            Counter(bus.counts.busy_seconds)
        }),
        each("bus_waiting_requests", "Requests that are waiting or being served.", |bus| Gauge(bus.waiting as f64)),
        each("bus_frames_total", "Frames sent.", |bus| Counter(bus.counts.frames as f64)),
        each("bus_frames_saved_total", "Frames that sharing and the cache made needless.", |bus| {
            Counter(bus.counts.frames_saved as f64)
        }),
        each("bus_stray_bytes_total", "Bytes that were part of no intact frame.", |bus| {
            Counter(bus.counts.stray_bytes as f64)
        }),
        each("bus_foreign_frames_total", "Intact frames that answered no request.", |bus| {
            Counter(bus.counts.foreign_frames as f64)
        }),
        each("bus_queue_wait_seconds", "From a request's arrival to its first frame.", |bus| {
            Reading::Histogram(&bus.counts.queue_wait)
        }),
    ]
}

fn of_devices(snapshot: &Snapshot) -> Vec<Option<MetricFamily>> {
    let (mut counts, mut states): (Vec<(Labels<'_>, &DeviceCounts)>, Vec<_>) = (Vec::new(), Vec::new());
    for bus in &snapshot.buses {
        let labels = |device| vec![("bus", &*bus.name), ("device", device)];
        counts.push((labels(""), &bus.undeclared));
        for (name, device) in bus.devices.iter().filter_map(|device| Some((device.name.as_deref()?, device))) {
            counts.push((labels(name), &device.counts));
            if device.state != DeviceState::Unknown {
                states.push((labels(name), Gauge(f64::from(device.state == DeviceState::Online))));
            }
        }
    }
    let each = |name, help, read: fn(&DeviceCounts) -> Reading<'_>| {
        family(name, help, counts.iter().map(|(labels, it)| (labels.clone(), read(it))))
    };
    let requests = counts.iter().flat_map(|(labels, it)| {
        OUTCOMES.map(|outcome| {
            (
                [&labels[..], &[("outcome", outcome)]].concat(),
                Counter(it.requests.get(outcome).map_or(0.0, |&n| n as f64)),
            )
        })
    });
    vec![
        family("device_online", "Whether the device answers; absent until it has been asked.", states),
        family("requests_total", "Requests, by how they ended.", requests),
        each("device_response_seconds", "From the end of a request to the start of its reply.", |it| {
            Reading::Histogram(&it.response_time)
        }),
        each("device_unanswered_frames_total", "Frames that got no valid reply in time.", |it| {
            Counter(it.unanswered_frames as f64)
        }),
        each("device_late_replies_total", "Replies that came after the timeout.", |it| Counter(it.late_replies as f64)),
    ]
}

fn of_maps(snapshot: &Snapshot) -> Vec<Option<MetricFamily>> {
    let all = snapshot
        .maps
        .iter()
        .flat_map(|map| map.devices.iter().map(|it| (vec![("map", &*map.name), ("device", &*it.name)], it)));
    let ages = all.clone().filter_map(|(labels, it)| Some((labels, Gauge(it.age_seconds?))));
    vec![
        family("map_age_seconds", "The age of the oldest value; absent until all have been read.", ages),
        family(
            "map_fresh",
            "Whether all values have been read and none is stale.",
            all.map(|(labels, it)| (labels, Gauge(f64::from(it.fresh)))),
        ),
    ]
}

/// `None` if there are no series, which the format has no way to say.
fn family<'a>(
    name: &str,
    help: &str,
    series: impl IntoIterator<Item = (Labels<'a>, Reading<'a>)>,
) -> Option<MetricFamily> {
    let (kinds, metrics): (Vec<MetricType>, Vec<Metric>) =
        series.into_iter().map(|(labels, reading)| metric(labels, &reading)).unzip();
    let mut family = MetricFamily::default();
    family.set_field_type(*kinds.first()?);
    family.set_name(format!("rtugate_{name}"));
    family.set_help(help.to_owned());
    family.set_metric(metrics);
    Some(family)
}

fn metric(labels: Labels<'_>, reading: &Reading<'_>) -> (MetricType, Metric) {
    let pair = |(name, value): (&str, &str)| {
        let mut pair = LabelPair::default();
        pair.set_name(name.to_owned());
        pair.set_value(value.to_owned());
        pair
    };
    let mut metric = Metric::from_label(labels.into_iter().map(pair).collect());
    let kind = match *reading {
        Counter(value) => {
            let mut counter = proto::Counter::default();
            counter.set_value(value);
            metric.set_counter(counter);
            MetricType::COUNTER
        }
        Gauge(value) => {
            let mut gauge = proto::Gauge::default();
            gauge.set_value(value);
            metric.set_gauge(gauge);
            MetricType::GAUGE
        }
        Reading::Histogram(counts) => {
            metric.set_histogram(histogram(counts));
            MetricType::HISTOGRAM
        }
    };
    (kind, metric)
}

fn histogram(counts: &Histogram) -> proto::Histogram {
    let bucket = |(&within, bound): (&u64, f64)| {
        let mut bucket = proto::Bucket::default();
        bucket.set_cumulative_count(within);
        bucket.set_upper_bound(bound);
        bucket
    };
    let mut histogram = proto::Histogram::default();
    histogram.set_sample_count(counts.count);
    histogram.set_sample_sum(counts.sum_seconds);
    histogram.set_bucket(counts.within.iter().zip(Histogram::BOUNDS).map(bucket).collect());
    histogram
}
