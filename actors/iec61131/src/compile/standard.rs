//! The standard functions that take many types, and so cannot be written in logic.

use super::{
    Compiler,
    conversions::ordered,
    emitter::Cell,
    operators::common_scalar,
    values::{Access, Place, Value},
};
use crate::{
    code::{Code, Function, MATHEMATICS, Ordered, Relation, Slot, Text, cell},
    diagnostic::Result,
    machine::MAX_CHARACTERS,
    scalar::{Int, Scalar},
    syntax::{Argument, Expression, Name, Operator},
    types::Type,
};

/// The most inputs of a function that takes any number.
const MAX_INPUTS: usize = 64;

#[derive(Clone, Copy, Debug)]
enum Standard<'a> {
    Operator(Operator),
    Mathematics(u8),
    Angle,
    Shift(fn(Int) -> Function),
    Extreme(Relation),
    Limit,
    Select,
    Multiplex,
    Move,
    IsValid,
    Now,
    Length,
    Find,
    Text(Text),
    /// With the name of its input's type, if that is given, and of its result's.
    Convert(Option<&'a str>, &'a str),
    Truncate(&'a str),
}

/// With the names of its inputs. If the last has `..`, more may follow it, with the next numbers.
fn find(name: &str) -> Option<(Standard<'_>, &'static str)> {
    use Operator::*;
    const MANY: &str = "IN1 IN2..";
    const TWO: &str = "IN1 IN2";
    if let Some(number) = (0..).zip(MATHEMATICS).find_map(|(number, (known, _))| (known == name).then_some(number)) {
        return Some((Standard::Mathematics(number), "IN"));
    }
    let operator = |operator, inputs| (Standard::Operator(operator), inputs);
    Some(match name {
        "ADD" => operator(Add, MANY),
        "MUL" => operator(Multiply, MANY),
        "AND" => operator(And, MANY),
        "OR" => operator(Or, MANY),
        "XOR" => operator(Xor, MANY),
        "GT" => operator(Greater, MANY),
        "GE" => operator(GreaterOrEqual, MANY),
        "EQ" => operator(Equal, MANY),
        "LE" => operator(LessOrEqual, MANY),
        "LT" => operator(Less, MANY),
        "NE" => operator(NotEqual, TWO),
        "MOD" => operator(Modulo, TWO),
        "EXPT" => operator(Power, TWO),
        "ADD_TIME" | "ADD_LTIME" | "ADD_TOD_TIME" | "ADD_DT_TIME" => operator(Add, TWO),
        "SUB" | "SUB_TIME" | "SUB_LTIME" | "SUB_DATE_DATE" | "SUB_TOD_TIME" | "SUB_TOD_TOD" | "SUB_DT_TIME"
        | "SUB_DT_DT" => operator(Subtract, TWO),
        "MUL_TIME" | "MUL_LTIME" => operator(Multiply, TWO),
        "DIV" | "DIV_TIME" | "DIV_LTIME" => operator(Divide, TWO),
        "ATAN2" => (Standard::Angle, "Y X"),
        "SHL" => (Standard::Shift(Function::ShiftLeft), "IN N"),
        "SHR" => (Standard::Shift(Function::ShiftRight), "IN N"),
        "ROL" => (Standard::Shift(Function::RotateLeft), "IN N"),
        "ROR" => (Standard::Shift(Function::RotateRight), "IN N"),
        "MAX" => (Standard::Extreme(Relation::GREATER), MANY),
        "MIN" => (Standard::Extreme(Relation::LESS), MANY),
        "LIMIT" => (Standard::Limit, "MN IN MX"),
        "SEL" => (Standard::Select, "G IN0 IN1"),
        "MUX" => (Standard::Multiplex, "K IN0 IN1.."),
        "MOVE" => (Standard::Move, "IN"),
        "IS_VALID" => (Standard::IsValid, "IN"),
        "TIME" => (Standard::Now, ""),
        "LEN" => (Standard::Length, "IN"),
        "FIND" => (Standard::Find, TWO),
        "LEFT" => (Standard::Text(Text::Left), "IN L"),
        "RIGHT" => (Standard::Text(Text::Right), "IN L"),
        "MID" => (Standard::Text(Text::Middle), "IN L P"),
        "CONCAT" => (Standard::Text(Text::Join), MANY),
        "INSERT" => (Standard::Text(Text::Insert), "IN1 IN2 P"),
        "DELETE" => (Standard::Text(Text::Delete), "IN L P"),
        "REPLACE" => (Standard::Text(Text::Replace), "IN1 IN2 L P"),
        "TRUNC" => (Standard::Truncate(""), "IN"),
        _ => (conversion(name)?, "IN"),
    })
}

fn conversion(name: &str) -> Option<Standard<'_>> {
    let is_type = |name: &str| Scalar::named(name).is_some() || ["STRING", "WSTRING"].contains(&name);
    if let Some(to) = ["TRUNC_", "REAL_TRUNC_", "LREAL_TRUNC_"].iter().find_map(|start| name.strip_prefix(start)) {
        return is_type(to).then_some(Standard::Truncate(to));
    }
    let (from, to) =
        name.strip_prefix("TO_").map(|to| (None, to)).or(name.split_once("_TO_").map(|(from, to)| (Some(from), to)))?;
    (from.is_none_or(is_type) && is_type(to)).then_some(Standard::Convert(from, to))
}

/// The `arguments` in the order of the function's `inputs`.
fn in_order<'e>(function: &Name, inputs: &str, arguments: &'e [Argument]) -> Result<Vec<&'e Expression>> {
    let mut names: Vec<_> = inputs.trim_end_matches('.').split_whitespace().map(String::from).collect();
    let last: usize =
        inputs.strip_suffix("..").and_then(|it| it.rsplit("IN").next()?.parse().ok()).unwrap_or(MAX_INPUTS);
    names.extend(
        (last + 1..=MAX_INPUTS).take(arguments.len().saturating_sub(names.len())).map(|number| format!("IN{number}")),
    );
    let named = |wanted: &String| {
        arguments.iter().find(|it| !it.is_output && it.name.as_ref().is_some_and(|name| name.key() == *wanted))
    };
    // In a diagram, CODESYS only numbers the inputs.
    let is_numbered = |name: &Name| name.key().strip_prefix("IN").is_some_and(|number| number.parse::<u8>().is_ok());
    let is_in_order = arguments.iter().all(|it| !it.is_output && it.name.as_ref().is_none_or(is_numbered));
    let found = names.iter().map(named).collect::<Option<Vec<_>>>().or(is_in_order.then(|| arguments.iter().collect()));
    match found.filter(|_| arguments.len() == names.len()) {
        Some(found) => Ok(found.into_iter().map(|argument| &argument.value).collect()),
        None => function.spot.fail(format!(
            "write it as {}({})",
            function.text,
            inputs.replace(' ', ", ").replace("..", ", ...")
        )),
    }
}

impl Compiler<'_> {
    pub(super) fn call_standard(&mut self, name: &Name, arguments: &[Argument], hint: Option<&Type>) -> Result<Value> {
        let key = name.key();
        if ["ADR", "ADRINST", "BITADR", "SIZEOF", "INDEXOF", "REF", "__NEW", "__ISVALIDREF"].contains(&&*key) {
            return name.spot.fail(format!("{key} is not supported, since pointers and addresses are not"));
        }
        let (function, inputs) =
            find(&key).ok_or_else(|| name.spot.error(format!("there is no function `{}`", name.text)))?;
        let function = match (function, hint.and_then(Type::scalar)) {
            (Standard::Truncate(""), Some(wanted @ Scalar::Int(_))) => Standard::Truncate(wanted.name()),
            (Standard::Truncate(""), _) => Standard::Truncate("DINT"),
            _ => function,
        };
        let hint =
            hint.filter(|_| !matches!(function, Standard::Convert(..) | Standard::Truncate(_) | Standard::IsValid));
        let hint = hint.filter(|_| !matches!(function, Standard::Operator(operator) if operator.relation().is_some()));
        let (arguments, mut values) = (in_order(name, inputs, arguments)?, Vec::new());
        for (number, argument) in (1..).zip(&arguments) {
            let value = self.expression(argument, hint)?;
            values.push(if arguments[number..].iter().any(|later| later.has_call) {
                self.snapshot(value)?
            } else {
                value
            });
        }
        self.apply(function, &key, &values, hint)
    }

    fn apply(&mut self, function: Standard<'_>, name: &str, values: &[Value], hint: Option<&Type>) -> Result<Value> {
        match (function, values) {
            (Standard::Operator(operator), _) if operator.relation().is_some() => {
                let results: Vec<_> =
                    values.array_windows().map(|[a, b]| self.binary(operator, a, b)).collect::<Result<_>>()?;
                self.apply(Standard::Operator(Operator::And), name, &results, None)
            }
            (Standard::Operator(operator), [first, rest @ ..]) => {
                rest.iter().try_fold(first.clone(), |a, b| self.binary_for(operator, &a, b, hint))
            }
            (Standard::Mathematics(_) | Standard::Angle | Standard::IsValid, _) => {
                self.of_reals(function, name, values)
            }
            (Standard::Shift(shift), [bits, count]) => {
                let (scalar, int) = self.bits_of(bits, hint, name)?;
                let (bits, count) = (self.coerce(bits, &scalar.into())?, self.long_value(count)?);
                Ok(Value::of(scalar, self.out.compute(Code::Function(shift(int)), bits, count)?))
            }
            (Standard::Extreme(relation), _) => self.extreme(values, |_| relation, hint),
            // What is no number comes out as the lower limit.
            (Standard::Limit, [low, value, high]) => self.extreme(
                &[value, low, high].map(Value::clone),
                |step| [Relation::GREATER, Relation::LESS][step],
                hint,
            ),
            (Standard::Select, [gate, choices @ ..]) => {
                self.coerce(gate, &Type::BOOL).and_then(|gate| self.choose(gate, choices, hint))
            }
            (Standard::Multiplex, [number, choices @ ..]) => {
                let (number, last) = (self.long_value(number)?, self.size(choices.len() - 1));
                let within = self.out.compute(Code::Pick(Ordered::Unsigned, Relation::LESS), number, last)?;
                let within = self.out.compute(Code::Function(Function::Confirm), within, number)?;
                self.choose(within, choices, hint)
            }
            (Standard::Move, [value]) => self.snapshot(value.clone()),
            (Standard::Length | Standard::Find | Standard::Text(_), _) => self.of_texts(function, values),
            (Standard::Convert(from, to), [value]) => self.conversion(from, to, value),
            (Standard::Truncate(to), [value]) => {
                let Some(Scalar::Int(int)) = Scalar::named(to) else {
                    return self.out.spot.fail("TRUNC gives an integer");
                };
                let cell = self.coerce(value, &Scalar::LReal.into())?;
                Ok(Value::of(Scalar::Int(int), self.function(Function::Truncate(int), cell)?))
            }
            _ => Ok(Value::of(Scalar::Time, Cell { slot: Slot::fixed(cell::NOW), is_constant: false })),
        }
    }

    fn conversion(&mut self, from: Option<&str>, to: &str, value: &Value) -> Result<Value> {
        let value = match from.map(|from| (from, Scalar::named(from))) {
            Some((_, Some(from))) => Value::of(from, self.coerce(value, &from.into())?),
            Some((from, None)) => {
                let any_text = Type::String { is_wide: from == "WSTRING", capacity: MAX_CHARACTERS };
                Value::Place(self.coerce_whole(value.clone(), &any_text)?)
            }
            None => value.clone(),
        };
        let converted = match Scalar::named(to) {
            Some(to) => Value::of(to, self.convert(&value, to)?),
            None => self.convert_to_text(value, to == "WSTRING")?,
        };
        // A conversion that takes no instruction gives the variable itself, which a later call may change.
        Ok(match converted {
            Value::Place(place) if place.access == Access::Result => {
                Value::Place(Place { access: Access::ReadOnly, ..place })
            }
            other => other,
        })
    }

    fn of_reals(&mut self, function: Standard<'_>, name: &str, values: &[Value]) -> Result<Value> {
        match (name, &values[0], values[0].kind().scalar()) {
            ("ABS", &Value::Integer(number), _) => return Ok(Value::Integer(number.abs())),
            ("ABS", value, Some(scalar @ (Scalar::Int(_) | Scalar::Time | Scalar::LTime))) => {
                let cell = self.coerce(value, &scalar.into())?;
                return Ok(Value::of(
                    scalar,
                    self.function(Function::Absolute(scalar.int().unwrap_or(Int::LONG)), cell)?,
                ));
            }
            _ => {}
        }
        let are_untyped = values.iter().all(Value::is_untyped);
        let is_single = !are_untyped && values.iter().all(|value| value.suits(Scalar::Real));
        let scalar = if is_single { Scalar::Real } else { Scalar::LReal };
        let cells = values.iter().map(|value| self.coerce(value, &scalar.into())).collect::<Result<Vec<_>>>()?;
        let result = match function {
            Standard::Mathematics(number) => self.function(Function::Mathematics(number, is_single), cells[0])?,
            Standard::Angle => self.out.compute(Code::Function(Function::Angle(is_single)), cells[0], cells[1])?,
            _ => {
                let [magnitude, infinity] =
                    [u64::MAX >> 1, f64::INFINITY.to_bits()].map(|bits| self.out.constant(bits));
                let bits = self.out.compute(Code::And, cells[0], magnitude)?;
                return Ok(Value::of(
                    Scalar::Bool,
                    self.out.compute(Code::Compare(Ordered::Signed, Relation::LESS), bits, infinity)?,
                ));
            }
        };
        Ok(self
            .out
            .value_of(result)
            .filter(|_| are_untyped)
            .map_or(Value::of(scalar, result), |it| Value::Real(f64::from_bits(it))))
    }

    /// Goes through `values`, and at each step keeps the earlier if it has that `relation` to the next.
    fn extreme(
        &mut self,
        values: &[Value],
        relation: impl Fn(usize) -> Relation,
        hint: Option<&Type>,
    ) -> Result<Value> {
        let values = &self.mixed(values)?;
        let Some(scalar) = common_scalar(&Vec::from_iter(values), hint) else {
            return values[1..].iter().enumerate().try_fold(values[0].clone(), |kept, (step, next)| {
                let is_passed = self.binary(
                    if relation(step) == Relation::LESS { Operator::Greater } else { Operator::Less },
                    &kept,
                    next,
                )?;
                self.apply(Standard::Select, "SEL", &[is_passed, kept, next.clone()], hint)
            });
        };
        let cells = values.iter().map(|value| self.coerce(value, &scalar.into())).collect::<Result<Vec<_>>>()?;
        let pick = |kept, (step, &next)| self.out.compute(Code::Pick(ordered(scalar), relation(step)), kept, next);
        Ok(Value::of(scalar, cells[1..].iter().enumerate().try_fold(cells[0], pick)?))
    }

    /// The one of `choices` that has the `number`.
    fn choose(&mut self, number: Cell, choices: &[Value], hint: Option<&Type>) -> Result<Value> {
        let choices = &self.mixed(choices)?;
        let longest = choices
            .iter()
            .map(Value::kind)
            .max_by_key(|kind| if let Type::String { capacity, .. } = kind { *capacity } else { 0 });
        let kind = common_scalar(&Vec::from_iter(choices), hint).map(Type::from).or(longest).unwrap_or(Type::BOOL);
        let mut cells = Vec::new();
        for choice in choices {
            cells.push(match kind.is_one_cell() {
                true => self.coerce(choice, &kind)?.slot,
                false => self.coerce_whole(choice.clone(), &kind).and_then(|place| self.address(&place))?,
            });
        }
        let result = self.out.compute_later(Code::Move, cells[0], Slot::ZERO)?.slot;
        for (place, &cell) in cells.iter().enumerate().skip(1) {
            let own = self.size(place);
            let is_it = if cells.len() == 2 {
                number
            } else {
                self.out.compute(Code::Compare(Ordered::Signed, Relation::EQUAL), number, own)?
            };
            self.out.emit(Code::MoveIf, result, cell, is_it.slot);
        }
        match kind.is_one_cell() {
            true => Ok(Value::Place(Place::new(kind, result, Access::Result))),
            false => {
                self.snapshot(Value::Place(Place { kind, slot: result, offset: Some(0), access: Access::ReadOnly }))
            }
        }
    }

    fn of_texts(&mut self, function: Standard<'_>, values: &[Value]) -> Result<Value> {
        let count = match function {
            Standard::Text(Text::Join) => values.len(),
            Standard::Find | Standard::Text(Text::Insert | Text::Replace) => 2,
            _ => 1,
        };
        if count > 2 {
            return values[1..]
                .iter()
                .try_fold(values[0].clone(), |start, next| self.of_texts(function, &[start, next.clone()]));
        }
        let is_wide = values[..count]
            .iter()
            .any(|it| matches!(it.kind(), Type::String { is_wide: true, .. } | Type::Scalar(Scalar::WChar)));
        let (mut arguments, mut room) = (Vec::new(), 0);
        for value in &values[..count] {
            let text = self.coerce_whole(value.clone(), &Type::String { is_wide, capacity: MAX_CHARACTERS })?;
            if let Standard::Length = function {
                return Ok(Value::Place(text.part(Scalar::INT.into(), 0).read_only()));
            }
            room += if let Type::String { capacity, .. } = text.kind { capacity } else { 0 };
            arguments.push(self.address(&text)?);
        }
        for value in &values[count..] {
            arguments.push(self.long_value(value)?.slot);
        }
        match function {
            Standard::Text(function) => self.make_text(function, &arguments, is_wide, room),
            _ => Ok(Value::of(
                Scalar::INT,
                self.out.compute_later(Code::Function(Function::Text(Text::Find)), arguments[0], arguments[1])?,
            )),
        }
    }
}
