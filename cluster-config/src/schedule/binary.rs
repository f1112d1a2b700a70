//! The binary form, which is that of the SCADAPack E Profiler.

use super::{Column, MINUTES_PER_DAY, Schedule, minute_of_day, widen};

/// The bit of the current value. The limits have those below it.
const FIRST_BIT: u16 = 0x100;

#[derive(Clone, Copy, PartialEq)]
enum Encoding {
    State,
    Unsigned16,
    Unsigned32,
    Signed16,
    Signed32,
    Single,
    Double,
}

impl Encoding {
    /// With the size of one value, and the columns that a record may have.
    fn of(group: u8, variation: u8) -> Option<(Self, usize, Vec<Column>)> {
        Some(match (group, variation) {
            (1, 2) => (Self::State, 1, vec![Column::State]),
            (20, 1 | 5) => (Self::Unsigned32, 4, Column::Count.family()),
            (20, 2 | 6) => (Self::Unsigned16, 2, vec![Column::Count]),
            (30, 1 | 3) => (Self::Signed32, 4, vec![Column::Raw]),
            (30, 2 | 4) | (31, 4) => (Self::Signed16, 2, vec![Column::Raw]),
            (30, 5) => (Self::Single, 4, Column::Value.family()),
            (30, 6) => (Self::Double, 8, Column::Value.family()),
            _ => return None,
        })
    }

    #[expect(clippy::cast_possible_truncation, reason = "the bytes are as many as the type has")]
    fn read(self, bytes: &[u8]) -> f64 {
        let bits = bytes.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte));
        match self {
            Self::State => (bits >> 7) as f64,
            Self::Unsigned16 | Self::Unsigned32 => bits as f64,
            Self::Signed16 => (bits as u16).cast_signed().into(),
            Self::Signed32 => (bits as u32).cast_signed().into(),
            Self::Single => widen(f32::from_bits(bits as u32)),
            Self::Double => widen(f64::from_bits(bits) as f32),
        }
    }
}

pub(super) fn read(bytes: &[u8]) -> Result<Schedule, String> {
    let (&[_, _, group, variation, mask_low, mask_high, count_low, count_high], body) =
        bytes.split_first_chunk().ok_or("it is shorter than a header")?;
    let (mask, count) = (u16::from_le_bytes([mask_low, mask_high]), u16::from_le_bytes([count_low, count_high]));
    let (encoding, size, allowed) = Encoding::of(group, variation)
        .ok_or(format!("group {group}, variation {variation} is no format of a schedule"))?;
    let columns: Vec<_> =
        (0..).zip(allowed).filter(|(place, _)| mask & FIRST_BIT >> place != 0).map(|it| it.1).collect();
    let record_size = 2 + columns.len() * size;
    if columns.is_empty() || columns.len() != mask.count_ones() as usize {
        return Err(format!("group {group}, variation {variation} cannot have the values {mask:#06x}"));
    } else if !(1..=MINUTES_PER_DAY).contains(&count) {
        return Err(format!("it claims {count} records, and a day has from 1 to {MINUTES_PER_DAY}"));
    } else if body.len() != usize::from(count) * record_size {
        return Err(format!("{count} records of {record_size} bytes cannot take {} bytes", body.len()));
    }
    let read_record = |(number, record): (u16, &[u8])| {
        let values: Vec<_> = record[2..].chunks(size).map(|bytes| encoding.read(bytes)).collect();
        match minute_of_day(record[0], record[1]) {
            None => Err(format!("record {number} has the time {:02}:{:02}", record[0], record[1])),
            Some(_) if !values.iter().all(|value| value.is_finite()) => {
                Err(format!("record {number} has no finite number"))
            }
            Some(minute) => Ok((minute, values)),
        }
    };
    Ok(Schedule { records: (1..).zip(body.chunks(record_size)).map(read_record).collect::<Result<_, _>>()?, columns })
}

/// Integers are always given 32 bits.
#[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "each number was checked when it was read")]
pub(super) fn write(Schedule { columns, records }: &Schedule) -> Vec<u8> {
    let (format, encode): (_, fn(f64) -> Vec<u8>) = match columns[0] {
        Column::State => ([1, 2], |value| vec![(value as u8) << 7]),
        Column::Count | Column::CountLimit => ([20, 5], |value| (value as u32).to_le_bytes().into()),
        Column::Raw => ([30, 3], |value| (value as i32).to_le_bytes().into()),
        Column::Value | Column::Limit(_) => ([30, 5], |value| (value as f32).to_le_bytes().into()),
    };
    let family = (0..).zip(columns[0].family());
    let mask: u16 = family.filter(|(_, column)| columns.contains(column)).map(|(place, _)| FIRST_BIT >> place).sum();
    let mut bytes = [[1, 0], format, mask.to_le_bytes(), (records.len() as u16).to_le_bytes()].concat();
    for (minute, values) in records {
        bytes.extend([(minute / 60) as u8, (minute % 60) as u8]);
        bytes.extend(values.iter().copied().flat_map(encode));
    }
    bytes
}
