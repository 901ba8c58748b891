//! A column of a closure's Jacobian by central differences, with a step that suits the parameter in any units.

use crate::error::Result;
use crate::numerics::differences::{Differences, Line, Stencil};
use crate::numerics::linear::max_norm;

/// The cube root of the rounding unit, which balances rounding and truncation.
const RELATIVE_STEP: f64 = 6e-6;

/// A step is good if the chord is within this part of the tangent, which leaves an error of about its square.
const STRAIGHT: f64 = 1e-4;

/// A change smaller than this part of the values is blurred by rounding.
const RESOLVED: f64 = 1e-8;

const MOST_STEPS: usize = 5;

struct Estimate {
    slopes: Vec<f64>,
    /// The largest change of a value, as a part of the largest value.
    change: f64,
    /// How far the chord is from the tangent, by curvature or by noise, as a part of the change.
    bend: f64,
}

/// The derivatives of the values that `function` writes, which are `centre` at `x`.
///
/// The first step goes by the size of `x`. That is too long for the centre of a narrow peak far from zero, and too
/// short for a parameter that is near zero by chance, or for a solver with noise.
pub(super) fn column(
    x: f64,
    bounds: (f64, f64),
    centre: &[f64],
    function: &mut dyn FnMut(f64, &mut [f64]) -> Result<()>,
) -> Result<Vec<f64>> {
    let mut line = Line { origin: x, step: RELATIVE_STEP * if x == 0.0 { 1.0 } else { x.abs() }, bounds };
    let mut best = estimate(line, centre, function)?;
    for _ in 1..MOST_STEPS {
        let is_blurred = best.change < RESOLVED;
        line.step *= match best.bend {
            _ if is_blurred => (RELATIVE_STEP / best.change).min(1e6),
            bend if bend <= STRAIGHT => break,
            bend if best.change > 1e-4 || !bend.is_finite() => (0.1 * STRAIGHT / bend).max(1e-5),
            _ => 100.0,
        };
        let next = estimate(line, centre, function)?;
        let is_better =
            if is_blurred { next.bend < 0.1 || next.change < RESOLVED } else { next.bend < best.bend };
        // Beyond a peak's width every step is as bad as any other.
        if is_better || (best.change > 1e-4 && best.bend > 0.1 && next.change > 1e-4) {
            best = next;
        } else {
            break;
        }
    }
    Ok(best.slopes)
}

fn estimate(
    line: Line,
    centre: &[f64],
    function: &mut dyn FnMut(f64, &mut [f64]) -> Result<()>,
) -> Result<Estimate> {
    let mut differences = Differences::new(Stencil::Central, vec![line], centre.to_vec(), false);
    let (mut values, mut offset) = (centre.to_vec(), 0.0);
    while let Some(probe) = { differences.probes().next() } {
        function(probe.x, &mut values)?;
        differences.tell(&values);
        offset = probe.x - line.origin;
    }
    let slopes = differences.result.slopes.column(0).to_vec();
    let [mut change, mut gap] = [0f64; 2];
    for ((value, centre), slope) in values.iter().zip(centre).zip(&slopes) {
        let moved = if value.is_finite() { value - centre } else { f64::MAX };
        (change, gap) = (change.max(moved.abs()), gap.max((moved - slope * offset).abs()));
    }
    let (size, is_still) = (max_norm(centre).max(change), change == 0.0);
    Ok(Estimate {
        slopes,
        change: if is_still { 0.0 } else { change / size },
        bend: if is_still { f64::INFINITY } else { gap / change },
    })
}
