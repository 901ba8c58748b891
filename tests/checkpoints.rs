//! Checkpoints: exact resumption, refusals, and the files of each format.

mod support;

use std::fs;
use std::path::{Path, PathBuf};

use matde::algorithms::{AdaptiveDe, Algorithm, De};
use matde::functions::Function;
use matde::{Islands, Objective, Optimizer, Outcome, Precision, Result, Session, Trial, maximize, minimize};
use support::{algorithms, assert_refused, backends, fingerprint, sphere};
use tempfile::TempDir;

const CUBE: [(f64, f64); 3] = [(-5.0, 5.0); 3];

fn scratch() -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("run.checkpoint");
    (folder, file)
}

/// A schedule that follows the budget needs a horizon if the budget is to grow.
fn with_horizon(algorithm: Algorithm) -> Algorithm {
    if let Algorithm::AdaptiveDe(adaptive) = algorithm { adaptive.horizon(5000).into() } else { algorithm }
}

#[test]
fn growing_budgets_that_end_inside_batches_equal_one_run() -> Result<()> {
    for (name, algorithm) in algorithms() {
        for (backend, precision, polish) in
            backends().flat_map(|backend| [(backend, Precision::F64, false), (backend, Precision::F32, true)])
        {
            let ((_folder, file), function) = (scratch(), Function::new("rastrigin", 4)?);
            let run = |budget| {
                let run = Optimizer::benchmark(&function)
                    .algorithm(with_horizon(algorithm.clone()))
                    .integer([0])
                    .inequality(|x| 0.5 - x[1]);
                run.backend(backend).precision(precision).polish(polish).max_evaluations(budget)
            };
            let seed = run(7).checkpoint(&file).run()?.seed();
            for budget in [130, 701, 1303] {
                run(budget).checkpoint(&file).run()?;
            }
            assert_eq!(
                fingerprint(&run(3001).checkpoint(&file).run()?),
                fingerprint(&run(3001).seed(seed).run()?),
                "{name} on {backend}, seed {seed}"
            );
        }
    }
    Ok(())
}

#[test]
fn a_resumed_run_that_stops_short_keeps_what_was_polished() -> Result<()> {
    let (_folder, file) = scratch();
    let run = |budget| {
        minimize(sphere, CUBE).algorithm(De::new()).polish(true).max_evaluations(budget).checkpoint(&file)
    };
    let polished = run(1000).seed(1).run()?;
    for budget in [2000, 3000] {
        assert_eq!(run(budget).stop_when(|_| true).run()?.best_point(), polished.best_point());
    }
    Ok(())
}

#[test]
fn the_default_optimiser_resumes_from_every_kind_of_attempt() -> Result<()> {
    for (dimension, step) in [(5, 1499), (110, 1009)] {
        let ((_folder, file), function) = (scratch(), Function::new("schaffer-f6", dimension)?);
        let run = || Optimizer::benchmark(&function).max_evaluations(60 * step).seed(1);
        for part in 1..60 {
            run().stop_when(|run| run.evaluations() >= part * step).checkpoint(&file).run()?;
        }
        assert_eq!(fingerprint(&run().checkpoint(&file).run()?), fingerprint(&run().run()?));
    }
    Ok(())
}

#[test]
fn a_failed_objective_leaves_a_checkpoint_to_go_on_from() -> Result<()> {
    let (_folder, file) = scratch();
    let run =
        |objective| Optimizer::minimize(objective, CUBE).algorithm(De::new()).max_generations(50).seed(1);
    assert!(
        run(Objective::try_point(|x| if sphere(x) < 0.01 { Err("too close") } else { Ok(sphere(x)) }))
            .checkpoint(&file)
            .run()
            .is_err()
    );
    let mut resumed = run(Objective::point(sphere)).checkpoint(&file).start()?;
    assert!(resumed.outcome()?.generations() > 3);
    assert_eq!(fingerprint(&resumed.run()?), fingerprint(&run(Objective::point(sphere)).run()?));
    Ok(())
}

#[track_caller]
fn assert_left_alone(file: &Path, optimizer: Optimizer<'_>, words: &[&str]) {
    let before = fs::read(file).unwrap();
    assert_refused(optimizer.checkpoint(file).run(), &[words, &["run.checkpoint", "untouched"]].concat());
    assert_eq!(fs::read(file).unwrap(), before);
}

#[test]
fn a_file_from_another_problem_is_refused() -> Result<()> {
    let (_folder, file) = scratch();
    let run = || minimize(sphere, CUBE).seed(1).max_evaluations(50);
    run().checkpoint(&file).run()?;
    for (other, word) in [
        (minimize(sphere, &CUBE[..2]), "dimension"),
        (minimize(sphere, [(-5.0, 6.0); 3]), "bounds"),
        (minimize(|x| sphere(x) + 1.0, CUBE), "this problem gives"),
        (maximize(sphere, CUBE), "Maximize"),
        (run().integer([0]), "variable kinds"),
        (run().inequality(|x| x[0]), "inequalities"),
        (run().algorithm(De::new()), "algorithm"),
        (run().precision(Precision::F32), "precision"),
        (run().initial_point([0.0; 3]), "start"),
        (run().label("mine"), "label"),
        (run().seed(2), "seed"),
        (Optimizer::benchmark(&Function::new("sphere", 3)?), "function"),
    ] {
        assert_left_alone(&file, other, &[word]);
    }
    fs::remove_file(&file).unwrap();
    run().algorithm(AdaptiveDe::jso()).checkpoint(&file).run()?;
    assert_left_alone(&file, run().algorithm(AdaptiveDe::jso()).max_evaluations(99), &["horizon", "50"]);
    assert_eq!(
        run()
            .algorithm(AdaptiveDe::jso().horizon(50))
            .max_evaluations(99)
            .checkpoint(&file)
            .run()?
            .evaluations(),
        99
    );
    Ok(())
}

#[test]
fn any_damage_and_any_later_format_is_refused() -> Result<()> {
    let (_folder, file) = scratch();
    let run = || minimize(sphere, CUBE).algorithm(De::new().population(4)).seed(1).max_generations(2);
    run().checkpoint(&file).run()?;
    let saved = fs::read(&file).unwrap();
    for place in (0..16).chain((16..saved.len()).step_by(37)) {
        let mut flipped = saved.clone();
        flipped[place] ^= 0x10;
        for damaged in [&flipped[..], &saved[..place]] {
            fs::write(&file, damaged).unwrap();
            assert_left_alone(&file, run(), &["damaged"]);
        }
    }
    fs::write(&file, [&saved[..8], &4u32.to_le_bytes(), &saved[12..]].concat()).unwrap();
    assert_left_alone(&file, run(), &["format 4", "later"]);
    assert_refused(
        minimize(|_| panic!("evaluated"), CUBE).checkpoint(file.join("inside")).run(),
        &["inside"],
    );
    Ok(())
}

fn islands(budget: u64) -> Islands<'static> {
    let algorithms = ["de", "ma-sw-chains", "auto"];
    let island = move |index: usize| {
        minimize(sphere, CUBE)
            .algorithm(algorithms[index].parse::<Algorithm>().unwrap().population(6))
            .max_evaluations(budget)
    };
    Islands::new(3, island).interval(100).seed(1)
}

#[test]
fn islands_resume_with_a_larger_budget() -> Result<()> {
    let (_folder, file) = scratch();
    [50, 200, 555].into_iter().try_for_each(|budget| islands(budget).checkpoint(&file).run().map(drop))?;
    assert_eq!(fingerprint(&islands(1500).checkpoint(&file).run()?), fingerprint(&islands(1500).run()?));
    assert_refused(islands(1500).interval(7).checkpoint(&file).run(), &["interval: 100"]);
    assert_left_alone(&file, minimize(sphere, CUBE), &["islands"]);
    Ok(())
}

#[test]
fn files_of_format_1_open_and_go_on() -> Result<()> {
    samples_open_and_go_on("checkpoints-1", 12, format_1_run)
}

#[test]
fn files_of_format_2_open_and_go_on() -> Result<()> {
    samples_open_and_go_on("checkpoints-2", 18, format_2_run)?;

    // This one was saved with two of a batch's trials outstanding and a third told.
    let (_folder, file) = scratch();
    fs::copy(samples("checkpoints-2").join("outstanding"), &file).unwrap();
    let mut session = told_singly(&file)?;
    assert_eq!(Vec::from_iter(session.outstanding()?.iter().map(Trial::id)), [0, 2]);
    session.tell_one_with_constraints(2, 7.0, &[-1.0])?;
    let outcome = session.outcome()?;
    assert_eq!((outcome.evaluations(), outcome.best_value(), outcome.inequalities()), (2, 3.0, &[-0.5][..]));
    Ok(())
}

fn samples(folder: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/files").join(folder)
}

/// Every later release must open these files, which are never to be written again. Between them
/// they hold every kind of search. `expected.txt` has each one's name, budget and best value.
fn samples_open_and_go_on(
    folder: &str,
    count: usize,
    run: fn(&str, u64, &Path) -> Result<Outcome>,
) -> Result<()> {
    let files = samples(folder);
    let expected = fs::read_to_string(files.join("expected.txt")).unwrap();
    assert_eq!(expected.lines().count(), count);
    for line in expected.lines() {
        let [name, evaluations, best] = line.split(' ').collect::<Vec<_>>()[..] else { panic!("{line:?}") };
        let (_folder, file) = scratch();
        let evaluations = evaluations.parse().unwrap();
        fs::copy(files.join(name), &file).unwrap();
        let saved = run(name, evaluations, &file)?;
        assert_eq!(saved.best_value(), best.parse::<f64>().unwrap(), "{name}");
        let later = run(name, 2 * evaluations, &file)?;
        assert!(
            later.evaluations() > saved.evaluations() && later.best_value() <= saved.best_value(),
            "{name}"
        );
    }
    Ok(())
}

fn rippled(x: &[f64]) -> f64 {
    x.iter().map(|v| v * v + (v - v.round()).abs() + 0.1 * (v - 0.3).abs()).sum()
}

fn format_1_run(name: &str, evaluations: u64, file: &Path) -> Result<Outcome> {
    let run = |dimension| {
        minimize(rippled, vec![(-5.0, 5.0); dimension]).max_evaluations(evaluations).checkpoint(file).seed(1)
    };
    match name {
        "islands" => islands(evaluations).checkpoint(file).run(),
        "auto" | "auto-later" => run(3).run(),
        "auto-large" => run(101).precision(Precision::F32).run(),
        "polished" => {
            run(2).algorithm(De::new().population(5)).integer([0]).inequality(|x| x[1]).polish(true).run()
        }
        _ => run(2).algorithm(with_horizon(name.parse::<Algorithm>()?.population(10))).run(),
    }
}

fn format_2_run(name: &str, evaluations: u64, file: &Path) -> Result<Outcome> {
    let run = minimize(rippled, CUBE).max_evaluations(evaluations).checkpoint(file).seed(1);
    let de = De::new().population(5);
    match name {
        "constrained" => run.inequality(|x| 0.5 - x[0]).equality(|x| x[1] + x[2] - 1.5).run(),
        "mixed" => run.integer([0]).categorical([1]).inequality(|x| 0.4 - x[2]).skip_infeasible(true).run(),
        "cached" => run.algorithm(de).integer(0..2).cache(8).run(),
        "noisy" => run.algorithm(de).noisy(4).run(),
        "refined" => run.algorithm(de).polish(true).run(),
        "side-by-side" => run.min_batch(12).run(),
        _ => format_1_run(name, evaluations, file),
    }
}

fn told_singly(file: &Path) -> Result<Session<'static>> {
    let run = Optimizer::minimize(Objective::constrained_external(1, 0), CUBE);
    run.algorithm(De::new().population(5)).checkpoint(file).seed(1).start()
}
