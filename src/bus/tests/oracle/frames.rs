//! What may be put on the wire.

use std::collections::BTreeSet;

use super::History;
use crate::modbus::Span;

/// No frame is too long, or reads an unlisted register that no master asked for.
pub fn are_allowed(history: &History) {
    let asked = history.own_calls().filter_map(|call| call.request.as_register_read().map(|read| read.span));
    let written = history.own_calls().filter_map(|call| call.request.written_registers());
    let asked: BTreeSet<Span> = asked.chain(written).collect();
    for frame in &history.frames {
        let Some(read) = frame.request.as_register_read() else { continue };
        let is_allowed = history.record.settings_in(history.address, &(frame.at..=frame.at)).any(|device| {
            let layout = &device.profile.layout;
            let is_last_resort = frame.client.is_none() && layout.first_value().is_none() && read.span.end <= 2;
            let was_asked = |register| asked.iter().any(|span| span.contains(register));
            let is_known = |register| layout.value_at(register).is_some() || was_asked(register);
            let fits = read.span.len() <= device.timing.max_read_registers;
            fits && (asked.contains(&read.span) || is_last_resort || read.span.registers().all(is_known))
        });
        assert!(is_allowed, "too many registers, or unlisted ones: {} at {:?}", read.span, frame.at);
    }
}
