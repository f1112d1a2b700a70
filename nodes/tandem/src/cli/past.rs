//! `tandem events`, `tandem history` and `tandem audit`.

use std::{
    collections::BTreeSet,
    io::{BufWriter, Write, stdout},
};

use anyhow::{Result, ensure};
use jiff::{SignedDuration, Timestamp, civil::DateTime, tz::Offset};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{Remote, client::Client, print};
use crate::report::{EventPage, HistoryPage, PastEvent, PointPage, Status, Topic};

const PAGE: usize = 10_000;
const USUAL_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1_000_000;

#[derive(Debug, clap::Args)]
struct Period {
    /// The earliest time, such as 2026-01-31T12:00Z, 2026-01-31 (in UTC) or 15m (ago)
    #[arg(long, visible_alias = "since", value_name = "TIME", value_parser = parse_time)]
    from: Option<When>,
    /// The latest time, written likewise
    #[arg(long, visible_alias = "until", value_name = "TIME", value_parser = parse_time)]
    to: Option<When>,
    /// How many of the latest to give; the default is 100, or 1000000 with --from or --csv
    #[arg(long, value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(1..=MAX_LIMIT as u64))]
    limit: Option<usize>,
}

#[derive(Clone, Copy, Debug)]
enum When {
    At(Timestamp),
    Ago(SignedDuration),
}

fn parse_time(text: &str) -> Result<When, &'static str> {
    let in_utc = || Offset::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    let ago = || text.parse::<jiff::Span>().ok()?.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok();
    let when = text.parse().ok().or_else(in_utc).map(When::At).or_else(|| ago().map(|ago| When::Ago(ago.abs())));
    when.ok_or("write a time such as 2026-01-31T12:00Z, or how long ago, such as 90s, 15m, 2h or 7d")
}

/// The items of a page, latest first, the place of the next page, and the nodes that were not searched.
type Page<T> = (Vec<T>, Option<String>, Vec<String>);

impl Period {
    /// Gives what `route` finds in this period, earliest first.
    fn gather<P: DeserializeOwned, T>(
        &self,
        client: &Client,
        (route, terms): (&str, [(&str, Option<String>); 2]),
        wants_all: bool,
        open: fn(P) -> Page<T>,
    ) -> Result<Vec<T>> {
        // The site's time may not be this host's.
        let now = client.get::<Status>("status", &[])?.time.now.0;
        let [from, to] = [self.from, self.to].map(|when| match when? {
            When::At(time) => Some(time.to_string()),
            When::Ago(ago) => Some(now.checked_sub(ago).unwrap_or(Timestamp::UNIX_EPOCH).to_string()),
        });
        let limit = self.limit.unwrap_or(if wants_all || from.is_some() { MAX_LIMIT } else { USUAL_LIMIT });
        let (mut found, mut before, mut missing) = (Vec::new(), None, BTreeSet::new());
        loop {
            let size = Some(PAGE.min(limit - found.len()).to_string());
            let paging = [("from", from.clone()), ("to", to.clone()), ("before", before), ("limit", size)];
            let query = terms.iter().chain(&paging).filter_map(|(name, value)| Some((*name, value.as_deref()?)));
            let (items, next, unsearched) = open(client.get(route, &query.collect::<Vec<_>>())?);
            found.extend(items);
            missing.extend(unsearched);
            before = next;
            if before.is_none() || found.len() >= limit {
                break;
            }
        }
        missing.iter().for_each(|node| eprintln!("warning: the history of node {node} could not be searched"));
        if before.is_some() && self.limit.is_none() {
            eprintln!("warning: there are more than these {limit}; give --from, --to or --limit");
        }
        found.reverse();
        Ok(found)
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct Events {
    /// Only points whose names contain this
    filter: Option<String>,
    /// Only the point with this very name
    #[arg(long, value_name = "NAME", conflicts_with = "filter")]
    point: Option<String>,
    #[command(flatten)]
    period: Period,
    /// Report in CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

impl Events {
    pub(super) fn run(self, client: &Client, remote: &Remote) -> Result<()> {
        if let Some(filter) = &self.filter
            && let Ok(page) = client.get::<PointPage>("points", &[("filter", filter), ("limit", "1")])
        {
            ensure!(page.total > 0, "no point's name contains {filter:?}");
        }
        let search = ("events", [("filter", self.filter), ("point", self.point)]);
        let events =
            self.period.gather(client, search, self.csv, |page: EventPage| (page.events, page.next, page.missing))?;
        let mut out = BufWriter::new(stdout().lock());
        if self.csv {
            out.write_all(PastEvent::CSV_HEADER.as_bytes())?;
            events.iter().try_for_each(|event| out.write_all(&event.csv()))?;
        } else {
            let text = if remote.json { serde_json::to_string_pretty(&events)? } else { print::events(&events) };
            writeln!(out, "{text}")?;
        }
        Ok(out.flush()?)
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct History {
    /// The default is all of them
    topic: Option<Topic>,
    /// Only entries that mention this, such as a point, a user or an address
    #[arg(long, value_name = "TEXT")]
    about: Option<String>,
    #[command(flatten)]
    period: Period,
}

impl History {
    pub(super) fn run(self, client: &Client, route: &str) -> Result<(Value, String)> {
        let search = (route, [("topic", self.topic.map(|topic| topic.name().into())), ("filter", self.about)]);
        let entries =
            self.period.gather(client, search, false, |page: HistoryPage| (page.entries, page.next, page.missing))?;
        Ok((json!(entries), print::history(&entries)))
    }
}
