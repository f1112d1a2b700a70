use crate::{PointId, Quality, Sample, Timestamp};

/// What a source has to say about one point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reading {
    /// The point.
    pub point: PointId,
    /// Its value, or why there is none.
    pub value: Result<f64, Quality>,
    /// When it was read.
    pub time: Timestamp,
}

/// What becomes of a value when its source fails. Its quality turns bad either way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum OnFailure {
    /// The last value stays.
    #[default]
    Hold,
    /// The value becomes 0.
    Reset,
}

/// How one point's readings become changes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Rules {
    /// A value this far from the last reported one is an event. With 0, every change is.
    pub deadband: f64,
    /// What becomes of the value when its source fails.
    pub on_failure: OnFailure,
}

/// A new state for a point.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Change {
    /// The new state.
    pub sample: Sample,
    /// Whether masters are told. If not, they see it only when they read the point.
    pub is_event: bool,
}

impl Rules {
    /// What `reading` changes, given the point's `current` state and its last `reported` event.
    pub fn process(&self, current: &Sample, reported: &Sample, reading: &Reading) -> Option<Change> {
        let (value, quality) = match reading.value {
            Ok(value) if value.is_finite() => (value, Quality::GOOD),
            Ok(_) => self.failed(current, Quality::INVALID),
            Err(reason) => self.failed(current, reason),
        };
        if (value, quality) == (current.value, current.quality) {
            return None;
        }
        let moved = value != reported.value && self.is_beyond_deadband(value, reported.value);
        let sample = Sample { value, quality, time: reading.time };
        Some(Change { sample, is_event: moved || quality != reported.quality })
    }

    fn failed(&self, current: &Sample, reason: Quality) -> (f64, Quality) {
        let value = match self.on_failure {
            OnFailure::Hold => current.value,
            OnFailure::Reset => 0.0,
        };
        (value, reason | (current.quality & Quality::NO_DATA))
    }

    fn is_beyond_deadband(&self, value: f64, reported: f64) -> bool {
        // Decimal fractions are inexact: 0.3 - 0.2 falls just short of 0.1, yet is a full step.
        let rounding = 2.0 * f64::EPSILON * value.abs().max(reported.abs());
        (value - reported).abs() + rounding >= self.deadband
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Timestamp = Timestamp::from_millis(5);

    fn good(value: f64) -> Sample {
        Sample::good(value, Timestamp::default())
    }

    fn after(rules: Rules, current: Sample, reported: Sample, value: Result<f64, Quality>) -> Option<Change> {
        rules.process(&current, &reported, &Reading { point: PointId::new(0), value, time: NOW })
    }

    fn is_event(deadband: f64, current: f64, reported: f64, value: f64) -> bool {
        let rules = Rules { deadband, ..Rules::default() };
        after(rules, good(current), good(reported), Ok(value)).unwrap().is_event
    }

    #[test]
    fn an_unchanged_value_changes_nothing() {
        assert_eq!(after(Rules::default(), good(7.0), good(7.0), Ok(7.0)), None);
    }

    #[test]
    fn a_move_of_exactly_the_deadband_is_an_event() {
        let events = [30.0, 31.0, 229.0, 230.0].map(|value| is_event(100.0, 130.0, 130.0, value));
        assert_eq!(events, [true, false, false, true]);
        assert!(is_event(0.1, 0.2, 0.2, 0.3));
    }

    #[test]
    fn a_slow_drift_is_measured_from_the_last_event() {
        assert!(is_event(2.0, 11.9, 10.0, 12.0));
    }

    #[test]
    fn a_failure_holds_or_resets_the_value_and_is_an_event() {
        for (on_failure, value) in [(OnFailure::Hold, 7.0), (OnFailure::Reset, 0.0)] {
            let rules = Rules { deadband: 100.0, on_failure };
            let sample = Sample { value, quality: Quality::COMM_LOST, time: NOW };
            let change = after(rules, good(7.0), good(7.0), Err(Quality::COMM_LOST));
            assert_eq!(change, Some(Change { sample, is_event: true }));
            assert_eq!(after(rules, sample, sample, Err(Quality::COMM_LOST)), None);
            assert!(after(rules, sample, sample, Ok(7.0)).unwrap().is_event);
        }
    }

    #[test]
    fn a_source_that_gives_no_number_is_invalid() {
        let sample = after(Rules::default(), good(7.0), good(7.0), Ok(f64::NAN)).unwrap().sample;
        assert_eq!((sample.value, sample.quality), (7.0, Quality::INVALID));
    }

    #[test]
    fn a_point_that_was_never_read_still_says_so_when_its_device_fails() {
        let change = after(Rules::default(), Sample::UNSET, Sample::UNSET, Err(Quality::COMM_LOST));
        assert_eq!(change.unwrap().sample.quality.words().collect::<Vec<_>>(), ["no-data", "comm-lost"]);
    }
}
