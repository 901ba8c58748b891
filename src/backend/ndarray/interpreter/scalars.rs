//! A pass over scalars, whose lanes are the rows.
//!
//! An unrolled loop has thousands of instructions, and a local search only a few rows. So an instruction
//! takes a few rows here in place of a tile, and all arithmetic has one form, which leaves nothing to decide.

use std::array::from_fn;
use std::hint::select_unpredictable;
use std::ops::Range;

use super::code::{Action, Code, Instruction};
use super::memory::{Inputs, index_of};
use super::outputs::{Cut, Outputs};
use crate::backend::ndarray::Real;
use crate::backend::ndarray::parallel::grain;
use crate::backend::ndarray::real::Element;
use crate::backend::ndarray::simd::{Arithmetic, Four, Level};
use crate::formula::plan::Leaf;
use crate::formula::{Binary, Places, Unary};
use crate::parallel::divide;

/// The most rows that an instruction takes.
const BLOCK: usize = f64::BLOCK;

/// Writes a leaf's values in some rows.
type Load<'a> = &'a dyn Fn(&Leaf, Range<usize>, &mut [f64]);

pub(super) struct Scalars {
    steps: Vec<Step>,
    /// The code that the steps came from, without its instructions.
    code: Code,
}

/// These follow the code's registers. Subtracting zero, adding minus zero and multiplying by one change no bit.
const NEUTRAL: [f64; 3] = [0.0, -0.0, 1.0];

enum Step {
    /// `(a - b) * c + d`
    Arithmetic {
        out: u32,
        operands: [u32; 4],
    },
    Number {
        out: u32,
        value: f64,
    },
    Other(Box<Instruction>),
}

impl Scalars {
    pub(super) fn new(mut code: Code) -> Self {
        let [zero, minus_zero, one] = from_fn(|index| (code.registers + index) as u32);
        let mut steps = Vec::with_capacity(code.instructions.len());
        for instruction in std::mem::take(&mut code.instructions) {
            let Instruction { action, out, operands: [a, b, c, d] } = instruction;
            let mut push = |operands| steps.push(Step::Arithmetic { out, operands });
            match action {
                Action::Arithmetic { form, squared } => {
                    push(match form {
                        Arithmetic::Sum => [a, zero, one, b],
                        Arithmetic::Difference => [a, b, one, minus_zero],
                        Arithmetic::Product | Arithmetic::ProductMinus => [a, zero, b, minus_zero],
                        Arithmetic::ProductPlus => [a, zero, b, c],
                        Arithmetic::MinusProduct => [minus_zero, a, b, c],
                        Arithmetic::ScaledDifference => [a, b, c, minus_zero],
                        Arithmetic::ScaledDifferencePlus => [a, b, c, d],
                    });
                    if form == Arithmetic::ProductMinus {
                        push([out, c, one, minus_zero]);
                    }
                    if squared {
                        push([out, zero, out, minus_zero]);
                    }
                }
                Action::Unary { operation: Unary::Negate, .. } => push([minus_zero, a, one, minus_zero]),
                Action::Unary { of_product, .. } => {
                    // A function works in place.
                    push([a, zero, if of_product { b } else { one }, minus_zero]);
                    steps.push(Step::Other(Box::new(instruction)));
                }
                Action::Load(leaf) if let Leaf::Number(value) = code.leaves[leaf as usize] => {
                    steps.push(Step::Number { out, value });
                }
                _ => steps.push(Step::Other(Box::new(instruction))),
            }
        }
        Self { steps, code }
    }

    /// Writes each of the pass's sinks to its one of `sheets`, which have a cell for each point.
    pub(super) fn run<T: Real>(&self, inputs: &Inputs<'_, T>, sheets: Vec<&mut [f64]>) {
        let blocks = inputs.rows.div_ceil(BLOCK);
        let outputs = Outputs { blocks: 0..blocks, cut: Cut::even(BLOCK), sheets };
        divide(
            outputs,
            grain(blocks, inputs.rows * self.code.cost / 16),
            &|first, Outputs { sheets, .. }| {
                let load = &|leaf: &Leaf, rows, out: &mut [f64]| load(inputs, leaf, rows, out);
                let (level, numbers, first) = (inputs.level, inputs.numbers(), first * BLOCK);
                Task { level, pass: self, numbers, load, first, sheets }.run();
            },
        );
    }
}

fn load<T: Real>(inputs: &Inputs<'_, T>, leaf: &Leaf, rows: Range<usize>, out: &mut [f64]) {
    match *leaf {
        Leaf::Scalar(values) => out.copy_from_slice(&inputs.scalars(values)[rows]),
        Leaf::Listed(list, index) => {
            for (cell, &index) in out.iter_mut().zip(&inputs.scalars(index)[rows]) {
                *cell = inputs.batch.arguments.lists[list][index_of(index)];
            }
        }
        Leaf::Read(source, row, Places::One(column)) => {
            let (source, row_of) = (inputs.vectors(source), inputs.rows_of(row));
            for (cell, row) in out.iter_mut().zip(rows) {
                *cell = source.cells[row_of(row) * source.stride + column].widen();
            }
        }
        _ => unreachable!("scalars load nothing else"),
    }
}

/// One thread's rows.
struct Task<'a> {
    level: Level,
    pass: &'a Scalars,
    numbers: &'a [f64],
    load: Load<'a>,
    /// The row with which the sheets begin.
    first: usize,
    sheets: Vec<&'a mut [f64]>,
}

impl Task<'_> {
    fn run(&mut self) {
        let mut rows = self.first..self.first + self.sheets[0].len();
        f64::scratch().with_borrow_mut(|scratch| {
            scratch.reserve((self.pass.code.registers + NEUTRAL.len()) * BLOCK);
            let registers = scratch.as_chunks_mut().0;
            while !rows.is_empty() {
                rows.start = match rows.len() {
                    ..=4 => self.take::<1>(registers.as_chunks_mut().0, &rows),
                    5..=16 => self.take::<2>(registers.as_chunks_mut().0, &rows),
                    _ => self.take::<8>(registers.as_chunks_mut().0, &rows),
                };
            }
        });
    }

    /// Runs the code on as many of `rows` as a register holds, and gives the next.
    fn take<const N: usize>(&mut self, registers: &mut [[Four; N]], rows: &Range<usize>) -> usize {
        let rows = rows.start..rows.end.min(rows.start + 4 * N);
        let Scalars { steps, code } = self.pass;
        for (register, leaf) in registers.iter_mut().zip(&code.numbers) {
            *register = [[leaf.number(self.numbers).expect("it is a number"); 4]; N];
        }
        registers[code.registers..][..NEUTRAL.len()].copy_from_slice(&NEUTRAL.map(|value| [[value; 4]; N]));
        self.level.vectorize(
            #[inline(always)]
            #[expect(clippy::needless_range_loop, reason = "the index is into several registers")]
            || {
                let registers = &mut *registers;
                for step in steps {
                    match *step {
                        Step::Arithmetic { out, operands: [a, b, c, d] } => {
                            for four in 0..N {
                                let read = |register: u32| registers[register as usize][four];
                                let (a, b, c, d) = (read(a), read(b), read(c), read(d));
                                registers[out as usize][four] =
                                    from_fn(|lane| (a[lane] - b[lane]) * c[lane] + d[lane]);
                            }
                        }
                        Step::Number { out, value } => registers[out as usize] = [[value; 4]; N],
                        Step::Other(ref instruction) => self.execute(instruction, registers, &rows),
                    }
                }
            },
        );
        rows.end
    }

    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "the index is into several registers")]
    fn execute<const N: usize>(
        &mut self,
        instruction: &Instruction,
        registers: &mut [[Four; N]],
        rows: &Range<usize>,
    ) {
        let Instruction { action, out, operands: [a, b, c, d] } = *instruction;
        let [a, b, c, d] = [a, b, c, d].map(|register| register as usize);
        let out = out as usize;
        match action {
            Action::Binary(Binary::Divide) => {
                for four in 0..N {
                    let (a, b) = (registers[a][four], registers[b][four]);
                    registers[out][four] = from_fn(|lane| a[lane] / b[lane]);
                }
            }
            Action::Binary(operation) => {
                registers[out] = registers[a];
                let [out, b] = registers.get_disjoint_mut([out, b]).expect("a result is no operand");
                self.level.binary_of_fours(operation, out, b);
            }
            Action::Unary { operation, .. } => self.level.unary_of_fours(operation, &mut registers[out]),
            _ => self.plainly(
                action,
                registers.as_flattened_mut().as_flattened_mut(),
                4 * N,
                [out, a, b, c, d],
                rows,
            ),
        }
    }

    /// Loads, results and conditions, which are one or zero. Registers are `width` apart in `cells`.
    #[inline(never)]
    fn plainly(
        &mut self,
        action: Action,
        cells: &mut [f64],
        width: usize,
        registers: [usize; 5],
        rows: &Range<usize>,
    ) {
        let [out, a, b, c, d] = registers.map(|register| register * width);
        match action {
            Action::Load(leaf) => {
                let leaf = &self.pass.code.leaves[leaf as usize];
                let (used, spare) = cells[out..][..width].split_at_mut(rows.len());
                match leaf.number(self.numbers) {
                    Some(number) => used.fill(number),
                    None => (self.load)(leaf, rows.clone(), used),
                }
                // Spare lanes repeat a point, so that they are as unlikely to need the slow path.
                spare.fill(used[0]);
            }
            Action::Keep { sink, .. } => {
                let sheet = &mut self.sheets[sink as usize][rows.start - self.first..];
                sheet[..rows.len()].copy_from_slice(&cells[a..][..rows.len()]);
            }
            Action::Not => (0..width).for_each(|lane| cells[out + lane] = Unary::Not.apply(cells[a + lane])),
            Action::Compare(operation) | Action::Join(operation) => {
                (0..width)
                    .for_each(|lane| cells[out + lane] = operation.apply(cells[a + lane], cells[b + lane]));
            }
            Action::Select => (0..width).for_each(|lane| {
                cells[out + lane] = cells[select_unpredictable(cells[a + lane] == 0.0, c, b) + lane];
            }),
            Action::SelectBy(comparison) => (0..width).for_each(|lane| {
                let fails = comparison.apply(cells[a + lane], cells[b + lane]) == 0.0;
                cells[out + lane] = cells[select_unpredictable(fails, d, c) + lane];
            }),
            _ => unreachable!("the others are functions, or are on vectors"),
        }
    }
}
