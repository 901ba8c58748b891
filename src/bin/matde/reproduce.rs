//! `matde reproduce`.

use std::path::PathBuf;

use clap::Args;
use matde::Backend;
use matde::study::{Experiment, Reproduction};

use crate::progress::Bar;
use crate::{Failable, print, print_aside};

#[derive(Args)]
pub struct Reproduce {
    /// nec-lengths, nec-crossovers, nec-de, gode, gojde, gojde-speed, ppsn, ppsn-tuning or masw
    #[arg(value_name = "NAME", required = true)]
    experiments: Vec<Experiment>,
    /// Follow the paper's protocol, however long that takes
    #[arg(long)]
    full: bool,
    /// Dimensions, with commas between
    #[arg(long, value_name = "D", value_delimiter = ',', visible_alias = "dim")]
    dims: Option<Vec<usize>>,
    /// The runs of each case
    #[arg(long, value_name = "N")]
    runs: Option<u64>,
    /// Some of ndarray, candle-cpu, cuda and cuda-unfused, with commas between
    #[arg(long, value_name = "NAMES", value_delimiter = ',', visible_alias = "backend")]
    backends: Option<Vec<Backend>>,
    /// Only these parts of the experiment, with commas between; an unknown name lists them
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    parts: Option<Vec<String>>,
    /// A folder with the official SOCO and CEC 2005 data
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Leave out the slow baselines of the timings: the papers' loops and matrix form
    #[arg(long)]
    skip_serial: bool,
    /// [default: all cores]
    #[arg(long, value_name = "T")]
    threads: Option<usize>,
    /// Results go to DIR/NAME, and what is there already is not measured again
    #[arg(long, value_name = "DIR", default_value = "results")]
    out: PathBuf,
    /// Take in the measurements of another results folder; may be repeated
    #[arg(long, value_name = "DIR")]
    merge: Vec<PathBuf>,
    /// Measure nothing, and report what the folders hold
    #[arg(long, conflicts_with_all = ["full", "dims", "runs", "backends", "parts", "data", "skip_serial", "threads"])]
    report_only: bool,
}

impl Reproduce {
    pub fn execute(&self) -> Failable<()> {
        for &experiment in &self.experiments {
            let (name, mut bar) = (experiment.to_string(), Bar::new());
            let folder = self.out.join(&name);
            let mut reproduction = given!(
                Reproduction::new(experiment, &folder).full(self.full).skip_serial(self.skip_serial),
                dimensions = &self.dims,
                runs = self.runs,
                backends = &self.backends,
                parts = &self.parts,
                data = &self.data,
                threads = self.threads,
            );
            for other in &self.merge {
                let inner = other.join(&name);
                reproduction = reproduction.merge(if inner.is_dir() { inner } else { other.clone() });
            }
            bar.show(0.0, || name.clone());
            let reproduction = reproduction.observe(move |fraction| bar.show(fraction, || name.clone()));
            print(if self.report_only { reproduction.report() } else { reproduction.run() }?)?;
            print_aside(format_args!("The Markdown, CSV, JSON and SVG files are in {}", folder.display()));
        }
        Ok(())
    }
}
