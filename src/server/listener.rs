//! Accepts masters on one address, within its rules and the process's means.

use std::net::SocketAddr;
use std::rc::Rc;

use rustix::io::Errno;
use rustix::process::{Resource, getrlimit};
use tokio::sync::watch;
use tokio::task::AbortHandle;
use tracing::{info, warn};

use super::roster::{Roster, Session};
use super::{Endpoint, Socket, connection};
use crate::time::millis;

/// Dropping it stops accepting, and closes its connections once they have had their replies.
pub struct Listener {
    pub socket: Socket,
    endpoint: watch::Sender<Rc<Endpoint>>,
    accepting: AbortHandle,
}

impl Listener {
    pub fn spawn(socket: Socket, endpoint: Endpoint, roster: Rc<Roster>) -> Self {
        info!(listener = endpoint.settings.name, "listening on {}", socket.local_address());
        socket.problem().inspect(|problem| warn!(listener = endpoint.settings.name, "{problem}"));
        let (endpoint, watching) = watch::channel(Rc::new(endpoint));
        let accepting = tokio::task::spawn_local(accept(socket.clone(), watching, roster)).abort_handle();
        Self { socket, endpoint, accepting }
    }

    pub fn name(&self) -> String {
        self.endpoint.borrow().settings.name.clone()
    }

    /// Open connections carry on under the new rules.
    pub fn lead_to(&self, endpoint: Endpoint) {
        self.endpoint.send_replace(Rc::new(endpoint));
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.accepting.abort();
    }
}

async fn accept(socket: Socket, watching: watch::Receiver<Rc<Endpoint>>, roster: Rc<Roster>) {
    let address = socket.binding.address;
    loop {
        let accepted = socket.accept().await;
        let endpoint = watching.borrow().clone();
        let listener = &endpoint.settings.name;
        match accepted {
            Ok((_, peer)) if !endpoint.settings.allow.include(peer.ip()) => {
                warn!(listener, "refused {}; if it should be let in, add it to allow", peer.ip());
            }
            Ok((stream, peer)) => {
                make_room(&roster, &endpoint, address);
                let (watching, impatient) = (watching.clone(), roster.impatient.clone());
                roster.spawn(address, peer, move |session| connection::serve(stream, session, watching, impatient));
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

fn make_room(roster: &Roster, endpoint: &Endpoint, address: SocketAddr) {
    let listener = &endpoint.settings.name;
    let is_ours = |session: &Session| session.listener == address;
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
