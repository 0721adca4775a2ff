//! A number in a device's registers.

use crate::document::Choice;
use crate::modbus::Span;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Field {
    pub address: u32,
    pub kind: FieldKind,
    /// Where it differs from the device's.
    pub word_order: Option<WordOrder>,
    /// The bits that stand for "not available". A float's NaN always does.
    pub not_available: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FieldKind {
    Number(NumberType),
    /// 0x00 or 0xFF, then three bytes; [`NegativePower`] says how they make a negative number.
    SignByte,
    LowByte,
    /// Signed.
    HighByte,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NumberType {
    F32,
    F64,
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum WordOrder {
    #[default]
    HighFirst,
    LowFirst,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum NegativePower {
    #[default]
    TwosComplement,
    SignMagnitude,
}

impl WordOrder {
    /// The bits of the value that `words` make in this order.
    pub fn join(self, words: impl DoubleEndedIterator<Item = u16>) -> u64 {
        let append = |bits: u64, word: u16| bits << 16 | u64::from(word);
        match self {
            Self::HighFirst => words.fold(0, append),
            Self::LowFirst => words.rev().fold(0, append),
        }
    }

    pub fn other(self) -> Self {
        match self {
            Self::HighFirst => Self::LowFirst,
            Self::LowFirst => Self::HighFirst,
        }
    }
}

impl NumberType {
    pub fn registers(self) -> u32 {
        match self {
            Self::U16 | Self::I16 => 1,
            Self::F32 | Self::U32 | Self::I32 => 2,
            Self::F64 | Self::U64 | Self::I64 => 4,
        }
    }

    pub fn value_of(self, bits: u64) -> f64 {
        match self {
            Self::F32 => f32::from_bits(bits as u32).into(),
            Self::F64 => f64::from_bits(bits),
            Self::U16 | Self::U32 | Self::U64 => bits as f64,
            Self::I16 => (bits as i16).into(),
            Self::I32 => (bits as i32).into(),
            Self::I64 => bits as i64 as f64,
        }
    }
}

impl Field {
    pub fn span(&self) -> Span {
        let registers = match self.kind {
            FieldKind::Number(number) => number.registers(),
            FieldKind::SignByte => 2,
            FieldKind::LowByte | FieldKind::HighByte => 1,
        };
        Span::at(self.address, registers)
    }

    /// The number in the `words` of its span, unless the device has none to give.
    pub fn decode(&self, words: &[u16], device_order: WordOrder, negative: NegativePower) -> Option<f64> {
        let bits = self.word_order.unwrap_or(device_order).join(words.iter().copied());
        let number = match (self.kind, bits >> 24, negative) {
            (FieldKind::Number(number), ..) => number.value_of(bits),
            (FieldKind::SignByte, 0xFF, NegativePower::SignMagnitude) => -((bits & 0xFF_FFFF) as f64),
            (FieldKind::SignByte, 0x00 | 0xFF, _) => NumberType::I32.value_of(bits),
            (FieldKind::SignByte, ..) => return None,
            (FieldKind::LowByte, ..) => (bits as u8).into(),
            (FieldKind::HighByte, ..) => ((bits >> 8) as i8).into(),
        };
        (number.is_finite() && self.not_available != Some(bits)).then_some(number)
    }

    pub fn always_has_a_value(&self) -> bool {
        let can_be_void =
            matches!(self.kind, FieldKind::Number(NumberType::F32 | NumberType::F64) | FieldKind::SignByte);
        !can_be_void && self.not_available.is_none()
    }
}

impl Choice for NumberType {
    const NAMES: &[(&str, Self)] = &[
        ("f32", Self::F32),
        ("f64", Self::F64),
        ("u16", Self::U16),
        ("i16", Self::I16),
        ("u32", Self::U32),
        ("i32", Self::I32),
        ("u64", Self::U64),
        ("i64", Self::I64),
    ];
}

impl FieldKind {
    pub fn from_name(written: &str) -> Result<Self, String> {
        match written.to_lowercase().as_str() {
            "sign-byte" => Ok(Self::SignByte),
            "low-byte" => Ok(Self::LowByte),
            "high-byte" => Ok(Self::HighByte),
            _ => NumberType::from_name(written)
                .map(Self::Number)
                .map_err(|remedy| remedy + ", sign-byte, low-byte, high-byte"),
        }
    }
}

impl Choice for WordOrder {
    const NAMES: &[(&str, Self)] = &[("high-first", Self::HighFirst), ("low-first", Self::LowFirst)];
}

/// `None` asks the device.
impl Choice for Option<WordOrder> {
    const NAMES: &[(&str, Self)] =
        &[("auto", None), ("high-first", Some(WordOrder::HighFirst)), ("low-first", Some(WordOrder::LowFirst))];
}

impl Choice for NegativePower {
    const NAMES: &[(&str, Self)] =
        &[("twos-complement", Self::TwosComplement), ("sign-magnitude", Self::SignMagnitude)];
}
