//! A report as text, as HTML and as a plot.

use std::fmt;

use super::covariance::is_extreme;
use super::model::predict;
use super::{Data, Loss, Parameter, Report, Status};
use crate::algorithms::solvers::levenberg_marquardt::Ending;
use crate::error::Result;
use crate::study::table::row;
use crate::study::text::{html, printable, show_in_evcxr};
use crate::study::{Plot, Table};

/// Smaller correlations are not listed.
const STRONG: f64 = 0.5;

/// The most observations that are drawn, and the points of a formula's curve.
const MOST_MARKS: usize = 2000;
const CURVE_POINTS: usize = 1000;

impl Report {
    /// What a reader should know before trusting the numbers, a sentence each.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        warnings.extend(match self.ending {
            _ if self.values().into_iter().any(is_extreme) => Some(
                "A parameter is too large or too small for its square to be a number, so the fit may have stopped short. \
                 Centre or rescale the predictor."
                    .to_owned(),
            ),
            Ending::Converged => None,
            Ending::Stalled => Some(
                "The fit stopped where the slope is not zero. The model may have a kink or noise there, and then \
                 the standard errors are rough."
                    .to_owned(),
            ),
            _ => Some("The fit had not converged when it stopped. Allow it more, or give bounds.".to_owned()),
        });
        let named = |status| {
            let names = self.parameters().iter().filter(|parameter| parameter.status() == status);
            Some(Vec::from_iter(names.map(Parameter::name)).join(", ")).filter(|names| !names.is_empty())
        };
        for (status, side) in [(Status::AtLowerBound, "lower"), (Status::AtUpperBound, "upper")] {
            warnings.extend(named(status).map(|names| {
                format!("On the {side} bound: {names}. The other errors assume that it is right.")
            }));
        }
        warnings.extend(named(Status::Undetermined).map(|names| {
            format!("The data cannot determine {names}. Fix a parameter or simplify the model, and centre a predictor that lies far from zero.")
        }));
        if self
            .parameters()
            .iter()
            .any(|it| it.status() == Status::Estimated && it.standard_error().is_none())
        {
            warnings.push(match self.degrees_of_freedom() {
                0 => "There are no spare points to estimate the scatter from. Give sigmas for standard errors.",
                _ => "Too few residuals are within the loss's scale for standard errors. Use a larger scale.",
            }.to_owned());
        }
        warnings
    }

    fn parameter_rows(&self) -> Vec<[String; 4]> {
        let row = |parameter: &Parameter| {
            let error = parameter.standard_error();
            let shown = |value: f64| with_digits(value, digits_for(value, error));
            let remark = match (parameter.confidence_interval(0.95), parameter.status()) {
                (Some((low, high)), _) => format!("{} to {}", shown(low), shown(high)),
                (None, Status::Estimated) => String::new(),
                (None, Status::Fixed) => "fixed".to_owned(),
                (None, Status::AtLowerBound) => "on its lower bound".to_owned(),
                (None, Status::AtUpperBound) => "on its upper bound".to_owned(),
                (None, Status::Undetermined) => "undetermined".to_owned(),
            };
            let error = error.map_or("-".to_owned(), |error| with_digits(error, 3));
            [printable(parameter.name()), shown(parameter.value()), error, remark]
        };
        self.parameters().iter().map(row).collect()
    }

    fn statistics(&self) -> Vec<(String, String)> {
        let mut rows = vec![
            ("points".to_owned(), self.points().to_string()),
            ("degrees of freedom".to_owned(), self.degrees_of_freedom().to_string()),
        ];
        let numbers = [
            ("sum of squares", self.rss()),
            ("reduced chi-square", self.reduced_chi_square()),
            ("AIC", self.aic()),
            ("BIC", self.bic()),
        ];
        let finite = numbers.into_iter().filter(|(_, value)| value.is_finite());
        rows.extend(finite.map(|(label, value)| (label.to_owned(), with_digits(value, 6))));
        if self.shared.loss != Loss::Squares {
            rows.push(("loss".to_owned(), format!("{:?}", self.shared.loss)));
        }
        let correlations = self.correlations();
        let mut pairs =
            Vec::from_iter(correlations.indexed_iter().filter(|((i, j), r)| i < j && r.abs() >= STRONG));
        pairs.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
        let name = |index: usize| printable(self.parameters()[index].name());
        let correlation =
            |((i, j), r)| (format!("correlation of {} and {}", name(i), name(j)), format!("{r:.3}"));
        rows.extend(pairs.into_iter().take(10).map(correlation));
        rows
    }

    /// The report's tables, its warnings and its [plot](Self::plot), as HTML.
    pub fn to_html(&self) -> Result<String> {
        let parameters = self.parameter_rows().into_iter().map(|[a, b, c, d]| row![a, b, c, d]);
        let statistics = self.statistics().into_iter().map(|(label, value)| row![label, value]);
        let warnings: String =
            self.warnings().iter().map(|text| format!("<p><b>{}</b></p>\n", html(text))).collect();
        let tables = [Table::new("Parameters", HEADER, parameters), Table::new("Fit", ["", ""], statistics)];
        Ok(tables[0].to_html() + &warnings + &tables[1].to_html() + &self.plot()?)
    }

    /// An SVG document of the data, the curve and the residuals. With several predictors they are drawn by row.
    pub fn plot(&self) -> Result<String> {
        self.plot_with_labels("x", "y")
    }

    /// As [`Report::plot`], with the names of the predictor and of the observed values.
    pub fn plot_with_labels(&self, x_label: &str, y_label: &str) -> Result<String> {
        let (predictor, predictions, residuals) = (self.predictor(), self.predictions(), self.residuals());
        let x = |row: usize| predictor.get(row).copied().unwrap_or(row as f64);
        let mut rows = Vec::from_iter((0..self.points()).step_by(self.points().div_ceil(MOST_MARKS)));
        rows.sort_by(|&a, &b| x(a).total_cmp(&x(b)));
        let (low, high) = (x(rows[0]), x(rows[rows.len() - 1]));
        let curve = match &self.shared.formula {
            Some(formula) if !predictor.is_empty() => {
                let at = |index| low + (high - low) * (index as f64 / CURVE_POINTS as f64);
                let mut xs = Vec::from_iter((0..=CURVE_POINTS).map(at).chain(rows.iter().map(|&row| x(row))));
                xs.sort_by(f64::total_cmp);
                xs.iter().copied().zip(predict(formula, &self.values(), &Data::new(&xs, &xs))).collect()
            }
            _ => Vec::from_iter(rows.iter().filter_map(|&row| Some((x(row), *predictions.get(row)?)))),
        };
        // Doses and frequencies are often spaced by factors.
        let is_log =
            !predictor.is_empty() && low > 0.0 && high > 100.0 * low && x(rows[rows.len() / 2]) < 0.1 * high;
        let plot = |title: &str, y_label: &str| {
            let plot = Plot::new(title, if predictor.is_empty() { "row" } else { x_label }, y_label);
            if is_log { plot.log_x() } else { plot }
        };
        let scatter = plot("Residuals", "residual")
            .marks("residuals", rows.iter().map(|&row| (x(row), residuals[row])))
            .line("zero", [(low, 0.0), (high, 0.0)]);
        if predictions.is_empty() {
            return scatter.to_svg();
        }
        let observed = rows.iter().map(|&row| (x(row), predictions[row] + residuals[row]));
        plot("Fit", y_label).marks("data", observed).line("model", curve).above(&scatter)
    }

    /// Shows this in a Jupyter notebook.
    pub fn evcxr_display(&self) {
        show_in_evcxr("text/html", &self.to_html().unwrap_or_else(|error| html(&error.to_string())));
    }
}

const HEADER: [&str; 4] = ["parameter", "value", "standard error", "95% interval"];

/// Six significant digits, or as many as it takes to show two of the `error`.
fn digits_for(value: f64, error: Option<f64>) -> usize {
    let needed =
        error.filter(|&error| error > 1e-13 * value.abs()).map_or(0.0, |error| (value / error).abs().log10());
    ((needed + 3.0) as usize).clamp(6, 15)
}

fn with_digits(value: f64, digits: usize) -> String {
    match value.abs().log10().floor() {
        _ if value == 0.0 => "0".to_owned(),
        power if (-4.0..digits as f64).contains(&power) => {
            format!("{value:.*}", (digits as f64 - 1.0 - power) as usize)
        }
        _ => format!("{value:.*e}", digits - 1),
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = [vec![HEADER.map(str::to_owned)], self.parameter_rows()].concat();
        let [a, b, c] =
            [0, 1, 2].map(|column| rows.iter().map(|row| row[column].chars().count()).fold(0, usize::max));
        for [name, value, error, remark] in &rows {
            writeln!(f, "{}", format!("{name:a$}  {value:>b$}  {error:>c$}  {remark}").trim_end())?;
        }
        let statistics = self.statistics();
        let width = statistics.iter().map(|(label, _)| label.chars().count()).fold(0, usize::max);
        statistics.iter().try_for_each(|(label, value)| write!(f, "\n{label:width$}  {value}"))?;
        self.warnings().iter().try_for_each(|warning| write!(f, "\n\nWarning: {}", printable(warning)))
    }
}

impl fmt::Debug for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Report");
        fields
            .field("parameters", &self.parameters())
            .field("rss", &self.rss())
            .field("points", &self.points());
        fields.field("converged", &self.converged()).finish_non_exhaustive()
    }
}
