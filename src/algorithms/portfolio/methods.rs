//! The table of which methods a problem gets, and what share of the evaluations.

use serde::{Deserialize, Serialize};

use crate::algorithms::Context;
use crate::backend::AllStages;
use crate::numerics::hessian::LARGEST_DENSE;

/// In the order of their turns. Those that lose most if they are cut short go early.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Method {
    /// Every point of a small grid.
    Enumeration,
    /// A local search from the incumbent, if no search has taken that further yet.
    Polish,
    /// A global search along every variable, which ends at once unless they are separable.
    BrentStep,
    /// For landscapes with no trend.
    Jso,
    /// MA-ES with many samples, which sees through ripples to the trend.
    LargeEs,
    /// This and DE with NEC suit many variables that are nearly separable. They take up the incumbent at
    /// each turn, as in MOS (LaTorre, Muelas and Peña, 2011) and SHADE-ILS (Molina, LaTorre and Herrera, 2018).
    Coordinate,
    De,
    /// Local searches from new starts: by far the cheapest way down a smooth valley.
    Multistart,
    /// MA-ES with few samples, which needs no smoothness.
    SmallEs,
    /// MA-ES with a diagonal covariance, for many variables that are coupled. It takes up the incumbent too.
    DiagonalEs,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Regime {
    /// Up to [`LARGEST_DENSE`] variables, and no constraint is active at the incumbent.
    Dense,
    /// More variables, and none is active.
    Large,
    Constrained,
}

/// For each method: its weight in each [`Regime`], and the least evaluations a variable that are of use
/// to it. The weights were chosen on BBOB's instances 1 to 15, SOCO, and CEC 2006, 2010 and 2013.
const TABLE: [(Method, [f64; 3], f64); 10] = [
    (Method::Enumeration, [0.0, 0.0, 0.0], 0.0),
    (Method::Polish, [0.3, 0.03, 0.5], 20.0),
    (Method::BrentStep, [0.0, 0.0, 0.0], 0.0),
    (Method::Jso, [0.25, 0.0, 0.8], 150.0),
    (Method::LargeEs, [0.45, 0.0, 0.2], 200.0),
    (Method::Coordinate, [0.1, 0.1, 0.05], 20.0),
    (Method::De, [0.9, 0.55, 0.1], 20.0),
    (Method::Multistart, [0.22, 0.0, 0.3], 0.0),
    (Method::SmallEs, [0.12, 0.0, 0.03], 0.0),
    (Method::DiagonalEs, [0.0, 0.04, 0.0], 50.0),
];

/// What is added to the weight of the method that is doing best, in each regime.
const WINNER: [f64; 3] = [2.0, 0.32, 0.6];

/// A batch of Brent-STEP has D x D cells.
const LARGEST_BRENT_STEP: f64 = 2000.0;

/// The evaluations a variable from which a budget is long.
pub(super) const LONG_BUDGET: f64 = 1000.0;

/// What the table needs to know of the problem.
#[derive(Clone, Copy)]
pub(super) struct Traits {
    pub(super) dimension: f64,
    pub(super) regime: Regime,
    pub(super) is_dense: bool,
    pub(super) has_integers: bool,
    pub(super) has_constraints: bool,
    /// Whether a good start or exact gradients make a descent cheap.
    pub(super) favours_descent: bool,
    /// Whether the budget is known, and is not long.
    pub(super) is_short: bool,
    /// Whether most recent descents have stalled.
    pub(super) is_rough: bool,
}

impl Traits {
    pub(super) fn of<B: AllStages>(cx: &Context<'_, B>, is_rough: bool) -> Self {
        let (outline, is_dense) = (cx.outline, cx.dimension() <= LARGEST_DENSE);
        // A descent ends within rounding of a limit that holds it back.
        let is_active = outline.constraints.equalities > 0
            || cx.best_constraints.iter().any(|&value| value.is_nan() || value > -1e-6);
        let regime = match (is_active, is_dense) {
            (true, _) => Regime::Constrained,
            (false, true) => Regime::Dense,
            (false, false) => Regime::Large,
        };
        Self {
            dimension: cx.dimension() as f64,
            regime,
            is_dense,
            has_integers: outline.has_whole_variables(),
            has_constraints: outline.constraints.count() > 0,
            favours_descent: outline.has_initial_point || outline.offers_gradients,
            is_short: cx.budget.is_some_and(|budget| (budget as f64) < LONG_BUDGET * cx.dimension() as f64),
            is_rough,
        }
    }

    pub(super) fn is_plain(self) -> bool {
        !self.has_integers && !self.has_constraints
    }

    pub(super) fn winners_weight(self) -> f64 {
        WINNER[self.regime as usize]
    }

    /// Restarts lose their worth as variables are added.
    fn worth_of_restarts(self) -> f64 {
        (12.0 / self.dimension).min(1.0)
    }
}

impl Method {
    pub(super) const COUNT: usize = TABLE.len();

    pub(super) fn all() -> impl Iterator<Item = Self> + Clone {
        TABLE.into_iter().map(|(method, ..)| method)
    }

    pub(super) fn follows_incumbent(self) -> bool {
        matches!(self, Self::Polish | Self::Coordinate | Self::De | Self::DiagonalEs)
    }

    pub(super) fn least_allowance(self, traits: Traits) -> f64 {
        TABLE[self as usize].2 * traits.dimension
    }

    /// Its evaluations in the first round, which is one descent, and in the second, which tries what
    /// is cheap.
    pub(super) fn opening_allowances(self, traits: Traits) -> [f64; 2] {
        let Traits { regime, is_dense, .. } = traits;
        let is_large = regime == Regime::Large;
        let a_variable = match self {
            Self::Enumeration => [f64::MAX, 0.0],
            Self::Polish if traits.has_constraints => [300.0, 300.0],
            Self::Polish if is_dense => [50.0, 80.0],
            Self::Polish if traits.favours_descent || traits.has_integers => [1000.0, 20.0],
            Self::Polish => [0.0, 20.0],
            Self::BrentStep if regime == Regime::Dense => [0.0, 1000.0],
            Self::BrentStep if is_large && traits.dimension <= LARGEST_BRENT_STEP => [1000.0, 0.0],
            // The strategy gains fastest, but from its end SOCO's Rosenbrock takes three times as long.
            Self::DiagonalEs if is_large && traits.is_short => [0.0, 70.0],
            Self::Coordinate if is_large => [if traits.is_short { 4.0 } else { 60.0 }, 0.0],
            Self::De if is_large && !traits.is_short => [0.0, 20.0],
            Self::Coordinate | Self::De if regime == Regime::Dense && traits.dimension >= 16.0 => [0.0, 50.0],
            Self::Multistart if regime == Regime::Dense && traits.has_integers => [0.0, 20.0],
            Self::Multistart if traits.has_constraints && !traits.is_rough => [0.0, 500.0],
            Self::Multistart if is_dense || !traits.is_plain() => [0.0, 80.0],
            Self::SmallEs if regime == Regime::Dense && traits.has_integers => [0.0, 80.0],
            Self::SmallEs if is_dense && (regime == Regime::Dense || traits.is_rough) => {
                [0.0, 80.0 * traits.worth_of_restarts()]
            }
            _ => [0.0, 0.0],
        };
        a_variable.map(|evaluations| evaluations * traits.dimension)
    }

    /// Its weight in every later round.
    pub(super) fn weight(self, traits: Traits) -> f64 {
        let weight = TABLE[self as usize].1[traits.regime as usize];
        match (self, traits.regime) {
            (Self::LargeEs | Self::SmallEs, Regime::Constrained) if !traits.is_dense => 0.0,
            (Self::Multistart, Regime::Dense) if traits.has_integers => {
                0.3 * weight * traits.worth_of_restarts()
            }
            (Self::SmallEs, Regime::Dense) if traits.has_integers => weight,
            (Self::LargeEs | Self::SmallEs, Regime::Constrained) if traits.is_rough => 4.0 * weight,
            (Self::Multistart, Regime::Large) if !traits.is_plain() => 0.3,
            (Self::Multistart | Self::SmallEs, Regime::Dense) => weight * traits.worth_of_restarts(),
            (Self::Coordinate | Self::De, Regime::Dense) => weight * (traits.dimension / 60.0).powi(2),
            (Self::Coordinate | Self::De, Regime::Constrained) => weight * (traits.dimension / 60.0).min(1.0),
            _ => weight,
        }
    }
}
