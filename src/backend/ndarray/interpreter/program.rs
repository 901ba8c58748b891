//! A plan with its instructions and the memory that it reuses.

use std::mem::take;
use std::sync::Arc;

use ndarray::Array2;

use super::blocks::blocks_a_row;
use super::code::Code;
use super::de::ClassicDe;
use super::memory::{Batch, Memory};
use super::scalars;
use super::scans::{column_totals, running_sums};
use super::stores::StorePass;
use super::totals::Totals;
use crate::backend::ndarray::changes::Changes;
use crate::backend::ndarray::geometry::{BAND, multiply};
use crate::backend::ndarray::mutate::SHORT_ROW;
use crate::backend::ndarray::{NdarrayMatrix, Real};
use crate::error::Result;
use crate::formula::plan::{Indexed, Leaf, Pass, PerRow, Plan, Sink, Slot, Source, Term, Terms};
use crate::formula::{Places, Row, Shape, Span};
use crate::limits::check_size;
use crate::parallel::threads;

/// An objective takes as many points at a time as need this much memory between passes, or a quarter
/// of their own if that is more.
const WORKING_BYTES: usize = 1 << 21;

pub(crate) struct Program<T> {
    plan: Arc<Plan>,
    steps: Vec<Step<T>>,
    outputs: Option<Code>,
    patch: Option<Patch>,
    classic: Option<ClassicDe>,
    memory: Memory<T>,
    bytes_a_row: usize,
    /// The most rows that the memory has held.
    rows_held: usize,
    pub(super) reuse: bool,
    /// The stamp of the matrix whose totals the steps hold.
    pub(super) evaluated: Option<u64>,
}

/// What each pass needs beside the plan.
enum Step<T> {
    Scalars(Code),
    Vectors(Code),
    Totals(Code, Totals),
    Times(Array2<T>),
    Nothing,
}

/// An output that is `span.select(.., parents)`, of which only the spans need to be written.
struct Patch {
    span: [PerRow; 2],
    parents: usize,
    code: Code,
}

impl Patch {
    fn of(pass: &Terms) -> Option<Self> {
        let &[sink] = &pass.sinks[..] else { return None };
        let Term::Select([holds, then, otherwise]) = pass.terms[sink.term] else { return None };
        let (
            &Term::Leaf(Leaf::Span { start, length }),
            &Term::Leaf(Leaf::Read(Source::Matrix(parents), Row::Own, Places::Range(_))),
        ) = (&pass.terms[holds], &pass.terms[otherwise])
        else {
            return None;
        };
        let code = Code::new(&pass.terms, &[Sink { term: then, ..sink }], false);
        (pass.shape.cells() > SHORT_ROW).then_some(Self { span: [start, length], parents, code })
    }
}

impl<T: Real> Program<T> {
    pub(super) fn new(plan: Arc<Plan>, reuse: bool) -> Self {
        let code = |pass: &Terms| Code::new(&pass.terms, &pass.sinks, false);
        let step = |pass: &Pass| match pass {
            Pass::Terms(pass) if pass.shape == Shape::Scalar => Step::Scalars(code(pass)),
            Pass::Terms(pass) if pass.totals() => Step::Totals(code(pass), Totals::new(pass)),
            Pass::Terms(pass) => Step::Vectors(code(pass)),
            Pass::Times { matrix, .. } => Step::Times(matrix.view().mapv(T::narrow)),
            _ => Step::Nothing,
        };
        let totals =
            plan.terms().filter(|pass| pass.totals()).map(|pass| pass.sinks.len() * blocks_a_row::<T>(pass));
        Self {
            steps: plan.passes.iter().map(step).collect(),
            outputs: plan.outputs.as_ref().map(|pass| Code::new(&pass.terms, &pass.sinks, true)),
            // A patch begins by copying the parents over what the output held.
            patch: plan
                .outputs
                .as_ref()
                .filter(|_| !plan.aligned.contains(&Indexed::Matrix(0)))
                .and_then(Patch::of),
            classic: plan.outputs.as_ref().and_then(ClassicDe::of),
            memory: Memory::new(&plan),
            bytes_a_row: plan.stored_cells() * size_of::<T>() + totals.sum::<usize>() * 8,
            rows_held: 0,
            reuse,
            evaluated: None,
            plan,
        }
    }

    pub(super) fn rows_at_once(&self, rows: usize) -> usize {
        let fitting = WORKING_BYTES.max(rows * self.plan.dimension * size_of::<T>() / 4) / self.bytes_a_row;
        // A product is efficient only on many rows, and its bands must not move with the threads.
        if self.steps.iter().any(|step| matches!(step, Step::Times(_))) {
            (fitting / BAND).max(threads()) * BAND
        } else {
            fitting.max(1)
        }
    }

    pub(super) fn results(&self) -> impl Iterator<Item = &[f64]> {
        self.plan.results.iter().map(|&(slot, _)| &self.memory.scalars[slot][..])
    }

    /// Runs the passes, given how the points differ from those of the last run.
    pub(super) fn run(&mut self, batch: Batch<'_, T>, changes: Option<&Changes>) -> Result<()> {
        if batch.rows > self.rows_held {
            check_size(1, 1, batch.rows as u128 * self.bytes_a_row as u128)?;
            self.rows_held = batch.rows;
        }
        let Self { plan, steps, memory, .. } = self;
        memory.make_room(plan, batch.rows);
        memory.take_vectors(&batch.arguments.vectors);
        let level = batch.stages.level;
        let cells = |slot: Slot| batch.rows * plan.slots[slot].cells();
        for (pass, step) in plan.passes.iter().zip(steps) {
            if let Pass::Terms(pass) = pass {
                batch.inputs(plan, memory).check_indices(pass)?;
            }
            match (pass, step) {
                (Pass::Terms(pass), Step::Scalars(code)) => {
                    let mut sheets = lend(&mut memory.scalars, pass);
                    let parts = sheets.iter_mut().map(|sheet| &mut sheet[..]).collect();
                    scalars::run(code, &batch.inputs(plan, memory), parts);
                    give_back(&mut memory.scalars, pass, sheets);
                }
                (Pass::Terms(pass), Step::Vectors(code)) => {
                    let (mut sheets, width) = (lend(&mut memory.vectors, pass), pass.shape.cells());
                    let parts = sheets.iter_mut().map(|sheet| &mut sheet[..batch.rows * width]).collect();
                    StorePass { code, inputs: &batch.inputs(plan, memory), width }.store(parts);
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
                (&Pass::Times { from, to, .. }, Step::Times(matrix)) => {
                    let [rows, products] = memory.vectors.get_disjoint_mut([from, to]).expect("two slots");
                    multiply(&mut products[..cells(to)], &rows[..cells(from)], matrix.view());
                }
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
        if self.classic.as_ref().is_some_and(|de| de.write(inputs, matrices, outputs[0]).is_some()) {
            return Ok(());
        }
        match &self.patch {
            Some(Patch { span, parents, code }) if matrices[*parents].rows() == batch.rows => {
                let [starts, lengths] = span.map(|values| inputs.scalars(values));
                let spans = Span::all(starts, lengths, width);
                batch.stages.patch(outputs[0], matrices[*parents], spans.collect(), |cells, spans| {
                    StorePass { code, inputs, width }.store_spans(cells, spans);
                });
            }
            _ => {
                let sheets = outputs.iter_mut().map(|output| output.resize(batch.rows, width)).collect();
                StorePass { code, inputs, width }.store(sheets);
            }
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
