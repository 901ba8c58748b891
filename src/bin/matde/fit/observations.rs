//! A table's numbers, as the library's fit takes them.

use matde::fit::{Data, Model, Report};
use matde::formula::text::{Formula, Variable};

use super::options::{Fit, Weighting};
use super::roles::{self, Roles};
use crate::Failable;
use crate::table::{Group, Rows, Table};

pub struct Observations {
    /// Its columns are the predictors.
    pub rows: Rows,
    /// The model's left side.
    pub observed: Vec<f64>,
    weighting: Option<(Weighting, Vec<f64>)>,
}

impl Observations {
    pub fn read(table: Table, options: &Fit, roles: &Roles, left: &Formula) -> Failable<Self> {
        let labels =
            options.by.iter().map(|name| roles::column(name, &table)).collect::<Failable<Vec<_>>>()?;
        let mut numeric = Vec::from_iter(roles.columns.iter().map(|&(_, column)| column));
        let constant = |name: &str| {
            let is_heading = table.headings().iter().any(|heading| heading == name);
            name.parse().ok().filter(|number: &f64| number.is_finite() && !is_heading)
        };
        let weighting = options.weighting().map(|(kind, name)| (kind, name, constant(name)));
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
        Ok(Self { observed: left.predict(&[1.0], &[&rows.columns.remove(0)])?, rows, weighting })
    }

    /// A report or an error for each group.
    pub fn fit(&self, fit: &matde::fit::Fit) -> Failable<Vec<Result<Report, String>>> {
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
