//! Formats for one number, as C's `printf` has them.

const MAX_DIGITS: usize = 64;
const MAX_BYTES: usize = 100;

/// Text with one conversion in it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Format {
    before: String,
    flags: String,
    width: usize,
    precision: Option<usize>,
    conversion: char,
    after: String,
}

/// Takes the digits that `text` begins with. With none, the number is 0.
fn take_number(text: &mut &str) -> Option<usize> {
    let digits;
    (digits, *text) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
    if digits.is_empty() { Some(0) } else { digits.parse().ok().filter(|&number| number <= MAX_DIGITS) }
}

impl Format {
    pub(super) fn parse(text: &str) -> Option<Self> {
        // No template has this character.
        let marked = Some(text).filter(|text| text.len() <= MAX_BYTES)?.replace("%%", "\0");
        let (before, rest) = marked.split_once('%')?;
        let (flags, mut rest) = rest.split_at(rest.find(|c| !"-+0 ".contains(c))?);
        let (width, mut precision) = (take_number(&mut rest)?, None);
        if let Some(fraction) = rest.strip_prefix('.') {
            rest = fraction;
            precision = Some(take_number(&mut rest)?);
        }
        let mut rest = rest.trim_start_matches(['l', 'h']).chars();
        let conversion = rest.next().filter(|&c| "duxXfeg".contains(c) && !rest.as_str().contains('%'))?;
        let [before, after] = [before, rest.as_str()].map(|text| text.replace('\0', "%"));
        Some(Self { before, flags: flags.into(), width, precision, conversion, after })
    }

    pub(super) fn has_fraction(&self) -> bool {
        "feg".contains(self.conversion)
    }

    pub(super) fn is_signed(&self) -> bool {
        !"uxX".contains(self.conversion)
    }

    /// `value` in this format, with `mark` right after it. A negative one keeps its sign in any conversion.
    pub fn apply(&self, value: f64, mark: &str) -> String {
        let value = if self.has_fraction() { value } else { value.round() };
        let (digits, has) = (self.digits(value.abs()), |flag| self.flags.contains(flag));
        let sign = match value {
            ..0.0 => "-",
            _ if has('+') && self.is_signed() => "+",
            _ if has(' ') && self.is_signed() => " ",
            _ => "",
        };
        let (room, Self { before, after, .. }) = (self.width.saturating_sub(sign.len() + digits.len()), self);
        if has('-') {
            format!("{before}{sign}{digits}{mark}{:room$}{after}", "")
        } else if has('0') && (self.has_fraction() || self.precision.is_none()) {
            format!("{before}{sign}{:0>room$}{digits}{mark}{after}", "")
        } else {
            format!("{before}{:room$}{sign}{digits}{mark}{after}", "")
        }
    }

    #[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "it is whole, and too much saturates")]
    fn digits(&self, size: f64) -> String {
        let (least, places) = (self.precision.unwrap_or(1), self.precision.unwrap_or(6));
        match self.conversion {
            'x' => format!("{:0least$x}", size as u128),
            'X' => format!("{:0least$X}", size as u128),
            'f' => format!("{size:.places$}"),
            'e' => {
                let (mantissa, exponent) = scientific(size, places);
                format!("{mantissa}e{exponent:+03}")
            }
            'g' => shortest(size, places.saturating_sub(1)),
            _ => format!("{size:0least$.0}"),
        }
    }
}

fn scientific(size: f64, places: usize) -> (String, isize) {
    let text = format!("{size:.places$e}");
    let (mantissa, exponent) = text.split_once('e').unwrap_or((&text, ""));
    (mantissa.into(), exponent.parse().unwrap_or(0))
}

/// With so many `places` after the first digit, and no zeros at the end of a fraction.
fn shortest(size: f64, places: usize) -> String {
    let trim =
        |text: String| if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.').into() } else { text };
    let (mantissa, exponent) = scientific(size, places);
    match places.checked_add_signed(-exponent).filter(|_| exponent >= -4) {
        Some(places) => trim(format!("{size:.places$}")),
        None => format!("{}e{exponent:+03}", trim(mantissa)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_come_out_as_printf_has_them() {
        let cases = [
            ("%6d", 1830.0, "  1830"),
            ("%04d", -7.0, "-007"),
            ("%-5d|", 12.0, "12   |"),
            ("%+.3ld", 5.0, "+005"),
            ("%d", -0.2, "0"),
            ("0x%04X", 48879.0, "0xBEEF"),
            ("%u%%", 65535.0, "65535%"),
            ("%f", 0.5, "0.500000"),
            ("%08.2f kW", -12.346, "-0012.35 kW"),
            ("%e", 1234.5, "1.234500e+03"),
            ("%.1e", 0.000_12, "1.2e-04"),
            ("%g", 100_000.0, "100000"),
            ("%g", 999_999.9, "1e+06"),
            ("%g", 0.000_123_4, "0.0001234"),
            ("%g", 0.000_012_34, "1.234e-05"),
            ("%.3g", 49.987, "50"),
            ("%g", 0.0, "0"),
        ];
        for (format, value, expected) in cases {
            assert_eq!(Format::parse(format).unwrap().apply(value, ""), expected, "{format}");
        }
        assert_eq!(Format::parse("%4d cm").unwrap().apply(7.0, "?"), "   7? cm");
    }

    #[test]
    fn nothing_but_one_number_is_a_format() {
        for text in ["", "d", "%", "%%", "%s", "%n", "%d%d", "%*d", "%65d", "%.65f", "%99999999999999999999d"] {
            assert_eq!(Format::parse(text), None, "{text}");
        }
    }
}
