//! `matde run`.

use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use matde::functions::Function;
use matde::{Optimizer, Outcome, Stop};
use serde_json::{Value, json};

use crate::output::{json_number, json_outcome};
use crate::search::Search;
use crate::{Failable, interrupt, options, print};

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub struct Run {
    /// A name from `matde list`
    #[arg(long, value_name = "NAME")]
    function: String,
    /// The number of variables
    #[arg(long, value_name = "D")]
    dim: usize,
    /// A folder with the official SOCO and CEC 2005 data
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,

    #[command(flatten)]
    search: Search,
    /// Evaluate every trial whole, and not only the terms that changed
    #[arg(long, help_heading = "Running")]
    no_reuse: bool,
    /// Add the whole best point to the JSON
    #[arg(long, requires = "json", help_heading = "Running")]
    point: bool,
}

impl Run {
    pub fn execute(&self) -> Failable<ExitCode> {
        let algorithm = self.search.algorithm()?;
        algorithm.check(self.dim, self.search.backend, self.search.precision)?;
        let function = options::function(&self.function, self.dim, self.data.as_deref())?;
        let optimizer = Optimizer::benchmark(&function).algorithm(algorithm).reuse(!self.no_reuse);
        let outcome = self.search.run(self.search.configure(optimizer)?)?;
        if self.search.json {
            print(self.to_json(&function, &outcome))?;
        } else {
            let instance = function.instance().map(|instance| format!(" ({instance})")).unwrap_or_default();
            print(format_args!("function     {}, D = {}{instance}\n{outcome}", function.name(), self.dim))?;
        }
        Ok(if outcome.stop() == Stop::Interrupted { interrupt::EXIT_CODE.into() } else { ExitCode::SUCCESS })
    }

    fn to_json(&self, function: &Function, outcome: &Outcome) -> Value {
        let mut object = json_outcome(outcome);
        object["function"] = json!(function.name());
        object["instance"] = json!(function.instance());
        object["dim"] = json!(self.dim);
        object["algorithm"] = json!(self.search.algorithm_name());
        object["backend"] = json!(self.search.backend.to_string());
        object["precision"] = json!(self.search.precision.to_string());
        object["error"] = json!(outcome.error().map(json_number));
        if self.point {
            object["best_point"] = json!(outcome.best_point());
        }
        object
    }
}
