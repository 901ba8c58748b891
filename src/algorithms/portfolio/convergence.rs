//! The test of convergence: independent attempts keep ending on the incumbent.

use std::collections::VecDeque;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::methods::{Method, Traits};
use super::schedule::is_real_gain;
use crate::backend::Domain;
use crate::numerics::linear::max_norm;
use crate::problem::{Candidate, Fitness};

/// How many of the latest ends are kept, and how many of those count as recent.
const KEPT: usize = 256;
const RECENT: usize = 16;

/// The run may end when so many recent attempts agree, and three more for each that does not. Constraints
/// and whole variables make local optima that descents cannot tell from a smooth basin's.
const AGREEING_IF_PLAIN: usize = 5;
const AGREEING: usize = 12;

/// Or when it is this many times as old as its incumbent, and that has been found often: by `OFTEN`
/// attempts that are most of all, or else that are among `MANY`. The best basin of NIST's Gauss1 is
/// found by only one attempt in dozens, and the second best by one in four.
const AGE: u64 = 4;
const OFTEN: usize = 6;
const MANY: usize = 100;

/// The least evaluations a variable before that, so that populations have had their turn.
const LEAST_AGE: f64 = 1500.0;

/// Where to look for a hill between two ends. Evenly spaced ripples cannot hide from all three.
const BETWEEN: [f64; 3] = [0.146, 0.382, 0.707];

#[derive(Clone, Copy, Serialize, Deserialize)]
struct End {
    /// How far it is from the best end, as a fraction of the box. Beyond a hill that is infinite.
    distance: f64,
    method: Method,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Convergence {
    /// The best point on which an attempt has ended.
    best: Candidate,
    /// The evaluations when that optimum was found, which can be long before an attempt ends on it.
    found_at: u64,
    /// The incumbent's fitness at its last real gain, and the evaluations then.
    last_gain: (Fitness, u64),
    /// The latest first.
    ends: VecDeque<End>,
    /// Whether every point has been tried.
    is_certain: bool,
    /// The best cost of the first population.
    first_cost: f64,
}

/// How far apart two points are, as a fraction of the box or of their size; zero if their values
/// differ only by rounding.
fn distance(domain: &Domain, a: &Candidate, b: &Candidate) -> f64 {
    let is_alike = |a: f64, b: f64| (a - b).abs() <= 1e-13 * a.abs();
    if is_alike(a.fitness.cost, b.fitness.cost) && is_alike(a.fitness.violation, b.fitness.violation) {
        return 0.0;
    }
    let size = max_norm(a.position.iter().chain(&b.position)).max(1.0);
    let gap = |((a, b), width): ((&f64, &f64), f64)| (a - b).abs() / width.min(10.0 * size);
    a.position.iter().zip(&b.position).zip(domain.widths()).map(gap).fold(0.0, f64::max)
}

impl Convergence {
    pub(super) fn new(first: Fitness) -> Self {
        Self {
            best: Candidate::default(),
            found_at: 0,
            last_gain: (first, 0),
            ends: VecDeque::new(),
            is_certain: false,
            first_cost: first.cost,
        }
    }

    pub(super) fn note_incumbent(&mut self, fitness: Fitness, evaluations: u64) {
        if is_real_gain(fitness, self.last_gain.0) {
            self.last_gain = (fitness, evaluations);
        }
    }

    /// Whether an `end` is as good as the best, as an image of it under a symmetry is. The second limit
    /// keeps a large constant in the cost from hiding a difference.
    fn is_equivalent(&self, end: Fitness) -> bool {
        let best = self.best.fitness;
        let slack = (1e-9 * best.cost.abs()).min(1e-12 * (self.first_cost - best.cost));
        end.violation == 0.0 && best.violation == 0.0 && (end.cost - best.cost).abs() <= slack
    }

    /// The points that show whether an `end` is the same optimum as the best, if distance leaves a doubt.
    ///
    /// Three lie between the two, for the hill-valley test (Ursem, 1999): in a wide box ripples are so
    /// close together that near points may be different optima. Two lie beside the best, off that line,
    /// and show how much the cost varies: with a redundant parameter, far points may be equally good.
    pub(super) fn probes(&self, domain: &Domain, end: &Candidate) -> Option<Array2<f64>> {
        let (from, to) = (&self.best.position, &end.position);
        let blur = domain.precision().epsilon().sqrt();
        let is_same = from.iter().zip(to).all(|(a, b)| (a - b).abs() <= blur * a.abs());
        let share = |row: usize, variable: usize| {
            BETWEEN.get(row).copied().unwrap_or(0.01 * (0.618 * (row * (variable + 1)) as f64).fract())
        };
        let probe = |(row, j): (usize, usize)| from[j] + share(row, j) * (to[j] - from[j]);
        let is_in_doubt = !is_same && end.fitness.is_finite() && distance(domain, end, &self.best) > 0.0;
        is_in_doubt.then(|| Array2::from_shape_fn((BETWEEN.len() + 2, to.len()), probe))
    }

    /// Notes where an attempt has ended, with the fitness of any [probes](Self::probes).
    /// Only a `witness` counts as finding that point anew.
    pub(super) fn note(
        &mut self,
        domain: &Domain,
        end: &Candidate,
        probes: &[Fitness],
        witness: Option<Method>,
    ) {
        let mut apart =
            if self.best.position.is_empty() { f64::INFINITY } else { distance(domain, end, &self.best) };
        if let Some((between, beside)) = probes.split_at_checked(BETWEEN.len()) {
            let (low, high) = (end.fitness.min(self.best.fitness), end.fitness.max(self.best.fitness));
            let gap = low.gain_on(high);
            if between.iter().any(|&point| high.gain_on(point) > 2.0 * gap && !point.ties_with(high)) {
                apart = f64::INFINITY;
            }
            let rise = beside.iter().map(|&point| high.gain_on(point)).fold(f64::INFINITY, f64::min);
            apart = if rise.is_finite() { apart.min((gap / rise).sqrt()) } else { apart };
        }
        if self.is_equivalent(end.fitness) {
            apart = 0.0;
        }
        if end.fitness < self.best.fitness || self.best.position.is_empty() {
            // Earlier ends were measured from the old best, so they may now be that much farther off.
            self.ends.iter_mut().for_each(|end| end.distance += apart);
            if apart > 1e-5 && is_real_gain(end.fitness, self.best.fitness) {
                self.found_at = self.last_gain.1;
            }
            (self.best, apart) = (end.clone(), 0.0);
        }
        if let Some(method) = witness {
            self.ends.push_front(End { distance: apart, method });
            self.ends.truncate(KEPT);
        }
    }

    pub(super) fn make_certain(&mut self) {
        self.is_certain = true;
    }

    fn needed(traits: Traits) -> usize {
        if traits.is_plain() { AGREEING_IF_PLAIN } else { AGREEING }
    }

    /// Whether a population has had its chance, where the table has any that start on their own.
    fn has_sampled(&self, traits: Traits) -> bool {
        let is_population = |end: &End| !matches!(end.method, Method::Polish | Method::Multistart);
        !traits.is_dense || traits.has_constraints || self.ends.iter().any(is_population)
    }

    /// The method that would soonest confirm the best end, while every descent has agreed with it.
    pub(super) fn wanted(&self, domain: &Domain, traits: Traits) -> Option<Method> {
        let descents =
            || self.ends.iter().filter(|end| matches!(end.method, Method::Polish | Method::Multistart));
        if traits.is_rough || !descents().all(|end| end.distance <= domain.precision().epsilon().cbrt()) {
            return None;
        }
        let count = descents().count();
        if count + 1 >= Self::needed(traits) && !self.has_sampled(traits) {
            return Some(Method::SmallEs);
        }
        (1..Self::needed(traits) + 3).contains(&count).then_some(Method::Multistart)
    }

    /// Near a smooth minimum, values locate a point only to the square root of their own precision.
    pub(super) fn holds(
        &self,
        domain: &Domain,
        traits: Traits,
        incumbent: &Candidate,
        tolerance: f64,
        evaluations: u64,
    ) -> bool {
        let reach = tolerance.max(domain.precision().epsilon()).sqrt();
        let hits = |count: usize| self.ends.iter().take(count).filter(|end| end.distance <= reach).count();
        let misses = self.ends.len().min(RECENT) - hits(RECENT);
        let is_agreed = hits(RECENT) >= Self::needed(traits) + if traits.is_plain() { 3 * misses } else { 0 }
            && incumbent.fitness.violation == 0.0;

        let d = traits.dimension;
        let is_often = hits(KEPT) >= OFTEN
            && (2 * hits(KEPT) > self.ends.len() || self.ends.len() >= MANY)
            && self.has_sampled(traits)
            && evaluations as f64 >= LEAST_AGE * d;
        let is_stagnant = !(traits.is_plain() && traits.is_dense)
            && evaluations as f64 >= (5000.0 * d).min(50_000.0 + 500.0 * d);
        let is_old = evaluations >= AGE * self.found_at && (is_often || is_stagnant);

        let is_incumbent = !self.ends.is_empty() && distance(domain, &self.best, incumbent) <= reach;
        self.is_certain
            || (incumbent.fitness.is_finite()
                && is_incumbent
                && (is_old || (is_agreed && self.has_sampled(traits))))
    }
}
