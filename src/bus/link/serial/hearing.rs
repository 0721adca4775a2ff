//! What each piece that comes off the line means for the exchange, and for the replies that are owed.

use std::time::Duration;

use super::SerialLink;
use super::exchange::{Awaits, Exchange};
use super::owed::Settled;
use crate::bus::link::{Ending, LateReply, Report};
use crate::bus::{Event, Heard};
use crate::modbus::{BROADCAST, Piece, rtu};

impl SerialLink {
    /// With `ended`, no more bytes of the present frame will come.
    pub(super) fn sort_bytes(&mut self, ended: bool) {
        while let Some((piece, bytes)) = self.deframer.next(self.echo.pending(), self.owed.expectations(), ended) {
            match piece {
                Piece::Echo => {
                    self.report_heard(Heard::Echo, bytes);
                    let notice = self.echo.heard();
                    self.notify(notice);
                }
                Piece::Awaited if self.is_draining => self.heard_unasked(bytes),
                Piece::Awaited => {
                    self.heard_reply(bytes, if ended { self.frame_ends() - self.last_heard } else { Duration::ZERO })
                }
                Piece::Request => self.heard_request(bytes),
                Piece::Foreign => self.heard_unasked(bytes),
                Piece::Stray => self.heard_stray(bytes),
            }
        }
    }

    /// It has taken `silence` to tell that the reply is over.
    fn heard_reply(&mut self, bytes: Vec<u8>, silence: Duration) {
        let Some((address, reply)) = rtu::unpack(&bytes) else { return };
        let length = self.frame_time(self.line, bytes.len());
        let began = self.last_heard.before(length);
        if self.exchange.as_ref().is_some_and(|exchange| exchange.trusts(&bytes, began)) {
            self.owed.write_off(address);
        }
        let Some(settled) = self.owed.settle(&bytes, began, self.last_heard) else { return };
        let Settled { series, may_be_foreign, is_in_time, delay } = settled;
        let Some(exchange) = self.exchange.take_if(|exchange| exchange.is_met_by(&bytes)) else {
            if may_be_foreign {
                return self.report_heard(Heard::OthersReply, bytes);
            }
            self.report_heard(Heard::LateReply, bytes);
            return self.reports.push_back(Report::LateReply(LateReply { address, delay, is_in_time }));
        };
        // The reply proves that the request has left, even on a link that is faster than its baud
        // rate. But not if it may be the reply to an earlier one.
        if !self.owed.expectations().any(|owed| owed.address() == address) {
            self.busy_until = self.last_heard;
        }
        // If the process was held up, that is not the device's doing.
        let reply_ended = self.last_heard.min(exchange.window.until + length);
        let response_time = (reply_ended - exchange.sent).saturating_sub(length);
        self.pace.replied(self.last_heard, address, bytes.len(), self.line);
        self.report_heard(Heard::Reply, bytes);
        self.note_missing_echo(&exchange);
        let cost = exchange.cost_until(reply_ended + silence);
        let Awaits::Reply(expectation) = exchange.awaits else { return };
        if exchange.evidence.shows_a_second_master() {
            return self.end_with_miss(self.last_heard, cost, exchange.evidence.verdict(&expectation));
        }
        let is_sure = series == exchange.series;
        if is_sure && is_in_time {
            self.deafness.answered(address);
        }
        self.end(
            self.last_heard,
            cost,
            if is_sure { Ending::Replied { reply, response_time, is_in_time } } else { Ending::Unsure },
        );
        self.answered = (is_sure && is_in_time).then_some((expectation, exchange.window));
    }

    fn heard_request(&mut self, bytes: Vec<u8>) {
        if self.echo.is_test_frame(&bytes) {
            self.report_heard(Heard::Echo, bytes);
            let notice = self.echo.heard_late();
            return self.notify(notice);
        }
        let Some((address, request)) = rtu::decode(&bytes) else { return };
        let may_be_odd = |exchange: &Exchange| exchange.may_be_oddly_confirmed_by(&bytes);
        if request.is_confirmed_by_its_echo() && self.exchange.as_ref().is_some_and(may_be_odd) {
            return self.heard_unasked(bytes);
        }
        self.exchange.iter_mut().for_each(|exchange| exchange.evidence.add_others_request(&bytes));
        if address != BROADCAST {
            let device = self.settings.device(address);
            let reply = self.expectation(&device, &request);
            let longest_delay = self.longest_delay(&device, &reply);
            self.owed.add_foreign(reply, self.last_heard, longest_delay);
        }
        self.report_heard(Heard::OthersRequest, bytes);
        self.reports.push_back(Report::OthersRequest { address, request });
    }

    fn heard_unasked(&mut self, bytes: Vec<u8>) {
        self.owed.heard_unasked(self.last_heard, bytes[0]);
        let began = self.last_heard.before(self.frame_time(self.line, bytes.len()));
        if self.answered.as_ref().is_some_and(|(reply, window)| began <= window.until && reply.is_met_by(&bytes)) {
            return self.report_heard(Heard::SecondReply, bytes);
        }
        if let Some(exchange) = &mut self.exchange {
            exchange.evidence.add_frame(&bytes, exchange.is_with(bytes[0]));
        }
        self.report_heard(Heard::Foreign, bytes);
    }

    fn heard_stray(&mut self, bytes: Vec<u8>) {
        self.secrecy.heard_stray(self.last_heard, &bytes, &self.settings);
        self.owed.heard_noise(self.last_heard);
        self.exchange.iter_mut().for_each(|exchange| exchange.evidence.add_stray(&bytes));
        self.report_heard(Heard::Stray, bytes);
    }

    pub(super) fn note_missing_echo(&mut self, exchange: &Exchange) {
        let may_have_been_damaged = exchange.evidence.stray_bytes() >= rtu::OVERHEAD;
        if !may_have_been_damaged {
            let notice = self.echo.did_not_come();
            self.notify(notice);
        }
    }

    fn report_heard(&mut self, kind: Heard, bytes: Vec<u8>) {
        let address = bytes.first().copied().filter(|_| kind != Heard::Stray);
        self.deafness.heard(kind);
        self.emit(Event::Heard { kind, address, bytes: self.mode.spell(self.secrecy.show_heard(kind, bytes)) });
    }
}
