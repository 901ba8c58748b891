//! Shared evaluation of an objective that sleeps 10 ms, with one thread a rank:
//! `cargo bench --features mpi --bench mpi`.

#[path = "../tests/support/mpirun.rs"]
mod mpirun;

use std::time::Duration;

use matde::algorithms::De;

fn main() -> matde::Result<()> {
    if mpirun::orders().is_some() {
        let cluster = matde::Cluster::initialize()?;
        let slow = |x: &[f64]| {
            std::thread::sleep(Duration::from_millis(10));
            x[0]
        };
        let outcome = matde::minimize(slow, [(0.0, 1.0); 10])
            .algorithm(De::new().population(48))
            .max_generations(10)
            .threads(1)
            .run_on(&cluster)?;
        if cluster.rank() == 0 {
            println!("{}", outcome.elapsed().as_secs_f64());
        }
        return Ok(());
    }
    let seconds = [1, 2, 4].map(|ranks| {
        let output = mpirun::mpirun(ranks, &[]).output().expect("mpirun must be installed");
        (
            ranks,
            String::from_utf8_lossy(&output.stdout).trim().parse::<f64>().expect("rank 0 prints its seconds"),
        )
    });
    for (ranks, time) in seconds {
        println!("> {ranks} ranks: {time:.2} s, {:.2}x the speed of one", seconds[0].1 / time);
    }
    Ok(())
}
