//! Reads a profile from its elements, and makes every check that needs no parent.
//!
//! A value with an error is reported and replaced by a stand-in, so that checking can go on. No
//! stand-in gets out, since a profile with an error is dropped.

mod assemblies;
mod groups;
mod header;
mod node;
mod parameters;
mod states;
mod types;

use self::node::{Node, word};
use crate::{
    Check, Header, Item, Items, Kind, Part, Profile, Required,
    problem::{Report, quoted},
    xml::Element,
};

const DOCUMENT: &str = "ISO15745Profile";

pub(crate) fn profile(document: &Element, report: &Report) -> Option<Profile> {
    let top = Node::top(document, report);
    if !document.name.eq_ignore_ascii_case(DOCUMENT) {
        let message = format!("the document is {}, and no device profile", quoted(&document.name));
        top.error(Check::Xml.flaw(message, format!("give a file whose outermost element is `{DOCUMENT}`")));
        return None;
    }
    let body = top.required_child("ProfileBody")?;
    let header = header::read(&top.required_child("ProfileHeader")?, &body)?;
    ["DeviceManager", "DeviceFunction"].iter().flat_map(|name| body.all(name)).for_each(|node| node.skip());
    let process = Process { node: body.required_child("ApplicationProcess")?, header: &header };
    let types = types::read(&process);
    let mut shapes = types::Shapes::of(&types, report);
    let parameters = parameters::read(&process, &mut shapes);
    if header.kind == Kind::Specific {
        types::check_use(&types, &parameters, report);
    }
    let assemblies = assemblies::read(&process, &parameters);
    let (groups, models) = (groups::read(&process, &parameters), states::read(&process));
    let (elements, services) =
        (groups::read_elements(&process, &groups, &models), groups::read_services(&process, &groups));
    top.finish();
    Some(Profile {
        header,
        types,
        parameters,
        assemblies,
        groups,
        elements,
        models,
        services,
        is_checked_against_parent: false,
    })
}

/// The element that holds every item.
struct Process<'a> {
    node: Node<'a>,
    header: &'a Header,
}

/// How the items of one kind that have a `Required` are written.
struct Tags {
    name: &'static str,
    /// The attribute that says again which part the item is in.
    flag: Option<&'static str>,
    /// Whether a root can make one mandatory.
    may_be_mandatory: bool,
}

impl<'a> Process<'a> {
    /// The elements called `entry` in the two containers whose names end with `container`.
    fn entries(&self, container: &str, entry: &str) -> Vec<(Part, Node<'a>)> {
        let mut found = Vec::new();
        for (part, prefix) in [(Part::Root, "RootDeviceProfile"), (Part::Manufacturer, "ManufacturersSpecific")] {
            let nodes = self.node.child(&format!("{prefix}{container}")).map(|node| node.all(entry));
            found.extend(nodes.into_iter().flatten().map(|node| (part, node)));
        }
        found
    }

    /// Checks that a profile of this kind can have anything in that `part`.
    fn check_part(&self, part: Part, node: &Node<'_>) {
        let (message, cure) = match (part, self.header.kind) {
            (Part::Manufacturer, Kind::Root) => ("a root has no manufacturer's part", "move it to the root's"),
            (Part::Root, Kind::Generic | Kind::Specific) if self.header.root.is_none() => {
                ("it is in the root's part, and there is no root", "name the root, or move it to the manufacturer's")
            }
            _ => return,
        };
        node.error(Check::Part.flaw(message, cure));
    }

    /// Begins to read one of `items`, unless it is marked as omitted. The node that it gives names the item.
    fn open<T>(&self, items: &Items<T>, tags: &Tags, part: Part, node: &Node<'a>) -> Option<(Item<()>, Node<'a>)> {
        let code = node.child("@Required");
        let is_omitted = code.as_ref().is_some_and(|code| ["--", "na"].contains(&code.text()));
        let name = if is_omitted { None } else { node.about(items.noun()).required(tags.name, node::name) };
        let Some(name) = name else {
            node.skip();
            return None;
        };
        let node = node.about(&items.subject(&name));
        self.check_part(part, &node);
        if let Some(flag) = tags.flag {
            node.required(flag, word(Check::Part, &[(if part == Part::Root { "Y" } else { "N" }, ())]));
        }
        let required = match code {
            Some(code) => {
                node.accept(word(Check::Required, &Required::CODES)(code.text()).map_err(|it| it.of("Required")))
            }
            None => node.required("@Required", |_| Ok(Required::Optional)),
        };
        let mut allowed = allowed_codes(self.header.kind, part).to_vec();
        allowed.retain(|&code| code != Required::ByRoot || tags.may_be_mandatory);
        let reason = format!("in this part of a {} profile", self.header.kind);
        let required = required.and_then(|code| node.accept(code.check(&allowed, &reason).map(|()| code)));
        Some((Item { name, part, required, description: String::new(), line: node.line(), body: () }, node))
    }
}

fn allowed_codes(kind: Kind, part: Part) -> &'static [Required] {
    use Required::*;
    match (kind, part) {
        (Kind::Root, _) => &[ByRoot, Optional],
        (Kind::Generic, Part::Root) => &[ByRoot, ByGeneric, Optional],
        (Kind::Generic, Part::Manufacturer) => &[ByGeneric, Optional],
        (Kind::Specific, Part::Root) => &[ByRoot, ByGeneric, Applied],
        (Kind::Specific, Part::Manufacturer) => &[ByGeneric, Applied, Own],
    }
}

impl Item<()> {
    fn with<T>(self, body: T, description: String) -> Item<T> {
        Item { name: self.name, part: self.part, required: self.required, description, line: self.line, body }
    }
}
