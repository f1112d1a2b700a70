//! The site's settings and the standard `OTEL_*` variables, of which the latter win.

use std::{collections::BTreeMap, time::Duration};

use hyper::header::{HeaderMap, HeaderName, HeaderValue};
use percent_encoding::percent_decode_str;
use tandem_config::telemetry::{Protocol, Settings, Url};

use crate::sampler::Sampling;

const USUAL_TIMEOUT: Duration = Duration::from_secs(10);
/// Short, since what a node has not sent dies with it.
const USUAL_DELAY: Duration = Duration::from_millis(200);
const USUAL_METRICS_PERIOD: Duration = Duration::from_secs(10);

/// The kinds of telemetry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    /// Spans.
    Traces,
    /// Readings of all metrics.
    Metrics,
    /// Log records.
    Logs,
}

impl Signal {
    /// All three.
    pub const ALL: [Self; 3] = [Self::Traces, Self::Metrics, Self::Logs];

    /// What OTLP calls it.
    pub fn name(self) -> &'static str {
        ["traces", "metrics", "logs"][self as usize]
    }

    fn grpc_path(self) -> String {
        let (package, service) = [("trace", "Trace"), ("metrics", "Metrics"), ("logs", "Logs")][self as usize];
        format!("/opentelemetry.proto.collector.{package}.v1.{service}Service/Export")
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Config {
    targets: [Option<Target>; 3],
    pub(crate) resource: BTreeMap<String, String>,
    pub(crate) sampling: Sampling,
}

/// Where and how one signal is sent.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Target {
    pub(crate) url: Url,
    pub(crate) protocol: Protocol,
    pub(crate) headers: HeaderMap,
    pub(crate) is_gzipped: bool,
    pub(crate) timeout: Duration,
    /// How long items are gathered or, for metrics, how often they are read.
    pub(crate) period: Duration,
}

impl Config {
    pub(crate) fn resolve(
        site: &str,
        node: &str,
        settings: &Settings,
        variable: impl Fn(&str) -> Option<String>,
    ) -> Result<Self, String> {
        let env = Environment(&variable);
        if env.read("SDK_DISABLED", |text| Ok(text.eq_ignore_ascii_case("true")))? == Some(true) {
            return Ok(Self::default());
        }
        let [traces, metrics, logs] = Signal::ALL.map(|signal| env.target(signal, settings));
        let targets = [traces?, metrics?, logs?];
        if targets.iter().all(Option::is_none) {
            return Ok(Self::default());
        }
        let own =
            [("name", "tandem"), ("version", env!("CARGO_PKG_VERSION")), ("namespace", site), ("instance.id", node)];
        let mut resource = BTreeMap::from(own.map(|(key, value)| (format!("service.{key}"), value.into())));
        resource.extend(env.read("RESOURCE_ATTRIBUTES", pairs)?.unwrap_or_default());
        resource.extend(env.read("SERVICE_NAME", |name| Ok(("service.name".into(), name.into())))?);
        Ok(Self { targets, resource, sampling: env.sampling(settings)? })
    }

    pub(crate) fn target(&self, signal: Signal) -> Option<&Target> {
        self.targets[signal as usize].as_ref()
    }
}

/// What is wrong with a value. It never repeats the value, which may be a secret.
type Parsed<T> = Result<T, &'static str>;

struct Environment<'a>(&'a dyn Fn(&str) -> Option<String>);

impl Environment<'_> {
    fn read<T>(&self, name: &str, parse: impl Fn(&str) -> Parsed<T>) -> Result<Option<T>, String> {
        let text = self.0(&format!("OTEL_{name}")).filter(|text| !text.trim().is_empty());
        text.map(|text| parse(text.trim()).map_err(|why| format!("OTEL_{name} cannot be used: {why}"))).transpose()
    }

    fn target(&self, signal: Signal, settings: &Settings) -> Result<Option<Target>, String> {
        let name = signal.name().to_uppercase();
        let is_wanted = choice([("otlp", true), ("none", false)], "it must be otlp or none");
        if self.read(&format!("{name}_EXPORTER"), is_wanted)? == Some(false) {
            return Ok(None);
        }
        let mut url = match self.read(&format!("EXPORTER_OTLP_{name}_ENDPOINT"), Url::parse)? {
            Some(url) => url,
            None => match self.read("EXPORTER_OTLP_ENDPOINT", Url::parse)?.or_else(|| settings.otlp.clone()) {
                Some(base) => Url { path: format!("{}/v1/{}", base.path.trim_end_matches('/'), signal.name()), ..base },
                None => return Ok(None),
            },
        };
        let protocols = [("grpc", Protocol::Grpc), ("http/protobuf", Protocol::Http)];
        let protocol = self.option(&name, "PROTOCOL", choice(protocols, "it must be grpc or http/protobuf"))?;
        let protocol = protocol.or(settings.protocol).unwrap_or(url.usual_protocol());
        if protocol == Protocol::Grpc {
            url.path = signal.grpc_path();
        }
        let is_gzipped = choice([("gzip", true), ("none", false)], "it must be gzip or none");
        let period = match signal {
            Signal::Traces => self.read("BSP_SCHEDULE_DELAY", millis)?.unwrap_or(USUAL_DELAY),
            Signal::Metrics => self.read("METRIC_EXPORT_INTERVAL", millis)?.unwrap_or(USUAL_METRICS_PERIOD),
            Signal::Logs => self.read("BLRP_SCHEDULE_DELAY", millis)?.unwrap_or(USUAL_DELAY),
        };
        Ok(Some(Target {
            url,
            protocol,
            headers: self.option(&name, "HEADERS", headers)?.unwrap_or_default(),
            is_gzipped: self.option(&name, "COMPRESSION", is_gzipped)?.unwrap_or(false),
            timeout: self.option(&name, "TIMEOUT", millis)?.unwrap_or(USUAL_TIMEOUT),
            period,
        }))
    }

    /// An option of the exporter, for `signal` or else for all.
    fn option<T>(&self, signal: &str, name: &str, parse: impl Fn(&str) -> Parsed<T>) -> Result<Option<T>, String> {
        match self.read(&format!("EXPORTER_OTLP_{signal}_{name}"), &parse)? {
            None => self.read(&format!("EXPORTER_OTLP_{name}"), parse),
            own => Ok(own),
        }
    }

    fn sampling(&self, settings: &Settings) -> Result<Sampling, String> {
        let ratio = |text: &str| {
            text.parse().ok().filter(|ratio| (0.0..=1.0).contains(ratio)).ok_or("it must be a number from 0 to 1")
        };
        let argument = self.read("TRACES_SAMPLER_ARG", ratio)?;
        let sampler = self.read("TRACES_SAMPLER", |name| {
            let name = name.to_lowercase();
            let plain = name.strip_prefix("parentbased_");
            let ratios = [("always_on", 1.0), ("always_off", 0.0), ("traceidratio", argument.unwrap_or(1.0))];
            let ratio = choice(ratios, "it must be always_on, always_off or traceidratio, after parentbased_ or not");
            Ok(Sampling { ratio: Some(ratio(plain.unwrap_or(&name))?), overrules_parent: plain.is_none() })
        })?;
        Ok(sampler.unwrap_or(Sampling { ratio: argument.or(settings.sample), overrules_parent: false }))
    }
}

fn choice<T: Copy, const N: usize>(choices: [(&str, T); N], cure: &'static str) -> impl Fn(&str) -> Parsed<T> {
    move |text| choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)).map(|&(_, choice)| choice).ok_or(cure)
}

fn millis(text: &str) -> Parsed<Duration> {
    let millis = text.parse().ok().filter(|millis| (1..=86_400_000).contains(millis));
    millis.map(Duration::from_millis).ok_or("it must be from 1 to 86400000 milliseconds")
}

fn pairs(text: &str) -> Parsed<Vec<(String, String)>> {
    let decode = |text: &str| Some(percent_decode_str(text.trim()).decode_utf8().ok()?.into_owned());
    let pair = |pair: &str| {
        let (key, value) = pair.split_once('=')?;
        Some((decode(key).filter(|key| !key.is_empty())?, decode(value)?))
    };
    let pairs = text.split(',').filter(|pair| !pair.trim().is_empty()).map(pair);
    pairs.collect::<Option<_>>().ok_or("it must be like key=value,key=value")
}

fn headers(text: &str) -> Parsed<HeaderMap> {
    const MAX_HEADERS: usize = 64;
    let header = |(name, value): (String, String)| {
        let mut value = HeaderValue::try_from(value).ok()?;
        value.set_sensitive(true);
        Some((HeaderName::try_from(name).ok()?, value))
    };
    let pairs = Some(pairs(text)?).filter(|pairs| pairs.len() <= MAX_HEADERS).ok_or("it has over 64 headers")?;
    pairs.into_iter().map(header).collect::<Option<_>>().ok_or("it has a character that no header may have")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn resolve(variables: &[(&str, &str)]) -> Result<Config, String> {
        let settings = Settings { otlp: Url::parse("http://site:4318/otel/").ok(), protocol: None, sample: Some(0.5) };
        let find = |name: &str| variables.iter().find(|(key, _)| name == format!("OTEL_{key}"));
        Config::resolve("plant", "a", &settings, |name| find(name).map(|(_, value)| (*value).into()))
    }

    fn places(variables: &[(&str, &str)]) -> [String; 3] {
        let place = |Target { url, .. }| format!("{}{}", url.authority, url.path);
        resolve(variables).unwrap().targets.map(|target| target.map(place).unwrap_or_default())
    }

    #[test]
    fn the_most_particular_endpoint_wins() {
        assert_eq!(places(&[])[1], "site:4318/otel/v1/metrics");
        let variables = [
            ("EXPORTER_OTLP_ENDPOINT", "http://all:4317"),
            ("EXPORTER_OTLP_LOGS_ENDPOINT", "http://logs/in"),
            ("METRICS_EXPORTER", "none"),
        ];
        let traces = "all:4317/opentelemetry.proto.collector.trace.v1.TraceService/Export";
        assert_eq!(places(&variables), [traces, "", "logs:80/in"]);
        assert_eq!(places(&[("SDK_DISABLED", "TRUE")]), ["", "", ""]);
    }

    #[test]
    fn the_sampler_and_the_resource_follow_the_environment() {
        assert_eq!(resolve(&[]).unwrap().sampling, Sampling { ratio: Some(0.5), overrules_parent: false });
        let variables = [
            ("TRACES_SAMPLER", "traceidratio"),
            ("TRACES_SAMPLER_ARG", "0.1"),
            ("RESOURCE_ATTRIBUTES", "room = a%2C1,"),
        ];
        let Config { sampling, resource, .. } = resolve(&variables).unwrap();
        assert_eq!(sampling, Sampling { ratio: Some(0.1), overrules_parent: true });
        assert_eq!((&*resource["room"], &*resource["service.instance.id"]), ("a,1", "a"));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_bad_value_is_named_and_never_repeated(
            name in "EXPORTER_OTLP_(ENDPOINT|HEADERS|TIMEOUT|PROTOCOL)|TRACES_SAMPLER|RESOURCE_ATTRIBUTES",
            text in "(http://)?[a=,%0é\n:@]{0,6}hunter2[a=,%0é\n:@]{0,6}",
        ) {
            if let Err(error) = resolve(&[(&name, &text)]) {
                prop_assert!(error.contains(&name) && !error.contains("hunter2"));
            }
        }
    }
}
