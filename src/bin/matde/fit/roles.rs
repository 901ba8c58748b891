//! Which of a model's names are columns, and which are parameters.

use crate::Failable;
use crate::output::{listed, printable, quoted};
use crate::table::Table;
use crate::table::names::{self, Difference};

const DECLARE: &str = "a --start or --var makes a name a parameter";

pub struct Roles<'a> {
    /// Each name and its column, the response first.
    pub columns: Vec<(&'a str, usize)>,
    pub parameters: Vec<&'a str>,
}

/// The column that `name` must be.
pub fn column(name: &str, table: &Table) -> Failable<usize> {
    let found = names::find(name, table.headings())?;
    Ok(found.ok_or_else(|| format!("{}: {}", table.name, names::absent(name, table.headings())))?.0)
}

impl<'a> Roles<'a> {
    /// A name that an option has `declared` is a parameter, even if a heading is spelt much like it.
    pub fn assign(response: &'a str, names: &[&'a str], declared: &[&str], table: &Table) -> Failable<Self> {
        let headings = table.headings();
        let mut roles = Self { columns: vec![(response, column(response, table)?)], parameters: Vec::new() };
        let mut matches = Vec::new();
        for &name in names {
            let is_exact = headings.iter().any(|heading| heading == name);
            if name == response {
                return Err(format!("{} is on both sides of the model; solve for it", quoted(name)).into());
            } else if declared.contains(&name) && is_exact {
                let remedy = "drop its --var, --start or --fix, or give the parameter another name";
                return Err(format!("{} is a column; {remedy}", quoted(name)).into());
            } else if declared.contains(&name) {
                matches.push((name, None));
            } else if name != "pi" || is_exact {
                matches.push((name, names::find(name, headings)?));
            }
        }
        // Of `t` and `T`, the one that is spelt as the heading is has the column.
        let is_outdone = |column: usize, difference: Difference| {
            let mut others = matches.iter().filter_map(|(_, found)| *found);
            column == roles.columns[0].1 || others.any(|other| other.0 == column && other.1 < difference)
        };
        let kept =
            matches.iter().map(|&(name, found)| (name, found.filter(|found| !is_outdone(found.0, found.1))));
        for (name, found) in Vec::from_iter(kept) {
            match found {
                Some((column, _)) => roles.columns.push((name, column)),
                None => roles.parameters.push(name),
            }
        }
        Ok(roles)
    }

    pub fn predictors(&self) -> impl Iterator<Item = &'a str> {
        self.columns[1..].iter().map(|&(name, _)| name)
    }

    pub fn describe(&self, headings: &[String]) -> String {
        let columns = self.columns.iter().map(|&(name, column)| match &headings[column] {
            heading if heading == name => printable(name),
            heading => format!("{} (headed {})", printable(name), quoted(heading)),
        });
        format!(
            "columns: {}; parameters: {}",
            listed(columns),
            listed(self.parameters.iter().map(|name| printable(name)))
        )
    }

    /// A warning for each parameter that may have been meant as a column.
    pub fn near_misses(&self, declared: &[&str], headings: &[String]) -> Vec<String> {
        let near_miss = |name: &&str| {
            // Parameters such as `t0` and `time0` are named after a column of the model on purpose.
            let is_deliberate = |column: usize| {
                let mut used = self.columns.iter().filter(|used| used.1 == column);
                used.any(|(used, _)| used.len() <= 2 || names::folded(name).starts_with(&names::folded(used)))
            };
            let near = (0..headings.len())
                .find(|&column| names::is_near(name, &headings[column]) && !is_deliberate(column));
            let (name, heading) = (quoted(name), quoted(&headings[near?]));
            Some(format!("{name} is no column, so it is fitted as a parameter; did you mean {heading}?"))
        };
        self.parameters.iter().filter(|name| !declared.contains(name)).filter_map(near_miss).collect()
    }

    /// A warning for each letter that is a column only in another case, as `c` is `C`, unless all are so.
    pub fn doubtful_letters(&self, headings: &[String]) -> Vec<String> {
        let is_doubtful = |&&(name, column): &&(&str, usize)| {
            name.chars().count() == 1
                && names::difference(name, &headings[column]) >= Some(Difference::Spelling)
        };
        let (doubtful, sure): (Vec<_>, Vec<_>) = self.columns[1..].iter().partition(is_doubtful);
        let warning = |&(name, column): &(&str, usize)| {
            format!("{} is taken for the column {}; {DECLARE}", quoted(name), quoted(&headings[column]))
        };
        doubtful.into_iter().filter(|_| !sure.is_empty()).map(warning).collect()
    }

    pub fn check(&self, declared: &[&str], headings: &[String]) -> Failable<()> {
        let complaint = if self.columns.len() == 1 {
            format!("the model uses no column on its right; the columns are {}", names::list(headings))
        } else if self.parameters.is_empty() {
            format!("the model has no parameter; give it a name that is no column. Or {DECLARE}")
        } else if let Some(name) = declared.iter().find(|name| !self.parameters.contains(name)) {
            format!(
                "{} is not in the model; its parameters are {}",
                quoted(name),
                listed(self.parameters.iter())
            )
        } else {
            return Ok(());
        };
        Err(complaint.into())
    }
}
