//! Ladder and block diagrams, as statements. Each element runs once, after all that its inputs come from.

mod blocks;

use std::collections::HashMap;

use super::{
    Project,
    diagram::{Diagram, Input, Wire},
    xml::Element,
};
use crate::{
    diagnostic::Result,
    syntax::{Action, Expression, Let, Name, Operator, Statement, Unit},
};

/// The most elements that may wait for each other.
const MAX_DEPTH: usize = 300;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Waiting,
    Running,
    Done,
}

pub(super) struct Network<'a> {
    project: &'a Project<'a>,
    diagram: &'a Diagram<'a>,
    unit: &'a mut Unit,
    statements: Vec<Statement>,
    states: Vec<State>,
    depth: usize,
    /// What is at each output, by its element's place and its name in capitals.
    outputs: HashMap<(usize, String), Expression>,
    /// The `EN` of each block that has one.
    enables: HashMap<usize, Expression>,
}

impl<'a> Network<'a> {
    pub(super) fn new(project: &'a Project<'a>, diagram: &'a Diagram<'a>, unit: &'a mut Unit) -> Self {
        let (states, outputs, enables) = (vec![State::Waiting; diagram.elements.len()], HashMap::new(), HashMap::new());
        Self { project, diagram, unit, statements: Vec::new(), states, depth: 0, outputs, enables }
    }

    /// Runs every element that does something.
    pub(super) fn run_all(mut self) -> Result<Vec<Statement>> {
        self.run_elements().map(|()| self.statements)
    }

    pub(super) fn run_elements(&mut self) -> Result<()> {
        let is_passive = |&place: &usize| self.diagram.elements[place].name == "contact";
        let active: Vec<_> = self.diagram.order().into_iter().filter(|place| !is_passive(place)).collect();
        active.into_iter().try_for_each(|place| self.run(place))
    }

    pub(super) fn into_statements(self) -> Vec<Statement> {
        self.statements
    }

    /// `value` as it is now.
    pub(super) fn keep(&mut self, value: Expression) -> Expression {
        Let::numbered(self.statements.len(), value).add_to(&mut self.statements)
    }

    fn run(&mut self, place: usize) -> Result<()> {
        let element = self.diagram.elements[place];
        match self.states[place] {
            State::Done => return Ok(()),
            State::Running => return element.spot.fail("this is in a loop of wires; put a variable in the loop"),
            State::Waiting if self.depth == MAX_DEPTH => {
                return element.spot.fail(format!("over {MAX_DEPTH} elements are in a row here"));
            }
            State::Waiting => {}
        }
        (self.states[place], self.depth) = (State::Running, self.depth + 1);
        self.run_element(place, element)?;
        (self.states[place], self.depth) = (State::Done, self.depth - 1);
        Ok(())
    }

    fn run_element(&mut self, place: usize, element: &'a Element) -> Result<()> {
        let (own, spot) = (&self.diagram.inputs[place][0], element.spot);
        let control = |action| Statement { spot, action };
        match &*element.name {
            "block" => self.run_block(place, element)?,
            "contact" => {
                let (power, state) = (self.need_input(own)?, self.variable(element, "variable")?);
                let state = self.modified(state, place, element, "")?;
                let power = self.keep(power.joined(Operator::And, state)?);
                self.outputs.insert((place, String::new()), power);
            }
            "coil" => {
                let power = self.need_input(own)?;
                let power = self.keep(power);
                self.outputs.insert((place, String::new()), power.clone());
                let statement = self.write(self.variable(element, "variable")?, power, place, element, "")?;
                self.statements.push(statement);
            }
            "inOutVariable" if own.wires.is_empty() => {}
            kind @ ("outVariable" | "inOutVariable") => {
                let (value, side) = (self.need_input(own)?, if kind == "outVariable" { "" } else { "In" });
                let statement = self.write(self.variable(element, "expression")?, value, place, element, side)?;
                self.statements.push(statement.only_if(self.enable_for(own)));
            }
            "label" => self.statements.push(control(Action::Label(element.name_in("label")?))),
            kind @ ("jump" | "return") => {
                let action = if kind == "jump" { Action::Jump(element.name_in("label")?) } else { Action::Return };
                let condition = self.need_input(own)?;
                self.statements.push(control(action).only_if(Some(condition)));
            }
            "error" => return spot.fail("the editor has marked an error here"),
            "macroStep" => return spot.fail("macro steps are not supported; put their steps in the chart"),
            "vendorElement" if self.diagram.sources(place).next().is_some() => return foreign(element),
            _ => {}
        }
        Ok(())
    }

    fn variable(&self, element: &Element, holder: &'static str) -> Result<Expression> {
        self.project.expression(element.child(holder))?.ok_or_else(|| element.spot.error("this names no variable"))
    }

    /// Writes `value` to `target`, as the attributes of that `side` of `element` say.
    fn write(
        &mut self,
        target: Expression,
        value: Expression,
        place: usize,
        element: &Element,
        side: &str,
    ) -> Result<Statement> {
        let value = self.modified(value, place, element, side)?;
        Ok(match element.get(&format!("storage{side}")) {
            Some(storage @ ("set" | "reset")) => {
                value.then(vec![target.assigned(Expression::boolean(storage == "set", element.spot))])
            }
            _ => target.assigned(value),
        })
    }

    /// `value` after the negation and the edge of that `side` of `owner`, which is the element in `place` or a pin of it.
    fn modified(&mut self, value: Expression, place: usize, owner: &Element, side: &str) -> Result<Expression> {
        let value = value.negated_if(owner.is_on(&format!("negated{side}")))?;
        let trigger = match owner.get(&format!("edge{side}")) {
            Some("rising") => "R_TRIG",
            Some("falling") => "F_TRIG",
            _ => return Ok(value),
        };
        // It keeps its name, and so its memory, through a change to other elements.
        let (id, pin) = (self.diagram.elements[place].need("localId")?, owner.get("formalParameter").unwrap_or(side));
        let mut name = Name::new(format!("__edge_{id}{pin}"), owner.spot);
        if self.unit.variables.iter().any(|known| known.name.text == name.text) {
            name.text += &format!("_{}", self.unit.variables.len());
        }
        self.unit.declare(&name, trigger);
        self.statements.push(name.value().called(vec![value.for_input("CLK")]));
        Ok(name.part("Q"))
    }

    /// What is at `input`, unless nothing is connected. Wires that meet are joined by `OR`.
    pub(super) fn input(&mut self, input: &Input<'_>) -> Result<Option<Expression>> {
        let mut joined =
            self.project.expression(input.owner.child("connectionPointIn").and_then(|it| it.child("expression")))?;
        for &wire in &input.wires {
            let Some(value) = self.output(wire)?.map(|value| value.at(input.owner.spot)) else { continue };
            joined = Some(match joined {
                Some(others) => others.joined(Operator::Or, value)?,
                None => value,
            });
        }
        Ok(joined)
    }

    pub(super) fn need_input(&mut self, input: &Input<'_>) -> Result<Expression> {
        self.input(input)?.ok_or_else(|| input.owner.spot.error("nothing is connected to this"))
    }

    /// A block that is not enabled leaves the variables at its outputs alone.
    fn enable_for(&self, input: &Input<'_>) -> Option<Expression> {
        let [Wire { from, pin }] = input.wires[..] else { return None };
        self.enables.get(&from).filter(|_| !pin.is_some_and(|pin| pin.eq_ignore_ascii_case("ENO"))).cloned()
    }

    /// Runs an element that remembers its outputs, unless it has a later turn or is in a loop. Then they are those of the last scan.
    fn run_unless_fed_back(&mut self, place: usize) -> Result<()> {
        let is_running = |place: usize| self.states[place] == State::Running;
        let is_due = self.states[place] == State::Waiting
            && self.diagram.turn(place).is_none()
            && !self.diagram.upstream(place, |it| self.states[it] == State::Waiting).into_iter().any(is_running);
        if is_due { self.run(place) } else { Ok(()) }
    }

    fn output(&mut self, wire @ Wire { from, .. }: Wire<'_>) -> Result<Option<Expression>> {
        let (element, key) = (self.diagram.elements[from], (from, String::new()));
        let side = match &*element.name {
            "leftPowerRail" => return Ok(Some(Expression::boolean(true, element.spot))),
            "step" => return Ok(Some(element.name_in("name")?.part("X"))),
            "block" => return self.block_output(wire, element).map(Some),
            "contact" | "coil" => return self.run(from).map(|()| self.outputs.get(&key).cloned()),
            "inVariable" => "",
            "inOutVariable" => self.run_unless_fed_back(from).map(|()| "Out")?,
            _ => return foreign(element),
        };
        if !self.outputs.contains_key(&key) {
            let Some(value) = self.project.expression(element.child("expression"))? else { return Ok(None) };
            let value = self.modified(value, from, element, side)?;
            self.outputs.insert(key.clone(), value);
        }
        Ok(self.outputs.get(&key).cloned())
    }
}

fn foreign<T>(element: &Element) -> Result<T> {
    element.spot.fail(format!("a {} on a wire is not supported", element.name))
}
