//! Users' own algorithms, with every feature of the driver.

#[path = "support/custom.rs"]
mod custom;
mod support;

use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use custom::{Swarm, jde, nec, swarm};
use matde::algorithms::custom::{AskTell, Context, Custom, Fitness, Generation, Matrix, Population};
use matde::algorithms::{Algorithm, De, Repair};
use matde::formula::Expr;
use matde::functions::Function;
use matde::ndarray::{Array2, array};
use matde::study::Study;
use matde::{Backend, Islands, Objective, Optimizer, Precision, Result};
use serde::{Deserialize, Serialize};
use support::{assert_refused, backends, fingerprint, sphere};

const CUBE: [(f64, f64); 4] = [(-5.0, 5.0); 4];

type Trial = fn(&Generation) -> Expr<'_>;

fn all() -> [Custom; 3] {
    [nec(30, 0.9), jde(30), swarm(30)]
}

/// The first population, and the batches that follow it, all of whose points are told `value`.
fn batches(
    algorithm: Custom,
    dimension: usize,
    count: usize,
    value: impl Fn(usize, usize) -> f64,
) -> Result<Vec<Array2<f64>>> {
    let bounds = vec![(-1e6, 1e6); dimension];
    let mut session = Optimizer::minimize(Objective::external(), bounds)
        .algorithm(algorithm)
        .max_generations(99)
        .seed(1)
        .start()?;
    let mut next = |batch| {
        let points = session.ask()?.expect("the budget is larger");
        session.tell(&Vec::from_iter((0..points.nrows()).map(|row| value(batch, row))))?;
        Ok(points)
    };
    (0..=count).map(&mut next).collect()
}

#[test]
fn algorithm_2_crosses_a_geometric_run_of_cells_from_three_other_rows() -> Result<()> {
    let [x, trial] = <[_; 2]>::try_from(batches(nec(4000, 0.6), 70, 1, |_, _| 0.0)?).unwrap();
    let crossed = (&trial - &x).mapv(|step| step != 0.0);
    for row in crossed.rows() {
        assert_eq!((0..70).filter(|&j| row[j] && !row[(j + 1) % 70]).count(), 1);
    }
    let mean_length = crossed.iter().filter(|&&crossed| crossed).count() as f64 / 4000.0;
    assert!((mean_length - 1.0 / (1.0 - 0.6)).abs() < 0.1, "{mean_length}");

    let others = Custom::de("others", 4, |g| {
        let [a, b, c] = g.other_rows();
        a.constant(2.0).powf(a) + a.constant(2.0).powf(b) + a.constant(2.0).powf(c)
    });
    for trial in &batches(others, 1, 20, |_, _| 0.0)?[1..] {
        assert_eq!(trial.round(), array![[14.0], [13.0], [11.0], [7.0]]);
    }
    Ok(())
}

#[test]
fn a_generation_knows_its_number_its_ranking_and_what_members_carry() -> Result<()> {
    let inputs = Custom::de("inputs", 3, |g| {
        let wins = g.carry(10.0, |own| own + 1.0);
        let values = [g.number(), g.best_row(), g.ranking(), wins.rows(2.0 - g.row()), wins.column_mean()];
        (0..5).fold(wins, |row, column| g.column().equals(column as f64).select(values[column], row))
    });
    // Member 0 always loses, member 1 always ties, and member 2 always wins.
    let value = |batch: usize, row: usize| [batch as f64, 5.0, 1.5 - batch as f64][row];
    let third = &batches(inputs.clone(), 6, 3, value)?[3];
    let mean = 37.0 / 3.0;
    assert_eq!(
        third,
        array![
            [3.0, 2.0, 2.0, 13.0, mean, 11.0],
            [3.0, 2.0, 0.0, 13.0, mean, 13.0],
            [3.0, 2.0, 1.0, 11.0, mean, 13.0]
        ]
    );
    assert_eq!(batches(inputs.strict_selection(true), 6, 3, value)?[3].column(5), array![11.0, 11.0, 13.0]);
    Ok(())
}

#[test]
fn written_by_a_user_de_and_jde_converge_as_the_built_in_ones_do() -> Result<()> {
    let study = Study::new([Function::new("ackley", 10)?]).seeds(1..=12).max_evaluations(10_000);
    let study = study.algorithm("our NEC", De::new().population(40)).algorithm("their NEC", nec(40, 0.9));
    let results =
        study.algorithm("our jDE", De::jde().population(40)).algorithm("their jDE", jde(40)).run()?;
    for name in ["NEC", "jDE"] {
        let decades = |whose| {
            Ok::<_, matde::Error>(results.summary(&format!("{whose} {name}"), "ackley")?.median.log10())
        };
        let (ours, theirs) = (decades("our")?, decades("their")?);
        assert!(theirs < -3.0 && (ours - theirs).abs() < 0.5, "{name}: {ours} and {theirs}");
    }
    Ok(())
}

#[test]
fn one_seed_gives_one_run_on_any_threads_and_back_end() -> Result<()> {
    let function = Function::new("rastrigin", 700)?;
    for (algorithm, precision) in
        all().into_iter().flat_map(|a| [(a.clone(), Precision::F64), (a, Precision::F32)])
    {
        let run = |backend, threads, reuse| {
            let run = Optimizer::benchmark(&function)
                .algorithm(algorithm.clone().population(100))
                .precision(precision);
            run.backend(backend).threads(threads).reuse(reuse).max_generations(6).seed(3).run()
        };
        let want = run(Backend::Ndarray, 1, true)?;
        assert_eq!(fingerprint(&run(Backend::Ndarray, 3, false)?), fingerprint(&want));
        for backend in backends().skip(1) {
            let got = run(backend, 1, true)?;
            assert!(
                got.best_point().iter().zip(want.best_point()).all(|(a, b)| (a - b).abs() < 1e-4),
                "{backend}"
            );
        }
    }
    Ok(())
}

#[test]
fn constraints_integers_polishing_and_islands_work() -> Result<()> {
    for algorithm in all() {
        let problem = || {
            let mixed = matde::minimize(|x| (x[0] - 1.4).powi(2) + sphere(&x[1..]), CUBE).integer([0]);
            mixed.inequality(|x| 1.0 - x[1]).algorithm(algorithm.clone())
        };
        let polished = problem().max_evaluations(3000).polish(true).seed(1).run()?;
        assert!(polished.is_feasible() && (polished.best_value() - 1.16).abs() < 1e-6, "{polished}");
        assert!(polished.evaluations() <= 3000 && polished.best_point()[0] == 1.0);
        let together = Islands::new(3, |_| problem().max_generations(200)).seed(1).run()?;
        assert!((together.best_value() - 1.16).abs() < 1e-4, "{together}");
    }
    Ok(())
}

#[test]
fn a_resumed_run_equals_an_unbroken_one() -> Result<()> {
    for (algorithm, backend) in
        all().into_iter().flat_map(|a| backends().map(move |backend| (a.clone(), backend)))
    {
        let folder = tempfile::tempdir().unwrap();
        let run = |evaluations| {
            matde::minimize(sphere, [(-5.0, 5.0); 80])
                .algorithm(algorithm.clone())
                .backend(backend)
                .max_evaluations(evaluations)
                .seed(2)
        };
        for evaluations in [17, 30, 95, 240] {
            run(evaluations).checkpoint(folder.path().join("run")).run()?;
        }
        let resumed = run(500).checkpoint(folder.path().join("run")).run()?;
        assert_eq!(fingerprint(&resumed), fingerprint(&run(500).run()?), "{algorithm:?} on {backend}");
    }
    Ok(())
}

/// A run that is saved in the middle of a batch, whose checkpoint is `folder`'s file with its name.
fn sample(algorithm: &Custom, folder: &Path, evaluations: u64) -> Result<String> {
    let run = matde::minimize(sphere, CUBE).algorithm(algorithm.clone()).max_evaluations(evaluations).seed(1);
    run.checkpoint(folder.join(algorithm.name().replace(' ', "-"))).run().map(|outcome| fingerprint(&outcome))
}

#[test]
fn checkpoints_of_earlier_releases_go_on_exactly() -> Result<()> {
    let (copy, fresh) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    for file in std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/files/custom-3")).unwrap()
    {
        let file = file.unwrap();
        std::fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
    }
    for algorithm in all() {
        assert_eq!(sample(&algorithm, copy.path(), 1)?, sample(&algorithm, fresh.path(), 200)?);
        assert_eq!(sample(&algorithm, copy.path(), 600)?, sample(&algorithm, fresh.path(), 600)?);
    }
    Ok(())
}

#[test]
#[ignore = "writes the samples of a new format"]
fn write_samples() -> Result<()> {
    let folder = std::env::var_os("MATDE_NEW_SAMPLES").expect("name a new folder");
    std::fs::create_dir(&folder).expect("samples are never written again");
    all().iter().try_for_each(|algorithm| sample(algorithm, folder.as_ref(), 200).map(drop))
}

#[test]
fn a_checkpoint_refuses_a_changed_algorithm_and_stays_untouched() -> Result<()> {
    let named = |trial: Trial| Custom::de("mine", 9, trial);
    for (saved, changed, word) in [
        (nec(9, 0.9), nec(9, 0.9 + 1e-12), "expression"),
        (named(|g| g.population() + g.normal()), named(|g| g.population() - g.normal()), "expression"),
        (named(|g| g.population() + g.normal()), named(|g| g.population() + g.uniform()), "expression"),
        (named(|g| g.population() + g.number()), named(|g| g.population() + g.best_row()), "expression"),
        (named(|g| g.carry(0.0, |own| own)), named(|g| g.carry(1.0, |own| own)), "expression"),
        (nec(9, 0.9), nec(9, 0.9).repair(Repair::Clamp), "Clamp"),
        (swarm(9), Custom::new("swarm", 9, Swarm::default()), "algorithm"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("run");
        let run = |algorithm| {
            matde::minimize(sphere, CUBE).algorithm(algorithm).max_generations(3).checkpoint(&path).run()
        };
        run(saved)?;
        let before = std::fs::read(&path).unwrap();
        assert_refused(run(changed), &[word, "untouched"]);
        assert_eq!(std::fs::read(&path).unwrap(), before);
    }
    Ok(())
}

#[test]
fn an_algorithm_that_fails_half_way_is_neither_continued_nor_saved() -> Result<()> {
    static FAULT: AtomicUsize = AtomicUsize::new(0);

    #[derive(Serialize, Deserialize)]
    struct Faulty;

    impl AskTell for Faulty {
        fn ask(&mut self, cx: &Context, x: &Population, batch: &mut Matrix) -> Result<()> {
            cx.assign(x.members(), [batch], |g, _| [g.matrix(x.points()) + g.normal()])
        }

        fn tell(
            &mut self,
            cx: &Context,
            x: &mut Population,
            batch: &Matrix,
            fitness: &[Fitness],
        ) -> Result<()> {
            match FAULT.swap(0, Relaxed) {
                0 => x.keep_best(cx, batch, fitness),
                1 => x.replace(cx, batch, fitness, &[(99, 0)]),
                _ => panic!("a mistake in tell"),
            }
        }
    }

    for fault in [1, 2] {
        let folder = tempfile::tempdir().unwrap();
        let run = || {
            matde::minimize(sphere, CUBE)
                .algorithm(Custom::new("faulty", 6, Faulty))
                .max_generations(9)
                .seed(1)
        };
        let mut session = run().checkpoint(folder.path().join("run")).start()?;
        (0..3).try_for_each(|_| session.step().map(drop))?;
        session.save()?;
        FAULT.store(fault, Relaxed);
        let failed = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| session.step()));
        assert!(!matches!(failed, Ok(Ok(_))));
        assert_refused(session.step(), &["algorithm has failed", "last checkpoint"]);
        assert_refused(session.save(), &["algorithm has failed"]);
        assert_eq!(
            fingerprint(&run().checkpoint(folder.path().join("run")).run()?),
            fingerprint(&run().run()?)
        );
    }
    Ok(())
}

#[test]
fn the_order_of_a_hash_map_is_no_change() {
    #[derive(Serialize, Deserialize)]
    struct Weights(std::collections::HashMap<u32, u32>);

    impl AskTell for Weights {
        fn ask(&mut self, _: &Context, _: &Population, _: &mut Matrix) -> Result<()> {
            unreachable!("it is only compared")
        }

        fn tell(&mut self, _: &Context, _: &mut Population, _: &Matrix, _: &[Fitness]) -> Result<()> {
            unreachable!("it is only compared")
        }
    }

    let with =
        |shift| Custom::new("weights", 5, Weights((0..20).map(|key| (key, (key + shift) % 20)).collect()));
    assert!(with(0) == with(0) && with(0) != with(1));
}

#[test]
fn mistakes_are_named_before_any_evaluation() {
    let mistakes: [(Trial, &[&str]); 11] = [
        (|g| g.other_rows::<6>()[0], &["population: 6", "`other_rows`", "at least 7"]),
        (|g| g.population().rows(g.uniform()), &["`rows`", "4 numbers in each row"]),
        (|g| g.population().rows(g.other_rows::<1>()[0] + 1.0), &["`rows` of index 6", "6 rows"]),
        (|g| g.population().rows(g.best_row() - 1.0), &["`rows` of index -1"]),
        (|g| g.population().rows(g.uniform_per_row()), &["`rows` of index 0.", "whole numbers"]),
        (|g| g.population() + &[1.0, 2.0], &["`+`", "lengths 4 and 2"]),
        (|g| g.population().slice(1..), &["3 columns", "4 variables"]),
        (|g| g.population().at(4), &["`at` of index 4", "length 4"]),
        (|g| g.span(g.column(), 1.0).select(0.0, g.population()), &["`span`", "4 numbers"]),
        (|g| g.carry(0.0, |_| g.population()), &["kept for each row", "4 numbers"]),
        (|g| g.per_row([1.0, 2.0]), &["6 rows", "a list has 2"]),
    ];
    for ((trial, words), backend) in
        mistakes.into_iter().flat_map(|case| backends().map(move |backend| (case, backend)))
    {
        let never = matde::minimize(|_| panic!("a point was evaluated"), CUBE);
        assert_refused(never.algorithm(Custom::de("wrong", 6, trial)).backend(backend).run(), words);
    }
    let with = |algorithm: Algorithm| matde::minimize(sphere, CUBE).algorithm(algorithm).run();
    assert_refused(with(nec(0, 0.5).into()), &["population: 0"]);
    assert_refused(with(swarm(5).repair(Repair::Clamp).into()), &["`repair`", "Custom::de"]);
    let saved = serde_json::to_string(&Algorithm::from(jde(9))).unwrap();
    assert_refused(with(serde_json::from_str(&saved).unwrap()), &["jDE", "code is not saved"]);
    assert_refused(
        Optimizer::minimize(Objective::formula(|x| x.rows(0.0).sum()), CUBE).run(),
        &["`rows`", "one point"],
    );
}

#[test]
fn an_index_that_depends_on_the_population_is_checked_in_each_generation() {
    for backend in backends() {
        let wrong =
            Custom::de("wrong", 6, |g| g.population().rows((g.population().abs().sum() + 6.0).floor()));
        assert_refused(
            matde::minimize(sphere, CUBE).algorithm(wrong).backend(backend).run(),
            &["`rows` of index", "6 rows"],
        );
    }
}

/// Asks for whatever the function with this index writes.
#[derive(Serialize, Deserialize)]
struct Scripted(usize);

type Ask = fn(&Context<'_>, &Population, &mut Matrix) -> Result<()>;

const SCRIPTS: [Ask; 8] = [
    |cx, _, batch| cx.assign(7, [batch], |g, _| [(g.normal().ln() * 3.0).exp() / g.uniform().round()]),
    |_, _, _| Ok(()),
    |cx, x, batch| cx.assign(3, [batch], |g, _| [g.matrix(x.points())]),
    |cx, _, batch| cx.assign(3, [batch], |_, [old]| [old]),
    |cx, _, batch| cx.assign(usize::MAX, [batch], |g, _| [g.row()]),
    |cx, x, batch| {
        cx.upload(batch, array![[1.0, 2.0, 3.0, 4.0], [0.0, 0.0, 5.0, 0.0]].view())?;
        assert_eq!(cx.values(2, |g| g.matrix(batch) * 2.0)?, [2.0, 4.0, 6.0, 8.0, 0.0, 0.0, 10.0, 0.0]);
        assert_eq!(cx.values(2, |g| g.matrix(batch).sum())?, [10.0, 5.0]);
        assert_eq!(cx.values(2, |g| g.matrix(batch).column_mean())?, [0.5, 1.0, 4.0, 2.0]);
        assert_eq!(cx.values(2, |g| g.matrix(batch).sum().column_largest())?, [10.0]);
        assert_eq!(
            cx.values(1, |g| g.matrix(x.points()).rows(0.0).abs().largest().le(5.0).select(1.0, 0.0))?,
            [1.0]
        );
        let joined = cx.values(2, |g| {
            let (x, row) = (g.matrix(batch), g.row());
            x.column_sum().join(row).join(x.sum()).join(7.0).slice(3..).rows(1.0 - row)
        });
        assert_eq!(joined?, [4.0, 1.0, 5.0, 7.0, 4.0, 0.0, 10.0, 7.0]);
        assert_ne!(cx.values(1, |g| g.uniform())?, cx.values(1, |g| g.uniform())?);
        cx.assign(2, [&mut *batch], |g, [old]| [old.rows(1.0 - g.row())])?;
        assert_eq!(cx.values(2, |g| g.matrix(batch).at(2))?, [5.0, 3.0]);
        Ok(())
    },
    |cx, _, batch| {
        let mut inner = Ok(Vec::new());
        cx.assign(3, [batch], |g, _| {
            inner = cx.values(3, |_| g.uniform().sum());
            [g.uniform()]
        })?;
        inner.map(drop)
    },
    |cx, x, batch| {
        let mut one = Matrix::default();
        cx.assign(1, [&mut one], |g, _| [g.column()])?;
        assert_eq!(cx.values(2, |g| (g.matrix(&one) + g.row()).at(3).rows(1.0 - g.row()))?, [4.0, 3.0]);
        for scale in [1.0, 2.0, 1.0] {
            let factor = Array2::eye(cx.dimension()) * scale;
            assert_eq!(cx.values(1, |g| g.matrix(&one).dot(&factor).at(3))?, [3.0 * scale]);
        }
        // The batch is read in place under a span whose other cells come from elsewhere.
        cx.assign(6, [&mut *batch], |g, _| [g.constant(2.0)])?;
        cx.assign(6, [&mut *batch], |g, [old]| [g.span(0.0, 1.0).select(old + 1.0, g.matrix(x.points()))])?;
        assert_eq!(cx.values(6, |g| g.matrix(batch).at(0))?, [3.0; 6]);
        Ok(())
    },
];

impl AskTell for Scripted {
    fn ask(&mut self, cx: &Context, population: &Population, batch: &mut Matrix) -> Result<()> {
        SCRIPTS[self.0](cx, population, batch)
    }

    fn tell(
        &mut self,
        cx: &Context,
        population: &mut Population,
        batch: &Matrix,
        fitness: &[Fitness],
    ) -> Result<()> {
        assert_refused(population.replace(cx, batch, fitness, &[(6, 0)]), &["(6, 0)", "member under 6"]);
        population.keep_best(cx, batch, fitness)
    }
}

#[test]
fn a_context_gives_values_in_their_shapes_and_refuses_mistakes() -> Result<()> {
    for backend in backends() {
        let run = |script| {
            let run = matde::minimize(sphere, CUBE).algorithm(Custom::new("scripted", 6, Scripted(script)));
            run.backend(backend).max_generations(2).run()
        };
        assert_refused(run(1), &["no rows", "`ask`"]);
        assert_refused(run(2), &["3 rows", "a matrix has 6"]);
        assert_refused(run(3), &["3 rows", "a matrix has 0"]);
        assert_refused(run(4), &["members is over the limit"]);
        assert_eq!(run(5)?.evaluations(), 10);
        assert_refused(run(6), &["closure of another"]);
        let long_rows =
            matde::minimize(sphere, [(-5.0, 5.0); 70]).algorithm(Custom::new("scripted", 6, Scripted(7)));
        assert_eq!(long_rows.backend(backend).max_generations(1).run()?.evaluations(), 12);
    }
    Ok(())
}

#[test]
fn the_objective_never_sees_nan_or_a_point_outside_the_box() -> Result<()> {
    let wild: [Trial; 2] = [
        |g| (g.normal().ln() * 3.0).exp() / g.uniform().round() * g.normal_per_row(),
        |g| {
            g.span(g.normal_per_row().ln() * 99.0, 1.0 / g.uniform_per_row().round())
                .select(g.normal().ln() * 9.0, g.population())
        },
    ];
    let repairs = [Repair::Midpoint, Repair::Clamp, Repair::Reflect, Repair::Redraw];
    let kinds =
        wild.into_iter().flat_map(|trial| repairs.map(|repair| Custom::de("wild", 6, trial).repair(repair)));
    for algorithm in kinds.chain([Custom::new("wild", 6, Scripted(0))]) {
        for (backend, precision) in backends().zip([Precision::F32, Precision::F64].into_iter().cycle()) {
            let fenced = |x: &[f64]| {
                assert!(x.iter().all(|x| (-2.0..=3.0).contains(x)), "{x:?}");
                sphere(x)
            };
            let run = matde::minimize(fenced, [(-2.0, 3.0); 70]).algorithm(algorithm.clone());
            assert_eq!(run.backend(backend).precision(precision).max_generations(5).run()?.generations(), 5);
        }
    }
    Ok(())
}

#[test]
fn the_closure_is_traced_once() -> Result<()> {
    static CALLS: AtomicUsize = AtomicUsize::new(0);
    let counted = Custom::de("counted", 5, |g| {
        CALLS.fetch_add(1, Relaxed);
        g.population() + g.normal()
    });
    matde::minimize(sphere, CUBE).algorithm(counted).max_generations(20).run()?;
    assert_eq!(CALLS.load(Relaxed), 1);
    Ok(())
}

#[test]
fn a_study_takes_problems_of_every_kind() -> Result<()> {
    let calls = Mutex::new(0);
    let counted = |x: &[f64]| {
        *calls.lock().unwrap() += 1;
        3.0 - sphere(x)
    };
    let results = Study::new([Function::new("sphere", 3)?])
        .problem("hill", || matde::maximize(counted, CUBE))
        .problem("impossible", || matde::minimize(sphere, CUBE).inequality(|_| 1.0))
        .problem("undefined", || matde::minimize(|_| f64::NAN, CUBE))
        .algorithm("jDE", jde(20))
        .algorithm("swarm", swarm(20))
        .seeds(1..=3)
        .max_evaluations(3000)
        .run()?;
    assert_eq!(*calls.lock().unwrap(), 2 * 3 * 3000);
    assert!((results.summary("jDE", "hill")?.median + 3.0).abs() < 1e-6);
    assert_eq!(
        [results.errors("swarm", "impossible")?, results.errors("jDE", "undefined")?],
        [[f64::INFINITY; 3]; 2]
    );
    assert!(results.to_string().contains("hill: best values, negated") && results.tables().len() == 4);
    assert!(results.plot("hill")?.to_svg()?.contains("swarm"));
    assert_refused(results.plot("valley"), &["valley", "hill"]);
    assert_eq!(matde::study::Results::from_json(&results.to_json())?.to_csv(), results.to_csv());
    let twice = Study::new([Function::new("sphere", 3)?]).problem("sphere", || matde::minimize(sphere, CUBE));
    assert_refused(twice.algorithm("jDE", jde(20)).run(), &["sphere", "twice"]);
    Ok(())
}
