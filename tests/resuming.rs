//! However a run is cut, it goes on to the same end and pays for no evaluation twice.

mod support;

use std::fs;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use matde::algorithms::{Algorithm, De};
use matde::{Islands, Objective, Optimizer, Outcome, Precision, Result, Stop, minimize};
use rand::rngs::StdRng;
use rand::seq::IteratorRandom;
use rand::{Rng, SeedableRng};
use support::{algorithms, assert_refused, fingerprint, sphere};

const NEVER: Duration = Duration::from_secs(3600);

fn bowl(x: &[f64]) -> f64 {
    x.iter().zip(1..).map(|(x, j)| (f64::from(j) * (x - 0.3)).powi(2) + (x - x.round()).abs() / 3.0).sum()
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Cut {
    Error,
    Panic,
    Interrupt,
    /// The checkpoint stays as it was when the process began, so only the log has the rest.
    Kill,
}

#[derive(Debug)]
struct Options {
    /// One for each island, or one alone.
    algorithms: Vec<Algorithm>,
    dimension: usize,
    budget: u64,
    threads: usize,
    interval: u64,
    /// The names of the switches that are on.
    on: Vec<&'static str>,
    seed: u64,
}

impl Options {
    fn draw(random: &mut StdRng) -> Self {
        let switches =
            ["log", "polish", "noisy", "cache", "integer", "inequality", "skip", "f32", "matrix", "eager"];
        let mut algorithm = || {
            let any = algorithms().choose(random).unwrap().1.population(random.random_range(10..20));
            if random.random_bool(0.25) { Algorithm::default() } else { any }
        };
        let mut algorithms = vec![algorithm(), algorithm(), algorithm()];
        algorithms.truncate([1, 1, 2, 3][random.random_range(0..4)]);
        Self {
            algorithms,
            dimension: random.random_range(2..6),
            budget: random.random_range(40..500),
            threads: random.random_range(1..3),
            interval: random.random_range(10..150),
            on: switches.into_iter().filter(|_| random.random_bool(0.35)).collect(),
            seed: random.random(),
        }
    }

    fn has(&self, switch: &str) -> bool {
        self.on.contains(&switch)
    }

    /// One process's go at the run, which notes each point that it finishes in `paid`. It is cut at a
    /// call of the objective, if it gets that far, and then gives `None`.
    fn run(&self, folder: &Path, paid: &Mutex<Vec<Vec<u64>>>, cut: Option<(Cut, u64)>) -> Option<Outcome> {
        let (calls, flag) = (AtomicU64::new(0), AtomicBool::new(false));
        let call = |points: &mut dyn Iterator<Item = Vec<f64>>| {
            match cut.filter(|&(_, at)| calls.fetch_add(1, Relaxed) == at) {
                Some((Cut::Error | Cut::Kill, _)) => return Err("cut"),
                Some((Cut::Panic, _)) => resume_unwind(Box::new("cut")),
                Some((Cut::Interrupt, _)) => flag.store(true, Relaxed),
                None => {}
            }
            let pay = |x: &Vec<f64>| paid.lock().unwrap().push(x.iter().map(|x| x.to_bits()).collect());
            Ok(Vec::from_iter(points.inspect(pay).map(|x| bowl(&x))))
        };
        let optimizer = |index: usize| {
            let objective = if self.has("matrix") {
                Objective::try_matrix(|x| call(&mut x.rows().into_iter().map(|row| row.to_vec())))
            } else {
                Objective::try_point(|x| call(&mut [x.to_vec()].into_iter()).map(|values| values[0]))
            };
            let run = Optimizer::minimize(objective, vec![(-4.0, 4.0); self.dimension]).label("bowl");
            let run = run.algorithm(self.algorithms[index].clone()).max_evaluations(self.budget);
            self.on.iter().fold(run.threads(self.threads).interrupt_on(&flag), |run, &switch| match switch {
                "log" => run.log(folder.join(format!("log-{index}"))),
                "polish" => run.polish(true),
                "noisy" => run.noisy(9),
                "cache" => run.cache(30),
                "integer" => run.integer([0]),
                "inequality" => run.inequality(|x| 0.5 - x[1]).skip_infeasible(self.has("skip")),
                "f32" => run.precision(Precision::F32),
                _ => run,
            })
        };
        // Saving at every chance is slow, so it is kept to short goes.
        let is_eager = self.has("eager") && cut.is_some_and(|(_, at)| at < 20);
        let (file, interval) = (folder.join("run"), if is_eager { Duration::ZERO } else { NEVER });
        let before = fs::read(&file).ok();
        let ended = catch_unwind(AssertUnwindSafe(|| match self.algorithms.len() {
            1 => optimizer(0).seed(self.seed).checkpoint(&file).checkpoint_interval(interval).run(),
            count => {
                let islands = Islands::new(count, optimizer).interval(self.interval).seed(self.seed);
                islands.checkpoint(&file).checkpoint_interval(interval).run()
            }
        }));
        match ended {
            Ok(Ok(outcome)) => return Some(outcome).filter(|_| !flag.load(Relaxed)),
            Ok(Err(error)) => {
                assert!(error.to_string().ends_with("cut") || flag.load(Relaxed), "{error} {self:?}")
            }
            Err(panic) => assert_eq!(panic.downcast_ref(), Some(&"cut"), "{self:?}"),
        }
        if let Some(((Cut::Kill, _), before)) = cut.zip(before).filter(|_| self.has("log")) {
            fs::write(&file, before).unwrap();
        }
        None
    }
}

#[test]
fn a_run_cut_at_random_calls_equals_the_unbroken_one_and_repeats_no_evaluation() {
    let cases = std::env::var("MATDE_CASES").map_or(120, |cases| cases.parse().unwrap());
    let mut cuts = 0;
    for case in 0..cases {
        let random = &mut StdRng::seed_from_u64(case);
        let options = Options::draw(random);
        let [(whole, mut paid_whole), (broken, mut paid_broken)] =
            [(); 2].map(|()| (tempfile::tempdir().unwrap(), Mutex::default()));
        let unbroken = options.run(whole.path(), &paid_whole, None).unwrap();
        let calls = if options.has("matrix") { unbroken.generations() + 2 } else { unbroken.evaluations() };
        let mut left = calls;
        for _ in 0..5 {
            // Half of the cuts fall near the end, where polishing and the repeats are.
            let first = if random.random_bool(0.5) { 0 } else { left - left / 6 };
            let at = random.random_range(first..=left);
            let cut = [Cut::Error, Cut::Panic, Cut::Interrupt, Cut::Kill][random.random_range(0..4)];
            cuts += u64::from(options.run(broken.path(), &paid_broken, Some((cut, at))).is_none());
            left -= at;
        }
        let resumed = options.run(broken.path(), &paid_broken, None).unwrap();
        let facts = |outcome: &Outcome| {
            (
                fingerprint(outcome),
                outcome.spared(),
                outcome.repeats(),
                outcome.stop(),
                outcome.warnings().len(),
            )
        };
        assert_eq!(facts(&resumed), facts(&unbroken), "case {case}: {options:?}");
        let [paid_whole, paid_broken] =
            [&mut paid_whole, &mut paid_broken].map(|paid| paid.get_mut().unwrap());
        paid_whole.sort();
        paid_broken.sort();
        assert!(
            paid_broken == paid_whole,
            "case {case}: {} for {}: {options:?}",
            paid_broken.len(),
            paid_whole.len()
        );
        if options.has("log") {
            let lines = |index| {
                fs::read_to_string(broken.path().join(format!("log-{index}"))).unwrap().lines().count() - 1
            };
            assert_eq!(
                (0..options.algorithms.len()).map(lines).sum::<usize>(),
                paid_whole.len(),
                "case {case}"
            );
        }
    }
    assert!(cuts > 2 * cases, "only {cuts} cuts came before the end");
}

#[test]
fn islands_that_fail_between_migrations_pay_for_nothing_again() {
    for cut in [Cut::Error, Cut::Panic] {
        let algorithms = vec![De::new().into(); 2];
        let options = Options {
            algorithms,
            dimension: 5,
            budget: 2000,
            threads: 2,
            interval: 5000,
            on: vec![],
            seed: 1,
        };
        let (folder, paid) = (tempfile::tempdir().unwrap(), Mutex::default());
        assert!(options.run(folder.path(), &paid, Some((cut, 1500))).is_none());
        assert_eq!(options.run(folder.path(), &paid, None).unwrap().evaluations(), 4000);
        assert_eq!(paid.lock().unwrap().len(), 4000);
    }
}

#[test]
fn costly_islands_are_saved_as_each_evaluation_finishes() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let [file, at_kill] = ["run", "at-kill"].map(|name| folder.path().join(name));
    let calls = AtomicU64::new(0);
    let costly = |x: &[f64]| {
        // A kill during this call, which follows a migration, would leave this file.
        if calls.fetch_add(1, Relaxed) == 33 {
            fs::copy(&file, &at_kill).unwrap();
        }
        std::thread::sleep(Duration::from_millis(2));
        sphere(x)
    };
    let run = |file: &Path| {
        let island =
            |_| minimize(costly, [(-5.0, 5.0); 2]).algorithm(De::new().population(5)).label("costly");
        let islands =
            Islands::new(2, |index| island(index).threads(1).max_evaluations(25)).interval(10).seed(1);
        islands.checkpoint(file).checkpoint_interval(Duration::from_millis(1)).run()
    };
    assert_eq!(fingerprint(&run(&file)?), fingerprint(&run(&at_kill)?));
    assert_eq!(calls.load(Relaxed), 50 + (50 - 33));
    Ok(())
}

#[test]
fn later_legs_take_their_answers_from_a_complete_log() {
    for switch in ["polish", "noisy"] {
        let (algorithms, on) = (vec![De::new().into()], vec!["log", switch]);
        let options =
            Options { algorithms, dimension: 20, budget: 1030, threads: 1, interval: 1, on, seed: 1 };
        let (folder, paid) = (tempfile::tempdir().unwrap(), Mutex::default());
        let [file, log] = ["run", "log-0"].map(|name| folder.path().join(name));
        options.run(folder.path(), &paid, Some((Cut::Error, 500)));
        let older = fs::read(&file).unwrap();
        let unbroken = options.run(folder.path(), &paid, None).unwrap();
        let complete = fs::read(&log).unwrap();
        fs::write(&file, older).unwrap();
        assert_eq!(fingerprint(&options.run(folder.path(), &paid, None).unwrap()), fingerprint(&unbroken));
        assert!(paid.lock().unwrap().len() == 1030 && fs::read(&log).unwrap() == complete, "{switch}");
    }
}

#[test]
fn more_time_does_not_repeat_polishing() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let calls = AtomicU64::new(0);
    let run = |time| {
        let run =
            minimize(|x| (calls.fetch_add(1, Relaxed), bowl(x)).1, [(-4.0, 4.0); 5]).algorithm(De::new());
        run.polish(true)
            .max_evaluations(1000)
            .max_time(time)
            .label("bowl")
            .checkpoint(folder.path().join("run"))
            .run()
    };
    let first = run(NEVER)?;
    assert_eq!(
        (fingerprint(&run(2 * NEVER)?), calls.load(Relaxed)),
        (fingerprint(&first), first.evaluations())
    );
    Ok(())
}

/// Resumes from a checkpoint of `saved` evaluations and a log of 200, whose text is `rewritten`.
/// Gives the outcome, and the evaluations that were paid for again.
fn resume_with_log(whole: bool, saved: u64, rewritten: &dyn Fn(&str) -> String) -> Result<(Outcome, u64)> {
    let folder = tempfile::tempdir().unwrap();
    let [file, log] = ["run", "log.csv"].map(|name| folder.path().join(name));
    let calls = AtomicU64::new(0);
    let run = |budget| {
        let run = minimize(|x| (calls.fetch_add(1, Relaxed), bowl(x) / 7.0).1, [(-40.0, 40.0); 3]);
        let run = run.algorithm(De::new().population(10)).integer(0..if whole { 3 } else { 0 });
        run.max_evaluations(budget).seed(1).label("bowl").checkpoint(&file).log(&log)
    };
    if saved == 0 { run(1).start().map(drop) } else { run(saved).run().map(drop) }?;
    let older = fs::read(&file).unwrap();
    let unbroken = run(200).run()?;
    fs::write(&log, rewritten(&fs::read_to_string(&log).unwrap())).unwrap();
    fs::write(&file, older).unwrap();
    // What has been found out about the log must outlast the process that found it.
    let early = run(saved + 15).run()?;
    let resumed = run(200).run()?;
    assert_eq!(fingerprint(&resumed), fingerprint(&unbroken));
    assert_eq!(early.warnings().len(), resumed.warnings().len());
    Ok((resumed, calls.load(Relaxed) - 200))
}

fn each_cell(text: &str, change: impl Fn(&str) -> String) -> String {
    text.lines().map(|line| Vec::from_iter(line.split(',').map(&change)).join(",") + "\r\n").collect()
}

#[test]
fn quoting_a_log_changes_nothing() -> Result<()> {
    let quoted = |text: &str| format!("\u{feff}{}", each_cell(text, |cell| format!("\"{cell}\"")));
    let forms: [&dyn Fn(&str) -> String; 3] =
        [&quoted, &|text| quoted(text).trim_end().to_owned(), &|text| format!("{text},,,\n\n")];
    for form in forms {
        let (outcome, again) = resume_with_log(false, 55, form)?;
        assert_eq!((again, outcome.warnings()), (0, &[][..]));
    }
    Ok(())
}

#[test]
fn rounded_lines_are_never_trusted_and_the_user_is_told() -> Result<()> {
    for digits in [15, 6] {
        // A spreadsheet writes 3.0 as 3, and a script may not. That shows only in lines that the checkpoint knows.
        for (whole, saved, keeps_point) in [
            (false, 0, false),
            (true, 0, false),
            (true, 55, false),
            (false, 0, true),
            (false, 55, true),
            (true, 55, true),
        ] {
            let round = |cell: &str| match cell
                .parse::<f64>()
                .map(|x| format!("{x:.0$e}", digits - 1).parse::<f64>().unwrap())
            {
                Ok(rounded) if cell.contains('.') && keeps_point => format!("{rounded:?}"),
                Ok(rounded) => rounded.to_string(),
                Err(_) => cell.to_owned(),
            };
            let (outcome, again) = resume_with_log(whole, saved, &|text| each_cell(text, round))?;
            let shown = outcome.to_string();
            assert!(
                again == 200 - saved && shown.contains("log.csv") && shown.contains("rounded"),
                "{again}: {shown}"
            );
        }
    }
    Ok(())
}

#[test]
fn a_checkpoint_that_is_in_use_is_refused() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("run");
    let run = |budget| minimize(sphere, [(-5.0, 5.0); 3]).algorithm(De::new()).max_evaluations(budget);
    let mut first = run(5000).checkpoint(&file).start()?;
    first.step()?;
    for name in [file.clone(), folder.path().join("./run")] {
        assert_refused(run(200).checkpoint(&name).run(), &["run", "another run is using it"]);
        assert_refused(Islands::new(2, |_| run(200)).checkpoint(name).run(), &["another run is using it"]);
    }

    // Once it has saved all, it may be looked at or succeeded, and only the latter ends it.
    first.save()?;
    assert_refused(run(200).label("other").checkpoint(&file).run(), &["label"]);
    first.step()?;
    first.save()?;
    assert_eq!(run(300).checkpoint(&file).run()?.stop(), Stop::Evaluations);
    assert_refused(first.step(), &["taken it over"]);
    drop(first);
    assert_eq!(run(1).checkpoint(&file).run()?.evaluations(), 300);
    #[cfg(unix)]
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    Ok(())
}

#[test]
fn a_panic_in_a_constraint_or_an_observer_loses_nothing() -> Result<()> {
    for in_observer in [false, true] {
        let folder = tempfile::tempdir().unwrap();
        let (paid, calls) = (AtomicU64::new(0), AtomicU64::new(0));
        let fragile = |is_here: bool, at| {
            if is_here && calls.fetch_add(1, Relaxed) == at {
                resume_unwind(Box::new(()));
            }
        };
        let run = || {
            let run =
                minimize(|x| (paid.fetch_add(1, Relaxed), sphere(x)).1, [(-5.0, 5.0); 3]).label("sphere");
            let run = run.algorithm(De::new().population(20)).max_evaluations(200).threads(1).seed(1);
            // The first 20 calls of the constraint screen the first population.
            run.inequality(|x| (fragile(!in_observer, 7), x[0]).1)
                .skip_infeasible(true)
                .observe(|_| fragile(in_observer, 7))
        };
        let file = folder.path().join("run");
        assert!(catch_unwind(AssertUnwindSafe(|| run().checkpoint(&file).run())).is_err());
        let resumed = run().checkpoint(&file).run()?;
        assert_eq!(paid.load(Relaxed), 200);
        assert_eq!(fingerprint(&resumed), fingerprint(&run().run()?));
    }
    Ok(())
}

#[test]
fn islands_that_turn_slow_after_a_migration_are_still_saved() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("islands");
    let (calls, files) = (AtomicU64::new(0), std::sync::Mutex::new(std::collections::BTreeSet::new()));
    // The first migration comes at once, after 400 calls, and the second after more than a second.
    let objective = |x: &[f64]| {
        if calls.fetch_add(1, Relaxed) >= 400 {
            std::thread::sleep(Duration::from_millis(4));
            files.lock().unwrap().insert(std::fs::read(&path).unwrap());
        }
        x[0] * x[0]
    };
    let de = || matde::algorithms::De::new().population(10);
    let island =
        |_| matde::minimize(objective, [(-1.0, 1.0); 2]).algorithm(de()).threads(1).max_evaluations(400);
    Islands::new(2, island).interval(200).checkpoint(&path).run()?;
    assert!(files.lock().unwrap().len() > 1);
    Ok(())
}

#[test]
fn islands_on_one_thread_share_a_time_limit() -> Result<()> {
    let order = std::sync::Mutex::new(Vec::new());
    let island = |index| {
        let order = &order;
        let objective = move |x: &[f64]| {
            order.lock().unwrap().push(index);
            x[0]
        };
        let de = matde::algorithms::De::new().population(4);
        matde::minimize(objective, [(-1.0, 1.0)])
            .algorithm(de)
            .threads(1)
            .max_generations(1)
            .max_time(Duration::from_secs(600))
    };
    Islands::new(2, island).run()?;
    assert_eq!(*order.lock().unwrap(), [[0; 4], [1; 4], [0; 4], [1; 4]].concat());
    Ok(())
}
