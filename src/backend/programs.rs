//! Compiling each stage once, however often it is traced.

use std::mem::take;
use std::sync::{Arc, Mutex, PoisonError};

use super::Evaluates;
use crate::error::Result;
use crate::formula::{Arguments, Graph, Stage};
use crate::limits::check_size;

/// An algorithm has a handful of stages. One that makes ever new ones forgets the oldest.
const MOST_PROGRAMS: usize = 32;

/// A back end that runs plans.
pub(super) trait Executes<M: Default + 'static>: Evaluates<M> {
    /// Writes `rows` rows of each output, and gives the scalars that are wanted. An empty input
    /// stands for the output with its index.
    fn execute(
        &self,
        program: &mut Self::Program,
        arguments: &Arguments,
        inputs: &[&M],
        outputs: (&mut [&mut M], usize),
    ) -> Result<Vec<Vec<f64>>>;
}

/// The programs of a back end's stages, the most recently used last. Clones share them.
pub(super) struct Programs<P>(Arc<Mutex<Vec<Box<Compiled<P>>>>>);

pub(super) struct Compiled<P> {
    stage: Stage,
    graph: Graph,
    pub(super) program: P,
    /// For each output, whether it can be written over what the stage reads of it.
    in_place: Vec<bool>,
}

impl<P> Programs<P> {
    /// As [`Evaluates::run`].
    pub(super) fn run<M: Default + 'static>(
        &self,
        backend: &impl Executes<M, Program = P>,
        (stage, arguments): (&Stage, &mut Arguments),
        inputs: &[&M],
        outputs: &mut [&mut M],
    ) -> Result<Vec<Vec<f64>>> {
        self.with(backend, (stage, outputs.len()), |compiled| {
            compiled.run(backend, arguments, inputs, outputs)
        })
    }

    /// Does `work` with the program of a stage that has so many outputs.
    pub(super) fn with<M: Default + 'static, T>(
        &self,
        backend: &impl Executes<M, Program = P>,
        (stage, outputs): (&Stage, usize),
        work: impl FnOnce(&mut Compiled<P>) -> Result<T>,
    ) -> Result<T> {
        // It is taken out while it runs, since a thread that waits for others may begin another stage.
        let lock = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut programs = lock();
        let known =
            programs.iter().rposition(|known| known.stage == *stage).map(|index| programs.remove(index));
        if known.is_none() {
            // A matrix that changes with each generation must not leave a program behind each time.
            programs.retain(|known| !known.stage.differs_in_constants(stage));
        }
        drop(programs);
        let mut compiled = match known {
            Some(compiled) => compiled,
            None => {
                let graph = stage.check(backend.domain().dimension())?;
                let in_place = (0..outputs).map(|output| graph.plan().can_overwrite(output)).collect();
                Box::new(Compiled {
                    stage: stage.clone(),
                    program: backend.compile(&graph, false)?,
                    graph,
                    in_place,
                })
            }
        };
        let result = work(&mut compiled);
        let mut programs = lock();
        if programs.len() == MOST_PROGRAMS {
            programs.remove(0);
        }
        programs.push(compiled);
        result
    }
}

impl<P> Compiled<P> {
    fn run<M: Default + 'static>(
        &mut self,
        backend: &impl Executes<M, Program = P>,
        arguments: &mut Arguments,
        inputs: &[&M],
        outputs: &mut [&mut M],
    ) -> Result<Vec<Vec<f64>>> {
        let (plan, dimension) = (self.graph.plan(), backend.domain().dimension());
        backend.check_shape((arguments.rows, dimension))?;
        check_size(arguments.rows, dimension, 0)?;
        arguments.heights.clear();
        for matrix in outputs.iter().map(|output| &**output).chain(inputs.iter().copied()) {
            let (rows, columns) = backend.shape(matrix);
            if rows > 0 && arguments.heights.len() >= outputs.len() {
                backend.check_shape((rows, columns))?;
            }
            arguments.heights.push(if columns == dimension { rows } else { 0 });
        }
        arguments.check_rows(plan)?;

        let rows = if self.stage.is_a_query() && plan.repeats_a_row { 1 } else { arguments.rows };
        // What cannot be overwritten is read from its old memory, and written to new.
        let must_move =
            |output: usize| !self.in_place[output] || (arguments.heights[output] == 1 && rows > 1);
        let moved: Vec<(usize, M)> = (0..outputs.len())
            .filter(|&index| must_move(index))
            .map(|index| (index, take(outputs[index])))
            .collect();
        let empty = M::default();
        let mut matrices = Vec::with_capacity(outputs.len() + inputs.len());
        matrices.extend(std::iter::repeat_n(&empty, outputs.len()).chain(inputs.iter().copied()));
        moved.iter().for_each(|(index, old)| matrices[*index] = old);
        let mut scalars = backend.execute(&mut self.program, arguments, &matrices, (outputs, rows));
        match &mut scalars {
            Ok(scalars) if self.stage.is_a_query() && matches!(plan.results[..], [(_, false)]) => {
                scalars[0].truncate(1)
            }
            Ok(_) => {}
            Err(_) => moved.into_iter().for_each(|(index, old)| *outputs[index] = old),
        }
        scalars
    }
}

impl<P> Default for Programs<P> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<P> Clone for Programs<P> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<P> std::fmt::Debug for Programs<P> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Programs").finish_non_exhaustive()
    }
}
