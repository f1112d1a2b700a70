//! Instruction List. Its current result becomes a row of intermediate values, each of its own type.

use std::collections::HashMap;

use super::{
    Action, Argument, Expression, Form, Let, Name, Operator, Statement, TypeSpec, Unit,
    lexer::Token,
    parser::{Parser, is_among},
};
use crate::{
    diagnostic::{Result, Spot},
    scalar::Scalar,
};

const OPERATORS: [(&str, Operator); 14] = [
    ("AND &", Operator::And),
    ("OR", Operator::Or),
    ("XOR", Operator::Xor),
    ("ADD", Operator::Add),
    ("SUB", Operator::Subtract),
    ("MUL", Operator::Multiply),
    ("DIV", Operator::Divide),
    ("MOD", Operator::Modulo),
    ("GT", Operator::Greater),
    ("GE", Operator::GreaterOrEqual),
    ("EQ", Operator::Equal),
    ("NE", Operator::NotEqual),
    ("LE", Operator::LessOrEqual),
    ("LT", Operator::Less),
];
const NEGATING: [(&str, Operator); 3] = [("ANDN", Operator::And), ("ORN", Operator::Or), ("XORN", Operator::Xor)];
/// Each gives the result to the input of that name of a standard block, and calls the block.
const INPUTS: &str = "S R S1 R1 CLK CU CD LD PV IN PT";

/// With `true`, an operand is negated.
enum Instruction {
    Label(Name),
    Load(Expression, bool),
    Store(Expression, bool),
    /// Gives a variable this state if the result is on.
    Latch(Expression, bool),
    Not,
    Operate(Operator, Expression, bool),
    /// The operand is what follows, up to the bracket that closes.
    Open(Operator, bool),
    Close,
    /// The result is its first argument.
    Function(Name, Vec<Expression>),
    Input(Name, Expression),
    /// A jump, a call or a return. With a state, it is done only if the result has that.
    Control(Action, Option<bool>),
}

impl Parser<'_> {
    pub(super) fn sees_instructions(&self) -> bool {
        let first = (0..).step_by(2).find(|&ahead| !self.sees_ahead(ahead + 1, ":")).unwrap_or(0);
        let has_operand = !matches!(self.peek(first + 1), Token::Symbol(_)) || self.sees_ahead(first + 1, "- +");
        has_operand && self.sees_ahead(first, "LD LDN CAL JMP RET") && !self.sees_ahead(first + 2, ";")
    }

    /// Gives the result that they leave too, if they leave one.
    pub(super) fn instructions(&mut self, unit: &Unit) -> Result<(Vec<Statement>, Option<Expression>)> {
        let mut list = Vec::new();
        while self.sees_name() || self.sees("AND OR XOR MOD NOT & )") {
            let spot = self.spot();
            if self.sees_action() {
                break;
            } else if self.sees_ahead(1, ":") {
                list.push((spot, Instruction::Label(self.heading()?)));
                continue;
            }
            list.extend(self.instruction(unit)?.into_iter().map(|instruction| (spot, instruction)));
            if !self.begins_line(0) {
                return self.unexpected("the end of the line");
            }
        }
        Lowering::run(list)
    }

    fn instruction(&mut self, unit: &Unit) -> Result<Vec<Instruction>> {
        let plain = OPERATORS.into_iter().map(|it| (it, false));
        let found = plain.chain(NEGATING.map(|it| (it, true))).find(|((words, _), _)| self.skip(words));
        if let Some(((_, operator), is_negated)) = found {
            if !self.skip("(") {
                return Ok(self
                    .operands()?
                    .into_iter()
                    .map(|it| Instruction::Operate(operator, it, is_negated))
                    .collect());
            }
            let first =
                (!self.begins_line(0)).then(|| self.signed()).transpose()?.map(|it| Instruction::Load(it, false));
            return Ok([Instruction::Open(operator, is_negated)].into_iter().chain(first).collect());
        } else if self.skip(")") {
            return Ok(vec![Instruction::Close]);
        } else if self.sees_ahead(1, "(") {
            return Ok(vec![Instruction::Load(self.operand()?, false)]);
        }
        let is_for_block = self.sees(INPUTS) && self.begins_line(2) && is_block(unit, self.peek(1));
        let name = self.word()?;
        let key = name.key();
        let condition = key.strip_suffix("CN").map(|_| false).or(key.strip_suffix('C').map(|_| true));
        Ok(vec![match &*key {
            _ if is_for_block => Instruction::Input(name, self.one_operand()?),
            "LD" | "LDN" => Instruction::Load(self.one_operand()?, key == "LDN"),
            "ST" | "STN" => Instruction::Store(self.one_operand()?, key == "STN"),
            "S" | "R" => Instruction::Latch(self.one_operand()?, key == "S"),
            "NOT" => Instruction::Not,
            "JMP" | "JMPC" | "JMPCN" => Instruction::Control(Action::Jump(self.name()?), condition),
            "RET" | "RETC" | "RETCN" => Instruction::Control(Action::Return, condition),
            "CAL" | "CALC" | "CALCN" => match self.one_operand()? {
                Expression { form: Form::Call(callee, arguments), .. } => {
                    Instruction::Control(Action::Call(*callee, arguments), condition)
                }
                callee => Instruction::Control(Action::Call(callee, Vec::new()), condition),
            },
            _ if self.begins_line(0) => Instruction::Function(name, Vec::new()),
            _ => Instruction::Function(name, self.operands()?),
        }])
    }

    fn one_operand(&mut self) -> Result<Expression> {
        if self.begins_line(0) { self.unexpected("an operand on the same line") } else { self.signed() }
    }

    fn operands(&mut self) -> Result<Vec<Expression>> {
        let mut operands = vec![self.one_operand()?];
        operands.extend(self.after(",", |parser| parser.list(Self::signed))?.into_iter().flatten());
        Ok(operands)
    }
}

fn is_block(unit: &Unit, operand: &Token<'_>) -> bool {
    let Token::Word(operand) = operand else { return false };
    let is_standard = |kind: &Name| {
        let stem = kind.text.split('_').next().unwrap_or_default();
        is_among(&kind.text, "R_TRIG F_TRIG") || is_among(stem, "SR RS CTU CTD CTUD TON TOF TP")
    };
    let declaration = unit.variables.iter().find(|it| it.name.text.eq_ignore_ascii_case(operand));
    declaration.is_some_and(|it| matches!(&*it.kind, TypeSpec::Named(kind) if is_standard(kind)))
}

#[derive(Default)]
struct Lowering {
    statements: Vec<Statement>,
    result: Option<Expression>,
    /// Whether the last instruction never goes on to the next.
    has_left: bool,
    /// For each bracket that is open: where, what comes before it, and how the two are joined.
    brackets: Vec<(Spot, Expression, Operator, bool)>,
    /// The labels at which the result is used, each with where that goes next.
    joins: HashMap<String, Option<Expression>>,
}

impl Lowering {
    fn run(list: Vec<(Spot, Instruction)>) -> Result<(Vec<Statement>, Option<Expression>)> {
        let targets = list
            .iter()
            .skip(1)
            .map(|(_, next)| if let Instruction::Store(target, _) = next { Some(target.clone()) } else { None });
        let targets: Vec<_> = targets.chain([None]).collect();
        let (mut lowering, mut is_used) = (Self::default(), false);
        for ((_, instruction), target) in list.iter().zip(&targets).rev() {
            match instruction {
                Instruction::Label(label) if is_used => _ = lowering.joins.insert(label.key(), target.clone()),
                Instruction::Control(Action::Jump(label), None) => is_used = lowering.joins.contains_key(&label.key()),
                Instruction::Load(..) | Instruction::Control(Action::Return, None) => is_used = false,
                Instruction::Label(_) | Instruction::Control(_, None) => {}
                _ => is_used = true,
            }
        }
        for ((spot, instruction), target) in list.into_iter().zip(targets) {
            lowering.lower(spot, instruction, target)?;
        }
        match lowering.brackets.last() {
            Some((spot, ..)) => spot.fail("this bracket is never closed"),
            None => Ok((lowering.statements, lowering.result)),
        }
    }

    fn result(&self, spot: Spot) -> Result<Expression> {
        self.result.clone().map(|it| it.at(spot)).ok_or_else(|| spot.error("there is no result here; load one with LD"))
    }

    /// Leaves the result where `label` looks for it, if it does.
    fn carry_to(&mut self, label: &Name) -> Result<()> {
        if !self.brackets.is_empty() {
            return label.spot.fail("no jump can lead into brackets, or out of them");
        } else if let Some(like) = self.joins.get(&label.key()).cloned() {
            let join = Let::new(joined_at(label), self.result(label.spot)?);
            Let { like, may_change: true, ..join }.add_to(&mut self.statements);
        }
        Ok(())
    }

    /// `target` is where the next instruction stores.
    fn lower(&mut self, spot: Spot, instruction: Instruction, mut target: Option<Expression>) -> Result<()> {
        let has_left = std::mem::take(&mut self.has_left);
        let value = match instruction {
            Instruction::Load(operand, is_negated) => operand.negated_if(is_negated)?,
            Instruction::Not => self.result(spot)?.negated_if(true)?,
            Instruction::Operate(operator, operand, is_negated) => {
                self.result(spot)?.joined(operator, operand.negated_if(is_negated)?)?
            }
            Instruction::Close => {
                let (_, before, operator, is_negated) =
                    self.brackets.pop().ok_or_else(|| spot.error("no bracket is open"))?;
                before.joined(operator, self.result(spot)?.negated_if(is_negated)?)?
            }
            Instruction::Function(name, operands) => {
                target = target.or(is_among(&name.text, "SEL MUX").then(|| Expression::constant(Scalar::INT, 0, spot)));
                let all = [self.result(spot)?].into_iter().chain(operands);
                let arguments = all.map(|value| Argument { name: None, is_output: false, value }).collect();
                Expression::new(spot, Form::Call(name.value().into(), arguments))?
            }
            Instruction::Open(operator, is_negated) => {
                self.brackets.push((spot, self.result(spot)?, operator, is_negated));
                self.result = None;
                return Ok(());
            }
            other => return self.act(spot, other, has_left),
        };
        self.result =
            Some(Let { like: target, ..Let::numbered(self.statements.len(), value) }.add_to(&mut self.statements));
        Ok(())
    }

    /// For an instruction that works nothing out.
    fn act(&mut self, spot: Spot, instruction: Instruction, has_left: bool) -> Result<()> {
        let statement = match instruction {
            Instruction::Store(target, is_negated) => target.assigned(self.result(spot)?.negated_if(is_negated)?),
            Instruction::Latch(target, state) => {
                self.result(spot)?.then(vec![target.assigned(Expression::boolean(state, spot))])
            }
            Instruction::Input(name, block) => block.called(vec![self.result(spot)?.for_input(&name.text)]),
            Instruction::Control(action, state) => {
                if let Action::Jump(label) = &action {
                    self.carry_to(label)?;
                }
                self.has_left = state.is_none() && !matches!(action, Action::Call(..));
                let condition = state.map(|state| self.result(spot)?.negated_if(!state)).transpose()?;
                Statement { spot, action }.only_if(condition)
            }
            Instruction::Label(label) => {
                (!has_left).then(|| self.carry_to(&label)).transpose()?;
                self.result = self.joins.contains_key(&label.key()).then(|| joined_at(&label).value());
                Statement { spot, action: Action::Label(label) }
            }
            _ => unreachable!("it works something out"),
        };
        self.statements.push(statement);
        Ok(())
    }
}

fn joined_at(label: &Name) -> Name {
    Name::new(format!("the result at {}", label.text), label.spot)
}
