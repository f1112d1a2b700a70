//! One reading of a node's metrics, which has the same names in OTLP and for Prometheus.

use std::{collections::BTreeMap, fmt::Write, time::Duration};

use opentelemetry_proto::tonic::metrics::v1::{self as otlp, AggregationTemporality, metric::Data, number_data_point};

use crate::{nanos, value::attribute};

/// In seconds: from a fast delivery to a master that was away for an hour.
const BOUNDS: [f64; 15] =
    [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 60.0, 600.0, 3600.0];

/// How some lengths of time are spread.
#[derive(Clone, Debug, Default)]
pub struct Histogram {
    counts: [u64; BOUNDS.len() + 1],
    sum: f64,
}

impl Histogram {
    /// Notes that `count` things took `time` each.
    pub fn add(&mut self, time: Duration, count: usize) {
        self.counts[BOUNDS.partition_point(|&bound| bound < time.as_secs_f64())] += count as u64;
        self.sum += time.as_secs_f64() * count as f64;
    }
}

type Labels = Vec<(&'static str, String)>;

#[derive(Debug, Default)]
struct Family {
    help: &'static str,
    numbers: Vec<(Labels, f64)>,
    histograms: Vec<(Labels, Histogram)>,
}

/// All of a node's metrics at one moment.
///
/// As in Prometheus, a name says what it is: a counter ends in `_total`, and a unit goes before that.
#[derive(Debug)]
pub struct Metrics {
    common: Labels,
    families: BTreeMap<String, Family>,
}

impl Metrics {
    /// No metrics yet. Each will have the labels `site` and `node`.
    pub fn of(site: &str, node: &str) -> Self {
        Self { common: vec![("site", site.into()), ("node", node.into())], families: BTreeMap::new() }
    }

    fn family(&mut self, name: &str, help: &'static str, labels: &[(&'static str, &str)]) -> (&mut Family, Labels) {
        let labels = self.common.iter().cloned().chain(labels.iter().map(|&(key, value)| (key, value.into())));
        (
            self.families.entry(format!("tandem_{name}")).or_insert(Family { help, ..Family::default() }),
            labels.collect(),
        )
    }

    /// Adds a gauge or a counter.
    pub fn add(&mut self, name: &str, help: &'static str, labels: &[(&'static str, &str)], value: impl Into<f64>) {
        let (family, labels) = self.family(name, help, labels);
        family.numbers.push((labels, value.into()));
    }

    /// Adds a histogram.
    pub fn add_spread(&mut self, name: &str, help: &'static str, labels: &[(&'static str, &str)], spread: Histogram) {
        let (family, labels) = self.family(name, help, labels);
        family.histograms.push((labels, spread));
    }

    /// In Prometheus's text format.
    pub fn text(&self) -> String {
        let mut text = String::new();
        for (name, Family { help, numbers, histograms }) in &self.families {
            let of_numbers = if name.ends_with("_total") { "counter" } else { "gauge" };
            let kind = if histograms.is_empty() { of_numbers } else { "histogram" };
            _ = writeln!(text, "# HELP {name} {help}\n# TYPE {name} {kind}");
            for (labels, value) in numbers {
                _ = writeln!(text, "{name}{{{}}} {value}", written(labels));
            }
            for (labels, Histogram { counts, sum }) in histograms {
                let (labels, mut total) = (written(labels), 0);
                for (bound, count) in BOUNDS.iter().map(f64::to_string).chain(["+Inf".into()]).zip(counts) {
                    total += count;
                    _ = writeln!(text, "{name}_bucket{{{labels},le=\"{bound}\"}} {total}");
                }
                _ = writeln!(text, "{name}_sum{{{labels}}} {sum}\n{name}_count{{{labels}}} {total}");
            }
        }
        text
    }

    pub(crate) fn otlp(self, start: Duration, now: Duration) -> Vec<otlp::Metric> {
        let (start_time_unix_nano, time_unix_nano) = (nanos(start), nanos(now));
        let aggregation_temporality = AggregationTemporality::Cumulative.into();
        let attributes = |labels: Labels| labels.iter().map(|(key, value)| attribute(key, &**value)).collect();
        let number = |(labels, value)| otlp::NumberDataPoint {
            attributes: attributes(labels),
            start_time_unix_nano,
            time_unix_nano,
            value: Some(number_data_point::Value::AsDouble(value)),
            ..<_>::default()
        };
        let spread = |(labels, Histogram { counts, sum })| otlp::HistogramDataPoint {
            attributes: attributes(labels),
            start_time_unix_nano,
            time_unix_nano,
            count: counts.iter().sum(),
            sum: Some(sum),
            bucket_counts: counts.into(),
            explicit_bounds: BOUNDS.into(),
            ..<_>::default()
        };
        let metric = |(name, Family { help, numbers, histograms }): (String, _)| {
            let data_points = numbers.into_iter().map(number).collect();
            let data = if !histograms.is_empty() {
                let data_points = histograms.into_iter().map(spread).collect();
                Data::Histogram(otlp::Histogram { data_points, aggregation_temporality })
            } else if name.ends_with("_total") {
                Data::Sum(otlp::Sum { data_points, aggregation_temporality, is_monotonic: true })
            } else {
                Data::Gauge(otlp::Gauge { data_points })
            };
            let units = [("_seconds", "s"), ("_bytes", "By")];
            let unit = units.into_iter().find(|(word, _)| name.contains(word)).map_or("", |(_, unit)| unit).into();
            otlp::Metric { name, description: help.into(), unit, data: Some(data), ..<_>::default() }
        };
        self.families.into_iter().map(metric).collect()
    }
}

fn written(labels: &Labels) -> String {
    let escaped = |value: &str| value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
    labels.iter().map(|(key, value)| format!("{key}=\"{}\"", escaped(value))).collect::<Vec<_>>().join(",")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_include_their_bound_and_labels_stay_text() {
        let (mut metrics, mut spread) = (Metrics::of("s", "a\"\n"), Histogram::default());
        spread.add(Duration::from_secs(1), 3);
        metrics.add_spread("age_seconds", "Age.", &[], spread);
        let text = metrics.text();
        for line in [r#"_bucket{site="s",node="a\"\n",le="0.5"} 0"#, r#"le="1"} 3"#, r#"le="+Inf"} 3"#] {
            assert!(text.contains(line), "{text}");
        }
    }
}
