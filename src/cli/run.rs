use std::net::SocketAddr;

use super::Result;
use super::options::{ConfigFile, baud};
use crate::config::Config;
use crate::document::quoted;
use crate::modbus::Format;
use crate::service;

/// Run the gateway in the foreground
///
/// SIGHUP reloads the configuration file. SIGTERM and SIGINT finish the exchange on the wire, answer
/// the requests that wait, and exit.
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    file: ConfigFile,
    /// Serve one bus on this serial port, with no configuration file
    #[arg(long, conflicts_with = "config")]
    port: Option<String>,
    /// The speed of --port
    #[arg(long, requires = "port", default_value = "9600", value_parser = baud())]
    baud: u32,
    /// The data bits, parity and stop bits of --port
    #[arg(long, requires = "port", default_value = "8N1")]
    format: Format,
    /// Where masters connect to reach --port
    #[arg(long, requires = "port", value_name = "ADDR", default_value = "0.0.0.0:502")]
    listen: SocketAddr,
}

impl Args {
    pub fn run(self) -> Result {
        let Self { file, port, baud, format, listen } = self;
        let Some(port) = port else {
            return Ok(service::run(file.load()?, Some(&file.config), |_| {})?);
        };
        let port = quoted(&port);
        let text = format!(
            "listen.main.address = '{listen}'\nbus.main = {{ port = {port}, baud = {baud}, format = '{format}' }}"
        );
        Ok(service::run(Config::with_environment(&text, "the command line".as_ref())?, None, |_| {})?)
    }
}
