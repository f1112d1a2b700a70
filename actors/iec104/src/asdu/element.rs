//! Values, commands and parameters as bytes. A normalised number is a fraction here.

use tandem_config::iec104::Format;
use tandem_points::{Quality, Sample, Tally};

const OVERFLOW: u8 = 0x01;
const BLOCKED: u8 = 0x10;
const SUBSTITUTED: u8 = 0x20;
const NOT_TOPICAL: u8 = 0x40;
const INVALID: u8 = 0x80;
const TRANSIENT: u8 = 0x80;
const CARRY: u8 = 0x20;
const ADJUSTED: u8 = 0x40;
const SELECT: u8 = 0x80;
/// What a normalised 1 would be as an integer.
pub(crate) const FULL_SCALE: f64 = 32768.0;

/// The qualifier of a counter interrogation: a group or all, and what is done to them.
pub(crate) mod counting {
    pub(crate) const GROUP: u8 = 0x3F;
    pub(crate) const ALL: u8 = 5;
    pub(crate) const READ: u8 = 0;
    pub(crate) const FREEZE: u8 = 0x40;
    pub(crate) const RESET: u8 = 0xC0;
}

/// An object without its address and its time tag.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Element {
    bytes: [u8; 5],
    length: usize,
}

impl Element {
    fn and(mut self, more: &[u8]) -> Self {
        self.bytes[self.length..][..more.len()].copy_from_slice(more);
        self.length += more.len();
        self
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

fn bit(bit: u8, is_set: bool) -> u8 {
    if is_set { bit } else { 0 }
}

/// The nearest number that `format` holds, and whether `value` is within its range.
#[expect(clippy::cast_possible_truncation, reason = "each is clamped first, or is meant to wrap")]
fn write_number(format: Format, value: f64) -> (Element, bool) {
    let whole = |value: f64, low: i64, high: i64, size: usize| {
        let nearest = (value + 0.5).floor() as i64;
        (Element::default().and(&nearest.clamp(low, high).to_le_bytes()[..size]), (low..=high).contains(&nearest))
    };
    let short = |value| whole(value, i16::MIN.into(), i16::MAX.into(), 2);
    match format {
        Format::Single => whole(value, 0, 1, 1),
        Format::Double => whole(value, 0, 3, 1),
        Format::Step => whole(value, -64, 63, 1),
        Format::Bitstring => whole(value, i32::MIN.into(), u32::MAX.into(), 4),
        // Full scale itself has no form, and is no fault.
        Format::Normalised | Format::BareNormalised if value.abs() <= 1.0 => (short(value * FULL_SCALE).0, true),
        Format::Normalised | Format::BareNormalised => short(value * FULL_SCALE),
        Format::Scaled => short(value),
        Format::Float => {
            let nearest = value.clamp(f32::MIN.into(), f32::MAX.into());
            (Element::default().and(&(nearest as f32).to_le_bytes()), nearest == value)
        }
        Format::Counter => (Element::default().and(&(value as i64 as i32 & i32::MAX).to_le_bytes()), true),
    }
}

/// The number at the start of `element`, whose size has been checked against its type.
pub(crate) fn read_number(format: Format, element: &[u8]) -> f64 {
    let bytes: [u8; 4] = std::array::from_fn(|place| element.get(place).copied().unwrap_or(0));
    let short = f64::from(i16::from_le_bytes([bytes[0], bytes[1]]));
    match format {
        Format::Single => (bytes[0] & 1).into(),
        Format::Double => (bytes[0] & 3).into(),
        Format::Step => ((bytes[0] << 1).cast_signed() >> 1).into(),
        Format::Bitstring | Format::Counter => u32::from_le_bytes(bytes).into(),
        Format::Normalised | Format::BareNormalised => short / FULL_SCALE,
        Format::Scaled => short,
        Format::Float => f32::from_le_bytes(bytes).into(),
    }
}

/// Gives the format that it is written in too: a value that needs its quality is never sent without.
pub(crate) fn write_value(format: Format, sample: &Sample) -> (Format, Element) {
    let ((number, fits), has) = (write_number(format, sample.value), |flags| sample.quality.intersects(flags));
    let has_own_bit = Quality::NOT_TOPICAL | Quality::BLOCKED;
    let marks = bit(BLOCKED, has(Quality::BLOCKED | Quality::CHATTER))
        | bit(SUBSTITUTED, has(Quality::FORCED | Quality::REMOTE_FORCED))
        | bit(NOT_TOPICAL, has(Quality::NOT_TOPICAL))
        | bit(INVALID, has(Quality::SUSPECT) || !(sample.quality - has_own_bit).is_online());
    let descriptor = marks | bit(OVERFLOW, !fits || has(Quality::OVER_RANGE | Quality::UNDER_RANGE));
    let element = match format {
        Format::Single | Format::Double => Element::default().and(&[number.bytes[0] | marks]),
        Format::Step => Element::default()
            .and(&[number.bytes[0] & !TRANSIENT | bit(TRANSIENT, has(Quality::TRANSIENT)), descriptor]),
        Format::BareNormalised if descriptor == 0 => number,
        Format::BareNormalised => return (Format::Normalised, number.and(&[descriptor])),
        Format::Counter => {
            let Tally { sequence, has_carried, was_adjusted, .. } = Tally::of(sample);
            let is_adjusted = was_adjusted || has(Quality::SUSPECT | Quality::FORCED | Quality::REMOTE_FORCED);
            let marks =
                bit(CARRY, has_carried) | bit(ADJUSTED, is_adjusted) | bit(INVALID, !sample.quality.is_online());
            number.and(&[sequence | marks])
        }
        _ => number.and(&[descriptor]),
    };
    (format, element)
}

/// The bits of a value's quality that are set: the name of each, and what it means here.
pub(crate) fn marks(format: Format, element: &[u8]) -> impl Iterator<Item = (&'static str, Quality)> {
    const OF_VALUES: [(u8, &str, Quality); 5] = [
        (INVALID, "IV", Quality::REMOTE_OFFLINE),
        (NOT_TOPICAL, "NT", Quality::NOT_TOPICAL),
        (SUBSTITUTED, "SB", Quality::REMOTE_FORCED),
        (BLOCKED, "BL", Quality::BLOCKED),
        (OVERFLOW, "OV", Quality::OVER_RANGE),
    ];
    const OF_COUNTS: [(u8, &str, Quality); 3] =
        [(INVALID, "IV", Quality::REMOTE_OFFLINE), (ADJUSTED, "CA", Quality::SUSPECT), (CARRY, "CY", Quality::GOOD)];
    let known = match format {
        Format::Single | Format::Double => &OF_VALUES[..4],
        Format::BareNormalised => &[],
        Format::Counter => &OF_COUNTS,
        _ => &OF_VALUES,
    };
    let [first, last] = [element.first(), element.last()].map(|byte| byte.copied().unwrap_or(0));
    let motion = (format == Format::Step && first & TRANSIENT != 0).then_some(("transient", Quality::TRANSIENT));
    known.iter().filter(move |(bit, ..)| last & bit != 0).map(|&(_, name, meaning)| (name, meaning)).chain(motion)
}

pub(crate) fn read_value(format: Format, element: &[u8]) -> (f64, Quality) {
    (read_number(format, element), marks(format, element).map(|(_, meaning)| meaning).collect())
}

pub(crate) fn write_parameter(format: Format, value: f64, qualifier: u8) -> Element {
    write_number(format, value).0.and(&[qualifier])
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Command {
    /// For a double or a step command, 1 is off or lower, and 2 is on or higher.
    pub(crate) value: f64,
    pub(crate) qualifier: u8,
    pub(crate) is_select: bool,
}

impl Command {
    pub(crate) fn read(format: Format, element: &[u8]) -> Self {
        let last = element.last().copied().filter(|_| format != Format::Bitstring).unwrap_or(0);
        let (value, qualifier) = match format {
            // A single command's second bit is reserved, so this makes a state that it cannot have.
            Format::Single | Format::Double | Format::Step => ((last & 3).into(), (last & !SELECT) >> 2),
            _ => (read_number(format, element), last & !SELECT),
        };
        Self { value, qualifier, is_select: last & SELECT != 0 }
    }

    /// Gives nothing if `format` cannot hold the value.
    pub(crate) fn write(self, format: Format) -> Option<Element> {
        let ((number, fits), select) = (write_number(format, self.value), bit(SELECT, self.is_select));
        fits.then(|| match format {
            Format::Single | Format::Double | Format::Step => {
                Element::default().and(&[number.bytes[0] | self.qualifier << 2 | select])
            }
            Format::Bitstring => number,
            _ => number.and(&[self.qualifier | select]),
        })
    }
}

#[cfg(test)]
mod tests {
    use tandem_points::Timestamp;

    use super::*;
    use crate::hex;

    #[test]
    fn each_format_has_its_layout_and_shows_what_does_not_fit() {
        use Format::*;
        for (format, value, quality, bytes) in [
            (Single, 1.0, Quality::FORCED, "21"),
            (Double, 2.0, Quality::NOT_TOPICAL | Quality::BLOCKED, "52"),
            (Step, -1.0, Quality::TRANSIENT, "FF 00"),
            (Step, -65.0, Quality::GOOD, "40 01"),
            (Bitstring, 4_275_878_552.0, Quality::COMM_LOST, "98 BA DC FE 80"),
            (Normalised, 0.5, Quality::GOOD, "00 40 00"),
            (Normalised, 1.0, Quality::GOOD, "FF 7F 00"),
            (Normalised, 1.001, Quality::GOOD, "FF 7F 01"),
            (BareNormalised, -1.0, Quality::GOOD, "00 80"),
            (BareNormalised, -1.0, Quality::STALE, "00 80 80"),
            (Scaled, -2.5, Quality::GOOD, "FE FF 00"),
            (Scaled, -1e9, Quality::GOOD, "00 80 01"),
            (Float, 1e300, Quality::GOOD, "FF FF 7F 7F 01"),
            (Counter, 2_147_483_653.0, Quality::BLOCKED | Quality::of_code(0xA3), "05 00 00 00 A3"),
        ] {
            let (_, element) = write_value(format, &Sample { value, quality, time: Timestamp::default() });
            assert_eq!(element.bytes(), hex(bytes), "{format:?} {value}");
        }
    }
}
