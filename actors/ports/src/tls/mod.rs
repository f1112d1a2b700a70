//! TLS 1.2 and 1.3, for the protocols, the bus and the API alike.

mod identity;
mod trust;

use std::{io, net::Ipv4Addr, sync::Arc};

use rustls::{
    AlertDescription, CertificateError, ClientConfig, Error, ServerConfig,
    client::Resumption,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime, pem::PemObject},
    server::{NoServerSessionStorage, WebPkiClientVerifier, danger::ClientCertVerifier},
};
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};
use tokio_util::either::Either;

pub use self::identity::Identity;
use self::trust::Trust;

/// A TCP connection, without TLS or with it.
pub type Stream = Either<TcpStream, Box<TlsStream<TcpStream>>>;

/// The connection that `stream` is on.
pub fn socket(stream: &Stream) -> &TcpStream {
    match stream {
        Either::Left(socket) => socket,
        Either::Right(tls) => tls.get_ref().0,
    }
}

/// The cryptography under every TLS connection.
#[expect(
    deprecated,
    reason = "the other provider adds post-quantum key exchange, and a large C library to every build"
)]
pub fn provider() -> Arc<CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}

/// The certificates with which the other end has proved who it is.
#[derive(Clone, Debug)]
pub struct Proof {
    chain: Vec<CertificateDer<'static>>,
    time: UnixTime,
}

impl Proof {
    /// That of a handshake that has just ended.
    pub fn of(stream: &Stream) -> Self {
        let chain = if let Either::Right(tls) = stream { tls.get_ref().1.peer_certificates() } else { None };
        Self { chain: chain.unwrap_or_default().into(), time: UnixTime::now() }
    }
}

/// A certificate with its key, and the certificates that its holder trusts.
pub struct Credentials {
    identity: Identity,
    chain: Vec<CertificateDer<'static>>,
    trust: Arc<Trust>,
    acceptor: TlsAcceptor,
    /// It asks for no certificate.
    open_acceptor: TlsAcceptor,
    connector: TlsConnector,
}

/// Which of the two files is wrong, and how. It never quotes either.
#[derive(Debug, thiserror::Error)]
pub enum Unusable {
    /// The one with the certificate and the key.
    #[error("{0}")]
    Certificate(String),
    /// The one with the certificates that are trusted.
    #[error("{0}")]
    Authority(String),
}

fn certificates(pem: &str) -> Result<Vec<CertificateDer<'static>>, String> {
    let all: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    all.ok().filter(|all| !all.is_empty()).ok_or_else(|| "it has no certificate in PEM form, or a damaged one".into())
}

impl Credentials {
    /// Reads a chain with its private key, and the certificates to trust.
    pub fn from_pem(own: &str, authority: &str) -> Result<Self, Unusable> {
        let provider = provider();
        let trust = Trust::new(certificates(authority).map_err(Unusable::Authority)?, provider.clone());
        let trust = Arc::new(trust.map_err(|error| Unusable::Authority(error.to_string()))?);
        let wrong = |reason: &str| Unusable::Certificate(reason.into());
        let chain = certificates(own).map_err(Unusable::Certificate)?;
        let identity = Identity::of(&chain[0]).ok_or_else(|| wrong("its certificate is damaged"))?;
        let key = PrivateKeyDer::from_pem_slice(own.as_bytes());
        let key = key.map_err(|_| wrong("it has no private key in PEM form, or only an encrypted one"))?;
        // No session is resumed, so that each connection is judged by the time and the trust of its own day.
        let acceptor = |verifier| {
            let config = ServerConfig::builder_with_provider(provider.clone()).with_safe_default_protocol_versions()?;
            let mut config =
                config.with_client_cert_verifier(verifier).with_single_cert(chain.clone(), key.clone_key())?;
            (config.session_storage, config.send_tls13_tickets) = (Arc::new(NoServerSessionStorage {}), 0);
            Ok(Arc::new(config).into())
        };
        let connector = || {
            let config = ClientConfig::builder_with_provider(provider.clone()).with_safe_default_protocol_versions()?;
            let config = config.dangerous().with_custom_certificate_verifier(trust.clone());
            let mut config = config.with_client_auth_cert(chain.clone(), key.clone_key())?;
            config.resumption = Resumption::disabled();
            Ok(Arc::new(config).into())
        };
        let unfit = |error| match error {
            Error::InconsistentKeys(_) => wrong("its key is not that of its first certificate"),
            error => wrong(&error.to_string()),
        };
        Ok(Self {
            acceptor: acceptor(trust.clone()).map_err(unfit)?,
            open_acceptor: acceptor(WebPkiClientVerifier::no_client_auth()).map_err(unfit)?,
            connector: connector().map_err(unfit)?,
            identity,
            chain,
            trust,
        })
    }

    /// Whose they are.
    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    /// What their holder would show now.
    pub fn proof(&self) -> Proof {
        Proof { chain: self.chain.clone(), time: UnixTime::now() }
    }

    /// Checks that a caller would have been let in under these too.
    pub fn check(&self, Proof { chain, time }: &Proof) -> Result<(), String> {
        let verdict = chain.split_first().ok_or(Error::NoCertificatesPresented);
        verdict
            .and_then(|(own, issuers)| self.trust.verify_client_cert(own, issuers, *time))
            .map(drop)
            .map_err(|error| cause(&error))
    }

    /// Shakes hands with a caller, and says who that is.
    pub async fn accept(&self, stream: TcpStream) -> io::Result<(Stream, Identity)> {
        identified(self.acceptor.accept(stream).await.map_err(explained)?.into())
    }

    /// Shakes hands with a caller that need have no certificate.
    pub async fn accept_anybody(&self, stream: TcpStream) -> io::Result<Stream> {
        Ok(Either::Right(Box::new(self.open_acceptor.accept(stream).await.map_err(explained)?.into())))
    }

    /// Shakes hands with what has answered at `host:port`, and says who that is.
    pub async fn connect(&self, stream: TcpStream, address: &str) -> io::Result<(Stream, Identity)> {
        // The name only tells a server with several certificates which to show.
        let host = address.rsplit_once(':').and_then(|(host, _)| ServerName::try_from(host.to_owned()).ok());
        let host = host.unwrap_or(ServerName::IpAddress(Ipv4Addr::UNSPECIFIED.into()));
        identified(self.connector.connect(host, stream).await.map_err(explained)?.into())
    }
}

fn identified(tls: TlsStream<TcpStream>) -> io::Result<(Stream, Identity)> {
    let peer = tls.get_ref().1.peer_certificates().and_then(|chain| Identity::of(chain.first()?));
    Ok((Either::Right(Box::new(tls)), peer.ok_or_else(|| io::Error::other("its certificate cannot be read"))?))
}

/// The same error, in an operator's words if it is one of TLS.
pub fn explained(error: io::Error) -> io::Error {
    match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(of_tls) => io::Error::new(io::ErrorKind::InvalidData, cause(of_tls)),
        None if error.kind() == io::ErrorKind::UnexpectedEof => io::Error::new(error.kind(), "it has hung up amid TLS"),
        None => error,
    }
}

fn cause(error: &Error) -> String {
    use AlertDescription::{BadCertificate, CertificateExpired, CertificateUnknown, DecryptError, UnknownCA};
    use CertificateError::{BadSignature, Expired, ExpiredContext, NotValidYet, NotValidYetContext, UnknownIssuer};
    match error {
        Error::NoCertificatesPresented => "it has shown no certificate".into(),
        Error::InvalidCertificate(Expired | ExpiredContext { .. }) => "its certificate has expired".into(),
        Error::InvalidCertificate(NotValidYet | NotValidYetContext { .. }) => {
            "its certificate is not valid yet by this host's clock".into()
        }
        Error::InvalidCertificate(UnknownIssuer | BadSignature) => {
            "its certificate is from an authority that is not trusted".into()
        }
        Error::InvalidMessage(_) | Error::InappropriateMessage { .. } => "what it sends is not TLS".into(),
        Error::AlertReceived(
            alert @ (BadCertificate | CertificateExpired | CertificateUnknown | DecryptError | UnknownCA),
        ) => {
            format!("it has refused this node's certificate ({alert:?})")
        }
        _ => format!("TLS has failed: {error}"),
    }
}
