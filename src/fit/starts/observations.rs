//! Picking observations whose places and distances suggest a parameter's value.

use rand::Rng;

use super::{log_uniform, sign};
use crate::fit::Data;
use crate::random::Stream;

pub(super) struct Observations<'o> {
    pub(super) data: &'o Data<'o>,
    /// One for each predictor, or the rows' own if there is none.
    orders: Vec<Order>,
    /// The running sums of the chance that a row is picked as a feature.
    chances: Vec<f64>,
}

struct Order {
    /// By rising value.
    rows: Vec<usize>,
    ranks: Vec<usize>,
}

/// Some rows, as a row of interest sees them in the order of one predictor.
#[derive(Clone, Copy)]
pub(super) struct Around {
    /// At a distance whose logarithm is uniform, from the next row to the farthest.
    pub(super) partner: usize,
    /// One of the nearest with another value.
    pub(super) neighbour: usize,
    pub(super) ends: [usize; 2],
}

impl<'o> Observations<'o> {
    pub(super) fn new(data: &'o Data<'o>) -> Self {
        let order = |x: Option<&&[f64]>| {
            let (mut rows, mut ranks) = (Vec::from_iter(0..data.len()), vec![0; data.len()]);
            x.inspect(|x| rows.sort_by(|&a, &b| x[a].total_cmp(&x[b])));
            rows.iter().enumerate().for_each(|(rank, &row)| ranks[row] = rank);
            Order { rows, ranks }
        };
        let orders =
            (0..data.predictors.len().max(1)).map(|index| order(data.predictors.get(index))).collect();
        let mut observations = Self { data, orders, chances: Vec::new() };
        let mut sorted = data.observed.to_vec();
        let median = *sorted.select_nth_unstable_by(data.len() / 2, f64::total_cmp).1;
        observations.weigh(&Vec::from_iter(data.observed.iter().map(|y| y - median)));
        observations
    }

    pub(super) fn len(&self) -> usize {
        self.data.len()
    }

    /// Gives half the chances to rows by their squared `residuals`.
    pub(super) fn weigh(&mut self, residuals: &[f64]) {
        let mean = residuals.iter().map(|r| r * r).sum::<f64>() / residuals.len() as f64;
        let chance = |sum: &mut f64, r: &f64| {
            *sum += if mean.is_normal() { 1.0 + r * r / mean } else { 1.0 };
            Some(*sum)
        };
        self.chances = residuals.iter().scan(0.0, chance).collect();
    }

    /// A row at which the data may have a peak or a step.
    pub(super) fn feature(&self, random: &mut Stream) -> usize {
        let drawn = random.random::<f64>() * self.chances[self.len() - 1];
        self.chances.partition_point(|&sum| sum < drawn).min(self.len() - 1)
    }

    pub(super) fn around(&self, row: usize, random: &mut Stream) -> Around {
        let (predictor, last) = (random.below(self.orders.len() as u32) as usize, self.len() - 1);
        let Order { rows, ranks } = &self.orders[predictor];
        let rank = ranks[row];
        let (is_upward, x) =
            (random.random::<f64>() * (last as f64) >= rank as f64, self.data.predictors.get(predictor));
        // Replicates share a value, and are at no distance.
        let nearest = match x {
            Some(x) if is_upward => rows.partition_point(|&other| x[other] <= x[row]) - rank,
            Some(x) => rank + 1 - rows.partition_point(|&other| x[other] < x[row]),
            None => 1,
        };
        let at = |distance: usize| {
            rows[if is_upward { (rank + distance).min(last) } else { rank.saturating_sub(distance) }]
        };
        let room = if is_upward { last - rank } else { rank };
        let distance = log_uniform(random, nearest as f64, (room + 1).max(nearest) as f64) as usize;
        Around { partner: at(distance), neighbour: at(nearest), ends: [rows[0], rows[last]] }
    }

    /// A value for a parameter of which nothing is known: a place, a distance or a rate on a predictor's axis, a
    /// size or a slope of the data, or a pure number.
    pub(super) fn typical_size(&self, random: &mut Stream) -> f64 {
        let (row, predictor) = (self.feature(random), random.below(self.orders.len() as u32) as usize);
        let partner = self.around(row, random).partner;
        let Some(x) = self.data.predictors.get(predictor) else {
            return sign(random, 0.7) * log_uniform(random, 1e-3, 1e3);
        };
        let (distance, y) = ((x[partner] - x[row]).abs(), self.data.observed[row]);
        let size = match random.below(16) {
            0..=3 => return x[row],
            4..=6 => distance,
            7..=9 => distance.recip(),
            10..=12 => 1.0,
            13 => y.abs(),
            14 => y.powi(random.random_range(-1..=1)) * x[row].powi(random.random_range(-3..=2)),
            _ => log_uniform(random, 1e-6, 1e6),
        };
        sign(random, 0.8) * log_uniform(random, 0.3, 3.0) * size
    }

    /// Whether `residuals` look like noise: in no predictor's order do they correlate with the next or the next but
    /// one (Box and Pierce, 1970). A fit that has missed something seldom passes.
    pub(super) fn are_uncorrelated(&self, residuals: &[f64]) -> bool {
        /// Chi-square with two degrees of freedom passes this one time in fifty.
        const LIMIT: f64 = 7.8;

        let squares = residuals.iter().map(|r| r * r).sum::<f64>();
        self.orders.iter().all(|Order { rows, .. }| {
            let correlation = |lag: usize| {
                rows.iter()
                    .zip(rows.iter().skip(lag))
                    .map(|(&a, &b)| residuals[a] * residuals[b])
                    .sum::<f64>()
                    / squares
            };
            self.len() as f64 * (correlation(1).powi(2) + correlation(2).powi(2)) < LIMIT
        })
    }
}
