//! What stands between a port and those who would use it.

use std::{fmt, io, net::SocketAddr, sync::Arc, time::Instant};

use tandem_actor::Secret;
use tandem_config::{Admission, Protection, Tls, TlsFiles};
use tokio::net::TcpStream;

use crate::{Credentials, Identity, Stream, pace::Pace};

/// A port's [`Protection`], at work on one node. The default lets anybody in.
#[derive(Clone, Default)]
pub struct Guard {
    admission: Arc<Admission>,
    pace: Option<Arc<Pace>>,
    /// With the names that the other end may have.
    tls: Option<(Secret<Credentials>, Arc<[String]>)>,
    refused: Option<Arc<Refused>>,
}

type Refused = dyn Fn(SocketAddr, &str) + Send + Sync;

impl fmt::Debug for Guard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Guard").field("admission", &self.admission).finish_non_exhaustive()
    }
}

impl Guard {
    /// `read` gives what is in the port's files. `refused` is told of each caller that is turned away, and why.
    pub fn new(
        protection: &Protection,
        read: impl FnOnce(&TlsFiles) -> Secret<Credentials>,
        refused: impl Fn(SocketAddr, &str) + Send + Sync + 'static,
    ) -> Self {
        Self {
            admission: protection.admission.clone().into(),
            pace: protection.request_rate.map(|rate| Pace::new(rate).into()),
            tls: protection.tls.as_ref().map(|Tls { files, peers }| (read(files), peers[..].into())),
            refused: Some(Arc::new(refused)),
        }
    }

    /// Fails while the node lacks the port's certificate.
    pub(crate) fn check(&self) -> io::Result<()> {
        self.tls.as_ref().map_or(Ok(()), |(credentials, _)| credentials.get().map(drop).map_err(io::Error::other))
    }

    pub(crate) fn has_tls(&self) -> bool {
        self.tls.is_some()
    }

    /// Notes that `caller` is turned away.
    pub fn refuse(&self, caller: SocketAddr, reason: &str) {
        self.refused.iter().for_each(|refused| refused(caller, reason));
    }

    /// Whether `caller` is on the allow-list. If not, it has been refused.
    pub fn admits(&self, caller: SocketAddr) -> bool {
        let is_listed = self.admission.admits(caller.ip());
        if !is_listed {
            self.refuse(caller, "its address is not in the port's `allow` list");
        }
        is_listed
    }

    /// Counts a request from `caller` against the port's rate. If this says no, it must not be served.
    pub fn may_ask(&self, caller: SocketAddr) -> bool {
        let is_allowed = self.pace.as_ref().is_none_or(|pace| pace.allows(caller.ip(), Instant::now()));
        if !is_allowed {
            self.refuse(caller, "it asks more often than the port's `request_rate`");
        }
        is_allowed
    }

    /// Does the handshake with a caller, if the port has TLS.
    pub(crate) async fn accept(&self, stream: TcpStream) -> io::Result<Stream> {
        let Some((credentials, peers)) = &self.tls else { return Ok(Stream::Left(stream)) };
        check_name(credentials.get().map_err(io::Error::other)?.accept(stream).await?, peers)
    }

    /// The same, as the caller.
    pub(crate) async fn connect(&self, stream: TcpStream, address: &str) -> io::Result<Stream> {
        let Some((credentials, peers)) = &self.tls else { return Ok(Stream::Left(stream)) };
        check_name(credentials.get().map_err(io::Error::other)?.connect(stream, address).await?, peers)
    }
}

fn check_name((stream, peer): (Stream, Identity), names: &[String]) -> io::Result<Stream> {
    let stranger = || io::Error::other(format!("its certificate is that of {peer}, which is not in `tls_peers`"));
    peer.is_among(names).then_some(stream).ok_or_else(stranger)
}

/// Where a port connects.
#[derive(Clone, Debug)]
pub struct Target {
    /// Its `host:port`.
    pub address: String,
    /// What the other end must get past.
    pub guard: Guard,
}

impl Target {
    /// One without TLS.
    pub fn plain(address: impl Into<String>) -> Self {
        Self { address: address.into(), guard: Guard::default() }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.address.fmt(f)
    }
}
