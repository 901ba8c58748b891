//! The runs of a study, and what can be said of them.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::number::{Number, from_versioned_json};
use super::statistics::{self, Summary, Test, summary};
use super::table::row;
use super::text::short;
use super::{Plot, Table};
use crate::error::{Error, Result, require};

const FORMAT: u32 = 1;

/// The final errors of a [`Study`](super::Study). It prints as its [tables](Results::tables).
#[derive(Clone, Debug)]
pub struct Results {
    runs: Vec<Run>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Run {
    pub(super) function: String,
    pub(super) dimension: usize,
    pub(super) instance: Option<String>,
    pub(super) algorithm: String,
    pub(super) seed: u64,
    pub(super) error: Number,
    pub(super) evaluations: u64,
    pub(super) seconds: f64,
}

impl Results {
    pub(super) fn new(runs: Vec<Run>) -> Self {
        Self { runs }
    }

    fn distinct(&self, name: fn(&Run) -> &str) -> Vec<&str> {
        let mut seen = std::collections::HashSet::new();
        self.runs.iter().map(name).filter(|name| seen.insert(*name)).collect()
    }

    /// The algorithms' names.
    pub fn algorithms(&self) -> Vec<&str> {
        self.distinct(|run| &run.algorithm)
    }

    /// The functions' names.
    pub fn functions(&self) -> Vec<&str> {
        self.distinct(|run| &run.function)
    }

    /// The error of each seed's run.
    pub fn errors(&self, algorithm: &str, function: &str) -> Result<Vec<f64>> {
        let errors: Vec<f64> = self
            .runs
            .iter()
            .filter(|run| run.algorithm == algorithm && run.function == function)
            .map(|run| run.error.0)
            .collect();
        if errors.is_empty() {
            let remedy = format!("the study has {:?} on {:?}", self.algorithms(), self.functions());
            return Err(Error::invalid(
                "algorithm and function",
                format!("{algorithm:?} on {function:?}"),
                remedy,
            ));
        }
        Ok(errors)
    }

    /// The mean, median and deviation of those errors.
    pub fn summary(&self, algorithm: &str, function: &str) -> Result<Summary> {
        summary(&self.errors(algorithm, function)?)
    }

    /// For each algorithm, its runs' errors on one function from the least to the greatest.
    pub fn plot(&self, function: &str) -> Result<Plot> {
        let mut plot = Plot::new(function, "share of runs", "error");
        let mut is_negative = false;
        for algorithm in self.algorithms() {
            let mut errors = self.errors(algorithm, function)?;
            errors.sort_by(f64::total_cmp);
            is_negative |= errors[0] < 0.0;
            let share = |runs: usize| runs as f64 / errors.len() as f64;
            let steps = errors
                .iter()
                .enumerate()
                .flat_map(|(run, &error)| [(share(run), error), (share(run + 1), error)]);
            plot = plot.line(algorithm, steps);
        }
        Ok(if is_negative { plot } else { plot.log_y() })
    }

    fn means(&self, algorithm: &str) -> Result<Vec<f64>> {
        self.functions().into_iter().map(|function| Ok(self.summary(algorithm, function)?.mean)).collect()
    }

    /// Friedman's test on the mean errors, and the mean rank of each of
    /// [the algorithms](Results::algorithms), where 1 is best.
    pub fn friedman(&self) -> Result<(Test, Vec<f64>)> {
        statistics::friedman(
            &self
                .algorithms()
                .into_iter()
                .map(|algorithm| self.means(algorithm))
                .collect::<Result<Vec<_>>>()?,
        )
    }

    /// Wilcoxon's signed-rank test of two algorithms' mean errors, paired by function.
    pub fn wilcoxon(&self, first: &str, second: &str) -> Result<Test> {
        statistics::wilcoxon(&self.means(first)?, &self.means(second)?)
    }

    /// The Kruskal-Wallis test of all algorithms' errors on one function.
    pub fn kruskal_wallis(&self, function: &str) -> Result<Test> {
        statistics::kruskal_wallis(
            &self
                .algorithms()
                .into_iter()
                .map(|algorithm| self.errors(algorithm, function))
                .collect::<Result<Vec<_>>>()?,
        )
    }

    /// The errors and, if there are algorithms to compare, the three tests.
    pub fn tables(&self) -> Vec<Table> {
        let tables = [self.error_table(), self.rank_table(), self.pair_table(), self.function_table()];
        tables.into_iter().flatten().filter(|table| !table.is_empty()).collect()
    }

    fn error_table(&self) -> Result<Table> {
        let mut rows = Vec::new();
        for function in self.functions() {
            for algorithm in self.algorithms() {
                let errors = self.errors(algorithm, function)?;
                let Summary { mean, median, deviation } = summary(&errors)?;
                rows.push(row![function, algorithm, errors.len(), mean, median, deviation]);
            }
        }
        let mut instances = self.distinct(|run| run.instance.as_deref().unwrap_or(""));
        instances.retain(|instance| !instance.is_empty());
        let title = if instances.is_empty() {
            "Errors".to_owned()
        } else {
            format!("Errors ({})", instances.join("; "))
        };
        Ok(Table::new(title, ["function", "algorithm", "runs", "mean", "median", "deviation"], rows))
    }

    fn rank_table(&self) -> Result<Table> {
        let (test, ranks) = self.friedman()?;
        let rows = self.algorithms().into_iter().zip(ranks).map(|(algorithm, rank)| row![algorithm, rank]);
        Ok(Table::new(
            format!("Friedman ranks, 1 the best (p = {})", short(test.p_value)),
            ["algorithm", "mean rank"],
            rows,
        ))
    }

    fn pair_table(&self) -> Result<Table> {
        let (algorithms, mut rows) = (self.algorithms(), Vec::new());
        for (index, &first) in algorithms.iter().enumerate() {
            for &second in &algorithms[index + 1..] {
                let pairs: Vec<(f64, f64)> =
                    self.means(first)?.into_iter().zip(self.means(second)?).collect();
                let (wins, losses) = (
                    pairs.iter().filter(|(a, b)| a < b).count(),
                    pairs.iter().filter(|(a, b)| a > b).count(),
                );
                rows.push(row![first, second, wins, losses, self.wilcoxon(first, second)?.p_value]);
            }
        }
        Ok(Table::new(
            "Wilcoxon signed-rank tests on mean errors",
            ["first", "second", "first wins", "second wins", "p"],
            rows,
        ))
    }

    fn function_table(&self) -> Result<Table> {
        let row =
            |function| self.kruskal_wallis(function).map(|test| row![function, test.statistic, test.p_value]);
        Ok(Table::new(
            "Kruskal-Wallis tests",
            ["function", "H", "p"],
            self.functions().into_iter().map(row).collect::<Result<Vec<_>>>()?,
        ))
    }

    /// One line for each run. The summaries are in [`Results::tables`], each with a CSV of its own.
    pub fn to_csv(&self) -> String {
        let row = |run: &Run| {
            row![
                &*run.function,
                run.dimension,
                &*run.algorithm,
                run.seed,
                run.error.0,
                run.evaluations,
                run.seconds
            ]
        };
        Table::new(
            "",
            ["function", "dimension", "algorithm", "seed", "error", "evaluations", "seconds"],
            self.runs.iter().map(row),
        )
        .to_csv()
    }

    /// Every run and the tables, in a form that [`Results::from_json`] of any later release reads.
    pub fn to_json(&self) -> String {
        let tables: Vec<_> = self.tables().iter().map(Table::to_json).collect();
        format!("{:#}", serde_json::json!({ "format": FORMAT, "runs": self.runs, "tables": tables }))
    }

    /// Reads what [`Results::to_json`] wrote.
    pub fn from_json(json: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Saved {
            runs: Vec<Run>,
        }

        let Saved { runs } = from_versioned_json(json, FORMAT).map_err(|cause| {
            Error::invalid("study results", cause, "give JSON that this release can read")
        })?;
        require(!runs.is_empty(), "study results", "no runs", "give the JSON of a study")?;
        let results = Self { runs };
        results.error_table()?;
        Ok(results)
    }
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.tables().iter().map(Table::to_string).collect::<Vec<_>>().join("\n"))
    }
}
