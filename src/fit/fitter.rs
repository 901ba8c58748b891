//! The course of one fit, or of several in the lanes of one solver.

use std::array::from_fn;
use std::sync::Arc;

use super::covariance::Covariance;
use super::model::Form;
use super::report::Shared;
use super::residuals::{Budget, Residuals};
use super::variables::Variables;
use super::{Data, Loss, Report};
use crate::algorithms::solvers::levenberg_marquardt::{
    Descent, Ending, Lanes, LeastSquares, LevenbergMarquardt,
};
use crate::error::{Error, Result};
use crate::numerics::pack::{Pack, copy_lanes};
use crate::random::Key;

/// The last descent, which leaves about eight digits.
pub(super) const FINAL: Descent =
    Descent { projects: false, tolerance: 1e-8, iterations: 1000, incumbent: f64::INFINITY };

/// No descent, but only the cost and the factor at the point.
pub(super) const EVALUATION: Descent = Descent { iterations: 0, ..FINAL };

pub(super) const FIRST_LANE: Lanes = [true, false, false, false, false, false, false, false];

/// A fit whose model and settings have been checked.
pub(super) struct Job<'j> {
    pub(super) form: Form<'j>,
    pub(super) names: &'j [String],
    /// None of a closure's count as linear here, since that is found with its data.
    pub(super) variables: Variables,
    pub(super) loss: Loss,
    pub(super) is_local: bool,
    /// Not so if the model gives its own residuals.
    pub(super) has_observations: bool,
    pub(super) key: Key,
    pub(super) budget: Budget<'j>,
}

impl Job<'_> {
    fn needs_search(&self, variables: &Variables) -> bool {
        let nonlinear = variables.nonlinear();
        if self.is_local {
            !variables.have_starts(nonlinear)
        } else {
            !nonlinear.is_empty() || self.has_local_optima_in_linear(variables)
        }
    }

    /// Cauchy's loss is not convex. Only a formula can be tried on subsets of the data to get round that.
    pub(super) fn has_local_optima_in_linear(&self, variables: &Variables) -> bool {
        matches!((self.loss, self.form), (Loss::Cauchy(_), Form::Formula(_))) && variables.linear > 0
    }

    /// Whether the lanes can take a data set each. A search needs them for its starts.
    pub(super) fn shares_lanes(&self) -> bool {
        matches!(self.form, Form::Formula(_)) && !self.needs_search(&self.variables)
    }

    /// The relative error of the Jacobian, with a margin.
    pub(super) fn accuracy(&self) -> f64 {
        if matches!(self.form, Form::Formula(_)) { 1e-14 } else { 1e-9 }
    }
}

pub(super) struct Fitter<'f> {
    pub(super) job: &'f Job<'f>,
    pub(super) variables: &'f Variables,
    pub(super) residuals: Residuals<'f>,
    pub(super) solver: LevenbergMarquardt,
    pub(super) covariance: Covariance,
    /// Each thread has its own, so that their counts of references do not contend.
    pub(super) shared: Arc<Shared>,
}

impl<'f> Fitter<'f> {
    pub(super) fn new(job: &'f Job<'f>, variables: &'f Variables) -> Self {
        let bounds = (0..variables.len()).map(|variable| variables.of(variable).bounds);
        Self {
            job,
            variables,
            residuals: Residuals::new(job.form, variables, job.loss, job.budget),
            solver: LevenbergMarquardt::new(bounds.collect(), variables.linear, job.accuracy()),
            covariance: Covariance::default(),
            shared: Arc::new(Shared::of(job)),
        }
    }

    /// Hands over a result for each of the `sets`, on the first of which some `evaluations` have been spent.
    pub(super) fn fit(&mut self, sets: &[&Data<'_>], evaluations: u64, done: &mut dyn FnMut(Result<Report>)) {
        self.residuals.evaluations = from_fn(|lane| if lane == 0 { evaluations } else { 0 });
        self.residuals.loss = self.job.loss;
        // Only a closure can fail, and it has one set at a time.
        if let Err(error) = self.solve(sets) {
            return done(Err(error));
        }
        for (lane, set) in sets.iter().enumerate() {
            done(match self.solver.endings[lane] {
                Ending::Invalid => Err(self.without_a_value(lane, set)),
                _ => self.report(lane, set),
            });
        }
    }

    fn solve(&mut self, sets: &[&Data<'_>]) -> Result<()> {
        let lanes = from_fn(|lane| lane < sets.len());
        if self.job.needs_search(self.variables) {
            let is_complete = self.search(sets[0])?;
            self.solver.descend(&mut self.residuals, lanes, FINAL)?;
            if !is_complete && self.solver.endings[0] != Ending::Invalid {
                self.solver.endings[0] = Ending::Unfinished;
            }
        } else {
            self.residuals.load(sets);
            self.descend_from_start(lanes)?;
        }
        self.residuals.predict(&self.solver.point)?;
        self.residuals.loss = Loss::Squares;
        if self.job.loss != Loss::Squares {
            // The covariance needs the Jacobian without the loss's weights.
            let endings = self.solver.endings;
            self.solver.descend(&mut self.residuals, lanes, EVALUATION)?;
            self.solver.endings = endings;
        }
        Ok(())
    }

    fn descend_from_start(&mut self, lanes: Lanes) -> Result<()> {
        self.go_to_start();
        if self.variables.linear > 0 {
            self.project(lanes)?;
            self.keep_signs_of_start();
        }
        self.solver.descend(&mut self.residuals, lanes, FINAL)?;
        // Where the linear parameters start far off, the others are often driven onto a plateau.
        let again = from_fn(|lane| lanes[lane] && self.is_doubtful(lane) && !self.residuals.is_spent(lane));
        if self.variables.linear == 0 || !again.contains(&true) {
            return Ok(());
        }
        let (ends, costs) = (self.solver.point.clone(), self.solver.cost);
        self.go_to_start();
        self.project(again)?;
        self.solver.descend(&mut self.residuals, again, Descent { projects: true, ..FINAL })?;
        let kept = from_fn(|lane| !again[lane] || costs[lane] < self.solver.cost[lane]);
        copy_lanes(&mut self.solver.point, &ends, kept);
        self.solver.descend(&mut self.residuals, again, FINAL)
    }

    /// Takes back a projection that has made a dip of what the start calls a peak, and so is in another basin.
    fn keep_signs_of_start(&mut self) {
        let (variables, point) = (self.variables, &mut self.solver.point);
        let starts = || (0..variables.linear).filter_map(|j| Some((j, variables.of(j).start?)));
        let has_flipped = from_fn(|lane| starts().any(|(j, start)| start * point[j][lane] < 0.0));
        starts().for_each(|(j, start)| copy_lanes(&mut point[j..], &[Pack::splat(start)], has_flipped));
    }

    fn go_to_start(&mut self) {
        for (variable, pack) in self.solver.point.iter_mut().enumerate() {
            *pack = Pack::splat(self.variables.origin(variable));
        }
    }

    /// Solves for the linear variables from afar, and gives about the costs. A robust loss takes reweighting.
    pub(super) fn project(&mut self, lanes: Lanes) -> Result<Pack> {
        let reweightings =
            if self.residuals.loss == Loss::Squares || self.variables.linear == 0 { 0 } else { 3 };
        for _ in 0..reweightings {
            self.solver.project(&mut self.residuals, lanes)?;
        }
        self.solver.project(&mut self.residuals, lanes)
    }

    /// Whether a descent has not converged, or has ended where a nonlinear variable has no effect of its own.
    pub(super) fn is_doubtful(&self, lane: usize) -> bool {
        let LevenbergMarquardt { point, cost, factor, endings, .. } = &self.solver;
        let has_no_effect = |j: usize| (factor[(j, j)][lane] * point[j][lane]).powi(2) <= 1e-12 * cost[lane];
        endings[lane] != Ending::Converged || self.variables.nonlinear().any(has_no_effect)
    }

    fn without_a_value(&self, lane: usize, set: &Data<'_>) -> Error {
        let (place, remedy) = if self.job.needs_search(self.variables) {
            ("any start that was tried", "check the model, or give starts or bounds")
        } else {
            ("the start", "check the model, or give another start")
        };
        let cause =
            match self.residuals.predictions(lane).take(set.len()).enumerate().find(|row| !row.1.is_finite())
            {
                Some((row, value)) => format!("it gives {value} in row {row}, counting from 0"),
                None => "the sum of squares or a derivative is infinite".to_owned(),
            };
        Error::invalid("model", format_args!("it cannot be fitted from {place}: {cause}"), remedy)
    }
}
