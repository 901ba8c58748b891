//! A second process, which kills the runs that are left when this one dies.
//!
//! The runs have their own process groups, so no signal to this one reaches them, and SIGKILL cannot be
//! caught. But however this process ends, its pipe to the watchdog is closed.

use std::collections::HashSet;
use std::io::Write;
use std::process::{Child, Command, ExitCode, Stdio};

use super::group;
use crate::Failable;

/// The hidden subcommand that [serves](serve).
pub const COMMAND: &str = "tune-watchdog";

pub struct Watchdog(Child);

impl Watchdog {
    pub fn start() -> Failable<Self> {
        let child = std::env::current_exe().and_then(|matde| {
            let mut command = Command::new(matde);
            group::lead(&mut command).arg(COMMAND).stdin(Stdio::piped()).stdout(Stdio::null()).spawn()
        });
        Ok(Self(child.map_err(|error| format!("cannot start a second matde to watch the runs: {error}"))?))
    }

    pub fn watch(&self, leader: u32) {
        self.send(&format!("watch {leader}\n"));
    }

    pub fn forget(&self, leader: u32) {
        self.send(&format!("forget {leader}\n"));
    }

    /// If someone has killed the watchdog, the search is still worth going on with.
    fn send(&self, line: &str) {
        if let Some(mut pipe) = self.0.stdin.as_ref() {
            pipe.write_all(line.as_bytes()).ok();
        }
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        // This closes the pipe first.
        self.0.wait().ok();
    }
}

pub fn serve() -> ExitCode {
    let mut leaders = HashSet::new();
    for line in std::io::stdin().lines().map_while(Result::ok) {
        match line.split_once(' ').map(|(order, leader)| (order, leader.parse())) {
            Some(("watch", Ok(leader))) => leaders.insert(leader),
            Some(("forget", Ok(leader))) => leaders.remove(&leader),
            _ => return ExitCode::FAILURE,
        };
    }
    leaders.into_iter().for_each(group::kill);
    ExitCode::SUCCESS
}
