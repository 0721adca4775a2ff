//! `[listen.NAME]`: a TCP address, and the rules for the masters that connect to it.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use ipnet::{IpNet, Ipv4Net};

use super::BusSettings;
use super::names::{Named, resolve_bus};
use super::reach::{Offer, Reach};
use crate::document::{Choice, Node, Result};
use crate::time::seconds;

pub const KEYS: &[&str] = &[
    "address",
    "bus",
    "serves",
    "default_unit",
    "broadcast",
    "allow",
    "allow_write",
    "read_only",
    "priority",
    "max_connections",
    "idle_timeout",
    "queue_timeout",
    "reply_deadline",
];

#[derive(Clone, Debug, PartialEq)]
pub struct ListenerSettings {
    pub name: String,
    pub address: SocketAddr,
    pub reach: Reach,
    pub default_unit: Option<u8>,
    pub broadcast: Broadcast,
    pub allow: Hosts,
    pub allow_write: Hosts,
    pub read_only: bool,
    pub priority: Priority,
    pub max_connections: usize,
    pub idle_timeout: Option<Duration>,
    pub queue_timeout: Duration,
    pub reply_deadline: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Broadcast {
    Off,
    Silent,
    Reply,
}

impl Choice for Broadcast {
    const NAMES: &[(&str, Self)] = &[("off", Self::Off), ("silent", Self::Silent), ("reply", Self::Reply)];
}

/// Ordered from first served to last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Priority {
    High,
    Normal,
    Low,
    /// No listener has this. It is for the reads of a connection that its master has closed.
    Closed,
}

impl Choice for Priority {
    const NAMES: &[(&str, Self)] = &[("high", Self::High), ("normal", Self::Normal), ("low", Self::Low)];
}

/// Everyone, or those in a list of networks.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Hosts(Option<Vec<IpNet>>);

impl Hosts {
    pub(super) fn read(node: &Node) -> Result<Self> {
        node.list(network).map(|networks| Self(Some(networks)))
    }

    pub fn include(&self, host: IpAddr) -> bool {
        self.0.as_ref().is_none_or(|networks| networks.iter().any(|network| network.contains(&host.to_canonical())))
    }
}

impl std::fmt::Display for Hosts {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.0.as_deref() {
            None => f.write_str("everyone"),
            Some([]) => f.write_str("nobody"),
            Some(networks) => f.write_str(&networks.iter().map(IpNet::to_string).collect::<Vec<_>>().join(" ")),
        }
    }
}

fn network(node: &Node) -> Result<IpNet> {
    let text = node.text()?;
    let network = (text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from))).map_err(|_| {
        node.invalid("write an IP address or a network, such as \"192.168.1.20\" or \"192.168.1.0/24\"")
    })?;
    // Clients are compared in their IPv4 form, so a rule in the IPv4-mapped form must be too.
    Ok(match (network, network.addr().to_canonical(), network.prefix_len().checked_sub(96)) {
        (IpNet::V6(_), IpAddr::V4(address), Some(prefix)) => Ipv4Net::new(address, prefix).map_or(network, IpNet::V4),
        _ => network,
    })
}

/// An address that none of the `earlier` listeners stands in the way of.
pub(super) fn free_address(node: &Node, earlier: &[Arc<ListenerSettings>]) -> Result<SocketAddr> {
    let address = node.text()?.parse();
    let address =
        address.map_err(|_| node.invalid("write an IP address and a port, such as \"0.0.0.0:502\" or \"[::]:502\""))?;
    match earlier.iter().find(|other| collide(other.address, address)) {
        Some(other) => Err(node.invalid(format!("[listen.{}] has that port; choose another", other.name))),
        None => Ok(address),
    }
}

/// Whether both cannot be bound at once. `[::]` takes IPv4 too, unless a listener has that itself.
fn collide(a: SocketAddr, b: SocketAddr) -> bool {
    let same_hosts =
        a.ip() == b.ip() || (a.is_ipv4() == b.is_ipv4() && (a.ip().is_unspecified() || b.ip().is_unspecified()));
    a.port() == b.port() && a.port() != 0 && same_hosts
}

pub fn read_all(
    tables: &[Named<'_>],
    bus_tables: &[Named<'_>],
    buses: &[BusSettings],
    offers: &[Offer<'_>],
) -> Result<Vec<Arc<ListenerSettings>>> {
    let mut listeners: Vec<Arc<ListenerSettings>> = Vec::new();
    for table in tables {
        let bus = table.section.optional("bus", |node| resolve_bus(node, bus_tables))?;
        let reach = Reach::read(table.section, bus, offers, buses)?;
        listeners.push(Arc::new(read(table, reach, &listeners)?));
    }
    Ok(listeners)
}

fn default_unit(node: &Node, reach: &Reach) -> Result<u8> {
    let unit = node.integer(1..=u8::MAX)?;
    let reached = reach.of_unit(unit).map(|_| unit);
    reached.ok_or_else(|| node.invalid("no device or map has that unit on this listener; name one that is defined"))
}

fn read(
    &Named { name, section }: &Named<'_>,
    reach: Reach,
    earlier: &[Arc<ListenerSettings>],
) -> Result<ListenerSettings> {
    let broadcast = section.or("broadcast", Node::choice, Broadcast::Off)?;
    if broadcast != Broadcast::Off && reach.scope.serves.is_some() {
        return Err(section
            .blame("broadcast")
            .error("would reach devices that serves leaves out; remove one of the two"));
    }
    Ok(ListenerSettings {
        name: name.to_owned(),
        address: free_address(section.required("address", "\"0.0.0.0:502\"")?, earlier)?,
        default_unit: section.optional("default_unit", |node| default_unit(node, &reach))?,
        reach,
        broadcast,
        allow: section.or("allow", Hosts::read, Hosts::default())?,
        allow_write: section.or("allow_write", Hosts::read, Hosts::default())?,
        read_only: section.or("read_only", Node::flag, false)?,
        priority: section.or("priority", Node::choice, Priority::Normal)?,
        max_connections: section.or("max_connections", |node| node.integer(1..=100_000), 128)?,
        idle_timeout: Some(section.or("idle_timeout", Node::duration, seconds(600))?)
            .filter(|timeout| !timeout.is_zero()),
        queue_timeout: section.or("queue_timeout", Node::positive_duration, seconds(5))?,
        reply_deadline: section.optional("reply_deadline", Node::positive_duration)?,
    })
}
