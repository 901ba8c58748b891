//! `matde fit`.

mod observations;
mod options;
mod results;
mod roles;

use std::process::ExitCode;
use std::time::Instant;

use matde::fit::Model;
use matde::formula::text::{Formula, Variable};
use observations::Observations;
pub use options::Fit;
use results::Results;
use roles::Roles;

use crate::table::Table;
use crate::{Failable, interrupt, print_aside, warn};

impl Fit {
    pub fn execute(&self) -> Failable<ExitCode> {
        let (left, right) = self.equation()?;
        let [response] = left.names()[..] else {
            return Err(
                "the left side of a model has one column and no other name, as in `y =` or `log(y) =`".into(),
            );
        };
        let (declared, names) = (self.declared(), right.names());
        let extra = self.by.iter().map(String::as_str).chain(self.weighting().map(|(_, name)| name));
        let sought = Vec::from_iter([response].into_iter().chain(names.iter().copied()).chain(extra));
        let table = Table::open(self.path(), &self.format, &sought)?;
        let headings = table.headings().to_vec();

        let roles = Roles::assign(response, &names, &declared, &table)?;
        roles.near_misses(&declared, &headings).iter().for_each(warn);
        roles.doubtful_letters(&headings).iter().for_each(warn);
        roles.check(&declared, &headings)?;
        if roles.parameters.contains(&"e") && ["e^", "e**"].iter().any(|power| self.model.contains(power)) {
            warn("`e` is fitted as a parameter; write exp(x) for e^x");
        }
        print_aside(format_args!("{}: {}", table.name, roles.describe(&headings)));

        let model = model(&right, &roles.parameters, &Vec::from_iter(roles.predictors()))?;
        let fit = self.settings(&model)?;
        let observations = Observations::read(table, self, &roles, &left)?;
        let (fit, start) = (fit.interrupt(interrupt::catch()?), Instant::now());
        let reports = observations.fit(&fit)?;
        let seconds = start.elapsed().as_secs_f64();

        let results = Results {
            options: self,
            roles: &roles,
            headings: &headings,
            rows: &observations.rows,
            reports,
            seconds,
        };
        results.write(&observations.observed)?;
        if interrupt::has_come() {
            return Ok(interrupt::EXIT_CODE.into());
        }
        results.check().map(|()| ExitCode::SUCCESS)
    }
}

fn model(formula: &Formula, parameters: &[&str], predictors: &[&str]) -> Failable<Model<'static>> {
    let function =
        formula.bind(&Vec::from_iter(parameters.iter().chain(predictors).copied().map(Variable::scalar)))?;
    Ok(Model::formula_of_slices(parameters.iter().copied(), predictors.len(), |p, x| {
        function.apply(&[p, x].concat())
    }))
}
