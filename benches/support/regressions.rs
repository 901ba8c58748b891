//! NIST's nonlinear regressions as fits, read from `nist.json` and `nist-errors.json`.

use std::path::Path;

use matde::fit::{Data, Fit, Model, Report};
use serde_json::Value;

use super::curves::both;

pub struct Regression {
    pub name: String,
    /// As a formula, and as a closure.
    pub models: [Model<'static>; 2],
    x: Vec<f64>,
    y: Vec<f64>,
    bounds: Vec<(f64, f64)>,
    certified: Vec<f64>,
    errors: Vec<f64>,
    rss: f64,
}

fn models(name: &str) -> (Model<'static>, Model<'static>) {
    match name {
        "Misra1a" => both!(|[a, b], x| a * (1.0 - (-b * x).exp())),
        "Chwirut2" => both!(|[a, b, c], x| (-a * x).exp() / (b + c * x)),
        "DanWood" => both!(|[a, b], x| a * x.powf(b)),
        "Lanczos3" => {
            both!(|[a, b, c, d, e, f], x| a * (-b * x).exp() + c * (-d * x).exp() + e * (-f * x).exp())
        }
        "Gauss1" => both!(|[a, b, c, d, e, f, g, h], x| {
            a * (-b * x).exp()
                + c * (-(x - d).powi(2) / e.powi(2)).exp()
                + f * (-(x - g).powi(2) / h.powi(2)).exp()
        }),
        "Kirby2" => both!(|[a, b, c, d, e], x| (a + b * x + c * x * x) / (1.0 + d * x + e * x * x)),
        "MGH09" => both!(|[a, b, c, d], x| a * (x * x + x * b) / (x * x + x * c + d)),
        "MGH17" => both!(|[a, b, c, d, e], x| a + b * (-x * d).exp() + c * (-x * e).exp()),
        "Thurber" => both!(|[a, b, c, d, e, f, g], x| {
            (a + b * x + c * x.powi(2) + d * x.powi(3)) / (1.0 + e * x + f * x.powi(2) + g * x.powi(3))
        }),
        "Rat42" => both!(|[a, b, c], x| a / (1.0 + (b - c * x).exp())),
        "Eckerle4" => both!(|[a, b, c], x| a / b * (-0.5 * ((x - c) / b).powi(2)).exp()),
        "Bennett5" => both!(|[a, b, c], x| a * (b + x).powf(-1.0 / c)),
        other => panic!("there is no model for {other}"),
    }
}

/// The fewest digits in which any of some numbers agrees with its certified value, once both are sorted by size.
/// A model's terms may come in any order.
fn digits(found: impl IntoIterator<Item = f64>, certified: &[f64]) -> f64 {
    let [mut found, mut certified] = [Vec::from_iter(found), certified.to_vec()];
    found.sort_by(f64::total_cmp);
    certified.sort_by(f64::total_cmp);
    let agreement = |(a, b): (&f64, &f64)| if a.is_finite() { -((a - b) / b).abs().log10() } else { 0.0 };
    found.iter().zip(&certified).map(agreement).fold(11.0, f64::min)
}

impl Regression {
    pub fn read_all(data: &Path) -> Vec<Self> {
        let read =
            |file| serde_json::from_str::<Value>(&std::fs::read_to_string(data.join(file)).unwrap()).unwrap();
        let (problems, errors) = (read("nist.json"), read("nist-errors.json"));
        let numbers = |list: &Value| serde_json::from_value::<Vec<f64>>(list.clone()).unwrap();
        let regression = |problem: &Value| {
            let name = problem["name"].as_str().unwrap();
            Self {
                name: name.to_owned(),
                models: models(name).into(),
                x: numbers(&problem["x"]),
                y: numbers(&problem["y"]),
                bounds: numbers(&problem["lower"]).into_iter().zip(numbers(&problem["upper"])).collect(),
                certified: numbers(&problem["certified"]),
                errors: numbers(&errors[name]),
                rss: problem["rss"].as_f64().unwrap(),
            }
        };
        problems.as_array().unwrap().iter().map(regression).collect()
    }

    pub fn fit(&self, model: &Model<'_>, in_box: bool, seed: u64) -> Report {
        let bounds = model.names().iter().zip(&self.bounds).filter(|_| in_box);
        let fit = bounds.fold(Fit::new(model), |fit, (name, &(lower, upper))| fit.bounds(name, lower, upper));
        fit.seed(seed).run(&Data::new(&self.x, &self.y)).unwrap()
    }

    /// The right digits of the sum of squares, the parameters and their standard errors.
    pub fn digits(&self, report: &Report) -> [f64; 3] {
        let errors =
            report.parameters().iter().map(|parameter| parameter.standard_error().unwrap_or(f64::NAN));
        [
            digits([report.rss()], &[self.rss]),
            digits(report.values(), &self.certified),
            digits(errors, &self.errors),
        ]
    }
}
