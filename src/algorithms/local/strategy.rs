//! An evolution strategy that learns the shape of a valley.
//!
//! This is matrix adaptation (Beyer and Sendhoff, 2017) with the constants and negative weights of
//! CMA-ES (Hansen, 2016). It updates a factor of the covariance by matrix products alone, with no
//! eigendecomposition. Samples are mirrored into the box. The D x D factor is the search's
//! parameter, and so lives on the host; the samples stay in the back end.

use ndarray::{Array1, Array2, ArrayView1, Axis, Zip};
use serde::{Deserialize, Serialize};

use super::resolution;
use crate::algorithms::Context;
use crate::algorithms::search::Search;
use crate::algorithms::vectors::length;
use crate::backend::{AllStages, Domain};
use crate::error::Result;
use crate::formula::{Array, Expression, Inputs, Selects};
use crate::problem::{Candidate, Fitness, ranking};
use crate::random::{Key, Purpose};

/// Differences among samples count as none when they are this small a part of the gap to the
/// run's best point.
const HOPELESS: f64 = 1e-2;

/// Ripples and noise can keep the steps wide for ever. A cooled search shortens them by this part in
/// each generation that sets no record.
const COOLING: f64 = 0.06;

/// The greatest deviation, as a part of a variable's width.
const WIDEST: f64 = 0.2;

/// A search ends when its samples have been alike, or have set no record, for so many memory spans.
const FLAT_SPANS: f64 = 0.5;
const STALLED_SPANS: f64 = 4.0;

#[derive(Serialize, Deserialize)]
pub(crate) struct Strategy<M> {
    rates: Rates,
    mean: Array1<f64>,
    /// The mean as the objective sees it, mirrored into the box.
    centre: Vec<f64>,
    /// The centre's average over the generations in which it has only wandered, and their weight.
    average: Array1<f64>,
    wandering: f64,
    /// A sample is `mean + z · factor`, for a standard normal row z.
    factor: Array2<f64>,
    step_path: Array1<f64>,
    shape_path: Array1<f64>,
    normals: M,
    samples: M,
    /// The best and the median of the samples, each at the best that it has been.
    records: [Fitness; 2],
    generations_stalled: usize,
    generations_flat: usize,
    finished: bool,
    is_cooled: bool,
}

#[derive(Serialize, Deserialize)]
struct Rates {
    /// By rank. The positive ones add up to one.
    weights: Vec<f64>,
    effective_parents: f64,
    step_path: f64,
    shape_path: f64,
    rank_one: f64,
    rank_mu: f64,
    damping: f64,
}

impl Rates {
    fn new(n: f64, samples: usize) -> Self {
        let raw: Vec<f64> =
            (1..=samples).map(|rank| ((samples as f64 + 1.0) / 2.0 / rank as f64).ln()).collect();
        let (good, bad) = raw.split_at(samples / 2);
        let sum = |weights: &[f64]| weights.iter().sum::<f64>().abs();
        let effective = |weights: &[f64]| sum(weights).powi(2) / weights.iter().map(|w| w * w).sum::<f64>();
        let mu = effective(good);
        let rank_one = 2.0 / ((n + 1.3).powi(2) + mu);
        let rank_mu = (2.0 * (mu - 1.75 + 1.0 / mu) / ((n + 2.0).powi(2) + mu)).min(1.0 - rank_one);
        let step_path = (mu + 2.0) / (n + mu + 5.0);
        let negative = (1.0 + rank_one / rank_mu)
            .min(1.0 + 2.0 * effective(bad) / (mu + 2.0))
            .min((1.0 - rank_one - rank_mu) / (n * rank_mu));
        Self {
            weights: good
                .iter()
                .map(|w| w / sum(good))
                .chain(bad.iter().map(|w| w * negative / sum(bad)))
                .collect(),
            effective_parents: mu,
            step_path,
            shape_path: (4.0 + mu / n) / (n + 4.0 + 2.0 * mu / n),
            rank_one,
            rank_mu,
            damping: 1.0 + step_path + 2.0 * (((mu - 1.0) / (n + 1.0)).sqrt() - 1.0).max(0.0),
        }
    }
}

fn mirrored((&x, &(lower, upper)): (&f64, &(f64, f64))) -> f64 {
    if (lower..=upper).contains(&x) {
        return x;
    }
    // Measured from the bound that was passed, since the other may be as good as infinite.
    let (near, inward) = if x < lower { (lower, 1.0) } else { (upper, -1.0) };
    let period = 2.0 * (upper - lower);
    let beyond = (x - near).abs() % period;
    (near + inward * beyond.min(period - beyond)).max(lower).min(upper)
}

/// Standard normal rows.
struct Normals(Key);

impl<'a, M> Expression<'a, M, 1> for Normals {
    #[inline(always)]
    fn express<G: Inputs<'a, M>>(&self, g: G, _: [G::Array; 1]) -> [G::Array; 1] {
        [g.normal(self.0.of(Purpose::Normal), |row| row)]
    }
}

/// Steps from this mean become points, [`mirrored`] into the box.
struct Around<'m>(&'m [f64]);

impl<'a, M> Expression<'a, M, 1> for Around<'_> {
    #[inline(always)]
    fn express<G: Inputs<'a, M>>(&self, g: G, [steps]: [G::Array; 1]) -> [G::Array; 1] {
        let (x, [lower, upper]) = (steps + g.per_column(self.0), g.bounds());
        let passed = x.clamp(lower, upper);
        let (beyond, period) = (x - passed, (upper - lower) * 2.0);
        let depth = (beyond - (beyond / period).round() * period).abs();
        // A fixed variable has no period, and the clamp takes its NaN to the bound.
        [x.lt(lower).select(passed + depth, passed - depth).clamp(lower, upper)]
    }
}

impl<M: Default> Strategy<M> {
    /// The customary number of samples a generation.
    pub(crate) fn usual_samples(dimension: usize) -> usize {
        (4 + (3.0 * (dimension as f64).ln()) as usize).max(6)
    }

    /// A search around `mean`, with these standard deviations.
    pub(crate) fn new(mean: Vec<f64>, deviations: impl Iterator<Item = f64>, samples: usize) -> Self {
        Self::shaped(mean, Array2::from_diag(&deviations.collect::<Array1<f64>>()), samples)
    }

    /// A search around `mean`, with this factor of the covariance.
    pub(super) fn shaped(mean: Vec<f64>, factor: Array2<f64>, samples: usize) -> Self {
        Self {
            rates: Rates::new(mean.len() as f64, samples),
            is_cooled: false,
            factor,
            step_path: Array1::zeros(mean.len()),
            shape_path: Array1::zeros(mean.len()),
            centre: mean.clone(),
            average: mean.clone().into(),
            wandering: 0.0,
            mean: mean.into(),
            normals: M::default(),
            samples: M::default(),
            records: [Fitness::INVALID; 2],
            generations_stalled: 0,
            generations_flat: 0,
            finished: false,
        }
    }

    /// Makes it settle on a rugged landscape, as annealing would.
    pub(crate) fn cooled(self) -> Self {
        Self { is_cooled: true, ..self }
    }

    /// A search that starts close around a point.
    pub(crate) fn polishing(domain: &Domain, start: &Candidate) -> Self {
        Self::new(
            start.position.clone(),
            domain.widths().map(|width| 1e-5 * width),
            Self::usual_samples(domain.dimension()),
        )
    }

    /// Moves the mean by `shift` and reshapes the factor by `scatter`, the weighted first and
    /// second moments of the normal rows.
    fn adapt(&mut self, shift: &Array1<f64>, scatter: Array2<f64>) {
        let (rates, n) = (&self.rates, self.mean.len() as f64);
        self.mean += &shift.dot(&self.factor);
        for (path, rate) in [(&mut self.step_path, rates.step_path), (&mut self.shape_path, rates.shape_path)]
        {
            *path *= 1.0 - rate;
            path.scaled_add((rate * (2.0 - rate) * rates.effective_parents).sqrt(), shift);
        }
        let usual_length = n.sqrt() * (1.0 - 1.0 / (4.0 * n) + 1.0 / (21.0 * n * n));
        let excess = length(&self.step_path) / usual_length - 1.0;
        // While the step is growing fast, the path says nothing about the shape.
        let rank_one = if excess < 0.4 + 2.0 / (n + 1.0) { rates.rank_one } else { 0.0 };

        let path = self.shape_path.view();
        let mut update =
            scatter * (0.5 * rates.rank_mu) + &path.insert_axis(Axis(1)) * &path * (0.5 * rank_one);
        let mut diagonal = update.diag_mut();
        diagonal += 1.0 - 0.5 * (rank_one + rates.rank_mu * rates.weights.iter().sum::<f64>());
        self.factor = update.dot(&self.factor) * (rates.step_path / rates.damping * excess).min(1.0).exp();
    }

    /// Keeps each variable's deviation well within its width, and gives whether all are too small to
    /// matter. They need not be as small to show that the search is closing in on `known`.
    fn restrain(&mut self, domain: &Domain, known: Option<&[f64]>) -> bool {
        let deviations = self.factor.mapv(|cell| cell * cell).sum_axis(Axis(0)).mapv(f64::sqrt);
        let widths: Array1<f64> =
            domain.bounds().iter().map(|(lower, upper)| WIDEST * (upper - lower)).collect();
        self.factor *= &(&widths / &deviations).mapv(|room| room.min(1.0));
        let finest = resolution(domain, &self.centre) * 2.0;
        let coarse = &finest * domain.precision().epsilon().powf(-0.55);
        let is_near = |known: &&[f64]| {
            Zip::from(*known).and(&self.centre).and(&coarse).all(|a, b, near| (a - b).abs() <= *near)
        };
        let resolution = if known.filter(is_near).is_some() { coarse } else { finest };
        !(deviations - resolution).iter().any(|&excess| excess > 0.0)
    }
}

impl<B: AllStages> Search<B> for Strategy<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        let rows = self.rates.weights.len();
        cx.stages.apply(rows, [&mut self.normals], Normals(cx.key))?;
        cx.stages.multiply(&mut self.samples, &self.normals, self.factor.view())?;
        cx.stages.apply(rows, [&mut self.samples], Around(self.mean.as_slice().expect("it lies whole")))
    }

    fn batch(&mut self) -> &B::Matrix {
        &self.samples
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        let order = ranking(fitness);
        let mut weights = vec![0.0; order.len()];
        order.iter().zip(&self.rates.weights).for_each(|(&row, &weight)| weights[row] = weight);
        let positive: Vec<f64> = weights.iter().map(|weight| weight.max(0.0)).collect();
        let (shift, scatter) = cx.stages.moments(&self.normals, &positive, &weights)?;
        self.adapt(&shift, scatter);
        self.centre = self.mean.iter().zip(cx.stages.domain().bounds()).map(mirrored).collect();
        let is_behind = self.is_cooled && cx.best.fitness < fitness[order[0]].min(self.records[0]);
        let known = is_behind.then_some(&cx.best.position[..]);
        let unresolvable = self.restrain(cx.stages.domain(), known);

        let (best, median) = (fitness[order[0]], fitness[order[order.len() / 2]]);
        let records = [best.min(self.records[0]), median.min(self.records[1])];
        self.generations_stalled = if records == self.records { self.generations_stalled + 1 } else { 0 };
        self.wandering =
            if records[1] < self.records[1] { 0.5 * self.wandering } else { self.wandering + 1.0 };
        self.average =
            &self.average + (&ArrayView1::from(&self.centre) - &self.average) / (1.0 + self.wandering);
        self.records = records;
        let flat = best.ties_with(median) || best.gain_on(median) <= HOPELESS * cx.best.fitness.gain_on(best);
        self.generations_flat = if flat { self.generations_flat + 1 } else { 0 };

        if self.is_cooled && self.generations_stalled > 0 {
            self.factor *= 1.0 - COOLING;
        }

        let span = (10 + 10 * cx.dimension() / order.len()) as f64;
        let is_flat = self.generations_flat as f64 >= FLAT_SPANS * span;
        let is_stalled = self.generations_stalled as f64 >= STALLED_SPANS * span;
        self.finished = unresolvable || is_flat || is_stalled;
        Ok(())
    }

    fn favourite(&self) -> Option<Vec<f64>> {
        Some(self.average.to_vec())
    }

    fn finished(&self) -> bool {
        self.finished
    }
}

#[cfg(test)]
mod stage_tests {
    use super::*;
    use crate::backend::tests::stage_test;

    stage_test!(samples_are_mirrored_as_often_as_it_takes, |f| {
        let mut out = B::Matrix::default();
        f.stages.apply(f.rows(), [&mut out], Normals(f.key))?;
        let normal = |i: usize, j: usize| f64::from(f.key.of(Purpose::Normal).row(i).normal(j as u32));
        f.assert_cells(&out, f.rows(), normal);
        f.stages.apply(f.rows(), [&mut out], Around(&f.host.row(0).to_vec()))?;
        f.assert_cells(&out, f.rows(), |i, j| {
            let (mut value, (lower, upper)) = (f.host[(0, j)] + normal(i, j), f.bounds(j));
            while lower < upper && f.clamp(j, value) != value {
                value = 2.0 * f.clamp(j, value) - value;
            }
            f.clamp(j, value)
        });
    });
}
