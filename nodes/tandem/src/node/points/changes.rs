//! What operators and programs do to points: set them, force them and change their attributes.
//!
//! A plain memory point is written by whichever node is asked. All else is entrusted to the point's keeper.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};
use tandem_actor::Outcome;
use tandem_config::Point;
use tandem_journal::{Journal, Receipt, Stamp};
use tandem_points::{Key, PointId, Stimulus};
use tandem_telemetry::{Span, Subject};
use tokio::time::{sleep, timeout};

use super::{Permit, Writer};
use crate::node::{
    Giver, Node, NotCurrent, Unwritten,
    clock::nanos,
    data::WRITE_TIME,
    peers::{Request, Setback},
};

/// The pause before a keeper that was changing is looked for again.
const PAUSE: Duration = Duration::from_millis(10);

/// Changes for another node's points. It is part of the bus format.
#[derive(Debug, Serialize, Deserialize)]
pub(in crate::node) struct Entrusted {
    stimuli: Vec<(Key, Stimulus)>,
    writer: Writer,
    /// When whoever asked may have given up.
    expiry: Stamp,
}

/// Why a node has not made changes itself.
enum Declined {
    Refused(Unwritten),
    /// They are for the owner of this duty.
    ForKeeper(Key),
}

impl Node {
    /// Makes all the changes or none, and waits until that would survive the loss of a node or of all power.
    ///
    /// Their points must have one keeper.
    pub(crate) async fn change(
        self: &Arc<Self>,
        stimuli: &[(PointId, Stimulus)],
        cause: impl Fn(Subject) -> Span,
    ) -> Result<(), Unwritten> {
        self.change_as(Writer::Outside, stimuli, cause).await
    }

    pub(in crate::node) async fn change_as(
        self: &Arc<Self>,
        writer: Writer,
        stimuli: &[(PointId, Stimulus)],
        cause: impl Fn(Subject) -> Span,
    ) -> Result<(), Unwritten> {
        let (term, end) = (self.when_current().await?, Instant::now() + WRITE_TIME);
        timeout(WRITE_TIME, self.journal_when(Journal::has_room)).await.map_err(|_| Unwritten::NoRoom)?;
        loop {
            if self.when_current().await? != term {
                return Err(NotCurrent::Behind.into());
            }
            let duty = match self.change_here(writer, stimuli, &cause) {
                Ok((receipt, span)) => return self.acknowledge(receipt, span).await,
                Err(Declined::Refused(refusal)) => return Err(refusal),
                Err(Declined::ForKeeper(duty)) => duty,
            };
            if let Some(keeper) = self.view().duty(duty).owner.filter(|&owner| owner != self.key)
                && self.entrust(keeper, writer, stimuli).await?
            {
                return Ok(());
            }
            if Instant::now() >= end {
                return Err(Unwritten::NoKeeper);
            }
            sleep(PAUSE).await;
        }
    }

    /// The duty whose owner alone may give `point` this `stimulus`, if not every node may.
    pub(in crate::node) fn keeper_for(&self, point: &Point, stimulus: &Stimulus, journal: &Journal) -> Option<Key> {
        let is_plain = match stimulus {
            Stimulus::Read(..) | Stimulus::Report(_) | Stimulus::Freeze { .. } | Stimulus::Outdate => {
                !journal.needs_keeper(point.id)
            }
            _ => matches!(stimulus, Stimulus::Event(_)),
        };
        (!is_plain).then(|| self.keeper_of(point))
    }

    fn change_here(
        &self,
        writer: Writer,
        stimuli: &[(PointId, Stimulus)],
        cause: impl FnOnce(Subject) -> Span,
    ) -> Result<(Receipt, Span), Declined> {
        let choose = |journal: &mut Journal| {
            let (plan, mut keeper) = (self.plan(), None);
            for (id, stimulus) in stimuli {
                let Some(point) = plan.site.point(*id) else { continue };
                let refused = |refusal| Declined::Refused(Unwritten::Refused(point.name.to_string(), refusal));
                Permit::new(&plan.site, journal).of(writer).stimulus(*id, stimulus).map_err(refused)?;
                keeper = keeper.or_else(|| self.keeper_for(point, stimulus, journal));
            }
            keeper
                .filter(|&duty| !self.keeps(duty))
                .map_or(Ok(stimuli.iter().cloned()), |duty| Err(Declined::ForKeeper(duty)))
        };
        self.process(self.clock.stamp(), choose, cause)
    }

    /// Says whether the node `keeper` has made the changes. If not, it has made none.
    async fn entrust(
        self: &Arc<Self>,
        keeper: Key,
        writer: Writer,
        stimuli: &[(PointId, Stimulus)],
    ) -> Result<bool, Unwritten> {
        let plan = self.plan();
        let stimuli = stimuli.iter().filter_map(|(id, stimulus)| Some((plan.site.point(*id)?.key(), stimulus.clone())));
        let expiry = Stamp(self.clock.stamp().0.saturating_add(nanos(WRITE_TIME)));
        let request = Request::Change(Entrusted { stimuli: stimuli.collect(), writer, expiry });
        Ok(self.run_to_the_end(|node| async move { node.ask(keeper, &request).await }).await?)
    }

    pub(in crate::node) async fn handle_entrusted(
        &self,
        Entrusted { stimuli, writer, expiry }: Entrusted,
    ) -> Result<bool, Setback> {
        let plan = self.plan();
        let find = |(key, stimulus)| Some((plan.any_point_by_key(key)?, stimulus));
        let stimuli: Option<Vec<_>> = stimuli.into_iter().map(find).collect();
        let Some(stimuli) = stimuli.filter(|_| self.clock.stamp() < expiry && self.read(Journal::has_room)) else {
            return Ok(false);
        };
        // What has become plain meanwhile is the asker's to write, since this node may not be current.
        if !stimuli
            .iter()
            .filter_map(|(id, _)| plan.site.point(*id))
            .all(|point| point.kind.is_shadow() || self.keeps(self.keeper_of(point)))
        {
            return Ok(false);
        }
        match self.change_here(writer, &stimuli, |subject| self.telemetry.sample("write", None, subject)) {
            Ok((receipt, span)) => {
                self.acknowledge(receipt, span).await.map(|()| true).map_err(|late| Setback::Unknown(late.to_string()))
            }
            Err(Declined::Refused(refusal)) => Err(refusal.to_string().into()),
            Err(Declined::ForKeeper(_)) => Ok(false),
        }
    }

    /// Forces `point`, or releases it. The force of an output is then written to its device.
    pub(crate) async fn force(
        self: &Arc<Self>,
        point: &Point,
        value: Option<f64>,
        giver: Giver,
    ) -> Result<(), Unwritten> {
        let (term, trace) = (self.when_current().await?, giver.trace);
        let force = async |value| {
            self.change(&[(point.id, Stimulus::Force(value))], |_| self.telemetry.child("write", trace)).await
        };
        let standing = || self.read(|journal| journal.latest(point.id).force());
        let earlier = standing();
        force(value).await?;
        let Some(value) = value.filter(|_| point.kind.is_output() && point.device().is_some()) else { return Ok(()) };
        match self.drive_force(point.id, value, term, giver).await {
            Outcome::Accepted | Outcome::Answered(_) => Ok(()),
            // Somebody else's force, or release, must not be undone.
            Outcome::Refused(refusal) if standing() != Some(value) || force(earlier).await.is_ok() => {
                Err(Unwritten::Refused(point.name.to_string(), refusal))
            }
            Outcome::Refused(refusal) => {
                Err(Setback::Unknown(format!("the point may still be forced, but {refusal}")).into())
            }
            Outcome::Unknown(why) => Err(Setback::Unknown(format!(
                "the point is forced, and its device may or may not have the value: {why}"
            ))
            .into()),
        }
    }
}
