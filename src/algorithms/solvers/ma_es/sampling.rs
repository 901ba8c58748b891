//! The evolution strategy's stages.

use crate::formula::{Array, Expression, Inputs, Selects};
use crate::random::{Key, Purpose};

pub(super) fn mirrored((&x, &(lower, upper)): (&f64, &(f64, f64))) -> f64 {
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
pub(super) struct Normals(pub(super) Key);

impl<'a, M> Expression<'a, M, 1> for Normals {
    #[inline(always)]
    fn express<G: Inputs<'a, M>>(&self, g: G, _: [G::Array; 1]) -> [G::Array; 1] {
        [g.normal(self.0.of(Purpose::Normal), |row| row)]
    }
}

/// Normal rows times a deviation for each variable.
pub(super) struct Scaled<'a, M>(pub(super) &'a M, pub(super) &'a [f64]);

impl<'a, M: Sync> Expression<'a, M, 1> for Scaled<'a, M> {
    #[inline(always)]
    fn express<G: Inputs<'a, M>>(&self, g: G, _: [G::Array; 1]) -> [G::Array; 1] {
        [g.rows(self.0, |row| row) * g.per_column(self.1)]
    }
}

/// Steps from this mean become points, [`mirrored`] into the box.
pub(super) struct Around<'m>(pub(super) &'m [f64]);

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

#[cfg(test)]
mod stage_tests {
    use super::*;
    use crate::backend::AllStages;
    use crate::backend::tests::stage_test;
    use crate::error::Result;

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
