//! The GPU against ndarray. These need a device, real or simulated.

mod support;

use matde::algorithms::{Algorithm, Crossover, De, Repair};
use matde::candle_core::{Device, Tensor};
use matde::functions::Function;
use matde::stages::{Candle, CandleMatrix, Key, Ndarray, NdarrayMatrix, Stages};
use matde::study::{Experiment, Reproduction};
use matde::{Backend, Islands, Objective, Optimizer, Outcome, Precision, Result};
use support::{algorithms, assert_refused};

const GPUS: [Backend; 2] = [Backend::Cuda(0), Backend::CudaUnfused(0)];

#[track_caller]
fn assert_alike(got: &Outcome, want: &Outcome, tolerance: f64, case: &str) {
    let numbers = |outcome: &Outcome| {
        [outcome.best_point(), &[outcome.best_value(), outcome.evaluations() as f64]].concat()
    };
    let close = |(got, want): (f64, f64)| (got - want).abs() <= tolerance * want.abs().max(1.0);
    assert!(numbers(got).into_iter().zip(numbers(want)).all(close), "{case}:\n{got}\nis not\n{want}");
}

#[test]
fn every_algorithm_follows_its_ndarray_run() -> Result<()> {
    let function = Function::new("soco-f4", 40)?;
    for (name, algorithm) in algorithms() {
        for (precision, tolerance) in [(Precision::F64, 1e-9), (Precision::F32, 1e-4)] {
            // The default's differences magnify rounding, so only its first steps can be compared.
            let (generations, tolerance) =
                if name == "auto" { (2, f64::sqrt(tolerance)) } else { (25, tolerance) };
            let run = |backend| {
                let run = Optimizer::benchmark(&function).algorithm(algorithm.clone().population(16));
                run.backend(backend).precision(precision).max_generations(generations).seed(1).run()
            };
            let want = run(Backend::Ndarray)?;
            for gpu in GPUS {
                assert_alike(&run(gpu)?, &want, tolerance, &format!("{name} on {gpu} in {precision}"));
            }
        }
    }
    Ok(())
}

#[test]
fn long_rows_groups_and_running_sums_agree_with_ndarray() -> Result<()> {
    for (name, dimension) in [
        ("griewank", 1_100_000),
        ("schwefel-1-2", 3000),
        ("schwefel-2-21", 2049),
        ("cec2010-f11", 200),
        ("cec2010-f12", 200),
        ("soco-f15", 300),
    ] {
        let function = Function::new(name, dimension)?;
        let run = |backend| {
            let walk = "solis-wets".parse::<Algorithm>()?.population(2);
            Optimizer::benchmark(&function).algorithm(walk).backend(backend).max_generations(0).seed(1).run()
        };
        for gpu in GPUS {
            assert_alike(&run(gpu)?, &run(Backend::Ndarray)?, 1e-11, name);
        }
    }
    Ok(())
}

#[test]
fn totals_in_f32_may_leave_its_range() -> Result<()> {
    let run = |backend| {
        let objective = Objective::formula(|x| {
            x.product().ln() - 0.5 * (x * 1e-3).product().ln() + (x * 1e36).sum() * 1e-37
        });
        let run = Optimizer::minimize(objective, [(5.0, 10.0); 130]).algorithm(De::new().population(8));
        run.precision(Precision::F32).backend(backend).max_generations(0).seed(1).run()
    };
    let want = run(Backend::Ndarray)?;
    assert!(want.best_value().is_finite());
    assert_alike(&run(GPUS[0])?, &want, 1e-6, "totals");
    Ok(())
}

#[test]
fn work_moves_between_threads_in_sessions_and_islands() -> Result<()> {
    let function = Function::new("rastrigin", 8)?;
    let island = |backend| {
        Optimizer::benchmark(&function)
            .algorithm(De::new().population(8))
            .backend(backend)
            .max_generations(12)
            .seed(1)
    };
    let islands = |backend| Islands::new(3, |_| island(backend)).interval(24).seed(1).run();
    for gpu in GPUS {
        let mut session = island(gpu).start()?;
        while std::thread::scope(|scope| scope.spawn(|| session.step()).join().unwrap())?.is_none() {}
        assert_alike(&session.outcome()?, &island(Backend::Ndarray).run()?, 1e-12, "steps");
        assert_alike(&islands(gpu)?, &islands(Backend::Ndarray)?, 1e-12, "islands");
    }
    Ok(())
}

/// One generation in which every other trial wins, with each stage on a new thread.
fn generation<S: Stages<Mask: Send + Sync>>(stages: &S, x: &mut S::Matrix) -> Result<()> {
    fn apart<T: Send>(stage: impl FnOnce() -> T + Send) -> T {
        std::thread::scope(|scope| scope.spawn(stage).join().unwrap())
    }

    let key = Key::new(2);
    let mut trial = S::Matrix::default();
    let mask = apart(|| stages.mask(Crossover::Binomial, &[0.5; 6], key))?;
    let donors = De::new().donors(&[0.7; 6], 0, key)?;
    apart(|| stages.mutate(&mut trial, x, &donors, &mask, Repair::Redraw))?;
    apart(|| stages.select(x, &mut trial, &[true, false].repeat(3)))
}

#[test]
fn a_users_own_device_serves_any_thread_and_a_tensor_that_is_held_stays() -> Result<()> {
    let bounds = [(-1.0, 2.0); 50];
    let on_host = Ndarray::<f64>::new(bounds)?;
    let mut want = NdarrayMatrix::default();
    on_host.sample(&mut want, 6, Key::new(1))?;
    let first = on_host.download(&want)?;
    generation(&on_host, &mut want)?;
    for device in [Device::new_cuda(0)?, Device::new_cuda_with_stream(0)?] {
        let fused = Candle::new(bounds, Precision::F64, device)?;
        for stages in [fused.clone().unfused(), fused] {
            let mut x = CandleMatrix::default();
            stages.sample(&mut x, 6, Key::new(1))?;
            let held = x.tensor().unwrap().clone();
            generation(&stages, &mut x)?;
            assert_eq!(stages.download(&x)?, on_host.download(&want)?);
            assert_eq!(held.flatten_all()?.to_vec1::<f64>()?, first.as_slice().unwrap());
        }
    }
    Ok(())
}

#[test]
fn a_tensor_objective_may_use_constants_from_the_users_own_device() -> Result<()> {
    let centre = Tensor::new(&[[0.5, -1.0, 2.0]], &Device::new_cuda(0)?)?;
    let run = |objective, backend| {
        Optimizer::minimize(objective, [(-5.0, 5.0); 3])
            .algorithm(De::new().population(8))
            .backend(backend)
            .max_generations(20)
            .seed(1)
            .run()
    };
    let got = run(Objective::try_tensor(|x| x.broadcast_sub(&centre)?.sqr()?.sum(1)), Backend::Cuda(0))?;
    let want = run(Objective::formula(|x| (x - &[0.5, -1.0, 2.0]).powi(2).sum()), Backend::Ndarray)?;
    assert_alike(&got, &want, 1e-12, "tensor");
    Ok(())
}

#[test]
fn a_reproduction_has_a_column_for_each_form() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let backends = [Backend::Ndarray, GPUS[0], GPUS[1]];
    let reproduction = Reproduction::new(Experiment::NecLengths, folder.path());
    let report = reproduction.dimensions([8]).runs(1).backends(backends).run()?.to_string();
    let mut rows = report.lines().map(|line| Vec::from_iter(line.rsplit('|').map(str::trim).skip(1).take(3)));
    assert!(
        rows.any(|cells| cells == ["NEC, CUDA fused", "NEC, CUDA literal", "NEC, ndarray fused"]),
        "{report}"
    );
    // One key gives the same masks everywhere, so the same lengths.
    let shares = Vec::from_iter(rows.skip(1).take_while(|cells| cells.len() == 3));
    let agree = |cells: &Vec<&str>| !cells[0].is_empty() && cells.iter().all(|cell| *cell == cells[0]);
    assert!(!shares.is_empty() && shares.iter().all(agree), "{report}");
    Ok(())
}

#[test]
fn a_gpu_that_is_not_there_is_named() {
    assert_refused(
        matde::minimize(|x| x[0], [(0.0, 1.0)]).backend(Backend::Cuda(99)).run(),
        &["device 99", "nvidia-smi"],
    );
}
