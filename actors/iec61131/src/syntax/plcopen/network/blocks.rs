//! Calls of functions and function blocks in a diagram.

use super::{Network, State};
use crate::{
    diagnostic::Result,
    scalar::Scalar,
    syntax::{
        Action, Argument, Expression, Form, Let, Name, Statement,
        parser::{Parser, is_among},
        plcopen::{diagram::Wire, xml::Element},
    },
};

fn pin_name(pin: &Element) -> String {
    pin.get("formalParameter").unwrap_or_default().to_ascii_uppercase()
}

fn outputs_of(block: &Element) -> impl Iterator<Item = &Element> {
    block.all_in("outputVariables", "variable")
}

/// The output that has a function's result. Each editor has its own name for that.
fn result_of(block: &Element) -> Option<&Element> {
    let own = block.get("typeName").unwrap_or_default().to_ascii_uppercase();
    let is_result =
        |name: String| matches!(name.trim_end_matches(char::is_numeric), "" | "OUT" | "RET_VAL") || name == own;
    outputs_of(block).find(|pin| pin_name(pin) != "ENO").filter(|pin| is_result(pin_name(pin)))
}

impl Network<'_> {
    fn instance(&self, block: &Element) -> Result<Option<Expression>> {
        // CODESYS draws a call of a program or an action as a block with no instance.
        let is_its_own = block.added("CallType").is_some_and(|kind| matches!(kind.text.trim(), "program" | "action"));
        self.project.attribute(block, if is_its_own { "typeName" } else { "instanceName" }, |parser| parser.operand())
    }

    pub(super) fn run_block(&mut self, place: usize, block: &Element) -> Result<()> {
        let mut arguments = Vec::new();
        for input in &self.diagram.inputs[place][1..] {
            let (pin, Some(value)) = (input.owner, self.input(input)?) else { continue };
            let (name, value) = (pin_name(pin), self.modified(value, place, pin, "")?);
            if matches!(pin.get("storage"), Some("set" | "reset")) {
                return pin.spot.fail("a pin cannot be set or reset; put a variable before it");
            } else if name == "EN" {
                let enable = self.keep(value);
                self.enables.insert(place, enable);
            } else {
                // What goes through an in-out is the variable itself.
                if block.all_in("inOutVariables", "variable").any(|it| std::ptr::eq(it, pin)) {
                    self.outputs.insert((place, name.clone()), value.clone());
                }
                arguments.push(value.for_input(&name));
            }
        }
        let enable = self.enables.get(&place).cloned();
        if let Some(code) = block.added("STCode") {
            let action = Action::Block(self.project.parser(code)?.whole(Parser::labelled_statements)?);
            self.statements.push(Statement { spot: code.spot, action }.only_if(enable.clone()));
        } else if let Some(instance) = self.instance(block)? {
            self.statements.push(instance.called(arguments).only_if(enable.clone()));
        } else {
            self.call_function(place, block, arguments)?;
        }
        self.states[place] = State::Done;
        for pin in outputs_of(block) {
            let holder = pin.child("connectionPointOut").and_then(|point| point.child("expression"));
            let Some(target) = self.project.expression(holder)? else { continue };
            let value = self.block_output(Wire { from: place, pin: pin.get("formalParameter") }, block)?;
            self.statements.push(target.assigned(value).only_if(enable.clone().filter(|_| pin_name(pin) != "ENO")));
        }
        Ok(())
    }

    fn call_function(&mut self, place: usize, block: &Element, mut arguments: Vec<Argument>) -> Result<()> {
        let (function, result, enable) =
            (block.name_in("typeName")?, result_of(block), self.enables.get(&place).cloned());
        let mut values = Vec::new();
        match result {
            Some(pin) if function.key() == "NOT" && arguments.len() == 1 => {
                values.push((pin, arguments.remove(0).value.negated_if(true)?));
            }
            Some(pin) => {
                values.push((pin, Expression::new(block.spot, Form::Call(function.value().into(), arguments))?));
            }
            None => self.statements.push(function.value().called(arguments).only_if(enable.clone())),
        }
        let is_other = |pin: &&Element| pin_name(pin) != "ENO" && !result.is_some_and(|it| std::ptr::eq(it, *pin));
        for pin in outputs_of(block).filter(is_other).filter(|pin| !self.outputs.contains_key(&(place, pin_name(pin))))
        {
            values.push((
                pin,
                Expression::new(pin.spot, Form::Output(function.clone(), pin.name_in("formalParameter")?))?,
            ));
        }
        let usual = is_among(&function.text, "SEL MUX").then(|| Expression::constant(Scalar::INT, 0, block.spot));
        for (pin, value) in values {
            let (like, only_if) = (self.destination(place, pin).or(usual.clone()), enable.clone());
            let value =
                Let { like, only_if, ..Let::numbered(self.statements.len(), value) }.add_to(&mut self.statements);
            let value = self.modified(value, place, pin, "")?;
            self.outputs.insert((place, pin_name(pin)), value);
        }
        Ok(())
    }

    /// A variable that the output `pin` of the block in `place` goes straight to.
    fn destination(&self, place: usize, pin: &Element) -> Option<Expression> {
        let is_from_it = |wire: &Wire<'_>| {
            wire.from == place && wire.pin.is_none_or(|name| name.eq_ignore_ascii_case(&pin_name(pin)))
        };
        let variable = |holder| self.project.expression(holder).ok().flatten();
        let mut ends = (self.diagram.elements.iter().zip(&self.diagram.inputs)).flat_map(|(&element, inputs)| {
            inputs.iter().filter(|it| it.wires.iter().any(is_from_it)).map(move |it| (element, it.owner))
        });
        variable(pin.child("connectionPointOut").and_then(|point| point.child("expression"))).or_else(|| {
            ends.find_map(|(element, owner)| match self.instance(element).ok()? {
                Some(instance) => member(instance, owner).ok(),
                None => variable(element.child("expression")),
            })
        })
    }

    pub(super) fn block_output(&mut self, Wire { from, pin }: Wire<'_>, block: &Element) -> Result<Expression> {
        let instance = self.instance(block)?;
        if instance.is_some() { self.run_unless_fed_back(from) } else { self.run(from) }?;
        let is_named = |it: &&Element| pin.is_some_and(|name| name.eq_ignore_ascii_case(&pin_name(it)));
        let named = outputs_of(block).chain(block.all_in("inOutVariables", "variable")).find(is_named);
        // A wire need not name the first output, and may give it the name of its function.
        let may_be_first = pin.is_none() || instance.is_none();
        let first =
            || outputs_of(block).find(|it| pin_name(it) != "ENO").or(outputs_of(block).next()).filter(|_| may_be_first);
        let pin = named
            .or_else(first)
            .ok_or_else(|| block.spot.error("a wire comes from an output that this block does not have"))?;
        let key = (from, pin_name(pin));
        let value = match (self.outputs.get(&key), instance) {
            (Some(known), _) => return Ok(known.clone()),
            _ if key.1 == "ENO" && self.states[from] != State::Done => {
                return block.spot.fail("its ENO is used before it has run; put a variable in between");
            }
            _ if key.1 == "ENO" => self.enables.get(&from).cloned().unwrap_or(Expression::boolean(true, pin.spot)),
            (None, Some(instance)) => member(instance, pin)?,
            (None, None) => return pin.spot.fail("this output has no value"),
        };
        let value = self.modified(value, from, pin, "")?;
        self.outputs.insert(key, value.clone());
        Ok(value)
    }
}

fn member(instance: Expression, pin: &Element) -> Result<Expression> {
    Expression::new(pin.spot, Form::Member(instance.into(), Name::new(pin.need("formalParameter")?, pin.spot)))
}
