//! Where SQP's derivatives come from.

use serde::{Deserialize, Serialize};

use crate::algorithms::solvers::hosted::HostContext;
use crate::numerics::differences::Stencil;

/// In the order in which a descent turns to them when it stalls.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum Scheme {
    /// The problem's own gradients.
    Exact,
    Forward,
    Central,
    /// Central over a span that sees past rounded or noisy values.
    Wide,
}

impl Scheme {
    pub(super) fn first(cx: &HostContext<'_>, variables: usize) -> Self {
        let outline = cx.outline;
        if outline.offers_constraint_gradients {
            Self::Exact
        } else if outline.noisy {
            Self::Wide
        } else if 2 * variables <= outline.min_batch && !outline.skips_infeasible {
            Self::Central
        } else {
            Self::Forward
        }
    }

    pub(super) fn next(self) -> Option<Self> {
        match self {
            Self::Forward => Some(Self::Central),
            Self::Central => Some(Self::Wide),
            Self::Exact | Self::Wide => None,
        }
    }

    pub(super) fn stencil(self) -> Stencil {
        if matches!(self, Self::Central | Self::Wide) { Stencil::Central } else { Stencil::Forward }
    }

    /// How far from `x` a variable of this `scale` is probed.
    pub(super) fn interval(self, epsilon: f64, x: f64, scale: f64) -> f64 {
        let size = x.abs().clamp(0.01 * scale, scale);
        let rounding = epsilon * x.abs().max(size) / size;
        size * match self {
            Self::Exact | Self::Forward => rounding.sqrt(),
            Self::Central => 0.1 * rounding.cbrt(),
            Self::Wide => rounding.cbrt().max(1e-3),
        }
    }
}
