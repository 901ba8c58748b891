//! Running a [queue of generations](crate::backend::queue) on a GPU.
//!
//! One buffer goes up, with the limits, the costs and every generation's draws. A generation's launches
//! are prepared once and repeated. The buffer's head then comes down, which is the only wait.

mod buffer;
mod selection;

use buffer::{Layout, Upload};
use candle_core::{DType, Tensor};
use selection::Verdict;

use super::cuda::{self, Gpu, Launch, Role};
use super::passes::{Place, Step};
use super::program::Program;
use super::sweep::Sweep;
use super::{Candle, CandleMatrix, send};
use crate::backend::queue::{Evolution, Fill, Queue, Queued};
use crate::error::Result;
use crate::formula::plan::{Leaf, Pass, PerRow, Plan, Source, Term, Terms};
use crate::formula::{Arguments, Places, Row};

/// By then a wait is a small part of the time, and few launches are wasted after a stop.
const MOST_GENERATIONS: usize = 128;

/// Checkpoints and observers wait for a queue, so it has at most this many operations on cells.
const MOST_OPERATIONS: usize = 1 << 33;

/// The most drawn numbers that go up at once.
const MOST_DRAWS: usize = 1 << 22;

enum Work {
    Kernel(Launch),
    Product { factors: Tensor, matrix: Tensor, to: Tensor },
}

impl Candle {
    pub(super) fn run_queue(
        &self,
        (gpu, breeding): (&Gpu, &mut Program),
        mut evolution: Evolution<'_, CandleMatrix>,
        mut queue: Queue<'_, CandleMatrix, Program>,
    ) -> Result<Option<Queued>> {
        let rows = evolution.costs.len();
        // The host takes totals of values for each row, and divides a batch that needs much memory.
        let needs_host = breeding.plan().passes.iter().any(|pass| matches!(pass, Pass::ScalarTotal { .. }));
        if rows < 2 || needs_host || queue.objective.rows_at_once(self) < rows {
            return Ok(None);
        }
        let ranks = evolution.fills.iter().any(|fill| matches!(fill, Fill::Ranking(_)));
        let operations =
            operations(breeding.plan()) + operations(queue.objective.plan()) + usize::from(ranks) * rows;
        let draws = evolution.arguments.lists.len().max(1);
        let affordable = (MOST_OPERATIONS / operations / rows).min(MOST_DRAWS / draws / rows);
        if affordable == 0 {
            // Beside such a generation a wait is nothing.
            return Ok(None);
        }
        let generations = queue.generations.min(affordable).min(MOST_GENERATIONS);
        let Some(Upload { layout, cells, arguments }) =
            Upload::new(&mut evolution, &queue.limits, generations)?
        else {
            return Ok(None);
        };
        let bytes = 8 * (cells.len() + self.dimension()) as u128;
        if cuda::check_memory(self.device.as_cuda_device()?, bytes).is_err() {
            return Ok(None);
        }
        let shape = (cells.len(), 1);
        let buffer = send(cells, shape, DType::F64, &self.device)?;
        let drawn = layout.drawn.of(&buffer)?;
        let memory = (&layout, &buffer, &drawn);
        let Some(mut work) = self.generation((gpu, breeding), &mut evolution, &mut queue, memory)? else {
            return Ok(None);
        };

        let first_draws = gpu.address(&drawn);
        for (generation, arguments) in arguments.iter().enumerate() {
            for work in &mut work {
                match work {
                    Work::Kernel(launch) => {
                        launch.renew(|given| given.bits(arguments));
                        launch.redirect(&drawn, first_draws + (8 * generation * drawn.elem_count()) as u64);
                        gpu.launch(launch)?;
                    }
                    Work::Product { factors, matrix, to } => {
                        to.slice_set(&factors.matmul(matrix)?.reshape(to.shape())?, 0, 0)?;
                    }
                }
            }
            if (queue.is_interrupted)() {
                break;
            }
        }

        layout.download(&buffer, evolution.carried).map(Some)
    }

    /// The work of one generation, unless some of it is too large for a kernel.
    fn generation(
        &self,
        (gpu, breeding): (&Gpu, &mut Program),
        evolution: &mut Evolution<'_, CandleMatrix>,
        queue: &mut Queue<'_, CandleMatrix, Program>,
        (layout, buffer, drawn): (&Layout, &Tensor, &Tensor),
    ) -> Result<Option<Vec<Work>>> {
        let (rows, dimension) = (evolution.costs.len(), self.dimension());
        let (x, trial) = (self.in_place(evolution.x, rows)?, self.output(evolution.trial, rows)?);
        let [state, costs, selection] =
            [layout.state, layout.costs, layout.selection].map(|part| part.of(buffer));
        let (state, costs, selection) = (state?, costs?, selection?);
        let mut resident = layout.resident(evolution.fills, buffer, drawn)?;

        breeding.take_vectors(self, &evolution.arguments)?;
        let mut batch = breeding.batch(self, &evolution.arguments, vec![None, Some(x.clone())], None)?;
        batch.resident = Some(&mut resident);
        batch.run_passes()?;
        let outputs = batch.plan.outputs.as_ref().expect("the stage writes the trials");
        batch.write(outputs, rows, std::slice::from_ref(&trial));
        let tried = batch.plan.results.iter().map(|&(slot, _)| batch.places[slot].clone());
        let carried = layout.carried.iter().zip(tried).map(|(own, tried)| Ok((own.of(buffer)?, tried)));
        let carried = carried.collect::<Result<Vec<_>>>()?;
        let (crossed, span) = crossed_span(outputs).unzip();
        let span = span.map(|span| span.map(|values| batch.place(values).clone()));
        let sweeps = batch.sweeps;

        let (points, value) = (Arguments::for_rows(rows), Place { tensor: selection.clone(), column: 0 });
        let mut batch = queue.objective.batch(self, &points, vec![Some(trial.clone())], Some(value))?;
        (batch.resident, batch.sweeps) = (Some(&mut resident), sweeps);
        batch.run_passes()?;
        batch.flush()?;

        let verdict = Verdict { selection: &selection, costs: &costs, carried: &carried, span };
        let selecting =
            vec![verdict.decide(evolution, queue.maximizes, dimension), verdict.replace(&x, &trial)];
        let fits =
            |step: &Step| !matches!(step, Step::Sweeps(sweeps) if !sweeps.iter().all(cuda::fits_a_kernel));
        if !(resident.steps.iter().all(fits) && selecting.iter().all(cuda::fits_a_kernel)) {
            return Ok(None);
        }

        let queued =
            |sweeps: &[Sweep]| gpu.prepare(sweeps, Role::Queued, &[gpu.address(&state)]).map(Work::Kernel);
        let mut work = Vec::new();
        if let Some(ranking) = layout.ranking {
            work.push(Work::Kernel(gpu.prepare_ranking([&state, &costs, &ranking.of(buffer)?])?));
        }
        let mut steps = resident.steps.into_iter().peekable();
        while let Some(step) = steps.next() {
            match step {
                Step::Product { factors, matrix, to } => work.push(Work::Product { factors, matrix, to }),
                Step::Sweeps(sweeps) => {
                    let mut kernels = gpu.by_kernel(sweeps)?;
                    if let Some(last) = kernels.last_mut().filter(|_| steps.peek().is_none()) {
                        Sweep::stage(last, &trial, crossed);
                    }
                    work.extend(kernels.iter().map(|sweeps| queued(sweeps)).collect::<Result<Vec<_>>>()?);
                }
            }
        }

        // Selection has launches of its own, since every row must have read its donors first.
        let mut kernels = gpu.by_kernel(selecting)?;
        let last = kernels.pop().expect("there are sweeps");
        work.extend(kernels.iter().map(|sweeps| queued(sweeps)).collect::<Result<Vec<_>>>()?);
        let (history, best) = (layout.history.of(buffer)?, self.output(queue.best, 1)?);
        let tensors = [&state, &history, &costs, &x, &best, &self.home[0], &self.home[1]];
        let ending =
            [&tensors.map(|tensor| gpu.address(tensor))[..], &[rows as u64, dimension as u64]].concat();
        work.push(Work::Kernel(gpu.prepare(&last, Role::Last(self.real), &ending)?));
        Ok(Some(work))
    }
}

/// If trials differ from their parents only in a span, its term, and its start and length.
fn crossed_span(outputs: &Terms) -> Option<(usize, [PerRow; 2])> {
    let Term::Select([crossed, _, otherwise]) = outputs.terms[outputs.sinks[0].term] else { return None };
    let Term::Leaf(Leaf::Span { start, length }) = outputs.terms[crossed] else { return None };
    let parent = Leaf::Read(Source::Matrix(1), Row::Own, Places::Range(0..outputs.shape.cells()));
    (outputs.terms[otherwise] == Term::Leaf(parent)).then_some((crossed, [start, length]))
}

/// About how many operations a row takes.
fn operations(plan: &Plan) -> usize {
    let of_products = plan.passes.iter().map(|pass| match pass {
        Pass::Times { to, matrix, .. } => plan.slots[*to].cells() * matrix.rows,
        _ => 0,
    });
    let of_terms = plan.terms().chain(&plan.outputs).map(|pass| pass.shape.cells() * pass.terms.len());
    of_terms.chain(of_products).sum()
}
