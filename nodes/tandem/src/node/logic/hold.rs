//! The node's side of what logic and schedules may do.

use std::{sync::Arc, time::Duration};

use futures_util::FutureExt;
use tandem_actor::{
    Call, Commit, Demand, Deposed, Hold, LogicHold, Outcome, Plant, Refusal, Write, files::File, unwatched,
};
use tandem_config::{Site, TimeSource};
use tandem_journal::{Document, Enclosure, Journal};
use tandem_points::{PointId, State, Stimulus, Timestamp};

use crate::node::{
    Giver,
    duty::Work,
    files::PREFIX as FILE_PREFIX,
    hold::NodeHold,
    points::{Permit, Writer},
};

impl NodeHold {
    fn writer(&self) -> Writer {
        if matches!(self.slot.work, Some(Work::Task(_))) { Writer::Logic } else { Writer::Outside }
    }

    /// Says whether this node may make the change itself.
    fn check_change(&self, id: PointId, stimulus: &Stimulus, journal: &Journal) -> Result<bool, Refusal> {
        let site = self.site();
        Permit::new(&site, journal).of(self.writer()).stimulus(id, stimulus)?;
        let keeper = site.point(id).and_then(|point| self.node.keeper_for(point, stimulus, journal));
        Ok(keeper.is_none_or(|duty| self.node.keeps(duty)))
    }
}

impl Plant for NodeHold {
    fn site(&self) -> Arc<Site> {
        self.node.plan().site.clone()
    }

    fn read(&self, points: &[PointId], states: &mut Vec<State>) {
        self.node.read(|journal| states.extend(points.iter().map(|&point| journal.latest(point))));
    }

    fn check(&self, point: PointId, write: &Write) -> Result<bool, Refusal> {
        let site = self.site();
        self.node.read(|journal| {
            let permit = Permit::new(&site, journal).of(self.writer());
            match *write {
                Write::Change(ref stimulus) => return self.check_change(point, stimulus, journal),
                // A level that is restated must not become pulse after pulse.
                Write::Command(demand @ Demand::Write(_)) => {
                    permit.check_plain_write(point).and(permit.command(point, demand))
                }
                Write::Command(demand) => permit.command(point, demand),
            }
            .map(|_| false)
        })
    }

    fn files(&self) -> Vec<File> {
        self.node.files()
    }

    fn time(&self) -> Timestamp {
        self.node.time()
    }

    fn set_time(&self, time: Timestamp) -> bool {
        self.is_firm() && self.node.set_time(time, &TimeSource::Api)
    }
}

impl LogicHold for NodeHold {
    fn part(&self, name: &str) -> Option<Arc<[u8]>> {
        self.node.part(&self.slot, name)
    }

    fn tick(&self) -> Duration {
        Duration::from_nanos(self.node.clock.stamp().0)
    }

    async fn commit(&self, Commit { changes, parts, files, must_store }: &Commit) -> Result<bool, Deposed> {
        let cause = |subject| self.node.telemetry.sample("scan", None, subject).with("tandem.duty", &*self.slot.name);
        loop {
            tokio::select! {
                () = unwatched(self.node.journal_when(Journal::has_ample_room)) => self.firm().await?,
                () = self.lost() => return Err(Deposed),
            }
            // As for a device, the stamp is taken before the hold is checked.
            let (stamp, time) = (self.node.clock.stamp(), self.node.time());
            let named = (parts.iter().map(|(name, content)| (self.slot.part_name(name), content)))
                .chain(files.iter().map(|(name, content)| (format!("{FILE_PREFIX}{name}"), content)));
            let documents = named.map(|(name, content)| Document { name, content: content.clone(), time }).collect();
            let enclosure = Enclosure::State { documents, must_store: *must_store };
            let choose = |journal: &mut Journal| {
                let are_allowed =
                    changes.iter().all(|(point, stimulus)| self.check_change(*point, stimulus, journal) == Ok(true));
                (are_allowed && self.is_firm()).then(|| changes.iter().cloned()).ok_or(are_allowed)
            };
            match self.node.process_with(enclosure, stamp, choose, cause) {
                Ok(_) => return Ok(true),
                Err(false) => return Ok(false),
                Err(true) => {}
            }
        }
    }

    fn committed(&self) -> impl Future<Output = ()> + use<> {
        let (node, receipt) = (self.node.clone(), self.node.read(Journal::receipt));
        async move { node.committed(receipt).await }
    }

    fn call(&self, call: Call, patience: Duration) -> impl Future<Output = Outcome> + use<> {
        self.clone().make_call(call, patience)
    }

    fn write(&self, point: PointId, write: Write) -> impl Future<Output = Outcome> + use<> {
        let (node, writer) = (self.node.clone(), self.writer());
        match write {
            Write::Command(demand) => {
                let name = if writer == Writer::Logic { &self.slot.name } else { "schedules" };
                // An output that follows a variable may change at every scan, which would flood the history.
                let giver = (!matches!(demand, Demand::Write(_))).then(|| Giver { name: name.into(), trace: None });
                node.command_as(writer, point, demand, self.term(), giver).boxed()
            }
            Write::Change(stimulus) => Box::pin(async move {
                let cause = |subject| node.telemetry.sample("write", None, subject);
                node.change_as(writer, &[(point, stimulus)], cause)
                    .await
                    .map_or_else(Outcome::from, |()| Outcome::Accepted)
            }),
        }
    }
}
