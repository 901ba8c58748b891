//! What each operation means on plain numbers. The back ends follow this.

use std::f64::consts::{FRAC_2_SQRT_PI, LOG2_E, LOG10_E, PI, TAU};

use statrs::function::gamma::digamma;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Unary {
    Negate,
    Abs,
    Sqrt,
    Round,
    Floor,
    Ceil,
    Exp,
    ExpM1,
    Ln,
    Ln1p,
    Log2,
    Log10,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Erf,
    Erfc,
    LnGamma,
    /// sin²(pi x), which is (1 - cos(2 pi x)) / 2 without the cancellation near whole numbers.
    SinPiSquared,
    /// Of a condition.
    Not,
}

impl Unary {
    #[inline]
    pub(crate) fn apply(self, x: f64) -> f64 {
        match self {
            Self::Negate => -x,
            Self::Abs => x.abs(),
            Self::Sqrt => x.sqrt(),
            Self::Round => x.round(),
            Self::Floor => x.floor(),
            Self::Ceil => x.ceil(),
            Self::Exp => x.exp(),
            Self::ExpM1 => x.exp_m1(),
            Self::Ln => x.ln(),
            Self::Ln1p => x.ln_1p(),
            Self::Log2 => x.log2(),
            Self::Log10 => x.log10(),
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::Tan => x.tan(),
            Self::Asin => x.asin(),
            Self::Acos => x.acos(),
            Self::Atan => x.atan(),
            Self::Sinh => x.sinh(),
            Self::Cosh => x.cosh(),
            Self::Tanh => x.tanh(),
            Self::Erf => libm::erf(x),
            Self::Erfc => libm::erfc(x),
            Self::LnGamma => libm::lgamma(x),
            Self::SinPiSquared => (PI * (x - x.round())).sin().powi(2),
            Self::Not => f64::from(x == 0.0),
        }
    }

    /// Whether IEEE 754 fixes its result, so that every device gives the same bits.
    #[cfg(feature = "candle")]
    pub(crate) fn is_exact(self) -> bool {
        use Unary::{Abs, Ceil, Floor, Negate, Not, Round, Sqrt};

        matches!(self, Negate | Abs | Sqrt | Round | Floor | Ceil | Not)
    }

    /// The derivative at `x`, where the result is `y`.
    #[inline]
    pub(super) fn slope(self, x: f64, y: f64) -> f64 {
        match self {
            Self::Negate => -1.0,
            Self::Abs => f64::from(x > 0.0) - f64::from(x < 0.0),
            Self::Sqrt => 0.5 / y,
            Self::Round | Self::Floor | Self::Ceil | Self::Not => 0.0,
            Self::Exp => y,
            Self::ExpM1 => x.exp(),
            Self::Ln => x.recip(),
            Self::Ln1p => (1.0 + x).recip(),
            Self::Log2 => LOG2_E / x,
            Self::Log10 => LOG10_E / x,
            Self::Sin => x.cos(),
            Self::Cos => -x.sin(),
            Self::Tan => 1.0 + y * y,
            Self::Asin => ((1.0 - x) * (1.0 + x)).sqrt().recip(),
            Self::Acos => -((1.0 - x) * (1.0 + x)).sqrt().recip(),
            Self::Atan => (1.0 + x * x).recip(),
            Self::Sinh => x.cosh(),
            Self::Cosh => x.sinh(),
            Self::Tanh => x.cosh().powi(-2),
            Self::Erf => FRAC_2_SQRT_PI * (-x * x).exp(),
            Self::Erfc => -FRAC_2_SQRT_PI * (-x * x).exp(),
            Self::LnGamma => digamma(x),
            Self::SinPiSquared => PI * (TAU * (x - x.round())).sin(),
        }
    }
}

/// A condition is one where it holds, and zero elsewhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Atan2,
    Hypot,
    Min,
    Max,
    Less,
    AtMost,
    Equal,
    And,
    Or,
    Xor,
}

impl Binary {
    #[inline]
    pub(crate) fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Power => a.powf(b),
            Self::Atan2 => a.atan2(b),
            Self::Hypot => a.hypot(b),
            Self::Min => a.min(b),
            Self::Max => a.max(b),
            Self::Less => f64::from(a < b),
            Self::AtMost => f64::from(a <= b),
            Self::Equal => f64::from(a == b),
            Self::And => a * b,
            Self::Or => a.max(b),
            Self::Xor => f64::from(a != b),
        }
    }

    /// As [`Unary::is_exact`].
    #[cfg(feature = "candle")]
    pub(crate) fn is_exact(self) -> bool {
        !matches!(self, Self::Power | Self::Atan2 | Self::Hypot)
    }

    pub(crate) fn compares(self) -> bool {
        matches!(self, Self::Less | Self::AtMost | Self::Equal)
    }

    pub(crate) fn joins_conditions(self) -> bool {
        matches!(self, Self::And | Self::Or | Self::Xor)
    }

    /// The derivative by `a`, where the result is `y`.
    #[inline]
    pub(super) fn left_slope(self, a: f64, b: f64, y: f64) -> f64 {
        match self {
            Self::Add | Self::Subtract => 1.0,
            Self::Multiply => b,
            Self::Divide => b.recip(),
            Self::Power if b == 0.0 => 0.0,
            Self::Power => b * a.powf(b - 1.0),
            Self::Atan2 => over_squared_radius(b, a),
            Self::Hypot if y == 0.0 => 0.0,
            Self::Hypot => a / y,
            Self::Min | Self::Max => f64::from(y == a),
            Self::Less | Self::AtMost | Self::Equal | Self::And | Self::Or | Self::Xor => 0.0,
        }
    }

    /// The derivative by `b`, where the result is `y`.
    #[inline]
    pub(super) fn right_slope(self, a: f64, b: f64, y: f64) -> f64 {
        match self {
            Self::Add => 1.0,
            Self::Subtract => -1.0,
            Self::Multiply => a,
            Self::Divide => -y / b,
            Self::Power if y == 0.0 => 0.0,
            Self::Power => y * a.ln(),
            Self::Atan2 => -over_squared_radius(a, b),
            Self::Hypot if y == 0.0 => 0.0,
            Self::Hypot => b / y,
            Self::Min | Self::Max => f64::from(y != a),
            Self::Less | Self::AtMost | Self::Equal | Self::And | Self::Or | Self::Xor => 0.0,
        }
    }

    /// As messages call it.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Add => "`+`",
            Self::Subtract => "`-`",
            Self::Multiply => "`*`",
            Self::Divide => "`/`",
            Self::Power => "`powf`",
            Self::Atan2 => "`atan2`",
            Self::Hypot => "`hypot`",
            Self::Min => "`min`",
            Self::Max => "`max`",
            Self::Less | Self::AtMost | Self::Equal => "a comparison",
            Self::And => "`&`",
            Self::Or => "`|`",
            Self::Xor => "`^`",
        }
    }
}

/// `a / (a² + b²)` without the squares' overflow, and zero at the origin.
fn over_squared_radius(a: f64, b: f64) -> f64 {
    let radius = a.hypot(b);
    if radius == 0.0 { 0.0 } else { a / radius / radius }
}

/// How terms become one total. NaN wins in all of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Fold {
    Sum,
    Product,
    Largest,
    Smallest,
}

impl Fold {
    /// The total of no terms.
    #[inline(always)]
    pub(crate) fn identity(self) -> f64 {
        match self {
            Self::Sum => 0.0,
            Self::Product => 1.0,
            Self::Largest => f64::NEG_INFINITY,
            Self::Smallest => f64::INFINITY,
        }
    }

    /// The total of two parts, given theirs.
    #[inline(always)]
    pub(crate) fn merge(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Sum => a + b,
            Self::Product => a * b,
            Self::Largest if a > b || a.is_nan() => a,
            Self::Smallest if a < b || a.is_nan() => a,
            Self::Largest | Self::Smallest => b,
        }
    }

    pub(crate) fn total(self, terms: &[f64]) -> f64 {
        terms.iter().fold(self.identity(), |total, &term| self.merge(total, term))
    }
}
