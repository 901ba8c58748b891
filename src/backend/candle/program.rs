//! A plan with its constants on the device, and the memory that it reuses.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use candle_core::{DType, Tensor};
use ndarray::s;

use super::passes::{Batch, Place};
use super::sweep::Picks;
use super::{Candle, CandleMatrix, fetch, send, tensor_from};
use crate::backend::programs::Executes;
#[cfg(feature = "cuda")]
use crate::backend::queue::{Evolution, Queue, Queued};
use crate::backend::{Domain, Evaluates, Storable};
use crate::error::Result;
use crate::formula::plan::{Indexed, Leaf, Pass, Plan, Slot};
use crate::formula::{Arguments, Graph, HostScalars, Places, Shape, Shared, Stage};

/// An objective takes as many points at a time as need this many cells of working memory.
const CELLS_AT_ONCE: usize = 1 << 23;

pub(crate) struct Program {
    plan: Arc<Plan>,
    constants: Constants,
    /// A column for each scalar slot.
    scalars: CandleMatrix,
    /// One for each slot, of which the results and the vectors use theirs.
    slots: Vec<CandleMatrix>,
    /// What running sums and totals by group need on the way.
    spare: Vec<CandleMatrix>,
    /// The values, side by side, of the formulas that are evaluated together with this one first.
    values: CandleMatrix,
}

#[derive(Default)]
pub(super) struct Constants {
    pub(super) data: Vec<Tensor>,
    /// The vectors among the last arguments, each with its copy.
    pub(super) given: Vec<(Shared<f64>, Tensor)>,
    pub(super) column_totals: Vec<Tensor>,
    /// By the address of the host's copy.
    pub(super) picks: HashMap<usize, Picks>,
    pub(super) matrices: HashMap<usize, Tensor>,
}

impl Evaluates<CandleMatrix> for Candle {
    type Program = Program;

    fn domain(&self) -> &Domain {
        &self.domain
    }

    fn shape(&self, x: &CandleMatrix) -> (usize, usize) {
        x.shape()
    }

    fn needs_whole_batches(&self) -> bool {
        !self.device.is_cpu()
    }

    fn compile(&self, graph: &Graph, _: bool) -> Result<Program> {
        let plan = graph.plan().clone();
        let totals = plan.column_totals.iter().map(|&length| self.allocate((1, length), self.real));
        let mut constants = Constants {
            data: plan.data.iter().map(|data| self.send_row(data)).collect::<Result<_>>()?,
            column_totals: totals.collect::<Result<_>>()?,
            ..Constants::default()
        };
        for leaf in plan.terms().chain(&plan.outputs).flat_map(|pass| pass.leaves()) {
            if let Leaf::Read(_, _, Places::List(list)) = leaf
                && !constants.picks.contains_key(&list.address())
            {
                constants.picks.insert(list.address(), Picks::new(list, &self.device)?);
            }
        }
        for pass in &plan.passes {
            if let Pass::Times { matrix, .. } = pass
                && !constants.matrices.contains_key(&matrix.cells.address())
            {
                let cells = tensor_from(matrix.view(), self.domain.precision(), &self.device)?;
                constants.matrices.insert(matrix.cells.address(), cells);
            }
        }
        let slots = plan.slots.iter().map(|_| CandleMatrix::default()).collect();
        Ok(Program {
            plan,
            constants,
            scalars: CandleMatrix::default(),
            slots,
            spare: Vec::new(),
            values: CandleMatrix::default(),
        })
    }

    fn evaluate(&self, program: &mut Program, x: &CandleMatrix, rows: Range<usize>) -> Result<Vec<f64>> {
        Ok(self.evaluate_all(&mut [program], x, rows)?.concat())
    }

    fn evaluate_all(
        &self,
        programs: &mut [&mut Program],
        x: &CandleMatrix,
        rows: Range<usize>,
    ) -> Result<Vec<Vec<f64>>> {
        let Some(at_once) = programs.iter().map(|program| program.rows_at_once(self)).min() else {
            return Ok(Vec::new());
        };
        let x = self.tensor(x)?;
        let width = programs.iter().map(|program| program.value().1.cells()).sum();
        let mut values = vec![Vec::with_capacity(rows.len()); programs.len()];
        for first in rows.clone().step_by(at_once) {
            let arguments = Arguments::for_rows(at_once.min(rows.end - first));
            let points = x.narrow(0, first, arguments.rows)?;
            let results = self.reshaped(&mut programs[0].values, (arguments.rows, width), DType::F64)?;
            let (mut sweeps, mut columns, mut column) = (Vec::new(), Vec::new(), 0);
            for program in programs.iter_mut() {
                let (slot, shape) = program.value();
                let result = Place { tensor: results.clone(), column };
                let mut batch =
                    program.batch(self, &arguments, vec![Some(points.clone())], Some(result.clone()))?;
                batch.sweeps = sweeps;
                batch.run_passes()?;
                if shape != Shape::Scalar {
                    batch.join(&[slot], result);
                }
                sweeps = batch.sweeps;
                columns.push(column..column + shape.cells());
                column += shape.cells();
            }
            self.run_sweeps(sweeps)?;
            let results = fetch(&results)?;
            for (values, columns) in values.iter_mut().zip(columns) {
                values.extend(results.slice(s![.., columns]));
            }
        }
        Ok(values)
    }

    #[cfg(feature = "cuda")]
    fn has_a_queue(&self) -> bool {
        self.is_fused
    }

    #[cfg(feature = "cuda")]
    fn run_queued(
        &self,
        evolution: Evolution<'_, CandleMatrix>,
        queue: Queue<'_, CandleMatrix, Program>,
    ) -> Result<Option<Queued>> {
        let Some(gpu) = self.gpu.as_deref().filter(|_| self.is_fused) else { return Ok(None) };
        self.programs.with(self, (evolution.stage, 1), |compiled| {
            self.run_queue((gpu, &mut compiled.program), evolution, queue)
        })
    }

    fn run(
        &self,
        stage: (&Stage, &mut Arguments),
        inputs: &[&CandleMatrix],
        outputs: &mut [&mut CandleMatrix],
    ) -> Result<Vec<Vec<f64>>> {
        self.programs.run(self, stage, inputs, outputs)
    }
}

impl Executes<CandleMatrix> for Candle {
    fn execute(
        &self,
        program: &mut Program,
        arguments: &Arguments,
        inputs: &[&CandleMatrix],
        (outputs, rows): (&mut [&mut CandleMatrix], usize),
    ) -> Result<Vec<Vec<f64>>> {
        program.take_vectors(self, arguments)?;
        let tensors = inputs.iter().map(|x| (self.rows(x) > 0).then(|| self.tensor(x)).transpose());
        let mut batch = program.batch(self, arguments, tensors.collect::<Result<_>>()?, None)?;
        batch.run_passes()?;
        if let Some(pass) = &batch.plan.outputs {
            batch.prepare(pass)?;
            let mut targets = Vec::new();
            for (index, output) in outputs.iter_mut().enumerate() {
                let is_read =
                    batch.matrices[index].is_none() && batch.plan.aligned.contains(&Indexed::Matrix(index));
                targets.push(if is_read { self.in_place(output, rows)? } else { self.output(output, rows)? });
                batch.matrices[index].get_or_insert_with(|| targets[index].clone());
            }
            batch.write(pass, rows, &targets);
        }
        batch.results()
    }
}

impl Candle {
    fn send_row(&self, cells: &[f64]) -> Result<Tensor> {
        send(cells.iter().copied(), (1, cells.len()), self.real, &self.device)
    }
}

impl Program {
    #[cfg(feature = "cuda")]
    pub(super) fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The slot of a formula's value, and its shape.
    fn value(&self) -> (Slot, Shape) {
        let (slot, _) = self.plan.results[0];
        (slot, self.plan.slots[slot])
    }

    /// How many points an objective takes at a time.
    pub(super) fn rows_at_once(&self, stages: &Candle) -> usize {
        let longest = self.plan.terms().map(|pass| pass.shape.cells()).fold(0, usize::max);
        // A kernel keeps its terms in registers.
        let terms = if stages.is_fused { longest / 64 } else { longest };
        CELLS_AT_ONCE.div_ceil(self.plan.stored_cells() + terms)
    }

    /// Sends the vectors among the `arguments` that have changed.
    pub(super) fn take_vectors(&mut self, stages: &Candle, arguments: &Arguments) -> Result<()> {
        let given = &mut self.constants.given;
        let known =
            given.iter().zip(&arguments.vectors).take_while(|((held, _), vector)| held == *vector).count();
        given.truncate(known);
        for vector in &arguments.vectors[known..] {
            given.push((vector.clone(), stages.send_row(vector)?));
        }
        Ok(())
    }

    /// A batch that has run no pass yet. A formula is given the place for its `value`, if a scalar.
    pub(super) fn batch<'a>(
        &'a mut self,
        stages: &'a Candle,
        arguments: &'a Arguments,
        matrices: Vec<Option<Tensor>>,
        value: Option<Place>,
    ) -> Result<Batch<'a>> {
        let (plan, rows) = (&*self.plan, arguments.rows);
        let scalars = stages.reshaped(&mut self.scalars, (rows, plan.slots.len().max(1)), DType::F64)?;
        let place = |(slot, (shape, own)): (Slot, (&Shape, &mut CandleMatrix))| {
            Ok(match *shape {
                Shape::Vector(length) => {
                    Place { tensor: stages.reshaped(own, (rows, length), stages.real)?, column: 0 }
                }
                _ if plan.results.iter().any(|result| result.0 == slot) => match &value {
                    Some(place) => place.clone(),
                    None => Place { tensor: stages.reshaped(own, (rows, 1), DType::F64)?, column: 0 },
                },
                _ => Place { tensor: scalars.clone(), column: slot },
            })
        };
        Ok(Batch {
            stages,
            plan,
            constants: &self.constants,
            arguments,
            spare: &mut self.spare,
            matrices,
            places: plan.slots.iter().zip(&mut self.slots).enumerate().map(place).collect::<Result<_>>()?,
            host: HostScalars::new(plan, arguments),
            is_objective: value.is_some(),
            resident: None,
            sweeps: Vec::new(),
        })
    }
}
