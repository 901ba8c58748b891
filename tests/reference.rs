//! The functions against values from outside implementations, in `$MATDE_DATA/reference`.

mod support;

use matde::Precision;
use matde::functions::Function;
use matde::ndarray::Array2;

const FILES: [&str; 8] = ["cec2010", "cec2010_near", "gode", "masw", "nec", "ppsn", "soco", "soco_near"];

fn function(suite: &str, name: &str, dimension: usize) -> matde::Result<Function> {
    match suite {
        // These rows are of the base functions, with no shift or bias.
        "masw" => Function::new(name, dimension)?.within(-2.5, 2.5),
        _ => Function::with_data(&format!("{suite}-{name}"), dimension, support::data()),
    }
}

/// Checks one line, `suite,function,dim,k,value,source`.
fn check(line: &str) -> matde::Result<()> {
    let [suite, name, dimension, k, value, ..] = line.split(',').collect::<Vec<_>>()[..] else {
        panic!("{line:?} has too few fields")
    };
    let (k, want): (f64, f64) = (k.parse().unwrap(), value.parse().unwrap());
    let function = function(suite.trim_end_matches("_near"), name, dimension.parse().unwrap())?;
    let (lower, upper) = function.bounds()[0];
    let point = Array2::from_shape_fn((1, function.dimension()), |(_, j)| {
        let u = (0.5 + (j + 1) as f64 * 0.6180339887498949 + k * 0.7548776662466927).rem_euclid(1.0);
        if suite.ends_with("_near") {
            function.minimizer()[j] + (u - 0.5)
        } else {
            lower + (upper - lower) * u
        }
    });
    for values in support::values_on_each_backend(&function, point.view(), Precision::F64) {
        let got = values[0];
        assert!(
            got == want || (want.is_finite() && (got - want).abs() <= 1e-12 * want.abs().max(1.0)),
            "{line}: got {got:e}"
        );
    }
    Ok(())
}

#[test]
#[ignore = "needs MATDE_DATA"]
fn every_reference_row_matches_on_every_back_end() -> matde::Result<()> {
    let folder = support::data().join("reference");
    assert!(
        FILES.iter().all(|name| folder.join(name).with_extension("csv").is_file()),
        "{} lacks one of {FILES:?}",
        folder.display()
    );
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    for path in paths.filter(|path| path.extension().is_some_and(|extension| extension == "csv")) {
        let text = std::fs::read_to_string(&path).unwrap();
        assert!(text.lines().count() > 1, "{} has no rows", path.display());
        text.lines().skip(1).try_for_each(check)?;
    }
    Ok(())
}

#[test]
#[ignore = "needs MATDE_DATA"]
fn the_cec_2010_recipe_regenerates_the_official_shifts() -> matde::Result<()> {
    for number in (1..=20).filter(|number| ![8, 13, 18, 20].contains(number)) {
        let official =
            std::fs::read_to_string(support::data().join(format!("cec2010/f{number:02}_o.txt"))).unwrap();
        let function = Function::new(&format!("cec2010-f{number}"), 1000)?;
        let gaps: Vec<f64> = official
            .lines()
            .zip(function.minimizer())
            .map(|(line, ours)| line.parse::<f64>().unwrap() - ours)
            .collect();
        assert!(gaps.len() == 1000 && gaps.iter().all(|gap| gap.abs() < 1e-13), "F{number}");
    }
    Ok(())
}
