//! BLX-alpha (Eshelman and Schaffer, 1993), the crossover of scatter search and MA-SW-Chains.

use crate::formula::{Array, Expression, Inputs};
use crate::operators::between;
use crate::random::{Key, Purpose};

/// One child.
#[derive(Clone, Copy)]
pub(super) struct Blend {
    pub(super) parents: (usize, usize),
    pub(super) alpha: f64,
}

/// Draws each cell from its parents' interval, widened by alpha on both sides and then cut to the box.
pub(super) struct Children<'a, M> {
    pub(super) x: &'a M,
    pub(super) blends: &'a [Blend],
    pub(super) key: Key,
}

impl<'a, M: Sync> Expression<'a, M, 1> for Children<'a, M> {
    #[inline(always)]
    fn express<G: Inputs<'a, M>>(&self, g: G, _: [G::Array; 1]) -> [G::Array; 1] {
        let (Self { x, blends, key }, [lower, upper]) = (self, g.bounds());
        let (a, b) = (g.rows(x, |i| blends[i].parents.0), g.rows(x, |i| blends[i].parents.1));
        let (least, most) = (a.min(b), a.max(b));
        let reach = (most - least) * g.per_row(|i| blends[i].alpha);
        [between([(least - reach).max(lower), (most + reach).min(upper)], g.uniform(key.of(Purpose::Blend)))]
    }
}

#[cfg(test)]
mod stage_tests {
    use super::*;
    use crate::backend::AllStages;
    use crate::backend::tests::stage_test;
    use crate::error::Result;

    stage_test!(blx_cuts_its_interval_before_sampling, |mut f| {
        let blends: Vec<Blend> =
            [0.0, 0.28, 0.5, 0.72].map(|alpha| Blend { parents: (f.any_row(), f.any_row()), alpha }).into();
        let mut children = B::Matrix::default();
        f.stages.apply(4, [&mut children], Children { x: &f.x, blends: &blends, key: f.key })?;
        f.assert_inside(&children);
        f.assert_cells(&children, 4, |i, j| {
            let (a, b) = (f.host[(blends[i].parents.0, j)], f.host[(blends[i].parents.1, j)]);
            let reach = blends[i].alpha * (a - b).abs();
            let (low, high) = (f.clamp(j, a.min(b) - reach), f.clamp(j, a.max(b) + reach));
            low + f.key.of(Purpose::Blend).row(i).uniform(j as u32) * (high - low)
        });
    });
}
