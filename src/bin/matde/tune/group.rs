//! Ending a program together with the processes that it has started. One that has ended is no error.

pub use system::{kill, lead, terminate};

#[cfg(unix)]
mod system {
    use std::os::unix::process::CommandExt;
    use std::process::Command;

    use nix::sys::signal::{Signal, killpg};
    use nix::unistd::Pid;

    /// Gives the program a group of its own, which the terminal's Ctrl-C does not reach.
    pub fn lead(command: &mut Command) -> &mut Command {
        command.process_group(0)
    }

    pub fn terminate(leader: u32) {
        send(leader, Signal::SIGTERM);
    }

    pub fn kill(leader: u32) {
        send(leader, Signal::SIGKILL);
    }

    fn send(leader: u32, signal: Signal) {
        // To the system, 0 and 1 mean this process's own group and every process.
        if let Ok(leader @ 2..) = i32::try_from(leader) {
            killpg(Pid::from_raw(leader), signal).ok();
        }
    }
}

#[cfg(windows)]
mod system {
    use std::os::windows::process::CommandExt;
    use std::process::Command;

    pub fn lead(command: &mut Command) -> &mut Command {
        const CREATE_NEW_PROCESS_GROUP: u32 = 0x200;
        command.creation_flags(CREATE_NEW_PROCESS_GROUP)
    }

    /// Windows has no way to ask a console program to end.
    pub fn terminate(leader: u32) {
        kill(leader);
    }

    pub fn kill(leader: u32) {
        Command::new("taskkill").args(["/T", "/F", "/PID", &leader.to_string()]).output().ok();
    }
}
