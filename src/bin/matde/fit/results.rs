//! The groups' reports as text, JSON, CSV and plots.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use matde::fit::{Parameter, Report, Status};
use serde_json::{Value, json};

use super::options::{Fit, file};
use super::roles::Roles;
use crate::Failable;
use crate::output::{csv_text, json_number, listed, printable};
use crate::table::{Group, Rows};

const LEVEL: f64 = 0.95;

pub struct Results<'a> {
    pub options: &'a Fit,
    pub roles: &'a Roles<'a>,
    pub headings: &'a [String],
    /// Its columns are the predictors.
    pub rows: &'a Rows,
    pub reports: Vec<Result<Report, String>>,
    pub seconds: f64,
}

impl Results<'_> {
    fn groups(&self) -> impl Iterator<Item = (&Group, &Result<Report, String>)> {
        self.rows.groups.iter().zip(&self.reports)
    }

    fn fitted(&self) -> impl Iterator<Item = (&Group, &Report)> {
        self.groups().filter_map(|(group, report)| Some((group, report.as_ref().ok()?)))
    }

    /// Without groups, a failure is the command's error and there is no result.
    pub fn write(&self, observed: &[f64]) -> Failable<()> {
        let Fit { by, json, csv, residuals, plot, .. } = self.options;
        if let ([], [Err(error)]) = (&by[..], &self.reports[..]) {
            return Err(error.as_str().into());
        }
        let output = Path::new("-");
        if *json {
            write_to(output, |out| {
                self.groups().try_for_each(|(group, report)| writeln!(out, "{}", self.json(group, report)))
            })?;
        } else if [csv, residuals].into_iter().flatten().all(|path| path != output) {
            write_to(output, |out| self.write_text(out))?;
        }
        csv.iter().try_for_each(|path| write_to(path, |out| self.write_csv(out)))?;
        residuals.iter().try_for_each(|path| write_to(path, |out| self.write_residuals(out, observed)))?;
        plot.iter().try_for_each(|path| self.write_plots(path))
    }

    /// An error if any group has one.
    pub fn check(&self) -> Failable<()> {
        let failed =
            Vec::from_iter(self.groups().filter_map(|(group, report)| Some((group, report.as_ref().err()?))));
        let Some((_, first)) = failed.first() else { return Ok(()) };
        let names = listed(failed.iter().map(|(group, _)| self.title(group)));
        Err(format!(
            "{} of {} groups could not be fitted ({names}); the first: {first}",
            failed.len(),
            self.reports.len()
        )
        .into())
    }

    fn title(&self, group: &Group) -> String {
        let labels = self.options.by.iter().zip(&group.labels).map(|(name, label)| format!("{name} {label}"));
        printable(&Vec::from_iter(labels).join(" "))
    }

    fn write_text(&self, out: &mut dyn Write) -> io::Result<()> {
        for (index, (group, report)) in self.groups().enumerate() {
            if !group.labels.is_empty() {
                writeln!(out, "{}== {} ==", if index > 0 { "\n" } else { "" }, self.title(group))?;
            }
            match report {
                Ok(report) => writeln!(out, "{report}")?,
                Err(error) => writeln!(out, "Not fitted: {error}")?,
            }
        }
        Ok(())
    }

    fn json(&self, group: &Group, report: &Result<Report, String>) -> Value {
        let parameter = |parameter: &Parameter| {
            let fields = json!({
                "value": json_number(parameter.value()),
                "standard_error": parameter.standard_error(),
                "confidence_interval": parameter.confidence_interval(LEVEL),
                "status": status(parameter),
            });
            (parameter.name().to_owned(), fields)
        };
        let mut object = match report {
            Ok(report) => json!({
                "parameters": Value::from_iter(report.parameters().iter().map(parameter)),
                "rss": json_number(report.rss()),
                "degrees_of_freedom": report.degrees_of_freedom(),
                "reduced_chi_square": json_number(report.reduced_chi_square()),
                "aic": json_number(report.aic()),
                "bic": json_number(report.bic()),
                "converged": report.converged(),
                "warnings": report.warnings(),
            }),
            Err(error) => json!({ "error": error }),
        };
        object["points"] = group.rows.len().into();
        object["seconds"] = self.seconds.into();
        object["columns"] =
            self.roles.columns.iter().map(|&(name, column)| (name, &*self.headings[column])).collect();
        if !group.labels.is_empty() {
            object["group"] = self.options.by.iter().zip(group.labels.iter().map(String::as_str)).collect();
        }
        object
    }

    fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        let names = self
            .roles
            .parameters
            .iter()
            .flat_map(|name| [name.to_string(), format!("{name}_standard_error")]);
        let statistics = ["points", "rss", "reduced_chi_square", "converged", "remarks"].map(String::from);
        let header = Vec::from_iter(self.options.by.iter().cloned().chain(names).chain(statistics));
        let lines = self.groups().map(|(group, report)| {
            let mut cells = group.labels.clone();
            let Ok(report) = report else {
                cells.resize(header.len() - 1, String::new());
                cells.extend(report.clone().err());
                return cells;
            };
            for parameter in report.parameters() {
                cells.extend([
                    cell(parameter.value()),
                    parameter.standard_error().map(cell).unwrap_or_default(),
                ]);
            }
            cells.extend([
                report.points().to_string(),
                cell(report.rss()),
                cell(report.reduced_chi_square()),
            ]);
            cells.extend([report.converged().to_string(), report.warnings().join(" ")]);
            cells
        });
        write_table(out, header.clone(), lines)
    }

    fn write_residuals(&self, out: &mut dyn Write, observed: &[f64]) -> io::Result<()> {
        let names =
            self.roles.predictors().chain(["observed", "predicted", "residual", "line"]).map(String::from);
        let lines = self.fitted().flat_map(|(group, report)| {
            group.rows.clone().zip(report.predictions().iter().zip(report.residuals())).map(
                |(row, (&predicted, &residual))| {
                    let numbers = self.rows.columns.iter().map(|column| column[row]).chain([
                        observed[row],
                        predicted,
                        residual,
                    ]);
                    group
                        .labels
                        .iter()
                        .cloned()
                        .chain(numbers.map(cell))
                        .chain([self.rows.lines[row].to_string()])
                        .collect()
                },
            )
        });
        write_table(out, self.options.by.iter().cloned().chain(names).collect(), lines)
    }

    fn write_plots(&self, path: &Path) -> Failable<()> {
        let [(response, y), (_, x)] = [0, 1].map(|index| self.roles.columns[index]);
        let left_side = self.options.model.split('=').next().unwrap_or_default().trim();
        let y_label =
            if left_side.trim_matches(['"', '`']) == response { &self.headings[y] } else { left_side };
        for (index, (group, report)) in self.groups().enumerate() {
            if let Ok(report) = report {
                let svg = report.plot_with_labels(&self.headings[x], y_label)?;
                write_to(&plot_path(path, index, group), |out| out.write_all(svg.as_bytes()))?;
            }
        }
        Ok(())
    }
}

fn status(parameter: &Parameter) -> &'static str {
    match parameter.status() {
        Status::Estimated => "estimated",
        Status::Fixed => "fixed",
        Status::AtLowerBound => "lower_bound",
        Status::AtUpperBound => "upper_bound",
        _ => "undetermined",
    }
}

/// `fit-2-B1.svg` for `fit.svg`. The number keeps apart labels that are one file name, and no label names a folder.
fn plot_path(path: &Path, index: usize, group: &Group) -> PathBuf {
    const LONGEST_LABEL: usize = 40;
    if group.labels.is_empty() {
        return path.to_owned();
    }
    let label =
        group.labels.join("-").replace(|letter: char| !letter.is_alphanumeric() && letter != '-', "_");
    let mut name = path.file_stem().unwrap_or_default().to_owned();
    name.push(format!("-{}-{label:.LONGEST_LABEL$}.svg", index + 1));
    path.with_file_name(name)
}

fn cell(value: f64) -> String {
    if value.is_nan() { String::new() } else { format!("{value:?}") }
}

fn write_table(
    out: &mut dyn Write,
    header: Vec<String>,
    lines: impl Iterator<Item = Vec<String>>,
) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    for cells in [header].into_iter().chain(lines) {
        writer.write_record(cells.iter().map(|text| csv_text(text))).map_err(|error| {
            match error.into_kind() {
                csv::ErrorKind::Io(error) => error,
                other => io::Error::other(format!("{other:?}")),
            }
        })?;
    }
    writer.flush()
}

fn write_to(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Failable<()> {
    let buffered = |out: &mut dyn Write| {
        let mut out = BufWriter::new(out);
        write(&mut out).and_then(|()| out.flush())
    };
    let written = match file(path) {
        Some(path) => File::create(path).and_then(|mut file| buffered(&mut file)),
        None => buffered(&mut io::stdout().lock()),
    };
    match written {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(format!(
            "{}: cannot be written: {error}",
            file(path).unwrap_or("standard output".as_ref()).display()
        )
        .into()),
        _ => Ok(()),
    }
}
