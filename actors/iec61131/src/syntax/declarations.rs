//! Parses files, units, variables and types.

use std::sync::Arc;

use super::{
    Declaration, Initial, Item, Name, Range, Section, TypeSpec, Unit, UnitKind,
    lexer::{self, Token},
    parser::Parser,
};
use crate::diagnostic::Result;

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
pub(crate) fn parse(text: &str, file: usize) -> Result<Vec<Item>> {
    let (mut parser, mut items) = (Parser::new(lexer::tokens(text, file)?), Vec::new());
    while *parser.peek(0) != Token::End {
        if parser.skip("TYPE") {
            items.extend(parser.declarations(Section::Local, "END_TYPE")?.into_iter().map(Item::Type));
        } else if parser.skip("VAR_GLOBAL") {
            items.extend(parser.variables(Section::Local)?.into_iter().map(Item::Global));
        } else if let Some((keyword, kind)) = UNITS.into_iter().find(|(keyword, _)| parser.skip(keyword)) {
            items.push(Item::Unit(parser.unit(kind, &format!("END_{keyword}"))?));
        } else if !parser.skip(";") {
            return parser.unexpected("PROGRAM, FUNCTION_BLOCK, FUNCTION, TYPE or VAR_GLOBAL");
        }
    }
    Ok(items)
}

fn declaration(name: Name, kind: Arc<TypeSpec>, section: Section) -> Declaration {
    Declaration { name, kind, initial: None, section, is_constant: false, is_retained: false, point: None }
}

impl Parser<'_> {
    fn unit(&mut self, kind: UnitKind, end: &str) -> Result<Unit> {
        let (name, mut variables) = (self.name()?, Vec::new());
        if kind == UnitKind::Function {
            variables.extend(
                self.after(":", Self::type_spec)?.map(|it| declaration(name.clone(), it.into(), Section::Local)),
            );
        }
        while let Some((_, section)) = SECTIONS.into_iter().find(|(keyword, _)| self.skip(keyword)) {
            variables.extend(self.variables(section)?);
        }
        let body = self.statements()?;
        self.expect(end)?;
        Ok(Unit { kind, name, variables, body })
    }

    fn variables(&mut self, section: Section) -> Result<Vec<Declaration>> {
        let (spot, is_constant, is_retained) = (self.spot(), self.skip("CONSTANT"), self.skip("RETAIN"));
        self.skip("NON_RETAIN");
        if is_retained && (is_constant || matches!(section, Section::InOut | Section::Temporary | Section::External)) {
            return spot.fail("these variables cannot be retained");
        } else if is_constant && !matches!(section, Section::Local | Section::External) {
            return spot.fail("only VAR, VAR_GLOBAL and VAR_EXTERNAL can be constant");
        }
        let variables = self.declarations(section, "END_VAR")?;
        Ok(variables.into_iter().map(|variable| Declaration { is_constant, is_retained, ..variable }).collect())
    }

    fn declarations(&mut self, section: Section, end: &str) -> Result<Vec<Declaration>> {
        let mut all = Vec::new();
        while !self.skip(end) {
            if !self.sees_name() {
                return self.unexpected(&format!("a name or `{end}`"));
            }
            let names = self.list(Self::name)?;
            let point = match (self.peek(1), section, names.len()) {
                (Token::Text { characters, .. }, Section::External, 1) if self.sees("AT") => {
                    Some(String::from_utf16_lossy(characters))
                }
                _ => None,
            };
            point.iter().for_each(|_| (0..2).for_each(|_| self.advance()));
            self.expect(":")?;
            let (kind, initial) = (Arc::new(self.type_spec()?), self.after(":=", Self::initial)?.map(Arc::new));
            if !(self.skip(";") || matches!(*kind, TypeSpec::Structure(_))) {
                return self.unexpected("`;`");
            }
            all.extend(names.into_iter().map(|name| Declaration {
                initial: initial.clone(),
                point: point.clone(),
                ..declaration(name, kind.clone(), section)
            }));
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
            return self.expect(")").map(|()| TypeSpec::Enumeration(values));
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

    fn initial(&mut self) -> Result<Initial> {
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
