//! The lists of hosts in `allow` and `allow_write`.

use std::net::IpAddr;

use ipnet::{IpNet, Ipv4Net};

use crate::document::{Node, Result};

/// Everyone, or those in a list of networks.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Hosts(Option<Vec<IpNet>>);

impl Hosts {
    pub const NOBODY: Self = Self(Some(Vec::new()));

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
