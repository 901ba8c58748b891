//! A problem's formulas, checked, and their exact gradients.

use super::{Gradient, Kind, Outline, Problem, Reading};
use crate::error::{Error, Result};
use crate::formula::{self, Graph};

pub(crate) struct Formulas {
    pub(super) objective: Option<Graph>,
    /// Each with its place among the constraints' values.
    pub(super) constraints: Vec<(usize, Graph)>,
    /// Whether a trial may reuse its parent's work.
    pub(super) reuse: bool,
}

impl Formulas {
    pub(crate) fn of(problem: &Problem<'_>, dimension: usize, reuse: bool) -> Result<Self> {
        let objective = match &problem.objective {
            Kind::Formula(trace) => Some(trace.check(dimension)?),
            _ => None,
        };
        let mut constraints = Vec::new();
        for (place, trace) in problem.constraints.formulas() {
            let graph = trace.check(dimension).map_err(|error| match error {
                Error::Invalid { value, remedy, .. } => {
                    let name = problem.constraints.layout().name_of(place);
                    Error::invalid(format_args!("formula of {name}"), value, remedy)
                }
                other => other,
            })?;
            constraints.push((place, graph));
        }
        Ok(Self { objective, constraints, reuse })
    }
}

/// Takes gradients on the host, at the few points where a search wants them.
pub(crate) struct Differentiator {
    objective: formula::Gradient,
    /// Only if every constraint has one.
    constraints: Option<Vec<formula::Gradient>>,
    reading: Reading,
}

impl Differentiator {
    /// `None` unless the objective is a user's own formula, of a size that repays differentiating.
    /// Benchmark functions stay black boxes, as they are for the algorithms that we compare with.
    pub(crate) fn new(problem: &Problem<'_>, formulas: &Formulas) -> Option<Self> {
        if matches!(problem.reading, Reading::Error { .. }) {
            return None;
        }
        let objective = formula::Gradient::new(formulas.objective.as_ref()?)
            .filter(|gradient| !gradient.is_slower_than_differences())?;
        let constraints = (formulas.constraints.len() == problem.constraints.layout().count())
            .then(|| formulas.constraints.iter().map(|(_, graph)| formula::Gradient::new(graph)).collect())
            .flatten();
        Some(Self { objective, constraints, reading: problem.reading })
    }

    pub(crate) fn covers_constraints(&self) -> bool {
        self.constraints.is_some()
    }

    /// The gradient in searched coordinates, at a `point` as the objective sees it.
    pub(crate) fn at(&mut self, point: &[f64], outline: &Outline) -> Gradient {
        let by_coordinates = |gradient: &mut formula::Gradient| {
            let mut slopes = vec![0.0; point.len()];
            gradient.at(point, &mut slopes);
            for ((slope, value), scale) in slopes.iter_mut().zip(point).zip(&outline.scales) {
                if scale.is_logarithmic() {
                    *slope *= value;
                }
            }
            slopes
        };
        let cost = by_coordinates(&mut self.objective).into_iter().map(|slope| self.reading.cost(slope));
        let sparse =
            |slopes: Vec<f64>| slopes.into_iter().enumerate().filter(|&(_, slope)| slope != 0.0).collect();
        let constraints = self.constraints.iter_mut().flatten().map(by_coordinates).map(sparse);
        Gradient { cost: cost.collect(), constraints: constraints.collect() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Objective;
    use crate::backend::Scale;
    use crate::formula::Trace;
    use crate::problem::Constraint;

    #[test]
    fn gradients_are_central_differences_in_the_searched_coordinates() -> Result<()> {
        let objective = Objective::formula(|x| x.at(0).sin() * x.at(1).powi(3));
        let mut problem = Problem::new(objective, Reading::Maximize);
        problem.constraints.equalities.push(Constraint::Formula(Trace::new(|x| x.at(0) / x.at(1))));
        problem.constraints.inequalities.push(Constraint::Formula(Trace::new(|x| (x * x).sum())));
        let outline = Outline { scales: vec![Scale::Linear, Scale::Logarithmic], ..Outline::default() };
        let mut differentiator = Differentiator::new(&problem, &Formulas::of(&problem, 2, true)?).unwrap();
        let gradient = differentiator.at(&[0.3, 0.7f64.exp()], &outline);

        let plain: [fn(f64, f64) -> f64; 3] =
            [|a, u| -a.sin() * u.exp().powi(3), |a, u| a * a + u.exp().powi(2), |a, u| a / u.exp()];
        assert_eq!(gradient.constraints.len(), 2);
        let dense = gradient.constraints.iter().map(|entries| entries.iter().map(|entry| entry.1).collect());
        for (exact, f) in [gradient.cost.clone()].into_iter().chain(dense).zip(plain) {
            let step = 1e-6;
            let differences =
                [f(0.3 + step, 0.7) - f(0.3 - step, 0.7), f(0.3, 0.7 + step) - f(0.3, 0.7 - step)];
            for (exact, difference) in exact.iter().zip(differences) {
                assert!((exact - difference / (2.0 * step)).abs() < 1e-7, "{exact}");
            }
        }
        Ok(())
    }
}
