//! `[http]`: the status page, the metrics and the trace.

use std::net::SocketAddr;
use std::sync::Arc;

use super::inlet::free_address;
use super::{Hosts, ListenerSettings};
use crate::document::{Node, Result};

#[derive(Clone, Debug, PartialEq)]
pub struct HttpSettings {
    pub address: SocketAddr,
    pub allow: Hosts,
}

pub fn read(node: &Node, listeners: &[Arc<ListenerSettings>]) -> Result<HttpSettings> {
    let section = node.section(&["address", "allow"])?;
    Ok(HttpSettings {
        address: free_address(section.required("address", "\"127.0.0.1:8502\"")?, false, listeners)?,
        allow: section.or("allow", Hosts::read, Hosts::default())?,
    })
}
