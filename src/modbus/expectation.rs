//! What the reply to a request must look like, and where it ends.

use super::function::*;
use super::reply_length::{Fit, Length};
use super::rtu::{self, CrcOrder};
use super::{Dialect, Pdu, RequestLength, WriteConfirmation, request_length};

/// The replies that fit one request: its proper answer, or an exception.
#[derive(Clone, Debug)]
pub struct Expectation {
    address: u8,
    shapes: Vec<Shape>,
    /// Of a lenient device's reply. A frame stays intact with a zero after it, so one of this shape
    /// is not taken for a longer one.
    likely_shape: Option<Shape>,
    crc_order: CrcOrder,
}

impl Expectation {
    pub fn new(address: u8, request: &Pdu, dialect: Dialect) -> Self {
        let function = request.function();
        let answer =
            if dialect.is_lenient { Shape::new(&[function], Length::Unknown) } else { Shape::answer_to(request) };
        let mut shapes = vec![answer, Shape::new(&[function | EXCEPTION_FLAG], Length::Fixed(2))];
        if let (WRITE_REGISTER, WriteConfirmation::Count, Some(register)) =
            (function, dialect.write_confirmation, request.word(1))
        {
            shapes.push(Shape::exactly(&Pdu::write_register(register, 1)));
        }
        let likely_shape = if dialect.is_lenient { Shape::likely_answer_to(request) } else { None };
        Self { address, shapes, likely_shape, crc_order: dialect.crc_order }
    }

    pub fn address(&self) -> u8 {
        self.address
    }

    pub fn function(&self) -> u8 {
        self.shapes[0].head[0]
    }

    pub fn crc_order(&self) -> CrcOrder {
        self.crc_order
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

    /// Whether `bytes` are the start of a fitting reply that is known to be longer.
    pub fn is_cut_short(&self, bytes: &[u8]) -> bool {
        self.fit(bytes, false) == Fit::Undecided && self.fit(bytes, true) == Fit::Damaged(bytes.len())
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
        let Some(shape) = self.shapes.iter().find(|shape| shape.may_begin(pdu)) else { return Fit::No };
        if shape.length != Length::Unknown || !ended {
            return shape.length.fit(bytes, ended, self.crc_order);
        }
        match self.likely_fit(bytes).unwrap_or_else(|| shape.length.fit(bytes, ended, self.crc_order)) {
            Fit::Whole(length) if is_only_a_request(&bytes[..length]) => Fit::No,
            fit => fit,
        }
    }

    /// If `bytes` are a reply of the likely shape, and at most some glitches.
    fn likely_fit(&self, bytes: &[u8]) -> Option<Fit> {
        let shape = self.likely_shape.as_ref().filter(|shape| shape.may_begin(&bytes[1..]))?;
        let fit = shape.length.fit(bytes, true, self.crc_order);
        matches!(fit, Fit::Whole(length) if bytes[length..].iter().all(|&byte| rtu::is_a_glitch(byte))).then_some(fit)
    }
}

/// A second master's request has the right address, function and CRC too, but must not pass for a reply.
fn is_only_a_request(frame: &[u8]) -> bool {
    let whole = Fit::Whole(frame.len());
    let is_proper = |(_, request): (u8, Pdu)| request.check_request().is_ok() && !request.is_confirmed_by_its_echo();
    fit_any_request(frame, true) == whole
        && fit_any_reply(frame, true) != whole
        && rtu::decode(frame).is_some_and(is_proper)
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
        known => known.fit(bytes, ended, CrcOrder::Standard),
    }
}

/// How `bytes` fit a standard request. Only a write can be a broadcast.
pub(super) fn fit_any_request(bytes: &[u8], ended: bool) -> Fit {
    let pdu = match bytes {
        [_] | [_, WRITE_COIL | WRITE_REGISTER | WRITE_COILS | WRITE_REGISTERS, ..] | [1..=u8::MAX, ..] => &bytes[1..],
        _ => return Fit::No,
    };
    match request_length(pdu) {
        RequestLength::Exactly(length) => Length::Fixed(length).fit(bytes, ended, CrcOrder::Standard),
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

    fn likely_answer_to(request: &Pdu) -> Option<Self> {
        match request.function() {
            // Many devices count one byte too few here.
            REPORT_SERVER_ID => None,
            function @ READ_COILS..=READ_INPUT_REGISTERS => Some(Self::new(&[function], Length::Counted)),
            _ => Some(Self::answer_to(request)),
        }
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

#[cfg(test)]
mod tests {
    use super::super::{hex, pdu};
    use super::*;

    fn fit(request: &str, reply: &str, ended: bool) -> Fit {
        Expectation::new(1, &pdu(request), Dialect::default()).fit(&rtu::encode(1, &hex(reply)), ended)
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
        let expectation = Expectation::new(1, &pdu("41"), Dialect::default());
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

    fn lenient(request: &str) -> Expectation {
        Expectation::new(1, &pdu(request), Dialect { is_lenient: true, ..Dialect::default() })
    }

    #[test]
    fn a_lenient_reply_needs_only_its_address_function_and_crc_and_ends_on_silence() {
        for (request, reply) in [
            ("05 0001 0100", "05 0001 0100"),
            ("04 0026 0001", "04 04 0001 0026"),
            ("10 007f 0001 02 0019", "10 00"),
            ("06 0001 0005", "06 0001 0001"),
            ("11", "11 34 ff aabbcc"),
            ("11", "11 02 01ff41"),
        ] {
            let frame = rtu::encode(1, &hex(reply));
            assert_eq!(lenient(request).fit(&frame, false), Fit::Undecided, "{reply}");
            assert!(lenient(request).is_met_by(&frame), "{reply}");
            assert!(!lenient(request).is_met_by(&rtu::encode(2, &hex(reply))) && !lenient("41").is_met_by(&frame));
        }
    }

    #[test]
    fn a_lenient_reply_is_neither_a_request_nor_lengthened_by_a_stray_zero() {
        let reply = rtu::encode(1, &hex("03 02 1234"));
        assert_eq!(lenient("03 0000 0001").fit(&[&reply[..], &[0]].concat(), true), Fit::Whole(reply.len()));
        for request in ["03 0100 0001", "10 0001 0001 02 0003", "11"] {
            assert!(!lenient(request).is_met_by(&rtu::encode(1, &hex(request))), "{request}");
        }
    }

    #[test]
    fn a_crc_counts_only_in_the_declared_order() {
        let (standard, swapped) = (hex("01 03 04 0000 0898 fc59"), hex("01 03 04 0000 0898 59fc"));
        let meets = |crc_order| {
            let expectation = Expectation::new(1, &pdu("03 4000 0002"), Dialect { crc_order, ..Dialect::default() });
            [expectation.is_met_by(&standard), expectation.is_met_by(&swapped)]
        };
        assert_eq!([meets(CrcOrder::Standard), meets(CrcOrder::Swapped)], [[true, false], [false, true]]);
    }

    #[test]
    fn a_confirmation_by_count_fits_where_the_profile_allows_it() {
        let dialect = Dialect { write_confirmation: WriteConfirmation::Count, ..Dialect::default() };
        let expectation = Expectation::new(1, &pdu("06 4900 000b"), dialect);
        assert!(expectation.is_met_by(&hex("01 06 4900 0001 5e56")));
        assert!(expectation.is_met_by(&hex("01 06 4900 000b de51")));
        assert!(!expectation.is_met_by(&rtu::encode(1, &hex("06 4901 0001"))));
    }
}
