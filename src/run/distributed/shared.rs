//! Shared evaluation: rank 0 runs the algorithm, and all ranks evaluate.

use ndarray::{Array2, ArrayView2};

use crate::backend::AllStages;
use crate::error::{Error, Result};
use crate::parallel::cluster::{Cluster, PAUSE};
use crate::parallel::network::{Failure, Network};
use crate::problem::{Evaluations, HostEvaluator, Problem};
use crate::run::driver::{Chunk, Driver, WorkQueue};
use crate::run::results::Findings;
use crate::run::{Optimizer, Outcome, Session, Threads};

/// Rows to evaluate, or `None` when the run is over.
type Order = Option<Array2<f64>>;

/// What was finished, and the failure that cut it short if one did.
type Reply = Result<(Evaluations, Option<Failure>), Failure>;

impl Optimizer<'_> {
    /// Runs with the rows of each batch given out to ranks as they become free. Every rank calls
    /// this with the same problem, and gets the outcome that [`Optimizer::run`] would give.
    ///
    /// Only rank 0 holds the population, calls observers and touches the checkpoint and the log. A
    /// batch objective must give a row the same value whatever rows come with it.
    pub fn run_on(self, cluster: &Cluster) -> Result<Outcome> {
        cluster.check_all_present()?;
        let Session { mut problem, driver, mut threads } =
            cluster.together(|| if cluster.rank() == 0 { self.start() } else { self.launch() })?;
        with_driver!(driver, driver => {
            let host = cluster.together(|| driver.host_evaluator())?;
            Rank { cluster, problem: &mut problem, host, threads: &mut threads }.run(*driver)?.into_outcome()
        })
    }
}

/// What a rank evaluates with.
struct Rank<'r, 'a, B: AllStages> {
    cluster: &'r Cluster,
    problem: &'r mut Problem<'a>,
    host: HostEvaluator<B>,
    threads: &'r mut Threads,
}

impl<B: AllStages> Rank<'_, '_, B> {
    fn run(mut self, mut driver: Driver<'_, B>) -> Result<Findings> {
        let cluster = self.cluster;
        let Some(chunk_sizes) = cluster.gather(vec![self.threads.count()])? else {
            while let Some(order) = cluster.receive::<Order>(0).transpose() {
                cluster.send(0, &self.reply(order.as_ref().map(|points| points.view())));
            }
            return Ok(cluster.receive::<Result<Findings, Failure>>(0)??);
        };
        let findings = cluster.guarded(|| driver.guarded(|driver| self.lead(driver, &chunk_sizes)));
        for rank in 1..cluster.size() {
            cluster.send(rank, &Order::None);
            cluster.send(rank, &findings.as_ref().map_err(|error| Failure::new(0, error)));
        }
        findings
    }

    fn reply(&mut self, points: Result<ArrayView2<'_, f64>, &Error>) -> Reply {
        let rank = self.cluster.rank();
        let points = points.map_err(|error| Failure::new(rank, error))?;
        let mut evaluations = self.evaluate(points).map_err(|error| Failure::new(rank, &error))?;
        let failure = evaluations.failure.take().map(|error| Failure::new(rank, &error));
        Ok((evaluations, failure))
    }

    fn evaluate(&mut self, points: ArrayView2<'_, f64>) -> Result<Evaluations> {
        self.cluster.guarded(|| self.threads.install(|| self.host.evaluate(self.problem, points)))
    }

    /// Each rank takes a row for each of its threads at a time. A second thread of rank 0 serves the
    /// others, so that they do not wait for its own evaluations.
    fn lead(&mut self, driver: &mut Driver<'_, B>, chunk_sizes: &[usize]) -> Result<Findings> {
        let cluster = self.cluster;
        while self.threads.install(|| driver.advance(&self.problem.constraints))? {
            let queue = WorkQueue::new(driver);
            std::thread::scope(|scope| {
                let first = queue.take(chunk_sizes[0]);
                scope.spawn(|| serve_other_ranks(cluster, &queue, chunk_sizes));
                for chunk in first.into_iter().chain(std::iter::from_fn(|| queue.take(chunk_sizes[0]))) {
                    let evaluations = self.evaluate(chunk.points.view());
                    queue.give_back(chunk, evaluations);
                }
            });
            queue.finish().map_err(|error| match error {
                Error::Rank { .. } => Error::objective(error),
                other => other,
            })?;
            self.threads.install(|| driver.close())?;
        }
        driver.findings()
    }
}

fn serve_other_ranks<B: AllStages>(cluster: &Cluster, queue: &WorkQueue<'_, '_, B>, chunk_sizes: &[usize]) {
    let send_work = |rank: usize| {
        let chunk = queue.take(chunk_sizes[rank])?;
        cluster.send(rank, &Some(chunk.points.view()));
        Some((rank, chunk))
    };
    let mut busy: Vec<(usize, Chunk)> = (1..cluster.size()).filter_map(send_work).collect();
    while !busy.is_empty() {
        let Some(done) = busy.iter().position(|&(rank, _)| cluster.has_message_from(rank)) else {
            std::thread::sleep(PAUSE);
            continue;
        };
        let (rank, chunk) = busy.remove(done);
        let evaluations = cluster.receive::<Reply>(rank).and_then(|reply| {
            let (mut evaluations, failure) = reply?;
            evaluations.failure = failure.map(Error::from);
            Ok(evaluations)
        });
        queue.give_back(chunk, evaluations);
        busy.extend(send_work(rank));
    }
}
