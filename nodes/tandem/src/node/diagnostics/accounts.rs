//! Who commanded what, and what came of it: in the log, the history, the metrics and a trace.

use std::{sync::atomic::Ordering, time::Instant};

use tandem_actor::{Demand, Outcome, Pulse, Stroke};
use tandem_points::SpanContext;
use tandem_telemetry::{Role, Span};

use super::Note;
use crate::{
    node::{Giver, Node, Setback},
    report::Topic,
};

pub(super) const OUTCOMES: [&str; 3] = ["accepted", "refused", "unknown"];

/// A command whose outcome is not yet known.
pub(in crate::node) struct Account {
    span: Span,
    note: Note,
}

impl Account {
    pub(in crate::node) fn trace(&self) -> Option<SpanContext> {
        self.span.context()
    }
}

/// The value of a command if it has one, and whatever else there is to say of it.
pub(in crate::node) struct Asked(pub(in crate::node) Option<f64>, pub(in crate::node) String);

impl From<Demand> for Asked {
    fn from(demand: Demand) -> Self {
        match demand {
            Demand::Set(value) | Demand::Write(value) => Self(Some(value), String::new()),
            Demand::Clear => Self(None, "clear".into()),
            Demand::Raise => Self(None, "raise".into()),
            Demand::Lower => Self(None, "lower".into()),
            Demand::Pulse(Pulse { stroke, time, count, .. }) => {
                let time = time.map(|time| format!(" of {time:?}")).unwrap_or_default();
                let count =
                    count.filter(|&count| count > 1).map(|count| format!(", {count} times")).unwrap_or_default();
                Self(Some(matches!(stroke, Stroke::On | Stroke::Close).into()), format!("pulse{time}{count}"))
            }
        }
    }
}

/// Its place among [`OUTCOMES`], and its reason.
fn verdict(outcome: &Outcome) -> (usize, Option<String>) {
    match outcome {
        Outcome::Accepted | Outcome::Answered(_) => (0, None),
        Outcome::Refused(refusal) => (1, Some(refusal.to_string())),
        Outcome::Unknown(reason) => (2, Some(reason.clone())),
    }
}

pub(in crate::node) fn end_with(span: Span, outcome: &Outcome) {
    let (place, reason) = verdict(outcome);
    span.with("tandem.outcome", OUTCOMES[place]).with_error(reason).end();
}

impl Node {
    /// A command is noted before it sets out, so that it is known even if this node then dies.
    pub(in crate::node) fn open_account(&self, point: &str, Asked(value, how): Asked, giver: Giver) -> Account {
        let span = self.telemetry.span("command", giver.trace).as_role(Role::Server);
        let span = span.with("tandem.point", point).with("tandem.by", &*giver.name);
        let span = if let Some(value) = value { span.with("tandem.value", value) } else { span };
        let to = value.map(|value| format!(" to {value}")).unwrap_or_default();
        let aside = if how.is_empty() { String::new() } else { format!(" ({how})") };
        let trace = span.context();
        tracing::info!(trace = trace.map(|trace| trace.trace_id()), "command: {point}{to}{aside}, from {}", giver.name);
        let note = self.new_note(Topic::Command, point, "given", &how);
        let note = Note { by: Some(giver.name), value, trace, is_provisional: true, ..note };
        self.note(note.clone());
        Account { span, note }
    }

    pub(in crate::node) fn close_account(&self, Account { span, note }: Account, outcome: &Outcome) {
        let (point, trace) = (&note.subject, note.trace.map(|trace| trace.trace_id()));
        match outcome {
            Outcome::Accepted | Outcome::Answered(_) => {}
            Outcome::Refused(refusal) => tracing::warn!(trace, "the command to {point} was not carried out: {refusal}"),
            Outcome::Unknown(reason) => {
                tracing::warn!(trace, "the command to {point} may or may not have been carried out: {reason}");
            }
        }
        let (place, reason) = verdict(outcome);
        self.diagnostics.commands[place].fetch_add(1, Ordering::Relaxed);
        self.note(Note {
            state: OUTCOMES[place].into(),
            detail: [Some(note.detail.clone()).filter(|how| !how.is_empty()), reason]
                .into_iter()
                .flatten()
                .collect::<Vec<_>>()
                .join(": "),
            is_provisional: false,
            ..note
        });
        end_with(span, outcome);
    }

    /// Notes what an operator has asked for, and what came of it.
    pub(crate) fn note_order(&self, giver: &Giver, action: &str, began: Instant, result: Result<&str, &Setback>) {
        let (state, detail) = match result {
            Ok(done) => ("done", done),
            Err(Setback::Refused(why)) => ("refused", &**why),
            Err(Setback::Unknown(why)) => ("unknown", &**why),
        };
        let span = self.telemetry.span(action, giver.trace).as_role(Role::Server).began(began.elapsed());
        let span = span.with("tandem.by", &*giver.name).with_error(result.err());
        self.note(Note {
            by: Some(giver.name.clone()),
            trace: span.context(),
            ..self.new_note(Topic::Operator, action, state, detail)
        });
    }
}
