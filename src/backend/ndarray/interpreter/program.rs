//! A plan with its instructions and the memory that it reuses.

use std::mem::take;
use std::sync::Arc;

use ndarray::ArrayView2;

use super::blocks::blocks_a_row;
use super::code::Code;
use super::memory::{Batch, Constants, Memory};
use super::scalars::Scalars;
use super::scans::{column_totals, running_sums};
use super::stores::StorePass;
use super::totals::Totals;
use super::trial::Trial;
use crate::backend::ndarray::changes::Changes;
use crate::backend::ndarray::geometry::{BAND, PANEL, multiply};
use crate::backend::ndarray::{NdarrayMatrix, Real};
use crate::error::Result;
use crate::formula::Shape;
use crate::formula::plan::{Pass, Plan, Slot, Terms};
use crate::limits::check_size;
use crate::parallel::threads;

/// An objective takes as many points at a time as need this much memory between passes, or a quarter
/// of their own and its matrices' if that is more.
const WORKING_BYTES: usize = 1 << 21;

/// With a wide matrix it may take this much, since each product reads all of the matrix.
const PRODUCT_BYTES: usize = 1 << 24;

pub(crate) struct Program<T: Real> {
    plan: Arc<Plan>,
    steps: Vec<Step<T>>,
    outputs: Option<Code>,
    trial: Option<Trial>,
    /// Whether any pass reads rows by an index, which must then be checked.
    gathers: bool,
    memory: Memory<T>,
    bytes_a_row: usize,
    /// The most rows that the memory has held.
    rows_held: usize,
    pub(super) reuse: bool,
    /// The stamp of the matrix whose totals the steps hold.
    pub(super) evaluated: Option<u64>,
}

/// What each pass needs beside the plan.
enum Step<T: Real> {
    Scalars(Scalars),
    Vectors(Code),
    Totals(Code, Totals),
    Times(Constants<T>),
    Nothing,
}

impl<T: Real> Program<T> {
    pub(super) fn new(plan: Arc<Plan>, reuse: bool) -> Self {
        let code = |pass: &Terms| Code::new(&pass.terms, &pass.sinks, false);
        let step = |pass: &Pass| match pass {
            Pass::Terms(pass) if pass.shape == Shape::Scalar => Step::Scalars(Scalars::new(code(pass))),
            Pass::Terms(pass) if pass.totals() => Step::Totals(code(pass), Totals::new(pass)),
            Pass::Terms(pass) => Step::Vectors(code(pass)),
            Pass::Times { matrix, .. } => Step::Times(Constants::new(&matrix.cells)),
            _ => Step::Nothing,
        };
        let gathers = plan.terms().flat_map(Terms::gathers).next().is_some();
        let totals =
            plan.terms().filter(|pass| pass.totals()).map(|pass| pass.sinks.len() * blocks_a_row::<T>(pass));
        Self {
            steps: plan.passes.iter().map(step).collect(),
            outputs: plan.outputs.as_ref().map(|pass| Code::new(&pass.terms, &pass.sinks, true)),
            trial: Trial::of(&plan),
            gathers,
            memory: Memory::new(&plan),
            bytes_a_row: plan.stored_cells() * size_of::<T>() + totals.sum::<usize>() * 8,
            rows_held: 0,
            reuse,
            evaluated: None,
            plan,
        }
    }

    pub(super) fn rows_at_once(&self, rows: usize) -> usize {
        let matrices = || {
            self.plan
                .passes
                .iter()
                .filter_map(|pass| if let Pass::Times { matrix, .. } = pass { Some(matrix) } else { None })
        };
        let given = rows * self.plan.dimension + matrices().map(|matrix| matrix.cells.len()).sum::<usize>();
        let fitting = WORKING_BYTES.max(given * size_of::<T>() / 4) / self.bytes_a_row;
        // A product is efficient only on many rows, and its bands must not move with the threads.
        match matrices().map(|matrix| matrix.columns).max() {
            None => fitting.max(1),
            Some(..=PANEL) => (fitting / BAND).max(threads()) * BAND,
            Some(_) => fitting.max(PRODUCT_BYTES / self.bytes_a_row).max(1),
        }
    }

    pub(super) fn results(&self) -> impl Iterator<Item = &[f64]> {
        self.plan.results.iter().map(|&(slot, _)| &self.memory.scalars[slot][..])
    }

    /// Appends a formula's value in the `rows` of the last run, row by row.
    pub(super) fn append_value(&self, rows: usize, values: &mut Vec<f64>) {
        let (slot, _) = self.plan.results[0];
        match self.plan.slots[slot] {
            Shape::Scalar => values.extend_from_slice(&self.memory.scalars[slot]),
            Shape::Vector(length) => {
                values.extend(self.memory.vectors[slot][..rows * length].iter().map(|cell| cell.widen()));
            }
        }
    }

    /// Runs the passes, given how the points differ from those of the last run.
    pub(super) fn run(&mut self, batch: Batch<'_, T>, changes: Option<&Changes>) -> Result<()> {
        if batch.rows > self.rows_held {
            check_size(1, 1, batch.rows as u128 * self.bytes_a_row as u128)?;
            self.rows_held = batch.rows;
        }
        let Self { plan, steps, memory, gathers, .. } = self;
        memory.make_room(plan, batch.rows);
        memory.take_vectors(&batch.arguments.vectors);
        let level = batch.stages.level;
        let cells = |slot: Slot| batch.rows * plan.slots[slot].cells();
        for (pass, step) in plan.passes.iter().zip(steps) {
            if *gathers && let Pass::Terms(pass) = pass {
                batch.inputs(plan, memory).check_indices(pass)?;
            }
            match (pass, step) {
                (Pass::Terms(pass), Step::Scalars(scalars)) => {
                    let mut sheets = lend(&mut memory.scalars, pass);
                    let parts = sheets.iter_mut().map(|sheet| &mut sheet[..]).collect();
                    scalars.run(&batch.inputs(plan, memory), parts);
                    give_back(&mut memory.scalars, pass, sheets);
                }
                (Pass::Terms(pass), Step::Vectors(code)) => {
                    let (mut sheets, width) = (lend(&mut memory.vectors, pass), pass.shape.cells());
                    let parts = sheets.iter_mut().map(|sheet| &mut sheet[..batch.rows * width]).collect();
                    StorePass { code, inputs: &batch.inputs(plan, memory), width, crossover: None }
                        .store(parts);
                    give_back(&mut memory.vectors, pass, sheets);
                }
                (Pass::Terms(pass), Step::Totals(code, totals)) => {
                    totals.update(pass, code, &batch.inputs(plan, memory), changes);
                    for (index, sink) in pass.sinks.iter().enumerate() {
                        let fold = sink.fold.expect("the pass totals all its sinks");
                        let merged = &mut memory.scalars[sink.slot];
                        merged.resize(cells(sink.slot), 0.0);
                        totals.merge(level, index, fold, merged);
                        if plan.slots[sink.slot] != Shape::Scalar {
                            let narrow = memory.vectors[sink.slot].iter_mut().zip(merged);
                            narrow.for_each(|(cell, total)| *cell = T::narrow(*total));
                        }
                    }
                }
                (&Pass::RunningSums { from, to, group }, _) => {
                    let [terms, sums] = memory.vectors.get_disjoint_mut([from, to]).expect("two slots");
                    running_sums(&mut sums[..cells(to)], terms, group);
                }
                (&Pass::Times { from, to, ref matrix }, Step::Times(constants)) => {
                    let [rows, products] = memory.vectors.get_disjoint_mut([from, to]).expect("two slots");
                    let matrix =
                        ArrayView2::from_shape((matrix.rows, matrix.columns), constants.with_spare());
                    multiply(
                        &mut products[..cells(to)],
                        &rows[..cells(from)],
                        matrix.expect("one number a cell"),
                    );
                }
                (&Pass::Join { ref parts, to }, _) => memory.join(plan, parts, to, batch.rows),
                (&Pass::ColumnTotals { from, to, fold }, _) => {
                    let mut totals = take(&mut memory.column_totals[to]);
                    column_totals(
                        level,
                        fold,
                        &mut totals,
                        batch.inputs(plan, memory).vectors(from),
                        batch.rows,
                    );
                    memory.column_totals[to] = totals;
                }
                (&Pass::ScalarTotal { from, to, fold }, _) => {
                    let total = fold.total(&memory.scalars[from]);
                    memory.scalars[to].fill(total);
                }
                _ => unreachable!("each step was made from its pass"),
            }
        }
        Ok(())
    }

    /// Writes a stage's outputs, after its passes have run.
    pub(super) fn write(
        &self,
        batch: Batch<'_, T>,
        matrices: &[&NdarrayMatrix<T>],
        outputs: &mut [&mut NdarrayMatrix<T>],
    ) -> Result<()> {
        let Some((pass, code)) = self.plan.outputs.as_ref().zip(self.outputs.as_ref()) else { return Ok(()) };
        let (inputs, width) = (&batch.inputs(&self.plan, &self.memory), self.plan.dimension);
        inputs.check_indices(pass)?;
        batch.stages.check_room(batch.rows, outputs)?;
        if self.trial.as_ref().and_then(|trial| trial.write(inputs, matrices, outputs[0])).is_none() {
            let sheets = outputs.iter_mut().map(|output| output.resize(batch.rows, width)).collect();
            StorePass { code, inputs, width, crossover: None }.store(sheets);
        }
        Ok(())
    }
}

/// Takes out the slots that a pass writes, so that it can read the others meanwhile.
fn lend<S: Default>(slots: &mut [S], pass: &Terms) -> Vec<S> {
    pass.sinks.iter().map(|sink| take(&mut slots[sink.slot])).collect()
}

fn give_back<S>(slots: &mut [S], pass: &Terms, sheets: Vec<S>) {
    pass.sinks.iter().zip(sheets).for_each(|(sink, sheet)| slots[sink.slot] = sheet);
}
