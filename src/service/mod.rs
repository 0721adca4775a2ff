//! The life of the process: start, reload, signals, systemd and logging.

mod gateway;
mod log_writer;
pub mod logging;
mod notifier;
mod polling;
mod reload;
mod survey;
mod systemd;
mod throttle;
mod web;

use std::io;
use std::path::{Path, PathBuf};

use futures_util::StreamExt;
pub use gateway::{Gateway, StartError};
use reload::{Change, Reloader};
use rustix::process::{Resource, getrlimit, setrlimit};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook_tokio::Signals;
use systemd::Systemd;
use tracing::{error, info};

use crate::config::Config;
use crate::time::DAY;

/// Is called once the listeners are bound.
pub type OnReady = Box<dyn FnOnce(&Gateway)>;

/// Runs `future` on this thread, as every task of the program is.
pub fn block_on<T>(future: impl Future<Output = T>) -> io::Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    Ok(tokio::task::LocalSet::new().block_on(&runtime, future))
}

/// Serves until told to stop. SIGHUP rereads `file`, if there is one.
pub fn run(config: Config, file: Option<PathBuf>, on_ready: OnReady) -> Result<(), StartError> {
    logging::install(config.log_level)?;
    end_on_panic();
    raise_descriptor_limit();
    // As a task it is polled only when it has news. The runtime's own future is polled whenever any task has.
    let result = block_on(async { tokio::task::spawn_local(supervise(config, file, on_ready)).await });
    logging::drain();
    result?.map_err(io::Error::from)?
}

async fn supervise(config: Config, file: Option<PathBuf>, on_ready: OnReady) -> Result<(), StartError> {
    let mut signals = Signals::new([SIGHUP, SIGINT, SIGTERM])?;
    let (snapshot_requests, mut snapshots_wanted) = tokio::sync::mpsc::channel(1);
    let mut gateway = Gateway::start(config, snapshot_requests)?;
    gateway.try_ports().await;
    let mut systemd = Systemd::new();
    systemd.ready(&gateway.summary());
    on_ready(&gateway);
    let mut ticks = tokio::time::interval(systemd.tick_interval());
    ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    let mut days = tokio::time::interval_at(tokio::time::Instant::now() + DAY, DAY);
    let mut reloader = Reloader::default();
    loop {
        if reloader.begin_if_due(|| gateway.bus_settings()) {
            systemd.reloading();
        }
        tokio::select! {
            signal = signals.next() => match (signal, &file) {
                (Some(SIGHUP), Some(file)) => reloader.request(file),
                (Some(SIGHUP), None) => {
                    systemd.reloading();
                    info!("there is no configuration file to reload");
                    systemd.ready(&gateway.summary());
                }
                _ => break,
            },
            (file, change) = reloader.finished() => {
                systemd.failed_reload = apply(&mut gateway, &file, change).err();
                systemd.ready(&gateway.summary());
            }
            _ = ticks.tick() => {
                systemd.tick(gateway.pulses(), &gateway.summary());
                logging::release_held();
            }
            _ = days.tick() => gateway.log_listeners_warnings(),
            // The client may have given up.
            Some(request) = snapshots_wanted.recv() => drop(request.send(gateway.snapshot())),
            error = gateway.failure() => return Err(error.into()),
        }
    }
    systemd.stopping();
    gateway.stop().await;
    info!("stopped");
    Ok(())
}

/// Logs how it went. The error is why nothing has changed.
fn apply(gateway: &mut Gateway, file: &Path, change: Result<Change, String>) -> Result<(), String> {
    let applied = change.and_then(|change| {
        let level = change.config.log_level;
        gateway.apply(change).map(|()| logging::set_level(level)).map_err(|error| error.to_string())
    });
    match &applied {
        Ok(()) => info!("reloaded {}", file.display()),
        Err(error) => error!("not reloaded, so the running configuration stays: {error}"),
    }
    applied
}

/// A task that dies alone would leave a gateway that looks alive and serves nothing.
fn end_on_panic() {
    std::panic::set_hook(Box::new(|panic| {
        error!("this is a bug in rtugate, please report it: {panic}");
        logging::drain();
        std::process::abort();
    }));
}

fn raise_descriptor_limit() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    // If this fails, the listeners work within the limit as it is.
    let _ = setrlimit(Resource::Nofile, limit);
}
