//! The connection to a mail server, which is counted, and from which only so much is read.

use std::{
    io,
    net::SocketAddr,
    pin::Pin,
    task::{Context, Poll, ready},
};

use lettre::transport::smtp::client::AsyncTokioStream;
use tandem_actor::{Ends, Monitor, Passage};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
};

/// lettre would keep a line that never ends.
const MAX_BYTES_READ: usize = 256 << 10;

#[derive(Debug)]
pub(crate) struct Wire {
    socket: TcpStream,
    ends: Ends,
    monitor: Monitor,
    bytes_read: usize,
}

impl Wire {
    pub(crate) async fn connect(address: &str, monitor: &Monitor) -> io::Result<Self> {
        let socket = TcpStream::connect(address).await?;
        socket.set_nodelay(true)?;
        let ends = Ends { local: socket.local_addr()?, peer: socket.peer_addr()? };
        monitor.record(ends, Passage::Opened, &[]);
        Ok(Self { socket, ends, monitor: monitor.clone(), bytes_read: 0 })
    }

    pub(crate) fn ends(&self) -> Ends {
        self.ends
    }
}

impl Drop for Wire {
    fn drop(&mut self) {
        self.monitor.record(self.ends, Passage::Closed, &[]);
    }
}

impl AsyncTokioStream for Wire {
    fn peer_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.ends.peer)
    }
}

impl AsyncRead for Wire {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.bytes_read > MAX_BYTES_READ {
            return Poll::Ready(Err(io::Error::other("the server says too much")));
        }
        let start = buffer.filled().len();
        ready!(Pin::new(&mut self.socket).poll_read(context, buffer))?;
        self.bytes_read += buffer.filled().len() - start;
        self.monitor.record(self.ends, Passage::Received, &buffer.filled()[start..]);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Wire {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let count = ready!(Pin::new(&mut self.socket).poll_write(context, bytes))?;
        self.monitor.record(self.ends, Passage::Sent, &bytes[..count]);
        Poll::Ready(Ok(count))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}
