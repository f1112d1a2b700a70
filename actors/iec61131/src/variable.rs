//! A program's variables, as people and later versions of it see them.

use std::ops::{Range, RangeInclusive};

use crate::{
    Position, Program,
    code::{Binding, cell},
    machine::{read_text, write_text},
    scalar::{self, Scalar},
    syntax::{STEP_TYPE, Section},
    types::Type,
};

/// A variable, or a part of one. Only an elementary value, an enumeration or a string can be read and written.
#[derive(Clone, Debug)]
pub struct Variable {
    address: usize,
    kind: Type,
}

/// A variable that is a point or, if it is an array, several.
#[derive(Clone, Debug)]
pub struct External {
    /// The point's name.
    pub point: String,
    /// Where it is declared.
    pub position: Position,
    /// The variable.
    pub variable: Variable,
    /// Whether the program can write it.
    pub is_assigned: bool,
}

/// A step of a chart.
#[derive(Clone, Debug)]
pub struct Step {
    /// Such as `main.filling`.
    pub path: String,
    /// Whether it is active.
    pub is_active: Variable,
    /// For how long it has been, or last was.
    pub time: Variable,
}

impl Program {
    /// The variable at `path`, such as `level`, `main.delay.ET` or `main.pumps[2].hours`. One program needs no name.
    pub fn variable(&self, path: &str) -> Result<Variable, String> {
        let root = &self.root.0;
        if let Some(&(_, address, _)) = cell::NAMES.iter().find(|(name, ..)| name.eq_ignore_ascii_case(path)) {
            return Ok(Variable { address, kind: Type::BOOL });
        }
        let steps: Vec<_> =
            path.split(['.', '[', ',']).map(|step| step.trim().trim_end_matches(']').trim_end()).collect();
        let programs: Vec<_> = root.fields.iter().filter(|field| field.section == Section::Member).collect();
        let implied = if let ([only], None) = (&programs[..], root.field(steps[0])) { Some(&*only.name) } else { None };
        let mut found = self.whole();
        for step in implied.into_iter().chain(steps) {
            found = found.part(step).ok_or_else(|| format!("there is no variable {path}: `{step}` is not found"))?;
        }
        match found.kind {
            Type::Array(_) | Type::Record(_) => Err(format!("{path} is of type {}; name one value in it", found.kind)),
            _ => Ok(found),
        }
    }

    /// Each `VAR_EXTERNAL` that is no `VAR_GLOBAL`, and so is a point.
    pub fn externals(&self) -> impl Iterator<Item = External> {
        self.bindings.iter().filter_map(|(key, Binding { point, spot, is_assigned })| {
            Some(External {
                point: point.clone(),
                position: spot.position(&self.sources),
                variable: self.whole().part(key)?,
                is_assigned: *is_assigned,
            })
        })
    }

    /// Every value that outlasts a scan, with its path.
    pub fn variables(&self) -> impl Iterator<Item = (String, Variable)> {
        self.walk(|kind| !matches!(kind, Type::Array(_) | Type::Record(_)))
    }

    /// Those of all its charts.
    pub fn steps(&self) -> impl Iterator<Item = Step> {
        let steps = self.walk(|kind| matches!(kind, Type::Record(record) if record.name == STEP_TYPE));
        steps.filter_map(|(path, step)| Some(Step { path, is_active: step.part("X")?, time: step.part("T")? }))
    }

    /// The variables, and parts of them, whose type `is_wanted`.
    fn walk(&self, is_wanted: fn(&Type) -> bool) -> impl Iterator<Item = (String, Variable)> {
        let mut waiting = vec![(String::new(), self.whole(), 0)];
        std::iter::from_fn(move || {
            loop {
                let (path, whole, next) = waiting.pop()?;
                if is_wanted(&whole.kind) {
                    return Some((path.trim_start_matches('.').into(), whole));
                }
                let Some((step, part)) = whole.nth_part(next) else { continue };
                let inner = part.map(|part| (format!("{path}{step}"), part, 0));
                waiting.extend([(path, whole, next + 1)].into_iter().chain(inner));
            }
        })
    }

    fn whole(&self) -> Variable {
        Variable { address: self.root.1, kind: Type::Record(self.root.0.clone()) }
    }

    /// How many `PROGRAM`s it has.
    pub fn programs(&self) -> usize {
        self.root.0.fields.iter().filter(|field| field.section == Section::Member).count()
    }

    /// How many instructions it has.
    pub fn instructions(&self) -> usize {
        self.spots.len()
    }

    /// The size of the variables that outlast a scan.
    pub fn state_bytes(&self) -> usize {
        size_of_val(&self.root.0.initial[..])
    }
}

impl Variable {
    fn part(&self, step: &str) -> Option<Self> {
        let (offset, kind) = match &self.kind {
            Type::Record(record) => {
                let field = record.field(step).filter(|field| field.section != Section::InOut)?;
                (field.offset, &field.kind)
            }
            Type::Array(array) => {
                let place = usize::try_from(scalar::read_integer(step)? - i128::from(array.low)).ok();
                (place.filter(|&place| place < array.count)? * array.element.size(), &array.element)
            }
            _ => return None,
        };
        Some(Self { address: self.address + offset, kind: kind.clone() })
    }

    /// The step to its part with this number, and that part unless it is an in-out.
    fn nth_part(&self, number: usize) -> Option<(String, Option<Self>)> {
        let (step, name) = match &self.kind {
            Type::Record(record) => {
                record.fields.get(number).map(|field| (format!(".{}", field.name), field.name.clone()))?
            }
            Type::Array(array) => {
                (array.low..).take(array.count).nth(number).map(|index| (format!("[{index}]"), index.to_string()))?
            }
            _ => return None,
        };
        Some((step, self.part(&name)))
    }

    /// Its members or its elements, each with the step to it, such as `.VALUE` or `[1]`.
    pub fn parts(&self) -> impl Iterator<Item = (String, Self)> {
        (0..).map_while(|number| self.nth_part(number)).filter_map(|(step, part)| Some((step, part?)))
    }

    /// No other value of its program has the same.
    pub fn id(&self) -> usize {
        self.address
    }

    /// Such as `REAL`.
    pub fn type_name(&self) -> String {
        self.kind.to_string()
    }

    /// Its lowest and its highest value, if it is a `BOOL`, a bit string or a number.
    pub fn range(&self) -> Option<RangeInclusive<f64>> {
        match self.kind {
            Type::Scalar(Scalar::Real) => Some(f32::MIN.into()..=f32::MAX.into()),
            Type::Scalar(Scalar::LReal) => Some(f64::MIN..=f64::MAX),
            Type::Scalar(scalar @ (Scalar::Bool | Scalar::Int(_) | Scalar::Bits(_))) => {
                scalar.int().map(|it| it.min() as f64..=it.max() as f64)
            }
            _ => None,
        }
    }

    pub(crate) fn number(&self, cell: u64) -> f64 {
        self.kind.scalar().and_then(Scalar::int).map_or(f64::from_bits(cell), |int| int.value(cell) as f64)
    }

    /// The cell of the nearest value to `number`, if it has a [range](Self::range).
    #[expect(clippy::cast_possible_truncation, reason = "it is rounded and clamped")]
    pub(crate) fn cell(&self, number: f64) -> Option<u64> {
        let (scalar, range) = self.kind.scalar().zip(self.range())?;
        Some(match scalar.int() {
            Some(int) => int.cell((number.round() as i128).clamp(int.min(), int.max())),
            None => scalar.real_cell(number.clamp(*range.start(), *range.end())),
        })
    }

    pub(crate) fn cells(&self) -> Range<usize> {
        self.address..self.address + self.kind.size()
    }

    /// Whether it is a `REAL` or an `LREAL`.
    pub fn is_real(&self) -> bool {
        self.kind.scalar().is_some_and(Scalar::is_real)
    }

    /// `literal` as [`Machine::show`](crate::Machine::show) would write it, if this variable can have that value.
    pub fn normalise(&self, literal: &str) -> Result<String, String> {
        self.read(literal).map(|cells| self.show(&cells))
    }

    pub(crate) fn show(&self, cells: &[u64]) -> String {
        let mut text = String::new();
        match (&self.kind, self.kind.scalar()) {
            (Type::String { .. }, _) => text = format!("'{}'", String::from_utf16_lossy(read_text(cells))),
            (Type::Enumeration(it), _)
                if let Some((name, _)) = it.values.iter().find(|it| i64::from(it.1) == cells[0].cast_signed()) =>
            {
                text.clone_from(name);
            }
            (_, scalar) => _ = scalar.unwrap_or(Scalar::DINT).write(cells[0], &mut text),
        }
        text
    }

    /// A string's quotes may be left out, and it has no escapes.
    pub(crate) fn read(&self, literal: &str) -> Result<Vec<u64>, String> {
        let unquoted = literal.strip_prefix('\'').and_then(|rest| rest.strip_suffix('\'')).unwrap_or(literal);
        let text: Vec<_> = unquoted.encode_utf16().collect();
        let is_narrow = text.iter().all(|&character| character < 256);
        let cell = match &self.kind {
            &Type::String { is_wide, capacity } if text.len() <= capacity && (is_wide || is_narrow) => {
                let mut cells = vec![0; self.kind.size()];
                write_text(&mut cells, &text);
                return Ok(cells);
            }
            &Type::Scalar(scalar @ (Scalar::Char | Scalar::WChar)) => text
                .first()
                .map(|&only| only.into())
                .filter(|_| text.len() == 1 && (is_narrow || scalar == Scalar::WChar)),
            Type::Scalar(scalar) => scalar.read(literal),
            &Type::Subrange { base, low, high } => {
                Scalar::Int(base).read(literal).filter(|&cell| (low..=high).contains(&base.value(cell)))
            }
            Type::Enumeration(it) => it.value(literal.rsplit('#').next().unwrap_or(literal).trim()),
            _ => None,
        };
        cell.map(|cell| vec![cell]).ok_or_else(|| format!("{literal:?} is no value of type {}", self.kind))
    }
}
