//! All that the outside world has seen, held against the promises. One owner is checked by the world.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::Duration,
};

use tandem_points::Sample;

/// Names an event or a command. Event `n` has the value `n` and happened at millisecond `n`.
pub(super) type Number = u32;

/// The event of the point that never changes.
const CONSTANT: Number = 0;
/// A confirmation that is older than this at a fault must have counted.
const CONFIRMATION_GRACE: Duration = Duration::from_millis(100);
/// A node that answers must hold what was acknowledged this long ago.
const STALE: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fate {
    Accepted,
    Refused,
    Unknown,
}

#[derive(Debug, Default)]
pub(super) struct Master {
    pub(super) restarts: usize,
    pub(super) repeats: usize,
    seen: BTreeSet<Number>,
    last: Number,
    /// The events that must never come again, with the time of their confirmation.
    settled: BTreeMap<Number, Duration>,
    /// Whether it has been given an old event, and so may be told the current value again.
    is_owed: bool,
}

#[derive(Debug, Default)]
pub(super) struct Ledger {
    pub(super) now: Duration,
    /// Whether a pair is cut apart, or a node has been told to run alone.
    pub(super) may_split: bool,
    /// Whether faults have overlapped, or split the site. Some promises hold only for one fault at a time.
    pub(super) is_battered: bool,
    pub(super) is_stopped: bool,
    pub(super) cold_starts: usize,
    pub(super) masters: [Master; 2],
    is_calm: bool,
    events: Number,
    acknowledged: BTreeSet<Number>,
    recently_acknowledged: VecDeque<(Duration, Number)>,
    long_acknowledged: Number,
    /// Events whose writer was lost before it had acknowledged them. Only they may come late.
    stranded: BTreeSet<Number>,
    commands: Number,
    executed: BTreeSet<Number>,
    fates: BTreeMap<Number, Fate>,
}

impl Ledger {
    pub(super) fn calm(&mut self) {
        (self.is_calm, self.may_split) = (true, false);
    }

    pub(super) fn note_fault(&mut self) {
        self.is_calm = false;
        for master in &mut self.masters {
            master.settled.retain(|_, confirmed| *confirmed + CONFIRMATION_GRACE < self.now);
        }
    }

    pub(super) fn is_flowing(&self) -> bool {
        !self.is_stopped
    }

    pub(super) fn next_event(&mut self) -> Number {
        self.events += 1;
        self.events
    }

    pub(super) fn acknowledge(&mut self, event: Number) {
        self.acknowledged.insert(event);
        self.recently_acknowledged.push_back((self.now, event));
    }

    pub(super) fn strand(&mut self, events: impl Iterator<Item = Number>) {
        self.stranded.extend(events.filter(|event| self.masters.iter().all(|master| !master.seen.contains(event))));
    }

    /// A node that says it is current shows `value`.
    pub(super) fn look(&mut self, value: f64) {
        while let Some((_, event)) = self.recently_acknowledged.pop_front_if(|(time, _)| *time + STALE < self.now) {
            self.long_acknowledged = self.long_acknowledged.max(event);
        }
        assert!(
            self.is_battered || value >= self.long_acknowledged.into(),
            "honest quality: {value} at {:?}",
            self.now
        );
    }

    pub(super) fn show(&mut self, route: usize, sample: Sample) -> Number {
        let event = Number::try_from(sample.time.millis()).unwrap();
        assert_eq!(sample, Sample::good(event.into(), sample.time), "an event keeps its value and time");
        let master = &mut self.masters[route];
        let highest = master.seen.last().copied().unwrap_or(0);
        if !master.seen.insert(event) {
            master.repeats += 1;
            let is_restated = master.is_owed && (event == highest || self.is_battered);
            assert!(
                is_restated || !master.settled.contains_key(&event) || (event == CONSTANT && self.is_battered),
                "few repeats: {event} at {:?}",
                self.now
            );
        } else if event != CONSTANT && event < highest {
            assert!(
                self.is_battered || self.stranded.contains(&event),
                "order: {event} after {highest} at {:?}",
                self.now
            );
            master.is_owed = true;
        }
        master.is_owed |= self.is_battered;
        if event != CONSTANT {
            master.last = event;
        }
        event
    }

    pub(super) fn confirm(&mut self, route: usize, event: Number) {
        if self.is_calm {
            self.masters[route].settled.entry(event).or_insert(self.now);
        }
    }

    pub(super) fn next_command(&mut self) -> Number {
        self.commands += 1;
        self.commands
    }

    pub(super) fn execute(&mut self, command: Number) {
        assert!(self.executed.insert(command), "at most once: command {command} ran twice");
    }

    pub(super) fn report(&mut self, command: Number, fate: Fate) {
        assert_eq!(self.fates.insert(command, fate), None, "command {command} has two outcomes");
    }

    /// The checks that need the whole story. `value` is what the nodes have come to agree on.
    #[track_caller]
    pub(super) fn audit(&self, value: f64) {
        assert!(self.acknowledged.len() > 5, "hardly anything happened");
        for master in &self.masters {
            assert_eq!(self.acknowledged.difference(&master.seen).collect::<Vec<_>>(), [&0; 0], "no lost event");
            assert_eq!(f64::from(master.last), value, "order: a master is left with the current value");
        }
        for (command, &fate) in &self.fates {
            assert!(
                fate == Fate::Unknown || self.executed.contains(command) == (fate == Fate::Accepted),
                "command {command} is not {fate:?}"
            );
        }
        if !self.is_battered {
            assert_eq!(self.masters[0].seen, self.masters[1].seen, "no lost event: what one master saw, the other did");
            assert_eq!(self.masters[0].seen.last(), Some(&self.masters[0].last), "order");
            assert_eq!((self.cold_starts, self.masters[0].restarts, self.masters[1].restarts), (1, 1, 1), "bumpless");
        }
    }
}
