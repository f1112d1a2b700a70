//! `tandem demo`: the pump station's site on a real pair, with a plant to watch and nodes to kill.

mod member;
mod narrator;
mod plant;

use std::{
    io::{Write, stdout},
    net::{Ipv4Addr, TcpListener},
    path::Path,
};

use anyhow::{Context, Result, bail};
use tandem_config::{Address, PUMP_STATION, RouteProtocol, Site};

use self::member::Member;
use crate::run::StopSignals;

pub(crate) fn run() -> Result<()> {
    let folder =
        tempfile::Builder::new().prefix("tandem-demo-").tempdir().context("cannot make a folder for the site")?;
    let site = write_site(folder.path())?;
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
    runtime.block_on(async {
        let mut stop = StopSignals::new()?;
        let Some(Address::Tcp(field)) = site.devices[0].port.on(0) else {
            bail!("the pump station's site has no device")
        };
        let plant = tokio::spawn(plant::run(tokio::net::TcpListener::bind(field).await?));
        let mut members: Vec<_> = site.nodes.iter().map(|node| Member::new(node, folder.path())).collect();
        let pids = members.iter_mut().map(Member::start).collect::<Result<Vec<_>>>()?;
        let narration = async {
            writeln!(stdout(), "{}", introduction(&site, folder.path(), &pids))?;
            narrator::narrate(&mut members).await
        };
        let result = tokio::select! {
            () = stop.next() => Ok(()),
            result = narration => result,
            ended = plant => ended?.context("the simulated plant has failed"),
        };
        futures_util::future::join_all(members.iter_mut().map(Member::stop)).await;
        result?;
        Ok(writeln!(stdout(), "\nBoth nodes have stopped.")?)
    })
}

/// Writes the pump station's site, with a free port in place of each that is taken.
fn write_site(folder: &Path) -> Result<Site> {
    const HOST: &str = "127.0.0.1:";
    let mut reserved = Vec::new();
    for (name, content) in PUMP_STATION {
        let mut pieces = content.split(HOST);
        let mut text = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            let rest = piece.trim_start_matches(|c: char| c.is_ascii_digit());
            let usual = piece[..piece.len() - rest.len()].parse()?;
            let socket = TcpListener::bind((Ipv4Addr::LOCALHOST, usual))
                .or_else(|_| TcpListener::bind((Ipv4Addr::LOCALHOST, 0)))?;
            text += &format!("{}{rest}", socket.local_addr()?);
            reserved.push(socket);
        }
        std::fs::write(folder.join(name), text)?;
    }
    tandem_config::load(folder).site.context("the pump station's site is not sound")
}

fn introduction(site: &Site, folder: &Path, pids: &[u32]) -> String {
    let masters = site.routes.iter().filter_map(|route| {
        let address = |&node| if let Address::Listen(at) = route.port.on(node)? { Some(at.to_string()) } else { None };
        let addresses: Vec<_> = route.nodes.iter().filter_map(address).collect();
        let (protocol, settings) = match &route.protocol {
            RouteProtocol::Dnp3(dnp3) => {
                ("DNP3", format!("outstation {}, master {}", dnp3.link.address, dnp3.link.master))
            }
            RouteProtocol::Iec104(iec) => ("IEC 104", format!("common address {}", iec.address)),
            RouteProtocol::Modbus(server) => ("Modbus", format!("unit {}", server.unit.number)),
            RouteProtocol::Terminal(_) | RouteProtocol::Mail(_) => return None,
        };
        Some(format!("  {protocol:8} {}   {settings}\n", addresses.join(" and ")))
    });
    let (masters, folder) = (masters.collect::<String>(), folder.display());
    let tandem = std::env::args().next().unwrap_or("tandem".into());
    let (api_a, api_b, a) = (site.nodes[0].api, site.nodes[1].api, pids[0]);
    format!(
        "Two Tandem nodes are running a simulated pump station with lead/lag logic. Their site and logs are in {folder}.

Open the console of either node in a browser:
  http://{api_a}/   http://{api_b}/

Point a master at both nodes:
{masters}
In another terminal:
  {tandem} status --api {api_a}
  {tandem} watch --api {api_b}
  {tandem} trace field --api {api_b}
  {tandem} logic watch main pumps --api {api_b}
  {tandem} operate pump_run on --api {api_b}

Then kill node a, or freeze it for a while, and watch node b take over:
  kill -9 {a}
  kill -STOP {a}; sleep 3; kill -CONT {a}

Ctrl-C stops everything.
"
    )
}
