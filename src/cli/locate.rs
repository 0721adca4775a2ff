//! Finds the running gateway for `read`, `status` and `trace`.

use std::io::{BufRead, BufReader, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::path::{Path, PathBuf};

use super::{Failure, Result};
use crate::config::{Config, DEFAULT_PATH};
use crate::time::seconds;

#[derive(clap::Args)]
pub struct Whose {
    /// The running gateway's configuration file [default: /etc/rtugate/rtugate.toml]
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Talk to `rtugate demo`
    #[arg(long, conflicts_with = "config")]
    demo: bool,
}

impl Whose {
    pub fn is_given(&self) -> bool {
        self.demo || self.config.is_some()
    }

    /// `flag` is the option that would do without a file.
    pub fn config(&self, flag: &str) -> Result<Config> {
        let path = self.config.as_deref().unwrap_or(Path::new(DEFAULT_PATH));
        if self.demo {
            return super::demo::default_config();
        }
        if self.config.is_none() && !path.exists() {
            let remedy = format!("say where the gateway is with --config FILE, {flag} ADDR or --demo");
            return Err(Failure::Failed(format!("there is no {DEFAULT_PATH}; {remedy}")));
        }
        Ok(Config::load(path)?)
    }
}

#[derive(clap::Args)]
pub struct Http {
    #[command(flatten)]
    whose: Whose,
    /// The gateway's HTTP address, in place of the configuration's
    #[arg(long, value_name = "ADDR", value_parser = super::options::address)]
    http: Option<SocketAddr>,
}

impl Http {
    /// The body of a successful response. It is read without a time limit, since a trace may be quiet.
    pub fn get(&self, path: &str) -> Result<BufReader<TcpStream>> {
        let address = self.address()?;
        let stream = TcpStream::connect_timeout(&address, seconds(5)).map_err(|error| not_running(address, &error))?;
        // HTTP/1.0 has no chunks: the body is whatever comes until the connection closes.
        let exchange = |mut stream: TcpStream| {
            stream.write_all(format!("GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n").as_bytes())?;
            stream.set_read_timeout(Some(seconds(10)))?;
            let mut response = BufReader::new(stream);
            let head = std::io::Read::take(&mut response, 16 * 1024).lines();
            let head: Vec<String> =
                head.take_while(|line| !line.as_ref().is_ok_and(String::is_empty)).collect::<std::io::Result<_>>()?;
            response.get_ref().set_read_timeout(None).map(|()| (head, response))
        };
        let (head, response) = exchange(stream).ok().unzip();
        let remedy = match (head.as_ref().and_then(|head| head.first()?.split(' ').nth(1)), response) {
            (Some("200"), Some(response)) => return Ok(response),
            (Some("403"), _) => {
                "serves the trace to loopback only; run this on that machine, with [http] on 127.0.0.1 or 0.0.0.0"
            }
            (Some("429"), _) => "has too many traces running; end one",
            _ => {
                "does not answer as rtugate's HTTP does; check that it is the address under [http], and that its allow has this machine"
            }
        };
        Err(Failure::Failed(format!("{address} {remedy}")))
    }

    fn address(&self) -> Result<SocketAddr> {
        if let Some(address) = self.http {
            return Ok(address);
        }
        let http = self.whose.config("--http")?.http.ok_or_else(|| {
            Failure::Failed(
                "HTTP is off; add an [http] table with address = \"127.0.0.1:8502\" to the configuration, and reload"
                    .to_owned(),
            )
        })?;
        Ok(from_here(http.address))
    }
}

/// Where a client on the same machine reaches a socket that is bound to `address`.
pub fn from_here(address: SocketAddr) -> SocketAddr {
    match address.ip() {
        IpAddr::V4(ip) if ip.is_unspecified() => (Ipv4Addr::LOCALHOST, address.port()).into(),
        IpAddr::V6(ip) if ip.is_unspecified() => (Ipv6Addr::LOCALHOST, address.port()).into(),
        _ => address,
    }
}

pub fn not_running(address: SocketAddr, error: &std::io::Error) -> Failure {
    Failure::Failed(format!(
        "no gateway is running at {address} ({error}); start it with `sudo systemctl start rtugate` or `rtugate run`"
    ))
}
