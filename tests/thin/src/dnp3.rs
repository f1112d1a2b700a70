//! As much of a DNP3 master as it takes to read analogs. It is address 1, and its outstation 10.

use std::{
    io::{BufReader, Read, Write},
    net::{SocketAddr, TcpStream},
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use crc::{CRC_16_DNP, Crc, Table};

use crate::{PATIENCE, connect};

static CRC: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_DNP);
const FIRST_AND_FINAL: u8 = 0xC0;
const FINAL: u8 = 0x40;
const WANTS_CONFIRMATION: u8 = 0x20;
const UNSOLICITED: u8 = 0x10;
const INTEGRITY_POLL: &[u8] = &[1, 60, 2, 6, 60, 3, 6, 60, 4, 6, 60, 1, 6];
const READ_TIMED_FLOATS: &[u8] = &[1, 32, 7, 6];
pub(crate) const ENABLE_UNSOLICITED: &[u8] = &[20, 60, 2, 6, 60, 3, 6, 60, 4, 6];

pub(crate) struct Session {
    socket: BufReader<TcpStream>,
    fragment: Vec<u8>,
    segments: u8,
    requests: u8,
}

impl Session {
    pub(crate) fn open(outstation: SocketAddr) -> Result<Self> {
        let socket = BufReader::with_capacity(1 << 16, connect(outstation, PATIENCE)?);
        Ok(Self { socket, fragment: Vec::new(), segments: 0, requests: 0 })
    }

    pub(crate) fn obey(&mut self, verb: &str, count: usize) -> Result<()> {
        let request = match verb {
            "poll" => INTEGRITY_POLL,
            "drain" => READ_TIMED_FLOATS,
            _ => bail!("there is no order {verb}"),
        };
        let mut got = 0;
        self.request(request)?;
        loop {
            let control = self.receive(|_| got += 1)?;
            if control & (UNSOLICITED | FINAL) == FINAL {
                ensure!(got == count, "{got} of {count} analogs came");
                return Ok(());
            }
        }
    }

    pub(crate) fn request(&mut self, function_and_objects: &[u8]) -> Result<()> {
        self.requests = (self.requests + 1) % 16;
        self.send(&[&[FIRST_AND_FINAL | self.requests], function_and_objects].concat())
    }

    /// Says whether a frame has begun to arrive within `time`.
    pub(crate) fn has_input_within(&mut self, time: Duration) -> Result<bool> {
        use std::io::{BufRead, ErrorKind::WouldBlock};
        self.socket.get_ref().set_read_timeout(Some(time))?;
        match self.socket.fill_buf() {
            Err(error) if error.kind() == WouldBlock => Ok(false),
            filled => Ok(filled.map(|_| true)?),
        }
    }

    /// Gives `take` each analog of the next fragment, and confirms that. Returns its control byte.
    pub(crate) fn receive(&mut self, take: impl FnMut(f64)) -> Result<u8> {
        self.fragment.clear();
        while !self.receive_frame()? {}
        let [control, _, _, _, ref objects @ ..] = self.fragment[..] else { bail!("a response has no header") };
        analogs(objects, take).context("a response has other objects than analogs")?;
        if control & WANTS_CONFIRMATION != 0 {
            self.send(&[FIRST_AND_FINAL | control & 0x1F, 0])?;
        }
        Ok(control)
    }

    /// Says whether it ends its fragment.
    fn receive_frame(&mut self) -> Result<bool> {
        let (mut header, mut body) = ([0; 10], [0; 282]);
        self.socket.read_exact(&mut header)?;
        let length = usize::from(checked(&header)?[2]).saturating_sub(5);
        let body = &mut body[..length + 2 * length.div_ceil(16)];
        self.socket.read_exact(body)?;
        for (place, block) in body.chunks(18).enumerate() {
            self.fragment.extend(&checked(block)?[usize::from(place == 0)..]);
        }
        Ok(body.first().is_some_and(|transport| transport & 0x80 != 0))
    }

    fn send(&mut self, fragment: &[u8]) -> Result<()> {
        self.segments = (self.segments + 1) % 64;
        let segment = [&[0xC0 | self.segments], fragment].concat();
        let header = [0x05, 0x64, u8::try_from(5 + segment.len())?, 0xC4, 10, 0, 1, 0];
        let blocks = [&header[..]].into_iter().chain(segment.chunks(16));
        let frame: Vec<_> = blocks.flat_map(|block| [block, &CRC.checksum(block).to_le_bytes()].concat()).collect();
        Ok(self.socket.get_mut().write_all(&frame)?)
    }
}

fn checked(block: &[u8]) -> Result<&[u8]> {
    let whole = block.split_last_chunk().filter(|(data, crc)| CRC.checksum(data).to_le_bytes() == **crc);
    Ok(whole.context("a block has a wrong CRC")?.0)
}

fn analogs(mut objects: &[u8], mut take: impl FnMut(f64)) -> Option<()> {
    type Decoder = fn(&[u8]) -> Option<f64>;
    while let [group, variation, qualifier, rest @ ..] = objects {
        let word = |low: &u8, high: &u8| usize::from(u16::from_le_bytes([*low, *high]));
        let (count, index_bytes, rest) = match (qualifier, rest) {
            (0x00, [first, last, rest @ ..]) => (usize::from(last.checked_sub(*first)?) + 1, 0, rest),
            (0x01, [a, b, c, d, rest @ ..]) => (word(c, d).checked_sub(word(a, b))? + 1, 0, rest),
            (0x28, [low, high, rest @ ..]) => (word(low, high), 2, rest),
            _ => return None,
        };
        let (bytes, value): (_, Decoder) = match (group, variation) {
            (30 | 32, 1) => (5, |bytes| Some(i32::from_le_bytes(*bytes.first_chunk()?).into())),
            (30, 5) => (5, |bytes| Some(f32::from_le_bytes(*bytes.first_chunk()?).into())),
            (32, 7) => (11, |bytes| Some(f32::from_le_bytes(*bytes.first_chunk()?).into())),
            (32, 8) => (15, |bytes| Some(f64::from_le_bytes(*bytes.first_chunk()?))),
            _ => return None,
        };
        let run;
        (run, objects) = rest.split_at_checked(count * (index_bytes + bytes))?;
        for object in run.chunks(index_bytes + bytes) {
            take(value(&object[index_bytes + 1..])?);
        }
    }
    Some(())
}
