//! `tandem iec104`.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use serde_json::json;
use tandem_config::iec104;
use tandem_iec104::{Polled, PolledPoint};

use super::Remote;
use crate::report::Utc;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Request {
    /// Read a station once, as its master would; a master in the same redundancy group is displaced meanwhile
    Poll(Poll),
}

impl Request {
    pub(crate) fn run(self, remote: &Remote) -> Result<()> {
        let Self::Poll(poll) = self;
        poll.run(remote)
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct Poll {
    /// HOST:PORT
    target: String,
    /// Such as station, group3, counters, counters2 or an object address
    #[arg(default_value = "station")]
    objects: Vec<String>,
    /// The common address
    #[arg(long, value_parser = clap::value_parser!(u16).range(..i64::from(iec104::EVERY_STATION)))]
    address: u16,
    /// That of the station's time tags
    #[arg(long, default_value = "UTC")]
    time_zone: String,
    /// For the connection, and for each reply
    #[arg(long, default_value = "5s")]
    timeout: jiff::SignedDuration,
    /// Acknowledge events, which the real master then never gets
    #[arg(long)]
    confirm: bool,
}

impl Poll {
    fn run(self, remote: &Remote) -> Result<()> {
        let timeout = Duration::try_from(self.timeout).ok().filter(|time| (1..=3_600_000).contains(&time.as_millis()));
        let poll = tandem_iec104::Poll {
            address: self.address,
            time_zone: iec104::time_zone(&self.time_zone).context("give a --time-zone such as Europe/Berlin")?,
            timeout: timeout.context("give a --timeout from 1ms to 1h")?,
            objects: self.objects,
            confirms: self.confirm,
        };
        let Polled { lines, points, shortfall } =
            tokio::runtime::Runtime::new()?.block_on(poll.run(&self.target)).map_err(|reason| anyhow!(reason))?;
        let point = |PolledPoint { type_id, cause, place, value, quality, time }| {
            let (station, flags, time) = (place.station, Vec::from_iter(quality.words()), time.map(Utc::from));
            json!({
                "type": type_id, "cause": cause, "station": station, "address": place.object,
                "value": value, "flags": flags, "time": time,
            })
        };
        remote.print(&json!({ "points": Vec::from_iter(points.into_iter().map(point)) }), &lines.join("\n"))?;
        shortfall.map_or(Ok(()), |reason| bail!(reason))
    }
}
