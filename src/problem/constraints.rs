//! Constraints, and the violation that sums them up.

type Constraint<'a> = Box<dyn Fn(&[f64]) -> f64 + Send + Sync + 'a>;

/// Floating-point arithmetic cannot be expected to meet an equality exactly.
const EQUALITY_TOLERANCE: f64 = 1e-6;

#[derive(Default)]
pub(crate) struct Constraints<'a> {
    /// Met where at most zero.
    pub(crate) inequalities: Vec<Constraint<'a>>,
    /// Met where zero.
    pub(crate) equalities: Vec<Constraint<'a>>,
    pub(crate) tolerance: Option<f64>,
}

impl Constraints<'_> {
    pub(crate) fn is_empty(&self) -> bool {
        self.inequalities.is_empty() && self.equalities.is_empty()
    }

    /// The sum of the amounts by which constraints pass their tolerance; NaN if any gives NaN.
    pub(crate) fn violation(&self, x: &[f64]) -> f64 {
        let inequalities = self.inequalities.iter().map(|g| g(x) - self.tolerance.unwrap_or(0.0));
        let equalities =
            self.equalities.iter().map(|h| h(x).abs() - self.tolerance.unwrap_or(EQUALITY_TOLERANCE));
        inequalities.chain(equalities).fold(0.0, |sum, excess| if excess <= 0.0 { sum } else { sum + excess })
    }
}
