//! How fast a map is served while other masters saturate the bus.

use std::time::{Duration, Instant};

use crate::stage::{Program, Stage};
use crate::workloads::ENERCEPT;

const TABLES: &str =
    "[device.m]\naddress = 1\nprofile = 'enercept-enhanced'\n[map.m]\nunit = 101\nlayout = 'normalized'\ndevice = 'm'";

pub fn report(time: Duration) {
    println!("map: masters read a whole normalized map while another saturates the bus");
    let stage = Stage::start(&Program::Rtugate, ENERCEPT, 1, TABLES);
    for masters in [1, 100] {
        let ((on_the_bus, mut latencies), cpu) = stage.with_cpu(|| {
            std::thread::scope(|scope| {
                let readers: Vec<_> = (0..masters).map(|_| scope.spawn(|| latencies(&stage, time))).collect();
                let on_the_bus = stage.poll(&[vec![(1, 260, 30)]], time);
                (on_the_bus, readers.into_iter().flat_map(|reader| reader.join().unwrap()).collect::<Vec<_>>())
            })
        });
        latencies.sort_unstable();
        let percentile = |percent: usize| latencies[latencies.len() * percent / 100].as_secs_f64() * 1e3;
        println!(
            "  {masters:3} masters {:7.0}/s  median {:.3} ms  99th percentile {:.3} ms  {:.0}% CPU  {on_the_bus:.1}/s on the bus",
            latencies.len() as f64 / time.as_secs_f64(),
            percentile(50),
            percentile(99),
            cpu * 100.0
        );
    }
}

fn latencies(stage: &Stage, time: Duration) -> Vec<Duration> {
    let (mut master, end) = (stage.master(1), Instant::now() + time);
    let timed_read = || {
        let began = Instant::now();
        master.read(101, 0, 82).expect("the map went stale");
        (began < end).then(|| began.elapsed())
    };
    std::iter::from_fn(timed_read).collect()
}
