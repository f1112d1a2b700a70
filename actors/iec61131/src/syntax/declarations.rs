//! Parses files, units, variables and types.

use std::sync::Arc;

use super::{Declaration, Form, Initial, Item, Range, Section, TypeSpec, Unit, UnitKind, lexer::Token, parser::Parser};
use crate::{
    diagnostic::{Result, Spot},
    scalar::Scalar,
};

const UNITS: [(&str, UnitKind); 3] =
    [("FUNCTION", UnitKind::Function), ("FUNCTION_BLOCK", UnitKind::FunctionBlock), ("PROGRAM", UnitKind::Program)];
const SECTIONS: [(&str, Section); 6] = [
    ("VAR_INPUT", Section::Input),
    ("VAR_OUTPUT", Section::Output),
    ("VAR_IN_OUT", Section::InOut),
    ("VAR", Section::Local),
    ("VAR_TEMP", Section::Temporary),
    ("VAR_EXTERNAL", Section::External),
];

/// Reads the file with this number, as far as its first error.
pub(crate) fn parse(text: &str, file: usize, lists: &[String]) -> Result<Vec<Item>> {
    let (mut parser, mut items) = (Parser::new(text, |offset| Spot { file, offset }, lists)?, Vec::new());
    while !parser.is_at_end() {
        if parser.skip("TYPE") {
            items.extend(parser.declarations(Section::Local, "END_TYPE")?.into_iter().map(Item::Type));
        } else if parser.skip("VAR_GLOBAL") {
            items.extend(parser.variables(Section::Local)?.into_iter().map(Item::Global));
        } else if let Some((keyword, kind)) = UNITS.into_iter().find(|(keyword, _)| parser.skip(keyword)) {
            items.push(Item::Unit(parser.unit(kind, &format!("END_{keyword}"))?));
        } else if let (true, Some(Item::Unit(unit))) = (parser.sees("ACTION"), items.last_mut()) {
            parser.named_action(unit)?;
        } else if !parser.skip(";") {
            return parser.unexpected("PROGRAM, FUNCTION_BLOCK, FUNCTION, TYPE or VAR_GLOBAL");
        }
    }
    Ok(items)
}

impl Declaration {
    /// It has the address of an input or an output, and so is the point of its name. It may still say that it begins as zero.
    pub(super) fn located(self) -> Result<Self> {
        let is_zero = |initial: &Arc<Initial>| match &**initial {
            Initial::Value(it) => matches!(it.form, Form::Integer(0) | Form::Real(0.0) | Form::Typed(_, 0)),
            _ => false,
        };
        match self.section {
            Section::Local | Section::External if self.initial.as_ref().is_none_or(is_zero) => {
                Ok(Self { section: Section::External, initial: None, is_retained: false, ..self })
            }
            _ => {
                self.name.spot.fail("a located variable is a point, so it has no initial value and is no pin or member")
            }
        }
    }
}

impl Parser<'_> {
    fn unit(&mut self, kind: UnitKind, end: &str) -> Result<Unit> {
        let mut unit = Unit::new(kind, self.name()?);
        if kind == UnitKind::Function {
            let result = self.after(":", Self::type_spec)?;
            unit.variables.extend(result.map(|it| Declaration::new(unit.name.clone(), it.into(), Section::Local)));
        }
        while let Some((_, section)) = SECTIONS.into_iter().find(|(keyword, _)| self.skip(keyword)) {
            unit.variables.extend(self.variables(section)?);
        }
        unit.body = self.body(&mut unit)?;
        while self.sees("ACTION") {
            self.named_action(&mut unit)?;
        }
        self.expect(end).map(|()| unit)
    }

    fn variables(&mut self, section: Section) -> Result<Vec<Declaration>> {
        // An input that is called constant is one that a diagram does not show.
        let (spot, is_constant) = (self.spot(), self.skip("CONSTANT") && section != Section::Input);
        let mut is_retained = false;
        while !self.sees_ahead(1, ": ,") && self.skip("RETAIN PERSISTENT") {
            is_retained = true;
        }
        self.skip("NON_RETAIN");
        if is_retained && (is_constant || matches!(section, Section::InOut | Section::Temporary | Section::External)) {
            return spot.fail("these variables cannot be retained");
        } else if is_constant && !matches!(section, Section::Local | Section::External) {
            return spot.fail("only VAR, VAR_GLOBAL and VAR_EXTERNAL can be constant");
        }
        let variables = self.declarations(section, "END_VAR")?.into_iter();
        Ok(variables
            .map(|it| Declaration { is_constant, is_retained: is_retained && it.section == section, ..it })
            .collect())
    }

    fn declarations(&mut self, section: Section, end: &str) -> Result<Vec<Declaration>> {
        let mut all = Vec::new();
        while !self.skip(end) {
            if !self.sees_name() {
                return self.unexpected(&format!("a name or `{end}`"));
            }
            let names = self.list(Self::name)?;
            let (point, is_located) = match (self.skip("AT"), self.peek(0).clone(), section, names.len()) {
                (false, ..) => (None, false),
                (_, Token::Text { characters, .. }, Section::External, 1) => {
                    self.advance();
                    (Some(String::from_utf16_lossy(&characters)), false)
                }
                (_, Token::Word(address), _, 1) if address.starts_with('%') && end == "END_VAR" => {
                    self.advance();
                    while self.sees(". *") || matches!(self.peek(0), Token::Integer(_)) {
                        self.advance();
                    }
                    (None, true)
                }
                _ => return self.unexpected("an address such as %IX0.0 or, in VAR_EXTERNAL, a point's name in quotes"),
            };
            self.expect(":")?;
            let kind = Arc::new(self.type_spec()?);
            let initial = self.after(":=", |parser| parser.initial_of(&kind))?.map(Arc::new);
            if !(self.skip(";") || matches!(*kind, TypeSpec::Structure(_))) {
                return self.unexpected("`;`");
            }
            for name in names {
                let plain = Declaration::new(name, kind.clone(), section);
                let declaration = Declaration { initial: initial.clone(), point: point.clone(), ..plain };
                all.push(if is_located { declaration.located()? } else { declaration });
            }
        }
        Ok(all)
    }

    fn type_spec(&mut self) -> Result<TypeSpec> {
        self.refuse_unsupported()?;
        if self.skip("STRUCT") {
            return self.nested(|parser| parser.declarations(Section::Member, "END_STRUCT")).map(TypeSpec::Structure);
        } else if self.skip("ARRAY") {
            self.expect("[")?;
            if self.sees("*") {
                return self.spot().fail("arrays of variable length are not supported");
            }
            let dimensions = self.list(Self::bounds)?;
            self.expect("]").and_then(|()| self.expect("OF"))?;
            return Ok(TypeSpec::Array(dimensions, self.nested(Self::type_spec)?.into()));
        } else if self.skip("(") {
            let values = self.list(|parser| Ok((parser.name()?, parser.after(":=", Self::expression)?)))?;
            self.expect(")")?;
            // Its values fit a DINT, whichever integer it is said to be.
            if matches!(*self.peek(0), Token::Word(base) if Scalar::named(base).is_some()) {
                self.advance();
            }
            return Ok(TypeSpec::Enumeration(values));
        }
        let is_wide = self.sees("WSTRING");
        if self.skip("STRING WSTRING") {
            let (close, capacity) = (if self.sees("[") { "]" } else { ")" }, self.after("[ (", Self::expression)?);
            capacity.iter().try_for_each(|_| self.expect(close))?;
            return Ok(TypeSpec::String { is_wide, capacity });
        }
        let name = if self.sees_name() { self.name()? } else { return self.unexpected("a type") };
        match self.after("(", Self::bounds)? {
            Some(range) => self.expect(")").map(|()| TypeSpec::Subrange(name, range)),
            None => Ok(TypeSpec::Named(name)),
        }
    }

    fn bounds(&mut self) -> Result<Range> {
        let low = self.expression()?;
        self.expect("..")?;
        Ok(Range(low, Some(self.expression()?)))
    }

    /// The second edition lists the elements of an array with no brackets.
    fn initial_of(&mut self, kind: &TypeSpec) -> Result<Initial> {
        let is_copy = self.sees_name() && self.sees_ahead(1, ";");
        if !matches!(kind, TypeSpec::Array(..)) || self.sees("[") || is_copy {
            return self.initial();
        }
        let spot = self.spot();
        self.list(Self::elements).map(|elements| Initial::Elements(spot, elements))
    }

    pub(super) fn initial(&mut self) -> Result<Initial> {
        let spot = self.spot();
        if self.skip("[") {
            let elements = self.nested(|parser| parser.list(Self::elements))?;
            self.expect("]").map(|()| Initial::Elements(spot, elements))
        } else if self.sees("(") && self.sees_ahead(2, ":=") {
            self.advance();
            let member = |parser: &mut Self| {
                Ok((parser.name()?, parser.expect(":=").and_then(|()| parser.nested(Self::initial))?))
            };
            let members = self.list(member)?;
            self.expect(")").map(|()| Initial::Members(spot, members))
        } else {
            self.expression().map(Initial::Value)
        }
    }

    /// One element, or several such as `3(0)`.
    fn elements(&mut self) -> Result<(usize, Option<Initial>)> {
        let (&Token::Integer(count), true) = (self.peek(0), self.sees_ahead(1, "(")) else {
            return Ok((1, Some(self.initial()?)));
        };
        self.advance();
        self.advance();
        let initial = (!self.sees(")")).then(|| self.initial()).transpose()?;
        self.expect(")").map(|()| (count.try_into().unwrap_or(usize::MAX), initial))
    }
}
