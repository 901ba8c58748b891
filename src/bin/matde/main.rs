//! The `matde` command: arguments, tables and programs in, and results out.

#[macro_use]
mod options;
mod fit;
mod interrupt;
mod list;
mod minimize;
mod output;
mod problem;
mod progress;
mod reproduce;
mod run;
mod search;
mod study;
mod table;
mod tune;
mod variable;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use output::{print, print_aside, warn};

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
    /// Minimise or maximise a formula
    #[command(alias = "minimise")]
    Minimize(Box<minimize::Minimize>),
    /// Fit a model to a table, with standard errors
    Fit(Box<fit::Fit>),
    /// Find the arguments with which a program prints the best number
    Tune(Box<tune::Tune>),
    /// Minimise a built-in function
    Run(Box<run::Run>),
    /// Compare algorithms on a suite, with significance tests
    Study(study::Study),
    /// Run a paper's experiment, and print our figures beside the published ones
    Reproduce(reproduce::Reproduce),
    /// Show the functions, algorithms, back ends and SIMD level
    List,
    #[command(hide = true, name = tune::watchdog::COMMAND)]
    Watchdog,
}

fn main() -> ExitCode {
    let done = match Arguments::parse().command {
        Command::Minimize(minimize) => minimize.execute(),
        Command::Fit(fit) => fit.execute(),
        Command::Tune(tune) => tune.execute(),
        Command::Run(run) => run.execute(),
        Command::Study(study) => study.execute().map(|()| ExitCode::SUCCESS),
        Command::Reproduce(reproduce) => reproduce.execute().map(|()| ExitCode::SUCCESS),
        Command::List => print(list::text()).map(|()| ExitCode::SUCCESS),
        Command::Watchdog => Ok(tune::watchdog::serve()),
    };
    done.unwrap_or_else(|error| {
        print_aside(format_args!("error: {error}"));
        ExitCode::FAILURE
    })
}
