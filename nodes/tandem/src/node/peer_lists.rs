//! The points of this site as the objects of a DNP3 peer, and the reverse.

use tandem_actor::Outcome;
use tandem_config::Point;
use tandem_dnp3::peer::{self, Failure, Object};
use tandem_points::{Kind, PointId, State, Stimulus};

use super::Node;

impl Node {
    fn states_of(&self, list: &[(&Point, Object)]) -> Vec<State> {
        self.states(&Vec::from_iter(list.iter().map(|(point, _)| point.id)))
    }

    /// Reads `list` from the peer that `ask` reaches, and gives what that means for its points.
    pub(crate) async fn read_peer<F: Future<Output = Outcome>>(
        &self,
        list: &[(&Point, Object)],
        ask: impl Fn(Vec<u8>) -> F,
    ) -> Result<Vec<(PointId, Stimulus)>, Failure> {
        let objects: Vec<_> = list.iter().map(|&(point, object)| (object, point.kind)).collect();
        let reports = peer::read(&objects, self.time(), ask).await?;
        let stimuli =
            list.iter().zip(self.states_of(list)).zip(reports).map(|((&(point, object), state), mut report)| {
                if object.is_raw() {
                    report.sample.value = state.rules(&point.rules).to_value(report.sample.value);
                }
                (point.id, Stimulus::Report(report))
            });
        Ok(stimuli.collect())
    }

    /// What is to be written for `list`, or else why that cannot be. Without `values`, they are the current ones.
    pub(crate) fn values_for_peer(
        &self,
        list: &[(&Point, Object)],
        values: Option<&[Option<f64>]>,
    ) -> Result<Vec<(Object, Kind, f64)>, String> {
        let value = |(place, (&(point, object), state)): (usize, (&(&Point, Object), State))| {
            let current = state.current.quality.is_online().then_some(state.current.value);
            let value = values.map_or(current, |values| values.get(place).copied().flatten());
            let value = value.ok_or_else(|| format!("{} has no current value", point.name))?;
            Ok((object, point.kind, if object.is_raw() { state.rules(&point.rules).to_raw(value) } else { value }))
        };
        list.iter().zip(self.states_of(list)).enumerate().map(value).collect()
    }
}
