//! Putting waiting events into a fragment.

use std::collections::HashSet;

use tandem_actor::Station;
use tandem_points::{Event, Kind, Lanes, Sample};

use super::Source;
use crate::{
    response::Objects,
    variation::{Group, Topic, Usual, Variation},
};

/// The most events that one fragment passes over in single-event mode.
const MAX_PASSED_OVER: usize = 16_384;
/// What an analog's event takes, with its index. Smaller ones fill a fragment in a few more rounds.
const USUAL_BYTES: usize = 13;

#[derive(Debug)]
pub(super) struct Events {
    pub(super) lanes: Lanes,
    /// Without one, each point comes in its own.
    pub(super) variation: Option<Variation>,
    /// How many more may be sent.
    pub(super) limit: usize,
}

impl Events {
    pub(super) fn all_of(lanes: Lanes) -> Self {
        Self { lanes, variation: None, limit: usize::MAX }
    }

    /// Puts what fits in flight. Gives how many that was, and whether they were all.
    ///
    /// In single-event mode, those that a later one has replaced are in flight without being sent.
    pub(super) fn fill(&mut self, objects: &mut Objects, source: &mut Source<'_, impl Station>) -> (usize, bool) {
        let (mut in_flight, mut passed_over, mut shown) = (0, 0, HashSet::new());
        let mut usual = Usual::default();
        while passed_over < MAX_PASSED_OVER {
            let wanted = self.limit.min(objects.bound(USUAL_BYTES));
            let events = source.station.peek(self.lanes, wanted);
            let are_latest = source.settings.single_events.then(|| source.station.are_latest(&events));
            let before = passed_over;
            let fitted = events.iter().enumerate().take_while(|&(place, event)| match &are_latest {
                Some(are_latest) if source.map.place_of(event.point).kind == Kind::Analog => {
                    passed_over += usize::from(!are_latest[place]);
                    !are_latest[place] || (shown.insert(event.point) && self.push(objects, event, source, &mut usual))
                }
                _ => self.push(objects, event, source, &mut usual),
            });
            let count = fitted.count();
            source.station.mark_sent(count);
            (in_flight, self.limit) = (in_flight + count, self.limit - (count - (passed_over - before)));
            if count < events.len() || (passed_over == before && (count < wanted || self.limit == 0)) {
                return (in_flight, count == events.len());
            }
        }
        (in_flight, false)
    }

    fn push(&self, objects: &mut Objects, event: &Event, source: &Source<'_, impl Station>, usual: &mut Usual) -> bool {
        let point = source.map.place_of(event.point);
        let group = || Group::of(point.kind, Topic::Event).expect("the site check allows no other kind");
        let variation = self.variation.unwrap_or_else(|| usual.of(point, group));
        objects.push_event(
            variation,
            point.index,
            &Sample { value: source.carried(variation, point, event.sample.value), ..event.sample },
        )
    }
}
