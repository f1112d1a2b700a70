//! Charts that are drawn.

use super::{
    Project,
    diagram::{Diagram, position},
    language_of,
    network::Network,
    xml::Element,
};
use crate::{
    diagnostic::{Dialect, Result},
    syntax::{
        Expression, Form, Let, Name, Statement, Unit,
        chart::{Association, Chart, Qualifier, Step, Transition},
        parser::Parser,
    },
};

/// The attributes in which CODESYS names a step's actions for when it ends, when it begins, and while it is active.
const OWN_ACTIONS: [&str; 3] = [
    "a2621e18-7de3-4ea6-ae6d-89e9e0b7befd",
    "a6b08bd8-b696-47e3-9cbf-7408b61c9ff8",
    "700a583f-b4d4-43e4-8c14-629c7cd3bec8",
];

type Condition = (Vec<Statement>, Expression);

impl Diagram<'_> {
    fn places_of(&self, kind: &'static str) -> impl Iterator<Item = usize> {
        (0..self.elements.len()).filter(move |&place| self.elements[place].name == kind)
    }

    /// The elements of this `kind` that lead to the one in `place`, directly or through branches.
    fn before(&self, place: usize, kind: &str) -> Vec<usize> {
        let mut found = self.upstream(place, |it| self.elements[it].name.ends_with("vergence"));
        found.retain(|&it| self.elements[it].name == kind);
        found
    }
}

impl Project<'_> {
    pub(super) fn chart(&self, diagram: &Diagram<'_>, pou: &Element, unit: &mut Unit) -> Result<Vec<Statement>> {
        let mut chart = Chart { has_final_scan: self.dialect == Dialect::Codesys, ..Chart::default() };
        let mut successors = vec![Vec::new(); diagram.elements.len()];
        for (kind, attribute) in [("step", "name"), ("jumpStep", "targetName")] {
            for place in diagram.places_of(kind) {
                let name = diagram.elements[place].name_in(attribute)?;
                diagram.before(place, "transition").into_iter().for_each(|it| successors[it].push(name.clone()));
            }
        }
        for place in diagram.places_of("step") {
            chart.steps.push(self.step(diagram, place, pou, unit)?);
        }
        let mut transitions: Vec<_> = diagram.places_of("transition").collect();
        transitions.sort_by(|&one, &two| {
            position(diagram.elements[one], "x").total_cmp(&position(diagram.elements[two], "x"))
        });
        // What is wired to a condition runs in every scan, so that its timers and edges see all that happens.
        let mut network = Network::new(self, diagram, unit);
        network.run_elements()?;
        let wired = transitions
            .iter()
            .map(|&place| diagram.inputs[place].get(1).map_or(Ok(None), |input| network.input(input)));
        let (wired, mut statements) = (wired.collect::<Result<Vec<_>>>()?, network.into_statements());
        for (place, wired) in transitions.into_iter().zip(wired) {
            let (element, to) = (diagram.elements[place], std::mem::take(&mut successors[place]));
            let steps = diagram.before(place, "step").into_iter().map(|step| diagram.elements[step].name_in("name"));
            let (from, spot) = (steps.collect::<Result<Vec<_>>>()?, element.spot);
            if from.is_empty() || to.is_empty() {
                return spot.fail("a transition needs a step before it, and one after it");
            }
            let holder = element.need_child("condition")?;
            let (preparation, condition) = self.condition(holder, wired, pou, unit)?;
            let priority = element.get("priority").and_then(|text| text.parse().ok()).filter(|&priority| priority > 0);
            let condition = condition.negated_if(holder.is_on("negated"))?;
            chart.transitions.push(Transition { spot, priority, from, to, preparation, condition });
        }
        statements.extend(chart.lower(unit)?);
        Ok(statements)
    }

    fn step(&self, diagram: &Diagram<'_>, place: usize, pou: &Element, unit: &mut Unit) -> Result<Step> {
        let element = diagram.elements[place];
        let mut step = Step::new(element.name_in("name")?, element.is_on("initialStep"));
        step.own_actions = OWN_ACTIONS.map(|guid| {
            let attribute = element.added("attributes")?.all("attribute").find(|it| it.get("guid") == Some(guid))?;
            Some(attribute.text.trim()).filter(|name| !name.is_empty()).map(|name| Name::new(name, attribute.spot))
        });
        for block in diagram.places_of("actionBlock").filter(|&block| diagram.sources(block).any(|it| it == place)) {
            let block = diagram.elements[block];
            if block.is_on("negated") || element.is_on("negated") {
                return block.spot.fail("a step or its actions cannot be negated");
            }
            for (number, action) in (1..).zip(block.all("action")) {
                let (name, variable) = match action.child("inline") {
                    Some(body) => {
                        let name =
                            Name::new(format!("__{}_{}_{number}", step.name.text, block.need("localId")?), action.spot);
                        let statements = self.body(body, pou, unit)?;
                        unit.actions.push((name.clone(), statements));
                        (name, None)
                    }
                    None => action
                        .need_child("reference")
                        .and_then(|it| Ok((it.name_in("name")?, self.attribute(it, "name", |it| it.operand())?)))?,
                };
                let qualifier = action.name_in("qualifier").map_or(Ok(Qualifier::N), |name| Qualifier::named(&name))?;
                let (variable, duration) =
                    (variable.unwrap_or(name.value()), self.attribute(action, "duration", |it| it.expression())?);
                step.associations.push(Association { name, variable, qualifier, duration });
            }
        }
        Ok(step)
    }

    /// That in `holder`, or on its `wired` input. Either may be the name of one of the unit's transitions.
    fn condition(
        &self,
        holder: &Element,
        wired: Option<Expression>,
        pou: &Element,
        unit: &mut Unit,
    ) -> Result<Condition> {
        let reference = holder.child("reference").map(|reference| reference.name_in("name")).transpose()?;
        let given = match (holder.child("inline"), wired.or(reference.map(|name| name.value()))) {
            (Some(body), _) => {
                return self.condition_in(body, Name::new(body.get("name").unwrap_or_default(), body.spot), pou, unit);
            }
            (None, given) => given.ok_or_else(|| holder.spot.error("this transition has no condition"))?,
        };
        let is_named = |it: &&Element| matches!(&given.form, Form::Name(name) if it.get("name").is_some_and(|own| own.eq_ignore_ascii_case(&name.text)));
        match pou.all_in("transitions", "transition").find(is_named) {
            Some(named) => self.condition_in(named.need_child("body")?, named.name_in("name")?, pou, unit),
            None => Ok((Vec::new(), given)),
        }
    }

    /// A `body` is an expression, or it assigns to the transition's `name`.
    fn condition_in(&self, body: &Element, name: Name, pou: &Element, unit: &mut Unit) -> Result<Condition> {
        let (code, mut statements) = (language_of(body)?, Vec::new());
        let is_off = Expression::boolean(false, name.spot);
        let result = Let { may_change: true, ..Let::new(name, is_off) }.add_to(&mut statements);
        let expression = |parser: &mut Parser<'_>| {
            let (_, condition, _) = (parser.skip(":="), parser.expression()?, parser.skip(";"));
            Ok(condition)
        };
        let (rest, result) = match &*code.name {
            "SFC" => return code.spot.fail("a condition cannot be a chart"),
            "IL" => self.parser(code)?.whole(|parser| parser.instructions_for_result(unit))?,
            "ST" => match (
                self.parser(code)?.whole(expression),
                self.parser(code)?.sees_ahead(1, ":=") || code.text.matches(';').count() > 1,
            ) {
                (Err(_), true) => (self.body(body, pou, unit)?, result),
                (condition, _) => (Vec::new(), condition?),
            },
            _ => (self.body(body, pou, unit)?, result),
        };
        statements.extend(rest);
        Ok((statements, result))
    }
}
