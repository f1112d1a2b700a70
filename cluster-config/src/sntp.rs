//! Time servers, as devices.

use std::time::Duration;

use tandem_points::{Kind, PointId};

use crate::{
    point_list::Row,
    problem::Flaw,
    settings::{Section, value},
};

/// One time server, and those that stand in for it.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// From the start of one round to the start of the next.
    pub poll: Duration,
    /// The requests in a round.
    pub samples: u8,
    /// The time between those.
    pub spacing: Duration,
    /// How long a reply may take.
    pub timeout: Duration,
    /// What its points show.
    pub points: Vec<(PointId, Item)>,
}

/// What a round comes to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Item {
    /// In seconds, by how much the server was ahead of the site.
    Offset,
    /// In seconds, the way there and back.
    Delay,
    /// How far the server is from a reference clock.
    Stratum,
    /// How many rounds have given a time.
    Rounds,
}

impl Settings {
    pub(crate) fn read(section: &mut Section<'_>) -> Self {
        let mut time = |key, usual| section.optional(key, value::duration("10ms", "24h")).unwrap_or(usual);
        Self {
            poll: time("poll", Duration::from_mins(5)),
            spacing: time("spacing", Duration::from_secs(6)),
            timeout: section.optional("timeout", value::duration("10ms", "60s")).unwrap_or(Duration::from_secs(2)),
            samples: section.optional("samples", value::integer(1..=20)).unwrap_or(10),
            points: Vec::new(),
        }
    }

    pub(crate) fn map(&mut self, id: PointId, kind: Kind, row: &mut Row<'_>) {
        let items =
            [("offset", Item::Offset), ("delay", Item::Delay), ("stratum", Item::Stratum), ("rounds", Item::Rounds)];
        for column in ["type", "order"] {
            row.forbid(column, "a time server's points have none", "leave this cell empty");
        }
        let read = |text| value::choose("item", text, &items);
        let Some(item) = row.required("address", "write what it shows, such as offset", read) else { return };
        let suited = if item == Item::Rounds { Kind::Counter } else { Kind::Analog };
        if kind != suited {
            row.error(Flaw::new(format!("this item cannot be a {kind} point"), format!("write {suited}")).of("kind"));
        }
        self.points.push((id, item));
    }
}
