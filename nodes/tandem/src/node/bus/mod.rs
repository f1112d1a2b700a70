//! The zenoh sessions between nodes.
//!
//! A node listens with one session on each of its links. To each address of each other node it
//! connects with two more, so that heartbeats have a TCP connection to themselves and never queue
//! behind data.

mod hidden;
mod line;
mod outlet;
mod points;
mod porter;
mod session;
mod tunnel;

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::Duration,
};

use anyhow::{Context, Result, anyhow};
use futures_util::future::join_all;
use tandem_actor::Child;
use tandem_cluster::Uptime;
use tandem_config::Site;
use tandem_points::Key;
use tokio::task::{JoinSet, spawn_blocking};
use zenoh::{Session, Wait, sample::Sample};

use self::{
    outlet::Outlet,
    porter::Porter,
    session::Audience,
    tunnel::{Destination, Tunnel},
};
use super::{Node, site::Plan, vital::lock};

#[derive(Default)]
pub(super) struct Bus {
    inlets: Mutex<BTreeMap<SocketAddr, Inlet>>,
    /// For each other node, in the order of its links.
    outlets: Mutex<BTreeMap<Key, Arc<[Arc<Outlet>]>>>,
}

struct Inlet {
    _session: Session,
    _feed: Child,
    _porter: Option<JoinSet<()>>,
}

/// What is written to `node` has keys under this. No wildcard matches a part that begins with `@`.
fn inbox(site: &Site, node: &tandem_config::Node) -> String {
    format!("tandem/{}/@node/{}", site.name, node.name).to_lowercase()
}

/// zenoh's own error would name its source files rather than the cause.
pub(super) fn check_address(address: SocketAddr) -> Result<()> {
    std::net::TcpListener::bind(address)
        .map(drop)
        .with_context(|| format!("cannot listen for other nodes on {address}"))
}

impl Bus {
    fn outlets(&self, node: Key) -> Arc<[Arc<Outlet>]> {
        lock(&self.outlets).get(&node).cloned().unwrap_or_default()
    }

    fn all_outlets(&self) -> Vec<Arc<Outlet>> {
        lock(&self.outlets).values().flat_map(|links| links.iter().cloned()).collect()
    }

    pub(super) async fn renew_stuck_sessions(&self) {
        loop {
            tokio::time::sleep(Duration::from_millis(500)).await;
            let outlets = self.all_outlets();
            let renew = move || outlets.iter().for_each(|outlet| outlet.renew_stuck_sessions());
            spawn_blocking(renew).await.ok();
        }
    }

    /// Each address of `node` at which one end does not believe the other, and why.
    pub(super) fn refusals(&self, node: Key) -> Vec<(SocketAddr, String)> {
        self.outlets(node)
            .iter()
            .filter_map(|outlet| Some((outlet.address, outlet.tunnel.as_ref()?.refusal()?)))
            .collect()
    }

    /// Whether each link has brought a heartbeat from `node` in the last `time`.
    pub(super) fn links_heard_within(&self, node: Key, time: Duration) -> Vec<bool> {
        self.outlets(node).iter().map(|outlet| outlet.was_heard_within(time)).collect()
    }

    pub(super) fn last_heard(&self, node: Key) -> Option<Uptime> {
        self.outlets(node).iter().filter_map(|outlet| outlet.last_heard()).max()
    }

    pub(super) fn note_heard(&self, node: Key, link: usize) {
        self.outlets(node).get(link).inspect(|outlet| outlet.note_heard());
    }

    /// Takes the word of `node` on which links it hears this one.
    pub(super) fn note_heard_by(&self, node: Key, links: &[bool]) {
        self.outlets(node).iter().zip(links).for_each(|(outlet, &is_heard)| outlet.set_heard_there(is_heard));
    }

    /// The first link that has worked both ways within `time` or, failing that, one way.
    fn best_outlet(&self, node: Key, time: Duration) -> Option<Arc<Outlet>> {
        self.outlets(node)
            .iter()
            .min_by_key(|outlet| (!outlet.is_heard_there(), !outlet.was_heard_within(time)))
            .cloned()
    }

    /// Sends on every link, and waits for none.
    pub(super) fn send_heartbeat(&self, to: Key, bytes: &[u8]) {
        self.outlets(to).iter().for_each(|outlet| outlet.send_heartbeat(bytes));
    }

    /// Sends on the best link. If this says no, nothing was sent.
    pub(super) fn send_data(&self, to: Key, bytes: Vec<u8>, is_resent: bool, time: Duration) -> bool {
        self.best_outlet(to, time).is_some_and(|outlet| outlet.send_data(bytes, is_resent))
    }

    /// Asks on the best link or, if the node has been silent for `time`, on each in turn.
    pub(super) async fn ask(&self, node: Key, bytes: Vec<u8>, time: Duration, patience: Duration) -> Option<Vec<u8>> {
        let outlets = self.outlets(node);
        if outlets.iter().any(|outlet| outlet.was_heard_within(time)) {
            return self.best_outlet(node, time)?.ask(bytes, patience).await;
        }
        for outlet in &*outlets {
            if let Some(answer) = outlet.ask(bytes.clone(), patience).await {
                return Some(answer);
            }
        }
        None
    }
}

impl Node {
    /// Opens the sessions that `plan` needs, and closes the others. Those that it keeps are not disturbed.
    pub(super) async fn connect(self: &Arc<Self>, plan: &Plan) -> Result<()> {
        let (mut outlets, handshake_time) = (BTreeMap::new(), session::handshake_time(plan.site.failover));
        for peer in plan.site.nodes.iter().filter(|node| node.key() != self.key) {
            let (known, mut links) = (self.bus.outlets(peer.key()), Vec::new());
            for &address in &peer.bus {
                links.push(match known.iter().find(|outlet| outlet.address == address) {
                    Some(outlet) => outlet.clone(),
                    None => {
                        let tunnel = self.credentials.clone().map(|credentials| {
                            let (site, node) = (plan.site.name.clone(), peer.name.clone());
                            Tunnel::open(Destination { address, site, node, credentials, handshake_time })
                        });
                        Arc::new(Outlet::open(address, tunnel.transpose()?, &inbox(&plan.site, peer), handshake_time)?)
                    }
                });
            }
            outlets.insert(peer.key(), links.into());
        }
        let unused_outlets = std::mem::replace(&mut *lock(&self.bus.outlets), outlets);
        let unused_inlets: Vec<_> =
            lock(&self.bus.inlets).extract_if(.., |address, _| !plan.here().bus.contains(address)).collect();
        // Closing a session may wait for its peer.
        spawn_blocking(move || drop((unused_outlets, unused_inlets)));
        for &address in &plan.here().bus {
            if !lock(&self.bus.inlets).contains_key(&address) {
                let inlet = self.listen(address, plan).await?;
                lock(&self.bus.inlets).insert(address, inlet);
            }
        }
        Ok(())
    }

    async fn listen(self: &Arc<Self>, address: SocketAddr, plan: &Plan) -> Result<Inlet> {
        check_address(address)?;
        let handshake_time = session::handshake_time(plan.site.failover);
        let (session, porter) = match self.credentials.clone() {
            Some(credentials) => Porter::start(self.clone(), address, credentials, handshake_time)
                .map(|(session, porter)| (session, Some(porter)))?,
            None => {
                let session = session::listen(&session::tcp(address), Audience::Node, handshake_time)?;
                self.open_inbox(&session, address, None).map(|()| (session, None))?
            }
        };
        let (public, fed) = (session.clone(), self.clone());
        let feed = self
            .supervisor
            .keep_running(&format!("bus {address}"), move || points::serve(fed.clone(), public.clone()))
            .await;
        Ok(Inlet { _feed: feed, _session: session, _porter: porter })
    }

    /// Takes what other nodes write to `session`. With TLS, only the `sender` reaches it.
    fn open_inbox(self: &Arc<Self>, session: &Session, address: SocketAddr, sender: Option<Key>) -> Result<()> {
        let (plan, told, asked) = (self.plan(), self.clone(), self.clone());
        let keys = format!("{}/*", inbox(&plan.site, plan.here()));
        let take = move |sample: Sample| told.handle_letter(address, sender, &sample.payload().to_bytes());
        session.declare_subscriber(&keys).callback(take).background().wait().map_err(|error| anyhow!(error))?;
        let answer = move |query| asked.handle_query(sender, query);
        session.declare_queryable(&keys).callback(answer).background().wait().map_err(|error| anyhow!(error))
    }

    /// Connects anew whenever the certificates change, so that no connection rests on one that is to be dropped.
    pub(super) async fn follow_credentials(&self) {
        let Some(mut credentials) = self.credentials.clone() else { return };
        loop {
            credentials.changed().await;
            join_all(self.bus.all_outlets().into_iter().map(|outlet| spawn_blocking(move || outlet.renew_sessions())))
                .await;
        }
    }
}
