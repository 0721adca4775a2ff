//! Any bytes from a master that sends no header: on a serial line, or as RTU over TCP.
#![no_main]

#[allow(unused)]
#[path = "../../src/modbus/mod.rs"]
mod modbus;

use modbus::rtu_stream::{self, Taken};
use modbus::{Mode, request_finder, rtu};

/// Bytes; whether to frame them, since a fuzzer seldom guesses a CRC; whether silence follows.
type Burst<'a> = (&'a [u8], bool, bool);

libfuzzer_sys::fuzz_target!(|input: (bool, Vec<Burst<'_>>)| {
    let mode = if input.0 { Mode::Ascii } else { Mode::Rtu };
    let (mut line, mut buffer) = (Vec::new(), Vec::new());
    for (bytes, framed, silence) in input.1 {
        let bytes = match bytes {
            [address, pdu @ ..] if framed => mode.encode(*address, pdu),
            _ => bytes.to_vec(),
        };
        line.extend(&bytes);
        if let Some(found) = request_finder::at_end(mode, &line, |address| address < 8) {
            let frame = mode.encode(found.address, found.request.bytes());
            let end = &line[line.len().saturating_sub(frame.len() + rtu::MAX_GLITCHES)..];
            assert!(found.address < 8 && found.request.function() < 0x80 && holds(end, &frame));
        }
        buffer.extend(&bytes);
        while let Some(taken) = rtu_stream::take(&mut buffer, silence.then_some(bytes.len())) {
            match taken {
                Taken::Request { address, request } => assert!(holds(&line, &rtu::encode(address, request.bytes()))),
                Taken::Rubbish(bytes) => assert!(!bytes.is_empty()),
            }
        }
        assert!(buffer.len() <= 2 * rtu::MAX_LEN);
    }
});

fn holds(bytes: &[u8], frame: &[u8]) -> bool {
    bytes.windows(frame.len()).any(|part| part.eq_ignore_ascii_case(frame))
}
