//! The `[cluster]` section.

use std::{net::Ipv4Addr, time::Duration};

use toml::de::DeValue;

use super::{Section, value};
use crate::{
    problem::{Flaw, quoted},
    protection::peer_name,
    site::{Exposure, Tiebreak, TimeSource},
};

#[derive(Debug)]
pub(super) struct Cluster {
    pub(super) failover: Duration,
    pub(super) tiebreak: Option<Tiebreak>,
    pub(super) time_source: TimeSource,
    pub(super) time_interval: Duration,
    pub(super) subscribers: Vec<String>,
}

impl Default for Cluster {
    fn default() -> Self {
        Self {
            failover: Duration::from_millis(150),
            tiebreak: None,
            time_source: TimeSource::Host,
            time_interval: Duration::from_hours(24),
            subscribers: Vec::new(),
        }
    }
}

pub(super) fn read(
    section: &mut Section<'_>,
    node_count: usize,
    exposure: Exposure,
    sources: &[TimeSource],
) -> Cluster {
    let usual = Cluster::default();
    let cluster = Cluster {
        failover: section.optional("failover", value::duration("30ms", "60s")).unwrap_or(usual.failover),
        tiebreak: section.optional("tiebreak", read_tiebreak),
        time_source: section
            .optional("time_source", |value| read_time_source(value, sources))
            .unwrap_or(usual.time_source),
        time_interval: section.optional("time_interval", value::duration("1s", "8760h")).unwrap_or(usual.time_interval),
        subscribers: section.optional("subscribers", value::list(peer_name)).unwrap_or_default(),
    };
    section.needs(&["subscribers"], exposure == Exposure::Tls, "`tls = true` at the top of the file");
    if cluster.tiebreak.is_some() && node_count != 2 {
        section.error("tiebreak", Flaw::new("only a pair has a tie to break", "remove it"));
    }
    if section.has("time_interval") && !section.has("time_source") {
        section.error("time_interval", Flaw::new("nobody sets the time", "remove it, or give a `time_source`"));
    }
    cluster
}

fn read_tiebreak(value: &DeValue<'_>) -> Result<Tiebreak, Flaw> {
    let text = value::text(value)?;
    let ping = text.trim().parse().ok().filter(|address: &Ipv4Addr| is_of_one_host(*address)).map(Tiebreak::Ping);
    ping.or_else(|| value::socket(value).ok().map(Tiebreak::Connect)).ok_or_else(|| {
        let cure = "write \"192.0.2.1\" to ping it, or \"192.0.2.1:22\" to connect to it";
        Flaw::new(format!("{} is not the IP address of a host", quoted(text)), cure)
    })
}

pub(super) fn is_of_one_host(address: Ipv4Addr) -> bool {
    !(address.is_unspecified() || address.is_multicast() || address.is_broadcast())
}

fn read_time_source(value: &DeValue<'_>, others: &[TimeSource]) -> Result<TimeSource, Flaw> {
    let word = value::text(value)?.trim();
    let all = [TimeSource::Host, TimeSource::Api].into_iter().chain(others.iter().cloned());
    let choices: Vec<_> = all.map(|source| (source.to_string(), source)).collect();
    let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(word)).map(|(_, source)| source.clone());
    found.ok_or_else(|| Flaw::unknown("time source", word, choices.iter().map(|(name, _)| name.as_str())))
}
