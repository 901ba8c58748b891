//! What a residual costs.

use fearless_simd::{Level, dispatch};

use crate::error::{Result, require};
use crate::numerics::pack::{LANES, Pack, dot};

/// What a weighted residual `r` adds to the cost. The robust losses are SciPy's, and each has a scale `s`,
/// its `f_scale`: residuals well under that count as their squares, and larger ones for less.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Loss {
    /// `r²`
    #[default]
    Squares,
    /// `2 s² (sqrt(1 + (r/s)²) - 1)`
    SoftL1(f64),
    /// `r²` up to `s`, and `2 s |r| - s²` beyond.
    Huber(f64),
    /// `s² ln(1 + (r/s)²)`, which nearly ignores gross outliers.
    Cauchy(f64),
}

/// A loss at one residual.
struct Local {
    cost: f64,
    /// The influence function ψ, which is half the cost's derivative, over the residual.
    weight: f64,
    /// ψ's derivative.
    curvature: f64,
}

impl Loss {
    pub(super) fn check(self) -> Result<()> {
        let (Self::SoftL1(scale) | Self::Huber(scale) | Self::Cauchy(scale)) = self else { return Ok(()) };
        let remedy = "use a finite number above zero, about the size of a good point's weighted residual";
        require(scale > 0.0 && scale.is_finite(), "scale of the loss", scale, remedy)
    }

    #[inline]
    fn at(self, r: f64) -> Local {
        match self {
            Self::Huber(s) if r.abs() > s => {
                Local { cost: s * (2.0 * r.abs() - s), weight: s / r.abs(), curvature: 0.0 }
            }
            Self::Squares | Self::Huber(_) => Local { cost: r * r, weight: 1.0, curvature: 1.0 },
            Self::SoftL1(s) => {
                let root = (1.0 + (r / s).powi(2)).sqrt();
                Local { cost: 2.0 * r * r / (root + 1.0), weight: root.recip(), curvature: root.powi(-3) }
            }
            Self::Cauchy(s) => {
                let z = (r / s).powi(2);
                Local {
                    cost: s * s * z.ln_1p(),
                    weight: (1.0 + z).recip(),
                    curvature: (1.0 - z) / (1.0 + z).powi(2),
                }
            }
        }
    }

    pub(super) fn influence(self, residual: f64) -> f64 {
        residual * self.at(residual).weight
    }

    /// Gives the cost, and writes the `residuals` and the rows' `factors` of iteratively reweighted least squares.
    pub(super) fn weigh(
        self,
        [predicted, observed, given]: [&[Pack]; 3],
        residuals: &mut [Pack],
        factors: &mut [Pack],
    ) -> Pack {
        let squares = dispatch!(Level::new(), simd => {
            let rows = predicted.iter().zip(observed).zip(given);
            for ((residual, factor), ((f, y), given)) in residuals.iter_mut().zip(&mut *factors).zip(rows) {
                residual.store((f.load(simd) - y.load(simd)) * given.load(simd));
                *factor = *given;
            }
            Pack::of(dot(simd, residuals, residuals))
        });
        if self == Self::Squares {
            return squares;
        }
        let mut cost = Pack::ZERO;
        for (residual, factor) in residuals.iter_mut().zip(factors) {
            for lane in 0..LANES {
                let local = self.at(residual[lane]);
                cost[lane] += local.cost;
                residual[lane] *= local.weight.sqrt();
                factor[lane] *= local.weight.sqrt();
            }
        }
        cost
    }

    /// What the inverse of JᵀJ is multiplied by to give the covariance, from the weighted `residuals` (Huber, 1981,
    /// section 7.6). For squares it is the reduced chi-square.
    pub(super) fn variance(self, residuals: impl Iterator<Item = f64>, degrees_of_freedom: usize) -> f64 {
        let [mut count, mut influences, mut sum, mut squares] = [0.0; 4];
        for residual in residuals {
            let Local { weight, curvature, .. } = self.at(residual);
            influences += (residual * weight).powi(2);
            (count, sum, squares) = (count + 1.0, sum + curvature, squares + curvature * curvature);
        }
        let (mean, freedom) = (sum / count, degrees_of_freedom as f64);
        let correction = 1.0 + (1.0 - freedom / count) * (squares / count / (mean * mean) - 1.0);
        // With a scale far under the noise, the only residuals within it are those that the fit passes through.
        if sum - (count - freedom) >= 0.2 * freedom {
            (correction / mean).powi(2) * influences / freedom
        } else {
            f64::NAN
        }
    }
}
