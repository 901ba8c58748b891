//! What a user's algorithm can do with the run's back end.

use std::any::Any;
use std::cell::Cell;

use ndarray::ArrayView2;

use super::Matrix;
use crate::algorithms;
use crate::backend::AllStages;
use crate::error::Result;
use crate::formula::{Arguments, Arrays, Expr, Stage};
use crate::limits::check_size;
use crate::random::Key;

/// The run, as [`ask`](super::AskTell::ask) and [`tell`](super::AskTell::tell) see it.
pub struct Context<'a> {
    pub(super) backend: &'a dyn Backend,
    dimension: usize,
    generation: u64,
    evaluations: u64,
    key: Key,
    /// How many keys have been taken from that one.
    keys_taken: Cell<u64>,
}

impl<'a> Context<'a> {
    pub(super) fn new<B: AllStages>(cx: &algorithms::Context<'a, B>, generation: u64, key: Key) -> Self {
        let (dimension, evaluations) = (cx.dimension(), cx.evaluations);
        Self { backend: cx.stages, dimension, generation, evaluations, key, keys_taken: Cell::new(0) }
    }

    /// The number of variables, D.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// The number of this batch, from 1.
    pub fn generation(&self) -> u64 {
        self.generation
    }

    /// The points that have had an answer.
    pub fn evaluations(&self) -> u64 {
        self.evaluations
    }

    /// A fresh key for random numbers on the host. It follows from the seed, so a run that takes its
    /// numbers from here can be repeated and resumed.
    pub fn key(&self) -> Key {
        self.key.child(self.keys_taken.replace(self.keys_taken.get() + 1))
    }

    /// Gives each of `matrices` that many `rows` of an expression, all in one pass.
    ///
    /// `express` is given the inputs, and what the matrices held before. It is traced at each call, and
    /// compiled again only if more than its numbers and values for rows or columns have changed.
    pub fn assign<'m, const N: usize>(
        &self,
        rows: usize,
        mut matrices: [&mut Matrix; N],
        express: impl for<'t> FnOnce(&'t Arrays<'m>, [Expr<'t>; N]) -> [Expr<'t>; N],
    ) -> Result<()> {
        let g = self.arrays(rows)?;
        let (stage, mut arguments) = g.finish(&express(&g, std::array::from_fn(|_| g.placeholder())));
        arguments.draw(self.key())?;
        self.backend.run((&stage, &mut arguments), &g.into_matrices()[N..], &mut matrices)
    }

    /// Brings an expression over that many `rows` to the host, row by row.
    ///
    /// The count follows its shape: a matrix gives `rows` x D numbers, a value for each row gives
    /// `rows`, a value for each column gives D, and a single number gives one.
    pub fn values<'m>(
        &self,
        rows: usize,
        express: impl for<'t> FnOnce(&'t Arrays<'m>) -> Expr<'t>,
    ) -> Result<Vec<f64>> {
        let g = self.arrays(rows)?;
        let _output = g.placeholder();
        let (stage, mut arguments) = g.finish_wanting(express(&g));
        arguments.draw(self.key())?;
        self.backend.query((&stage, &mut arguments), &g.into_matrices()[1..])
    }

    /// Copies rows from the host into a matrix.
    pub fn upload(&self, matrix: &mut Matrix, rows: ArrayView2<'_, f64>) -> Result<()> {
        self.backend.adopt(matrix, rows)
    }

    fn arrays<'m>(&self, rows: usize) -> Result<Arrays<'m>> {
        check_size(rows, self.dimension, 0).map(|()| Arrays::new(rows, self.dimension))
    }
}

impl std::fmt::Debug for Context<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Context").field("generation", &self.generation).finish_non_exhaustive()
    }
}

/// Any back end, over the matrices that users hold.
pub(super) trait Backend {
    fn run(
        &self,
        stage: (&Stage, &mut Arguments),
        inputs: &[&dyn Any],
        outputs: &mut [&mut Matrix],
    ) -> Result<()>;
    fn query(&self, stage: (&Stage, &mut Arguments), inputs: &[&dyn Any]) -> Result<Vec<f64>>;
    fn adopt(&self, out: &mut Matrix, rows: ArrayView2<'_, f64>) -> Result<()>;
    fn copy_rows(&self, to: &mut Matrix, from: &Matrix, moves: &[(usize, usize)]) -> Result<()>;
}

fn held<'m, B: AllStages>(inputs: &[&'m dyn Any]) -> Result<Vec<&'m B::Matrix>> {
    inputs
        .iter()
        .map(|input| input.downcast_ref::<Matrix>().expect("users can read no other").get())
        .collect()
}

impl<B: AllStages> Backend for B {
    fn run(
        &self,
        stage: (&Stage, &mut Arguments),
        inputs: &[&dyn Any],
        outputs: &mut [&mut Matrix],
    ) -> Result<()> {
        let mut outputs = outputs.iter_mut().map(|output| output.get_mut()).collect::<Result<Vec<_>>>()?;
        crate::backend::Evaluates::run(self, stage, &held::<B>(inputs)?, &mut outputs).map(drop)
    }

    fn query(&self, stage: (&Stage, &mut Arguments), inputs: &[&dyn Any]) -> Result<Vec<f64>> {
        crate::backend::Rows::query(self, stage, &held::<B>(inputs)?)
    }

    fn adopt(&self, out: &mut Matrix, rows: ArrayView2<'_, f64>) -> Result<()> {
        self.check_shape(rows.dim())?;
        check_size(rows.nrows(), rows.ncols(), 8 * rows.len() as u128)?;
        crate::backend::Rows::adopt(self, out.get_mut()?, rows)
    }

    fn copy_rows(&self, to: &mut Matrix, from: &Matrix, moves: &[(usize, usize)]) -> Result<()> {
        self.check_shape(self.shape(from.get()?))?;
        crate::backend::Rows::copy_rows(self, to.get_mut()?, from.get()?, moves)
    }
}
