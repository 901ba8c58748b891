//! A pass over scalars, whose lanes are the rows.
//!
//! An unrolled loop has thousands of instructions, and a local search only a few rows. So an instruction
//! takes a few rows here, in place of a tile, and arithmetic needs no call.

use std::array::from_fn;
use std::ops::Range;

use super::code::{Action, Code, Instruction};
use super::memory::{Inputs, index_of};
use super::outputs::{Cut, Outputs};
use crate::backend::ndarray::Real;
use crate::backend::ndarray::parallel::grain;
use crate::backend::ndarray::real::Element;
use crate::backend::ndarray::simd::{Arithmetic, Blocks, Level, TILE};
use crate::formula::plan::Leaf;
use crate::formula::{Binary, Places, Unary};
use crate::parallel::divide;

/// The most rows that an instruction takes.
const BLOCK: usize = f64::BLOCK;

/// The fewest, which every instruction set has a vector for.
type Four = [f64; 4];

/// Writes a leaf's values in some rows.
type Load<'a> = &'a dyn Fn(&Leaf, Range<usize>, &mut [f64]);

/// Writes each of the pass's sinks to its one of `sheets`, which have a cell for each point.
pub(super) fn run<T: Real>(code: &Code, inputs: &Inputs<'_, T>, sheets: Vec<&mut [f64]>) {
    let blocks = inputs.rows.div_ceil(BLOCK);
    let outputs = Outputs { blocks: 0..blocks, cut: Cut::even(BLOCK), sheets };
    divide(outputs, grain(blocks, inputs.rows * code.cost / 16), &|first, Outputs { sheets, .. }| {
        let load = &|leaf: &Leaf, rows, out: &mut [f64]| load(inputs, leaf, rows, out);
        let (level, numbers, first) = (inputs.level, inputs.numbers(), first * BLOCK);
        Task { level, code, numbers, load, first, sheets }.run();
    });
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
    code: &'a Code,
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
            scratch.reserve(self.code.registers * BLOCK);
            let registers = scratch.as_chunks_mut().0;
            while !rows.is_empty() {
                rows.start = match rows.len() {
                    ..=4 => self.take::<1>(registers.as_chunks_mut().0, &rows),
                    ..=16 => self.take::<2>(registers.as_chunks_mut().0, &rows),
                    _ => self.take::<8>(registers.as_chunks_mut().0, &rows),
                };
            }
        });
    }

    /// Runs the code on as many of `rows` as a register holds, and gives the next.
    fn take<const N: usize>(&mut self, registers: &mut [[Four; N]], rows: &Range<usize>) -> usize {
        let rows = rows.start..rows.end.min(rows.start + 4 * N);
        self.level.vectorize(
            #[inline(always)]
            || {
                for (register, leaf) in registers.iter_mut().zip(&self.code.numbers) {
                    *register = [[leaf.number(self.numbers).expect("it is a number"); 4]; N];
                }
                for instruction in &self.code.instructions {
                    self.execute(instruction, registers, &rows);
                }
            },
        );
        rows.end
    }

    #[inline(always)]
    fn execute<const N: usize>(
        &mut self,
        instruction: &Instruction,
        registers: &mut [[Four; N]],
        rows: &Range<usize>,
    ) {
        let Instruction { action, out, operands } = instruction;
        let out = *out as usize;
        macro_rules! each {
            (|$($operand:ident $index:literal),+| $value:expr) => {{
                $(let $operand = operands[$index] as usize;)+
                for four in 0..N {
                    $(let $operand = registers[$operand][four];)+
                    registers[out][four] = from_fn(#[inline(always)] |lane| {
                        $(let $operand = $operand[lane];)+
                        $value
                    });
                }
            }};
        }
        match *action {
            Action::Arithmetic { form, squared } => {
                match form {
                    Arithmetic::Sum => each!(|a 0, b 1| a + b),
                    Arithmetic::Difference => each!(|a 0, b 1| a - b),
                    Arithmetic::Product => each!(|a 0, b 1| a * b),
                    Arithmetic::ProductPlus => each!(|a 0, b 1, c 2| a * b + c),
                    Arithmetic::ProductMinus => each!(|a 0, b 1, c 2| a * b - c),
                    Arithmetic::MinusProduct => each!(|a 0, b 1, c 2| c - a * b),
                    Arithmetic::ScaledDifference => each!(|a 0, b 1, c 2| (a - b) * c),
                    Arithmetic::ScaledDifferencePlus => each!(|a 0, b 1, c 2, d 3| (a - b) * c + d),
                }
                if squared {
                    registers[out].as_flattened_mut().iter_mut().for_each(|cell| *cell *= *cell);
                }
            }
            Action::Binary(Binary::Divide) => each!(|a 0, b 1| a / b),
            Action::Unary { operation: Unary::Negate, .. } => each!(|a 0| -a),
            Action::Load(leaf) => {
                let leaf = &self.code.leaves[leaf as usize];
                if let Some(number) = leaf.number(self.numbers) {
                    registers[out] = [[number; 4]; N];
                } else {
                    let (used, spare) = registers[out].as_flattened_mut().split_at_mut(rows.len());
                    (self.load)(leaf, rows.clone(), used);
                    // Spare lanes repeat a point, so that they are as unlikely to need the slow path.
                    spare.fill(used[0]);
                }
            }
            Action::Keep { sink, .. } => {
                let values = &registers[operands[0] as usize].as_flattened()[..rows.len()];
                self.sheets[sink as usize][rows.start - self.first..][..rows.len()].copy_from_slice(values);
            }
            Action::Unary { .. } | Action::Binary(_) => {
                let [a, b] = [&registers[operands[0] as usize], &registers[operands[1] as usize]];
                registers[out] = function(self.level, action, [a, b]);
            }
            Action::Compare(operation) | Action::Join(operation) => each!(|a 0, b 1| operation.apply(a, b)),
            Action::Not => each!(|a 0| Unary::Not.apply(a)),
            Action::Select => each!(|holds 0, a 1, b 2| if holds == 0.0 { b } else { a }),
            Action::SelectBy(comparison) => {
                each!(|a 0, b 1, c 2, d 3| if comparison.apply(a, b) == 0.0 { d } else { c })
            }
            Action::LoadMask(_) | Action::Clamp => unreachable!("these are on vectors"),
        }
    }
}

/// A function of two registers, by the kernel that vectors use.
#[inline(always)]
fn function<const N: usize>(level: Level, action: &Action, operands: [&[Four; N]; 2]) -> [Four; N] {
    let [mut a, mut b, mut out] = [[[0.0; 4]; BLOCK / 4]; 3];
    // A kernel takes whole lines, so four rows are given twice.
    for four in 0..N.max(2) {
        (a[four], b[four]) = (operands[0][four % N], operands[1][four % N]);
    }
    let [a, b] = [&a, &b].map(|block| Blocks { cells: block.as_flattened(), starts: &[0; TILE] });
    let lines = out[..N.max(2)].as_flattened_mut();
    match *action {
        Action::Unary { operation, of_product } => level.unary(operation, lines, a, of_product.then_some(b)),
        Action::Binary(operation) => level.binary(operation, lines, a, b),
        _ => unreachable!("it is a function"),
    }
    from_fn(|four| out[four])
}
