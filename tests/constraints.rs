//! The default optimiser and polishing on constrained problems whose answers are known.

use std::f64::consts::{PI, TAU};

use matde::algorithms::{Auto, De};
use matde::{Objective, Optimizer, Outcome, Precision, Stop, minimize};

fn sum(x: &[f64]) -> f64 {
    x.iter().sum()
}

fn squares(x: &[f64]) -> f64 {
    x.iter().map(|x| x * x).sum()
}

/// Among weights that sum to one, its least is the reciprocal of the harmonic number.
fn rising_squares(x: &[f64]) -> f64 {
    x.iter().zip(1..).map(|(x, j)| f64::from(j) * x * x).sum()
}

fn least_rising_squares(dimension: u32) -> f64 {
    1.0 / (1..=dimension).map(|j| 1.0 / f64::from(j)).sum::<f64>()
}

/// Problem 71 of Hock and Schittkowski (1981).
fn hs71() -> Optimizer<'static> {
    minimize(|x| x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2], [(1.0, 5.0); 4])
        .inequality(|x| 25.0 - x.iter().product::<f64>())
        .equality(|x| squares(x) - 40.0)
}

const HS71: f64 = 17.014_017_3;

#[track_caller]
fn assert_right(outcome: &Outcome, right: f64, within: f64) {
    let value = outcome.best_value();
    assert!(outcome.is_feasible(), "the violation is {:e}", outcome.violation());
    assert!((value - right).abs() <= within, "{value} is not within {within:e} of {right}");
}

/// Every one of nine seeds must reach the right value.
#[track_caller]
fn assert_solved<'a>(problem: impl Fn() -> Optimizer<'a>, evaluations: u64, right: f64, within: f64) {
    for seed in 1..=9 {
        let run = problem().max_evaluations(evaluations).target(right + 0.5 * within).threads(1).seed(seed);
        assert_right(&run.run().unwrap(), right, within);
    }
}

#[test]
fn equalities_are_followed() {
    assert_solved(hs71, 2000, HS71, 1e-4);
    let on_a_sphere = || minimize(sum, [(-2.0, 2.0); 10]).equality(|x| squares(x) - 1.0);
    assert_solved(on_a_sphere, 5000, -10f64.sqrt(), 1e-4);
    let on_a_simplex = || minimize(rising_squares, [(0.0, 1.0); 10]).equality(|x| sum(x) - 1.0);
    assert_solved(on_a_simplex, 2000, 0.341_417_2, 1e-4);
}

#[test]
fn active_inequalities_are_met_with_no_tolerance() {
    let problem =
        || minimize(squares, [(-5.0, 5.0); 6]).inequality(|x| 1.0 - x[0]).inequality(|x| 1.0 - x[1] - x[2]);
    assert_solved(problem, 1000, 1.5, 1e-10);
}

#[test]
fn an_objective_that_is_undefined_where_infeasible_is_solved() {
    let radius = |x: &[f64]| x.iter().map(|x| (x - 3.0).powi(2)).sum::<f64>();
    let dome = || {
        minimize(move |x| -(1.0 - radius(x)).sqrt(), [(-10.0, 10.0); 6]).inequality(move |x| radius(x) - 1.0)
    };
    assert_solved(dome, 20_000, -1.0, 1e-6);
}

#[test]
fn a_withheld_objective_is_followed_to_a_curved_edge() {
    let guarded = |x: &[f64]| {
        assert!(squares(x) <= 1.0);
        sum(x)
    };
    let problem =
        || minimize(guarded, [(-2.0, 2.0); 10]).inequality(|x| squares(x) - 1.0).skip_infeasible(true);
    assert_solved(problem, 1000, -10f64.sqrt(), 1e-9);
}

#[test]
fn the_scales_of_the_functions_and_of_the_box_do_not_matter() {
    let right = -10f64.sqrt();
    let scaled = || {
        minimize(|x| 1e12 * sum(x), [(-2.0, 2.0); 10])
            .inequality(|x| 1e-12 * (squares(x) - 1.0))
            .inequality(|x| 1e15 * (x[0] - x[1]))
    };
    assert_solved(scaled, 500, 1e12 * right, 1e5);

    let moved = |x: &[f64]| x.iter().map(|x| x - 1e6).collect::<Vec<_>>();
    let far = || {
        minimize(move |x| sum(&moved(x)), [(1e6 - 2.0, 1e6 + 3.0); 10])
            .equality(move |x| squares(&moved(x)) - 1.0)
    };
    assert_solved(far, 1000, right, 1e-5);

    for bound in [1e12, f64::INFINITY] {
        let wide =
            || minimize(sum, [(-bound, bound); 10]).equality(|x| squares(x) - 1.0).initial_point([0.5; 10]);
        assert_solved(wide, 1000, right, 1e-5);
    }
}

#[test]
fn constraints_may_be_redundant_and_outnumber_the_variables() {
    let simplex = || minimize(rising_squares, [(0.0, 1.0); 10]);
    let repeated = || (1..15).fold(simplex(), |run, k| run.equality(move |x| f64::from(k) * (sum(x) - 1.0)));
    assert_solved(repeated, 1000, least_rising_squares(10), 1e-6);
    let squeezed = || simplex().inequality(|x| sum(x) - 1.0).inequality(|x| 1.0 - sum(x));
    assert_solved(squeezed, 2000, least_rising_squares(10), 1e-6);

    let only_one_two = || {
        minimize(squares, [(-5.0, 5.0); 2])
            .equality(|x| x[0] + x[1] - 3.0)
            .equality(|x| x[0] * x[1] - 2.0)
            .equality(|x| x[0] * x[0] - x[1] + 1.0)
            .equality(|x| x[1].powi(3) - 8.0)
    };
    assert_solved(only_one_two, 500, 5.0, 1e-4);
}

#[test]
fn inconsistent_constraints_end_on_the_least_violation() {
    let problem =
        minimize(squares, [(-5.0, 5.0); 3]).inequality(|x| squares(x) - 1.0).inequality(|x| 3.0 - x[0]);
    let outcome = problem.threads(1).seed(1).run().unwrap();
    assert!(!outcome.is_feasible() && (outcome.violation() - 2.0).abs() < 1e-6, "{}", outcome.violation());
    assert_eq!(outcome.stop(), Stop::Converged);
}

#[test]
fn wild_values_in_half_the_box_do_not_hide_the_other_half() {
    for wild in [f64::NAN, f64::INFINITY, 1e300] {
        for integers in [0..0, 1..2] {
            let tame = move |x: &[f64], value: f64| if x[0] < 0.0 { wild } else { value };
            let outcome = minimize(move |x| tame(x, squares(x)), [(-5.0, 5.0); 3])
                .inequality(move |x| tame(x, 1.0 - x[0]))
                .inequality(|_| f64::NEG_INFINITY)
                .equality(move |x| tame(x, x[1] + x[2] - 2.0))
                .equality(|_| 0.0)
                .integer(integers)
                .max_evaluations(6000)
                .threads(1)
                .seed(1)
                .run();
            assert_right(&outcome.unwrap(), 3.0, 1e-5);
        }
    }
}

#[test]
fn kinks_and_steps_are_followed_along_an_equality() {
    let largest = |x: &[f64]| x.iter().copied().fold(f64::MIN, f64::max);
    assert_solved(|| minimize(largest, [(-5.0, 5.0); 6]).equality(|x| squares(x) - 24.0), 20_000, -2.0, 1e-5);
    let stairs = |x: &[f64]| x.iter().map(|x| (x - 3.0).round().powi(2)).sum();
    assert_solved(|| minimize(stairs, [(-20.0, 30.0); 6]).equality(|x| sum(x) - 18.0), 20_000, 0.0, 0.0);
}

#[test]
fn a_thousand_weights_sum_to_one() {
    let right = least_rising_squares(1000);
    let problem = minimize(rising_squares, [(0.0, 1.0); 1000]).equality(|x| sum(x) - 1.0);
    assert_right(&problem.max_evaluations(100_000).target(right + 1e-6).seed(1).run().unwrap(), right, 1e-6);
}

/// Each pair of targets is out of order by 0.2, so the nearest rising sequence meets in its middle.
#[test]
fn hundreds_of_constraints_on_hundreds_of_variables_are_met() {
    for dimension in [200, 600] {
        let target = |j: usize| (j / 2) as f64 / 400.0 + if j.is_multiple_of(2) { 0.1 } else { -0.1 };
        let rising = Objective::constrained(dimension - 1, 0, |x, g, _| {
            g.iter_mut().zip(x.windows(2)).for_each(|(g, pair)| *g = pair[0] - pair[1]);
            x.iter().enumerate().map(|(j, x)| (x - target(j)).powi(2)).sum()
        });
        let right = 0.01 * dimension as f64;
        let run = Optimizer::minimize(rising, vec![(-2.0, 2.0); dimension]).max_evaluations(300_000);
        assert_right(&run.target(right + 1e-4).seed(1).run().unwrap(), right, 1e-4);
    }
}

#[test]
fn a_run_with_no_budget_converges_and_stops() {
    for seed in 1..=3 {
        let outcome = hs71().threads(1).seed(seed).run().unwrap();
        assert_right(&outcome, HS71, 1e-5);
        assert_eq!(outcome.stop(), Stop::Converged);
        assert!(outcome.evaluations() < 25_000);
    }
}

#[test]
fn polishing_takes_a_rough_point_to_the_constrained_optimum() {
    let problem = || minimize(rising_squares, [(0.0, 1.0); 10]).equality(|x| sum(x) - 1.0);
    let rough = || problem().algorithm(De::new()).max_generations(30).seed(1);
    assert!(rough().run().unwrap().best_value() > 0.4);
    assert_right(&rough().polish(true).run().unwrap(), least_rising_squares(10), 1e-6);
}

#[test]
fn values_of_seven_digits_are_enough() {
    let rounded = |value: f64| (value * 1e7).round() / 1e7;
    let problem = || {
        minimize(move |x| rounded(rising_squares(x)), [(0.0, 1.0); 10])
            .equality(move |x| rounded(sum(x)) - 1.0)
    };
    assert_solved(problem, 5000, least_rising_squares(10), 1e-4);
}

#[test]
fn single_precision_is_enough() {
    assert_solved(|| hs71().precision(Precision::F32).constraint_tolerance(1e-4), 2000, HS71, 1e-3);
}

#[test]
fn wide_batches_are_full() {
    let mut sizes = Vec::new();
    let objective = Objective::matrix(|x| {
        sizes.push(x.nrows());
        x.sum_axis(matde::ndarray::Axis(1))
    });
    let run = Optimizer::minimize(objective, [(-2.0, 2.0); 5]).equality(|x| squares(x) - 5.0).min_batch(48);
    assert_right(&run.max_generations(400).seed(1).run().unwrap(), -5.0, 1e-5);
    assert!(sizes.iter().all(|size| size.is_multiple_of(48)), "{sizes:?}");
}

#[test]
fn formulas_need_no_differences() {
    let weights: Vec<f64> = (1..=1000).map(f64::from).collect();
    let objective = Objective::formula(|x| (x * x * &weights[..]).sum());
    let problem = Optimizer::minimize(objective, [(0.0, 1.0); 1000]).equality_formula(|x| x.sum() - 1.0);
    let right = least_rising_squares(1000);
    assert_right(&problem.max_evaluations(900).target(right + 1e-6).seed(1).run().unwrap(), right, 1e-6);
}

/// Constraints that say nothing must not cost the default its power on a rugged objective.
#[test]
fn a_loose_constraint_does_no_harm() {
    let rastrigin = |x: &[f64]| x.iter().map(|x| (x - 1.0).powi(2) + 10.0 * (1.0 - (TAU * x).cos())).sum();
    assert_solved(|| minimize(rastrigin, [(-5.0, 5.0); 6]).inequality(|x| sum(x) - 20.0), 30_000, 0.0, 1e-6);
}

#[test]
fn a_resumed_run_equals_an_unbroken_one() {
    let rugged = |x: &[f64]| x.iter().map(|x| (x - 0.3).abs() + (5.0 * x).sin()).sum();
    let problem =
        || minimize(rugged, [(-5.0, 5.0); 4]).integer([0]).equality(|x| squares(x) - 9.0).threads(1).seed(2);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("run");
    let problem = || problem().max_evaluations(15_000);
    for evaluations in (50..15_000).step_by(311) {
        problem().stop_when(|run| run.evaluations() >= evaluations).checkpoint(&path).run().unwrap();
    }
    let resumed = problem().checkpoint(&path).run().unwrap();
    let unbroken = problem().run().unwrap();
    assert_eq!(resumed.best_point(), unbroken.best_point());
    assert_eq!(resumed.generations(), unbroken.generations());
}

#[test]
fn what_rounding_left_in_a_start_does_not_set_a_variables_scale() {
    let miss = |x: &[f64]| x.iter().map(|x| (x - 3.0).powi(2)).sum();
    let run = || minimize(miss, [(0.0, f64::INFINITY); 3]).inequality(|x| sum(x) - 6.0);
    assert_solved(|| run().initial_point([1.0, 1.0, 1e-14]), 1000, 3.0, 1e-6);
}

/// A can of 8 ml, in metres.
#[test]
fn an_equality_in_small_units_is_met_on_its_own_scale() {
    let (area, volume) =
        (|x: &[f64]| TAU * x[0] * (x[0] + x[1]) / 4e-4, |x: &[f64]| PI * x[0] * x[0] * x[1] - 8e-6);
    let can = |seed| minimize(area, [(0.001, 0.1); 2]).equality(volume).threads(1).seed(seed);
    let right = 3.0 * TAU.cbrt();
    for seed in 1..=9 {
        assert_right(&can(seed).max_evaluations(1000).run().unwrap(), right, 1e-3);
        assert_right(
            &can(seed).initial_point([0.05, 0.05]).algorithm(Auto::local()).run().unwrap(),
            right,
            1e-3,
        );
        let absolute = can(seed).constraint_tolerance(1e-6).max_evaluations(1000).run().unwrap();
        assert_right(&absolute, right * 0.875f64.powf(2.0 / 3.0), 1e-3);
    }
    let folder = tempfile::tempdir().unwrap();
    let resumed =
        |budget| can(1).max_evaluations(budget).checkpoint(folder.path().join("run")).run().unwrap();
    let _ = [10, 40, 300].map(resumed);
    assert_eq!(resumed(1000).best_point(), can(1).max_evaluations(1000).run().unwrap().best_point());
}

#[test]
fn a_constraint_that_only_passes_or_fails_is_followed() {
    let start = [1.0, 2.0, 3.0, 4.0, 5.0].map(|j: f64| 0.3 * j.sin());
    let miss = |x: &[f64]| x.iter().map(|x| (x - 2.0).powi(2)).sum();
    let problem =
        || minimize(miss, [(-3.0, 3.0); 5]).initial_point(start).inequality(|x| f64::from(squares(x) > 4.0));
    assert_solved(problem, 3000, 4.0 * (5f64.sqrt() - 1.0).powi(2), 1e-4);
}

#[test]
fn constraints_too_many_for_sqp_keep_their_gradients() {
    const D: usize = 590;
    let run = Optimizer::minimize(Objective::formula(|x| (x - 1.0).powi(2).sum()), [(-5.0, 5.0); D]);
    let ring = (0..D).fold(run, |run, j| run.inequality_formula(|x| x.at(j) + x.at((j + 1) % D) - 1.0));
    let outcome = ring.max_evaluations(2000).target(147.5 + 1e-4).threads(1).seed(1).run().unwrap();
    assert_right(&outcome, 147.5, 1e-4);
}

/// The least speed that throws a ball 50 m. Far from it, whole steps go from one corner of the box to another.
#[test]
fn sqp_does_not_cycle_between_two_far_points() -> matde::Result<()> {
    let range = |x: &[f64]| 100.0 * (0.01 * x[1] * x[1] * (2.0 * x[0].to_radians()).sin() / 9.81).ln_1p();
    let least = (981.0 * 0.5f64.exp_m1()).sqrt();
    for (seed, min_batch) in (1..=12).flat_map(|seed| [(seed, 2), (seed, 4)]) {
        let throw = matde::minimize(|x| x[1], [(5.0, 85.0), (1.0, 100.0)]).inequality(|x| 50.0 - range(x));
        let outcome = throw.min_batch(min_batch).max_evaluations(600).seed(seed).run()?;
        assert!(outcome.is_feasible() && outcome.best_value() < 1.001 * least, "{seed}: {outcome}");
    }
    Ok(())
}
