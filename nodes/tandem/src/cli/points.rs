//! The commands that read, write and steer points.

use std::io::{BufRead, Write, stdout};

use anyhow::{Context, Result, bail};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::{Remote, client::Client, diagnose::report, print};
use crate::report::{PointPage, PointState};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Request {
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
    /// Give a memory point a value, or preset a counter
    Set {
        /// The point
        name: String,
        /// A number, on or off
        #[arg(value_parser = parse_value, allow_negative_numbers = true)]
        value: f64,
        /// When the change happened, such as 2026-01-31T12:00:00Z; the default is now
        #[arg(long)]
        time: Option<jiff::Timestamp>,
    },
    /// Command an output, and wait until its device has accepted
    Operate(Operate),
    /// Put a value in place of a point's own until it is released; with no point, list those that are forced
    #[command(group = clap::ArgGroup::new("how").args(["value", "release"]))]
    #[command(override_usage = "tandem force [NAME VALUE | NAME --release]")]
    Force {
        /// The point; an output is written to its device
        #[arg(requires = "how")]
        name: Option<String>,
        /// A number, on or off
        #[arg(value_parser = parse_value, allow_negative_numbers = true)]
        value: Option<f64>,
        /// End the force
        #[arg(long, requires = "name")]
        release: bool,
    },
    /// Show a point's attributes, or change them while the site runs
    Tune {
        /// The point
        name: String,
        /// Columns of the point list, such as high1=80 or offline=yes; high1= empties one
        #[arg(value_name = "ATTRIBUTE=VALUE", value_parser = parse_setting)]
        settings: Vec<(String, String)>,
        /// Go back to what the point list says
        #[arg(long, conflicts_with = "settings")]
        reset: bool,
    },
}

#[derive(Debug, clap::Args)]
pub(crate) struct Operate {
    /// The point
    name: String,
    /// A number, on or off
    #[arg(value_parser = parse_value, allow_negative_numbers = true, required_unless_present = "clear")]
    value: Option<f64>,
    /// Give a pulse, of the point's own length or of one such as 500ms
    #[arg(long, value_name = "TIME", num_args = 0..=1, default_missing_value = "")]
    pulse: Option<String>,
    /// How many pulses
    #[arg(long, requires = "pulse")]
    count: Option<u8>,
    /// The time between them
    #[arg(long, value_name = "TIME", requires = "pulse")]
    gap: Option<String>,
    /// End the pulses that are under way
    #[arg(long, conflicts_with_all = ["value", "pulse"])]
    clear: bool,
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

fn parse_setting(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(name, value)| (name.into(), value.into())).ok_or("write it like high1=80")
}

impl Request {
    pub(crate) fn run(self, remote: &Remote) -> Result<()> {
        let client = remote.client()?;
        let (answer, text) = match self {
            Self::Points { filter } => {
                let points = all_points(&client, ("filter", filter.as_deref().unwrap_or_default()))?;
                (json!(points), print::points(&points))
            }
            Self::Watch { filter } => return watch(&client, filter.as_deref(), remote.json),
            Self::Set { name, value, time } => {
                (client.post("points", &json!([{ "name": name, "value": value, "time": time }]))?, "committed".into())
            }
            Self::Operate(Operate { name, value, pulse, count, gap, clear }) => {
                let pulse = pulse.map(|time| json!({ "time": time, "gap": gap, "count": count }));
                let command = json!({ "name": name, "value": value, "pulse": pulse, "clear": clear });
                (client.post("commands", &command)?, "accepted".into())
            }
            Self::Force { name: None, .. } => {
                let points = all_points(&client, ("flag", "forced"))?;
                (json!(points), if points.is_empty() { "no point is forced".into() } else { print::points(&points) })
            }
            Self::Force { name, value, release } => {
                client.order("force", &json!({ "name": name, "value": value, "release": release }))?
            }
            Self::Tune { name, settings, reset: false } if settings.is_empty() => {
                let route = format!("attributes/{}", utf8_percent_encode(&name, NON_ALPHANUMERIC));
                report(&client, &route, print::attributes)?
            }
            Self::Tune { name, settings, reset } => {
                let set: Value = settings.into_iter().collect();
                client.order("attributes", &json!({ "name": name, "set": set, "reset": reset }))?
            }
        };
        remote.print(&answer, &text)
    }
}

fn all_points(client: &Client, condition: (&str, &str)) -> Result<Vec<PointState>> {
    let (mut points, mut next) = (Vec::new(), Some(0));
    while let Some(offset) = next {
        let page: PointPage =
            client.get("points", &[condition, ("offset", &offset.to_string()), ("limit", "10000")])?;
        points.extend(page.points);
        next = page.next.filter(|&next| next > offset);
    }
    Ok(points)
}

fn watch(client: &Client, filter: Option<&str>, as_json: bool) -> Result<()> {
    let mut out = stdout().lock();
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
