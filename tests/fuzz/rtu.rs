//! Any bytes from the wire, with intact frames among them, in reply to any request.
#![no_main]

#[allow(unused)]
#[path = "../../src/modbus/mod.rs"]
mod modbus;

use modbus::rtu::CrcOrder;
use modbus::{Deframer, Dialect, Echo, Expectation, Mode, Pdu, Piece, WriteConfirmation, rtu};

/// Bytes; whether to frame them, since a fuzzer seldom guesses a CRC; whether silence follows.
type Burst<'a> = (&'a [u8], bool, bool);

libfuzzer_sys::fuzz_target!(|input: (&[u8], [bool; 3], Vec<Burst<'_>>)| {
    let (request, [echoes, is_lenient, is_swapped], bursts) = input;
    let Some(request) = Pdu::new(request).filter(|request| may_be_sent(request, is_lenient)) else { return };
    let crc_order = if is_swapped { CrcOrder::Swapped } else { CrcOrder::Standard };
    let dialect = Dialect { is_lenient, crc_order, write_confirmation: WriteConfirmation::Count };
    let expectation = Expectation::new(1, &request, dialect);
    let mut echo = echoes.then(|| Echo { frame: rtu::encode(1, request.bytes()), tolerance: 1 });
    let (mut deframer, mut given, mut taken) = (Deframer::new(Mode::Rtu), Vec::new(), Vec::new());
    for (bytes, framed, silence) in bursts {
        let mut bytes = match bytes {
            [address, pdu @ ..] if framed => rtu::encode(*address, pdu),
            _ => bytes.to_vec(),
        };
        if let [.., low, high] = &mut bytes[..]
            && is_swapped
        {
            std::mem::swap(low, high);
        }
        deframer.push(&bytes);
        given.extend(bytes);
        while let Some((piece, bytes)) = deframer.next(echo.as_ref(), [&expectation].into_iter(), silence) {
            match piece {
                Piece::Awaited => check_reply(&request, &bytes, dialect),
                Piece::Request | Piece::Foreign => assert!(rtu::decode(&bytes).is_some()),
                Piece::Echo => echo = None,
                Piece::Stray => {}
            }
            taken.extend(bytes);
        }
        assert!(given.len() - taken.len() <= if silence { 0 } else { rtu::MAX_LEN });
    }
    assert!(given.starts_with(&taken));
});

fn may_be_sent(request: &Pdu, is_lenient: bool) -> bool {
    request.check_request().is_ok() || (is_lenient && (1..128).contains(&request.function()))
}

fn check_reply(request: &Pdu, frame: &[u8], dialect: Dialect) {
    assert!(dialect.crc_order.holds_for(frame));
    let (address, reply) = rtu::unpack(frame).unwrap();
    assert_eq!((address, reply.function() & 0x7F), (1, request.function()));
    if let Some(read) = request.as_register_read().filter(|_| reply.as_exception().is_none() && !dialect.is_lenient) {
        assert_eq!(reply.bytes().len(), 2 + 2 * read.span.len() as usize);
    }
}
