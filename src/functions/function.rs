//! A benchmark function with its box, minimum and minimiser.

use std::path::Path;
use std::sync::Arc;

use ndarray::{ArrayView1, ArrayView2, Axis};

use super::instance::Instance;
use super::suites;
use crate::backend::expression::{Columns, Node, Operation, Reduction};
use crate::backend::formula::Formula;
use crate::backend::ndarray::{Ndarray, NdarrayMatrix};
use crate::backend::{Evaluates, Rows, Stages};
use crate::error::Result;
use crate::problem::Reading;

/// A benchmark function in a fixed dimension. Clones share their data.
#[derive(Clone)]
pub struct Function {
    pub(super) name: String,
    pub(super) instance: Option<&'static str>,
    pub(super) interval: (f64, f64),
    pub(super) minimum: f64,
    pub(super) minimizer: Arc<[f64]>,
    /// Their sum is the error: the value less the minimum.
    pub(super) nodes: Vec<Node>,
}

impl Function {
    /// The function of this name, from those that [`Suite::names`](super::Suite::names) lists.
    ///
    /// No files are needed. CEC 2010's data is regenerated exactly; SOCO's shifts and the data of
    /// `ppsn-f7` and `ppsn-f17` are a seeded [instance](Self::instance) of our own.
    pub fn new(name: &str, dimension: usize) -> Result<Self> {
        suites::build(name, dimension, Instance::Own)
    }

    /// As [`Function::new`], with the official SOCO and CEC 2005 data read from the folders
    /// `cec2005`, `cec2008` and `soco` inside `data`.
    pub fn with_data(name: &str, dimension: usize, data: impl AsRef<Path>) -> Result<Self> {
        suites::build(name, dimension, Instance::official(data.as_ref())?)
    }

    /// The name, such as `soco-f3`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Where the shifts and matrices come from, for a function that has any.
    pub fn instance(&self) -> Option<&str> {
        self.instance
    }

    /// The number of variables.
    pub fn dimension(&self) -> usize {
        self.minimizer.len()
    }

    /// The box, as a (lower, upper) pair for each variable.
    pub fn bounds(&self) -> Vec<(f64, f64)> {
        vec![self.interval; self.dimension()]
    }

    /// The least value in the box, bias included.
    pub fn minimum(&self) -> f64 {
        self.minimum
    }

    /// A point where the minimum is reached.
    pub fn minimizer(&self) -> &[f64] {
        &self.minimizer
    }

    /// The value at one point, which may lie outside the box.
    pub fn value(&self, point: &[f64]) -> Result<f64> {
        Ok(self.values(ArrayView1::from(point).insert_axis(Axis(0)))?[0])
    }

    /// The value at each row of `points`, which may lie outside the box.
    pub fn values(&self, points: ArrayView2<'_, f64>) -> Result<Vec<f64>> {
        let (stages, mut x) = (Ndarray::<f64>::new(self.bounds())?, NdarrayMatrix::default());
        stages.check_shape(points.dim())?;
        stages.adopt(&mut x, points)?;
        self.evaluate(&stages, &x)
    }

    /// The evaluation stage: the value at each row of a back end's matrix.
    pub fn evaluate<S: Stages>(&self, stages: &S, x: &S::Matrix) -> Result<Vec<f64>> {
        let (rows, columns) = stages.shape(x);
        stages.check_shape((rows, columns))?;
        stages.check_shape((rows, self.dimension()))?;
        let (costs, reading) =
            (stages.evaluate(&mut stages.compile(&self.nodes)?, x, 0..rows)?, self.reading());
        Ok(costs.into_iter().map(|cost| reading.value(cost)).collect())
    }

    pub(crate) fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    pub(crate) fn reading(&self) -> Reading {
        Reading::Error { minimum: self.minimum, compressed: self.nodes.iter().any(Node::compresses) }
    }

    /// The sum of `nodes` on ±`half_width`, with its minimum of zero at `minimizer`.
    pub(super) fn sum(nodes: Vec<Node>, half_width: f64, minimizer: impl Into<Arc<[f64]>>) -> Self {
        let nodes = nodes.into_iter().filter(|node| node.columns.len() > 0).collect();
        Self {
            name: String::new(),
            instance: None,
            interval: (-half_width, half_width),
            minimum: 0.0,
            minimizer: minimizer.into(),
            nodes,
        }
    }

    /// One formula of all the variables, with its minimum at the origin.
    pub(super) fn centred(formula: impl Formula, dimension: usize, half_width: f64) -> Self {
        Self::sum(
            vec![Node::reducing(formula, Columns::Range(0..dimension))],
            half_width,
            vec![0.0; dimension],
        )
    }

    pub(super) fn least_at(self, minimizer: Vec<f64>) -> Self {
        Self { minimizer: minimizer.into(), ..self }
    }
}

impl Node {
    /// `formula` of `columns`.
    pub(super) fn reducing(formula: impl Formula, columns: Columns) -> Self {
        Self::grouped(formula, columns.len(), columns, 1.0)
    }

    /// `scale` times the sum of `formula` over each `n` of `columns`.
    pub(super) fn grouped(formula: impl Formula, n: usize, columns: Columns, scale: f64) -> Self {
        let kernel: Arc<dyn crate::backend::formula::Kernel> = Arc::new(formula);
        let weights = kernel.weights(n).map(Arc::from);
        Self { columns, shift: None, operation: Operation::Reduce(Reduction { kernel, n, weights, scale }) }
    }
}

impl std::fmt::Debug for Function {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Function")
            .field("name", &self.name)
            .field("dimension", &self.dimension())
            .field("interval", &self.interval)
            .field("minimum", &self.minimum)
            .finish_non_exhaustive()
    }
}
