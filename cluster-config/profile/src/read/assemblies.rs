//! Assemblies, and where their members may lie.

use std::collections::HashSet;

use super::{
    Process, Tags,
    node::{self, Node, whole, word},
};
use crate::{
    Access, Assembly, Check, Items, MAX_BYTES, Member, Parameter, Simple,
    layout::Form,
    problem::{Flaw, quoted},
};

const TAGS: Tags = Tags { name: "ParameterAssemblyName", flag: Some("@RootAssemblyFlag"), may_be_mandatory: false };

pub(super) fn read(process: &Process<'_>, parameters: &Items<Parameter>) -> Items<Assembly> {
    let mut assemblies = Items::new("assembly");
    for (part, node) in process.entries("ParameterAssemblies", "ParameterAssembly") {
        let Some((item, node)) = process.open(&assemblies, &TAGS, part, &node) else { continue };
        let access = node.required("@Access", word(Check::Access, &Access::CODES)).unwrap_or(Access::Read);
        let entries = node.some("ParameterRef");
        let mut members: Vec<_> =
            entries.iter().filter_map(|entry| Some((read_member(entry, access, parameters)?, entry))).collect();
        members.sort_by_key(|(member, _)| member.start);
        check_apart(&members);
        let members = members.into_iter().map(|(member, _)| member).collect();
        assemblies.add(item.with(Assembly { access, members }, String::new()), node.report);
    }
    assemblies
}

/// Bits 8 to 15 lie in the next byte.
fn read_position(entry: &Node<'_>, end: &str) -> Option<(u32, u32)> {
    let byte = entry.required(&format!("ParameterAssembly{end}Byte"), whole(Check::Position, 0, MAX_BYTES - 1));
    let bit = entry.required(&format!("ParameterAssembly{end}Bit"), whole(Check::Position, 0, 15));
    byte.zip(bit).map(|(byte, bit)| (8 * byte + bit, bit))
}

fn read_member(entry: &Node<'_>, access: Access, parameters: &Items<Parameter>) -> Option<Member> {
    let (name, start, end) =
        (entry.required("ParameterID", node::name), read_position(entry, "Start"), read_position(entry, "End"));
    let parameter = entry.accept(parameters.find(&name?))?;
    let ((start, _), (end, end_bit), subject) = (start?, end?, quoted(&parameter.name));
    if access != Access::Read && !parameter.is_writable {
        let message = format!("{subject} is read-only, and the assembly is written");
        entry.error(Check::ReadOnly.flaw(message, "take it out, or make the assembly R"));
    }
    let mut bits = (end + 1).saturating_sub(start);
    if (parameter.bits(), bits, end_bit) == (16, 24, 15) {
        let message = format!("{subject} ends at bit 15 of its second byte, which is read as bit 7");
        entry.warn(Check::Position.flaw(message, "write 7"));
        bits = 16;
    }
    entry.accept(check_place(parameter, start, bits).map_err(|flaw| flaw.of(&subject)))?;
    Some(Member { parameter: parameter.name.clone(), start, bits })
}

fn check_place(parameter: &Parameter, start: u32, bits: u32) -> Result<(), Flaw> {
    if bits == 0 {
        return Err(Check::Position.flaw("it ends before it starts", "swap the two"));
    } else if start + bits > 8 * MAX_BYTES {
        return Err(Check::Limit.flaw(format!("it ends beyond {MAX_BYTES} bytes"), "split the assembly"));
    } else if !start.is_multiple_of(8) && start % 8 + bits > 8 {
        return Err(Check::Position.flaw("it runs into another byte from the middle of one", "start it at bit 0"));
    } else if bits == parameter.bits() || parameter.shape.is_unknown() {
        return Ok(());
    }
    let is_byte = |simple| bits < 8 && matches!(simple, Simple::Bits(8) | Simple::Signed(8) | Simple::Unsigned(8));
    let (simple, needed) = match &parameter.shape.form {
        &Form::Simple(simple) if is_byte(simple) => (simple, Vec::from_iter(parameter.range)),
        Form::Enum(simple, codes) if is_byte(*simple) => (*simple, codes.iter().map(|code| code.span).collect()),
        _ => {
            let message = format!("it has {bits} bits, and its type {}", parameter.bits());
            return Err(Check::Width.flaw(message, "mend its end; only an 8-bit integer or a BYTE may be narrower"));
        }
    };
    let holds = |number| simple.span(bits).is_some_and(|room| room.contains(number));
    match needed.iter().find(|span| !holds(span.low) || !holds(span.high)) {
        Some(span) => Err(Check::Width.flaw(format!("{bits} bits cannot hold {span}"), "widen it")),
        None => Ok(()),
    }
}

/// `members` are by position.
fn check_apart(members: &[(Member, &Node<'_>)]) {
    let (mut names, mut furthest) = (HashSet::new(), None::<&Member>);
    let end = |member: &Member| member.start + member.bits;
    for (member, entry) in members {
        let name = || quoted(&member.parameter);
        if !names.insert(&member.parameter) {
            entry.error(Check::Duplicate.flaw(format!("{} is in it twice", name()), "remove one"));
        } else if let Some(other) = furthest.filter(|other| end(other) > member.start) {
            let (byte, bit) = (member.start / 8, member.start % 8);
            let message = format!("{} and {} share bit {bit} of byte {byte}", name(), quoted(&other.parameter));
            entry.error(Check::Overlap.flaw(message, "move one"));
        }
        furthest = furthest.filter(|other| end(other) > end(member)).or(Some(member));
    }
}
