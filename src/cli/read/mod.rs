mod readout;
mod target;

use std::io::ErrorKind::{InvalidData, UnexpectedEof};
use std::io::{self, IsTerminal};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use serde_json::json;
use tokio::net::TcpStream;
use tokio_modbus::client::{Client, Context, tcp};
use tokio_modbus::{Request, Response};

use self::readout::Readout;
use self::target::Target;
use super::locate::{Whose, not_running};
use super::{Failure, Result, remark, show, show_json};
use crate::bus::{Answer, Changes};
use crate::config::DeviceSettings;
use crate::document::parse_duration;
use crate::map::Plan;
use crate::modbus::{Exception, Line, Pdu, RegisterRead, Span, function};
use crate::profile::TimingKeys;
use crate::readings::{Next, Poller, Trouble};
use crate::time::{Instant, seconds};
use crate::tls::{self, Folder};

const PATIENCE: Duration = seconds(30);

/// Read a device through the running gateway: its points by name, or raw registers
#[derive(clap::Args)]
pub struct Args {
    /// The name of a device or a map, map.NAME for a map that has its device's name, or a unit id
    device: String,
    /// Show the registers from this one, counted from 0, in every usual decoding
    #[arg(long, value_name = "REGISTER", value_parser = register)]
    start: Option<u16>,
    /// How many registers to show
    #[arg(long, requires = "start", default_value = "10", value_parser = clap::value_parser!(u32).range(1..=125))]
    count: u32,
    /// Read input registers (function 4) [default: the function that the device's profile has for them]
    #[arg(long, requires = "start")]
    input: bool,
    /// Read holding registers (function 3), whatever the profile has
    #[arg(long, requires = "start", conflicts_with = "input")]
    holding: bool,
    /// Decode the points by this profile, a built-in name or a file, whatever the configuration says
    #[arg(long, conflicts_with = "start")]
    profile: Option<String>,
    /// Read again and again, with this pause (--watch=5s)
    #[arg(long, value_name = "PAUSE", num_args = 0..=1, require_equals = true, default_missing_value = "1s", value_parser = parse_duration)]
    watch: Option<Duration>,
    /// Print a JSON object for each reading
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    whose: Whose,
    /// The gateway's Modbus TCP address, in place of the configuration's
    #[arg(long, value_name = "ADDR", value_parser = super::options::address)]
    gateway: Option<SocketAddr>,
    /// Use TLS, with the files that `rtugate certificate` has made in this folder
    #[arg(long, value_name = "FOLDER")]
    tls: Option<Folder>,
    /// Which client's certificate in that folder to show
    #[arg(long, value_name = "NAME", requires = "tls", default_value = Folder::DEFAULT_CLIENT)]
    client: String,
}

fn register(text: &str) -> std::result::Result<u16, std::num::ParseIntError> {
    text.to_lowercase().strip_prefix("0x").map_or_else(|| text.parse(), |digits| u16::from_str_radix(digits, 16))
}

enum Wanted {
    Points(Arc<DeviceSettings>),
    Registers(RegisterRead),
    Map(Plan),
}

impl Args {
    pub fn run(self) -> Result {
        let target = self.target()?;
        let wanted = self.wanted(&target)?;
        crate::service::block_on(async {
            let Some(pause) = self.watch else {
                return self.read_and_show(&target, &wanted).await;
            };
            loop {
                match self.read_and_show(&target, &wanted).await {
                    // Whoever watches is often waiting for the fault to go away.
                    Err(Failure::Failed(cause)) if self.json => {
                        show_json(&json!({ "unit": target.unit, "error": cause }))?
                    }
                    Err(Failure::Failed(cause)) => remark(format_args!("{}{cause}", self.page_break())),
                    other => other?,
                }
                tokio::time::sleep(pause).await;
            }
        })?
    }

    fn target(&self) -> Result<Target> {
        let unit = self.device.parse::<u8>().ok();
        if let (Some(gateway), Some(unit), false) = (self.gateway, unit, self.whose.is_given()) {
            return Ok(Target { gateway, unit, device: None, map: None });
        }
        Target::find(&self.whose.config()?, &self.device, self.gateway, self.tls.is_some())
    }

    fn wanted(&self, target: &Target) -> Result<Wanted> {
        if let Some(start) = self.start {
            let span = Span::at(start, self.count.min(Span::ALL.end - u32::from(start)));
            let function = match (self.input, self.holding) {
                (true, _) => function::READ_INPUT_REGISTERS,
                (_, true) => function::READ_HOLDING_REGISTERS,
                _ => target.function_for(start.into()),
            };
            return Ok(Wanted::Registers(RegisterRead { function, span }));
        }
        if let Some(map) = target.map.as_ref().filter(|_| self.profile.is_none()) {
            return Ok(Wanted::Map(Plan::new(map.clone())));
        }
        let profile = self.profile.as_deref().map(super::profiles::load).transpose()?;
        let device = profile
            .map(|profile| Arc::new(DeviceSettings::new(target.unit, profile, Line::default(), TimingKeys::default())));
        let device = device.or(target.device.clone()).filter(|device| device.profile.points.has_fields());
        device.map(Wanted::Points).ok_or_else(|| {
            Failure::Usage(format!(
                "no points are known for unit {}; give its model with --profile, or read registers with --start",
                target.unit
            ))
        })
    }

    async fn read_and_show(&self, target: &Target, wanted: &Wanted) -> Result {
        let mut client = self.connect(target).await?;
        let Readout { table, mut json } = match wanted {
            Wanted::Points(device) => read_points(&mut client, device).await?,
            Wanted::Map(plan) => read_map(&mut client, plan).await?,
            Wanted::Registers(read) => {
                readout::registers(read.span, &ask(&mut client, *read).await?.map_err(|it| refused(*read, it))?)
            }
        };
        json["unit"] = target.unit.into();
        if self.json { show_json(&json) } else { show(format_args!("{}{table}", self.page_break())) }
    }

    async fn connect(&self, &Target { gateway, unit, .. }: &Target) -> Result<Context> {
        let connector = self.tls.as_ref().map(|folder| tls::client::of_folder(folder, &self.client)).transpose();
        let connector = connector.map_err(|error| Failure::Usage(error.to_string()))?;
        let stream = in_time(TcpStream::connect(gateway)).await.map_err(|error| not_running(gateway, &error))?;
        let Some(connector) = connector else { return Ok(tcp::attach_slave(stream, unit.into())) };
        let stream = in_time(connector.connect(gateway.ip().into(), stream)).await.map_err(|error| {
            let in_plain_text = || {
                format!(
                    "the gateway does not answer TLS at {gateway} ({error}); leave --tls out, or give another --gateway"
                )
            };
            Failure::Failed(tls::client::explain(&error).unwrap_or_else(in_plain_text))
        })?;
        Ok(tcp::attach_slave(stream, unit.into()))
    }

    fn page_break(&self) -> &'static str {
        match (self.watch, std::io::stdout().is_terminal()) {
            (None, _) => "",
            (Some(_), true) => "\x1b[H\x1b[2J",
            (Some(_), false) => "\n",
        }
    }
}

async fn in_time<T>(connecting: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    tokio::time::timeout(seconds(5), connecting).await?
}

/// One round of the polling that a map of every point would get, with time standing still.
async fn read_points(client: &mut Context, device: &Arc<DeviceSettings>) -> Result<Readout> {
    let (mut poller, mut refusal) = (Poller::of_all_points(device.clone()), None);
    while let Next::Read(reads) = poller.next(Instant::ORIGIN, Changes::default()) {
        // Only the gateway can tie reads together, so each is asked for in its turn.
        let read = reads[0];
        let reply = match ask(client, read).await? {
            Ok(words) => read.reply_with(&words),
            // A search asks for registers that the device may lack.
            Err(exception) if poller.is_searching() => {
                refusal = exception.is_a_gateways().then(|| refused(read, exception));
                Pdu::exception(read.function, exception)
            }
            Err(exception) if exception.is_a_gateways() => return Err(refused(read, exception)),
            Err(exception) => Pdu::exception(read.function, exception),
        };
        let answer = Answer { reply, sent: Instant::ORIGIN, generation: 0 };
        let was_searching = poller.is_searching();
        let trouble = poller.handle(Instant::ORIGIN, read, &answer);
        refusal.take_if(|_| was_searching && !poller.is_searching());
        match trouble {
            Some(Trouble::Refused(_, exception)) => refusal = refusal.or(Some(refused(read, exception))),
            Some(Trouble::NoSunSpecModel) => {
                let cause = "the device has none of the profile's SunSpec models; turn SunSpec on, or choose another";
                return Err(Failure::Failed(cause.to_owned()));
            }
            _ => {}
        }
    }
    if poller.readings.is_empty() {
        return Err(
            refusal.unwrap_or(Failure::Failed("the device does not tell its word order; set word_order".to_owned()))
        );
    }
    refusal.iter().for_each(|refusal| remark(format_args!("Some points are missing: {refusal}")));
    Ok(readout::points(&poller.readings))
}

/// Entry by entry, so that a stale one spoils no other.
async fn read_map(client: &mut Context, plan: &Plan) -> Result<Readout> {
    let mut entries = Vec::new();
    for entry in plan.listing().into_iter().filter(|entry| !entry.point.is_empty() || entry.alias.ends_with("_SF")) {
        let read = entry.read;
        match ask(client, read).await? {
            Err(exception) if exception != Exception::NO_RESPONSE => return Err(refused(read, exception)),
            words => entries.push((entry, words.ok())),
        }
    }
    Ok(readout::map(&entries))
}

async fn ask(client: &mut Context, read: RegisterRead) -> Result<std::result::Result<Vec<u16>, Exception>> {
    let (start, count) = (read.span.start as u16, read.span.len() as u16);
    let request = match read.function {
        function::READ_COILS => Request::ReadCoils(start, count),
        function::READ_DISCRETE_INPUTS => Request::ReadDiscreteInputs(start, count),
        function::READ_INPUT_REGISTERS => Request::ReadInputRegisters(start, count),
        _ => Request::ReadHoldingRegisters(start, count),
    };
    let broken = |cause: String| {
        Failure::Failed(format!(
            "the gateway did not answer ({cause}); check its address, its listener's allow, and whether that needs --tls"
        ))
    };
    match tokio::time::timeout(PATIENCE, client.call(request)).await.map_err(|error| broken(error.to_string()))? {
        Ok(Err(code)) => Ok(Err(Exception(code.into()))),
        Ok(Ok(Response::ReadInputRegisters(words) | Response::ReadHoldingRegisters(words)))
            if words.len() == usize::from(count) =>
        {
            Ok(Ok(words))
        }
        Ok(Ok(Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits))) if bits.len() >= count.into() => {
            Ok(Ok(bits.into_iter().take(count.into()).map(u16::from).collect()))
        }
        Err(tokio_modbus::Error::Transport(error)) => Err(match tls::client::explain(&error) {
            Some(refusal) => Failure::Failed(refusal),
            None if matches!(error.kind(), InvalidData | UnexpectedEof) => undecodable(read),
            None => broken(error.to_string()),
        }),
        _ => Err(undecodable(read)),
    }
}

/// A device with `strict = false` may send anything.
fn undecodable(read: RegisterRead) -> Failure {
    Failure::Failed(format!(
        "the reply to reading {} is not the standard's answer, so it cannot be decoded; `rtugate trace` shows its bytes, unless the listener needs --tls",
        read.span
    ))
}

fn refused(read: RegisterRead, exception: Exception) -> Failure {
    let remedy = match exception {
        Exception::NO_RESPONSE => "`rtugate status` and the gateway's log say what was heard, and the remedy",
        Exception::PATH_UNAVAILABLE => {
            "the unit id leads nowhere or the port is down; see `rtugate check` and `rtugate status`"
        }
        Exception::BUSY => "the bus is overloaded; try again",
        Exception::ILLEGAL_FUNCTION => {
            "try --input or --holding; over TLS, check that read_roles has this client's role"
        }
        _ if read.span.start > 40_000 => "registers count from 0 here, so the vendor's 40001 is 0",
        _ => "check the registers, or the device's profile",
    };
    Failure::Failed(format!("reading {} got {exception}; {remedy}", read.span))
}
