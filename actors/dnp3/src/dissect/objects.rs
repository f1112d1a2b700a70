//! The objects of a fragment, in words.

use tandem_actor::hex;

use super::flags;
use crate::{
    control::Control,
    decode::{self, Body, Item, Measurement},
    request::{Header, Range, group},
    secure::message::{Aggressive, Message},
    variation::Number,
};

/// A line for each header and each object, as far as they can be read. A read names objects without values.
pub(crate) fn describe(objects: &[u8], has_values: bool) -> Vec<String> {
    if let Ok(message) = Message::parse(objects) {
        return vec![message.to_string()];
    }
    let aggressive = Aggressive::parse(objects);
    let objects = aggressive.as_ref().map_or(objects, |request| request.rest);
    let mut lines =
        Vec::from_iter(aggressive.map(|it| format!("g120v3, aggressive request {}, user {}", it.sequence, it.user)));
    let read = decode::walk(objects, has_values, |item| {
        lines.push(match item {
            Item::Header(header) => describe_header(&header),
            Item::Object(index, Body::Named) => format!("  {index}"),
            Item::Object(index, body) => format!("  {index}: {}", describe_body(body)),
        });
    });
    lines.extend(read.err().map(|done| format!("not decoded: {}", hex(&objects[done..]))));
    lines
}

fn describe_header(Header { group, variation, range }: &Header) -> String {
    let class = if *group == group::CLASS { format!(", class {}", variation.saturating_sub(1)) } else { String::new() };
    let extent = match range {
        Range::All => "all".into(),
        Range::Span(span) => format!("{} to {}", span.start(), span.end()),
        Range::Count(count) | Range::Indexed { count, .. } | Range::Free(count) => {
            format!("{count} object{}", if *count == 1 { "" } else { "s" })
        }
    };
    format!("g{group}v{variation}{class}, {extent}")
}

fn describe_body(body: Body<'_>) -> String {
    match body {
        Body::Named => String::new(),
        Body::Point(measurement) => describe_point(measurement),
        Body::Control(Control::Relay { code, count, on, off }, status) => {
            let action = ["nothing", "pulse on", "pulse off", "latch on", "latch off"].get(usize::from(code & 0x0F));
            let (action, marks) = (action.unwrap_or(&"unknown"), flags(code, &["TRIP", "CLOSE", "CLEAR", "QUEUE"]));
            format!("{action}{marks}, count {count}, on {on} ms, off {off} ms, status {}", status.0)
        }
        Body::Control(Control::SetPoint(number, value), status) => {
            format!("{}, status {}", describe_number(number, value), status.0)
        }
        Body::Time(millis) => time(millis),
        Body::Delay(delay) => format!("{} ms", delay.as_millis()),
        Body::Bit(is_on) => describe_number(Number::State, is_on.into()),
        Body::Other(bytes) => hex(bytes),
    }
}

fn describe_point(Measurement { variation, value, flags: byte, time: millis, .. }: Measurement) -> String {
    let (sixth, fifth) = match variation.number {
        Number::State | Number::Double => ("", "CHATTER"),
        Number::U32 | Number::U16 => ("DISCONTINUITY", "ROLLOVER"),
        _ => ("REFERENCE_ERROR", "OVER_RANGE"),
    };
    let marks = match byte.unwrap_or(0) {
        status if variation.group.is_of_commands() => format!(", status {}", status & 0x7F),
        byte => flags(byte, &["", sixth, fifth, "LOCAL_FORCED", "REMOTE_FORCED", "COMM_LOST", "RESTART", "ONLINE"]),
    };
    let at = millis.map(|millis| format!(" at {}", time(millis))).unwrap_or_default();
    format!("{}{marks}{at}", describe_number(variation.number, value))
}

#[expect(clippy::cast_possible_truncation, reason = "the number has come as a short float")]
fn describe_number(number: Number, value: f64) -> String {
    match (number, value) {
        (Number::State, 0.0) | (Number::Double, 1.0) => "off".into(),
        (Number::State, _) | (Number::Double, 2.0) => "on".into(),
        (Number::Double, 0.0) => "between".into(),
        (Number::Double, _) => "faulty".into(),
        (Number::F32, _) => (value as f32).to_string(),
        _ => value.to_string(),
    }
}

fn time(millis: i64) -> String {
    jiff::Timestamp::from_millisecond(millis).map_or_else(|_| format!("{millis} ms"), |time| format!("{time:.3}"))
}
