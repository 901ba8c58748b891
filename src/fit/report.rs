//! What a fit has found.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};
use statrs::distribution::{ContinuousCDF, Normal, StudentsT};

use super::fitter::{Fitter, Job};
use super::model::Form;
use super::settings::position;
use super::{Data, Loss};
use crate::algorithms::solvers::levenberg_marquardt::Ending;
use crate::error::Result;
use crate::formula::pointwise::Pointwise;

/// What became of a parameter. Only one that is estimated has a standard error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Status {
    /// The data determine it.
    Estimated,
    /// It was held at its value.
    Fixed,
    /// It sits on its lower bound. The others' errors are those with it held there.
    AtLowerBound,
    /// It sits on its upper bound.
    AtUpperBound,
    /// Other values fit as well: it has no effect here, or other parameters can make up for it.
    Undetermined,
}

/// One parameter of a [`Report`].
#[derive(Clone, Debug)]
pub struct Parameter {
    name: Arc<str>,
    value: f64,
    /// NaN if there is none.
    standard_error: f64,
    status: Status,
    /// Of Student's t. It is infinite under absolute sigmas.
    degrees_of_freedom: f64,
}

impl Parameter {
    /// Its name in the model.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its best value.
    pub fn value(&self) -> f64 {
        self.value
    }

    /// `None` unless it is [estimated](Status::Estimated), and sigmas or spare points give the scatter.
    pub fn standard_error(&self) -> Option<f64> {
        Some(self.standard_error).filter(|error| error.is_finite())
    }

    /// The interval at a `level` such as 0.95: the standard error times Student's t, or under absolute sigmas the
    /// normal quantile. `None` without a standard error, or for a level that is not between 0 and 1.
    pub fn confidence_interval(&self, level: f64) -> Option<(f64, f64)> {
        let (error, below) =
            (self.standard_error().filter(|_| level > 0.0 && level < 1.0)?, 0.5 + 0.5 * level);
        let normal = Normal::standard().inverse_cdf(below);
        let quantile = match self.degrees_of_freedom {
            // The first term of Fisher's expansion, where the exact inverse loses digits.
            freedom if freedom > 1e4 => normal * (1.0 + (normal * normal + 1.0) / (4.0 * freedom)),
            freedom => StudentsT::new(0.0, 1.0, freedom).ok()?.inverse_cdf(below),
        };
        Some((self.value - quantile * error, self.value + quantile * error))
    }

    /// Whether it was estimated, and if not, why.
    pub fn status(&self) -> Status {
        self.status
    }
}

/// What all reports of one job have in common.
#[derive(Debug)]
pub(super) struct Shared {
    names: Vec<Arc<str>>,
    pub(super) formula: Option<Arc<Pointwise>>,
    pub(super) loss: Loss,
}

impl Shared {
    pub(super) fn of(job: &Job<'_>) -> Self {
        let formula = if let Form::Formula(formula) = job.form { Some(formula.clone()) } else { None };
        Self { names: job.names.iter().map(|name| name.as_str().into()).collect(), formula, loss: job.loss }
    }
}

/// The parameters that fit a data set best, their uncertainty, and how well they fit. It prints as a table, and in
/// Jupyter shows a plot as well.
#[derive(Clone)]
pub struct Report {
    pub(super) shared: Arc<Shared>,
    parameters: Vec<Parameter>,
    /// The covariance, the residuals, any predictions, and the predictor if there is just one.
    numbers: Vec<f64>,
    points: usize,
    degrees_of_freedom: usize,
    rss: f64,
    pub(super) has_absolute_sigmas: bool,
    pub(super) ending: Ending,
    evaluations: u64,
}

impl Report {
    /// The parameters, in the model's order.
    pub fn parameters(&self) -> &[Parameter] {
        &self.parameters
    }

    /// The parameter with this name.
    pub fn parameter(&self, name: &str) -> Result<&Parameter> {
        Ok(&self.parameters[position(self.parameters.iter().map(Parameter::name), name)?])
    }

    /// The parameters' values, in the model's order.
    pub fn values(&self) -> Vec<f64> {
        self.parameters.iter().map(Parameter::value).collect()
    }

    /// The sum of the squared residuals, each over its sigma or times its weight: the chi-square. It is that under a
    /// robust loss too.
    pub fn rss(&self) -> f64 {
        self.rss
    }

    /// The number of observations.
    pub fn points(&self) -> usize {
        self.points
    }

    /// The points less the parameters that were varied, of which redundant ones count once.
    pub fn degrees_of_freedom(&self) -> usize {
        self.degrees_of_freedom
    }

    /// The sum of squares for each degree of freedom, or NaN if there is none.
    pub fn reduced_chi_square(&self) -> f64 {
        if self.degrees_of_freedom == 0 { f64::NAN } else { self.rss / self.degrees_of_freedom as f64 }
    }

    /// Akaike's criterion for k parameters and n points: `n ln(rss / n) + 2 k`, or `rss + 2 k` under absolute sigmas.
    pub fn aic(&self) -> f64 {
        self.criterion(2.0)
    }

    /// Schwarz's criterion, which has `k ln n` in place of the [AIC](Self::aic)'s `2 k`.
    pub fn bic(&self) -> f64 {
        self.criterion((self.points as f64).ln())
    }

    fn criterion(&self, penalty: f64) -> f64 {
        let points = self.points as f64;
        let deviance = if self.has_absolute_sigmas { self.rss } else { points * (self.rss / points).ln() };
        deviance + penalty * (self.points - self.degrees_of_freedom) as f64
    }

    /// The parameters' covariance. One without a standard error has NaN in its row and column.
    pub fn covariance(&self) -> ArrayView2<'_, f64> {
        let count = self.parameters.len();
        ArrayView2::from_shape((count, count), &self.numbers[..count * count]).expect("it is square")
    }

    /// The covariance over the standard errors.
    pub fn correlations(&self) -> Array2<f64> {
        let (covariance, error) = (self.covariance(), |index: usize| self.parameters[index].standard_error);
        Array2::from_shape_fn(covariance.dim(), |(i, j)| {
            (covariance[(i, j)] / error(i) / error(j)).clamp(-1.0, 1.0)
        })
    }

    /// Each observed value less its prediction, without weights, or the model's own residuals.
    pub fn residuals(&self) -> &[f64] {
        self.column(0)
    }

    /// The model at each observation. It is empty for a model that gives its own residuals.
    pub fn predictions(&self) -> &[f64] {
        self.column(1)
    }

    pub(super) fn predictor(&self) -> &[f64] {
        self.column(2)
    }

    fn column(&self, index: usize) -> &[f64] {
        self.numbers[self.parameters.len().pow(2)..].chunks(self.points).nth(index).unwrap_or(&[])
    }

    /// Whether the fit ended at a minimum, within its budget. If not, a [warning](Self::warnings) says why.
    pub fn converged(&self) -> bool {
        self.ending == Ending::Converged
    }

    /// The evaluations of the model, counted as for [`Fit::max_evaluations`](super::Fit::max_evaluations).
    pub fn evaluations(&self) -> u64 {
        self.evaluations
    }
}

impl Fitter<'_> {
    /// The report of the `data` in one lane, whose descent has ended and whose predictions have been made.
    pub(super) fn report(&mut self, lane: usize, data: &Data<'_>) -> Result<Report> {
        let (count, points, variables) = (self.job.names.len(), data.len(), self.variables);
        let mut numbers = Vec::with_capacity(count * count + 3 * points);
        numbers.resize(count * count + points, f64::NAN);
        numbers.extend(self.residuals.predictions(lane).take(points));
        let (residuals, predictions) = numbers[count * count..].split_at_mut(points);
        for (residual, (&y, &f)) in residuals.iter_mut().zip(data.observed.iter().zip(&*predictions)) {
            *residual = if self.job.has_observations { y - f } else { f };
        }

        self.invert(lane);
        let (rss, degrees_of_freedom) =
            (self.solver.cost[lane], points + self.covariance.nullity - variables.len());
        let is_known = data.has_absolute_sigmas() && self.job.loss == Loss::Squares;
        let variance = match self.job.loss {
            _ if is_known => 1.0,
            _ if degrees_of_freedom == 0 => f64::NAN,
            Loss::Squares => rss / degrees_of_freedom as f64,
            loss => loss.variance(
                residuals.iter().enumerate().map(|(row, r)| r * data.factor(row)),
                degrees_of_freedom,
            ),
        };
        self.check_linearity(lane, variance, rss)?;

        let fixed = self.shared.names.iter().zip(&variables.given).map(|(name, given)| Parameter {
            name: name.clone(),
            value: given.start.unwrap_or(f64::NAN),
            standard_error: f64::NAN,
            status: Status::Fixed,
            degrees_of_freedom: if is_known { f64::INFINITY } else { degrees_of_freedom as f64 },
        });
        let (mut parameters, statuses) = (Vec::from_iter(fixed), &self.covariance.statuses);
        for (i, &row) in variables.parameters.iter().enumerate() {
            for (j, &column) in variables.parameters.iter().enumerate() {
                if statuses[i] == Status::Estimated && statuses[j] == Status::Estimated {
                    numbers[row * count + column] =
                        variance * self.covariance.inverse[i * variables.len() + j];
                }
            }
            let parameter = &mut parameters[row];
            (parameter.value, parameter.status) = (self.solver.point[i][lane], statuses[i]);
            parameter.standard_error = numbers[row * count + row].sqrt();
        }
        match data.predictors[..] {
            _ if !self.job.has_observations => numbers.truncate(count * count + points),
            [x] => numbers.extend_from_slice(x),
            _ => {}
        }
        Ok(Report {
            shared: self.shared.clone(),
            parameters,
            numbers,
            points,
            degrees_of_freedom,
            rss,
            has_absolute_sigmas: data.has_absolute_sigmas(),
            ending: self.solver.endings[lane],
            evaluations: self.residuals.evaluations[lane],
        })
    }
}
