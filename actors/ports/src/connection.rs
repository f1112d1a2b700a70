use std::{
    io::{self, ErrorKind},
    net::SocketAddr,
    sync::{
        Arc, Weak,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use socket2::{SockRef, TcpKeepalive};
use tandem_actor::{Ends, Monitor, Passage};
use tokio::net::TcpStream;

/// The most bytes that one [`Connection::receive`] gives.
const READ_BYTES: usize = 4096;
/// The silence on a shared connection before the kernel probes it.
const PROBE_AFTER: Duration = Duration::from_secs(60);

/// A TCP connection to a device or from a master.
#[derive(Debug)]
pub struct Connection {
    stream: Arc<TcpStream>,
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
            stream: stream.into(),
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
        forbid_lateness(&stream, timeout)?;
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
        let count = loop {
            // Readiness alone would let a flood keep the thread.
            tokio::task::consume_budget().await;
            self.stream.readable().await?;
            if let Some(count) = unless_blocked(self.stream.try_read(&mut self.received))? {
                break count;
            }
        };
        match count {
            0 => Err(io::Error::new(ErrorKind::UnexpectedEof, "the other end closed the connection")),
            count => {
                self.monitor.record(self.ends, Passage::Received, &self.received[..count]);
                Ok(&self.received[..count])
            }
        }
    }

    /// Sends `bytes`, or fails if the other end has not made room for them after `timeout`.
    pub async fn send(&mut self, bytes: &[u8], timeout: Duration) -> io::Result<()> {
        self.monitor.record(self.ends, Passage::Sent, bytes);
        write(&self.stream, bytes, timeout).await
    }

    /// A way for others to send on it, which does not keep it open. The kernel then checks that the other end is there.
    pub fn share(&self) -> io::Result<Writer> {
        SockRef::from(&*self.stream)
            .set_tcp_keepalive(&TcpKeepalive::new().with_time(PROBE_AFTER).with_interval(PROBE_AFTER / 6))?;
        Ok(Writer { stream: Arc::downgrade(&self.stream), is_in_use: self.is_in_use.clone() })
    }
}

/// Sends on a [`Connection`] that another actor reads. Nothing that it sends is recorded.
#[derive(Debug)]
pub struct Writer {
    stream: Weak<TcpStream>,
    is_in_use: Arc<AtomicBool>,
}

impl Writer {
    /// See [`Connection::send`].
    pub async fn send(&self, bytes: &[u8], timeout: Duration) -> io::Result<()> {
        write(&*self.stream.upgrade().ok_or(ErrorKind::NotConnected)?, bytes, timeout).await
    }

    /// From now on, it is as if [`Connection::open`] had made the connection with this `timeout`.
    pub fn forbid_lateness(&self, timeout: Duration) -> io::Result<()> {
        self.stream.upgrade().map_or(Ok(()), |stream| forbid_lateness(&stream, timeout))
    }

    /// From now on, a full port closes the connection only if it has no idle one.
    pub fn mark_in_use(&self) {
        self.is_in_use.store(true, Ordering::Relaxed);
    }
}

/// Else the kernel would go on trying, and might deliver a command long after it was given up.
fn forbid_lateness(stream: &TcpStream, timeout: Duration) -> io::Result<()> {
    let socket = SockRef::from(stream);
    socket.set_linger(Some(Duration::ZERO))?;
    socket.set_tcp_user_timeout(Some(timeout))
}

async fn write(stream: &TcpStream, mut bytes: &[u8], timeout: Duration) -> io::Result<()> {
    let late = |_| io::Error::new(ErrorKind::TimedOut, format!("the other end read nothing for {timeout:?}"));
    let write_all = async {
        while !bytes.is_empty() {
            stream.writable().await?;
            bytes = &bytes[unless_blocked(stream.try_write(bytes))?.unwrap_or(0)..];
        }
        Ok(())
    };
    tokio::time::timeout(timeout, write_all).await.map_err(late)?
}

fn unless_blocked(result: io::Result<usize>) -> io::Result<Option<usize>> {
    match result {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        result => result.map(Some),
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.monitor.record(self.ends, Passage::Closed, &[]);
    }
}
