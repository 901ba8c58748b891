//! `matde fit`.

mod options;
mod results;
mod roles;

use std::process::ExitCode;
use std::time::Instant;

use matde::fit::{Data, Model, Report};
use matde::formula::text::{Formula, Variable};
pub use options::Fit;
use options::Weighting;
use results::Results;
use roles::Roles;

use crate::table::{Group, Rows, Table};
use crate::variable::number;
use crate::{Failable, interrupt, print_aside, warn};

/// The table's numbers, as the model takes them.
struct Observations {
    rows: Rows,
    /// The model's left side.
    observed: Vec<f64>,
    weighting: Option<(Weighting, Vec<f64>)>,
}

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
        roles.check(&declared, &headings)?;
        if roles.parameters.contains(&"e") && ["e^", "e**"].iter().any(|power| self.model.contains(power)) {
            warn("`e` is fitted as a parameter; write exp(x) for e^x");
        }
        print_aside(format_args!("{}: {}", table.name, roles.describe(&headings)));

        let model = model(&right, &roles.parameters, &Vec::from_iter(roles.predictors()))?;
        let fit = self.settings(&model)?;
        let observations = self.observations(table, &roles, &left)?;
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

    fn observations(&self, table: Table, roles: &Roles, left: &Formula) -> Failable<Observations> {
        let labels = self.by.iter().map(|name| roles::column(name, &table)).collect::<Failable<Vec<_>>>()?;
        let mut numeric = Vec::from_iter(roles.columns.iter().map(|&(_, column)| column));
        let weighting = self.weighting().map(|(kind, name)| (kind, name, number(name).ok()));
        if let Some((_, name, None)) = weighting {
            numeric.push(roles::column(name, &table)?);
        }
        let mut rows = table.read(&numeric, &labels)?;
        let weighting = weighting.map(|(kind, _, constant)| match constant {
            Some(constant) => (kind, vec![constant; rows.lines.len()]),
            None => (kind, rows.columns.remove(roles.columns.len())),
        });
        // A model needs a parameter, so the left side gets a factor of one.
        let function = left.bind(&[Variable::scalar(roles.columns[0].0)])?;
        let left = Model::formula(["factor"], |[factor], [response]| factor * function.apply(&[response]));
        Ok(Observations { observed: left.predict(&[1.0], &[&rows.columns.remove(0)])?, rows, weighting })
    }
}

fn model(formula: &Formula, parameters: &[&str], predictors: &[&str]) -> Failable<Model<'static>> {
    let function =
        formula.bind(&Vec::from_iter(parameters.iter().chain(predictors).copied().map(Variable::scalar)))?;
    Ok(Model::formula_of_slices(parameters.iter().copied(), predictors.len(), |p, x| {
        function.apply(&[p, x].concat())
    }))
}

impl Observations {
    /// A report or an error for each group.
    fn fit(&self, fit: &matde::fit::Fit) -> Failable<Vec<Result<Report, String>>> {
        let sets = Vec::from_iter(self.rows.groups.iter().map(|group| self.data(group)));
        let results = fit.run_many(&sets)?.into_iter().zip(&self.rows.groups);
        let explained = |error: matde::Error, group| self.bad_row(group).unwrap_or_else(|| error.to_string());
        Ok(results.map(|(result, group)| result.map_err(|error| explained(error, group))).collect())
    }

    fn data(&self, Group { rows, .. }: &Group) -> Data<'_> {
        let predictors = Vec::from_iter(self.rows.columns.iter().map(|column| &column[rows.clone()]));
        let data = Data::with_predictors(&predictors, &self.observed[rows.clone()]);
        match &self.weighting {
            None => data,
            Some((Weighting::Sigma, values)) => data.sigmas(&values[rows.clone()]),
            Some((Weighting::RelativeSigma, values)) => data.relative_sigmas(&values[rows.clone()]),
            Some((Weighting::Weight, values)) => data.weights(&values[rows.clone()]),
        }
    }

    /// The library would count the row within its group, where the user needs its line.
    fn bad_row(&self, group: &Group) -> Option<String> {
        group.rows.clone().find_map(|row| {
            let cause = match &self.weighting {
                _ if !self.observed[row].is_finite() => {
                    format!("the left side is {}, and must be finite", self.observed[row])
                }
                Some((kind, values)) if values[row] <= 0.0 => {
                    format!("{} is {:?}, and must be above zero", kind.option(), values[row])
                }
                _ => return None,
            };
            Some(format!("in line {}, {cause}; correct the row or remove it", self.rows.lines[row]))
        })
    }
}
