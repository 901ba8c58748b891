//! How results show themselves in Jupyter. evcxr calls `evcxr_display` on a cell's last value.

use super::table::row;
use super::text::{html, show_in_evcxr};
use super::{MaskPicture, Plot, Report, Results, Table};
use crate::error::Result;
use crate::run::Outcome;

impl Outcome {
    /// The (evaluations, error or best value) points of the run's history, for [`Plot::line`].
    pub fn curve(&self) -> Vec<(f64, f64)> {
        self.history()
            .iter()
            .map(|record| (record.evaluations as f64, record.error.unwrap_or(record.best_value)))
            .collect()
    }

    /// The convergence plot, on a log scale unless some value is negative.
    pub fn plot(&self) -> Plot {
        let (curve, measure) = (self.curve(), if self.error().is_some() { "error" } else { "best value" });
        let log = self.error().is_some() || curve.iter().all(|point| point.1 >= 0.0);
        let plot =
            Plot::new("Convergence", "evaluations", measure).line(format!("seed {}", self.seed()), curve);
        if log { plot.log_y() } else { plot }
    }

    fn to_html(&self) -> Result<String> {
        let summary = Table::new(
            "Outcome",
            ["", ""],
            self.summary().into_iter().map(|(label, value)| row![label, value]),
        );
        Ok(summary.to_html() + &self.plot().to_svg()?)
    }
}

macro_rules! displays {
    ($($type:ty: $mime_type:literal = $content:expr;)+) => {$(
        impl $type {
            /// Shows this in a Jupyter notebook.
            pub fn evcxr_display(&self) {
                let content: fn(&Self) -> Result<String> = $content;
                match content(self) {
                    Ok(content) => show_in_evcxr($mime_type, &content),
                    Err(error) => show_in_evcxr("text/html", &html(&error.to_string())),
                }
            }
        }
    )+};
}

displays! {
    Outcome: "text/html" = Self::to_html;
    Plot: "image/svg+xml" = Self::to_svg;
    MaskPicture: "image/svg+xml" = Self::to_svg;
    Table: "text/html" = |table| Ok(table.to_html());
    Results: "text/html" = |results| Ok(results.tables().iter().map(Table::to_html).collect());
    Report: "text/html" = Self::to_html;
}
