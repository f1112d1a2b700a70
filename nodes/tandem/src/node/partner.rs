//! What the nodes of a pair say to each other, and the thread that carries all of it but heartbeats.

use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
        mpsc::{Receiver, SyncSender, sync_channel},
    },
    time::Duration,
};

use anyhow::Result;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tandem_actor::{Link, Outcome};
use tandem_cluster::{Heartbeat, Meeting, Replica, Side, Uptime};
use tandem_config::{NodeId, Site};
use tandem_journal::{Stamp, envelope};
use tandem_points::Key;

use super::{Node, bus::Bus, clock::uptime, commands::Forward, vital::lock};

/// The version of every message on the bus.
const FORMAT: u8 = 1;
/// The most jobs that wait for the thread. More are dropped, as the network might have.
const MAX_JOBS: usize = 2048;
/// How often the replicator looks at its timers.
const TICK: Duration = Duration::from_millis(20);
/// How long the alarm for an unreadable message stands.
const UNREADABLE_ALARM: Duration = Duration::from_secs(60);

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Message {
    Replica(Replica),
    Command(Forward),
    Outcome {
        meeting: Meeting,
        number: u64,
        outcome: Outcome,
    },
    /// How the sender's links to devices and masters stand.
    Links(Vec<(Key, Link)>),
}

enum Job {
    Take(Message),
    Send(Message),
    /// The journal has changed.
    Look,
}

pub(super) struct Partner {
    bus: Bus,
    jobs: SyncSender<Job>,
    must_look: AtomicBool,
    must_share_links: AtomicBool,
    /// When each link last brought a heartbeat.
    last_heard: Mutex<Vec<Option<Uptime>>>,
    last_unreadable: Mutex<Option<(Uptime, String)>>,
}

/// What [`Node::talk_to_partner`] works from.
pub(super) struct Traffic {
    jobs: Receiver<Job>,
    runtime: tokio::runtime::Handle,
}

impl Partner {
    /// Opens the bus, unless the site has only one node.
    pub(super) async fn connect(site: &Site, here: NodeId) -> Result<Option<(Self, Traffic)>> {
        if site.nodes.len() == 1 {
            return Ok(None);
        }
        let (sender, jobs) = sync_channel(MAX_JOBS);
        let partner = Self {
            bus: Bus::open(site, here, 1 - here).await?,
            jobs: sender,
            must_look: AtomicBool::new(false),
            must_share_links: AtomicBool::new(false),
            last_heard: Mutex::new(vec![None; site.nodes[here].bus.len()]),
            last_unreadable: Mutex::new(None),
        };
        Ok(Some((partner, Traffic { jobs, runtime: tokio::runtime::Handle::current() })))
    }

    /// Whether each link has brought a heartbeat in the last `time`.
    pub(super) fn links_heard_within(&self, time: Duration) -> Vec<bool> {
        lock(&self.last_heard).iter().map(|heard| heard.is_some_and(|heard| uptime() < heard + time)).collect()
    }

    /// What was wrong with a recent message that could not be read.
    pub(super) fn unreadable(&self) -> Option<String> {
        lock(&self.last_unreadable).clone().filter(|(when, _)| uptime() < *when + UNREADABLE_ALARM).map(|(_, why)| why)
    }

    fn open<T: DeserializeOwned>(&self, bytes: &[u8]) -> Option<T> {
        envelope::open(FORMAT, bytes)
            .map_err(|error| *lock(&self.last_unreadable) = Some((uptime(), error.to_string())))
            .ok()
    }
}

impl Node {
    pub(super) async fn listen_to_partner(self: &Arc<Self>) -> Result<()> {
        let Some(partner) = &self.partner else { return Ok(()) };
        for link in 0..self.site.nodes[self.id].bus.len() {
            let node = self.clone();
            partner.bus.on_heartbeat(link, move |bytes| node.handle_heartbeat(link, bytes)).await?;
        }
        let node = self.clone();
        let take = move |bytes: &[u8]| {
            if let Some(partner) = &node.partner
                && let Some(message) = partner.open(bytes)
            {
                partner.jobs.try_send(Job::Take(message)).ok();
            }
        };
        partner.bus.on_data(take).await
    }

    fn handle_heartbeat(&self, link: usize, bytes: &[u8]) {
        if let Some(partner) = &self.partner
            && let Some((heartbeat, stamp)) = partner.open::<(Heartbeat, Stamp)>(bytes)
        {
            self.clock.catch_up(stamp);
            lock(&partner.last_heard)[link] = Some(uptime());
            self.arbitrate(|arbiter| arbiter.handle_heartbeat(heartbeat, uptime()));
        }
    }

    pub(super) fn send_heartbeat(&self, heartbeat: Heartbeat) {
        if let Some(partner) = &self.partner {
            partner.bus.send_heartbeat(&envelope::seal(FORMAT, &(heartbeat, self.clock.stamp())));
        }
    }

    /// Says whether `message` is on its way. If not, the partner will never see it.
    pub(super) fn tell_partner(&self, message: Message) -> bool {
        self.partner.as_ref().is_some_and(|partner| partner.jobs.try_send(Job::Send(message)).is_ok())
    }

    pub(super) fn share_links(&self) {
        self.partner.iter().for_each(|partner| partner.must_share_links.store(true, Ordering::Relaxed));
        self.wake_partner_thread();
    }

    pub(super) fn wake_partner_thread(&self) {
        if let Some(partner) = self.partner.as_ref().filter(|partner| !partner.must_look.swap(true, Ordering::AcqRel)) {
            partner.jobs.try_send(Job::Look).ok();
        }
    }

    pub(super) fn talk_to_partner(self: &Arc<Self>, traffic: &Traffic) {
        let Some(partner) = &self.partner else { return };
        let send = |message: &Message| {
            let link = partner.links_heard_within(self.site.failover / 2).iter().position(|&is_up| is_up);
            partner.bus.send_data(link.unwrap_or(0), envelope::seal(FORMAT, message));
        };
        loop {
            // Taking what has piled up first lets one acknowledgement answer it all.
            for job in traffic.jobs.recv_timeout(TICK).into_iter().chain(traffic.jobs.try_iter().take(64)) {
                match job {
                    Job::Take(message) => self.handle_message(message, &traffic.runtime),
                    Job::Send(message) => send(&message),
                    Job::Look => {}
                }
            }
            partner.must_look.store(false, Ordering::Release);
            while let Some(replica) = self.update_state(|state| state.replicator.poll(&state.journal, uptime())) {
                send(&Message::Replica(replica));
            }
            if partner.must_share_links.swap(false, Ordering::Relaxed) {
                send(&Message::Links(
                    self.duties.iter().filter_map(|duty| Some((duty.key, duty.link(Side::Here)?))).collect(),
                ));
            }
        }
    }

    fn handle_message(self: &Arc<Self>, message: Message, runtime: &tokio::runtime::Handle) {
        match message {
            Message::Replica(replica) => self.update_state(|state| {
                // The meeting that it belongs to may have begun only just now.
                state.replicator.settle(&self.ownership.standing(), &mut state.journal)?;
                state.replicator.handle(replica, &mut state.journal, uptime())
            }),
            Message::Command(forward) => drop(runtime.spawn(self.handle_forward(&forward))),
            Message::Outcome { meeting, number, outcome } => self.handle_outcome(meeting, number, outcome),
            Message::Links(links) => {
                for duty in &self.duties {
                    duty.set_link(Side::There, links.iter().find(|(key, _)| *key == duty.key).map(|(_, link)| link));
                }
            }
        }
    }
}
