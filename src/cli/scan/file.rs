//! The configuration file that `scan --add` changes.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use rustix::fs::Access;

use super::tables::{self, Addition, Destination};
use crate::cli::{Failure, Result};
use crate::config::{Config, real_path};
use crate::control::{Connection, Request, Wish};
use crate::document::read_text;
use crate::scan::Outcome;
use crate::status::Snapshot;

/// A USB adapter's name here stays the same whichever socket it is in, and whenever it is plugged in.
const LASTING_NAMES: &str = "/dev/serial/by-id";

pub struct ConfigFile {
    path: PathBuf,
    /// The name of the scanned bus, if the scan goes through the gateway that runs this file.
    bus: Option<String>,
}

impl ConfigFile {
    /// Checks that it is sound and can be replaced.
    pub fn open(path: &Path, bus: Option<String>) -> Result<Self> {
        let file = Self { path: path.to_owned(), bus };
        if path.exists() {
            Config::load(path)?;
        }
        let folder = std::path::absolute(real_path(path)).unwrap_or_default().with_file_name("");
        rustix::fs::access(folder, Access::WRITE_OK).map_err(|errno| file.not_written(&errno.into()))?;
        Ok(file)
    }

    /// Returns what to tell the user.
    pub fn add(&self, outcome: &Outcome) -> Result<Vec<String>> {
        let text = self.path.exists().then(|| read_text(&self.path)).transpose()?;
        let destination = Destination {
            path: &self.path,
            text: text.as_deref(),
            bus: self.bus.as_deref(),
            undeclared: self.undeclared_devices(),
            port_name: lasting_name,
        };
        let Addition { text, added, poll, mut notes } = tables::added_to(&destination, outcome)?;
        let file = self.path.display();
        if added.is_empty() {
            return Ok(vec![format!("There is nothing to add to {file}.")]);
        }
        let has_crlf = fs::read(&self.path).is_ok_and(|bytes| bytes.windows(2).any(|pair| pair == b"\r\n"));
        let text = if has_crlf { text.replace('\n', "\r\n") } else { text };
        replace(&real_path(&self.path), &text).map_err(|error| self.not_written(&error))?;
        notes.insert(0, format!("Added to {file}: {}.", added.join(", ")));
        notes.extend(poll.map(|poll| format!("The meters among them will be read every {poll}.")));
        notes.push("To start using them, run: sudo rtugate reload".to_owned());
        Ok(notes)
    }

    /// The addresses that masters reach without a declaration, through a gateway that runs this file.
    fn undeclared_devices(&self) -> Vec<u8> {
        let gateway = Connection::to(Wish::File(&self.path)).ok().flatten();
        let snapshot: Snapshot = gateway.and_then(|mut gateway| gateway.ask(&Request::Status).ok()).unwrap_or_default();
        let devices = snapshot.buses.iter().flat_map(|bus| &bus.devices);
        devices.filter(|device| device.name.is_none()).map(|device| device.address).collect()
    }

    fn not_written(&self, error: &io::Error) -> Failure {
        let remedy = match error.kind() {
            io::ErrorKind::PermissionDenied => "run this with sudo",
            _ => "check its folder, or name another file with --config",
        };
        Failure::Failed(format!("cannot write {}: {error}; {remedy}", self.path.display()))
    }
}

fn lasting_name(port: &Path) -> PathBuf {
    let mut names = fs::read_dir(LASTING_NAMES).into_iter().flatten().flatten().map(|entry| entry.path());
    let is_numbered = port.parent() == Some(Path::new("/dev"));
    names.find(|name| is_numbered && real_path(name) == real_path(port)).unwrap_or(port.to_owned())
}

/// Whole or not at all, also if the power fails, and with the old file's owner and permissions.
fn replace(path: &Path, text: &str) -> io::Result<()> {
    let draft = path.with_added_extension(format!("{:08x}.new", fastrand::u32(..)));
    let mut file = File::create_new(&draft)?;
    let mut write = || {
        match fs::metadata(path) {
            Ok(old) => fchown(&file, Some(old.uid()), Some(old.gid())).and(file.set_permissions(old.permissions()))?,
            // The service runs as a user of its own.
            Err(_) => file.set_permissions(PermissionsExt::from_mode(0o644))?,
        }
        file.write_all(text.as_bytes())?;
        file.sync_all()?;
        fs::rename(&draft, path)
    };
    write().inspect_err(|_| drop(fs::remove_file(&draft)))
}
