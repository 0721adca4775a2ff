//! Accepts connections on one address, within its rules and the process's means.

use std::rc::Rc;

use rustix::io::Errno;
use rustix::process::{Resource, getrlimit};
use tokio::net::TcpListener;
use tracing::warn;

use super::endpoint::Endpoints;
use super::roster::{ListenerId, Session};
use super::socket::accept;
use super::{Endpoint, connection};
use crate::bus::Host;
use crate::time::millis;

pub async fn run(socket: Rc<TcpListener>, id: ListenerId, endpoints: Endpoints) {
    loop {
        let accepted = accept(&socket).await;
        let endpoint = endpoints.borrow().clone();
        let (listener, roster) = (&endpoint.settings.name, &endpoint.roster);
        match accepted {
            Ok((_, peer)) if !endpoint.settings.allow.include(peer.ip()) => {
                warn!(listener, "refused {}; if it should be let in, add it to allow", peer.ip());
            }
            Ok((stream, peer)) => {
                make_room(&endpoint, id);
                let session = roster.enrol(id, Host::Remote(peer.ip()));
                roster.spawn(session, |session| connection::serve(stream, peer, session, endpoints.clone()));
            }
            Err(error) => {
                warn!(
                    listener,
                    "cannot accept a connection: {error}; if this lasts, raise LimitNOFILE or lower max_connections"
                );
                let lacks_descriptors = matches!(Errno::from_io_error(&error), Some(Errno::MFILE | Errno::NFILE));
                if !(lacks_descriptors && roster.evict(|_| true)) {
                    tokio::time::sleep(millis(100)).await;
                }
            }
        }
        // A flood of connections must not keep the buses waiting, nor evicted sockets open.
        tokio::task::yield_now().await;
    }
}

fn make_room(endpoint: &Endpoint, id: ListenerId) {
    let (listener, roster) = (&endpoint.settings.name, &endpoint.roster);
    let is_ours = |session: &Session| session.listener == id;
    while roster.count(is_ours) >= endpoint.settings.max_connections && roster.evict(is_ours) {
        warn!(
            listener,
            "at max_connections, so the longest-idle connection was closed; raise it, or find the master that leaks connections"
        );
    }
    let limit = getrlimit(Resource::Nofile).current.map_or(usize::MAX, |limit| limit.try_into().unwrap_or(usize::MAX));
    // A replugged adapter or a reload must still find descriptors.
    let affordable = limit.saturating_sub(endpoint.descriptors_reserved()).max(limit / 4);
    while roster.count(|_| true) >= affordable && roster.evict(|_| true) {
        warn!(
            listener,
            "short of file descriptors, so the longest-idle connection was closed; raise LimitNOFILE or `ulimit -n`"
        );
    }
}
