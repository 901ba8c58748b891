//! How often a fit finds the best optimum with no start: on simulated curves in random units, and on NIST's
//! regressions if `MATDE_DATA` names their folder. An argument picks the cases whose names contain it.

mod support {
    pub mod curves;
    pub mod regressions;
}

use std::time::Instant;

use matde::fit::{Data, Fit};
use matde::stages::Key;
use support::curves::{self, Simulated};
use support::regressions::Regression;

const RUNS: u64 = 20;

fn main() {
    let filter = std::env::args().skip(1).find(|word| !word.starts_with('-')).unwrap_or_default();
    for curve in curves::all() {
        for (form, model) in [("formula", &curve.formula), ("closure", &curve.closure)] {
            show(&format!("curves/{form}/{}", curve.name), &filter, |run| {
                let key = Key::new(run);
                let Simulated { truth, x, y } = curve.simulate(key);
                let from_truth = model
                    .names()
                    .iter()
                    .zip(truth)
                    .fold(Fit::new(&curve.formula), |fit, (name, value)| fit.start(name, value));
                let best = from_truth.local().run(&Data::new(&x, &y)).unwrap().rss();
                let [x_unit, y_unit] =
                    [50, 51].map(|index| 10f64.powf(24.0 * key.child(index).uniform() - 12.0));
                let [x, y] = [(x, x_unit), (y, y_unit)]
                    .map(|(all, unit)| Vec::from_iter(all.iter().map(|it| it * unit)));
                let report = Fit::new(model).seed(run).run(&Data::new(&x, &y));
                report.map_or((false, 0), |it| {
                    (it.rss() <= (1.0 + 1e-6) * best * y_unit * y_unit, it.evaluations())
                })
            });
        }
    }
    let Some(folder) = std::env::var_os("MATDE_DATA") else { return };
    for regression in Regression::read_all(folder.as_ref()) {
        for (form, model) in ["formula", "closure"].iter().zip(&regression.models) {
            for (place, in_box) in [("box", true), ("free", false)] {
                show(&format!("nist/{form}/{place}/{}", regression.name), &filter, |seed| {
                    let report = regression.fit(model, in_box, seed);
                    let [rss, values, errors] = regression.digits(&report);
                    (rss >= 6.0 && values >= 6.0 && errors >= 3.0, report.evaluations())
                });
            }
        }
    }
}

/// `run` gives whether it found the optimum, and its evaluations.
fn show(name: &str, filter: &str, run: impl Fn(u64) -> (bool, u64)) {
    if !name.contains(filter) {
        return;
    }
    let timed = |index| {
        let start = Instant::now();
        (run(index), start.elapsed())
    };
    let mut runs = Vec::from_iter((0..RUNS).map(timed));
    runs.sort_by_key(|&(_, time)| time);
    let (solved, ((_, evaluations), time)) =
        (runs.iter().filter(|run| run.0.0).count(), runs[runs.len() / 2]);
    println!("{name:36} {solved:3} of {RUNS}; the median run took {time:9.2?} and {evaluations} evaluations");
}
