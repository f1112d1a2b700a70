//! Frames to and from bytes.

const PREAMBLE: u8 = 0xFF;
/// A receiver needs no more of them than this.
const LEAST_PREAMBLES: usize = 2;
const LONG: u8 = 0x80;
/// In the first byte of an address.
const PRIMARY: u8 = 0x80;
const STATION: u8 = 0x3F;
/// With 20 preambles, and all the data that there can be.
pub(crate) const MAX_BYTES: usize = 20 + 1 + 5 + 3 + 2 + 255 + 1;

/// Who has sent a frame. The numbers are the low bits of its delimiter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sender {
    /// A device, unasked.
    Burst = 1,
    Master = 2,
    Device = 6,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Address {
    Polling(u8),
    /// All zeros reach every device.
    Unique([u8; 5]),
}

impl Address {
    pub(crate) const EVERY_DEVICE: Self = Self::Unique([0; 5]);

    /// Its two highest bits are no part of it.
    pub(crate) fn unique(mut bytes: [u8; 5]) -> Self {
        bytes[0] &= STATION;
        Self::Unique(bytes)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Frame {
    pub(crate) sender: Sender,
    /// Whether it is from or for the primary master.
    pub(crate) is_primary: bool,
    pub(crate) address: Address,
    pub(crate) command: u8,
    /// Up to 255 bytes. A device's begin with its two status bytes.
    pub(crate) data: Vec<u8>,
}

fn checksum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}

impl Frame {
    pub(crate) fn encode(&self, preambles: u8) -> Vec<u8> {
        let mut body = match self.address {
            Address::Polling(station) => vec![self.sender as u8, station],
            Address::Unique(bytes) => [&[self.sender as u8 | LONG][..], &bytes].concat(),
        };
        body[1] |= if self.is_primary { PRIMARY } else { 0 };
        body.extend([self.command, self.data.len().try_into().expect("the data are limited")]);
        body.extend(&self.data);
        [&vec![PREAMBLE; preambles.into()][..], &body, &[checksum(&body)]].concat()
    }

    /// Whether it is a device's reply to `request`.
    pub(crate) fn answers(&self, request: &Self) -> bool {
        let is_from_it = self.address == request.address || request.address == Address::EVERY_DEVICE;
        (self.sender, self.is_primary, self.command) == (Sender::Device, request.is_primary, request.command)
            && is_from_it
    }
}

/// A frame has had a wrong checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Corrupt;

/// Finds the frames in a stream. It holds no more than one.
#[derive(Debug, Default)]
pub(crate) struct Framer {
    preambles: usize,
    /// From the delimiter on.
    body: Vec<u8>,
}

impl Framer {
    /// Gives the frames that `bytes` complete.
    pub(crate) fn handle_bytes(&mut self, bytes: &[u8]) -> Vec<Result<Frame, Corrupt>> {
        bytes.iter().filter_map(|&byte| self.handle_byte(byte)).collect()
    }

    pub(crate) fn is_amid_frame(&self) -> bool {
        self.preambles >= LEAST_PREAMBLES
    }

    fn handle_byte(&mut self, byte: u8) -> Option<Result<Frame, Corrupt>> {
        let delimiter = self.body.first().copied().unwrap_or(byte);
        let sender =
            [Sender::Burst, Sender::Master, Sender::Device].into_iter().find(|&it| it as u8 == delimiter & 0x1F);
        let Some(sender) = sender.filter(|_| self.preambles >= LEAST_PREAMBLES) else {
            self.preambles = if byte == PREAMBLE { self.preambles.saturating_add(1) } else { 0 };
            return None;
        };
        self.body.push(byte);
        // Expansion bytes may follow the address.
        let command_at = if delimiter & LONG == 0 { 2 } else { 6 } + usize::from(delimiter >> 5 & 3);
        let (&[command, count], rest) = self.body.get(command_at..)?.split_first_chunk()?;
        let data = rest.get(..=count.into())?[..count.into()].to_vec();
        let body = std::mem::take(self).body;
        let address = match body[1..].first_chunk() {
            Some(&bytes) if delimiter & LONG != 0 => Address::unique(bytes),
            _ => Address::Polling(body[1] & STATION),
        };
        let frame = Frame { sender, is_primary: body[1] & PRIMARY != 0, address, command, data };
        Some(if checksum(&body) == 0 { Ok(frame) } else { Err(Corrupt) })
    }
}
