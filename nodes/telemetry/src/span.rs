use std::{
    fmt::Display,
    num::NonZeroU64,
    time::{Duration, Instant},
};

use opentelemetry_proto::tonic::trace::v1::{self as otlp, span::SpanKind, status::StatusCode};
use tandem_points::SpanContext;

use crate::{Signal, Telemetry, Value, host_time, nanos, value::attribute};

const SAMPLED: u8 = 1;

/// The span of whoever calls the API.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Parent {
    /// Which it is.
    pub span: SpanContext,
    /// Whether the caller records it.
    pub is_sampled: bool,
}

impl Parent {
    /// Reads a W3C `traceparent` header. One that is malformed is to be ignored.
    pub fn parse(header: &str) -> Option<Self> {
        let mut parts = header.trim().split('-');
        let mut field = |digits: usize| {
            let is_hex = |part: &&str| part.bytes().all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f'));
            u128::from_str_radix(parts.next().filter(|part| part.len() == digits).filter(is_hex)?, 16).ok()
        };
        let (version, trace, span, flags) = (field(2)?, field(32)?, field(16)?, field(2)?);
        let span = SpanContext { trace: trace.to_be_bytes(), span: NonZeroU64::new(span.try_into().ok()?)? };
        // Only later versions may have more fields.
        let is_sound = trace != 0 && version != 0xFF && (version > 0 || parts.next().is_none());
        is_sound.then_some(Self { span, is_sampled: flags & u128::from(SAMPLED) != 0 })
    }
}

/// Which end of an exchange a span stands for.
#[derive(Clone, Copy, Debug)]
pub enum Role {
    /// It asks.
    Client,
    /// It answers.
    Server,
}

/// A stretch of work, which ends when this is dropped. One that is not recorded costs nothing.
#[must_use = "dropping a span ends it"]
#[derive(Default)]
pub struct Span(Option<Box<Recording>>);

struct Recording {
    telemetry: Telemetry,
    context: SpanContext,
    /// One moment on both clocks, so that a step of the host's changes no length.
    anchor: (Instant, Duration),
    span: otlp::Span,
}

impl Recording {
    fn time(&self, ago: Duration) -> u64 {
        nanos((self.anchor.1 + self.anchor.0.elapsed()).saturating_sub(ago))
    }
}

fn random() -> NonZeroU64 {
    NonZeroU64::MIN.saturating_add(getrandom::u64().expect("Linux has random numbers"))
}

impl Span {
    /// A span that is not recorded.
    pub const NONE: Self = Self(None);

    pub(crate) fn begin(telemetry: Telemetry, name: &str, parent: Option<SpanContext>) -> Self {
        let context = SpanContext {
            trace: parent.map_or_else(
                || (u128::from(random().get()) << 64 | u128::from(random().get())).to_be_bytes(),
                |parent| parent.trace,
            ),
            span: random(),
        };
        let anchor = (Instant::now(), host_time());
        let span = otlp::Span {
            trace_id: context.trace.into(),
            span_id: context.span.get().to_be_bytes().into(),
            parent_span_id: parent.map(|parent| parent.span.get().to_be_bytes().into()).unwrap_or_default(),
            flags: SAMPLED.into(),
            name: name.into(),
            kind: SpanKind::Internal.into(),
            start_time_unix_nano: nanos(anchor.1),
            ..otlp::Span::default()
        };
        Self(Some(Box::new(Recording { telemetry, context, anchor, span })))
    }

    fn change(mut self, change: impl FnOnce(&mut Recording)) -> Self {
        self.0.as_deref_mut().map(change);
        self
    }

    /// What its children call it, if it is recorded.
    pub fn context(&self) -> Option<SpanContext> {
        self.0.as_ref().map(|recording| recording.context)
    }

    /// Begins a part of this span.
    pub fn child(&self, name: &str) -> Self {
        self.0.as_ref().map_or(Self::NONE, |parent| Self::begin(parent.telemetry.clone(), name, Some(parent.context)))
    }

    /// Says that it began `ago`.
    pub fn began(self, ago: Duration) -> Self {
        self.change(|recording| recording.span.start_time_unix_nano = recording.time(ago))
    }

    /// Says that it is one end of an exchange.
    pub fn as_role(self, role: Role) -> Self {
        let kind = match role {
            Role::Client => SpanKind::Client,
            Role::Server => SpanKind::Server,
        };
        self.change(|recording| recording.span.kind = kind.into())
    }

    /// Adds an attribute.
    pub fn with(self, key: &str, value: impl Into<Value>) -> Self {
        self.change(|recording| recording.span.attributes.push(attribute(key, value)))
    }

    /// Adds something that happened `ago`.
    pub fn with_event(self, name: &str, ago: Duration) -> Self {
        self.change(|recording| {
            let event = otlp::span::Event { time_unix_nano: recording.time(ago), name: name.into(), ..<_>::default() };
            recording.span.events.push(event);
        })
    }

    /// Marks it as failed, if there is a `reason`.
    pub fn with_error(self, reason: Option<impl Display>) -> Self {
        let status =
            |reason: &dyn Display| otlp::Status { message: reason.to_string(), code: StatusCode::Error.into() };
        self.change(|recording| recording.span.status = reason.map(|reason| status(&reason)))
    }

    /// Ends it now.
    pub fn end(self) {}

    /// Says that it ended `ago`.
    pub fn ended(self, ago: Duration) {
        self.change(|recording| recording.span.end_time_unix_nano = recording.time(ago)).end();
    }
}

impl Drop for Span {
    fn drop(&mut self) {
        let Some(mut recording) = self.0.take() else { return };
        let end = Some(recording.span.end_time_unix_nano).filter(|&end| end > 0);
        let end = end.unwrap_or_else(|| recording.time(Duration::ZERO));
        recording.span.end_time_unix_nano = end.max(recording.span.start_time_unix_nano);
        recording.telemetry.0.queue(Signal::Traces).push(&[recording.span]);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const HEADER: &str = "00-000102030405060708090a0b0c0d0e0f-00000000000000ff-01";

    #[test]
    fn a_traceparent_is_read_strictly() {
        let span =
            SpanContext { trace: std::array::from_fn(|at| at.try_into().unwrap()), span: 255.try_into().unwrap() };
        assert_eq!(Parent::parse(HEADER), Some(Parent { span, is_sampled: true }));
        assert_eq!(Parent::parse(&format!("07{}2-more", &HEADER[2..54])), Some(Parent { span, is_sampled: false }));
        let no_trace = format!("00-{:032}{}", 0, &HEADER[35..]);
        let changed = [("ff", "00"), ("ff", "FF"), ("-00", "-+0"), ("-01", "-01-"), ("00-", "ff-")];
        for bad in changed.map(|(from, to)| HEADER.replacen(from, to, 1)).into_iter().chain([no_trace]) {
            assert_eq!(Parent::parse(&bad), None, "{bad}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn whatever_is_accepted_names_the_trace_that_was_written(at in 0..HEADER.len(), other in "[-0fFé+ ]{0,2}") {
            let header = format!("{}{other}{}", &HEADER[..at], &HEADER[at + 1..]);
            if let Some(parent) = Parent::parse(&header) {
                prop_assert_eq!(parent.span.trace_id(), &header.trim()[3..35]);
            }
        }
    }
}
