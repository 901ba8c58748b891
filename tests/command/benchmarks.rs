//! `run`, `study`, `reproduce` and `list`.

use std::path::Path;
#[cfg(target_os = "linux")]
use std::process::Command;

use serde_json::Value;

use crate::{output, spawn, text, wait_for};

/// The JSON that a run prints, without its time.
fn timeless(stdout: &[u8]) -> Value {
    let mut json: Value = serde_json::from_slice(stdout).unwrap();
    assert!(json["seconds"].take().is_f64());
    json
}

fn json(folder: &Path, line: &str) -> Value {
    timeless(text(folder, &format!("{line} --json --point")).as_bytes())
}

#[test]
fn a_run_prints_one_json_object_and_no_progress() {
    let line = "run --function soco-f1 --dim 10 --algorithm de --crossover nec --population 20 --f 0.5 --cr 0.2 --generations 300 --seed 3 --json";
    let output = output(Path::new("."), line);
    let json = timeless(&output.stdout);
    assert!(
        output.stderr.is_empty()
            && json["error"].as_f64().unwrap() < 1e-3
            && json["best_value"].as_f64().unwrap() < -449.9
    );
    assert_eq!([&json["evaluations"], &json["generations"], &json["seed"]], [6020, 300, 3]);
    assert!(json["stop"] == "generations" && json["instance"].as_str().unwrap().contains("own"));
}

#[test]
fn a_run_can_stall_keep_a_log_and_do_without_reuse() {
    let folder = tempfile::tempdir().unwrap();
    let line = "run --function ackley --dim 3 --algorithm de --stall 500 --seed 1";
    let plain = json(folder.path(), line);
    assert_eq!(plain["stop"], "stalled");
    assert_eq!(json(folder.path(), &format!("{line} --no-reuse --log log.csv")), plain);
    let log = std::fs::read_to_string(folder.path().join("log.csv")).unwrap();
    assert_eq!(plain["evaluations"], log.lines().count() - 1);
}

#[test]
fn the_list_shows_what_there_is() {
    let list = text(Path::new("."), "list");
    assert!(
        ["nec-ackley", "cec2010-f20", "ma-sw-chains", "candle-cpu", "gojde-speed", matde::simd_level()]
            .iter()
            .all(|word| list.contains(word))
    );
}

#[test]
fn bad_arguments_name_the_value_and_the_remedy() {
    for (arguments, words) in [
        ("--dim 0", ["dimension: 0", "at least 1"]),
        ("--dim 99999999999", ["bytes", "limit"]),
        ("--dim 40000000 --algorithm ma-sw-chains --population 4000", ["bytes", "free"]),
        ("--dim 2 --algorithm gd", ["\"gd\"", "gojde"]),
        ("--dim 2 --algorithm pso --cr 0.5", ["--cr", "--algorithm de"]),
        ("--dim 2 --f -1", ["F: -1", "from 0 to 2"]),
        ("--dim 2 --crossover exp", ["\"exp\"", "nec, bin"]),
        ("--dim 2 --min-batch 0", ["`min_batch`: 0", "from 1"]),
        ("--dim 2 --seconds nan", ["nan", "finite"]),
        ("--dim 2 --seconds -inf", ["-inf", "not negative"]),
        ("--dim 2 --f 1e308", ["F: 1e308;", "from 0 to 2"]),
        ("--dim 2 --cr -1e-300..1", ["Cr: -1e-300;", "from 0 to 1"]),
    ] {
        let output = output(Path::new("."), &format!("run --function sphere {arguments}"));
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            matches!(output.status.code(), Some(1 | 2)) && words.iter().all(|word| message.contains(word)),
            "{message}"
        );
    }
}

#[test]
fn extreme_limits_work_and_no_runs_is_named_as_the_cause() {
    let line = "run --function sphere --dim 2 --evaluations 50 --target -inf --seconds 1e300";
    assert_eq!(json(Path::new("."), line)["stop"], "evaluations");
    let refused = output(Path::new("."), "study --functions sphere --dim 2 --algorithms de --runs 0");
    let message = String::from_utf8_lossy(&refused.stderr);
    assert!(message.contains("'0' for '--runs") && message.contains("at least 1"), "{message}");
}

/// Runs the command after a shell's `setup`, with these `arguments` and redirections.
#[cfg(target_os = "linux")]
fn in_shell(folder: &Path, setup: &str, arguments: &str) -> (Option<i32>, String) {
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!("{setup}; exec \"$0\" {arguments}"), env!("CARGO_BIN_EXE_matde")]);
    let output = shell.current_dir(folder).output().unwrap();
    (output.status.code(), String::from_utf8(output.stderr).unwrap())
}

#[cfg(target_os = "linux")]
#[test]
fn a_limit_on_the_process_gives_the_memory_refusal() {
    for limit in ["ulimit -v 4000000", "ulimit -d 4000000"] {
        let line = "run --function sphere --dim 5000000 --algorithm de --population 200";
        let (code, message) = in_shell(Path::new("."), limit, line);
        let free =
            message.split_once(" bytes are free").and_then(|(text, _)| text.rsplit(' ').next()?.parse().ok());
        assert!(code == Some(1) && free.is_some_and(|free: u64| free < 4_096_000_000), "{message}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_an_error_that_leaves_whole_lines() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(in_shell(folder.path(), ":", "run --function sphere --dim 0 2>/dev/full").0, Some(1));
    let line = "run --function sphere --dim 2 --log log.csv";
    let (code, message) = in_shell(folder.path(), "trap '' XFSZ; ulimit -f 9", line);
    assert!(code == Some(1) && message.contains("log.csv: cannot be written"), "{message}");
    assert!(std::fs::read_to_string(folder.path().join("log.csv")).unwrap().ends_with('\n'));
}

#[test]
fn a_changed_log_is_reported_on_standard_error() {
    let folder = tempfile::tempdir().unwrap();
    let line = "run --function sphere --dim 2 --seed 1 --checkpoint saved --log log.csv --json --evaluations";
    let [saved, log] = ["saved", "log.csv"].map(|name| folder.path().join(name));
    text(folder.path(), &format!("{line} 40"));
    let older = std::fs::read(&saved).unwrap();
    text(folder.path(), &format!("{line} 80"));
    std::fs::write(&saved, older).unwrap();
    std::fs::write(&log, std::fs::read_to_string(&log).unwrap().replace(",0.0,", ",0,")).unwrap();
    let output = output(folder.path(), &format!("{line} 80"));
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(message.starts_with("warning: log.csv") && message.lines().count() == 1, "{message}");
    assert_eq!(timeless(&output.stdout)["evaluations"], 80);
}

#[test]
fn a_new_process_resumes_every_algorithm() {
    let folder = tempfile::tempdir().unwrap();
    for name in matde::algorithms::Algorithm::names() {
        let run = |rest: &str| {
            json(
                folder.path(),
                &format!("run --function rastrigin --dim 6 --algorithm {name} --seed 1 {rest}"),
            )
        };
        run(&format!("--generations 40 --checkpoint {name}"));
        assert_eq!(
            run(&format!("--generations 100 --checkpoint {name} --threads 1")),
            run("--generations 100")
        );
    }
}

const LONG_RUN: &str = "run --function soco-f9 --dim 200 --algorithm gojde --seed 1";

#[test]
fn a_run_holds_its_checkpoint_until_it_is_killed_and_resumes_to_the_same_bits() {
    let folder = tempfile::tempdir().unwrap();
    let size = || std::fs::metadata(folder.path().join("saved")).map_or(0, |file| file.len());
    let mut child = spawn(folder.path(), &format!("{LONG_RUN} --seconds 600 --checkpoint saved"));
    wait_for(|| size() > 100_000);
    let second = output(folder.path(), &format!("{LONG_RUN} --evaluations 200 --checkpoint saved"));
    child.kill().unwrap();
    assert!(String::from_utf8_lossy(&second.stderr).contains("saved: another run is using it"), "{second:?}");
    child.wait().unwrap();
    let saved = json(folder.path(), &format!("{LONG_RUN} --generations 1 --checkpoint saved"))["generations"]
        .as_u64()
        .unwrap();
    let line = format!("{LONG_RUN} --generations {}", saved + 20);
    assert!(saved > 1);
    assert_eq!(json(folder.path(), &format!("{line} --checkpoint saved")), json(folder.path(), &line));
}

#[cfg(unix)]
#[test]
fn ctrl_c_saves_and_prints_the_best_so_far() {
    let folder = tempfile::tempdir().unwrap();
    let child = spawn(folder.path(), &format!("{LONG_RUN} --seconds 600 --checkpoint saved --json"));
    wait_for(|| folder.path().join("saved").exists());
    crate::signal(&child, "INT");
    let output = child.wait_with_output().unwrap();
    let printed = timeless(&output.stdout);
    assert!(output.status.code() == Some(130) && printed["stop"] == "interrupted");
    let saved = json(folder.path(), &format!("{LONG_RUN} --evaluations 1 --checkpoint saved"));
    assert_eq!(
        [&saved["best_value"], &saved["evaluations"]],
        [&printed["best_value"], &printed["evaluations"]]
    );
}

#[test]
fn a_study_and_a_reproduction_print_their_tables() {
    let folder = tempfile::tempdir().unwrap();
    let study = "study --functions nec,sphere --dim 5 --algorithms de,pso --runs 3 --evaluations 500";
    assert!(text(folder.path(), study).contains("Friedman"));
    assert_eq!(text(folder.path(), &format!("{study} --csv")).lines().count(), 1 + 4 * 2 * 3);
    assert!(text(folder.path(), "reproduce gode --dims 4 --runs 1").contains("gode-f11"));
    assert!(folder.path().join("results/gode/report.md").is_file());
}
