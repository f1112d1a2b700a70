//! Keeps the arbiter, the other nodes and the history told of how this node fares.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use tokio::time::timeout;

use super::{
    Node,
    peers::{Figures, Message, Report},
};

const ROUND: Duration = Duration::from_millis(250);
/// How often a report is repeated, in case it was lost.
const REPORT_PERIOD: Duration = Duration::from_secs(1);

impl Node {
    pub(super) async fn report(&self) {
        let (mut last, mut last_sent) = (None, Instant::now());
        loop {
            self.report_ports();
            self.record_alarms();
            let (plan, view) = (self.plan(), self.view());
            let floating = plan.slots.iter().filter(|slot| slot.places().iter().any(|place| place.interface.is_some()));
            let report = Report {
                links: plan.slots.iter().filter_map(|slot| Some((slot.key, slot.link()?))).collect(),
                callers: floating.map(|slot| (slot.key, slot.callers.borrow().clone())).collect(),
                alarms: self.own_alarms(),
            };
            let hearers: Vec<_> =
                view.peers.iter().filter(|peer| peer.presence.is_some()).map(|peer| peer.node).collect();
            let news = Some((report.clone(), hearers.clone()));
            if news != last || last_sent.elapsed() >= REPORT_PERIOD {
                let counts = plan.slots.iter().map(|slot| (slot.key, slot.counts())).collect();
                let message = Message::Report(report, Figures { vitals: self.diagnostics.vitals(), counts });
                hearers.into_iter().for_each(|node| _ = self.tell(node, &message));
                (last, last_sent) = (news, Instant::now());
            }
            timeout(ROUND, self.peers.has_news.notified()).await.ok();
        }
    }

    pub(super) fn report_ports(&self) {
        let mut ports = BTreeMap::new();
        for slot in &self.plan().slots {
            let worst = ports.entry(slot.duty).or_default();
            *worst = slot.port().max(*worst);
        }
        self.arbitrate(|arbiter| ports.into_iter().for_each(|(duty, port)| arbiter.set_port(duty, port)));
    }
}
