//! The formula language, against plain scalar evaluation, on every back end.

#[path = "support/random_formula.rs"]
mod random_formula;
mod support;

use std::f64::consts::TAU;

use matde::algorithms::{Algorithm, Crossover, De};
use matde::formula::{Expr, MAX_OPERATIONS};
use matde::functions::Function;
use matde::ndarray::{Array2, Axis};
use matde::stages::Key;
use matde::{Backend, Islands, Objective, Optimizer, Precision, Result};
use random_formula::{Arithmetic, Recipe};
use support::{algorithms, assert_refused, backends, fingerprint};

const PRECISIONS: [Precision; 2] = [Precision::F64, Precision::F32];

/// The objective's value at each row.
fn values(
    objective: Objective<'_>,
    points: &Array2<f64>,
    backend: Backend,
    precision: Precision,
) -> Result<Vec<f64>> {
    let largest = if precision == Precision::F32 { 1e15 } else { 1e150 };
    let mut session = Optimizer::minimize(objective, vec![(-largest, largest); points.ncols()])
        .algorithm("solis-wets".parse::<Algorithm>()?)
        .initial_population(points.clone())
        .backend(backend)
        .precision(precision)
        .start()?;
    session.step()?;
    Ok(session.population()?.expect("the first population is evaluated").1)
}

/// Points within ±2 that f32 holds exactly.
fn points(rows: usize, columns: usize, seed: u64) -> Array2<f64> {
    let draw = |(i, j)| Key::new(seed).child(i as u64).child(j as u64).uniform();
    Array2::from_shape_fn((rows, columns), |cell| f64::from((4.0 * draw(cell) - 2.0) as f32))
}

#[test]
fn random_formulas_match_plain_evaluation() -> Result<()> {
    for backend in backends() {
        let formulas = if support::is_gpu(backend) { 25 } else { 400 };
        let mut compared = 0;
        for (seed, precision) in (0..formulas).flat_map(|seed| PRECISIONS.map(|precision| (seed, precision)))
        {
            let dimension = [3, 7, 32, 33, 70, 150, 1100][seed as usize % 7];
            let recipe = Recipe::draw(seed, dimension);
            let points = points(if dimension < 10 { 37 } else { 5 }, dimension, seed);
            let got = values(Objective::formula(|x| recipe.trace(x)), &points, backend, precision)?;
            for (got, point) in got.into_iter().zip(points.rows()) {
                let Some(want) = recipe.reference(&point.to_vec(), Arithmetic::of(precision)) else {
                    continue;
                };
                assert!(
                    want.admits(got),
                    "{got:e} is not {want:?} on {backend} in {precision}, for {recipe:?}"
                );
                compared += u64::from(got.is_finite());
            }
        }
        assert!(compared > 12 * formulas, "only {compared} finite values were compared");
    }
    Ok(())
}

#[test]
fn scalar_arithmetic_has_a_closures_bits_in_a_batch_of_any_size() -> Result<()> {
    macro_rules! forms {
        ($(|$a:ident, $b:ident, $c:ident| $value:expr),+) => {[$((
            (|x| { let [$a, $b, $c] = [0, 1, 2].map(|i| x.at(i)); $value }) as Traced,
            (|[$a, $b, $c]| $value) as fn([f64; 3]) -> f64,
        )),+]};
    }
    let forms = forms!(
        |a, b, c| a + b + c,
        |a, b, c| -(a - b) - c,
        |a, b, c| a * b * c,
        |a, b, c| a * b + c,
        |a, b, c| a * b - c,
        |a, b, c| c - a * b,
        |a, b, c| (a - b) * c,
        |a, b, c| (a - b) * c + a,
        |a, b, c| (a * b - c).powi(2),
        |a, b, c| (a / (2.5 + b)).abs().sqrt().min(c + 3.0)
    );
    // Zeros of both signs show an operand that should have changed nothing.
    let mut all = points(59, 3, 1);
    for ((row, column), cell) in all.indexed_iter_mut().take(81) {
        *cell = [0.0, -0.0, *cell][row / 3usize.pow(column as u32) % 3];
    }
    for (index, (traced, plain)) in forms.into_iter().enumerate() {
        for rows in [1, 4, 5, 17, 59] {
            let points = all.slice_axis(Axis(0), (..rows).into()).to_owned();
            let got = values(Objective::formula(traced), &points, Backend::Ndarray, Precision::F64)?;
            for (got, x) in got.into_iter().zip(points.rows()) {
                assert_eq!(got.to_bits(), plain([x[0], x[1], x[2]]).to_bits(), "form {index} at {x}");
            }
        }
    }
    Ok(())
}

#[test]
fn wide_products_match_ndarray() -> Result<()> {
    // The first is divided into panels, and the second written out.
    for (inner, columns) in [(20, 9001), (3, 270_001)] {
        let (matrix, points) = (points(inner, columns, 1), points(3, inner, 2));
        let want = points.dot(&matrix).abs().sum_axis(Axis(1));
        for (precision, tolerance) in PRECISIONS.into_iter().zip([1e-11, 1e-6]) {
            let formula = Objective::formula(|x| x.dot(&matrix).abs().sum());
            let got = values(formula, &points, Backend::Ndarray, precision)?;
            assert!(got.iter().zip(&want).all(|(got, want)| (got / want - 1.0).abs() < tolerance), "{got:?}");
        }
    }
    Ok(())
}

type Traced = for<'t> fn(Expr<'t>) -> Expr<'t>;

#[test]
fn functions_match_the_standard_library_at_every_size() -> Result<()> {
    type Standard = fn(f64) -> f64;
    let functions: [(Traced, Standard); 30] = [
        (|x| x.sin(), f64::sin),
        (|x| x.cos(), f64::cos),
        (|x| x.exp(), f64::exp),
        (|x| x.exp_m1(), f64::exp_m1),
        (|x| x.ln(), f64::ln),
        (|x| x.tanh(), f64::tanh),
        (|x| x.tan(), f64::tan),
        (|x| x.asin(), f64::asin),
        (|x| x.acos(), f64::acos),
        (|x| x.atan(), f64::atan),
        (|x| x.sinh(), f64::sinh),
        (|x| x.cosh(), f64::cosh),
        (|x| x.log2(), f64::log2),
        (|x| x.log10(), f64::log10),
        (|x| x.ln_1p(), f64::ln_1p),
        (|x| x.sqrt(), f64::sqrt),
        (|x| x.atan2(-0.5), |x| x.atan2(-0.5)),
        (|x| x.constant(0.0).atan2(x), |x| 0f64.atan2(x)),
        (|x| x.hypot(x), |x| x.hypot(x)),
        (|x| x.hypot(f64::INFINITY), |x| x.hypot(f64::INFINITY)),
        (|x| x.round(), f64::round),
        (|x| x.powi(-1), |x| x.powi(-1)),
        (|x| x.powi(0), |x| x.powi(0)),
        (|x| x.powf(3.0), |x| x.powf(3.0)),
        (|x| x.powf(-0.75), |x| x.powf(-0.75)),
        (|x| x.constant(-2.0).powf(x), |x| (-2f64).powf(x)),
        (|x| x.min(1.0), |x| x.min(1.0)),
        (|x| x.constant(1.0).max(x), |x| x.max(1.0)),
        (|x| x.lt(1.0).select(x, 7.0), |x| if x < 1.0 { x } else { 7.0 }),
        (|x| 1.0 / -x, |x| 1.0 / -x),
    ];
    // Each argument is a quotient, which reaches infinities and NaN from inside the box.
    let sizes = [0.0, 1e-14, 0.3, 1.0, 2.5, 100.0, 720.0, 1e7, 1e14];
    let pairs = sizes.iter().flat_map(|&a| [a, -a]).flat_map(|a| [[a, 1.0], [a, 1e-14], [a, 0.0]]);
    let points = Array2::from(pairs.map(|pair| pair.map(|cell| f64::from(cell as f32))).collect::<Vec<_>>());
    for (backend, precision) in
        backends().flat_map(|backend| PRECISIONS.map(|precision| (backend, precision)))
    {
        let arithmetic = Arithmetic::of(precision);
        for (index, (traced, plain)) in functions.into_iter().enumerate() {
            let formula = Objective::formula(|x| traced(x.slice(0..1) / x.slice(1..2)).sum());
            for (got, point) in values(formula, &points, backend, precision)?.into_iter().zip(points.rows()) {
                let argument = arithmetic.round(point[0] / point[1]);
                let want = arithmetic.round(plain(argument));
                let close = got == want
                    || (got.is_nan() && want.is_nan())
                    || (want.is_finite()
                        && (got - want).abs() <= 4.0 * arithmetic.epsilon * want.abs().max(arithmetic.tiny));
                assert!(
                    close,
                    "function {index} of {argument:e} on {backend} in {precision}: {got:e}, not {want:e}"
                );
            }
        }
    }
    Ok(())
}

/// The values are from mpmath, at 40 digits.
#[test]
fn special_functions_match_outside_values() -> Result<()> {
    const INFINITY: f64 = f64::INFINITY;
    let tables: [(Traced, &[(f64, f64)]); 3] = [
        (
            |x| x.erf(),
            &[
                (0.5f64.powi(40), 1.0262548740643184e-12),
                (-0.5, -0.5204998778130465),
                (1.25, 0.9229001282564583),
                (3.0, 0.9999779095030014),
                (0.0, 0.0),
                (-INFINITY, -1.0),
            ],
        ),
        (
            |x| x.erfc(),
            &[
                (-1.5, 1.9661051464753108),
                (0.25, 0.7236736098317631),
                (2.5, 0.0004069520174449589),
                (9.0, 4.13703174651381e-37),
                (26.0, 5.663192408856143e-296),
                (INFINITY, 0.0),
                (-INFINITY, 2.0),
            ],
        ),
        (
            |x| x.ln_gamma(),
            &[
                (0.5f64.powi(30), 20.794415416260787),
                (0.5, 0.5723649429247001),
                (1.25, -0.09827183642181316),
                (2.5, 0.2846828704729192),
                (171.5, 709.1431630309282),
                (2f64.powi(40), 29385423763643.473),
                (-0.5, 1.2655121234846454),
                (-7.25, -7.54188344347575),
                (1.0, 0.0),
                (2.0, 0.0),
                (0.0, INFINITY),
                (-3.0, INFINITY),
                (INFINITY, INFINITY),
            ],
        ),
    ];
    for (backend, precision) in
        backends().flat_map(|backend| PRECISIONS.map(|precision| (backend, precision)))
    {
        let arithmetic = Arithmetic::of(precision);
        for (function, table) in tables {
            let quotient = |&(x, _): &(f64, f64)| if x.is_finite() { [x, 1.0] } else { [x.signum(), 0.0] };
            let points = Array2::from(Vec::from_iter(table.iter().map(quotient).chain([[0.0; 2]])));
            let formula = Objective::formula(|x| function(x.slice(0..1) / x.slice(1..2)).sum());
            let mut got = values(formula, &points, backend, precision)?;
            assert!(got.pop().is_some_and(f64::is_nan), "NaN on {backend} in {precision}");
            for (got, &(x, want)) in got.into_iter().zip(table) {
                let want = arithmetic.round(want);
                let close = got == want || (got / want - 1.0).abs() <= 4.0 * arithmetic.epsilon;
                assert!(close, "at {x:e} on {backend} in {precision}: {got:e}, not {want:e}");
            }
        }
    }
    Ok(())
}

#[test]
fn whole_powers_have_whole_logarithms_on_ndarray() -> Result<()> {
    let logarithms: [(Traced, f64); 4] = [
        (|x| x.log2().sum(), 2.0),
        (|x| x.at(0).log2(), 2.0),
        (|x| x.log10().sum(), 10.0),
        (|x| x.at(0).log10(), 10.0),
    ];
    for (logarithm, base) in logarithms {
        for (precision, last) in PRECISIONS.into_iter().zip([22, 10]) {
            let powers = Array2::from(Vec::from_iter((0..=last).map(|power| [base.powi(power)])));
            let got = values(Objective::formula(logarithm), &powers, Backend::Ndarray, precision)?;
            assert_eq!(got, Vec::from_iter((0..=last).map(f64::from)), "base {base} in {precision}");
        }
    }
    Ok(())
}

#[test]
fn data_stands_on_either_side_of_an_operator() -> Result<()> {
    let (array, vector, column) = ([1.0, 2.0], vec![3.0, 5.0], matde::ndarray::array![7.0, 11.0]);
    let formula = Objective::formula(|x| {
        let (slice, number) = (&vector[..], &array[1]);
        ((&array - x) + &vector / x + slice * x + (&column - x) + column.view() / x + (number + x)).at(1)
    });
    let got = values(formula, &Array2::from_elem((1, 2), 4.0), Backend::Ndarray, Precision::F64)?;
    assert_eq!(got, [-2.0 + 1.25 + 20.0 + 7.0 + 2.75 + 6.0]);
    Ok(())
}

#[test]
fn a_join_takes_empty_parts_and_long_chains_in_either_direction() -> Result<()> {
    // Sixteenths add up exactly.
    let points = (points(3, 2, 1) * 16.0).round() / 16.0;
    for backend in backends() {
        let links = if backend == Backend::Ndarray { 100_000 } else { 300 };
        let weights = Vec::from_iter((0..2 * links + 2).map(|i| (i % 7) as f64));
        let formula = Objective::formula(|x| {
            let link = |i: usize| x.at(i % 2) + i as f64;
            let empty = x.slice(..0).join(x.slice(2..));
            let rising = (0..links).fold(empty, |chain, i| chain.join(link(i)));
            let falling = (0..links).fold(empty, |chain, i| link(i).join(chain));
            (rising.join(x).join(falling).join(empty) * &weights).sum()
        });
        for (got, x) in values(formula, &points, backend, Precision::F64)?.into_iter().zip(points.rows()) {
            let rising = (0..links).map(|i| x[i % 2] + i as f64);
            let entries = rising.clone().chain(x.to_vec()).chain(rising.rev());
            let want: f64 = entries.zip(&weights).map(|(entry, weight)| entry * weight).sum();
            assert_eq!(got, want, "on {backend}");
        }
    }
    Ok(())
}

#[test]
fn each_entry_of_a_vector_is_a_constraint_in_its_place() -> Result<()> {
    for (backend, precision) in
        backends().flat_map(|backend| PRECISIONS.map(|precision| (backend, precision)))
    {
        let outcome = Optimizer::minimize(
            Objective::constrained(1, 1, |x, g, h| {
                (g[0], h[0]) = (x[0], x[1]);
                0.0
            }),
            [(-9.0, 9.0); 3],
        )
        .equality_formula(|x| x.sum().join(x.cumsum()))
        .inequality_formula(|x| x)
        .inequality_formula(|x| x.slice(..0))
        .inequality(|x| -x[2])
        .inequality_formula(|x| x.product())
        .inequality_formula(|x| x.slice(1..) * &[10.0, 100.0])
        .equality(|x| -x[0])
        .initial_point([1.0, 2.0, 4.0])
        .max_evaluations(1)
        .backend(backend)
        .precision(precision)
        .run()?;
        assert_eq!(outcome.inequalities(), [1.0, 1.0, 2.0, 4.0, -4.0, 8.0, 20.0, 400.0], "{backend}");
        assert_eq!(outcome.equalities(), [2.0, 7.0, 1.0, 3.0, 7.0, -1.0], "{backend}");
    }
    let wrong =
        matde::minimize(|x| x[0], [(0.0, 1.0); 3]).inequality_formula(|x| x).inequality_formula(|x| x.at(3));
    assert_refused(wrong.start(), &["inequality 3", "index 3"]);
    let many =
        matde::minimize(|x| x[0], [(0.0, 1.0); 3]).equality_formula(|x| (0..22).fold(x, |x, _| x.join(x)));
    assert_refused(many.start(), &["number of constraints", "12582912"]);
    Ok(())
}

/// Each pair of targets is out of order by 0.2, so the nearest rising sequence meets in its middle.
#[test]
fn thousands_of_constraints_from_one_formula_are_met_by_their_gradients() -> Result<()> {
    for dimension in [20, 4000] {
        let target = |j: usize| (j / 2) as f64 / 4000.0 + if j.is_multiple_of(2) { 0.1 } else { -0.1 };
        let targets = Vec::from_iter((0..dimension).map(target));
        let nearest = Objective::formula(|x| (x - &targets).powi(2).sum());
        let right = 0.01 * dimension as f64;
        let outcome = Optimizer::minimize(nearest, vec![(-2.0, 2.0); dimension])
            .inequality_formula(|x| x.slice(..dimension - 1) - x.slice(1..))
            .max_evaluations(3900)
            .target(right * (1.0 + 1e-5))
            .seed(1)
            .run()?;
        assert!(outcome.is_feasible() && (outcome.best_value() / right - 1.0).abs() <= 1e-5, "{outcome}");
    }
    Ok(())
}

#[test]
fn long_sums_stay_accurate_in_f32() -> Result<()> {
    let points = Array2::from_elem((1, 300_000), f64::from(0.1f32));
    for backend in backends() {
        let got = values(Objective::formula(|x| x.sum()), &points, backend, Precision::F32)?[0];
        assert!((got / (3e5 * points[(0, 0)]) - 1.0).abs() < 2e-7, "{got} on {backend}");
    }
    Ok(())
}

#[test]
fn mistakes_are_refused_with_the_operation_and_the_sizes() {
    let mistakes: [(Traced, &[&str]); 13] = [
        (|x| (x + &[1.0, 2.0]).sum(), &["`+`", "5 and 2"]),
        (|x| x.lt(0.0).select(x.slice(1..), 0.0).sum(), &["`select`", "5 and 4"]),
        (|x| x.at(5), &["`at`", "index 5", "length 5"]),
        (|x| x.gather([0, usize::MAX]).sum(), &["`gather`", "18446744073709551615", "length 5"]),
        (|x| x.slice(2..=5).sum(), &["`slice`", "2..6", "length 5"]),
        (|x| x.slice(6..).sum(), &["`slice`", "6..5"]),
        (|x| x.sum().at(0), &["`at`", "scalar"]),
        (|x| x.dot(&Array2::zeros((4, 5))).sum(), &["`dot`", "length 5", "4 x 5"]),
        (|x| x.slice(0..0).largest(), &["`largest`", "length 0"]),
        (|x| x.atan2(x.join(1.0)).sum(), &["`atan2`", "5 and 6"]),
        (|x| (0..70).fold(x, |x, _| x.join(x)).sum(), &["`join`", "1342177280", "1073741824"]),
        (|x| x * x, &["vector of length 5", "scalar", "`sum`"]),
        (|x| (0..MAX_OPERATIONS).fold(x, |x, _| -x).sum(), &["4194306 operations", "4194304"]),
    ];
    for (mistake, words) in mistakes {
        assert_refused(Optimizer::minimize(Objective::formula(mistake), [(0.0, 1.0); 5]).start(), words);
    }
}

#[test]
fn a_loop_of_a_hundred_thousand_steps_fits_the_stack() -> Result<()> {
    const STEPS: usize = 100_000;
    let points = points(2, 3, 1);
    let scalars = Objective::formula(|x| (0..STEPS).fold(x.at(0), |y, i| 0.5 * y + x.at(i % 3)));
    let vectors = Objective::formula(|x| (0..STEPS).fold(x, |y, _| 0.5 * y + x).at(0));
    let levels = Objective::formula(|x| (0..STEPS).fold(x, |y, _| x + 0.5 * y.largest()).at(0));
    let x = points.row(0);
    let wanted = [
        (0..STEPS).fold(x[0], |y, i| 0.5 * y + x[i % 3]),
        2.0 * x[0],
        x[0] + x.fold(f64::MIN, |most, &x| most.max(x)),
    ];
    for (formula, want) in [scalars, vectors, levels].into_iter().zip(wanted) {
        assert!((values(formula, &points, Backend::Ndarray, Precision::F64)?[0] - want).abs() < 1e-12);
    }
    Ok(())
}

#[test]
fn reuse_changes_no_bit() -> Result<()> {
    const D: usize = 700;
    let shuffled: Vec<usize> = (0..2 * D).map(|i| i * 37 % (D - 5)).collect();
    let formula = |which: usize| {
        Objective::formula(|x| match which {
            0 => (x.sin().slice(..D - 3) * x.slice(3..)).sum() + (x * 0.01).cos().product(),
            1 => (x.gather(&shuffled).exp() - 2.0).abs().sum() + x.largest(),
            2 => (x.slice(..200) - x.slice(500..)).powi(2).sum() + (x - x.mean()).abs().sum(),
            _ => x.cumsum().abs().mean() + x.slice(100..600).powi(4).sum(),
        })
    };
    let searches: [Algorithm; 4] = [
        De::new().population(20).cr(0.3).into(),
        De::new().population(20).cr(0.97).into(),
        De::gojde().population(20).into(),
        Algorithm::default(),
    ];
    for (algorithm, precision) in
        searches.iter().flat_map(|search| PRECISIONS.map(|precision| (search, precision)))
    {
        let same = |make: &dyn Fn() -> Optimizer<'static>| -> Result<()> {
            let run = |reuse| {
                make()
                    .algorithm(algorithm.clone())
                    .precision(precision)
                    .reuse(reuse)
                    .max_evaluations(2010)
                    .seed(1)
                    .run()
            };
            assert_eq!(fingerprint(&run(true)?), fingerprint(&run(false)?), "{algorithm:?}");
            Ok(())
        };
        for which in 0..4 {
            same(&|| Optimizer::minimize(formula(which), [(-2.0, 3.0); D]))?;
        }
        same(&|| Optimizer::minimize(formula(0), [(0.1, 9.0); D]).integer(0..300).log_scale(200..500))?;
        for name in ["soco-f13", "cec2010-f6", "cec2010-f13", "extended-f10"] {
            let function = Function::new(name, D)?;
            same(&|| Optimizer::benchmark(&function))?;
        }
    }
    Ok(())
}

#[test]
fn a_formula_serves_every_algorithm_and_kind_of_variable() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    for ((name, algorithm), backend) in
        algorithms().flat_map(|named| backends().map(move |backend| (named.clone(), backend)))
    {
        let run = |generations| {
            let bowl = Objective::formula(|x| {
                (x.at(0) - 2.3).powi(2) + x.at(1).ln().powi(2) + x.slice(2..).powi(2).sum()
            });
            Optimizer::minimize(bowl, [(-5.0, 5.0), (1e-3, 1e2), (-1.0, 2.0)])
                .integer([0])
                .log_scale([1])
                .algorithm(algorithm.clone().population(12))
                .backend(backend)
                .max_generations(generations)
                .seed(1)
        };
        let file = folder.path().join(format!("{name}-{backend}"));
        run(15).checkpoint(&file).run()?;
        let outcome = run(40).checkpoint(&file).run()?;
        let [whole, scaled, plain] = outcome.best_point()[..] else { panic!("three variables") };
        let want = (whole - 2.3).powi(2) + scaled.ln().powi(2) + plain * plain;
        assert!(whole.fract() == 0.0 && (outcome.best_value() - want).abs() < 1e-14, "{name}: {outcome}");
        assert!(outcome.best_value() < outcome.history()[0].best_value, "{name}: {outcome}");
        assert_eq!(fingerprint(&outcome), fingerprint(&run(40).run()?), "{name} on {backend}");
    }
    Ok(())
}

#[test]
fn a_smooth_convex_formula_of_fifty_thousand_variables_is_solved_by_its_gradient() -> Result<()> {
    const D: usize = 50_000;
    let centre: Vec<f64> = (0..D).map(|i| (i as f64).sin()).collect();
    let weights: Vec<f64> = (0..D).map(|i| 1.0 + (i % 30) as f64).collect();
    let bowl = Objective::formula(|x| {
        let z = x - &centre;
        (z * z * &weights + z.exp_m1() - z).sum() + (z.slice(1..) - z.slice(..D - 1)).powi(2).sum()
    });
    let outcome =
        Optimizer::minimize(bowl, vec![(-5.0, 5.0); D]).max_evaluations(5000).target(1e-10).seed(1).run()?;
    assert!(outcome.best_value() <= 1e-10 && outcome.gradients() > 0, "{outcome}");
    Ok(())
}

#[test]
fn islands_share_a_formula() -> Result<()> {
    let island = |index| {
        let rastrigin = Objective::formula(|x| (x * x - 10.0 * (TAU * x).cos() + 10.0).sum());
        let crossover = if index == 0 { Crossover::Nec } else { Crossover::Binomial };
        Optimizer::minimize(rastrigin, [(-5.0, 5.0); 4])
            .algorithm(De::new().cr(0.2).crossover(crossover))
            .max_generations(300)
    };
    assert_eq!(Islands::new(2, island).interval(1000).seed(1).run()?.best_value(), 0.0);
    Ok(())
}

#[test]
fn a_cluster_a_portfolio_and_a_network_take_a_few_lines_each() -> Result<()> {
    let (first, second): (Vec<usize>, Vec<usize>) = (0..4).flat_map(|i| (0..i).map(move |j| (i, j))).unzip();
    let cluster = Objective::formula(|x| {
        let gaps = [0..4, 4..8, 8..12]
            .map(|axis| x.slice(axis))
            .map(|axis| axis.gather(&first) - axis.gather(&second));
        let inverse_sixth = (gaps[0].powi(2) + gaps[1].powi(2) + gaps[2].powi(2)).powi(-3);
        4.0 * (inverse_sixth * (inverse_sixth - 1.0)).sum()
    });
    let tetrahedron =
        Optimizer::minimize(cluster, [(-1.0, 1.0); 12]).max_evaluations(30_000).seed(1).run()?;
    assert!((tetrahedron.best_value() + 6.0).abs() < 1e-6, "{tetrahedron}");

    let covariance = Array2::from_diag(&matde::ndarray::array![1.0, 2.0, 4.0]);
    let risk = Objective::formula(|w| (w.dot(&covariance) * w).sum() / w.sum().powi(2));
    let safest = Optimizer::minimize(risk, [(0.01, 1.0); 3]).max_evaluations(5000).seed(1).run()?;
    assert!((safest.best_value() - 4.0 / 7.0).abs() < 1e-9, "{safest}");

    let inputs = matde::ndarray::array![[0.0, 0.0, 1.0], [0.0, 1.0, 1.0], [1.0, 0.0, 1.0], [1.0, 1.0, 1.0]];
    let exclusive_or = inputs.map_axis(Axis(1), |row| f64::from(row[0] != row[1]));
    let network = Objective::formula(|w| {
        let unit = |k: usize| w.at(6 + k) * w.slice(3 * k..3 * k + 3).dot(inputs.t()).tanh();
        (unit(0) + unit(1) + w.at(8) - &exclusive_or).powi(2).mean()
    });
    let trained = Optimizer::minimize(network, [(-5.0, 5.0); 9]).max_evaluations(30_000).seed(1).run()?;
    assert!(trained.best_value() < 1e-8, "{trained}");
    Ok(())
}
