mod analogs;
mod orders;
mod reports;
mod states;

use super::*;
use crate::{Alerts, Attribute::*};

/// A Monday, at midnight.
const START: i64 = 1_767_571_200_000;

/// One point on virtual time, in milliseconds from [`START`].
struct Bench {
    rules: Rules,
    state: State,
    trail: Trail,
    now: i64,
    /// How far the wall clock has been stepped.
    step: i64,
    due: Option<Tick>,
    events: Vec<Sample>,
}

impl Bench {
    fn new(kind: Kind, attributes: &[(Attribute, f64)]) -> Self {
        let mut rules = Rules::new(kind, true);
        attributes.iter().for_each(|&(attribute, value)| rules.set(attribute, Some(value)));
        assert_eq!(rules.conflicts(), []);
        Self { rules, state: State::UNSET, trail: Trail::default(), now: 0, step: 0, due: None, events: Vec::new() }
    }

    /// A point that has had its first reading, and its event for that.
    fn reading(first: f64, kind: Kind, attributes: &[(Attribute, f64)]) -> Self {
        let mut bench = Self::new(kind, attributes);
        bench.read(0, first).events.clear();
        bench
    }

    fn wall(&self) -> Timestamp {
        Timestamp::from_millis(START + self.now + self.step)
    }

    fn give(&mut self, stimulus: &Stimulus) -> &mut Self {
        let now = Now { tick: Tick(self.now.cast_unsigned() * 1_000_000), wall: self.wall() };
        let Processed { changes, due } = self.rules.process(self.state.clone(), &mut self.trail, stimulus, now);
        if let (Stimulus::Read(..) | Stimulus::Report(_), None, false) =
            (stimulus, &self.state.memory, self.rules.need_memory())
        {
            assert_eq!(Vec::from_iter(self.rules.process_plainly(&self.state, stimulus)), changes);
        }
        assert!(*stimulus != Stimulus::Time || due.is_none_or(|due| due > now.tick));
        self.due = due;
        for Change { sample, is_event, memory } in changes {
            self.state =
                State { current: sample, reported: if is_event { sample } else { self.state.reported }, memory };
            self.events.extend(is_event.then_some(sample));
        }
        self
    }

    /// Lets time pass. The point is looked at only when it has asked to be.
    fn at(&mut self, millis: i64) -> &mut Self {
        while let Some(due) = self.due.map(|due| due.0.div_ceil(1_000_000).cast_signed()).filter(|&due| due <= millis) {
            self.now = due;
            self.give(&Stimulus::Time);
        }
        self.now = millis;
        self
    }

    fn read(&mut self, millis: i64, value: f64) -> &mut Self {
        let time = self.at(millis).wall();
        self.give(&Stimulus::Read(Ok(value), time))
    }

    fn fail(&mut self, millis: i64) -> &mut Self {
        let time = self.at(millis).wall();
        self.give(&Stimulus::Read(Err(Quality::COMM_LOST), time))
    }

    fn tune(&mut self, attribute: Attribute, value: f64) -> &mut Self {
        self.give(&Stimulus::Tune(vec![(attribute, Some(value))]))
    }

    /// Another node goes on, with only what is replicated.
    fn take_over(&mut self, millis: i64) -> &mut Self {
        (self.trail, self.now) = (Trail::default(), millis);
        self.give(&Stimulus::Time)
    }

    fn shown(&self) -> (f64, Quality) {
        (self.state.current.value, self.state.current.quality)
    }

    /// The time and value of each event since the last call.
    fn events(&mut self) -> Vec<(i64, f64)> {
        self.events.drain(..).map(|event| (event.time.millis() - START, event.value)).collect()
    }
}

#[test]
fn a_failure_holds_or_resets_the_value_and_is_one_event() {
    for (on_failure, value) in [(0.0, 7.0), (1.0, 0.0)] {
        for other in [(Deadband, 100.0), (High1, 100.0)] {
            let mut point = Bench::reading(7.0, Kind::Analog, &[(OnFailure, on_failure), other]);
            assert_eq!(point.read(1, 7.0).fail(2).fail(3).shown(), (value, Quality::COMM_LOST));
            assert_eq!(point.read(4, 7.0).events(), [(2, value), (4, 7.0)]);
        }
    }
}

#[test]
fn what_a_point_cannot_hold_is_invalid_and_leaves_the_old_value() {
    assert_eq!(Bench::reading(7.0, Kind::Analog, &[]).read(1, f64::NAN).shown(), (7.0, Quality::INVALID));
    assert_eq!(Bench::reading(7.0, Kind::Step, &[]).read(1, 64.0).shown(), (7.0, Quality::INVALID));
}

#[test]
fn a_point_that_was_never_read_still_says_so_when_its_device_fails() {
    let (_, quality) = Bench::new(Kind::Analog, &[(Low1, 5.0)]).fail(0).shown();
    assert_eq!(quality.words().collect::<Vec<_>>(), ["no-data", "comm-lost"]);
}

#[test]
fn a_takeover_at_any_moment_changes_no_event() {
    let attributes = [
        (High1, 60.0),
        (Low1, 20.0),
        (Hysteresis, 5.0),
        (AlertDelay, 0.7),
        (ClearDelay, 0.3),
        (Deadband, 40.0),
        (DeadbandType, 2.0),
        (Period, 7.0),
    ];
    let mut random = fastrand::Rng::with_seed(1);
    let [mut steady, mut moving] = [(); 2].map(|()| Bench::reading(50.0, Kind::Analog, &attributes));
    for time in (1..2000).map(|step| step * 400) {
        let (value, moment) = (f64::from(random.u8(..100)), time - random.i64(0..400));
        moving.at(moment).take_over(moment).read(time, value);
        assert_eq!((steady.read(time, value).events(), &steady.state), (moving.events(), &moving.state));
    }
}
