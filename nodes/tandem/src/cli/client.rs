use std::{
    io::{self, BufRead, BufReader},
    time::Duration,
};

use anyhow::{Context, Result, anyhow, bail};
use serde::de::DeserializeOwned;
use serde_json::Value;
use ureq::{
    Agent, Body, RequestBuilder,
    http::Response,
    tls::{PemItem, RootCerts, TlsConfig, parse_pem},
};

use crate::report::{Done, Failure};

const CONNECT_TIME: Duration = Duration::from_secs(3);
/// Longer than a node waits for another to search its history.
const READ_TIME: Duration = Duration::from_secs(30);
/// Longer than a node takes over any command, with the longest device timeout.
const WRITE_TIME: Duration = Duration::from_secs(200);
const MAX_AUTHORITIES: usize = 1000;
const MAX_ANSWER_BYTES: u64 = 320 << 20;

/// Talks to one node's HTTP API.
#[derive(Clone)]
pub(crate) struct Client {
    pub(super) address: String,
    /// The certificates that the node's must come from, in PEM form, if it has TLS.
    pub(super) authority: Option<String>,
    token: Option<String>,
    agent: Agent,
    read_time: Duration,
}

impl Client {
    pub(crate) fn new(address: &str, authority: Option<String>) -> Self {
        let certificate = |item| if let Ok(PemItem::Certificate(it)) = item { Some(it) } else { None };
        let roots: Vec<_> = authority
            .iter()
            .flat_map(|pem| parse_pem(pem.as_bytes()).take(MAX_AUTHORITIES))
            .filter_map(certificate)
            .collect();

        let tls = TlsConfig::builder()
            .root_certs(RootCerts::new_with_certs(&roots))
            .unversioned_rustls_crypto_provider(tandem_ports::provider());
        let config =
            Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false).tls_config(tls.build());
        let agent = config.timeout_connect(Some(CONNECT_TIME)).build().into();
        Self { address: address.into(), authority, token: None, agent, read_time: READ_TIME }
    }

    pub(super) fn with_token(self, token: Option<String>) -> Self {
        Self { token, ..self }
    }

    fn prepare<B>(&self, mut request: RequestBuilder<B>, time: Option<Duration>) -> RequestBuilder<B> {
        if let Some(token) = &self.token {
            request = request.header("authorization", format!("Bearer {}", token.trim()));
        }
        request.config().timeout_global(time).build()
    }

    pub(crate) fn with_read_time(self, read_time: Duration) -> Self {
        Self { read_time, ..self }
    }

    pub(crate) fn get<T: DeserializeOwned>(&self, route: &str, query: &[(&str, &str)]) -> Result<T> {
        self.parse(self.call(route, query, Some(self.read_time))?)
    }

    pub(super) fn stream(&self, route: &str, query: &[(&str, &str)]) -> Result<impl BufRead + Send + use<>> {
        Ok(BufReader::new(self.call(route, query, None)?.into_reader()))
    }

    pub(super) fn post(&self, route: &str, body: &Value) -> Result<Value> {
        let request = self.prepare(self.agent.post(self.url(route)), Some(WRITE_TIME));
        self.answer_to_change(request.send_json(body))
    }

    pub(super) fn upload(&self, route: &str, content: &[u8]) -> Result<(Value, String)> {
        in_words(self.answer_to_change(self.prepare(self.agent.post(self.url(route)), Some(WRITE_TIME)).send(content))?)
    }

    pub(super) fn remove(&self, route: &str) -> Result<(Value, String)> {
        in_words(self.answer_to_change(self.prepare(self.agent.delete(self.url(route)), Some(WRITE_TIME)).call())?)
    }

    fn answer_to_change(&self, response: Result<Response<Body>, ureq::Error>) -> Result<Value> {
        let response = response.map_err(|error| match &error {
            ureq::Error::Io(cause) if cause.kind() == io::ErrorKind::ConnectionRefused => self.unreachable(&error),
            _ if is_of_tls(&error) => self.unreachable(&error),
            ureq::Error::Timeout(ureq::Timeout::Connect) | ureq::Error::HostNotFound | ureq::Error::Http(_) => {
                self.unreachable(&error)
            }
            _ => anyhow!(
                "the node at {} did not answer ({error}), so the request may or may not have been carried out",
                self.address
            ),
        })?;
        self.parse(self.successful(response)?)
    }

    /// Gives an order whose answer says in words what was done.
    pub(super) fn order(&self, route: &str, body: &Value) -> Result<(Value, String)> {
        in_words(self.post(route, body)?)
    }

    fn call(&self, route: &str, query: &[(&str, &str)], time: Option<Duration>) -> Result<Body> {
        let request = self.prepare(self.agent.get(self.url(route)), time).query_pairs(query.iter().copied());
        self.successful(request.call().map_err(|error| self.unreachable(&error))?)
    }

    fn url(&self, route: &str) -> String {
        format!("{}://{}/api/v1/{route}", if self.authority.is_some() { "https" } else { "http" }, self.address)
    }

    fn unreachable(&self, error: &ureq::Error) -> anyhow::Error {
        if is_of_tls(error) {
            let cure = "check --authority and the node's `host_names`, or `tandem logout` if the site is another now";
            return anyhow!("what answers at {} is not believed ({error}); {cure}", self.address);
        }
        anyhow!("no node answers at {} ({error}); give a running node's `api` address with --api", self.address)
    }

    fn successful(&self, response: Response<Body>) -> Result<Body> {
        if !response.status().is_success() {
            bail!("{}", self.parse::<Failure>(response.into_body())?.error);
        }
        Ok(response.into_body())
    }

    fn parse<T: DeserializeOwned>(&self, body: Body) -> Result<T> {
        let parsed = body.into_with_config().limit(MAX_ANSWER_BYTES).read_json();
        parsed.with_context(|| format!("what answers at {} is not a Tandem node", self.address))
    }
}

/// Whether the handshake has failed, so that nothing has been sent.
fn is_of_tls(error: &ureq::Error) -> bool {
    let ureq::Error::Io(cause) = error else { return matches!(error, ureq::Error::Rustls(_) | ureq::Error::Tls(_)) };
    let of_tls = cause.get_ref().and_then(|inner| inner.downcast_ref());
    matches!(of_tls, Some(rustls::Error::InvalidCertificate(_) | rustls::Error::InvalidMessage(_)))
}

fn in_words(answer: Value) -> Result<(Value, String)> {
    Ok((answer.clone(), serde_json::from_value::<Done>(answer)?.done))
}
