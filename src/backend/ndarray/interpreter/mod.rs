//! Running a plan on the CPU, by an interpreter that needs no compiler at run time.

mod blocks;
mod code;
mod machine;
mod memory;
mod outputs;
mod patterns;
mod program;
mod runs;
mod scalars;
mod scans;
mod stores;
mod totals;
mod trial;

use std::ops::Range;

use memory::{Batch, Vectors};
pub(crate) use program::Program;

use super::changes::Kin;
use super::simd::Level;
use super::{Ndarray, NdarrayMatrix, Real};
use crate::backend::programs::Executes;
use crate::backend::{Domain, Evaluates};
use crate::error::Result;
use crate::formula::{Arguments, Expression, Graph, Stage};

impl<T: Real> Evaluates<NdarrayMatrix<T>> for Ndarray<T> {
    type Program = Program<T>;

    fn domain(&self) -> &Domain {
        &self.domain
    }

    fn shape(&self, x: &NdarrayMatrix<T>) -> (usize, usize) {
        x.shape()
    }

    fn compile(&self, graph: &Graph, reuse: bool) -> Result<Program<T>> {
        Ok(Program::new(graph.plan().clone(), reuse))
    }

    fn evaluate(
        &self,
        program: &mut Program<T>,
        x: &NdarrayMatrix<T>,
        rows: Range<usize>,
    ) -> Result<Vec<f64>> {
        let at_once = program.rows_at_once(rows.len());
        let is_whole = program.reuse && rows.len() == x.rows() && rows.len() <= at_once;
        let evaluated = std::mem::replace(&mut program.evaluated, is_whole.then_some(x.stamp));
        let is_known = |kin: Kin| kin == Kin::FirstRow || Some(kin) == evaluated.map(Kin::Earlier);
        let changes = x.changes.as_ref().filter(|changes| is_whole && is_known(changes.kin));
        let (arguments, mut values) = (&Arguments::default(), Vec::with_capacity(rows.len()));
        for first in rows.clone().step_by(at_once) {
            let matrices = &[Vectors { cells: x.cells_from(first), stride: self.dimension() }];
            let rows = at_once.min(rows.end - first);
            program.run(Batch { stages: self, arguments, matrices, rows }, changes)?;
            program.append_value(rows, &mut values);
        }
        Ok(values)
    }

    fn apply<'a, const N: usize>(
        &self,
        rows: usize,
        outputs: [&mut NdarrayMatrix<T>; N],
        stage: impl Expression<'a, NdarrayMatrix<T>, N>,
    ) -> Result<()> {
        if matches!(self.level, Level::Scalar) {
            return self.assign(rows, outputs, |g, old| stage.express(g, old));
        }
        self.compiled(rows, outputs, stage, |x| x)
    }

    fn run(
        &self,
        stage: (&Stage, &mut Arguments),
        inputs: &[&NdarrayMatrix<T>],
        outputs: &mut [&mut NdarrayMatrix<T>],
    ) -> Result<Vec<Vec<f64>>> {
        self.programs.run(self, stage, inputs, outputs)
    }
}

impl<T: Real> Executes<NdarrayMatrix<T>> for Ndarray<T> {
    fn execute(
        &self,
        program: &mut Program<T>,
        arguments: &Arguments,
        inputs: &[&NdarrayMatrix<T>],
        (outputs, rows): (&mut [&mut NdarrayMatrix<T>], usize),
    ) -> Result<Vec<Vec<f64>>> {
        let matrices = inputs.iter().map(|x| match x.rows() {
            0 => Vectors { cells: &[], stride: 0 },
            1 => Vectors { cells: x.cells_from(0), stride: 0 },
            _ => Vectors { cells: x.cells_from(0), stride: self.dimension() },
        });
        let batch =
            Batch { stages: self, arguments, matrices: &Vec::from_iter(matrices), rows: arguments.rows };
        program.run(batch, None)?;
        program.write(Batch { rows, ..batch }, inputs, outputs)?;
        Ok(program.results().map(<[f64]>::to_vec).collect())
    }
}
