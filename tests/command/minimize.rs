//! `matde minimize`.

use std::path::Path;

use serde_json::{Value, json};

use crate::{assert_has, assert_near, assert_refused, json, output, stderr, text};

#[track_caller]
fn solve(arguments: &str) -> Value {
    json(Path::new("."), &format!("minimize {arguments} --seed 1 --json"))
}

#[test]
fn a_constrained_valley_is_solved_by_name() {
    let line = "'(1 - x)^2 + 100*(y - x^2)^2' --var y=-5..5 --var x=-5..5 --subject-to 'x + y <= 1'";
    // On y = 1 - x, by bisecting the derivative.
    let slope = |x: f64| -2.0 * (1.0 - x) - 200.0 * (1.0 - x - x * x) * (1.0 + 2.0 * x);
    let x = (1..50).fold(0.5, |x, halving| x - slope(x).signum() * 0.5_f64.powi(halving + 1));
    let found = solve(line);
    assert_near(&found["best_point"]["x"], x, 1e-6);
    assert_near(&found["best_point"]["y"], 1.0 - x, 1e-6);
    assert_near(&found["best_value"], (1.0 - x).powi(2) + 100.0 * (1.0 - x - x * x).powi(2), 1e-8);
    assert_eq!(found["feasible"], true);
    assert_eq!(solve(&format!("{line} --threads 1"))["best_point"], found["best_point"]);
    assert_has(
        &text(Path::new("."), &format!("minimize {line}")),
        &["best value   0.1456", "  x          0.6187"],
    );
}

#[test]
fn variables_may_be_whole_log_scaled_choices_vectors_or_unbounded() {
    let found = solve(
        "'(n - 6.7)^2 + (log10(r) + 7)^2 + (d - 2.4)^2 + sum((v - [1, -2, 3])**2) + (u - 500)^2' \
         --var n=1..12:int --var r=1e-9..1:log --var d=1,2.5,4 --var v[3]=-5..5 --var u=0..",
    );
    let point = &found["best_point"];
    assert_eq!([&point["n"], &point["d"]], [&json!(7), &json!(2.5)]);
    assert_near(&point["r"], 1e-7, 1e-11);
    assert_near(&point["v"][1], -2.0, 1e-5);
    assert_near(&point["u"], 500.0, 1e-4);
}

#[test]
fn it_maximises_under_equalities_ranges_and_vector_constraints() {
    let found = solve("-x*y --var x=0..9 --var y=0..9 --subject-to 'x + 2*y = 4'");
    assert_near(&found["best_value"], -2.0, 1e-5);
    let found = solve(
        "sum(x) --maximize --var x[4]=0..9 --subject-to '1 <= x[0] <= 2' --subject-to '-x[1:] >= -1 - x[:-1]'",
    );
    assert_near(&found["best_value"], 2.0 + 3.0 + 4.0 + 5.0, 1e-6);
}

#[test]
fn a_local_search_stays_in_the_basin_of_its_start() {
    let line = "'(x^2 - 1)^2 + x/10' --var x=-pi..2*pi";
    assert_near(&solve(line)["best_point"]["x"], -1.0, 0.02);
    assert_near(&solve(&format!("{line} --start x=1.1 --local"))["best_point"]["x"], 1.0, 0.02);
}

#[test]
fn it_shares_the_options_of_run_and_knows_its_own_checkpoint() {
    let folder = tempfile::tempdir().unwrap();
    let line = |formula: &str, rest: &str| {
        format!("minimize {formula} --var x[5]=-1..2 --algorithm de --seed 1 --json {rest}")
    };
    json(folder.path(), &line("sum(x^2)", "--evaluations 300 --checkpoint saved --log log.csv"));
    let resumed =
        json(folder.path(), &line("sum(x^2)", "--evaluations 900 --checkpoint saved --log log.csv"));
    assert_eq!(
        resumed["best_point"],
        json(folder.path(), &line("sum(x^2)", "--evaluations 900"))["best_point"]
    );
    assert_eq!(std::fs::read_to_string(folder.path().join("log.csv")).unwrap().lines().count(), 901);
    assert_refused(folder.path(), &line("sum(x^4)", "--checkpoint saved"), &["cannot resume", "x^2", "x^4"]);
}

#[test]
fn an_infeasible_result_is_printed_and_is_an_error() {
    let output = output(
        Path::new("."),
        "minimize x --var x=0..1 --var y=0..1 --subject-to x>=3 --evaluations 500 --json",
    );
    let found: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(output.status.code() == Some(1) && found["feasible"] == false);
    assert_near(&found["violation"], 2.0, 1e-3);
    assert_has(&stderr(&output), &["no point met the constraints", "no formula uses `y`"]);
}

#[test]
fn mistakes_name_the_value_and_the_remedy() {
    for (arguments, words) in [
        ("'1 + sinn(x)' --var x=0..1", ["did you mean `sin`?", "    1 + sinn(x)\n        ^^^^\n"]),
        ("x --var x=0..1 --subject-to 'x < 1'", ["strict", "`<=`"]),
        ("x --var x[3]=0..1", ["length 3", "sum("]),
        ("x --var x=1..0", ["x=1..0", "lower bound"]),
        ("x --var x=0..1:log", ["x=0..1:log", "positive"]),
        ("x --var x=0.2..0.8:int", ["0.2..0.8", "whole"]),
        ("x --var x=0..1:float", ["`float`", ":int"]),
        ("x --var x=0:1", ["x=0:1", "x=-5..5"]),
        ("x --var x=0...5", ["0...5", "x=-5..5"]),
        ("x --var x=0,5..1,5", ["0,5..1,5", "decimal point"]),
        ("x --var x=nan..1", ["`nan`", "not a number"]),
        ("x --var x=a,b", ["`a`", "give numbers"]),
        ("x --var x=0..1 --var x=0..2", ["x", "once"]),
        ("x --var x=0..1 --start x=2", ["x=2", "0.0..1.0"]),
        ("x --var x=0..1 --start y=0", ["y=0", "one of x"]),
        ("x --var x=0..1 --local --algorithm de", ["--local", "drop"]),
        ("sum(x) --var x[99999999999]=0..1", ["99999999999", "50000000"]),
        ("sum(x+y) --var x[40000000]=0..1 --var y[40000000]=0..1", ["80000000", "limit"]),
        ("sqrt(x) --var x=-2..-1 --evaluations 50", ["NaN", "bounds"]),
    ] {
        assert_refused(Path::new("."), &format!("minimize {arguments}"), &words);
    }
}
