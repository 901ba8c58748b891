//! NEC Figure 2.

use super::{Contents, Description, header};
use crate::backend::{AllStages, Domain, OnBackend, Precision};
use crate::error::{Result, require};
use crate::operators::Crossover;
use crate::papers::form::{Form, Program};
use crate::papers::job::{Case, Figures, Job, Limit, Protocol};
use crate::papers::measurements::Slice;
use crate::papers::serial::exponential_crossover;
use crate::random::Key;
use crate::study::table::{Cell, row};
use crate::study::{Plot, Table};

pub(super) const DESCRIPTION: Description = Description {
    title: "NEC Figure 2: the lengths of the crossed run",
    notes: "Each figure is the share of crossovers with that length. The paper plots the two kinds side by side, without \
            stating Cr or printing numbers, so they stand here beside the truncated geometric distribution. In \
        the plot, each NEC line covers its looped one.",
    scaled: "not at all; this is the paper's million crossovers at D = 10.",
    jobs,
    report,
};

const RATES: [f64; 3] = [0.2, 0.5, 0.8];
const ROWS: usize = 10_000;
const BATCHES: u64 = 100;
const LARGEST_DIMENSION: usize = 1000;

/// The share of each length, given the lengths of a batch of crossovers at a rate.
fn shares(case: &Case, mut lengths: impl FnMut(f64, Key) -> Result<Vec<usize>>) -> Result<Figures> {
    require(
        case.dimension <= LARGEST_DIMENSION,
        "dimension",
        case.dimension,
        format_args!("use at most {LARGEST_DIMENSION}"),
    )?;
    let mut figures = Figures::default();
    for rate in RATES {
        let mut counts = vec![0.0; case.dimension + 1];
        for batch in 0..BATCHES {
            lengths(rate, Key::new(case.seed).child(batch))?
                .into_iter()
                .for_each(|length| counts[length] += 1.0);
        }
        for (length, count) in counts.into_iter().enumerate().skip(1) {
            figures = figures.with(format!("{rate}/{length}"), count / (ROWS as f64 * BATCHES as f64));
        }
    }
    Ok(figures)
}

struct MaskLengths<'a>(&'a Case);

impl OnBackend for MaskLengths<'_> {
    type Output = Figures;

    fn run<B: AllStages>(self, stages: B) -> Result<Figures> {
        shares(self.0, |rate, key| {
            let mask = stages.dense(&stages.mask(Crossover::Nec, &vec![rate; ROWS], key)?)?;
            Ok(mask.rows().into_iter().map(|row| row.iter().filter(|&&crossed| crossed).count()).collect())
        })
    }
}

fn measure(case: &Case, _: &Protocol) -> Result<Figures> {
    if case.program == Program::Library {
        let domain = Domain::new(vec![(0.0, 1.0); case.dimension], Precision::F64)?;
        return case.backend.dispatch(domain, MaskLengths(case));
    }
    let mut trial = vec![0.0; case.dimension];
    let mutant = vec![1.0; case.dimension];
    shares(case, |rate, key| {
        let mut random = key.stream();
        Ok((0..ROWS).map(|_| exponential_crossover(&mut trial, &mutant, rate, &mut random).1).collect())
    })
}

fn jobs(protocol: &Protocol) -> Vec<Job> {
    let mut cases = Vec::new();
    for dimension in protocol.dimensions(&[10], &[10]) {
        let case =
            |variant| protocol.case("lengths", variant, "", (ROWS, dimension), Limit::Repeats(BATCHES));
        cases.push(Case { program: Program::Serial, ..case("looped") });
        cases.extend(protocol.on_timed_backends(&case("nec")));
    }
    Job::untimed(cases, protocol.runs(1, 1), measure)
}

fn report(all: &Slice<'_>) -> Contents {
    let mut contents = Contents::default();
    for group in all.groups(|entry| entry.case.dimension) {
        let (dimension, looped, nec) =
            (group.first().case.dimension, group.variant("looped"), group.variant("nec"));
        let columns = nec.columns(&[Form::Fused]);
        let mut rows = Vec::new();
        let mut plot =
            Plot::new(format!("Figure 2: lengths at D = {dimension}"), "length L", "share of crossovers");
        for rate in RATES {
            let share = |slice: &Slice<'_>, length: usize| slice.mean(&format!("{rate}/{length}"));
            for length in 1..=dimension {
                let expected =
                    rate.powi(length as i32 - 1) * if length < dimension { 1.0 - rate } else { 1.0 };
                let ours = columns.iter().map(|column| Cell::from(share(&nec.column(column), length)));
                rows.push(
                    row![rate, length, expected, share(&looped, length)].into_iter().chain(ours).collect(),
                );
            }
            for (name, slice) in [("looped", &looped), ("NEC", &nec)] {
                plot = plot.line(
                    format!("{name}, Cr = {rate}"),
                    (1..=dimension).filter_map(|length| Some((length as f64, share(slice, length)?))),
                );
            }
        }
        let names = columns.iter().map(|column| format!("NEC, {column}"));
        contents.tables.push(Table::new(
            format!("Lengths at D = {dimension}"),
            header(&["Cr", "L", "expected", "looped"], names, &[]),
            rows,
        ));
        contents.plots.push(plot);
    }
    contents
}
