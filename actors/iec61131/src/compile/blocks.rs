//! Blocks of statements: their labels and jumps, their intermediate values, and a unit's actions.

use std::collections::HashMap;

use super::{
    Compiler,
    emitter::Jump,
    values::{Access, Place, Value},
};
use crate::{
    code::Slot,
    diagnostic::{Result, Spot},
    syntax::{Let, Name, Statement},
    types::Type,
};

/// The most blocks that may be inside each other.
const MAX_FRAMES: usize = 100;
/// An action is compiled for each call, so this much compiling ends that.
const MAX_STEPS: usize = 4_000_000;

/// A block that is being compiled.
#[derive(Debug, Default)]
pub(super) struct Frame {
    /// The key of the action that it is.
    action: Option<String>,
    labels: HashMap<String, usize>,
    /// One with no label goes to the end.
    jumps: Vec<(Option<Name>, Jump)>,
    values: HashMap<String, Value>,
}

impl Compiler<'_> {
    fn frame(&mut self) -> &mut Frame {
        self.frames.last_mut().expect("each statement is in a block")
    }

    /// How many jumps wait for their targets. Code that has one cannot be moved.
    pub(super) fn open_jumps(&mut self) -> usize {
        self.frame().jumps.len()
    }

    pub(super) fn block(&mut self, statements: &[Statement], action: Option<String>, spot: Spot) -> Result<()> {
        if self.frames.len() == MAX_FRAMES || self.steps > MAX_STEPS {
            return spot.fail("too many actions call each other here");
        }
        let outer_loops = std::mem::take(&mut self.loops);
        self.frames.push(Frame { action, ..Frame::default() });
        self.statements(statements);
        let (Frame { labels, jumps, .. }, end) = (self.frames.pop().unwrap_or_default(), self.out.label());
        self.loops = outer_loops;
        jumps.into_iter().try_for_each(|(label, jump)| {
            let find = |it: Name| {
                labels.get(&it.key()).copied().ok_or_else(|| it.spot.error(format!("there is no label `{}`", it.text)))
            };
            label.map_or(Ok(end), find).map(|target| self.out.aim(jump, target))
        })
    }

    /// Runs the unit's action of this `name`, and says whether it has one.
    pub(super) fn run_action(&mut self, name: &Name) -> Result<bool> {
        let (key, Some(&statements)) = (Some(name.key()), self.actions.get(&name.key())) else { return Ok(false) };
        if self.frames.iter().any(|frame| frame.action == key) {
            return name.spot.fail(format!("recursion is not allowed: the action {} calls itself", name.text));
        }
        self.block(statements, key, name.spot).map(|()| true)
    }

    pub(super) fn place_label(&mut self, name: &Name) -> Result<()> {
        let here = self.out.label();
        match self.frame().labels.insert(name.key(), here) {
            Some(_) => name.spot.fail(format!("there is another label `{}`", name.text)),
            None => Ok(()),
        }
    }

    /// With no `label`, it leaves the block.
    pub(super) fn jump_to(&mut self, label: Option<&Name>) {
        if label.is_none() && self.frames.len() == 1 {
            return self.out.leave();
        }
        let jump = self.goto();
        self.frame().jumps.push((label.cloned(), jump));
    }

    pub(super) fn intermediate(&self, name: &Name) -> Option<&Value> {
        let key = name.key();
        self.frames.iter().rev().find_map(|frame| frame.values.get(&key))
    }

    pub(super) fn bind(&mut self, binding: &Let) -> Result<()> {
        let bound = self.value_for(binding);
        // What follows from an error is no further error, and 0 suits most types.
        self.frame().values.insert(binding.name.key(), bound.clone().unwrap_or(Value::Integer(0)));
        bound.map(drop)
    }

    fn value_for(&mut self, Let { name, value, like, only_if, may_change }: &Let) -> Result<Value> {
        let known = self.frame().values.get(&name.key()).cloned();
        let hint = known.as_ref().map(Value::kind).or_else(|| {
            let start = self.out.label();
            let kind = self.expression(like.as_ref()?, None).ok().map(|like| like.kind());
            self.out.cut(start);
            kind
        });
        let skips = only_if.as_ref().map(|condition| self.unless(condition));
        let (spot, value) = (value.spot, self.expression(value, hint.as_ref())?);
        self.out.spot = spot;
        let is_fixed =
            !matches!(value, Value::Place(Place { access: Access::Result | Access::ReadOnly | Access::Writable, .. }));
        let place = match known {
            Some(Value::Place(place)) if place.access == Access::Writable => place,
            _ if is_fixed && skips.is_none() && !may_change => return Ok(value),
            _ => {
                let suits = |kind: &Type| value.is_untyped() && kind.scalar().is_some_and(|scalar| value.suits(scalar));
                self.zeros(hint.filter(suits).unwrap_or(value.kind()), Access::Writable)?
            }
        };
        self.assign(&place, value)?;
        if let Some(skips) = skips {
            let (end, zeros) = (self.goto(), self.zeros(place.kind.clone(), Access::Constant)?);
            self.out.land(skips);
            self.copy(&place, &zeros)?;
            self.out.land([end]);
        }
        Ok(Value::Place(place))
    }

    fn zeros(&mut self, kind: Type, access: Access) -> Result<Place> {
        let address = self.out.allocate(&vec![0; kind.size()], self.out.spot)?;
        Ok(Place::new(kind, Slot::fixed(address), access))
    }
}
