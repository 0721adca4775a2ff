//! Every open connection, and which one has to make room for another.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::rc::Rc;

use tokio::task::AbortHandle;

use super::impatient::ImpatientMasters;
use super::refused::RefusedRequests;
use crate::bus::ConnectionId;
use crate::clock;
use crate::time::Instant;

#[derive(Default)]
pub struct Roster {
    open: RefCell<BTreeMap<ConnectionId, (Rc<Session>, AbortHandle)>>,
    last_id: Cell<u64>,
    pub impatient: Rc<RefCell<ImpatientMasters>>,
    pub refused: Rc<RefCell<RefusedRequests>>,
}

pub struct Session {
    pub id: ConnectionId,
    /// The address of the listener that accepted it.
    pub listener: SocketAddr,
    pub peer: SocketAddr,
    /// When a request last came or a reply last left.
    pub last_active: Cell<Instant>,
    /// It is waiting for a bus, and so is not idle however long that takes.
    pub waiting: Cell<bool>,
    pub requests: Cell<u64>,
    pub exceptions: Cell<u64>,
}

/// Takes a connection off the roster, however its task ends.
struct Enrolment(Rc<Roster>, ConnectionId);

impl Drop for Enrolment {
    fn drop(&mut self) {
        self.0.open.borrow_mut().remove(&self.1);
    }
}

impl Roster {
    pub fn new_id(&self) -> ConnectionId {
        self.last_id.set(self.last_id.get() + 1);
        ConnectionId(self.last_id.get())
    }

    /// Runs `serve` as a task that lasts until it returns or has to make room.
    pub fn spawn<F>(
        self: &Rc<Self>,
        listener: SocketAddr,
        peer: SocketAddr,
        serve: impl FnOnce(Rc<Session>) -> F + 'static,
    ) where
        F: Future<Output = ()>,
    {
        let id = self.new_id();
        let session = Rc::new(Session {
            id,
            listener,
            peer,
            last_active: Cell::new(clock::now()),
            waiting: Cell::new(false),
            requests: Cell::new(0),
            exceptions: Cell::new(0),
        });
        let (enrolment, served) = (Enrolment(self.clone(), id), session.clone());
        let task = tokio::task::spawn_local(async move {
            let _enrolment = enrolment;
            serve(served).await;
        });
        self.open.borrow_mut().insert(id, (session, task.abort_handle()));
    }

    pub fn sessions(&self) -> Vec<Rc<Session>> {
        self.open.borrow().values().map(|(session, _)| session.clone()).collect()
    }

    pub fn count(&self, among: impl Fn(&Session) -> bool) -> usize {
        self.open.borrow().values().filter(|(session, _)| among(session)).count()
    }

    /// Closes the longest-idle connection of those `among`. Returns whether there was one.
    pub fn evict(&self, among: impl Fn(&Session) -> bool) -> bool {
        let mut open = self.open.borrow_mut();
        let candidates = open.values().map(|(session, _)| session).filter(|session| among(session));
        let idlest = candidates
            .min_by_key(|session| (session.waiting.get(), session.last_active.get()))
            .map(|session| session.id);
        idlest.and_then(|id| open.remove(&id)).map(|(_, task)| task.abort()).is_some()
    }
}
