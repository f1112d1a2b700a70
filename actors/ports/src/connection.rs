use std::{
    future::poll_fn,
    io::{self, ErrorKind},
    net::SocketAddr,
    pin::Pin,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError, Weak,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use socket2::{SockRef, TcpKeepalive};
use tandem_actor::{Ends, Monitor, Passage};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
};

use crate::{
    Guard, Stream, Target,
    tls::{explained, socket},
};

/// The most bytes that one [`Connection::receive`] gives.
const READ_BYTES: usize = 4096;
/// The silence on a shared connection before the kernel probes it.
const PROBE_AFTER: Duration = Duration::from_secs(60);

/// A TCP connection to a device or from a master.
#[derive(Debug)]
pub struct Connection {
    stream: Arc<Shared>,
    guard: Guard,
    ends: Ends,
    monitor: Monitor,
    received: Box<[u8]>,
    pub(crate) is_in_use: Arc<AtomicBool>,
}

impl Connection {
    pub(crate) fn new(stream: Stream, guard: &Guard, monitor: &Monitor) -> io::Result<Self> {
        let ends = Ends { local: socket(&stream).local_addr()?, peer: socket(&stream).peer_addr()? };
        monitor.record(ends, Passage::Opened, &[]);
        Ok(Self {
            stream: Shared(stream.into()).into(),
            guard: guard.clone(),
            ends,
            monitor: monitor.clone(),
            received: vec![0; READ_BYTES].into(),
            is_in_use: Arc::default(),
        })
    }

    /// Connects to `target`, or gives up after `timeout`. What has not got through by that
    /// time, or when the connection is dropped, never will.
    pub async fn open(Target { address, guard }: &Target, timeout: Duration, monitor: &Monitor) -> io::Result<Self> {
        let connect = async {
            guard.check()?;
            let stream = TcpStream::connect(address).await?;
            // On one host, a closed port in the ephemeral range can be connected to itself.
            if stream.local_addr()? == stream.peer_addr()? {
                return Err(ErrorKind::ConnectionRefused.into());
            }
            stream.set_nodelay(true)?;
            forbid_lateness(&stream, timeout)?;
            guard.connect(stream, address).await
        };
        let late = |_| io::Error::new(ErrorKind::TimedOut, format!("no answer within {timeout:?}"));
        Self::new(tokio::time::timeout(timeout, connect).await.map_err(late)??, guard, monitor)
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
        let count = self.stream.read(&mut self.received).await?;
        match count {
            0 => Err(io::Error::new(ErrorKind::UnexpectedEof, "the other end closed the connection")),
            count => {
                self.monitor.record(self.ends, Passage::Received, &self.received[..count]);
                Ok(&self.received[..count])
            }
        }
    }

    /// What it has got past.
    pub fn guard(&self) -> &Guard {
        &self.guard
    }

    /// From now on, a full port closes idle connections before this one.
    pub fn mark_in_use(&self) {
        self.is_in_use.store(true, Ordering::Relaxed);
    }

    /// Sends `bytes`, or fails if the other end has not made room for them after `timeout`.
    pub async fn send(&mut self, bytes: &[u8], timeout: Duration) -> io::Result<()> {
        self.monitor.record(self.ends, Passage::Sent, bytes);
        self.stream.write(bytes, timeout).await
    }

    /// A way for others to send on it, which does not keep it open. The kernel then checks that the other end is there.
    pub fn share(&self) -> io::Result<Writer> {
        SockRef::from(socket(&self.stream.lock()))
            .set_tcp_keepalive(&TcpKeepalive::new().with_time(PROBE_AFTER).with_interval(PROBE_AFTER / 6))?;
        Ok(Writer { stream: Arc::downgrade(&self.stream), is_in_use: self.is_in_use.clone() })
    }
}

/// Sends on a [`Connection`] that another actor reads. Nothing that it sends is recorded.
#[derive(Debug)]
pub struct Writer {
    stream: Weak<Shared>,
    is_in_use: Arc<AtomicBool>,
}

impl Writer {
    /// See [`Connection::send`].
    pub async fn send(&self, bytes: &[u8], timeout: Duration) -> io::Result<()> {
        self.stream.upgrade().ok_or(ErrorKind::NotConnected)?.write(bytes, timeout).await
    }

    /// From now on, it is as if [`Connection::open`] had made the connection with this `timeout`.
    pub fn forbid_lateness(&self, timeout: Duration) -> io::Result<()> {
        self.stream.upgrade().map_or(Ok(()), |stream| forbid_lateness(socket(&stream.lock()), timeout))
    }

    /// See [`Connection::mark_in_use`].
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

/// A stream that one actor reads while one at a time writes.
#[derive(Debug)]
struct Shared(Mutex<Stream>);

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Stream> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn read(&self, bytes: &mut [u8]) -> io::Result<usize> {
        let mut room = ReadBuf::new(bytes);
        match poll_fn(|context| Pin::new(&mut *self.lock()).poll_read(context, &mut room)).await {
            // Few stations end TLS in due form, and every protocol here notices a message that is cut short.
            Err(error) if error.kind() != ErrorKind::UnexpectedEof => Err(explained(error)),
            _ => Ok(room.filled().len()),
        }
    }

    async fn write(&self, mut bytes: &[u8], timeout: Duration) -> io::Result<()> {
        let late = |_| io::Error::new(ErrorKind::TimedOut, format!("the other end read nothing for {timeout:?}"));
        // A yield here would part the write from the check of ownership that has just been made.
        let write_all = tokio::task::coop::unconstrained(async {
            while !bytes.is_empty() {
                bytes = &bytes[poll_fn(|context| Pin::new(&mut *self.lock()).poll_write(context, bytes)).await?..];
            }
            poll_fn(|context| Pin::new(&mut *self.lock()).poll_flush(context)).await
        });
        tokio::time::timeout(timeout, write_all).await.map_err(late)?
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.monitor.record(self.ends, Passage::Closed, &[]);
    }
}
