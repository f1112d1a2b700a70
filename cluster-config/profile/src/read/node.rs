//! One element, on its way to being read.

use std::rc::Rc;

use crate::{
    Check,
    problem::{Flaw, Report, quoted},
    xml::{Element, Heed},
};

const MAX_NAME_CHARACTERS: usize = 32;

/// Its readers give `None` for what is absent or has an error, and report the error.
#[derive(Clone)]
pub(super) struct Node<'a> {
    element: &'a Element,
    /// The item that it is in, such as ``parameter `Load` ``.
    subject: Rc<str>,
    pub(super) report: &'a Report,
}

impl<'a> Node<'a> {
    pub(super) fn top(element: &'a Element, report: &'a Report) -> Self {
        Self { element, subject: Rc::default(), report }
    }

    pub(super) fn about(&self, subject: &str) -> Self {
        Self { subject: subject.into(), ..*self }
    }

    pub(super) fn line(&self) -> usize {
        self.element.line
    }

    pub(super) fn text(&self) -> &'a str {
        self.element.text.trim()
    }

    pub(super) fn error(&self, flaw: Flaw) {
        self.report.error(self.line(), flaw.of(&self.subject));
    }

    pub(super) fn warn(&self, flaw: Flaw) {
        self.report.warn(self.line(), flaw.of(&self.subject));
    }

    pub(super) fn accept<T>(&self, result: Result<T, Flaw>) -> Option<T> {
        result.map_err(|flaw| self.error(flaw)).ok()
    }

    /// Its text, as `read` takes it.
    pub(super) fn value<T>(&self, read: impl FnOnce(&'a str) -> Result<T, Flaw>) -> Option<T> {
        self.accept(read(self.text()).map_err(|flaw| flaw.of(&self.element.name)))
    }

    /// Its children called `name` or, after an `@`, that attribute. The printed schema is loose with letter case.
    pub(super) fn all(&self, name: &str) -> Vec<Self> {
        let (among, name) = match name.strip_prefix('@') {
            Some(name) => (&self.element.attributes, name),
            None => (&self.element.children, name),
        };
        let found = among.iter().filter(|element| element.name.eq_ignore_ascii_case(name));
        found.inspect(|element| element.heed.set(Heed::Read)).map(|element| Self { element, ..self.clone() }).collect()
    }

    /// Like [`Self::all`], where none is an error.
    pub(super) fn some(&self, name: &str) -> Vec<Self> {
        let found = self.all(name);
        if found.is_empty() {
            self.miss(name);
        }
        found
    }

    pub(super) fn child(&self, name: &str) -> Option<Self> {
        let mut found = self.all(name).into_iter();
        let first = found.next();
        for other in found {
            other.error(Check::Duplicate.flaw(format!("there is a second `{name}`"), "remove one"));
            other.skip();
        }
        first
    }

    pub(super) fn required_child(&self, name: &str) -> Option<Self> {
        self.child(name).or_else(|| {
            self.miss(name);
            None
        })
    }

    /// The value of a child that is there and not empty.
    pub(super) fn optional<T>(&self, name: &str, read: impl FnOnce(&'a str) -> Result<T, Flaw>) -> Option<T> {
        self.child(name).filter(|child| !child.text().is_empty())?.value(read)
    }

    pub(super) fn required<T>(&self, name: &str, read: impl FnOnce(&'a str) -> Result<T, Flaw>) -> Option<T> {
        self.required_child(name)?.value(read)
    }

    /// The text of those children, as one line.
    pub(super) fn prose(&self, names: &[&str]) -> String {
        let children: Vec<_> = names.iter().filter_map(|name| self.child(name)).collect();
        children.iter().flat_map(|child| child.text().split_whitespace()).collect::<Vec<_>>().join(" ")
    }

    /// Checks that the child `name` gives the number of entries that there are.
    pub(super) fn check_count(&self, name: &str, entries: usize) {
        self.required(name, |text| match positive(Check::Count)(text)? as usize {
            count if count == entries => Ok(()),
            count => Err(Check::Count.flaw(format!("it is {count}, and {entries} are listed"), "mend one of the two")),
        });
    }

    pub(super) fn miss(&self, name: &str) {
        let message = match name.strip_prefix('@') {
            Some(name) => format!("the attribute `{name}` is missing"),
            None => format!("`{name}` is missing"),
        };
        self.error(Check::Missing.flaw(message, format!("add it to {}", quoted(&self.element.name))));
    }

    /// Lets all that is in it pass unread.
    pub(super) fn skip(&self) {
        self.element.heed.set(Heed::Skipped);
    }

    /// Warns of all in it that has not been asked for.
    pub(super) fn finish(&self) {
        for element in self.element.attributes.iter().chain(&self.element.children) {
            let node = Self { element, ..self.clone() };
            match element.heed.get() {
                Heed::Unasked => {
                    let message = format!("{} in {} is ignored", quoted(&element.name), quoted(&self.element.name));
                    node.warn(Check::Unknown.flaw(message, "mend its name, or remove it"));
                }
                Heed::Read => node.finish(),
                Heed::Skipped => {}
            }
        }
    }
}

/// Whether a field is left empty, or says "not applicable".
pub(super) fn is_na(text: &str) -> bool {
    text.is_empty() || text.eq_ignore_ascii_case("na")
}

pub(super) fn filled(text: &str) -> Result<String, Flaw> {
    let line = text.split_whitespace().collect::<Vec<_>>().join(" ");
    if line.is_empty() { Err(Check::Missing.flaw("it is empty", "fill it in")) } else { Ok(line) }
}

pub(super) fn name(text: &str) -> Result<String, Flaw> {
    if (1..=MAX_NAME_CHARACTERS).contains(&text.chars().count()) && !text.contains(char::is_control) {
        return Ok(text.into());
    }
    let cure = format!("use 1 to {MAX_NAME_CHARACTERS} characters, and no tab or line break");
    Err(Check::Name.flaw(format!("{} cannot be a name", quoted(text)), cure))
}

pub(super) fn whole(check: Check, least: u32, most: u32) -> impl Fn(&str) -> Result<u32, Flaw> {
    move |text| {
        text.parse().ok().filter(|number| (least..=most).contains(number)).ok_or_else(|| {
            check.flaw(format!("it cannot be {}", quoted(text)), format!("write a whole number from {least} to {most}"))
        })
    }
}

pub(super) fn positive(check: Check) -> impl Fn(&str) -> Result<u32, Flaw> {
    whole(check, 1, u32::MAX)
}

pub(super) fn word<T: Copy>(check: Check, choices: &[(&str, T)]) -> impl Fn(&str) -> Result<T, Flaw> {
    move |text| {
        choices.iter().find(|(word, _)| *word == text).map(|&(_, choice)| choice).ok_or_else(|| {
            let words: Vec<_> = choices.iter().map(|&(word, _)| word).collect();
            check.flaw(format!("it cannot be {}", quoted(text)), format!("write {}", words.join(" or ")))
        })
    }
}
