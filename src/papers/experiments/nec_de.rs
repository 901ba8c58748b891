//! NEC Tables 3 to 5.

use std::time::Instant;

use ndarray::{Array1, Array2};

use super::{Contents, Description};
use crate::algorithms::{De, Differences};
use crate::error::Result;
use crate::limits::check_size;
use crate::operators::Crossover;
use crate::papers::form::{Form, Program};
use crate::papers::job::{Case, Figures, Job, Limit, Protocol};
use crate::papers::matrix::{self, MatrixDe};
use crate::papers::measurements::Slice;
use crate::papers::published::{cited, published};
use crate::papers::serial::{self, SerialDe};
use crate::study::table::{Cell, row};
use crate::study::{Plot, Table};

pub(super) const DESCRIPTION: Description = Description {
    title: "NEC Tables 3 to 5: serial DE against matrix DE",
    notes: "The serial form is a plain loop, with the looped crossover and an objective written over the standard library. The \
            matrix form is the paper's Algorithm 2 as printed, with dense masks and gathered matrices; it is called plain in a \
            build without MKL. Both have one thread. The fused form is the library's stages and built-in function, on all \
            threads. Reuse, which evaluates only the blocks that a trial has changed, is off unless a row names it. On CUDA, \
            the literal form runs one operation at a time, as the paper's CuPy program does. A speed-up compares time for a \
            generation on one machine. Algorithm 6 is how the paper drew its indices. It ran Python and Cython on an i5-9600K \
            and a GTX 760.",
    scaled: "one run instead of five, and a two-hundredth of the generations, so the best values are far from the paper's.",
    jobs,
    report,
};

const DISTINCT: &str = "distinct";
const CHAINED: &str = "Algorithm 6";
const CROSSOVERS: [Crossover; 2] = [Crossover::Nec, Crossover::Binomial];

/// The forms that have a row even if they were not run.
const FORMS: [Form; 5] = [Form::Serial, Form::MklMatrix, Form::Fused, Form::CudaLiteral, Form::CudaFused];

/// Table 2.
#[derive(Clone, Copy)]
struct Workload {
    function: &'static str,
    of_a_point: fn(&[f64]) -> f64,
    of_a_matrix: fn(&Array2<f64>) -> Array1<f64>,
    dimension: usize,
    members: usize,
    f: f64,
    cr: f64,
    generations: u64,
}

const WORKLOADS: [Workload; 3] = [
    Workload {
        function: "nec-ackley",
        of_a_point: |x| serial::functions::ackley(x, 0.02),
        of_a_matrix: matrix::functions::ackley,
        dimension: 1000,
        members: 500,
        f: 0.5,
        cr: 0.2,
        generations: 30_000,
    },
    Workload {
        function: "nec-griewank",
        of_a_point: serial::functions::griewank,
        of_a_matrix: matrix::functions::griewank,
        dimension: 500,
        members: 300,
        f: 0.25,
        cr: 0.45,
        generations: 20_000,
    },
    Workload {
        function: "nec-rosenbrock",
        of_a_point: serial::functions::rosenbrock,
        of_a_matrix: matrix::functions::rosenbrock,
        dimension: 50,
        members: 100,
        f: 0.65,
        cr: 0.95,
        generations: 10_000,
    },
];

fn figures(best: f64, best_generation: u64, seconds: f64, generations: u64) -> Figures {
    let figures = Figures::default().with("error", best).with("best generation", best_generation as f64);
    figures.with("seconds", seconds).with("ms a generation", 1e3 * seconds / generations as f64)
}

impl Workload {
    fn measure(self, case: &Case, protocol: &Protocol, generations: u64) -> Result<Figures> {
        let Self { members, f, cr, .. } = self;
        let crossover = case.part.parse()?;
        let function = protocol.function(case)?;
        if case.program == Program::Library {
            let differences =
                if case.variant == CHAINED { Differences::Chained } else { Differences::Distinct };
            let de = De::new().f(f).cr(cr).crossover(crossover).differences(differences);
            let outcome = case.warmed_up(&function, de)?.run()?;
            let seconds = outcome.elapsed().as_secs_f64();
            let figures = figures(outcome.best_value(), outcome.best_generation(), seconds, generations);
            return Ok(figures.with_curve(&outcome.curve()));
        }
        let matrices = if case.program == Program::Serial { 2 } else { 8 };
        check_size(members, case.dimension, matrices * 8 * members as u128 * case.dimension as u128)?;
        let bounds = function.bounds();
        let run = |generations| match case.program {
            Program::Serial => Ok(SerialDe { members, f, cr, crossover }.run(
                self.of_a_point,
                &bounds,
                generations,
                case.seed,
            )),
            _ => {
                MatrixDe { members, f, cr, crossover }.run(self.of_a_matrix, &bounds, generations, case.seed)
            }
        };
        // These warm up like the others, since MKL chooses its kernels on the first call.
        run(2)?;
        let start = Instant::now();
        let (best, found_in) = run(generations)?;
        Ok(figures(best, found_in, start.elapsed().as_secs_f64(), generations))
    }

    fn cases(self, protocol: &Protocol, crossover: Crossover, dimension: usize, limit: Limit) -> Vec<Case> {
        let case =
            protocol.case(&crossover.to_string(), DISTINCT, self.function, (self.members, dimension), limit);
        let mut cases = Vec::from_iter(protocol.by(Program::Serial, &case));
        let chained = |case: &Case| Case { variant: CHAINED.to_owned(), ..case.clone() };
        cases.extend(protocol.by(Program::Matrix, &chained(&case)));
        let library = protocol.on_timed_backends(&case);
        // The way that indices are drawn affects the values and not the time, so one back end shows it.
        cases.extend(library.first().map(chained));
        cases.extend(library);
        // A binomial trial changes every block.
        cases.extend(protocol.reusing(&case).filter(|_| crossover == Crossover::Nec));
        cases
    }

    fn published_rows(self, crossover: &str) -> [Vec<Cell>; 3] {
        ["serial", "MKL", "CUDA"].map(|form| {
            let figure =
                |column| published("nec-de", format_args!("{}/{crossover}/{form}", self.function), column);
            let pace = figure("seconds").map(|seconds| 1e3 * seconds / self.generations as f64);
            let figures = [figure("best"), figure("generation"), figure("seconds"), pace, figure("speed-up")];
            let budget = Limit::Generations(self.generations).to_string();
            [row![crossover, format!("paper, {form}"), CHAINED, budget, ""], figures.map(cited).into()]
                .concat()
        })
    }
}

fn jobs(protocol: &Protocol) -> Vec<Job> {
    let mut jobs = Vec::new();
    for workload in WORKLOADS {
        let generations = workload.generations / protocol.pick(200, 1);
        for dimension in protocol.dimensions(&[workload.dimension], &[workload.dimension]) {
            let cases =
                |crossover| workload.cases(protocol, crossover, dimension, Limit::Generations(generations));
            let measure =
                move |case: &Case, protocol: &Protocol| workload.measure(case, protocol, generations);
            jobs.extend(Job::timed(CROSSOVERS.into_iter().flat_map(cases), protocol.runs(1, 5), measure));
        }
    }
    jobs
}

/// Our rows for one function and crossover.
fn our_rows(crossover: &str, group: &Slice<'_>) -> Vec<Vec<Cell>> {
    let pace = |runs: &Slice<'_>| runs.mean("ms a generation");
    let mut rows = Vec::new();
    for column in group.columns(&FORMS) {
        let measured = group.column(&column).groups(|entry| (&entry.case.variant, entry.case.limit));
        if measured.is_empty() {
            rows.push([row![crossover, &*column, "", "", 0usize], vec![Cell::from(None); 5]].concat());
        }
        for runs in measured {
            let case = runs.first().case;
            let label = row![crossover, &*column, &*case.variant, case.limit.to_string(), runs.len()];
            let means =
                ["error", "best generation", "seconds", "ms a generation"].map(|name| runs.mean(name).into());
            rows.push([label, means.into(), row![group.speed_up(&runs, pace)]].concat());
        }
    }
    rows
}

fn convergence(title: &str, group: &Slice<'_>) -> Plot {
    let mut plot = Plot::new(title, "evaluations", "best value").log_y();
    let library = group.filter(|entry| entry.case.program == Program::Library);
    for runs in library.groups(|entry| (&entry.case.part, &entry.case.variant)) {
        let case = runs.first().case;
        let longest = runs.groups(|entry| entry.case.limit).pop().map(|longest| longest.curve());
        plot = plot.line(format!("{}, {}", case.part, case.variant), longest.unwrap_or_default());
    }
    plot
}

fn report(all: &Slice<'_>) -> Contents {
    const COLUMNS: [&str; 10] = [
        "crossover",
        "form",
        "indices",
        "budget",
        "runs",
        "best value",
        "best generation",
        "seconds",
        "ms a generation",
        "speed-up",
    ];
    let mut contents = Contents::default();
    for (workload, number) in WORKLOADS.into_iter().zip(3..) {
        for group in
            all.filter(|entry| entry.case.function == workload.function).groups(|entry| entry.case.dimension)
        {
            let dimension = group.first().case.dimension;
            let title = format!("Table {number}: {}, D = {dimension}", workload.function);
            let mut rows = Vec::new();
            for crossover in CROSSOVERS.map(|crossover| crossover.to_string()) {
                rows.extend(our_rows(&crossover, &group.part(&crossover)));
                if dimension == workload.dimension {
                    rows.extend(workload.published_rows(&crossover));
                }
            }
            contents.plots.push(convergence(&title, &group));
            contents.tables.push(Table::new(title, COLUMNS, rows));
        }
    }
    contents
}
