//! The elementary types that take one cell of memory, and their values as text.
//!
//! An integer is extended to 64 bits, by its sign if it has one. Both reals are an `f64`. Times are nanoseconds: since
//! midnight for a time of day, and since 1970 for a date.

use std::fmt::{self, Write};

use jiff::{civil, tz::Offset};

pub(crate) const MILLISECOND: i64 = 1_000_000;
pub(crate) const SECOND: i64 = 1000 * MILLISECOND;
pub(crate) const DAY: i64 = 86_400 * SECOND;
const UNITS: [(&str, i64); 7] =
    [("d", DAY), ("h", 3600 * SECOND), ("m", 60 * SECOND), ("s", SECOND), ("ms", MILLISECOND), ("us", 1000), ("ns", 1)];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Int {
    pub(crate) bits: u8,
    pub(crate) is_signed: bool,
}

impl Int {
    pub(crate) const LONG: Self = Self::signed(64);

    pub(crate) const fn signed(bits: u8) -> Self {
        Self { bits, is_signed: true }
    }

    pub(crate) const fn unsigned(bits: u8) -> Self {
        Self { bits, is_signed: false }
    }

    pub(crate) fn min(self) -> i128 {
        if self.is_signed { -(1 << (self.bits - 1)) } else { 0 }
    }

    pub(crate) fn max(self) -> i128 {
        (1 << (self.bits - u8::from(self.is_signed))) - 1
    }

    pub(crate) fn holds(self, number: i128) -> bool {
        (self.min()..=self.max()).contains(&number)
    }

    /// The number in `cell`.
    #[inline]
    pub(crate) fn value(self, cell: u64) -> i128 {
        if self.is_signed { cell.cast_signed().into() } else { cell.into() }
    }

    /// The cell that has the low bits of `bits`.
    #[inline]
    pub(crate) fn wrap(self, bits: u64) -> u64 {
        let spare = 64 - self.bits;
        if self.is_signed { ((bits << spare).cast_signed() >> spare).cast_unsigned() } else { bits << spare >> spare }
    }

    /// The cell that has the low bits of `number`.
    #[inline]
    #[expect(clippy::cast_possible_truncation, reason = "integers wrap")]
    pub(crate) fn cell(self, number: i128) -> u64 {
        self.wrap(number.cast_unsigned() as u64)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scalar {
    Bool,
    Int(Int),
    /// So many.
    Bits(u8),
    Real,
    LReal,
    Time,
    LTime,
    Date,
    TimeOfDay,
    DateTime,
    Char,
    WChar,
}

impl Scalar {
    pub(crate) const INT: Self = Self::Int(Int::signed(16));
    pub(crate) const DINT: Self = Self::Int(Int::signed(32));
    pub(crate) const LINT: Self = Self::Int(Int::LONG);
    pub(crate) const ULINT: Self = Self::Int(Int::unsigned(64));

    /// Each one's own name comes before its others.
    const NAMES: [(&str, Self); 29] = [
        ("BOOL", Self::Bool),
        ("SINT", Self::Int(Int::signed(8))),
        ("INT", Self::INT),
        ("DINT", Self::DINT),
        ("LINT", Self::LINT),
        ("USINT", Self::Int(Int::unsigned(8))),
        ("UINT", Self::Int(Int::unsigned(16))),
        ("UDINT", Self::Int(Int::unsigned(32))),
        ("ULINT", Self::ULINT),
        ("BYTE", Self::Bits(8)),
        ("WORD", Self::Bits(16)),
        ("DWORD", Self::Bits(32)),
        ("LWORD", Self::Bits(64)),
        ("REAL", Self::Real),
        ("LREAL", Self::LReal),
        ("TIME", Self::Time),
        ("LTIME", Self::LTime),
        ("DATE", Self::Date),
        ("LDATE", Self::Date),
        ("TOD", Self::TimeOfDay),
        ("TIME_OF_DAY", Self::TimeOfDay),
        ("LTOD", Self::TimeOfDay),
        ("LTIME_OF_DAY", Self::TimeOfDay),
        ("DT", Self::DateTime),
        ("DATE_AND_TIME", Self::DateTime),
        ("LDT", Self::DateTime),
        ("LDATE_AND_TIME", Self::DateTime),
        ("CHAR", Self::Char),
        ("WCHAR", Self::WChar),
    ];

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::NAMES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|&(_, scalar)| scalar)
    }

    /// The one whose literals begin with `prefix` and a `#`.
    pub(crate) fn prefixed(prefix: &str) -> Option<Self> {
        let short = [("T", Self::Time), ("LT", Self::LTime), ("D", Self::Date), ("LD", Self::Date)];
        short.iter().find(|(known, _)| known.eq_ignore_ascii_case(prefix)).map(|&(_, it)| it).or(Self::named(prefix))
    }

    pub(crate) fn name(self) -> &'static str {
        Self::NAMES.iter().find(|&&(_, known)| known == self).map_or("?", |(name, _)| name)
    }

    /// How its cell is read as an integer, unless it is a real.
    pub(crate) fn int(self) -> Option<Int> {
        match self {
            Self::Real | Self::LReal => None,
            Self::Bool => Some(Int::unsigned(1)),
            Self::Int(int) => Some(int),
            Self::Bits(bits) => Some(Int::unsigned(bits)),
            Self::Char => Some(Int::unsigned(8)),
            Self::WChar => Some(Int::unsigned(16)),
            _ => Some(Int::LONG),
        }
    }

    pub(crate) fn is_real(self) -> bool {
        matches!(self, Self::Real | Self::LReal)
    }

    pub(crate) fn is_number(self) -> bool {
        self.is_real() || matches!(self, Self::Int(_))
    }

    pub(crate) fn is_duration(self) -> bool {
        matches!(self, Self::Time | Self::LTime)
    }

    /// For a time or a date, the nanoseconds that 1 stands for when it is converted to a number.
    pub(crate) fn unit(self) -> Option<i64> {
        match self {
            Self::LTime => Some(1),
            Self::Time | Self::TimeOfDay => Some(MILLISECOND),
            Self::Date | Self::DateTime => Some(SECOND),
            _ => None,
        }
    }

    /// Whether `wider` has every value of this type, so that no conversion need be written.
    pub(crate) fn widens_to(self, wider: Self) -> bool {
        match (self, wider) {
            (Self::Int(from), Self::Int(to)) => to.holds(from.min()) && to.holds(from.max()),
            (Self::Int(from), Self::Real) => from.bits <= 16,
            (Self::Int(from), Self::LReal) => from.bits <= 32,
            (Self::Bits(from), Self::Bits(to)) => from <= to,
            (Self::Bool, Self::Bits(_))
            | (Self::Real, Self::LReal)
            | (Self::Time, Self::LTime)
            | (Self::Char, Self::WChar) => true,
            _ => self == wider,
        }
    }

    /// The cell of the real that is nearest to `number`.
    #[inline]
    #[expect(clippy::cast_possible_truncation, reason = "a REAL is rounded to single precision")]
    pub(crate) fn real_cell(self, number: f64) -> u64 {
        if self == Self::Real { f64::from(number as f32) } else { number }.to_bits()
    }

    /// Writes `cell` as a literal. It allocates nothing.
    #[expect(clippy::cast_possible_truncation, reason = "each cell holds what it is cast to")]
    pub(crate) fn write(self, cell: u64, out: &mut impl Write) -> fmt::Result {
        let civil =
            || Offset::UTC.to_datetime(jiff::Timestamp::from_nanosecond(cell.cast_signed().into()).unwrap_or_default());
        match self {
            Self::Bool => out.write_str(if cell == 0 { "FALSE" } else { "TRUE" }),
            Self::Int(int) => write!(out, "{}", int.value(cell)),
            Self::Bits(_) => write!(out, "{cell}"),
            Self::Real => write!(out, "{:?}", f64::from_bits(cell) as f32),
            Self::LReal => write!(out, "{:?}", f64::from_bits(cell)),
            Self::Time | Self::LTime => write_duration(cell.cast_signed(), out),
            Self::Date => write!(out, "D#{}", civil().date()),
            Self::TimeOfDay => write!(out, "TOD#{}", civil().time()),
            Self::DateTime => write!(out, "DT#{}-{}", civil().date(), civil().time()),
            Self::Char | Self::WChar => {
                out.write_char(char::from_u32(cell as u32).unwrap_or(char::REPLACEMENT_CHARACTER))
            }
        }
    }

    /// Reads a literal of this type, with or without its prefix.
    pub(crate) fn read(self, text: &str) -> Option<u64> {
        let text = text.trim();
        let own =
            text.split_once('#').filter(|(prefix, _)| Self::prefixed(prefix).is_some_and(|it| it.widens_to(self)));
        let text = own.map_or(text, |(_, rest)| rest);
        match self {
            Self::Bool if text.eq_ignore_ascii_case("TRUE") => Some(1),
            Self::Bool if text.eq_ignore_ascii_case("FALSE") => Some(0),
            Self::Real => text.parse::<f32>().ok().filter(|it| it.is_finite()).map(|it| f64::from(it).to_bits()),
            Self::LReal => text.parse::<f64>().ok().filter(|it| it.is_finite()).map(f64::to_bits),
            Self::Time | Self::LTime => read_duration(text).map(i64::cast_unsigned),
            Self::Date => read_date(text).map(i64::cast_unsigned),
            Self::TimeOfDay => read_time_of_day(text).map(i64::cast_unsigned),
            Self::DateTime => {
                let (date, time) = text.rsplit_once('-')?;
                read_date(date)?.checked_add(read_time_of_day(time)?).map(i64::cast_unsigned)
            }
            _ => self
                .int()
                .zip(read_integer(text))
                .filter(|&(int, number)| int.holds(number))
                .map(|(int, number)| int.cell(number)),
        }
    }
}

fn write_duration(nanos: i64, out: &mut impl Write) -> fmt::Result {
    out.write_str(["T#-", "T#0s", "T#"][usize::from(nanos >= 0) + usize::from(nanos > 0)])?;
    let mut rest = nanos.unsigned_abs();
    for (name, unit) in UNITS.map(|(name, unit)| (name, unit.cast_unsigned())) {
        if rest >= unit {
            write!(out, "{}{name}", rest / unit)?;
        }
        rest %= unit;
    }
    Ok(())
}

fn split_sign(text: &str) -> (i128, &str) {
    text.strip_prefix('-').map_or((1, text.strip_prefix('+').unwrap_or(text)), |rest| (-1, rest))
}

/// Up to 64 bits of them, with any underscores after the first.
fn read_digits(text: &str, radix: u32) -> Option<i128> {
    text.starts_with(|c: char| c.is_digit(radix)).then_some(())?;
    let add = |sum: u64, c: char| sum.checked_mul(radix.into())?.checked_add(c.to_digit(radix)?.into());
    text.chars().filter(|&c| c != '_').try_fold(0, add).map(i128::from)
}

/// Such as `-12`, `1_000` or `16#FF`.
pub(crate) fn read_integer(text: &str) -> Option<i128> {
    let (sign, text) = split_sign(text);
    let (radix, digits) = text.split_once('#').unwrap_or(("10", text));
    Some(sign * read_digits(digits, radix.parse().ok().filter(|radix| [2, 8, 10, 16].contains(radix))?)?)
}

/// So many of `unit`, to the nanosecond below.
fn read_multiple(text: &str, unit: i64) -> Option<i128> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, "0"));
    let places = u32::try_from(fraction.chars().filter(|&c| c != '_').count()).ok()?;
    let part = read_digits(fraction, 10)? * i128::from(unit) / 10_i128.checked_pow(places)?;
    Some(read_digits(whole, 10)? * i128::from(unit) + part)
}

/// Such as `1h30m` or `-0.5s`. The units must get smaller.
fn read_duration(text: &str) -> Option<i64> {
    let ((sign, mut rest), mut units, mut sum) = (split_sign(text), UNITS.iter(), None);
    while !rest.is_empty() {
        let (number, after) = rest.split_at(rest.find(|c: char| c.is_ascii_alphabetic())?);
        let (name, after) = after.split_at(after.find(|c: char| !c.is_ascii_alphabetic()).unwrap_or(after.len()));
        let &(_, unit) = units.find(|(known, _)| known.eq_ignore_ascii_case(name))?;
        (sum, rest) = (Some(sum.unwrap_or(0) + read_multiple(number, unit)?), after.trim_start_matches('_'));
    }
    (sign * sum?).try_into().ok()
}

fn read_date(text: &str) -> Option<i64> {
    let (year, (month, day)) = text.split_once('-').and_then(|(year, rest)| Some((year, rest.split_once('-')?)))?;
    let date = civil::Date::new(year.parse().ok()?, month.parse().ok()?, day.parse().ok()?).ok()?;
    Offset::UTC.to_timestamp(date.into()).ok()?.as_nanosecond().try_into().ok()
}

fn read_time_of_day(text: &str) -> Option<i64> {
    let (hour, rest) = text.split_once(':')?;
    let (minute, second) = rest.split_once(':').unwrap_or((rest, "0"));
    let below = |number: Option<i128>, end: i64| i64::try_from(number?).ok().filter(|&number| number < end);
    let minutes = below(read_digits(hour, 10), 24)? * 60 + below(read_digits(minute, 10), 60)?;
    Some(minutes * 60 * SECOND + below(read_multiple(second, SECOND), 60 * SECOND)?)
}
