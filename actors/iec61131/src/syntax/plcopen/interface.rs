//! Variables, types and initial values.

use std::sync::Arc;

use super::{Project, xml::Element};
use crate::{
    diagnostic::Result,
    syntax::{Declaration, Expression, Form, Initial, Name, Range, Section, TypeSpec, Unit, parser::NO_POINTERS},
};

const SECTIONS: [(&str, Section); 6] = [
    ("inputVars", Section::Input),
    ("outputVars", Section::Output),
    ("inOutVars", Section::InOut),
    ("localVars", Section::Local),
    ("tempVars", Section::Temporary),
    ("externalVars", Section::External),
];

impl Project<'_> {
    pub(super) fn interface(&self, interface: &Element, unit: &mut Unit) -> Result<()> {
        if let Some(result) = interface.child("returnType") {
            unit.variables.push(Declaration::new(unit.name.clone(), self.type_in(result)?.into(), Section::Local));
        }
        for list in &interface.children {
            if let Some(&(_, section)) = SECTIONS.iter().find(|(name, _)| *name == list.name) {
                unit.variables.extend(self.variables(list, section)?);
            }
        }
        Ok(())
    }

    pub(super) fn globals(&self, list: &Element) -> Result<Vec<Declaration>> {
        // CODESYS lists them again, in parts, if only some are constant or retained.
        let parts = list.added("MixedAttrsVarList").map_or(vec![list], |mixed| mixed.all("globalVars").collect());
        Ok(parts.into_iter().map(|part| self.variables(part, Section::Local)).collect::<Result<Vec<_>>>()?.concat())
    }

    pub(super) fn data_type(&self, element: &Element) -> Result<Declaration> {
        match element.added("Inheritance") {
            Some(base) => base.spot.fail("a structure cannot extend another"),
            None => self.declaration(element, "baseType", Section::Local),
        }
    }

    fn variables(&self, list: &Element, section: Section) -> Result<Vec<Declaration>> {
        let is_constant = list.is_on("constant") && matches!(section, Section::Local | Section::External);
        let is_kept = matches!(section, Section::Local | Section::Input | Section::Output) && !is_constant;
        let is_retained = is_kept && (list.is_on("retain") || list.is_on("persistent"));
        let variable = |element: &Element| {
            let declaration = Declaration { is_constant, is_retained, ..self.declaration(element, "type", section)? };
            if element.get("address").is_some() { declaration.located() } else { Ok(declaration) }
        };
        list.all("variable").map(variable).collect()
    }

    fn declaration(&self, element: &Element, holder: &'static str, section: Section) -> Result<Declaration> {
        let name =
            self.attribute(element, "name", |parser| parser.word())?.map_or_else(|| element.name_in("name"), Ok)?;
        let kind = self.type_in(element.need_child(holder)?)?;
        let is_text = matches!(kind, TypeSpec::String { .. });
        let initial = element.child("initialValue").map(|value| self.initial(value, is_text)).transpose()?.flatten();
        Ok(Declaration { initial: initial.map(Arc::new), ..Declaration::new(name, kind.into(), section) })
    }

    fn number(&self, element: &Element, attribute: &str) -> Result<Option<Expression>> {
        self.attribute(element, attribute, |parser| parser.expression())
    }

    fn range(&self, element: &Element) -> Result<Range> {
        match (self.number(element, "lower")?, self.number(element, "upper")?) {
            (Some(low), high @ Some(_)) => Ok(Range(low, high)),
            _ => element.spot.fail("a range needs a `lower` and an `upper`"),
        }
    }

    /// The type that is the child of `holder`.
    fn type_in(&self, holder: &Element) -> Result<TypeSpec> {
        let element = holder.children.first().ok_or_else(|| holder.spot.error("this names no type"))?;
        let base = || self.type_in(element.need_child("baseType")?);
        let string = |is_wide| Ok(TypeSpec::String { is_wide, capacity: self.number(element, "length")? });
        Ok(match &*element.name {
            "string" | "STRING" => string(false)?,
            "wstring" | "WSTRING" => string(true)?,
            "derived" => TypeSpec::Named(element.name_in("name")?),
            "array" => {
                let dimensions = element.all("dimension").map(|it| self.range(it)).collect::<Result<Vec<_>>>()?;
                element.need_child("dimension").and(base()).map(|base| TypeSpec::Array(dimensions, base.into()))?
            }
            "struct" => TypeSpec::Structure(self.variables(element, Section::Member)?),
            "enum" => {
                let value = |it: &Element| Ok((it.name_in("name")?, self.number(it, "value")?));
                TypeSpec::Enumeration(element.all_in("values", "value").map(value).collect::<Result<_>>()?)
            }
            "subrangeSigned" | "subrangeUnsigned" => match base()? {
                TypeSpec::Named(base) => TypeSpec::Subrange(base, self.range(element.need_child("range")?)?),
                _ => return element.spot.fail("only an integer type has subranges"),
            },
            "pointer" => return element.spot.fail(NO_POINTERS),
            name if name.starts_with("ANY") => {
                return element.spot.fail(format!("generic types such as {name} are not supported"));
            }
            name => TypeSpec::Named(Name::new(name, element.spot)),
        })
    }

    /// The value that is the child of `holder`, unless that is empty. Some editors leave the quotes off one that `is_text`.
    fn initial(&self, holder: &Element, is_text: bool) -> Result<Option<Initial>> {
        let Some(element) = holder.children.first() else { return Ok(None) };
        let spot = element.spot;
        Ok(Some(match (&*element.name, element.get("value")) {
            ("arrayValue", _) => {
                let part = |value: &Element| {
                    let count = value.get("repetitionValue").map_or(Ok(1), str::parse);
                    Ok((
                        count.or_else(|_| value.spot.fail("a `repetitionValue` is a number"))?,
                        self.initial(value, false)?,
                    ))
                };
                Initial::Elements(spot, element.all("value").map(part).collect::<Result<_>>()?)
            }
            ("structValue", _) => {
                let part = |it: &Element| Ok(Some(it.name_in("member")?).zip(self.initial(it, false)?));
                Initial::Members(
                    spot,
                    element.all("value").map(part).filter_map(Result::transpose).collect::<Result<_>>()?,
                )
            }
            (_, Some(text))
                if is_text && self.dialect == crate::Dialect::Standard && !text.starts_with(['\'', '"']) =>
            {
                let (is_wide, characters) = (text.chars().any(|c| c > '\u{ff}'), text.encode_utf16().collect());
                Initial::Value(Expression::new(spot, Form::Text { is_wide, characters })?)
            }
            _ => return self.attribute(element, "value", |parser| parser.initial()),
        }))
    }
}
