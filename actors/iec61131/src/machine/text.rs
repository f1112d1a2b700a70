//! The functions of strings. Positions count from 1.

use std::fmt;

use super::{
    Fault,
    run::{Checked, address},
};
use crate::{code::Text, scalar::Scalar, types::CHARACTERS_PER_CELL};

/// The most that a string can be declared to hold.
pub(crate) const MAX_CHARACTERS: usize = 4096;
/// No literal of an elementary type needs more.
const MAX_LITERAL: usize = 64;

/// The string at the start of `cells`.
pub(crate) fn read_text(cells: &[u64]) -> &[u16] {
    let length = address(cells[0]);
    &bytemuck::cast_slice(&cells[1..=length.div_ceil(CHARACTERS_PER_CELL)])[..length]
}

pub(crate) fn write_text(cells: &mut [u64], text: &[u16]) {
    cells[0] = text.len() as u64;
    bytemuck::cast_slice_mut(&mut cells[1..=text.len().div_ceil(CHARACTERS_PER_CELL)])[..text.len()]
        .copy_from_slice(text);
}

pub(super) struct Arguments {
    /// The address of the first.
    pub(super) first: usize,
    pub(super) b: u64,
    /// What the cell of the result holds beforehand.
    pub(super) to: u64,
}

/// A string that is being put together.
struct Draft<'a> {
    room: &'a mut [u16],
    length: usize,
    fault: Option<Fault>,
}

impl Draft<'_> {
    fn push(&mut self, parts: &[&[u16]]) {
        for part in parts {
            let count = part.len().min(self.room.len() - self.length);
            self.room[self.length..][..count].copy_from_slice(&part[..count]);
            self.length += count;
            self.fault = self.fault.or((count < part.len()).then_some(Fault::StringCut));
        }
    }

    /// A count or a position, which must not be below `least`.
    fn number(&mut self, cell: u64, least: i64) -> usize {
        self.fault = self.fault.or((cell.cast_signed() < least).then_some(Fault::BadArgument));
        usize::try_from(cell.cast_signed().max(least) - least).unwrap_or(usize::MAX)
    }

    /// What comes before the `count` characters of `text` from `position`, those, and the rest.
    fn split<'t>(&mut self, text: &'t [u16], count: u64, position: u64) -> [&'t [u16]; 3] {
        let (before, rest) = text.split_at(self.number(position, 1).min(text.len()));
        let (middle, after) = rest.split_at(self.number(count, 0).min(rest.len()));
        [before, middle, after]
    }
}

impl fmt::Write for Draft<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.encode_utf16().for_each(|character| self.push(&[&[character]]));
        Ok(())
    }
}

fn parse(scalar: Scalar, text: &[u16]) -> Option<u64> {
    let mut bytes = [b' '; MAX_LITERAL];
    for (place, &character) in text.iter().enumerate() {
        *bytes.get_mut(place)? = character.try_into().ok()?;
    }
    scalar.read(str::from_utf8(&bytes).ok()?)
}

pub(super) fn apply(
    function: Text,
    Arguments { first, b, to }: Arguments,
    memory: &mut [u64],
    room: &mut [u16],
) -> Checked {
    let (cell, at) = (|place: usize| memory[first + place], |cell: u64| read_text(&memory[address(cell)..]));
    let (text, or_bad) =
        (|place| at(cell(place)), |cell: Option<u64>| cell.map_or((0, Some(Fault::BadArgument)), |cell| (cell, None)));
    let mut draft = Draft { room: &mut room[..address(b).min(MAX_CHARACTERS)], length: 0, fault: None };
    match function {
        Text::Order => return ((text(0).cmp(at(b)) as i64).cast_unsigned(), None),
        Text::Find if at(b).is_empty() => return (0, None),
        Text::Find => {
            return (text(0).windows(at(b).len()).position(|part| part == at(b)).map_or(0, |it| it as u64 + 1), None);
        }
        Text::Parse(scalar) => return or_bad(parse(scalar, text(0))),
        Text::First => return or_bad(text(0).first().map(|&character| character.into())),
        Text::Assign => draft.push(&[text(0)]),
        Text::Format(scalar) => _ = scalar.write(cell(0), &mut draft),
        Text::Narrow => text(0).iter().for_each(|&it| draft.push(&[&[if it < 256 { it } else { b'?'.into() }]])),
        Text::Join => draft.push(&[text(0), text(1)]),
        Text::Left => {
            let [_, left, _] = draft.split(text(0), cell(1), 1);
            draft.push(&[left]);
        }
        Text::Right => {
            let start = text(0).len().saturating_sub(draft.number(cell(1), 0));
            draft.push(&[&text(0)[start..]]);
        }
        Text::Middle => {
            let [_, middle, _] = draft.split(text(0), cell(1), cell(2));
            draft.push(&[middle]);
        }
        Text::Insert => {
            let [_, before, after] = draft.split(text(0), cell(2), 1);
            draft.push(&[before, text(1), after]);
        }
        Text::Delete => {
            let [before, _, after] = draft.split(text(0), cell(1), cell(2));
            draft.push(&[before, after]);
        }
        Text::Replace => {
            let [before, _, after] = draft.split(text(0), cell(2), cell(3));
            draft.push(&[before, text(1), after]);
        }
    }
    write_text(&mut memory[address(to)..], &draft.room[..draft.length]);
    (to, draft.fault)
}
