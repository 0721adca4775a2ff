//! `[http]`: the status page, the metrics and the trace.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use super::inlet::free_address;
use super::{Hosts, ListenerSettings};
use crate::document::{Node, Result};

#[derive(Clone, Debug, PartialEq)]
pub struct HttpSettings {
    pub address: SocketAddr,
    pub allow: Hosts,
    /// Besides this machine.
    pub allow_trace: Hosts,
}

impl HttpSettings {
    pub fn may_trace(&self, host: IpAddr) -> bool {
        host.to_canonical().is_loopback() || self.allow_trace.include(host)
    }
}

pub fn read(node: &Node, listeners: &[Arc<ListenerSettings>]) -> Result<HttpSettings> {
    let section = node.section(&["address", "allow", "allow_trace"])?;
    Ok(HttpSettings {
        address: free_address(section.required("address", "\"127.0.0.1:8502\"")?, false, listeners)?,
        allow: section.or("allow", Hosts::read, Hosts::default())?,
        allow_trace: section.or("allow_trace", Hosts::read, Hosts::NOBODY)?,
    })
}

#[cfg(test)]
mod tests {
    use crate::config::Config;

    #[test]
    fn the_trace_is_for_this_machine_and_allow_trace() {
        let may_trace = |keys: &str| {
            let text = format!("listen.a.address = '[::1]:1'\nbus.b.port = '/b'\n[http]\naddress = '[::]:2'\n{keys}");
            let http = Config::parse(&text, "test.toml".as_ref(), []).unwrap().http.unwrap();
            ["::ffff:127.0.0.1", "192.0.2.1", "192.0.2.2"].map(|host| http.may_trace(host.parse().unwrap()))
        };
        assert_eq!(may_trace(""), [true, false, false]);
        assert_eq!(may_trace("allow_trace = ['192.0.2.1']"), [true, true, false]);
    }
}
