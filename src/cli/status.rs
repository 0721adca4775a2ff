use std::io::Read;

use super::locate::Http;
use super::{Failure, Result, show, show_json};
use crate::status::Snapshot;

/// Far more than the largest installation's.
const MAX_SIZE: u64 = 64 << 20;

/// Show the buses, devices, maps, readings, outputs and masters of the running gateway
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    gateway: Http,
    /// Print everything as JSON, as /api/status does
    #[arg(long)]
    json: bool,
}

impl Args {
    pub fn run(self) -> Result {
        let snapshot = fetch(&self.gateway)?;
        if self.json { show_json(&snapshot) } else { show(snapshot) }
    }
}

pub fn fetch(gateway: &Http) -> Result<Snapshot> {
    serde_json::from_reader(gateway.get("/api/status")?.take(MAX_SIZE)).map_err(|error| {
        Failure::Failed(format!("the status cannot be read ({error}); restart the gateway if it was upgraded"))
    })
}
