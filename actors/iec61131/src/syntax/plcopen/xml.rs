//! XML as a tree of bounded size, in which each byte of text knows its place in the file.

use std::ops::Range;

use quick_xml::{
    Reader, XmlVersion,
    escape::resolve_xml_entity,
    events::{BytesStart, Event},
};

use crate::{
    diagnostic::{Result, Spot},
    syntax::Name,
};

const MAX_DEPTH: usize = 100;
const CDATA_START: usize = "<![CDATA[".len();

#[derive(Debug, Default)]
pub(super) struct Element {
    /// With no namespace.
    pub(super) name: String,
    pub(super) spot: Spot,
    end: usize,
    attributes: Vec<(String, String)>,
    pub(super) children: Vec<Self>,
    /// That of a body has the text of all the elements in it.
    pub(super) text: String,
    /// Where each run of `text` begins: in that, and in the file.
    runs: Vec<(usize, usize)>,
}

impl Element {
    pub(super) fn range(&self) -> Range<usize> {
        self.spot.offset..self.end
    }

    /// Where the byte at `offset` of its text is.
    pub(super) fn place(&self, offset: usize) -> Spot {
        let run = self.runs[..self.runs.partition_point(|&(start, _)| start <= offset)].last();
        run.map_or(self.spot, |&(start, in_file)| Spot { offset: in_file + offset - start, ..self.spot })
    }

    /// One that is empty is as good as none.
    pub(super) fn get(&self, attribute: &str) -> Option<&str> {
        self.attributes
            .iter()
            .find(|(name, _)| name == attribute)
            .map(|(_, text)| text.trim())
            .filter(|it| !it.is_empty())
    }

    pub(super) fn need(&self, attribute: &str) -> Result<&str> {
        self.get(attribute).ok_or_else(|| self.spot.error(format!("this {} has no `{attribute}`", self.name)))
    }

    pub(super) fn name_in(&self, attribute: &str) -> Result<Name> {
        self.need(attribute).map(|text| Name::new(text, self.spot))
    }

    pub(super) fn is_on(&self, attribute: &str) -> bool {
        matches!(self.get(attribute), Some("true" | "1"))
    }

    pub(super) fn all(&self, name: &'static str) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    pub(super) fn child(&self, name: &'static str) -> Option<&Self> {
        self.all(name).next()
    }

    pub(super) fn need_child(&self, name: &'static str) -> Result<&Self> {
        self.child(name).ok_or_else(|| self.spot.error(format!("this {} has no `{name}`", self.name)))
    }

    /// The children called `name` of its children called `group`.
    pub(super) fn all_in(&self, group: &'static str, name: &'static str) -> impl Iterator<Item = &Self> {
        self.all(group).flat_map(move |group| group.all(name))
    }

    /// What a vendor has added to it under that `name`.
    pub(super) fn added(&self, name: &'static str) -> Option<&Self> {
        self.all_in("addData", "data").find_map(|data| data.child(name))
    }

    /// Those below it that are called `name`, but for any that are inside another such or a program unit.
    pub(super) fn find(&self, name: &str) -> Vec<&Self> {
        let mut found = Vec::new();
        for child in &self.children {
            if child.name == name {
                found.push(child);
            } else if child.name != "pou" {
                found.extend(child.find(name));
            }
        }
        found
    }

    fn add_text(&mut self, text: &str, in_file: usize) {
        self.runs.push((self.text.len(), in_file));
        self.text.push_str(text);
    }
}

fn malformed(spot: Spot, reason: &impl ToString) -> crate::diagnostic::Error {
    let reason: String = reason.to_string().chars().filter(|c| !c.is_control()).take(200).collect();
    spot.error(format!("this is not valid XML: {reason}"))
}

fn begin(start: &BytesStart<'_>, spot: Spot) -> Result<Element> {
    let attributes = start.attributes().map(|attribute| {
        let attribute = attribute.map_err(|error| malformed(spot, &error))?;
        let text = attribute.normalized_value(XmlVersion::Implicit1_0).map_err(|error| malformed(spot, &error))?;
        Ok((attribute.key.into_inner().into(), text.into_owned()))
    });
    let name = start.local_name().into_inner().into();
    Ok(Element { name, spot, attributes: attributes.collect::<Result<_>>()?, ..Element::default() })
}

/// The outermost element of the file with this number.
pub(super) fn parse(text: &str, file: usize) -> Result<Element> {
    let body = text.trim_start_matches('\u{feff}');
    let (mut reader, mut open) = (Reader::from_str(body), Vec::<Element>::new());
    let offset = |reader: &Reader<_>| text.len() - body.len() + usize::try_from(reader.buffer_position()).unwrap_or(0);
    reader.config_mut().expand_empty_elements = true;
    loop {
        let spot = Spot { file, offset: offset(&reader) };
        let event = reader.read_event().map_err(|error| malformed(spot, &error))?;
        let depth = open.len();
        let holder = open.iter().position(|it| matches!(&*it.name, "ST" | "IL")).or(depth.checked_sub(1));
        let mut add =
            |text: &str, skipped| holder.into_iter().for_each(|it| open[it].add_text(text, spot.offset + skipped));
        match event {
            Event::Start(_) if depth == MAX_DEPTH => {
                return spot.fail(format!("elements nest more than {MAX_DEPTH} deep"));
            }
            Event::Start(start) | Event::Empty(start) => open.push(begin(&start, spot)?),
            Event::End(end) => {
                if matches!(end.local_name().into_inner(), "p" | "br" | "div") {
                    add("\n", 0);
                }
                let element = Element { end: offset(&reader), ..open.pop().unwrap_or_default() };
                let Some(parent) = open.last_mut() else { return Ok(element) };
                parent.children.push(element);
            }
            Event::Text(text) => add(&text, 0),
            Event::CData(text) => add(&text, CDATA_START),
            Event::GeneralRef(reference) => {
                let character =
                    reference.resolve_char_ref().map_err(|error| malformed(spot, &error))?.map(String::from);
                let known = character.or_else(|| resolve_xml_entity(&reference).map(String::from));
                add(&known.ok_or_else(|| malformed(spot, &"this entity is unknown"))?, 0);
            }
            Event::DocType(_) => return spot.fail("a DOCTYPE could name other files, so it is refused"),
            Event::Comment(_) | Event::Decl(_) | Event::PI(_) => {}
            Event::Eof => return Err(malformed(open.last().map_or(spot, |it| it.spot), &"this never ends")),
        }
    }
}
