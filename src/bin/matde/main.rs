//! The `matde` command: argument parsing and printing.

#[macro_use]
mod options;
mod list;
mod progress;
mod reproduce;
mod run;
mod study;

use std::io::Write;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

type Failable<T> = Result<T, Box<dyn std::error::Error>>;

/// Black-box optimisation with whole-population matrix stages.
#[derive(Parser)]
#[command(name = "matde", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Minimise a built-in function
    Run(Box<run::Run>),
    /// Compare algorithms on a suite, with significance tests
    Study(study::Study),
    /// Run a paper's experiment, and print our figures beside the published ones
    Reproduce(reproduce::Reproduce),
    /// Show the functions, algorithms, back ends and SIMD level
    List,
}

/// Prints a line. Unlike `println!`, it does not panic when the reader has gone away.
fn print(text: impl std::fmt::Display) -> Failable<()> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// Prints a line to standard error. If that fails there is nowhere left to say so, and no cause to panic.
fn print_aside(text: impl std::fmt::Display) {
    writeln!(std::io::stderr(), "{text}").ok();
}

fn main() -> ExitCode {
    let done = match Arguments::parse().command {
        Command::Run(run) => run.execute(),
        Command::Study(study) => study.execute().map(|()| ExitCode::SUCCESS),
        Command::Reproduce(reproduce) => reproduce.execute().map(|()| ExitCode::SUCCESS),
        Command::List => print(list::text()).map(|()| ExitCode::SUCCESS),
    };
    done.unwrap_or_else(|error| {
        print_aside(format_args!("error: {error}"));
        ExitCode::FAILURE
    })
}
