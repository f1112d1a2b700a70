//! What responses are made from.

use tandem_actor::Station;
use tandem_config::dnp3::{Point, Settings};
use tandem_points::Kind;

use super::PointMap;
use crate::{
    profile::Profile,
    variation::{Number, Topic, Variation},
};

#[derive(Debug)]
pub(crate) struct Source<'a, S> {
    pub(crate) settings: &'a Settings,
    pub(crate) map: &'a PointMap,
    /// The port, for the device profile.
    pub(crate) port: &'a tandem_config::Address,
    pub(crate) station: S,
}

impl<S: Station> Source<'_, S> {
    /// What `variation` carries for the `value` of `point`. An integer has an analog's raw value.
    pub(super) fn carried(&self, variation: Variation, point: &Point, value: f64) -> f64 {
        let (station, id) = (&self.station, point.id);
        let raw_deadband = || (station.unscaled(id, station.deadband(id)) - station.unscaled(id, 0.0)).abs().round();
        match (variation.group.topic, variation.number) {
            (Topic::Deadband, Number::U16) => raw_deadband().min(u16::MAX.into()),
            (Topic::Deadband, Number::U32) => raw_deadband().min(u32::MAX.into()),
            (Topic::Deadband, _) => station.deadband(id),
            (_, number) if number.is_raw() => {
                let output = self.map.at(Kind::AnalogOutput, point.index).filter(|_| point.kind == Kind::AnalogCommand);
                station.unscaled(output.map_or(id, |output| output.id), value)
            }
            _ => value,
        }
    }

    pub(super) fn profile(&self) -> String {
        let (class_of, describe) =
            (|point: &Point| self.station.class_of(point.id), |point| self.station.describe(point));
        Profile { settings: self.settings, port: self.port, class_of: &class_of, describe: &describe }.to_xml()
    }
}
