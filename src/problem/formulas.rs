//! A problem's formulas, checked, and their exact gradients.

use super::{Gradient, Kind, Outline, Problem, Reading};
use crate::error::Result;
use crate::formula::{self, Graph, Jacobian, Shape};

pub(crate) struct Formulas {
    pub(super) objective: Option<Graph>,
    /// Each with its first place among the constraints' values.
    pub(super) constraints: Vec<(usize, Graph)>,
    /// Whether a trial may reuse its parent's work.
    pub(super) reuse: bool,
}

impl Formulas {
    pub(crate) fn of(problem: &mut Problem<'_>, dimension: usize, reuse: bool) -> Result<Self> {
        let objective = match &problem.objective {
            Kind::Formula(trace) => Some(trace.check(dimension)?),
            _ => None,
        };
        let constraints = problem.constraints.check_formulas(dimension)?;
        Ok(Self { objective, constraints, reuse })
    }
}

/// Takes gradients on the host, at the few points where a search wants them.
pub(crate) struct Differentiator {
    objective: formula::Gradient,
    /// Only if every constraint has one.
    constraints: Option<Vec<Derivative>>,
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
        let graphs = || formulas.constraints.iter().map(|(_, graph)| graph);
        let count: usize = graphs().map(|graph| graph.shape().cells()).sum();
        let constraints = (count == problem.constraints.layout().count())
            .then(|| graphs().map(Derivative::new).collect())
            .flatten();
        Some(Self { objective, constraints, reading: problem.reading })
    }

    pub(crate) fn covers_constraints(&self) -> bool {
        self.constraints.is_some()
    }

    /// The gradient in searched coordinates, at a `point` as the objective sees it.
    pub(crate) fn at(&mut self, point: &[f64], outline: &Outline) -> Gradient {
        let by_coordinate = |variable: usize, slope: f64| {
            if outline.scale(variable).is_logarithmic() { slope * point[variable] } else { slope }
        };
        let mut cost = vec![0.0; point.len()];
        self.objective.at(point, &mut cost);
        for (variable, slope) in cost.iter_mut().enumerate() {
            *slope = self.reading.cost(by_coordinate(variable, *slope));
        }
        let mut constraints =
            Vec::from_iter(self.constraints.iter_mut().flatten().flat_map(|derivative| derivative.at(point)));
        for (variable, slope) in constraints.iter_mut().flatten() {
            *slope = by_coordinate(*variable, *slope);
        }
        Gradient { cost, constraints }
    }
}

/// Of a formula of constraints.
enum Derivative {
    OfScalar(formula::Gradient),
    OfVector(Jacobian),
}

impl Derivative {
    fn new(graph: &Graph) -> Option<Self> {
        match graph.shape() {
            Shape::Scalar => formula::Gradient::new(graph).map(Self::OfScalar),
            Shape::Vector(_) => Jacobian::new(graph).map(Self::OfVector),
        }
    }

    /// As [`Jacobian::at`].
    fn at(&mut self, point: &[f64]) -> Vec<Vec<(usize, f64)>> {
        match self {
            Self::OfScalar(gradient) => {
                let mut slopes = vec![0.0; point.len()];
                gradient.at(point, &mut slopes);
                vec![slopes.into_iter().enumerate().filter(|&(_, slope)| slope != 0.0).collect()]
            }
            Self::OfVector(jacobian) => jacobian.at(point),
        }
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
        let formulas = Formulas::of(&mut problem, 2, true)?;
        let mut differentiator = Differentiator::new(&problem, &formulas).unwrap();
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
