//! `tandem trace`.

use std::{
    io::{BufRead, Write, stdout},
    path::PathBuf,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};

use super::{client::Client, pcap::Pcap};
use crate::report::{Layer, Passage, TraceLine, Traffic};

#[derive(Debug, clap::Args)]
pub(crate) struct Trace {
    /// The port's name in the site file, or one duty on it, such as device.plc
    port: String,
    /// The layers to show
    #[arg(long, value_delimiter = ',', default_value = "link,application,object")]
    layers: Vec<Layer>,
    /// Show the bytes too
    #[arg(long)]
    bytes: bool,
    /// Only connections whose other end's address contains this
    #[arg(long, value_name = "TEXT")]
    peer: Option<String>,
    /// Stop after this time, such as 30s or 10m
    #[arg(long = "for", value_name = "TIME", value_parser = parse_duration)]
    duration: Option<Duration>,
    /// Write the traffic in this file too, for Wireshark
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
    /// Stop when that file has so many megabytes
    #[arg(long, value_name = "MB", default_value_t = 100, requires = "pcap")]
    max_size: u32,
    /// Give listening ports their real numbers there, and not the standard ones that Wireshark knows
    #[arg(long, requires = "pcap")]
    real_ports: bool,
}

fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse::<jiff::SignedDuration>().ok().and_then(|duration| duration.try_into().ok());
    duration.ok_or("write a time such as 30s, 10m or 2h")
}

impl Trace {
    pub(super) fn run(&self, client: &Client, as_json: bool) -> Result<()> {
        let (lines, began) = (client.stream("trace", &[("port", &self.port)])?.lines(), Instant::now());
        let mut pcap = self.pcap.as_ref().map(|path| Pcap::create(path, self.real_ports)).transpose()?;
        let (mut out, mut is_live) = (stdout().lock(), false);
        for text in lines {
            let text = text.context("the node has gone")?;
            let shown = match serde_json::from_str(&text)? {
                TraceLine::Alive { time } => {
                    (!std::mem::replace(&mut is_live, true)).then(|| format!("{time}  tracing {}", self.port))
                }
                TraceLine::Lost { node, count } => {
                    pcap.iter_mut().for_each(Pcap::note_gap);
                    Some(format!("{count} reads and writes on node {node} are missing, since this trace fell behind"))
                }
                TraceLine::Traffic(traffic)
                    if self
                        .peer
                        .as_ref()
                        .is_none_or(|peer| traffic.peer.is_some_and(|address| address.to_string().contains(peer))) =>
                {
                    pcap.iter_mut().try_for_each(|pcap| pcap.add(&traffic)).context("cannot write the capture")?;
                    Some(self.show(&traffic))
                }
                TraceLine::Traffic(_) => None,
            };
            if let Some(shown) = shown.map(|shown| if as_json { text } else { shown }).filter(|shown| !shown.is_empty())
            {
                writeln!(out, "{shown}")?;
            }
            if pcap.as_ref().is_some_and(|pcap| pcap.bytes >= u64::from(self.max_size) * 1_000_000) {
                eprintln!("warning: the capture has reached its --max-size, so the trace ends");
                return Ok(());
            }
            if self.duration.is_some_and(|duration| began.elapsed() >= duration) {
                return Ok(());
            }
        }
        bail!("the node has stopped")
    }

    fn show(&self, Traffic { time, node, peer, passage, bytes, decoded, .. }: &Traffic) -> String {
        let peer = peer.map_or("serial".into(), |peer| peer.to_string());
        let line = |arrows: [&str; 2], text: &str| {
            format!("{time}  {node}  {peer}  {}  {text}", arrows[usize::from(*passage == Passage::Sent)])
        };
        let arrows = |layer| match layer {
            Layer::Link => ["--->", "<---"],
            Layer::Transport => ["~~~>", "<~~~"],
            Layer::Application => ["===>", "<==="],
            Layer::Object => ["+++>", "<+++"],
        };
        match passage {
            Passage::Opened => line(["    "; 2], "connected"),
            Passage::Closed => line(["    "; 2], "closed"),
            Passage::Received | Passage::Sent => {
                let wanted = decoded.iter().filter(|each| self.layers.contains(&each.layer));
                let raw = self.bytes.then(|| line(["...>", "<..."], bytes));
                raw.into_iter()
                    .chain(wanted.map(|each| line(arrows(each.layer), &each.text)))
                    .collect::<Vec<_>>()
                    .join("\n")
            }
        }
    }
}
