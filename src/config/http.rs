//! `[http]`: the status page, the metrics and the trace.

use std::net::SocketAddr;
use std::sync::Arc;

use super::ListenerSettings;
use super::listener::{Hosts, free_address};
use crate::document::{Node, Result};

#[derive(Clone, Debug, PartialEq)]
pub struct HttpSettings {
    pub address: SocketAddr,
    pub allow: Hosts,
}

pub fn read(node: &Node, listeners: &[Arc<ListenerSettings>]) -> Result<HttpSettings> {
    let section = node.section(&["address", "allow"])?;
    Ok(HttpSettings {
        address: free_address(section.required("address", "\"127.0.0.1:8502\"")?, listeners)?,
        allow: section.or("allow", Hosts::read, Hosts::default())?,
    })
}
