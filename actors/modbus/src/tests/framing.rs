use std::time::{Duration, Instant};

use proptest::{collection::vec, prelude::*};
use tandem_config::modbus::Unit;

use super::*;
use crate::{
    pdu::{Request, answers},
    rtu::{self, Piece},
    tcp,
};

const UNIT: Unit = Unit { number: 1, is_extended: false };
const SILENCE: Duration = Duration::from_millis(4);

/// Each piece comes after a silence.
fn hear(framer: &mut rtu::Framer, pieces: &[&[u8]]) -> Vec<Vec<u8>> {
    let mut pdus = Vec::new();
    for (time, bytes) in (1..).map(|step| Instant::now() + SILENCE * step).zip(pieces) {
        framer.handle_bytes(bytes, time);
        pdus.extend(std::iter::from_fn(|| framer.poll(false, |unit| unit <= 1)).filter_map(|piece| match piece {
            Piece::Frame(_, pdu) => Some(pdu),
            Piece::Noise(_) => None,
        }));
    }
    pdus
}

#[test]
fn frames_have_the_standard_form() {
    let read = |offset, count| Request::Read { table: Table::Holding, offset, count }.encode();
    assert_eq!(rtu::frame(UNIT, &read(0, 10)), hex("01 03 00 00 00 0A C5 CD"));
    assert_eq!(tcp::frame(2, UNIT, &read(9, 1)), hex("00 02 00 00 00 06 01 03 00 09 00 01"));
    let address = |number, is_extended| {
        rtu::frame(Unit { number, is_extended }, &[7]).split_last_chunk::<3>().unwrap().0.to_vec()
    };
    assert_eq!([address(254, true), address(255, false)], [hex("FE"), hex("FF")]);
    assert_eq!([address(255, true), address(1000, true)], [hex("FF 00 FF"), hex("FF 03 E8")]);
}

#[test]
fn only_a_reply_of_the_right_shape_answers() {
    let (read, write) = (hex("03 00 09 00 01"), hex("06 00 01 00 05"));
    for (request, reply, fits) in [
        (&read, "03 02 01 02", true),
        (&read, "83 02", true),
        (&read, "84 02", false),
        (&read, "04 02 01 02", false),
        (&read, "03 04 01 02 03 04", false),
        (&read, "03 02 01", false),
        (&write, "06 00 01 00 05", true),
        (&write, "06 00 01 00 04", false),
    ] {
        assert_eq!(answers(request, &hex(reply)), fits, "{reply}");
    }
}

#[test]
fn a_frame_amid_another_is_not_taken_even_if_that_is_damaged() {
    let write = rtu::frame(UNIT, &hex("05 00 00 FF 00"));
    let mut outer = rtu::frame(Unit { number: 2, ..UNIT }, &[&hex("03 08"), &write[..]].concat());
    outer[1] ^= 0x40;
    let next = rtu::frame(UNIT, &[7]);
    assert_eq!(hear(&mut rtu::Framer::new(SILENCE, true), &[&outer, &next]), [[7]]);
}

#[test]
fn an_echo_is_found_by_a_read_and_then_dropped_before_a_reply_that_looks_the_same() {
    let [read, data, write] =
        ["03 00 00 00 01", "03 02 00 07", "06 00 00 00 05"].map(|pdu| rtu::frame(UNIT, &hex(pdu)));
    for echoes in [true, false] {
        let mut framer = rtu::Framer::new(SILENCE, false);
        let echo = |frame: &[u8]| if echoes { frame.to_vec() } else { Vec::new() };
        framer.handle_sent(&read, false);
        assert_eq!(hear(&mut framer, &[&[echo(&read), data.clone()].concat()]), [hex("03 02 00 07")]);
        framer.handle_answer();
        assert_eq!(framer.echoes, Some(echoes));
        framer.handle_sent(&write, true);
        assert_eq!(hear(&mut framer, &[&[0], &echo(&write)]), Vec::<Vec<u8>>::new());
        assert_eq!(hear(&mut framer, &[&write]).len(), 1);
    }
}

#[test]
fn a_damaged_echo_does_not_make_the_line_pass_for_one_without() {
    let [read, data] = ["03 00 00 00 01", "03 02 00 07"].map(|pdu| rtu::frame(UNIT, &hex(pdu)));
    let mut framer = rtu::Framer::new(SILENCE, false);
    for (echo, echoes) in [(&read[1..], None), (&[], Some(false)), (&read[..], Some(true))] {
        framer.handle_sent(&read, false);
        assert_eq!(hear(&mut framer, &[echo, &data]).len(), 1);
        framer.handle_answer();
        assert_eq!(framer.echoes, echoes);
    }
}

#[test]
fn a_request_is_found_right_behind_another_stations_reply() {
    for (reply, unit) in [("10 00 00 00 01", 1), ("03 02 00 07", 0)] {
        let theirs = rtu::frame(Unit { number: 2, ..UNIT }, &hex(reply));
        let ours = rtu::frame(Unit { number: unit, ..UNIT }, &hex("06 00 00 00 05"));
        let pdus = hear(&mut rtu::Framer::new(SILENCE, true), &[&[theirs, ours].concat()]);
        assert_eq!(pdus, [hex(reply), hex("06 00 00 00 05")]);
    }
}

fn requests() -> impl Strategy<Value = Request> {
    let write = (any::<bool>(), 0..60_000_u16, vec(any::<u16>(), 1..123)).prop_map(|(is_coil, offset, cells)| {
        let cells: Vec<_> = cells.into_iter().map(|cell| if is_coil { cell & 1 } else { cell }).collect();
        let table = if is_coil { Table::Coil } else { Table::Holding };
        Request::Write { table, offset, is_single: cells.len() == 1, cells }
    });
    prop_oneof![
        write,
        (0..60_000_u16, 1..125_u16).prop_map(|(offset, count)| Request::Read { table: Table::Input, offset, count })
    ]
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_request_is_found_after_noise_however_it_is_cut(
        noise in vec(any::<u8>(), 0..400),
        request in requests(),
        piece in 1_usize..40,
    ) {
        let frame = rtu::frame(UNIT, &request.encode());
        let pieces: Vec<_> = [&noise[..]].into_iter().chain(frame.chunks(piece)).collect();
        let pdus = hear(&mut rtu::Framer::new(SILENCE, true), &pieces);
        prop_assert_eq!(pdus.last().map(|pdu| Request::parse(pdu)), Some(Ok(request)));
    }

    #[test]
    fn tcp_frames_read_the_same_however_they_are_cut(
        pdus in vec(vec(any::<u8>(), 1..253), 1..4),
        number in 0..65_535_u16,
        piece in 1_usize..40,
    ) {
        let unit = Unit { number, is_extended: true };
        let (mut framer, mut found) = (tcp::Framer::default(), Vec::new());
        for bytes in pdus.iter().flat_map(|pdu| tcp::frame(9, unit, pdu)).collect::<Vec<_>>().chunks(piece) {
            framer.handle_bytes(bytes);
            found.extend(std::iter::from_fn(|| framer.poll(true).unwrap()));
        }
        let expected: Vec<_> = pdus.into_iter().map(|pdu| tcp::Frame { transaction: 9, unit: number, pdu }).collect();
        prop_assert_eq!(found, expected);
    }
}
