//! A route's points, in the orders in which they are looked for.

use std::collections::{BTreeMap, HashMap};

use tandem_config::iec104::{Commanded, Events, Monitored, Order, Place, Settings};
use tandem_points::{Kind, Lane, Lanes, PointId};

use crate::asdu::{Content, Packer, Type};

/// Events that are sent in the order in which they happened.
#[derive(Clone, Copy, Debug)]
pub(super) struct Queue {
    pub(super) lanes: Lanes,
    /// The most of them that fit one ASDU.
    pub(super) capacity: usize,
}

#[derive(Debug, Default)]
pub(crate) struct PointMap {
    /// The values of each common address, by format and then address, as an interrogation returns them.
    pub(super) stations: BTreeMap<u16, Vec<Monitored>>,
    pub(super) by_id: HashMap<PointId, Monitored>,
    /// By their own places, and by those of their parameters.
    by_place: HashMap<Place, PointId>,
    /// By their counters.
    pub(super) frozen: HashMap<PointId, PointId>,
    pub(super) outputs: HashMap<Place, Commanded>,
    /// Best first.
    pub(super) queues: Vec<Queue>,
}

impl PointMap {
    pub(crate) fn new(settings: &Settings) -> Self {
        let mut map = Self { queues: queues(settings), ..Self::default() };
        let (frozen, values): (Vec<&Monitored>, _) = settings.monitored.iter().partition(|it| it.kind.is_shadow());
        for point in values {
            map.stations.entry(point.place.station).or_default().push(*point);
            let parameters = point.parameters.map(|object| Place { object, ..point.place });
            map.by_place.extend([point.place].into_iter().chain(parameters).map(|place| (place, point.id)));
        }
        for station in settings.commanded.iter().map(|output| output.place.station).chain([settings.address]) {
            map.stations.entry(station).or_default();
        }
        map.stations.values_mut().for_each(|points| points.sort_by_key(|point| (point.format, point.place)));
        map.by_id = settings.monitored.iter().map(|point| (point.id, *point)).collect();
        map.frozen = frozen.into_iter().map(|point| (map.by_place[&point.place], point.id)).collect();
        map.outputs = settings.commanded.iter().map(|output| (output.place, *output)).collect();
        map
    }

    /// The point whose value or parameters are at `place`.
    pub(super) fn at(&self, place: Place) -> Option<&Monitored> {
        self.by_id.get(self.by_place.get(&place)?)
    }

    /// Each counter that `is_wanted`, with its frozen counter.
    pub(super) fn counters(&self, is_wanted: impl Fn(&Monitored) -> bool) -> Vec<(PointId, PointId)> {
        let all = self.stations.values().flatten().filter(|point| point.kind == Kind::Counter);
        all.filter(|point| is_wanted(point)).map(|point| (point.id, self.frozen[&point.id])).collect()
    }
}

fn queues(settings: &Settings) -> Vec<Queue> {
    let mut capacities = BTreeMap::<Lane, usize>::new();
    for point in settings.monitored.iter().filter(|point| point.events != Events::None) {
        let kind = Type::of(Content::Value(point.format), point.events == Events::Timed);
        let most = capacities.entry(point.format.lane()).or_default();
        *most = Packer::capacity(kind, settings.asdu_size, false).max(*most);
    }
    let mut lanes = Vec::from_iter(capacities);
    match &settings.order {
        Order::Turns => {}
        Order::Time => {
            return Vec::from_iter(
                lanes.iter().map(|&(_, most)| most).max().map(|capacity| Queue { lanes: Lanes::ALL, capacity }),
            );
        }
        Order::Ranked(formats) => {
            lanes.sort_by_key(|&(lane, _)| {
                formats.iter().position(|format| format.lane() == lane).unwrap_or(usize::MAX)
            });
        }
    }
    lanes.into_iter().map(|(lane, capacity)| Queue { lanes: Lanes::from_iter([lane]), capacity }).collect()
}
