//! `tandem run`: starts a node, and stops it without dropping anything.

use std::{
    io,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tandem_config::Site;
use tandem_journal::DataFolder;
use tandem_telemetry::Telemetry;
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::{
    api, cli,
    log::Log,
    node::{Ending, Node, Opening, Restart, Start},
};

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// The site's TOML file, or its folder
    site: PathBuf,
    /// Which of the site's nodes this is; a site with one node needs none
    #[arg(long, env = "TANDEM_NODE")]
    node: Option<String>,
    /// Make these files the site's next version, whichever this node last ran
    #[arg(long)]
    use_files: bool,
    /// Forget every user, token and the lock, on all nodes: the way back from a lost password
    #[arg(long)]
    reset_access: bool,
    /// Stop when standard input closes, as it does when the demonstration is killed
    #[arg(long, hide = true)]
    until_input_closes: bool,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let telemetry = Telemetry::start()?;
    let log = Log::start(telemetry.clone())?;
    // Each device takes a socket, and the usual limit is about a thousand.
    let most = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }).ok();
    let restart = Restart::of_this_run();
    let (folder, opening) = restart.as_ref().and_then(resume).map_or_else(|| open(options), Ok)?;
    let secrets = opening.secrets(&tandem_config::settings_file(&options.site));
    // A node that restarts by itself has the same arguments.
    let resets_access = options.reset_access && restart.is_none();
    let start = Start { folder, opening, restart, secrets, resets_access, telemetry, log };
    // A worker that waits for the journal must not be the only one.
    let workers = std::thread::available_parallelism().map_or(2, |cores| cores.get().clamp(2, 8));
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(workers).enable_all().build()?;
    let result = runtime.block_on(serve(start, options.until_input_closes));
    runtime.shutdown_background();
    result
}

fn open(options: &Options) -> Result<(DataFolder, Opening)> {
    let (site, source) = cli::site::load(&options.site)?;
    let here = choose_node(&site, options.node.as_deref())?.clone();
    let folder = open_data_folder(&options.site, &here)?;
    let opening = Opening::choose(&folder, &here.name, (site, source), options.use_files)?;
    Ok((folder, opening))
}

fn resume(restart: &Restart) -> Option<(DataFolder, Opening)> {
    let folder = DataFolder::open(&restart.folder).ok()?;
    Opening::resume(&folder, &restart.node).map(|opening| (folder, opening))
}

pub(crate) fn choose_node<'a>(site: &'a Site, name: Option<&str>) -> Result<&'a tandem_config::Node> {
    let names = site.nodes.iter().map(|node| node.name.as_str()).collect::<Vec<_>>().join(" or ");
    match (name, &site.nodes[..]) {
        (Some(name), nodes) => Ok(&nodes
            [site.find_node(name).with_context(|| format!("the site has no node {name:?}; give --node {names}"))?]),
        (None, [only]) => Ok(only),
        (None, _) => bail!("say which node this is: give --node {names}"),
    }
}

pub(crate) fn open_data_folder(site: &Path, node: &tandem_config::Node) -> Result<DataFolder> {
    let path = tandem_config::settings_file(site).with_file_name("").join(&node.data);
    DataFolder::open(&path).with_context(|| format!("cannot open the data folder {}", path.display()))
}

async fn serve(start: Start, until_input_closes: bool) -> Result<()> {
    let mut stop = StopSignals::new()?;
    let socket = api::bind(start.opening.here().api)?;
    let (node, _children) = Node::start(start).await?;
    let mut api = tokio::spawn(api::serve(socket, &node)?);
    let input_closed =
        until_input_closes.then(|| tokio::task::spawn_blocking(|| io::copy(&mut io::stdin(), &mut io::sink())));
    let ending = tokio::select! {
        () = stop.next() => None,
        _ = tandem_actor::or_never(input_closed) => None,
        ending = node.ending() => Some(ending),
        ended = &mut api => bail!("the HTTP API has stopped: {ended:?}"),
    };
    tokio::select! {
        () = node.leave() => {}
        () = stop.next() => bail!("stopped at once, by a second signal"),
    }
    match ending {
        None | Some(Ending::Removed) => Ok(()),
        Some(Ending::Restart(reason)) => node.restart(reason, None),
        Some(Ending::Unwanted(reason)) => bail!(reason),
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
