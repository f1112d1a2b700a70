//! XML as a tree of bounded size.

use std::cell::Cell;

use quick_xml::{
    Reader, XmlVersion,
    escape::resolve_xml_entity,
    events::{BytesRef, BytesStart, Event},
};

use crate::{
    Check, MAX_DEPTH,
    problem::{Flaw, Report, quoted},
};

const MAX_MEGABYTES: usize = 4;
/// Elements and attributes together.
const MAX_NODES: usize = 250_000;

/// An element, or an attribute: that is one with only a name and text.
#[derive(Debug, Default)]
pub(crate) struct Element {
    pub(crate) name: String,
    pub(crate) line: usize,
    pub(crate) text: String,
    pub(crate) attributes: Vec<Self>,
    pub(crate) children: Vec<Self>,
    pub(crate) heed: Cell<Heed>,
}

/// What has been made of an element, so that those which nobody asked for can be named.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Heed {
    #[default]
    Unasked,
    Read,
    /// With all that is in it.
    Skipped,
}

/// The document's outermost element.
pub(crate) fn parse(text: &str, report: &Report) -> Option<Element> {
    let mut tree = Tree { line: 1, ..Tree::default() };
    tree.grow(text.trim_start_matches('\u{feff}')).map_err(|flaw| report.error(tree.line, flaw)).ok()
}

fn malformed(reason: impl ToString) -> Flaw {
    let reason: String = reason.to_string().chars().filter(|c| !c.is_control()).take(200).collect();
    Check::Xml.flaw(format!("this is not valid XML: {reason}"), "close each tag, and write & as &amp; and < as &lt;")
}

#[derive(Default)]
struct Tree {
    /// Outermost first.
    open: Vec<Element>,
    document: Option<Element>,
    nodes: usize,
    /// Where the piece in hand begins.
    line: usize,
    offset: usize,
}

impl Tree {
    fn grow(&mut self, text: &str) -> Result<Element, Flaw> {
        if text.len() > MAX_MEGABYTES << 20 {
            let message = format!("the file is larger than {MAX_MEGABYTES} MB");
            return Err(Check::Limit.flaw(message, "leave out what the device does not have"));
        }
        let mut reader = Reader::from_str(text);
        let config = reader.config_mut();
        (config.expand_empty_elements, config.check_end_names, config.allow_dangling_amp) = (true, true, false);
        loop {
            self.move_to(text, reader.buffer_position());
            match reader.read_event().map_err(malformed)? {
                Event::Start(start) | Event::Empty(start) => self.begin(&start)?,
                Event::End(_) => self.end(),
                Event::Text(text) => self.add_text(&text)?,
                Event::CData(text) => self.add_text(&text)?,
                Event::GeneralRef(reference) => self.add_text(&resolve(&reference)?)?,
                Event::DocType(_) => {
                    return Err(Check::Xml.flaw("a DOCTYPE could name other files, so it is refused", "remove it"));
                }
                Event::Comment(_) | Event::Decl(_) | Event::PI(_) => {}
                Event::Eof => break,
            }
        }
        match self.open.last() {
            Some(element) => Err(malformed(format!("{} of line {} never ends", quoted(&element.name), element.line))),
            None => self.document.take().ok_or_else(|| malformed("it has no element")),
        }
    }

    fn move_to(&mut self, text: &str, position: u64) {
        let end = usize::try_from(position).unwrap_or(usize::MAX);
        let passed = text.as_bytes().get(self.offset..end).unwrap_or_default();
        self.line += passed.iter().filter(|&&byte| byte == b'\n').count();
        self.offset += passed.len();
    }

    fn new_node(&mut self, name: &str) -> Result<Element, Flaw> {
        self.nodes += 1;
        if self.nodes > MAX_NODES {
            let message = format!("there are more than {MAX_NODES} elements and attributes");
            return Err(Check::Limit.flaw(message, "leave out what the device does not have"));
        }
        Ok(Element { name: name.into(), line: self.line, ..Element::default() })
    }

    fn begin(&mut self, start: &BytesStart<'_>) -> Result<(), Flaw> {
        if self.open.len() == MAX_DEPTH {
            return Err(Check::Limit.flaw(format!("elements nest more than {MAX_DEPTH} deep"), "flatten them"));
        } else if self.document.is_some() {
            return Err(malformed("a second document follows the first"));
        }
        let mut element = self.new_node(start.local_name().into_inner())?;
        for attribute in start.attributes() {
            let attribute = attribute.map_err(malformed)?;
            let text = attribute.normalized_value(XmlVersion::Implicit1_0).map_err(malformed)?.into_owned();
            let node = Element { text, ..self.new_node(attribute.key.into_inner())? };
            // Editors add these by themselves.
            if !node.name.starts_with("xml") && !node.name.starts_with("xsi:") {
                element.attributes.push(node);
            }
        }
        self.open.push(element);
        Ok(())
    }

    fn end(&mut self) {
        let element = self.open.pop();
        match self.open.last_mut() {
            Some(parent) => parent.children.extend(element),
            None => self.document = element,
        }
    }

    fn add_text(&mut self, text: &str) -> Result<(), Flaw> {
        match self.open.last_mut() {
            Some(element) => element.text.push_str(text),
            None if text.trim().is_empty() => {}
            None => return Err(malformed(format!("{} is outside every element", quoted(text.trim())))),
        }
        Ok(())
    }
}

fn resolve(reference: &BytesRef<'_>) -> Result<String, Flaw> {
    let character = reference.resolve_char_ref().map_err(malformed)?.map(String::from);
    character.or_else(|| resolve_xml_entity(reference).map(String::from)).ok_or_else(|| {
        Check::Xml.flaw(format!("unknown entity {}", quoted(reference)), "write the character itself, or its number")
    })
}
