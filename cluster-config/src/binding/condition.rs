//! What some parameters must be, for a state or for the device to be the right one.

use tandem_profile::{Field, Number, Raw, Scale, Simple, Span, Standing};
use toml::de::DeValue;

use super::{Spot, reader::Binder};
use crate::{
    problem::{Flaw, quoted},
    settings::value,
};

/// Fields, each of which must pass one of its tests. With none, it holds.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Condition(Vec<(Spot, Vec<Test>)>);

#[derive(Clone, Debug, PartialEq)]
enum Test {
    Within(Span),
    Text(String),
    /// In engineering units, with neither end included.
    Between(f64, f64, Scale),
}

impl Condition {
    pub(super) fn within(spot: Spot, span: Span) -> Self {
        Self(vec![(spot, vec![Test::Within(span)])])
    }

    pub(super) fn read<'a>(value: &'a DeValue<'a>, binder: &Binder<'_>) -> Result<Self, Flaw> {
        let cure = "write it like { Running = true, \"Motor current\" = { above = 2 } }";
        let terms =
            value.as_table().ok_or_else(|| value::mismatch(value, "a table", cure))?.iter().map(|(name, wanted)| {
                let (name, spot) = (name.get_ref(), binder.source_of(name.get_ref())?);
                let tests = value::list(|value| read_tests(value, binder.field(spot)))(wanted.get_ref());
                Ok((spot, tests.map_err(|flaw| flaw.of(name))?.concat()))
            });
        terms.collect::<Result<_, _>>().map(Self)
    }

    /// The fields that it looks at.
    pub fn spots(&self) -> impl Iterator<Item = Spot> {
        self.0.iter().map(|&(spot, _)| spot)
    }

    /// The first field that fails, or has no `value`.
    pub fn unmet<'a>(&self, value: impl Fn(Spot) -> Option<&'a Raw>) -> Option<Spot> {
        let is_met = |spot, tests: &[Test]| value(spot).is_some_and(|raw| tests.iter().any(|test| test.passes(raw)));
        self.0.iter().find(|(spot, tests)| !is_met(*spot, tests)).map(|&(spot, _)| spot)
    }
}

impl Test {
    fn passes(&self, raw: &Raw) -> bool {
        match (self, raw) {
            (Self::Within(span), &Raw::Number(number)) => span.contains(number),
            (&Self::Between(above, below, scale), Raw::Number(number)) => {
                let value = scale.to_value(number.as_f64());
                above < value && value < below
            }
            // Many devices pad with spaces.
            (Self::Text(wanted), Raw::Text(text)) => wanted.trim_end() == text.trim_end(),
            _ => false,
        }
    }
}

fn read_tests(value: &DeValue<'_>, field: &Field) -> Result<Vec<Test>, Flaw> {
    match value {
        DeValue::String(label) if !field.simple.is_text() => {
            Ok(spans_of(label, field)?.into_iter().map(Test::Within).collect())
        }
        DeValue::Table(ends) if !field.simple.is_text() => {
            let (mut above, mut below) = (f64::NEG_INFINITY, f64::INFINITY);
            for (key, end) in ends {
                let is_above = value::choose("key", key.get_ref(), &[("above", true), ("below", false)])?;
                *(if is_above { &mut above } else { &mut below }) = value::number(end.get_ref())?;
            }
            match !ends.is_empty() && above < below {
                true => Ok(vec![Test::Between(above, below, field.scale)]),
                false => Err(Flaw::new("this is no span of values", "give `above`, `below`, or both in that order")),
            }
        }
        _ => Ok(vec![match read_raw(value, field)? {
            Raw::Number(number) => Test::Within(Span::only(number)),
            Raw::Text(text) => Test::Text(text),
        }]),
    }
}

/// The good values that have this `label`.
fn spans_of(label: &str, field: &Field) -> Result<Vec<Span>, Flaw> {
    let is_good = |number| field.standing(&Raw::Number(number)) == Standing::Good;
    let good = || field.meanings.iter().filter(|meaning| is_good(meaning.span.low) || is_good(meaning.span.high));
    let spans: Vec<_> = good().filter(|meaning| meaning.label == label).map(|meaning| meaning.span).collect();
    match (spans.is_empty(), good().next()) {
        (false, _) => Ok(spans),
        (true, Some(_)) => Err(Flaw::unknown("meaning", label, good().map(|meaning| &*meaning.label))),
        (true, None) => Err(Flaw::new(format!("no good value means {}", quoted(label)), "write it without quotes")),
    }
}

/// One value that `field` can have: text, a meaning, true or false, or a number in engineering units.
pub(super) fn read_raw(value: &DeValue<'_>, field: &Field) -> Result<Raw, Flaw> {
    let raw = match value {
        _ if field.simple.is_text() => Raw::Text(value::text(value)?.into()),
        &DeValue::Boolean(is_on) if field.simple == Simple::Bool => Raw::Number(Number::Whole(is_on.into())),
        DeValue::String(label) => match spans_of(label, field)?[..] {
            [Span { low, high }] if low == high => Raw::Number(low),
            _ => return Err(Flaw::new(format!("several values mean {}", quoted(label)), "write one of them")),
        },
        DeValue::Integer(_) if field.scale == Scale::NONE && !matches!(field.simple, Simple::Real(_)) => {
            Raw::Number(Number::Whole(value::integer(i64::MIN..=i64::MAX)(value)?.into()))
        }
        _ => {
            let exact = field.scale.to_raw(value::number(value)?);
            match field.nearest(exact) {
                number @ Number::Whole(_) if (number.as_f64() - exact).abs() > 1e-6 => {
                    return Err(Flaw::new(
                        "no raw value stands for exactly that",
                        "write one that the device can have",
                    ));
                }
                number => Raw::Number(number),
            }
        }
    };
    field.check(&raw).map_err(|unfit| Flaw::new(unfit.to_string(), "write a value that the profile allows"))?;
    Ok(raw)
}
