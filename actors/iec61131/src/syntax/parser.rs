//! The parser's place among the tokens.

use super::{
    Name,
    lexer::{self, Lexeme, Token},
};
use crate::diagnostic::{Result, Spot};

/// The most statements, expressions or types that may be inside each other.
const MAX_NESTING: usize = 64;

const KEYWORDS: &str = "AND ARRAY BY CASE CONSTANT CONTINUE DO ELSE ELSIF EXIT FALSE FOR FUNCTION FUNCTION_BLOCK IF MOD \
    NON_RETAIN NOT OF OR PROGRAM REPEAT RETAIN RETURN STRUCT THEN TO TRUE TYPE UNTIL VAR VAR_EXTERNAL VAR_GLOBAL VAR_INPUT \
    VAR_IN_OUT VAR_OUTPUT VAR_TEMP WHILE XOR END_CASE END_FOR END_FUNCTION END_FUNCTION_BLOCK END_IF END_PROGRAM END_REPEAT \
    END_STRUCT END_TYPE END_VAR END_WHILE INITIAL_STEP END_STEP END_TRANSITION END_ACTION";

pub(super) const NO_POINTERS: &str = "pointers and references are not supported; use VAR_IN_OUT";
pub(super) const NO_CLASSES: &str = "object orientation is not supported";

const UNSUPPORTED: [(&str, &str); 6] = [
    ("POINTER REF_TO REFERENCE", NO_POINTERS),
    ("CLASS INTERFACE METHOD PROPERTY EXTENDS IMPLEMENTS NAMESPACE", NO_CLASSES),
    (
        "CONFIGURATION RESOURCE VAR_ACCESS VAR_CONFIG",
        "configurations are not supported; each PROGRAM runs once in a scan",
    ),
    ("VAR_STAT VAR_INST", "static variables are not supported; use VAR_GLOBAL"),
    ("R_EDGE F_EDGE", "edge inputs are not supported; use R_TRIG or F_TRIG"),
    ("UNION", "unions are not supported"),
];

pub(super) fn is_among(word: &str, words: &str) -> bool {
    words.split(' ').any(|known| known.eq_ignore_ascii_case(word))
}

pub(super) struct Parser<'a> {
    /// The next is last.
    tokens: Vec<Lexeme<'a>>,
    depth: usize,
    /// The names that may stand before a global variable's.
    pub(super) lists: &'a [String],
}

impl<'a> Parser<'a> {
    /// `place` says where each byte of `text` is.
    pub(super) fn new(text: &'a str, place: impl Fn(usize) -> Spot, lists: &'a [String]) -> Result<Self> {
        let mut tokens = lexer::tokens(text, place)?;
        tokens.reverse();
        Ok(Self { tokens, depth: 0, lists })
    }

    fn lexeme(&self, ahead: usize) -> &Lexeme<'a> {
        &self.tokens[self.tokens.len().saturating_sub(ahead + 1)]
    }

    /// The token that is `ahead` of the next.
    pub(super) fn peek(&self, ahead: usize) -> &Token<'a> {
        &self.lexeme(ahead).token
    }

    /// Whether that one is the first of its line.
    pub(super) fn begins_line(&self, ahead: usize) -> bool {
        self.lexeme(ahead).begins_line
    }

    pub(super) fn spot(&self) -> Spot {
        self.lexeme(0).spot
    }

    pub(super) fn advance(&mut self) {
        self.tokens.pop_if(|lexeme| lexeme.token != Token::End);
    }

    pub(super) fn is_at_end(&self) -> bool {
        *self.peek(0) == Token::End
    }

    /// What `parse` gives, which must take all that is left.
    pub(super) fn whole<T>(mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let parsed = parse(&mut self)?;
        if self.is_at_end() { Ok(parsed) } else { self.unexpected("the end") }
    }

    /// Whether that token is one of `words`, which are keywords or symbols with spaces between them.
    pub(super) fn sees_ahead(&self, ahead: usize, words: &str) -> bool {
        matches!(*self.peek(ahead), Token::Word(text) | Token::Symbol(text) if is_among(text, words))
    }

    pub(super) fn sees(&self, words: &str) -> bool {
        self.sees_ahead(0, words)
    }

    pub(super) fn skip(&mut self, words: &str) -> bool {
        self.sees(words).then(|| self.advance()).is_some()
    }

    pub(super) fn expect(&mut self, word: &str) -> Result<()> {
        if self.skip(word) { Ok(()) } else { self.unexpected(&format!("`{word}`")) }
    }

    /// What `parse` gives, if `word` comes first.
    pub(super) fn after<T>(&mut self, word: &str, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        self.skip(word).then(|| parse(self)).transpose()
    }

    /// One or more, with commas between them.
    pub(super) fn list<T>(&mut self, mut parse: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![parse(self)?];
        while self.skip(",") {
            items.push(parse(self)?);
        }
        Ok(items)
    }

    pub(super) fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == MAX_NESTING {
            return self.spot().fail(format!("this is nested more than {MAX_NESTING} deep"));
        }
        self.depth += 1;
        let parsed = parse(self);
        self.depth -= 1;
        parsed
    }

    pub(super) fn sees_name(&self) -> bool {
        matches!(*self.peek(0), Token::Word(word) if !is_among(word, KEYWORDS))
    }

    pub(super) fn name(&mut self) -> Result<Name> {
        if self.sees_name() { self.word() } else { self.unexpected("a name") }
    }

    /// A name, even if it is a keyword.
    pub(super) fn word(&mut self) -> Result<Name> {
        let Token::Word(word) = *self.peek(0) else { return self.unexpected("a name") };
        let name = Name { text: word.into(), spot: self.spot() };
        self.advance();
        Ok(name)
    }

    /// Fails by name if the next word is of something that is not supported.
    pub(super) fn refuse_unsupported(&self) -> Result<()> {
        UNSUPPORTED.iter().find(|(words, _)| self.sees(words)).map_or(Ok(()), |(_, message)| self.spot().fail(*message))
    }

    pub(super) fn unexpected<T>(&self, expected: &str) -> Result<T> {
        self.refuse_unsupported()?;
        let found = match self.peek(0) {
            Token::Word(text) | Token::Symbol(text) => format!("`{text}`"),
            Token::End => "the end of the text".into(),
            _ => "a value".into(),
        };
        self.spot().fail(format!("expected {expected}, found {found}"))
    }
}
