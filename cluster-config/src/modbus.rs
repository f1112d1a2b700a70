//! Modbus devices: their settings, and their points' addresses.

use std::time::Duration;

use tandem_points::{Kind, PointId, ValueError};

use crate::{
    point_list::Row,
    problem::{Flaw, quoted},
    settings::{Section, value},
};

/// One Modbus device.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// The unit identifier.
    pub unit: u8,
    /// From the start of one poll to the start of the next.
    pub poll: Duration,
    /// How long a connection or a reply may take.
    pub timeout: Duration,
    /// How often a failed read is tried again before the points turn bad. Writes never are.
    pub retries: u8,
    /// Where the points are.
    pub points: Vec<Point>,
}

/// A point's place in a Modbus device.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Point {
    /// The point.
    pub id: PointId,
    /// Its kind.
    pub kind: Kind,
    /// The table that holds it.
    pub table: Table,
    /// Its first bit or register, from 0.
    pub offset: u16,
    /// How its value is held.
    pub encoding: Type,
}

/// One of a device's four address spaces.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Table {
    /// Bits that can be written.
    Coil,
    /// Bits that can only be read.
    Discrete,
    /// Registers that can be written.
    Holding,
    /// Registers that can only be read.
    Input,
}

impl Table {
    const NAMES: [(&str, Self); 4] =
        [("coil", Self::Coil), ("discrete", Self::Discrete), ("holding", Self::Holding), ("input", Self::Input)];

    /// Whether it holds bits rather than registers.
    pub fn has_bits(self) -> bool {
        matches!(self, Self::Coil | Self::Discrete)
    }
}

/// How a device holds a value. Of two registers, the first is the high one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    /// A coil or a discrete input.
    Bit,
    /// One register, unsigned.
    U16,
    /// One register, signed.
    I16,
    /// Two registers, unsigned.
    U32,
    /// Two registers, signed.
    I32,
    /// Two registers, IEEE 754.
    F32,
}

impl Type {
    const NAMES: [(&str, Self); 6] = [
        ("bit", Self::Bit),
        ("u16", Self::U16),
        ("i16", Self::I16),
        ("u32", Self::U32),
        ("i32", Self::I32),
        ("f32", Self::F32),
    ];

    /// How many bits or registers it takes.
    pub fn width(self) -> u16 {
        match self {
            Self::Bit | Self::U16 | Self::I16 => 1,
            Self::U32 | Self::I32 | Self::F32 => 2,
        }
    }

    /// Checks that `value` fits, once rounded to the nearest that the type has.
    pub fn check(self, value: f64) -> Result<(), ValueError> {
        let (low, high, expected) = match self {
            Self::Bit => (0.0, 1.0, "0 or 1"),
            Self::U16 => (0.0, u16::MAX.into(), "within 0 to 65535, the range of a u16"),
            Self::I16 => (i16::MIN.into(), i16::MAX.into(), "within -32768 to 32767, the range of an i16"),
            Self::U32 => (0.0, u32::MAX.into(), "within 0 to 4294967295, the range of a u32"),
            Self::I32 => (i32::MIN.into(), i32::MAX.into(), "within -2147483648 to 2147483647, the range of an i32"),
            Self::F32 => (f32::MIN.into(), f32::MAX.into(), "within the range of an f32"),
        };
        if (low..=high).contains(&value.round()) { Ok(()) } else { Err(ValueError { value, expected }) }
    }
}

impl Settings {
    pub(crate) fn read(section: &mut Section<'_>) -> Self {
        Self {
            unit: section.optional("unit", value::integer(0..=255)).unwrap_or(1),
            poll: section.optional("poll", value::duration("1ms", "24h")).unwrap_or(Duration::from_secs(1)),
            timeout: section.optional("timeout", value::duration("10ms", "60s")).unwrap_or(Duration::from_secs(1)),
            retries: section.optional("retries", value::integer(0..=10)).unwrap_or(1),
            points: Vec::new(),
        }
    }

    /// Adds the point of `row`, and returns how the device holds it.
    pub(crate) fn map(&mut self, id: PointId, kind: Kind, row: &mut Row<'_>) -> Option<Type> {
        let address = row.required("address", "write its place in the device, such as holding:0 or 40001", address);
        let encoding = row.word("type", &Type::NAMES);
        let (table, offset) = address?;
        let encoding = encoding.unwrap_or(if table.has_bits() { Type::Bit } else { Type::U16 });
        let point = Point { id, kind, table, offset, encoding };
        row.accept(point.check())?;
        self.points.push(point);
        Some(encoding)
    }
}

impl Point {
    fn check(&self) -> Result<(), Flaw> {
        let Self { kind, table, encoding, .. } = *self;
        let (message, cure) = if !(kind.is_binary() || kind.is_analog() || kind == Kind::Counter) {
            (format!("a Modbus device cannot hold a {kind} point"), "use an analog, or one binary for each bit")
        } else if kind.is_output() && !matches!(table, Table::Coil | Table::Holding) {
            ("this address is read-only, and the point is an output".into(), "use a coil or a holding register")
        } else if table.has_bits() && !kind.is_binary() {
            (format!("this address is one bit, and the point is {kind}"), "use a register, such as holding:0 or 40001")
        } else if table.has_bits() != (encoding == Type::Bit) {
            ("the type does not fit the address".into(), "leave `type` empty, or use bit for bits only")
        } else if kind.is_binary() && !matches!(encoding, Type::Bit | Type::U16) {
            ("a binary point in a register must be u16".into(), "leave `type` empty")
        } else if kind == Kind::Counter && !matches!(encoding, Type::U16 | Type::U32) {
            ("a counter must be unsigned".into(), "use type u16 or u32")
        } else if self.offset.checked_add(encoding.width() - 1).is_none() {
            ("the value would run past the last register".into(), "use a lower address or a 16-bit type")
        } else {
            return Ok(());
        };
        Err(Flaw::new(message, cure))
    }
}

/// Reads `holding:0`, which counts from 0, or `40001` and `400001`, which count from 1.
fn address(text: &str) -> Result<(Table, u16), Flaw> {
    let unreadable = || {
        let cure = "write holding:N, input:N, coil:N or discrete:N with N from 0 to 65535, or a number such as 40001";
        Flaw::new(format!("{} is not a Modbus address", quoted(text)), cure)
    };
    if let Some((table, offset)) = text.split_once(':') {
        return Ok((
            value::choose("table", table.trim(), &Table::NAMES)?,
            offset.trim().parse().map_err(|_| unreadable())?,
        ));
    }
    let digits = text.strip_suffix(".0").or(text.strip_suffix(",0")).unwrap_or(text);
    let number: u32 = digits.parse().ok().filter(|_| digits.len() <= 6).ok_or_else(unreadable)?;
    let per_table = if digits.len() == 6 { 100_000 } else { 10_000 };
    let table = match number / per_table {
        0 => Table::Coil,
        1 => Table::Discrete,
        3 => Table::Input,
        4 => Table::Holding,
        _ => return Err(unreadable()),
    };
    let offset = (number % per_table).checked_sub(1).and_then(|offset| u16::try_from(offset).ok());
    Ok((table, offset.ok_or_else(unreadable)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_notations_name_the_same_cells() {
        let cases = [
            ("40010", Table::Holding, 9),
            ("400010", Table::Holding, 9),
            ("Holding : 9", Table::Holding, 9),
            ("465536", Table::Holding, 65535),
            ("30001", Table::Input, 0),
            ("10001", Table::Discrete, 0),
            ("1", Table::Coil, 0),
            ("040001", Table::Coil, 40000),
        ];
        for (text, table, offset) in cases {
            assert_eq!(address(text), Ok((table, offset)), "{text}");
        }
        for text in ["0", "40000", "20001", "465537", "holding:65536", "holding:-1", "4000001", "holdings"] {
            assert!(address(text).is_err(), "{text}");
        }
    }
}
