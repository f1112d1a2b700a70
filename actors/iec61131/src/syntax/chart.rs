//! Sequential Function Charts, as calls of the library's blocks for steps and actions.
//!
//! A scan first fires the transitions, each by the steps as the last scan left them, and then runs the actions.

use std::collections::{HashMap, HashSet};

use super::{Action, Expression, Initial, Name, Operator, Statement, Unit, UnitKind};
use crate::diagnostic::{Result, Spot};

/// The block that each step is an instance of.
pub(crate) const STEP_TYPE: &str = "SFC_STEP";
const ACTION_TYPE: &str = "SFC_ACTION";

/// It is also the name of an input of [`ACTION_TYPE`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Qualifier(&'static str);

impl Qualifier {
    pub(super) const N: Self = Self("N");
    const TIMED: [&str; 5] = ["L", "D", "SD", "DS", "SL"];

    pub(super) fn named(name: &Name) -> Result<Self> {
        let mut all = ["N", "R", "S", "P", "P1", "P0"].into_iter().chain(Self::TIMED);
        let unknown = || format!("`{}` is no qualifier; they are N, R, S, P, P1, P0, L, D, SD, DS and SL", name.text);
        all.find(|known| *known == name.key()).map(Self).ok_or_else(|| name.spot.error(unknown()))
    }

    pub(super) fn is_timed(self) -> bool {
        Self::TIMED.contains(&self.0)
    }
}

#[derive(Debug)]
pub(super) struct Association {
    /// That of one of the unit's actions or, if it has none such, of `variable`.
    pub(super) name: Name,
    pub(super) variable: Expression,
    pub(super) qualifier: Qualifier,
    pub(super) duration: Option<Expression>,
}

#[derive(Debug)]
pub(super) struct Step {
    pub(super) name: Name,
    is_initial: bool,
    pub(super) associations: Vec<Association>,
    /// The actions that it runs itself, as in CODESYS: when it has ended, when it has begun, and while it is active.
    pub(super) own_actions: [Option<Name>; 3],
}

impl Step {
    pub(super) fn new(name: Name, is_initial: bool) -> Self {
        Self { name, is_initial, associations: Vec::new(), own_actions: Default::default() }
    }
}

#[derive(Debug)]
pub(super) struct Transition {
    pub(super) spot: Spot,
    /// Of those from one step, the lowest is tried first, and then they go by their order.
    pub(super) priority: Option<i128>,
    pub(super) from: Vec<Name>,
    pub(super) to: Vec<Name>,
    /// What must be run for `condition`.
    pub(super) preparation: Vec<Statement>,
    pub(super) condition: Expression,
}

#[derive(Debug, Default)]
pub(super) struct Chart {
    pub(super) steps: Vec<Step>,
    pub(super) transitions: Vec<Transition>,
    /// Whether an action is run once more after it has ended.
    pub(super) has_final_scan: bool,
}

fn turn_on(block: &Name, input: &str) -> Statement {
    block.part(input).assigned(Expression::boolean(true, block.spot))
}

impl Chart {
    /// Declares its steps in `unit`, which must have its actions by now.
    pub(super) fn lower(mut self, unit: &mut Unit) -> Result<Vec<Statement>> {
        self.check(unit)?;
        for Step { name, is_initial, .. } in &self.steps {
            let entering = vec![(Name::new("enters", name.spot), Initial::Value(Expression::boolean(true, name.spot)))];
            unit.declare(name, STEP_TYPE).initial = is_initial.then(|| Initial::Members(name.spot, entering).into());
        }
        let update = |step: &Step| step.name.value().called(Vec::new());
        // An initial step is not yet active here, so its actions run at least once.
        let mut statements: Vec<_> = self.steps.iter().map(|it| it.name.part("X").then(vec![update(it)])).collect();
        self.transitions.sort_by_key(|transition| transition.priority.unwrap_or(i128::MAX));
        for transition in std::mem::take(&mut self.transitions) {
            statements.push(transition.lower()?);
        }
        statements.extend(self.steps.iter().map(update));
        for (place, output) in ["has_ended", "has_begun", "X"].into_iter().enumerate() {
            let run = |step: &Step| {
                Some(step.name.part(output).then(vec![step.own_actions[place].as_ref()?.value().called(Vec::new())]))
            };
            statements.extend(self.steps.iter().filter_map(run));
        }
        self.lower_actions(unit, &mut statements).map(|()| statements)
    }

    fn check(&self, unit: &Unit) -> Result<()> {
        let spot = self.steps.first().map_or(unit.name.spot, |step| step.name.spot);
        let known: HashSet<_> = self.steps.iter().map(|step| step.name.key()).collect();
        let mut named = self.transitions.iter().flat_map(|transition| transition.from.iter().chain(&transition.to));
        if unit.kind == UnitKind::Function {
            spot.fail("a function remembers nothing, so it cannot be a chart")
        } else if !self.steps.iter().any(|step| step.is_initial) {
            spot.fail("this chart has no initial step")
        } else if let Some(name) = named.find(|name| !known.contains(&name.key())) {
            name.spot.fail(format!("this chart has no step `{}`", name.text))
        } else {
            Ok(())
        }
    }

    fn lower_actions(self, unit: &mut Unit, statements: &mut Vec<Statement>) -> Result<()> {
        let bodies: HashSet<_> = unit.actions.iter().map(|(name, _)| name.key()).collect();
        // Each with its control, and whether it runs as it ends.
        let (mut actions, mut places) = (Vec::<(Association, Name, bool)>::new(), HashMap::new());
        for Step { name: step, associations, .. } in self.steps {
            for mut association in associations {
                let (duration, Association { name, qualifier, .. }) = (association.duration.take(), &association);
                let own = format!("__action_{}", name.text.replace(|c: char| !c.is_ascii_alphanumeric(), "_"));
                let (control, qualifier) = (Name::new(own, name.spot), *qualifier);
                let mut settings = vec![turn_on(&control, qualifier.0)];
                if qualifier.is_timed() {
                    let missing = || name.spot.error(format!("the qualifier {} needs a time", qualifier.0));
                    settings
                        .push(control.part(&format!("{}_TIME", qualifier.0)).assigned(duration.ok_or_else(missing)?));
                }
                statements.push(step.part("X").then(settings));
                let place = *places.entry(association.name.key()).or_insert(actions.len());
                if place == actions.len() {
                    unit.declare(&control, ACTION_TYPE);
                    actions.push((association, control, self.has_final_scan));
                }
                actions[place].2 |= qualifier.0 == "P0";
            }
        }
        let final_scan = |spot| vec![Expression::boolean(self.has_final_scan, spot).for_input("has_final_scan")];
        statements.extend(actions.iter().map(|(_, control, _)| control.value().called(final_scan(control.spot))));
        let (called, variables): (Vec<_>, Vec<_>) =
            actions.into_iter().partition(|(it, ..)| bodies.contains(&it.name.key()));
        for (Association { variable, .. }, control, _) in variables {
            statements.push(variable.assigned(control.part("Q")));
        }
        // Those that end go first, so that the last word is with those that go on.
        let run = |(action, control, _): &(Association, Name, _), output| {
            control.part(output).then(vec![action.name.value().called(Vec::new())])
        };
        statements.extend(called.iter().filter(|(.., may_end)| *may_end).map(|action| run(action, "ends")));
        statements.extend(called.iter().map(|action| run(action, "runs")));
        Ok(())
    }
}

impl Transition {
    fn lower(self) -> Result<Statement> {
        let Self { spot, from, to, mut preparation, condition, .. } = self;
        let mut is_enabled = Expression::boolean(true, spot);
        for step in &from {
            let is_free = step.part("X").joined(Operator::And, step.part("leaves").negated_if(true)?)?;
            is_enabled = is_enabled.joined(Operator::And, is_free)?;
        }
        let moves =
            from.iter().map(|step| turn_on(step, "leaves")).chain(to.iter().map(|step| turn_on(step, "enters")));
        preparation.push(condition.then(moves.collect()));
        Ok(is_enabled.then(vec![Statement { spot, action: Action::Block(preparation) }]))
    }
}
