use std::{
    io::{self, BufRead, BufReader},
    time::Duration,
};

use anyhow::{Context, Result, anyhow, bail};
use serde::de::DeserializeOwned;
use serde_json::Value;
use ureq::{Agent, Body, http::Response};

use crate::report::{Done, Failure};

const CONNECT_TIME: Duration = Duration::from_secs(3);
/// Longer than a node waits for another to search its history.
const READ_TIME: Duration = Duration::from_secs(30);
/// Longer than a node takes over any command, with the longest device timeout.
const WRITE_TIME: Duration = Duration::from_secs(200);
const MAX_ANSWER_BYTES: u64 = 320 << 20;

/// Talks to one node's HTTP API.
#[derive(Clone, Debug)]
pub(crate) struct Client {
    address: String,
    agent: Agent,
    read_time: Duration,
}

impl Client {
    pub(crate) fn new(address: &str) -> Self {
        let config = Agent::config_builder().proxy(None).max_redirects(0).http_status_as_error(false);
        let agent = config.timeout_connect(Some(CONNECT_TIME)).build().into();
        Self {
            address: address.trim_start_matches("http://").trim_end_matches('/').into(),
            agent,
            read_time: READ_TIME,
        }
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
        let request = self.agent.post(self.url(route)).config().timeout_global(Some(WRITE_TIME)).build();
        self.answer_to_change(request.send_json(body))
    }

    /// Writes the file at `route` or, with no `content`, removes it.
    pub(super) fn change_file(&self, route: &str, content: Option<&[u8]>) -> Result<(Value, String)> {
        let (url, time) = (self.url(route), Some(WRITE_TIME));
        in_words(self.answer_to_change(match content {
            Some(content) => self.agent.post(url).config().timeout_global(time).build().send(content),
            None => self.agent.delete(url).config().timeout_global(time).build().call(),
        })?)
    }

    fn answer_to_change(&self, response: Result<Response<Body>, ureq::Error>) -> Result<Value> {
        let response = response.map_err(|error| match &error {
            ureq::Error::Io(cause) if cause.kind() == io::ErrorKind::ConnectionRefused => self.unreachable(&error),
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
        let request =
            self.agent.get(self.url(route)).query_pairs(query.iter().copied()).config().timeout_global(time).build();
        self.successful(request.call().map_err(|error| self.unreachable(&error))?)
    }

    fn url(&self, route: &str) -> String {
        format!("http://{}/api/v1/{route}", self.address)
    }

    fn unreachable(&self, error: &ureq::Error) -> anyhow::Error {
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

fn in_words(answer: Value) -> Result<(Value, String)> {
    Ok((answer.clone(), serde_json::from_value::<Done>(answer)?.done))
}
