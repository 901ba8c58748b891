//! Generations that a GPU queues, against ndarray's and against its own taken one at a time.

#[path = "support/custom.rs"]
#[expect(dead_code, reason = "only its kinds of DE are queued")]
mod custom;
mod support;

use std::time::Duration;

use matde::algorithms::{Algorithm, BaseIndex, Custom, De, Differences, Mutation, Repair};
use matde::functions::Function;
use matde::{Backend, Islands, Objective, Optimizer, Outcome, Precision, Result, Stop};
use support::{assert_refused, fingerprint};

const GPU: Backend = Backend::Cuda(0);

fn sphere<'a>(dimension: usize) -> Optimizer<'a> {
    let bounds = Vec::from_iter((0..dimension).map(|column| (-2.0, 3.0 + column as f64)));
    Optimizer::minimize(Objective::formula(|x| (x - 1.0).powi(2).sum()), bounds)
}

fn de() -> De {
    De::new().population(10)
}

/// The outcome, then the members and their values, and how often the host got a turn.
fn finish(run: Optimizer<'_>, backend: Backend) -> Result<(Outcome, Vec<f64>, u64)> {
    let (sender, turns) = std::sync::mpsc::channel();
    let run = run.backend(backend).seed(1).observe_every(Duration::ZERO, move |_| sender.send(()).unwrap());
    let mut session = run.start()?;
    let outcome = session.run()?;
    let (points, values) = session.population()?.unwrap();
    Ok((outcome, points.into_iter().chain(values).collect(), turns.try_iter().count() as u64))
}

#[track_caller]
fn assert_close(got: &[f64], want: &[f64], tolerance: f64) {
    let close = |(got, want): (&f64, &f64)| {
        got == want
            || (got.is_nan() && want.is_nan())
            || (got - want).abs() <= tolerance * want.abs().max(1.0)
    };
    assert!(got.len() == want.len() && got.iter().zip(want).all(close), "{got:?}\nis not\n{want:?}");
}

/// Checks that a run is queued and is the same as on ndarray.
#[track_caller]
fn follows_ndarray<'a>(run: impl Fn() -> Optimizer<'a>, tolerance: f64) -> Result<Outcome> {
    let ((got, members, turns), (want, wanted_members, _)) =
        (finish(run(), GPU)?, finish(run(), Backend::Ndarray)?);
    let counts = |outcome: &Outcome| {
        let history = outcome.history().iter().map(|record| (record.generation, record.evaluations));
        (outcome.stop(), outcome.best_generation(), Vec::from_iter(history))
    };
    let values = |outcome: &Outcome| Vec::from_iter(outcome.history().iter().map(|record| record.best_value));
    assert_eq!(counts(&got), counts(&want));
    assert_close(&values(&got), &values(&want), tolerance);
    assert_close(got.best_point(), want.best_point(), tolerance);
    assert_close(&members, &wanted_members, tolerance);
    assert!(turns <= 1 + got.generations() / 2, "{turns} turns in {} generations", got.generations());
    Ok(got)
}

/// Reads all that a generation offers, and the population's mean.
fn current_to_p_best() -> Custom {
    Custom::de("current-to-pbest", 10, |g| {
        let f = g.carry(0.5, |f| (f * (0.2 * g.normal_per_row()).exp()).min(1.0));
        let (x, [r1, r2]) = (g.population(), g.other_rows());
        let good = x.rows(g.ranking().rows((3.0 * g.uniform_per_row()).floor()));
        let pull = (x.rows(g.best_row()) - x.column_mean()) / (g.number() + g.row());
        x + f * (good - x) + f.rows(r1) * (x.rows(r1) - x.rows(r2)) + pull
    })
    .strict_selection(true)
}

#[test]
fn each_kind_of_de_is_queued() -> Result<()> {
    let kinds: [Algorithm; 7] = [
        de().cr(0.0..1.0).into(),
        De::jde().population(10).into(),
        De::gojde().population(10).into(),
        de().mutation(Mutation::RandToBest1)
            .base_index(BaseIndex::Permutation)
            .differences(Differences::Chained)
            .f(Vec::from_iter((1..=10).map(|member| 0.1 * f64::from(member))))
            .cr(1.0)
            .repair(Repair::Reflect)
            .into(),
        custom::nec(10, 0.8).into(),
        custom::jde(10).into(),
        current_to_p_best().into(),
    ];
    for kind in kinds {
        follows_ndarray(|| sphere(9).algorithm(kind.clone()).max_generations(40), 1e-9)?;
    }
    Ok(())
}

#[test]
fn so_are_blocks_long_rows_products_and_f32() -> Result<()> {
    for (name, dimension, precision, tolerance) in [
        ("rosenbrock", 129, Precision::F64, 1e-9),
        ("griewank", 300, Precision::F32, 1e-4),
        ("schwefel-1-2", 1100, Precision::F64, 1e-9),
        ("cec2010-f9", 100, Precision::F64, 1e-9),
    ] {
        let function = Function::new(name, dimension)?;
        let run = || Optimizer::benchmark(&function).algorithm(de()).precision(precision).max_generations(12);
        follows_ndarray(run, tolerance)?;
    }
    Ok(())
}

#[test]
fn so_are_joins_in_the_objective_and_in_the_trial() -> Result<()> {
    let shifting = Custom::de("shifting", 10, |g| {
        let (x, [other]) = (g.population(), g.other_rows());
        let shifted = x.rows(other).slice(2..).join(g.uniform_per_row().tan()).join(g.row() / 10.0);
        g.span(g.number(), 3.0).select(shifted, x)
    });
    for dimension in [5, 1100] {
        let run = || {
            let objective =
                Objective::formula(|x| (x.at(0).erf().join(x).join(x.mean()) - 0.3).hypot(0.1).sum());
            Optimizer::minimize(objective, vec![(-2.0, 2.0); dimension]).algorithm(shifting.clone())
        };
        follows_ndarray(|| run().max_generations(12), 1e-9)?;
    }
    Ok(())
}

#[test]
fn a_queue_stops_in_the_generation_that_meets_a_limit() -> Result<()> {
    let stop = |limit: fn(Optimizer<'static>) -> Optimizer<'static>| {
        follows_ndarray(|| limit(sphere(3).algorithm(de()).max_generations(400)), 1e-9)
            .map(|outcome| outcome.stop())
    };
    assert_eq!(stop(|run| run.target(1e-3))?, Stop::Target);
    assert_eq!(stop(|run| run.max_stall(45))?, Stop::Stalled);
    assert_eq!(stop(|run| run.tolerance(1e-3))?, Stop::Converged);
    assert_eq!(stop(|run| run.max_evaluations(333))?, Stop::Evaluations);
    assert_eq!(stop(|run| run.max_generations(130).max_time(Duration::from_secs(3600)))?, Stop::Generations);

    let timed = sphere(3).algorithm(de()).max_time(Duration::from_millis(100));
    assert_eq!(finish(timed, GPU)?.0.stop(), Stop::Time);
    Ok(())
}

#[test]
fn nan_loses_and_ties_go_as_on_the_host() -> Result<()> {
    // Steps that are NaN but in a corner, whose top is a plateau.
    let steps = |width: f64| {
        let objective = Objective::formula(|x| (x.sqrt() * 4.0).floor().sum());
        Optimizer::maximize(objective, [(-width, 1.0); 3]).max_generations(150)
    };
    let flat = follows_ndarray(|| steps(4.0).algorithm(de()).tolerance(0.0), 1e-9)?;
    assert!(flat.stop() == Stop::Converged && flat.history()[0].generation > 0, "{flat}");
    assert_eq!(follows_ndarray(|| steps(1.0).algorithm(de()).target(8.0), 1e-9)?.stop(), Stop::Target);
    follows_ndarray(|| steps(1.0).algorithm(current_to_p_best()).max_generations(20), 1e-9)?;
    assert_refused(finish(steps(1e9).algorithm(de()).max_generations(9), GPU), &["NaN"]);
    Ok(())
}

#[test]
fn neither_an_observer_nor_a_resume_within_a_batch_changes_a_bit() -> Result<()> {
    let function = Function::new("rosenbrock", 129)?;
    for kind in [Algorithm::from(De::jde().population(10)), current_to_p_best().into()] {
        let run = |evaluations| {
            Optimizer::benchmark(&function).algorithm(kind.clone()).max_evaluations(evaluations)
        };
        let bits = |run| finish(run, GPU).map(|(outcome, members, _)| (fingerprint(&outcome), members));
        let unbroken = bits(run(200))?;

        let mut seen = Vec::new();
        let observed = finish(run(200).observe(|progress| seen.push(progress.generations())), GPU)?;
        assert_eq!(((fingerprint(&observed.0), observed.1), seen), (unbroken.clone(), Vec::from_iter(0..20)));

        let folder = tempfile::tempdir().unwrap();
        let saving = |evaluations| run(evaluations).checkpoint(folder.path().join("run"));
        bits(saving(60))?;
        bits(saving(123))?;
        assert_eq!(bits(saving(200))?, unbroken);
    }
    Ok(())
}

#[test]
fn islands_queue_up_to_each_migration() -> Result<()> {
    let islands = |backend| {
        let (sender, turns) = std::sync::mpsc::channel();
        let island = |_| {
            let sender = sender.clone();
            let run = sphere(3).algorithm(de()).backend(backend).max_generations(30);
            run.observe_every(Duration::ZERO, move |_| sender.send(()).unwrap())
        };
        Islands::new(2, island).interval(75).seed(1).run().map(|outcome| (outcome, turns.try_iter().count()))
    };
    let ((got, turns), (want, batches)) = (islands(GPU)?, islands(Backend::Ndarray)?);
    assert_close(got.best_point(), want.best_point(), 1e-9);
    assert!(got.evaluations() == want.evaluations() && 4 * turns < batches, "{turns} turns");
    Ok(())
}

#[test]
fn an_index_that_goes_out_of_range_in_a_queue_is_reported() {
    let failure = |backend| {
        let drifting = Custom::de("drifting", 10, |g| g.population().rows(g.number()));
        let mut session = sphere(3).algorithm(drifting).backend(backend).seed(1).start().unwrap();
        let error = session.run().unwrap_err().to_string();
        (error, session.outcome().unwrap().generations())
    };
    let (error, generations) = failure(GPU);
    assert!(error.contains("index 10") && generations == 9, "{error} after {generations}");
    assert_eq!((error, generations), failure(Backend::Ndarray));
}
