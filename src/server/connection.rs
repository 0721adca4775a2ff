//! One master's connection: requests in as they come, replies out in the same order.

use std::collections::VecDeque;
use std::io;
use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt, Interest};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tracing::{debug, warn};

use super::Endpoint;
use super::endpoint::{Caller, Pending};
use super::opening::{self, Framing};
use super::roster::Session;
use crate::clock;
use crate::modbus::mbap::{self, Header};
use crate::time::{Instant, earliest, seconds};

/// More requests wait in the socket, where TCP holds the master back.
const MAX_OUTSTANDING: usize = 16;
const HALF_SENT_TIMEOUT: Duration = seconds(10);
/// How long a connection that is being closed may take to accept its last replies.
const PARTING_TIMEOUT: Duration = seconds(10);

struct Connection {
    session: Rc<Session>,
    endpoint: Rc<Endpoint>,
    caller: Caller,
    /// Bytes of requests that have not been dispatched.
    incoming: Vec<u8>,
    last_received: Instant,
    half_sent_since: Option<Instant>,
    /// The first bytes may be RTU over TCP, and wait until then for more that would tell.
    held_until: Option<Instant>,
    outstanding: VecDeque<(Header, Pending)>,
    /// What the socket has not yet taken of one reply.
    outgoing: Vec<u8>,
    /// No more requests will be read; the connection ends after the last reply.
    parting: bool,
    replies_sent: usize,
}

pub async fn serve(mut stream: TcpStream, session: Rc<Session>, mut endpoints: watch::Receiver<Rc<Endpoint>>) {
    let endpoint = endpoints.borrow_and_update().clone();
    let (listener, peer) = (endpoint.settings.name.clone(), session.peer);
    debug!(listener, "{peer} connected");
    let mut connection = Connection {
        caller: Caller::new(session.id, peer.ip()),
        session,
        endpoint,
        incoming: Vec::new(),
        last_received: clock::now(),
        half_sent_since: None,
        held_until: None,
        outstanding: VecDeque::new(),
        outgoing: Vec::new(),
        parting: false,
        replies_sent: 0,
    };
    match connection.run(&mut stream, endpoints).await {
        Ok(()) => debug!(listener, "{peer} closed"),
        Err(error) => debug!(listener, "{peer} closed: {error}"),
    }
}

impl Connection {
    async fn run(&mut self, stream: &mut TcpStream, mut endpoints: watch::Receiver<Rc<Endpoint>>) -> io::Result<()> {
        let mut buffer = [0; mbap::MAX_LEN];
        // Left to run out when the deadline moves later, as it does with every request.
        let mut alarm = pin!(tokio::time::sleep(Duration::ZERO));
        let mut alarm_at = None;
        loop {
            self.check_opening(clock::now());
            self.dispatch_requests();
            if self.parting && self.outstanding.is_empty() && self.outgoing.is_empty() {
                return stream.shutdown().await;
            }
            let wake_at = earliest([self.deadline(), self.held_until]);
            if let Some(deadline) = wake_at.filter(|&deadline| alarm_at.is_none_or(|at| deadline < at)) {
                alarm.as_mut().reset(tokio::time::Instant::now() + (deadline - clock::now()));
                alarm_at = Some(deadline);
            }
            let (mut reader, mut writer) = stream.split();
            let (wants_requests, writing) = (self.has_room() && !self.parting, !self.outgoing.is_empty());
            let next = self.outstanding.front_mut().filter(|_| !writing);
            tokio::select! {
                biased;
                written = writer.write(&self.outgoing), if writing => self.wrote(written?).await,
                Some((header, reply)) = async { let (header, pending) = next?; Some((*header, pending.reply().await)) } => {
                    self.outstanding.pop_front();
                    let is_exception = reply.as_ref().is_some_and(|reply| reply.as_exception().is_some());
                    self.session.exceptions.update(|count| count + u64::from(is_exception));
                    self.outgoing = reply.map(|reply| mbap::encode(header, &reply)).unwrap_or_default();
                    self.session.last_active.set(clock::now());
                }
                // A reset is seen at once, even while nothing is being read.
                read = async {
                    match reader.ready(if wants_requests { Interest::ERROR | Interest::READABLE } else { Interest::ERROR }).await? {
                        ready if ready.is_error() => Err(io::ErrorKind::ConnectionReset.into()),
                        _ => reader.read(&mut buffer).await,
                    }
                } => match read? {
                    0 => self.reached_the_end(),
                    count => {
                        self.incoming.extend(&buffer[..count]);
                        self.last_received = clock::now();
                    }
                },
                changed = endpoints.changed(), if !self.parting => {
                    self.endpoint = endpoints.borrow_and_update().clone();
                    if changed.is_err() || !self.endpoint.settings.allow.include(self.session.peer.ip()) {
                        self.part();
                    }
                }
                () = &mut alarm, if alarm_at.is_some() => {
                    alarm_at = None;
                    if self.deadline().is_some_and(|deadline| deadline <= clock::now()) {
                        return Err(io::ErrorKind::TimedOut.into());
                    }
                }
            }
        }
    }

    fn has_room(&self) -> bool {
        self.outstanding.len() + usize::from(!self.outgoing.is_empty()) < MAX_OUTSTANDING
    }

    fn part(&mut self) {
        self.parting = true;
        self.incoming.clear();
    }

    fn reached_the_end(&mut self) {
        // No more bytes will come, so there is nothing to hold the first ones for.
        self.check_opening(Instant::NEVER);
        self.dispatch_requests();
        self.part();
    }

    /// Until a first request has been dispatched, the master may turn out to speak RTU over TCP.
    fn check_opening(&mut self, silent_until: Instant) {
        self.held_until = None;
        if self.session.requests.get() > 0 || self.incoming.is_empty() {
            return;
        }
        let verdict = opening::judge(&self.incoming);
        let stands_at = self.last_received + verdict.after_silence;
        if silent_until < stands_at {
            self.held_until = Some(stands_at);
        } else if verdict.framing == Framing::Rtu {
            let (listener, host) = (&self.endpoint.settings.name, self.session.peer.ip());
            warn!(
                listener,
                "closed a connection from {host}, which speaks RTU over TCP; set that master to Modbus TCP"
            );
            self.part();
        }
    }

    fn dispatch_requests(&mut self) {
        while self.has_room() && self.held_until.is_none() {
            match mbap::take(&mut self.incoming) {
                Ok(Some((header, request))) => {
                    let pending = self.endpoint.dispatch(&mut self.caller, header.unit, &request);
                    self.outstanding.push_back((header, pending));
                    self.half_sent_since = None;
                    self.session.requests.update(|count| count + 1);
                    self.session.last_active.set(clock::now());
                }
                Ok(None) => break,
                Err(error) => {
                    let (listener, host) = (&self.endpoint.settings.name, self.session.peer.ip());
                    warn!(
                        listener,
                        "closed a connection from {host}, which sent {error}; set that master to Modbus TCP, not RTU over TCP"
                    );
                    self.part();
                }
            }
        }
        let awaits_bytes = self.has_room() && !self.incoming.is_empty();
        self.half_sent_since = awaits_bytes.then(|| self.half_sent_since.unwrap_or_else(clock::now));
        self.session.waiting.set(!self.outstanding.is_empty() && self.outgoing.is_empty());
    }

    async fn wrote(&mut self, count: usize) {
        self.outgoing.drain(..count);
        self.replies_sent += 1;
        // Replies that need no bus never have to wait, and a flood of them must not hog the thread.
        if self.replies_sent.is_multiple_of(MAX_OUTSTANDING) && !self.outstanding.is_empty() {
            tokio::task::yield_now().await;
        }
    }

    fn deadline(&self) -> Option<Instant> {
        let idle_timeout = if self.parting { Some(PARTING_TIMEOUT) } else { self.endpoint.settings.idle_timeout };
        let idle = idle_timeout
            .filter(|_| !self.session.waiting.get())
            .map(|timeout| self.session.last_active.get() + timeout);
        earliest([idle, self.half_sent_since.map(|since| since + HALF_SENT_TIMEOUT)])
    }
}
