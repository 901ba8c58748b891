//! Copies of some of a data set's rows, on which a formula's search is cheaper or surer.

use rand::Rng;

use super::data::Weighting;
use super::{Data, Loss};
use crate::random::Stream;

pub(super) struct Subset {
    observed: Vec<f64>,
    weights: Vec<f64>,
    predictors: Vec<Vec<f64>>,
}

impl Subset {
    pub(super) fn of_rows(data: &Data<'_>, rows: &[usize]) -> Self {
        let taken = |values: &[f64]| rows.iter().map(|&row| values[row]).collect();
        Self {
            observed: taken(data.observed),
            weights: rows.iter().map(|&row| data.factor(row).powi(2)).collect(),
            predictors: data.predictors.iter().copied().map(taken).collect(),
        }
    }

    /// About so many random `rows`. Under squares, values far from the mean are likelier to be taken, so that
    /// narrow peaks are seen, and weigh less to make up for that.
    pub(super) fn sample(data: &Data<'_>, rows: usize, loss: Loss, random: &mut Stream) -> Self {
        let (y, count) = (data.observed, data.len() as f64);
        let (mean, share) = (y.iter().sum::<f64>() / count, rows as f64 / count);
        let variance = y.iter().map(|y| (y - mean).powi(2)).sum::<f64>() / count;
        let is_even = loss != Loss::Squares || !variance.is_normal();
        let importance = |row: usize| {
            if is_even { 1.0 } else { (0.75 + 0.25 * (y[row] - mean).powi(2) / variance).min(share.recip()) }
        };
        let rows =
            Vec::from_iter((0..y.len()).filter(|&row| random.random::<f64>() < share * importance(row)));
        let mut sample = Self::of_rows(data, &rows);
        sample.weights.iter_mut().zip(rows).for_each(|(weight, row)| *weight /= importance(row));
        sample
    }

    pub(super) fn data(&self) -> Data<'_> {
        let predictors = self.predictors.iter().map(Vec::as_slice).collect();
        Data { predictors, observed: &self.observed, weighting: Weighting::Weights(&self.weights) }
    }
}
