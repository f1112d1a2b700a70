use tandem_actor::{Refusal, Station};
use tandem_journal::{Reader, RouteId};
use tandem_points::{Event, Key, Lanes, PointId, Sample};
use tokio::sync::watch;

use super::{data::sound, hold::NodeHold};

/// One connection's view of the journal.
pub(super) struct JournalStation {
    hold: NodeHold,
    route: RouteId,
    key: Key,
    reader: Reader,
    progress: watch::Receiver<()>,
}

impl JournalStation {
    pub(super) fn new(hold: NodeHold) -> Self {
        let slot = &hold.node.duties[hold.duty];
        let route = slot.route.expect("only the actor of a route asks for a station");
        Self { route, key: slot.key, reader: Reader::new(route), progress: hold.node.data.progress.subscribe(), hold }
    }
}

impl Station for JournalStation {
    fn read(&self, points: &[PointId]) -> Vec<Sample> {
        self.hold.node.samples(points)
    }

    fn peek(&mut self, lanes: Lanes, limit: usize) -> Vec<Event> {
        sound(self.hold.node.read(|journal| self.reader.peek(journal, lanes, limit)))
    }

    fn has_unsent(&self, lanes: Lanes) -> bool {
        sound(self.hold.node.read(|journal| self.reader.has_unsent(journal, lanes)))
    }

    fn waiting(&self) -> usize {
        self.hold.node.read(|journal| journal.due(self.route))
    }

    fn mark_sent(&mut self, count: usize) {
        sound(self.hold.node.read(|journal| self.reader.mark_sent(journal, count)));
    }

    fn confirm(&mut self, count: usize) {
        // That a master has an event is a fact, whoever owns the route by now.
        let node = &self.hold.node;
        node.update(|journal| self.reader.confirm(journal, count, node.clock.stamp()));
    }

    fn rewind(&mut self) {
        self.reader.rewind();
    }

    fn has_overflowed(&self) -> bool {
        self.hold.node.read(|journal| journal.stats(self.route).has_overflowed)
    }

    fn kept(&self) -> Option<Vec<u8>> {
        self.hold.node.read(|journal| journal.kept(self.key).map(<[u8]>::to_vec))
    }

    fn keep(&mut self, state: Vec<u8>) {
        let stamp = self.hold.node.clock.stamp();
        if !self.hold.is_lost() {
            self.hold.node.update(|journal| journal.keep(self.key, state, stamp));
        }
    }

    fn check(&self, point: PointId, value: f64) -> Result<(), Refusal> {
        self.hold.node.check_command(point, value)
    }

    async fn changed(&mut self) {
        self.progress.changed().await.ok();
    }
}
