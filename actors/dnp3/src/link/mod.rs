//! The link layer: frames, their checksums, and the secondary station that answers them.

mod primary;

use crc::{CRC_16_DNP, Crc, Table};

pub(crate) use self::primary::Primary;

static CRC: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_DNP);
const START: [u8; 2] = [0x05, 0x64];
const HEADER_BYTES: usize = 10;
/// The header bytes that the length field counts.
const COUNTED_BYTES: u8 = 5;
const BLOCK_BYTES: usize = 16;

/// Bits and function codes of the control byte.
pub(crate) mod control {
    pub(crate) const FROM_MASTER: u8 = 0x80;
    pub(crate) const PRIMARY: u8 = 0x40;
    pub(crate) const COUNT_BIT: u8 = 0x20;
    pub(crate) const COUNT_VALID: u8 = 0x10;

    pub(crate) const RESET: u8 = PRIMARY;
    pub(crate) const TEST: u8 = PRIMARY | COUNT_VALID | 2;
    pub(crate) const CONFIRMED_DATA: u8 = PRIMARY | COUNT_VALID | 3;
    pub(crate) const DATA: u8 = PRIMARY | 4;
    pub(crate) const REQUEST_STATUS: u8 = PRIMARY | 9;

    pub(crate) const ACK: u8 = 0;
    pub(crate) const NACK: u8 = 1;
    pub(crate) const STATUS: u8 = 11;
    pub(crate) const NOT_SUPPORTED: u8 = 15;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Frame {
    pub(crate) control: u8,
    pub(crate) destination: u16,
    pub(crate) source: u16,
    /// At most 250 bytes.
    pub(crate) data: Vec<u8>,
}

impl Frame {
    pub(crate) fn write(&self, bytes: &mut Vec<u8>) {
        let length = u8::try_from(usize::from(COUNTED_BYTES) + self.data.len()).expect("segments fit a frame");
        let header = [START, [length, self.control], self.destination.to_le_bytes(), self.source.to_le_bytes()];
        for block in [header.as_flattened()].into_iter().chain(self.data.chunks(BLOCK_BYTES)) {
            bytes.extend(block);
            bytes.extend(CRC.checksum(block).to_le_bytes());
        }
    }

    pub(crate) fn bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.write(&mut bytes);
        bytes
    }

    /// The most data in a frame of `size` bytes.
    pub(crate) fn room_in(size: usize) -> usize {
        let body = size - HEADER_BYTES;
        body / (BLOCK_BYTES + 2) * BLOCK_BYTES + (body % (BLOCK_BYTES + 2)).saturating_sub(2)
    }

    pub(crate) fn is_from_master(&self) -> bool {
        self.control & control::FROM_MASTER != 0
    }

    /// Whether it is a master's, and no confirmation of either layer.
    pub(crate) fn asks(&self) -> bool {
        self.is_from_master() && self.control & control::PRIMARY != 0 && !matches!(self.data[..], [_, _, 0])
    }

    pub(crate) fn is_broadcast(&self) -> bool {
        self.destination >= 0xFFFD
    }

    /// The frame without the bits that do not select its function.
    pub(crate) fn function(&self) -> u8 {
        self.control & !(control::FROM_MASTER | control::COUNT_BIT)
    }
}

/// The bytes of each of the frames that have been written to `bytes`.
pub(crate) fn frames_in(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || bytes.split_off(..size_of_frame(*bytes.get(2)?)))
}

/// That of a frame with this `length` field.
fn size_of_frame(length: u8) -> usize {
    let data_bytes = usize::from(length.saturating_sub(COUNTED_BYTES));
    HEADER_BYTES + data_bytes + 2 * data_bytes.div_ceil(BLOCK_BYTES)
}

fn checked(block: &[u8]) -> Option<&[u8]> {
    let (data, checksum) = block.split_last_chunk()?;
    (CRC.checksum(data) == u16::from_le_bytes(*checksum)).then_some(data)
}

/// Finds the sound frames in a stream of bytes, and drops the rest.
#[derive(Debug, Default)]
pub(crate) struct Deframer {
    received: Vec<u8>,
    /// Whether bytes have been dropped since the last sound frame.
    is_lost: bool,
    faults: usize,
    /// What has been dropped.
    noise: Vec<u8>,
}

impl Deframer {
    pub(crate) fn push(&mut self, bytes: &[u8]) {
        self.received.extend(bytes);
    }

    /// How many damaged frames, or stretches of noise, have been dropped since the last call, and their bytes.
    pub(crate) fn take_faults(&mut self) -> (usize, Vec<u8>) {
        (std::mem::take(&mut self.faults), std::mem::take(&mut self.noise))
    }

    /// Drops the beginning of a frame whose rest will not come.
    pub(crate) fn give_up(&mut self) {
        self.faults += usize::from(!self.received.is_empty() && !self.is_lost);
        self.noise.append(&mut self.received);
        self.is_lost = false;
    }

    pub(crate) fn next_frame(&mut self) -> Option<Frame> {
        let mut used = 0;
        let frame = loop {
            let rest = &self.received[used..];
            let header = rest.get(..HEADER_BYTES).unwrap_or(rest);
            if header.len() < HEADER_BYTES && matches!(header, [] | [0x05] | [0x05, 0x64, ..]) {
                break None;
            }
            let Some(&[0x05, 0x64, length @ COUNTED_BYTES..=u8::MAX, control, to_low, to_high, from_low, from_high]) =
                checked(header)
            else {
                self.faults += usize::from(!std::mem::replace(&mut self.is_lost, true));
                self.noise.push(rest[0]);
                used += 1;
                continue;
            };
            let end = size_of_frame(length);
            let Some(body) = rest.get(HEADER_BYTES..end) else { break None };
            let Some(blocks) = body.chunks(BLOCK_BYTES + 2).map(checked).collect::<Option<Vec<_>>>() else {
                // The frame may have been cut short, with a sound one in what seemed its body.
                (self.faults, self.is_lost) = (self.faults + 1, true);
                self.noise.extend(header);
                used += HEADER_BYTES;
                continue;
            };
            (used, self.is_lost) = (used + end, false);
            let (destination, source) =
                (u16::from_le_bytes([to_low, to_high]), u16::from_le_bytes([from_low, from_high]));
            break Some(Frame { control, destination, source, data: blocks.concat() });
        };
        self.received.drain(..used);
        frame
    }
}

/// The state of the link from the other end, when that uses confirmed frames.
#[derive(Debug, Default)]
pub(crate) struct Secondary {
    /// The frame count bit of the next new frame, once the link has been reset.
    expected: Option<bool>,
}

impl Secondary {
    /// The function to answer `frame` with, and whether its data is new.
    pub(crate) fn handle(&mut self, frame: &Frame) -> (Option<u8>, bool) {
        use control::*;
        match frame.function() {
            DATA => (None, true),
            REQUEST_STATUS => (Some(STATUS), false),
            RESET => {
                self.expected = Some(true);
                (Some(ACK), false)
            }
            function @ (TEST | CONFIRMED_DATA) => {
                let Some(expected) = &mut self.expected else { return (Some(NACK), false) };
                let is_new = (frame.control & COUNT_BIT != 0) == *expected;
                *expected ^= is_new;
                (Some(ACK), is_new && function == CONFIRMED_DATA)
            }
            // An answer to a keep-alive, or a known function with the wrong count flag.
            function if function & PRIMARY == 0 || matches!(function & 0x0F, 0 | 2 | 3 | 4 | 9) => (None, false),
            _ => (Some(NOT_SUPPORTED), false),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*};

    use super::{control::*, *};

    fn frame(control: u8, data: Vec<u8>) -> Frame {
        Frame { control: FROM_MASTER | control, destination: 1, source: 1024, data }
    }

    #[test]
    fn a_frame_is_as_full_as_its_size_allows() {
        for size in 28..=292 {
            let length = |room| frame(DATA, vec![0; room]).bytes().len();
            let room = Frame::room_in(size);
            assert!(length(room) <= size && (room == 250 || length(room + 1) > size), "{size}");
        }
    }

    #[test]
    fn a_reset_has_the_well_known_bytes() {
        assert_eq!(frame(RESET, vec![]).bytes(), [0x05, 0x64, 0x05, 0xC0, 0x01, 0x00, 0x00, 0x04, 0xE9, 0x21]);
    }

    #[test]
    fn confirmed_data_needs_a_reset_and_is_delivered_once() {
        let mut link = Secondary::default();
        let mut send = |control| link.handle(&frame(control, vec![0xC0]));
        assert_eq!(send(CONFIRMED_DATA | COUNT_BIT), (Some(NACK), false));
        assert_eq!(send(RESET), (Some(ACK), false));
        assert_eq!(send(CONFIRMED_DATA | COUNT_BIT), (Some(ACK), true));
        assert_eq!(send(CONFIRMED_DATA | COUNT_BIT), (Some(ACK), false));
        assert_eq!(send(TEST), (Some(ACK), false));
        assert_eq!(send(CONFIRMED_DATA | COUNT_BIT), (Some(ACK), true));
        assert_eq!(send(DATA | COUNT_VALID), (None, false));
        assert_eq!(send(PRIMARY | 7), (Some(NOT_SUPPORTED), false));
    }

    proptest! {
        #![proptest_config(crate::seeded(500))]

        #[test]
        fn sound_frames_are_found_among_noise_and_damaged_ones_never(
            data in vec(any::<u8>(), 0..=250),
            noise in vec(prop_oneof![Just(0x05), Just(0x64), any::<u8>()], 0..40),
            flipped in any::<prop::sample::Index>(),
            piece in 1_usize..300,
        ) {
            let sound = frame(DATA, data);
            let mut damaged = sound.bytes();
            let bit = flipped.index(damaged.len() * 8);
            damaged[bit / 8] ^= 1 << (bit % 8);
            let mut deframer = Deframer::default();
            let mut found = Vec::new();
            for bytes in [noise, damaged, sound.bytes()].concat().chunks(piece) {
                deframer.push(bytes);
                found.extend(std::iter::from_fn(|| deframer.next_frame()));
            }
            prop_assert_eq!(found, [sound]);
            prop_assert!((1..=2).contains(&deframer.take_faults().0));
        }
    }
}
