//! The box that a back end searches.

use serde::{Deserialize, Serialize};

use super::Precision;
use crate::error::{Error, Result, require};
use crate::limits::check_size;

/// A checked box, its bounds rounded inward to numbers that the precision can hold. A fixed
/// variable takes the nearest such number.
#[derive(Clone, Debug)]
pub(crate) struct Domain {
    bounds: Vec<(f64, f64)>,
    /// Kept only if some variable is unbounded.
    home: Option<Vec<(f64, f64)>>,
    precision: Precision,
    widest: f64,
}

impl Domain {
    pub(crate) fn new(bounds: Vec<(f64, f64)>, precision: Precision) -> Result<Self> {
        Self::up_to(Self::largest(precision), bounds, precision)
    }

    /// The largest bound at which squared distances between members stay finite.
    pub(crate) fn largest(precision: Precision) -> f64 {
        match precision {
            Precision::F64 => 1e150,
            Precision::F32 => 1e15,
        }
    }

    /// This box, with points drawn from and steps measured by `home`, which lies within it.
    pub(crate) fn around(self, home: Self) -> Self {
        Self { home: Some(home.bounds), widest: home.widest, ..self }
    }

    /// A box whose bounds may be as large as `largest`.
    pub(crate) fn up_to(largest: f64, mut bounds: Vec<(f64, f64)>, precision: Precision) -> Result<Self> {
        require(!bounds.is_empty(), "bounds", "none", "give a (lower, upper) pair for each variable")?;
        check_size(1, bounds.len(), 0)?;
        for (variable, pair) in bounds.iter_mut().enumerate() {
            let (lower, upper) = *pair;
            let refuse = |remedy: &str| Err(Self::refusal(variable, (lower, upper), remedy));
            Self::check_pair(variable, *pair)?;
            if lower.abs().max(upper.abs()) > largest {
                return refuse(&format!(
                    "in {precision} bounds must lie within ±{largest:e}, so rescale the variable"
                ));
            }
            if precision == Precision::F32 && lower == upper && (lower as f32).is_normal() {
                *pair = (precision.round(lower), precision.round(upper));
            } else if precision == Precision::F32 {
                let (low, high) = (lower as f32, upper as f32);
                let low = if f64::from(low) < lower { low.next_up() } else { low };
                let high = if f64::from(high) > upper { high.next_down() } else { high };
                if low > high {
                    return refuse("no f32 lies between them, so widen them or use f64");
                }
                *pair = (low.into(), high.into());
            }
        }
        let widest = bounds.iter().map(|(lower, upper)| upper - lower).fold(0.0, f64::max);
        Ok(Self { bounds, home: None, precision, widest })
    }

    pub(crate) fn check_pair(variable: usize, bounds: (f64, f64)) -> Result<()> {
        Self::check_order(bounds).map_err(|remedy| Self::refusal(variable, bounds, remedy))
    }

    /// Fails with the remedy.
    pub(crate) fn check_order((lower, upper): (f64, f64)) -> Result<(), &'static str> {
        if !(lower.is_finite() && upper.is_finite()) {
            Err("both must be finite numbers")
        } else if lower > upper {
            Err("the lower bound comes first")
        } else {
            Ok(())
        }
    }

    pub(crate) fn refusal(variable: usize, bounds: (f64, f64), remedy: &str) -> Error {
        Error::invalid(format!("bounds of variable {variable}"), format!("{bounds:?}"), remedy)
    }

    pub(crate) fn dimension(&self) -> usize {
        self.bounds.len()
    }

    pub(crate) fn precision(&self) -> Precision {
        self.precision
    }

    /// What no point may pass. A huge number stands in for an infinite bound.
    pub(crate) fn bounds(&self) -> &[(f64, f64)] {
        &self.bounds
    }

    /// The box that points are drawn from and that widths measure: the bounds, or where one is
    /// infinite the surroundings of the initial point.
    pub(crate) fn home(&self) -> &[(f64, f64)] {
        self.home.as_ref().unwrap_or(&self.bounds)
    }

    pub(crate) fn is_unbounded(&self, column: usize) -> bool {
        self.home()[column] != self.bounds[column]
    }

    pub(crate) fn width(&self, column: usize) -> f64 {
        let (lower, upper) = self.home()[column];
        upper - lower
    }

    pub(crate) fn widths(&self) -> impl Iterator<Item = f64> {
        self.home().iter().map(|(lower, upper)| upper - lower)
    }

    /// A far larger width, if this unbounded variable's is slight beside 1, the other widths or the
    /// `value` that it has reached. Its start may have been a stand-in for zero, or what rounding left.
    pub(crate) fn outgrown_width(&self, column: usize, value: f64) -> Option<f64> {
        const SLIGHT: f64 = 1e-2;

        let width = self.widest.max(1.0).max(value.abs());
        (self.is_unbounded(column) && self.width(column) < SLIGHT * width).then_some(width)
    }

    pub(crate) fn widest(&self) -> f64 {
        self.widest
    }

    /// `size` as a fraction of the widest variable's width; zero when every variable is fixed.
    pub(crate) fn relative(&self, size: f64) -> f64 {
        if self.widest > 0.0 { size / self.widest } else { 0.0 }
    }

    /// The nearest value that a cell of `column` can hold.
    #[inline]
    pub(crate) fn place(&self, column: usize, value: f64) -> f64 {
        let (lower, upper) = self.bounds[column];
        self.precision.round(value).max(lower).min(upper)
    }
}

/// How a searched coordinate becomes the value that the objective sees.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Scale {
    Linear,
    Integer,
    Logarithmic,
    LogInteger,
    /// A whole number whose order means nothing.
    Category,
}

impl Scale {
    /// Whether the logarithm of the value is what is searched.
    pub(crate) fn is_logarithmic(self) -> bool {
        matches!(self, Self::Logarithmic | Self::LogInteger)
    }

    /// Whether the value is rounded to a whole number.
    pub(crate) fn is_whole(self) -> bool {
        matches!(self, Self::Integer | Self::LogInteger | Self::Category)
    }

    /// The value at a searched coordinate, before it is held to the user's bounds.
    #[inline]
    pub(crate) fn decode(self, coordinate: f64) -> f64 {
        let value = if self.is_logarithmic() { coordinate.exp() } else { coordinate };
        if self.is_whole() { nearest_whole(value) } else { value }
    }

    /// The searched coordinate of a value.
    pub(crate) fn encode(self, value: f64) -> f64 {
        if self.is_logarithmic() { value.ln() } else { value }
    }
}

/// `value.round() + 0.0`, which on x86-64 would be a call for each cell of a batch.
#[inline]
fn nearest_whole(value: f64) -> f64 {
    const ALL_WHOLE_FROM: f64 = (1u64 << 52) as f64;

    // Adding a full half would carry the number just under it up to 1.
    if value.abs() < ALL_WHOLE_FROM {
        (value + 0.5f64.next_down().copysign(value)) as i64 as f64
    } else {
        value
    }
}

#[test]
fn nearest_whole_rounds_as_the_standard_library_does() {
    let powers = (0..60).map(|power| 2f64.powi(power));
    let wholes = powers.flat_map(|x| [x - 1.0, x, x + 1.0]).chain([f64::INFINITY]);
    for x in
        wholes.flat_map(|x| [x, x + 0.5]).flat_map(|x| [x.next_down(), x, x.next_up()]).flat_map(|x| [x, -x])
    {
        assert_eq!(nearest_whole(x).to_bits(), (x.round() + 0.0).to_bits(), "{x:?}");
    }
}

/// Each variable's scale, and the box that decoded values must lie in.
pub(crate) struct Coding {
    pub(crate) scales: Vec<Scale>,
    pub(crate) decoded: Domain,
}
