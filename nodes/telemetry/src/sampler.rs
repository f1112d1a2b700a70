//! Which events are traced.

use std::time::{Duration, Instant};

use crate::Parent;

/// With no ratio, each [`Subject`] gets a trace this often, and may save up this long.
const SPACING: Duration = Duration::from_millis(100);
const SAVINGS: Duration = Duration::from_secs(10);

/// What some events are of. Each has its own budget, so that a flood of one does not hide the other.
#[derive(Clone, Copy, Debug)]
pub enum Subject {
    /// Analogs and counters alone.
    Measurements,
    /// At least one state, such as a breaker or an alarm.
    States,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Sampling {
    pub(crate) ratio: Option<f64>,
    pub(crate) overrules_parent: bool,
}

impl Sampling {
    pub(crate) fn decide(self, parent: Option<Parent>, is_within_budget: impl FnOnce() -> bool) -> bool {
        match (parent, self.ratio) {
            (Some(parent), _) if !self.overrules_parent => parent.is_sampled,
            (_, Some(ratio)) => fastrand::f64() < ratio,
            (_, None) => is_within_budget(),
        }
    }
}

/// For each subject, when all the traces so far will have been paid for.
#[derive(Debug, Default)]
pub(crate) struct Budgets([Option<Instant>; 2]);

impl Budgets {
    pub(crate) fn spend(&mut self, subject: Subject, now: Instant) -> bool {
        let paid = &mut self.0[subject as usize];
        let next = paid.map_or(now, |paid| paid.max(now)) + SPACING;
        let can_afford = next <= now + SAVINGS;
        if can_afford {
            *paid = Some(next);
        }
        can_afford
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_thinned_to_ten_a_second_and_hides_no_state() {
        let (mut budgets, start) = (Budgets::default(), Instant::now());
        let times = (0..60_000).map(|millis| start + Duration::from_millis(millis));
        assert_eq!(times.filter(|&now| budgets.spend(Subject::Measurements, now)).count(), 100 + 599);
        assert!(budgets.spend(Subject::States, start + Duration::from_millis(59_999)));
    }

    #[test]
    fn a_ratio_is_kept() {
        fastrand::seed(1);
        let count = |ratio| {
            let sampling = Sampling { ratio: Some(ratio), overrules_parent: false };
            (0..10_000).filter(|_| sampling.decide(None, || unreachable!())).count()
        };
        assert!(count(0.0) == 0 && (2300..2700).contains(&count(0.25)) && count(1.0) == 10_000);
    }
}
