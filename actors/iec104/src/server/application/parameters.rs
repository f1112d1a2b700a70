//! The parameters of measured values: the threshold, which is the point's deadband, and the limits that follow from it.

use tandem_actor::{Adjustment, Station};
use tandem_config::iec104::{Format, Monitored, Place};

use super::{Application, Job, REFUSED, Refused, Sequel, UNKNOWN_OBJECT, require};
use crate::{
    asdu::{Asdu, Content, Object, element},
    server::scale,
};

const THRESHOLD: u8 = 1;
const LOW_LIMIT: u8 = 3;
const HIGH_LIMIT: u8 = 4;
/// How many each point has.
pub(super) const COUNT: usize = 3;

fn format_of(point: &Monitored) -> Format {
    if point.format == Format::BareNormalised { Format::Normalised } else { point.format }
}

impl<S: Station> Application<'_, S> {
    /// What one engineering unit of `point` is on the wire.
    fn unit(&self, point: &Monitored) -> f64 {
        (scale::to_wire(point, 1.0, &self.station) - scale::to_wire(point, 0.0, &self.station)).abs()
    }

    pub(super) fn set_parameter(&mut self, request: &Asdu, format: Format, object: Object<'_>) -> Result<(), Refused> {
        let has_them = |point: &&Monitored| {
            point.parameters.map(u32::from) == Some(object.place.object) && format_of(point) == format
        };
        let point = self.map.at(object.place).filter(has_them).ok_or(UNKNOWN_OBJECT)?;
        let deadband = element::read_number(format, object.element) / self.unit(point);
        require(object.element.last() == Some(&THRESHOLD) && deadband >= 0.0 && deadband.is_finite(), REFUSED)?;
        self.begin(request, Job::Adjust(vec![Adjustment::Deadband(point.id, deadband)]), Sequel::Nothing)
    }

    /// Gives `take` those of `point` from the one with the number `first`, for as long as it takes them. Says how many it has.
    pub(super) fn give_parameters(
        &self,
        point: &Monitored,
        first: usize,
        mut take: impl FnMut(Content, Object<'_>) -> bool,
    ) -> usize {
        let Some(object) = point.parameters.map(u32::from) else { return 0 };
        let (format, place) = (format_of(point), Place { object, ..point.place });
        let threshold = self.station.deadband(point.id) * self.unit(point);
        let reported = scale::to_wire(point, self.station.reported(point.id), &self.station);
        let all = [(threshold, THRESHOLD), (reported - threshold, LOW_LIMIT), (reported + threshold, HIGH_LIMIT)];
        let elements = all[first..].iter().map(|&(value, kind)| element::write_parameter(format, value, kind));
        elements
            .take_while(|it| take(Content::Parameter(format), Object { place, element: it.bytes(), tag: None }))
            .count()
    }
}
