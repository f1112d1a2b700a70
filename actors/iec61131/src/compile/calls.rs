//! Calls of functions and function blocks that are written in logic.

use std::{collections::HashSet, sync::Arc};

use super::{
    Compiler,
    emitter::Cell,
    layout::Resolved,
    values::{Access, Place, Value},
};
use crate::{
    code::{Code, Slot},
    diagnostic::{Result, Spot},
    library,
    scalar::Scalar,
    syntax::{Argument, Expression, Form, Name, Section},
    types::{Field, Record, Type},
};

/// A call's arguments, each with what it is for.
#[derive(Default)]
struct Bound<'r, 'e> {
    inputs: Vec<(&'r Field, &'e Expression)>,
    outputs: Vec<(&'r Field, &'e Expression)>,
    enable: Option<&'e Expression>,
    enabled: Option<&'e Expression>,
}

fn bind<'r, 'e>(record: &'r Record, arguments: &'e [Argument], spot: Spot) -> Result<Bound<'r, 'e>> {
    let mut in_order = record.fields.iter().filter(|field| matches!(field.section, Section::Input | Section::InOut));
    let mut outputs =
        record.fields.iter().filter(|field| field.section == Section::Output && field.name != record.name);
    let (mut bound, mut given) = (Bound::default(), HashSet::new());
    for Argument { name, is_output, value } in arguments {
        if name.is_some() != arguments[0].name.is_some() {
            return value.spot.fail("name all the arguments of a call, or none");
        }
        // With no names, the outputs may follow the inputs.
        let field =
            name.as_ref().map_or_else(|| in_order.next().or_else(|| outputs.next()), |name| record.field(&name.text));
        let is_output =
            &(*is_output || (name.is_none() && field.is_some_and(|field| field.section == Section::Output)));
        let (key, spot) = name
            .as_ref()
            .map_or((field.map(|it| it.name.to_ascii_uppercase()), value.spot), |it| (Some(it.key()), it.spot));
        match (field.map(|field| (field, field.section)), is_output, key.as_deref()) {
            (.., None) => return spot.fail(format!("{} has no more inputs", record.name)),
            (Some((field, Section::Input | Section::InOut)), false, _) => bound.inputs.push((field, value)),
            (Some((field, Section::Output)), true, _) => bound.outputs.push((field, value)),
            (None, false, Some("EN")) => bound.enable = Some(value),
            (None, true, Some("ENO")) => bound.enabled = Some(value),
            _ => {
                return spot.fail(format!(
                    "{} has no such {}",
                    record.name,
                    if *is_output { "output" } else { "input" }
                ));
            }
        }
        if !given.insert(key) {
            return spot.fail("this is given twice");
        }
    }
    let is_positional = arguments.first().is_some_and(|argument| argument.name.is_none());
    let is_missing = |field: &&Field| {
        (is_positional || field.section == Section::InOut) && !given.contains(&Some(field.name.to_ascii_uppercase()))
    };
    in_order
        .find(is_missing)
        .map_or(Ok(bound), |field| spot.fail(format!("{} needs `{}` too", record.name, field.name)))
}

impl Compiler<'_> {
    /// Gives the result, if it `is_wanted` and there is one.
    pub(super) fn call(
        &mut self,
        callee: &Expression,
        arguments: &[Argument],
        hint: Option<&Type>,
        is_wanted: bool,
    ) -> Result<Option<Value>> {
        if let Form::Name(name) = &callee.form
            && !self.variable(name)?.is_some_and(|it| matches!(&it.kind, Type::Record(record) if record.unit.is_some()))
        {
            return match self.resolve(name)? {
                Some(Resolved::Unit(unit)) => self.call_function(name, unit, arguments),
                _ if name.spot.is_in_library() && name.text == "HOST" => self.call_host(arguments).map(Some),
                _ => self.call_standard(name, arguments, hint).map(Some),
            };
        }
        let instance = self.writable(callee)?;
        match &instance.kind {
            Type::Record(_) if is_wanted => {
                callee.spot.fail("a function block gives no result; call it, and then read its outputs")
            }
            Type::Record(record) if record.unit.is_some() => {
                self.invoke(&instance, record, arguments, None).map(|()| None)
            }
            kind => callee.spot.fail(format!("{kind} cannot be called")),
        }
    }

    /// The service's number comes first. Up to two strings may be anywhere among the numbers after it.
    fn call_host(&mut self, arguments: &[Argument]) -> Result<Value> {
        let service = self.cell(&arguments[0].value, &Scalar::ULINT.into())?;
        let (mut texts, mut numbers) = (Vec::new(), Vec::new());
        for Argument { value, .. } in &arguments[1..] {
            match self.expression(value, None)? {
                Value::Place(text @ Place { kind: Type::String { .. }, .. }) => texts.push(self.address(&text)?),
                number => numbers.push(self.convert(&number, Scalar::LReal)?.slot),
            }
        }
        // The first cell of memory is zero, and so is an empty string.
        texts.resize(2, Slot::ZERO);
        let (count, first) = (numbers.len().try_into().unwrap_or(u8::MAX), self.gather(&[texts, numbers].concat())?);
        Ok(Value::of(Scalar::LReal, self.out.compute_later(Code::Host(count), first, service.slot)?))
    }

    /// What the library has for a system word or bit such as `%SW49`.
    pub(super) fn system_value(&mut self, name: &Name) -> Result<Option<Value>> {
        let Some(rest) = name.text.strip_prefix('%') else { return Ok(None) };
        let function = Name { text: format!("SYSTEM_{rest}"), spot: name.spot };
        let Some(Resolved::Unit(unit)) = self.resolve(&function)? else { return Ok(None) };
        self.call_function(&function, unit, &[])
    }

    /// What the last call of `function` has left in its `output`.
    pub(super) fn output_of(&mut self, function: &Name, output: &Name) -> Result<Value> {
        let layout =
            if let Some(Resolved::Unit(unit)) = self.resolve(function)? { Some(&self.units[unit]) } else { None };
        let place = layout.and_then(|layout| {
            let field = layout.record.field(&output.text).filter(|field| field.section == Section::Output)?;
            Some(layout.frame.as_ref()?.0.part(field.kind.clone(), field.offset).read_only())
        });
        place
            .map(Value::Place)
            .ok_or_else(|| output.spot.error(format!("{} has no output `{}`", function.text, output.text)))
    }

    fn call_function(&mut self, name: &Name, unit: usize, arguments: &[Argument]) -> Result<Option<Value>> {
        let layout = self.units[unit].clone();
        let Some((frame, initial)) = &layout.frame else {
            return name.spot.fail(format!(
                "{} is no function; a function block is called through a variable of its type",
                name.text
            ));
        };
        self.invoke(frame, &layout.record, arguments, Some(initial))?;
        let result =
            layout.record.field(&name.text).map(|field| Value::Place(frame.part(field.kind.clone(), field.offset)));
        result.map(|result| self.snapshot(result)).transpose()
    }

    /// A function has `defaults`. A block's inputs that are not given keep their values.
    fn invoke(
        &mut self,
        instance: &Place,
        record: &Arc<Record>,
        arguments: &[Argument],
        defaults: Option<&Place>,
    ) -> Result<()> {
        let (spot, part) = (self.out.spot, |of: &Place, field: &Field| of.part(field.kind.clone(), field.offset));
        self.out.charge(record.fields.len(), spot)?;
        let Bound { inputs, outputs, enable, enabled } = bind(record, arguments, spot)?;
        let is_enabled = match enable {
            Some(enable) => {
                self.cell(enable, &Type::BOOL).and_then(|cell| self.out.compute(Code::Move, cell, Cell::ZERO))?
            }
            None => self.out.constant(1),
        };
        self.out.label();
        let skip = enable.map(|_| self.out.jump_unless(is_enabled));
        self.pass(instance, &inputs)?;
        self.out.spot = spot;
        let given: HashSet<_> = inputs.iter().map(|(field, _)| field.offset).collect();
        for field in
            record.fields.iter().filter(|field| field.section == Section::Input && !given.contains(&field.offset))
        {
            defaults
                .map_or(Ok(()), |defaults| self.assign(&part(instance, field), Value::Place(part(defaults, field))))?;
        }
        let mut result = self.run_instance(instance, record)?;
        for (field, target) in outputs {
            let known = result.take().filter(|_| field.name == "Q").map(|cell| Value::of(Scalar::Bool, cell));
            self.assign_to(target, |_, _| Ok(known.unwrap_or_else(|| Value::Place(part(instance, field)))), target)?;
        }
        // A function that is not run must not give the result of its last call.
        match (skip, defaults.zip(record.field(&record.name))) {
            (Some(skip), Some((defaults, result))) => {
                let end = self.out.jump(Code::Jump, Slot::ZERO, Slot::ZERO);
                self.out.land([skip]);
                self.assign(&part(instance, result), Value::Place(part(defaults, result)))?;
                self.out.land([end]);
            }
            (skip, _) => self.out.land(skip),
        }
        enabled.map_or(Ok(()), |target| self.assign_to(target, |_, _| Ok(Value::of(Scalar::Bool, is_enabled)), target))
    }

    /// A timer's instruction takes `PT` and gives `Q` itself, which spares a move for each.
    fn run_instance(&mut self, instance: &Place, record: &Record) -> Result<Option<Cell>> {
        let (unit, (reach, slot)) = (record.unit.unwrap_or(0), self.reach(instance)?);
        let is_standard = self.units[unit].unit.name.spot.is_in_library();
        match library::instruction(&record.name, reach).filter(|_| is_standard) {
            Some(code @ Code::Timer(..)) => {
                let own = instance.part(record.fields[1].kind.clone(), record.fields[1].offset);
                let moved = own.offset.is_none().then(|| self.out.take_move_to(own.slot)).flatten();
                let preset = moved.map_or_else(|| self.fetch(&own).map(|cell| cell.slot), Ok)?;
                return self.out.compute_later(code, slot, preset).map(Some);
            }
            Some(code) => self.out.emit(code, Slot::ZERO, slot, Slot::ZERO),
            None => {
                self.out.emit(Code::Call(reach), Slot::fixed(unit), slot, Slot::ZERO);
                self.calls.push((unit, self.out.spot));
            }
        }
        Ok(None)
    }

    /// A later argument may call the same function, so none is put in its place until the last such has been worked out.
    fn pass(&mut self, instance: &Place, inputs: &[(&Field, &Expression)]) -> Result<()> {
        let (last_call, mut waiting) =
            (inputs.iter().rposition(|(_, argument)| argument.has_call).unwrap_or(0), Vec::new());
        for (number, &(field, argument)) in inputs.iter().enumerate() {
            let (kind, value) = match field.section {
                Section::InOut => (Scalar::ULINT.into(), self.reference(field, argument)?),
                _ => (field.kind.clone(), self.expression(argument, Some(&field.kind))?),
            };
            let value = if number < last_call { self.snapshot(value)? } else { value };
            waiting.push((instance.part(kind, field.offset), value, argument.spot));
            for (input, value, spot) in waiting.extract_if(.., |_| number >= last_call) {
                self.out.spot = spot;
                self.assign(&input, value)?;
            }
        }
        Ok(())
    }

    fn reference(&mut self, field: &Field, argument: &Expression) -> Result<Value> {
        let place = self.writable(argument)?;
        if place.kind != field.kind {
            return argument
                .spot
                .fail(format!("the in-out `{}` needs exactly {}, and not {}", field.name, field.kind, place.kind));
        }
        Ok(Value::Place(Place::new(Scalar::ULINT.into(), self.address(&place)?, Access::Result)))
    }
}
