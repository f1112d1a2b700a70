//! The loop that carries out instructions.

use super::{Fault, Host, functions, pid, text};
use crate::{
    code::{Code, Dimension, Function, Instruction, MAX_CALLS, Ordered, Reach, Relation, cell},
    scalar::Int,
};

/// About how many instructions, or their worth in other work, are run between two looks at the watchdog.
const PATIENCE: usize = 1 << 16;
/// What a function of strings, or a service of the host, is worth.
const TEXT_WORTH: usize = 4096;

/// The fault, or else the watchdog, that has ended a scan, and the number of its instruction.
type Stop = (Option<Fault>, usize);

pub(crate) struct Processor<'a> {
    pub(crate) code: &'a [Instruction],
    pub(crate) dimensions: &'a [Dimension],
    pub(crate) marks: &'a mut [bool],
    pub(crate) draft: &'a mut [u16],
    pub(crate) fault: &'a mut Option<(Fault, usize)>,
}

/// A result, which is of some use even if there is a fault.
pub(super) type Checked = (u64, Option<Fault>);

#[inline]
#[expect(clippy::cast_possible_truncation, reason = "only addresses and sizes are cast, and memory is limited")]
pub(super) fn address(cell: u64) -> usize {
    cell as usize
}

#[inline]
pub(super) fn integer(int: Int, exact: i128) -> Checked {
    let cell = int.cell(exact);
    (cell, (int.value(cell) != exact).then_some(Fault::Overflow))
}

#[inline]
#[expect(clippy::cast_possible_truncation, reason = "a REAL is rounded to single precision")]
pub(super) fn real(is_single: bool, exact: f64) -> Checked {
    let rounded = if is_single { f64::from(exact as f32) } else { exact };
    (rounded.to_bits(), (!rounded.is_finite()).then_some(Fault::Overflow))
}

/// Adds, subtracts or multiplies. Up to 32 bits, the exact result fits a cell, which saves much time.
#[inline]
fn exactly(int: Int, narrow: u64, wide: impl FnOnce() -> i128) -> Checked {
    if int.bits == 64 {
        return integer(int, wide());
    }
    let cell = int.wrap(narrow);
    (cell, (cell != narrow).then_some(Fault::Overflow))
}

fn quotient(int: Int, a: u64, b: u64) -> Checked {
    match (b, int.is_signed) {
        (0, _) => (int.cell(if int.value(a) < 0 { -int.max() } else { int.max() }), Some(Fault::DivisionByZero)),
        (u64::MAX, true) => integer(int, -int.value(a)),
        (_, true) => ((a.cast_signed() / b.cast_signed()).cast_unsigned(), None),
        (_, false) => (a / b, None),
    }
}

fn modulo(int: Int, a: u64, b: u64) -> Checked {
    match (b, int.is_signed) {
        (0, _) => (0, Some(Fault::DivisionByZero)),
        (_, true) => (a.cast_signed().wrapping_rem(b.cast_signed()).cast_unsigned(), None),
        (_, false) => (a % b, None),
    }
}

/// The bit of a [`Relation`] is chosen with no branch.
#[inline]
fn stand(ordered: Ordered, Relation(ways): Relation, a: u64, b: u64) -> bool {
    let way = match ordered {
        Ordered::Signed => u8::from(a.cast_signed() >= b.cast_signed()) + u8::from(a.cast_signed() > b.cast_signed()),
        Ordered::Unsigned => u8::from(a >= b) + u8::from(a > b),
        Ordered::Real => {
            let (a, b) = (f64::from_bits(a), f64::from_bits(b));
            3 - 2 * u8::from(a <= b) - u8::from(a < b) - u8::from(a > b)
        }
    };
    ways >> way & 1 != 0
}

#[inline]
fn is_within(counter: i128, step: u64, last: i128) -> bool {
    if step.cast_signed() < 0 { counter >= last } else { counter <= last }
}

impl Processor<'_> {
    /// Runs from the first instruction until that returns. The sizes of the code and of `memory` are powers of two.
    #[expect(clippy::too_many_lines, reason = "it has one arm for each code, and is fast only as one function")]
    pub(crate) fn run(mut self, memory: &mut [u64], host: &mut dyn Host) -> Result<(), Stop> {
        // A masked address needs no check of its bounds.
        let (code_mask, mask) = (self.code.len() - 1, memory.len() - 1);
        let (program, memory) = (&self.code[..=code_mask], &mut memory[..=mask]);
        let (mut next, mut base, mut work) = (0, 0, 0);
        let (mut callers, mut depth) = ([(0, 0); MAX_CALLS], 0);
        macro_rules! cell {
            ($slot:expr) => {
                memory[$slot.address(base) & mask]
            };
        }
        macro_rules! charge {
            ($amount:expr) => {
                work += $amount;
                if work >= PATIENCE {
                    std::hint::cold_path();
                    work = 0;
                    if host.is_overdue() {
                        return Err((None, next - 1));
                    }
                }
            };
        }
        loop {
            let Instruction { code, to, a, b } = &program[next & code_mask];
            next += 1;
            // Each arm has its own copy of this, so that it fetches and checks only what it must.
            macro_rules! work_out {
                (|$a:pat_param, $b:pat_param| $checked:expr) => {{
                    let ($a, $b) = (cell!(a), cell!(b));
                    let (result, fault): Checked = $checked;
                    cell!(to) = result;
                    if let Some(fault) = fault {
                        self.note(fault, next - 1, memory)?;
                    }
                }};
            }
            macro_rules! reach {
                ($reach:expr) => {
                    if $reach == Reach::Direct { a.address(base) } else { address(cell!(a)) }
                };
            }
            macro_rules! jump_if {
                ($condition:expr) => {
                    if $condition {
                        if to.target() < next {
                            charge!(next - to.target());
                        }
                        next = to.target();
                    }
                };
            }
            match *code {
                Code::Move => cell!(to) = cell!(a),
                Code::MoveIf => cell!(to) = if cell!(b) == 0 { cell!(to) } else { cell!(a) },
                Code::Address => cell!(to) = a.address(base) as u64,
                Code::Load => cell!(to) = memory[address(cell!(a) + cell!(b)) & mask],
                Code::Store => memory[address(cell!(to) + cell!(b)) & mask] = cell!(a),
                Code::Copy => {
                    let (from, count) = (address(cell!(a)), address(cell!(b)));
                    charge!(count);
                    memory.copy_within(from..from + count, address(cell!(to)));
                }
                Code::Mark => self.marks[address(cell!(a))..][..address(cell!(b))].fill(true),
                Code::Index(reach, dimension) => {
                    let Dimension { low, count, stride, nowhere } = self.dimensions[usize::from(dimension)];

                    let place = cell!(b).wrapping_sub(low.cast_unsigned());
                    if place < count {
                        cell!(to) = reach!(reach) as u64 + place * stride;
                    } else {
                        std::hint::cold_path();
                        charge!(address(stride));
                        memory[nowhere..][..address(stride)].fill(0);
                        work_out!(|_, _| (nowhere as u64, Some(Fault::BadIndex)));
                    }
                }
                Code::Add(int) => work_out!(|a, b| exactly(int, a.wrapping_add(b), || int.value(a) + int.value(b))),
                Code::Subtract(int) => {
                    work_out!(|a, b| exactly(int, a.wrapping_sub(b), || int.value(a) - int.value(b)));
                }
                Code::Multiply(int) => {
                    work_out!(|a, b| exactly(int, a.wrapping_mul(b), || int.value(a).wrapping_mul(int.value(b))));
                }
                Code::Divide(int) => work_out!(|a, b| quotient(int, a, b)),
                Code::Modulo(int) => work_out!(|a, b| modulo(int, a, b)),
                Code::Offset => cell!(to) = cell!(a) + cell!(b),
                Code::AddReal(is_single) => work_out!(|a, b| real(is_single, f64::from_bits(a) + f64::from_bits(b))),
                Code::SubtractReal(is_single) => {
                    work_out!(|a, b| real(is_single, f64::from_bits(a) - f64::from_bits(b)));
                }
                Code::MultiplyReal(is_single) => {
                    work_out!(|a, b| real(is_single, f64::from_bits(a) * f64::from_bits(b)));
                }
                Code::DivideReal(is_single) => work_out!(|a, b| {
                    let (cell, fault) = real(is_single, f64::from_bits(a) / f64::from_bits(b));
                    (cell, fault.map(|fault| if f64::from_bits(b) == 0.0 { Fault::DivisionByZero } else { fault }))
                }),
                Code::And => cell!(to) = cell!(a) & cell!(b),
                Code::Or => cell!(to) = cell!(a) | cell!(b),
                Code::Xor => cell!(to) = cell!(a) ^ cell!(b),
                Code::Compare(ordered, relation) => work_out!(|a, b| (stand(ordered, relation, a, b).into(), None)),
                Code::AndCompare(ordered, relation) => {
                    cell!(to) &= u64::from(stand(ordered, relation, cell!(a), cell!(b)));
                }
                Code::OrCompare(ordered, relation) => {
                    cell!(to) |= u64::from(stand(ordered, relation, cell!(a), cell!(b)));
                }
                Code::Pick(ordered, relation) => {
                    work_out!(|a, b| (if stand(ordered, relation, a, b) { a } else { b }, None));
                }
                Code::Function(Function::Text(function)) => {
                    charge!(TEXT_WORTH);
                    let arguments = text::Arguments { first: a.address(base), b: cell!(b), to: cell!(to) };
                    work_out!(|_, _| text::apply(function, arguments, memory, self.draft));
                }
                Code::Function(function) => work_out!(|a, b| functions::apply(function, a, b)),
                Code::Host(count) => {
                    charge!(TEXT_WORTH);
                    let (texts, numbers) = memory[a.address(base)..][..2 + usize::from(count)].split_at(2);
                    let texts = [0, 1].map(|place| text::read_text(&memory[address(texts[place])..]));
                    cell!(to) = host.serve(cell!(b), bytemuck::cast_slice(numbers), texts).to_bits();
                }
                Code::Timer(reach, timer) => {
                    let (instance, preset, now) = (reach!(reach), cell!(b), memory[cell::NOW & mask]);
                    cell!(to) =
                        timer.run(memory[instance..].first_chunk_mut().expect("it has these cells"), preset, now);
                }
                Code::Pid(reach) => {
                    let (instance, now) = (reach!(reach), memory[cell::NOW]);
                    if let Some(fault) =
                        pid::run(memory[instance..].first_chunk_mut().expect("it has these cells"), now)
                    {
                        self.note(fault, next - 1, memory)?;
                    }
                }
                Code::Jump => jump_if!(true),
                Code::JumpIf(ordered, relation) => jump_if!(stand(ordered, relation, cell!(a), cell!(b))),
                Code::Call(reach) => {
                    (callers[depth], depth) = ((next, base), depth + 1);
                    (next, base) = (to.target(), reach!(reach).try_into().unwrap_or(0));
                }
                Code::Return => {
                    let Some(caller) = depth.checked_sub(1) else { return Ok(()) };
                    charge!(next - to.target());
                    (depth, (next, base)) = (caller, callers[caller]);
                }
                Code::Begin(int) => next += usize::from(is_within(int.value(cell!(to)), cell!(a), int.value(cell!(b)))),
                Code::Next(int) => {
                    // It is judged before it wraps, so that a loop up to the type's last value ends.
                    let (step, start) = (cell!(a), program[next].to.target());
                    let counter = int.value(cell!(to)) + i128::from(step.cast_signed());
                    charge!(next - start);
                    next = if is_within(counter, step, int.value(cell!(b))) { start } else { next + 1 };
                    cell!(to) = int.cell(counter);
                }
            }
        }
    }

    #[cold]
    fn note(&mut self, fault: Fault, instruction: usize, memory: &mut [u64]) -> Result<(), Stop> {
        self.fault.get_or_insert((fault, instruction));
        memory[fault.cell()] = 1;
        if memory[cell::HALT_ON_FAULT] == 0 { Ok(()) } else { Err((Some(fault), instruction)) }
    }
}
