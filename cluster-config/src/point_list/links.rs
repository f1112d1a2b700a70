//! The columns that name another point, which may be on a later row.

use tandem_points::{Attribute, Key, Kind, PointId};

use super::Row;
use crate::{
    Pairing, Point,
    point::name_at,
    problem::{Flaw, Report, quoted},
    settings::Draft,
};

const INTERLOCK: &str = "interlock";
const TRIP: &str = "trip";

/// Each such cell: its line, its point, its column and its text.
#[derive(Default)]
pub(super) struct Links(Vec<(usize, PointId, &'static str, String)>);

impl Links {
    pub(super) fn note(&mut self, point: &Point, row: &mut Row<'_>) {
        if !point.kind.is_output() {
            row.forbid(INTERLOCK, "only an output takes commands", "leave this cell empty");
        }
        if point.kind != Kind::BinaryOutput {
            row.forbid(TRIP, "only a binary-output can close a breaker", "leave this cell empty");
        }
        for column in [INTERLOCK, TRIP] {
            self.0.extend(row.text(column).map(|name| (row.line, point.id, column, name.to_owned())));
        }
    }

    pub(super) fn resolve(self, draft: &mut Draft, report: &mut Report) {
        for (line, point, column, name) in self.0 {
            let cure = "write the name of another row";
            let other =
                draft.names.find(&Key::of_name(&name), name_at(&draft.points)).filter(|&other| other != point.index());
            let other = other.ok_or_else(|| Flaw::new(format!("there is no other point {}", quoted(&name)), cure));
            let link = if column == TRIP { pair } else { lock };
            let linked = other
                .and_then(|other| link(draft.points.get_disjoint_mut([point.index(), other]).expect("they differ")));
            report.accept(line, linked.map_err(|flaw| flaw.of(column)));
        }
    }
}

fn lock([output, key]: [&mut Point; 2]) -> Result<(), Flaw> {
    output.interlock = Some(key.id);
    let cure = "name a binary that is on while commands are allowed";
    if key.kind.is_binary() { Ok(()) } else { Err(Flaw::new(format!("{} is no binary", quoted(&key.name)), cure)) }
}

fn pair([close, trip]: [&mut Point; 2]) -> Result<(), Flaw> {
    let name = quoted(&trip.name);
    if trip.kind != Kind::BinaryOutput || trip.device() != close.device() {
        Err(Flaw::new(
            format!("{name} is no binary-output of the same device"),
            "name the output that trips the breaker",
        ))
    } else if trip.pairing.or(close.pairing).is_some() {
        Err(Flaw::new(format!("this point or {name} is in another pair"), "name the trip only on the row that closes"))
    } else if [&close, &trip].iter().any(|half| half.rules.get(Attribute::Control) == Some(0.0)) {
        Err(Flaw::new("a pair is always pulsed", "leave `control` empty on both rows"))
    } else {
        close.pairing = Some(Pairing::Closes { trip: trip.id });
        trip.pairing = Some(Pairing::Trips { close: close.id });
        Ok(())
    }
}
