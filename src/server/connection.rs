//! One master's connection: requests in as they come, replies out in the same order.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io;
use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt, Interest};
use tokio::net::TcpStream;
use tokio::net::tcp::ReadHalf;
use tokio::sync::watch;
use tracing::{debug, warn};

use super::Endpoint;
use super::endpoint::{Caller, Pending};
use super::impatient::ImpatientMasters;
use super::opening::{self, Framing};
use super::patience::Patience;
use super::roster::Session;
use crate::clock;
use crate::document::show_duration;
use crate::modbus::Pdu;
use crate::modbus::mbap::{self, Header};
use crate::time::{Instant, earliest, seconds};

/// More requests wait in the socket, where TCP holds the master back.
const MAX_OUTSTANDING: usize = 16;
/// After a close they are taken in, so that no write of the master's next connection overtakes them.
const MAX_OUTSTANDING_AFTER_CLOSE: usize = 128;
const HALF_SENT_TIMEOUT: Duration = seconds(10);
/// How long a connection that is being closed may take to accept its last replies.
const PARTING_TIMEOUT: Duration = seconds(10);

struct Connection {
    session: Rc<Session>,
    endpoint: Rc<Endpoint>,
    caller: Caller,
    master: Master,
    patience: Patience,
    impatient: Rc<RefCell<ImpatientMasters>>,
    /// Bytes of requests that have not been dispatched.
    incoming: Vec<u8>,
    last_received: Instant,
    half_sent_since: Option<Instant>,
    /// The first bytes may be RTU over TCP, and wait until then for more that would tell.
    held_until: Option<Instant>,
    outstanding: VecDeque<Outstanding>,
    /// What the socket has not yet taken of one reply.
    outgoing: Vec<u8>,
    /// No more requests will be read; the connection ends after the last reply.
    parting: bool,
    replies_sent: usize,
}

/// The far end of the connection.
#[derive(Clone, Copy, PartialEq)]
enum Master {
    Sending,
    /// It has closed its sending side. Only a reply can show whether it still receives.
    Closed,
    /// It had closed both sides. The writes that it sent before are still carried out.
    Gone,
}

struct Outstanding {
    header: Header,
    is_read: bool,
    pending: Pending,
}

/// What the socket has to tell.
enum Heard {
    Bytes(usize),
    /// The master has closed its sending side, and requests may still wait in the socket.
    Close,
    /// It has closed its sending side, and all that it sent has been read.
    End,
}

pub async fn serve(
    mut stream: TcpStream,
    session: Rc<Session>,
    mut endpoints: watch::Receiver<Rc<Endpoint>>,
    impatient: Rc<RefCell<ImpatientMasters>>,
) {
    let endpoint = endpoints.borrow_and_update().clone();
    let (listener, peer) = (endpoint.settings.name.clone(), session.peer);
    debug!(listener, "{peer} connected");
    let mut connection = Connection {
        caller: Caller::new(session.id, peer),
        session,
        endpoint,
        master: Master::Sending,
        patience: Patience::default(),
        impatient,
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
                return if self.master == Master::Gone { Ok(()) } else { stream.shutdown().await };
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
                written = writer.write(&self.outgoing), if writing => match written {
                    Ok(count) => self.wrote(count).await,
                    Err(error) => self.socket_failed(error)?,
                },
                Some((header, reply)) = async { let next = next?; Some((next.header, next.pending.reply().await)) } => {
                    self.answered(header, reply);
                }
                heard = hear(&mut reader, &mut buffer, self.master, wants_requests) => match heard {
                    Ok(Heard::Bytes(count)) => {
                        self.incoming.extend(&buffer[..count]);
                        self.last_received = clock::now();
                    }
                    Ok(Heard::Close) => self.master_has_closed(),
                    Ok(Heard::End) => self.reached_the_end(),
                    Err(error) => self.socket_failed(error)?,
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
        let limit = if self.master == Master::Sending { MAX_OUTSTANDING } else { MAX_OUTSTANDING_AFTER_CLOSE };
        self.outstanding.len() + usize::from(!self.outgoing.is_empty()) < limit
    }

    fn part(&mut self) {
        self.parting = true;
        self.incoming.clear();
    }

    /// The one place where the connection learns that its master will send no more.
    fn master_has_closed(&mut self) {
        if self.master != Master::Sending {
            return;
        }
        self.check_leaving();
        self.master = Master::Closed;
    }

    /// Linux reports a reset as a broken pipe if the master had closed before it. Such a reset was
    /// drawn by a reply, and takes back no request. Any other error ends the connection.
    fn socket_failed(&mut self, error: io::Error) -> io::Result<()> {
        if error.kind() == io::ErrorKind::ConnectionReset && self.master == Master::Sending {
            self.check_leaving();
        }
        if error.kind() != io::ErrorKind::BrokenPipe {
            return Err(error);
        }
        self.master_has_closed();
        self.master = Master::Gone;
        self.outgoing.clear();
        // The connection now lasts only for as long as its writes do.
        self.outstanding.retain(|request| !request.is_read);
        Ok(())
    }

    fn reached_the_end(&mut self) {
        // No more bytes will come, so there is nothing to hold the first ones for.
        self.check_opening(Instant::NEVER);
        self.master_has_closed();
        self.dispatch_requests();
        // Otherwise some of them still wait for room, and the end is heard again after those.
        if self.has_room() {
            self.caller.close();
            self.part();
        }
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
                Ok(Some((header, request))) => self.dispatch(header, &request),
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

    fn dispatch(&mut self, header: Header, request: &Pdu) {
        self.half_sent_since = None;
        self.session.requests.update(|count| count + 1);
        self.session.last_active.set(clock::now());
        if let Some(waited) = self.patience.on_request(self.last_received, self.owes_a_reply()) {
            self.master_gave_up(waited);
        }
        let is_read = request.is_read();
        if is_read && self.master == Master::Gone {
            return;
        }
        let pending = self.endpoint.dispatch(&mut self.caller, header.unit, request, self.last_received);
        self.outstanding.push_back(Outstanding { header, is_read, pending });
    }

    /// The oldest outstanding request has its `reply`, or is to get none.
    fn answered(&mut self, header: Header, reply: Option<Pdu>) {
        self.outstanding.pop_front();
        self.session.last_active.set(clock::now());
        let Some(reply) = reply else { return };
        self.session.exceptions.update(|count| count + u64::from(reply.as_exception().is_some()));
        if self.master != Master::Gone {
            self.outgoing = mbap::encode(header, &reply);
        }
    }

    async fn wrote(&mut self, count: usize) {
        self.outgoing.drain(..count);
        self.replies_sent += 1;
        // Replies that need no bus never have to wait, and a flood of them must not hog the thread.
        if self.replies_sent.is_multiple_of(MAX_OUTSTANDING) && !self.outstanding.is_empty() {
            tokio::task::yield_now().await;
        }
    }

    fn owes_a_reply(&self) -> bool {
        self.outstanding.iter().any(|request| request.pending.is_expected())
    }

    fn check_leaving(&self) {
        // While nothing is being read, the master may have sent its last request just now.
        if self.has_room()
            && !self.parting
            && let Some(waited) = self.patience.on_leaving(clock::now(), self.owes_a_reply())
        {
            self.master_gave_up(waited);
        }
    }

    fn master_gave_up(&self, waited: Duration) {
        let (listener, host) = (&self.endpoint.settings.name, self.session.peer.ip());
        if let Some(deadline) = self.impatient.borrow_mut().record(host, listener, waited, clock::now()) {
            let (waited, deadline) = (waited.as_millis(), show_duration(deadline));
            warn!(
                listener,
                "{host} gave up on a request after {waited} ms; set reply_deadline = \"{deadline}\" on this listener, or raise that master's timeout"
            );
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

/// A close or a reset is heard at once, even while nothing is being read.
async fn hear(reader: &mut ReadHalf<'_>, buffer: &mut [u8], master: Master, wants_requests: bool) -> io::Result<Heard> {
    // Tokio has no interest for a close alone, but this one wakes for it and not for data.
    const CLOSE: Interest = Interest::PRIORITY;
    let interest = match (master, wants_requests) {
        (Master::Sending | Master::Closed, true) => Interest::ERROR | Interest::READABLE,
        (Master::Sending, false) => Interest::ERROR | CLOSE,
        (Master::Closed, false) => Interest::ERROR,
        (Master::Gone, true) => Interest::READABLE,
        (Master::Gone, false) => return std::future::pending().await,
    };
    if reader.ready(interest).await?.is_error() {
        return Err(reader.as_ref().take_error()?.unwrap_or(io::ErrorKind::ConnectionReset.into()));
    }
    if !wants_requests {
        return Ok(Heard::Close);
    }
    match reader.read(buffer).await? {
        0 => Ok(Heard::End),
        count => Ok(Heard::Bytes(count)),
    }
}
