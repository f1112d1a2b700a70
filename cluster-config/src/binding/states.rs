//! The points that show which state a device is in.

use tandem_profile::{Region, StateModel};
use toml::de::DeValue;

use super::{Condition, Template, reader::Binder};
use crate::{
    problem::{Flaw, quoted},
    settings::{Section, value},
};

/// The names of states, each with when it holds.
type Cases = Vec<(String, Condition)>;

const MAX_CASES: usize = 256;
const EXAMPLE: &str = "when = [{ state = \"Near limit\", if = { Warning = true } }, { state = \"Within limits\" }]";

pub(super) fn read(name: &str, section: &mut Section<'_>, binder: &Binder<'_>) -> Option<Template> {
    let models = &binder.profile.models;
    let model = section.optional("model", |value| binder.find(models, value::text(value)?));
    let from = section.optional("from", |value| read_enum(value::text(value)?, binder));
    let when = section.optional("when", |value| read_cases(value, binder));
    if section.has("from") == section.has("when") {
        let cure = format!("write from = \"Starter state\", or {EXAMPLE}");
        return section.accept(Err(Flaw::new("it takes either `from` or `when`", cure)));
    }
    let model = match section.has("model") {
        true => model?,
        false => section.accept(binder.find(models, name).or_else(|flaw| models.named("").ok_or(flaw)))?,
    };
    let cases = from.or(when)?;
    let region = section.accept(region_of(model, &cases.first()?.0))?;
    let number = |(state, condition): (String, Condition)| {
        let found = (0..).zip(&region.states).find(|(_, known)| known.name == state);
        let known = region.states.iter().map(|state| &*state.name);
        found.map(|(number, _)| (number, condition)).ok_or_else(|| Flaw::unknown("state of this region", &state, known))
    };
    let cases = section.accept(cases.into_iter().map(number).collect())?;
    Some(Template::of_state(name, region, cases))
}

fn region_of<'a>(model: &'a StateModel, state: &str) -> Result<&'a Region, Flaw> {
    let found = model.regions.iter().find(|region| region.states.iter().any(|known| known.name == state));
    let known = model.regions.iter().flat_map(|region| &region.states).map(|state| &*state.name);
    found.ok_or_else(|| Flaw::unknown("state", state, known))
}

fn read_enum(name: &str, binder: &Binder<'_>) -> Result<Cases, Flaw> {
    let spot = binder.source_of(name)?;
    let field = binder.field(spot);
    if !field.is_enum || field.meanings.len() > MAX_CASES {
        return Err(Flaw::new(format!("{} is no enum of states", quoted(name)), format!("write instead: {EXAMPLE}")));
    }
    Ok(field.meanings.iter().map(|code| (code.label.clone(), Condition::within(spot, code.span))).collect())
}

fn read_cases<'a>(value: &'a DeValue<'a>, binder: &Binder<'_>) -> Result<Cases, Flaw> {
    let wrong = |message: &str| Flaw::new(message, format!("write it like {EXAMPLE}"));
    let cases = value::list(|case| {
        let (mut state, mut condition) = (None, Condition::default());
        for (key, value) in case.as_table().ok_or_else(|| wrong("a case is a table"))? {
            match value::choose("key", key.get_ref(), &[("state", true), ("if", false)])? {
                true => state = Some(value::text(value.get_ref())?.to_owned()),
                false => condition = Condition::read(value.get_ref(), binder)?,
            }
        }
        Ok((state.ok_or_else(|| wrong("a case has no `state`"))?, condition))
    })(value)?;
    if cases.len() > MAX_CASES {
        return Err(Flaw::new(format!("there are more than {MAX_CASES} cases"), "give a parameter a list of values"));
    }
    match cases.iter().position(|(_, condition)| *condition == Condition::default()) {
        Some(place) if place == 0 || place + 1 < cases.len() => {
            Err(wrong("only the last of several cases may have no `if`"))
        }
        _ => Ok(cases),
    }
}
