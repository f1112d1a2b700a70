//! What carries a line's bytes: a serial port, or the network on the way to one.

use std::{
    io::{self, ErrorKind},
    time::{Duration, Instant},
};

use tandem_actor::{Ends, Lease, Monitor};
use tandem_ports::{Connection, Heard, Serial, SerialPort, Target, Unsent, connect_udp};
use tokio::{net::UdpSocket, time::timeout};

/// More than any frame, so that a datagram that is too long is not cut down to one.
const DATAGRAM_BYTES: usize = 512;

/// Where a line is.
#[derive(Debug)]
pub(super) enum Way {
    Serial(SerialPort),
    Tcp(Target),
    Udp(String),
}

pub(super) enum Carrier {
    Serial(Serial),
    Tcp(Connection),
    Udp(UdpSocket, Ends),
}

impl Carrier {
    pub(super) async fn open(way: &Way, lease: Lease, patience: Duration) -> Result<Self, String> {
        let (address, opened) = match way {
            Way::Serial(port) => {
                return port.open(lease, false).await.map(Self::Serial).map_err(|error| error.to_string());
            }
            // Each device records its own part of the traffic.
            Way::Tcp(target) => {
                (&target.address, Connection::open(target, patience, &Monitor::default()).await.map(Self::Tcp))
            }
            Way::Udp(address) => {
                (address, timeout(patience, Self::open_udp(address)).await.unwrap_or(Err(ErrorKind::TimedOut.into())))
            }
        };
        opened.map_err(|error| format!("cannot connect to {address}: {error}"))
    }

    async fn open_udp(address: &str) -> io::Result<Self> {
        let socket = connect_udp(address).await?;
        let ends = Ends { local: socket.local_addr()?, peer: socket.peer_addr()? };
        Ok(Self::Udp(socket, ends))
    }

    pub(super) fn ends(&self) -> Ends {
        match self {
            Self::Serial(_) => Ends::SERIAL,
            Self::Tcp(connection) => connection.ends(),
            Self::Udp(_, ends) => *ends,
        }
    }

    pub(super) async fn send(&mut self, frame: &[u8], deadline: Instant, patience: Duration) -> Result<(), Unsent> {
        match self {
            Self::Serial(serial) => serial.sender().send(frame, deadline).await,
            Self::Tcp(connection) => Ok(connection.send(frame, patience).await?),
            Self::Udp(socket, _) => {
                socket.send(frame).await.map(drop).map_err(|error| Unsent::Withheld(error.to_string()))
            }
        }
    }

    /// The next bytes, and when they came. Safe to cancel.
    pub(super) async fn receive(&mut self) -> io::Result<(Instant, Vec<u8>)> {
        let mut datagram = [0; DATAGRAM_BYTES];
        let bytes = match self {
            Self::Serial(serial) => loop {
                if let Heard::Bytes(time, bytes) = serial.receive().await? {
                    return Ok((time, bytes));
                }
            },
            Self::Tcp(connection) => connection.receive().await?,
            Self::Udp(socket, _) => {
                let count = socket.recv(&mut datagram).await?;
                &datagram[..count]
            }
        };
        Ok((Instant::now(), bytes.to_vec()))
    }
}
