//! `matde minimize`.

use std::collections::HashSet;
use std::process::ExitCode;

use clap::Args;
use matde::formula::Expr;
use matde::formula::text::{self, Constraint, Formula};
use matde::{Objective, Optimizer, Stop};

use crate::output::{json_number, quoted};
use crate::problem::Problem;
use crate::search::Search;
use crate::variable::{Variable, number};
use crate::{Failable, interrupt, print, warn};

const HELP: &str = "\
Examples:
  matde minimize '(1 - x)^2 + 100*(y - x^2)^2' --var x=-5..5 --var y=-5..5 --subject-to 'x + y <= 1'
  matde minimize 'sum(x^2 - 10*cos(2*pi*x) + 10)' --var 'x[30]=-5..5'

A formula has + - * / ^, pi, comparisons joined by & | !, lists such as [1, 2, a], entries such as x[0], x[-1]
and x[1:], and these functions:
  abs sqrt exp expm1 log log1p log2 log10 sin cos tan asin acos atan atan2 sinh cosh tanh erf erfc lgamma
  round floor ceil pow hypot min max clamp where xor sum mean prod norm cumsum dot join";

#[derive(Args)]
#[command(allow_negative_numbers = true, after_help = HELP)]
pub struct Minimize {
    /// What to minimise, in single quotes
    #[arg(allow_hyphen_values = true)]
    formula: String,
    #[command(flatten)]
    problem: Problem,
    /// A constraint, with <=, >= or =; may be repeated
    #[arg(long, value_name = "CONSTRAINT", allow_hyphen_values = true)]
    subject_to: Vec<String>,
    #[command(flatten)]
    search: Search,
}

impl Minimize {
    pub fn execute(&self) -> Failable<ExitCode> {
        let outcome = self.search.run(self.search.configure(self.optimizer()?)?)?;
        if self.search.json {
            let mut object = self.problem.json(&outcome);
            object["feasible"] = outcome.is_feasible().into();
            object["violation"] = json_number(outcome.violation());
            print(object)?;
        } else {
            let violation =
                (!outcome.is_feasible()).then(|| ("violation", format!("{:e}", outcome.violation())));
            print(self.problem.summary(&outcome, violation.as_slice()))?;
        }
        if outcome.stop() == Stop::Interrupted {
            return Ok(interrupt::EXIT_CODE.into());
        } else if !outcome.is_feasible() {
            return Err("no point met the constraints, and this one came closest; \
                        check them and the bounds, or allow more --evaluations"
                .into());
        }
        Ok(ExitCode::SUCCESS)
    }

    fn optimizer(&self) -> Failable<Optimizer<'static>> {
        let formula = Formula::parse(&self.formula)?;
        let variables = self.problem.variables.iter().map(declared).collect::<Failable<Vec<_>>>()?;
        let function = formula.bind(&variables)?;
        if let Some(length) = function.length() {
            let remedy = "make it one number with sum(...), mean(...) or max(...)";
            return Err(format!("the formula gives a vector of length {length}; {remedy}").into());
        }
        let objective = Objective::formula(|point| function.apply(&self.arguments(point)));
        let description =
            [&self.formula].into_iter().chain(&self.subject_to).map(|text| text.replace(' ', ""));
        let description = Vec::from_iter(description).join(" subject to ");
        let mut optimizer = self.problem.optimizer(objective, &description, &self.search)?;

        let constraints = self.subject_to.iter().map(|text| Formula::parse_constraints(text));
        let constraints = constraints.collect::<matde::Result<Vec<_>>>()?.concat();
        let mut used = HashSet::<_>::from_iter(formula.names());
        for constraint in &constraints {
            let (Constraint::Inequality(formula) | Constraint::Equality(formula)) = constraint;
            used.extend(formula.names());
            let function = formula.bind(&variables)?;
            optimizer = match constraint {
                Constraint::Inequality(_) => {
                    optimizer.inequality_formula(|x| function.apply(&self.arguments(x)))
                }
                Constraint::Equality(_) => optimizer.equality_formula(|x| function.apply(&self.arguments(x))),
            };
        }
        for Variable { name, .. } in
            self.problem.variables.iter().filter(|variable| !used.contains(&*variable.name))
        {
            warn(format_args!("no formula uses `{name}`, so its value means nothing"));
        }
        Ok(optimizer)
    }

    /// Each variable's part of the `point`, with a choice's number in place of its index.
    fn arguments<'t>(&self, point: Expr<'t>) -> Vec<Expr<'t>> {
        let arguments = self.problem.layout().map(|(variable, places)| {
            let part = if variable.length.is_some() { point.slice(places) } else { point.at(places.start) };
            let choices = variable.choices.iter().flat_map(|choice| number(choice)).zip(0..);
            choices.fold(part, |others, (choice, index)| part.equals(f64::from(index)).select(choice, others))
        });
        arguments.collect()
    }
}

fn declared(variable: &Variable) -> Failable<text::Variable> {
    let Variable { name, length, choices, .. } = variable;
    if let Some(choice) = choices.iter().find(|choice| number(choice).is_err()) {
        return Err(
            format!("a formula cannot use the choice {} of `{name}`; give numbers", quoted(choice)).into()
        );
    }
    Ok(length.map_or_else(|| text::Variable::scalar(name), |length| text::Variable::vector(name, length)))
}
