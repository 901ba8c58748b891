//! A plot's axis, which has room for zero and infinity on any scale.

use std::ops::Range;

use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint, Ranged};
use plotters::coord::types::RangedCoordf64;

use super::text::{printable, short};

#[derive(Clone, Debug)]
pub(super) struct Axis {
    pub(super) label: String,
    pub(super) log: bool,
}

/// An axis fitted to its values. Positions are logarithms on a log scale.
pub(super) struct Fitted {
    pub(super) label: String,
    log: bool,
    range: Range<f64>,
    /// The positions of values off the low and the high end of the scale.
    edges: (f64, f64),
}

impl Axis {
    pub(super) fn fit(&self, values: impl Iterator<Item = f64>) -> Fitted {
        let positions: Vec<f64> = values.map(|value| position(value, self.log)).collect();
        let finite = || positions.iter().copied().filter(|position| position.is_finite());
        let (low, high) =
            (finite().reduce(f64::min).unwrap_or(0.0), finite().reduce(f64::max).unwrap_or(1.0));
        let least_span = if self.log { 0.8 } else { (1e-9 * high.abs()).max(1e-290) };
        let padding = if high - low >= least_span {
            0.0
        } else if self.log {
            (least_span - (high - low)) / 2.0
        } else if high == 0.0 {
            0.5
        } else {
            (0.1 * high.abs()).max(least_span)
        };
        let (low, high) = (low - padding, high + padding);
        let gap = 0.05 * (high - low);
        let (below, above) = (positions.contains(&f64::NEG_INFINITY), positions.contains(&f64::INFINITY));
        let edges = (low - gap * f64::from(below), high + gap * f64::from(above));
        let notes = [
            (below, if self.log { " (≤ 0 at the low edge)" } else { " (-∞ at the low edge)" }),
            (above, " (∞ at the high edge)"),
        ];
        let label =
            notes.iter().filter(|note| note.0).fold(printable(&self.label), |label, note| label + note.1);
        Fitted { label, log: self.log, range: edges.0 - 0.3 * gap..edges.1 + 0.3 * gap, edges }
    }
}

fn position(value: f64, log: bool) -> f64 {
    match log {
        true => value.max(0.0).log10(),
        // The span of an axis must itself be finite.
        false if value.abs() > 1e300 => value * f64::INFINITY,
        false => value,
    }
}

impl Fitted {
    pub(super) fn place(&self, value: f64) -> f64 {
        position(value, self.log).clamp(self.edges.0, self.edges.1)
    }

    pub(super) fn tick(&self, position: f64) -> String {
        let span = self.range.end - self.range.start;
        match self.log {
            true if (position - position.round()).abs() < 1e-9 && position.abs() > 3.5 => {
                format!("1e{}", position.round())
            }
            true => trimmed(10f64.powf(position)),
            // Ticks are sums of steps, so zero is seldom exact.
            false if position.abs() < 1e-9 * span => "0".to_owned(),
            false if span < 0.05 * position.abs() => {
                let digits = (position.abs().log10().floor() - span.log10().floor() + 2.0) as usize;
                let rounded: f64 = format!("{position:.digits$e}").parse().unwrap_or(position);
                if (1e-4..1e12).contains(&rounded.abs()) {
                    format!("{rounded}")
                } else {
                    format!("{rounded:e}")
                }
            }
            false => trimmed(position),
        }
    }
}

impl Ranged for &Fitted {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, position: &f64, pixels: (i32, i32)) -> i32 {
        RangedCoordf64::from(self.range()).map(position, pixels)
    }

    /// A log scale has ticks on whole powers, or if it spans few, on 1, 2 and 5 times them.
    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let (even, decades) = (RangedCoordf64::from(self.range()), self.range.end - self.range.start);
        if hint.max_num_points() == 0 {
            Vec::new()
        } else if !self.log {
            even.key_points(7)
        } else if decades >= 2.5 {
            even.key_points((decades as usize + 1).min(8))
        } else {
            let powers = self.range.start.floor() as i32..=self.range.end as i32;
            let ticks =
                powers.flat_map(|power| [1f64, 2.0, 5.0].map(|digit| f64::from(power) + digit.log10()));
            ticks.filter(|tick| self.range.contains(tick)).collect()
        }
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

fn trimmed(value: f64) -> String {
    let text = short(value);
    let (digits, exponent) = text.split_at(text.find('e').unwrap_or(text.len()));
    let digits =
        if digits.contains('.') { digits.trim_end_matches('0').trim_end_matches('.') } else { digits };
    format!("{digits}{exponent}")
}
