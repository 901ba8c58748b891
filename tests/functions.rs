//! The benchmark functions, their combinators and their data files.

#[path = "../benches/support/plain.rs"]
mod plain;
mod support;

use matde::functions::{Function, Suite};
use matde::ndarray::{Array1, Array2, array};
use matde::stages::Key;
use matde::{Optimizer, Precision, Result};
use support::{assert_refused, sphere, values_on_each_backend};

/// Points in the function's box that f32 holds exactly.
fn points(function: &Function, rows: usize) -> Array2<f64> {
    let (lower, upper) = function.bounds()[0];
    let draw = |(i, j)| Key::new(i as u64).child(j as u64).uniform();
    Array2::from_shape_fn((rows, function.dimension()), |cell| {
        f64::from((lower + (upper - lower) * draw(cell)) as f32)
    })
}

#[track_caller]
fn assert_matches(function: &Function, plain: impl Fn(&[f64]) -> f64, precision: Precision, tolerance: f64) {
    let points = points(function, 3);
    for values in values_on_each_backend(function, points.view(), precision) {
        for (got, point) in values.into_iter().zip(points.rows()) {
            let want = plain(&point.to_vec());
            let close =
                got == want || (want.is_finite() && (got - want).abs() <= tolerance * want.abs().max(1.0));
            assert!(close, "{function:?} in {precision}: {got:e}, not {want:e}");
        }
    }
}

#[test]
fn standard_functions_match_plain_loops_at_every_length() -> Result<()> {
    let others: [(&str, plain::Plain); 5] = [
        ("sphere", sphere),
        ("rosenbrock", plain::rosenbrock),
        ("schwefel-1-2", |x| {
            x.iter()
                .scan(0.0, |sum, v| Some(*sum + v).inspect(|next| *sum = *next))
                .map(|sum| sum * sum)
                .sum()
        }),
        ("schwefel-2-21", |x| x.iter().fold(0.0, |most, v| v.abs().max(most))),
        ("schwefel-2-22", |x| {
            x.iter().map(|v| v.abs()).sum::<f64>() + x.iter().map(|v| v.abs()).product::<f64>()
        }),
    ];
    for (name, plain) in plain::TRANSCENDENTAL.into_iter().chain(others) {
        // Around the widths of a register and of a block, and many blocks.
        for dimension in [2, 7, 8, 9, 50, 2048, 2049, 2050, 100_000] {
            let function = Function::new(name, dimension)?;
            assert_matches(&function, plain, Precision::F64, 1e-11);
            assert_matches(&function, plain, Precision::F32, 2e-5);
        }
    }
    Ok(())
}

#[test]
fn every_function_knows_its_minimum_and_is_the_same_on_every_back_end() -> Result<()> {
    for function in Suite::ALL
        .iter()
        .flat_map(|suite| suite.functions(100).unwrap())
        .chain([Function::new("ppsn-f8-printed", 100)?])
    {
        let at_minimizer = function.value(function.minimizer())?;
        // Schwefel 2.26 sums to 42,000 before it cancels, so it can round to either side.
        assert!((at_minimizer - function.minimum()).abs() < 1e-9, "{function:?} gives {at_minimizer:e}");
        assert!(
            function.values(points(&function, 5).view())?.iter().all(|&value| value > function.minimum()),
            "{function:?}"
        );
        assert_matches(&function, |x| function.value(x).unwrap(), Precision::F64, 1e-11);
        assert_matches(&function, |x| function.value(x).unwrap(), Precision::F32, 1e-3);
    }
    Ok(())
}

#[test]
fn any_small_dimension_gives_a_function_or_names_one_that_would() {
    for (name, dimension) in Suite::ALL
        .iter()
        .flat_map(|suite| suite.names())
        .flat_map(|name| [0, 1, 2, 3, 8, 50, 51].map(|d| (name.clone(), d)))
    {
        match Function::new(&name, dimension) {
            Ok(function) => assert!(
                (function.value(function.minimizer()).unwrap() - function.minimum()).abs() < 1e-9,
                "{function:?}"
            ),
            refused => assert_refused(refused, &["dimension", "use"]),
        }
    }
    assert_refused(Function::new("sphere", usize::MAX), &["bytes", "limit"]);
    assert_refused(Function::new("ppsn-f7", 10_000_000), &["bytes"]);
    assert_refused(Function::new("sphear", 2), &["sphear", "matde list"]);
}

#[test]
fn closed_forms_and_published_values_hold() -> Result<()> {
    assert_eq!(Function::new("griewank", 500)?.value(&[0.0; 500])?, 0.0);
    assert_eq!(Function::new("ppsn-f3", 10)?.value(&[1.0; 10])?, 385.0);
    let katsuura = (1..=10).map(|i| 1.0 + f64::from(i) / 4.0).product::<f64>() - 1.0;
    assert!((Function::new("ppsn-f11", 10)?.value(&[0.25; 10])? / katsuura - 1.0).abs() < 1e-14);
    // From the CEC 2010 organisers' MATLAB code.
    let point: Vec<f64> =
        (1..=1000).map(|j| -100.0 + 200.0 * (0.5 + f64::from(j) * 0.6180339887498949).fract()).collect();
    assert!((Function::new("cec2010-f1", 1000)?.value(&point)? / 4.8756398781984674e11 - 1.0).abs() < 1e-12);
    Ok(())
}

#[test]
fn nan_and_zero_survive_the_reductions() -> Result<()> {
    for name in Suite::Standard.names() {
        assert!(Function::new(&name, 20)?.value(&[&[f64::NAN], &[0.5; 19][..]].concat())?.is_nan(), "{name}");
    }
    // The product would be infinite without its one zero.
    assert_matches(&Function::new("schwefel-2-22", 2000)?, |_| f64::INFINITY, Precision::F64, 0.0);
    assert_eq!(
        Function::new("schwefel-2-22", 2000)?.value(&[&[9.0; 1999][..], &[0.0]].concat())?,
        9.0 * 1999.0
    );
    Ok(())
}

#[test]
fn combinators_compose_in_any_order() -> Result<()> {
    let (base, shift) = (Function::new("rosenbrock", 3)?, array![0.5, -2.0, 1.0]);
    let rotation = array![[0.6, -0.8, 0.0], [0.0, 0.0, 1.0], [0.8, 0.6, 0.0]];
    let function = base
        .shifted(&shift.to_vec())?
        .permuted(&[2, 0, 1])?
        .rotated(rotation.clone())?
        .shifted(&[1.0, 0.0, 3.0])?
        .biased(7.0)?;
    let plain = |x: &[f64]| {
        let y = (Array1::from(x.to_vec()) - array![1.0, 0.0, 3.0]).dot(&rotation);
        plain::rosenbrock(&(array![y[2], y[0], y[1]] - &shift).to_vec()) + 7.0
    };
    assert_matches(&function, plain, Precision::F64, 1e-12);
    assert!((plain(function.minimizer()) - function.minimum()).abs() < 1e-12);
    assert_matches(&Function::new("sphere", 150)?.randomly_rotated(1)?, sphere, Precision::F64, 1e-12);

    assert_refused(function.clone().shifted(&[1.0]), &["shift length", "3"]);
    assert_refused(function.clone().shifted(&[99.0; 3]), &["minimiser", "box"]);
    assert_refused(function.clone().permuted(&[0, 1, 1]), &["permutation", "once"]);
    assert_refused(function.rotated(rotation * 2.0), &["orthogonal"]);
    Ok(())
}

#[test]
fn errors_are_free_of_the_bias() -> Result<()> {
    let outcome = Optimizer::benchmark(&Function::new("soco-f1", 5)?)
        .algorithm(matde::algorithms::De::new())
        .max_generations(250)
        .seed(1)
        .run()?;
    assert!(
        outcome.best_value() == -450.0 && outcome.error().is_some_and(|error| error > 0.0 && error < 1e-15),
        "{outcome}"
    );
    Ok(())
}

#[test]
fn the_search_gets_out_of_the_region_that_overflows() -> Result<()> {
    for name in ["soco-f7", "soco-f15"] {
        let outcome = Optimizer::benchmark(&Function::new(name, 1000)?)
            .algorithm(matde::algorithms::De::gojde())
            .max_generations(1500)
            .seed(1)
            .run()?;
        assert!(
            outcome.history()[0].best_value.is_infinite() && outcome.best_value().is_finite(),
            "{outcome}"
        );
    }
    Ok(())
}

/// SOCO F1 in three variables, with this shift file.
fn shift_from(content: &[u8]) -> Result<Vec<f64>> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("cec2008")).unwrap();
    std::fs::write(folder.path().join("cec2008/f01_o.txt"), content).unwrap();
    Ok(Function::with_data("soco-f1", 3, folder.path())?.minimizer().to_vec())
}

#[test]
fn data_files_are_read_as_people_save_them() -> Result<()> {
    let utf16: Vec<u8> = "\u{FEFF}1.5\r\n-2\r\n30\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let texts = [
        "1.5\n-2\n30\n4",
        "\u{FEFF}1.5\r\n-2\r\n\r\n3e1\r\n",
        "1.5, -2,30,\n",
        " 1.5\t-2\u{A0}+30 ",
        "# shift\n\"1.5\";\u{2212}2\r30",
    ];
    for content in texts.map(str::as_bytes).into_iter().chain([&utf16[..]]) {
        assert_eq!(shift_from(content)?, [1.5, -2.0, 30.0]);
    }
    Ok(())
}

#[test]
fn other_data_files_are_refused_by_file_line_and_cause() {
    for (content, line, cause) in [
        ("1.5\nabc\n3", "line 2", "\"abc\""),
        ("1.5\n2\nNaN", "line 3", "finite"),
        ("1,5\n2,25\n3,0", "line 1", "point"),
        ("1.5,,2,3", "line 1", "missing"),
        (",1.5,2,3", "line 1", "missing"),
        ("1.5\n#N/A\n2\n3", "line 2", "#N/A"),
        ("0,1.5\n1,2.5\n2,3.5", "line 1", "counts the rows"),
        ("1.5\n2000\n3", "line 2", "outside"),
        ("1.5 2", "2 numbers", "3 are needed"),
    ] {
        assert_refused(shift_from(content.as_bytes()), &["f01_o.txt", line, cause]);
    }
    assert_refused(Function::with_data("soco-f1", 3, "no/such/folder"), &["no/such/folder"]);
}
