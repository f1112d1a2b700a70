//! A running node: the journal, the arbiter and the bus, joined up and offered to the actors.
//!
//! Three things must never wait for one another, so each has a thread: the disk (`data`), the
//! heartbeat (`ownership`) and the traffic with other nodes (`peers`). All else is an actor. Where
//! both are needed, the journal is locked before the arbiter.

mod access;
mod actors;
mod alarms;
pub(crate) mod backup;
mod bus;
mod clock;
mod commands;
mod data;
mod diagnostics;
mod disk;
mod duty;
mod files;
mod floating;
mod gateway;
mod hold;
mod logic;
mod ownership;
mod peer_lists;
mod peers;
mod points;
mod protocol;
mod replication;
mod reporter;
mod restart;
pub(crate) mod secrets;
mod selections;
mod site;
mod station;
mod status;
mod steward;
mod switchover;
mod vital;

use std::{
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use anyhow::Result;
use tandem_actor::{Child, Secret, Supervisor};
use tandem_cluster::{Arbiter, Presence};
use tandem_journal::{DataFolder, Journal, StreamId};
use tandem_points::Key;
use tandem_ports::Credentials;
use tandem_telemetry::Telemetry;
use tokio::{runtime::Handle, sync::watch, time::timeout};

use self::{
    access::Access,
    actors::SharedPorts,
    bus::Bus,
    clock::Clock,
    commands::Commands,
    data::Data,
    diagnostics::Diagnostics,
    disk::Disk,
    ownership::Ownership,
    peers::Peers,
    secrets::{Review, Secrets},
    selections::Selections,
    site::{Plan, Versions},
};
pub(crate) use self::{
    access::{Denial, Holder, SESSION_TIME},
    commands::Giver,
    data::Unwritten,
    diagnostics::{EventSearch, NoteSearch, Paging},
    logic::VariableSearch,
    ownership::NotCurrent,
    peers::Setback,
    restart::Restart,
    site::{Opening, Unapplied},
};
use crate::log::Log;

/// The longest that each step of a clean stop may take.
const LEAVING_STEP: Duration = Duration::from_secs(4);
/// Time for the last heartbeat to leave this process.
const LAST_WORDS: Duration = Duration::from_millis(20);

/// Why a node wants its process to end.
#[derive(Clone, Debug)]
pub(crate) enum Ending {
    /// The site no longer has it.
    Removed,
    /// It must start again, for this reason.
    Restart(&'static str),
    /// It cannot take part in the site, for this reason.
    Unwanted(String),
}

/// What a node is started with.
pub(crate) struct Start {
    pub(crate) folder: DataFolder,
    pub(crate) opening: Opening,
    /// What the last run said, if it has started this one.
    pub(crate) restart: Option<Restart>,
    pub(crate) secrets: Secrets,
    /// Whether every user, token and the lock are to be forgotten.
    pub(crate) resets_access: bool,
    pub(crate) telemetry: Telemetry,
    pub(crate) log: Arc<Log>,
}

pub(crate) struct Node {
    pub(crate) name: String,
    key: Key,
    plan: watch::Sender<Arc<Plan>>,
    versions: Versions,
    clock: Clock,
    disk: Disk,
    data: Data,
    ownership: Ownership,
    commands: Commands,
    selections: Selections,
    secrets: Secrets,
    secrets_review: Mutex<Review>,
    /// Those of the bus and the API, if the site has TLS.
    pub(crate) credentials: Option<Secret<Credentials>>,
    access: Access,
    bus: Bus,
    shared_ports: SharedPorts,
    peers: Peers,
    supervisor: Supervisor,
    pub(crate) telemetry: Telemetry,
    diagnostics: Diagnostics,
    /// The API has runtimes of its own, on which neither zenoh nor actors may be started.
    runtime: Handle,
    ending: watch::Sender<Option<Ending>>,
}

impl Node {
    /// Starts a node, which runs until the children are dropped.
    pub(crate) async fn start(
        Start { folder, opening, restart, secrets, resets_access, telemetry, log }: Start,
    ) -> Result<(Arc<Self>, [Child; 2])> {
        let credentials = secrets.of_site(&opening.site).map_err(anyhow::Error::msg)?;
        telemetry.configure(&opening.site.name, &opening.here().name, &opening.site.telemetry);
        let (reason, disk_fault) = restart.map_or((None, None), |restart| (Some(restart.reason), restart.disk_fault));
        let run = StreamId::random();
        let (disk, store, journal) = Disk::open(folder, &opening, run, disk_fault)?;
        let is_edited = opening.replaced.is_some();
        let (plan, versions) = opening.finish();
        let here = plan.here();
        let arbiter =
            Arbiter::new(here.key(), run, !here.is_witness && disk.fault.is_none(), plan.setup(), clock::uptime());
        let (peers, jobs) = Peers::new();
        let (diagnostics, notes) = Diagnostics::new(&disk.folder, &plan.site, &here.name, log);
        let node = Arc::new(Self {
            name: here.name.clone(),
            key: here.key(),
            versions,
            clock: Clock::new(journal.stamp(), &disk.folder),
            access: Access::open(&disk.folder),
            secrets,
            secrets_review: Mutex::default(),
            credentials,
            disk,
            data: Data::new(journal),
            ownership: Ownership::new(arbiter),
            commands: Commands::default(),
            selections: Selections::default(),
            bus: Bus::default(),
            shared_ports: SharedPorts::default(),
            peers,
            supervisor: Supervisor::start(),
            telemetry,
            diagnostics,
            runtime: Handle::current(),
            ending: watch::Sender::new(None),
            plan: watch::Sender::new(Arc::new(plan)),
        });
        let plan = node.plan();
        tracing::info!(
            "node {} of site {} has started, with its API on {}",
            node.name,
            plan.site.name,
            plan.here().api
        );
        node.clock.follow(&plan.site);
        node.start_access(resets_access);
        node.connect(&plan).await?;
        vital::spawn("secrets", &node, Node::watch_secrets)?;
        vital::spawn("disk", &node, move |node| node.write_to_disk(&*store))?;
        vital::spawn("disk-watchdog", &node, |node| node.watch_disk())?;
        vital::spawn("heartbeat", &node, Node::beat)?;
        vital::spawn("peers", &node, move |node| node.talk_to_peers(&jobs))?;
        node.start_diagnostics(notes, reason)?;
        if is_edited {
            let done = format!("version {}, from files that were edited", plan.version.number);
            node.note_order(&Giver::at("the node's start", None), "apply", Instant::now(), Ok(&done));
        }
        node.start_actors(&plan).await;
        let [stewarded, timed] = [(); 2].map(|()| node.clone());
        let timers = node.supervisor.keep_running(points::TIMERS, move || points::run_timers(timed.clone())).await;
        let steward = node.supervisor.keep_running(steward::NAME, move || steward::run(stewarded.clone())).await;
        Ok((node, [steward, timers]))
    }

    /// The version of the site that is running.
    pub(crate) fn plan(&self) -> Arc<Plan> {
        self.plan.borrow().clone()
    }

    pub(crate) fn api_address(&self) -> SocketAddr {
        self.plan().here().api
    }

    /// Waits until the node itself wants its process to end.
    pub(crate) async fn ending(&self) -> Ending {
        let ending = self.ending.subscribe().wait_for(Option::is_some).await.ok().and_then(|ending| ending.clone());
        ending.expect("the node holds the sender")
    }

    /// Hands every duty over, and stores all that there is. The process may then end.
    pub(crate) async fn leave(self: &Arc<Self>) {
        tracing::info!("stopping");
        self.arbitrate(Arbiter::leave);
        let handed_over = self.view_when(|view| view.duties.keys().all(|&duty| !view.owns(duty)));
        if timeout(LEAVING_STEP, handed_over).await.is_err() {
            tracing::warn!("not every duty could be handed over in time");
        }
        if timeout(LEAVING_STEP, self.durable(self.read(Journal::receipt))).await.is_err() {
            tracing::warn!("the last records could not be committed in time; no source was told that they were");
        }
        self.arbitrate(Arbiter::depart);
        tokio::time::sleep(LAST_WORDS).await;
        tracing::info!("stopped");
        self.stop_diagnostics().await;
    }

    fn is_stopping(&self) -> bool {
        matches!(self.view().standing.presence, Presence::Leaving | Presence::Gone)
    }

    /// Runs `work` on the node's own runtime, and to its end even if nobody waits.
    pub(crate) async fn run_to_the_end<F>(self: &Arc<Self>, work: impl FnOnce(Arc<Self>) -> F) -> F::Output
    where
        F: Future<Output: Send + 'static> + Send + 'static,
    {
        self.runtime.spawn(work(self.clone())).await.unwrap_or_else(|error| vital::fail(error))
    }
}
