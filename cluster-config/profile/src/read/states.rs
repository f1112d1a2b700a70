//! State models.

use std::collections::HashSet;

use super::{
    Process,
    node::{self, Node, filled, positive},
};
use crate::{
    Check, Item, Items, Part, Region, State, StateModel, Transition,
    problem::{Flaw, quoted},
};

pub(super) fn read(process: &Process<'_>) -> Items<StateModel> {
    let (mut models, mut root) = (Items::new("state model"), RootStates::default());
    let entries = process.entries("StateModels", "StateModel");
    let of_root = entries.iter().filter(|(part, _)| *part == Part::Root).count();
    for (part, node) in &entries {
        let given = node.child("StateModelName").filter(|name| !name.text().is_empty());
        if given.is_none() && (if *part == Part::Root { of_root } else { entries.len() }) > 1 {
            node.error(Check::Name.flaw("one of several state models has no name", "add its `StateModelName`"));
        }
        let name = given.and_then(|name| name.value(node::name)).unwrap_or_default();
        let node = node.about(&models.subject(&name));
        process.check_part(*part, &node);
        let none = RootStates::default();
        let body = read_model(&node, if *part == Part::Root { &none } else { &root });
        if *part == Part::Root {
            root.add(&body);
        }
        let item = Item { name, part: *part, required: None, description: String::new(), line: node.line(), body };
        models.add(item, node.report);
    }
    if entries.is_empty() {
        process.node.error(Check::Missing.flaw("the profile has no state model", "add at least one"));
    }
    models
}

/// What a manufacturer's model must leave alone.
#[derive(Default)]
struct RootStates {
    names: HashSet<String>,
    /// Those that have sub-states.
    divided: HashSet<String>,
}

impl RootStates {
    fn add(&mut self, model: &StateModel) {
        for State { name, .. } in model.regions.iter().flat_map(|region| &region.states) {
            self.names.insert(name.clone());
            self.divided.extend(name.rsplit_once('.').map(|(parent, _)| parent.to_owned()));
        }
    }

    fn check_added(&self, name: &str) -> Result<(), Flaw> {
        match name.rsplit_once('.') {
            Some((parent, _)) if self.divided.contains(parent) && self.names.contains(parent) => {
                let message = format!("the root has its own sub-states of {}", quoted(parent));
                Err(Check::RootState.flaw(message, "add sub-states only to a state that has none"))
            }
            _ => Ok(()),
        }
    }
}

fn read_model(model: &Node<'_>, root: &RootStates) -> StateModel {
    let (tables, mut names, mut numbers) = (model.some("StateTransitionTable"), HashSet::new(), HashSet::new());
    let mut read_state = |node: &Node<'_>| {
        node.required_child("StateDescription");
        let (name, description) = (node.required("StateName", node::name), node.prose(&["StateDescription"]));
        let name = name?;
        node.accept(root.check_added(&name));
        if !names.insert(name.clone()) {
            node.error(Check::Duplicate.flaw(format!("two states are called {}", quoted(&name)), "rename one"));
        }
        Some(State { name, description })
    };
    let states: Vec<Vec<_>> =
        tables.iter().map(|table| table.some("StateMapItem").iter().filter_map(&mut read_state).collect()).collect();
    let state = |name: &str| match (names.contains(name), root.names.contains(name)) {
        (true, _) => Ok(name.to_owned()),
        (false, true) => {
            let cure = "remove the transition; a device that needs it is of a new type, and has no root";
            Err(Check::RootState.flaw(format!("an added transition touches the root's state {}", quoted(name)), cure))
        }
        (false, false) => {
            Err(Check::Reference.flaw(format!("there is no state {}", quoted(name)), "name one of this model's"))
        }
    };
    let mut read_transition = |node: &Node<'_>| {
        let number = node.required("@TransitionID", positive(Check::Count));
        if let Some(number) = number.filter(|&number| !numbers.insert(number)) {
            node.error(Check::Duplicate.flaw(format!("two transitions have the number {number}"), "renumber one"));
        }
        let (source, target) = (node.required("SourceState", state), node.required("TargetState", state));
        let event = node.required("Event", filled);
        Some(Transition { number: number?, source: source?, target: target?, event: event? })
    };
    let region = |(table, states): (&Node<'_>, _)| {
        let mut transitions: Vec<_> = table.all("TransitionMapItem").iter().filter_map(&mut read_transition).collect();
        transitions.sort_by_key(|transition| transition.number);
        Region { states, transitions }
    };
    StateModel { regions: tables.iter().zip(states).map(region).collect() }
}
