//! Setting points by the time of day.
//!
//! The day's schedules are loaded from the file area, and kept with the duty. So a takeover is no new start.

mod actor;

use std::{collections::BTreeMap, time::Duration};

use serde::{Deserialize, Serialize};
use tandem_actor::files::File;
use tandem_config::{
    Point,
    schedule::{self, Column, Schedule},
};
use tandem_points::Key;

pub use self::actor::run_schedules;

const FORMAT: u8 = 1;
const DAY: i64 = 1440;
const MAX_PROBLEMS: usize = 100;

/// The schedules as they were last loaded, and how far they have been applied. It is part of the storage format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Schedules {
    /// The tick at which they were loaded.
    pub loaded: Duration,
    /// The file that each profile has for today.
    pub in_use: BTreeMap<u16, String>,
    /// The files whose profile no point has.
    pub unused: Vec<String>,
    /// Each with its code, in the order of those.
    pub problems: Vec<(u16, String)>,
    /// What they were loaded for: the local day, the zone's offset and the point list's profiles.
    basis: Option<(i64, i32, Key)>,
    /// The last local minute since 1970 at which records were applied.
    applied: i64,
    /// The minute of the record that has last preset each profile's counters.
    presets: BTreeMap<u16, i64>,
}

impl Schedules {
    /// The part of its duty's state that it is.
    pub const PART: &str = "schedules";

    /// Reads that part.
    pub fn read(part: &[u8]) -> Option<Self> {
        postcard::from_bytes(part.strip_prefix(&[FORMAT])?).ok()
    }

    fn note(&mut self, code: u16, problem: String) {
        if self.problems.len() < MAX_PROBLEMS && !self.problems.iter().any(|(_, known)| *known == problem) {
            tracing::warn!("schedule error {code}: {problem}");
            self.problems.insert(self.problems.partition_point(|&(known, _)| known <= code), (code, problem));
        }
    }

    /// Finds the schedule that each of the `wanted` profiles has on `weekday`, where Sunday is 1.
    pub(crate) fn load(&mut self, files: &[File], wanted: &Members, weekday: u8) -> BTreeMap<u16, Schedule> {
        let (mut found, mut today) = (BTreeMap::new(), BTreeMap::new());
        (self.in_use, self.unused, self.problems) = Default::default();
        let mut files: Vec<_> = files.iter().filter(|file| schedule::is_schedule(&file.name)).collect();
        files.sort_by_cached_key(|file| file.name.to_ascii_uppercase());
        for File { name, content, .. } in files {
            match schedule::identify(name) {
                None => self.note(1020, format!("{name} is not named like PROFILE_008_1")),
                Some((profile, _)) if !wanted.contains_key(&profile) => self.unused.push(name.clone()),
                Some(place) if found.contains_key(&place) => {
                    self.note(1020, format!("{name} has the profile and day of another file"));
                }
                Some(place) => {
                    let schedule =
                        Schedule::parse(name, content).map_err(|why| self.note(1021, format!("{name}: {why}")));
                    found.insert(place, schedule.ok().map(|schedule| (name, schedule)));
                }
            }
        }
        for (&profile, points) in wanted {
            let days: BTreeMap<_, _> = found
                .range((profile, 0)..=(profile, 7))
                .filter_map(|(&(_, day), it)| Some((day, it.as_ref()?)))
                .collect();
            let is_weekly = days.keys().any(|&day| day > 0);
            for (name, schedule) in days.values() {
                if let Some(point) = points.iter().find(|point| !suits(schedule, point)) {
                    self.note(1022, format!("{name} sets what the {} {} does not have", point.kind, point.name));
                }
            }
            if is_weekly && days.contains_key(&0) {
                self.note(1023, format!("profile {profile} has files for weekdays, so its daily one is not used"));
            } else if days.is_empty() {
                self.note(1024, format!("profile {profile}, which {} has, has no sound file", points[0].name));
            }
            if let Some((name, schedule)) = days.get(if is_weekly { &weekday } else { &0 }) {
                self.in_use.insert(profile, (*name).clone());
                today.insert(profile, schedule.clone());
            }
        }
        today
    }

    /// The settings of `profile` that are due at the local `minute`. If it is `anew`, those in force are.
    pub(crate) fn due(&mut self, profile: u16, schedule: &Schedule, minute: i64, anew: bool) -> Vec<(Column, f64)> {
        let Some((own, values)) = schedule.in_force(minute.rem_euclid(DAY).try_into().unwrap_or(0)) else {
            return Vec::new();
        };
        let began = minute - minute.rem_euclid(DAY) + i64::from(own);
        let mut due: Vec<_> = schedule.columns().iter().copied().zip(values.iter().copied()).collect();
        due.retain(|_| anew || began > self.applied);
        // A count that was preset again would lose what it has gained.
        if due.iter().any(|&(column, _)| column == Column::Count) {
            match self.presets.get(&profile) {
                Some(last) if (0..DAY).contains(&(last - began)) => due.retain(|&(column, _)| column != Column::Count),
                _ => drop(self.presets.insert(profile, began)),
            }
        }
        due
    }
}

fn suits(schedule: &Schedule, point: &Point) -> bool {
    schedule.columns().iter().all(|column| column.suits(point.kind))
}

/// The points of each profile.
pub(crate) type Members = BTreeMap<u16, Vec<Point>>;
