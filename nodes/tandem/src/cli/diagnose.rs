//! The commands that look into a running site, and those that service it.

use std::{fs::File, io, path::PathBuf};

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{Remote, client::Client, past, print, trace::Trace};
use crate::report::{Status, SystemItem};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Request {
    /// Search past events by point and time
    Events(past::Events),
    /// Show past alarms, commands, restarts, takeovers and operators' orders
    History(past::History),
    /// Show the alarms that stand; `tandem history alarm` shows earlier ones
    Alarms,
    /// Show the frames on a port as they pass, on whichever node
    Trace(Trace),
    /// Show each node's supervision tree
    Actors,
    /// Show the counters and other system data, to which points can be tied
    System {
        /// Only items whose names contain this
        filter: Option<String>,
    },
    /// Gather every node's reports and logs in a file that has no secrets
    Support {
        /// The file to write
        #[arg(default_value = "tandem-support.tar.gz")]
        file: PathBuf,
    },
    /// Restart a duty's actors, or a node
    Restart {
        /// Such as route.scada, device.plc or node.a
        target: String,
    },
    /// Drop the events that wait for a master, which is told that it has lost some
    ClearEvents {
        /// Such as route.scada
        route: String,
        /// Your word that the master is never to get them
        #[arg(long, required = true)]
        lose_them: bool,
    },
    /// Zero the counters of a link
    ResetCounters {
        /// Such as device.plc; the default is all
        duty: Option<String>,
    },
}

impl Request {
    pub(crate) fn run(self, remote: &Remote) -> Result<()> {
        let client = remote.client()?;
        let (answer, text) = match self {
            Self::Events(events) => return events.run(&client, remote),
            Self::History(history) => history.run(&client, "history")?,
            Self::Trace(trace) => return trace.run(&client, remote.json),
            Self::Alarms => {
                let Status { alarms, .. } = client.get("status", &[])?;
                (json!(alarms), print::alarms(&alarms))
            }
            Self::Actors => report(&client, "actors", print::actors)?,
            Self::System { filter } => {
                let (mut items, filter) = (client.get::<Vec<SystemItem>>("system", &[])?, filter.unwrap_or_default());
                items.retain(|item| item.name.to_lowercase().contains(&filter.to_lowercase()));
                (json!(items), print::system(&items))
            }
            Self::Support { file } => {
                let mut bundle = client.stream("support", &[])?;
                let written = File::create_new(&file).and_then(|mut new| io::copy(&mut bundle, &mut new));
                let bytes = written.with_context(|| format!("cannot write {}", file.display()))?;
                (json!({ "bytes": bytes }), format!("wrote {bytes} bytes to {}", file.display()))
            }
            Self::Restart { target } => client.order("restart", &json!({ "target": target }))?,
            Self::ClearEvents { route, .. } => client.order("clear-events", &json!({ "route": route }))?,
            Self::ResetCounters { duty } => client.order("reset-counters", &json!({ "duty": duty }))?,
        };
        remote.print(&answer, &text)
    }
}

/// The JSON is passed on as it came, with any fields that this release does not know.
pub(super) fn report<T: DeserializeOwned>(
    client: &Client,
    route: &str,
    print: fn(&T) -> String,
) -> Result<(Value, String)> {
    let answer: Value = client.get(route, &[])?;
    Ok((answer.clone(), print(&serde_json::from_value(answer)?)))
}
