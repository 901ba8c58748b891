//! Finite differences of several functions along several lines through one point, in batches.
//!
//! Probes stay within bounds. One at which a function has no value is replaced by another on its line.

use std::collections::{BTreeMap, VecDeque};

use ndarray::{Array1, Array2};
use serde::{Deserialize, Serialize};

use super::parabola::{Parabola, Sample};

/// The multiples of a line's step that are tried, in order. A central difference replaces a failed
/// probe by the next on the same side, so that only a region of failures leaves it one-sided.
const MULTIPLES: [f64; 6] = [1.0, -1.0, 2.0, -2.0, 0.5, -0.5];

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Stencil {
    Forward = 1,
    /// Beside a bound, both probes lie on one side.
    Central = 2,
}

/// Where a line may be probed. One with no step or no room is not.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Line {
    pub(crate) origin: f64,
    pub(crate) step: f64,
    pub(crate) bounds: (f64, f64),
}

impl Line {
    fn candidate(&self, index: usize, single: bool) -> Option<f64> {
        let (lower, upper) = self.bounds;
        let step = self.step.min(0.5 * (upper - self.origin).max(self.origin - lower));
        let rounded = |x: f64| if single { f64::from(x as f32) } else { x };
        let all = MULTIPLES.into_iter().map(|multiple| rounded(self.origin + multiple * step));
        all.filter(|&x| x != self.origin && (lower..=upper).contains(&x)).nth(index)
    }
}

/// A point at `x` on one of the lines.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Probe {
    pub(crate) line: usize,
    pub(crate) x: f64,
    candidate: usize,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Differences {
    stencil: Stencil,
    lines: Vec<Line>,
    /// Whether probes are rounded to single precision.
    single: bool,
    /// The functions' values at the origin.
    centre: Vec<f64>,
    waiting: VecDeque<Probe>,
    /// By line, the values at a central difference's first probe, until its second is in.
    halves: BTreeMap<usize, Vec<f64>>,
    pub(crate) result: Derivatives,
}

/// Each has a column for each line. What could not be measured is zero.
#[derive(Serialize, Deserialize)]
pub(crate) struct Derivatives {
    /// A row for each function.
    pub(crate) slopes: Array2<f64>,
    /// The first function's, where two probes had values.
    pub(crate) curvatures: Vec<Option<f64>>,
    /// From the origin to the first probe that had values.
    pub(crate) offsets: Array1<f64>,
}

impl Differences {
    pub(crate) fn new(stencil: Stencil, lines: Vec<Line>, centre: Vec<f64>, single: bool) -> Self {
        let count = lines.len();
        let result = Derivatives {
            slopes: Array2::zeros((centre.len(), count)),
            curvatures: vec![None; count],
            offsets: Array1::zeros(count),
        };
        let mut differences = Self {
            stencil,
            lines,
            single,
            centre,
            waiting: VecDeque::new(),
            halves: BTreeMap::new(),
            result,
        };
        for line in 0..count {
            (0..stencil as usize).for_each(|candidate| differences.queue(line, candidate));
        }
        differences
    }

    fn queue(&mut self, line: usize, candidate: usize) {
        let x = self.lines[line].candidate(candidate, self.single);
        self.waiting.extend(x.map(|x| Probe { line, x, candidate }));
    }

    pub(crate) fn is_done(&self) -> bool {
        self.waiting.is_empty()
    }

    /// The probes that are still to be evaluated, in order.
    pub(crate) fn probes(&self) -> impl ExactSizeIterator<Item = Probe> {
        self.waiting.iter().copied()
    }

    /// Takes the functions' values at the next probe.
    pub(crate) fn tell(&mut self, values: &[f64]) {
        let Some(Probe { line, x, candidate }) = self.waiting.pop_front() else { return };
        let (offset, first_offset) = (x - self.lines[line].origin, self.result.offsets[line]);
        let is_whole = values.iter().zip(&self.centre).all(|(to, from)| to.is_finite() || !from.is_finite());
        let half = if is_whole { self.halves.remove(&line) } else { None };
        for (function, slope) in self.result.slopes.column_mut(line).into_iter().enumerate() {
            let (origin, at) =
                (Sample::origin(self.centre[function]), Sample { x: offset, value: values[function] });
            let through = |half: &Vec<f64>| {
                Parabola::through(origin, Sample { x: first_offset, value: half[function] }, at)
            };
            match half.as_ref().map(through).filter(|parabola| parabola.slope.is_finite()) {
                Some(parabola) => {
                    *slope = parabola.slope;
                    if function == 0 {
                        self.result.curvatures[line] = Some(parabola.curvature);
                    }
                }
                None if first_offset == 0.0 && origin.chord(at).is_finite() => *slope = origin.chord(at),
                None => {}
            }
        }
        if !is_whole {
            if candidate < 2 * self.stencil as usize {
                self.queue(line, candidate + self.stencil as usize);
            }
        } else if half.is_none() {
            self.result.offsets[line] = offset;
            self.halves.extend((self.stencil == Stencil::Central).then(|| (line, values.to_vec())));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The derivatives of `f` and of a sine at 1, and the probes that they took.
    fn at_one(stencil: Stencil, bounds: (f64, f64), f: impl Fn(f64) -> f64) -> (Derivatives, Vec<f64>) {
        let (line, values) = (Line { origin: 1.0, step: 1e-4, bounds }, |x: f64| vec![f(x), x.sin()]);
        let (mut differences, mut probes) =
            (Differences::new(stencil, vec![line], values(1.0), false), Vec::new());
        while let Some(Probe { x, .. }) = differences.waiting.front().copied() {
            probes.push(x);
            differences.tell(&values(x));
        }
        (differences.result, probes)
    }

    #[test]
    fn each_stencil_has_its_order_within_any_bounds() {
        for bounds in [(0.0, 2.0), (1.0, 2.0), (0.0, 1.0), (1.0, 1.0001)] {
            for (stencil, error) in [(Stencil::Forward, 2e-4), (Stencil::Central, 2e-8)] {
                let (found, probes) = at_one(stencil, bounds, f64::exp);
                assert!(
                    probes.len() == stencil as usize
                        && probes.iter().all(|&x| bounds.0 <= x && x <= bounds.1)
                );
                assert!((found.slopes[(0, 0)] - 1f64.exp()).abs() < error);
                assert!((found.slopes[(1, 0)] - 1f64.cos()).abs() < error);
                assert!(found.curvatures[0].is_none_or(|curvature| (curvature - 1f64.exp()).abs() < 1e-3));
            }
        }
    }

    #[test]
    fn a_failed_probe_is_replaced() {
        let (found, _) = at_one(Stencil::Central, (0.0, 2.0), |x| if x == 1.0001 { f64::NAN } else { x * x });
        assert!((found.curvatures[0].unwrap() - 2.0).abs() < 1e-6);
        for stencil in [Stencil::Forward, Stencil::Central] {
            let (found, _) = at_one(stencil, (0.0, 2.0), |x| if x > 1.0 { f64::NAN } else { x * x });
            assert!((found.slopes[(0, 0)] - 2.0).abs() < 2e-4 && found.curvatures[0].is_none());
        }
    }
}
