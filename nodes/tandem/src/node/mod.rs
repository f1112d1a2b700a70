//! A running node: the journal, the arbiter and the bus, joined up and offered to the actors.
//!
//! Three things must never wait for one another, so each has a thread: the disk (`data`), the
//! heartbeat (`ownership`) and the traffic with the partner (`partner`). All else is an actor. Where
//! both are needed, the journal is locked before the arbiter.

mod actors;
mod bus;
mod clock;
mod commands;
mod data;
mod duty;
mod hold;
mod ownership;
mod partner;
mod station;
mod status;
mod steward;
mod vital;

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use anyhow::{Context, Result};
use tandem_actor::{Child, Supervisor};
use tandem_cluster::{Arbiter, Setup, Side};
use tandem_config::{NodeId, Site};
use tandem_journal::{Journal, SledStore, Store, StreamId};
use tokio::time::timeout;

use self::{clock::Clock, commands::Commands, data::Data, duty::Slot, ownership::Ownership, partner::Partner};
pub(crate) use self::{data::Unwritten, ownership::NotCurrent};

/// The longest that each step of a clean stop may take.
const LEAVING_STEP: Duration = Duration::from_secs(4);
/// Time for the last heartbeat to leave this process.
const LAST_WORDS: Duration = Duration::from_millis(20);

pub(crate) struct Node {
    pub(crate) site: Site,
    id: NodeId,
    clock: Clock,
    /// The site's devices, then its routes.
    duties: Vec<Slot>,
    data: Data,
    ownership: Ownership,
    commands: Commands,
    partner: Option<Partner>,
    supervisor: Supervisor,
    is_leaving: AtomicBool,
}

impl Node {
    /// Starts node `id` of `site`. Its actors run until they are dropped.
    pub(crate) async fn start(site: Site, id: NodeId) -> Result<(Arc<Self>, Vec<Child>)> {
        let run = StreamId(fastrand::u64(..));
        let folder = &site.nodes[id].data;
        let cannot_open = || format!("cannot open the data folder {}", folder.display());
        let store: Arc<dyn Store> = Arc::new(SledStore::open(folder).with_context(cannot_open)?);
        let journal = Journal::open(&store, Arc::new(data::catalog(&site)), run).with_context(cannot_open)?;
        let (partner, traffic) = Partner::connect(&site, id).await?.unzip();

        let duties = Slot::all_of(&site, id);
        let setup = Setup {
            run,
            has_partner: partner.is_some(),
            failover: site.failover,
            site: site.fingerprint(),
            duties: duties.iter().map(|duty| (duty.key, duty.candidates)).collect(),
        };
        let node = Arc::new(Self {
            id,
            clock: Clock::new(journal.stamp()),
            duties,
            data: Data::new(journal),
            ownership: Ownership::new(Arbiter::new(setup, clock::uptime())),
            commands: Commands::new(site.devices.len()),
            partner,
            supervisor: Supervisor::start(),
            is_leaving: AtomicBool::new(false),
            site,
        });
        tracing::info!(
            "node {} of site {} has started, with its API on {}",
            node.name(Side::Here),
            node.site.name,
            node.site.nodes[id].api
        );
        vital::spawn("disk", &node, move |node| node.write_to_disk(&*store))?;
        vital::spawn("heartbeat", &node, |node| node.beat())?;
        if let Some(traffic) = traffic {
            node.listen_to_partner().await?;
            vital::spawn("partner", &node, move |node| node.talk_to_partner(&traffic))?;
        }
        let actors = actors::start(&node).await;
        Ok((node, actors))
    }

    /// Hands every duty over, and stores all that there is. The process may then end.
    pub(crate) async fn leave(&self) {
        tracing::info!("stopping");
        self.is_leaving.store(true, Ordering::Relaxed);
        self.arbitrate(Arbiter::leave);
        let handed_over = self.view_when(|view| view.duties.iter().all(|duty| duty.owner != Some(Side::Here)));
        if timeout(LEAVING_STEP, handed_over).await.is_err() {
            tracing::warn!("not every duty could be handed over in time");
        }
        if timeout(LEAVING_STEP, self.durable(self.read(Journal::receipt))).await.is_err() {
            tracing::warn!("the last records could not be committed in time; no source was told that they were");
        }
        self.arbitrate(Arbiter::depart);
        tokio::time::sleep(LAST_WORDS).await;
        tracing::info!("stopped");
    }

    fn is_stopping(&self) -> bool {
        self.is_leaving.load(Ordering::Relaxed)
    }

    /// The side that the node called `name` is on.
    pub(crate) fn side_of(&self, name: &str) -> Option<Side> {
        self.site.find_node(name).map(|id| if id == self.id { Side::Here } else { Side::There })
    }

    /// The name of the node on `side`. Only a pair has a [`Side::There`].
    pub(crate) fn name(&self, side: Side) -> &str {
        &self.site.nodes[if side == Side::Here { self.id } else { 1 - self.id }].name
    }
}
