//! Bringing a mutant back into the box.

use serde::{Deserialize, Serialize};

use crate::error::named;
use crate::formula::{Arrays, Expr};

/// What becomes of a mutant's coordinate that leaves the box.
/// Parses from `midpoint`, `clamp`, `reflect` and `redraw`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Repair {
    /// Halfway from the parent to the bound: it can close in on a bound without piling up there.
    #[default]
    Midpoint,
    /// On the bound.
    Clamp,
    /// Mirrored in the bound, and clamped if that passes the other one.
    Reflect,
    /// Drawn anew from the whole interval.
    Redraw,
}

named!(Repair, "repair", { Midpoint => "midpoint", Clamp => "clamp", Reflect => "reflect", Redraw => "redraw" });

impl Repair {
    /// `mutant` within the box. NaN counts as lying below it. Only a redraw calls `uniform`.
    pub(crate) fn apply<'t>(
        self,
        g: &'t Arrays<'_>,
        [mutant, parent]: [Expr<'t>; 2],
        uniform: impl FnOnce() -> Expr<'t>,
    ) -> Expr<'t> {
        let [lower, upper] = g.bounds();
        let bound = mutant.clamp(lower, upper);
        let repaired = match self {
            Self::Clamp => return bound,
            Self::Midpoint => (parent + bound) * 0.5,
            Self::Reflect => (bound + bound - mutant).clamp(lower, upper),
            Self::Redraw => super::between(g.initial_bounds(), uniform()),
        };
        mutant.equals(bound).select(mutant, repaired)
    }
}
