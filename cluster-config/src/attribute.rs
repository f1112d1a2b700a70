//! A point's attributes as text, in the point list and in an operator's order alike.

use std::time::Duration;

use tandem_points::{Attribute, Form};

use crate::{
    point_list::{YES_OR_NO, number, without_zero_fraction},
    problem::{Flaw, quoted},
    settings::value,
};

/// The attribute called `name`, and its value `text`. No text empties it.
pub fn parse(name: &str, text: &str) -> Result<(Attribute, Option<f64>), String> {
    let known = || Attribute::ALL.iter().copied();
    let attribute = known().find(|known| known.name().eq_ignore_ascii_case(&name.replace('-', "_")));
    let attribute =
        attribute.ok_or_else(|| Flaw::unknown("attribute", name, known().map(Attribute::name)).to_string())?;
    let value = Some(text.trim()).filter(|text| !text.is_empty()).map(|text| read(attribute, text, b','));
    Ok((attribute, value.transpose().map_err(|flaw| flaw.of(attribute.name()).to_string())?))
}

/// What [`parse`] reads as `value`.
pub fn show(attribute: Attribute, value: f64) -> String {
    match attribute.form() {
        Form::Number | Form::Size | Form::Percent | Form::Whole(..) => value.to_string(),
        Form::Time(..) if value.fract() == 0.0 => format!("{value}s"),
        Form::Time(..) => format!("{}ms", Duration::from_secs_f64(value).as_nanos() as f64 / 1e6),
        Form::Flag => if value == 0.0 { "no" } else { "yes" }.into(),
        Form::Word(words) => {
            numbered(words.iter().copied()).find(|word| word.1 == value).map_or("?", |word| word.0).into()
        }
        Form::Limits if value == 0.0 => "none".into(),
        Form::Limits => {
            let is_in = |&(_, bit): &(_, f64)| (value / bit).floor() % 2.0 == 1.0;
            limits().filter(is_in).map(|(name, _)| name).collect::<Vec<_>>().join(" ")
        }
    }
}

fn numbered<'a>(words: impl Iterator<Item = &'a str>) -> impl Iterator<Item = (&'a str, f64)> {
    words.zip((0_u8..).map(f64::from))
}

/// Each limit's name and bit.
fn limits() -> impl Iterator<Item = (&'static str, f64)> {
    numbered(Attribute::LIMITS.into_iter().map(Attribute::name)).map(|(name, place)| (name, place.exp2()))
}

pub(crate) fn read(attribute: Attribute, text: &str, separator: u8) -> Result<f64, Flaw> {
    let within = |low: f64, high: f64, value: f64, cure: String| match (low..=high).contains(&value) {
        true => Ok(value),
        false => Err(Flaw::new(format!("{} is out of range", quoted(text)), cure)),
    };
    match attribute.form() {
        Form::Number => number::parse(text, separator),
        Form::Size => match number::parse(text, separator)? {
            ..0.0 => Err(Flaw::new("it is negative", "write 0 or more")),
            size => Ok(size),
        },
        Form::Percent => {
            let percent = number::parse(text.trim_end_matches(['%', ' ']), separator)?;
            within(0.0, 100.0, percent, "write from 0 to 100, in percent of the span".into())
        }
        Form::Whole(low, high) => {
            let whole = Some(number::parse(text, b'\t')?).filter(|number| number.fract() == 0.0);
            within(low, high, whole.unwrap_or(f64::NAN), format!("write a whole number from {low} to {high}"))
        }
        Form::Time(low, high) => {
            let cure = format!("write a time from {low}s to {high}s, with a unit: ms, s, m or h");
            // The number in it has the decimal mark of its file.
            let (digits, unit) = text.split_at(text.find(|c: char| c.is_alphabetic()).unwrap_or(text.len()));
            let unit = if unit.is_empty() && without_zero_fraction(text) == "0" { "s" } else { unit };
            let time =
                number::parse(digits.trim(), separator).ok().and_then(|n| value::parse_time(&format!("{n}{unit}")));
            let time = time.ok_or_else(|| Flaw::new(format!("{} is not a time", quoted(text)), &cure))?;
            within(low, high, time.as_secs_f64(), cure)
        }
        Form::Flag => value::choose("value", without_zero_fraction(text), &YES_OR_NO).map(f64::from),
        Form::Word(words) => value::choose("value", text, &numbered(words.iter().copied()).collect::<Vec<_>>()),
        Form::Limits => {
            let choices: Vec<_> = (0..).zip(limits()).map(|(place, (name, _))| (name, 1_u8 << place)).collect();
            let choices = [&choices[..], &[("all", u8::MAX), ("none", 0)]].concat();
            let mut words = text.split([' ', ',', ';', '+']).filter(|word| !word.is_empty());
            words.try_fold(0, |bits, word| Ok(bits | value::choose("limit", word, &choices)?)).map(f64::from)
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, sample::select, test_runner::RngSeed};

    use super::*;

    #[test]
    fn each_form_is_read_as_people_write_it() {
        for (name, text, value) in [
            ("High1", "-2.5", -2.5),
            ("rise", "5 %", 5.0),
            ("alert-delay", "1.5 s", 1.5),
            ("debounce", "20ms", 0.02),
            ("period", "15m", 900.0),
            ("clear_delay", "0", 0.0),
            ("alert_state", "OFF", 0.0),
            ("deadband_type", "Integral", 2.0),
            ("limit_events", "low4, high1", 17.0),
        ] {
            assert_eq!(parse(name, text).unwrap().1, Some(value), "{name}");
        }
        for (name, text) in [("debounce", "20"), ("debounce", "1,000ms"), ("pulse_count", "1.5"), ("rise", "101")] {
            assert!(parse(name, text).is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::with_cases(5000)
        })]

        #[test]
        fn whatever_is_read_is_shown_so_that_it_reads_the_same(
            attribute in select(Attribute::ALL),
            text in "(-?[0-9]{1,3}([.,][0-9]{1,4})?(e[0-9]{1,3})?)? ?(ms|s|h|%|é|yes|none|low2 high3|percent|pulse)?",
        ) {
            if let Ok((_, Some(value))) = parse(attribute.name(), &text) {
                prop_assert_eq!(parse(attribute.name(), &show(attribute, value)), Ok((attribute, Some(value))));
            }
        }
    }
}
