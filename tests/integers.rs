//! The default optimiser and polishing on integers, binaries and categories.

use std::f64::consts::PI;

use matde::algorithms::De;
use matde::stages::Key;
use matde::{Objective, Optimizer, Stop, minimize};

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Every one of five seeds must reach `target`, and be feasible there.
#[track_caller]
fn assert_reaches<'a>(problem: impl Fn() -> Optimizer<'a>, evaluations: u64, target: f64) {
    for seed in 1..=5 {
        let outcome =
            problem().max_evaluations(evaluations).target(target).threads(1).seed(seed).run().unwrap();
        assert_eq!(outcome.stop(), Stop::Target, "seed {seed} ended at {}", outcome.best_value());
    }
}

#[test]
fn a_small_integer_problem_stops_soon() {
    for seed in 1..=9 {
        let outcome = minimize(|x| (x[0] - 3.0).abs(), [(0.0, 9.0)]).integer([0]).seed(seed).run().unwrap();
        assert_eq!((outcome.best_point(), outcome.stop()), (&[3.0][..], Stop::Converged));
        assert!(outcome.evaluations() <= 200, "{}", outcome.evaluations());
    }
}

#[test]
fn a_knapsack_comes_within_a_thousandth_of_dynamic_programming() {
    let weights: Vec<f64> = (1..=150).map(|j| f64::from(1 + 17 * j % 41)).collect();
    let worths: Vec<f64> = (1..=150).map(|j| f64::from(1 + 29 * j % 53)).collect();
    let room = (weights.iter().sum::<f64>() / 3.0).floor();
    let mut most = vec![0f64; room as usize + 1];
    for (&weight, worth) in weights.iter().zip(&worths) {
        for used in (weight as usize..most.len()).rev() {
            most[used] = most[used].max(most[used - weight as usize] + worth);
        }
    }
    let knapsack = || {
        minimize(|x| -dot(x, &worths), [(0.0, 1.0); 150])
            .integer(0..150)
            .inequality(|x| dot(x, &weights) - room)
    };
    assert_reaches(knapsack, 30_000, -0.999 * most[room as usize]);
    assert_reaches(|| knapsack().skip_infeasible(true), 30_000, -0.99 * most[room as usize]);
}

/// The cheapest way to give each remaining worker one of the tasks that are `left`.
fn cheapest_assignment(costs: &[f64], size: usize, left: &[usize]) -> f64 {
    let with = |&task: &usize| {
        let others: Vec<usize> = left.iter().copied().filter(|&other| other != task).collect();
        costs[task] + cheapest_assignment(&costs[size..], size, &others)
    };
    left.iter().map(with).reduce(f64::min).unwrap_or(0.0)
}

#[test]
fn an_assignment_matches_enumeration() {
    const SIZE: usize = 7;
    let costs: Vec<f64> = (0..49).map(|cell| (100.0 * Key::new(3).child(cell).uniform()).floor()).collect();
    let assignment = || {
        let objective = Objective::constrained(0, 2 * SIZE, |x, _, h| {
            for i in 0..SIZE {
                h[i] = x[SIZE * i..][..SIZE].iter().sum::<f64>() - 1.0;
                h[SIZE + i] = x[i..].iter().step_by(SIZE).sum::<f64>() - 1.0;
            }
            dot(x, &costs)
        });
        Optimizer::minimize(objective, [(0.0, 1.0); SIZE * SIZE]).integer(0..SIZE * SIZE)
    };
    assert_reaches(assignment, 5000, cheapest_assignment(&costs, SIZE, &Vec::from_iter(0..SIZE)));
}

#[test]
fn wide_and_log_scaled_integers_are_found_exactly() {
    let bowl = |x: &[f64]| x.iter().zip(1..).map(|(x, j)| (x - 1234.0 * f64::from(j)).powi(2)).sum();
    assert_reaches(|| minimize(bowl, [(-1e6, 1e6); 8]).integer(0..8), 5000, 0.0);
    let ratios =
        |x: &[f64]| x.iter().zip([3.0, 777.0, 123_456.0]).map(|(x, right)| (x / right).ln().abs()).sum();
    assert_reaches(|| minimize(ratios, [(1.0, 1e7); 3]).integer(0..3).log_scale(0..3), 2000, 0.0);
}

#[test]
fn an_unbounded_integer_travels_far_among_many_real_variables() {
    let cost = |x: &[f64]| (x[0] - 1e7).powi(2) + x[1..].iter().map(|x| (x + 300.0).powi(2)).sum::<f64>();
    let bounds = [(f64::NEG_INFINITY, f64::INFINITY); 150];
    assert_reaches(|| minimize(cost, bounds).integer([0]).initial_point([0.0; 150]), 10_000, 1e-6);
}

/// The terms have equal slopes at 60 / j, which is whole.
#[test]
fn integers_follow_an_equality() {
    let cost = |x: &[f64]| x.iter().zip(1..).map(|(x, j)| f64::from(j) * x * x).sum();
    let problem =
        || minimize(cost, [(0.0, 200.0); 6]).integer(0..6).equality(|x| x.iter().sum::<f64>() - 147.0);
    assert_reaches(problem, 5000, 60.0 * 147.0);
}

#[test]
fn categories_are_searched_in_no_order_with_their_continuous_settings() {
    let cost =
        |x: &[f64]| (0..6).map(|i| (7.0 * x[i] + i as f64) % 11.0 + (x[6 + i] - x[i] / 11.0).powi(2)).sum();
    let bounds = [[(0.0, 10.0); 6], [(-2.0, 2.0); 6]].concat();
    assert_reaches(|| minimize(cost, &bounds).categorical(0..6), 1000, 1e-10);
}

/// Sandgren (1990). No thickness can fall unless the radius falls with it.
fn pressure_vessel() -> Optimizer<'static> {
    let cost = |x: &[f64]| {
        let [shell, head, radius, length] = [x[0] / 16.0, x[1] / 16.0, x[2], x[3]];
        let welding = shell * shell * (3.1661 * length + 19.84 * radius);
        0.6224 * shell * radius * length + 1.7781 * head * radius * radius + welding
    };
    minimize(cost, [(1.0, 99.0), (1.0, 99.0), (10.0, 200.0), (10.0, 200.0)])
        .integer([0, 1])
        .inequality(|x| 0.0193 * x[2] - x[0] / 16.0)
        .inequality(|x| 0.00954 * x[2] - x[1] / 16.0)
        .inequality(|x| 1_296_000.0 - PI * x[2] * x[2] * (x[3] + 4.0 / 3.0 * x[2]))
}

#[test]
fn continuous_variables_follow_the_integers() {
    assert_reaches(pressure_vessel, 3000, 6059.7144);
}

#[test]
fn polishing_moves_integers_too() {
    let rough = || pressure_vessel().algorithm(De::new()).max_generations(3).seed(1);
    assert!(rough().run().unwrap().best_value() > 7000.0);
    let polished = rough().polish(true).run().unwrap();
    assert!(polished.is_feasible() && polished.best_value() < 6100.0, "{}", polished.best_value());
}

#[test]
fn integers_coupled_to_real_variables_are_found() {
    let valley = |x: &[f64]| {
        let sums = x.iter().zip(1..).scan(0.0, |sum, (x, i)| {
            *sum += x - (600.0 * f64::from(i).sin()).round();
            Some(*sum)
        });
        sums.zip(0..).map(|(sum, j)| 10f64.powf(f64::from(j) / 11.0) * sum * sum).sum()
    };
    let is_solved = |&seed: &u64| {
        let run = minimize(valley, [(-1000.0, 1000.0); 12]).integer(0..6).threads(1).seed(seed);
        run.max_evaluations(15_000).target(1e-6).run().unwrap().stop() == Stop::Target
    };
    assert!((1..=9).filter(is_solved).count() >= 7);
}
