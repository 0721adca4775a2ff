//! The task that owns one port: it carries out what the core decides and tells it what happened.

use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::report::Reporter;
use super::shared::Shared;
use crate::bus::{Event, Output};
use crate::clock::{self, Timer};
use crate::config::BusSettings;
use crate::modbus::Line;
use crate::serial::{Port, PortError, Sending, Transmitter};
use crate::time::{Instant, earliest, millis};

const RETRY_OPEN_AFTER: Duration = millis(500);
/// More than the kernel holds for a port, so only an endless stream reaches it.
const MAX_BATCH: usize = 128 * 1024;

pub struct Driver {
    shared: Rc<Shared>,
    timer: Timer,
    port: Option<Port>,
    /// The settings that the port was last opened with.
    opened_with: Arc<BusSettings>,
    open_at: Instant,
    /// While the gateway holds the RS485 driver on.
    sending: Option<Sending>,
    /// The core wants the port opened anew.
    is_deaf: bool,
    received: Vec<u8>,
    reporter: Reporter,
}

impl Driver {
    pub(super) fn new(shared: Rc<Shared>, timer: Timer) -> Self {
        let opened_with = shared.bus.borrow().settings().clone();
        let mut driver = Self {
            shared,
            timer,
            port: None,
            opened_with,
            open_at: clock::now(),
            sending: None,
            is_deaf: false,
            received: Vec::new(),
            reporter: Reporter::default(),
        };
        // At once, so that no master is told that the port is down before it has been tried.
        driver.open();
        driver
    }

    pub async fn run(mut self) -> io::Result<()> {
        loop {
            self.shared.rounds.set(self.shared.rounds.get() + 1);
            self.work();
            let (deadline, leave_at) = self.deadlines();
            if leave_at.is_some_and(|at| at <= clock::now()) {
                return Ok(());
            }
            let port = self.port.as_ref();
            if self.received.len() >= MAX_BATCH {
                tokio::task::yield_now().await;
                continue;
            }
            tokio::select! {
                biased;
                Some(woken) = async { Some(port?.readable().await) } => woken?,
                () = self.shared.changed.notified() => {}
                woken = self.timer.wake_by(earliest([deadline, leave_at])) => woken?,
            }
        }
    }

    /// When there is work next, and when the task may end.
    fn deadlines(&self) -> (Option<Instant>, Option<Instant>) {
        let bus = self.shared.bus.borrow();
        let open = (self.port.is_none() && !bus.has_stopped()).then_some(self.open_at);
        let leave = (bus.has_stopped() && self.sending.is_none())
            .then(|| if self.shared.linger.get() { bus.settled_at() } else { bus.exit_at() });
        (earliest([bus.deadline(), open, self.sending.as_ref().map(Sending::deadline)]), leave)
    }

    fn work(&mut self) {
        if let Some((sending, port)) = self.sending.take().zip(self.port.as_mut()) {
            match sending.advance(port, clock::now()) {
                Ok(still) => self.sending = still,
                Err(error) => self.lose_port(PortError::Failed(error)),
            }
        }
        loop {
            if self.needs_opening() {
                self.open();
            }
            match self.advance().and_then(|()| self.carry_out()) {
                Ok(()) if self.needs_opening() => {}
                Ok(()) => return,
                Err(error) => self.lose_port(PortError::Failed(error)),
            }
        }
    }

    /// Gives the core the time, together with every byte that has come by then.
    fn advance(&mut self) -> io::Result<()> {
        self.received.clear();
        let mut now = clock::now();
        // The clock is read before a look that finds nothing, so no stall can leave a byte behind it.
        while let Some(port) = &self.port
            && self.received.len() < MAX_BATCH
            && port.read(&mut self.received)? > 0
        {
            now = clock::now();
        }
        self.shared.bus.borrow_mut().advance(now, &self.received);
        Ok(())
    }

    fn carry_out(&mut self) -> io::Result<()> {
        loop {
            let output = self.shared.bus.borrow_mut().next_output();
            match output {
                Some(Output::Transmit { line, frame }) => {
                    self.transmit(line, &frame)?;
                    self.shared.bus.borrow_mut().written(clock::now());
                }
                // The master may have gone.
                Some(Output::Answer { ticket, answer }) => drop(ticket.send(answer)),
                Some(Output::Reopen) => {
                    self.reporter.deaf(&self.opened_with);
                    self.is_deaf = true;
                }
                Some(Output::Event(event)) => self.publish(&event),
                None => return Ok(()),
            }
        }
    }

    fn publish(&mut self, event: &Event) {
        let bus = self.shared.bus.borrow();
        self.reporter.event(bus.settings(), event);
        self.shared.ledger.borrow_mut().observe(bus.settings(), clock::now(), event);
        self.shared.tap.observe(bus.settings(), event);
    }

    fn needs_opening(&self) -> bool {
        let bus = self.shared.bus.borrow();
        let (wanted, opened) = (bus.settings(), &self.opened_with);
        let has_moved = (&wanted.port, &wanted.direction) != (&opened.port, &opened.direction);
        let is_due = self.port.is_none() && clock::now() >= self.open_at;
        !bus.has_stopped() && (is_due || ((has_moved || self.is_deaf) && !bus.is_exchanging()))
    }

    fn open(&mut self) {
        (self.port, self.sending, self.is_deaf) = (None, None, false);
        let settings = self.shared.bus.borrow().settings().clone();
        self.opened_with = settings.clone();
        let opened = Port::open(&settings)
            .and_then(|mut port| Ok((port.set_line(settings.line).map_err(PortError::Failed)?, port)));
        match opened {
            Ok((granted, port)) => {
                let was_down = self.shared.ledger.borrow_mut().port_problem.take().is_some();
                self.reporter.opened(&settings, was_down, port.is_console());
                self.reporter.line_set(&settings, settings.line, granted);
                self.port = Some(port);
                self.shared.bus.borrow_mut().port_opened(clock::now());
            }
            Err(error) => self.lose_port(error),
        }
    }

    /// Closes it at once: while it is held, a replugged adapter would come back under another name.
    fn lose_port(&mut self, error: PortError) {
        (self.port, self.sending) = (None, None);
        self.open_at = clock::now() + RETRY_OPEN_AFTER;
        let problem = format!("{}: {error}", self.opened_with.port.display());
        if self.shared.ledger.borrow_mut().port_problem.replace(problem.clone()).is_none_or(|known| known != problem) {
            self.reporter.down(&self.opened_with, &problem);
        }
        self.shared.bus.borrow_mut().port_lost(clock::now());
    }

    fn transmit(&mut self, line: Line, frame: &[u8]) -> io::Result<()> {
        let port = self.port.as_mut().ok_or(io::ErrorKind::NotConnected)?;
        self.reporter.line_set(&self.opened_with, line, port.set_line(line)?);
        if !port.has_switch() {
            return port.write(frame);
        }
        self.sending = Some(Sending::begin(port, line, frame, clock::now)?);
        Ok(())
    }
}
