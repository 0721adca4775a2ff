//! A listener's keys for Modbus/TCP Security. The files are only named here: a command that merely
//! talks to the gateway must do without the right to read its key.

use std::path::{Path, PathBuf};

use super::Protocol;
use crate::document::{Node, Place, Result, Section};

pub const KEYS: &[&str] = &["certificate", "key", "client_ca", "crl", "read_roles", "write_roles"];

#[derive(Clone, Debug, PartialEq)]
pub struct TlsSettings {
    pub certificate: NamedFile,
    pub key: NamedFile,
    pub client_ca: NamedFile,
    pub crl: Option<NamedFile>,
    pub roles: Roles,
}

#[derive(Clone, Debug, PartialEq)]
pub struct NamedFile {
    pub path: PathBuf,
    /// What is blamed for a fault in it.
    pub named_at: Place,
}

impl NamedFile {
    pub(super) fn read(node: &Node, folder: &Path) -> Result<Self> {
        match node.text()? {
            "" => Err(node.expected("the path of a file")),
            text if text.starts_with("-----") => Err(node.error("takes the path of a file; move this text into one")),
            path => Ok(Self { path: folder.join(path), named_at: node.place.clone() }),
        }
    }
}

/// `None` for every holder of a valid certificate. The empty role stands for a certificate without one.
#[derive(Clone, Debug, PartialEq)]
pub struct Roles {
    pub read: Option<Vec<String>>,
    pub write: Option<Vec<String>>,
}

impl Roles {
    pub fn may_read(&self, role: &str) -> bool {
        self.read.as_ref().is_none_or(|readers| lists(readers, role))
            || self.write.as_ref().is_some_and(|writers| lists(writers, role))
    }

    pub fn may_write(&self, role: &str) -> bool {
        self.write.as_ref().map_or(self.may_read(role), |writers| lists(writers, role))
    }
}

fn lists(roles: &[String], role: &str) -> bool {
    roles.iter().any(|listed| listed == role)
}

/// `None` for a listener in plain text.
pub fn read(
    section: Section<'_>,
    protocol: Protocol,
    folder: &Path,
    warnings: &mut Vec<String>,
) -> Result<Option<TlsSettings>> {
    if protocol != Protocol::Tcp {
        section.forbid_all(KEYS, "is for TLS, which only the protocol \"tcp\" has; remove one of the two")?;
    }
    if KEYS.iter().all(|key| section.get(key).is_none()) {
        return Ok(None);
    }
    let file = |node: &Node| NamedFile::read(node, folder);
    let required = |key, example| {
        file(section.required(key, &format!("\"tls/{example}\" (`rtugate certificate tls` makes the files for TLS)"))?)
    };
    let roles = |key| section.optional(key, |node| node.list(Node::string));
    let settings = TlsSettings {
        certificate: required("certificate", "server.pem")?,
        key: required("key", "server.key")?,
        client_ca: required("client_ca", "ca.pem")?,
        crl: section.optional("crl", file)?,
        roles: Roles { read: roles("read_roles")?, write: roles("write_roles")? },
    };
    let restricts_writes = settings.roles.write.is_some() || section.or("read_only", Node::flag, false)?;
    if let Some(node) = section.get("read_roles").filter(|_| !restricts_writes) {
        warnings.push(node.error("these roles may write too; set write_roles, to [] if nobody is to").to_string());
    }
    Ok(Some(settings))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_writer_may_read_and_nobody_may_only_write() {
        let list = |role: &str| Some(vec![role.to_owned()]);
        let rights = |roles: Roles| {
            ["viewer", "operator", "Operator", ""].map(|role| (roles.may_read(role), roles.may_write(role)))
        };
        let (none, read, both) = ((false, false), (true, false), (true, true));
        assert_eq!(rights(Roles { read: None, write: None }), [both; 4]);
        assert_eq!(rights(Roles { read: None, write: list("operator") }), [read, both, read, read]);
        assert_eq!(rights(Roles { read: list("viewer"), write: list("operator") }), [read, both, none, none]);
        assert_eq!(rights(Roles { read: list(""), write: None }), [none, none, none, both]);
    }
}
