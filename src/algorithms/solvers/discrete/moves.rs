//! The changes that whole variables can make.

use rand::Rng;
use rand::seq::IteratorRandom;
use serde::{Deserialize, Serialize};

use crate::algorithms::solvers::hosted::HostContext;
use crate::backend::Scale;
use crate::random::Stream;

/// A category with more levels than this tries only so many at a time.
const MOST_LEVELS: usize = 64;

/// One variable's new searched coordinate.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Change {
    pub(super) variable: usize,
    pub(super) coordinate: f64,
}

/// Changes that are made together, each to another variable.
pub(super) type Move = Vec<Change>;

/// The cells that a move sets.
pub(super) fn cells(changes: &Move) -> impl Iterator<Item = (usize, f64)> {
    changes.iter().map(|change| (change.variable, change.coordinate))
}

pub(super) fn applied(point: &[f64], changes: &[Change]) -> Vec<f64> {
    let mut point = point.to_vec();
    changes.iter().for_each(|change| point[change.variable] = change.coordinate);
    point
}

/// A whole variable that has more than one value.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Integer {
    pub(super) variable: usize,
    scale: Scale,
    least: f64,
    most: f64,
    /// The length of its longer step, which crosses a wide range in a few rounds.
    stride: f64,
    /// What a unit step up was last seen to cost.
    slope: f64,
}

impl Integer {
    pub(super) fn all(cx: &HostContext<'_>) -> Vec<Self> {
        let integer = |(variable, &(lower, upper)): (usize, &(f64, f64))| {
            let scale = cx.outline.scale(variable);
            let edge = |coordinate: f64| if scale.is_logarithmic() { coordinate.exp() } else { coordinate };
            // The searched interval reaches half a unit beyond the end values.
            let least = (edge(lower) + 0.5).round();
            let most = (edge(upper) - 0.5).round();
            let stride =
                if scale == Scale::Category { 0.0 } else { (cx.domain.width(variable) / 4.0).floor() };
            (scale.is_whole() && least < most).then_some(Self {
                variable,
                scale,
                least,
                most,
                stride,
                slope: 0.0,
            })
        };
        cx.domain.bounds().iter().enumerate().filter_map(integer).collect()
    }

    pub(super) fn levels(&self) -> f64 {
        self.most - self.least + 1.0
    }

    fn value(&self, point: &[f64]) -> f64 {
        self.scale.decode(point[self.variable]).clamp(self.least, self.most)
    }

    /// The change to each of its values.
    pub(super) fn changes(&self, cx: &HostContext<'_>) -> Vec<Change> {
        (0..self.levels() as u32).map(|level| self.change(cx, self.least + f64::from(level))).collect()
    }

    fn change(&self, cx: &HostContext<'_>, value: f64) -> Change {
        Change {
            variable: self.variable,
            coordinate: cx.domain.place(self.variable, self.scale.encode(value)),
        }
    }

    pub(super) fn is_striding(&self) -> bool {
        self.stride > 1.0
    }

    /// Unit steps and strides either way, which for a binary is its flip; or a category's other levels.
    pub(super) fn steps(&self, cx: &HostContext<'_>, point: &[f64], random: &mut Stream) -> Vec<Change> {
        let value = self.value(point);
        let mut values: Vec<f64> = if self.scale == Scale::Category {
            let levels = self.levels() as usize;
            let chosen = rand::seq::index::sample(random, levels, levels.min(MOST_LEVELS));
            chosen.into_iter().map(|level| self.least + level as f64).collect()
        } else {
            let stride = self.stride.max(1.0);
            [-stride, -1.0, 1.0, stride].map(|step| (value + step).clamp(self.least, self.most)).to_vec()
        };
        values.dedup();
        values.into_iter().filter(|&other| other != value).map(|other| self.change(cx, other)).collect()
    }

    /// Notes what a step from `point` costs, or if that was withheld, guesses it from the last one.
    pub(super) fn recall(&mut self, point: &[f64], change: Change, cost: Option<f64>) -> f64 {
        let units = self.scale.decode(change.coordinate) - self.value(point);
        if let Some(cost) = cost.filter(|cost| cost.is_finite() && self.scale != Scale::Category) {
            self.slope = cost / units;
        }
        cost.unwrap_or(self.slope * units)
    }

    /// Lengthens the stride of a variable that has moved, and shortens that of one that has not.
    pub(super) fn adapt(&mut self, from: &[f64], to: &[f64]) {
        let moved = (self.value(to) - self.value(from)).abs();
        if self.scale != Scale::Category && self.levels() > 8.0 {
            self.stride = (2.0 * moved).max((self.stride / 3.0).floor());
        }
    }
}

/// The way from one point to another, so many `times` more (Hooke and Jeeves, 1961), if the integers
/// have room. The continuous variables go along.
pub(super) fn pattern_move(
    cx: &HostContext<'_>,
    integers: &[Integer],
    from: &[f64],
    to: &[f64],
    times: f64,
) -> Option<Move> {
    let further = |from: f64, to: f64| to + times * (to - from);
    let of_integer = |integer: &Integer| {
        let value = further(integer.value(from), integer.value(to)).clamp(integer.least, integer.most);
        (integer.scale != Scale::Category && value != integer.value(to)).then(|| integer.change(cx, value))
    };
    let mut changes: Move = integers.iter().filter_map(of_integer).collect();
    if changes.is_empty() {
        return None;
    }
    for variable in (0..to.len()).filter(|&variable| !cx.outline.scale(variable).is_whole()) {
        changes.push(Change {
            variable,
            coordinate: cx.domain.place(variable, further(from[variable], to[variable])),
        });
    }
    Some(changes)
}

/// Up to `count` moves in which two variables trade their values.
pub(super) fn swaps(
    cx: &HostContext<'_>,
    integers: &[Integer],
    point: &[f64],
    count: usize,
    random: &mut Stream,
) -> Vec<Move> {
    let swap = |(a, b): (usize, usize)| {
        let (a, b) = (&integers[a], &integers[b]);
        let (first, second) = (a.value(point), b.value(point));
        let fits = (a.least..=a.most).contains(&second) && (b.least..=b.most).contains(&first);
        (fits && first != second).then(|| vec![a.change(cx, second), b.change(cx, first)])
    };
    pairs(integers.len(), 4 * count, random).into_iter().filter_map(swap).choose_multiple(random, count)
}

/// Every pair of indices under `count`, or `most` random ones if there are more.
pub(super) fn pairs(count: usize, most: usize, random: &mut Stream) -> Vec<(usize, usize)> {
    if count.saturating_mul(count) / 2 <= most {
        return (0..count).flat_map(|a| (0..a).map(move |b| (a, b))).collect();
    }
    let pair = |_| {
        let a = random.random_range(0..count);
        (a, (a + random.random_range(1..count)) % count)
    };
    (0..most).map(pair).collect()
}
