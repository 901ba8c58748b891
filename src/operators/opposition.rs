//! Generalised opposition (Wang, Wu, Rahnamayan and Kang, 2009).

use super::between;
use crate::formula::{Array, Expression, Inputs, Selects};
use crate::random::{Key, Purpose};

/// `k (a + b) - x`, where a and b are the ends of each column's range. A cell outside the box is
/// redrawn between them.
pub(crate) struct Opposites<'a, M> {
    pub(crate) x: &'a M,
    pub(crate) k: f64,
    pub(crate) key: Key,
}

impl<'a, M: Sync> Expression<'a, M, 1> for Opposites<'a, M> {
    #[inline(always)]
    fn express<G: Inputs<'a, M>>(&self, g: G, _: [G::Array; 1]) -> [G::Array; 1] {
        let ([a, b], [lower, upper]) = (g.column_ranges(self.x), g.bounds());
        let opposite = (a + b) * self.k - g.matrix(self.x);
        let redrawn = between([a, b], g.uniform(self.key.of(Purpose::Redraw)));
        [opposite.equals(opposite.clamp(lower, upper)).select(opposite, redrawn)]
    }

    fn ranged(&self) -> Option<&'a M> {
        Some(self.x)
    }
}
