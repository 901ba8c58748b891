//! The default optimiser on the kinds of problem that it has to notice for itself.

mod support;

use std::f64::consts::TAU;
use std::path::Path;
use std::sync::Mutex;

use matde::algorithms::{Auto, De};
use matde::functions::Function;
use matde::stages::Key;
use matde::{Objective, Optimizer, Outcome, Result, Stop, minimize};
use support::{fingerprint, sphere};

/// The median of a figure over seeds 1 to 9.
fn median(figure: impl Fn(u64) -> Result<f64>) -> Result<f64> {
    let mut figures = (1..=9).map(figure).collect::<Result<Vec<_>>>()?;
    figures.sort_by(f64::total_cmp);
    println!("{figures:?}");
    Ok(figures[4])
}

fn median_best<'a>(run: impl Fn() -> Optimizer<'a>) -> Result<f64> {
    median(|seed| Ok(run().threads(1).seed(seed).run()?.best_value()))
}

fn bowl(x: &[f64]) -> f64 {
    x.iter().zip(1..).map(|(x, j)| f64::from(j) * (x - 1.5).powi(2)).sum()
}

fn rosenbrock(x: &[f64]) -> f64 {
    x.windows(2).map(|x| 100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2)).sum()
}

fn rastrigin(x: &[f64]) -> f64 {
    x.iter().map(|x| (x - 3.0).powi(2) + 10.0 - 10.0 * (TAU * (x - 3.0)).cos()).sum()
}

/// A valley of condition 1e8 whose axes are the running sums of `x - 1`.
fn skewed_valley(x: &[f64]) -> f64 {
    let sums = x.iter().scan(0.0, |sum, x| {
        *sum += x - 1.0;
        Some(*sum)
    });
    sums.zip(0..).map(|(sum, j)| 1e8f64.powf(f64::from(j) / (x.len() - 1) as f64) * sum * sum).sum()
}

#[test]
fn a_narrow_valley_takes_a_hundred_evaluations_a_variable() -> Result<()> {
    assert!(median_best(|| minimize(skewed_valley, [(-5.0, 5.0); 12]).max_evaluations(1200))? < 1e-10);
    Ok(())
}

#[test]
fn a_descent_slides_along_the_bounds_that_it_meets() -> Result<()> {
    // The slopes at the all-ones corner press outward on the even variables and vanish on the others.
    let pressed = |x: &[f64]| skewed_valley(x) + x.iter().step_by(2).map(|x| 1.0 - x).sum::<f64>();
    let bounds = Vec::from_iter((0..8).map(|j| (-5.0, if j % 2 == 0 { 1.0 } else { 5.0 })));
    assert!(median_best(|| minimize(pressed, &bounds).max_evaluations(800))? < 1e-10);
    Ok(())
}

#[test]
fn separable_ripples_are_solved_a_variable_at_a_time() -> Result<()> {
    assert!(median_best(|| minimize(rastrigin, [(-4.0, 6.0); 20]).max_evaluations(6000))? < 1e-8);
    Ok(())
}

#[test]
fn only_the_worst_of_many_terms_may_count() -> Result<()> {
    let worst = |x: &[f64]| x.iter().zip(0..).map(|(x, j)| (x - f64::from(j % 7)).abs()).fold(0.0, f64::max);
    let outcome = minimize(worst, [(-10.0, 10.0); 150]).max_evaluations(150_000).threads(1).seed(1).run()?;
    assert!(outcome.best_value() < 1e-3, "{outcome}");
    Ok(())
}

#[test]
fn a_long_curved_valley_is_followed_to_its_end() -> Result<()> {
    let valley = |x: &[f64]| 1e8 * (x[1] - x[0].sin()).powi(2) + (x[0] - 9.0).powi(2);
    let run = || minimize(valley, [(-10.0, 10.0); 2]).initial_point([-9.0, 0.0]).max_evaluations(20_000);
    assert!(median_best(run)? < 1e-8);
    Ok(())
}

#[test]
fn a_formulas_gradient_solves_many_variables_in_few_evaluations() -> Result<()> {
    for (dimension, budget) in [(40, 400), (50_000, 5000)] {
        let centre = Vec::from_iter((0..dimension).map(|j| 2.0 * (j as f64).sin()));
        let weights = Vec::from_iter((0..dimension).map(|j| 1.0 + (j % 100) as f64));
        let convex = Objective::formula(|x| {
            let z = x - &centre[..];
            let steps = z.slice(1..dimension) - z.slice(0..dimension - 1);
            (z * z * &weights[..]).sum() + steps.powi(4).sum()
        });
        let run = Optimizer::minimize(convex, vec![(-5.0, 5.0); dimension]).max_evaluations(budget);
        let outcome = run.target(1e-8).threads(1).seed(1).run()?;
        assert!(outcome.stop() == Stop::Target && outcome.gradients() > 0, "{outcome}");
    }
    Ok(())
}

#[test]
fn polishing_uses_a_formulas_gradient() -> Result<()> {
    let weights = Vec::from_iter((1..=2000).map(f64::from));
    let convex = Objective::formula(|x| ((x - 1.0).powi(2) * &weights[..]).sum());
    let run = Optimizer::minimize(convex, vec![(-5.0, 5.0); 2000]).algorithm(De::new().population(10));
    let outcome = run.max_generations(2).polish(true).target(1e-8).threads(1).seed(1).run()?;
    assert!(outcome.stop() == Stop::Target && outcome.evaluations() < 1500, "{outcome}");
    Ok(())
}

#[test]
fn a_checkpoint_of_the_former_default_keeps_its_past_and_goes_on() -> Result<()> {
    let rippled = |x: &[f64]| x.iter().map(|v| v * v + (v - v.round()).abs() + 0.1 * (v - 0.3).abs()).sum();
    let folder = tempfile::tempdir().unwrap();
    let sample = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/files/checkpoints-1/auto");
    let [whole, broken] = ["whole", "broken"].map(|name| folder.path().join(name));
    let run =
        |file, budget| minimize(rippled, [(-5.0, 5.0); 3]).max_evaluations(budget).checkpoint(file).run();
    for file in [&whole, &broken] {
        std::fs::copy(&sample, file).unwrap();
    }
    // With nothing to do, this saves the state as it was read.
    let saved = run(&broken, 1)?;
    let past = &saved.history()[..saved.history().len() - 1];
    let later = run(&whole, saved.evaluations() + 1500)?;
    assert!(past.len() > 3 && later.history().starts_with(past));
    assert!(later.generations() > saved.generations() && later.best_value() < 0.09 + 1e-9, "{later}");
    run(&broken, saved.evaluations() + 333)?;
    assert_eq!(fingerprint(&run(&broken, saved.evaluations() + 1500)?), fingerprint(&later));
    Ok(())
}

#[test]
fn rounded_values_are_noticed() -> Result<()> {
    let single = |x: &[f64]| f64::from(bowl(x) as f32);
    assert!(median_best(|| minimize(single, [(-5.0, 5.0); 6]).max_evaluations(200))? < 1e-3);
    assert!(median_best(|| minimize(single, [(-5.0, 5.0); 120]).max_evaluations(20_000))? < 1e-3);
    let printed = |x: &[f64]| (bowl(x) * 100.0).round() / 100.0;
    assert!(median_best(|| minimize(printed, [(-5.0, 5.0); 6]).max_evaluations(200))? <= 0.01);
    let valley = |x: &[f64]| f64::from((rosenbrock(x) + 1.0) as f32) - 1.0;
    assert!(median_best(|| minimize(valley, [(-5.0, 5.0); 4]).max_evaluations(1500))? < 1e-5);
    Ok(())
}

#[test]
fn under_undeclared_noise_the_answer_is_a_good_point() -> Result<()> {
    let truth = |x: &[f64]| x.iter().map(|x| (x - 1.5).powi(2)).sum::<f64>();
    let true_value = |seed| {
        let calls = Mutex::new(0..);
        let noisy = |x: &[f64]| {
            let key = Key::new(seed).child(calls.lock().unwrap().next().unwrap());
            let normal = (-2.0 * (1.0 - key.uniform()).ln()).sqrt() * (TAU * key.child(0).uniform()).cos();
            truth(x) + 0.1 * normal
        };
        Ok(truth(
            minimize(noisy, [(-5.0, 5.0); 5]).max_evaluations(500).threads(1).seed(seed).run()?.best_point(),
        ))
    };
    assert!(median(true_value)? < 0.05);
    Ok(())
}

#[test]
fn one_ripple_of_many_is_not_convergence() -> Result<()> {
    assert!(median_best(|| minimize(rastrigin, [(-1e6, 1e6); 3]))? < 1e-6);
    let turned = |x: &[f64]| rastrigin(&[0.6 * x[0] + 0.8 * x[1], 0.8 * x[0] - 0.6 * x[1], x[2]]);
    assert!(median_best(|| minimize(turned, [(-1e6, 1e6); 3]))? < 1e-6);
    Ok(())
}

#[test]
fn a_plateau_is_not_convergence() -> Result<()> {
    let hole = |x: &[f64]| (x.iter().map(|x| (x - 30.0).powi(2)).sum::<f64>() - 4.0).min(0.0);
    assert!(median_best(|| minimize(hole, [(-100.0, 100.0); 2]))? < -4.0 + 1e-6);
    assert_eq!(minimize(|_| 1.0, [(0.0, 1.0); 2]).threads(1).seed(1).run()?.stop(), Stop::Evaluations);
    Ok(())
}

#[test]
fn a_smooth_problem_converges_soon() -> Result<()> {
    let evaluations = |seed| {
        let outcome = minimize(|x| bowl(x) + 3.0, [(-5.0, 5.0); 5]).threads(1).seed(seed).run()?;
        assert!(outcome.stop() == Stop::Converged && outcome.best_value() < 3.0 + 1e-12, "{outcome}");
        Ok(outcome.evaluations() as f64)
    };
    assert!(median(evaluations)? < 3000.0);
    Ok(())
}

#[test]
fn an_initial_point_is_searched_from_at_its_own_scale() -> Result<()> {
    let run = |bound: f64, dimension: usize, budget| {
        let start = Vec::from_iter([-1.2, 1.0].into_iter().cycle().take(dimension));
        minimize(rosenbrock, vec![(-bound, bound); dimension]).initial_point(start).max_evaluations(budget)
    };
    assert!(median_best(|| run(1e12, 4, 2000))? < 1e-8);
    assert!(median_best(|| run(f64::INFINITY, 4, 2000))? < 1e-8);
    assert!(run(1e12, 102, 100_000).threads(1).seed(1).run()?.best_value() < 1e-6);
    Ok(())
}

/// A run of 5-D Rosenbrock, and the size of each of its batches.
fn batched(min_batch: usize, seed: u64) -> Result<(Outcome, Vec<usize>)> {
    let mut sizes = Vec::new();
    let objective = Objective::matrix(|x| {
        sizes.push(x.nrows());
        Vec::from_iter(x.rows().into_iter().map(|row| rosenbrock(&row.to_vec())))
    });
    let run = Optimizer::minimize(objective, [(-5.0, 5.0); 5]).min_batch(min_batch);
    let outcome = run.max_evaluations(9600).threads(1).seed(seed).run()?;
    Ok((outcome, sizes))
}

#[test]
fn large_batches_are_full_of_useful_work() -> Result<()> {
    for seed in 1..=9 {
        let (outcome, sizes) = batched(48, seed)?;
        assert!(outcome.best_value() < 1e-6, "seed {seed}: {outcome}");
        assert!(sizes[..sizes.len() - 1].iter().all(|size| size % 48 == 0), "{sizes:?}");
    }
    let run = |threads| {
        let run = minimize(rosenbrock, [(-5.0, 5.0); 5]).min_batch(48).max_evaluations(9600);
        run.threads(threads).seed(1).run().map(|outcome| fingerprint(&outcome))
    };
    assert_eq!(run(1)?, run(3)?);
    Ok(())
}

#[test]
fn attempts_side_by_side_resume_exactly() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    for dimension in [6, 110] {
        let file = folder.path().join(dimension.to_string());
        let run = |budget| {
            minimize(rastrigin, vec![(-5.0, 5.0); dimension]).min_batch(20).max_evaluations(budget).seed(1)
        };
        (1..10).try_for_each(|part| run(part * 577).checkpoint(&file).run().map(drop))?;
        assert_eq!(fingerprint(&run(5900).checkpoint(&file).run()?), fingerprint(&run(5900).run()?));
    }
    Ok(())
}

#[test]
fn a_budget_that_the_plan_has_used_can_be_raised() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let function = Function::new("schaffer-f6", 8)?.randomly_rotated(1)?;
    let run = |budget| {
        Optimizer::benchmark(&function)
            .max_evaluations(budget)
            .seed(1)
            .checkpoint(folder.path().join("run"))
            .run()
    };
    let first = run(8000)?;
    let second = run(80_000)?;
    assert!(second.evaluations() == 80_000 && second.best_value() < first.best_value(), "{first}\n{second}");
    assert_eq!(second.history()[..5], first.history()[..5]);
    Ok(())
}

#[test]
fn the_population_holds_the_best_points_of_the_attempts() -> Result<()> {
    for dimension in [4, 110] {
        let mut session =
            minimize(sphere, vec![(-5.0, 5.0); dimension]).max_evaluations(3000).seed(1).start()?;
        let outcome = session.run()?;
        let (points, values) = session.population()?.unwrap();
        assert_eq!(points.dim(), (30, dimension));
        assert!(
            points.rows().into_iter().zip(&values).all(|(point, &value)| sphere(&point.to_vec()) == value)
        );
        assert!(values.iter().any(|&value| value <= outcome.best_value() + 1e-9), "{values:?}");
    }
    Ok(())
}

#[test]
fn bounds_or_a_start_that_stand_for_none_do_not_set_the_scale() -> Result<()> {
    assert!(median_best(|| minimize(rosenbrock, [(-1e20, 1e20); 4]).max_evaluations(5000))? < 1e-8);
    let miss = |x: &[f64]| x.iter().map(|x| (x - 3.0).powi(2)).sum();
    let tiny = || minimize(miss, [(0.0, f64::INFINITY); 3]).initial_point([f64::EPSILON; 3]);
    assert!(median_best(|| tiny().max_evaluations(5000))? < 1e-8);
    Ok(())
}

#[test]
fn a_box_of_one_point_is_not_searched() -> Result<()> {
    let outcome = minimize(rosenbrock, [(1.0, 1.0); 4]).run()?;
    assert!(outcome.stop() == Stop::Converged && outcome.evaluations() < 100, "{outcome}");
    Ok(())
}

/// sin 1, sin 2 and so on, beside each variable.
fn with_sines(x: &[f64]) -> impl Iterator<Item = (f64, f64)> {
    x.iter().zip(1..).map(|(&x, j)| (x, f64::from(j).sin()))
}

#[test]
fn a_narrow_feature_far_from_zero_is_fitted() -> Result<()> {
    let dip = |p: &[f64], t: f64| 1.0 - p[0] / (1.0 + ((t - p[1]) / p[2]).powi(2));
    let times = || (-32..=32).map(|i| 6e9 + 12.5 * f64::from(i));
    let misfit = |p: &[f64]| times().map(|t| (dip(p, t) - dip(&[0.8, 6e9, 50.0], t)).powi(2)).sum();
    let run = || minimize(misfit, [(0.0, f64::INFINITY); 3]).initial_point([0.5, 6e9 - 50.0, 100.0]);
    assert!(median_best(|| run().max_evaluations(2000))? < 1e-8);
    assert!(median_best(|| run().inequality(|p| p[0] - 1.0).max_evaluations(2000))? < 1e-8);
    Ok(())
}

#[test]
fn an_angle_goes_on_from_its_other_bound() -> Result<()> {
    let chain = |x: &[f64]| {
        let errors = Vec::from_iter(with_sines(x).map(|(x, sine)| x - 0.4 * sine));
        let twists = errors.windows(2).map(|pair| pair[1] - pair[0]);
        errors.iter().copied().chain(twists).map(|angle| 1.0 - angle.cos()).sum()
    };
    assert!(median_best(|| minimize(chain, [(0.0, TAU); 12]).max_evaluations(10_000).target(1e-7))? < 1e-6);
    Ok(())
}

#[test]
fn scattered_failures_are_stepped_around() -> Result<()> {
    for failure in [1e9, 1e4, f64::NAN] {
        let flaky = |x: &[f64]| {
            let fails = x.iter().fold(Key::new(0), |key, x| key.child(x.to_bits())).uniform() < 0.15;
            let terms = with_sines(x).zip(1..).map(|((x, sine), j)| 1.5f64.powi(j) * (x + sine).powi(2));
            if fails { failure } else { terms.sum() }
        };
        assert!(
            median_best(|| minimize(flaky, [(-5.0, 5.0); 15]).max_evaluations(5000).target(1e-7))? < 1e-6
        );
    }
    Ok(())
}

#[test]
fn an_optimum_beside_a_region_of_nan_is_found() -> Result<()> {
    let in_ball =
        |x: &[f64]| if sphere(x) > 4.0 { f64::NAN } else { x.iter().map(|x| (x - 2.0).powi(2)).sum() };
    let run = || minimize(in_ball, [(-3.0, 3.0); 5]).initial_point([0.1; 5]).max_evaluations(3000);
    assert!(median_best(run)? < 4.0 * (5f64.sqrt() - 1.0).powi(2) + 1e-4);
    Ok(())
}

#[test]
fn a_minimax_problem_is_sampled_once_the_descent_stalls() -> Result<()> {
    let worst = |x: &[f64]| {
        let filtered = with_sines(x).scan(0.0, |state: &mut f64, (x, sine)| {
            *state = 0.7 * *state + x - sine;
            Some(state.abs())
        });
        filtered.fold(0.0, f64::max)
    };
    assert!(median_best(|| minimize(worst, [(-5.0, 5.0); 10]).max_evaluations(5000))? < 1e-6);
    Ok(())
}

#[test]
fn a_rate_many_decades_below_its_bound_is_found() -> Result<()> {
    let decay = |p: &[f64], i: i32| p[0] * (-p[1] * 1e5 * f64::from(i)).exp() + p[2];
    let misfit = |p: &[f64]| (0..30).map(|i| (decay(p, i) - decay(&[2.0, 1e-6, 1.0], i)).powi(2)).sum();
    let run = || minimize(misfit, [(0.0, 1e3), (0.0, 1e2), (0.0, 1e3)]).max_evaluations(30_000).target(1e-9);
    assert!(median_best(run)? < 1e-8);
    Ok(())
}

#[test]
fn a_redundant_parameter_does_not_prevent_stopping() -> Result<()> {
    let model = |p: &[f64], i: i32| p[0] * (p[1] * f64::from(i) * 5.0 / 29.0 + p[2]).exp() + p[3];
    let misfit = |p: &[f64]| (0..30).map(|i| (model(p, i) - model(&[2.0, -0.7, 0.3, 1.0], i)).powi(2)).sum();
    let evaluations = |seed| {
        let outcome = minimize(misfit, [(0.0, 10.0), (-3.0, 0.0), (-2.0, 2.0), (0.0, 5.0)])
            .threads(1)
            .seed(seed)
            .run()?;
        assert!(outcome.best_value() < 1e-10, "{outcome}");
        Ok(outcome.evaluations() as f64)
    };
    assert!(median(evaluations)? < 30_000.0);
    Ok(())
}

#[test]
fn twenty_evaluations_are_put_to_use() -> Result<()> {
    let run = |dimension| minimize(bowl, vec![(-5.0, 5.0); dimension]).max_evaluations(20);
    assert!(median_best(|| run(4).initial_point([0.9; 4]))? < 1e-6);
    // The median of the best of 20 random points is 8.
    assert!(median_best(|| run(3))? < 0.01);
    assert!(median_best(|| run(3).integer([0]))? < 0.3);
    Ok(())
}

#[test]
fn the_local_mode_stays_in_its_basin_and_stops() -> Result<()> {
    let wells = |x: &[f64]| x.iter().map(|x| (x * x - 1.0).powi(2) * (2.0 + x) - f64::from(*x < 0.0)).sum();
    let folder = tempfile::tempdir().unwrap();
    for dimension in [3, 120] {
        let run = || {
            minimize(wells, vec![(-2.0, 2.0); dimension])
                .initial_point(vec![1.1; dimension])
                .algorithm(Auto::local())
                .seed(1)
        };
        let outcome = run().max_evaluations(1_000_000).run()?;
        assert!(
            outcome.stop() == Stop::Converged && outcome.evaluations() < 100 * dimension as u64,
            "{outcome}"
        );
        assert!(outcome.best_point().iter().all(|x| (x - 1.0).abs() < 1e-6), "{outcome}");
        let file = folder.path().join(dimension.to_string());
        run().max_evaluations(17).checkpoint(&file).run()?;
        assert_eq!(fingerprint(&run().checkpoint(&file).run()?), fingerprint(&outcome));
    }
    let undefined = minimize(|_| f64::NAN, [(0.0, 1.0)]).initial_point([0.5]).algorithm(Auto::local()).run();
    assert!(undefined.is_err() || undefined?.stop() == Stop::Stalled);
    Ok(())
}
