//! What `minimize` and `tune` share: named variables, a start, a direction, and the result by name.

use std::collections::HashSet;
use std::ops::Range;

use clap::Args;
use matde::algorithms::{Algorithm, Auto};
use matde::{MAX_DIMENSION, Objective, Optimizer, Outcome};
use serde_json::Value;

use crate::Failable;
use crate::output::{json_outcome, listed, printable, quoted};
use crate::search::Search;
use crate::variable::{Assignment, Variable};

#[derive(Args)]
pub struct Problem {
    /// A variable, as in x=-5..5, rate=1e-5..1:log, depth=1..12:int, kind=sgd,adam or, for a vector,
    /// x[10]=0..1; may be repeated
    #[arg(long = "var", value_name = "NAME=RANGE", required = true)]
    pub variables: Vec<Variable>,
    /// Try this value first; may be repeated [default: the middle of the range]
    #[arg(long, value_name = "NAME=VALUE")]
    start: Vec<Assignment>,
    /// Look for the greatest value
    #[arg(long, alias = "maximise")]
    maximize: bool,
    /// Only descend from the start
    #[arg(long)]
    local: bool,
}

impl Problem {
    /// Each variable, with its entries' places in a point.
    pub fn layout(&self) -> impl Iterator<Item = (&Variable, Range<usize>)> {
        self.variables.iter().scan(0, |end, variable| {
            *end += variable.entries();
            Some((variable, *end - variable.entries()..*end))
        })
    }

    /// A checkpoint is known by the `description` of the objective, and by the names and choices.
    pub fn optimizer<'a>(
        &self,
        objective: Objective<'a>,
        description: &str,
        search: &Search,
    ) -> Failable<Optimizer<'a>> {
        let algorithm = self.algorithm(search)?;
        algorithm.check(self.dimension()?, search.backend, search.precision)?;
        let bounds =
            Vec::from_iter(self.layout().flat_map(|(variable, places)| places.map(|_| variable.bounds)));
        let those = |is_such: fn(&Variable) -> bool| {
            self.layout().filter(move |(variable, _)| is_such(variable)).flat_map(|(_, places)| places)
        };
        let names = self.variables.iter().map(|Variable { name, choices, .. }| match choices[..] {
            [] => name.clone(),
            _ => format!("{name}={}", choices.join(",")),
        });
        let begin = if self.maximize { Optimizer::maximize } else { Optimizer::minimize };
        let optimizer = begin(objective, bounds)
            .algorithm(algorithm)
            .integer(those(|variable| variable.is_whole))
            .log_scale(those(|variable| variable.is_logarithmic))
            .categorical(those(|variable| !variable.choices.is_empty()))
            .label(format!("{description}, over {}", Vec::from_iter(names).join(" ")));
        Ok(given!(optimizer, initial_point = self.initial_point()?))
    }

    fn algorithm(&self, search: &Search) -> Failable<Algorithm> {
        match search.algorithm()? {
            algorithm if !self.local => Ok(algorithm),
            Algorithm::Auto(auto) if auto == Auto::new() => Ok(Auto::local().into()),
            _ => Err("--local has no other algorithm and no population; drop it or those options".into()),
        }
    }

    fn dimension(&self) -> Failable<usize> {
        let mut names = HashSet::new();
        if let Some(Variable { name, .. }) =
            self.variables.iter().find(|variable| !names.insert(&variable.name))
        {
            return Err(format!("`{name}` is declared twice; give it one --var").into());
        }
        match self.variables.iter().map(Variable::entries).sum() {
            dimension @ ..=MAX_DIMENSION => Ok(dimension),
            dimension => {
                Err(format!("{dimension} variables is over the limit of {MAX_DIMENSION}; use fewer").into())
            }
        }
    }

    fn initial_point(&self) -> Failable<Option<Vec<f64>>> {
        if self.start.is_empty() && !self.local && self.variables.iter().all(Variable::is_bounded) {
            return Ok(None);
        }
        let mut point = Vec::from_iter(
            self.layout().flat_map(|(variable, places)| places.map(|_| variable.default_start())),
        );
        for Assignment { name, value } in &self.start {
            let refuse = |remedy| format!("invalid --start {}: {remedy}", quoted(&format!("{name}={value}")));
            let Some((variable, places)) = self.layout().find(|(variable, _)| variable.name == *name) else {
                let names = listed(self.variables.iter().map(|variable| &variable.name));
                return Err(refuse(format!("name one of {names}")).into());
            };
            let values = value.split(',').map(|text| variable.value(text));
            match values.collect::<Result<Vec<_>, _>>().map_err(refuse)?[..] {
                [value] => point[places].fill(value),
                ref values if values.len() == places.len() => point[places].copy_from_slice(values),
                _ => return Err(refuse("give one value, or one for each entry of a vector".into()).into()),
            }
        }
        Ok(Some(point))
    }

    /// Each variable's name, and its value at `point` for a person to read.
    pub fn describe(&self, point: &[f64]) -> impl Iterator<Item = (&str, String)> {
        self.layout().map(|(variable, places)| {
            let entries = listed(point[places].iter().map(|&value| printable(&variable.text(value))));
            (variable.name.as_str(), if variable.length.is_some() { format!("[{entries}]") } else { entries })
        })
    }

    pub fn json(&self, outcome: &Outcome) -> Value {
        let values = self
            .layout()
            .map(|(variable, places)| (&variable.name, variable.json(&outcome.best_point()[places])));
        let mut object = json_outcome(outcome);
        object["best_point"] = values.collect();
        if let Some(error) = outcome.standard_error() {
            object["standard_error"] = error.into();
        }
        object
    }

    /// The result for a person, with the command's `own` lines.
    pub fn summary(&self, outcome: &Outcome, own: &[(&str, String)]) -> String {
        let line = |label: &str, value: &dyn std::fmt::Display| format!("{label:<12} {value}");
        let mut lines = vec![line("best value", &format_args!("{:?}", outcome.best_value()))];
        lines.extend(outcome.standard_error().map(|error| {
            line("noise", &format_args!("±{error:.1e}, the standard error of {} repeats", outcome.repeats()))
        }));
        lines.extend(
            self.describe(outcome.best_point()).map(|(name, value)| line(&format!("  {name}"), &value)),
        );
        lines.push(line("evaluations", &outcome.evaluations()));
        lines.extend(own.iter().map(|(label, value)| line(label, value)));
        lines.push(line("seconds", &format_args!("{:.3}", outcome.elapsed().as_secs_f64())));
        lines.extend([line("seed", &outcome.seed()), line("stop", &outcome.stop())]);
        lines.join("\n")
    }
}
