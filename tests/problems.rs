//! Ways of stating a problem: constraints in one call, kinds of variable, infinite bounds and noise.

mod support;

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use matde::algorithms::De;
use matde::ndarray::{Array2, s};
use matde::{Error, Islands, Objective, Optimizer, Outcome, Precision, Result, Stop, maximize, minimize};
use ndarray_rand::rand_distr::StandardNormal;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use support::{algorithms, assert_refused, backends, fingerprint, sphere};

const CUBE: [(f64, f64); 3] = [(-5.0, 5.0); 3];
const INFINITY: f64 = f64::INFINITY;

fn g0(x: &[f64]) -> f64 {
    1.0 - x[0]
}

fn g1(x: &[f64]) -> f64 {
    x[1] - 3.0
}

fn h0(x: &[f64]) -> f64 {
    x[1] + x[2] - 1.0
}

#[test]
fn constraints_make_the_same_run_however_they_are_given() -> Result<()> {
    for (name, algorithm) in algorithms() {
        let run = |objective| {
            Optimizer::minimize(objective, CUBE).algorithm(algorithm.clone()).max_evaluations(555).seed(1)
        };
        let point = Objective::constrained(1, 1, |x, g, h| {
            g[0] = g0(x);
            h[0] = h0(x);
            sphere(x)
        });
        let matrix = Objective::constrained_matrix(2, 0, |x, mut g, _| {
            g.column_mut(0).assign(&(1.0 - &x.column(0)));
            g.column_mut(1).assign(&(&x.column(1) - 3.0));
            Vec::from_iter(x.rows().into_iter().map(|row| sphere(&row.to_vec())))
        });
        let mut session = run(Objective::constrained_external(1, 1)).inequality(g1).start()?;
        while let Some(points) = session.ask()? {
            let points = Vec::from_iter(points.rows().into_iter().map(|row| row.to_vec()));
            let values = Vec::from_iter(points.iter().map(|x| sphere(x)));
            let told = Array2::from(Vec::from_iter(points.iter().map(|x| [g0(x), h0(x)])));
            assert_refused(session.tell(&values), &["has 2", "tell_with_constraints"]);
            assert_refused(
                session.tell_with_constraints(&values, told.slice(s![.., ..1])),
                &["constraints: 1"],
            );
            session.tell_with_constraints(&values, told.view())?;
        }
        let apart = run(Objective::point(sphere)).equality(h0).inequality(g0).inequality(g1).run()?;
        for outcome in [run(point).inequality(g1).run()?, run(matrix).equality(h0).run()?, session.outcome()?]
        {
            let x = outcome.best_point();
            assert_eq!(fingerprint(&outcome), fingerprint(&apart), "{name}");
            assert_eq!((outcome.inequalities(), outcome.equalities()), (&[g0(x), g1(x)][..], &[h0(x)][..]));
        }
    }
    let run = |objective| Optimizer::minimize(objective, CUBE).max_evaluations(100).run();
    assert!(matches!(run(Objective::constrained(1, 0, |_, _, _| 0.0)), Err(Error::NoValidPoint { .. })));
    assert_refused(run(Objective::constrained_external(usize::MAX, 1)), &["number of constraints"]);
    Ok(())
}

#[test]
fn constraints_can_be_formulas_beside_any_objective() -> Result<()> {
    for backend in backends() {
        let run = |objective| {
            let run = Optimizer::minimize(objective, CUBE).algorithm(De::new()).backend(backend);
            run.inequality(g1).max_evaluations(555).seed(1)
        };
        let closures = run(Objective::point(|x| x[2])).inequality(g0).equality(h0).run()?;
        let slow = Objective::point(|x| {
            std::thread::sleep(std::time::Duration::from_millis(1));
            x[2]
        });
        let matrix = Objective::matrix(|x| x.column(2).to_vec());
        for objective in [Objective::point(|x| x[2]), slow, matrix, Objective::formula(|x| x.at(2))] {
            let run = run(objective).inequality_formula(|x| 1.0 - x.at(0));
            let outcome = run.equality_formula(|x| x.at(1) + x.at(2) - 1.0).run()?;
            assert_eq!(fingerprint(&outcome), fingerprint(&closures));
            assert_eq!(
                (outcome.inequalities(), outcome.equalities()),
                (closures.inequalities(), closures.equalities())
            );
        }
    }
    let run = minimize(|_| panic!("evaluated"), CUBE).inequality(g0).equality(h0);
    assert_refused(run.equality_formula(|x| x.at(9)).run(), &["formula of equality 1", "index 9"]);
    Ok(())
}

#[test]
fn only_a_users_own_formula_has_gradients() -> Result<()> {
    // The greatest product of numbers with a given sum, one of them searched by its logarithm.
    let run = |objective| {
        let run = Optimizer::maximize(objective, [(1e-3, 100.0); 5]).log_scale([0]);
        run.equality_formula(|x| x.sum() - 10.0).max_evaluations(2000).seed(1).run()
    };
    let formula = run(Objective::formula(|x| x.ln().sum()))?;
    assert!(formula.is_feasible() && (formula.best_value() - 32f64.ln()).abs() < 1e-5, "{formula}");
    assert!((1..=formula.evaluations()).contains(&formula.gradients()), "{formula}");
    assert_eq!(run(Objective::point(|x| x.iter().map(|v| v.ln()).sum()))?.gradients(), 0);
    let benchmark = Optimizer::benchmark(&matde::functions::Function::new("sphere", 5)?);
    assert_eq!(benchmark.inequality_formula(|x| 1.0 - x.at(0)).max_evaluations(500).run()?.gradients(), 0);
    Ok(())
}

#[test]
fn a_checkpoint_tells_one_formula_from_a_slightly_different_one() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let run = |offset: f64| {
        let run = Optimizer::minimize(Objective::formula(|x| (x * x).sum() + offset), CUBE);
        run.max_evaluations(50).checkpoint(folder.path().join("run")).run()
    };
    assert_eq!(fingerprint(&run(1.0)?), fingerprint(&run(1.0)?));
    assert_refused(run(1.000_001), &["this problem gives"]);
    Ok(())
}

#[test]
fn a_migrant_brings_its_constraint_values() -> Result<()> {
    let island = |index| {
        let run = minimize(sphere, CUBE).inequality(g0).algorithm(De::new()).max_evaluations(600);
        if index == 1 { run.initial_point([1.0, 0.0, 0.0]) } else { run }
    };
    let outcome = Islands::new(2, island).interval(100).seed(1).run()?;
    assert_eq!((outcome.best_value(), outcome.inequalities()), (1.0, &[0.0][..]));
    Ok(())
}

fn beyond_ball(x: &[f64]) -> f64 {
    x.iter().map(|v| (v - 3.0).powi(2)).sum::<f64>() - 1.0
}

#[test]
fn a_nan_is_ranked_by_its_violation_and_a_skipped_point_is_never_evaluated() -> Result<()> {
    for ((name, algorithm), skip) in
        algorithms().flat_map(|algorithm| [(algorithm.clone(), false), (algorithm, true)])
    {
        let calls = AtomicU64::new(0);
        let dome = |x: &[f64]| {
            assert!(!skip || beyond_ball(x) <= 0.0, "{name} evaluates {x:?}");
            calls.fetch_add(1, Relaxed);
            -(-beyond_ball(x)).sqrt()
        };
        let run = minimize(dome, [(-10.0, 10.0); 6]).inequality(beyond_ball).skip_infeasible(skip);
        let outcome = run.algorithm(algorithm.clone()).polish(true).max_evaluations(20_000).seed(1).run()?;
        assert!(outcome.is_feasible() && outcome.best_value() < -0.999, "{name}: {outcome}");
        assert_eq!((outcome.evaluations(), outcome.spared() > 0), (calls.into_inner(), skip));
    }
    Ok(())
}

#[test]
fn skipping_ends_when_nothing_is_feasible_and_goes_with_an_objectives_own_constraints() -> Result<()> {
    let never = minimize(|_| panic!("evaluated"), CUBE).inequality(|x| 6.0 - x[0]).skip_infeasible(true);
    assert_refused(never.max_evaluations(10).seed(1).run(), &["no point met the inequalities"]);

    let design = || {
        let objective = Objective::constrained(1, 0, |x, g, _| {
            assert!(g0(x) <= 0.0);
            g[0] = 2.0 - x[1];
            sphere(x)
        });
        Optimizer::minimize(objective, CUBE).skip_infeasible(true).max_evaluations(10_000).seed(1)
    };
    assert_refused(design().run(), &["skip_infeasible", "`inequality`"]);
    let outcome = design().inequality(g0).run()?;
    assert!(outcome.is_feasible() && outcome.best_value() < 5.01, "{outcome}");
    Ok(())
}

#[test]
fn categories_and_log_scaled_integers_are_whole_and_evenly_drawn() -> Result<()> {
    let bounds = [(0.0, 3.0), (1.0, 1e6), (8.0, 8.0)];
    let cost = |x: &[f64]| {
        assert!(x.iter().all(|v| v.fract() == 0.0) && x[2] == 8.0, "{x:?}");
        [3.0, 0.0, 5.0, 1.0][x[0] as usize] + (x[1] / 37.0).ln().abs()
    };
    for backend in backends() {
        let run = |objective| {
            let run = Optimizer::minimize(objective, bounds).categorical([0]).integer(1..3).log_scale(1..3);
            run.backend(backend).seed(1)
        };
        assert_eq!(run(Objective::point(cost)).max_evaluations(3000).run()?.best_point(), [1.0, 37.0, 8.0]);
        let started =
            run(Objective::point(cost)).initial_point([2.0, 999_999.0, 8.0]).max_evaluations(1).run()?;
        assert_eq!(started.best_point(), [2.0, 999_999.0, 8.0]);

        let first = run(Objective::external()).algorithm(De::new().population(4000)).start()?.ask()?.unwrap();
        let share =
            |column, limit| first.column(column).iter().filter(|&&x| x <= limit).count() as f64 / 4000.0;
        assert!((share(0, 0.0) - 0.25).abs() < 0.03);
        assert!((share(1, 1000.0) - 2001f64.ln() / 2e6f64.ln()).abs() < 0.03);
    }
    assert_refused(minimize(sphere, bounds).categorical([1]).log_scale([1]).run(), &["index: 1", "no order"]);
    Ok(())
}

#[test]
fn with_an_initial_point_bounds_may_be_infinite() -> Result<()> {
    let bounds = [(-INFINITY, INFINITY), (0.0, INFINITY), (-INFINITY, 5.0), (-INFINITY, INFINITY)];
    // The first lies outside the surroundings of the start, and the third on its bound.
    let optimum = [-6.0, 2e-3, 5.0, 3e4];
    let start = [1.0, 1e-3, 4.0, 1e4];
    let miss = |x: &[f64]| {
        assert!(x[1] >= 0.0 && x[2] <= 5.0 && x.iter().all(|v| v.abs() < 1e12), "{x:?}");
        (0..4).map(|j| ((x[j] - optimum[j]) / start[j]).powi(2)).sum()
    };
    for (name, algorithm) in algorithms() {
        for (backend, precision) in backends().flat_map(|b| [(b, Precision::F64), (b, Precision::F32)]) {
            let run = minimize(miss, bounds).initial_point(start).algorithm(algorithm.clone()).polish(true);
            let outcome = run.backend(backend).precision(precision).max_evaluations(20_000).seed(1).run()?;
            assert!(outcome.best_value() < 1e-6, "{name} in {precision}: {outcome}");
        }
    }
    let far = minimize(|x| (x[0] - 1e7).powi(2) + (x[1] + 300.0).powi(2), [bounds[0]; 2]);
    assert!(far.initial_point([0.0, 1.0]).seed(1).run()?.best_value() < 1e-10);

    let scaled =
        maximize(|x| -(x[0] - 90.0).abs() - (x[1].log10() - 9.0).abs(), [bounds[1], (1e-3, INFINITY)]);
    let outcome = scaled.integer([0]).log_scale([1]).initial_point([0.0, 1.0]).seed(1).run()?;
    assert!(outcome.best_value() > -1e-6, "{outcome}");

    let run = |bounds| minimize(|_| panic!("evaluated"), [bounds]);
    assert_refused(run(bounds[1]).run(), &["variable 0", "(0.0, inf)", "initial_point"]);
    assert_refused(run(bounds[1]).initial_point([INFINITY]).run(), &["starting point", "inf"]);
    assert_refused(run(bounds[1]).categorical([0]).initial_point([1.0]).run(), &["finite"]);
    assert_refused(run((INFINITY, INFINITY)).initial_point([1.0]).run(), &["(inf, inf)"]);
    Ok(())
}

#[test]
fn a_run_without_progress_stalls() -> Result<()> {
    let run = || minimize(|x| sphere(x).max(0.01), CUBE).algorithm(De::new().population(20)).seed(1);
    let outcome = run().max_generations(1000).max_stall(290).run()?;
    let [.., last_improvement, end] = outcome.history() else { panic!("{outcome}") };
    assert_eq!((outcome.stop(), end.evaluations - last_improvement.evaluations), (Stop::Stalled, 300));
    assert_refused(run().max_stall(0).run(), &["without progress", "0"]);
    Ok(())
}

/// The sphere with normal noise of deviation 0.5. Every call goes into `calls`.
fn noisy_sphere(seed: u64, calls: &Mutex<Vec<(Vec<f64>, f64)>>) -> Optimizer<'_> {
    let random = Mutex::new(StdRng::seed_from_u64(seed));
    let noisy = move |x: &[f64]| {
        let value = sphere(x) + 0.5 * random.lock().unwrap().sample::<f64, _>(StandardNormal);
        calls.lock().unwrap().push((x.to_vec(), value));
        value
    };
    minimize(noisy, CUBE).threads(1).seed(seed)
}

#[test]
fn under_declared_noise_the_value_is_a_mean_of_fresh_repeats() -> Result<()> {
    let mut errors = Vec::new();
    for ((name, algorithm), seed) in algorithms().zip(1..) {
        let calls = Mutex::new(Vec::new());
        let run = noisy_sphere(seed, &calls).algorithm(algorithm).polish(seed % 2 == 0);
        let outcome = run.noisy(25).max_evaluations(2000).run()?;
        let calls = calls.into_inner().unwrap();
        assert!(
            calls.len() as u64 == outcome.evaluations() && calls.len() <= 2000 && outcome.repeats() == 25
        );
        let repeats = &calls[calls.len() - 25..];
        assert!(repeats.iter().all(|(x, _)| x == outcome.best_point()), "{name}");
        let mean = repeats.iter().map(|(_, value)| value).sum::<f64>() / 25.0;
        let variance = repeats.iter().map(|(_, value)| (value - mean).powi(2)).sum::<f64>() / 24.0;
        assert!((outcome.best_value() - mean).abs() < 1e-12);
        assert!((outcome.standard_error().unwrap() - (variance / 25.0).sqrt()).abs() < 1e-12);
        errors.push(outcome.best_value() - sphere(outcome.best_point()));
    }
    // Each error has a deviation of 0.1, where the luckiest draw would be low by over 1.
    assert!(errors.iter().sum::<f64>().abs() < 0.4 * (errors.len() as f64).sqrt(), "{errors:?}");
    assert_refused(minimize(sphere, CUBE).noisy(0).run(), &["repeats", "0"]);
    assert_refused(
        minimize(sphere, CUBE).noisy(50).max_evaluations(50).run(),
        &["repeats", "50 evaluations"],
    );
    Ok(())
}

#[test]
fn the_result_of_a_noisy_run_is_better_than_its_luckiest_point() -> Result<()> {
    let total = |finish: &dyn Fn(Optimizer<'_>) -> Result<Outcome>| {
        let truth = |seed| {
            let calls = Mutex::new(Vec::new());
            let run = noisy_sphere(seed, &calls).algorithm(De::new()).max_evaluations(2000);
            Ok(sphere(finish(run)?.best_point()))
        };
        (0..20).map(truth).sum::<Result<f64>>()
    };
    assert!(total(&|run| run.noisy(20).run())? < 0.5 * total(&|run| run.run())?);
    Ok(())
}

#[test]
fn calls_that_fail_with_infinity_are_left_out_of_the_mean() -> Result<()> {
    let calls = AtomicU64::new(0);
    let failing =
        |x: &[f64]| if calls.fetch_add(1, Relaxed).is_multiple_of(5) { f64::INFINITY } else { sphere(x) };
    let outcome = minimize(failing, CUBE).noisy(20).max_evaluations(2000).threads(1).seed(1).run()?;
    assert_eq!((outcome.best_value(), outcome.repeats()), (sphere(outcome.best_point()), 16));
    Ok(())
}

#[test]
fn a_noisy_constraint_is_approached_to_within_its_noise() -> Result<()> {
    for seed in 1..=5 {
        let random = Mutex::new(StdRng::seed_from_u64(seed));
        let noise = || 0.05 * random.lock().unwrap().sample::<f64, _>(StandardNormal);
        let objective = Objective::constrained(1, 0, |x, inequalities, _| {
            inequalities[0] = 5.0 - x.iter().sum::<f64>() + noise();
            sphere(x) + noise()
        });
        let run = Optimizer::minimize(objective, [(-5.0, 5.0); 5]).noisy(20).max_evaluations(5000);
        let truth = sphere(run.threads(1).seed(seed).run()?.best_point());
        assert!((truth - 5.0).abs() < 0.5, "seed {seed}: {truth}");
    }
    Ok(())
}

#[test]
fn a_noisy_run_resumes_with_a_larger_budget() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("run");
    let run = |budget| {
        minimize(sphere, CUBE).algorithm(De::new()).noisy(10).polish(true).max_evaluations(budget).seed(1)
    };
    [50, 333, 333].into_iter().try_for_each(|budget| run(budget).checkpoint(&file).run().map(drop))?;
    assert_eq!(fingerprint(&run(900).checkpoint(&file).run()?), fingerprint(&run(900).run()?));
    Ok(())
}
