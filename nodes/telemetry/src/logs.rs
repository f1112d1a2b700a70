//! The node's log, as OTLP records.

use std::fmt::Debug;

use opentelemetry_proto::tonic::logs::v1::{LogRecord, SeverityNumber};
use tracing::{
    Event, Level, Subscriber,
    field::{Field, Visit},
    span::{Attributes, Id},
};
use tracing_subscriber::{Layer, layer::Context, registry::LookupSpan};

use crate::{Signal, Telemetry, Value, host_time, nanos, value::attribute};

/// The fields of an event, or of a span of the log, which is how it names an actor.
#[derive(Debug, Default)]
struct Fields(Vec<(&'static str, String)>);

impl Visit for Fields {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.0.push((field.name(), value.into()));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.0.push((field.name(), format!("{value:?}")));
    }
}

/// A field called `trace` ties a record to the trace with that identifier.
impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Telemetry {
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let mut fields = Fields::default();
        attributes.record(&mut fields);
        context.span(id).inspect(|span| span.extensions_mut().insert(fields));
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        if !self.is_on(Signal::Logs) {
            return;
        }
        let (level, now, mut fields) = (*event.metadata().level(), nanos(host_time()), Fields::default());
        let mut record = LogRecord {
            time_unix_nano: now,
            observed_time_unix_nano: now,
            severity_number: severity(level).into(),
            severity_text: level.to_string(),
            ..LogRecord::default()
        };
        event.record(&mut fields);
        for (name, text) in fields.0 {
            match (name, u128::from_str_radix(&text, 16)) {
                ("message", _) => record.body = Some(Value::from(&*text).any()),
                ("trace", Ok(trace)) => record.trace_id = trace.to_be_bytes().into(),
                _ => record.attributes.push(attribute(&format!("tandem.{name}"), &*text)),
            }
        }
        if let Some(span) = context.event_span(event)
            && let Some(Fields(fields)) = span.extensions().get()
        {
            let named = |(name, text): &(_, String)| attribute(&format!("tandem.{}.{name}", span.name()), &**text);
            record.attributes.extend(fields.iter().map(named));
        }
        self.0.queue(Signal::Logs).push(&[record]);
    }
}

fn severity(level: Level) -> SeverityNumber {
    match level {
        Level::TRACE => SeverityNumber::Trace,
        Level::DEBUG => SeverityNumber::Debug,
        Level::INFO => SeverityNumber::Info,
        Level::WARN => SeverityNumber::Warn,
        Level::ERROR => SeverityNumber::Error,
    }
}
