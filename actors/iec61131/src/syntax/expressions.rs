//! Parses expressions.

use super::{Argument, Expression, Form, Operator, lexer::Token, parser::Parser};
use crate::{
    diagnostic::{Result, Spot},
    scalar::{self, Scalar},
};

/// The most operators in a row, such as in one long sum.
const MAX_HEIGHT: usize = 200;

/// Each with how tightly it binds. A sign or a `NOT` binds more tightly than all but `**`.
const OPERATORS: [(&str, Operator, u8); 15] = [
    ("OR", Operator::Or, 1),
    ("XOR", Operator::Xor, 2),
    ("AND &", Operator::And, 3),
    ("=", Operator::Equal, 4),
    ("<>", Operator::NotEqual, 4),
    ("<", Operator::Less, 5),
    ("<=", Operator::LessOrEqual, 5),
    (">", Operator::Greater, 5),
    (">=", Operator::GreaterOrEqual, 5),
    ("+", Operator::Add, 6),
    ("-", Operator::Subtract, 6),
    ("*", Operator::Multiply, 7),
    ("/", Operator::Divide, 7),
    ("MOD", Operator::Modulo, 7),
    ("**", Operator::Power, POWER),
];
const POWER: u8 = 8;

impl Operator {
    pub(crate) fn symbol(self) -> &'static str {
        OPERATORS
            .iter()
            .find(|(_, known, _)| *known == self)
            .and_then(|(words, ..)| words.split(' ').next())
            .unwrap_or("?")
    }
}

impl Expression {
    pub(super) fn new(spot: Spot, form: Form) -> Result<Self> {
        let parts: Vec<&Self> = match &form {
            Form::Member(one, _) | Form::Bit(one, _) | Form::Negate(one) | Form::Not(one) => vec![one],
            Form::Index(one, two) | Form::Binary(_, one, two) => vec![one, two],
            Form::Call(callee, arguments) => {
                arguments.iter().map(|argument| &argument.value).chain([&**callee]).collect()
            }
            _ => Vec::new(),
        };
        let height = parts.iter().map(|part| part.height + 1).max().unwrap_or(0);
        if height > MAX_HEIGHT {
            return spot.fail(format!("this expression has more than {MAX_HEIGHT} steps in a row; split it"));
        }
        let has_call = matches!(form, Form::Call(..)) || parts.iter().any(|part| part.has_call);
        Ok(Self { spot, form, height, has_call })
    }
}

impl Parser<'_> {
    pub(super) fn expression(&mut self) -> Result<Expression> {
        self.nested(|parser| parser.binding_at_least(0))
    }

    fn binding_at_least(&mut self, least: u8) -> Result<Expression> {
        let mut left = self.signed()?;
        loop {
            let spot = self.spot();
            if self.sees("AND_THEN OR_ELSE") {
                return spot.fail("AND_THEN and OR_ELSE are not supported; use one IF inside another");
            }
            let found = OPERATORS.into_iter().find(|&(words, _, strength)| strength >= least && self.skip(words));
            let Some((_, operator, strength)) = found else { return Ok(left) };
            left = Expression::new(
                spot,
                Form::Binary(operator, left.into(), self.binding_at_least(strength + 1)?.into()),
            )?;
        }
    }

    pub(super) fn signed(&mut self) -> Result<Expression> {
        let (spot, is_not, is_minus) = (self.spot(), self.sees("NOT"), self.sees("-"));
        match self.after("NOT - +", |parser| parser.nested(|parser| parser.binding_at_least(POWER)))? {
            Some(operand) if is_not => Expression::new(spot, Form::Not(operand.into())),
            Some(operand) if is_minus => Expression::new(spot, Form::Negate(operand.into())),
            Some(operand) => Ok(operand),
            None => self.operand(),
        }
    }

    /// A value or a name, with any members, indexes and arguments.
    pub(super) fn operand(&mut self) -> Result<Expression> {
        let (spot, mut whole) = (self.spot(), self.primary()?);
        loop {
            if self.skip(".") {
                whole = Expression::new(spot, self.part_of(whole.into())?)?;
            } else if let Some(indexes) = self.after("[", |parser| parser.list(Self::expression))? {
                self.expect("]")?;
                whole = indexes
                    .into_iter()
                    .try_fold(whole, |array, it| Expression::new(spot, Form::Index(array.into(), it.into())))?;
            } else if self.skip("(") {
                let arguments = self.list(Self::argument)?.into_iter().flatten().collect();
                self.expect(")")?;
                whole = Expression::new(spot, Form::Call(whole.into(), arguments))?;
            } else {
                return Ok(whole);
            }
        }
    }

    fn part_of(&mut self, whole: Box<Expression>) -> Result<Form> {
        let bit = match *self.peek(0) {
            Token::Integer(bit) => Some(bit),
            Token::Word(word) => word.to_ascii_uppercase().strip_prefix("%X").and_then(scalar::read_integer),
            _ => None,
        };
        let Some(bit) = bit else { return Ok(Form::Member(whole, self.word()?)) };
        self.advance();
        Ok(Form::Bit(whole, bit))
    }

    fn primary(&mut self) -> Result<Expression> {
        let spot = self.spot();
        if let Some(inner) = self.after("(", Self::expression)? {
            return self.expect(")").map(|()| inner);
        } else if self.sees_name() || (self.sees("AND OR XOR MOD") && self.sees_ahead(1, "(")) {
            let name = self.word()?;
            if self.lists.contains(&name.key()) && self.skip(".") {
                return Expression::new(spot, Form::Global(self.name()?));
            }
            let value = self.after("#", Self::name)?;
            return Expression::new(
                spot,
                value.map_or(Form::Name(name.clone()), |value| Form::Enumerated(name, value)),
            );
        }
        let form = match self.peek(0).clone() {
            Token::Integer(number) => Form::Integer(number),
            Token::Real(number) => Form::Real(number),
            Token::Typed(scalar, cell) => Form::Typed(scalar, cell),
            Token::Text { is_wide, characters } => Form::Text { is_wide, characters },
            _ if self.sees("TRUE FALSE") => Form::Typed(Scalar::Bool, self.sees("TRUE").into()),
            _ => return self.unexpected("a value"),
        };
        self.advance();
        Expression::new(spot, form)
    }

    /// Editors list every pin, and leave those empty that are not used.
    fn argument(&mut self) -> Result<Option<Argument>> {
        let name = self.sees_ahead(1, ":= =>").then(|| self.name()).transpose()?;
        let is_output = name.is_some() && !self.skip(":=") && self.skip("=>");
        let is_empty = self.sees(if name.is_some() { ", )" } else { ")" });
        Ok((!is_empty).then(|| self.expression()).transpose()?.map(|value| Argument { name, is_output, value }))
    }
}
