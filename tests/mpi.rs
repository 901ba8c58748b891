//! Runs on 2 and 4 ranks of this machine. The program starts itself under `mpirun`, and each rank
//! writes what it got to a file of its own.

#[path = "support/custom.rs"]
mod custom;
#[path = "support/mpirun.rs"]
mod mpirun;
mod support;

use std::fs;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use matde::algorithms::Algorithm;
use matde::{Cluster, Islands, Objective, Optimizer, Outcome, Result};
use support::{fingerprint, sphere};

const ISLANDS: [&str; 6] = ["gojde", "pso", "auto", "ma-sw-chains", "own-jde", "own-swarm"];
static CALLS: AtomicU64 = AtomicU64::new(0);

/// The objective meets the fault, if there is one, at its 300th call in this process.
fn optimizer(algorithm: &str, fault: Option<&'static str>) -> Optimizer<'static> {
    let objective = Objective::try_constrained(1, 0, move |x, g, _| {
        // Slow enough that every rank gets some rows.
        std::thread::sleep(Duration::from_micros(100));
        assert_eq!(std::thread::current().name(), Some("main"));
        g[0] = 0.5 - x[2];
        let call = CALLS.fetch_add(1, Relaxed);
        match fault.filter(|_| call == 300) {
            Some("error") => Err("the solver diverged"),
            Some("panic") => panic!("the solver blew up"),
            Some(_) => std::process::abort(),
            None => Ok(sphere(x)),
        }
    });
    let bounds = [(-5.0, 5.0); 6];
    if algorithm == "formula" {
        let run = Optimizer::minimize(Objective::formula(|x| (x * x).sum()), bounds);
        return run.equality_formula(|x| x.sum() - 1.0).threads(1).seed(1).max_evaluations(1001);
    }
    let run = Optimizer::minimize(objective, bounds).integer([0]).inequality(|x| 1.0 - x[1]);
    let run = if algorithm == "auto" { run.skip_infeasible(true).cache(100).min_batch(4) } else { run };
    let algorithm: Algorithm = match algorithm {
        "own-nec" => custom::nec(128, 0.9).into(),
        "own-jde" => custom::jde(30).into(),
        "own-swarm" => custom::swarm(30).into(),
        name => name.parse().unwrap(),
    };
    run.algorithm(algorithm).label("slow").threads(1).seed(1).max_evaluations(3001)
}

fn run(
    mode: &str,
    cluster: Option<&Cluster>,
    fault: Option<&'static str>,
    checkpoint: Option<&Path>,
) -> Result<Outcome> {
    if mode == "islands" {
        let mut islands =
            Islands::new(ISLANDS.len(), move |index| optimizer(ISLANDS[index], fault)).interval(100).seed(1);
        if let Some(file) = checkpoint {
            islands = islands.checkpoint(file).checkpoint_interval(Duration::ZERO);
        }
        return if let Some(cluster) = cluster { islands.run_on(cluster) } else { islands.run() };
    }
    let mut optimizer = optimizer(mode, fault);
    if let Some(file) = checkpoint {
        optimizer = optimizer.checkpoint(file).checkpoint_interval(Duration::ZERO);
    }
    if let Some(cluster) = cluster { optimizer.run_on(cluster) } else { optimizer.run() }
}

fn be_a_rank(orders: &[String]) -> Result<()> {
    let [folder, mode, fault, faulty] = orders else { panic!("{orders:?}") };
    let (cluster, folder) = (Cluster::initialize()?, Path::new(folder));
    if fault == "leave" && cluster.rank().to_string() == *faulty {
        fs::write(folder.join(faulty), "left").unwrap();
        return Ok(());
    }
    let fault = ["error", "panic", "kill"]
        .into_iter()
        .find(|kind| kind == fault && cluster.rank().to_string() == *faulty);
    let got = match run(mode, Some(&cluster), fault, Some(&folder.join("checkpoint"))) {
        Ok(outcome) => fingerprint(&outcome),
        Err(error) => error.to_string(),
    };
    fs::write(folder.join(cluster.rank().to_string()), got).unwrap();
    fs::write(folder.join(format!("calls-{}", cluster.rank())), CALLS.load(Relaxed).to_string()).unwrap();
    Ok(())
}

/// What each rank got, or `None` if the job did not end normally.
fn job(folder: &Path, ranks: usize, mode: &str, (fault, faulty): (&str, usize)) -> Option<Vec<String>> {
    let output = mpirun::mpirun(ranks, &[folder.to_str().unwrap(), mode, fault, &faulty.to_string()])
        .output()
        .expect("mpirun must be installed");
    output
        .status
        .success()
        .then(|| (0..ranks).map(|rank| fs::read_to_string(folder.join(rank.to_string())).unwrap()).collect())
}

fn main() -> Result<()> {
    if let Some(orders) = mpirun::orders() {
        return be_a_rank(&orders);
    }
    let (fresh, mut passed) = (|| tempfile::tempdir().unwrap(), 0);
    for mode in ["gojde", "auto", "formula", "own-nec", "islands"] {
        let alone = fingerprint(&run(mode, None, None, None)?);
        for ranks in [2, 4] {
            assert_eq!(
                job(fresh().path(), ranks, mode, ("none", 0)),
                Some(vec![alone.clone(); ranks]),
                "{mode} on {ranks}"
            );
            passed += 1;
        }
        if mode == "auto" || mode == "formula" {
            continue;
        }
        for (ranks, fault, words) in [
            (2, ("error", 0), "diverged"),
            (4, ("error", 3), "diverged"),
            (4, ("panic", 0), "blew up"),
            (2, ("panic", 1), "blew up"),
        ] {
            let got = job(fresh().path(), ranks, mode, fault).expect("every rank must end by itself");
            assert!(got.iter().all(|message| message.contains(words)), "{mode} {fault:?}: {got:?}");
            passed += 1;
        }
        for (ranks, leaver) in [(2, 0), (4, 2)] {
            let mut got =
                job(fresh().path(), ranks, mode, ("leave", leaver)).expect("no rank may wait for ever");
            got.remove(leaver);
            assert!(
                got.iter().all(|message| message.contains(&format!("rank {leaver} failed: it dropped"))),
                "{got:?}"
            );
            passed += 1;
        }
        let folder = fresh();
        assert_eq!(job(folder.path(), 4, mode, ("kill", 2)), None);
        assert!(
            fs::metadata(folder.path().join("checkpoint")).unwrap().len() > 10_000,
            "the checkpoint must hold a population"
        );
        assert_eq!(job(folder.path(), 2, mode, ("none", 0)), Some(vec![alone; 2]), "{mode} resumed");
        passed += 1;
    }
    // Every evaluation before a failure is in the checkpoint, whichever rank made it.
    for (mode, fault) in [("gojde", "error"), ("islands", "error"), ("islands", "panic")] {
        let folder = fresh();
        job(folder.path(), 2, mode, (fault, 1)).expect("every rank must end by itself");
        let calls = |rank| {
            fs::read_to_string(folder.path().join(format!("calls-{rank}"))).unwrap().parse::<u64>().unwrap()
        };
        CALLS.store(0, Relaxed);
        let resumed = run(mode, None, None, Some(&folder.path().join("checkpoint")))?;
        assert_eq!(resumed.evaluations(), calls(0) + calls(1) - 1 + CALLS.load(Relaxed), "{mode} {fault}");
        passed += 1;
    }
    println!("mpi: {passed} passed, 0 failed");
    Ok(())
}
