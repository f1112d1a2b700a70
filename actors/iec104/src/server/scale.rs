//! Between engineering units and the numbers on the wire.

use tandem_actor::Station;
use tandem_config::iec104::{Commanded, Format, Monitored, Span};
use tandem_points::Kind;

use crate::asdu::element::FULL_SCALE;

/// From the lowest 16-bit number to the highest.
const STEPS: f64 = 65535.0;

/// How many steps one unit of `format` is.
fn steps_per_unit(format: Format) -> f64 {
    if format == Format::Scaled { 1.0 } else { FULL_SCALE }
}

fn stretch(value: f64, Span { min, max }: Span) -> f64 {
    (value - min) / (max - min) * STEPS - FULL_SCALE
}

/// The roundest value that `stretch` takes to `steps`, so that the middle of 0 to 100 is 50 and not 50.0008.
fn shrink(steps: f64, span: Span) -> f64 {
    let exact = span.min + (steps + FULL_SCALE) / STEPS * (span.max - span.min);
    let rounded = (0..=15).map(|decimals| 10_f64.powi(decimals)).map(|unit| (exact * unit).round() / unit);
    let is_right =
        |&value: &f64| (stretch(value, span) + 0.5).floor() == steps && (span.min..=span.max).contains(&value);
    // The sum turns -0 into 0.
    rounded.into_iter().find(is_right).unwrap_or(exact) + 0.0
}

/// What `value` of `point` is in its format, before any rounding.
pub(super) fn to_wire(point: &Monitored, value: f64, station: &impl Station) -> f64 {
    match (point.format, point.span.as_deref()) {
        (format, Some(&span)) => stretch(value, span) / steps_per_unit(format),
        (Format::Double, _) if point.kind.is_binary() => value + 1.0,
        (format, _) if point.kind.is_analog() && format != Format::Float => station.unscaled(point.id, value),
        _ => value,
    }
}

/// The value that a set point's `number` stands for.
pub(super) fn from_wire(output: &Commanded, number: f64, station: &impl Station) -> f64 {
    match (output.format, output.span) {
        (format, Some(span)) => shrink(number * steps_per_unit(format), span),
        (format, _) if output.kind == Kind::AnalogOutput && format != Format::Float => {
            station.scaled(output.id, number)
        }
        _ => number,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_ends_and_the_middle_of_a_span_go_both_ways() {
        let span = Span { min: 0.0, max: 10_000.0 };
        for (value, steps) in [(0.0, -32768.0), (5000.0, 0.0), (10_000.0, 32767.0)] {
            assert_eq!(((stretch(value, span) + 0.5).floor(), shrink(steps, span)), (steps, value));
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(2000))]

        #[test]
        fn a_set_point_reads_back_as_it_was_sent(steps: i16, min in -1e6..1e6, width in 1e-3..1e7) {
            let span = Span { min, max: min + width };
            prop_assert_eq!((stretch(shrink(steps.into(), span), span) + 0.5).floor(), f64::from(steps));
        }
    }
}
