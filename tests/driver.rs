//! Objectives, stopping, observers, starts, sessions and islands.

mod support;

use std::time::Duration;

use matde::algorithms::*;
use matde::ndarray::{Array2, array};
use matde::{Islands, Objective, Optimizer, Result, Sampling, Stop, maximize, minimize};
use support::{algorithms, assert_refused, backends, fingerprint, sphere};

const CUBE: [(f64, f64); 4] = [(-5.0, 5.0); 4];

fn by_rows(x: matde::ndarray::ArrayView2<'_, f64>) -> Vec<f64> {
    x.rows().into_iter().map(|row| sphere(&row.to_vec())).collect()
}

#[test]
fn every_kind_of_objective_and_ask_and_tell_make_the_same_run() -> Result<()> {
    for ((name, algorithm), backend) in
        algorithms().flat_map(|algorithm| backends().map(move |backend| (algorithm.clone(), backend)))
    {
        let run = |objective| {
            Optimizer::minimize(objective, CUBE)
                .integer([3])
                .algorithm(algorithm.clone())
                .backend(backend)
                .seed(1)
                .max_evaluations(777)
        };
        let want = fingerprint(&run(Objective::point(sphere)).run()?);
        assert_eq!(fingerprint(&run(Objective::matrix(by_rows)).run()?), want, "{name}");
        #[cfg(feature = "candle")]
        {
            let tensor = Objective::try_tensor(|x| {
                matde::candle_core::Tensor::from_iter(
                    x.to_vec2::<f64>()?.iter().map(|row| sphere(row)),
                    x.device(),
                )
            });
            assert_eq!(fingerprint(&run(tensor).run()?), want, "{name}");
        }
        let mut session = run(Objective::external()).start()?;
        while let Some(points) = session.ask()? {
            assert_eq!(session.ask()?.as_ref(), Some(&points));
            assert_refused(session.tell(&[]), &["number of values", "0"]);
            session.tell(&by_rows(points.view()))?;
            assert_refused(session.tell(&[0.0]), &["ask"]);
        }
        assert_eq!(fingerprint(&session.outcome()?), want, "{name}");
    }
    assert_refused(Optimizer::minimize(Objective::external(), CUBE).run(), &["ask"]);
    Ok(())
}

#[cfg(feature = "candle")]
#[test]
fn both_back_ends_give_the_same_populations() -> Result<()> {
    use matde::{Backend, Precision};

    let variants = [Repair::Clamp, Repair::Reflect]
        .map(|repair| De::new().mutation(Mutation::RandToBest1).f(0.5..1.5).repair(repair).into());
    // The default optimiser's matrix products round differently.
    for algorithm in algorithms()
        .filter(|(name, _)| !["auto", "scatter"].contains(name))
        .map(|(_, algorithm)| algorithm)
        .chain(variants)
    {
        for precision in [Precision::F64, Precision::F32] {
            let population = |backend| {
                let run = minimize(sphere, [(-5.0, 3.0); 70])
                    .algorithm(algorithm.clone().population(20))
                    .backend(backend)
                    .precision(precision);
                let mut session = run.seed(1).max_generations(60).start()?;
                session.run()?;
                session.population()
            };
            assert_eq!(
                population(Backend::Ndarray)?.unwrap(),
                population(Backend::CandleCpu)?.unwrap(),
                "{algorithm:?} in {precision}"
            );
        }
    }
    Ok(())
}

#[cfg(not(feature = "candle"))]
#[test]
fn a_missing_back_end_names_its_feature() {
    assert_refused(minimize(sphere, CUBE).backend(matde::Backend::CandleCpu).run(), &["--features candle"]);
    assert_refused(minimize(sphere, CUBE).backend(matde::Backend::Cuda(0)).run(), &["--features cuda"]);
}

#[test]
fn each_limit_stops_the_run_and_says_so() -> Result<()> {
    let run = || minimize(sphere, CUBE).algorithm(De::new().population(20)).seed(1);
    let ended = |optimizer: Optimizer<'_>| {
        optimizer.run().map(|outcome| (outcome.stop(), outcome.generations(), outcome.evaluations()))
    };
    assert_eq!(ended(run().max_generations(0))?, (Stop::Generations, 0, 20));
    assert_eq!(ended(run().max_generations(2000))?, (Stop::Generations, 2000, 40_020));
    assert_eq!(ended(run().max_evaluations(70))?, (Stop::Evaluations, 2, 70));
    assert_eq!(ended(run().max_time(Duration::ZERO))?, (Stop::Time, 0, 20));
    assert_eq!(ended(run().stop_when(|run| run.generations() == 7))?, (Stop::Callback, 7, 160));
    assert_eq!(ended(run().max_generations(2000).tolerance(1e-3))?.0, Stop::Converged);
    let outcome = maximize(|x| 3.0 - sphere(x), CUBE).algorithm(De::new()).target(2.999).seed(1).run()?;
    assert!(outcome.stop() == Stop::Target && (2.999..2.99999).contains(&outcome.best_value()), "{outcome}");
    Ok(())
}

#[test]
fn bad_settings_name_the_value() {
    let run = || minimize(|_| panic!("evaluated"), CUBE);
    let refusals: [(Optimizer<'_>, &[&str]); 16] = [
        (run().max_evaluations(0), &["budget", "0"]),
        (run().target(f64::NAN), &["target", "NaN"]),
        (run().tolerance(-1.0), &["tolerance", "-1"]),
        (run().threads(0), &["threads", "0"]),
        (run().integer(2..), &["index", "4"]),
        (run().log_scale([1]), &["variable 1", "positive"]),
        (run().initial_point([0.0, 0.0, 9.0, 0.0]), &["variable 2", "9"]),
        (run().initial_point([0.0]), &["start", "4 variables"]),
        (
            run().algorithm(De::new().population(5)).initial_population(Array2::zeros((6, 4))),
            &["population", "6 starting"],
        ),
        (run().algorithm(De::new().cr(1.5)), &["Cr", "1.5"]),
        (run().algorithm(De::new().population(9).f(vec![0.5; 8])), &["F values", "9 members"]),
        (run().algorithm(De::new().opposition(Opposition::new(2.0))), &["opposition", "2"]),
        (run().algorithm(Pso::new().inertia(f64::NAN)), &["inertia", "NaN"]),
        (run().algorithm(Scatter::new().reference_set(usize::MAX, 1)), &["reference set"]),
        (run().algorithm(MaSwChains::new().children(0)), &["children", "0"]),
        (run().algorithm(De::new().population(usize::MAX)), &["bytes", "members"]),
    ];
    for (optimizer, words) in refusals {
        assert_refused(optimizer.run(), words);
    }
}

#[test]
fn the_history_is_what_an_observer_saw() -> Result<()> {
    let mut seen = Vec::new();
    let outcome = minimize(sphere, CUBE)
        .algorithm(Pso::new())
        .max_generations(50)
        .seed(1)
        .observe(|run| seen.push((run.evaluations(), run.best_value())))
        .run()?;
    assert_eq!(seen.len(), 51);
    let last = seen[50];
    seen.dedup_by_key(|(_, value)| *value);
    seen.retain(|&point| point != last);
    assert_eq!(
        Vec::from_iter(outcome.history().iter().map(|record| (record.evaluations, record.best_value))),
        [seen, vec![last]].concat()
    );
    Ok(())
}

#[test]
fn the_default_repair_piles_no_members_on_a_bound() -> Result<()> {
    let on_bound = |de: De| {
        let mut session = minimize(|x| x.iter().sum(), [(1.0, 2.0); 4])
            .algorithm(de)
            .max_generations(30)
            .seed(1)
            .start()?;
        session.run()?;
        Ok::<_, matde::Error>(session.population()?.unwrap().0.iter().filter(|&&x| x == 1.0).count())
    };
    assert!(on_bound(De::new())? == 0 && on_bound(De::new().repair(Repair::Clamp))? > 20);
    Ok(())
}

#[test]
fn latin_hypercube_and_sobol_starts_fill_every_slice() -> Result<()> {
    for sampling in [Sampling::LatinHypercube, Sampling::Sobol] {
        let run = Optimizer::minimize(Objective::external(), vec![(0.0, 64.0); 300])
            .algorithm(De::new().population(64))
            .sampling(sampling);
        let first = run.seed(1).start()?.ask()?.unwrap();
        assert!(
            first
                .columns()
                .into_iter()
                .all(|column| column.fold(0u64, |slices, &x| slices | 1 << x as u32) == u64::MAX),
            "{sampling}"
        );
        assert_ne!(first.column(0), first.column(256));
    }
    Ok(())
}

#[test]
fn a_starting_population_is_evaluated_as_given() -> Result<()> {
    let given = array![[1.0, 2.0], [0.0, 0.5], [-1.0, 4.0], [3.0, 3.0], [5.0, -5.0]];
    let run = |de: De| {
        Optimizer::minimize(Objective::external(), &CUBE[..2])
            .algorithm(de)
            .initial_population(given.clone())
            .start()?
            .ask()
    };
    assert_eq!(run(De::new())?.unwrap(), given);
    let topped_up = run(De::new().population(9))?.unwrap();
    assert!(topped_up.nrows() == 9 && topped_up.iter().zip(&given).all(|(a, b)| a == b));
    Ok(())
}

#[test]
fn log_scaled_variables_find_any_decade() -> Result<()> {
    let decades =
        |x: &[f64]| (x[0].log10() + 250.0).powi(2) + (x[1].log10() - 3.0).powi(2) + (x[2] - 2.2).powi(2);
    for backend in backends() {
        let outcome = minimize(decades, [(1e-300, 1e300), (1e-9, 1e3), (0.0, 5.0)])
            .log_scale([0, 1])
            .integer([2])
            .backend(backend)
            .seed(1)
            .run()?;
        let x = outcome.best_point();
        assert!(
            (x[0] / 1e-250 - 1.0).abs() < 1e-5 && (999.99..=1000.0).contains(&x[1]) && x[2] == 2.0,
            "{outcome}"
        );
    }
    Ok(())
}

#[test]
fn single_precision_fixes_a_variable_at_its_nearest_number() -> Result<()> {
    for backend in backends() {
        let cost = |x: &[f64]| {
            assert_eq!([x[0], x[2]], [0.1f32, 3e-7].map(f64::from));
            sphere(x)
        };
        let bounds = [(0.1, 0.1), (-1.0, 1.0), (3e-7, 3e-7)];
        let run =
            || minimize(cost, bounds).precision(matde::Precision::F32).backend(backend).max_evaluations(500);
        for run in [run(), run().log_scale([2]).initial_point([0.1, 0.5, 3e-7])] {
            assert!(run.seed(1).run()?.best_point()[1].abs() < 1e-3);
        }
    }
    assert_refused(
        minimize(sphere, [(1e-60, 1e-60)]).precision(matde::Precision::F32).run(),
        &["1e-60", "f64"],
    );
    Ok(())
}

#[test]
fn an_equality_is_met_to_its_tolerance() -> Result<()> {
    let outcome = minimize(|x| x[0] + x[1], &CUBE[..2]).equality(|x| sphere(x) - 2.0).seed(1).run()?;
    assert!(outcome.is_feasible() && (outcome.best_value() + 2.0).abs() < 1e-5, "{outcome}");
    let loose =
        minimize(|x| x[0], &CUBE[..1]).equality(|x| x[0] - 1.0).constraint_tolerance(0.5).seed(1).run()?;
    assert!((loose.best_value() - 0.5).abs() < 1e-8, "{loose}");
    Ok(())
}

#[test]
fn every_option_of_each_algorithm_solves_a_shifted_sphere() -> Result<()> {
    let schemes = [
        OppositionScheme::SymmetricSolutions,
        OppositionScheme::SymmetricInterval,
        OppositionScheme::Opposite,
    ];
    let mut variants: Vec<Algorithm> =
        schemes.map(|scheme| De::jde().opposition(Opposition::new(0.2).scheme(scheme)).into()).into();
    variants.extend([
        De::new()
            .f(vec![0.6; 30])
            .cr(0.5..=1.0)
            .base_index(BaseIndex::Offset)
            .differences(Differences::Chained)
            .into(),
        Pso::new().topology(Topology::Global).into(),
        Scatter::new().update(ReferenceUpdate::QualityAndDistance).step(0.01).into(),
        Scatter::new().local_iterations(0).into(),
        MaSwChains::new().children(1).restart(true).stretch(5).population(5).into(),
        MaSwChains::new().local_ratio(0.0).into(),
    ]);
    for algorithm in
        variants.into_iter().chain(["ppsn-de", "ppsn-pso", "ppsn-scatter"].map(|name| name.parse().unwrap()))
    {
        let run = minimize(|x| x.iter().map(|v| (v - 2.0).powi(2)).sum(), CUBE).algorithm(algorithm.clone());
        assert_eq!(run.target(1e-6).seed(1).run()?.stop(), Stop::Target, "{algorithm:?}");
    }
    Ok(())
}

#[test]
fn a_collapsed_reference_set_is_rebuilt() -> Result<()> {
    let mut session = Optimizer::minimize(Objective::external(), CUBE)
        .algorithm(Scatter::new())
        .max_evaluations(150_000)
        .seed(1)
        .start()?;
    let mut pools = 0;
    while let Some(points) = session.ask()? {
        pools += usize::from(points.nrows() == 100);
        session.tell(&Vec::from_iter(by_rows(points.view()).iter().map(|value| value + 1.0)))?;
    }
    assert!(pools > 2, "{pools}");
    Ok(())
}

#[test]
fn the_default_optimiser_handles_easy_curved_and_large_problems() -> Result<()> {
    let easy = minimize(sphere, CUBE).seed(1).run()?;
    assert!(
        easy.stop() == Stop::Converged && easy.evaluations() < 10_000 && easy.best_value() < 1e-20,
        "{easy}"
    );
    for (name, dimension, budget) in [
        ("rosenbrock", 20, 40_000),
        ("soco-f12", 50, 250_000),
        ("soco-f4", 150, 400_000),
        ("soco-f3", 101, 600_000),
    ] {
        let function = matde::functions::Function::new(name, dimension)?;
        let outcome = Optimizer::benchmark(&function)
            .max_evaluations(budget)
            .target(function.minimum() + 1e-8)
            .seed(1)
            .run()?;
        assert_eq!(outcome.stop(), Stop::Target, "{name}: {outcome}");
    }
    Ok(())
}

#[test]
fn migrants_reach_the_next_island_and_no_farther_at_once() -> Result<()> {
    let bests = std::sync::Mutex::new(vec![Vec::new(); 3]);
    let island = |index: usize| {
        let bests = &bests;
        let run = minimize(sphere, CUBE)
            .algorithm(De::new().population(10))
            .max_evaluations(40)
            .observe(move |run| bests.lock().unwrap()[index].push(run.best_value()));
        if index == 1 { run.initial_point([0.0; 4]) } else { run }
    };
    let outcome = Islands::new(3, island).interval(10).seed(1).run()?;
    let arrival = |bests: &Vec<f64>| bests.iter().position(|&best| best == 0.0);
    assert_eq!(Vec::from_iter(bests.lock().unwrap().iter().map(arrival)), [Some(2), Some(0), Some(1)]);
    assert_eq!((outcome.best_value(), outcome.evaluations()), (0.0, 120));
    assert_refused(
        Islands::new(2, |index| minimize(sphere, &CUBE[index..])).run(),
        &["island 1", "dimension"],
    );
    assert_refused(Islands::new(0, |_| minimize(sphere, CUBE)).run(), &["number of islands"]);
    Ok(())
}
