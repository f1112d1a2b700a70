//! Cuts a source into tokens.

use super::parser::NO_POINTERS;
use crate::{
    diagnostic::{Result, Spot},
    scalar::{self, Scalar},
};

/// Those of two characters come first.
const SYMBOLS: [&str; 24] = [
    ":=", "=>", "<=", ">=", "<>", "**", "..", "(", ")", "[", "]", ",", ";", ":", ".", "+", "-", "*", "/", "=", "<",
    ">", "&", "#",
];
const MAX_NAME_BYTES: usize = 128;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token<'a> {
    /// A keyword or a name. That of a system bit begins with `%`.
    Word(&'a str),
    Symbol(&'static str),
    Integer(i128),
    Real(f64),
    Typed(Scalar, u64),
    Text {
        is_wide: bool,
        characters: Vec<u16>,
    },
    End,
}

struct Lexer<'a> {
    text: &'a str,
    spot: Spot,
}

/// A token in its place.
#[derive(Clone, Debug)]
pub(super) struct Lexeme<'a> {
    pub(super) token: Token<'a>,
    pub(super) spot: Spot,
    pub(super) begins_line: bool,
}

/// The last is [`Token::End`]. `place` says where each byte of `text` is.
pub(super) fn tokens(text: &str, place: impl Fn(usize) -> Spot) -> Result<Vec<Lexeme<'_>>> {
    let (mut lexer, mut tokens) = (Lexer { text, spot: Spot::default() }, Vec::new());
    while !matches!(tokens.last(), Some(Lexeme { token: Token::End, .. })) {
        let last_end = lexer.spot.offset;
        lexer.skip_blanks().map_err(|error| place(error.spot.offset).error(error.message))?;
        let (spot, blanks) = (place(lexer.spot.offset), &text[last_end..lexer.spot.offset]);
        let token = lexer.token().map_err(|message| spot.error(message))?;
        tokens.push(Lexeme { begins_line: blanks.contains(['\n', '\r']) || token == Token::End, token, spot });
    }
    Ok(tokens)
}

fn is_of_word(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

impl<'a> Lexer<'a> {
    fn rest(&self) -> &'a str {
        &self.text[self.spot.offset..]
    }

    fn skip(&mut self, start: &str) -> bool {
        let is_there = self.rest().starts_with(start);
        self.spot.offset += if is_there { start.len() } else { 0 };
        is_there
    }

    fn take_while(&mut self, is_wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let taken = &rest[..rest.find(|c| !is_wanted(c)).unwrap_or(rest.len())];
        self.spot.offset += taken.len();
        taken
    }

    fn next_character(&mut self) -> Option<char> {
        self.rest().chars().next().inspect(|c| self.spot.offset += c.len_utf8())
    }

    /// Pragmas count as comments.
    fn skip_blanks(&mut self) -> Result<()> {
        loop {
            self.take_while(|c| c.is_whitespace() || c == '\u{feff}');
            let start = self.spot;
            if self.skip("//") {
                self.take_while(|c| c != '\n' && c != '\r');
            } else if let Some((open, close)) =
                [("(*", "*)"), ("/*", "*/"), ("{", "}")].into_iter().find(|(open, _)| self.skip(open))
            {
                let first_word = self.rest().trim_start().split(|c| !is_of_word(c)).next().unwrap_or_default();
                if open == "{" && ["IF", "ELSIF", "ELSE"].contains(&first_word) {
                    return start.fail("conditional pragmas are not supported; keep only the branch that applies");
                }
                let mut depth = 1_usize;
                while depth > 0 {
                    if self.skip(close) {
                        depth -= 1;
                    } else if self.skip(open) {
                        depth += 1;
                    } else if self.next_character().is_none() {
                        return start.fail(format!("this comment has no `{close}`; one inside it needs its own"));
                    }
                }
            } else {
                return Ok(());
            }
        }
    }

    fn token(&mut self) -> std::result::Result<Token<'a>, String> {
        match self.rest().chars().next() {
            None => Ok(Token::End),
            Some('0'..='9') => self.number(),
            Some(quote @ ('\'' | '"')) => self.string(quote),
            Some(first) if is_of_word(first) || first == '%' => self.word(),
            Some('^') => Err(NO_POINTERS.into()),
            Some(other) => {
                let symbol = SYMBOLS.into_iter().find(|symbol| self.skip(symbol));
                symbol.map(Token::Symbol).ok_or_else(|| format!("the character {other:?} cannot be here"))
            }
        }
    }

    fn word(&mut self) -> std::result::Result<Token<'a>, String> {
        let (rest, mark) = (self.rest(), self.skip("%"));
        let word = &rest[..usize::from(mark) + self.take_while(is_of_word).len()];
        if word.len() > MAX_NAME_BYTES {
            return Err(format!("a name has at most {MAX_NAME_BYTES} characters"));
        }
        let Some(scalar) = Scalar::prefixed(word).filter(|_| self.skip("#")) else { return Ok(Token::Word(word)) };
        let start = self.spot.offset;
        let cell = match scalar {
            Scalar::Char | Scalar::WChar
                if let Some(quote) = self.rest().chars().next().filter(|c| "'\"".contains(*c)) =>
            {
                let Token::Text { characters, .. } = self.string(quote)? else { unreachable!("a string is text") };
                characters
                    .first()
                    .map(|&it| it.into())
                    .filter(|&it| characters.len() == 1 && (it < 256 || scalar == Scalar::WChar))
            }
            _ => {
                self.take_literal_of(scalar);
                scalar.read(&self.text[start..self.spot.offset].replace('_', ""))
            }
        };
        cell.map(|cell| Token::Typed(scalar, cell)).ok_or_else(|| format!("this is no value of type {}", scalar.name()))
    }

    fn take_literal_of(&mut self, scalar: Scalar) {
        let is_digit = |c: char| c.is_ascii_digit();
        if let Scalar::Date | Scalar::DateTime = scalar {
            for _ in 0..2 + usize::from(scalar == Scalar::DateTime) {
                self.take_while(is_digit);
                self.skip("-");
            }
        }
        if let Scalar::TimeOfDay | Scalar::DateTime = scalar {
            self.take_while(|c| is_digit(c) || c == ':');
        } else if scalar != Scalar::Date {
            _ = self.skip("-") || self.skip("+");
        }
        self.take_number();
    }

    /// Digits and letters, with the marks that can be among them. Says whether they can only be a real.
    fn take_number(&mut self) -> bool {
        let start = self.spot.offset;
        loop {
            self.take_while(|c| is_of_word(c) || c == '#');
            let taken = &self.text[start..self.spot.offset];
            let is_decimal = !taken.contains('#');
            match self.rest().as_bytes() {
                [b'.', b'0'..=b'9', ..] => self.spot.offset += 1,
                [b'+' | b'-', b'0'..=b'9', ..] if is_decimal && taken.ends_with(['e', 'E']) => self.spot.offset += 1,
                _ => return is_decimal && taken.contains(['.', 'e', 'E']),
            }
            // No literal is this long, and each round looks at all of it.
            if self.spot.offset - start > MAX_NAME_BYTES {
                return false;
            }
        }
    }

    fn number(&mut self) -> std::result::Result<Token<'a>, String> {
        let start = self.spot.offset;
        // In `flags.3.1` and `a[1].2`, what follows a dot is the number of a bit.
        let is_bit = self.text[..start].ends_with('.') && !self.text[..start].ends_with("..");
        let is_real = if is_bit { self.take_while(is_of_word).is_empty() } else { self.take_number() };
        let text = &self.text[start..self.spot.offset];
        let token = match is_real {
            true => text.replace('_', "").parse().ok().filter(|real: &f64| real.is_finite()).map(Token::Real),
            false => scalar::read_integer(text).map(Token::Integer),
        };
        token.ok_or_else(|| "this is no number, or is too large for any type".into())
    }

    fn string(&mut self, quote: char) -> std::result::Result<Token<'a>, String> {
        let (is_wide, mut characters) = (quote == '"', Vec::new());
        self.next_character();
        loop {
            match self.next_character() {
                None | Some('\n' | '\r') => return Err(format!("this string has no closing {quote} on its line")),
                Some(c) if c == quote => return Ok(Token::Text { is_wide, characters }),
                Some('$') => characters
                    .push(self.escape(is_wide).ok_or("after `$` comes $, a quote, L, N, P, R, T or a code in hex")?),
                Some(c) if is_wide || c <= '\u{ff}' => characters.extend(&*c.encode_utf16(&mut [0; 2])),
                Some(c) => return Err(format!("a STRING cannot hold {c:?}; use a WSTRING, in double quotes")),
            }
        }
    }

    fn escape(&mut self, is_wide: bool) -> Option<u16> {
        let digits =
            self.rest().get(..if is_wide { 4 } else { 2 }).filter(|it| it.bytes().all(|c| c.is_ascii_hexdigit()));
        if let Some(digits) = digits {
            self.skip(digits);
            return u16::from_str_radix(digits, 16).ok();
        }
        let escapes = [
            ('$', b'$'),
            ('\'', b'\''),
            ('"', b'"'),
            ('L', b'\n'),
            ('N', b'\n'),
            ('P', 12),
            ('R', b'\r'),
            ('T', b'\t'),
        ];
        let letter = self.next_character()?.to_ascii_uppercase();
        escapes.iter().find(|&&(known, _)| known == letter).map(|&(_, code)| code.into())
    }
}
