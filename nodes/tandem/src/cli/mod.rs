//! The commands that talk to a running node, and those that work on a site's files.

pub(crate) mod client;
mod print;
pub(crate) mod site;

use std::io::{BufRead, Write, stdout};

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};

use self::client::Client;
use crate::report::{PointPage, PointState};

#[derive(Debug, clap::Args)]
pub(crate) struct Remote {
    /// The node to talk to
    #[arg(long, global = true, value_name = "HOST:PORT", env = "TANDEM_API", default_value = "127.0.0.1:8081")]
    api: String,
    /// Report in JSON
    #[arg(long, global = true)]
    pub(crate) json: bool,
}

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Request {
    /// Show the nodes, who owns each duty, and the alarms
    Status,
    /// Show the current values
    Points {
        /// Only points whose names contain this
        filter: Option<String>,
    },
    /// Show each change as it is committed
    Watch {
        /// Only points whose names contain this
        filter: Option<String>,
    },
    /// Give a memory point a value
    Set {
        #[command(flatten)]
        target: Target,
        /// When the change happened, such as 2026-01-31T12:00:00Z; the default is now
        #[arg(long)]
        time: Option<jiff::Timestamp>,
    },
    /// Command an output, and wait until its device has accepted
    Operate(Target),
    /// Hand duties to the other node of a pair
    Switchover {
        /// Such as route.scada or device.plc; the default is all that can move
        duties: Vec<String>,
        /// The node to move them to; the default is the one that has fewer of them
        #[arg(long, value_name = "NODE")]
        to: Option<String>,
    },
}

#[derive(Debug, clap::Args)]
pub(crate) struct Target {
    /// The point
    name: String,
    /// A number, on or off
    #[arg(value_parser = parse_value, allow_negative_numbers = true)]
    value: f64,
}

fn parse_value(text: &str) -> Result<f64, &'static str> {
    match text.to_lowercase().as_str() {
        "on" | "true" => Ok(1.0),
        "off" | "false" => Ok(0.0),
        number => {
            number.parse().ok().filter(|value: &f64| value.is_finite()).ok_or("give a number such as 12.5, on or off")
        }
    }
}

impl Request {
    pub(crate) fn run(self, remote: &Remote) -> Result<()> {
        let (client, mut out) = (Client::new(&remote.api), stdout().lock());
        let (answer, text) = match self {
            Self::Status => {
                let status: Value = client.get("status", &[])?;
                (status.clone(), print::status(&serde_json::from_value(status)?))
            }
            Self::Points { filter } => {
                let points = all_points(&client, filter.as_deref())?;
                (json!(points), print::points(&points))
            }
            Self::Watch { filter } => return watch(&client, filter.as_deref(), remote.json, &mut out),
            Self::Set { target: Target { name, value }, time } => {
                (client.post("points", &json!([{ "name": name, "value": value, "time": time }]))?, "committed".into())
            }
            Self::Operate(Target { name, value }) => {
                (client.post("commands", &json!({ "name": name, "value": value }))?, "accepted".into())
            }
            Self::Switchover { duties, to } => {
                let answer = client.post("switchover", &json!({ "to": to, "duties": duties }))?;
                let text = format!("moved to node {}", answer["to"].as_str().unwrap_or_default());
                (answer, text)
            }
        };
        Ok(if remote.json { writeln!(out, "{answer:#}") } else { writeln!(out, "{text}") }?)
    }
}

fn all_points(client: &Client, filter: Option<&str>) -> Result<Vec<PointState>> {
    let (mut points, mut next) = (Vec::new(), Some(0));
    while let Some(offset) = next {
        let query = [("filter", filter.unwrap_or_default()), ("offset", &offset.to_string()), ("limit", "10000")];
        let page: PointPage = client.get("points", &query)?;
        points.extend(page.points);
        next = page.next.filter(|&next| next > offset);
    }
    Ok(points)
}

fn watch(client: &Client, filter: Option<&str>, as_json: bool, out: &mut impl Write) -> Result<()> {
    let query = [("filter", filter.unwrap_or_default())];
    if filter.is_some() && client.get::<PointPage>("points", &[query[0], ("limit", "1")])?.total == 0 {
        bail!("no point's name contains {:?}", query[0].1);
    }
    for line in client.stream("watch", &query)?.lines() {
        let line = line.context("the node has gone")?;
        let change: Value = serde_json::from_str(&line)?;
        if let Some(error) = change["error"].as_str() {
            bail!("{error}");
        }
        writeln!(out, "{}", if as_json { line } else { print::change(&serde_json::from_value(change)?) })?;
    }
    bail!("the node has stopped")
}
