//! The points of a task: read into its variables before a scan, and written from them after it.

use std::{collections::HashMap, ops::Range, sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};
use tandem_actor::{Outcome, Plant, Refusal, Write};
use tandem_config::{DeviceProtocol, OnStop, Point, Site, schedule::widen};
use tandem_iec61131::{Machine, Variable};
use tandem_points::{Key, Kind, PointId, Quality, State, Stimulus, Timestamp};

use super::{
    Errand, is_unheard,
    output::{Output, Owed},
    value_write,
};
use crate::{
    field::{self, Field},
    logic::{Binding, Logic, is_memory, is_result},
    services::Services,
};

/// The most writes that may be on their way to devices and other nodes. The rest wait their turn.
const MAX_AWAITED: usize = 32;
const COUNTS: f64 = 4_294_967_296.0;

/// It is part of the storage format.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Unfinished {
    point: Key,
    /// See [`shape`].
    member: (usize, usize),
    value: Owed,
}

#[derive(Clone, Debug, Default)]
struct Member {
    /// What the point was taken to have before the scan, and what the variable had for that.
    shown: f64,
    read: f64,
    output: Output,
}

pub(super) struct Image {
    logic: Arc<Logic>,
    points: Vec<PointId>,
    states: Vec<State>,
    /// For each binding.
    members: Vec<Vec<Member>>,
    /// The binding of each ticket, and whether that is a command.
    awaited: HashMap<u64, (usize, bool)>,
    /// The binding that has had to wait for room, and so comes first.
    next_in_turn: usize,
    pub(super) fault: Option<String>,
}

impl Binding {
    fn to_variable(&self, (variable, field): &(Variable, Field), kind: Kind, value: f64) -> f64 {
        match &self.conversion {
            Some(conversion) if *field == self.members[0].1 => conversion.to_variable(value),
            // A count keeps its bits in a signed variable.
            _ if kind == Kind::Counter && field.is_value() && is_dint(variable) && value >= COUNTS / 2.0 => {
                value - COUNTS
            }
            _ => value,
        }
    }

    #[expect(clippy::cast_possible_truncation, reason = "it is cast only if it has single precision")]
    fn to_point(&self, (variable, field): &(Variable, Field), kind: Kind, number: f64) -> f64 {
        let is_single = variable.range().is_some_and(|range| *range.end() == f32::MAX.into());
        let number = if is_single && kind != Kind::Counter { widen(number as f32) } else { number };
        match &self.conversion {
            Some(conversion) if *field == self.members[0].1 => conversion.to_point(number),
            _ if kind == Kind::Counter && field.is_value() && is_dint(variable) => number.rem_euclid(COUNTS),
            _ if kind.is_analog() => number,
            _ => number.round(),
        }
    }

    /// The places of the members that are the value, which come first.
    fn values(&self) -> Range<usize> {
        0..self.members.iter().take_while(|(_, field)| field.is_value()).count()
    }
}

fn is_dint(variable: &Variable) -> bool {
    variable.range().is_some_and(|range| *range.start() == i32::MIN.into())
}

impl Image {
    pub(super) fn new(logic: Arc<Logic>) -> Self {
        let members = logic.bindings.iter().map(|binding| vec![Member::default(); binding.members.len()]).collect();
        Self {
            points: logic.points().collect(),
            states: Vec::new(),
            members,
            awaited: HashMap::new(),
            next_in_turn: 0,
            fault: None,
            logic,
        }
    }

    /// Freezes the points, and says whether every source has been heard.
    pub(super) fn read(&mut self, plant: &impl Plant, site: &Site, now: Duration) -> bool {
        self.states.clear();
        plant.read(&self.points, &mut self.states);
        let mut is_whole = true;
        for (binding, point, state, members) in each(&self.logic, site, &self.states, &mut self.members) {
            is_whole &= !is_unheard(point, state);
            let rules = state.rules(&point.rules);
            for ((_, field), member) in binding.members.iter().zip(members) {
                member.shown =
                    member.output.shown(state.current, now).unwrap_or_else(|| field.read(point, state, &rules));
            }
        }
        is_whole
    }

    /// Gives the variables what was [read](Self::read).
    pub(super) fn fill(&mut self, machine: &mut Machine, site: &Site) {
        for (binding, point, _, members) in each(&self.logic, site, &self.states, &mut self.members) {
            for (bound, member) in binding.members.iter().zip(&mut *members) {
                machine.set_number(&bound.0, binding.to_variable(bound, point.kind, member.shown));
                member.read = machine.number(&bound.0);
            }
            let (value, first) =
                (binding.to_variable(&binding.members[0], point.kind, members[0].shown), &binding.members[0].0);
            if first.range().is_some_and(|range| !range.contains(&value.round())) {
                self.fault = Some(format!("{} is {value}, which its {} cannot hold", point.name, first.type_name()));
            }
        }
    }

    /// Notes what the scan has changed.
    pub(super) fn collect(&mut self, machine: &mut Machine, site: &Site, now: Duration) {
        for (binding, point, state, members) in
            each(&self.logic, site, &self.states, &mut self.members).filter(|it| it.0.is_assigned)
        {
            let mut is_value_assigned = false;
            for (bound @ (variable, field), member) in binding.members.iter().zip(&mut *members) {
                let number = machine.number(variable);
                if machine.take_assignment(variable) {
                    is_value_assigned |= field.is_value();
                } else {
                    member.output.rest();
                }
                if number != member.read && (field.is_value() || field.is_setting()) {
                    member.output.owe(binding.to_point(bound, point.kind, number), now);
                }
            }
            // A point that has no sound value gets one even if its variable has not changed.
            let quality = state.current.quality;
            let lacks_value = match is_memory(point) {
                true => quality == Quality::STALE || (is_value_assigned && !quality.is_online()),
                false => is_value_assigned && point.kind.is_output() && is_unheard(point, state),
            };
            if lacks_value && members[binding.values()].iter().all(|member| member.output.is_idle()) {
                let (bound, member) = (&binding.members[0], &mut members[0]);
                let is_plain = binding.conversion.is_none();
                member
                    .output
                    .owe(if is_plain { member.shown } else { binding.to_point(bound, point.kind, member.read) }, now);
            }
        }
    }

    /// Resets the outputs that are to be when the task stops.
    pub(super) fn reset(&mut self, site: &Site, now: Duration) {
        use DeviceProtocol::{Gpio, Iio, Simulator};
        for (binding, point, state, members) in
            each(&self.logic, site, &self.states, &mut self.members).filter(|it| it.0.is_assigned)
        {
            let is_reset = match self.logic.task.on_stop {
                OnStop::ResetLocal => point
                    .device()
                    .is_some_and(|it| matches!(site.devices[it].protocol, Gpio(_) | Iio(_) | Simulator(_))),
                on_stop => on_stop == OnStop::Reset,
            };
            let off = match point.kind {
                _ if !is_reset => continue,
                Kind::AnalogOutput if binding.members[0].1 == Field::Raw => state.rules(&point.rules).to_raw(0.0),
                Kind::AnalogOutput | Kind::BinaryOutput => 0.0,
                Kind::DoubleOutput => 1.0,
                _ => continue,
            };
            members[binding.values()].iter_mut().for_each(|member| member.output.forget());
            members[0].output.rest();
            members[0].output.owe(off, now);
        }
    }

    /// The writes that are due. Unless the task `is_running`, that includes making its results stale.
    pub(super) fn take_errands<P: Plant>(
        &mut self,
        services: &mut Services<P>,
        is_running: bool,
        now: Duration,
    ) -> Vec<Errand> {
        let (mut errands, mut refused) = (Vec::new(), Vec::new());
        let mut room = MAX_AWAITED.saturating_sub(self.awaited.len());
        let (first, mut passed_over) = (std::mem::take(&mut self.next_in_turn), None);
        for place in (first..self.states.len()).chain(0..first).filter(|&place| self.logic.bindings[place].is_assigned)
        {
            let (binding, state, members) =
                (&self.logic.bindings[place], &self.states[place], &mut self.members[place]);
            let Some(point) = services.site.point(binding.point) else { continue };
            let is_stale = !is_running
                && is_result(point)
                && field::is_online(state)
                && state.force().is_none()
                && members.iter().all(|member| member.output.is_idle())
                && self.awaited.values().all(|&(awaited, _)| awaited != place);
            let staleness =
                is_stale.then(|| (Vec::new(), Ok(Write::Change(Stimulus::Read(Err(Quality::STALE), services.time)))));
            // Limits are set before the value that they judge.
            let groups = [binding.values().end..members.len(), binding.values()];
            let writes = groups.map(|group| due_write(binding, group, members, (point, state), services.time, now));
            for (due, write) in writes.into_iter().chain([staleness]).flatten() {
                let way = write.and_then(|write| Ok((services.plant.check(point.id, &write)?, write)));
                if let Ok((false, _)) = way {
                    let Some(left) = room.checked_sub(1) else {
                        passed_over = passed_over.or(Some(place));
                        continue;
                    };
                    room = left;
                }
                services.last_ticket += 1;
                let ticket = services.last_ticket;
                due.into_iter().for_each(|member| members[member].output.send(ticket, state.current));
                self.awaited.insert(ticket, (place, matches!(way, Ok((_, Write::Command(_))))));
                match way {
                    Ok((_, write)) => errands.push(Errand { ticket, point: point.id, write }),
                    Err(refusal) => refused.push((ticket, Outcome::Refused(refusal))),
                }
            }
        }
        self.next_in_turn = passed_over.unwrap_or(0);
        refused.into_iter().for_each(|(ticket, outcome)| self.settle(ticket, &outcome, &services.site, now));
        errands
    }

    /// When a write that is being held back falls due.
    pub(super) fn next_due(&self, now: Duration) -> Option<Duration> {
        self.members.iter().flatten().filter_map(|member| member.output.owed_from()).filter(|&from| from > now).min()
    }

    pub(super) fn settle(&mut self, ticket: u64, outcome: &Outcome, site: &Site, now: Duration) {
        let Some((place, is_command)) = self.awaited.remove(&ticket) else { return };
        let name = site.point(self.points[place]).map_or("a point", |point| &point.name);
        match outcome {
            Outcome::Accepted | Outcome::Answered(_) | Outcome::Refused(Refusal::Forced | Refusal::Offline) => {}
            Outcome::Refused(refusal) => self.fault = Some(format!("{name} could not be written: {refusal}")),
            Outcome::Unknown(why) => self.fault = Some(format!("{name} may not have been written: {why}")),
        }
        let is_accepted = *outcome == Outcome::Accepted;
        self.members[place].iter_mut().for_each(|member| member.output.settle(ticket, is_accepted, !is_command, now));
    }

    pub(super) fn unfinished(&self, site: &Site, is_done: impl Fn(u64) -> bool) -> Vec<Unfinished> {
        let mut all = Vec::new();
        for (binding, members) in self.logic.bindings.iter().zip(&self.members).filter(|it| it.0.is_assigned) {
            all.extend(members.iter().enumerate().filter_map(|(place, member)| {
                let value = member.output.unfinished(&is_done)?;
                Some(Unfinished { point: site.point(binding.point)?.key(), member: shape(binding, place), value })
            }));
        }
        all
    }

    pub(super) fn inherit(&mut self, unfinished: &[Unfinished], site: &Site, now: Duration) {
        let mut by_point = HashMap::<_, Vec<_>>::new();
        unfinished.iter().for_each(|it| by_point.entry(it.point).or_default().push(it));
        for (binding, members) in self.logic.bindings.iter().zip(&mut self.members).filter(|it| it.0.is_assigned) {
            let own = site.point(binding.point).and_then(|point| by_point.get(&point.key())).into_iter().flatten();
            for it in own.filter(|it| it.member.1 < binding.members.len() && it.member == shape(binding, it.member.1)) {
                members[it.member.1].output.inherit(it.value, now);
            }
        }
    }
}

/// Tells a member from that of another type, to which a new version of the program may have changed the variable.
fn shape(binding: &Binding, place: usize) -> (usize, usize) {
    (2 * binding.members.len() + usize::from(binding.members[0].1 == Field::Raw), place)
}

fn each<'a>(
    logic: &'a Logic,
    site: &'a Site,
    states: &'a [State],
    members: &'a mut [Vec<Member>],
) -> impl Iterator<Item = (&'a Binding, &'a Point, &'a State, &'a mut [Member])> {
    let all = logic.bindings.iter().zip(states).zip(members);
    all.filter_map(|((binding, state), members)| Some((binding, site.point(binding.point)?, state, &mut members[..])))
}

/// The members of `group` that are due, and the one write that they come to.
fn due_write(
    binding: &Binding,
    group: Range<usize>,
    members: &mut [Member],
    (point, state): (&Point, &State),
    time: Timestamp,
    now: Duration,
) -> Option<(Vec<usize>, Result<Write, Refusal>)> {
    let mut due = Vec::new();
    for (place, field) in group.map(|place| (place, binding.members[place].1)) {
        let is_known = field::is_online(state) || field.is_setting();
        let actual = || is_known.then(|| field.read(point, state, &state.rules(&point.rules)));
        due.extend(members[place].output.due(actual, now).map(|value| (place, field, value)));
    }
    let (&(_, first, value), rules) = (due.first()?, state.rules(&point.rules));
    let write = match first {
        Field::Raw if point.kind.is_analog() => value_write(point, rules.to_value(value), time),
        Field::Raw | Field::Value => value_write(point, value, time),
        _ => field::tuning(&rules, due.iter().map(|&(_, field, value)| (field, value))).map(Write::Change),
    };
    Some((due.into_iter().map(|(place, ..)| place).collect(), write))
}
