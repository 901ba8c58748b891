//! matde against plain loops and against its own parts: `cargo bench --bench speed`.

#[path = "support/plain.rs"]
mod plain;
#[path = "support/race.rs"]
mod race;

use criterion::Criterion;
use matde::algorithms::{Algorithm, Crossover, De, MaSwChains, Opposition};
use matde::functions::Function;
use matde::stages::{Key, Ndarray, NdarrayMatrix, Stages};
use matde::{Optimizer, Outcome};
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
    closure_overhead(&mut criterion);
    opposition(&mut criterion);
    chains(&mut criterion);
    #[cfg(feature = "mkl")]
    vector_maths(&mut criterion);
}
