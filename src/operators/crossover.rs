//! Crossover masks, from a few draws for each member.

use rand::Rng;
use serde::{Deserialize, Serialize};

use crate::error::{Result, named, require_within};
use crate::formula::{Arrays, Condition, Draw, Expr, Span};
use crate::random::{Key, Purpose, RowKey};

/// Which cells of a trial come from the mutant. Parses from `nec` and `bin`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Crossover {
    /// The New Exponential Crossover (Pan, Yang, Xu and Wang, 2021): one run of cells that
    /// wraps round, whose geometric length is drawn in a single step.
    #[default]
    Nec,
    /// Each cell with probability Cr, and one cell for certain.
    Binomial,
}

named!(Crossover, "crossover", { Nec => "nec", Binomial => "bin" });

impl Crossover {
    /// What [`Cuts::draw`] draws for each member, whatever its rate: a column, and for NEC a uniform number.
    pub(crate) fn draws(self, dimension: usize, key: Key) -> impl Iterator<Item = (u32, f64)> {
        let mut random = key.of(Purpose::Cuts).stream();
        std::iter::repeat_with(move || {
            (random.below(dimension as u32), if self == Self::Nec { random.random() } else { 0.0 })
        })
    }

    /// The mask of those [draws](Self::draws), for rates that the host does not know. Only NEC calls for
    /// its `uniform` numbers, and only the binomial crossover reads those of the `cells`.
    pub(crate) fn express<'t>(
        self,
        g: &'t Arrays<'_>,
        [rate, column, cells]: [Expr<'t>; 3],
        uniform: impl FnOnce() -> Expr<'t>,
    ) -> Condition<'t> {
        match self {
            Self::Nec => {
                let uniform = uniform();
                let length = uniform.ge(rate).select(1.0, (uniform.ln() / rate.ln()).floor() + 1.0);
                g.span(column, rate.equals(1.0).select(f64::INFINITY, length))
            }
            Self::Binomial => binomial(g, [(rate * RowKey::DRAWS).floor() / RowKey::DRAWS, column, cells]),
        }
    }
}

fn binomial<'t>(g: &'t Arrays<'_>, [cr, jrand, cells]: [Expr<'t>; 3]) -> Condition<'t> {
    cells.lt(cr) | g.span(jrand, 1.0)
}

/// One member's binomial crossover: a cell is crossed when it is `forced`, or its draw is
/// under `threshold`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Chance {
    pub(crate) forced: u32,
    pub(crate) threshold: u32,
}

/// A mask in O(Np) numbers.
#[derive(Clone, Debug)]
pub(crate) enum Cuts {
    Nec(Vec<Span>),
    Binomial(Vec<Chance>),
}

impl Cuts {
    pub(crate) fn draw(crossover: Crossover, rates: &[f64], dimension: usize, key: Key) -> Result<Self> {
        // The first test has no branches, and so runs on lanes.
        if !rates.iter().fold(true, |all, &rate| all & (0.0..=1.0).contains(&rate)) {
            rates.iter().try_for_each(|&rate| require_within("crossover rate Cr", rate, 0.0, 1.0))?;
        }
        let mut random = key.of(Purpose::Cuts).stream();
        let dimension = dimension as u32;
        Ok(match crossover {
            Crossover::Nec => {
                // Most generations have one rate, and so need its logarithm once.
                let (mut last_rate, mut ln_rate) = (1.0, 0.0);
                let span = |&rate: &f64| {
                    if rate != last_rate {
                        (last_rate, ln_rate) = (rate, rate.ln());
                    }
                    let start = random.below(dimension);
                    Span { start, length: nec_length(random.random(), rate, ln_rate, dimension) }
                };
                Self::Nec(rates.iter().map(span).collect())
            }
            Crossover::Binomial => {
                let chance = |rate: &f64| Chance {
                    forced: random.below(dimension),
                    threshold: (rate * RowKey::DRAWS) as u32,
                };
                Self::Binomial(rates.iter().map(chance).collect())
            }
        })
    }

    /// Which cells come from the mutant.
    #[cfg_attr(
        not(any(test, feature = "candle")),
        expect(dead_code, reason = "ndarray has a kernel for this")
    )]
    pub(crate) fn express<'t>(&self, g: &'t Arrays<'_>, key: Key) -> Condition<'t> {
        match self {
            Self::Nec(spans) => g.span(
                g.per_row(spans.iter().map(|span| span.start.into())),
                g.per_row(spans.iter().map(|span| span.length.into())),
            ),
            Self::Binomial(chances) => {
                let cr = g.per_row(chances.iter().map(|chance| f64::from(chance.threshold) / RowKey::DRAWS));
                let jrand = g.per_row(chances.iter().map(|chance| chance.forced.into()));
                binomial(g, [cr, jrand, g.draw(Draw::Uniform, key.of(Purpose::Binomial))])
            }
        }
    }

    pub(crate) fn rows(&self) -> usize {
        match self {
            Self::Nec(spans) => spans.len(),
            Self::Binomial(chances) => chances.len(),
        }
    }
}

/// Equation 3.8 of the NEC paper, which stays within 1..=D for `uniform` of 0 and 1 too.
pub(crate) fn nec_length(uniform: f64, rate: f64, ln_rate: f64, dimension: u32) -> u32 {
    if rate == 1.0 {
        dimension
    } else if uniform >= rate {
        1
    } else {
        // The cast saturates, and unlike `ceil` it needs no library call.
        ((uniform.ln() / ln_rate) as u32).saturating_add(1).min(dimension)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_stay_in_range_at_the_ends_of_both_intervals() {
        let length = |uniform, rate: f64| nec_length(uniform, rate, rate.ln(), 7);
        assert_eq!([length(0.0, 0.0), length(1.0, 0.0), length(1.0, 0.5)], [1, 1, 1]);
        assert_eq!([length(0.0, 0.5), length(0.0, 1.0), length(1.0, 1.0)], [7, 7, 7]);
        assert_eq!(length(0.2, 0.5), 3);
    }
}
