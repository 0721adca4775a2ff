//! Many masters, every profile and every fault, mixed at random from a seed.
//!
//! Each seed draws a site and puts it through a [`storm`], in which the oracle's promises must hold.
//! Then the faults stop, and in one of the [`episodes`] the gateway must also be of good service.
//!
//! `SIMULATION_SEEDS=0..5000 cargo test --release simulation` runs other seeds than the usual ones.

mod episodes;
mod layout;
mod maps;
mod requests;
mod storm;

use episodes::Episode;
use fastrand::Rng;
use layout::SiteLayout;

/// A kind of bus.
struct Kind {
    /// Each seed draws one of these sets of keys.
    keys: &'static [&'static str],
    episodes: &'static [&'static [fn(Episode)]],
    usual_seeds: &'static str,
}

#[test]
fn over_rtu() {
    every_master_gets_the_right_data_or_an_exception(&Kind {
        keys: &["baud = 9600", "baud = 9600, echo = true", "baud = 38400"],
        episodes: &[episodes::ON_ANY_LINK, episodes::WITH_BROADCASTS, episodes::ON_RTU],
        usual_seeds: "0..100",
    });
}

#[test]
fn over_ascii() {
    every_master_gets_the_right_data_or_an_exception(&Kind {
        keys: &["protocol = 'ascii', baud = 19200, format = '7E1'", "protocol = 'ascii', baud = 38400, echo = true"],
        episodes: &[episodes::ON_ANY_LINK, episodes::WITH_BROADCASTS],
        usual_seeds: "0..25",
    });
}

#[test]
fn over_a_converter() {
    every_master_gets_the_right_data_or_an_exception(&Kind {
        keys: &[
            "remote = 'r:1', protocol = 'rtu-over-tcp'",
            "remote = 'r:1', protocol = 'rtu-over-tcp', timeout = '500ms'",
            "remote = 'r:1', protocol = 'rtu-over-tcp', timeout = '500ms', baud = 38400, echo = true",
        ],
        episodes: &[episodes::ON_ANY_LINK, episodes::WITH_BROADCASTS, episodes::ON_A_REMOTE],
        usual_seeds: "0..25",
    });
}

#[test]
fn over_tcp() {
    every_master_gets_the_right_data_or_an_exception(&Kind {
        keys: &[
            "remote = 'r:1'",
            "remote = 'r:1', timeout = '500ms'",
            "remote = 'r:1', timeout = '500ms', connect_delay = '300ms'",
        ],
        episodes: &[episodes::ON_ANY_LINK, episodes::ON_A_REMOTE],
        usual_seeds: "0..25",
    });
}

fn every_master_gets_the_right_data_or_an_exception(kind: &Kind) {
    let seeds = std::env::var("SIMULATION_SEEDS").unwrap_or(kind.usual_seeds.to_owned());
    let (first, end) = seeds.split_once("..").expect("SIMULATION_SEEDS is written FIRST..END");
    let seeds = first.parse().unwrap()..end.parse().unwrap();
    let (mut requests, mut served, mut left_out) = (0, 0, 0);
    for seed in seeds.clone() {
        match std::panic::catch_unwind(|| run(kind, seed)) {
            Ok(Some(counts)) => (requests, served) = (requests + counts.0, served + counts.1),
            Ok(None) => left_out += 1,
            Err(_) => panic!("repeat this failure with SIMULATION_SEEDS={seed}..{}", seed + 1),
        }
    }
    eprintln!(
        "{requests} requests, of which {served} were served; {left_out} seeds fooled the CRC and are not counted"
    );
    assert!(served * 3 >= requests, "exceptions are safe, but a gateway must do better than that");
    assert!(left_out <= 1 + seeds.count() / 500, "the CRC is fooled more often than chance explains");
}

/// How many requests were made in the storm, and how many of them were served. `None` if a garbled
/// reply came with a good CRC.
fn run(kind: &Kind, seed: u64) -> Option<(usize, usize)> {
    let mut rng = Rng::with_seed(seed);
    let layout = SiteLayout::draw(kind.keys, &mut rng);
    let mut site = layout.build(&mut rng);
    storm::blow(&mut site, &layout, rng.fork());
    let calls = &site.record.calls;
    let counts = (calls.len(), calls.iter().filter(|call| call.was_served()).count());
    episodes::recover(&mut site, &layout);
    site.is_exempt = site.crc_was_fooled;
    let episodes = kind.episodes.concat();
    episodes[seed as usize % episodes.len()](Episode { site: &mut site, layout: &layout, rng: &mut rng });
    (!site.is_exempt).then_some(counts)
}
