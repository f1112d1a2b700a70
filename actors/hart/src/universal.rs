//! The commands that every device knows, and what their replies say.

use serde::Serialize;

use crate::frame::Address;

pub(crate) mod command {
    pub(crate) const IDENTIFY: u8 = 0;
    pub(crate) const READ_PERCENT: u8 = 2;
    pub(crate) const READ_VARIABLES: u8 = 3;
    pub(crate) const WRITE_ADDRESS: u8 = 6;
    pub(crate) const IDENTIFY_BY_TAG: u8 = 11;
    pub(crate) const READ_MESSAGE: u8 = 12;
    pub(crate) const READ_LABEL: u8 = 13;
    pub(crate) const READ_LIMITS: u8 = 14;
    pub(crate) const READ_RANGE: u8 = 15;
    pub(crate) const READ_ASSEMBLY: u8 = 16;
    pub(crate) const WRITE_MESSAGE: u8 = 17;
    pub(crate) const WRITE_LABEL: u8 = 18;
}

pub(crate) const TAG_LENGTH: usize = 8;
pub(crate) const MESSAGE_LENGTH: usize = 32;
const DESCRIPTOR_LENGTH: usize = 16;
const BUSY: u8 = 32;
/// In a response code: the device did not get the request whole.
const GARBLED: u8 = 0x80;

/// What a device has answered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Reply {
    pub(crate) code: u8,
    pub(crate) status: u8,
    /// An error has none.
    pub(crate) data: Vec<u8>,
}

impl Reply {
    pub(crate) fn parse(bytes: &[u8]) -> Option<Self> {
        let (&[code, status], data) = bytes.split_first_chunk()?;
        Some(Self { code, status, data: data.into() })
    }

    /// Whether the device has done nothing, and may do better if it is asked again.
    pub(crate) fn is_put_off(&self) -> bool {
        self.code == BUSY || self.code & GARBLED != 0
    }
}

pub(crate) fn meaning(code: u8) -> &'static str {
    match code {
        0 => "no error",
        2 => "invalid selection",
        3 => "a parameter is too large",
        4 => "a parameter is too small",
        5 => "too few bytes",
        6 => "an error of the device's own",
        7 => "it is write-protected",
        8 => "it has failed to update the value",
        16 => "access is restricted",
        BUSY => "it is busy",
        64 => "the command is not implemented",
        GARBLED.. => "it did not get the request whole",
        _ => "see the device's manual",
    }
}

/// `text` in `length` characters of six bits. It must be [packable](tandem_config::hart::packable).
pub(crate) fn pack(text: &str, length: usize) -> Vec<u8> {
    let four =
        |part: &[u8]| part.iter().fold(0, |bits, &c| bits << 6 | u32::from(c & 0x3F)).to_be_bytes().into_iter().skip(1);
    format!("{text:length$}").as_bytes().chunks(4).flat_map(four).collect()
}

pub(crate) fn unpack(bytes: &[u8]) -> String {
    let four = |&[a, b, c]: &[u8; 3]| [a >> 2, a << 4 | b >> 4, b << 2 | c >> 6, c].map(|bits| bits & 0x3F);
    let letter = |bits: u8| char::from(if bits < 0x20 { bits | 0x40 } else { bits });
    bytes.as_chunks().0.iter().flat_map(four).map(letter).collect::<String>().trim_end().into()
}

pub(crate) fn float(data: &[u8], at: usize) -> Option<f32> {
    data.get(at..)?.first_chunk().copied().map(f32::from_be_bytes)
}

pub(crate) fn number(data: &[u8], at: usize) -> Option<u32> {
    data.get(at..)?.first_chunk().map(|&[a, b, c]| u32::from_be_bytes([0, a, b, c]))
}

/// What a device says that it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Identity {
    /// The code of its maker.
    pub manufacturer: u16,
    /// The code of its type.
    pub device_type: u16,
    /// Its number among those of its type.
    pub device_id: u32,
    /// That of HART, from 5.
    pub hart_revision: u8,
    /// Its own.
    pub device_revision: u8,
    /// That of its software.
    pub software_revision: u8,
    #[serde(skip)]
    pub(crate) address: Address,
    /// How many it wants before a request.
    #[serde(skip)]
    pub(crate) preambles: u8,
}

impl Identity {
    pub(crate) fn parse(data: &[u8]) -> Option<Self> {
        let [
            254,
            first,
            second,
            preambles,
            hart_revision @ 5..=u8::MAX,
            device_revision,
            software_revision,
            _,
            _,
            a,
            b,
            c,
            ref rest @ ..,
        ] = *data
        else {
            return None;
        };
        let (manufacturer, device_type) = match *rest {
            [_, _, _, _, _, high, low, ..] if hart_revision >= 7 => ([high, low], [first, second]),
            _ => ([0, first], [0, second]),
        };
        Some(Self {
            manufacturer: u16::from_be_bytes(manufacturer),
            device_type: u16::from_be_bytes(device_type),
            device_id: u32::from_be_bytes([0, a, b, c]),
            hart_revision,
            device_revision,
            software_revision,
            address: Address::unique([first, second, a, b, c]),
            preambles,
        })
    }
}

/// A value with its units.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Variable {
    /// In those units.
    pub value: f32,
    /// The standard's code for them.
    pub units: u8,
}

impl Variable {
    /// One of the four in a reply to [`command::READ_VARIABLES`], if the device has it.
    pub(crate) fn parse(data: &[u8], index: u8) -> Option<Self> {
        const NOT_USED: u8 = 250;
        let at = 4 + 5 * usize::from(index);
        Some(Self { value: float(data, at + 1)?, units: data[at] }).filter(|it| it.units != NOT_USED)
    }
}

/// What a device has been labelled with.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Label {
    /// Up to 8 characters.
    pub tag: String,
    /// Up to 16.
    pub descriptor: String,
    /// The year, from 1900 to 2155, the month and the day.
    pub date: (u16, u8, u8),
}

impl Label {
    pub(crate) fn parse(data: &[u8]) -> Option<Self> {
        let &[day, month, year] = data.get(18..)?.first_chunk()?;
        Some(Self {
            tag: unpack(&data[..6]),
            descriptor: unpack(&data[6..18]),
            date: (1900 + u16::from(year), month, day),
        })
    }

    pub(crate) fn encode(&self) -> Option<Vec<u8>> {
        let (year, month, day) = self.date;
        let date = vec![day, month, year.checked_sub(1900)?.try_into().ok()?];
        Some([packed(&self.tag, TAG_LENGTH)?, packed(&self.descriptor, DESCRIPTOR_LENGTH)?, date].concat())
    }
}

/// Like [`pack`], for any text.
pub(crate) fn packed(text: &str, length: usize) -> Option<Vec<u8>> {
    tandem_config::hart::packable(text, length).map(|text| pack(&text, length))
}

/// What the sensor of the primary variable can measure.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Limits {
    /// The code of their units.
    pub units: u8,
    /// The least.
    pub lower: f32,
    /// The most.
    pub upper: f32,
}

impl Limits {
    pub(crate) fn parse(data: &[u8]) -> Option<Self> {
        Some(Self { units: *data.get(3)?, upper: float(data, 4)?, lower: float(data, 8)? })
    }
}

/// How the primary variable becomes a current.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Range {
    /// The code of the units of its ends.
    pub units: u8,
    /// The value at 4 mA.
    pub lower: f32,
    /// That at 20 mA.
    pub upper: f32,
    /// In seconds.
    pub damping: f32,
}

impl Range {
    pub(crate) fn parse(data: &[u8]) -> Option<Self> {
        Some(Self { units: *data.get(2)?, upper: float(data, 3)?, lower: float(data, 7)?, damping: float(data, 11)? })
    }
}
