use std::{
    io::{self, ErrorKind},
    net::SocketAddr,
    sync::{Arc, atomic::AtomicBool},
    time::Duration,
};

use socket2::SockRef;
use tandem_actor::{Ends, Monitor, Passage};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

/// The most bytes that one [`Connection::receive`] gives.
const READ_BYTES: usize = 4096;

/// A TCP connection to a device or from a master.
#[derive(Debug)]
pub struct Connection {
    stream: TcpStream,
    ends: Ends,
    monitor: Monitor,
    received: Box<[u8]>,
    pub(crate) is_in_use: Arc<AtomicBool>,
}

impl Connection {
    pub(crate) fn new(stream: TcpStream, monitor: &Monitor) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        let ends = Ends { local: stream.local_addr()?, peer: stream.peer_addr()? };
        monitor.record(ends, Passage::Opened, &[]);
        Ok(Self {
            stream,
            ends,
            monitor: monitor.clone(),
            received: vec![0; READ_BYTES].into(),
            is_in_use: Arc::default(),
        })
    }

    /// Connects to `host:port`, or gives up after `timeout`. What has not got through by that
    /// time, or when the connection is dropped, never will.
    pub async fn open(address: &str, timeout: Duration, monitor: &Monitor) -> io::Result<Self> {
        let late = |_| io::Error::new(ErrorKind::TimedOut, format!("no answer within {timeout:?}"));
        let stream = tokio::time::timeout(timeout, TcpStream::connect(address)).await.map_err(late)??;
        // On one host, a closed port in the ephemeral range can be connected to itself.
        if stream.local_addr()? == stream.peer_addr()? {
            return Err(ErrorKind::ConnectionRefused.into());
        }
        // Else the kernel would go on trying, and might deliver a command long after it was given up.
        let socket = SockRef::from(&stream);
        socket.set_linger(Some(Duration::ZERO))?;
        socket.set_tcp_user_timeout(Some(timeout))?;
        Self::new(stream, monitor)
    }

    /// The addresses of both ends.
    pub fn ends(&self) -> Ends {
        self.ends
    }

    /// The address of the other end.
    pub fn peer(&self) -> SocketAddr {
        self.ends.peer
    }

    /// The next bytes. The end of the stream is an error. Safe to cancel.
    pub async fn receive(&mut self) -> io::Result<&[u8]> {
        match self.stream.read(&mut self.received).await? {
            0 => Err(io::Error::new(ErrorKind::UnexpectedEof, "the other end closed the connection")),
            count => {
                self.monitor.record(self.ends, Passage::Received, &self.received[..count]);
                Ok(&self.received[..count])
            }
        }
    }

    /// Sends `bytes`, or fails if the other end has not made room for them after `timeout`.
    pub async fn send(&mut self, bytes: &[u8], timeout: Duration) -> io::Result<()> {
        let late = |_| io::Error::new(ErrorKind::TimedOut, format!("the other end read nothing for {timeout:?}"));
        self.monitor.record(self.ends, Passage::Sent, bytes);
        tokio::time::timeout(timeout, self.stream.write_all(bytes)).await.map_err(late)?
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.monitor.record(self.ends, Passage::Closed, &[]);
    }
}
