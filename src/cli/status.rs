use super::locate::Watched;
use super::{Result, show, show_json};

/// Show what is wrong, and the buses, devices, maps, readings, outputs and masters of the running gateway
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    gateway: Watched,
    /// Print everything as JSON, as /api/status does
    #[arg(long)]
    json: bool,
}

impl Args {
    pub fn run(self) -> Result {
        let snapshot = self.gateway.way()?.snapshot()?;
        if self.json { show_json(&snapshot) } else { show(snapshot) }
    }
}
