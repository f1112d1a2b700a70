use crate::problem::{Flaw, quoted};

/// Reads a number with a decimal point or comma, unless that mark could also group thousands.
///
/// `separator` tells the file's locale: commas go with decimal points, and semicolons with decimal
/// commas. Tabs tell nothing.
pub(crate) fn parse(text: &str, separator: u8) -> Result<f64, Flaw> {
    if let Some((whole, fraction)) = text.split_once(['.', ',']) {
        let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
        let digits = whole.trim_start_matches(['+', '-']);
        let could_be_thousands = (1..=3).contains(&digits.len())
            && !digits.starts_with('0')
            && fraction.len() == 3
            && is_digits(digits)
            && is_digits(fraction);
        let is_local_mark = matches!((separator, text.contains(',')), (b',', false) | (b';', true));
        if could_be_thousands && !is_local_mark {
            let message = format!("{} is ambiguous: its mark may set off decimals or thousands", quoted(text));
            return Err(Flaw::new(message, format!("write {whole}{fraction}, or {text}0 for the fraction")));
        }
    }
    let number = text.replace(',', ".").replace('\u{2212}', "-").parse().ok().filter(|number: &f64| number.is_finite());
    let cure = "write digits with at most one decimal mark, and no unit or grouping of thousands";
    number.ok_or_else(|| Flaw::new(format!("{} is not a number", quoted(text)), cure))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mark_is_decimal_unless_it_could_group_thousands() {
        let clear = [
            ("2,5", b';', 2.5),
            ("2.5", b';', 2.5),
            ("1,250", b';', 1.25),
            ("1.250", b',', 1.25),
            ("0,125", b'\t', 0.125),
        ];
        for (text, separator, number) in clear {
            assert_eq!(parse(text, separator), Ok(number), "{text}");
        }
        for (text, separator) in [("1.250", b';'), ("1,250", b','), ("1,250", b'\t'), ("1.250,5", b';'), ("inf", b',')]
        {
            assert!(parse(text, separator).is_err(), "{text}");
        }
    }
}
