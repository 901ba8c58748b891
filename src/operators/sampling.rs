//! Uniform points.

use crate::formula::{Array, Expression, Inputs};
use crate::random::{Key, Purpose};

/// The point `fraction` of the way from `low` to `high`, which rounding cannot take outside.
#[inline(always)]
pub(crate) fn between<A: Array>([low, high]: [A; 2], fraction: A) -> A {
    (low + fraction * (high - low)).min(high)
}

/// A first population.
pub(crate) struct Sample(pub(crate) Key);

impl<'a, M> Expression<'a, M, 1> for Sample {
    #[inline(always)]
    fn express<G: Inputs<'a, M>>(&self, g: G, _: [G::Array; 1]) -> [G::Array; 1] {
        [between(g.initial_bounds(), g.uniform(self.0.of(Purpose::Sample)))]
    }
}
