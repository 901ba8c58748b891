//! Fits against SciPy 1.17.1, closed forms, known distributions and NIST's certified values.

#[path = "../benches/support"]
mod support {
    pub mod curves;
    pub mod regressions;
}

use std::f64::consts::PI;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use matde::fit::{Data, Fit, Loss, MAX_PARAMETERS, Model, Report, Status};
use matde::stages::Key;
use matde::{Error, Result};
use support::curves::{self, Simulated, both, even, normal};
use support::regressions::Regression;

const TIMES: [f64; 8] = [0.0, 1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0];
const COUNTS: [f64; 8] = [108.0, 75.1, 52.9, 39.2, 28.1, 17.5, 11.9, 9.0];
const SIGMAS: [f64; 8] = [2.0, 2.0, 1.5, 1.0, 1.0, 0.5, 0.5, 0.25];

/// As a formula, and as a closure.
fn decays() -> [Model<'static>; 2] {
    both!(|[a, k, c], t| a * (-k * t).exp() + c).into()
}

fn noisy(x: &[f64], seed: u64, noise: f64, curve: impl Fn(f64) -> f64) -> Vec<f64> {
    x.iter().zip(0..).map(|(&x, row)| curve(x) + noise * normal(Key::new(seed).child(row))).collect()
}

fn errors(report: &Report) -> Vec<f64> {
    report.parameters().iter().map(|parameter| parameter.standard_error().unwrap_or(f64::NAN)).collect()
}

fn statuses(report: &Report) -> Vec<Status> {
    report.parameters().iter().map(|parameter| parameter.status()).collect()
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * b.abs();
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(is_near),
        "{found:?} is not {expected:?}"
    );
}

#[track_caller]
fn assert_refused<T>(result: Result<T>, words: &str) {
    let message = result.err().expect("it is refused").to_string();
    assert!(message.contains(words), "{message:?} lacks {words:?}");
}

#[test]
fn values_and_errors_are_scipy_s_under_each_weighting() -> Result<()> {
    let (plain, weights) = (Data::new(&TIMES, &COUNTS), SIGMAS.map(|sigma| sigma.powi(-2)));
    let weighted = [99.9333737955, 0.3965079508, 8.0875993226, 1.479674100598289];
    let relative = [0.9082711208, 0.0049213645, 0.1562079181, 0.002436872451];
    let cases = [
        (
            plain.clone(),
            [99.8966842446, 0.3962773496, 8.0186786283, 1.02183628094],
            [0.4987307242, 0.0048352429, 0.3684246038, -0.000335929746],
        ),
        (plain.clone().relative_sigmas(&SIGMAS), weighted, relative),
        (plain.clone().weights(&weights), weighted, relative),
        (plain.sigmas(&SIGMAS), weighted, [1.6696193593, 0.0090466439, 0.2871474807, 0.008234490453]),
    ];
    for model in decays() {
        for (data, values_and_rss, errors_and_covariance) in &cases {
            for fit in [Fit::new(&model), Fit::new(&model).local(), Fit::new(&model).start("k", 1.0).local()]
            {
                let report = fit.run(data)?;
                assert!(report.converged() && report.warnings().is_empty());
                assert_near(&[report.values(), vec![report.rss()]].concat(), values_and_rss, 1e-7);
                assert_near(
                    &[errors(&report), vec![report.covariance()[(0, 1)]]].concat(),
                    errors_and_covariance,
                    1e-6,
                );
            }
        }
    }
    Ok(())
}

#[test]
fn the_statistics_follow_their_definitions() -> Result<()> {
    let [model, _] = decays();
    let report = Fit::new(&model).run(&Data::new(&TIMES, &COUNTS))?;
    let (rss, [a, k, c]) = (report.rss(), report.values().try_into().unwrap());
    let deviance = 8.0 * (rss / 8.0).ln();
    assert_near(
        &[report.reduced_chi_square(), report.aic(), report.bic()],
        &[rss / 5.0, deviance + 6.0, deviance + 3.0 * 8f64.ln()],
        1e-12,
    );
    assert_near(report.predictions(), &TIMES.map(|t| a * (-k * t).exp() + c), 1e-14);
    assert_near(&model.predict(&report.values(), &[&[5.0]])?, &[a * (-5.0 * k).exp() + c], 1e-14);
    assert_eq!(report.residuals()[2], COUNTS[2] - report.predictions()[2]);
    assert_near(&[report.correlations()[(0, 1)]], &[-0.000335929746 / 0.4987307242 / 0.0048352429], 1e-6);
    for (data, quantile) in [
        (Data::new(&TIMES, &COUNTS), 2.5705818356),
        (Data::new(&TIMES, &COUNTS).sigmas(&SIGMAS), 1.9599639845),
    ] {
        let report = Fit::new(&model).run(&data)?;
        let (rate, (low, high)) =
            (&report.parameters()[1], report.parameter("k")?.confidence_interval(0.95).unwrap());
        assert_near(&[high - rate.value(), rate.value() - low], &[quantile * errors(&report)[1]; 2], 1e-8);
        assert_eq!(rate.confidence_interval(95.0), None);
    }
    Ok(())
}

#[test]
fn robust_losses_give_scipy_s_values() -> Result<()> {
    let mut counts = COUNTS;
    counts[3] = 60.0;
    for (loss, values) in [
        (Loss::SoftL1(0.5), [99.8809707586, 0.3974705487, 8.0614464527]),
        (Loss::Huber(0.5), [99.8935167824, 0.3977812954, 8.0559802677]),
        (Loss::Cauchy(0.5), [99.9027991918, 0.4008518959, 8.121171713]),
    ] {
        for model in decays() {
            let report = Fit::new(&model).loss(loss).run(&Data::new(&TIMES, &counts))?;
            assert!(report.converged(), "{report}");
            assert_near(&report.values(), &values, 1e-6);
        }
    }
    Ok(())
}

#[test]
fn intervals_hold_the_truth_as_often_as_they_say_with_outliers_too() -> Result<()> {
    let ([model, _], times) = (decays(), even(0, 10, 60));
    for (loss, outlier) in [(Loss::Squares, 0.0), (Loss::Huber(0.07), 1.0), (Loss::Cauchy(0.1), 1.0)] {
        let simulate = |seed| {
            let mut y = noisy(&times, seed, 0.05, |t| 3.0 * (-0.5 * t).exp() + 1.0);
            (0..3).for_each(|index| {
                y[(Key::new(seed).child(99 + index).uniform() * 60.0) as usize] +=
                    outlier * normal(Key::new(!seed).child(index))
            });
            y
        };
        let all = Vec::from_iter((0..1000).map(simulate));
        let reports = Fit::new(&model)
            .loss(loss)
            .start("k", 1.0)
            .local()
            .run_many(&Vec::from_iter(all.iter().map(|y| Data::new(&times, y))))?;
        let holds = |report: &&Report| {
            report.parameters()[1].confidence_interval(0.9).is_some_and(|(low, high)| low < 0.5 && 0.5 < high)
        };
        // Four standard deviations of the binomial count.
        let count = reports.iter().flatten().filter(holds).count();
        assert!((862..=938).contains(&count), "{loss:?}: {count}");
    }
    Ok(())
}

#[test]
fn a_parameter_on_a_bound_or_fixed_has_no_error_and_no_bound_is_passed() -> Result<()> {
    let guarded = Model::curve(["a", "k", "c"], |p, x, out| {
        assert!((0.0..=0.35).contains(&p[1]) && p[2] >= 0.0);
        out.iter_mut().zip(x[0]).for_each(|(out, t)| *out = p[0] * (-p[1] * t).exp() + p[2]);
    });
    for model in [&decays()[0], &guarded] {
        let (data, bounded) = (
            Data::new(&TIMES, &COUNTS),
            Fit::new(model).bounds("k", 0.0, 0.35).bounds("c", 0.0, f64::INFINITY),
        );
        let fixed = bounded.clone().fix("k", 0.35).run(&data)?;
        assert_eq!((statuses(&fixed)[1], fixed.degrees_of_freedom()), (Status::Fixed, 6));
        for fit in [bounded.clone(), bounded.start("k", 0.1).local()] {
            let report = fit.run(&data)?;
            assert_near(&report.values(), &[100.6547479071, 0.35, 5.0164139872], 1e-8);
            assert_eq!(statuses(&report), [Status::Estimated, Status::AtUpperBound, Status::Estimated]);
            assert!(
                report.converged()
                    && errors(&report)[1].is_nan()
                    && report.to_string().contains("upper bound: k")
            );
            assert_near(&[errors(&report)[0]], &[errors(&fixed)[0] * 1.2f64.sqrt()], 1e-6);
        }
    }
    Ok(())
}

#[test]
fn what_the_data_cannot_determine_has_no_error_and_the_rest_keep_theirs() -> Result<()> {
    use Status::{Estimated, Undetermined};

    for model in <[Model<'_>; 2]>::from(both!(|[a, k, s, c], t| a * (s - k * t).exp() + c)) {
        let report = Fit::new(&model).run(&Data::new(&TIMES, &COUNTS))?;
        assert_eq!(statuses(&report), [Undetermined, Estimated, Undetermined, Estimated], "{report}");
        assert_near(&[errors(&report)[1], errors(&report)[3]], &[0.0048352429, 0.3684246038], 1e-5);
        assert!(
            report.covariance()[(0, 1)].is_nan() && report.warnings()[0].contains("cannot determine a, s")
        );
    }
    let [decay, _] = decays();
    // A term that has vanished, one that is over within a step, and one that has not begun to bend.
    let spike = [5.0, 0.9, 1.1, 1.0, 1.05, 0.95, 1.0, 1.0];
    for y in [[2.0; 8], spike, TIMES.map(|t| 1.0 + 2.0 * t)] {
        let report = Fit::new(&decay).run(&Data::new(&TIMES, &y))?;
        assert_eq!(statuses(&report)[1], Undetermined, "{report}");
    }
    let unused = Model::formula(["a", "b"], |[a, _], [x]| a * x);
    assert_eq!(statuses(&Fit::new(&unused).run(&Data::new(&TIMES, &COUNTS))?), [Estimated, Undetermined]);
    let exact = Fit::new(&decay).run(&Data::new(&TIMES[..3], &COUNTS[..3]))?;
    assert!(errors(&exact)[0].is_nan() && exact.warnings()[0].contains("no spare points"));
    Ok(())
}

#[test]
fn no_error_bar_rests_on_a_tight_loss_an_idle_bound_or_underflow() -> Result<()> {
    let ([decay, _], t) = (decays(), even(0, 10, 40));
    let y = noisy(&t, 6, 50.0, |t| 1000.0 * (-0.5 * t).exp());
    let tight = Fit::new(&decay).loss(Loss::Huber(1.0)).run(&Data::new(&t, &y))?;
    assert!(errors(&tight)[1].is_nan() && tight.to_string().contains("larger scale"), "{tight}");

    let twice = Model::formula(["a", "k", "c", "d"], |[a, k, c, d], [t]| a * (-k * t).exp() + c + d);
    let report = Fit::new(&twice).bounds("d", 0.0, 100.0).run(&Data::new(&TIMES, &COUNTS))?;
    assert_eq!(statuses(&report)[2..], [Status::Undetermined; 2], "{report}");

    let years = even(1990, 2020, 31);
    let y = noisy(&years, 7, 0.01, |t| (-0.2 * (t - 1990.0)).exp());
    let report = Fit::new(&decay).run(&Data::new(&years, &y))?;
    assert!(
        !report.converged() && errors(&report)[1].is_nan() && report.warnings()[0].contains("Centre"),
        "{report}"
    );
    Ok(())
}

#[test]
fn a_frequency_is_found_in_a_long_record_and_keeps_its_error_far_from_zero() -> Result<()> {
    let sine = Model::formula(["a", "w", "p"], |[a, w, p], [t]| a * (w * t + p).sin());
    for (first, count) in [(1.7e9, 200), (0.0, 30_000)] {
        let t = even(first, first + f64::from(count - 1), count);
        let report =
            Fit::new(&sine).run(&Data::new(&t, &noisy(&t, 8, 0.3, |t| (2.2 * (t - first)).sin())))?;
        // The Cramér-Rao bound for a frequency (Rife and Boorstyn, 1974).
        let error = 0.3 * (24.0 / f64::from(count).powi(3)).sqrt();
        assert_near(&report.values()[1..2], &[2.2], 2.0 * error);
        assert_near(&errors(&report)[1..2], &[error], 0.2);
    }
    Ok(())
}

#[test]
fn a_line_is_found_under_cauchy_s_loss_past_outliers_with_leverage() -> Result<()> {
    let x = [even(0, 10, 40), even(40, 41, 10)].concat();
    let y = noisy(&x, 9, 0.1, |x| if x < 20.0 { 1.0 + 2.0 * x } else { 0.0 });
    let line = Model::formula(["a", "b"], |[a, b], [x]| a + b * x);
    assert_near(&Fit::new(&line).loss(Loss::Cauchy(0.2)).run(&Data::new(&x, &y))?.values(), &[1.0, 2.0], 0.1);
    Ok(())
}

#[test]
fn curves_of_every_kind_are_found_with_no_start_in_any_units() -> Result<()> {
    for (curve, seed) in curves::all().iter().zip(1000..) {
        let Simulated { truth, x, y } = curve.simulate(Key::new(seed));
        let starts = curve.formula.names().iter().zip(truth);
        let best = starts
            .fold(Fit::new(&curve.formula), |fit, (name, value)| fit.start(name, value))
            .local()
            .run(&Data::new(&x, &y))?;
        let (x, y) = (Vec::from_iter(x.iter().map(|x| 1e-9 * x)), Vec::from_iter(y.iter().map(|y| 1e15 * y)));
        let report = Fit::new(&curve.formula).run(&Data::new(&x, &y))?;
        assert!(report.rss() <= 1.000001e30 * best.rss(), "{}:\n{report}", curve.name);
    }
    Ok(())
}

#[test]
fn of_equal_optima_the_plain_one_or_the_one_that_was_asked_for_is_reported() -> Result<()> {
    let t = even(0, 10, 80);
    let (wave, peak) = (
        noisy(&t, 1, 0.01, |t| 2.0 * (3.0 * t - 1.0).sin()),
        noisy(&t, 2, 0.01, |t| (-(t - 4.0).powi(2)).exp()),
    );
    let sine = Model::formula(["a", "w", "p"], |[a, w, p], [t]| a * (w * t + p).sin());
    let bell = Model::formula(["a", "m", "s"], |[a, m, s], [t]| a / s * (-((t - m) / s).powi(2)).exp());
    for seed in 0..8 {
        assert_near(
            &Fit::new(&sine).seed(seed).run(&Data::new(&t, &wave))?.values(),
            &[2.0, 3.0, -1.0],
            0.02,
        );
        assert_near(&Fit::new(&bell).seed(seed).run(&Data::new(&t, &peak))?.values(), &[1.0, 4.0, 1.0], 0.02);
    }
    let asked = Fit::new(&sine).start("w", 3.1).start("p", 5.0);
    assert_near(&asked.run(&Data::new(&t, &wave))?.values(), &[2.0, 3.0, 2.0 * PI - 1.0], 0.02);
    let far = asked.start("w", 12.0);
    assert!(
        far.run(&Data::new(&t, &wave))?.rss() < 0.1 && far.local().run(&Data::new(&t, &wave))?.rss() > 100.0
    );
    Ok(())
}

#[test]
fn a_step_several_predictors_and_a_long_set_are_fitted() -> Result<()> {
    let x = even(0, 100, 20_001);
    let y = noisy(&x, 3, 0.05, |x| 1.0 + 2.0 * (-((x - 61.3) / 0.05).powi(2)).exp());
    let peak =
        Model::formula(["c", "a", "m", "s"], |[c, a, m, s], [x]| c + a * (-((x - m) / s).powi(2)).exp());
    let report = Fit::new(&peak).run(&Data::new(&x, &y))?;
    assert_near(&report.values(), &[1.0, 2.0, 61.3, 0.05], 0.05);
    assert_near(&[report.rss()], &[report.residuals().iter().map(|r| r * r).sum()], 1e-10);

    let (x, step) =
        (even(0, 100, 101), Model::formula(["a", "b", "at"], |[a, b, at], [x]| x.lt(at).select(a, b)));
    let report =
        Fit::new(&step).run(&Data::new(&x, &noisy(&x, 4, 0.01, |x| if x < 37.5 { 1.0 } else { 2.0 })))?;
    assert_near(&report.values(), &[1.0, 2.0, 37.5], 0.014);

    let (s, i): (Vec<f64>, Vec<f64>) =
        (0..24).map(|row| (f64::from(row % 6).powi(2), f64::from(row / 6))).unzip();
    let rates = Vec::from_iter(s.iter().zip(&i).map(|(s, i)| 7.0 * s / (3.0 * (1.0 + i / 0.8) + s)));
    let inhibition =
        Model::formula(["v", "km", "ki"], |[v, km, ki], [s, i]| v * s / (km * (1.0 + i / ki) + s));
    assert_near(
        &Fit::new(&inhibition).run(&Data::with_predictors(&[&s, &i], &rates))?.values(),
        &[7.0, 3.0, 0.8],
        1e-9,
    );
    Ok(())
}

#[test]
fn each_operation_s_jacobian_agrees_with_differences() -> Result<()> {
    let x = even(0.1, 0.9, 20);
    let pairs = [
        both!(|[a, b], x| (a * x).sin() - (b * x).cos() * (x * a).tan()),
        both!(|[a, b], x| (x / a).powf(b) + (b + x).ln().abs() / (a + x).sqrt()),
        both!(|[a, b], x| (a * x).tanh() + (x * b).atan() - (x * a * 0.5).asin().max(b * 0.2) + x.hypot(b)),
        both!(
            |[a, b], x| -(a - x) * (a - x) + (b * x).exp_m1().min(a) - (-(a + b)) + (x * b).ln_1p().atan2(a)
        ),
    ];
    for (formula, closure) in pairs {
        let y = closure.predict(&[1.1, 1.3], &[&x])?;
        let fit = |model| {
            Fit::new(model)
                .start("a", 1.05)
                .start("b", 1.35)
                .local()
                .run(&Data::new(&x, &y).sigmas(&[1e-4; 20]))
        };
        let (exact, differenced) = (fit(&formula)?, fit(&closure)?);
        assert_near(&exact.values(), &[1.1, 1.3], 1e-10);
        assert_near(&errors(&exact), &errors(&differenced), 1e-6);
    }
    Ok(())
}

#[test]
fn a_closure_is_differenced_far_from_zero_and_through_noise() -> Result<()> {
    let f = even(6e9 - 400.0, 6e9 + 400.0, 65);
    let y = noisy(&f, 5, 0.01, |f| 1.0 - 0.8 / (1.0 + ((f - 6e9) / 50.0).powi(2)));
    let (formula, closure) = both!(|[a, c, w], f| 1.0 - a / (1.0 + ((f - c) / w).powi(2)));
    let fit = |model| {
        Fit::new(model)
            .start("a", 0.5)
            .start("c", 6e9 - 50.0)
            .start("w", 100.0)
            .local()
            .run(&Data::new(&f, &y))
    };
    assert_near(&errors(&fit(&closure)?), &errors(&fit(&formula)?), 1e-4);

    let rough = Model::curve(["a", "k", "c"], |p, x, out| {
        let key = p.iter().fold(Key::new(0), |key, value| key.child(value.to_bits()));
        for ((out, t), row) in out.iter_mut().zip(x[0]).zip(0..) {
            *out = (p[0] * (-p[1] * t).exp() + p[2]) * (1.0 + 1e-7 * key.child(row).uniform());
        }
    });
    let report = Fit::new(&rough)
        .start("a", 50.0)
        .start("k", 1.0)
        .start("c", 1.0)
        .local()
        .run(&Data::new(&TIMES, &COUNTS))?;
    assert_near(&report.values(), &[99.8966842446, 0.3962773496, 8.0186786283], 1e-3);
    assert_near(&errors(&report), &[0.4987307242, 0.0048352429, 0.3684246038], 0.02);
    Ok(())
}

#[test]
fn plain_residuals_are_minimised() -> Result<()> {
    let valley = Model::residuals(["x", "y"], 2, |p, out| {
        out.copy_from_slice(&[10.0 * (p[1] - p[0] * p[0]), 1.0 - p[0]])
    });
    for fit in [Fit::new(&valley), Fit::new(&valley).start("x", -1.2).start("y", 1.0).local()] {
        let report = fit.run(&Data::none().sigmas(&[1.0; 2]))?;
        assert!(
            report.converged() && report.predictions().is_empty() && report.plot()?.starts_with("<svg"),
            "{report}"
        );
        assert_near(&[report.values(), errors(&report)].concat(), &[1.0, 1.0, 1.0, 4.01f64.sqrt()], 1e-8);
    }
    Ok(())
}

#[test]
fn each_of_many_sets_has_its_own_report_on_any_threads_and_a_bad_one_fails_alone() -> Result<()> {
    let times = Vec::from_iter((0..45).map(|set| even(0, 10, [5, 30, 17, 64, 300][set % 5] + set as u32)));
    let mut all = Vec::from_iter(
        times.iter().zip(0..).map(|(t, seed)| noisy(t, seed, 0.05, |t| 3.0 * (-0.5 * t).exp())),
    );
    (all[7][2], all[11]) = (f64::NAN, vec![1e200; times[11].len()]);
    let sets = Vec::from_iter(times.iter().zip(&all).map(|(t, y)| Data::new(t, y)));
    let [formula, closure] = decays();
    let local = |model| Fit::new(model).start("k", 1.0).bounds("c", 0.0, 1.0).local();
    for fit in [local(&formula), local(&closure), Fit::new(&formula)] {
        let whole = |report: Result<Report>| {
            format!("{:?}", report.map(|it| (it.to_string(), it.residuals().to_vec(), it)))
        };
        let alone = Vec::from_iter(sets.iter().map(|set| whole(fit.run(set))));
        assert!(
            alone.iter().enumerate().all(|(index, text)| text.starts_with("Err") == [7, 11].contains(&index))
        );
        for threads in [1, 3] {
            assert_eq!(
                Vec::from_iter(fit.clone().threads(threads).run_many(&sets)?.into_iter().map(whole)),
                alone
            );
        }
    }
    Ok(())
}

#[test]
fn budgets_interruptions_and_a_closure_s_error_end_a_fit() -> Result<()> {
    let (calls, flag, data) = (AtomicU64::new(0), AtomicBool::new(false), Data::new(&TIMES, &COUNTS));
    let counted = Model::try_curve(["a", "k"], |p, x, out| {
        out.iter_mut().zip(x[0]).for_each(|(out, t)| *out = p[0] * (p[1] * t).cos());
        flag.store(calls.load(Relaxed) >= 200, Relaxed);
        if calls.fetch_add(1, Relaxed) == 400 { Err("the solver diverged") } else { Ok(()) }
    });
    for (fit, most) in
        [(Fit::new(&counted).max_evaluations(50), 90), (Fit::new(&counted).interrupt(&flag), 240)]
    {
        calls.store(0, Relaxed);
        let report = fit.run(&data)?;
        assert!(
            !report.converged()
                && report.warnings()[0].contains("not converged")
                && calls.load(Relaxed) <= most
        );
    }
    assert_refused(Fit::new(&counted).interrupt(&flag).run(&data), "stopped before it began");
    assert!(
        matches!(Fit::new(&counted).run(&data), Err(Error::Objective { source, .. }) if source.to_string() == "the solver diverged")
    );
    Ok(())
}

#[test]
fn bad_input_is_refused_by_its_row_its_counts_or_its_name() {
    let ([model, _], data) = (decays(), Data::new(&TIMES, &COUNTS));
    let (fit, mut bad) = (Fit::new(&model), SIGMAS);
    bad[5] = f64::INFINITY;
    assert_refused(fit.run(&Data::new(&TIMES[..7], &COUNTS)), "x has 7 values, for 8 observations");
    assert_refused(fit.run(&Data::new(&TIMES, &bad)), "y is inf in row 5");
    assert_refused(fit.run(&Data::new(&bad, &COUNTS)), "x is inf in row 5");
    assert_refused(fit.run(&data.clone().sigmas(&TIMES)), "sigma is 0 in row 0");
    assert_refused(fit.run(&data.clone().weights(&bad[..2])), "weight has 2 values");
    assert_refused(fit.run(&Data::new(&TIMES[..2], &COUNTS[..2])), "2 points for 3 parameters");
    assert_refused(fit.run(&Data::with_predictors(&[&TIMES, &TIMES], &COUNTS)), "2 predictors");
    assert_refused(fit.clone().start("K", 1.0).run(&data), "use one of a, k, c");
    assert_refused(fit.clone().bounds("k", 1.0, 0.0).run(&data), "bounds of k: 1 to 0");
    assert_refused(fit.clone().bounds("k", 0.0, 1.0).start("k", 2.0).run(&data), "start of k: 2");
    assert_refused(fit.clone().fix("c", f64::NAN).run(&data), "fixed value of c: NaN");
    assert_refused(fit.clone().loss(Loss::Huber(0.0)).run(&data), "scale of the loss: 0");
    assert_refused(fit.clone().threads(0).run_many(&[]), "threads");
    assert_refused(model.predict(&[1.0], &[&TIMES]), "each of the 3 parameters");
    for (model, words) in [
        (Model::formula(["a", "a"], |[a, b], [x]| a * x + b), "two parameters are named"),
        (Model::formula(["a"], |[a], [x]| a * (x - x.mean())), "a total"),
        (Model::formula(["a"], |[a], [x]| a * x + &TIMES), "vector"),
        (Model::formula(["a"], |[a], [x]| a * x.ln()), "in row 0"),
        (Model::curve(["a"], |_, _, _| {}), "NaN in row 0"),
        (Model::residuals(["a"], 8, |_, _| {}), "Data::none"),
        (Model::curve((0..=MAX_PARAMETERS).map(|index| index.to_string()), |_, _, _| {}), "501 parameters"),
    ] {
        assert_refused(Fit::new(&model).run(&data), words);
    }
}

#[test]
fn names_stay_text_in_the_report() -> Result<()> {
    let model = Model::formula(["<script>", "b\u{1b}"], |[a, b], [x]| a * x + b);
    let report = Fit::new(&model).run(&Data::new(&TIMES, &COUNTS))?;
    let page = report.to_html()? + &report.plot_with_labels("<img>", "a & b")?;
    assert!(
        page.contains("&lt;script&gt;")
            && !page.contains("<script")
            && !page.contains("<img")
            && page.contains("<circle")
    );
    assert!(!report.to_string().contains('\u{1b}'));
    Ok(())
}

#[test]
#[ignore = "needs MATDE_DATA"]
fn nist_s_regressions_have_their_certified_digits_with_and_without_boxes() {
    for regression in Regression::read_all(std::env::var("MATDE_DATA").expect("MATDE_DATA is set").as_ref()) {
        let [formula, closure] = &regression.models;
        for (model, in_box) in [(formula, true), (formula, false), (closure, true)] {
            let report = regression.fit(model, in_box, 0);
            let [rss, values, errors] = regression.digits(&report);
            assert!(
                rss >= 6.0 && values >= 6.0 && errors >= 3.0,
                "{}: {rss} {values} {errors}\n{report}",
                regression.name
            );
            assert_eq!(report.warnings(), [""; 0], "{}", regression.name);
        }
    }
}
