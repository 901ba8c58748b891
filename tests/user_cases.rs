//! Faults that users met in other optimisers, each on every algorithm and back end.

mod support;

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use matde::algorithms::{Algorithm, De, Mutation};
use matde::{Backend, Error, Objective, Optimizer, Outcome, Precision, Result, Stop};
use support::{algorithms, assert_refused, backends, fingerprint, sphere};

const CUBE: [(f64, f64); 3] = [(-5.0, 5.0); 3];

struct Setup {
    name: &'static str,
    algorithm: Algorithm,
    backend: Backend,
}

impl Setup {
    fn apply<'a>(&self, optimizer: Optimizer<'a>) -> Optimizer<'a> {
        optimizer.algorithm(self.algorithm.clone()).backend(self.backend).seed(1)
    }

    fn minimize<'a>(
        &self,
        objective: impl Fn(&[f64]) -> f64 + Send + Sync + 'a,
        bounds: impl AsRef<[(f64, f64)]>,
    ) -> Optimizer<'a> {
        self.apply(matde::minimize(objective, bounds))
    }

    fn sized(&self, members: usize) -> Self {
        Self { algorithm: self.algorithm.clone().population(members), ..*self }
    }
}

/// Makes a test of each case.
macro_rules! cases {
    ($(fn $name:ident($setup:ident) $body:block)+) => {$(
        #[test]
        fn $name() -> Result<()> {
            for ((name, algorithm), backend) in algorithms().flat_map(|algorithm| backends().map(move |backend| (algorithm.clone(), backend))) {
                println!("{name} on {backend}");
                let $setup = Setup { name, algorithm, backend };
                $body
            }
            Ok(())
        }
    )+};
}

/// `objective`, failing the test at any point outside `bounds`.
fn fenced<'a>(
    objective: impl Fn(&[f64]) -> f64 + 'a,
    bounds: &'a [(f64, f64)],
) -> impl Fn(&[f64]) -> f64 + 'a {
    move |x| {
        assert!(
            x.iter().zip(bounds).all(|(x, (lower, upper))| (lower..=upper).contains(&x)),
            "{x:?} is outside"
        );
        objective(x)
    }
}

fn rosenbrock(x: &[f64]) -> f64 {
    100.0 * (x[0] * x[0] - x[1]).powi(2) + (x[0] - 1.0).powi(2)
}

fn miss(outcome: &Outcome, optimum: f64) -> f64 {
    outcome.best_point().iter().map(|x| (x - optimum).abs()).fold(0.0, f64::max)
}

cases! {
    fn nan_is_never_the_best(setup) {
        let outcome = setup.minimize(|x| if x[0] > 0.0 { f64::NAN } else { sphere(x) }, CUBE).max_evaluations(3000).run()?;
        assert!(outcome.best_value() < 1.0 && outcome.best_point()[0] <= 0.0, "{outcome}");
        let nowhere = setup.minimize(fenced(|_| f64::NAN, &CUBE), CUBE).polish(true).max_evaluations(3000).run();
        assert!(matches!(nowhere, Err(Error::NoValidPoint { evaluations: 2700..=3000, .. })), "{nowhere:?}");
    }

    fn infinity_outside_a_ball_does_not_stop_convergence(setup) {
        let ball = |x: &[f64]| if sphere(x) > 9.0 { f64::INFINITY } else { sphere(x) };
        assert_eq!(setup.minimize(fenced(ball, &CUBE), CUBE).target(1e-8).max_evaluations(30_000).run()?.stop(), Stop::Target);
    }

    fn fixed_variables_keep_their_value(setup) {
        for (bounds, precision) in [([(1.0, 1.0), (0.0, 2.0)], Precision::F64), ([(1.0, 1.0), (0.0, 2.0)], Precision::F32), ([(1.0, 1.0), (2.0, 2.0)], Precision::F64)] {
            let outcome = setup.minimize(fenced(sphere, &bounds), bounds).precision(precision).polish(true).max_evaluations(2500).run()?;
            assert!(outcome.best_value() < 1.01 + bounds[1].0.powi(2), "{outcome}");
        }
    }

    fn bad_bounds_are_refused_before_any_evaluation(setup) {
        let run = |bounds: &[(f64, f64)], precision| setup.minimize(|_| panic!("evaluated"), bounds).precision(precision).run();
        for bad in [(0.0, f64::INFINITY), (f64::NAN, 1.0), (2.0, 1.0), (-f64::MAX, f64::MAX)] {
            assert_refused(run(&[(0.0, 1.0), bad], Precision::F64), &["variable 1", &format!("{bad:?}")]);
        }
        assert_refused(run(&[], Precision::F64), &["bounds", "none"]);
        assert_refused(run(&[(-1e39, 1e39)], Precision::F32), &["variable 0", "1e39", "f32"]);
    }

    fn the_widest_bounds_allowed_give_only_points_inside(setup) {
        for (largest, precision) in [(1e150, Precision::F64), (1e15, Precision::F32)] {
            let bounds = [(-largest, largest); 3];
            setup.minimize(fenced(|x| -sphere(x), &bounds), bounds).precision(precision).polish(true).max_evaluations(2500).run()?;
        }
    }

    fn a_start_on_a_bound_is_accepted_in_both_precisions(setup) {
        let bounds = [(0.2, 0.9); 2];
        for precision in [Precision::F64, Precision::F32] {
            let outcome = setup.minimize(fenced(|x| x[0] - x[1], &bounds), bounds).initial_point([0.2, 0.9]).precision(precision).max_evaluations(1500).run()?;
            assert!(outcome.history()[0].best_value < -0.7 + 1e-6, "{outcome}");
        }
    }

    fn tiny_populations_run_or_name_the_least_size(setup) {
        for (members, dimension) in (0..=6).flat_map(|members| [(members, 3), (members, 101)]) {
            match setup.sized(members).minimize(sphere, vec![(-5.0, 5.0); dimension]).max_evaluations(100).run() {
                Ok(outcome) => assert_eq!(outcome.evaluations(), 100),
                refused => assert_refused(refused, &["population", "at least"]),
            }
        }
    }

    fn offsets_and_scales_change_neither_accuracy_nor_stopping(setup) {
        // The two that rest on Solis-Wets alone crawl along the valley until the default cap ends them.
        let reach = if matches!(setup.name, "solis-wets" | "ma-sw-chains") { 1e-2 } else { 2e-4 };
        for offset in [0.0, 100.0, -10.0, 1e6].into_iter().filter(|&offset| setup.backend == Backend::Ndarray || offset == 1e6) {
            let outcome = setup.minimize(|x| rosenbrock(x) + offset, &CUBE[..2]).run()?;
            assert!(miss(&outcome, 1.0) < reach, "+{offset}: {outcome}");
        }
        for scale in [1e-12, 1e12] {
            let outcome = setup.minimize(|x| scale * sphere(x), &CUBE[..2]).run()?;
            assert!(miss(&outcome, 0.0) < 1e-8 && outcome.stop() == Stop::Converged, "x{scale}: {outcome}");
        }
    }

    fn budgets_are_counted_and_never_passed(setup) {
        for (budget, polish) in [1, 29, 31, 1001].into_iter().flat_map(|budget| [(budget, false), (budget, true)]) {
            let calls = AtomicU64::new(0);
            let counted = |x: &[f64]| sphere(x) + 0.0 * calls.fetch_add(1, Relaxed) as f64;
            let outcome = setup.sized(30).minimize(counted, CUBE).polish(polish).max_evaluations(budget).run()?;
            assert_eq!((outcome.evaluations(), outcome.best_value()), (calls.into_inner(), sphere(outcome.best_point())));
            assert!(outcome.evaluations() == budget || (polish && outcome.evaluations() < budget));
        }
    }

    fn threads_do_not_change_a_bit(setup) {
        // Few long rows divide by columns, and many short ones by rows.
        let shapes = if setup.backend == Backend::Ndarray { &[("soco-f8", 9001, 700), ("cec2010-f11", 600, 1500), ("ackley", 9, 3000)][..] } else { &[("ackley", 9, 500)] };
        for &(name, dimension, budget) in shapes {
            let function = matde::functions::Function::new(name, dimension)?;
            let run = |threads| setup.sized(37).apply(Optimizer::benchmark(&function)).threads(threads).max_evaluations(budget).run().map(|outcome| fingerprint(&outcome));
            let alone = run(1)?;
            assert!(alone == run(2)? && alone == run(7)?, "{name}");
        }
    }

    fn integers_reach_their_end_values(setup) {
        let run = |bounds| setup.apply(matde::maximize(|x| if x[0].fract() == 0.0 { x[0] } else { panic!("{x:?}") }, [bounds])).integer([0]).max_evaluations(500).run();
        assert_eq!((run((0.0, 10.0))?.best_point(), run((0.5, 3.5))?.best_value()), (&[10.0][..], 3.0));
        assert_refused(run((0.2, 0.8)), &["variable 0", "(0.2, 0.8)", "no integer"]);

        let mut session = setup.sized(4400).apply(Optimizer::minimize(Objective::external(), [(0.0, 10.0)])).integer([0]).start()?;
        let first = session.ask()?.unwrap();
        assert!((0..=10).all(|value| first.iter().filter(|&&x| x == f64::from(value)).count().abs_diff(400) < 80));
    }

    fn a_wrong_answer_from_a_batch_objective_is_never_broadcast(setup) {
        let run = |objective| setup.sized(30).apply(Optimizer::minimize(objective, CUBE)).run();
        assert_refused(run(Objective::matrix(|_| [1.0])), &["1 values", "30 points"]);
        assert_refused(run(Objective::matrix(|x| x.to_owned())), &["90 values", "30 points"]);
        #[cfg(feature = "candle")]
        {
            assert_refused(run(Objective::try_tensor(|x| x.sum_all())), &["shape []", "[30]"]);
            assert_refused(run(Objective::try_tensor(|x| x.sqr())), &["[30, 3]", "[30]"]);
            assert_refused(run(Objective::try_tensor(|x| x.argmin(1))), &["U32", "F64"]);
        }
    }

    fn the_default_population_fits_for_many_variables(setup) {
        let shapes = if setup.backend == Backend::Ndarray { &[100_000][..] } else { &[] };
        shapes.iter().try_for_each(|&dimension| setup.algorithm.check(dimension, setup.backend, Precision::F64))?;
        assert_refused(setup.algorithm.clone().population(4000).check(40_000_000, setup.backend, Precision::F64), &["bytes"]);
    }

    fn polishing_stays_inside_and_never_worsens(setup) {
        for dimension in [5, 120] {
            let bounds = vec![(0.0, 1.0); dimension];
            let roots = |x: &[f64]| x.iter().map(|v| v.sqrt()).sum();
            let run = |polish| setup.minimize(fenced(roots, &bounds), &bounds).polish(polish).max_generations(3).run();
            let (plain, polished) = (run(false)?, run(true)?);
            assert!(polished.best_value() <= plain.best_value().min(1e-4) && polished.generations() == 3, "{polished}");
        }
    }

    fn a_small_costly_batch_is_evaluated_all_at_once(setup) {
        let (busy, most, together) = (AtomicUsize::new(0), AtomicUsize::new(0), AtomicUsize::new(0));
        let slow = |x: &[f64]| {
            most.fetch_max(busy.fetch_add(1, Relaxed) + 1, Relaxed);
            std::thread::sleep(Duration::from_millis(50));
            busy.fetch_sub(1, Relaxed);
            sphere(x)
        };
        let members = if setup.name == "scatter" { 10 } else { 8 };
        let run = setup.sized(members).minimize(slow, [(-5.0, 5.0); 4]).threads(8).max_evaluations(members as u64 + 8);
        // The last count is of a batch whose cost the driver has already measured.
        run.observe(|_| together.store(most.swap(0, Relaxed), Relaxed)).run()?;
        assert!(together.into_inner() >= 6);
    }

    fn any_shape_of_population_works(setup) {
        for dimension in [1, 5, 12, 20] {
            let run = setup.sized(12).minimize(|x| x.iter().zip(0..).map(|(v, j)| (v - f64::from(j)).powi(2)).sum(), Vec::from_iter((0..dimension).map(|j| (f64::from(j) - 0.3, f64::from(j) + 0.7))));
            let outcome = run.max_evaluations(2500).run()?;
            assert!(outcome.best_value() < 0.5 * outcome.history()[0].best_value, "D = {dimension}: {outcome}");
        }
    }

    fn a_saved_run_goes_on_as_if_unbroken(setup) {
        let folder = tempfile::tempdir().unwrap();
        let run = |generations| setup.minimize(sphere, CUBE).max_generations(generations);
        let file = folder.path().join("run");
        run(40).checkpoint(&file).run()?;
        assert_eq!(fingerprint(&run(100).checkpoint(&file).threads(3).run()?), fingerprint(&run(100).run()?));
        let saved = std::fs::read(&file).unwrap();
        std::fs::write(&file, &saved[..saved.len() - 9]).unwrap();
        assert_refused(run(200).checkpoint(&file).run(), &["cut short"]);
    }

    fn constraints_hold_or_the_outcome_says_not(setup) {
        let outcome = setup.minimize(sphere, CUBE).inequality(|x| 1.0 - x[0] - x[1]).max_evaluations(6000).polish(true).run()?;
        assert!(outcome.is_feasible() && (0.5 - 1e-15..0.52).contains(&outcome.best_value()), "{outcome}");
        let outcome = setup.minimize(sphere, CUBE).inequality(|x| 6.0 - x[0]).max_evaluations(2000).run()?;
        assert!(!outcome.is_feasible() && (1.0..1.05).contains(&outcome.violation()) && outcome.to_string().contains("no feasible point"), "{outcome}");
    }

    fn an_objectives_error_comes_with_the_best_so_far(setup) {
        let (calls, least) = (AtomicU64::new(0), std::sync::Mutex::new(f64::INFINITY));
        let failing = Objective::try_point(|x| {
            if calls.fetch_add(1, Relaxed) == 333 {
                return Err(std::io::Error::other("licence lost"));
            }
            let mut least = least.lock().unwrap();
            *least = sphere(x).min(*least);
            Ok(sphere(x))
        });
        let error = setup.apply(Optimizer::minimize(failing, CUBE)).run().unwrap_err();
        let (point, value) = error.best_so_far().unwrap();
        assert_eq!((value, sphere(point)), (least.into_inner().unwrap(), value));
        assert!(matches!(&error, Error::Objective { source, .. } if source.is::<std::io::Error>()));
    }
}

#[test]
fn every_mutation_names_its_least_population() {
    use Mutation::*;

    for (mutation, least) in
        [(Rand1, 4), (Rand2, 6), (Best1, 3), (Best2, 5), (CurrentToBest1, 3), (RandToBest1, 4)]
    {
        for (members, backend) in
            (0..=6).flat_map(|members| backends().map(move |backend| (members, backend)))
        {
            let run = matde::minimize(sphere, CUBE)
                .algorithm(De::new().mutation(mutation).population(members))
                .backend(backend)
                .max_generations(5)
                .run();
            if members >= least {
                assert_eq!(run.unwrap().generations(), 5)
            } else {
                assert_refused(run, &[&format!("at least {least}")])
            }
        }
    }
}
