//! Types and units: what cells they take, and what their names stand for.

use std::{collections::HashSet, rc::Rc, sync::Arc};

use super::{
    Compiler, Symbol,
    emitter::MAX_CELLS,
    values::{Access, Place},
};
use crate::{
    code::Slot,
    diagnostic::{Result, Spot},
    machine::MAX_CHARACTERS,
    scalar::Scalar,
    syntax::{Declaration, Expression, Item, Name, Range, Section, TypeSpec, Unit, UnitKind},
    types::{Array, Enumeration, Field, Record, Type},
};

const USUAL_CHARACTERS: usize = 80;
const MAX_ENUMERATED: usize = 1024;
/// The most arrays, structures and instances that may be inside each other.
const MAX_TYPE_DEPTH: usize = 16;

/// A type, with the cells that a variable of it begins as.
#[derive(Clone, Debug)]
pub(super) struct Declared {
    pub(super) kind: Type,
    pub(super) initial: Vec<u64>,
}

impl Declared {
    fn plain(kind: Type, first: u64) -> Self {
        Self { initial: [first].into_iter().chain(std::iter::repeat(0)).take(kind.size()).collect(), kind }
    }
}

/// What a name at the top of a file stands for.
#[derive(Clone, Debug)]
pub(super) enum Resolved {
    Type(Rc<Declared>),
    Variable(Rc<Declared>),
    Constant(Place),
    /// With its number.
    Unit(usize),
}

#[derive(Debug)]
pub(super) struct Layout<'a> {
    pub(super) unit: &'a Unit,
    pub(super) record: Arc<Record>,
    pub(super) scope: Rc<super::Scope>,
    /// The variables that begin anew with each call, and the constants that they begin as.
    pub(super) resets: Vec<(Place, Place)>,
    /// A function has one instance. With it comes a constant one, for the inputs that are not given.
    pub(super) frame: Option<(Place, Place)>,
}

/// A record, as its fields are added.
#[derive(Default)]
pub(super) struct Builder(Record);

impl Builder {
    pub(super) fn field(&self, name: &str) -> Option<&Field> {
        self.0.field(name)
    }

    pub(super) fn add(&mut self, name: &Name, declared: &Declared, section: Section, is_retained: bool) -> Result<()> {
        let Record { fields, places, initial, depth, has_references, .. } = &mut self.0;
        let cells = if section == Section::InOut { &[0] } else { &declared.initial[..] };
        if initial.len() + cells.len() > MAX_CELLS {
            return name
                .spot
                .fail(format!("with this, there are more than {MAX_CELLS} values of 8 bytes, which is the limit"));
        } else if places.insert(name.key(), fields.len()).is_some() {
            return name.spot.fail(format!("`{}` is declared twice", name.text));
        }
        fields.push(Field {
            name: name.text.clone(),
            kind: declared.kind.clone(),
            offset: initial.len(),
            section,
            is_retained,
        });
        initial.extend(cells);
        *depth = declared.kind.depth().max(*depth);
        *has_references |= section == Section::InOut || declared.kind.has_references();
        Ok(())
    }

    pub(super) fn finish(mut self, name: String, unit: Option<usize>) -> Arc<Record> {
        // Nothing has the size 0, so the size of an array limits the number of its elements.
        self.0.initial.resize(self.0.initial.len().max(1), 0);
        Arc::new(Record { name, unit, ..self.0 })
    }
}

impl<'a> Compiler<'a> {
    /// Gives nothing if no item has that name.
    pub(super) fn resolve(&mut self, name: &Name) -> Result<Option<Resolved>> {
        let key = self.item_key(name);
        let Some(&item) = self.items.get(&key) else { return Ok(None) };
        if let Some(known) = self.resolved.get(&key) {
            return known
                .clone()
                .unwrap_or_else(|| name.spot.fail(format!("`{}` is defined by itself", name.text)))
                .map(Some);
        }
        self.resolved.insert(key.clone(), None);
        let outer = (std::mem::take(&mut self.scope), self.out.spot);
        let resolved = self.deeper(name.spot, |it| match item {
            Item::Type(kind) => it.declared(kind, &kind.name.text).map(|declared| Resolved::Type(declared.into())),
            Item::Global(global) if global.is_constant => it.fixed(global, Access::Constant).map(Resolved::Constant),
            Item::Global(global) => it.declared(global, "").map(|declared| Resolved::Variable(declared.into())),
            Item::Unit(unit) => it.lay_out(unit).map(Resolved::Unit),
        });
        (self.scope, self.out.spot) = outer;
        self.resolved.insert(key, Some(resolved.clone()));
        resolved.map(Some)
    }

    pub(super) fn global_constant(&mut self, name: &Name) -> Result<Option<Place>> {
        if !matches!(self.item(name), Some(Item::Global(_))) {
            return Ok(None);
        }
        match self.resolve(name)? {
            Some(Resolved::Constant(place)) => Ok(Some(place)),
            _ => name.spot.fail("this is no constant"),
        }
    }

    fn allocate(&mut self, Declared { kind, initial }: &Declared, access: Access, spot: Spot) -> Result<Place> {
        Ok(Place::new(kind.clone(), Slot::fixed(self.out.allocate(initial, spot)?), access))
    }

    fn fixed(&mut self, declaration: &Declaration, access: Access) -> Result<Place> {
        self.declared(declaration, "").and_then(|declared| self.allocate(&declared, access, declaration.name.spot))
    }

    fn lay_out(&mut self, unit: &'a Unit) -> Result<usize> {
        let (mut record, mut resets) = (Builder::default(), Vec::new());
        // Constants come first, since the size of any other variable may depend on them.
        let (constants, others): (Vec<_>, Vec<_>) = unit.variables.iter().partition(|variable| variable.is_constant);
        for variable @ Declaration { name, section, .. } in constants.into_iter().chain(others) {
            if unit.kind == UnitKind::Program && *section == Section::InOut {
                return name.spot.fail("nothing calls a PROGRAM, so it can have no VAR_IN_OUT");
            } else if unit.kind == UnitKind::Function && variable.is_retained {
                return name.spot.fail("a function remembers nothing, so it can retain nothing");
            }
            let symbol = match section {
                Section::External => self.external(variable)?,
                _ if variable.is_constant => Symbol::Place(self.fixed(variable, Access::Constant)?),
                Section::Temporary => {
                    let declared = self.declared(variable, "")?;
                    let [live, initial] =
                        [Access::Writable, Access::Constant].map(|it| self.allocate(&declared, it, name.spot));
                    resets.push((live.clone()?, initial?));
                    Symbol::Place(live?)
                }
                _ => {
                    let (declared, slot) = (self.declared(variable, "")?, Slot::of_instance(record.0.initial.len()));
                    record.add(name, &declared, *section, variable.is_retained)?;
                    let offset = (*section == Section::InOut).then_some(0);
                    Symbol::Place(Place { kind: declared.kind, slot, offset, access: Access::Writable })
                }
            };
            if Rc::make_mut(&mut self.scope).insert(name.key(), symbol).is_some() {
                return name.spot.fail(format!("`{}` is declared twice", name.text));
            }
        }
        let (record, mut frame) = (record.finish(unit.name.text.clone(), Some(self.units.len())), None);
        if unit.kind == UnitKind::Function {
            let declared = Declared { kind: Type::Record(record.clone()), initial: record.initial.clone() };
            let [live, initial] =
                [Access::Writable, Access::Constant].map(|it| self.allocate(&declared, it, unit.name.spot));
            let (live, initial) = frame.insert((live?, initial?));
            let own = record.fields.iter().filter(|field| matches!(field.section, Section::Local | Section::Output));
            resets.extend(
                own.map(|it| (live.part(it.kind.clone(), it.offset), initial.part(it.kind.clone(), it.offset))),
            );
        }
        self.units.push(Layout { unit, record, scope: self.scope.clone(), resets, frame }.into());
        Ok(self.units.len() - 1)
    }

    /// It is the global variable of its name or, if there is none, a point.
    fn external(&mut self, variable: &'a Declaration) -> Result<Symbol> {
        let (name, declared) = (&variable.name, self.declared(variable, "")?);
        let symbol = Symbol::External(if variable.is_constant { Access::ReadOnly } else { Access::Writable });
        if variable.initial.is_some() {
            return name.spot.fail("an external variable has its value from elsewhere");
        } else if variable.point.is_some() || !matches!(self.item(name), Some(Item::Global(_))) {
            self.points.push((variable, declared));
            return Ok(symbol);
        }
        match self.resolve(name)? {
            Some(Resolved::Constant(place)) if place.kind == declared.kind => Ok(Symbol::Place(place)),
            Some(Resolved::Variable(global)) if global.kind == declared.kind => Ok(symbol),
            _ => name.spot.fail(format!("the global variable `{}` has another type", name.text)),
        }
    }

    /// `name` is what a new structure or enumeration is called.
    fn declared(&mut self, declaration: &Declaration, name: &str) -> Result<Declared> {
        let Declaration { name: own, kind, initial, .. } = declaration;
        let mut declared = self.of_spec(kind, if name.is_empty() { &own.text } else { name }, own.spot)?;
        initial.iter().try_for_each(|initial| self.initialise(&mut declared.initial, &declared.kind, initial))?;
        Ok(declared)
    }

    pub(super) fn instance_of(&mut self, unit: usize, spot: Spot) -> Result<Declared> {
        let record = self.units[unit].record.clone();
        self.out.charge(record.initial.len(), spot)?;
        Ok(Declared { initial: record.initial.clone(), kind: Type::Record(record) })
    }

    fn of_spec(&mut self, spec: &TypeSpec, name: &str, spot: Spot) -> Result<Declared> {
        let declared = self.deeper(spot, |it| match spec {
            TypeSpec::Named(name) => it.named(name),
            TypeSpec::String { is_wide, capacity } => it.string(*is_wide, capacity.as_ref(), spot),
            TypeSpec::Subrange(base, range) => {
                let (Some(Scalar::Int(base)), (low, high)) = (it.named(base)?.kind.scalar(), it.bounds(range)?) else {
                    return base.spot.fail("only an integer type has subranges");
                };
                let declared = Declared::plain(Type::Subrange { base, low, high }, base.cell(low));
                if base.holds(low) && base.holds(high) {
                    Ok(declared)
                } else {
                    range.0.spot.fail("the range is beyond its type")
                }
            }
            TypeSpec::Enumeration(values) => it.enumeration(name, values),
            TypeSpec::Array(dimensions, element) => {
                let element = it.of_spec(element, name, spot)?;
                dimensions.iter().try_rfold(element, |element, range| it.array(element, range))
            }
            TypeSpec::Structure(members) => {
                let mut record = Builder::default();
                members.iter().try_for_each(|member| {
                    record.add(&member.name, &it.declared(member, "")?, Section::Member, false)
                })?;
                let record = record.finish(name.into(), None);
                Ok(Declared { initial: record.initial.clone(), kind: Type::Record(record) })
            }
        })?;
        self.out.charge(declared.initial.len(), spot)?;
        check_depth(&declared.kind, spot).map(|()| declared)
    }

    fn named(&mut self, name: &Name) -> Result<Declared> {
        if let Some(scalar) = Scalar::named(&name.text) {
            return Ok(Declared::plain(scalar.into(), 0));
        }
        match self.resolve(name)? {
            Some(Resolved::Type(declared)) => {
                self.out.charge(declared.initial.len(), name.spot).map(|()| (*declared).clone())
            }
            Some(Resolved::Unit(unit)) if self.units[unit].unit.kind == UnitKind::FunctionBlock => {
                self.instance_of(unit, name.spot)
            }
            _ => name.spot.fail(format!("there is no type or function block `{}`", name.text)),
        }
    }

    fn string(&mut self, is_wide: bool, capacity: Option<&Expression>, spot: Spot) -> Result<Declared> {
        let capacity = capacity.map_or(Ok(USUAL_CHARACTERS as i128), |capacity| self.constant_integer(capacity))?;
        match usize::try_from(capacity) {
            Ok(capacity @ 1..=MAX_CHARACTERS) => Ok(Declared::plain(Type::String { is_wide, capacity }, 0)),
            _ => spot.fail(format!("a string holds from 1 to {MAX_CHARACTERS} characters")),
        }
    }

    fn bounds(&mut self, Range(low, high): &Range) -> Result<(i128, i128)> {
        let (first, last) = (self.constant_integer(low)?, self.constant_integer(high.as_ref().unwrap_or(low))?);
        if first <= last { Ok((first, last)) } else { low.spot.fail(format!("the range {first}..{last} is empty")) }
    }

    fn array(&mut self, element: Declared, range: &Range) -> Result<Declared> {
        let ((low, high), spot) = (self.bounds(range)?, range.0.spot);
        let (Ok(low), Ok(_), Ok(count)) = (i32::try_from(low), i32::try_from(high), usize::try_from(high - low + 1))
        else {
            return spot.fail("the bounds of an array must fit a DINT");
        };
        let size = count.saturating_mul(element.initial.len());
        self.out.charge(size, spot)?;
        let kind = Type::Array(Array { low: low.into(), count, element: element.kind, size }.into());
        check_depth(&kind, spot).map(|()| Declared { kind, initial: element.initial.repeat(count) })
    }

    fn enumeration(&mut self, name: &str, declared: &[(Name, Option<Expression>)]) -> Result<Declared> {
        let (mut values, mut keys) = (Vec::<(String, i32)>::new(), HashSet::new());
        for (value, number) in declared {
            let next = values.last().map_or(0, |&(_, last)| i128::from(last) + 1);
            let number = number.as_ref().map_or(Ok(next), |number| self.constant_integer(number))?;
            self.out.charge(value.text.len(), value.spot)?;
            match i32::try_from(number) {
                _ if !keys.insert(value.key()) => {
                    return value.spot.fail(format!("`{}` is declared twice", value.text));
                }
                Ok(number) if values.len() < MAX_ENUMERATED => values.push((value.text.clone(), number)),
                _ => {
                    return value
                        .spot
                        .fail(format!("an enumeration has up to {MAX_ENUMERATED} values, which fit a DINT"));
                }
            }
        }
        let first = values.first().map_or(0, |&(_, number)| i64::from(number).cast_unsigned());
        let enumeration = Arc::new(Enumeration { name: name.into(), values });
        keys.into_iter().for_each(|key| self.enumerations.entry(key).or_default().push(enumeration.clone()));
        Ok(Declared::plain(Type::Enumeration(enumeration), first))
    }
}

fn check_depth(kind: &Type, spot: Spot) -> Result<()> {
    if kind.depth() <= MAX_TYPE_DEPTH {
        Ok(())
    } else {
        spot.fail(format!("types are nested more than {MAX_TYPE_DEPTH} deep"))
    }
}
