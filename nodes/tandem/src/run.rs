//! `tandem run`: starts a node, and stops it without dropping anything.

use std::{
    io::{self, IsTerminal},
    path::PathBuf,
};

use anyhow::{Context, Result, bail};
use tandem_config::{NodeId, Site};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tracing_subscriber::EnvFilter;

use crate::{api, cli, node::Node};

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// The site's TOML file, or its folder
    site: PathBuf,
    /// Which of the site's nodes this is; a site with one node needs none
    #[arg(long, env = "TANDEM_NODE")]
    node: Option<String>,
    /// Stop when standard input closes, as it does when the demonstration is killed
    #[arg(long, hide = true)]
    until_input_closes: bool,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let site = cli::site::load(&options.site)?;
    let id = choose_node(&site, options.node.as_deref())?;
    start_logging()?;
    // A worker that waits for the journal must not be the only one.
    let workers = std::thread::available_parallelism().map_or(2, |cores| cores.get().clamp(2, 8));
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(workers).enable_all().build()?;
    let result = runtime.block_on(serve(site, id, options.until_input_closes));
    runtime.shutdown_background();
    result
}

fn choose_node(site: &Site, name: Option<&str>) -> Result<NodeId> {
    let names = site.nodes.iter().map(|node| node.name.as_str()).collect::<Vec<_>>().join(" or ");
    match name {
        Some(name) => {
            site.find_node(name).with_context(|| format!("the site has no node {name:?}; give --node {names}"))
        }
        None if site.nodes.len() == 1 => Ok(0),
        None => bail!("say which node this is: give --node {names}"),
    }
}

fn start_logging() -> Result<()> {
    // zenoh would log each of its many attempts to reach a partner that is down.
    let filter = std::env::var("TANDEM_LOG").unwrap_or_else(|_| "info".into());
    let filter = EnvFilter::try_new(format!("zenoh=off,actix_server=warn,{filter}"))
        .context("TANDEM_LOG is not a log filter")?;
    let log = tracing_subscriber::fmt().with_env_filter(filter).with_target(false).log_internal_errors(false);
    log.with_ansi(io::stderr().is_terminal()).with_writer(io::stderr).init();
    Ok(())
}

async fn serve(site: Site, id: NodeId, until_input_closes: bool) -> Result<()> {
    let mut stop = StopSignals::new()?;
    let socket = api::bind(site.nodes[id].api)?;
    let (node, _actors) = Node::start(site, id).await?;
    let mut api = tokio::spawn(api::serve(socket, node.clone())?);
    let input_closed =
        until_input_closes.then(|| tokio::task::spawn_blocking(|| io::copy(&mut io::stdin(), &mut io::sink())));
    tokio::select! {
        () = stop.next() => {}
        _ = tandem_actor::or_never(input_closed) => {}
        ended = &mut api => bail!("the HTTP API has stopped: {ended:?}"),
    }
    tokio::select! {
        () = node.leave() => Ok(()),
        () = stop.next() => bail!("stopped at once, by a second signal"),
    }
}

/// The signals that ask a program to end.
pub(crate) struct StopSignals([Signal; 3]);

impl StopSignals {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?, signal(SignalKind::hangup())?]))
    }

    pub(crate) async fn next(&mut self) {
        futures_util::future::select_all(self.0.iter_mut().map(|signal| Box::pin(signal.recv()))).await;
    }
}
