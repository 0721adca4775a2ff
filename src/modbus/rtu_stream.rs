//! RTU requests on a TCP connection, where only the master speaks and a silence may be the network's.

use super::{Mode, Pdu, request_finder, rtu};

#[derive(Debug, PartialEq)]
pub enum Taken {
    Request { address: u8, request: Pdu },
    Rubbish(Vec<u8>),
}

/// Takes what can be told off the front of `buffer`. `is_silent` says that no byte has come for a while.
pub fn take(buffer: &mut Vec<u8>, is_silent: bool) -> Option<Taken> {
    if let Some(length) = request_finder::standard_at_start(buffer) {
        let (address, request) = rtu::unpack(buffer.drain(..length).as_slice())?;
        return Some(Taken::Request { address, request });
    }
    if buffer.len() > 2 * rtu::MAX_LEN {
        return Some(Taken::Rubbish(buffer.drain(..buffer.len() - rtu::MAX_LEN).collect()));
    }
    if !is_silent {
        return None;
    }
    if let Some(found) = request_finder::at_end(Mode::Rtu, buffer, |_| true) {
        buffer.clear();
        return Some(Taken::Request { address: found.address, request: found.request });
    }
    (!request_finder::may_become_standard(buffer)).then(|| Taken::Rubbish(std::mem::take(buffer)))
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::super::{hex, pdu};
    use super::*;

    fn request(text: &str) -> Option<Taken> {
        Some(Taken::Request { address: 1, request: pdu(text) })
    }

    #[test]
    fn a_vendors_request_and_one_after_damage_wait_for_a_silence() {
        let mut damaged = rtu::encode(1, &hex("06 0001 0002"));
        damaged[4] ^= 1;
        for (before, text) in [(&[][..], "41 0102"), (&damaged, "03 0000 0001"), (&damaged[..3], "03 0000 0001")] {
            let mut buffer = [before, &rtu::encode(1, &hex(text))].concat();
            assert_eq!([take(&mut buffer, false), take(&mut buffer, true)], [None, request(text)]);
        }
        assert_eq!(take(&mut damaged.clone(), true), Some(Taken::Rubbish(damaged)));
    }

    proptest! {
        #[test]
        fn standard_requests_survive_any_segmentation(
            texts in vec(proptest::sample::select(&["03 0000 0002", "11", "10 0001 0002 04 0102 0304", "2b 0e 01 00"][..]), 1..9),
            segment in 1..40_usize,
            is_silent: bool,
        ) {
            let stream: Vec<u8> = texts.iter().flat_map(|text| rtu::encode(1, &hex(text))).collect();
            let (mut buffer, mut taken) = (Vec::new(), Vec::new());
            for bytes in stream.chunks(segment) {
                buffer.extend(bytes);
                taken.extend(std::iter::from_fn(|| take(&mut buffer, is_silent)));
            }
            prop_assert_eq!(taken, texts.into_iter().filter_map(request).collect::<Vec<_>>());
        }
    }
}
