//! The `[telemetry]` section.

use toml::de::DeValue;

use crate::{
    problem::{Flaw, quoted},
    settings::{Section, value},
};

/// The port on which collectors take gRPC.
const GRPC_PORT: &str = ":4317";

/// Where traces, metrics and logs go. The environment may override each part.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings {
    /// The collector.
    pub otlp: Option<Url>,
    /// How to talk to it, if its port does not say.
    pub protocol: Option<Protocol>,
    /// The share of polls and API calls whose events are traced.
    pub sample: Option<f64>,
}

/// The forms of OTLP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    /// Protobuf over HTTP/1.1.
    Http,
    /// gRPC.
    Grpc,
}

/// The address of a collector.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Url {
    /// `HOST:PORT`.
    pub authority: String,
    /// Empty, or beginning with `/`.
    pub path: String,
}

impl Url {
    /// Reads `http://HOST:PORT/PATH`. The error does not repeat `text`, which may hold a password.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let rest = match text.trim().split_once("://") {
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("http") => rest,
            Some((scheme, _)) if scheme.eq_ignore_ascii_case("https") => return Err("TLS is not supported"),
            _ => return Err("it does not begin with http://"),
        };
        let (host, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let has_port = host.rsplit_once(':').is_some_and(|(_, port)| !port.contains(']'));
        let authority = if has_port { host.to_owned() } else { format!("{host}:80") };
        if host.contains('@') {
            Err("it has a user name; credentials go in OTEL_EXPORTER_OTLP_HEADERS")
        } else if !value::is_host_and_port(&authority) {
            Err("its host or port cannot be read")
        } else if !path.chars().all(|c| c.is_ascii_alphanumeric() || "/-._~%".contains(c)) {
            Err("its path has a character that is not allowed")
        } else {
            Ok(Self { authority, path: path.into() })
        }
    }

    /// What a collector usually speaks on this port.
    pub fn usual_protocol(&self) -> Protocol {
        if self.authority.ends_with(GRPC_PORT) { Protocol::Grpc } else { Protocol::Http }
    }
}

pub(crate) fn read(section: &mut Section<'_>) -> Settings {
    let protocols = [("http", Protocol::Http), ("http/protobuf", Protocol::Http), ("grpc", Protocol::Grpc)];
    let url = |value| {
        let cure = "name a collector on this host or network, like \"http://127.0.0.1:4318\"";
        Url::parse(value::text(value)?).map_err(|why| Flaw::new(why, cure))
    };
    Settings {
        otlp: section.optional("otlp", url),
        protocol: section.optional("protocol", |value| value::choose("protocol", value::text(value)?, &protocols)),
        sample: section.optional("sample", read_ratio),
    }
}

fn read_ratio(value: &DeValue<'_>) -> Result<f64, Flaw> {
    let cure = "write a number from 0 to 1, such as 0.1, without quotes";
    let text = match value {
        DeValue::Float(number) => number.as_str(),
        DeValue::Integer(number) => number.as_str(),
        _ => return Err(value::mismatch(value, "a number", cure)),
    };
    let ratio = text.parse().ok().filter(|ratio| (0.0..=1.0).contains(ratio));
    ratio.ok_or_else(|| Flaw::new(format!("{} is out of range", quoted(text)), cure))
}
