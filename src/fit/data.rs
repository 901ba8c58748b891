//! The observations, and how much each counts.

use std::fmt::Display;

use crate::error::{Error, Result, require};

/// One data set: observed values, their predictors, and any sigmas or weights. It borrows them.
///
/// They are checked when a fit runs. An error names the row, counting from 0.
#[derive(Clone, Debug)]
#[must_use]
pub struct Data<'d> {
    pub(super) predictors: Vec<&'d [f64]>,
    pub(super) observed: &'d [f64],
    pub(super) weighting: Weighting<'d>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Weighting<'d> {
    Equal,
    Sigmas { sigmas: &'d [f64], are_absolute: bool },
    Weights(&'d [f64]),
}

impl<'d> Data<'d> {
    /// The values `y`, observed at `x`.
    pub fn new(x: &'d [f64], y: &'d [f64]) -> Self {
        Self::with_predictors(&[x], y)
    }

    /// The values `y`, with a slice for each predictor.
    pub fn with_predictors(predictors: &[&'d [f64]], y: &'d [f64]) -> Self {
        Self { predictors: predictors.to_vec(), observed: y, weighting: Weighting::Equal }
    }

    /// The data of a model that gives its own [residuals](super::Model::residuals). It may have sigmas or weights.
    pub fn none() -> Self {
        Self::with_predictors(&[], &[])
    }

    /// Each observation's standard deviation, taken at its word: standard errors follow from these alone,
    /// unless the loss is robust.
    pub fn sigmas(self, sigmas: &'d [f64]) -> Self {
        Self { weighting: Weighting::Sigmas { sigmas, are_absolute: true }, ..self }
    }

    /// Standard deviations that are right up to one factor, which the residuals estimate.
    pub fn relative_sigmas(self, sigmas: &'d [f64]) -> Self {
        Self { weighting: Weighting::Sigmas { sigmas, are_absolute: false }, ..self }
    }

    /// What each squared residual is multiplied by: one over the square of a relative sigma.
    pub fn weights(self, weights: &'d [f64]) -> Self {
        Self { weighting: Weighting::Weights(weights), ..self }
    }

    pub(super) fn len(&self) -> usize {
        self.observed.len()
    }

    pub(super) fn has_absolute_sigmas(&self) -> bool {
        matches!(self.weighting, Weighting::Sigmas { are_absolute: true, .. })
    }

    /// What the residual in a `row` is multiplied by.
    #[inline]
    pub(super) fn factor(&self, row: usize) -> f64 {
        match self.weighting {
            Weighting::Equal => 1.0,
            Weighting::Sigmas { sigmas, .. } => sigmas[row].recip(),
            Weighting::Weights(weights) => weights[row].sqrt(),
        }
    }

    pub(super) fn check(&self) -> Result<()> {
        const FINITE: &str = "leave that row out, or give a finite number";
        const POSITIVE: &str = "leave that row out, or give a finite number above zero";

        let is_positive = |value: f64| (value >= f64::MIN_POSITIVE) & value.is_finite();
        self.check_column("y", self.observed, f64::is_finite, FINITE)?;
        for (index, x) in self.predictors.iter().enumerate() {
            match self.predictors.len() {
                1 => self.check_column("x", x, f64::is_finite, FINITE)?,
                _ => self.check_column(format_args!("predictor {index}"), x, f64::is_finite, FINITE)?,
            }
        }
        match self.weighting {
            Weighting::Equal => Ok(()),
            Weighting::Sigmas { sigmas, .. } => self.check_column("sigma", sigmas, is_positive, POSITIVE),
            Weighting::Weights(weights) => self.check_column("weight", weights, is_positive, POSITIVE),
        }
    }

    fn check_column(
        &self,
        name: impl Display,
        values: &[f64],
        is_good: impl Fn(f64) -> bool,
        remedy: &str,
    ) -> Result<()> {
        let (length, rows) = (values.len(), self.len());
        let lengths = format_args!("{name} has {length} values, for {rows} observations");
        require(length == rows, "data", lengths, "give one for each")?;
        // This has no branches, and so runs on lanes.
        if values.iter().fold(true, |all, &value| all & is_good(value)) {
            return Ok(());
        }
        let row = values.iter().take_while(|&&value| is_good(value)).count();
        Err(Error::invalid(
            "data",
            format_args!("{name} is {} in row {row}, counting from 0", values[row]),
            remedy,
        ))
    }
}
