//! Shared evaluation: rank 0 runs the algorithm, and all ranks evaluate.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use ndarray::{Array2, ArrayView2, s};

use super::Cluster;
use super::cluster::PAUSE;
use super::network::{Failure, Network, guarded, pack, unpack};
use crate::error::{Error, Result};
use crate::problem::Fitness;
use crate::run::driver::Source;
use crate::run::outcome::Facts;
use crate::run::{Optimizer, Outcome, Session};

/// Rows to evaluate, or `None` when the run is over.
type Order = Option<Array2<f64>>;
type Reply = Result<Vec<Fitness>, Failure>;

impl Optimizer<'_> {
    /// Runs with the rows of each batch dealt out to ranks as they become free. Every rank calls
    /// this with the same problem, and gets the outcome that [`Optimizer::run`] would give.
    ///
    /// Only rank 0 holds the population, calls observers and touches the checkpoint. A batch
    /// objective must give a row the same value whatever rows come with it.
    pub fn run_on(self, cluster: &Cluster) -> Result<Outcome> {
        let leads = cluster.rank() == 0;
        let mut session = cluster.together(|| if leads { self.start() } else { self.launch() })?;
        let threads = cluster.share(&session.threads.count())?;
        if !leads {
            serve(cluster, &mut session);
            return unpack::<Result<Facts, Failure>>(&cluster.scatter(Vec::new()))??.into_outcome();
        }
        let facts = guarded(0, || lead(cluster, &mut session, &threads));
        (1..cluster.size()).for_each(|rank| cluster.send(rank, &pack(&Order::None)));
        cluster.scatter(vec![pack(&facts.as_ref().map_err(|error| Failure::new(0, error))); cluster.size()]);
        facts?.into_outcome()
    }
}

fn evaluate(
    rank: usize,
    Session { core, threads }: &mut Session<'_>,
    points: ArrayView2<'_, f64>,
) -> Result<Vec<Fitness>> {
    guarded(rank, || threads.install(|| core.driver.evaluate(&mut core.problem, points)))
}

fn serve(cluster: &Cluster, session: &mut Session<'_>) {
    while let Some(order) = unpack::<Order>(&cluster.receive(0)).transpose() {
        let fitness = order.and_then(|points| evaluate(cluster.rank(), session, points.view()));
        let reply: Reply = fitness.map_err(|error| Failure::new(cluster.rank(), &error));
        cluster.send(0, &pack(&reply));
    }
}

fn lead(cluster: &Cluster, session: &mut Session<'_>, threads: &[usize]) -> Result<Facts> {
    while let Some(points) = session.ask()? {
        let fitness = deal(cluster, session, &Deck { points, next: AtomicUsize::new(0) }, threads).map_err(
            |error| {
                // As in one process, the first error matters more than a failure to save.
                session.core.save().ok();
                let best = session
                    .outcome()
                    .ok()
                    .map(|outcome| (outcome.best_point().to_vec(), outcome.best_value()));
                match error {
                    Error::Objective { source, .. } => Error::Objective { source, best },
                    other => Error::Objective { source: other.into(), best },
                }
            },
        )?;
        session.threads.install(|| session.core.advance(Source::Ranks(&fitness)))?;
    }
    session.core.facts()
}

/// A batch from which ranks take rows.
struct Deck {
    points: Array2<f64>,
    next: AtomicUsize,
}

impl Deck {
    fn draw(&self, count: usize) -> Option<Range<usize>> {
        let first = self.next.fetch_add(count, Ordering::Relaxed);
        (first < self.points.nrows()).then(|| first..self.points.nrows().min(first + count))
    }

    /// Notes a hand's result. After a failure, no more rows are dealt.
    fn played(&self, rows: Range<usize>, result: Result<Vec<Fitness>>) -> (usize, Result<Vec<Fitness>>) {
        if result.is_err() {
            self.next.fetch_max(self.points.nrows(), Ordering::Relaxed);
        }
        (rows.start, result)
    }
}

/// Each rank takes a row for each of its threads at a time. Rank 0 evaluates on a second thread,
/// so that this one can answer the others at once.
fn deal(
    cluster: &Cluster,
    session: &mut Session<'_>,
    deck: &Deck,
    threads: &[usize],
) -> Result<Vec<Fitness>> {
    let mut hands = std::thread::scope(|scope| {
        let own = scope.spawn(|| {
            let play = |rows: Range<usize>| {
                deck.played(rows.clone(), evaluate(0, session, deck.points.slice(s![rows, ..])))
            };
            std::iter::from_fn(|| deck.draw(threads[0])).map(play).collect::<Vec<_>>()
        });
        let hand_out = |rank: usize| {
            let rows = deck.draw(threads[rank])?;
            cluster.send(rank, &pack(&Some(deck.points.slice(s![rows.clone(), ..]))));
            Some((rank, rows))
        };
        let (mut busy, mut hands): (Vec<_>, _) =
            ((1..cluster.size()).filter_map(hand_out).collect(), Vec::new());
        while !busy.is_empty() {
            let Some(done) = busy.iter().position(|&(rank, _)| cluster.has_message_from(rank)) else {
                std::thread::sleep(PAUSE);
                continue;
            };
            let (rank, rows) = busy.remove(done);
            hands.push(
                deck.played(rows, unpack::<Reply>(&cluster.receive(rank)).and_then(|reply| Ok(reply?))),
            );
            busy.extend(hand_out(rank));
        }
        hands.extend(own.join().expect("evaluation turns panics into errors"));
        hands
    });
    hands.sort_by_key(|&(first, _)| first);
    Ok(hands.into_iter().map(|(_, fitness)| fitness).collect::<Result<Vec<_>>>()?.concat())
}
