//! What the reply to a request must look like, and where it ends.

use super::function::*;
use super::{Pdu, RequestLength, request_length, rtu};

/// How a device confirms a single write.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum WriteConfirmation {
    /// With the request's own bytes, as the standard says.
    #[default]
    Echo,
    /// Either so, or with a count of one in place of the value.
    Count,
}

/// The replies that fit one request: its proper answer, or an exception.
#[derive(Clone, Debug)]
pub struct Expectation {
    address: u8,
    shapes: Vec<Shape>,
}

/// How some received bytes relate to a frame that may start at the first of them, from worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fit {
    No,
    /// This many bytes began as the frame, but stopped short or failed the CRC.
    Damaged(usize),
    /// They fit so far; more bytes or a silence will decide.
    Undecided,
    Whole(usize),
}

impl Expectation {
    pub fn new(address: u8, request: &Pdu, confirmation: WriteConfirmation) -> Self {
        let function = request.function();
        let mut shapes = vec![Shape::answer_to(request), Shape::new(&[function | EXCEPTION_FLAG], Length::Fixed(2))];
        if let (WRITE_REGISTER, WriteConfirmation::Count, Some(register)) = (function, confirmation, request.word(1)) {
            shapes.push(Shape::exactly(&Pdu::write_register(register, 1)));
        }
        Self { address, shapes }
    }

    pub fn address(&self) -> u8 {
        self.address
    }

    /// Of a fitting reply, with its address and CRC.
    pub fn longest_len(&self) -> usize {
        let longest = |shape: &Shape| shape.length.measure(&shape.head).unwrap_or(Pdu::MAX_LEN);
        self.shapes.iter().map(longest).fold(0, usize::max) + rtu::OVERHEAD
    }

    /// Whether `bytes` are the start of a fitting reply, or begin with one.
    pub fn may_begin(&self, bytes: &[u8]) -> bool {
        matches!(self.fit(bytes, false), Fit::Undecided | Fit::Whole(_))
    }

    /// Whether `bytes` are exactly one fitting reply.
    pub fn is_met_by(&self, bytes: &[u8]) -> bool {
        self.fit(bytes, true) == Fit::Whole(bytes.len())
    }

    /// Whether one reply could be the proper answer to both requests.
    pub fn is_like(&self, other: &Self) -> bool {
        let are_alike = |own: &Shape| other.answers().any(|theirs| own.may_begin(&theirs.head));
        self.address == other.address && self.answers().any(are_alike)
    }

    fn answers(&self) -> impl Iterator<Item = &Shape> {
        self.shapes.iter().filter(|shape| shape.head[0] & EXCEPTION_FLAG == 0)
    }

    /// `ended` says that no more bytes of this frame will come.
    pub(super) fn fit(&self, bytes: &[u8], ended: bool) -> Fit {
        let Some(pdu) = bytes.strip_prefix(&[self.address]) else {
            return Fit::No;
        };
        let shape = self.shapes.iter().find(|shape| shape.may_begin(pdu));
        shape.map_or(Fit::No, |shape| shape.length.fit(bytes, ended))
    }
}

/// How `bytes` fit a standard reply to a request that is not known.
pub(super) fn fit_any_reply(bytes: &[u8], ended: bool) -> Fit {
    let length = match *bytes {
        [super::BROADCAST, ..] => return Fit::No,
        [_] => Length::Counted,
        [_, READ_HOLDING_REGISTERS | READ_INPUT_REGISTERS, count, ..] if count % 2 == 1 => return Fit::No,
        [_, function, ..] => Length::of_standard_reply(function),
        [] => return Fit::No,
    };
    match length {
        Length::Unknown => Fit::No,
        known => known.fit(bytes, ended),
    }
}

/// How `bytes` fit a standard request. Only a write can be a broadcast.
pub(super) fn fit_any_request(bytes: &[u8], ended: bool) -> Fit {
    let pdu = match bytes {
        [_] | [_, WRITE_COIL | WRITE_REGISTER | WRITE_COILS | WRITE_REGISTERS, ..] | [1..=u8::MAX, ..] => &bytes[1..],
        _ => return Fit::No,
    };
    match request_length(pdu) {
        RequestLength::Exactly(length) => Length::Fixed(length).fit(bytes, ended),
        RequestLength::AtLeast(_) if !ended => Fit::Undecided,
        RequestLength::AtLeast(_) | RequestLength::Unknown => Fit::No,
    }
}

/// A reply's PDU: the bytes it must start with, and its length.
#[derive(Clone, Debug)]
struct Shape {
    head: Vec<u8>,
    length: Length,
}

impl Shape {
    fn new(head: &[u8], length: Length) -> Self {
        Self { head: head.to_vec(), length }
    }

    fn may_begin(&self, pdu: &[u8]) -> bool {
        self.head.iter().zip(pdu).all(|(expected, given)| expected == given)
    }

    fn exactly(pdu: &Pdu) -> Self {
        Self::new(pdu.bytes(), Length::Fixed(pdu.bytes().len()))
    }

    fn answer_to(request: &Pdu) -> Self {
        let (function, bytes) = (request.function(), request.bytes());
        let counted = |count: u16| Self::new(&[function, count as u8], Length::Counted);
        match (function, request.word(1), request.word(3)) {
            (READ_COILS | READ_DISCRETE_INPUTS, _, Some(bits)) => counted(bits.div_ceil(8)),
            (READ_HOLDING_REGISTERS | READ_INPUT_REGISTERS | READ_WRITE_REGISTERS, _, Some(words)) => {
                counted(words.saturating_mul(2))
            }
            (
                WRITE_COIL | WRITE_REGISTER | WRITE_COILS | WRITE_REGISTERS | WRITE_FILE_RECORD | MASK_WRITE_REGISTER,
                ..,
            ) => Self::exactly(&request.confirmation()),
            // The standard's sub-functions answer with as many bytes as they were sent (Protocol 6.8.1).
            (DIAGNOSTICS, Some(0..=4 | 10..=18 | 20), Some(_)) => Self::new(&bytes[..3], Length::Fixed(bytes.len())),
            (ENCAPSULATED, ..) if request.is_read() => Self::new(&bytes[..2], Length::Objects),
            _ => Self::new(&[function], Length::of_standard_reply(function)),
        }
    }
}

/// How the length of a reply's PDU is found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Length {
    Fixed(usize),
    /// A byte count follows the function code.
    Counted,
    /// A two-byte count follows the function code (Protocol 6.18).
    WordCounted,
    /// A list of identification objects, each with its own length (Protocol 6.21).
    Objects,
    /// Only silence tells.
    Unknown,
}

impl Length {
    fn of_standard_reply(function: u8) -> Self {
        match function {
            READ_COILS..=READ_INPUT_REGISTERS
            | GET_EVENT_LOG
            | REPORT_SERVER_ID
            | READ_FILE_RECORD
            | WRITE_FILE_RECORD
            | READ_WRITE_REGISTERS => Self::Counted,
            WRITE_COIL | WRITE_REGISTER | GET_EVENT_COUNTER | WRITE_COILS | WRITE_REGISTERS => Self::Fixed(5),
            READ_EXCEPTION_STATUS | EXCEPTION_FLAG.. => Self::Fixed(2),
            MASK_WRITE_REGISTER => Self::Fixed(7),
            READ_FIFO => Self::WordCounted,
            _ => Self::Unknown,
        }
    }

    /// The PDU's length, once enough of it has come to tell.
    fn measure(self, pdu: &[u8]) -> Option<usize> {
        let byte = |at: usize| pdu.get(at).copied().map(usize::from);
        match self {
            Self::Fixed(length) => Some(length),
            Self::Counted => Some(2 + byte(1)?),
            Self::WordCounted => Some(3 + (byte(1)? << 8 | byte(2)?)),
            Self::Objects => (0..byte(6)?).try_fold(7, |end, _| Some(end + 2 + byte(end + 1)?)),
            Self::Unknown => None,
        }
    }

    fn fit(self, bytes: &[u8], ended: bool) -> Fit {
        let intact = |frame: &[u8]| rtu::decode(frame).is_some();
        match self.measure(&bytes[1..]).map(|length| length + rtu::OVERHEAD) {
            Some(length) if length > rtu::MAX_LEN => Fit::No,
            Some(length) if length <= bytes.len() && intact(&bytes[..length]) => Fit::Whole(length),
            Some(length) if length <= bytes.len() => Fit::Damaged(length),
            _ if bytes.len() > rtu::MAX_LEN => Fit::No,
            _ if !ended => Fit::Undecided,
            _ if self != Self::Unknown => Fit::Damaged(bytes.len()),
            // A driver that lets go of the line may leave a glitch, which reads as 0xFF. Skipping
            // any other byte could turn a damaged frame into a shorter good one.
            _ => {
                let glitches = bytes.iter().rev().take_while(|&&byte| byte == 0xFF).count();
                (bytes.len() - glitches..=bytes.len())
                    .rev()
                    .find(|&end| intact(&bytes[..end]))
                    .map_or(Fit::No, Fit::Whole)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::{hex, pdu};
    use super::*;

    fn fit(request: &str, reply: &str, ended: bool) -> Fit {
        Expectation::new(1, &pdu(request), WriteConfirmation::Echo).fit(&rtu::encode(1, &hex(reply)), ended)
    }

    #[test]
    fn standard_replies_end_by_their_length() {
        for (request, reply) in [
            ("01 0000 0009", "01 02 aa01"),
            ("04 0000 0001", "04 02 1234"),
            ("05 0001 ff00", "05 0001 ff00"),
            ("07", "07 55"),
            ("08 000b 0000", "08 000b 0123"),
            ("0b", "0b 0000 0002"),
            ("10 0001 0001 02 0005", "10 0001 0001"),
            ("11", "11 03 01ff41"),
            ("16 0001 00ff 0100", "16 0001 00ff 0100"),
            ("17 0000 0001 0005 0001 02 0001", "17 02 4321"),
            ("18 0000", "18 0004 0001 0009"),
            ("2b 0e 01 00", "2b 0e 01 01 00 00 02 00 02 4142 01 01 43"),
            ("41 00", "c1 01"),
        ] {
            assert_eq!(fit(request, reply, false), Fit::Whole(hex(reply).len() + 3), "{request}");
        }
    }

    #[test]
    fn a_vendor_reply_ends_only_on_silence() {
        assert_eq!(fit("41", "41 0102", false), Fit::Undecided);
        assert_eq!(fit("41", "41 0102", true), Fit::Whole(6));
        let expectation = Expectation::new(1, &pdu("41"), WriteConfirmation::Echo);
        let followed_by = |byte| expectation.fit(&[rtu::encode(1, &hex("41 0102")), vec![byte]].concat(), true);
        assert_eq!([followed_by(0xFF), followed_by(0x55)], [Fit::Whole(6), Fit::No]);
    }

    #[test]
    fn the_reply_to_another_request_does_not_fit() {
        for (request, reply) in [
            ("03 0000 0002", "03 02 1234"),
            ("03 0000 0001", "04 02 1234"),
            ("03 0000 0001", "84 02"),
            ("06 0001 0005", "06 0002 0005"),
            ("06 4900 000b", "06 4900 0001"),
            ("10 0001 0001 02 0005", "10 0001 0002"),
        ] {
            assert_eq!(fit(request, reply, true), Fit::No, "{reply}");
        }
    }

    #[test]
    fn a_confirmation_by_count_fits_where_the_profile_allows_it() {
        let expectation = Expectation::new(1, &pdu("06 4900 000b"), WriteConfirmation::Count);
        assert!(expectation.is_met_by(&hex("01 06 4900 0001 5e56")));
        assert!(expectation.is_met_by(&hex("01 06 4900 000b de51")));
        assert!(!expectation.is_met_by(&rtu::encode(1, &hex("06 4901 0001"))));
    }
}
