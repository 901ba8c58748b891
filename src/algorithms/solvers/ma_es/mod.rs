//! The matrix adaptation evolution strategy (Beyer and Sendhoff, 2017), with the constants and negative
//! weights of CMA-ES (Hansen, 2016).
//!
//! It updates a factor of the covariance by matrix products alone, with no eigendecomposition. Samples
//! are mirrored into the box. The D x D factor lives on the host, and the samples in the back end.

mod constraints;
mod rates;
mod sampling;

use constraints::AdaptiveLagrangian;
use ndarray::{Array1, Array2, ArrayView1, Axis, Zip};
use rates::Rates;
pub(crate) use rates::usual_samples;
use sampling::{Around, Normals, Scaled, mirrored};
use serde::{Deserialize, Serialize};

use super::hosted::Response;
use super::subspace::resolution;
use crate::algorithms::{Context, Search};
use crate::backend::AllStages;
use crate::error::Result;
use crate::numerics::linear::{norm, outer};
use crate::problem::{Fitness, ranking};

/// Differences among samples count as none when they are this small a part of the gap to the incumbent.
const HOPELESS: f64 = 1e-2;

/// Ripples and noise can keep the steps wide for ever. An annealed search shortens them by this part
/// in each generation that improves neither its best nor its median.
const COOLING: f64 = 0.06;

/// The greatest deviation, as a part of a variable's width.
const WIDEST: f64 = 0.2;

/// The most that a whole variable's least deviation can be. With 0.3, bbob-mixint loses five points.
const WIDEST_MARGIN: f64 = 0.2;

/// A search ends when its samples have been alike, or have not improved, for so many memory spans.
const FLAT_SPANS: f64 = 0.5;
const STALLED_SPANS: f64 = 4.0;

#[derive(Serialize, Deserialize)]
pub(crate) struct MaEs<M> {
    rates: Rates,
    mean: Array1<f64>,
    /// The mean as the objective sees it, mirrored into the box.
    pub(crate) centre: Vec<f64>,
    /// The centre's average over the generations in which it has only wandered, and their weight.
    average: Array1<f64>,
    wandering: f64,
    /// A sample is `mean + z · factor`, for a standard normal row z.
    factor: Array2<f64>,
    step_path: Array1<f64>,
    shape_path: Array1<f64>,
    lagrangian: AdaptiveLagrangian,
    normals: M,
    samples: M,
    /// The best and the median of the samples, each at the best that it has been.
    records: [Fitness; 2],
    generations_stalled: usize,
    generations_flat: usize,
    finished: bool,
    is_annealed: bool,
}

impl<M: Default> MaEs<M> {
    /// A search around `mean`, with this factor of the covariance and so many samples a generation.
    pub(crate) fn new(mean: Vec<f64>, factor: Array2<f64>, samples: usize, is_annealed: bool) -> Self {
        Self {
            rates: Rates::new(mean.len() as f64, samples, factor.nrows() < mean.len()),
            is_annealed,
            factor,
            step_path: Array1::zeros(mean.len()),
            shape_path: Array1::zeros(mean.len()),
            centre: mean.clone(),
            average: mean.clone().into(),
            wandering: 0.0,
            mean: mean.into(),
            lagrangian: AdaptiveLagrangian::default(),
            normals: M::default(),
            samples: M::default(),
            records: [Fitness::INVALID; 2],
            generations_stalled: 0,
            generations_flat: 0,
            finished: false,
        }
    }

    pub(crate) fn is_diagonal(&self) -> bool {
        self.factor.nrows() < self.mean.len()
    }

    /// Goes on from another point, with the covariance that it has learned.
    pub(crate) fn move_to(&mut self, point: &[f64]) {
        self.mean.assign(&ArrayView1::from(point));
    }

    /// Moves the mean by `shift` and reshapes the factor by `scatter`, the weighted first and
    /// second moments of the normal rows.
    fn adapt(&mut self, shift: &Array1<f64>, scatter: Array2<f64>) {
        let (rates, n) = (&self.rates, self.mean.len() as f64);
        let is_diagonal = self.is_diagonal();
        self.mean += &if is_diagonal { shift * &self.factor.row(0) } else { shift.dot(&self.factor) };
        for (path, rate) in [(&mut self.step_path, rates.step_path), (&mut self.shape_path, rates.shape_path)]
        {
            *path *= 1.0 - rate;
            path.scaled_add((rate * (2.0 - rate) * rates.effective_parents).sqrt(), shift);
        }
        let expected_length = n.sqrt() * (1.0 - 1.0 / (4.0 * n) + 1.0 / (21.0 * n * n));
        let excess = norm(&self.step_path) / expected_length - 1.0;
        // While the step is growing fast, the path says nothing about the shape.
        let rank_one = if excess < 0.4 + 2.0 / (n + 1.0) { rates.rank_one } else { 0.0 };

        let mut update = scatter * (0.5 * rates.rank_mu);
        let kept = 1.0 - 0.5 * (rank_one + rates.rank_mu * rates.weights.iter().sum::<f64>());
        if is_diagonal {
            self.factor *= &(update + self.shape_path.pow2() * (0.5 * rank_one) + (kept - 1.0)).exp();
        } else {
            update.scaled_add(0.5 * rank_one, &outer(&self.shape_path, &self.shape_path));
            update.diag_mut().mapv_inplace(|cell| cell + kept);
            self.factor = update.dot(&self.factor);
        }
        self.factor *= (rates.step_path / rates.damping * excess).min(1.0).exp();
    }

    /// Keeps each variable's deviation well within its width, and a whole one's large enough to reach its
    /// neighbours, as the margin of Hamano et al. (2022) does. Gives the deviations above that margin.
    fn bound_deviations<B: AllStages>(&mut self, cx: &Context<'_, B>) -> Array1<f64> {
        let mut deviations = self.factor.pow2().sum_axis(Axis(0)).sqrt();
        let margin = (self.rates.effective_parents / self.mean.len() as f64).min(WIDEST_MARGIN);
        for (variable, (lower, upper)) in cx.stages.domain().bounds().iter().enumerate() {
            let (scale, deviation) = (cx.outline.scale(variable), deviations[variable]);
            let unit = if scale.is_logarithmic() { (-self.centre[variable]).exp() } else { 1.0 };
            let least = if scale.is_whole() { margin * unit } else { 0.0 };
            let bounded = deviation.max(least).min(WIDEST * (upper - lower));
            if bounded != deviation && deviation > 0.0 {
                self.factor.column_mut(variable).mapv_inplace(|cell| cell * (bounded / deviation));
            }
            deviations[variable] = if scale.is_whole() && deviation < 1.5 * least { 0.0 } else { bounded };
        }
        deviations
    }

    /// Whether these `deviations` are too small to matter. They need not be as small to show that the
    /// search is closing in on a `known` point.
    fn is_unresolvable<B: AllStages>(
        &self,
        cx: &Context<'_, B>,
        deviations: &Array1<f64>,
        known: Option<&[f64]>,
    ) -> bool {
        let domain = cx.stages.domain();
        let finest = resolution(domain, &self.centre) * 2.0;
        let coarse = &finest * domain.precision().epsilon().powf(-0.55);
        let is_near = |known: &[f64]| {
            Zip::from(known).and(&self.centre).and(&coarse).all(|a, b, near| (a - b).abs() <= *near)
        };
        let resolution = if known.is_some_and(is_near) { coarse } else { finest };
        let is_settled = !cx.outline.has_whole_variables() || self.generations_stalled > 10;
        is_settled && !deviations.iter().zip(resolution).any(|(&deviation, least)| deviation > least)
    }

    /// Takes the best and the median of a generation.
    fn note_progress(&mut self, best: Fitness, median: Fitness) {
        let records = [best.min(self.records[0]), median.min(self.records[1])];
        self.generations_stalled = if records == self.records { self.generations_stalled + 1 } else { 0 };
        self.wandering =
            if records[1] < self.records[1] { 0.5 * self.wandering } else { self.wandering + 1.0 };
        self.average =
            &self.average + (&ArrayView1::from(&self.centre) - &self.average) / (1.0 + self.wandering);
        self.records = records;
        if self.is_annealed && self.generations_stalled > 0 {
            self.factor *= 1.0 - COOLING;
        }
    }
}

impl<B: AllStages> Search<B> for MaEs<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        let rows = self.rates.weights.len();
        cx.stages.apply(rows, [&mut self.normals], Normals(cx.key))?;
        if self.is_diagonal() {
            cx.stages.apply(
                rows,
                [&mut self.samples],
                Scaled(&self.normals, self.factor.as_slice().expect("it lies whole")),
            )?;
        } else {
            cx.stages.multiply(&mut self.samples, &self.normals, self.factor.view())?;
        }
        cx.stages.apply(rows, [&mut self.samples], Around(self.mean.as_slice().expect("it lies whole")))
    }

    fn batch(&mut self) -> &B::Matrix {
        &self.samples
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        let merits =
            self.lagrangian.merits(&cx.outline.constraints, cx.dimension(), &Response::all(cx, fitness));
        let order = ranking(&merits);
        let mut weights = vec![0.0; order.len()];
        order.iter().zip(&self.rates.weights).for_each(|(&row, &weight)| weights[row] = weight);
        let positive: Vec<f64> = weights.iter().map(|weight| weight.max(0.0)).collect();
        let (shift, scatter) = if self.is_diagonal() {
            let (mut shift, mut squares) = (Array1::zeros(cx.dimension()), Array1::zeros(cx.dimension()));
            for (normals, &weight) in cx.stages.download(&self.normals)?.rows().into_iter().zip(&weights) {
                Zip::from(&mut shift).and(&mut squares).and(normals).for_each(|shift, square, z| {
                    *shift += weight.max(0.0) * z;
                    *square += weight * z * z;
                });
            }
            (shift, squares.insert_axis(Axis(0)))
        } else {
            cx.stages.moments(&self.normals, &positive, &weights)?
        };
        self.adapt(&shift, scatter);
        self.centre = self.mean.iter().zip(cx.stages.domain().bounds()).map(mirrored).collect();

        let (best, median) = (merits[order[0]], merits[order[order.len() / 2]]);
        self.note_progress(best, median);
        let deviations = self.bound_deviations(cx);
        let gap =
            if fitness[order[0]].violation == 0.0 { cx.best.fitness.gain_on(fitness[order[0]]) } else { 0.0 };
        let is_flat = best.ties_with(median) || best.gain_on(median) <= HOPELESS * gap;
        self.generations_flat = if is_flat { self.generations_flat + 1 } else { 0 };

        let is_behind = self.is_annealed && cx.best.fitness < self.records[0];
        let span = (10 + 10 * cx.dimension() / order.len()) as f64;
        self.finished = self.is_unresolvable(cx, &deviations, is_behind.then_some(&cx.best.position[..]))
            || self.generations_flat as f64 >= FLAT_SPANS * span
            || self.generations_stalled as f64 >= STALLED_SPANS * span;
        Ok(())
    }

    fn favourite(&self) -> Option<Vec<f64>> {
        Some(self.average.to_vec())
    }

    fn finished(&self) -> bool {
        self.finished
    }
}
