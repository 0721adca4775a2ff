//! A number as registers.

use crate::config::ByteOrder;
use crate::profile::{NumberType, all_ones};

/// A value that is missing or does not fit becomes the type's invalid one: NaN, the unsigned
/// maximum or the signed minimum.
pub fn encode(value: Option<f64>, number: NumberType, order: ByteOrder) -> impl Iterator<Item = u16> {
    let registers = number.registers();
    let all_ones = all_ones(registers);
    let sign_bit = all_ones / 2 + 1;
    let whole = value.map(f64::round);
    let bits = match number {
        NumberType::F32 => {
            value.map(|value| value as f32).filter(|value| value.is_finite()).unwrap_or(f32::NAN).to_bits().into()
        }
        NumberType::F64 => value.filter(|value| value.is_finite()).unwrap_or(f64::NAN).to_bits(),
        NumberType::U16 | NumberType::U32 | NumberType::U64 => {
            whole.filter(|whole| (0.0..all_ones as f64).contains(whole)).map_or(all_ones, |whole| whole as u64)
        }
        NumberType::I16 | NumberType::I32 | NumberType::I64 => {
            whole.filter(|whole| whole.abs() < sign_bit as f64).map_or(sign_bit, |whole| whole as i64 as u64)
        }
    };
    order
        .word_order()
        .split(bits, registers)
        .map(move |word| if order.bytes_swapped { word.swap_bytes() } else { word })
}

pub fn no_value(number: NumberType, order: ByteOrder) -> Vec<u16> {
    encode(None, number, order).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::document::Choice;
    use crate::modbus::{hex, to_words};

    fn assert_encodes(value: Option<f64>, number: &str, order: &str, bytes: &str) {
        let words: Vec<u16> =
            encode(value, Choice::from_name(number).unwrap(), Choice::from_name(order).unwrap()).collect();
        assert_eq!(words, to_words(&hex(bytes)), "{value:?} as {number} {order}");
    }

    #[test]
    fn each_order_arranges_the_bytes_as_its_name_says() {
        for (order, short, long) in [
            ("ABCD", "0a0b 0c0d", "0001 0203 0405 0607"),
            ("CDAB", "0c0d 0a0b", "0607 0405 0203 0001"),
            ("BADC", "0b0a 0d0c", "0100 0302 0504 0706"),
            ("DCBA", "0d0c 0b0a", "0706 0504 0302 0100"),
        ] {
            assert_encodes(Some(f64::from(0x0a0b_0c0d)), "u32", order, short);
            assert_encodes(Some(0x0001_0203_0405_0607_u64 as f64), "i64", order, long);
        }
    }

    #[test]
    fn values_are_rounded_and_fit_up_to_the_invalid_one() {
        assert_encodes(Some(65_534.4), "u16", "ABCD", "fffe");
        assert_encodes(Some(-0.4), "u16", "ABCD", "0000");
        assert_encodes(Some(32_767.0), "i16", "ABCD", "7fff");
        assert_encodes(Some(-32_766.6), "i16", "ABCD", "8001");
        assert_encodes(Some(1.5), "f64", "ABCD", "3ff8 0000 0000 0000");
    }

    #[test]
    fn what_is_missing_or_too_large_is_invalid_and_never_wrapped() {
        for (number, too_large, invalid) in [
            ("f32", 1e39, "7fc0 0000"),
            ("f64", f64::INFINITY, "7ff8 0000 0000 0000"),
            ("u16", 65_536.0, "ffff"),
            ("i16", 32_767.5, "8000"),
            ("u32", -1.0, "ffff ffff"),
            ("i32", -3e9, "8000 0000"),
            ("u64", 2e19, "ffff ffff ffff ffff"),
            ("i64", 1e19, "8000 0000 0000 0000"),
        ] {
            assert_encodes(None, number, "ABCD", invalid);
            assert_encodes(Some(too_large), number, "ABCD", invalid);
        }
    }
}
