use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;

use super::{Result, remark, show};
use crate::document::{self, Node, Place, Value, one_of, quoted, read_text};
use crate::modbus::{Format, Line};
use crate::text::Printable;

/// Print the configuration that does what an mbusd.conf does
///
/// What does not carry over is explained in comments.
#[derive(clap::Args)]
pub struct Args {
    file: PathBuf,
}

/// Every key of mbusd's file, with what it takes when the key is left out.
const DEFAULTS: [(&str, &str); 16] = [
    ("device", "/dev/ttyS0"),
    ("speed", "19200"),
    ("mode", "8N1"),
    ("enable_rs485", "no"),
    ("trx_control", "addc"),
    ("trx_sysfile", ""),
    ("address", "0.0.0.0"),
    ("port", "502"),
    ("maxconn", "32"),
    ("timeout", "60"),
    ("retries", "3"),
    ("pause", "100"),
    ("wait", "500"),
    ("replyonbroadcast", "no"),
    ("loglevel", "2"),
    ("logfile", ""),
];

impl Args {
    pub fn run(self) -> Result {
        let mut old = Mbusd::parse(&read_text(&self.file)?, &Place::whole(self.file.display()))?;
        let config = old.convert()?;
        old.doubts.iter().for_each(|doubt| remark(format_args!("warning: {doubt}")));
        show(config)
    }
}

struct Mbusd {
    keys: BTreeMap<&'static str, Node>,
    /// What the owner must look at. Each is a comment in the result too.
    doubts: Vec<String>,
}

impl Mbusd {
    fn parse(text: &str, file: &Place) -> document::Result<Self> {
        let node = |place: &Place, key: &str, value: &str| Node {
            value: Value::Untyped(value.to_owned()),
            place: place.child(key),
        };
        let mut old = Self {
            keys: DEFAULTS.iter().map(|&(key, value)| (key, node(file, key, value))).collect(),
            doubts: Vec::new(),
        };
        for (number, line) in (1..).zip(text.lines()) {
            let (place, line) = (file.at_line(number), line.split('#').next().unwrap_or_default().trim());
            if line.is_empty() {
                continue;
            }
            let (key, value) = line
                .split_once('=')
                .ok_or_else(|| place.error("has no \"=\"; write key = value, or start the line with #"))?;
            let (key, value) = (key.trim().to_lowercase(), value.trim().trim_matches(['"', '\'']));
            match old.keys.get_mut(key.as_str()) {
                Some(setting) => *setting = node(&place, &key, value),
                None => old.doubt(place.error(format!(
                    "`{line}` is left out, since mbusd has no such key; {}",
                    one_of(&key, DEFAULTS.map(|it| it.0))
                ))),
            }
        }
        Ok(old)
    }

    fn convert(&mut self) -> document::Result<String> {
        let address = SocketAddr::new(self.host()?, self.number("port", 1..=65_535)? as u16);
        let broadcast = if self.is_yes("replyonbroadcast")? { "reply" } else { "silent" };
        let (connections, idle) = (self.number("maxconn", 1..=100_000)?, self.number("timeout", 0..=2_000_000)?);
        let device = &self.keys["device"];
        let port = quoted(
            Some(device.text()?)
                .filter(|path| !path.is_empty())
                .ok_or_else(|| device.expected("a serial port's path"))?,
        );
        let (baud, format) = (self.number("speed", Line::BAUD_RANGE)?, self.keys["mode"].parsed::<Format>()?);
        let (wait, retries, pause) = (
            self.number("wait", 1..=1_000_000)?,
            self.number("retries", 0..=255)?,
            self.number("pause", 0..=1_000_000)?,
        );
        let direction = self.direction()?;
        let level = match self.number("loglevel", 0..=9)? {
            0 => "error",
            1 => "warn",
            2 => "info",
            _ => "debug",
        };
        let logfile = match self.keys["logfile"].text()? {
            "" | "-" => String::new(),
            file => format!(
                "# logfile = {} is dropped: the log goes to the journal, or to standard error.\n",
                Printable(file)
            ),
        };
        let doubts: String = self.doubts.iter().map(|doubt| format!("# CHECK: {doubt}\n")).collect();
        Ok(format!(
            "# Imported from mbusd. Declare your meters to have their quirks handled: see `rtugate scan`.\n{doubts}\n\
             [listen.main]\naddress = \"{address}\"\nbroadcast = \"{broadcast}\"\nmax_connections = {connections}\nidle_timeout = \"{idle}s\"\n\n\
             [bus.main]\nport = {port}\nbaud = {baud}\nformat = \"{format}\"\n{direction}timeout = \"{wait}ms\"\n\
             # Unlike mbusd, rtugate never repeats a write, and gives up on a device after three frames.\nretries = {retries}\n\
             # pause = {pause} is dropped, since it slows every device for the sake of one. Give a device that\n\
             # needs it request_interval = \"{pause}ms\", or bring it back for all with this line:\n#frame_gap = \"{pause}ms\"\n\n\
             [log]\n{logfile}level = \"{level}\"\n"
        ))
    }

    fn host(&self) -> document::Result<IpAddr> {
        let node = &self.keys["address"];
        let text = node.text()?.trim_matches(['[', ']']);
        let text = if text.eq_ignore_ascii_case("localhost") { "127.0.0.1" } else { text };
        text.parse().map_err(|_| node.invalid("write an IP address, such as 0.0.0.0"))
    }

    /// The lines that set `direction`.
    fn direction(&mut self) -> document::Result<String> {
        let (control, kernel) = (self.keys["trx_control"].clone(), self.is_yes("enable_rs485")?);
        let file = self.keys["trx_sysfile"].clone();
        let direction = match control.text()?.to_lowercase().as_str() {
            "addc" if kernel => "kernel",
            "addc" => "auto",
            "rts" | "rts_1" => "rts",
            "rts_0" => "rts-inverted",
            "sysfs_1" => "gpio",
            "sysfs_0" => "gpio-inverted",
            _ => return Err(control.invalid("the choices are addc, rts, rts_1, rts_0, sysfs_1, sysfs_0")),
        };
        if kernel && direction != "kernel" {
            self.doubt(control.error("enable_rs485 is set too, but only one can switch the driver; if this fails, try direction = \"kernel\""));
        }
        if !direction.starts_with("gpio") {
            if !file.text()?.is_empty() {
                self.doubt(file.error(format!("{} is dropped, since trx_control does not use it", file.text()?)));
            }
            return Ok(format!("direction = \"{direction}\"\n"));
        }
        let number = file.text()?.split('/').find_map(|part| part.strip_prefix("gpio")?.parse::<u16>().ok());
        let Some(number) = number else {
            self.doubt(file.error(format!(
                "\"{}\" names no GPIO number, so the driver is not switched; set direction and gpio_line",
                file.text()?
            )));
            return Ok(format!("#direction = \"{direction}\"\n#gpio_line = 17\n"));
        };
        // Newer kernels number sysfs lines from 512.
        let line = number.checked_sub(512).unwrap_or(number);
        self.doubt(file.error(format!(
            "{} is taken to be line {line} of gpiochip0; confirm that with `gpioinfo`, and stop exporting it in sysfs",
            file.text()?
        )));
        Ok(format!("direction = \"{direction}\"\ngpio_chip = \"gpiochip0\"\ngpio_line = {line}\n"))
    }

    /// mbusd reads numbers as C does: `0x` starts a hexadecimal one, and `0` an octal one.
    fn number(&self, key: &str, range: RangeInclusive<u32>) -> document::Result<u32> {
        let node = &self.keys[key];
        let text = node.text()?.to_lowercase();
        match text.strip_prefix("0x").map(|digits| u32::from_str_radix(digits, 16)) {
            Some(Ok(number)) if range.contains(&number) => Ok(number),
            None if text.len() > 1 && text.starts_with('0') => {
                Err(node.invalid("mbusd reads that as octal: write it without the leading 0"))
            }
            _ => node.integer(range),
        }
    }

    fn is_yes(&mut self, key: &str) -> document::Result<bool> {
        let node = self.keys[key].clone();
        let text = node.text()?.to_lowercase();
        if !["y", "yes", "n", "no"].contains(&text.as_str()) {
            self.doubt(node.error(format!("\"{text}\" is taken as no, as mbusd takes anything but yes")));
        }
        Ok(text == "y" || text == "yes")
    }

    fn doubt(&mut self, doubt: document::Error) {
        self.doubts.push(doubt.to_string());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{Broadcast, Config};
    use crate::time::{millis, seconds};

    fn import(text: &str) -> document::Result<(Config, String)> {
        let new = Mbusd::parse(text, &Place::whole("mbusd.conf"))?.convert()?;
        Ok((Config::parse(&new, "new.toml".as_ref(), []).unwrap(), new))
    }

    #[test]
    fn keys_that_are_left_out_get_mbusds_defaults() {
        let (config, text) = import("").unwrap();
        let (listener, bus) = (&config.listeners[0], &config.buses[0]);
        assert_eq!((listener.inlet.to_string(), listener.max_connections), ("0.0.0.0:502".to_owned(), 32));
        assert_eq!((listener.broadcast, listener.idle_timeout), (Broadcast::Silent, Some(seconds(60))));
        assert_eq!(
            (bus.line.to_string(), bus.timing.timeout, bus.timing.retries),
            ("19200 8N1".to_owned(), Some(millis(500)), Some(3))
        );
        assert!(text.contains("# pause = 100 is dropped"));
    }

    #[test]
    fn every_way_of_switching_the_driver_carries_over() {
        for (old, new) in [
            ("enable_rs485 = YES", "kernel"),
            ("trx_control = rts_1", "rts"),
            ("trx_control = rts_0 # inverted", "rts-inverted"),
            ("trx_control = sysfs_1\ntrx_sysfile = /sys/class/gpio/gpio17/value", "gpio (/dev/gpiochip0 line 17)"),
            (
                "trx_control = sysfs_0\ntrx_sysfile = /sys/class/gpio/gpio516/value",
                "gpio-inverted (/dev/gpiochip0 line 4)",
            ),
        ] {
            let outlet = &import(old).unwrap().0.buses[0].outlet;
            assert!(
                matches!(outlet, crate::config::Outlet::Port { direction, .. } if direction.to_string() == new),
                "{old}"
            );
        }
    }

    #[test]
    fn nothing_is_lost_silently_and_no_text_escapes_its_comment() {
        let (config, text) =
            import("address = ::1\nsped = 9600\nlogfile = /var/log/m\u{1b}.log\ntrx_control = sysfs_1\ntimeout = 0")
                .unwrap();
        assert_eq!(
            (config.listeners[0].inlet.to_string(), config.listeners[0].idle_timeout),
            ("[::1]:502".to_owned(), None)
        );
        assert!(
            ["did you mean \"speed\"", "/var/log/m", "names no GPIO number"].iter().all(|part| text.contains(part)),
            "{text}"
        );
        for bad in ["\nspeed = fast", "\nmode = 7e1", "\nport = 0502", "\nnonsense"] {
            assert!(import(bad).unwrap_err().to_string().starts_with("mbusd.conf, line 2"), "{bad}");
        }
    }
}
