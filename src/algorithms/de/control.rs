//! How F and Cr are chosen.

use std::ops::{Range, RangeInclusive};

use rand::Rng;
use serde::{Deserialize, Serialize};

use crate::error::{Result, require, require_within};
use crate::random::Stream;

/// The chance that a self-adapting value is redrawn in a generation, Brest's tau.
const REDRAW: f64 = 0.1;

/// How F or Cr is chosen. A number converts to `Fixed`, a range to `Dither`, and a vector to
/// `PerMember`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Control {
    /// One value for all members and generations.
    Fixed(f64),
    /// A value for each member.
    PerMember(Vec<f64>),
    /// One value for all members, drawn between these two for each generation.
    Dither(f64, f64),
    /// Each member carries a value between these two, and tries a new one in one generation of ten.
    SelfAdapting(f64, f64),
}

impl Control {
    pub(super) fn members(&self) -> Option<usize> {
        if let Self::PerMember(values) = self { Some(values.len()) } else { None }
    }

    pub(super) fn is_drawn(&self) -> bool {
        matches!(self, Self::Dither(..) | Self::SelfAdapting(..))
    }

    pub(super) fn check(&self, name: &str, largest: f64, members: usize) -> Result<()> {
        match *self {
            Self::Fixed(value) => require_within(name, value, 0.0, largest),
            Self::PerMember(ref values) => {
                let remedy = format_args!("give one for each of the {members} members");
                require(
                    values.len() == members,
                    format_args!("number of {name} values"),
                    values.len(),
                    remedy,
                )?;
                values.iter().try_for_each(|&value| require_within(name, value, 0.0, largest))
            }
            Self::Dither(low, high) | Self::SelfAdapting(low, high) => {
                require_within(name, low, 0.0, largest)?;
                require_within(name, high, low, largest)
            }
        }
    }

    /// The values that members carry at first.
    pub(super) fn initial(&self, members: usize, random: &mut Stream) -> Vec<f64> {
        match *self {
            Self::Fixed(value) | Self::Dither(value, _) => vec![value; members],
            Self::PerMember(ref values) => values.clone(),
            Self::SelfAdapting(low, high) => (0..members).map(|_| random.random_range(low..=high)).collect(),
        }
    }

    /// The values for one generation's trials.
    pub(super) fn draw(&self, carried: &[f64], random: &mut Stream) -> Vec<f64> {
        match *self {
            Self::Fixed(_) | Self::PerMember(_) => carried.to_vec(),
            Self::Dither(low, high) => vec![random.random_range(low..=high); carried.len()],
            Self::SelfAdapting(low, high) => carried
                .iter()
                .map(|&own| if random.random_bool(REDRAW) { random.random_range(low..=high) } else { own })
                .collect(),
        }
    }
}

impl From<f64> for Control {
    fn from(value: f64) -> Self {
        Self::Fixed(value)
    }
}

impl From<Vec<f64>> for Control {
    fn from(values: Vec<f64>) -> Self {
        Self::PerMember(values)
    }
}

impl From<Range<f64>> for Control {
    fn from(range: Range<f64>) -> Self {
        Self::Dither(range.start, range.end)
    }
}

impl From<RangeInclusive<f64>> for Control {
    fn from(range: RangeInclusive<f64>) -> Self {
        Self::Dither(*range.start(), *range.end())
    }
}
