//! The node's side of what a device may do that also sees the rest of the site.

use std::time::Instant;

use tandem_actor::{Deposed, GatewayHold};
use tandem_points::{PointId, Sample, Stimulus};

use super::hold::NodeHold;

impl GatewayHold for NodeHold {
    fn read_live(&self, points: &[PointId]) -> Vec<(Sample, f64)> {
        self.node.read_live(points)
    }

    async fn publish_events(&self, events: &[(PointId, Sample)], memo: Vec<u8>, asked: Instant) -> Result<(), Deposed> {
        let plan = self.node.plan();
        let scaled = |&(id, sample): &(PointId, Sample)| {
            let state = self.node.read(|journal| journal.latest(id));
            let value = state.rules(&plan.site.point(id)?.rules).to_value(sample.value);
            Some((id, Stimulus::Event(Sample { value, ..sample })))
        };
        let stimuli: Vec<_> = events.iter().filter_map(scaled).collect();
        self.give(stimuli.into_iter(), Some(self.memo_of(memo)), asked).await
    }

    fn room_for_events(&self) -> u64 {
        let plan = self.node.plan();
        let rooms = (plan.routes().zip(&plan.site.routes))
            .map(|((_, id), route)| route.buffer.saturating_sub(self.node.read(|journal| journal.stats(id).waiting)));
        rooms.min().unwrap_or(u64::MAX)
    }
}
