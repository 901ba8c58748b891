//! One program for both ways of running under MPI:
//!
//! ```sh
//! cargo build --release --features mpi --example cluster
//! mpirun -n 2 target/release/examples/cluster shared    # or: islands
//! ```
//!
//! A second argument names a checkpoint, from which a killed job resumes.

use matde::algorithms::De;
use matde::functions::Function;
use matde::{Cluster, Islands, Optimizer};

fn main() -> matde::Result<()> {
    let cluster = Cluster::initialize()?;
    let function = Function::new("soco-f4", 100)?;
    let optimizer = || Optimizer::benchmark(&function).algorithm(De::gojde());
    let (mode, checkpoint) = (std::env::args().nth(1), std::env::args().nth(2));

    let outcome = if mode.as_deref() == Some("islands") {
        let islands = Islands::new(cluster.size(), |_| optimizer().max_generations(5000)).seed(1);
        if let Some(file) = checkpoint { islands.checkpoint(file) } else { islands }.run_on(&cluster)?
    } else {
        let shared = optimizer().max_generations(200).seed(1);
        if let Some(file) = checkpoint { shared.checkpoint(file) } else { shared }.run_on(&cluster)?
    };
    if cluster.rank() == 0 {
        println!("{outcome}");
    }
    Ok(())
}
