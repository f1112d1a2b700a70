//! The objects of a fragment, in words.

use tandem_actor::hex;

use super::flags;
use crate::{
    request::{Cursor, Header, Range},
    response::Iin,
    variation::{Group, Number, Shape, Variation},
};

const CLASS: u8 = 60;
const INDICATIONS: u8 = 80;

/// A line for each header and each object, as far as they can be read. A read names objects without values.
pub(super) fn describe(objects: &[u8], has_values: bool) -> Vec<String> {
    let mut reader = Reader { cursor: Cursor::new(objects), has_values, common_time: 0, lines: Vec::new(), done: 0 };
    if reader.read_all().is_err() {
        reader.lines.push(format!("not decoded: {}", hex(&objects[reader.done..])));
    }
    reader.lines
}

struct Reader<'a> {
    cursor: Cursor<'a>,
    has_values: bool,
    /// In milliseconds.
    common_time: i64,
    lines: Vec<String>,
    /// How many bytes the lines account for.
    done: usize,
}

impl Reader<'_> {
    fn say(&mut self, line: String) {
        self.lines.push(line);
        self.done = self.cursor.position();
    }

    fn read_all(&mut self) -> Result<(), Iin> {
        while let Some(header) = self.cursor.next_header()? {
            let Header { group, variation, ref range } = header;
            let class = if group == CLASS { format!(", class {}", variation.saturating_sub(1)) } else { String::new() };
            let (extent, places) = match *range {
                Range::All => ("all".into(), 0..0),
                Range::Span(ref span) => (
                    format!("{} to {}", span.start(), span.end()),
                    u32::from(*span.start())..u32::from(*span.end()) + 1,
                ),
                Range::Count(count) | Range::Indexed { count, .. } => {
                    (format!("{count} object{}", if count == 1 { "" } else { "s" }), 0..count.into())
                }
            };
            self.say(format!("g{group}v{variation}{class}, {extent}"));
            if self.has_values || matches!(range, Range::Indexed { .. }) {
                self.read_objects(&header, places)?;
            }
        }
        Ok(())
    }

    fn read_objects(&mut self, header: &Header, places: std::ops::Range<u32>) -> Result<(), Iin> {
        let known = Group::find(header.group).filter(|_| header.variation > 0);
        let known = known.and_then(|group| group.variation(header.variation));
        let (is_packed, mut bits) = (header.group == INDICATIONS || known.is_some_and(Variation::is_packed), 0);
        for (step, place) in places.enumerate() {
            let index = match header.range {
                Range::Indexed { is_wide, .. } => self.cursor.number(is_wide)?.into(),
                _ => place,
            };
            let value = match known {
                _ if !self.has_values => String::new(),
                _ if is_packed => {
                    [bits] = if step % 8 == 0 { self.cursor.take()? } else { [bits >> 1] };
                    format!(": {}", state(bits & 1 == 1))
                }
                Some(variation) => format!(": {}", self.point(variation)?),
                None => format!(": {}", self.other(header)?),
            };
            self.say(format!("  {index}{value}"));
        }
        Ok(())
    }

    fn point(&mut self, variation: Variation) -> Result<String, Iin> {
        let [quality] = if variation.shape == Shape::Bare { [0] } else { self.cursor.take()? };
        let (value, sixth) = match variation.number {
            Number::State => (state(quality & 0x80 != 0).into(), "CHATTER"),
            number @ (Number::U32 | Number::U16) => (self.number(number)?, "ROLLOVER"),
            number => (self.number(number)?, "OVER_RANGE"),
        };
        let marks = flags(quality, &["", "", sixth, "LOCAL_FORCED", "REMOTE_FORCED", "COMM_LOST", "RESTART", "ONLINE"]);
        Ok(match variation.shape {
            Shape::Bare | Shape::Flags => format!("{value}{marks}"),
            Shape::Timed => format!("{value}{marks} at {}", time(self.millis()?)),
            Shape::Relative => {
                format!("{value}{marks} at {}", time(self.common_time + i64::from(self.cursor.number(true)?)))
            }
        })
    }

    fn other(&mut self, header: &Header) -> Result<String, Iin> {
        Ok(match (header.group, header.variation) {
            (12, 1) => {
                let [code, count] = self.cursor.take()?;
                let action =
                    ["nothing", "pulse on", "pulse off", "latch on", "latch off"].get(usize::from(code & 0x0F));
                let (on, off, [status]) = (self.number(Number::U32)?, self.number(Number::U32)?, self.cursor.take()?);
                let (action, marks) = (action.unwrap_or(&"unknown"), flags(code, &["TRIP", "CLOSE", "CLEAR", "QUEUE"]));
                format!("{action}{marks}, count {count}, on {on} ms, off {off} ms, status {status}")
            }
            (41, variation @ 1..=4) => {
                let value =
                    self.number([Number::I32, Number::I16, Number::F32, Number::F64][usize::from(variation - 1)])?;
                format!("{value}, status {}", self.cursor.number(false)?)
            }
            (50, 1 | 3) => time(self.millis()?),
            (51, 1 | 2) => {
                self.common_time = self.millis()?;
                time(self.common_time)
            }
            (52, 2) => format!("{} ms", self.cursor.number(true)?),
            _ => return Err(Iin::OBJECT_UNKNOWN),
        })
    }

    fn number(&mut self, number: Number) -> Result<String, Iin> {
        let cursor = &mut self.cursor;
        Ok(match number {
            Number::State => String::new(),
            Number::U32 => u32::from_le_bytes(cursor.take()?).to_string(),
            Number::U16 => u16::from_le_bytes(cursor.take()?).to_string(),
            Number::I32 => i32::from_le_bytes(cursor.take()?).to_string(),
            Number::I16 => i16::from_le_bytes(cursor.take()?).to_string(),
            Number::F32 => f32::from_le_bytes(cursor.take()?).to_string(),
            Number::F64 => f64::from_le_bytes(cursor.take()?).to_string(),
        })
    }

    fn millis(&mut self) -> Result<i64, Iin> {
        let [a, b, c, d, e, f] = self.cursor.take()?;
        Ok(i64::from_le_bytes([a, b, c, d, e, f, 0, 0]))
    }
}

fn state(is_on: bool) -> &'static str {
    if is_on { "on" } else { "off" }
}

fn time(millis: i64) -> String {
    jiff::Timestamp::from_millisecond(millis).map_or_else(|_| format!("{millis} ms"), |time| format!("{time:.3}"))
}
