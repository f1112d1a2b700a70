//! A route's points, in the orders in which they are looked for.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use tandem_config::iec104::{Commanded, Events, Monitored, Order, Place, Settings};
use tandem_points::{Index, Kind, Lane, Lanes, PointId, Positions};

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
    /// The other fields hold positions in this.
    points: Arc<Vec<Monitored>>,
    /// The values of each common address, by format and then address, as an interrogation returns them.
    stations: BTreeMap<u16, Vec<u32>>,
    by_id: Positions,
    by_place: Index,
    by_parameters: Index,
    /// By their counters.
    pub(super) frozen: HashMap<PointId, PointId>,
    pub(super) outputs: HashMap<Place, Commanded>,
    /// Best first.
    pub(super) queues: Vec<Queue>,
}

impl PointMap {
    pub(crate) fn new(settings: &Settings) -> Self {
        let points = &settings.monitored;
        let values = || (0..points.len()).filter(|&at| !points[at].kind.is_shadow());
        let mut stations = BTreeMap::<_, Vec<_>>::new();
        for (at, point) in (0..).zip(points.iter()).filter(|(_, point)| !point.kind.is_shadow()) {
            stations.entry(point.place.station).or_default().push(at);
        }
        for station in settings.commanded.iter().map(|output| output.place.station).chain([settings.address]) {
            stations.entry(station).or_default();
        }
        stations
            .values_mut()
            .for_each(|all| all.sort_by_key(|&at: &u32| (points[at as usize].format, points[at as usize].place)));
        let with_parameters: Vec<_> = values().filter(|&at| points[at].parameters.is_some()).collect();
        let mut map = Self {
            points: points.clone(),
            stations,
            by_id: Positions::of(points.iter().map(|point| point.id)),
            by_place: Index::of(values(), |at| points[at].place),
            by_parameters: Index::of(with_parameters.into_iter(), |at| place_of_parameters(&points[at])),
            frozen: HashMap::new(),
            outputs: settings.commanded.iter().map(|output| (output.place, *output)).collect(),
            queues: queues(settings),
        };
        let frozen = points.iter().filter(|point| point.kind.is_shadow());
        map.frozen = frozen.filter_map(|point| Some((map.at(point.place)?.id, point.id))).collect();
        map
    }

    /// The common addresses.
    pub(super) fn stations(&self) -> impl ExactSizeIterator<Item = u16> + Clone {
        self.stations.keys().copied()
    }

    pub(super) fn has_station(&self, station: u16) -> bool {
        self.stations.contains_key(&station)
    }

    /// The values of `station` from the one numbered `first`, with their numbers.
    pub(super) fn values(&self, station: u16, first: usize) -> impl Iterator<Item = (usize, &Monitored)> {
        (first..).zip(self.stations[&station].iter().skip(first).map(|&at| &self.points[at as usize]))
    }

    pub(super) fn of(&self, point: PointId) -> Option<&Monitored> {
        self.by_id.find(point).map(|at| &self.points[at])
    }

    /// The point whose value or parameters are at `place`.
    pub(super) fn at(&self, place: Place) -> Option<&Monitored> {
        let of_parameters = || self.by_parameters.find(&Some(place), |at| place_of_parameters(&self.points[at]));
        self.by_place.find(&place, |at| self.points[at].place).or_else(of_parameters).map(|at| &self.points[at])
    }

    /// Each counter that `is_wanted`, with its frozen counter.
    pub(super) fn counters(&self, is_wanted: impl Fn(&Monitored) -> bool) -> Vec<(PointId, PointId)> {
        let all = self.stations.values().flatten().map(|&at| &self.points[at as usize]);
        let wanted = all.filter(|point| point.kind == Kind::Counter && is_wanted(point));
        wanted.map(|point| (point.id, self.frozen[&point.id])).collect()
    }
}

fn place_of_parameters(point: &Monitored) -> Option<Place> {
    point.parameters.map(|object| Place { object: object.get(), ..point.place })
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
