//! `matde study`.

use std::path::PathBuf;

use clap::Args;
use matde::algorithms::Algorithm;
use matde::functions::Suite;
use matde::{Backend, Precision};

use crate::progress::Bar;
use crate::{Failable, options, print};

#[derive(Args)]
pub struct Study {
    /// Names of suites (soco, cec2010, ppsn...) or of functions, with commas between
    #[arg(long, value_name = "NAMES", value_delimiter = ',', required = true)]
    functions: Vec<String>,
    /// The number of variables
    #[arg(long, value_name = "D")]
    dim: usize,
    /// A folder with the official SOCO and CEC 2005 data
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Names from `matde list`, with commas between
    #[arg(long, value_name = "NAMES", value_delimiter = ',', required = true)]
    algorithms: Vec<String>,
    /// The runs of each algorithm on each function, with seeds from 1
    #[arg(long, value_name = "N", default_value_t = 25, value_parser = runs)]
    runs: u64,
    /// The evaluations of each run [default: 5000 D]
    #[arg(long, value_name = "N")]
    evaluations: Option<u64>,
    /// ndarray, candle-cpu, cuda, cuda:N or cuda-unfused. On a GPU, auto would be slower than on the CPU
    #[arg(long, default_value_t)]
    backend: Backend,
    /// f64 or f32
    #[arg(long, default_value_t)]
    precision: Precision,
    /// The runs that go on at once [default: all cores]
    #[arg(long, value_name = "T")]
    threads: Option<usize>,
    /// Print every run as CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Print every run and the tables as JSON
    #[arg(long)]
    json: bool,
}

fn runs(text: &str) -> Result<u64, &'static str> {
    text.parse().ok().filter(|&runs| runs > 0).ok_or("use a whole number of runs, at least 1")
}

impl Study {
    pub fn execute(&self) -> Failable<()> {
        let names = self
            .functions
            .iter()
            .flat_map(|name| name.parse().map_or_else(|_| vec![name.clone()], Suite::names));
        let functions = names.map(|name| options::function(&name, self.dim, self.data.as_deref()));
        let mut study = matde::study::Study::new(functions.collect::<matde::Result<Vec<_>>>()?);
        for name in &self.algorithms {
            study = study.algorithm(name, name.parse::<Algorithm>()?);
        }
        let mut bar = Bar::new();
        let results = given!(study, max_evaluations = self.evaluations, threads = self.threads)
            .seeds(1..=self.runs)
            .backend(self.backend)
            .precision(self.precision)
            .observe(move |fraction| bar.show(fraction, String::new))
            .run()?;
        let text = match (self.csv, self.json) {
            (true, _) => results.to_csv(),
            (_, true) => results.to_json(),
            _ => results.to_string(),
        };
        print(text.trim_end())
    }
}
