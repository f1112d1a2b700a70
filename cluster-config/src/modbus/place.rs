//! Where and how Modbus holds one value.

use std::ops::Range;

use tandem_points::{Kind, ValueError};

use crate::{
    point_list::Row,
    problem::{Flaw, quoted},
    settings::value,
};

/// One of the four address spaces.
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
    pub(crate) const NAMES: [(&str, Self); 4] =
        [("coil", Self::Coil), ("discrete", Self::Discrete), ("holding", Self::Holding), ("input", Self::Input)];

    /// Whether it holds bits rather than registers.
    pub fn has_bits(self) -> bool {
        matches!(self, Self::Coil | Self::Discrete)
    }

    /// Whether it can be written.
    pub fn is_writable(self) -> bool {
        matches!(self, Self::Coil | Self::Holding)
    }
}

/// What kind of number a value is held as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    /// So many coils or discrete inputs, or bits of one register. The first is the lowest.
    Bits(u8),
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
    /// Four registers, unsigned.
    U64,
    /// Four registers, signed.
    I64,
    /// Four registers, IEEE 754.
    F64,
}

impl Type {
    const NAMES: [(&str, Self); 10] = [
        ("u16", Self::U16),
        ("i16", Self::I16),
        ("u32", Self::U32),
        ("i32", Self::I32),
        ("f32", Self::F32),
        ("u64", Self::U64),
        ("i64", Self::I64),
        ("f64", Self::F64),
        ("bit", Self::Bits(1)),
        ("bits2", Self::Bits(2)),
    ];

    fn parse(text: &str) -> Result<Self, Flaw> {
        match text.to_lowercase().strip_prefix("bits").map(|count| count.trim().parse()) {
            Some(Ok(count @ 1..=16)) => Ok(Self::Bits(count)),
            Some(_) => Err(Flaw::new(format!("{} is no number of bits", quoted(text)), "write bits2 to bits16")),
            None => value::choose("type", text, &Self::NAMES),
        }
    }

    /// Whether it has fractions.
    pub fn is_float(self) -> bool {
        matches!(self, Self::F32 | Self::F64)
    }

    /// Its least and its greatest value, as near as an `f64` within it comes.
    pub fn range(self) -> (f64, f64) {
        match self {
            Self::Bits(count) => (0.0, ((1_u32 << count) - 1).into()),
            Self::U16 => (0.0, u16::MAX.into()),
            Self::I16 => (i16::MIN.into(), i16::MAX.into()),
            Self::U32 => (0.0, u32::MAX.into()),
            Self::I32 => (i32::MIN.into(), i32::MAX.into()),
            Self::F32 => (f32::MIN.into(), f32::MAX.into()),
            Self::U64 => (0.0, (u64::MAX as f64).next_down()),
            Self::I64 => (i64::MIN as f64, (i64::MAX as f64).next_down()),
            Self::F64 => (f64::MIN, f64::MAX),
        }
    }

    /// Checks that `raw` fits, once rounded to the nearest that the type has.
    pub fn check(self, raw: f64) -> Result<(), ValueError> {
        let expected = match self {
            Self::Bits(_) => "within what its bits can hold",
            Self::U16 => "within 0 to 65535, the range of a u16",
            Self::I16 => "within -32768 to 32767, the range of an i16",
            Self::U32 => "within 0 to 4294967295, the range of a u32",
            Self::I32 => "within -2147483648 to 2147483647, the range of an i32",
            Self::F32 => "within the range of an f32",
            Self::U64 => "within the range of a u64",
            Self::I64 => "within the range of an i64",
            Self::F64 => "within the range of an f64",
        };
        let (low, high) = self.range();
        if (low..=high).contains(&raw.round()) { Ok(()) } else { Err(ValueError { value: raw, expected }) }
    }
}

/// The order of a value's bytes, where A is the highest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Order {
    /// Whether the lowest register comes first.
    pub reverses_words: bool,
    /// Whether the low byte of each register comes first.
    pub swaps_bytes: bool,
}

impl Order {
    pub(crate) fn parse(text: &str) -> Result<Self, Flaw> {
        // The digits are what other RTUs call them.
        let names = [["abcd", "1234"], ["cdab", "3412"], ["badc", "2143"], ["dcba", "4321"]];
        let plain = text.trim().trim_end_matches(".0").to_lowercase();
        let place = names.iter().position(|names| names.contains(&&*plain));
        let place = place.ok_or_else(|| {
            Flaw::new(
                format!("unknown order {}", quoted(text)),
                "write ABCD, CDAB, BADC or DCBA, for any size of value",
            )
        })?;
        Ok(Self { reverses_words: place & 1 != 0, swaps_bytes: place & 2 != 0 })
    }
}

/// Where and how one value is held. All of it lies within its table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Place {
    /// The table.
    pub table: Table,
    /// Its first bit or register, from 0.
    pub offset: u16,
    /// For bits of a register, the lowest of them.
    pub bit: u8,
    /// What kind of number it is.
    pub encoding: Type,
    /// The order of its bytes.
    pub order: Order,
}

impl Place {
    /// The bits or registers that it takes.
    pub fn cells(&self) -> Range<u32> {
        let width = match self.encoding {
            Type::Bits(count) if self.table.has_bits() => count.into(),
            Type::Bits(_) | Type::U16 | Type::I16 => 1,
            Type::U32 | Type::I32 | Type::F32 => 2,
            Type::U64 | Type::I64 | Type::F64 => 4,
        };
        self.offset.into()..u32::from(self.offset) + width
    }

    /// Whether other values may share its register.
    pub fn is_part_of_register(&self) -> bool {
        matches!(self.encoding, Type::Bits(_)) && !self.table.has_bits()
    }

    /// Reads the columns of the address, the type and the order. A whole register is `usual` unless it says otherwise.
    pub(super) fn read(row: &mut Row<'_>, columns: [&str; 3], kind: Kind, order: Order, usual: Type) -> Option<Self> {
        let cure = "write its place in the device, such as holding:0 or 40001";
        let found = row.required(columns[0], cure, |text| address(text, kind));
        let (encoding, own_order) = (row.optional(columns[1], Type::parse), row.optional(columns[2], Order::parse));
        let (table, offset, bit) = found.filter(|_| encoding.is_some() == row.text(columns[1]).is_some())?;
        let is_of_bits = table.has_bits() || bit.is_some();
        let usual = match kind {
            Kind::Double | Kind::DoubleOutput if is_of_bits => Type::Bits(2),
            _ if is_of_bits => Type::Bits(1),
            Kind::Step | Kind::StepOutput => Type::I16,
            _ => usual,
        };
        let order = own_order.unwrap_or(order);
        let place = Self { table, offset, bit: bit.unwrap_or(0), encoding: encoding.unwrap_or(usual), order };
        let checked = place.check(kind, is_of_bits, encoding.is_some());
        row.accept(checked.map(|()| place).map_err(|flaw| flaw.of(columns[0])))
    }

    fn check(&self, kind: Kind, is_of_bits: bool, has_type: bool) -> Result<(), Flaw> {
        let (low, high) = self.encoding.range();
        let count = if let Type::Bits(count) = self.encoding { count } else { 0 };
        let (message, cure) = if is_of_bits && !has_type && !kind.is_binary() && count == 1 {
            (
                format!("it is one bit, and the point is {kind}"),
                "use a register such as holding:0, or a type such as bits4",
            )
        } else if is_of_bits && count == 0 {
            ("the type does not fit bits".into(), "leave the type empty, or name a whole register")
        } else if !is_of_bits && count > 0 {
            ("the type does not fit a whole register".into(), "name its lowest bit, as in holding:0.3")
        } else if kind.is_binary() && !matches!(self.encoding, Type::Bits(1) | Type::U16) {
            ("a binary point is one bit, or a u16".into(), "leave the type empty")
        } else if kind == Kind::Counter && low < 0.0 {
            ("a counter must be unsigned".into(), "use type u16, u32 or u64, or make the point an analog")
        } else if !kind.is_analog() && (self.encoding.is_float() || (!kind.is_binary() && high < 3.0)) {
            (format!("the type cannot hold a {kind} point"), "leave the type empty")
        } else if !self.table.has_bits() && self.bit + count > 16 {
            ("the bits would run past the end of the register".into(), "use a lower bit, or fewer")
        } else if self.cells().end > 1 << 16 {
            ("the value would run past the last address".into(), "use a lower address or a smaller type")
        } else {
            return Ok(());
        };
        Err(Flaw::new(message, cure))
    }

    /// Reports an overlap with any other place in this `layer` of `column`.
    pub(super) fn claim(&self, row: &mut Row<'_>, column: &str, layer: usize) {
        let mask = match self.encoding {
            Type::Bits(count) if self.is_part_of_register() => u16::MAX >> (16 - count) << self.bit,
            _ => u16::MAX,
        };
        let mask = if self.order.swaps_bytes { mask.swap_bytes() } else { mask };
        let table = Table::NAMES[self.table as usize].0;
        _ = self.cells().all(|cell| row.claim_bits((column, layer), table, cell, mask));
    }
}

/// Reads `holding:0` and `holding:0.3`, which count from 0, or `40001`, `400001` and `40001/3`, which count from 1.
pub(super) fn address(text: &str, kind: Kind) -> Result<(Table, u16, Option<u8>), Flaw> {
    let unreadable = || {
        let cure = "write holding:N, input:N, coil:N or discrete:N with N from 0 to 65535, or a number such as 40001; \
                    a bit of a register is holding:N.B or 40001/B, with B from 0 to 15";
        Flaw::new(format!("{} is not a Modbus address", quoted(text)), cure)
    };
    // A spreadsheet would make 40001.1 of 40001.10, so only an address with a name may have a dot.
    let marks = if text.contains(':') { &['.', '/'][..] } else { &['/'] };
    let (cell, bit) = text.split_once(marks).map_or((text, None), |(cell, bit)| (cell.trim(), Some(bit.trim())));
    let bit = bit.map(|bit| bit.parse().ok().filter(|&bit| bit < 16).ok_or_else(unreadable)).transpose()?;
    let (table, offset) = match cell.split_once(':') {
        Some((table, offset)) => (value::choose("table", table, &Table::NAMES)?, offset.trim().parse().ok()),
        None => {
            let digits = cell.strip_suffix(".0").or(cell.strip_suffix(",0"));
            let (table, offset) = numbered(digits.unwrap_or(cell)).ok_or_else(unreadable)?;
            let may_mean_bit = digits.is_some() && kind.is_binary() && !table.has_bits();
            (table, Some(offset).filter(|_| !may_mean_bit))
        }
    };
    let offset = offset.filter(|_| bit.is_none() || !table.has_bits());
    Ok((table, offset.ok_or_else(unreadable)?, bit))
}

fn numbered(digits: &str) -> Option<(Table, u16)> {
    let number: u32 = digits.parse().ok().filter(|_| digits.len() <= 6 && !digits.starts_with('+'))?;
    let per_table = if digits.len() == 6 { 100_000 } else { 10_000 };
    let table = match number / per_table {
        0 => Table::Coil,
        1 => Table::Discrete,
        3 => Table::Input,
        4 => Table::Holding,
        _ => return None,
    };
    Some((table, (number % per_table).checked_sub(1)?.try_into().ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_notations_name_the_same_cells() {
        let cases = [
            ("40010", Table::Holding, 9, None),
            ("400010", Table::Holding, 9, None),
            ("Holding : 9", Table::Holding, 9, None),
            ("holding:9.10", Table::Holding, 9, Some(10)),
            ("40010 / 0", Table::Holding, 9, Some(0)),
            ("465536", Table::Holding, 65535, None),
            ("30001", Table::Input, 0, None),
            ("10001.0", Table::Discrete, 0, None),
            ("1", Table::Coil, 0, None),
            ("040001", Table::Coil, 40000, None),
        ];
        for (text, table, offset, bit) in cases {
            assert_eq!(address(text, Kind::Binary), Ok((table, offset, bit)), "{text}");
        }
        let wrong =
            "0 40000 20001 465537 holding:65536 holding:-1 4000001 holdings 40001.1 40001.0 input:0.16 coil:0.1";
        for text in wrong.split(' ') {
            assert!(address(text, Kind::Binary).is_err(), "{text}");
        }
    }
}
