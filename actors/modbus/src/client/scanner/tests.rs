use tandem_config::modbus::{Framing, Order, Table, Type, Unit};
use tandem_points::Kind;

use super::*;
use crate::tests::point;

const PERIOD: Duration = Duration::from_millis(500);

fn scanner(places: impl IntoIterator<Item = (u16, Type)>, now: Moment) -> Scanner {
    let points = places.into_iter().map(|(offset, encoding)| point(Kind::Analog, Table::Holding, offset, encoding));
    let settings = Settings {
        unit: Unit { number: 1, is_extended: false },
        framing: Framing::Tcp,
        poll: PERIOD,
        timeout: PERIOD,
        retries: 1,
        max_registers: 125,
        multiple_writes: false,
        mask_writes: false,
        zero_transaction: false,
        dial: None,
        order: Order::default(),
        points: points.collect(),
        bound: None,
    };
    Scanner::new(&settings, now.instant)
}

fn zeros(scanner: &Scanner) -> Vec<u8> {
    pdu::counted(Table::Holding, &vec![0; span(scanner).1.into()])
}

fn span(scanner: &Scanner) -> (u16, u16) {
    let Some((Request::Read { offset, count, .. }, _)) = scanner.next_read() else { panic!("no read") };
    (offset, count)
}

fn values(news: &News) -> Vec<(usize, Result<f64, Quality>)> {
    news.readings.iter().map(|reading| (reading.point.index(), reading.value)).collect()
}

#[test]
fn blocks_stop_at_gaps_and_at_the_limit_and_never_cut_a_pair() {
    let now = Moment::at(tandem_points::Timestamp::default());
    let pairs = (0..70).map(|pair| (2 * pair, Type::F32));
    let mut scanner = scanner(pairs.chain([(65_534, Type::U32), (141, Type::U16)]), now);
    for expected in [(0, 124), (124, 16), (141, 1), (65_534, 2)] {
        assert_eq!((span(&scanner), scanner.next_read().unwrap().1), (expected, now.instant));
        scanner.handle_data(&zeros(&scanner), now);
    }
    assert_eq!(scanner.next_read().unwrap().1, now.instant + PERIOD);
}

#[test]
fn a_refused_address_spoils_only_its_own_point() {
    let now = Moment::at(tandem_points::Timestamp::default());
    let mut scanner = scanner((0..8).map(|offset| (offset, Type::U16)), now);
    let mut readings = Vec::new();
    while readings.len() < 8 {
        let (offset, count) = span(&scanner);
        readings.extend(values(&match (offset..offset + count).contains(&5) {
            true => scanner.handle_refusal(Exception::ILLEGAL_ADDRESS, now),
            false => scanner.handle_data(&zeros(&scanner), now),
        }));
    }
    let expected: Vec<_> = (0..8).map(|at| (at, if at == 5 { Err(Quality::INVALID) } else { Ok(0.0) })).collect();
    assert_eq!(readings, expected);
    for _ in 0..scanner.blocks.len() {
        scanner.handle_data(&zeros(&scanner), now);
    }
    assert_eq!(span(&scanner), (0, 8));
}

#[test]
fn silence_spoils_every_point_but_a_block_that_is_always_ignored_only_its_own() {
    let now = Moment::at(tandem_points::Timestamp::default());
    let lost = Err(Quality::COMM_LOST);
    let mut scanner = scanner([(0, Type::I16), (10, Type::U16)], now);
    assert_eq!(values(&scanner.handle_data(&[2, 0xFF, 0xFE], now)), [(0, Ok(-2.0))]);
    assert_eq!(values(&scanner.handle_silence(now)), []);
    assert_eq!(values(&scanner.handle_silence(now)), [(0, lost), (10, lost)]);
    scanner.handle_data(&[2, 0, 1], now);
    assert_eq!(values(&scanner.handle_silence(now)), [(10, lost)]);
}
