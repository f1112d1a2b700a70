//! Who commanded what, and what came of it: in the log, the history, the metrics and a trace.

use std::{sync::atomic::Ordering, time::Instant};

use tandem_actor::Outcome;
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

/// Its place among [`OUTCOMES`], and its reason.
fn verdict(outcome: &Outcome) -> (usize, Option<String>) {
    match outcome {
        Outcome::Accepted => (0, None),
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
    pub(in crate::node) fn open_account(&self, point: &str, value: f64, giver: Giver) -> Account {
        let span = self.telemetry.span("command", giver.trace).as_role(Role::Server);
        let span = span.with("tandem.point", point).with("tandem.value", value).with("tandem.by", &*giver.name);
        let trace = span.context();
        tracing::info!(trace = trace.map(|trace| trace.trace_id()), "command: {point} to {value}, from {}", giver.name);
        let note = self.new_note(Topic::Command, point, "given", "");
        let note = Note { by: Some(giver.name), value: Some(value), trace, is_provisional: true, ..note };
        self.note(note.clone());
        Account { span, note }
    }

    pub(in crate::node) fn close_account(&self, Account { span, note }: Account, outcome: &Outcome) {
        let (point, trace) = (&note.subject, note.trace.map(|trace| trace.trace_id()));
        match outcome {
            Outcome::Accepted => {}
            Outcome::Refused(refusal) => tracing::warn!(trace, "the command to {point} was not carried out: {refusal}"),
            Outcome::Unknown(reason) => {
                tracing::warn!(trace, "the command to {point} may or may not have been carried out: {reason}");
            }
        }
        let (place, reason) = verdict(outcome);
        self.diagnostics.commands[place].fetch_add(1, Ordering::Relaxed);
        self.note(Note {
            state: OUTCOMES[place].into(),
            detail: reason.unwrap_or_default(),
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
