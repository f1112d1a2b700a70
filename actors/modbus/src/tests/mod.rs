mod framing;
mod server;
mod values;

use proptest::test_runner::{Config, RngSeed};
use tandem_config::modbus::{Order, Place, Point, Table, Type};
use tandem_points::{Kind, PointId};

/// Its id is its offset.
pub(crate) fn point(kind: Kind, table: Table, offset: u16, encoding: Type) -> Point {
    let place = Place { table, offset, bit: 0, encoding, order: Order::default() };
    Point { id: PointId::new(offset.into()), kind, place }
}

fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::with_cases(2000) }
}
