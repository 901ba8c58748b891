//! What the command asks of the GPU, as the CUDA simulator counts it. `docs/cuda.md` has the set-up.

#[path = "support/custom.rs"]
#[expect(dead_code, reason = "only its kinds of DE are counted")]
mod custom;

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::process::{Command, Output};

use matde::algorithms::De;
use matde::functions::Function;
use matde::{Backend, Objective, Optimizer};

const README: &str = "--function nec-ackley --dim 1000 --algorithm de --population 500 --f 0.5 --cr 0.2";

/// Few enough members to simulate a whole queue of generations.
const SMALL: &str = "--function nec-ackley --dim 1000 --population 20 --algorithm";

/// Counts are those of a whole process, so a test of the library starts itself again with this set to a case.
const CASE: &str = "MATDE_TEST_CASE";

type Counts = BTreeMap<String, f64>;

fn matde(arguments: &str, environment: &[(&str, &str)]) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_matde"));
    command.args(["run", "--seed", "1"]).args(arguments.split(' ')).envs(environment.iter().copied());
    command.output().unwrap()
}

fn counts(arguments: &str) -> Counts {
    counts_of(|report| matde(arguments, &[report]))
}

fn counts_of_test(name: &str, case: &str) -> Counts {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["--ignored", "--exact", name]).env(CASE, case);
    counts_of(|report| command.envs([report]).output().unwrap())
}

/// The counts of a process, which is to be `run` with this variable.
fn counts_of(run: impl FnOnce((&str, &str)) -> Output) -> Counts {
    let folder = tempfile::tempdir().unwrap();
    let report = folder.path().join("counts.json");
    let output = run(("CUDA_SIM_REPORT", report.to_str().unwrap()));
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let report = std::fs::read_to_string(report).expect("only the simulator writes a report");
    let report: BTreeMap<String, serde_json::Value> = serde_json::from_str(&report).unwrap();
    report.into_iter().filter_map(|(name, count)| Some((name, count.as_f64()?))).collect()
}

fn counts_a_batch(arguments: &str, settled: u32, last: u32) -> Counts {
    mean_counts(arguments, settled, last, |batches| counts(&format!("{arguments} --generations {batches}")))
}

/// The mean counts of the batches after the first `settled`, up to the `last`.
fn mean_counts(title: &str, settled: u32, last: u32, counts_after: impl Fn(u32) -> Counts) -> Counts {
    let [before, after] = [settled, last].map(counts_after);
    let mean =
        |(name, count): (String, f64)| (name.clone(), (count - before[&name]) / f64::from(last - settled));
    let counts: Counts = after.into_iter().map(mean).collect();
    let shown = [
        "launches",
        "allocations",
        "uploads",
        "synchronisations",
        "global_read_bytes",
        "global_write_bytes",
        "instructions",
        "f64_instructions",
    ];
    println!("{title}\n  {}", shown.map(|name| format!("{name} {:.3}", counts[name])).join(", "));
    counts
}

#[track_caller]
fn assert_at_most(counts: &Counts, limits: &[(&str, f64)]) {
    for &(name, limit) in limits {
        assert!(counts[name] <= limit, "{name}: {} is over {limit}", counts[name]);
    }
}

#[track_caller]
fn assert_queued(counts: &Counts, bytes_a_member: f64) {
    let limits = [
        ("launches", 2.0),
        ("allocations", 0.05),
        ("uploads", 0.05),
        ("synchronisations", 0.05),
        ("global_read_bytes", 20.0 * bytes_a_member),
        ("instructions", 20.0 * 240e3),
        ("compilations", 0.0),
    ];
    assert_at_most(counts, &limits);
}

/// The command's progress bar observes these runs.
#[test]
#[ignore = "needs the CUDA simulator"]
fn a_generation_of_de_is_two_kernels_that_read_little() {
    for (settings, bytes_a_member) in [
        ("de --crossover nec --cr 0.2", 12e3),
        ("de --crossover bin --cr 0.2", 32e3),
        ("de --crossover bin --cr 0.9", 32e3),
        ("jde", 32e3),
    ] {
        assert_queued(&counts_a_batch(&format!("{SMALL} {settings} --backend cuda"), 1, 129), bytes_a_member);
    }
    let unfused = counts_a_batch(&format!("{SMALL} de --cr 0.2 --backend cuda-unfused"), 1, 2);
    assert!(unfused["launches"] > 20.0 && unfused["download_bytes"] <= 20e3);
}

#[test]
#[ignore = "needs the CUDA simulator"]
fn so_is_a_generation_of_a_users_own_de() {
    if let Ok(case) = std::env::var(CASE) {
        let (name, generations) = case.split_once(' ').unwrap();
        let algorithm = if name == "nec" { custom::nec(20, 0.2) } else { custom::jde(20) };
        let function = Function::new("nec-ackley", 1000).unwrap();
        let run = Optimizer::benchmark(&function).algorithm(algorithm).backend(Backend::Cuda(0));
        run.max_generations(generations.parse().unwrap()).seed(1).run().unwrap();
        return;
    }
    for (name, bytes_a_member) in [("nec", 12e3), ("jde", 32e3)] {
        let after = |generations| {
            counts_of_test("so_is_a_generation_of_a_users_own_de", &format!("{name} {generations}"))
        };
        assert_queued(&mean_counts(&format!("Custom::de, {name}"), 1, 129, after), bytes_a_member);
    }
}

#[test]
#[ignore = "needs the CUDA simulator"]
fn f32_does_no_f64_arithmetic_for_each_cell() {
    let run = "--function griewank --dim 1000 --algorithm de --population 20 --crossover bin --repair redraw";
    let counts = counts_a_batch(&format!("{run} --precision f32 --backend cuda"), 1, 3);
    assert_at_most(&counts, &[("f64_instructions", 0.5 * 20e3)]);
}

#[test]
#[ignore = "needs the CUDA simulator"]
fn constraints_add_no_launch_and_no_wait() {
    if let Ok(constraints) = std::env::var(CASE) {
        let mut run = Optimizer::minimize(Objective::formula(|x| (x * x).sum()), [(-1.0, 1.0); 6]);
        for column in 0..constraints.parse().unwrap() {
            run = run.inequality_formula(|x| x.at(column) + x.mean() - 3.0);
            run = run.inequality_formula(|x| x.slice(column..).join(x.mean()) - 3.0);
        }
        let run = run.algorithm(De::new().population(8)).backend(Backend::Cuda(0)).observe(|_| ());
        assert!(run.max_generations(5).seed(1).run().unwrap().is_feasible());
        return;
    }
    let [without, with] = ["0", "5"].map(|constraints| {
        let counts = counts_of_test("constraints_add_no_launch_and_no_wait", constraints);
        // The memory of each formula is cleared once, which counts as a launch.
        [counts["launches"] - counts["allocations"], counts["synchronisations"]]
    });
    assert!(without[1] > 5.0 && with == without, "{with:?} and {without:?}");
}

#[test]
#[ignore = "needs the CUDA simulator"]
fn a_batch_of_any_other_algorithm_is_a_few_kernels() {
    for (algorithm, settled, last) in [
        ("gode", 30, 70),
        ("l-shade --population 128 --horizon 40000", 20, 40),
        ("pso --population 128", 2, 12),
        ("scatter", 50, 100),
        ("ma-sw-chains", 530, 1055),
    ] {
        let counts = counts_a_batch(
            &format!("--function nec-ackley --dim 1000 --backend cuda --algorithm {algorithm}"),
            settled,
            last,
        );
        assert_at_most(
            &counts,
            &[
                ("launches", 6.0),
                ("allocations", 0.2),
                ("uploads", 5.0),
                ("synchronisations", 2.1),
                ("download_bytes", 20e3),
            ],
        );
    }
}

#[test]
#[ignore = "needs the CUDA simulator"]
fn ten_times_the_variables_at_most_double_the_longest_thread() {
    let longest = |dimension: u32| {
        let chains = "--algorithm ma-sw-chains --population 6 --evaluations 540";
        counts(&format!("--function masw-rastrigin --dim {dimension} --backend cuda {chains}"))["longest_thread"]
    };
    let [small, medium, large] = [500, 5000, 50_000].map(longest);
    println!("longest thread: {small}, {medium} and {large}");
    assert!(medium <= 2.0 * small && large <= 2.0 * medium);
}

#[test]
#[ignore = "needs the CUDA simulator"]
fn the_order_of_threads_changes_no_bit() {
    for (algorithm, precision) in ["gode-2009", "jde", "l-shade", "pso", "scatter", "ma-sw-chains", "auto"]
        .into_iter()
        .zip(["f64", "f32"].into_iter().cycle())
    {
        let arguments = format!(
            "--function soco-f8 --dim 1500 --backend cuda --population 12 --generations 8 --algorithm {algorithm} --precision {precision}"
        );
        let [forward, reverse] = [&[][..], &[("CUDA_SIM_ORDER", "reverse")]].map(|environment| {
            let summary = String::from_utf8(matde(&arguments, environment).stdout).unwrap();
            summary
                .lines()
                .filter(|line| line.starts_with("best") || line.starts_with("error"))
                .map(String::from)
                .collect::<Vec<_>>()
        });
        assert!(forward.len() == 3 && forward == reverse, "{algorithm}: {forward:?} and {reverse:?}");
    }
}

#[test]
#[ignore = "needs the CUDA simulator"]
fn kernels_are_compiled_once_whoever_shares_or_damages_their_folder() {
    let folder = tempfile::tempdir().unwrap();
    let run = || {
        let environment = [("MATDE_KERNEL_CACHE", folder.path().to_str().unwrap())];
        let output = matde(&format!("{SMALL} de --backend cuda --generations 0"), &environment);
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().lines().nth(1).unwrap().to_owned()
    };
    // A file that is written again is a new one.
    let files = || {
        let entries = std::fs::read_dir(folder.path()).unwrap().map(Result::unwrap);
        BTreeMap::from_iter(entries.map(|entry| (entry.path(), entry.metadata().unwrap().ino())))
    };
    let values =
        std::thread::scope(|scope| [scope.spawn(run), scope.spawn(run)].map(|run| run.join().unwrap()));
    let compiled = files();
    assert!(!compiled.is_empty() && values == [run(), run()] && files() == compiled);

    let path = compiled.keys().next().unwrap();
    let whole = std::fs::read(path).unwrap();
    std::fs::write(path, &whole[..whole.len() - 100]).unwrap();
    assert!(run() == values[0] && std::fs::read(path).unwrap() == whole);
}

#[test]
#[ignore = "needs the CUDA simulator"]
fn only_the_default_is_warned_off_the_gpu() {
    for (algorithm, is_warned) in [("auto", true), ("de", false)] {
        let arguments = format!(
            "--function nec-ackley --dim 1000 --algorithm {algorithm} --backend cuda --generations 0"
        );
        let output = matde(&arguments, &[]);
        assert_eq!(String::from_utf8_lossy(&output.stderr).contains("slower on a GPU"), is_warned);
    }
}

#[test]
#[ignore = "needs the CUDA simulator"]
fn what_is_missing_is_named_with_its_remedy() {
    let folder = tempfile::tempdir().unwrap();
    let source = folder.path().join("future.c");
    let future = folder.path().join("libfuture.so");
    std::fs::write(
        &source,
        "int nvrtcVersion(int *major, int *minor) { *major = 99; *minor = 1; return 0; }",
    )
    .unwrap();
    assert!(
        Command::new("cc")
            .args(["-shared", "-fPIC", "-o"])
            .arg(&future)
            .arg(&source)
            .status()
            .unwrap()
            .success()
    );
    for (variable, value, words) in [
        ("CUDA_SIM_DEVICES", "0", &["no CUDA device 0", "nvidia-smi"][..]),
        ("CUDA_SIM_MEMORY", "4M", &["8000000 bytes", "4194304 bytes are free on the GPU", "f32"]),
        ("MATDE_NVRTC", "no-such-library", &["no-such-library", "not found", "toolkit"]),
        ("MATDE_NVRTC", future.to_str().unwrap(), &["CUDA 99.1", "update the driver"]),
    ] {
        let output = matde(&format!("{README} --backend cuda --generations 1"), &[(variable, value)]);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(1) && words.iter().all(|word| message.contains(word)),
            "{variable}: {message}"
        );
    }
}
