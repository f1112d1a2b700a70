//! A site's points in memory, with devices that do as they are told at once.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use tandem_actor::{Demand, Outcome, Plant, Refusal, Stroke, Write, files::File};
use tandem_config::Site;
use tandem_points::{Attribute, Now, PointId, Sample, State, Stimulus, Tick, Timestamp, Trail};

#[derive(Clone)]
pub(crate) struct Bench {
    site: Arc<Site>,
    shared: Arc<Mutex<Shared>>,
}

pub(crate) struct Shared {
    pub(crate) now: Now,
    points: Vec<(State, Trail, Option<Tick>)>,
    /// The last that a program has made itself.
    pub(crate) event: Option<(PointId, Sample)>,
    files: BTreeMap<String, File>,
}

impl Bench {
    pub(crate) fn new(site: Site, wall: Timestamp) -> Self {
        let points = site.all_points().map(|_| (State::UNSET, Trail::default(), None)).collect();
        let shared = Shared { now: Now { tick: Tick(0), wall }, points, event: None, files: BTreeMap::new() };
        Self { site: site.into(), shared: Arc::new(shared.into()) }
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, Shared> {
        self.shared.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn pass(&self, nanos: u64) {
        let mut shared = self.lock();
        let Now { tick, wall } = &mut shared.now;
        (tick.0, *wall) = (tick.0.saturating_add(nanos), wall.plus_nanos(nanos.cast_signed()));
        let now = *tick;
        let due = shared.points.iter().enumerate().filter(|(_, (.., due))| due.is_some_and(|due| due <= now));
        let due: Vec<_> = due.map(|(index, _)| PointId::new(index)).collect();
        drop(shared);
        due.into_iter().for_each(|point| self.change(point, &Stimulus::Time));
    }

    pub(crate) fn change(&self, id: PointId, stimulus: &Stimulus) {
        let (Some(point), mut shared) = (self.site.point(id), self.lock()) else { return };
        if let &Stimulus::Event(sample) = stimulus {
            shared.event = Some((id, sample));
        }
        let (now, (state, trail, due)) = (shared.now, &mut shared.points[id.index()]);
        let processed = point.rules.process(state.clone(), trail, stimulus, now);
        for change in processed.changes {
            state.reported = if change.is_event { change.sample } else { state.reported };
            (state.current, state.memory) = (change.sample, change.memory);
        }
        *due = processed.due;
    }

    /// Has the source of a point say that it has `value`, in engineering units.
    pub(crate) fn set(&self, id: PointId, value: f64) {
        let device_point = self.site.point(id).filter(|point| !crate::logic::is_memory(point));
        let raw = device_point.map_or(value, |point| self.state(id).rules(&point.rules).to_raw(value));
        self.change(id, &Stimulus::Read(Ok(raw), self.time()));
    }

    pub(crate) fn store(&self, files: Vec<(String, Option<Arc<[u8]>>)>) {
        let (time, mut shared) = (self.time(), self.lock());
        for (name, content) in files {
            shared.files.remove(&name);
            shared.files.extend(content.map(|content| (name.clone(), File { name, content, time })));
        }
    }

    /// A pulse takes no time, and leaves its output at rest.
    pub(crate) fn write(&self, point: PointId, write: &Write) -> Outcome {
        match *write {
            Write::Change(ref stimulus) => self.change(point, stimulus),
            Write::Command(Demand::Set(value) | Demand::Write(value)) => self.set(point, value),
            Write::Command(Demand::Pulse(pulse)) => self.set(point, (pulse.stroke == Stroke::Off).into()),
            Write::Command(_) => {}
        }
        Outcome::Accepted
    }
}

impl Plant for Bench {
    fn site(&self) -> Arc<Site> {
        self.site.clone()
    }

    fn read(&self, points: &[PointId], states: &mut Vec<State>) {
        let shared = self.lock();
        states.extend(points.iter().map(|point| shared.points[point.index()].0.clone()));
    }

    fn check(&self, id: PointId, write: &Write) -> Result<bool, Refusal> {
        let (point, state) = (self.site.point(id).ok_or(Refusal::NotAnOutput)?, self.state(id));
        match write {
            Write::Change(Stimulus::Tune(_) | Stimulus::Event(_)) => Ok(true),
            _ if state.force().is_some() => Err(Refusal::Forced),
            _ if state.rules(&point.rules).is_on(Attribute::Offline) => Err(Refusal::Offline),
            Write::Command(_) if !point.kind.is_output() => Err(Refusal::NotAnOutput),
            write => Ok(matches!(write, Write::Change(_))),
        }
    }

    fn files(&self) -> Vec<File> {
        self.lock().files.values().cloned().collect()
    }

    fn time(&self) -> Timestamp {
        self.lock().now.wall
    }

    fn set_time(&self, time: Timestamp) -> bool {
        self.lock().now.wall = time;
        true
    }
}
