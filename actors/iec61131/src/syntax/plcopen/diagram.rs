//! The elements of a graphical body, their wires, and the order in which they run.

use std::collections::HashMap;

use super::xml::Element;
use crate::diagnostic::Result;

const MAX_ELEMENTS: usize = 5000;
const MAX_WIRES: usize = 4 * MAX_ELEMENTS;
/// The most connectors in a row on one wire.
const MAX_HOPS: usize = 8;

/// The end at which a wire begins.
#[derive(Clone, Copy, Debug)]
pub(super) struct Wire<'a> {
    /// A place among the diagram's elements.
    pub(super) from: usize,
    /// The output there, if it is a block.
    pub(super) pin: Option<&'a str>,
}

/// An input, with the wires that end at it.
#[derive(Debug)]
pub(super) struct Input<'a> {
    /// What it is the `connectionPointIn` of: an element, a pin or a condition.
    pub(super) owner: &'a Element,
    pub(super) wires: Vec<Wire<'a>>,
}

#[derive(Debug)]
pub(super) struct Diagram<'a> {
    pub(super) elements: Vec<&'a Element>,
    /// Those of each element.
    pub(super) inputs: Vec<Vec<Input<'a>>>,
    /// Whether its execution order counts from 0, rather than from 1.
    counts_from_zero: bool,
}

pub(super) fn position(element: &Element, axis: &str) -> f64 {
    element.child("position").and_then(|position| position.get(axis)?.parse().ok()).unwrap_or(0.0)
}

/// What a wire's number or a continuation's name leads to.
struct Index<'a, 'e> {
    elements: &'e [&'a Element],
    ids: HashMap<&'a str, usize>,
    connectors: HashMap<String, &'a Element>,
    wires_left: usize,
}

impl<'a> Index<'a, '_> {
    fn wires(&mut self, owner: &'a Element, hops: usize) -> Result<Vec<Wire<'a>>> {
        let mut wires = Vec::new();
        for connection in owner.all_in("connectionPointIn", "connection") {
            let id = connection.need("refLocalId")?;
            let &from =
                self.ids.get(id).ok_or_else(|| owner.spot.error("a wire comes from an element that is not there"))?;
            self.wires_left = self
                .wires_left
                .checked_sub(1)
                .ok_or_else(|| owner.spot.error(format!("a body has at most {MAX_WIRES} wires")))?;
            let source = self.elements[from];
            let connector = match &*source.name {
                "connector" => source,
                "continuation" => {
                    let found = self.connectors.get(&source.name_in("name")?.key());
                    found.copied().ok_or_else(|| source.spot.error("no connector has this name"))?
                }
                _ => {
                    wires.push(Wire { from, pin: connection.get("formalParameter") });
                    continue;
                }
            };
            if hops == MAX_HOPS {
                return connector
                    .spot
                    .fail(format!("a wire goes through more than {MAX_HOPS} connectors, or in a circle"));
            }
            wires.extend(self.wires(connector, hops + 1)?);
        }
        Ok(wires)
    }
}

impl<'a> Diagram<'a> {
    pub(super) fn read(body: &'a Element) -> Result<Self> {
        let elements: Vec<_> = body.children.iter().filter(|child| child.get("localId").is_some()).collect();
        if elements.len() > MAX_ELEMENTS {
            return body.spot.fail(format!("a body has at most {MAX_ELEMENTS} elements; split it"));
        }
        let mut index =
            Index { elements: &elements, ids: HashMap::new(), connectors: HashMap::new(), wires_left: MAX_WIRES };
        for (place, &element) in elements.iter().enumerate() {
            let name = element.get("name").filter(|_| element.name == "connector").map(str::to_ascii_uppercase);
            if index.ids.insert(element.need("localId")?, place).is_some() {
                return element.spot.fail("another element has this `localId`");
            } else if name.is_some_and(|name| index.connectors.insert(name, element).is_some()) {
                return element.spot.fail("another connector has this name");
            }
        }
        let mut inputs_of = |element: &'a Element| {
            let pins =
                ["inputVariables", "inOutVariables"].into_iter().flat_map(|group| element.all_in(group, "variable"));
            let owners = [element].into_iter().chain(pins).chain(element.child("condition"));
            owners.map(|owner| Ok(Input { owner, wires: index.wires(owner, 0)? })).collect()
        };
        let inputs = elements.iter().map(|&element| inputs_of(element)).collect::<Result<_>>()?;
        Ok(Self { elements, inputs, counts_from_zero: body.name == "CFC" })
    }

    /// The elements whose wires end at the one in this `place`.
    pub(super) fn sources(&self, place: usize) -> impl Iterator<Item = usize> {
        self.inputs[place].iter().flat_map(|input| &input.wires).map(|wire| wire.from)
    }

    /// Those from which wires lead to the one in `place`, over any that `passes`.
    pub(super) fn upstream(&self, place: usize, passes: impl Fn(usize) -> bool) -> Vec<usize> {
        let (mut is_found, mut found, mut waiting) = (vec![false; self.elements.len()], Vec::new(), vec![place]);
        while let Some(next) = waiting.pop() {
            for source in self.sources(next).filter(|&source| !std::mem::replace(&mut is_found[source], true)) {
                found.push(source);
                waiting.extend(passes(source).then_some(source));
            }
        }
        found
    }

    /// The number that an element has been given for its turn.
    pub(super) fn turn(&self, place: usize) -> Option<u64> {
        self.elements[place].get("executionOrderId")?.parse().ok().filter(|&turn| turn > 0 || self.counts_from_zero)
    }

    /// First those that have a turn. Then network after network from the top, each from the top left, with its jumps last.
    pub(super) fn order(&self) -> Vec<usize> {
        let by_position = |&one: &usize, &two: &usize| {
            let along = |axis| position(self.elements[one], axis).total_cmp(&position(self.elements[two], axis));
            along("y").then(along("x"))
        };
        let mut places: Vec<_> = (0..self.elements.len()).collect();
        places.sort_by(by_position);
        let networks = self.networks(&places);
        let is_jump = |place: usize| matches!(&*self.elements[place].name, "jump" | "return");
        places.sort_by_cached_key(|&place| (self.turn(place).unwrap_or(u64::MAX), networks[place], is_jump(place)));
        places
    }

    /// For each element, the rank in `places` of the first of its network. Rails join nothing.
    fn networks(&self, places: &[usize]) -> Vec<usize> {
        let (mut neighbours, mut networks) = (vec![Vec::new(); places.len()], vec![usize::MAX; places.len()]);
        let is_rail = |&place: &usize| self.elements[place].name.ends_with("PowerRail");
        for place in places.iter().copied().filter(|place| !is_rail(place)) {
            for source in self.sources(place).filter(|source| !is_rail(source)) {
                neighbours[place].push(source);
                neighbours[source].push(place);
            }
        }
        for (rank, &first) in places.iter().enumerate() {
            let mut waiting = vec![first];
            while let Some(next) = waiting.pop() {
                networks[next] = networks[next].min(rank);
                waiting.append(&mut neighbours[next]);
            }
        }
        networks
    }
}
