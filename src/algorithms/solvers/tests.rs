//! Each solver alone, on problems whose answers are known in closed form.

use std::f64::consts::TAU;

use ndarray::{Array1, Array2};

use super::augmented_lagrangian::AugmentedLagrangian;
use super::hosted::{Request, Response};
use super::lbfgs::Lbfgs;
use super::subspace::Subspace;
use super::*;
use crate::algorithms::{Context, Details, Search};
use crate::backend::ndarray::Ndarray;
use crate::backend::{Domain, Precision, Scale, Stages};
use crate::error::Result;
use crate::problem::{Candidate, Fitness, Outline};
use crate::random::Key;

/// A problem on [-5, 5]^D, whose function gives the cost and then the inequalities.
struct Problem {
    domain: Domain,
    outline: Outline,
    function: fn(&[f64]) -> Vec<f64>,
}

impl Problem {
    fn new(dimension: usize, function: fn(&[f64]) -> Vec<f64>) -> Self {
        let mut outline = Outline::default();
        outline.constraints.inequalities = function(&vec![0.0; dimension]).len() - 1;
        Self { domain: Domain::new(vec![(-5.0, 5.0); dimension], Precision::F64).unwrap(), outline, function }
    }

    fn cx(&self) -> HostContext<'_> {
        HostContext {
            domain: &self.domain,
            outline: &self.outline,
            key: Key::new(1),
            incumbent: Fitness::INVALID,
        }
    }

    fn evaluate(&self, point: &[f64]) -> (Fitness, Vec<f64>) {
        assert!(point.iter().all(|x| x.abs() <= 5.0), "{point:?}");
        let values = (self.function)(&Vec::from_iter(
            (0..point.len()).map(|j| self.outline.scale(j).decode(point[j])),
        ));
        (Fitness::new(values[0], self.outline.constraints.violation(&values[1..])), values[1..].to_vec())
    }

    fn at(&self, position: Vec<f64>) -> Candidate {
        Candidate { fitness: self.evaluate(&position).0, position }
    }

    fn start(&self) -> Candidate {
        self.at((0..self.domain.dimension()).map(|j| 3.0 * (j as f64).cos()).collect())
    }

    fn widths(&self) -> Array1<f64> {
        self.domain.widths().collect()
    }

    /// The least feasible cost that `solver` finds within a budget.
    fn least(&self, solver: &mut impl Solver, budget: usize) -> f64 {
        let (mut cx, mut spent) = (self.cx(), 0);
        while spent < budget && solver.termination().is_none() {
            cx.key = cx.key.child(1);
            let points = match solver.ask(&cx) {
                Request::Points(points) | Request::Gradients(points) => points,
                Request::Variations { point, rows, edits } => {
                    let mut points = vec![point.to_vec(); rows];
                    edits.iter().for_each(|edit| points[edit.row][edit.column] = edit.offset);
                    points
                }
            };
            spent += points.len();
            let answers = Vec::from_iter(points.iter().map(|point| self.evaluate(point)));
            cx.incumbent = answers.iter().fold(cx.incumbent, |best, answer| best.min(answer.0));
            let responses = answers.iter().map(|(fitness, constraints)| Response {
                fitness: *fitness,
                constraints,
                gradient: None,
            });
            solver.tell(&cx, &Vec::from_iter(responses));
        }
        if cx.incumbent.violation == 0.0 { cx.incumbent.cost } else { f64::INFINITY }
    }
}

fn rosenbrock(x: &[f64]) -> Vec<f64> {
    vec![x.windows(2).map(|x| 100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2)).sum()]
}

fn ellipsoid(x: &[f64]) -> Vec<f64> {
    vec![x.iter().zip(1..).map(|(x, j)| f64::from(j * j) * (x - 1.0).powi(2)).sum()]
}

#[test]
fn both_forms_of_bfgs_reach_the_end_of_rosenbrocks_valley() {
    let problem = Problem::new(2, rosenbrock);
    let mut bfgs = Continuous::new(&problem.cx(), problem.start(), &problem.widths());
    assert!(problem.least(&mut bfgs, 500) < 1e-20 && bfgs.termination().is_some());
    let space = Subspace::continuous(&problem.cx(), &problem.widths());
    assert!(problem.least(&mut Lbfgs::new(space, problem.start(), false), 2000) < 1e-12);
}

#[test]
fn both_constrained_solvers_find_the_lowest_point_of_a_ball() {
    let problem = Problem::new(4, |x| vec![x.iter().sum(), x.iter().map(|x| x * x).sum::<f64>() - 1.0]);
    let (cx, start) = (&problem.cx(), problem.start());
    assert!(problem.least(&mut Continuous::new(cx, start.clone(), &problem.widths()), 200) < -2.0 + 1e-10);
    let mut multipliers =
        AugmentedLagrangian::new(cx, Subspace::continuous(cx, &problem.widths()), start.position);
    assert!(problem.least(&mut multipliers, 10_000) < -2.0 + 1e-6);
    assert!((multipliers.warm_start().multipliers[0].unwrap() - 1.0).abs() < 1e-3);
}

#[test]
fn the_searches_along_variables_see_past_separable_ripples() {
    let problem =
        Problem::new(6, |x| vec![x.iter().map(|x| (x - 1.0).powi(2) + 10.0 - 10.0 * (TAU * x).cos()).sum()]);
    assert!(problem.least(&mut BrentStep::new(&problem.cx(), problem.start()), 1000) < 0.5);
    assert!(problem.least(&mut CoordinateSearch::new(&problem.cx(), problem.start()), 20_000) < 1e-6);
}

#[test]
fn a_model_of_a_few_points_finds_the_bottom_of_a_bowl() {
    let problem = Problem::new(2, ellipsoid);
    let points = [[3.0, -2.0], [-4.0, 1.5], [0.5, 4.0], [-2.0, -3.0]].map(|point| problem.at(point.into()));
    assert!(problem.least(&mut TrustRegion::new(&problem.cx(), points.into()), 15) < 1e-3);
}

#[test]
fn only_a_narrow_variable_is_rescaled() {
    let problem = Problem::new(2, |x| vec![x[1] * x[1] - 1.0 / (1.0 + (1e7 * (x[0] - 3.0) - 1.0).powi(2))]);
    let mut scaling = Scaling::new(&problem.cx(), problem.start(), problem.widths());
    problem.least(&mut scaling, 100);
    assert!((1e-7..1e-3).contains(&scaling.scales[0]) && scaling.scales[1] == 10.0, "{}", scaling.scales);
}

#[test]
fn only_a_periodic_variable_is_wrapped() {
    let problem = Problem::new(3, |x| vec![(0.1 * TAU * x[0]).sin() + x[1] + x[2] * x[2]]);
    let mut wrapping = Wrapping::new(&problem.cx(), &problem.at(vec![5.0, -5.0, 0.0]), 1e-9);
    problem.least(&mut wrapping, 100);
    assert_eq!(wrapping.wrapped, Some(vec![-5.0, -5.0, 0.0]));
}

#[test]
fn the_discrete_search_matches_enumeration() {
    let mut problem =
        Problem::new(2, |x| vec![(x[0] - 2.6).powi(2) + 3.0 * (x[1] - x[0]).abs(), x[0] + x[1] - 3.0]);
    problem.domain = Domain::new(vec![(-4.5, 4.5); 2], Precision::F64).unwrap();
    problem.outline.scales = vec![Scale::Integer; 2];
    let (cx, right) = (&problem.cx(), 1.6f64.powi(2));
    assert!((problem.least(&mut Enumeration::new(cx, vec![0.0; 2]), 81) - right).abs() < 1e-12);
    let mut search = DiscreteSearch::new(cx, vec![-4.0, 3.0], &problem.widths());
    assert!((problem.least(&mut search, 500) - right).abs() < 1e-12);
}

/// The condition is 1e5, so without adapting the covariance it would barely move.
#[test]
fn the_evolution_strategy_learns_a_valley_with_either_factor() -> Result<()> {
    let (stages, outline, best) =
        (Ndarray::<f64>::new([(-5.0, 5.0); 6])?, Outline::default(), Candidate::default());
    let cost = |x: ndarray::ArrayView1<'_, f64>| {
        x.iter().zip(0..).map(|(x, j)| 10f64.powi(j) * (x - 1.0).powi(2)).sum()
    };
    for factor in [Array2::eye(6), Array2::ones((1, 6))] {
        let mut strategy = MaEs::new(vec![-3.0; 6], factor, usual_samples(6), false);
        for generation in 0..400 {
            let cx = Context {
                stages: &stages,
                key: Key::new(generation),
                outline: &outline,
                evaluations: 0,
                budget: None,
                best: &best,
                best_constraints: &[],
                details: Details::default(),
                clock: None,
            };
            strategy.ask(&cx)?;
            let samples = stages.download(Search::<Ndarray<f64>>::batch(&mut strategy))?;
            strategy.tell(
                &cx,
                &Vec::from_iter(samples.rows().into_iter().map(|x| Fitness::unconstrained(cost(x)))),
            )?;
        }
        assert!(strategy.centre.iter().all(|x| (x - 1.0).abs() < 1e-6), "{:?}", strategy.centre);
    }
    Ok(())
}
