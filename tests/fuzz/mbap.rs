//! Any bytes from a master, in any segments.
#![no_main]

#[allow(unused)]
#[path = "../../src/modbus/mod.rs"]
mod modbus;

use modbus::{Dialect, Expectation, WriteConfirmation, mbap, rtu};

libfuzzer_sys::fuzz_target!(|input: (u8, &[u8])| {
    let (segment, stream) = input;
    let (mut buffer, mut framed) = (Vec::new(), Vec::new());
    for bytes in stream.chunks(usize::from(segment) + 1) {
        buffer.extend(bytes);
        loop {
            let Ok(frame) = mbap::take(&mut buffer) else { return };
            let Some((header, request)) = frame else { break };
            framed.extend(mbap::encode(header, &request));
            assert!(rtu::encode(header.unit, request.bytes()).len() <= rtu::MAX_LEN);
            assert_eq!(request.masked().written_registers(), request.written_registers());
            let is_lenient = request.check_request().is_err();
            let dialect = Dialect { is_lenient, write_confirmation: WriteConfirmation::Count, ..Dialect::default() };
            let _ = (request.single_write(0), request.read_back(), Expectation::new(header.unit, &request, dialect));
        }
        assert!(buffer.len() < mbap::MAX_LEN);
    }
    assert_eq!([framed, buffer].concat(), stream);
});
