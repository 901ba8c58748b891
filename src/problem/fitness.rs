//! The one order in which every algorithm compares points.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

/// Less is better, by Deb's (2000) feasibility rules: the smaller violation wins, then the smaller
/// cost. A NaN cost comes last among equal violations, and a NaN violation last of all.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Fitness {
    pub(crate) cost: f64,
    pub(crate) violation: f64,
}

impl Fitness {
    pub(crate) const INVALID: Self = Self { cost: f64::NAN, violation: f64::INFINITY };

    #[inline]
    pub(crate) fn new(cost: f64, violation: f64) -> Self {
        if violation.is_nan() { Self::INVALID } else { Self { cost, violation } }
    }

    /// Where nothing vouches for a point's feasibility, a NaN loses to every other.
    #[inline]
    pub(crate) fn unconstrained(cost: f64) -> Self {
        Self { cost, violation: if cost.is_nan() { f64::INFINITY } else { 0.0 } }
    }

    pub(crate) fn is_valid(self) -> bool {
        !self.cost.is_nan()
    }

    pub(crate) fn is_finite(self) -> bool {
        self.cost.is_finite() && self.violation.is_finite()
    }

    /// By how much this is better than `before`, in whichever part decides. It may be infinite,
    /// but is never negative or NaN.
    pub(crate) fn gain_on(self, before: Self) -> f64 {
        if self >= before {
            0.0
        } else if self.violation < before.violation {
            before.violation - self.violation
        } else if !before.is_valid() {
            f64::INFINITY
        } else {
            before.cost - self.cost
        }
    }

    /// The order in which points are fit to be a run's result: all valid ones come first.
    #[inline]
    pub(crate) fn as_result(self) -> (bool, Self) {
        (!self.is_valid(), self)
    }

    /// Whether this is valid and plainly better than all `others`. It has no branches, since most
    /// batches hold no new best point.
    pub(crate) fn beats_all(self, others: &[Self]) -> bool {
        let beats = |other: &Self| {
            (self.violation < other.violation)
                | ((self.violation == other.violation) & (self.cost < other.cost))
        };
        others.iter().fold(self.is_valid(), |all, other| all & beats(other))
    }

    /// Whether the two are finite and differ only by rounding.
    pub(crate) fn ties_with(self, other: Self) -> bool {
        let close = |a: f64, b: f64| (a - b).abs() <= 8.0 * f64::EPSILON * a.abs();
        self.is_finite() && close(self.cost, other.cost) && close(self.violation, other.violation)
    }
}

impl Ord for Fitness {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        (self.violation, self.cost)
            .partial_cmp(&(other.violation, other.cost))
            .unwrap_or_else(|| other.is_valid().cmp(&self.is_valid()))
    }
}

impl PartialOrd for Fitness {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }

    /// Selection's test, without branches: its answer is as hard to predict as a coin.
    #[inline]
    fn le(&self, other: &Self) -> bool {
        let costs_no_more = (self.cost <= other.cost) | other.cost.is_nan();
        (self.violation < other.violation) | ((self.violation == other.violation) & costs_no_more)
    }
}

impl PartialEq for Fitness {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Fitness {}

#[cfg(test)]
#[test]
fn at_most_agrees_with_the_order() {
    let costs = [f64::NEG_INFINITY, 0.0, 1.0, f64::INFINITY, f64::NAN];
    let all = costs
        .map(|cost| [0.0, 2.0, f64::INFINITY, f64::NAN].map(|violation| Fitness::new(cost, violation)))
        .concat();
    assert!(all.iter().all(|a| all.iter().all(|b| (a <= b) == a.cmp(b).is_le())));
}

/// An evaluated point on the host, in the coordinates that are searched.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Candidate {
    pub(crate) position: Vec<f64>,
    pub(crate) fitness: Fitness,
}

impl Default for Candidate {
    /// No point, which any other beats.
    fn default() -> Self {
        Self { position: Vec::new(), fitness: Fitness::INVALID }
    }
}

/// The index of the best, the first of equals.
pub(crate) fn best_of(fitness: &[Fitness]) -> usize {
    (0..fitness.len()).min_by_key(|&index| fitness[index]).unwrap_or(0)
}

/// The index of the point most fit to be a run's result, the first of equals.
pub(crate) fn best_result(fitness: &[Fitness]) -> usize {
    let best = best_of(fitness);
    if fitness.get(best).is_none_or(|best| best.is_valid()) {
        return best;
    }
    (0..fitness.len()).min_by_key(|&index| fitness[index].as_result()).unwrap_or(0)
}

/// Indices from best to worst, equals in their own order.
pub(crate) fn ranking(fitness: &[Fitness]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..fitness.len()).collect();
    order.sort_by_key(|&index| fitness[index]);
    order
}
