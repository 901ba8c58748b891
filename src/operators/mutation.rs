//! Differential mutation, by rows that the host has drawn.

use super::Repair;
use crate::error::{Error, Result, require};
use crate::formula::{Arrays, Condition, Draw, Expr};
use crate::random::{Key, Purpose};

/// One member's mutant: a base row plus one or two weighted differences of rows.
///
/// ```
/// # use matde::stages::Donor;
/// # let (i, best, r0, r1, r2, f) = (0, 1, 2, 3, 4, 0.5);
/// let rand_1 = Donor::new(r0, f, r1, r2); // x[r0] + F (x[r1] - x[r2])
/// let current_to_best_1 = Donor::new(i, f, best, i).plus(f, r1, r2);
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Donor {
    pub(crate) base: usize,
    pub(crate) first: Difference,
    pub(crate) second: Option<Difference>,
    has_a_third: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Difference {
    pub(crate) weight: f64,
    pub(crate) plus: usize,
    pub(crate) minus: usize,
}

impl Donor {
    /// `x[base] + weight * (x[plus] - x[minus])`.
    #[inline]
    pub fn new(base: usize, weight: f64, plus: usize, minus: usize) -> Self {
        Self { base, first: Difference { weight, plus, minus }, second: None, has_a_third: false }
    }

    /// Adds a second difference, `weight * (x[plus] - x[minus])`. [`mutate`](crate::stages::Stages::mutate)
    /// refuses a third; [`Custom::de`](crate::algorithms::Custom::de) takes any number.
    #[inline]
    #[must_use]
    pub fn plus(self, weight: f64, plus: usize, minus: usize) -> Self {
        Self { second: Some(Difference { weight, plus, minus }), has_a_third: self.second.is_some(), ..self }
    }

    /// Checks that there is one donor and one mask row a member, and that donors lie in the pool.
    pub(crate) fn check(donors: &[Self], members: usize, mask_rows: usize, pool: usize) -> Result<()> {
        for (name, count) in [("number of donors", donors.len()), ("number of mask rows", mask_rows)] {
            require(
                count == members,
                name,
                count,
                format_args!("give one for each of the {members} members"),
            )?;
        }
        let sound = |d: Difference| d.plus < pool && d.minus < pool && d.weight.abs() <= 1e3;
        let is_sound =
            |donor: &Self| donor.base < pool && sound(donor.first) && donor.second.is_none_or(sound);
        match donors.iter().find(|donor| donor.has_a_third || !is_sound(donor)) {
            None => Ok(()),
            Some(Self { has_a_third: true, .. }) => Err(Error::invalid(
                "donor",
                "three or more differences",
                "give at most two, or write the mutant for `Custom::de`",
            )),
            Some(donor) => Err(Error::invalid(
                "donor",
                format_args!("{donor:?}"),
                format_args!("use rows under {pool} and weights within ±1000"),
            )),
        }
    }
}

/// Lines 8 and 9 of Algorithm 2, where each of the `differences` is a weight and two matrices of donors.
pub(crate) fn trials<'t>(
    g: &'t Arrays<'_>,
    [x, base]: [Expr<'t>; 2],
    differences: impl IntoIterator<Item = [Expr<'t>; 3]>,
    (crossed, repair): (Condition<'t>, Repair),
    redraws: impl FnOnce() -> Expr<'t>,
) -> Expr<'t> {
    let mutant =
        differences.into_iter().fold(base, |sum, [weight, plus, minus]| sum + weight * (plus - minus));
    crossed.select(repair.apply(g, [mutant, x], redraws), x)
}

/// The mutants of a generation.
pub(crate) struct Mutants<'a, M> {
    pub(crate) donors: &'a [Donor],
    pub(crate) x: &'a M,
    /// Donors count its rows after those of `x`.
    pub(crate) archive: &'a M,
}

#[cfg_attr(not(any(test, feature = "candle")), expect(dead_code, reason = "ndarray has a kernel for this"))]
impl<'a, M: 'static> Mutants<'a, M> {
    pub(crate) fn trials<'t>(
        &self,
        g: &'t Arrays<'a>,
        crossed: Condition<'t>,
        repair: Repair,
        key: Key,
    ) -> Expr<'t> {
        let (x, members) = (g.read(self.x), self.donors.len());
        let rows = |pick: &dyn Fn(&Donor) -> usize| {
            let rows = self.donors.iter().map(pick);
            let member = x.rows(g.indices(rows.clone().map(|row| row.min(members - 1))));
            if rows.clone().all(|row| row < members) {
                return member;
            }
            let archived =
                g.read(self.archive).rows(g.indices(rows.clone().map(|row| row.saturating_sub(members))));
            g.indices(rows).lt(members as f64).select(member, archived)
        };
        let difference = |pick: fn(&Donor) -> Difference| {
            let weights = g.per_row(self.donors.iter().map(|donor| pick(donor).weight));
            [weights, rows(&|donor| pick(donor).plus), rows(&|donor| pick(donor).minus)]
        };
        let (base, first) = (rows(&|donor| donor.base), difference(|donor| donor.first));
        let second = (self.donors.iter().any(|donor| donor.second.is_some()))
            .then(|| difference(|donor| donor.second.unwrap_or(Difference { weight: 0.0, ..donor.first })));
        let redraws = || g.draw(Draw::Uniform, key.of(Purpose::Redraw));
        trials(g, [x, base], [first].into_iter().chain(second), (crossed, repair), redraws)
    }
}
