//! Costly objectives: no evaluation is lost, repeated or started too late.

mod support;

use std::collections::HashSet;
use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::sleep;
use std::time::Duration;

use matde::algorithms::De;
use matde::functions::Function;
use matde::{Objective, Optimizer, Result, Session, Stop, Trial, minimize};
use support::{algorithms, assert_refused, backends, fingerprint, sphere};

const CUBE: [(f64, f64); 3] = [(-5.0, 5.0); 3];

fn de(objective: Objective<'_>) -> Optimizer<'_> {
    Optimizer::minimize(objective, CUBE).algorithm(De::new().population(20)).seed(1)
}

fn bits(point: &[f64]) -> Vec<u64> {
    point.iter().map(|x| x.to_bits()).collect()
}

/// The lines of a log after its header, as numbers.
fn logged(path: &Path) -> Vec<Vec<f64>> {
    let numbers = |line: &str| line.split(',').map(|cell| cell.parse().unwrap()).collect();
    fs::read_to_string(path).unwrap().lines().skip(1).map(numbers).collect()
}

#[test]
fn a_failure_keeps_what_was_finished_in_the_session_and_the_checkpoint() -> Result<()> {
    let unbroken = fingerprint(&de(Objective::point(sphere)).max_evaluations(100).run()?);
    // Cheap and costly objectives are evaluated in different ways.
    for (pause, threads) in [(0, 1), (0, 4), (2, 1), (2, 4)] {
        for in_one_session in [true, false] {
            let folder = tempfile::tempdir().unwrap();
            let calls = AtomicU64::new(0);
            let flaky = |x: &[f64]| {
                sleep(Duration::from_millis(pause));
                if calls.fetch_add(1, Relaxed) % 27 == 26 { Err("licence lost") } else { Ok(sphere(x)) }
            };
            let start = || {
                let run = de(Objective::try_point(flaky)).max_evaluations(100).threads(threads);
                run.label("flaky").checkpoint(folder.path().join("run")).start()
            };
            let mut session = start()?;
            while session.run().is_err() {
                if !in_one_session {
                    session = start()?;
                }
            }
            assert_eq!(fingerprint(&session.outcome()?), unbroken);
            assert_eq!(calls.load(Relaxed), 100 + 3);
        }
    }
    Ok(())
}

#[test]
fn a_panic_in_a_costly_objective_leaves_a_checkpoint() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("run");
    let calls = AtomicU64::new(0);
    let fragile = |x: &[f64]| if calls.fetch_add(1, Relaxed) == 7 { panic!("blew up") } else { sphere(x) };
    let start = || de(Objective::point(fragile)).threads(1).label("fragile").checkpoint(&file).start();
    assert!(std::panic::catch_unwind(|| start()?.run()).is_err());
    assert_eq!(start()?.outcome()?.evaluations(), 7);
    Ok(())
}

/// A run that notes each call in `folder`, and hangs at call `hang_at` until it is killed.
fn noted_run(folder: &Path, with_log: bool, hang_at: u64) -> Result<matde::Outcome> {
    let calls = AtomicU64::new(0);
    let noted = |x: &[f64]| {
        if calls.fetch_add(1, Relaxed) == hang_at {
            fs::write(folder.join("hanging"), "").unwrap();
            sleep(Duration::from_secs(300));
        }
        sleep(Duration::from_millis(3));
        fs::File::create_new(folder.join(format!("{:?}", bits(x)))).expect("no point is paid for twice");
        sphere(x)
    };
    let run = de(Objective::point(noted)).max_evaluations(70).threads(1).label("noted");
    let run = run.checkpoint(folder.join("run"));
    if with_log {
        run.log(folder.join("log")).checkpoint_interval(Duration::from_secs(3600)).run()
    } else {
        run.checkpoint_interval(Duration::from_millis(2)).run()
    }
}

#[test]
fn a_kill_in_the_middle_of_a_batch_loses_only_what_was_running() -> Result<()> {
    const FOLDER: &str = "MATDE_TEST_VICTIM";
    if let Some(folder) = std::env::var_os(FOLDER) {
        let folder = Path::new(&folder);
        return noted_run(folder, folder.join("log").exists(), 47).map(drop);
    }
    let unbroken = fingerprint(&de(Objective::point(sphere)).max_evaluations(70).run()?);
    for with_log in [false, true] {
        let folder = tempfile::tempdir().unwrap();
        let log = folder.path().join("log");
        if with_log {
            fs::write(&log, "").unwrap();
        }
        let mut victim = Command::new(std::env::current_exe().unwrap())
            .arg("a_kill_in_the_middle_of_a_batch")
            .env(FOLDER, folder.path())
            .stdout(Stdio::null())
            .spawn()
            .unwrap();
        while !folder.path().join("hanging").exists() {
            assert!(victim.try_wait().unwrap().is_none(), "the victim ended by itself");
            sleep(Duration::from_millis(10));
        }
        victim.kill().unwrap();
        victim.wait().unwrap();
        if with_log {
            fs::write(&log, fs::read_to_string(&log).unwrap() + "48,2,7,0.1").unwrap();
        }
        assert_eq!(fingerprint(&noted_run(folder.path(), with_log, u64::MAX)?), unbroken);
        if with_log {
            assert!(logged(&log).iter().map(|line| line[0]).eq((1..=70).map(f64::from)));
        }
    }
    Ok(())
}

#[test]
fn no_evaluation_starts_after_the_time_limit() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let values = Mutex::new(Vec::new());
    let slow = |x: &[f64]| {
        sleep(Duration::from_millis(10));
        values.lock().unwrap().push(sphere(x));
        sphere(x)
    };
    let run = |objective| {
        let run = de(objective).algorithm(De::new().population(100)).threads(1);
        run.label("slow").checkpoint(folder.path().join("run"))
    };
    let outcome = run(Objective::point(slow)).max_time(Duration::from_millis(100)).run()?;
    let values = values.lock().unwrap().clone();
    assert!(outcome.stop() == Stop::Time && values.len() <= 10, "{outcome}");
    assert_eq!(outcome.evaluations(), values.len() as u64);
    assert_eq!(outcome.best_value(), values.into_iter().fold(f64::INFINITY, f64::min));

    let unbroken =
        de(Objective::point(sphere)).algorithm(De::new().population(100)).max_generations(3).run()?;
    assert_eq!(fingerprint(&run(Objective::point(sphere)).max_generations(3).run()?), fingerprint(&unbroken));
    Ok(())
}

#[test]
fn an_interruption_ends_a_batch_of_slow_or_of_very_many_evaluations() -> Result<()> {
    for (microseconds, members, at, slack) in [(2000, 50, 60, 0), (100, 2000, 2100, 200)] {
        let flag = AtomicBool::new(false);
        let calls = AtomicU64::new(0);
        let slow = |x: &[f64]| {
            sleep(Duration::from_micros(microseconds));
            flag.store(calls.fetch_add(1, Relaxed) + 1 >= at, Relaxed);
            sphere(x)
        };
        let run = de(Objective::point(slow)).algorithm(De::new().population(members));
        let outcome = run.threads(1).interrupt_on(&flag).run()?;
        assert!(
            outcome.stop() == Stop::Interrupted && (at..=at + slack).contains(&outcome.evaluations()),
            "{outcome}"
        );
    }
    Ok(())
}

#[test]
fn one_batch_of_quick_rejections_does_not_make_a_costly_objective_cheap() -> Result<()> {
    let flag = AtomicBool::new(false);
    let calls = AtomicU64::new(0);
    let choosy = |x: &[f64]| {
        let call = calls.fetch_add(1, Relaxed) + 1;
        if (11..=20).contains(&call) {
            return f64::NAN;
        }
        sleep(Duration::from_millis(10));
        flag.store(call >= 22, Relaxed);
        sphere(x)
    };
    let run = de(Objective::point(choosy)).algorithm(De::new().population(10));
    assert_eq!(run.threads(1).interrupt_on(&flag).run()?.evaluations(), 22);
    Ok(())
}

#[test]
fn a_slow_formula_is_stopped_within_its_first_batch() -> Result<()> {
    let data = Vec::from_iter((0..1_000_000).map(f64::from));
    let slow = Objective::formula(|x| (x.at(0) * &data).sin().abs().ln().sum());
    let run = de(slow).algorithm(De::new().population(1000)).threads(1);
    let outcome = run.max_time(Duration::ZERO).run()?;
    assert!(outcome.stop() == Stop::Time && outcome.evaluations() < 1000, "{outcome}");
    Ok(())
}

#[test]
fn one_thread_is_the_callers_own() -> Result<()> {
    let caller = std::thread::current().id();
    let here = move |x: &[f64]| {
        assert_eq!(std::thread::current().id(), caller);
        sleep(Duration::from_micros(50));
        x[0]
    };
    let by_rows = Objective::matrix(|x| Vec::from_iter(x.rows().into_iter().map(|row| here(&row.to_vec()))));
    for objective in [Objective::point(here), by_rows] {
        assert_eq!(de(objective).inequality(here).threads(1).max_evaluations(100).run()?.evaluations(), 100);
    }
    let island = |_| de(Objective::point(here)).inequality(here).threads(1).max_evaluations(100);
    let folder = tempfile::tempdir().unwrap();
    // The second time, the objective is called to recognise it.
    for _ in 0..2 {
        let islands = matde::Islands::new(3, island).interval(40).checkpoint(folder.path().join("run"));
        assert_eq!(islands.run()?.evaluations(), 300);
    }
    Ok(())
}

#[test]
fn a_cache_pays_for_no_point_twice_and_ends_on_a_small_grid() -> Result<()> {
    for ((name, algorithm), backend) in
        algorithms().flat_map(|a| backends().map(move |backend| (a.clone(), backend)))
    {
        let seen = Mutex::new(HashSet::new());
        let once = |x: &[f64]| {
            assert!(seen.lock().unwrap().insert(bits(x)), "{name} repeats {x:?}");
            sphere(x)
        };
        let run = minimize(once, [(-2.0, 2.0); 2]).integer(0..2).algorithm(algorithm).backend(backend);
        let outcome = run.cache(25).max_evaluations(1_000_000).seed(1).run()?;
        assert!(outcome.stop() == Stop::Exhausted && outcome.spared() > 0, "{name}: {outcome}");
        assert_eq!((outcome.best_value(), outcome.evaluations()), (0.0, seen.lock().unwrap().len() as u64));
    }
    Ok(())
}

#[test]
fn a_cache_changes_only_the_cost_and_survives_a_resume() -> Result<()> {
    let run = |points| de(Objective::point(sphere)).integer(0..3).inequality(|x| 1.0 - x[0]).cache(points);
    let population = |points| {
        let mut session = run(points).max_generations(30).start()?;
        Ok::<_, matde::Error>((session.run()?.evaluations(), session.population()?))
    };
    let [none, small, large] = [population(0)?, population(5)?, population(1000)?];
    assert!(none.1 == small.1 && none.1 == large.1);
    assert!(large.0 < small.0 && small.0 < none.0, "a small cache must forget");

    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("run");
    (1..100)
        .step_by(7)
        .try_for_each(|budget| run(12).max_evaluations(budget).checkpoint(&file).run().map(drop))?;
    let resumed = run(12).max_evaluations(110).checkpoint(&file).run()?;
    let unbroken = run(12).max_evaluations(110).run()?;
    assert_eq!((fingerprint(&resumed), resumed.spared()), (fingerprint(&unbroken), unbroken.spared()));

    assert_eq!(run(1000).noisy(4).max_evaluations(500).run()?.spared(), 0);
    #[cfg(target_os = "linux")]
    assert_refused(run(usize::MAX).max_generations(1).run(), &["bytes", "smaller cache"]);
    Ok(())
}

/// Keeps five trials running, and finishes them in a scrambled order, until `most` are told.
fn tell_scrambled(session: &mut Session<'_>, most: usize) -> Result<()> {
    let mut running: Vec<Trial> = Vec::new();
    for told in 0..most {
        while running.len() < 5
            && let Some(trial) = session.ask_one()?
        {
            running.push(trial);
        }
        if running.is_empty() {
            break;
        }
        let trial = running.remove(told * 7 % running.len());
        session.tell_one_with_constraints(trial.id(), terraces(trial.point()), &[0.5 - trial.point()[0]])?;
    }
    Ok(())
}

/// Many points tie, so the order in which they are told could show.
fn terraces(x: &[f64]) -> f64 {
    (sphere(x) / 8.0).round()
}

#[test]
fn telling_singly_in_any_order_with_saves_between_makes_the_same_run() -> Result<()> {
    for (name, algorithm) in algorithms() {
        let folder = tempfile::tempdir().unwrap();
        let run = |objective| {
            let run = Optimizer::minimize(objective, CUBE).integer([2]).algorithm(algorithm.clone());
            run.cache(50).max_evaluations(333).seed(1)
        };
        let start =
            || run(Objective::constrained_external(1, 0)).checkpoint(folder.path().join("run")).start();
        let mut session = start()?;
        for _ in 0..9 {
            tell_scrambled(&mut session, 41)?;
            session.save()?;
            let outstanding = session.outstanding()?;
            session = start()?;
            assert_eq!(session.outstanding()?, outstanding);
        }
        let whole = run(Objective::point(terraces)).inequality(|x| 0.5 - x[0]).run()?;
        assert_eq!(fingerprint(&session.outcome()?), fingerprint(&whole), "{name}");
    }
    Ok(())
}

#[test]
fn a_wrong_telling_is_refused_and_loses_nothing() -> Result<()> {
    let mut session = de(Objective::external()).max_generations(1).start()?;
    assert_refused(session.tell_one(0, 1.0), &["trial: 0", "not been asked"]);
    let first = session.ask_one()?.unwrap();
    let second = session.ask_one()?.unwrap();
    session.tell_one(second.id(), sphere(second.point()))?;
    assert_refused(session.tell_one(second.id(), -1.0), &["trial: 1", "already"]);
    for unasked in [2, 20, u64::MAX] {
        assert_refused(session.tell_one(unasked, -1.0), &["not been asked"]);
    }
    assert_refused(session.tell_one_with_constraints(first.id(), -1.0, &[0.0]), &["constraints: 1"]);
    assert_eq!(session.outstanding()?, std::slice::from_ref(&first));
    assert_eq!(session.ask()?.unwrap().nrows(), 19);
    while let Some(points) = session.ask()? {
        session.tell(&Vec::from_iter(points.rows().into_iter().map(|x| sphere(&x.to_vec()))))?;
        assert_refused(session.tell_one(first.id(), -1.0), &["already"]);
    }
    assert_eq!(
        fingerprint(&session.outcome()?),
        fingerprint(&de(Objective::point(sphere)).max_generations(1).run()?)
    );
    Ok(())
}

#[test]
fn a_trial_that_was_running_at_the_end_still_counts() -> Result<()> {
    let flag = AtomicBool::new(false);
    let mut session = de(Objective::external()).interrupt_on(&flag).start()?;
    let [first, second] = [session.ask_one()?.unwrap(), session.ask_one()?.unwrap()];
    session.tell_one(first.id(), 2.0)?;
    flag.store(true, Relaxed);
    assert_eq!(session.ask_one()?, None);
    session.tell_one(second.id(), 1.0)?;
    let outcome = session.outcome()?;
    assert_eq!(
        (outcome.stop(), outcome.evaluations(), outcome.best_point()),
        (Stop::Interrupted, 2, second.point())
    );
    Ok(())
}

#[test]
fn the_log_has_every_evaluation_and_is_never_overwritten() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let log = folder.path().join("log.csv");
    let run = |budget| {
        let run = matde::maximize(sphere, CUBE).integer([2]).equality(|x| x[1]).inequality(|x| x[0]);
        run.max_evaluations(budget).seed(1).log(&log)
    };
    for budget in [37, 200] {
        run(budget).checkpoint(folder.path().join("run")).run()?;
    }
    let text = fs::read_to_string(&log).unwrap();
    assert!(text.starts_with("evaluation,batch,row,value,violation,g0,h0,x0,x1,x2\n"));
    assert_eq!(logged(&log).len(), 200);
    for line in logged(&log) {
        let [_, _, _, value, violation, g, h, ref x @ ..] = line[..] else { panic!("{line:?}") };
        assert_eq!([value, g, h, x[2].fract()], [sphere(x), x[0], x[1], 0.0]);
        assert_eq!(violation, g.max(0.0) + (h.abs() - 1e-6).max(0.0));
    }
    assert_refused(run(10).run(), &["log.csv", "holds evaluations", "untouched"]);
    assert_refused(minimize(sphere, CUBE).log(&log).run(), &["log.csv", "columns"]);
    assert_refused(minimize(|_| panic!("evaluated"), CUBE).log(log.join("inside")).run(), &["inside"]);
    assert_eq!(fs::read_to_string(&log).unwrap(), text);
    Ok(())
}

#[test]
fn a_log_that_is_ahead_of_its_checkpoint_gets_no_line_twice() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let [file, early, log] = ["run", "early", "log"].map(|name| folder.path().join(name));
    let function = Function::new("soco-f1", 5)?;
    let run = |budget| Optimizer::benchmark(&function).algorithm(De::new()).max_evaluations(budget).seed(1);
    run(110).checkpoint(&file).log(&log).run()?;
    fs::copy(&file, &early).unwrap();
    run(300).checkpoint(&file).log(&log).run()?;
    assert_eq!(fingerprint(&run(400).checkpoint(&early).log(&log).run()?), fingerprint(&run(400).run()?));
    assert_eq!(logged(&log).len(), 400);
    Ok(())
}

#[test]
fn a_large_batch_told_in_random_order_makes_the_same_run() -> Result<()> {
    let run =
        |objective| de(objective).algorithm(De::new().population(20_000)).noisy(5000).max_evaluations(50_000);
    let mut session = run(Objective::external()).threads(1).start()?;
    loop {
        let mut trials = Vec::from_iter(std::iter::from_fn(|| session.ask_one().unwrap()));
        if trials.is_empty() {
            break;
        }
        trials.sort_by_key(|trial| trial.id().wrapping_mul(0x9E37_79B9_7F4A_7C15));
        trials.iter().try_for_each(|trial| session.tell_one(trial.id(), terraces(trial.point())))?;
    }
    assert_eq!(fingerprint(&session.outcome()?), fingerprint(&run(Objective::point(terraces)).run()?));
    Ok(())
}

#[test]
fn skipping_ends_after_a_multiple_of_the_budget() {
    let calls = AtomicU64::new(0);
    let unmet = |x: &[f64]| (calls.fetch_add(1, Relaxed), 1.0 + sphere(x)).1;
    let run = minimize(sphere, [(-5.0, 5.0); 1000]).algorithm(De::new().population(100)).inequality(unmet);
    assert_refused(
        run.skip_infeasible(true).max_evaluations(10).seed(1).run(),
        &["no point met the inequalities"],
    );
    assert_eq!(calls.load(Relaxed), 5000 * 10);
}

#[test]
fn a_huge_batch_that_ends_after_the_time_limit_is_told_on_resuming() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let run = || {
        let objective = Objective::matrix(|x| x.sum_axis(matde::ndarray::Axis(1)));
        let run = Optimizer::minimize(objective, vec![(-5.0, 5.0); 100_000]).integer(0..100_000);
        run.algorithm(De::new().population(5)).max_generations(2).seed(1)
    };
    let file = folder.path().join("run");
    let mut late = run().max_time(Duration::ZERO).checkpoint(&file).start()?;
    let outcome = late.run()?;
    assert_eq!((outcome.stop(), outcome.evaluations(), late.population()?), (Stop::Time, 5, None));
    assert_eq!(fingerprint(&run().checkpoint(&file).run()?), fingerprint(&run().run()?));
    Ok(())
}
