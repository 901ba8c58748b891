//! A line search by safeguarded quadratic interpolation (Nocedal and Wright, 2006, section 3.5). It needs
//! the slope only at its origin, and can try several lengths in a batch.

use serde::{Deserialize, Serialize};

use super::parabola::{Parabola, Sample};

/// The most that one trial lengthens the step.
const EXPANSION: f64 = 6.0;

/// The most batches in a search that has gained.
const MOST_BATCHES: usize = 8;

/// The length to try after one that was too long: from a tenth to half of it.
pub(crate) fn backtrack(origin: Sample, slope: f64, rejected: Sample) -> f64 {
    let length = rejected.x;
    if !rejected.value.is_finite() {
        return 0.5 * length;
    }
    length + Parabola::tangent(rejected, origin, slope).minimiser(-0.9 * length, -0.5 * length)
}

/// How much trouble a line search takes.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Effort {
    /// The lengths in a batch.
    pub(crate) width: usize,
    /// It goes on while it expects to add this part to its gain.
    pub(crate) worthwhile: f64,
    /// It gives up after this many batches without gain.
    pub(crate) patience: usize,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct LineSearch {
    effort: Effort,
    slope: f64,
    /// By length, the origin first.
    samples: Vec<Sample>,
    /// The length around which the next batch lies, until the search has ended.
    guess: Option<f64>,
    batches: usize,
}

impl LineSearch {
    /// A search from a point of this value and slope, in units of a step that is expected to be right.
    pub(crate) fn new(value: f64, slope: f64, effort: Effort) -> Self {
        Self { effort, slope, samples: vec![Sample::origin(value)], guess: Some(1.0), batches: 0 }
    }

    /// The lengths to try next: the guess, and then shorter and longer ones in turn.
    pub(crate) fn lengths(&self) -> Vec<f64> {
        let ratio = 2f64.powf((8.0 / self.effort.width as f64).min(1.0));
        let power = |index: i32| if index % 2 == 0 { index / 2 } else { -(index + 1) / 2 };
        let around = |guess| (0..self.effort.width as i32).map(move |index| guess * ratio.powi(power(index)));
        self.guess.into_iter().flat_map(around).collect()
    }

    /// Takes the values at [`Self::lengths`].
    pub(crate) fn tell(&mut self, values: impl Iterator<Item = f64>) {
        for (x, value) in self.lengths().into_iter().zip(values) {
            let value = if value.is_nan() { f64::INFINITY } else { value };
            if let Err(place) = self.samples.binary_search_by(|sample| sample.x.total_cmp(&x)) {
                self.samples.insert(place, Sample { x, value });
            }
        }
        self.batches += 1;
        self.guess = match self.best() {
            0 => self.shorten(),
            best => self.refine(best),
        };
    }

    pub(crate) fn is_done(&self) -> bool {
        self.guess.is_none()
    }

    /// The best length so far, which is zero while nothing has been gained.
    pub(crate) fn length(&self) -> f64 {
        self.samples[self.best()].x
    }

    fn best(&self) -> usize {
        let value = |index: &usize| self.samples[*index].value;
        (0..self.samples.len()).min_by(|a, b| value(a).total_cmp(&value(b))).unwrap_or(0)
    }

    fn shorten(&self) -> Option<f64> {
        let (origin, nearest) = (self.samples[0], *self.samples.get(1)?);
        // One point without a value may be a stray failure. Two are a region, which may begin anywhere.
        let is_in_region = nearest.value == f64::INFINITY && self.batches > 1;
        let length = if is_in_region { 0.1 * nearest.x } else { backtrack(origin, self.slope, nearest) };
        let is_visible = origin.value + self.slope * length < origin.value;
        (is_visible && self.batches < self.effort.patience).then_some(length)
    }

    fn refine(&self, best: usize) -> Option<f64> {
        let (origin, before, at) = (self.samples[0], self.samples[best - 1], self.samples[best]);
        let after = self.samples.get(best + 1).copied();
        let parabola = match after {
            Some(after) if best > 1 || self.batches > 2 => Parabola::through(at, before, after),
            None if best > 1 => Parabola::through(at, before, self.samples[best - 2]),
            _ => Parabola::tangent(at, origin, self.slope),
        };
        let room = after.map_or((EXPANSION - 1.0) * at.x, |after| 0.5 * (after.x - at.x));
        let shift = parabola.minimiser(0.7 * (before.x - at.x), room);
        let is_worthwhile = -parabola.change(shift) > self.effort.worthwhile * (origin.value - at.value);
        (is_worthwhile && self.batches < MOST_BATCHES).then_some(at.x + shift)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn search(f: impl Fn(f64) -> f64, slope: f64, width: usize) -> f64 {
        let mut line = LineSearch::new(f(0.0), slope, Effort { width, worthwhile: 0.01, patience: 8 });
        while !line.is_done() {
            line.tell(line.lengths().into_iter().map(&f));
        }
        line.length()
    }

    #[test]
    fn the_bottom_of_a_parabola_is_found_near_or_far() {
        for (bottom, width) in [(1.0, 1), (0.003, 1), (0.4, 1), (70.0, 1), (0.003, 6), (70.0, 6)] {
            let length = search(|t| (t - bottom).powi(2), -2.0 * bottom, width);
            assert!((length / bottom - 1.0).abs() < 0.1, "{bottom}: {length}");
        }
    }

    #[test]
    fn it_backs_away_from_nan_and_gives_up_on_a_false_slope() {
        assert!((1e-4..0.01).contains(&search(|t| if t < 0.01 { -t } else { f64::NAN }, -1.0, 1)));
        assert_eq!(search(|t| t, -1.0, 1), 0.0);
    }
}
