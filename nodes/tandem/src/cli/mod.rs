//! The commands that talk to a running node, and those that work on a site's files.

pub(crate) mod access;
pub(crate) mod backup;
pub(crate) mod certs;
pub(crate) mod client;
pub(crate) mod diagnose;
pub(crate) mod dnp3;
pub(crate) mod files;
pub(crate) mod hart;
pub(crate) mod iec104;
pub(crate) mod import;
pub(crate) mod logic;
mod logins;
mod past;
mod pcap;
pub(crate) mod points;
mod print;
mod private;
pub(crate) mod profibus;
pub(crate) mod profile;
mod remote;
pub(crate) mod schedule;
pub(crate) mod site;
mod trace;

use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Value, json};

use self::client::Client;
pub(crate) use self::remote::Remote;
use crate::report::SiteFiles;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Request {
    /// Show the nodes, who owns each duty, and the alarms
    Status,
    /// Hand duties to another node, or drain a node for maintenance
    Switchover(Switchover),
    /// Check a site, show what it changes, and switch every node to it
    Apply(Apply),
    /// Write the files of the running site in a folder
    Fetch {
        /// The folder to write them in
        dir: PathBuf,
        /// The version before the running one
        #[arg(long)]
        previous: bool,
    },
    /// Save the site, its values and its waiting events in a file
    Backup {
        /// The file to write
        file: PathBuf,
    },
    /// Set the time of a site whose `time_source` is "api"
    SetTime {
        /// Such as 2026-01-31T12:00:00Z; the default is what this host's clock says
        time: Option<jiff::Timestamp>,
    },
    /// Tell a last survivor to run without a majority, or without its tiebreak address
    RunAlone {
        /// Your word that the other nodes are off; if they are only cut off, two nodes will drive the devices
        #[arg(long, required = true)]
        others_are_off: bool,
    },
}

#[derive(Debug, clap::Args, serde::Serialize)]
pub(crate) struct Switchover {
    /// Such as route.scada or device.plc; the default is all that can move
    duties: Vec<String>,
    /// The node to move them to; the default is the one that has fewest of them
    #[arg(long, value_name = "NODE")]
    to: Option<String>,
    /// Move every duty off this node, and keep them off
    #[arg(long, value_name = "NODE", conflicts_with_all = ["duties", "to", "resume"])]
    drain: Option<String>,
    /// Let a drained node take duties again
    #[arg(long, value_name = "NODE", conflicts_with_all = ["duties", "to"])]
    resume: Option<String>,
}

impl Switchover {
    fn run(&self, client: &Client) -> Result<(Value, String)> {
        let answer = client.post("switchover", &json!(self))?;
        let kept: Vec<_> = answer["kept"].as_array().into_iter().flatten().filter_map(Value::as_str).collect();
        let text = match (&self.drain, &self.resume) {
            (Some(node), _) if kept.is_empty() => format!("node {node} is drained"),
            (Some(node), _) => format!("node {node} is drained, but no other node could take {}", kept.join(", ")),
            (_, Some(node)) => format!("node {node} takes duties again"),
            _ => format!("moved to node {}", answer["to"].as_str().unwrap_or_default()),
        };
        Ok((answer, text))
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct Apply {
    /// The site's TOML file, or its folder
    #[arg(required_unless_present = "previous")]
    site: Option<PathBuf>,
    /// Go back to the version before the running one
    #[arg(long, conflicts_with = "site")]
    previous: bool,
    /// Only show what would change
    #[arg(long)]
    dry_run: bool,
}

impl Apply {
    fn run(&self, client: &Client) -> Result<(Value, String)> {
        let source = match &self.site {
            Some(path) => site::load(path)?.1,
            None => client.get::<SiteFiles>("site", &[("previous", "true")])?.source,
        };
        let answer = client.post("site", &json!({ "source": source, "dry_run": self.dry_run }))?;
        Ok((answer.clone(), print::applied(&serde_json::from_value(answer)?, self.dry_run)))
    }
}

impl Request {
    pub(crate) fn run(self, remote: &Remote) -> Result<()> {
        let client = remote.client()?;
        let (answer, text) = match self {
            Self::Status => diagnose::report(&client, "status", print::status)?,
            Self::Switchover(switchover) => switchover.run(&client)?,
            Self::Apply(apply) => apply.run(&client)?,
            Self::Fetch { dir, previous } => {
                let SiteFiles { version, source } = client.get("site", &[("previous", &previous.to_string())])?;
                site::write(&dir, &source)?;
                (json!({ "version": version }), format!("wrote version {version} of the site in {}", dir.display()))
            }
            Self::Backup { file } => {
                let bytes = backup::save(&client, &file)?;
                (json!({ "bytes": bytes }), format!("wrote {bytes} bytes to {}", file.display()))
            }
            Self::SetTime { time } => (
                client.post("time", &json!({ "time": time.unwrap_or_else(jiff::Timestamp::now) }))?,
                "the time is set".into(),
            ),
            Self::RunAlone { others_are_off } => {
                client.order("run-alone", &json!({ "others_are_off": others_are_off }))?
            }
        };
        remote.print(&answer, &text)
    }
}
