//! The frames on a port, from whichever nodes have it open.
//!
//! The node that is asked pulls what each has recorded, so a reader that is slow holds up only itself.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};
use tandem_actor::{Dissector, Ends, Layer, Passage, hex};
use tandem_points::{Key, Timestamp};
use tokio::{sync::mpsc, task::block_in_place, time::sleep};

use super::Inquiry;
use crate::{
    node::{Node, clock::nanos, protocol::Protocol},
    report::{self, Decoded, TraceLine, Traffic},
};

/// The most traces that one node gives at a time.
pub(super) const MAX_TRACES: usize = 8;
/// The most streams of bytes that one trace keeps its place in.
const MAX_DISSECTORS: usize = 256;
const PULL_PERIOD: Duration = Duration::from_millis(100);
const ALIVE_PERIOD: Duration = Duration::from_secs(1);

/// What one node has recorded for one duty.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Recording {
    duty: Key,
    traffic: Vec<(Timestamp, Ends, Passage, Arc<[u8]>)>,
    lost: u64,
    next: u64,
}

struct Follower {
    /// The name and protocol of each duty on the port.
    duties: HashMap<Key, (String, Protocol)>,
    /// By node and duty.
    places: HashMap<(String, Key), u64>,
    dissectors: HashMap<(Ends, Passage), Box<dyn Dissector>>,
}

impl Node {
    pub(super) fn own_traffic(&self, places: &[(Key, Option<u64>)]) -> Vec<Recording> {
        let (plan, now) = (self.plan(), self.time());
        let time = |at: Instant| Timestamp::from_nanos(now.nanos().saturating_sub_unsigned(nanos(at.elapsed())));
        let recording = |&(duty, from): &(Key, _)| {
            let pulled = plan.slot(duty)?.monitor.pull(from);
            let traffic = pulled.traffic.into_iter().map(|each| (time(each.at), each.ends, each.passage, each.bytes));
            Some(Recording { duty, traffic: traffic.collect(), lost: pulled.lost, next: pulled.next })
        };
        places.iter().filter_map(recording).collect()
    }

    /// The duties on the port called `name`, or the duty that is called that.
    pub(crate) fn duties_on(&self, name: &str) -> Result<Vec<Key>, String> {
        let plan = self.plan();
        let is_meant = |known: &str| known.eq_ignore_ascii_case(name);
        let on_it = plan.ports().filter(|(slot, ports, _)| {
            is_meant(&slot.name) || ports.iter().any(|port| is_meant(port) || is_meant(&format!("port.{port}")))
        });
        Some(on_it.map(|(slot, ..)| slot.key).collect::<Vec<_>>()).filter(|duties| !duties.is_empty()).ok_or_else(
            || {
                let ports: std::collections::BTreeSet<_> = plan.ports().flat_map(|(_, ports, _)| ports).collect();
                format!("no port {name:?} is in use; there are: {}", Vec::from_iter(ports).join(", "))
            },
        )
    }

    /// Follows the traffic of `duties` until the receiver is dropped, unless too many are being followed.
    pub(crate) fn trace(self: &Arc<Self>, duties: &[Key]) -> Option<mpsc::Receiver<Vec<TraceLine>>> {
        let (turn, plan) = (self.diagnostics.frame_traces.clone().try_acquire_owned().ok()?, self.plan());
        let duties = plan.ports().filter(|(slot, ..)| duties.contains(&slot.key));
        let duties = duties.map(|(slot, _, protocol)| (slot.key, (slot.name.clone(), protocol))).collect();
        let mut follower = Follower { duties, places: HashMap::new(), dissectors: HashMap::new() };
        let ((sender, receiver), node) = (mpsc::channel(1), self.clone());
        self.runtime.spawn(async move {
            let (_turn, mut next_alive) = (turn, Instant::now());
            while !sender.is_closed() {
                let mut lines = follower.pull(&node).await;
                if Instant::now() >= next_alive {
                    lines.push(TraceLine::Alive { time: node.time().into() });
                    next_alive = Instant::now() + ALIVE_PERIOD;
                }
                if !lines.is_empty() {
                    sender.send(lines).await.ok();
                }
                sleep(PULL_PERIOD).await;
            }
        });
        Some(receiver)
    }
}

impl Follower {
    async fn pull(&mut self, node: &Arc<Node>) -> Vec<TraceLine> {
        let (duties, places) = (&self.duties, &self.places);
        let answers = node.inquire_of_all::<Vec<Recording>>(|node| {
            Inquiry::Traffic(duties.keys().map(|&duty| (duty, places.get(&(node.into(), duty)).copied())).collect())
        });
        let (given, mut lines, mut traffic) = (answers.await.given, Vec::new(), Vec::new());
        for (node, recordings) in &given {
            for Recording { duty, traffic: recorded, lost, next } in recordings {
                self.places.insert((node.clone(), *duty), *next);
                lines.extend((*lost > 0).then(|| TraceLine::Lost { node: node.clone(), count: *lost }));
                traffic.extend(recorded.iter().map(|each| (node, *duty, each)));
            }
        }
        if !lines.is_empty() || self.dissectors.len() > MAX_DISSECTORS {
            self.dissectors.clear();
        }
        traffic.sort_by_key(|(.., (time, ..))| *time);
        if !traffic.is_empty() {
            block_in_place(|| {
                lines.extend(traffic.into_iter().filter_map(|(node, duty, each)| self.describe(node, duty, each)));
            });
        }
        lines
    }

    fn describe(
        &mut self,
        node: &str,
        duty: Key,
        recorded: &(Timestamp, Ends, Passage, Arc<[u8]>),
    ) -> Option<TraceLine> {
        let (&(time, ends, passage, ref bytes), (duty, protocol)) = (recorded, self.duties.get(&duty)?);
        let decoded = if bytes.is_empty() {
            self.dissectors.retain(|(known, _), _| *known != ends);
            Vec::new()
        } else {
            let dissector = self.dissectors.entry((ends, passage));
            dissector.or_insert_with(|| protocol.dissector(passage == Passage::Sent)).describe(bytes)
        };
        Some(TraceLine::Traffic(Traffic {
            time: time.into(),
            node: node.into(),
            duty: duty.clone(),
            protocol: protocol.name().into(),
            local: Some(ends.local).filter(|_| ends != Ends::SERIAL),
            peer: Some(ends.peer).filter(|_| ends != Ends::SERIAL),
            passage: passage.into(),
            bytes: hex(bytes),
            decoded: decoded.into_iter().map(|(layer, text)| Decoded { layer: layer.into(), text }).collect(),
        }))
    }
}

impl From<Passage> for report::Passage {
    fn from(passage: Passage) -> Self {
        match passage {
            Passage::Opened => Self::Opened,
            Passage::Received => Self::Received,
            Passage::Sent => Self::Sent,
            Passage::Closed => Self::Closed,
        }
    }
}

impl From<Layer> for report::Layer {
    fn from(layer: Layer) -> Self {
        match layer {
            Layer::Link => Self::Link,
            Layer::Transport => Self::Transport,
            Layer::Application => Self::Application,
            Layer::Object => Self::Object,
        }
    }
}
