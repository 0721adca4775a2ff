//! Any characters from the wire, with intact frames among them, in reply to any request.
#![no_main]

#[allow(unused)]
#[path = "../../src/modbus/mod.rs"]
mod modbus;

use modbus::{Deframer, Dialect, Expectation, Mode, Pdu, Piece, ascii, rtu};

/// Bytes; whether to frame them; whether silence follows.
type Burst<'a> = (&'a [u8], bool, bool);

libfuzzer_sys::fuzz_target!(|input: (&[u8], Vec<Burst<'_>>)| {
    let Some(request) = Pdu::new(input.0).filter(|request| request.check_request().is_ok()) else { return };
    let expectation = Expectation::new(1, &request, Dialect::default());
    let (mut deframer, mut given, mut taken) = (Deframer::new(Mode::Ascii), Vec::new(), Vec::new());
    for (bytes, framed, silence) in input.1 {
        let bytes = match bytes {
            [address, pdu @ ..] if framed => ascii::encode(*address, pdu),
            _ => bytes.to_vec(),
        };
        deframer.push(&bytes);
        given.extend(bytes);
        while let Some((piece, bytes)) = deframer.next(None, [&expectation].into_iter(), silence) {
            if piece == Piece::Stray {
                taken.extend(bytes);
                continue;
            }
            let (address, pdu) = rtu::decode(&bytes).unwrap();
            // The TCP link's test of a reply must agree.
            assert!(piece != Piece::Awaited || (address == 1 && expectation.accepts(&pdu)));
            taken.extend(Mode::Ascii.spell(bytes));
        }
        assert!(given.len() - taken.len() < if silence { 1 } else { ascii::MAX_LEN });
    }
    assert!(given[..taken.len()].eq_ignore_ascii_case(&taken));
});
