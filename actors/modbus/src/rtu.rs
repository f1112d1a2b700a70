//! The framing of Modbus RTU.
//!
//! The standard ends a frame by a silence, but USB adapters and networks put silences where the line
//! had none. So a frame's end is found from its function and its CRC, and a silence only says that one
//! may begin there. Bytes amid another station's frame are thus never taken for a frame.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use crc::{CRC_16_MODBUS, Crc};
use tandem_config::{modbus::Unit, serial};

use crate::{
    pdu::{self, EXCEPTION_BIT, function::*},
    unit,
};

const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);
/// With an extended address, and the longest write that is taken.
pub(crate) const MAX_BYTES: usize = 3 + pdu::MAX_BYTES + 1 + 2;
/// The silence after which a part of a frame is given up.
const PATIENCE: Duration = Duration::from_secs(1);

pub(crate) fn frame(unit: Unit, pdu: &[u8]) -> Vec<u8> {
    let mut bytes = unit::join(unit, pdu);
    bytes.extend(CRC.checksum(&bytes).to_le_bytes());
    bytes
}

/// The silence between frames on a serial line.
pub(crate) fn silence(port: &serial::Settings) -> Duration {
    (port.time_of(7) / 2).max(Duration::from_micros(1750))
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Piece {
    /// A station's address, and a PDU that is not empty.
    Frame(u16, Vec<u8>),
    /// Bytes that make no frame.
    Noise(Vec<u8>),
}

/// The length of the PDU that `start` begins, if it is a request and if it is a reply. It is only a lower
/// bound until the byte count has come.
fn lengths(start: &[u8]) -> Option<[usize; 2]> {
    let counted = |place: usize| place + 1 + start.get(place).map_or(1, |&count| count.into());
    Some(match *start.first()? {
        READ_COILS..=READ_INPUTS => [5, counted(1)],
        WRITE_COIL | WRITE_REGISTER => [5, 5],
        READ_STATUS => [1, 2],
        WRITE_COILS | WRITE_REGISTERS => [counted(5), 5],
        MASK_REGISTER => [7, 7],
        EXCEPTION_BIT.. => [2, 2],
        _ => return None,
    })
}

#[derive(Debug)]
struct Sent {
    frame: Vec<u8>,
    /// Whether nobody else would send the same, so that hearing it proves an echo.
    is_unique: bool,
    /// Whether something has come that may have been a damaged echo.
    has_noise: bool,
}

/// Cuts the bytes of a line into frames.
#[derive(Debug)]
pub(crate) struct Framer {
    silence: Duration,
    expects_requests: bool,
    received: Vec<u8>,
    /// Where in that there was a silence, in order.
    gaps: VecDeque<usize>,
    last_byte: Option<Instant>,
    /// What has just been sent, until it is clear whether it comes back.
    sent: Option<Sent>,
    /// Whether the line has been seen to echo, or not to.
    pub(crate) echoes: Option<bool>,
}

impl Framer {
    pub(crate) fn new(silence: Duration, expects_requests: bool) -> Self {
        let (received, gaps) = (Vec::new(), VecDeque::new());
        Self { silence, expects_requests, received, gaps, last_byte: None, sent: None, echoes: None }
    }

    /// `frame` is about to go out. If it `may_be_mirrored`, the other end may rightly send the same.
    pub(crate) fn handle_sent(&mut self, frame: &[u8], may_be_mirrored: bool) {
        self.received.clear();
        self.gaps.clear();
        let sent = Sent { frame: frame.to_vec(), is_unique: !may_be_mirrored, has_noise: false };
        self.sent = Some(sent).filter(|sent| sent.is_unique || self.echoes != Some(false));
    }

    /// The last frame has not gone out after all, or its echo can no longer come.
    pub(crate) fn forget_sent(&mut self) {
        self.sent = None;
    }

    pub(crate) fn handle_bytes(&mut self, bytes: &[u8], now: Instant) {
        let pause = self.last_byte.replace(now).map_or(Duration::MAX, |last| now.saturating_duration_since(last));
        if pause >= self.silence && !self.received.is_empty() {
            self.gaps.push_back(self.received.len());
        }
        self.received.extend(bytes);
        if pause >= PATIENCE && !self.gaps.is_empty() && self.silence > Duration::ZERO {
            self.noise(self.received.len() - bytes.len());
        }
    }

    /// The next piece. `is_own` says whether the frames of a station are for this end, or from one that it has asked.
    pub(crate) fn poll(&mut self, is_extended: bool, is_own: impl Fn(u16) -> bool) -> Option<Piece> {
        if let Some(Sent { frame, is_unique, .. }) = &self.sent {
            let echo = self.starts().find(|&start| self.received[start..].starts_with(frame));
            match echo {
                Some(0) => {
                    self.echoes = is_unique.then_some(true).or(self.echoes);
                    self.take(frame.len());
                    self.sent = None;
                }
                Some(start) => return Some(self.noise(start)),
                None if frame.starts_with(&self.received) => return None,
                None => {}
            }
        }
        let length = |start: usize| self.frame_length(&self.received[start..], is_extended, &is_own);
        let first = self.starts().find_map(|start| Some((start, length(start)?)));
        match first {
            Some((0, length)) => {
                let frame = self.take(length);
                let (unit, pdu) = unit::split(&frame[..length - 2], is_extended).expect("a frame has an address");
                Some(Piece::Frame(unit, pdu.to_vec()))
            }
            Some((start, _)) => Some(self.noise(start)),
            None if self.received.len() > MAX_BYTES => {
                Some(self.noise(self.gaps.front().copied().unwrap_or(self.received.len())))
            }
            None => None,
        }
    }

    /// The other end has taken its turn since the last frame went out. If nothing came between, there is no echo.
    pub(crate) fn handle_answer(&mut self) {
        if self.sent.take().is_some_and(|sent| !sent.has_noise) {
            self.echoes.get_or_insert(false);
        }
    }

    /// Whether it holds a part of a frame.
    pub(crate) fn is_amid_frame(&self) -> bool {
        !self.received.is_empty()
    }

    /// Where a frame may begin.
    fn starts(&self) -> impl Iterator<Item = usize> {
        [0].into_iter().chain(self.gaps.iter().copied())
    }

    fn frame_length(&self, bytes: &[u8], is_extended: bool, is_own: impl Fn(u16) -> bool) -> Option<usize> {
        let (unit, pdu) = unit::split(bytes, is_extended).filter(|(_, pdu)| pdu.len() > 2)?;
        let [request, reply] =
            lengths(pdu).unwrap_or([pdu.len() - 2; 2]).map(|length| bytes.len() - pdu.len() + length + 2);
        let is_frame =
            |&length: &usize| length <= MAX_BYTES && bytes.get(..length).is_some_and(|it| CRC.checksum(it) == 0);
        let (first, second) = match (is_own(unit), self.expects_requests) {
            (true, true) => (request, reply),
            (true, false) => (reply, request),
            (false, _) => (request.min(reply), request.max(reply)),
        };
        // The start of a long frame can look like a short one, so the other kind counts only if the expected cannot be.
        [Some(first), (bytes.len() >= first).then_some(second)].into_iter().flatten().find(is_frame)
    }

    fn noise(&mut self, count: usize) -> Piece {
        self.sent.iter_mut().for_each(|sent| sent.has_noise = true);
        Piece::Noise(self.take(count))
    }

    fn take(&mut self, count: usize) -> Vec<u8> {
        self.gaps = self.gaps.iter().filter(|&&gap| gap > count).map(|gap| gap - count).collect();
        self.received.drain(..count).collect()
    }
}
