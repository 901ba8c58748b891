//! BLX-alpha (Eshelman and Schaffer, 1993), the crossover of scatter search and MA-SW-Chains.

use crate::backend::AllStages;
use crate::error::Result;
use crate::formula::Draw;
use crate::operators::between;
use crate::random::{Key, Purpose};

/// One child.
#[derive(Clone, Copy)]
pub(super) struct Blend {
    pub(super) parents: (usize, usize),
    pub(super) alpha: f64,
}

/// Draws each cell from its parents' interval, widened by alpha on both sides and then cut to the box.
pub(super) fn blend<B: AllStages>(
    stages: &B,
    children: &mut B::Matrix,
    x: &B::Matrix,
    blends: &[Blend],
    key: Key,
) -> Result<()> {
    stages.assign(blends.len(), [children], |g, _| {
        let (x, [lower, upper]) = (g.read(x), g.bounds());
        let a = x.rows(g.indices(blends.iter().map(|blend| blend.parents.0)));
        let b = x.rows(g.indices(blends.iter().map(|blend| blend.parents.1)));
        let (least, most) = (a.min(b), a.max(b));
        let reach = (most - least) * g.per_row(blends.iter().map(|blend| blend.alpha));
        let interval = [(least - reach).max(lower), (most + reach).min(upper)];
        [between(interval, g.draw(Draw::Uniform, key.of(Purpose::Blend)))]
    })
}

#[cfg(test)]
mod stage_tests {
    use super::*;
    use crate::backend::tests::stage_test;

    stage_test!(blx_cuts_its_interval_before_sampling, |mut f| {
        let blends: Vec<Blend> =
            [0.0, 0.28, 0.5, 0.72].map(|alpha| Blend { parents: (f.any_row(), f.any_row()), alpha }).into();
        let mut children = B::Matrix::default();
        blend(&f.stages, &mut children, &f.x, &blends, f.key)?;
        f.assert_inside(&children);
        f.assert_cells(&children, 4, |i, j| {
            let (a, b) = (f.host[(blends[i].parents.0, j)], f.host[(blends[i].parents.1, j)]);
            let reach = blends[i].alpha * (a - b).abs();
            let (low, high) = (f.clamp(j, a.min(b) - reach), f.clamp(j, a.max(b) + reach));
            low + f.key.of(Purpose::Blend).row(i).uniform(j as u32) * (high - low)
        });
    });
}
