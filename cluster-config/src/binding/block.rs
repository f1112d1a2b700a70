//! What one request reads or writes: an assembly, or a parameter by itself.

use std::{ops::Range, time::Duration};

use tandem_profile::{Access, Layout, Order, Raw, Simple, Unfit};

use super::Spot;
use crate::{
    modbus::Table,
    problem::Flaw,
    settings::{Section, value},
};

/// The most that one request reads, and writes.
const MAX_REGISTERS: (u32, u32) = (125, 123);
const MAX_BITS: (u32, u32) = (2000, 1968);

/// How an image lies in registers, and its values in the image.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Packing {
    order: Order,
    /// Whether each register has the earlier of its two bytes in its low half.
    is_low_first: bool,
}

impl Packing {
    /// What `section` leaves out stays as it is.
    pub(super) fn read(self, section: &mut Section<'_>) -> Self {
        let mut is_second = |key, [first, second]: [&str; 2]| {
            section.optional(key, value::word("value", &[(first, false), (second, true)]))
        };
        let is_low_first = is_second("register_bytes", ["high-first", "low-first"]).unwrap_or(self.is_low_first);
        let is_little = is_second("byte_order", ["big", "little"]).unwrap_or(self.order.is_little);
        let swaps_words = section.optional("word_swap", value::boolean).unwrap_or(self.order.swaps_words);
        Self { order: Order { is_little, swaps_words }, is_low_first }
    }
}

/// What a profile says of the content of a block.
pub(super) struct Content<F> {
    /// Such as ``assembly `Command` ``.
    pub(super) name: String,
    pub(super) access: Access,
    pub(super) bits: u32,
    pub(super) is_lone: bool,
    /// It is not called for what is too large.
    pub(super) layout: F,
}

/// An assembly or a lone parameter, in its place. A cell is one bit or one register.
#[derive(Clone, Debug, PartialEq)]
pub struct Block {
    /// Such as ``assembly `Command` ``.
    pub name: String,
    /// The table.
    pub table: Table,
    /// Its first cell, from 0.
    pub offset: u16,
    /// How many cells it has.
    pub count: u16,
    /// Whether anything is read from it.
    pub is_polled: bool,
    /// How often, if not as the device says.
    pub poll: Option<Duration>,
    /// Whether the device gives it when asked.
    pub is_readable: bool,
    /// One for each field.
    pub members: Vec<Member>,
    pub(super) layout: Layout,
    pub(super) is_writable: bool,
    pub(super) is_primary: bool,
    packing: Packing,
    /// Whether it is a lone byte or bit, in the low half of its register.
    is_half: bool,
}

/// What a write of a block must know of each field that it is not meant to change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Member {
    /// Where its value is read.
    pub source: Option<Spot>,
    /// Whether it calls a service when it rises, and so rests at 0.
    pub is_pulsed: bool,
}

impl Block {
    pub(super) fn read(
        section: &mut Section<'_>,
        content: Content<impl FnOnce() -> Layout>,
        usual: Packing,
    ) -> Option<Self> {
        let table = section.required("table", "table = \"holding\"", value::word("table", &Table::NAMES));
        let offset = section.required("address", "address = 0", value::integer(0..=u16::MAX));
        let (poll, packing) = (section.optional("poll", value::duration("1ms", "24h")), usual.read(section));
        let is_primary = section.optional("primary", value::boolean).unwrap_or(false);
        let (table, offset, Content { name, access, bits, is_lone, layout }) = (table?, offset?, content);
        let (is_readable, is_writable) = (access != Access::Write, access != Access::Read && table.is_writable());
        let (count, (most_read, most_written), cells) =
            if table.has_bits() { (bits, MAX_BITS, "bits") } else { (bits.div_ceil(16), MAX_REGISTERS, "registers") };
        let (most, is_half) = (if is_writable { most_written } else { most_read }, is_lone && bits <= 8);
        let (key, message, cure) = if !is_readable && !is_writable {
            ("table", "it is read-only, and the assembly is only written".into(), "use holding or coil")
        } else if count > most {
            ("table", format!("this is {count} {cells}, and one request takes {most}"), "bind something smaller")
        } else if u32::from(offset) + count > 1 << 16 {
            ("address", format!("its {count} {cells} would run past the last address"), "use a lower one")
        } else if section.has("register_bytes") && (table.has_bits() || is_half) {
            ("register_bytes", "it applies only to what fills registers".into(), "remove the key")
        } else {
            let (layout, is_half) = (layout(), is_half && !table.has_bits());
            return Some(Self {
                name,
                table,
                offset,
                count: count.try_into().ok()?,
                is_polled: false,
                poll,
                is_readable,
                members: vec![Member::default(); layout.fields.len()],
                layout,
                is_writable,
                is_primary,
                packing: Packing { is_low_first: packing.is_low_first || is_half, ..packing },
                is_half,
            });
        };
        section.error(key, Flaw::new(message, cure));
        None
    }

    /// The cells that it takes.
    pub(super) fn cells(&self) -> Range<u32> {
        self.offset.into()..u32::from(self.offset) + u32::from(self.count)
    }

    /// Whether it has any of these `cells`.
    pub(super) fn overlaps(&self, table: Table, cells: &Range<u32>) -> bool {
        self.table == table && self.cells().start < cells.end && cells.start < self.cells().end
    }

    /// The value of each field in its `cells`, unless they hold what it cannot.
    pub fn decode(&self, cells: &[u16]) -> Option<Vec<Raw>> {
        self.layout.decode(&self.image(cells)?, self.packing.order).ok()
    }

    /// The cells in which each field has what is `given` for its number or, if nothing is, what it has in `old`.
    pub fn encode(&self, given: impl Fn(usize) -> Option<Raw>, old: &[u16]) -> Result<Vec<u16>, Unfit> {
        let image = self.layout.encode(given, &self.image(old).unwrap_or_default(), self.packing.order)?;
        let byte = |place: usize| image.get(place).copied().unwrap_or(0);
        let cell = |place: usize| match self.table.has_bits() {
            true => (byte(place / 8) >> (place % 8) & 1).into(),
            false if self.packing.is_low_first => u16::from_le_bytes([byte(2 * place), byte(2 * place + 1)]),
            false => u16::from_be_bytes([byte(2 * place), byte(2 * place + 1)]),
        };
        Ok((0..self.count.into()).map(cell).collect())
    }

    fn image(&self, cells: &[u16]) -> Option<Vec<u8>> {
        if self.table.has_bits() {
            let byte = |bits: &[u16]| bits.iter().rev().fold(0, |byte, &bit| byte << 1 | u8::from(bit != 0));
            return Some(cells.chunks(8).map(byte).collect());
        }
        // To drop the rest of a lone value's register would be to read 300 as 44.
        let fits = |&cell: &u16| match &self.layout.fields[..] {
            _ if !self.is_half => true,
            [only] if only.simple == Simple::Bool => cell <= 1,
            [only] if only.simple == Simple::Signed(8) => !(0x100..0xFF80).contains(&cell),
            _ => cell <= 0xFF,
        };
        let bytes = if self.packing.is_low_first { u16::to_le_bytes } else { u16::to_be_bytes };
        cells.iter().all(fits).then(|| cells.iter().copied().flat_map(bytes).collect())
    }
}
