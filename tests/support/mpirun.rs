//! Starting this very program under `mpirun`, on this machine only.

use std::process::{Command, Stdio};

/// The argument after which the program's own arguments tell a rank what to do.
const AS_RANK: &str = "--as-rank";

/// This process's orders, if it is one of the ranks.
pub fn orders() -> Option<Vec<String>> {
    let mut arguments = std::env::args().skip_while(|argument| argument != AS_RANK);
    arguments.next().map(|_| arguments.collect())
}

pub fn mpirun(ranks: usize, orders: &[&str]) -> Command {
    let local = "--mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo --mca plm isolated --oversubscribe --bind-to none --timeout 120";
    let mut command = Command::new("mpirun");
    if Command::new("id").arg("-u").output().is_ok_and(|id| id.stdout == b"0\n") {
        command.arg("--allow-run-as-root");
    }
    command.args(local.split(' ')).args(["-n", &ranks.to_string()]).arg(std::env::current_exe().unwrap());
    command.arg(AS_RANK).args(orders).stdin(Stdio::null());
    command
}
