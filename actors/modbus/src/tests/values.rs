use super::*;
use crate::{
    pdu::words,
    value::{decode, encode, mask},
};

fn ordered(encoding: Type, order: &str) -> Point {
    let mut point = point(Kind::Analog, Table::Holding, 0, encoding);
    point.place.order =
        Order { reverses_words: order.starts_with(['C', 'D']), swaps_bytes: order.starts_with(['B', 'D']) };
    point
}

#[test]
fn each_order_puts_the_bytes_where_its_name_says() {
    for (encoding, order, value, bytes) in [
        (Type::U32, "ABCD", 0x1122_3344_u64, "11 22 33 44"),
        (Type::U32, "CDAB", 0x1122_3344, "33 44 11 22"),
        (Type::U32, "BADC", 0x1122_3344, "22 11 44 33"),
        (Type::U32, "DCBA", 0x1122_3344, "44 33 22 11"),
        (Type::U16, "CDAB", 0x1122, "11 22"),
        (Type::U16, "BADC", 0x1122, "22 11"),
        (Type::U64, "CDAB", 0x0011_2233_4455_6677, "66 77 44 55 22 33 00 11"),
        (Type::U64, "DCBA", 0x0011_2233_4455_6677, "77 66 55 44 33 22 11 00"),
    ] {
        let (point, cells) = (ordered(encoding, order), words(&hex(bytes)));
        assert_eq!((encode(&point, value as f64), decode(&point, &cells)), (cells.clone(), value as f64), "{order}");
    }
}

#[test]
fn a_float_can_be_fully_reversed() {
    assert!((decode(&ordered(Type::F32, "DCBA"), &[0xDA77, 0xFB41]) - 31.43).abs() < 0.005);
}

#[test]
fn an_analog_saturates_and_a_count_wraps() {
    assert_eq!(encode(&ordered(Type::I16, "ABCD"), -1e9), [0x8000]);
    assert_eq!(encode(&ordered(Type::U16, "ABCD"), 70_000.0), [0xFFFF]);
    assert_eq!(encode(&ordered(Type::I16, "ABCD"), -2.5), [(-3_i16).cast_unsigned()]);
    assert_eq!(encode(&point(Kind::Counter, Table::Input, 0, Type::U16), 65_541.0), [5]);
    assert_eq!(decode(&point(Kind::Counter, Table::Input, 0, Type::U64), &[0xFFFF, 0xFFFF, 1, 2]), 65_538.0);
}

#[test]
fn the_lowest_address_or_bit_is_the_lowest_bit_of_the_value() {
    let coils = point(Kind::Analog, Table::Coil, 0, Type::Bits(4));
    assert_eq!((encode(&coils, 3.0), decode(&coils, &[0, 1, 0, 1])), (vec![1, 1, 0, 0], 10.0));
    let mut field = ordered(Type::Bits(3), "ABCD");
    field.place.bit = 7;
    assert_eq!((encode(&field, 5.0), mask(&field), decode(&field, &[0xFD7F])), (vec![0x0280], 0x0380, 2.0));
    assert_eq!(decode(&point(Kind::Binary, Table::Input, 0, Type::U16), &[0x0100]), 1.0);
}
