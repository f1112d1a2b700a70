//! `tandem dnp3`.

use std::{
    io::{Write, stdout},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde_json::{Map, Value, json};
use tandem_actor::Supervisor;
use tandem_config::{Network, RouteProtocol, Site, Transport, dnp3, serial};
use tandem_dnp3::{Carrier, Polled, Port};
use tandem_points::Timestamp;
use tandem_ports::SerialPort;

use super::{Remote, client::Client, diagnose, print, site};
use crate::report::{ForwardRow, SiteFiles, Utc};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Request {
    /// Write a route's XML device profile to standard output
    Profile(Profile),
    /// Read an outstation once, as its master would
    Poll(Poll),
    /// Read points of a peer into memory points
    Read(PeerList),
    /// Write the values of points to a peer
    Write(PeerList),
    /// Show the router's table, with what it has learned
    Forwards,
}

impl Request {
    pub(crate) fn run(self, remote: &Remote) -> Result<()> {
        let client = remote.client()?;
        let (answer, text) = match self {
            Self::Profile(profile) => return profile.run(&client),
            Self::Poll(poll) => return poll.run(remote),
            Self::Read(list) => client.order("dnp3/read", &list.body()?)?,
            Self::Write(list) => client.order("dnp3/write", &list.body()?)?,
            Self::Forwards => diagnose::report(&client, "dnp3/forwards", |rows: &Vec<_>| forwards(rows))?,
        };
        remote.print(&answer, &text)
    }
}

fn forwards(rows: &[ForwardRow]) -> String {
    let cells = |row: &ForwardRow| {
        let heard: Vec<_> = row.heard.iter().map(|(address, place)| format!("{address} at {place}")).collect();
        let (name, kind) =
            (row.name.clone().unwrap_or("-".into()), format!("{}{}", row.kind, if row.on { "" } else { ", off" }));
        [name, kind, row.from.join(", "), row.source.clone(), row.destination.clone(), row.to.clone(), heard.join(", ")]
    };
    print::table(["ROW", "KIND", "FROM", "SOURCE", "DESTINATION", "TO", "HEARD"], rows.iter().map(cells))
}

#[derive(Debug, clap::Args)]
pub(crate) struct Profile {
    /// The site's TOML file, or its folder; the default is the site that is running
    site: Option<PathBuf>,
    /// The route; a site with one DNP3 route needs none
    #[arg(long)]
    route: Option<String>,
    /// The node whose port is described; the default is the route's first
    #[arg(long)]
    node: Option<String>,
}

impl Profile {
    fn run(&self, client: &Client) -> Result<()> {
        let site: Site = match &self.site {
            Some(path) => site::load(path)?.0,
            None => tandem_config::parse(&client.get::<SiteFiles>("site", &[])?.source)
                .site
                .context("the running site cannot be read here")?,
        };
        let all = site
            .routes
            .iter()
            .filter_map(|route| if let RouteProtocol::Dnp3(it) = &route.protocol { Some((route, it)) } else { None });
        let wanted = self.route.as_deref().map(|name| name.strip_prefix("route.").unwrap_or(name));
        let found: Vec<_> =
            all.clone().filter(|(route, _)| wanted.is_none_or(|name| route.name.eq_ignore_ascii_case(name))).collect();
        let [(route, settings)] = found[..] else {
            let names: Vec<_> = all.map(|(route, _)| &*route.name).collect();
            ensure!(!names.is_empty(), "the site has no DNP3 route");
            bail!("name a DNP3 route with --route: {}", names.join(", "));
        };
        let node = self.node.as_ref().map_or(route.nodes.first().copied(), |name| site.find_node(name));
        let address = node.and_then(|node| route.port.on(node)).context("the route has no port on that node")?;
        Ok(stdout().write_all(tandem_dnp3::profile(&site, settings, address).as_bytes())?)
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct Poll {
    /// HOST:PORT, or the path of a serial port
    target: String,
    /// Such as class0, class2, events, g30v5 or g1v0:4-7
    #[arg(default_value = "class0")]
    objects: Vec<String>,
    /// The outstation's address
    #[arg(long, value_parser = clap::value_parser!(u16).range(..=i64::from(dnp3::MAX_ADDRESS)))]
    address: u16,
    /// The master's address
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u16).range(..=i64::from(dnp3::MAX_ADDRESS)))]
    master: u16,
    /// Send datagrams
    #[arg(long, conflicts_with = "baud")]
    udp: bool,
    /// That of a serial port, which is 8N1; the default is 9600
    #[arg(long, value_parser = clap::value_parser!(u32).range(50..))]
    baud: Option<u32>,
    /// For the connection, and for each response
    #[arg(long, default_value = "5s")]
    timeout: jiff::SignedDuration,
    /// Confirm events, which the real master then never gets
    #[arg(long)]
    confirm: bool,
}

impl Poll {
    fn carrier(&self, supervisor: &Supervisor) -> Result<Carrier> {
        if self.target.contains('/') {
            ensure!(!self.udp, "--udp needs HOST:PORT");
            let settings = serial::Settings::plain(&self.target, self.baud.unwrap_or(9600));
            return Ok(Carrier::Serial(SerialPort { name: "line".into(), settings, supervisor: supervisor.clone() }));
        }
        ensure!(self.baud.is_none(), "--baud needs the path of a serial port");
        let transport = if self.udp { Transport::Udp } else { Transport::Tcp };
        Ok(Carrier::Network {
            network: Network { connect: Some(self.target.clone()), transport, ..Network::default() },
            guard: tandem_ports::Guard::default(),
            is_floating: false,
        })
    }

    fn run(&self, remote: &Remote) -> Result<()> {
        let timeout = Duration::try_from(self.timeout).ok().filter(|time| (1..=3_600_000).contains(&time.as_millis()));
        let (link, timeout) =
            (dnp3::Link::new(self.address, self.master), timeout.context("give a --timeout from 1ms to 1h")?);
        let poll = tandem_dnp3::Poll { link, timeout, objects: self.objects.clone(), confirms: self.confirm };
        let Polled { lines, points, indications, shortfall } = tokio::runtime::Runtime::new()?.block_on(async {
            let supervisor = Supervisor::start();
            poll.run(Port::new("poll", self.carrier(&supervisor)?, supervisor)).await.map_err(|reason| anyhow!(reason))
        })?;
        let point = |tandem_dnp3::PolledPoint { group, variation, index, value, quality, time }| {
            let (flags, time) =
                (Vec::from_iter(quality.words()), time.map(|millis| Utc::from(Timestamp::from_millis(millis))));
            json!({ "group": group, "variation": variation, "index": index, "value": value, "flags": flags, "time": time })
        };
        remote.print(
            &json!({ "points": Vec::from_iter(points.into_iter().map(point)), "iin": indications }),
            &lines.join("\n"),
        )?;
        shortfall.map_or(Ok(()), |reason| bail!(reason))
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct PeerList {
    /// A DNP3 device of the site
    device: String,
    /// Each point here with its object there, such as level=g30v5:12 or pump=g12v1:0
    #[arg(required = true, value_name = "POINT=OBJECT")]
    points: Vec<String>,
}

impl PeerList {
    fn body(&self) -> Result<Value> {
        let mut points = Map::new();
        for item in &self.points {
            let (name, object) =
                item.rsplit_once('=').with_context(|| format!("write {item:?} like level=g30v5:12"))?;
            ensure!(points.insert(name.into(), object.into()).is_none(), "{name} is named twice");
        }
        Ok(json!({ "device": self.device, "points": points }))
    }
}
