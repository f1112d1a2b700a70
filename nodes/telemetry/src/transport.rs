//! One OTLP request, over HTTP/1.1 or gRPC.

use std::io::Write;

use bytes::Bytes;
use flate2::{Compression, write::GzEncoder};
use http_body_util::{BodyExt, Full, Limited};
use hyper::{
    HeaderMap, Request, StatusCode,
    client::conn::{http1, http2},
    header::{CONTENT_ENCODING, CONTENT_TYPE, HOST, TE, USER_AGENT},
};
use hyper_util::rt::{TokioExecutor, TokioIo};
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceResponse;
use prost::Message;
use tandem_config::telemetry::Protocol;
use tokio::{net::TcpStream, task::JoinSet, time::timeout};

use crate::config::Target;

const MAX_ANSWER_BYTES: usize = 64 << 10;
/// The flag and the length that go before a gRPC message.
const GRPC_PREFIX_BYTES: usize = 5;

type Error = Box<dyn std::error::Error + Send + Sync>;

/// What a collector did instead of taking a request. It has none of its words, which may repeat a header.
#[derive(Debug, thiserror::Error)]
#[error("{what}")]
pub(crate) struct Failure {
    what: String,
    /// Whether OTLP says to try again.
    pub(crate) may_pass: bool,
}

enum Sender {
    Http(http1::SendRequest<Full<Bytes>>),
    Grpc(http2::SendRequest<Full<Bytes>>),
}

pub(crate) struct Client<'a> {
    target: &'a Target,
    /// Dropping the task closes the connection.
    connection: Option<(Sender, JoinSet<hyper::Result<()>>)>,
}

impl<'a> Client<'a> {
    pub(crate) fn new(target: &'a Target) -> Self {
        Self { target, connection: None }
    }

    pub(crate) async fn send(&mut self, message: &[u8]) -> Result<(), Failure> {
        let (patience, is_reused) = (self.target.timeout, self.connection.is_some());
        let exchange = async {
            match self.exchange(message).await {
                // The collector may have closed it for being idle.
                Err(_) if is_reused => self.exchange(message).await,
                result => result,
            }
        };
        let what = match timeout(patience, exchange).await {
            Ok(Ok(verdict)) => return verdict,
            Ok(Err(error)) => format!("cannot be reached: {error}"),
            Err(_) => format!("does not answer within {patience:?}"),
        };
        Err(Failure { what, may_pass: true })
    }

    /// The connection is put back only after a whole answer.
    async fn exchange(&mut self, message: &[u8]) -> Result<Result<(), Failure>, Error> {
        let request = self.request(message)?;
        let (mut sender, task) = match self.connection.take() {
            Some(connection) => connection,
            None => self.connect().await?,
        };
        let response = match &mut sender {
            Sender::Http(sender) => {
                sender.ready().await?;
                sender.send_request(request).await?
            }
            Sender::Grpc(sender) => sender.send_request(request).await?,
        };
        let (mut head, body) = response.into_parts();
        let body = Limited::new(body, MAX_ANSWER_BYTES).collect().await?;
        self.connection = Some((sender, task));
        head.headers.extend(body.trailers().cloned().unwrap_or_default());
        Ok(verdict(self.target.protocol, head.status, &head.headers, &body.to_bytes()))
    }

    async fn connect(&self) -> Result<(Sender, JoinSet<hyper::Result<()>>), Error> {
        let (stream, mut task) = (TcpStream::connect(&self.target.url.authority).await?, JoinSet::new());
        stream.set_nodelay(true)?;
        let sender = match self.target.protocol {
            Protocol::Http => {
                let (sender, connection) = http1::handshake(TokioIo::new(stream)).await?;
                task.spawn(connection);
                Sender::Http(sender)
            }
            Protocol::Grpc => {
                let (sender, connection) = http2::handshake(TokioExecutor::new(), TokioIo::new(stream)).await?;
                task.spawn(connection);
                Sender::Grpc(sender)
            }
        };
        Ok((sender, task))
    }

    fn request(&self, message: &[u8]) -> Result<Request<Full<Bytes>>, Error> {
        let Target { url, protocol, headers, is_gzipped, .. } = self.target;
        let mut body = if *is_gzipped { gzip(message)? } else { message.into() };
        let (mut request, encoding) = match protocol {
            Protocol::Http => {
                let request = Request::post(if url.path.is_empty() { "/" } else { &url.path });
                (request.header(HOST, &url.authority).header(CONTENT_TYPE, "application/x-protobuf"), CONTENT_ENCODING)
            }
            Protocol::Grpc => {
                body = [&[u8::from(*is_gzipped)][..], &u32::try_from(body.len())?.to_be_bytes(), &body].concat();
                let request = Request::post(format!("http://{}{}", url.authority, url.path));
                (request.header(TE, "trailers").header(CONTENT_TYPE, "application/grpc"), "grpc-encoding".parse()?)
            }
        };
        if *is_gzipped {
            request = request.header(encoding, "gzip");
        }
        let mut request =
            request.header(USER_AGENT, concat!("tandem/", env!("CARGO_PKG_VERSION"))).body(body.into())?;
        request.headers_mut().extend(headers.clone());
        Ok(request)
    }
}

fn gzip(bytes: &[u8]) -> std::io::Result<Vec<u8>> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes)?;
    encoder.finish()
}

fn verdict(protocol: Protocol, status: StatusCode, headers: &HeaderMap, mut body: &[u8]) -> Result<(), Failure> {
    if !status.is_success() {
        return Err(Failure {
            what: format!("answers {status}"),
            may_pass: matches!(status.as_u16(), 429 | 502..=504),
        });
    }
    if protocol == Protocol::Grpc {
        const UNKNOWN: u8 = 2;
        match headers.get("grpc-status").and_then(|code| code.to_str().ok()?.parse().ok()).unwrap_or(UNKNOWN) {
            0 => body = body.get(GRPC_PREFIX_BYTES..).unwrap_or_default(),
            code => {
                let may_pass = matches!(code, 1 | 4 | 10 | 11 | 14 | 15);
                return Err(Failure { what: format!("answers with gRPC status {code}"), may_pass });
            }
        }
    }
    // The answers for all signals have this form.
    match ExportTraceServiceResponse::decode(body).ok().and_then(|answer| answer.partial_success) {
        Some(partly) if partly.rejected_spans > 0 => {
            Err(Failure { what: "rejects some of what it is sent".into(), may_pass: false })
        }
        _ => Ok(()),
    }
}
