//! Each takeover, as a note and as a trace with its phases.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use futures_util::future::join_all;
use tandem_actor::Link;
use tandem_cluster::{Presence, Uptime, View};
use tandem_points::Key;
use tandem_telemetry::{Span, Value};
use tokio::{task::JoinHandle, time::timeout};

use super::Note;
use crate::{
    node::{Node, clock::uptime, duty::Slot},
    report::Topic,
};

/// How long the trace waits for a link that was up before.
const RESUME_TIME: Duration = Duration::from_secs(10);
/// Duties that come from one node within this time are one takeover.
const GATHERING: Duration = Duration::from_millis(200);

#[derive(Default)]
pub(in crate::node) struct Takeovers {
    /// By duty.
    tenures: BTreeMap<Key, Tenure>,
    /// By the node that the duties come from.
    under_way: BTreeMap<Key, Takeover>,
}

/// What is remembered of a duty's last owner.
struct Tenure {
    owner: Key,
    had_link: bool,
    /// Whether the owner has said that it is stopping.
    is_leaving: bool,
    ended: Option<Uptime>,
}

struct Takeover {
    root: Span,
    note: Note,
    began: Uptime,
    /// Each with the task that waits for its link, and gives the time at which that was over.
    duties: BTreeMap<String, JoinHandle<Uptime>>,
}

impl Takeovers {
    /// Call it after each change of the view, and a few times a second.
    pub(in crate::node) fn follow(&mut self, node: &Node, view: &View) {
        let now = uptime();
        let plan = node.plan();
        let keys: BTreeSet<_> = plan.slots.iter().map(|slot| slot.key).collect();
        self.tenures.retain(|duty, _| keys.contains(duty));
        for slot in &plan.slots {
            let Some(owner) = view.duty(slot.duty).owner else {
                self.tenures.entry(slot.key).and_modify(|tenure| tenure.ended = tenure.ended.or(Some(now)));
                continue;
            };
            let had_link = node.peers.link(owner, slot.key) == Some(Link::Up);
            let is_leaving = view.peer(owner).is_some_and(|peer| peer.presence == Some(Presence::Leaving));
            let last = self.tenures.insert(slot.key, Tenure { owner, had_link, is_leaving, ended: None });
            if let Some(last) = last.filter(|last| owner == node.key && last.owner != owner) {
                let takeover = self.under_way.entry(last.owner).or_insert_with(|| Takeover::begin(node, &last, view));
                let span = if last.had_link { takeover.root.child("resume") } else { Span::NONE };
                takeover.duties.insert(slot.name.clone(), node.runtime.spawn(resume(slot.clone(), span)));
            }
        }
        let gathered =
            self.under_way.extract_if(.., |_, takeover| now >= takeover.began + GATHERING || node.is_stopping());
        gathered.for_each(|(_, takeover)| takeover.record(node));
    }
}

impl Takeover {
    fn begin(node: &Node, last: &Tenure, view: &View) -> Self {
        let (plan, now) = (node.plan(), uptime());
        let is_lost = !last.is_leaving && view.peer(last.owner).is_some_and(|peer| peer.presence.is_none());
        let silent = node.bus.last_heard(last.owner).map(|heard| now.saturating_sub(heard));
        // A node that has just said that it is gone has not fallen silent.
        let silent = silent.filter(|&silent| is_lost && silent >= plan.site.failover / 2);
        let (name, ownerless) = (plan.name(last.owner), now.saturating_sub(last.ended.unwrap_or(now)));
        let (cause, detail) = match silent {
            Some(silent) => {
                ("failover", format!("from node {name}, {} ms after it was last heard", silent.as_millis()))
            }
            None => ("handover", format!("from node {name}")),
        };
        let root = node.telemetry.span("takeover", None).began(ownerless.max(silent.unwrap_or_default()));
        let root = root.with("tandem.peer", name).with("tandem.cause", cause);
        silent.inspect(|&silent| root.child("silence").began(silent).ended(ownerless));
        root.child("arbitrate").began(ownerless).end();
        let note = Note { trace: root.context(), ..node.new_note(Topic::Takeover, "", cause, &detail) };
        Self { root, note, began: now, duties: BTreeMap::new() }
    }

    fn record(self, node: &Node) {
        let names: Vec<_> = self.duties.keys().map(String::as_str).collect();
        node.diagnostics.takeovers.fetch_add(1, Ordering::Relaxed);
        node.note(Note { subject: names.join(", "), ..self.note });
        let root = self.root.with("tandem.duties", names.into_iter().collect::<Value>());
        node.runtime.spawn(async move {
            let end = join_all(self.duties.into_values()).await.into_iter().flatten().max();
            root.ended(uptime().saturating_sub(end.unwrap_or(self.began)));
        });
    }
}

async fn resume(slot: Arc<Slot>, span: Span) -> Uptime {
    if span.context().is_some() {
        let mut news = slot.link_news.subscribe();
        let is_late = timeout(RESUME_TIME, news.wait_for(|()| slot.link() == Some(Link::Up))).await.is_err();
        span.with("tandem.duty", &*slot.name).with_error(is_late.then_some("the link has not come back")).end();
    }
    uptime()
}
