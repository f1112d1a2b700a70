//! The actor that watches the clock, and applies each record.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures_util::{StreamExt, stream};
use tandem_actor::{Commit, Demand, Deposed, Duty, Hold, LogicHold, Outcome, Refusal, Write, unwatched};
use tandem_config::{
    Point, Site,
    schedule::{self, Column, Schedule},
};
use tandem_points::{Attribute, Key, PointId, State, Stimulus, Timestamp};
use tokio::time::{Instant, timeout};

use super::{DAY, FORMAT, Members, Schedules, suits};
use crate::{
    field::{self, Field},
    task::{START_PATIENCE, is_unheard, value_write},
};

/// The most points that are read at once, and the most that are being written.
const PIECE: usize = 1024;
const MAX_AWAITED: usize = 16;
/// The form in which a schedule that has been loaded is kept.
const AS_TEXT: &str = ".csv";

/// The limits come before the value.
fn writes(point: &Point, state: &State, due: &[(Column, f64)], time: Timestamp) -> Result<Vec<Write>, Refusal> {
    let (rules, mut limits, mut value) = (state.rules(&point.rules), Vec::new(), None);
    for &(column, number) in due {
        match column {
            Column::Limit(limit) => limits.push((Field::of(limit), number)),
            Column::CountLimit => limits.push((Field::of(Attribute::High1), number)),
            Column::Raw => value = Some(rules.to_value(number)),
            Column::State | Column::Count | Column::Value => value = Some(number),
        }
    }
    let tuning = Some(field::tuning(&rules, limits)?).filter(|tuning| *tuning != Stimulus::Tune(Vec::new()));
    let value = value.map(|value| value_write(point, value, time)).transpose()?.map(|write| match write {
        Write::Command(Demand::Write(value)) => Write::Command(Demand::Set(value)),
        write => write,
    });
    Ok(tuning.map(Write::Change).into_iter().chain(value).collect())
}

/// The local minute since 1970, and the zone's offset.
fn local(site: &Site, time: Timestamp) -> (i64, i32) {
    let offset =
        site.time_zone.to_offset(jiff::Timestamp::from_millisecond(time.millis()).unwrap_or_default()).seconds();
    ((time.millis().div_euclid(1000) + i64::from(offset)).div_euclid(60), offset)
}

/// Applies the schedules whenever this node owns their duty.
pub async fn run_schedules<D: Duty<Hold: LogicHold>>(duty: D) {
    loop {
        let hold = duty.granted().await;
        let mut profiler = Profiler {
            hold: hold.clone(),
            state: Schedules::default(),
            today: BTreeMap::new(),
            members: Members::new(),
        };
        // Writes that have been recorded as made are seen through, as far as a handover lets them.
        tokio::select! {
            _ = profiler.run() => {}
            () = async { hold.ending().await; tokio::time::sleep(Duration::from_millis(1500)).await } => {}
        }
    }
}

struct Profiler<H> {
    hold: H,
    state: Schedules,
    today: BTreeMap<u16, Schedule>,
    members: Members,
}

impl<H: LogicHold> Profiler<H> {
    async fn run(&mut self) -> Result<(), Deposed> {
        unwatched(self.hold.committed()).await;
        self.take_up().await;
        let (mut site, mut last) = (self.hold.site(), None::<i64>);
        let mut listed = listed_profiles(&site);
        loop {
            self.hold.firm().await?;
            if !Arc::ptr_eq(&site, &self.hold.site()) {
                site = self.hold.site();
                listed = listed_profiles(&site);
                self.find_members(!self.today.is_empty()).await;
            }
            let ((minute, offset), goes_on) = (local(&site, self.hold.time()), self.hold.goes_on());
            let basis = Some((minute.div_euclid(DAY), offset, listed));
            if !goes_on || self.state.basis != basis {
                let parts = self.load(minute.div_euclid(DAY), listed != Key::of([])).await;
                self.state.basis = basis;
                self.apply(minute, true, parts).await?;
                (!goes_on).then(|| self.hold.note_started());
            } else if last != Some(minute) {
                let has_stepped = last.map_or(minute < self.state.applied - 1, |last| last.abs_diff(minute) > 1);
                self.apply(minute, has_stepped, Vec::new()).await?;
            }
            last = Some(minute);
            let pause = Duration::from_millis(1000 - self.hold.time().millis().rem_euclid(1000).unsigned_abs());
            if timeout(pause, self.hold.ending()).await.is_ok() {
                return Ok(());
            }
        }
    }

    async fn take_up(&mut self) {
        self.state = self.hold.part(Schedules::PART).and_then(|part| Schedules::read(&part)).unwrap_or_default();
        let stored =
            |&profile: &u16| Some((profile, Schedule::parse(AS_TEXT, &self.hold.part(&part_name(profile))?).ok()?));
        self.today = self.state.in_use.keys().filter_map(stored).collect();
        self.find_members(!self.today.is_empty()).await;
    }

    /// A point may have been given its profile at run time. A site that has no schedules is not searched.
    async fn find_members(&mut self, may_have_any: bool) {
        let (site, mut states) = (self.hold.site(), Vec::new());
        self.members.clear();
        for points in site.points.chunks(PIECE).filter(|_| may_have_any) {
            self.hold.read(&Vec::from_iter(points.iter().map(|point| point.id)), &mut states);
            for (point, state) in points.iter().zip(states.drain(..)) {
                #[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "it is from 1 to 999")]
                if let Some(profile) = state.rules(&point.rules).get(Attribute::Profile) {
                    self.members.entry(profile as u16).or_default().push(point.clone());
                }
            }
            tokio::task::yield_now().await;
        }
    }

    /// Gives the parts that keep what it has loaded.
    async fn load(&mut self, day: i64, are_some_listed: bool) -> Vec<(String, Option<Arc<[u8]>>)> {
        let (began, tick, files) = (Instant::now(), self.hold.tick(), self.hold.files());
        self.find_members(are_some_listed || files.iter().any(|file| schedule::is_schedule(&file.name))).await;
        let outputs: Vec<_> = self.members.values().flatten().filter(|point| point.device().is_some()).collect();
        let is_unheard = |point: &&Point| is_unheard(point, &self.hold.state(point.id));
        while !self.hold.goes_on() && began.elapsed() < START_PATIENCE && outputs.iter().any(is_unheard) {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        // 1970 began on a Thursday.
        let weekday = u8::try_from((day + 4).rem_euclid(7) + 1).unwrap_or(1);
        let earlier = std::mem::replace(&mut self.today, self.state.load(&files, &self.members, weekday));
        self.state.loaded = tick;
        self.state.presets.retain(|profile, _| self.members.contains_key(profile));
        let gone = earlier
            .keys()
            .filter(|profile| !self.today.contains_key(profile))
            .map(|&profile| (part_name(profile), None));
        let new = self.today.iter().filter(|(profile, schedule)| earlier.get(profile) != Some(schedule));
        let new = new.map(|(&profile, schedule)| (part_name(profile), Some(schedule.write(AS_TEXT).into())));
        gone.chain(new).chain([self.state_part()]).collect()
    }

    fn state_part(&self) -> (String, Option<Arc<[u8]>>) {
        let part = postcard::to_extend(&self.state, vec![FORMAT]).expect("plain data serializes");
        (Schedules::PART.into(), Some(part.into()))
    }

    /// A record is noted as applied before any device hears of it, so that no takeover repeats it.
    async fn apply(&mut self, minute: i64, anew: bool, parts: Vec<(String, Option<Arc<[u8]>>)>) -> Result<(), Deposed> {
        let (mut commit, mut errands) = (Commit { parts, must_store: true, ..Commit::default() }, Vec::new());
        let mut is_due = anew && !(commit.parts.is_empty() && self.today.is_empty());
        for (&profile, schedule) in &self.today {
            let due = self.state.due(profile, schedule, minute, anew);
            for point in self
                .members
                .get(&profile)
                .into_iter()
                .flatten()
                .filter(|point| !due.is_empty() && suits(schedule, point))
            {
                is_due = true;
                let writes = writes(point, &self.hold.state(point.id), &due, self.hold.time());
                let check = |write: &Write| self.hold.check(point.id, write);
                match writes.and_then(|writes| Ok((writes.iter().map(check).collect::<Result<Vec<_>, _>>()?, writes))) {
                    Err(refusal) => self.state.note(1025, format!("{} was not set: {refusal}", point.name)),
                    Ok((ways, writes)) if ways.contains(&false) => errands.push((point.id, writes)),
                    Ok((_, writes)) => commit.changes.extend(writes.into_iter().filter_map(|write| match write {
                        Write::Change(stimulus) => Some((point.id, stimulus)),
                        Write::Command(_) => None,
                    })),
                }
            }
        }
        if !is_due {
            return Ok(());
        }
        self.state.applied = minute;
        commit.parts.retain(|(name, _)| name != Schedules::PART);
        commit.parts.push(self.state_part());
        while !self.hold.commit(&commit).await? {
            errands.extend(commit.changes.drain(..).map(|(point, stimulus)| (point, vec![Write::Change(stimulus)])));
        }
        self.see_through(errands).await
    }

    async fn see_through(&mut self, errands: Vec<(PointId, Vec<Write>)>) -> Result<(), Deposed> {
        unwatched(self.hold.committed()).await;
        let hold = self.hold.clone();
        let carry_out = |(point, writes): (PointId, Vec<Write>)| {
            let hold = hold.clone();
            async move {
                for write in writes {
                    match hold.write(point, write).await {
                        Outcome::Accepted | Outcome::Answered(_) => {}
                        Outcome::Refused(refusal) => return Some((point, format!("was not set: {refusal}"))),
                        Outcome::Unknown(why) => return Some((point, format!("may not have been set: {why}"))),
                    }
                }
                None
            }
        };
        let failures: Vec<_> =
            unwatched(stream::iter(errands).map(carry_out).buffer_unordered(MAX_AWAITED).collect()).await;
        let (site, known) = (hold.site(), self.state.problems.len());
        for (point, why) in failures.into_iter().flatten() {
            self.state.note(1025, format!("{} {why}", site.point(point).map_or("a point", |point| &point.name)));
        }
        if self.state.problems.len() > known {
            hold.commit(&Commit { parts: vec![self.state_part()], must_store: true, ..Commit::default() }).await?;
        }
        Ok(())
    }
}

fn part_name(profile: u16) -> String {
    format!("profile {profile}")
}

/// It changes when the point list gives some point another profile.
fn listed_profiles(site: &Site) -> Key {
    let listed = site.points.iter().filter_map(|point| Some((point.rules.get(Attribute::Profile)?, point)));
    let mut listed: Vec<_> = listed.map(|(profile, point)| [point.key().bytes(), profile.to_be_bytes()]).collect();
    listed.sort_unstable();
    Key::of(listed.into_iter().flatten().flatten())
}
