//! matde against plain loops and against its own parts: `cargo bench --bench speed`.

#[path = "support/plain.rs"]
mod plain;
#[path = "support/race.rs"]
mod race;

use std::f64::consts::TAU;

use criterion::Criterion;
use matde::algorithms::custom::Generation;
use matde::algorithms::{Algorithm, Crossover, Custom, De, MaSwChains, Opposition};
use matde::formula::Expr;
use matde::functions::Function;
use matde::stages::{Key, Ndarray, NdarrayMatrix, Stages};
use matde::{Objective, Optimizer, Outcome, Precision};
use race::{Contender, race};
use rayon::prelude::*;

fn population(function: &Function, rows: usize) -> (Ndarray, NdarrayMatrix) {
    let (stages, mut x) = (Ndarray::new(function.bounds()).unwrap(), NdarrayMatrix::default());
    stages.sample(&mut x, rows, Key::new(1)).unwrap();
    (stages, x)
}

fn pool(threads: usize) -> rayon::ThreadPool {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap()
}

fn run(function: &Function, algorithm: impl Into<Algorithm>, evaluations: u64) -> Outcome {
    Optimizer::benchmark(function).algorithm(algorithm).max_evaluations(evaluations).seed(1).run().unwrap()
}

/// One evaluation at D = 1000, on one thread.
fn functions(criterion: &mut Criterion) {
    const ROWS: usize = 200;
    let one_thread = pool(1);
    for (name, plain) in plain::TRANSCENDENTAL {
        let function = Function::new(name, 1000).unwrap();
        let (stages, x) = population(&function, ROWS);
        let ours = Contender::new("built in", || one_thread.install(|| function.evaluate(&stages, &x)));
        let looped = Contender::new("plain loop", || {
            x.view().to_slice().unwrap().chunks(1000).map(plain).sum::<f64>()
        });
        race(criterion, &format!("function/{name}"), ROWS as u64, vec![ours], vec![looped]);
    }
}

/// A NEC generation with a plain closure, against its evaluations alone on the same threads.
fn closure_overhead(criterion: &mut Criterion) {
    const GENERATIONS: u64 = 30;
    let (function, de) = (Function::new("nec-ackley", 1000).unwrap(), De::new().population(500).cr(0.2));
    let ((_, x), threads) = (population(&function, 500), pool(0));
    let evaluate =
        || x.view().to_slice().unwrap().par_chunks(1000).with_max_len(1).map(plain::nec_ackley).sum::<f64>();
    let bare = Contender::new("evaluations alone", || {
        threads.install(|| (0..=GENERATIONS).map(|_| evaluate()).sum::<f64>())
    });
    let optimize = || {
        matde::minimize(plain::nec_ackley, function.bounds())
            .algorithm(de.clone())
            .max_generations(GENERATIONS)
            .seed(1)
            .run()
    };
    race(
        criterion,
        "closure/nec-ackley",
        GENERATIONS + 1,
        vec![Contender::new("whole generation", optimize)],
        vec![bare],
    );
}

/// A user's formula against the same function as a closure, under DE with its default rates.
fn formulas(criterion: &mut Criterion) {
    const D: usize = 2000;
    type Traced = for<'t> fn(Expr<'t>) -> Expr<'t>;
    let functions: [(&str, Traced, plain::Plain); 3] = [
        ("rastrigin", |x| (x * x - 10.0 * (TAU * x).cos() + 10.0).sum(), plain::rastrigin),
        (
            "softplus",
            |x| ((1.0 + x.exp()).ln() - 0.3 * x).sum(),
            |x| x.iter().map(|v| (1.0 + v.exp()).ln() - 0.3 * v).sum(),
        ),
        (
            "chain",
            |x| ((x.slice(1..) - x.slice(..D - 1)).sin() + (-0.1 * x.slice(1..).powi(2)).exp()).sum(),
            |x| x.windows(2).map(|w| (w[1] - w[0]).sin() + (-0.1 * w[1].powi(2)).exp()).sum(),
        ),
    ];
    for (name, traced, plain) in functions {
        for crossover in [Crossover::Nec, Crossover::Binomial] {
            let run = |objective| evolve(objective, &[(-5.0, 5.0); D], crossover, 300);
            let formula = Contender::new("formula", || run(Objective::formula(traced)));
            let closure = Contender::new("closure", || run(Objective::point(plain)));
            race(criterion, &format!("formula/{name}/{crossover}"), 300, vec![formula], vec![closure]);
        }
    }
}

fn evolve(
    objective: Objective<'_>,
    bounds: &[(f64, f64)],
    crossover: Crossover,
    generations: u64,
) -> Outcome {
    let de = De::new().population(100).crossover(crossover);
    Optimizer::minimize(objective, bounds).algorithm(de).max_generations(generations).seed(1).run().unwrap()
}

/// Two decays, so four parameters, fitted to 3,000 points.
fn fit(criterion: &mut Criterion) {
    let model = |p: &[f64], t: f64| p[0] * (-p[1] * t).exp() + p[2] * (-p[3] * t).exp();
    let times: Vec<f64> = (0..3000).map(|i| f64::from(i) / 300.0).collect();
    let measured: Vec<f64> =
        times.iter().map(|&t| model(&[2.0, 0.3, 1.0, 2.5], t) + 0.01 * (50.0 * t).sin()).collect();
    let run = |objective| evolve(objective, &[(0.0, 5.0); 4], Crossover::Nec, 100);
    let formula = Contender::new("formula", || {
        run(Objective::formula(|p| {
            let decay = |k: usize| p.at(k) * (-p.at(k + 1) * &times).exp();
            (decay(0) + decay(2) - &measured).powi(2).sum()
        }))
    });
    let closure = Contender::new("closure", || {
        run(Objective::point(|p| times.iter().zip(&measured).map(|(&t, y)| (model(p, t) - y).powi(2)).sum()))
    });
    race(criterion, "formula/fit", 100, vec![formula], vec![closure]);
}

/// Loops of a thousand steps on scalars, under the default optimiser and with the tracing included.
fn loops(criterion: &mut Criterion) {
    /// The squared error of Euler's method on the Lotka-Volterra equations.
    macro_rules! ode {
        ($p:expr, $number:expr, $data:expr) => {{
            let (p, [mut u, mut v, mut sum]) = ($p, [1.0, 0.5, 0.0].map($number));
            for &measured in $data {
                (u, v) = (u + 0.01 * (p(0) * u - p(1) * (u * v)), v + 0.01 * (p(2) * (u * v) - p(3) * v));
                sum = sum + (u - 2.0 - measured).powi(2) + (v - 1.0).powi(2);
            }
            sum
        }};
    }
    /// Minus the log-likelihood of GARCH(1, 1).
    macro_rules! garch {
        ($p:expr, $number:expr, $data:expr) => {{
            let (p, [mut variance, mut sum]) = ($p, [0.2, 0.0].map($number));
            for &measured in $data {
                sum = sum + variance.ln() + measured * measured / variance;
                variance = p(0) + p(1) * (measured * measured) + p(2) * variance;
            }
            sum
        }};
    }
    let data = &Vec::from_iter((0..1000).map(|i| (f64::from(i) / 90.0).sin() * Key::new(i as u64).uniform()));
    let run = |objective, count| {
        Optimizer::minimize(objective, vec![(0.001, 1.0); count]).max_evaluations(5000).seed(1).run().unwrap()
    };
    macro_rules! compare {
        ($name:literal, $model:ident, $count:literal) => {
            let traced = || Objective::formula(|x| $model!(|i| x.at(i), |value| x.constant(value), data));
            let plain = || Objective::point(|x| $model!(|i: usize| x[i], |value: f64| value, data));
            let formula = Contender::new("formula", || run(traced(), $count));
            race(
                criterion,
                $name,
                5000,
                vec![formula],
                vec![Contender::new("closure", || run(plain(), $count))],
            );
        };
    }
    compare!("loop/ode", ode, 4);
    compare!("loop/garch", garch, 3);
}

fn precisions(criterion: &mut Criterion) {
    let function = Function::new("nec-ackley", 1000).unwrap();
    let de = De::new().population(500).cr(0.2).crossover(Crossover::Binomial);
    let run = |precision| {
        Optimizer::benchmark(&function)
            .algorithm(de.clone())
            .precision(precision)
            .max_generations(300)
            .seed(1)
            .run()
    };
    let single = Contender::new("f32", || run(Precision::F32));
    race(
        criterion,
        "precision/nec-ackley",
        300,
        vec![single],
        vec![Contender::new("f64", || run(Precision::F64))],
    );
}

/// A user's DE against the built-in one with the same mask. Each first form is one that the DE kernel
/// runs; the second is the same mutant multiplied out, which is interpreted.
fn custom(criterion: &mut Criterion) {
    fn trial(g: &Generation, crossover: Crossover, is_classic: bool) -> Expr<'_> {
        let (x, d) = (g.population(), g.dimension() as f64);
        let [a, b, c] = g.other_rows().map(|row| x.rows(row));
        let mutant = if is_classic { a + 0.5 * (b - c) } else { a + 0.5 * b - 0.5 * c };
        let jrand = (g.uniform_per_row() * d).floor();
        let mask = match crossover {
            Crossover::Nec => g.span(jrand, (g.uniform_per_row().ln() / 0.2_f64.ln()).floor() + 1.0),
            _ => g.uniform().lt(0.2) | g.column().equals(jrand),
        };
        mask.select(mutant, x)
    }

    let function = Function::new("nec-ackley", 1000).unwrap();
    for (crossover, generations) in [(Crossover::Nec, 1000), (Crossover::Binomial, 100)] {
        let contender = |name, algorithm: Algorithm| {
            let function = &function;
            Contender::new(name, move || run(function, algorithm.clone(), 500 * generations))
        };
        let own = |is_classic| Custom::de("own", 500, move |g| trial(g, crossover, is_classic)).into();
        let built_in = contender("built in", De::new().population(500).cr(0.2).crossover(crossover).into());
        let ours = vec![contender("a user's", own(true)), contender("interpreted", own(false))];
        race(criterion, &format!("custom/{crossover}"), generations, ours, vec![built_in]);
    }
}

/// On the cheapest function, where the stages' own cost shows most.
fn opposition(criterion: &mut Criterion) {
    let (function, de) =
        (Function::new("soco-f1", 1000).unwrap(), De::new().population(128).crossover(Crossover::Binomial));
    let opposed = Contender::new("opposition", || {
        run(&function, de.clone().opposition(Opposition::new(1.0)), 128 * 200)
    });
    race(
        criterion,
        "generation/soco-f1",
        200,
        vec![opposed],
        vec![Contender::new("binomial DE", || run(&function, de.clone(), 128 * 200))],
    );
}

fn chains(criterion: &mut Criterion) {
    const EVALUATIONS: u64 = 1060;
    let [small, large] =
        [100_000, 1_000_000].map(|dimension| Function::new("masw-rastrigin", dimension).unwrap());
    let ((stages, x), threads) = (population(&small, 20), pool(0));
    let bare = Contender::new("evaluations alone", || {
        threads.install(|| (0..EVALUATIONS / 20).try_for_each(|_| small.evaluate(&stages, &x).map(drop)))
    });
    race(
        criterion,
        "chains/100000",
        EVALUATIONS,
        vec![Contender::new("MA-SW-Chains", || run(&small, MaSwChains::new(), EVALUATIONS))],
        vec![bare],
    );

    let once = Contender::new("D = 1e6, one run", || run(&large, MaSwChains::new(), EVALUATIONS));
    let ten_times = Contender::new("D = 1e5, ten runs", || {
        (0..10).for_each(|_| drop(run(&small, MaSwChains::new(), EVALUATIONS)))
    });
    race(criterion, "chains/scaling", EVALUATIONS, vec![once], vec![ten_times]);
}

/// The whole built-in function against the one call to MKL's vector maths that it would need.
#[cfg(feature = "mkl")]
#[expect(unsafe_code, reason = "MKL's vector maths has only a C interface")]
fn vector_maths(criterion: &mut Criterion) {
    unsafe extern "C" {
        fn vdCos(count: i32, input: *const f64, output: *mut f64);
        fn vdPowx(count: i32, input: *const f64, power: f64, output: *mut f64);
    }

    let one_thread = pool(1);
    for (name, call) in [("rastrigin", "MKL's cosine alone"), ("schaffer", "MKL's power alone")] {
        let function = Function::new(name, 1000).unwrap();
        let ((stages, x), mut out) = (population(&function, 200), [0.0; 1000]);
        let arguments = x.view().abs();
        let theirs = Contender::new(call, || {
            for row in arguments.as_slice().unwrap().chunks_exact(1000) {
                // SAFETY: both buffers hold the 1000 numbers that the call reads and writes.
                unsafe {
                    if name == "rastrigin" {
                        vdCos(1000, row.as_ptr(), out.as_mut_ptr())
                    } else {
                        vdPowx(1000, row.as_ptr(), 0.1, out.as_mut_ptr())
                    }
                }
            }
        });
        race(
            criterion,
            &format!("mkl/{name}"),
            200,
            vec![Contender::new("built in", || one_thread.install(|| function.evaluate(&stages, &x)))],
            vec![theirs],
        );
    }
}

fn main() {
    let mut criterion = race::criterion();
    functions(&mut criterion);
    formulas(&mut criterion);
    fit(&mut criterion);
    loops(&mut criterion);
    custom(&mut criterion);
    precisions(&mut criterion);
    closure_overhead(&mut criterion);
    opposition(&mut criterion);
    chains(&mut criterion);
    #[cfg(feature = "mkl")]
    vector_maths(&mut criterion);
}
