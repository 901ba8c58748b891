//! What a back end must be able to do.
//!
//! A stage sizes its own output, so an empty matrix serves as the first buffer and the same one
//! is passed again to reuse its memory.

use std::fmt::Debug;
use std::ops::Range;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, CowArray, Ix2};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::queue::{Evolution, Queue, Queued};
use super::{Coding, Domain, Edit, Storable};
use crate::error::{Result, require, require_within};
use crate::formula::{Arguments, Arrays, Expr, Expression, Graph, Stage};
use crate::operators::{Crossover, Donor, Mutants, Opposites, Repair, Sample};
use crate::random::Key;

/// The whole-population stages of differential evolution, over one box.
///
/// The trait is sealed. See the [module](crate::stages) for a complete algorithm.
#[expect(private_bounds, reason = "the private supertrait seals this one")]
pub trait Stages: Evaluates<<Self as Stages>::Matrix> + Send + Sync + 'static {
    /// A population, one member a row. The default is empty; stages size their own output.
    type Matrix: Clone + Debug + Default + Send + Sync + 'static;

    /// Which cells of a trial come from the mutant.
    type Mask;

    /// Fills `out` with `rows` points drawn uniformly from the box.
    fn sample(&self, out: &mut Self::Matrix, rows: usize, key: Key) -> Result<()> {
        self.apply(rows, [out], Sample(key))
    }

    /// Copies `points` into `out`, rounded to the precision and clamped to the box.
    fn upload(&self, out: &mut Self::Matrix, points: ArrayView2<'_, f64>) -> Result<()>;

    /// Copies a matrix to the host.
    fn download(&self, x: &Self::Matrix) -> Result<Array2<f64>>;

    /// Draws a crossover mask, with one rate Cr for each member.
    fn mask(&self, crossover: Crossover, rates: &[f64], key: Key) -> Result<Self::Mask>;

    /// A mask as an Np x D matrix on the host.
    fn dense(&self, mask: &Self::Mask) -> Result<Array2<bool>>;

    /// `trial = where(mask, repair(mutants), x)`, with one donor for each member.
    fn mutate(
        &self,
        trial: &mut Self::Matrix,
        x: &Self::Matrix,
        donors: &[Donor],
        mask: &Self::Mask,
        repair: Repair,
    ) -> Result<()>;

    /// `x = where(wins, trial, x)`, row by row. Afterwards `trial` is only a buffer to reuse.
    fn select(&self, x: &mut Self::Matrix, trial: &mut Self::Matrix, wins: &[bool]) -> Result<()>;

    /// `out = k (a + b) - x`, where `a` and `b` are the column minima and maxima of `x`.
    /// A cell outside the box is redrawn between them.
    fn oppose(&self, out: &mut Self::Matrix, x: &Self::Matrix, k: f64, key: Key) -> Result<()> {
        require_within("opposition factor k", k, 0.0, 1.0)?;
        self.check_shape(self.shape(x))?;
        self.apply(self.rows(x), [out], Opposites { x, k, key })
    }
}

/// Evaluation of array expressions.
pub(crate) trait Evaluates<M: Default + 'static> {
    /// A formula with its constants on the device, and its scratch memory.
    type Program: Send;

    fn domain(&self) -> &Domain;

    /// Rows and columns.
    fn shape(&self, x: &M) -> (usize, usize);

    /// With `reuse`, the program may keep what it needs to evaluate only what has changed.
    fn compile(&self, graph: &Graph, reuse: bool) -> Result<Self::Program>;

    /// A formula's value in each row. A vector's entries come row by row.
    fn evaluate(&self, program: &mut Self::Program, x: &M, rows: Range<usize>) -> Result<Vec<f64>>;

    /// The values of several formulas. A device takes them together, and is waited for once.
    fn evaluate_all(
        &self,
        programs: &mut [&mut Self::Program],
        x: &M,
        rows: Range<usize>,
    ) -> Result<Vec<Vec<f64>>> {
        programs.iter_mut().map(|program| self.evaluate(program, x, rows.clone())).collect()
    }

    /// Whether [`Self::run_queued`] is worth trying.
    fn has_a_queue(&self) -> bool {
        false
    }

    /// Runs generations with one wait for them all. Gives `None` for an evolution that needs the host.
    fn run_queued(
        &self,
        _evolution: Evolution<'_, M>,
        _queue: Queue<'_, M, Self::Program>,
    ) -> Result<Option<Queued>> {
        Ok(None)
    }

    /// Runs a stage whose first matrices are its `outputs`, and gives the scalars that it wants.
    fn run(
        &self,
        stage: (&Stage, &mut Arguments),
        inputs: &[&M],
        outputs: &mut [&mut M],
    ) -> Result<Vec<Vec<f64>>>;

    /// Gives each of `outputs` that many `rows` of an expression, which may read what they held.
    fn assign<'a, const N: usize>(
        &self,
        rows: usize,
        mut outputs: [&mut M; N],
        express: impl for<'t> FnOnce(&'t Arrays<'a>, [Expr<'t>; N]) -> [Expr<'t>; N],
    ) -> Result<()> {
        let g = Arrays::new(rows, self.domain().dimension());
        let (stage, mut arguments) = g.finish(&express(&g, std::array::from_fn(|_| g.placeholder())));
        let inputs = g.into_matrices().into_iter().skip(N).map(|matrix| matrix.downcast_ref());
        let inputs: Vec<&M> =
            inputs.collect::<Option<_>>().expect("stages read their own back end's matrices");
        self.run((&stage, &mut arguments), &inputs, &mut outputs).map(drop)
    }

    /// As [`Self::assign`], for a stage that a back end may have compiled.
    fn apply<'a, const N: usize>(
        &self,
        rows: usize,
        outputs: [&mut M; N],
        stage: impl Expression<'a, M, N>,
    ) -> Result<()> {
        self.assign(rows, outputs, |g, old| stage.express(g, old))
    }

    /// Whether a few rows would take as long as many, as they do where only a whole batch fills the device.
    fn needs_whole_batches(&self) -> bool {
        false
    }

    fn rows(&self, x: &M) -> usize {
        self.shape(x).0
    }

    /// Refuses a matrix that is empty or was made for another box.
    fn check_shape(&self, (rows, columns): (usize, usize)) -> Result<()> {
        let wanted = self.domain().dimension();
        require(
            rows > 0 && columns == wanted,
            "matrix shape",
            format_args!("{rows} x {columns}"),
            format_args!("give at least one row of {wanted} columns"),
        )
    }

    fn check_points(&self, points: ArrayView2<'_, f64>) -> Result<()> {
        self.check_shape(points.dim())?;
        require(!points.iter().any(|cell| cell.is_nan()), "coordinate", f64::NAN, "give numbers")
    }

    /// Refuses operands of `mutate` that do not match.
    fn check_mutants(
        &self,
        &Mutants { donors, x, archive }: &Mutants<'_, M>,
        mask: (usize, usize),
    ) -> Result<()> {
        self.check_shape(self.shape(x))?;
        self.check_shape(mask)?;
        Donor::check(donors, self.rows(x), mask.0, self.rows(x) + self.rows(archive))
    }

    /// Refuses operands of `select` that do not match.
    fn check_selection(&self, x: &M, trial: &M, wins: &[bool]) -> Result<()> {
        self.check_shape(self.shape(x))?;
        require(
            self.shape(trial) == self.shape(x) && wins.len() == self.rows(x),
            "selection",
            format_args!("a trial of shape {:?} and {} verdicts", self.shape(trial), wins.len()),
            format_args!("match the population's shape, {:?}", self.shape(x)),
        )
    }
}

/// Stages that move rows about, or out to the objective.
pub(crate) trait Rows: Stages {
    /// As [`Stages::mutate`], where donors may come from an archive.
    fn cross(
        &self,
        trial: &mut Self::Matrix,
        mutants: Mutants<'_, Self::Matrix>,
        mask: &Self::Mask,
        repair: Repair,
    ) -> Result<()>;

    /// `out[i] = from[rows[i]]`.
    fn gather(&self, out: &mut Self::Matrix, from: &Self::Matrix, rows: &[usize]) -> Result<()>;

    /// `to[a] = from[b]` for each `(a, b)`, the last of several winning. Rows that follow the end
    /// of `to`, with no gap, extend it.
    fn copy_rows(&self, to: &mut Self::Matrix, from: &Self::Matrix, moves: &[(usize, usize)]) -> Result<()>;

    /// Changes single cells, each at most once.
    fn edit(&self, x: &mut Self::Matrix, edits: &[Edit]) -> Result<()>;

    /// Rounds integer variables and exponentiates logarithmic ones.
    fn decode(&self, out: &mut Self::Matrix, x: &Self::Matrix, coding: &Coding) -> Result<()>;

    /// Some rows in f64 on the host, borrowed where they are there already.
    fn on_host<'a>(&self, x: &'a Self::Matrix, rows: Range<usize>) -> Result<CowArray<'a, f64, Ix2>>;

    /// As [`Self::on_host`], but a copy goes into `buffer`, whose memory is reused.
    fn on_host_in<'a>(
        &self,
        x: &'a Self::Matrix,
        rows: Range<usize>,
        buffer: &'a mut Array2<f64>,
    ) -> Result<ArrayView2<'a, f64>> {
        *buffer = self.on_host(x, rows)?.into_owned();
        Ok(buffer.view())
    }

    #[cfg(feature = "candle")]
    fn as_tensor(&self, x: &Self::Matrix, rows: Range<usize>) -> Result<candle_core::Tensor>;

    /// Takes `points` as they are, where [`Stages::upload`] would clamp them.
    fn adopt(&self, out: &mut Self::Matrix, points: ArrayView2<'_, f64>) -> Result<()>;

    /// Waits for queued work, so that a clock read next is right.
    fn synchronize(&self) -> Result<()> {
        Ok(())
    }

    /// The result of a stage that [wants](Arrays::finish_wanting) one, row by row.
    fn query(&self, stage: (&Stage, &mut Arguments), inputs: &[&Self::Matrix]) -> Result<Vec<f64>> {
        let mut cells = Self::Matrix::default();
        let scalars = self.run(stage, inputs, &mut [&mut cells])?.pop();
        scalars.map_or_else(|| Ok(self.download(&cells)?.into_raw_vec_and_offset().0), Ok)
    }

    fn row(&self, x: &Self::Matrix, row: usize) -> Result<Vec<f64>> {
        Ok(self.on_host(x, row..row + 1)?.into_owned().into_raw_vec_and_offset().0)
    }

    fn upload_point(&self, out: &mut Self::Matrix, point: &[f64]) -> Result<()> {
        self.upload(out, ArrayView1::from(point).insert_axis(Axis(0)))
    }
}

/// Matrix products, and measures of a population.
pub(crate) trait Geometry: Stages {
    /// The largest range of a column, as a fraction of that variable's width.
    fn spread(&self, x: &Self::Matrix) -> Result<f64>;

    /// The squared distance within each pair of rows.
    fn distances(&self, x: &Self::Matrix, pairs: &[(usize, usize)]) -> Result<Vec<f64>>;

    /// `out = x · factor`, where `factor` is D x D.
    fn multiply(&self, out: &mut Self::Matrix, x: &Self::Matrix, factor: ArrayView2<'_, f64>) -> Result<()>;

    /// `x · xᵀ`.
    fn gram(&self, x: &Self::Matrix) -> Result<Array2<f64>>;

    /// The sums over rows of `first[i] x[i]` and of `second[i] x[i]ᵀ x[i]`.
    fn moments(&self, x: &Self::Matrix, first: &[f64], second: &[f64]) -> Result<(Array1<f64>, Array2<f64>)>;

    /// All squared distances, from one matrix product. Pairs so close that the product's rounding
    /// would show are measured directly.
    fn distance_matrix(&self, x: &Self::Matrix) -> Result<Array2<f64>> {
        let gram = self.gram(x)?;
        let trusted = 1e4 * self.domain().precision().epsilon() * (self.domain().dimension() as f64).sqrt();
        let mut doubtful = Vec::new();
        let mut distances = Array2::from_shape_fn(gram.dim(), |(a, b)| {
            let norms = gram[(a, a)] + gram[(b, b)];
            let distance = norms - 2.0 * gram[(a.min(b), a.max(b))];
            if a < b && !(distance.is_finite() && distance > trusted * norms) {
                doubtful.push((a, b));
            }
            if a == b { 0.0 } else { distance }
        });
        for (&(a, b), distance) in doubtful.iter().zip(self.distances(x, &doubtful)?) {
            (distances[(a, b)], distances[(b, a)]) = (distance, distance);
        }
        Ok(distances)
    }
}

/// Everything that the algorithms are written over.
pub(crate) trait AllStages:
    Stages<Matrix: Serialize + DeserializeOwned + Storable> + Rows + Geometry
{
}

impl<B: Stages<Matrix: Serialize + DeserializeOwned + Storable> + Rows + Geometry> AllStages for B {}
