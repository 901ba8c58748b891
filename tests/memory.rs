//! What runs allocate. One test, because the counts are the whole process's.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use matde::algorithms::{Algorithm, Auto, Crossover, De, MaSwChains};
use matde::functions::Function;
use matde::ndarray::{Array2, Axis};
use matde::{Error, MAX_POPULATION, Objective, Optimizer, Precision, Result};

static LIVE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);
static LARGEST: AtomicUsize = AtomicUsize::new(0);

struct Counting;

// SAFETY: every request goes to the system allocator unchanged.
#[expect(unsafe_code, reason = "an allocator cannot be written without it")]
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        PEAK.fetch_max(LIVE.fetch_add(layout.size(), Relaxed) + layout.size(), Relaxed);
        LARGEST.fetch_max(layout.size(), Relaxed);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        LIVE.fetch_sub(layout.size(), Relaxed);
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The most bytes that were live at once, beyond those before.
fn peak_of(work: impl FnOnce() -> Result<matde::Outcome>) -> Result<usize> {
    let before = LIVE.load(Relaxed);
    PEAK.store(before, Relaxed);
    work()?;
    Ok(PEAK.load(Relaxed) - before)
}

fn de_allocates_no_matrix_in_its_loop_and_peaks_under_two_and_a_half() -> Result<()> {
    const MATRIX: usize = 200 * 1000 * 8;
    let function = Function::new("soco-f6", 1000)?;
    for (de, closure) in [De::new(), De::new().crossover(Crossover::Binomial), De::gode_2009()]
        .into_iter()
        .zip([false, true, false])
    {
        let optimizer = if closure {
            matde::minimize(|x| x[0], function.bounds())
        } else {
            Optimizer::benchmark(&function)
        };
        let settle = |run: &matde::Progress<'_>| {
            if run.generations() == 1 {
                assert!(LARGEST.swap(0, Relaxed) >= MATRIX);
            }
        };
        let peak = peak_of(|| {
            optimizer.algorithm(de.population(200)).max_generations(100).observe(settle).seed(1).run()
        })?;
        assert!(
            LARGEST.load(Relaxed) < MATRIX / 20 && peak < MATRIX * 5 / 2,
            "{LARGEST:?} at once, {peak} in all"
        );
    }
    Ok(())
}

fn memory_is_flat_over_long_runs() -> Result<()> {
    let function = Function::new("sphere", 1000)?;
    for name in Algorithm::names() {
        let algorithm = name.parse::<Algorithm>()?.population(10);
        let generations = if name.contains("scatter") { 500 } else { 5000 };
        let peak = |generations| {
            peak_of(|| {
                Optimizer::benchmark(&function)
                    .algorithm(algorithm.clone())
                    .max_generations(generations)
                    .seed(1)
                    .run()
            })
        };
        // The history, the quasi-Newton corrections and a restart each add a bounded amount.
        let (early, late) = (peak(generations / 2)?, peak(generations)?);
        assert!(late < early + 100 * size_of::<[f64; 1000]>(), "{name}: {early} and then {late}");
    }
    Ok(())
}

fn chains_peak_under_one_and_a_half_times_population_and_children() -> Result<()> {
    const D: usize = 50_000;
    for (precision, bytes) in [(Precision::F64, 8), (Precision::F32, 4)] {
        let run = || {
            Optimizer::benchmark(&Function::new("masw-rastrigin", D)?)
                .algorithm(MaSwChains::new())
                .precision(precision)
                .max_evaluations(2000)
                .seed(1)
                .run()
        };
        let peak = peak_of(run)?;
        assert!(peak < 120 * D * bytes, "{precision}: {} rows", peak / D / bytes);
    }
    Ok(())
}

fn a_constrained_run_takes_no_more_than_a_refusal_says() -> Result<()> {
    const D: usize = 5000;
    let squares = || Optimizer::minimize(Objective::formula(|x| (x * x).sum()), [(-1.0, 2.0); D]);
    let constrained =
        || (0..8).fold(squares(), |run, at| run.equality_formula(move |x| x.powi(2 * at + 1).sum() - 1.0));
    let stated = |run: Optimizer<'_>| match run.algorithm(Auto::new().population(MAX_POPULATION + 1)).run() {
        Err(Error::TooLarge { bytes, .. }) => bytes as usize,
        other => panic!("{other:?}"),
    };
    let taken = |run: Optimizer<'_>| peak_of(|| run.max_evaluations(1000).threads(1).seed(1).run());
    let (stated, taken) =
        (stated(constrained()) - stated(squares()), taken(constrained())? - taken(squares())?);
    assert!(taken < stated, "{taken} bytes more were taken, and {stated} more stated");
    Ok(())
}

fn a_linear_fit_takes_little_more_than_one_copy_of_its_data() -> Result<()> {
    const POINTS: usize = 300_000;
    let design = Array2::from_shape_fn((POINTS, 4), |(i, j)| ((i * (j + 1)) as f64).sin());
    let measured = design.sum_axis(Axis(1));
    let peak = peak_of(|| {
        let fit = Objective::formula(|p| (p.dot(design.t()) - &measured).powi(2).sum());
        let outcome = Optimizer::minimize(fit, [(-5.0, 5.0); 4]).max_evaluations(100).seed(1).run()?;
        assert!(outcome.gradients() > 0);
        Ok(outcome)
    })?;
    assert!(peak < 5 * POINTS * 8 * 5 / 4, "{peak}");
    Ok(())
}

#[test]
fn allocations_stay_within_their_bounds() -> Result<()> {
    de_allocates_no_matrix_in_its_loop_and_peaks_under_two_and_a_half()?;
    memory_is_flat_over_long_runs()?;
    a_linear_fit_takes_little_more_than_one_copy_of_its_data()?;
    a_constrained_run_takes_no_more_than_a_refusal_says()?;
    chains_peak_under_one_and_a_half_times_population_and_children()
}
