//! Whether a point may be written, and what a command to it comes to.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tandem_actor::{Adjustment, Demand, Pulse, Refusal, Stroke};
use tandem_config::{Pairing, Point, Pulsing, Site};
use tandem_journal::Journal;
use tandem_points::{Attribute, Conflict, Kind, PointId, Rules, State, Stimulus};

const USUAL_PULSE: Duration = Duration::from_millis(250);
const LONGEST_PULSE: Duration = Duration::from_hours(24);

/// What a command comes to.
#[derive(Clone, Copy, Debug)]
pub(in crate::node) enum Action {
    /// One write, of this value as the device has it.
    Write(f64),
    Pulse(Train),
    /// The pulses of this output and of its partner end.
    Clear(PointId, Option<PointId>),
    /// The device is to give these pulses on this output or, with none, to end them.
    Pass(PointId, Option<Pulse>),
}

#[derive(Clone, Copy, Debug)]
pub(in crate::node) struct Train {
    pub(super) output: PointId,
    /// What the output is during a pulse, and otherwise.
    pub(super) level: f64,
    pub(super) rest: f64,
    pub(super) time: Duration,
    pub(super) gap: Duration,
    pub(super) count: u8,
    /// The other of its pair, which must be off first.
    pub(super) partner: Option<PointId>,
    /// The point that took the command, if that is the partner.
    pub(super) taken_by: Option<PointId>,
    pub(super) writer: Writer,
}

/// Who wants a point written. It is part of the bus format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::node) enum Writer {
    /// A master, an operator or a schedule.
    Outside,
    Logic,
}

/// Judges by the site, and by all that this node has written or been sent.
#[derive(Clone, Copy)]
pub(in crate::node) struct Permit<'a> {
    site: &'a Site,
    journal: &'a Journal,
    writer: Writer,
}

fn unsuited<T>(reason: impl Into<String>) -> Result<T, Refusal> {
    Err(Refusal::Unsuited(reason.into()))
}

fn is_always_pulsed(point: &Point, rules: &Rules) -> bool {
    point.pairing.is_some() || point.pulsing == Pulsing::AlwaysInDevice || rules.is_on(Attribute::Control)
}

/// `value` as the point's device has it.
fn raw(point: &Point, rules: &Rules, value: f64) -> Result<f64, Refusal> {
    point.kind.check(value).map_err(|error| Refusal::BadValue(error.to_string()))?;
    let raw = if point.device().is_some() { rules.to_raw(value) } else { value };
    let scaled = if raw == value { String::new() } else { format!("{value} is scaled to {raw}, and ") };
    point.check_raw(raw).map(|()| raw).map_err(|error| Refusal::BadValue(format!("{scaled}{error}")))
}

/// The position that a step leads to.
fn stepped(point: &Point, state: &State, demand: Demand) -> Result<f64, Refusal> {
    if point.kind != Kind::StepOutput {
        return unsuited("only a step-output is raised and lowered");
    } else if point.device().is_some() && !state.current.quality.is_online() {
        return unsuited("its position is not known now");
    }
    let next = state.current.value + if demand == Demand::Raise { 1.0 } else { -1.0 };
    Ok(if point.kind.check(next).is_ok() { next } else { state.current.value })
}

impl<'a> Permit<'a> {
    /// For a writer from outside.
    pub(in crate::node) fn new(site: &'a Site, journal: &'a Journal) -> Self {
        Self { site, journal, writer: Writer::Outside }
    }

    pub(in crate::node) fn of(self, writer: Writer) -> Self {
        Self { writer, ..self }
    }

    fn point(&self, id: PointId) -> Result<(&'a Point, State), Refusal> {
        Ok((self.site.point(id).ok_or(Refusal::NotAnOutput)?, self.journal.latest(id)))
    }

    /// `value` as the device of the output `id` has it.
    pub(in crate::node) fn raw(&self, id: PointId, value: f64) -> Result<f64, Refusal> {
        let (point, state) = self.point(id)?;
        raw(point, &state.rules(&point.rules), value)
    }

    /// Checks that nothing shuts the writer out of `id`, whether or not it is amid a pulse.
    pub(super) fn check_open(&self, id: PointId) -> Result<(), Refusal> {
        let (point, state) = self.point(id)?;
        self.check_open_in(point, &state)
    }

    fn check_open_in(&self, point: &Point, state: &State) -> Result<(), Refusal> {
        let rules = state.rules(&point.rules);
        match () {
            () if state.force().is_some() => Err(Refusal::Forced),
            () if rules.is_on(Attribute::Offline) => Err(Refusal::Offline),
            () if rules.is_on(Attribute::Exclusive) && self.writer == Writer::Outside => Err(Refusal::Exclusive),
            () => self.check_interlock(point),
        }
    }

    fn check_interlock(&self, point: &Point) -> Result<(), Refusal> {
        let key = point.interlock.and_then(|key| self.point(key).ok()).filter(|(_, state)| !state.current.is_on());
        key.map_or(Ok(()), |(key, _)| Err(Refusal::Interlocked(key.name.to_string())))
    }

    fn check_at_rest(&self, id: PointId) -> Result<(), Refusal> {
        self.journal.latest(id).rest().map_or(Ok(()), |_| Err(Refusal::Pulsing))
    }

    pub(in crate::node) fn command(&self, id: PointId, demand: Demand) -> Result<Action, Refusal> {
        let (point, state) =
            self.point(id).ok().filter(|(point, _)| point.kind.is_output()).ok_or(Refusal::NotAnOutput)?;
        let (rules, mut trip) = (state.rules(&point.rules), None);
        match point.pairing {
            Some(Pairing::Trips { close }) => {
                return unsuited(format!("it trips a breaker; command {} off instead", self.point(close)?.0.name));
            }
            Some(Pairing::Closes { trip: other }) => trip = Some(other),
            None => {}
        }
        let pulse = match demand {
            Demand::Pulse(_) | Demand::Clear if !point.kind.can_pulse() => {
                return unsuited("only a binary-output or a double-output gives pulses");
            }
            Demand::Raise | Demand::Lower => return self.command(id, Demand::Set(stepped(point, &state, demand)?)),
            Demand::Clear if point.pulsing == Pulsing::Here => return Ok(Action::Clear(id, trip)),
            Demand::Clear if trip.is_some() => {
                return unsuited("a pair whose device times its pulses cannot be cleared");
            }
            Demand::Clear => return Ok(Action::Pass(id, None)),
            Demand::Pulse(_) if point.pulsing != Pulsing::Here && rules.is_on(Attribute::Invert) => {
                return unsuited("its device cannot invert a pulse");
            }
            Demand::Write(_) if trip.is_some() || point.pulsing == Pulsing::AlwaysInDevice => {
                return unsuited("a trip and close pair takes no plain write");
            }
            Demand::Set(value) | Demand::Write(value) => {
                let raw = raw(point, &rules, value)?;
                let is_own_pulse = trip.is_none() && point.pulsing == Pulsing::AlwaysInDevice;
                if trip.is_none() && !is_own_pulse && !(rules.is_on(Attribute::Control) && value != 0.0) {
                    return self.check_open(id).and(self.check_at_rest(id)).map(|()| Action::Write(raw));
                }
                Pulse::usual(if (if is_own_pulse { raw } else { value }) == 0.0 { Stroke::Trip } else { Stroke::Close })
            }
            Demand::Pulse(pulse) => pulse,
        };
        let (output, partner) = match (pulse.stroke, trip) {
            (Stroke::On | Stroke::Off, Some(_)) => return unsuited("a pair must be told to trip or to close"),
            (Stroke::Off, None) if rules.is_on(Attribute::Control) => return unsuited("the output rests off"),
            (Stroke::Trip, Some(trip)) => (trip, Some(id)),
            (_, trip) => (id, trip),
        };
        self.check_open(id).and(self.check_open(output))?;
        [id].into_iter().chain(trip).try_for_each(|half| self.check_at_rest(half))?;
        let train = self.train(output, partner, pulse)?;
        if point.pulsing == Pulsing::Here {
            return Ok(Action::Pulse(Train { taken_by: partner.filter(|&it| it == id), ..train }));
        }
        // Such an output does one thing, so there is no closing or tripping to choose.
        let is_single = trip.is_some() || (rules.is_on(Attribute::Control) && point.pulsing == Pulsing::InDevice);
        let (stroke, gap) =
            (if is_single { Stroke::On } else { pulse.stroke }, pulse.gap.or((train.count > 1).then_some(train.gap)));
        Ok(Action::Pass(output, Some(Pulse { stroke, time: Some(train.time), gap, count: Some(train.count) })))
    }

    fn train(&self, output: PointId, partner: Option<PointId>, pulse: Pulse) -> Result<Train, Refusal> {
        let (point, state) = self.point(output)?;
        let rules = state.rules(&point.rules);
        let time = pulse.time.or(rules.time(Attribute::PulseTime)).unwrap_or(USUAL_PULSE);
        let gap = pulse.gap.or(rules.time(Attribute::PulseGap)).unwrap_or(time);
        #[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "the attribute is from 1 to 255")]
        let count = pulse.count.or(rules.get(Attribute::PulseCount).map(|count| count as u8)).unwrap_or(1);
        if time.max(gap) > LONGEST_PULSE || time.min(gap).is_zero() || count == 0 {
            return Err(Refusal::BadValue(
                "pulses come 1 to 255 times, and they and their gaps last up to a day".into(),
            ));
        }
        let (level, rest) = match (point.kind, pulse.stroke) {
            (Kind::DoubleOutput, Stroke::On | Stroke::Close) => (2.0, 0.0),
            (Kind::BinaryOutput, Stroke::Off) => (0.0, 1.0),
            _ => (1.0, 0.0),
        };
        Ok(Train { output, level, rest, time, gap, count, partner, taken_by: None, writer: self.writer })
    }

    /// Adds to `stimuli` what `adjustment` comes to. A count is frozen even if it cannot be cleared.
    pub(super) fn adjustment(
        &self,
        adjustment: Adjustment,
        stimuli: &mut Vec<(PointId, Stimulus)>,
    ) -> Result<(), Refusal> {
        const ZERO: Stimulus = Stimulus::Preset(0.0);
        let (id, stimulus) = match adjustment {
            Adjustment::Preset(id, count) => (id, Stimulus::Preset(count)),
            Adjustment::Deadband(id, size) => {
                let (point, state) = self.point(id)?;
                if !(size >= 0.0 && size.is_finite()) {
                    return Err(Refusal::BadValue(format!("{size} is no deadband")));
                }
                (id, Stimulus::Tune(vec![(Attribute::Deadband, state.rules(&point.rules).deadband_for(size))]))
            }
            Adjustment::Freeze { counter, into, clears } => {
                let allowed = if clears { self.stimulus(counter, &ZERO) } else { Ok(()) };
                let clears = clears && allowed.is_ok();
                stimuli.push((into, Stimulus::Freeze { counter: self.point(counter)?.0.key(), clears }));
                stimuli.extend(clears.then_some((counter, ZERO)));
                return allowed;
            }
            Adjustment::Reset { counter, frozen } => {
                return self
                    .stimulus(counter, &ZERO)
                    .map(|()| stimuli.extend([(frozen, Stimulus::Outdate), (counter, ZERO)]));
            }
        };
        self.stimulus(id, &stimulus).map(|()| stimuli.push((id, stimulus)))
    }

    /// Checks that `id` may be given a value by something that is no command.
    pub(in crate::node) fn check_plain_write(&self, id: PointId) -> Result<(), Refusal> {
        let (point, state) = self.point(id)?;
        if is_always_pulsed(point, &state.rules(&point.rules)) {
            return unsuited("an output that is always pulsed takes only commands");
        }
        self.check_open_in(point, &state)?;
        state.rest().map_or(Ok(()), |_| Err(Refusal::Pulsing))
    }

    fn check_rules(&self, id: PointId, change: impl FnOnce(&Point, &mut Rules)) -> Result<(), Refusal> {
        let (point, state) = self.point(id)?;
        let old = state.rules(&point.rules);
        let mut new = old.clone().into_owned();
        change(point, &mut new);
        if let Some(Conflict { attribute, problem, cure }) = new.conflicts().first() {
            return Err(Refusal::BadValue(format!("{}: {problem}; {cure}", attribute.name())));
        }
        // The device would go on holding what the old scale made of the value.
        let is_rescaled = point.kind.is_output() && [0.0, 1.0].iter().any(|&it| old.to_raw(it) != new.to_raw(it));
        match state.force() {
            _ if !is_rescaled => Ok(()),
            Some(_) => Err(Refusal::Forced),
            None => self.check_at_rest(id),
        }
    }

    /// Checks something that an operator or a program wants of the point `id`.
    pub(in crate::node) fn stimulus(&self, id: PointId, stimulus: &Stimulus) -> Result<(), Refusal> {
        match stimulus {
            Stimulus::Read(..) | Stimulus::Report(_) => self.check_plain_write(id),
            Stimulus::Preset(_) if self.point(id)?.0.datum.is_some() => unsuited("it shows system data"),
            Stimulus::Preset(_)
                if let (point, state) = self.point(id)?
                    && point.device().is_some()
                    && !state.source().quality.is_online() =>
            {
                unsuited("its device's own count is not known now")
            }
            Stimulus::Preset(_) => self.check_open(id),
            &Stimulus::Force(Some(value)) => self.force(id, value),
            Stimulus::Tune(changes) => {
                self.check_rules(id, |_, rules| changes.iter().for_each(|&(each, value)| rules.set(each, value)))
            }
            Stimulus::Untune => self.check_rules(id, |point, rules| rules.clone_from(&point.rules)),
            Stimulus::Force(None) | Stimulus::Freeze { .. } | Stimulus::Outdate | Stimulus::Event(_) => Ok(()),
            Stimulus::Pulse(_) | Stimulus::Time => unsuited("only the point's keeper does that"),
        }
    }

    fn force(&self, id: PointId, value: f64) -> Result<(), Refusal> {
        let (point, state) = self.point(id)?;
        let rules = state.rules(&point.rules);
        if rules.get(Attribute::CanForce) == Some(0.0) {
            return unsuited("its `can_force` is no");
        } else if is_always_pulsed(point, &rules) {
            return unsuited("an output that is always pulsed cannot be forced");
        } else if !point.kind.is_output() {
            return point.kind.check(value).map_err(|error| Refusal::BadValue(error.to_string()));
        } else if rules.is_on(Attribute::Offline) {
            return Err(Refusal::Offline);
        }
        raw(point, &rules, value).and(self.check_interlock(point)).and(self.check_at_rest(id))
    }
}
