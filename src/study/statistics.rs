//! Summaries, and the rank tests by which optimisers are compared. They agree with SciPy's
//! defaults, ties included. Infinite values are allowed; NaN is refused.

use statrs::distribution::{ChiSquared, ContinuousCDF, Normal};

use crate::error::{Error, Result, require, require_at_least};

/// The centre and spread of a sample.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// The arithmetic mean.
    pub mean: f64,
    /// The median.
    pub median: f64,
    /// The sample standard deviation, or zero for a single value.
    pub deviation: f64,
}

/// The result of a significance test. When all values are tied, the p-value is 1.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Test {
    /// The test's statistic.
    pub statistic: f64,
    /// The two-sided chance of a result this extreme, if there were no difference.
    pub p_value: f64,
}

fn check(sample: &[f64], length: usize) -> Result<()> {
    require_at_least("sample size", sample.len(), 1)?;
    require(
        sample.len() == length,
        "sample size",
        sample.len(),
        format_args!("give {length} values in each sample"),
    )?;
    require(!sample.iter().any(|value| value.is_nan()), "sample value", f64::NAN, "leave it out")
}

/// The mean, median and deviation of `sample`.
pub fn summary(sample: &[f64]) -> Result<Summary> {
    check(sample, sample.len())?;
    let (mut sorted, n) = (sample.to_vec(), sample.len());
    sorted.sort_by(f64::total_cmp);
    let mean = sample.iter().map(|value| value / n as f64).sum::<f64>().max(sorted[0]).min(sorted[n - 1]);
    // Errors span hundreds of decades, and `hypot` neither overflows nor underflows on their squares.
    let length = sample
        .iter()
        .fold(0.0, |length: f64, &value| length.hypot(if value == mean { 0.0 } else { value - mean }));
    Ok(Summary {
        mean,
        median: sorted[(n - 1) / 2].midpoint(sorted[n / 2]),
        deviation: length / ((n - 1).max(1) as f64).sqrt(),
    })
}

/// Ranks from 1, ties sharing their mean, and the sum of t³ - t over each group of t ties.
fn ranks(values: &[f64]) -> (Vec<f64>, f64) {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    let (mut ranks, mut ties, mut before) = (vec![0.0; values.len()], 0.0, 0.0);
    for group in order.chunk_by(|&a, &b| values[a] == values[b]) {
        let size = group.len() as f64;
        group.iter().for_each(|&index| ranks[index] = before + (size + 1.0) / 2.0);
        (ties, before) = (ties + size.powi(3) - size, before + size);
    }
    (ranks, ties)
}

/// `untied` is the share of the ranks' variance that ties leave.
fn chi_square(statistic: f64, untied: f64, samples: usize) -> Result<Test> {
    let statistic = if untied > 0.0 { statistic / untied } else { 0.0 };
    Ok(Test {
        statistic,
        p_value: ChiSquared::new(samples as f64 - 1.0).map_err(Error::backend)?.sf(statistic),
    })
}

/// Friedman's test of several algorithms, each a sample with one value for each problem. Also gives
/// their mean ranks, where 1 is the least value.
pub fn friedman(samples: &[impl AsRef<[f64]>]) -> Result<(Test, Vec<f64>)> {
    require_at_least("number of samples", samples.len(), 2)?;
    let problems = samples[0].as_ref().len();
    samples.iter().try_for_each(|sample| check(sample.as_ref(), problems))?;
    let (k, n) = (samples.len() as f64, problems as f64);
    let (mut sums, mut ties) = (vec![0.0; samples.len()], 0.0);
    for problem in 0..problems {
        let (ranks, tied) = ranks(&samples.iter().map(|sample| sample.as_ref()[problem]).collect::<Vec<_>>());
        sums.iter_mut().zip(ranks).for_each(|(sum, rank)| *sum += rank);
        ties += tied;
    }
    let means: Vec<f64> = sums.iter().map(|sum| sum / n).collect();
    let statistic =
        12.0 * n / (k * (k + 1.0)) * means.iter().map(|mean| (mean - (k + 1.0) / 2.0).powi(2)).sum::<f64>();
    Ok((chi_square(statistic, 1.0 - ties / (n * (k.powi(3) - k)), samples.len())?, means))
}

/// The Kruskal-Wallis test of independent samples.
pub fn kruskal_wallis(samples: &[impl AsRef<[f64]>]) -> Result<Test> {
    require_at_least("number of samples", samples.len(), 2)?;
    let samples: Vec<&[f64]> = samples.iter().map(AsRef::as_ref).collect();
    samples.iter().try_for_each(|sample| check(sample, sample.len()))?;
    let (ranks, ties) = ranks(&samples.concat());
    let (n, mut ranks) = (ranks.len() as f64, ranks.into_iter());
    let scatter = |sample: &&[f64]| {
        let size = sample.len() as f64;
        size * (ranks.by_ref().take(sample.len()).sum::<f64>() / size - (n + 1.0) / 2.0).powi(2)
    };
    chi_square(
        12.0 / (n * (n + 1.0)) * samples.iter().map(scatter).sum::<f64>(),
        1.0 - ties / (n.powi(3) - n),
        samples.len(),
    )
}

/// Wilcoxon's signed-rank test of paired samples. Equal pairs are dropped.
///
/// The p-value is exact up to 50 pairs, or up to 13 if there are ties or equal pairs. Beyond that
/// it is the normal approximation, with no continuity correction.
pub fn wilcoxon(first: &[f64], second: &[f64]) -> Result<Test> {
    check(first, first.len())?;
    check(second, first.len())?;
    let differences: Vec<f64> =
        first.iter().zip(second).filter(|(a, b)| a != b).map(|(a, b)| a - b).collect();
    let (ranks, ties) = ranks(&differences.iter().map(|difference| difference.abs()).collect::<Vec<_>>());
    let positive = ranks
        .iter()
        .zip(&differences)
        .fold(0.0, |sum, (rank, &difference)| if difference > 0.0 { sum + rank } else { sum });
    let n = ranks.len() as f64;
    let statistic = f64::min(positive, n * (n + 1.0) / 2.0 - positive);
    let untied = ties == 0.0 && ranks.len() == first.len();
    let tail = if ranks.is_empty() || first.len() <= if untied { 50 } else { 13 } {
        exact_tail(&ranks, statistic)
    } else {
        let variance = n * (n + 1.0) * (2.0 * n + 1.0) / 24.0 - ties / 48.0;
        Normal::standard().cdf((statistic - n * (n + 1.0) / 4.0) / variance.sqrt())
    };
    Ok(Test { statistic, p_value: (2.0 * tail).min(1.0) })
}

/// The chance that a random subset of `ranks` adds up to at most `statistic`.
fn exact_tail(ranks: &[f64], statistic: f64) -> f64 {
    // Tied ranks can be halves, so count in halves.
    let mut chances = vec![0.0; (2.0 * statistic) as usize + 1];
    chances[0] = 1.0;
    for step in ranks.iter().map(|rank| (2.0 * rank) as usize) {
        for sum in (0..chances.len()).rev() {
            chances[sum] =
                (chances[sum] + sum.checked_sub(step).map_or(0.0, |without| chances[without])) / 2.0;
        }
    }
    chances.iter().sum()
}
