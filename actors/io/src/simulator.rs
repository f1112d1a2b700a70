//! Values that are made up, for commissioning. They follow the site's time, so a takeover does not show.

use std::{f64::consts::TAU, io, sync::Arc, time::Duration};

use tandem_actor::{DeviceHold, Duty, Moment, Outcome};
use tandem_config::io::{Point, Settings, Wave};
use tandem_points::{Kind, Reading, Timestamp};

use crate::module::{self, Module};

/// Gives the points their waves, whenever this node holds `duty`.
pub async fn run_simulator<D: Duty<Hold: DeviceHold>>(duty: D, settings: Arc<Settings<Wave>>) {
    let open = |values: &[f64]| Ok(Simulator { points: &settings.points, held: values.to_vec(), began: duty.now() });
    module::run(&duty, &settings, open).await;
}

struct Simulator<'a> {
    points: &'a [Point<Wave>],
    /// Each output's value, and what each count began from.
    held: Vec<f64>,
    began: Moment,
}

fn value(point: &Point<Wave>, held: f64, time: Timestamp, running: Duration) -> f64 {
    // It is divided as a whole number, since a float has too few digits for both the date and the phase.
    let phase = |period: Duration| {
        i128::from(time.nanos()).rem_euclid(period.as_nanos().cast_signed()) as f64 / period.as_nanos() as f64
    };
    let between = |from: f64, to: f64, share: f64| from + (to - from) * share;
    match point.channel {
        Wave::Ramp(from, to, period) => between(from, to, phase(period)),
        Wave::Sine(low, high, period) => between(low, high, (1.0 + (TAU * phase(period)).sin()) / 2.0),
        Wave::Noise(low, high) => between(low, high, fastrand::f64()),
        Wave::Toggle(time) => f64::from(phase(2 * time) >= 0.5) + f64::from(point.kind == Kind::Double),
        Wave::Count(period) => (held + running.div_duration_f64(period).floor()) % (f64::from(u32::MAX) + 1.0),
        Wave::Held => held,
    }
}

impl Module for Simulator<'_> {
    async fn read(&mut self, now: Moment) -> io::Result<Vec<Reading>> {
        let (time, running) = (now.wall, now.instant - self.began.instant);
        let reading = |(point, &held): (&Point<Wave>, _)| Reading {
            point: point.id,
            value: Ok(value(point, held, time, running)),
            time,
        };
        Ok(self.points.iter().zip(&self.held).map(reading).collect())
    }

    async fn write(&mut self, place: usize, raw: f64) -> Outcome {
        self.held[place] = raw;
        Outcome::Accepted
    }
}

#[cfg(test)]
mod tests {
    use tandem_points::PointId;

    use super::*;

    #[test]
    fn each_wave_has_its_shape() {
        let (minute, second) = (Duration::from_secs(60), Duration::from_secs(1));
        for (kind, channel, values) in [
            (Kind::Analog, Wave::Ramp(100.0, 0.0, minute), [100.0, 75.0, 50.0, 25.0, 100.0]),
            (Kind::Analog, Wave::Sine(10.0, 30.0, minute), [20.0, 30.0, 20.0, 10.0, 20.0]),
            (Kind::Binary, Wave::Toggle(30 * second), [0.0, 0.0, 1.0, 1.0, 0.0]),
            (Kind::Double, Wave::Toggle(15 * second), [1.0, 2.0, 1.0, 2.0, 1.0]),
            (Kind::Counter, Wave::Count(10 * second), [7.0, 8.0, 10.0, 11.0, 13.0]),
        ] {
            let point = Point { id: PointId::new(0), kind, channel };
            for (quarter, expected) in (0..).zip(values) {
                let time = Timestamp::from_millis(1_800_000_000_000 + 15_000 * i64::from(quarter));
                assert!((value(&point, 7.0, time, 15 * second * quarter) - expected).abs() < 1e-9, "{channel:?}");
            }
        }
    }
}
