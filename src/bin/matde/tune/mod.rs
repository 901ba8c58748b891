//! `matde tune`.

mod group;
mod log;
mod process;
mod template;
pub mod watchdog;
mod workers;

use std::ffi::OsString;
use std::process::ExitCode;
use std::time::Duration;

use clap::Args;
use log::Log;
use matde::{Objective, Session};
use template::Template;
use workers::Workers;

use crate::options::seconds;
use crate::problem::Problem;
use crate::search::Search;
use crate::{Failable, interrupt, print, print_aside, warn};

const HELP: &str = "\
Example:
  matde tune --var rate=1e-5..1:log --var depth=1..12:int --var kind=sgd,adam --evaluations 100 --workers 4 \\
      -- ./train --rate {rate} --depth {depth} --kind {kind}

The last line that the program prints is its value. No point is run twice, unless --noisy or --cache 0 is given.";

const CACHED_POINTS: usize = 100_000;

#[derive(Args)]
#[command(allow_negative_numbers = true, after_help = HELP)]
pub struct Tune {
    /// The program and its arguments, in which each {NAME} is replaced. No shell reads them
    #[arg(last = true, required = true, value_name = "PROGRAM")]
    command: Vec<OsString>,
    #[command(flatten)]
    problem: Problem,
    /// The runs that go on at once
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=1024))]
    workers: u16,
    /// End a run, and the processes that it has started, after this many seconds
    #[arg(long, value_name = "S", value_parser = timeout)]
    timeout: Option<Duration>,
    /// The program's value varies from run to run: report the mean of this many runs at the best point
    #[arg(long, value_name = "N")]
    noisy: Option<u64>,
    #[command(flatten)]
    search: Search,
}

fn timeout(text: &str) -> Result<Duration, &'static str> {
    seconds(text).ok().filter(|timeout| !timeout.is_zero()).ok_or("use a positive number of seconds")
}

impl Tune {
    pub fn execute(&self) -> Failable<ExitCode> {
        let template = Template::new(&self.command, &self.problem)?;
        let open = |path| Log::open(path, &self.problem, &self.search);
        let log = self.search.log.as_deref().map(open).transpose()?;
        let mut session = self.start()?;
        session.warnings().iter().for_each(warn);
        let failures = Workers::new(self, &template, &mut session, log).run()?;

        let outcome = match (session.outcome(), failures.first) {
            (Err(_), _) if interrupt::has_come() => {
                print_aside("interrupted before any run had given a value");
                return Ok(interrupt::EXIT_CODE.into());
            }
            (Err(_), Some(first)) => {
                let files = [&self.search.checkpoint, &self.search.log].into_iter().flatten();
                let files = Vec::from_iter(files.map(|path| path.display().to_string())).join(" and ");
                let aside = if files.is_empty() { files } else { format!(", and remove {files}") };
                let count = failures.count;
                let remedy = format!("correct the program, or give a --start at which it works{aside}");
                return Err(
                    format!("no run gave a value; {remedy}. The first of {count} was\n{first}").into()
                );
            }
            (outcome, _) => outcome?,
        };
        if self.search.json {
            let mut object = self.problem.json(&outcome);
            object["failed"] = failures.count.into();
            print(object)?;
        } else {
            print(self.problem.summary(&outcome, &[("failed", failures.count.to_string())]))?;
        }
        Ok(if interrupt::has_come() { interrupt::EXIT_CODE.into() } else { ExitCode::SUCCESS })
    }

    fn start(&self) -> Failable<Session<'static>> {
        let command = Vec::from_iter(self.command.iter().map(|word| word.to_string_lossy())).join(" ");
        // The user's own options are applied later, and so take the place of these.
        let optimizer = self
            .problem
            .optimizer(Objective::external(), &command, &self.search)?
            .threads(1)
            .cache(CACHED_POINTS)
            .min_batch(self.workers.into())
            .checkpoint_interval(Duration::ZERO);
        Ok(self.search.configure(given!(optimizer, noisy = self.noisy))?.start()?)
    }
}
