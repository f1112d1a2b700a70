//! The code and the memory, as they grow.

use std::collections::HashMap;

use crate::{
    Program,
    code::{Code, Dimension, Instruction, Ordered, Relation, Slot, cell},
    diagnostic::{Result, Spot},
    machine::Processor,
};

/// The size of one variable, and of all that outlast a scan, at the most: 8 MB.
pub(super) const MAX_CELLS: usize = 1 << 20;
/// The most cells that may be filled while compiling, for types and constants too.
const MAX_WORK: usize = 16 * MAX_CELLS;

/// Where one value is.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cell {
    pub(super) slot: Slot,
    pub(super) is_constant: bool,
}

impl Cell {
    pub(super) const ZERO: Self = Self { slot: Slot::ZERO, is_constant: true };
}

/// A jump whose target is yet to come.
#[must_use]
#[derive(Debug)]
pub(super) struct Jump(usize);

#[derive(Debug)]
pub(super) struct Emitter {
    program: Program,
    /// What the next instructions come from.
    pub(super) spot: Spot,
    /// The first instruction of their unit.
    entry: usize,
    work: usize,
    constants: HashMap<u64, Slot>,
    dimensions: HashMap<Dimension, u16>,
    /// The cells for intermediate results, with their sizes. Each unit has its own, since a call must leave its caller's alone.
    in_use: Vec<(usize, Slot)>,
    spare: HashMap<usize, Vec<Slot>>,
    /// The intermediate result that the last instruction has made, if nothing jumps to the next.
    last_result: Option<Slot>,
    last_label: usize,
}

impl Default for Emitter {
    fn default() -> Self {
        Self {
            program: Program { memory: vec![0; cell::COUNT], ..Program::default() },
            spot: Spot::default(),
            entry: 0,
            work: 0,
            constants: [(0, Slot::ZERO)].into(),
            dimensions: HashMap::new(),
            in_use: Vec::new(),
            spare: HashMap::new(),
            last_result: None,
            last_label: 0,
        }
    }
}

impl Emitter {
    /// Notes that so many cells are about to be filled.
    pub(super) fn charge(&mut self, cells: usize, spot: Spot) -> Result<()> {
        self.work += if cells > MAX_CELLS { 0 } else { cells };
        match () {
            () if cells > MAX_CELLS => {
                spot.fail(format!("this takes more than {MAX_CELLS} values of 8 bytes, which is the limit"))
            }
            () if self.work > MAX_WORK => spot.fail("the program's types and variables are too large in all"),
            () => Ok(()),
        }
    }

    /// Gives the address of new cells that begin as `initial`.
    pub(super) fn allocate(&mut self, initial: &[u64], spot: Spot) -> Result<usize> {
        self.charge(initial.len(), spot)?;
        self.program.memory.extend(initial);
        Ok(self.program.memory.len() - initial.len())
    }

    pub(super) fn constant(&mut self, value: u64) -> Cell {
        let memory = &mut self.program.memory;
        let slot = *self.constants.entry(value).or_insert_with(|| {
            memory.push(value);
            Slot::fixed(memory.len() - 1)
        });
        Cell { slot, is_constant: true }
    }

    /// The cells from that of a constant on.
    pub(super) fn cells_from(&self, constant: Slot) -> &[u64] {
        &self.program.memory[constant.address(0)..]
    }

    pub(super) fn value_of(&self, cell: Cell) -> Option<u64> {
        cell.is_constant.then(|| self.cells_from(cell.slot)[0])
    }

    pub(super) fn dimension(&mut self, dimension: Dimension) -> Result<u16> {
        let next =
            self.dimensions.len().try_into().or_else(|_| self.spot.fail("arrays are indexed in too many places"))?;
        Ok(*self.dimensions.entry(dimension).or_insert_with(|| {
            self.program.dimensions.push(dimension);
            next
        }))
    }

    /// Cells that are free again after [`Self::release`].
    pub(super) fn temporary(&mut self, size: usize) -> Result<Slot> {
        let slot = match self.spare.get_mut(&size).and_then(Vec::pop) {
            Some(slot) => slot,
            None => {
                self.charge(size, self.spot)?;
                Slot::fixed(self.allocate(&vec![0; size], self.spot)?)
            }
        };
        self.in_use.push((size, slot));
        Ok(slot)
    }

    pub(super) fn mark(&self) -> usize {
        self.in_use.len()
    }

    pub(super) fn release(&mut self, mark: usize) {
        self.in_use.drain(mark..).for_each(|(size, slot)| self.spare.entry(size).or_default().push(slot));
        self.last_result = None;
    }

    pub(super) fn begin_unit(&mut self) -> usize {
        (self.in_use, self.spare) = Default::default();
        self.entry = self.label();
        self.entry
    }

    pub(super) fn leave(&mut self) {
        self.emit(Code::Return, Slot::fixed(self.entry), Slot::ZERO, Slot::ZERO);
    }

    pub(super) fn emit(&mut self, code: Code, to: Slot, a: Slot, b: Slot) {
        self.program.code.push(Instruction { code, to, a, b });
        self.program.spots.push(self.spot);
        self.last_result = None;
    }

    /// The result of an instruction that goes by the values of `a` and `b` alone. If they are constant, it is run now.
    pub(super) fn compute(&mut self, code: Code, a: Cell, b: Cell) -> Result<Cell> {
        let Some((a, b)) = self.value_of(a).zip(self.value_of(b)) else {
            return self.join(code, a, b).map_or_else(|| self.compute_later(code, a.slot, b.slot), Ok);
        };
        let mut memory = [0; 2 * cell::COUNT];
        memory[cell::COUNT..][..2].copy_from_slice(&[a, b]);
        let (a, b, mut fault) = (Slot::fixed(cell::COUNT), Slot::fixed(cell::COUNT + 1), None);
        let code = &[code, Code::Return].map(|code| Instruction { code, to: a, a, b });
        Processor { code, dimensions: &[], marks: &mut [], draft: &mut [], fault: &mut fault }
            .run(&mut memory, &mut ())
            .ok();
        fault
            .map_or_else(|| Ok(self.constant(memory[cell::COUNT])), |(fault, _)| Err(fault))
            .or_else(|it| self.spot.fail(it.to_string()))
    }

    /// Has the comparison that has made `b` do an `AND` or an `OR` too, if `a` is the comparison just before.
    fn join(&mut self, code: Code, a: Cell, b: Cell) -> Option<Cell> {
        let [.., first, second] = self.program.code.get_mut(self.last_label..)? else { return None };
        let is_pair = self.last_result == Some(b.slot) && first.to == a.slot && self.in_use.contains(&(1, a.slot));
        second.code = match (first.code, second.code) {
            (Code::Compare(..) | Code::AndCompare(..) | Code::OrCompare(..), Code::Compare(ordered, relation))
                if is_pair =>
            {
                match code {
                    Code::And => Code::AndCompare(ordered, relation),
                    Code::Or => Code::OrCompare(ordered, relation),
                    _ => return None,
                }
            }
            _ => return None,
        };
        (second.to, self.last_result) = (a.slot, None);
        Some(a)
    }

    pub(super) fn compute_later(&mut self, code: Code, a: Slot, b: Slot) -> Result<Cell> {
        let slot = self.temporary(1)?;
        self.emit(code, slot, a, b);
        self.last_result = Some(slot);
        Ok(Cell { slot, is_constant: false })
    }

    /// The instruction that has made `cell`, if it may still be changed.
    fn maker(&mut self, cell: Cell) -> Option<&mut Instruction> {
        self.last_result.take().filter(|&slot| slot == cell.slot).and(self.program.code.last_mut())
    }

    /// Takes back the last instruction if it is a move to `to` that nothing jumps past, and gives its source.
    pub(super) fn take_move_to(&mut self, to: Slot) -> Option<Slot> {
        let is_in_line = self.last_label < self.program.code.len();
        let moved = self.program.code.pop_if(|last| is_in_line && last.code == Code::Move && last.to == to)?;
        self.program.spots.pop();
        Some(moved.a)
    }

    /// `from` is of no further use.
    pub(super) fn put(&mut self, to: Slot, from: Cell) {
        match self.maker(from) {
            Some(maker) => maker.to = to,
            None => self.emit(Code::Move, to, from.slot, Slot::ZERO),
        }
    }

    pub(super) fn jump(&mut self, code: Code, a: Slot, b: Slot) -> Jump {
        self.emit(code, Slot::ZERO, a, b);
        Jump(self.program.code.len() - 1)
    }

    /// `condition` is of no further use.
    pub(super) fn jump_unless(&mut self, condition: Cell) -> Jump {
        self.jump_if(false, condition)
    }

    /// Likewise.
    pub(super) fn jump_if(&mut self, wanted: bool, condition: Cell) -> Jump {
        let unless = |relation: Relation| if wanted { relation.negated() } else { relation };
        if let Some(maker) = self.maker(condition)
            && let Code::Compare(ordered, relation) = maker.code
        {
            maker.code = Code::JumpIf(ordered, unless(relation.negated()));
            return Jump(self.program.code.len() - 1);
        }
        self.jump(Code::JumpIf(Ordered::Signed, unless(Relation::EQUAL)), condition.slot, Slot::ZERO)
    }

    /// The number of the next instruction, for a jump to go to.
    pub(super) fn label(&mut self) -> usize {
        (self.last_result, self.last_label) = (None, self.program.code.len());
        self.last_label
    }

    /// Whether the instructions from `label` on can have no fault, and change no variable.
    pub(super) fn is_harmless_from(&self, label: usize) -> bool {
        use Code::*;
        self.program.code[label..].iter().all(|it| {
            matches!(
                it.code,
                Move | Load | And | Or | Xor | Compare(..) | AndCompare(..) | OrCompare(..) | Pick(..) | JumpIf(..)
            )
        })
    }

    /// Takes back all instructions from `label` on, and gives them.
    pub(super) fn cut(&mut self, label: usize) -> (Vec<Instruction>, Vec<Spot>) {
        self.last_result = None;
        (self.program.code.split_off(label), self.program.spots.split_off(label))
    }

    /// Puts them back where they were.
    pub(super) fn paste(&mut self, (code, spots): (Vec<Instruction>, Vec<Spot>)) {
        self.program.code.extend(code);
        self.program.spots.extend(spots);
    }

    pub(super) fn aim(&mut self, Jump(jump): Jump, label: usize) {
        self.program.code[jump].to = Slot::fixed(label);
    }

    /// Has `jumps` go to the next instruction.
    pub(super) fn land(&mut self, jumps: impl IntoIterator<Item = Jump>) {
        let label = self.label();
        jumps.into_iter().for_each(|jump| self.aim(jump, label));
    }

    /// Until now, calls have had the numbers of their units.
    pub(super) fn link(&mut self, entries: &[usize]) {
        let calls = self.program.code.iter_mut().filter(|instruction| matches!(instruction.code, Code::Call(_)));
        calls.for_each(|call| call.to = Slot::fixed(entries[call.to.target()]));
    }

    pub(super) fn finish(mut self) -> Program {
        let Program { code, memory, .. } = &mut self.program;
        code.resize(
            code.len().next_power_of_two(),
            Instruction { code: Code::Return, to: Slot::ZERO, a: Slot::ZERO, b: Slot::ZERO },
        );
        memory.resize(memory.len().next_power_of_two(), 0);
        self.program
    }
}
