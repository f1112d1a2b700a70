//! As much of an IEC 104 master as it takes to count measured values. Its station is 1.

use std::{
    io::{BufReader, Read, Write},
    net::{SocketAddr, TcpStream},
};

use anyhow::{Result, bail, ensure};

use crate::{PATIENCE, connect};

const START: [u8; 4] = [0x07, 0, 0, 0];
const STARTED: u8 = 0x0B;
const TEST: u8 = 0x43;
const TESTED: [u8; 4] = [0x83, 0, 0, 0];
const FLOAT: u8 = 13;
const TIMED_FLOAT: u8 = 36;
const INTERROGATION: u8 = 100;
const TERMINATION: u8 = 10;

pub(crate) struct Session {
    socket: BufReader<TcpStream>,
    w: u16,
    /// The sequence numbers, doubled as they are on the wire.
    sent: u16,
    received: u16,
    unacknowledged: u16,
}

struct Asdu {
    kind: u8,
    cause: u8,
    floats: usize,
}

impl Session {
    pub(crate) fn open(station: SocketAddr, w: u16) -> Result<Self> {
        let socket = BufReader::with_capacity(1 << 16, connect(station, PATIENCE)?);
        let mut session = Self { socket, w, sent: 0, received: 0, unacknowledged: 0 };
        session.send(START, &[])?;
        while session.frame(&mut [0; 255])?[0] != STARTED {}
        Ok(session)
    }

    pub(crate) fn obey(&mut self, verb: &str, count: usize) -> Result<()> {
        let mut got = 0;
        match verb {
            // The station's window closes, so whatever it is given next must wait.
            "hold" => return (self.unacknowledged.into()..count).try_for_each(|_| self.next().map(drop)),
            "drain" => {
                self.acknowledge()?;
                while got < count {
                    got += self.next_in_window()?.floats;
                }
            }
            "interrogate" => {
                let ([a, b], [c, d]) = (self.sent.to_le_bytes(), self.received.to_le_bytes());
                self.send([a, b, c, d], &[INTERROGATION, 1, 6, 0, 1, 0, 0, 0, 0, 20])?;
                self.sent = self.sent.wrapping_add(2);
                loop {
                    match self.next_in_window()? {
                        Asdu { kind: INTERROGATION, cause: TERMINATION, .. } => break,
                        Asdu { floats, .. } => got += floats,
                    }
                }
            }
            _ => bail!("there is no order {verb}"),
        }
        ensure!(got == count, "{got} of {count} values came");
        self.acknowledge()
    }

    fn next_in_window(&mut self) -> Result<Asdu> {
        if self.unacknowledged >= self.w {
            self.acknowledge()?;
        }
        self.next()
    }

    fn next(&mut self) -> Result<Asdu> {
        loop {
            match *self.frame(&mut [0; 255])? {
                [low, high, _, _, kind, count, cause, ..] if low & 1 == 0 => {
                    ensure!(u16::from_le_bytes([low, high]) == self.received, "a frame is out of sequence");
                    (self.received, self.unacknowledged) = (self.received.wrapping_add(2), self.unacknowledged + 1);
                    let floats = if matches!(kind, FLOAT | TIMED_FLOAT) { usize::from(count & 0x7F) } else { 0 };
                    return Ok(Asdu { kind, cause, floats });
                }
                [TEST, ..] => self.send(TESTED, &[])?,
                _ => {}
            }
        }
    }

    fn frame<'a>(&mut self, room: &'a mut [u8; 255]) -> Result<&'a [u8]> {
        let mut head = [0; 2];
        self.socket.read_exact(&mut head)?;
        ensure!(head[0] == 0x68 && head[1] >= 4, "this is no frame");
        let frame = &mut room[..head[1].into()];
        self.socket.read_exact(frame)?;
        Ok(frame)
    }

    fn acknowledge(&mut self) -> Result<()> {
        let [low, high] = self.received.to_le_bytes();
        if std::mem::take(&mut self.unacknowledged) > 0 { self.send([0x01, 0, low, high], &[]) } else { Ok(()) }
    }

    fn send(&mut self, control: [u8; 4], asdu: &[u8]) -> Result<()> {
        let frame = [&[0x68, u8::try_from(4 + asdu.len())?], &control[..], asdu].concat();
        Ok(self.socket.get_mut().write_all(&frame)?)
    }
}
