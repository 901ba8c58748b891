//! `matde tune`, with shell scripts as its programs.

use std::collections::HashSet;
use std::path::Path;

use serde_json::Value;
use tempfile::TempDir;

use crate::{assert_has, assert_near, assert_refused, json, output, signal, spawn, stderr, wait_for};

/// A folder with this script in the file `program`.
fn with_program(script: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("program"), script).unwrap();
    folder
}

fn lines(folder: &Path, file: &str) -> Vec<String> {
    std::fs::read_to_string(folder.join(file)).unwrap_or_default().lines().map(str::to_owned).collect()
}

/// Waits until the processes that are listed in the file `pids` have ended.
fn wait_for_no_child(folder: &Path) {
    let pids = lines(folder, "pids");
    assert!(!pids.is_empty());
    let has_ended =
        |pid| lines(Path::new("/proc"), &format!("{pid}/stat")).iter().all(|line| line.contains(") Z "));
    wait_for(|| pids.iter().all(has_ended));
}

#[test]
fn it_finds_the_best_of_mixed_variables_and_logs_them_by_name() {
    let folder = with_program(
        r#"echo "$@" >> calls; echo training
        awk -v r="$1" -v d="$2" -v k="$3" 'BEGIN { print (log(r / 0.01))^2 + (d - 7)^2 + 3 * (k != "adam") }'
        echo"#,
    );
    let found = json(
        folder.path(),
        "tune --var rate=1e-5..1:log --var depth=1..12:int --var kind=sgd,adam --evaluations 200 --workers 2 \
         --seed 1 --log log.csv --json -- sh program {rate} {depth} {kind}",
    );
    assert!(
        found["best_point"]["depth"] == 7 && found["best_point"]["kind"] == "adam" && found["failed"] == 0,
        "{found}"
    );
    assert_near(&found["best_point"]["rate"], 0.01, 1e-3);
    let (calls, log) = (lines(folder.path(), "calls"), lines(folder.path(), "log.csv"));
    assert_eq!(log[0], "evaluation,value,rate,depth,kind,seconds,failure");
    let logged = log[1..].iter().map(|line| Vec::from_iter(line.split(','))[2..5].join(" "));
    assert_eq!(HashSet::<_>::from_iter(logged), HashSet::from_iter(calls.clone()));
    assert!(found["evaluations"] == calls.len() && calls.len() == log.len() - 1);
    assert!(calls.iter().all(|call| call.split(' ').nth(1).unwrap().parse::<u8>().is_ok()));
}

#[test]
fn values_stay_text_and_other_braces_are_left_alone() {
    let folder = with_program(r#"printf '%s\n' "$@" >> calls; echo ${#1}"#);
    let line = "tune --var 'a=$(touch made); {v},=b c' --var v[2]=3..3:int --maximize --log log.csv --json \
                -- sh program {a} '{\"v\": [{v}]}' {v[1]}{print}";
    let found = json(folder.path(), line);
    assert!(found["best_point"]["a"] == "$(touch made); {v}" && found["evaluations"] == 2, "{found}");
    let calls = HashSet::<_>::from_iter(lines(folder.path(), "calls"));
    assert_eq!(calls, ["$(touch made); {v}", "=b c", "{\"v\": [3,3]}", "3{print}"].map(String::from).into());
    assert!(!folder.path().join("made").exists());
    assert_has(&lines(folder.path(), "log.csv").concat(), &["v[0],v[1]", ",'=b c,3,3,"]);
}

#[test]
fn all_workers_run_at_once_and_no_more() {
    // No run ends until four have begun.
    let folder = with_program(
        "echo + >> events; until [ $(grep -c + events) -ge 4 ]; do sleep 0.01; done; echo - >> events; echo $1",
    );
    let line = "tune --var x=0..1 --workers 4 --evaluations 24 --timeout 60 --json -- sh program {x}";
    assert_eq!(json(folder.path(), line)["failed"], 0);
    let events = lines(folder.path(), "events");
    let running = events.iter().scan(0, |running, event| {
        *running += if event == "+" { 1 } else { -1 };
        Some(*running)
    });
    assert_eq!((running.max(), events.len()), (Some(4), 48));
}

#[test]
fn failures_are_counted_and_shown_and_a_hang_ends_with_its_children() {
    let folder = with_program(
        "case $1 in 1) echo 0; echo no memory >&2; exit 3;; 2) echo loss: 0;; 3) ;; 4) echo nan;;
         5) trap '' TERM; sleep 600 & echo $! >> pids; echo 0; wait;;
         6) head -c 3000000 /dev/zero; printf '\\n50%%\\r6\\r\\n';; 7) sleep 600 & echo $! >> pids; echo 7;; esac",
    );
    let output = output(
        folder.path(),
        "tune --var x=1..7:int --workers 7 --timeout 3 --log log.csv --json -- sh program {x}",
    );
    let found: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(found["failed"] == 5 && found["evaluations"] == 7 && found["best_value"] == 6.0, "{found}");
    let causes = ["exit status 3: no memory", "`loss: 0`", "printed nothing", "`nan`", "timed out after 3 s"];
    assert_has(&stderr(&output), &causes);
    assert_has(&lines(folder.path(), "log.csv").concat(), &causes);
    wait_for_no_child(folder.path());
}

#[test]
fn a_program_that_never_works_is_given_up_with_its_own_error() {
    let folder = with_program("echo >> calls; echo Traceback >&2; echo No module named torch >&2; exit 1");
    let line = "tune --var x=0..1 --workers 3 --evaluations 500 -- sh program {x}";
    assert_refused(folder.path(), line, &["no run gave a value", "| Traceback\n  | No module named torch"]);
    assert_eq!(lines(folder.path(), "calls").len(), 10);
}

#[test]
fn no_signal_loses_a_finished_run_or_leaves_a_child() {
    let script =
        "if [ -e hang ] && [ $(cat calls | wc -l) -ge 9 ]; then sleep 600 & echo $! >> pids; wait; fi
                  echo $1 >> calls; echo $1";
    let line = "tune --var x=0..1 --var y=0..1 --workers 2 --evaluations 30 --seed 1 --checkpoint saved --log log.csv \
                --json -- sh program {x} {y}";
    let unbroken = with_program(script);
    let expected = json(unbroken.path(), line);
    for name in ["INT", "TERM", "KILL"] {
        let folder = with_program(script);
        let (folder, hang) = (folder.path(), folder.path().join("hang"));
        std::fs::write(&hang, "").unwrap();
        let child = spawn(folder, line);
        // A worker takes its next run only after its last has been saved.
        wait_for(|| lines(folder, "pids").len() == 2);
        signal(&child, name);
        let output = child.wait_with_output().unwrap();
        wait_for_no_child(folder);
        if name == "INT" {
            let printed: Value = serde_json::from_slice(&output.stdout).unwrap();
            assert!(
                output.status.code() == Some(130)
                    && printed["stop"] == "interrupted"
                    && printed["failed"] == 0
            );
        }
        std::fs::remove_file(hang).unwrap();
        assert_eq!(json(folder, line)["best_point"], expected["best_point"]);
        let log = lines(folder, "log.csv");
        assert!(
            lines(folder, "calls").len() == 30 && log.len() == 31 && log[30].starts_with("30,"),
            "{name}"
        );
    }
}

#[test]
fn mistakes_name_the_value_and_the_remedy() {
    let folder = with_program("echo $1");
    json(
        folder.path(),
        "tune --var x=0..1 --evaluations 3 --checkpoint saved --log log.csv --json -- echo {x}",
    );
    for (arguments, words) in [
        ("-- ./absent {x}", ["`./absent`", "its path"]),
        ("-- ./program {x}", ["`./program`", "executable"]),
        ("-- echo {X}", ["{X}", "did you mean {x}?"]),
        ("-- echo {x[1]}", ["{x[1]}", "from 0 to 0"]),
        ("--workers 0 -- echo {x}", ["'0'", "1..=1024"]),
        ("--timeout 0 -- echo {x}", ["'0'", "positive"]),
        ("--var x=0..2 -- echo {x}", ["`x`", "twice"]),
        ("--log log.csv -- echo {x}", ["holds evaluations", "untouched"]),
        ("--log program -- echo {x}", ["columns", "untouched"]),
        ("--checkpoint saved -- sh program {x}", ["cannot resume", "echo {x}"]),
    ] {
        assert_refused(folder.path(), &format!("tune --var x=0..1 {arguments}"), &words);
    }
    assert_eq!(lines(folder.path(), "log.csv").len(), 4);
}
