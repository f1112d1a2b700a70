//! The spans of an event's way: its commit, its arrival on each other node, and its delivery to each master.

use tandem_journal::{Delivery, Listing, Stamp};
use tandem_points::{Kind, SpanContext};
use tandem_telemetry::{Span, Subject};

use crate::node::{Node, duty::Slot, site::Plan, vital::lock};

fn listed(span: Span, events: &Listing, plan: &Plan) -> Span {
    if span.context().is_none() {
        return span;
    }
    let names = events.points.iter().filter_map(|&point| Some(&*plan.site.point(point)?.name));
    span.with("tandem.events", events.count).with("tandem.points", names.collect::<tandem_telemetry::Value>())
}

impl Node {
    /// Gives the span of what has caused `events`, and that of their commit.
    pub(in crate::node) fn begin_commit(&self, events: &Listing, cause: impl FnOnce(Subject) -> Span) -> (Span, Span) {
        let plan = self.plan();
        let mut kinds = events.points.iter().filter_map(|&point| Some(plan.site.point(point)?.kind));
        let has_state = kinds.any(|kind| !kind.is_analog() && kind != Kind::Counter);
        let root = cause(if has_state { Subject::States } else { Subject::Measurements });
        let commit = listed(root.child("commit"), events, &plan);
        (root, commit)
    }

    pub(in crate::node) fn note_arrival(&self, commit: SpanContext, born: Stamp) {
        self.telemetry.span("replicate", Some(commit)).began(self.clock.since(born)).end();
    }

    pub(in crate::node) fn note_deliveries(&self, route: &Slot, deliveries: &[Delivery]) {
        for Delivery { events, trace, born, sent } in deliveries {
            let age = self.clock.since(*born);
            lock(&route.event_ages).add(age, events.count);
            if trace.is_some() {
                let span = self.telemetry.child("deliver", *trace).began(age).with("tandem.duty", &*route.name);
                listed(span, events, &self.plan()).with_event("sent", self.clock.since(*sent)).end();
            }
        }
    }
}
