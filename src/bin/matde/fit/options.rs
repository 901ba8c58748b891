//! The options of `matde fit`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::UnknownArgumentValueParser;
use clap::{Arg, ArgAction, Args, Command, ValueEnum};
use matde::fit::{Loss, Model};
use matde::formula::text::Formula;

use crate::Failable;
use crate::options::seconds;
use crate::output::quoted;
use crate::search::Search;
use crate::table::Format;
use crate::variable::{Assignment, Variable, number};

const HELP: &str = "\
Example:
  matde fit decay.csv 'counts = a*exp(-k*t) + c' --sigma error --by well --plot decay.svg

A name that is no column is a parameter, and needs no start or bounds. Put a heading that has spaces in double
quotes. `matde minimize --help` lists the functions.";

#[derive(Args)]
#[command(allow_negative_numbers = true, allow_missing_positional = true, after_help = HELP, args = refused())]
pub struct Fit {
    /// A file of text, such as CSV [default: standard input]
    table: Option<PathBuf>,
    /// A column, `=` and a formula, in single quotes
    pub(super) model: String,
    /// A parameter's bounds, as in k=0..10 or k=0..; may be repeated
    #[arg(long = "var", value_name = "NAME=RANGE")]
    bounds: Vec<Variable>,
    /// A guess at a parameter; may be repeated
    #[arg(long, value_name = "NAME=VALUE")]
    start: Vec<Assignment>,
    /// Hold a parameter at this value; may be repeated
    #[arg(long, value_name = "NAME=VALUE")]
    fix: Vec<Assignment>,
    /// Fit each group of rows that agree in this column; may be repeated
    #[arg(long, value_name = "COLUMN")]
    pub(super) by: Vec<String>,
    /// The left side's standard deviation: a column, or one number
    #[arg(long, value_name = "COLUMN", group = "weighting")]
    sigma: Option<String>,
    /// The same, where it is right only up to a factor
    #[arg(long, value_name = "COLUMN", group = "weighting")]
    relative_sigma: Option<String>,
    /// What each squared residual is multiplied by
    #[arg(long, value_name = "COLUMN", group = "weighting", alias = "weights")]
    weight: Option<String>,
    /// A robust loss, for data with outliers
    #[arg(long, value_name = "NAME")]
    loss: Option<RobustLoss>,
    /// The weighted residual beyond which a point counts for less
    #[arg(long, value_name = "VALUE", default_value_t = 1.0, requires = "loss")]
    loss_scale: f64,
    /// Only descend from the start
    #[arg(long)]
    local: bool,

    /// Print a JSON object for each group, one a line
    #[arg(long, help_heading = "Results")]
    pub(super) json: bool,
    /// Write a line of CSV for each group, to this file or in place of the report
    #[arg(long, value_name = "FILE", num_args = 0..=1, default_missing_value = "-", help_heading = "Results")]
    pub(super) csv: Option<PathBuf>,
    /// Write each row's prediction and residual as CSV
    #[arg(long, value_name = "FILE", help_heading = "Results")]
    pub(super) residuals: Option<PathBuf>,
    /// Draw the data, the curve and the residuals as SVG; with --by, in a file for each group
    #[arg(long, value_name = "FILE", help_heading = "Results")]
    pub(super) plot: Option<PathBuf>,

    #[command(flatten, next_help_heading = "The table")]
    pub(super) format: Format,

    /// Stop each fit after about this many evaluations of the model
    #[arg(long, value_name = "N", help_heading = "Running")]
    evaluations: Option<u64>,
    /// Stop after this long
    #[arg(long, value_name = "S", value_parser = seconds, help_heading = "Running")]
    seconds: Option<Duration>,
    /// The seed of the search for starts [default: 0]
    #[arg(long, value_name = "S", help_heading = "Running")]
    seed: Option<u64>,
    /// [default: all cores]
    #[arg(long, value_name = "T", help_heading = "Running")]
    threads: Option<usize>,
}

#[derive(Clone, Copy, ValueEnum)]
enum RobustLoss {
    #[value(alias = "soft_l1")]
    SoftL1,
    Huber,
    Cauchy,
}

#[derive(Clone, Copy)]
pub enum Weighting {
    Sigma,
    RelativeSigma,
    Weight,
}

impl Weighting {
    pub fn option(self) -> &'static str {
        match self {
            Self::Sigma => "--sigma",
            Self::RelativeSigma => "--relative-sigma",
            Self::Weight => "--weight",
        }
    }
}

/// The options of a search that mean nothing for a fit, hidden, and each with the reason.
fn refused() -> Vec<Arg> {
    const SHARED: [&str; 5] = ["evaluations", "seconds", "seed", "threads", "json"];
    let reason = "a fit has one method, no back end, checkpoint or log, \
                  and only --evaluations and --seconds for limits";
    let refuse = |arg: &Arg| {
        let arg = arg.clone().hide(true).action(ArgAction::Set).num_args(0..=1).default_value(None);
        arg.default_missing_value("").value_parser(UnknownArgumentValueParser::suggest(reason))
    };
    let search = Search::augment_args(Command::new("search"));
    search.get_arguments().filter(|arg| !SHARED.contains(&arg.get_id().as_str())).map(refuse).collect()
}

/// `None` for the dash that stands for standard input or output.
pub fn file(path: &Path) -> Option<&Path> {
    (path != "-").then_some(path)
}

impl Fit {
    pub(super) fn path(&self) -> Option<&Path> {
        self.table.as_deref().and_then(file)
    }

    /// The model's two sides, once the options that need no table have been checked.
    pub(super) fn equation(&self) -> Failable<(Formula, Formula)> {
        if !self.model.contains('=') && Path::new(&self.model).exists() {
            let file = quoted(&self.model);
            return Err(
                format!("{file} is a file; give the table and then a model, such as 'y = a*x + b'").into()
            );
        }
        self.check_outputs()?;
        Ok(Formula::parse_equation(&self.model)?)
    }

    fn check_outputs(&self) -> Failable<()> {
        let identity = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).ok();
        let mut taken = vec![self.path().and_then(identity), self.json.then(|| "-".into())];
        for path in [&self.csv, &self.residuals, &self.plot].into_iter().flatten() {
            let target = file(path).map_or(Some(path.clone()), identity);
            if target.is_some() && taken.contains(&target) {
                return Err(match file(path) {
                    Some(path) => format!(
                        "{} would be written over the table or a result; name another file",
                        path.display()
                    ),
                    None => "standard output takes one result; name a file for the others".to_owned(),
                }
                .into());
            }
            taken.push(target);
        }
        match &self.plot {
            Some(path)
                if !path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg")) =>
            {
                Err(format!("{}: a plot is SVG; end its name with .svg", path.display()).into())
            }
            _ => Ok(()),
        }
    }

    /// The names that options call parameters.
    pub(super) fn declared(&self) -> Vec<&str> {
        let assigned = self.start.iter().chain(&self.fix).map(|assignment| assignment.name.as_str());
        self.bounds.iter().map(|variable| variable.name.as_str()).chain(assigned).collect()
    }

    /// With its column or number.
    pub(super) fn weighting(&self) -> Option<(Weighting, &str)> {
        let options = [
            (Weighting::Sigma, &self.sigma),
            (Weighting::RelativeSigma, &self.relative_sigma),
            (Weighting::Weight, &self.weight),
        ];
        options.into_iter().find_map(|(kind, name)| Some((kind, name.as_deref()?)))
    }

    pub(super) fn settings<'f>(&self, model: &'f Model<'f>) -> Failable<matde::fit::Fit<'f>> {
        let loss = self.loss.map(|loss| match loss {
            RobustLoss::SoftL1 => Loss::SoftL1(self.loss_scale),
            RobustLoss::Huber => Loss::Huber(self.loss_scale),
            RobustLoss::Cauchy => Loss::Cauchy(self.loss_scale),
        });
        let mut fit = given!(
            matde::fit::Fit::new(model),
            loss = loss,
            seed = self.seed,
            threads = self.threads,
            max_evaluations = self.evaluations,
            max_time = self.seconds,
        );
        for Variable { name, length, bounds, is_whole, choices, .. } in &self.bounds {
            if length.is_some() || *is_whole || !choices.is_empty() {
                let remedy =
                    format!("give it a range, as in --var {name}=0..10, or a value with --start or --fix");
                return Err(format!("the parameter `{name}` is one real number; {remedy}").into());
            }
            fit = fit.bounds(name, bounds.0, bounds.1);
        }
        for Assignment { name, value } in &self.start {
            fit = fit.start(name, number(value)?);
        }
        for Assignment { name, value } in &self.fix {
            fit = fit.fix(name, number(value)?);
        }
        Ok(if self.local { fit.local() } else { fit })
    }
}
