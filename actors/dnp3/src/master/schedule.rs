//! What a device is asked next, and when.

use std::time::{Duration, Instant};

use tandem_config::dnp3::Device;

use crate::response::Iin;

/// The least time between a failure and the next try.
const RETRY_PAUSE: Duration = Duration::from_millis(100);
/// The longest that a device that has failed is left alone, unless it takes a call to reach it.
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Task {
    DisableUnsolicited,
    ClearRestart,
    SetTime,
    Integrity,
    EnableUnsolicited,
    /// For each class, whether it is read.
    Events([bool; 3]),
}

/// The tasks that are owed rather than periodic, in the order in which they are done.
const CHORES: [Task; 5] =
    [Task::DisableUnsolicited, Task::ClearRestart, Task::SetTime, Task::Integrity, Task::EnableUnsolicited];

#[derive(Debug)]
pub(super) struct Schedule<'a> {
    settings: &'a Device,
    is_dial_up: bool,
    owed: Vec<Task>,
    integrity: Option<Instant>,
    polls: [Option<Instant>; 3],
    not_before: Instant,
    failures: u8,
    /// The indications that have been acted on. One that the device never clears must not keep the line busy.
    known: Iin,
    /// Whether the device has lost events, and still has others.
    has_overflowed: bool,
}

impl<'a> Schedule<'a> {
    pub(super) fn new(settings: &'a Device, is_dial_up: bool, now: Instant) -> Self {
        let mut schedule = Self {
            settings,
            is_dial_up,
            owed: Vec::new(),
            integrity: None,
            polls: [None; 3],
            not_before: now,
            failures: 0,
            known: Iin::empty(),
            has_overflowed: false,
        };
        schedule.start_up();
        schedule
    }

    /// Goes through the start-up sequence, as after any break.
    pub(super) fn start_up(&mut self) {
        self.known = Iin::empty();
        self.owe_start_up();
    }

    fn owe_start_up(&mut self) {
        self.owe(Task::DisableUnsolicited);
        self.owe(Task::Integrity);
        self.owe_enabling();
    }

    fn owe_enabling(&mut self) {
        if self.settings.unsolicited.contains(&true) {
            self.owe(Task::EnableUnsolicited);
        }
    }

    pub(super) fn owe(&mut self, chore: Task) {
        self.owed.extend((!self.owed.contains(&chore)).then_some(chore));
    }

    /// Ends or shortens the pause after a failure, or begins a short one.
    pub(super) fn go_on_at(&mut self, time: Instant) {
        self.not_before = time;
    }

    pub(super) fn handle_break(&mut self, now: Instant) {
        self.start_up();
        self.not_before = self.not_before.max(now + RETRY_PAUSE);
    }

    /// A peer is asked nothing, since its events are for its own master.
    pub(super) fn next(&self, now: Instant) -> Option<(Task, Instant)> {
        self.settings.points.first()?;
        let chore = CHORES.into_iter().find(|chore| self.owed.contains(chore)).map(|chore| (chore, self.not_before));
        let poll = self
            .polls
            .into_iter()
            .flatten()
            .min()
            .map(|first| (Task::Events(self.polls.map(|due| due.is_some_and(|due| due <= first.max(now)))), first));
        let periodic = [self.integrity.map(|due| (Task::Integrity, due)), poll]
            .into_iter()
            .flatten()
            .min_by_key(|&(_, due)| due.max(now));
        chore.or(periodic).map(|(task, due)| (task, due.max(self.not_before)))
    }

    pub(super) fn handle_begun(&mut self, task: Task, now: Instant) {
        self.owed.retain(|&chore| chore != task);
        let classes = match task {
            Task::Events(classes) => classes,
            Task::Integrity => {
                self.integrity = self.settings.integrity.map(|period| now + period);
                // A device that has refused the time is offered it again.
                self.known -= Iin::NEED_TIME;
                [true; 3]
            }
            _ => return,
        };
        for class in (0..3).filter(|&class| classes[class]) {
            self.polls[class] = self.settings.polls[class].map(|period| now + period);
        }
    }

    /// Only a poll shows that the values are current.
    pub(super) fn handle_success(&mut self, task: Task) {
        if let Task::Integrity | Task::Events(_) = task {
            self.failures = 0;
        }
    }

    /// Says whether the device is given up. `was_silent` if the failure has kept the line waiting.
    pub(super) fn handle_failure(&mut self, task: Task, was_silent: bool, now: Instant) -> bool {
        self.failures = self.failures.saturating_add(1);
        if self.failures <= self.settings.retries {
            match task {
                Task::Events(classes) => self.poll_now(classes, now),
                chore => self.owe(chore),
            }
            self.not_before = now + RETRY_PAUSE;
            return false;
        }
        let Device { polls, integrity, timeout, .. } = *self.settings;
        let period = polls.into_iter().chain([integrity]).flatten().min().unwrap_or(LONGEST_PAUSE);
        self.start_up();
        self.not_before = now
            + match (self.is_dial_up, was_silent) {
                (true, _) => period,
                (false, true) => period.min(LONGEST_PAUSE).max(timeout),
                (false, false) => period.clamp(RETRY_PAUSE, timeout.max(RETRY_PAUSE)),
            };
        true
    }

    pub(super) fn poll_now(&mut self, classes: [bool; 3], now: Instant) {
        (0..3).filter(|&class| classes[class]).for_each(|class| self.polls[class] = Some(now));
    }

    /// Takes in the indications of a fragment, which did or did not bring events.
    pub(super) fn handle_iin(&mut self, iin: Iin, has_events: bool, is_unsolicited: bool, now: Instant) {
        let new = iin - std::mem::replace(&mut self.known, iin);
        if new.contains(Iin::RESTART) {
            self.owe(Task::ClearRestart);
            // One that is amid its start-up goes on with that.
            if !self.owed.contains(&Task::Integrity) {
                self.owe_start_up();
            }
            self.owe_enabling();
        }
        if new.contains(Iin::NEED_TIME) && self.settings.set_time {
            self.owe(Task::SetTime);
        }
        // The events that have survived an overflow may be older than the first poll's values.
        self.has_overflowed |= new.contains(Iin::OVERFLOW);
        if new.contains(Iin::OVERFLOW) || (self.has_overflowed && !iin.has_events()) {
            self.has_overflowed = iin.has_events();
            self.owe(Task::Integrity);
        }
        let waiting = if has_events { iin } else { new };
        let will_be_sent = |class: usize| is_unsolicited && self.settings.unsolicited[class];
        self.poll_now([0, 1, 2].map(|class| waiting.contains(Iin::EVENTS[class]) && !will_be_sent(class)), now);
    }
}

#[cfg(test)]
mod tests {
    use super::{Task::*, *};
    use crate::master::intake::tests::device;

    const SECOND: Duration = Duration::from_secs(1);

    /// The tasks that are due at `now`, where the device answers each with what `answer` gives.
    fn tasks(schedule: &mut Schedule<'_>, now: Instant, mut answer: impl FnMut(Task) -> Iin) -> Vec<Task> {
        let next = || {
            let (task, _) = schedule.next(now).filter(|&(_, due)| due <= now)?;
            schedule.handle_begun(task, now);
            schedule.handle_iin(answer(task), false, false, now);
            Some(task)
        };
        std::iter::from_fn(next).take(20).collect()
    }

    #[test]
    fn the_start_up_has_its_order_and_follows_each_restart() {
        let (settings, now) = (Device { unsolicited: [true; 3], ..device() }, Instant::now());
        let mut schedule = Schedule::new(&settings, false, now);
        let mut iin = Iin::RESTART | Iin::NEED_TIME;
        let mut obliging = |task| {
            iin -= if task == ClearRestart {
                Iin::RESTART
            } else if task == SetTime {
                Iin::NEED_TIME
            } else {
                Iin::empty()
            };
            iin
        };
        assert_eq!(tasks(&mut schedule, now, &mut obliging), CHORES);
        schedule.handle_iin(Iin::RESTART, false, true, now);
        assert_eq!(
            tasks(&mut schedule, now, obliging),
            [DisableUnsolicited, ClearRestart, Integrity, EnableUnsolicited]
        );
    }

    #[test]
    fn indications_that_never_clear_are_acted_on_once() {
        let (settings, now) = (device(), Instant::now());
        let mut schedule = Schedule::new(&settings, false, now);
        assert_eq!(
            tasks(&mut schedule, now, |_| Iin::all()),
            [DisableUnsolicited, ClearRestart, SetTime, Integrity, SetTime]
        );
    }

    #[test]
    fn each_class_has_its_period_and_waiting_events_are_fetched_at_once() {
        let (settings, now) = (Device { polls: [Some(SECOND), Some(2 * SECOND), None], ..device() }, Instant::now());
        let mut schedule = Schedule::new(&settings, false, now);
        let mut at = |seconds, iin| tasks(&mut schedule, now + seconds * SECOND, |_| iin);
        assert_eq!(at(0, Iin::empty()), [DisableUnsolicited, Integrity]);
        assert_eq!(at(1, Iin::empty()), [Events([true, false, false])]);
        assert_eq!(at(2, Iin::CLASS_3_EVENTS), [Events([true, true, false]), Events([false, false, true])]);
        assert_eq!(at(3, Iin::OVERFLOW), [Events([true, false, false]), Integrity]);
        assert_eq!(at(63, Iin::empty()), [Integrity]);
    }

    #[test]
    fn after_an_overflow_the_values_are_read_again_once_the_old_events_are_in() {
        let (settings, now) = (Device { unsolicited: [true; 3], ..device() }, Instant::now());
        let mut schedule = Schedule::new(&settings, false, now);
        tasks(&mut schedule, now, |_| Iin::empty());
        let full = Iin::OVERFLOW | Iin::CLASS_1_EVENTS;
        schedule.handle_iin(full, true, true, now);
        assert_eq!(tasks(&mut schedule, now, |_| full), [Integrity]);
        schedule.handle_iin(Iin::empty(), true, true, now);
        // A restart amid this needs its enabling all the same.
        schedule.handle_iin(Iin::RESTART, false, true, now);
        assert_eq!(tasks(&mut schedule, now, |_| Iin::empty()), [ClearRestart, Integrity, EnableUnsolicited]);
    }

    #[test]
    fn a_device_is_given_up_after_its_retries_and_then_started_up() {
        let (settings, now) = (device(), Instant::now());
        let mut schedule = Schedule::new(&settings, false, now);
        tasks(&mut schedule, now, |_| Iin::empty());
        assert!(!schedule.handle_failure(Events([true; 3]), true, now));
        assert_eq!(schedule.next(now), Some((Events([true; 3]), now + RETRY_PAUSE)));
        schedule.handle_success(DisableUnsolicited);

        assert!(schedule.handle_failure(Events([true; 3]), true, now));
        assert_eq!(schedule.next(now), Some((DisableUnsolicited, now + settings.timeout)));
    }
}
