//! Ratios of times that hold up on a machine whose speed drifts.
//!
//! Criterion would time each contender in a window of its own. Here all take turns within each of
//! its samples, and the figure that is reported is the median of the rounds' ratios.

use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode};

pub struct Contender<'a> {
    name: &'static str,
    work: Box<dyn FnMut() + 'a>,
    seconds: Vec<f64>,
}

impl<'a> Contender<'a> {
    pub fn new<T>(name: &'static str, mut work: impl FnMut() -> T + 'a) -> Self {
        Self { name, work: Box::new(move || drop(black_box(work()))), seconds: Vec::new() }
    }

    fn time(&mut self) -> Duration {
        let start = Instant::now();
        (self.work)();
        let elapsed = start.elapsed();
        self.seconds.push(elapsed.as_secs_f64());
        elapsed
    }
}

pub fn criterion() -> Criterion {
    Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args()
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Prints each contender's time for one of `units`, and how each of `ours` compares with the
/// fastest of `others`. Criterion's own statistics are those of the first of `ours`.
pub fn race(
    criterion: &mut Criterion,
    name: &str,
    units: u64,
    mut ours: Vec<Contender<'_>>,
    mut others: Vec<Contender<'_>>,
) {
    let mut group = criterion.benchmark_group(name);
    group.sampling_mode(SamplingMode::Flat).bench_function(ours[0].name, |bencher| {
        bencher.iter_custom(|rounds| {
            let round = |_| {
                others.iter_mut().for_each(|other| _ = other.time());
                ours.iter_mut().map(Contender::time).collect::<Vec<_>>()[0]
            };
            (0..rounds).map(round).sum()
        });
    });
    group.finish();
    if ours[0].seconds.is_empty() {
        return;
    }
    let typical = |contender: &Contender<'_>| median(contender.seconds.iter().copied()) * 1e6 / units as f64;
    let rival = others.iter().min_by(|a, b| typical(a).total_cmp(&typical(b))).expect("a race has a rival");
    for other in &others {
        println!("> {name:<32} {:<22} {:>11.3} µs", other.name, typical(other));
    }
    for own in &ours {
        let ratio = median(own.seconds.iter().zip(&rival.seconds).map(|(own, rival)| rival / own));
        println!(
            "> {name:<32} {:<22} {:>11.3} µs {ratio:>7.2}x the speed, {:.2}x the time",
            own.name,
            typical(own),
            ratio.recip()
        );
    }
}
