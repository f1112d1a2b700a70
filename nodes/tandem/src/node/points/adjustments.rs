//! What masters do to points other than command them, and what they are told of commands.

use std::{collections::BTreeMap, sync::Arc};

use futures_util::future::join_all;
use tandem_actor::{Adjustment, Demand, Outcome, Refusal};
use tandem_journal::Journal;
use tandem_points::{PointId, Quality, Report, Sample, SpanContext, Stimulus};
use tandem_telemetry::Span;

use super::Permit;
use crate::node::{Node, Setback, Unwritten, diagnostics::Asked, site::Plan};

/// Its point, and what it is in words.
fn subject(adjustment: Adjustment) -> (PointId, Asked) {
    match adjustment {
        Adjustment::Preset(point, count) => (point, Asked(Some(count), "preset".into())),
        Adjustment::Reset { counter, .. } => (counter, Asked(Some(0.0), "preset".into())),
        Adjustment::Deadband(point, size) => (point, Asked(None, format!("deadband {size}"))),
        Adjustment::Freeze { counter, clears, .. } => {
            (counter, Asked(None, if clears { "freeze and clear" } else { "freeze" }.into()))
        }
    }
}

impl Plan {
    /// The point and the words under which `adjustments` go into the history.
    pub(in crate::node) fn account_of(&self, adjustments: &[Adjustment]) -> Option<(&str, Asked)> {
        let (point, Asked(value, how)) = subject(*adjustments.first()?);
        let others =
            if adjustments.len() > 1 { format!(", with {} more points", adjustments.len() - 1) } else { String::new() };
        Some((self.name_of(point), Asked(value, how + &others)))
    }
}

impl From<Unwritten> for Outcome {
    fn from(error: Unwritten) -> Self {
        match error {
            Unwritten::Refused(_, refusal) => Self::Refused(refusal),
            Unwritten::Late | Unwritten::Setback(Setback::Unknown(_)) => Self::Unknown(error.to_string()),
            _ => Self::Refused(Refusal::Unsuited(error.to_string())),
        }
    }
}

impl Node {
    pub(in crate::node) async fn make_adjustments(
        self: Arc<Self>,
        adjustments: Vec<Adjustment>,
        trace: Option<SpanContext>,
    ) -> Outcome {
        let (plan, mut by_keeper, mut refused) = (self.plan(), BTreeMap::<_, Vec<_>>::new(), None);
        self.read(|journal| {
            for adjustment in adjustments {
                let keeper = plan.slot_of(subject(adjustment).0).duty;
                let refusal =
                    Permit::new(&plan.site, journal).adjustment(adjustment, by_keeper.entry(keeper).or_default()).err();
                refused = refused.take().or(refusal);
            }
        });
        let changes = by_keeper.values().map(|stimuli| self.change(stimuli, |_| self.telemetry.child("write", trace)));
        let failure = join_all(changes).await.into_iter().find_map(Result::err).map(Outcome::from);
        failure.or(refused.map(Outcome::Refused)).unwrap_or(Outcome::Accepted)
    }

    /// Makes a command event for each master that has asked for those of `output`.
    pub(in crate::node) fn record_command(&self, output: PointId, demand: Demand, outcome: &Outcome) {
        let (plan, value) = (self.plan(), Asked::from(demand).0.unwrap_or(0.0));
        let sample =
            Sample { value, quality: Quality::of_code(tandem_dnp3::control_status(outcome)), time: self.time() };
        let shadows = plan.command_shadows(output);
        if !shadows.is_empty() && plan.site.point(output).is_some_and(|point| point.kind.check(value).is_ok()) {
            let stimuli = shadows.iter().map(|&shadow| (shadow, Stimulus::Report(Report { sample, is_event: true })));
            self.process(self.clock.stamp(), |_: &mut Journal| Ok::<_, ()>(stimuli), |_| Span::NONE).ok();
        }
    }
}
