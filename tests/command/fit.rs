//! `matde fit`.

use std::io::Write;
use std::path::Path;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{assert_has, assert_near, assert_refused, json, output, spawn, stderr, text};

/// By hand, y = 2.2 + 0.6 x, with a sum of squares of 2.4. About its mean, x has one of 10.
const LINE: &str = "x,y,s\n1,2,2\n2,4,2\n3,5,2\n4,4,2\n5,5,2\n";

pub fn with_table(contents: impl AsRef<[u8]>) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("table"), contents).unwrap();
    folder
}

#[track_caller]
fn fit(table: &str, arguments: &str) -> Value {
    json(with_table(table).path(), &format!("fit table {arguments} --json"))
}

fn objects(stdout: &[u8]) -> Vec<Value> {
    String::from_utf8_lossy(stdout).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn a_line_has_the_textbook_errors_under_each_weighting() {
    for (weighting, rss, variance) in [
        ("", 2.4, 0.8),
        ("--sigma s", 0.6, 4.0),
        ("--sigma 0.5", 9.6, 0.25),
        ("--relative-sigma s", 0.6, 0.8),
        ("--weight s", 4.8, 0.8),
    ] {
        let found = fit(LINE, &format!("y=a+b*x {weighting}"));
        assert_near(&found["parameters"]["a"]["value"], 2.2, 1e-9);
        assert_near(&found["parameters"]["b"]["value"], 0.6, 1e-9);
        assert_near(&found["parameters"]["b"]["standard_error"], f64::sqrt(variance / 10.0), 1e-9);
        assert_near(&found["rss"], rss, 1e-9);
        assert!(found["points"] == 5 && found["seconds"].is_f64(), "{found}");
    }
}

#[test]
fn the_sample_gives_back_what_it_was_made_from() {
    let line = "fit examples/decay.csv 'counts = a*exp(-k*t) + c' --sigma error --by well";
    let local = format!("{line} --var k=0..10 --start k=0.3 --local --seed 1 --threads 1 --json");
    for line in [format!("{line} --json"), local] {
        let found = objects(text(Path::new("."), &line).as_bytes());
        assert_eq!(Vec::from_iter(found.iter().map(|group| &group["group"]["well"])), ["A1", "B1"]);
        for (group, truth) in found.iter().zip([[1200.0, 0.35, 80.0], [900.0, 0.6, 75.0]]) {
            for (name, truth) in ["a", "k", "c"].into_iter().zip(truth) {
                let parameter = &group["parameters"][name];
                assert_near(&parameter["value"], truth, 3.0 * parameter["standard_error"].as_f64().unwrap());
            }
        }
    }
    let output = output(Path::new("."), line);
    assert_eq!(stderr(&output), "examples/decay.csv: columns: counts, t; parameters: a, k, c\n");
    assert_has(&String::from_utf8_lossy(&output.stdout), &["== well B1 ==", "standard error"]);
}

#[test]
fn parameters_can_be_fixed_bounded_or_robust_and_the_left_side_a_function() {
    let fixed = fit(LINE, "y=a+b*x --fix a=0");
    assert_near(&fixed["parameters"]["b"]["value"], 66.0 / 55.0, 1e-9);
    assert!(fixed["parameters"]["a"]["standard_error"].is_null());
    let bounded = &fit(LINE, "y=a+b*x --var b=1..")["parameters"]["b"];
    assert_eq!([&bounded["value"], &bounded["status"]], [&json!(1.0), &json!("lower_bound")]);
    let robust = fit("x,y\n1,2\n2,4\n3,600\n4,8\n5,10\n6,12\n", "y=b*x --loss cauchy --loss-scale 0.1");
    assert_near(&robust["parameters"]["b"]["value"], 2.0, 1e-4);
    let plane = fit("u,v,z\n1,0,10\n0,1,100\n1,1,1000\n", "'log10(z) = a*u + b*v/pi'");
    assert_near(&plane["parameters"]["b"]["value"], 2.0 * std::f64::consts::PI, 1e-9);
}

#[test]
fn a_table_can_come_from_standard_input() {
    for line in ["fit - y=a+b*x --json", "fit y=a+b*x --json"] {
        let child = spawn(Path::new("."), line);
        child.stdin.as_ref().unwrap().write_all(LINE.as_bytes()).unwrap();
        assert_near(&objects(&child.wait_with_output().unwrap().stdout)[0]["rss"], 2.4, 1e-9);
    }
}

#[test]
fn groups_keep_the_order_of_the_file_and_fail_alone() {
    let folder =
        with_table("g,x,y,s\n=z,1,3,1\n../<b>,1,5,1\nbad,1,1,0\n=z,2,6,1\nempty,1,,1\n../<b>,2,10,1\n");
    let output = output(
        folder.path(),
        "fit table y=b*x --by g --sigma s --json --csv b.csv --residuals r.csv --plot p.svg",
    );
    let found = objects(&output.stdout);
    assert_eq!(
        Vec::from_iter(found.iter().map(|group| &group["group"]["g"])),
        ["=z", "../<b>", "bad", "empty"]
    );
    assert_near(&found[0]["parameters"]["b"]["value"], 3.0, 1e-9);
    assert_near(&found[1]["parameters"]["b"]["value"], 5.0, 1e-9);
    assert_has(found[2]["error"].as_str().unwrap(), &["line 4", "--sigma is 0.0"]);
    assert_eq!(output.status.code(), Some(1));
    assert_has(&stderr(&output), &["2 of 4 groups", "g bad, g empty"]);

    let read = |name: &str| std::fs::read_to_string(folder.path().join(name)).unwrap();
    let header = "g,b,b_standard_error,points,rss,reduced_chi_square,converged,remarks\n'=z,";
    assert_has(&read("b.csv"), &[header, "\nbad,,,,,,,\"in line 4"]);
    assert_has(
        &read("r.csv"),
        &["g,x,observed,predicted,residual,line\n'=z,1.0,3.0,", ",5\n../<b>,1.0,5.0,"],
    );
    assert!(read("p-1-_z.svg").starts_with("<svg") && read("p-2-____b_.svg").starts_with("<svg"));
}

#[test]
fn names_are_told_apart_and_near_misses_shown() {
    let table = "Time (s),T,Temperature,Rate\n1,7,300,2\n2,7,310,4\n3,7,320,7\n4,7,330,8\n";
    assert_eq!(fit(table, "rate=t*time+T")["columns"], json!({"rate": "Rate", "time": "Time (s)", "T": "T"}));
    assert_eq!(fit(table, "rate=t*time --start t=1")["columns"], json!({"rate": "Rate", "time": "Time (s)"}));
    assert_has(
        &stderr(&output(with_table(table).path(), "fit table rate=a*time+t")),
        &["`t` is taken for the column `T`"],
    );
    let warned = output(with_table(table).path(), "fit table rate=time0+b*time+temprature");
    let message = stderr(&warned);
    assert_has(
        &message,
        &["`temprature` is no column", "did you mean `Temperature`?", "time (headed `Time (s)`)"],
    );
    assert_eq!(message.matches("warning").count(), 1, "{message}");
}

#[test]
fn mistakes_name_the_value_and_the_remedy() {
    let folder = with_table("time,signal,err\n1,2,1\n2,0,1\n3,7,-1\n");
    for (arguments, words) in [
        ("absent signal=a*time", ["absent", "os error 2"]),
        ("table", ["`table` is a file", "a model"]),
        ("table a*time", ["no `=`", "y = a*x + b"]),
        ("table singal=a*time", ["`singal`", "did you mean `signal`?"]),
        ("table signal=a*tiem", ["did you mean `time`?", "no column on its right"]),
        ("table signal=2*time", ["no parameter", "no column"]),
        ("table signal=a*signal", ["`signal`", "both sides"]),
        ("table signal=a*(time-mean(time))", ["`mean`", "vector"]),
        ("table signal=a+b*time+c*time^2+d*time^3", ["3 points", "4 parameters"]),
        ("table log(signal)=a*time", ["line 3", "-inf"]),
        ("table signal=a*time --sigma err", ["line 4", "-1.0"]),
        ("table signal=a*time --sigma eror", ["`eror`", "`err`"]),
        ("table signal=a*time --by well", ["`well`", "the columns are"]),
        ("table signal=a*time --start b=1", ["`b`", "parameters are a"]),
        ("table signal=a*time --var time=0..1", ["`time` is a column", "--var"]),
        ("table signal=a*time --var a=0..9:int", ["`a`", "real"]),
        ("table signal=a*time --var a=0..1 --start a=2", ["start of a", "bounds"]),
        ("table signal=a*time --csv ./table", ["./table", "written over"]),
        ("table signal=a*time --csv --json", ["standard output", "name a file"]),
        ("table signal=a*time --plot p.png", ["p.png", ".svg"]),
        ("table signal=a*time --algorithm de", ["--algorithm", "one method"]),
        ("table signal=a*time --checkpoint saved", ["--checkpoint", "one method"]),
        ("table signal=a*time --polish", ["--polish", "one method"]),
    ] {
        assert_refused(folder.path(), &format!("fit {arguments}"), &words);
    }
}
