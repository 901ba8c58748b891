//! Keeping a number of runs going, and telling the search their values.

use std::time::{Duration, Instant};

use matde::{Session, Trial};

use super::Tune;
use super::log::Log;
use super::process::{Ending, Failure, Process};
use super::template::Template;
use super::watchdog::Watchdog;
use crate::progress::Bar;
use crate::{Failable, interrupt};

/// No more runs than this, or than there are workers, are started until one has given a value.
const FIRST_RUNS: usize = 10;

/// Later failures are only counted and logged.
const FAILURES_SHOWN: usize = 10;

#[derive(Default)]
pub struct Failures {
    pub count: usize,
    /// Its command, its cause and what the program said.
    pub first: Option<String>,
}

pub struct Workers<'a> {
    tune: &'a Tune,
    template: &'a Template<'a>,
    session: &'a mut Session<'static>,
    log: Option<Log<'a>>,
    bar: Bar,
    failures: Failures,
    has_value: bool,
}

impl<'a> Workers<'a> {
    pub fn new(
        tune: &'a Tune,
        template: &'a Template<'a>,
        session: &'a mut Session<'static>,
        log: Option<Log<'a>>,
    ) -> Self {
        let has_value = session.outcome().is_ok();
        Self { tune, template, session, log, bar: Bar::new(), failures: Failures::default(), has_value }
    }

    /// Goes on until the search ends, or the first runs have all failed. No process outlives this.
    pub fn run(mut self) -> Failable<Failures> {
        let watchdog = Watchdog::start()?;
        let mut running: Vec<(Trial, Process)> = Vec::new();
        let mut last_change = Instant::now();
        loop {
            // The session is asked after Ctrl-C too, since that is how it comes to stop.
            while self.has_room(running.len())
                && let Some(trial) = self.session.ask_one()?
                && !interrupt::has_come()
            {
                let process =
                    Process::start(self.template.command(trial.point()), self.tune.timeout, &watchdog)?;
                running.push((trial, process));
            }
            if running.is_empty() {
                return Ok(self.failures);
            }
            // A finished run is noticed within a small part of the time that it took.
            std::thread::sleep(
                (last_change.elapsed() / 50).clamp(Duration::from_micros(200), Duration::from_millis(20)),
            );
            for (trial, mut process) in std::mem::take(&mut running) {
                match process.poll(interrupt::has_come())? {
                    None => running.push((trial, process)),
                    Some(Ending::Cancelled) => {}
                    Some(Ending::Finished(result)) => {
                        self.record(&trial, &result, process.duration())?;
                        last_change = Instant::now();
                    }
                }
            }
            self.show_progress(running.len());
        }
    }

    fn has_room(&self, running: usize) -> bool {
        let workers = usize::from(self.tune.workers);
        running < workers && (self.has_value || self.failures.count + running < FIRST_RUNS.max(workers))
    }

    /// The log comes first, so that a kill between the two leaves a line too many and not one too few.
    fn record(&mut self, trial: &Trial, result: &Result<f64, Failure>, duration: Duration) -> Failable<()> {
        let logged = self.log.as_mut().map_or(Ok(()), |log| log.write(trial.point(), result, duration));
        self.session.tell_one(trial.id(), *result.as_ref().unwrap_or(&f64::NAN))?;
        match result {
            Ok(_) => self.has_value = true,
            Err(failure) => self.note_failure(trial.point(), failure),
        }
        logged
    }

    fn note_failure(&mut self, point: &[f64], failure: &Failure) {
        self.failures.count += 1;
        self.failures.first.get_or_insert_with(|| {
            let said = String::from_iter(failure.said.iter().map(|line| format!("\n  | {line}")));
            format!("  {:?}\n  {}{said}", self.template.command(point), failure.cause)
        });
        if self.failures.count <= FAILURES_SHOWN {
            let values = self.tune.problem.describe(point).map(|(name, value)| format!("{name}={value}"));
            self.bar.warn(format_args!("at {} the program {failure}", Vec::from_iter(values).join(" ")));
        } else if self.failures.count == FAILURES_SHOWN + 1 {
            self.bar.warn("more runs fail; they are counted, and --log has the cause of each");
        }
    }

    fn show_progress(&mut self, running: usize) {
        let (so_far, failed) = (self.session.outcome().ok(), self.failures.count);
        self.bar.show(so_far.as_ref().map_or(0.0, |so_far| self.tune.search.fraction_used(so_far)), || {
            let best = so_far
                .map(|so_far| format!("{} done, best {:.6e}, ", so_far.evaluations(), so_far.best_value()));
            format!("{}{failed} failed, {running} running", best.unwrap_or_default())
        });
    }
}
