//! Groups, and the functional elements and services that refer to them.

use std::collections::{HashMap, HashSet};

use super::{
    Process, Tags,
    node::{self, Node, filled, is_na, word},
};
use crate::{
    Check, FunctionalElement, Group, Item, Items, MAX_DEPTH, Parameter, Service, StateModel,
    problem::{Flaw, Report, quoted},
};

const GROUP: Tags = Tags { name: "GroupName", flag: None, may_be_mandatory: false };
const ELEMENT: Tags = Tags { name: "FunctionalElementName", flag: None, may_be_mandatory: false };
const SERVICE: Tags = Tags { name: "ServiceName", flag: Some("@RootServiceFlag"), may_be_mandatory: true };

pub(super) fn read(process: &Process<'_>, parameters: &Items<Parameter>) -> Items<Group> {
    let (mut groups, mut references) = (Items::new("group"), Vec::new());
    for (part, node) in process.entries("ParameterGroups", "ParameterGroup") {
        let Some((item, node)) = process.open(&groups, &GROUP, part, &node) else { continue };
        let has_groups = node.required("@GroupType", word(Check::Type, &[("P", false), ("G", true)]));
        // The standard does not say what it means.
        node.child("@GroupUsedByOthersFlag");
        let (entries, mut members, mut seen) = (node.some("MemberNames"), Vec::new(), HashSet::new());
        node.check_count("NumberOfMembers", entries.len());
        for entry in entries {
            let Some(name) = entry.value(node::name) else { continue };
            if !seen.insert(name.clone()) {
                entry.error(Check::Duplicate.flaw(format!("{} is in it twice", quoted(&name)), "remove one"));
            }
            match has_groups {
                Some(true) => references.push(entry),
                Some(false) => drop(entry.accept(parameters.find(&name))),
                None => {}
            }
            members.push(name);
        }
        let group = Group { has_groups: has_groups.unwrap_or(false), members };
        groups.add(item.with(group, node.prose(&["GroupDescription", "AdditionalInformation"])), node.report);
    }
    for entry in references {
        entry.accept(groups.find(entry.text()));
    }
    check_nesting(&groups, process.node.report);
    groups
}

fn check_nesting(groups: &Items<Group>, report: &Report) {
    let mut heights = HashMap::new();
    for group in groups.iter() {
        if let Err(flaw) = height(group, groups, &mut heights, 0) {
            return report.error(group.line, flaw.of(&groups.subject(&group.name)));
        }
    }
}

/// How many levels of groups `group` has, with its own. `heights` has none for those that are being measured.
fn height<'a>(
    group: &'a Item<Group>,
    groups: &'a Items<Group>,
    heights: &mut HashMap<&'a str, Option<usize>>,
    depth: usize,
) -> Result<usize, Flaw> {
    let too_deep = || Check::Limit.flaw(format!("groups nest more than {MAX_DEPTH} deep"), "flatten them");
    let circle = || Check::Cycle.flaw(format!("{} contains itself", quoted(&group.name)), "break the circle");
    if let Some(known) = heights.get(&*group.name) {
        return known.ok_or_else(circle);
    } else if depth > MAX_DEPTH {
        return Err(too_deep());
    }
    heights.insert(&group.name, None);
    let mut below = 0;
    for member in group.members.iter().filter(|_| group.has_groups).filter_map(|name| groups.named(name)) {
        below = below.max(height(member, groups, heights, depth + 1)?);
    }
    heights.insert(&group.name, Some(below + 1));
    if below < MAX_DEPTH { Ok(below + 1) } else { Err(too_deep()) }
}

/// The name in the child `field`, if there is one. It must be that of one of `items`.
fn reference<T>(node: &Node<'_>, field: &str, items: &Items<T>) -> Option<String> {
    let child = node.child(field).filter(|child| !is_na(child.text()))?;
    child.value(|name| items.find(name).map(drop));
    Some(child.text().into())
}

pub(super) fn read_elements(
    process: &Process<'_>,
    groups: &Items<Group>,
    models: &Items<StateModel>,
) -> Items<FunctionalElement> {
    let mut elements = Items::new("functional element");
    for (part, list) in process.entries("FunctionalElements", "FunctionalElementList") {
        let mut waiting: Vec<_> = list.all("FunctionalElement").into_iter().rev().map(|node| (node, None)).collect();
        while let Some((node, within)) = waiting.pop() {
            let Some((item, node)) = process.open(&elements, &ELEMENT, part, &node) else { continue };
            waiting.extend(node.all("FunctionalElement").into_iter().rev().map(|node| (node, Some(item.name.clone()))));
            let (group, model) =
                (reference(&node, "ParameterGroupName", groups), reference(&node, "StateModelName", models));
            let description = node.required("FunctionalElementDescription", filled).unwrap_or_default();
            elements.add(item.with(FunctionalElement { within, group, model }, description), node.report);
        }
    }
    elements
}

pub(super) fn read_services(process: &Process<'_>, groups: &Items<Group>) -> Items<Service> {
    let mut services = Items::new("service");
    for (part, node) in process.entries("Services", "Service") {
        let Some((item, node)) = process.open(&services, &SERVICE, part, &node) else { continue };
        let [request, response] =
            ["RequestParameterGroup", "ResponseParameterGroup"].map(|field| reference(&node, field, groups));
        let description = node.prose(&["ServiceDescription", "AdditionalInformation"]);
        services.add(item.with(Service { request, response }, description), node.report);
    }
    services
}
