//! Drawing the rows of each mutant: Algorithms 3 to 6 of the NEC paper.

use rand::Rng;
use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};

use crate::error::{Result, named, require};
use crate::operators::Donor;
use crate::random::{Key, Purpose, Stream, distinct};

/// How member i's mutant is made. Parses from `rand1`, `current-to-best1` and so on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Mutation {
    /// `x[r0] + F (x[r1] - x[r2])`
    #[default]
    Rand1,
    /// `x[r0] + F (x[r1] - x[r2]) + F (x[r3] - x[r4])`
    Rand2,
    /// `best + F (x[r1] - x[r2])`
    Best1,
    /// `best + F (x[r1] - x[r2]) + F (x[r3] - x[r4])`
    Best2,
    /// `x[i] + F (best - x[i]) + F (x[r1] - x[r2])`
    CurrentToBest1,
    /// `x[r0] + F (best - x[r0]) + F (x[r1] - x[r2])`
    RandToBest1,
}

named!(Mutation, "mutation", {
    Rand1 => "rand1", Rand2 => "rand2", Best1 => "best1", Best2 => "best2",
    CurrentToBest1 => "current-to-best1", RandToBest1 => "rand-to-best1",
});

/// How the base rows r0 are drawn. Parses from `random`, `offset` and `permutation`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum BaseIndex {
    /// Each on its own (Algorithm 3).
    #[default]
    Random,
    /// The member's index plus one random offset (Algorithm 4).
    Offset,
    /// A random permutation (Algorithm 5), so that each member is a base once.
    Permutation,
}

named!(BaseIndex, "base index", { Random => "random", Offset => "offset", Permutation => "permutation" });

/// How the rows of differences are drawn. Parses from `distinct` and `chained`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Differences {
    /// Textbook DE: the member and all its random rows, the base included, differ.
    #[default]
    Distinct,
    /// Algorithm 6: each row differs only from the one before it.
    Chained,
}

named!(Differences, "way to draw differences", { Distinct => "distinct", Chained => "chained" });

impl Mutation {
    fn has_random_base(self) -> bool {
        matches!(self, Self::Rand1 | Self::Rand2 | Self::RandToBest1)
    }

    fn difference_rows(self) -> usize {
        if matches!(self, Self::Rand2 | Self::Best2) { 4 } else { 2 }
    }

    pub(super) fn check(self, differences: Differences, members: usize) -> Result<()> {
        let least = match differences {
            Differences::Distinct => 1 + usize::from(self.has_random_base()) + self.difference_rows(),
            Differences::Chained => 2,
        };
        require(
            members >= least,
            "population",
            members,
            format_args!("the {self} mutation needs at least {least} members"),
        )
    }

    pub(super) fn draw(
        self,
        base: BaseIndex,
        differences: Differences,
        f: &[f64],
        best: usize,
        key: Key,
    ) -> Result<Vec<Donor>> {
        let members = f.len();
        self.check(differences, members)?;
        let mut random = key.of(Purpose::Donors).stream();
        let is_chained = differences == Differences::Chained;
        let bases = base.draw(members, !is_chained, &mut random);
        let mut donors = Vec::with_capacity(members);
        // The usual case gets a loop in which both are constants.
        match (self, is_chained) {
            (Self::Rand1, false) => Self::Rand1.fill(&mut donors, (f, &bases), best, false, random),
            _ => self.fill(&mut donors, (f, &bases), best, is_chained, random),
        }
        Ok(donors)
    }

    #[inline(always)]
    fn fill(
        self,
        donors: &mut Vec<Donor>,
        (f, bases): (&[f64], &[usize]),
        best: usize,
        is_chained: bool,
        mut random: Stream,
    ) {
        let members = f.len();
        for (i, (&f, &r0)) in f.iter().zip(bases).enumerate() {
            // A base that goes unused must not rule a row out.
            let first = if self.has_random_base() || is_chained { r0 } else { i };
            // Chained, a row avoids only the one before it.
            let earlier = |row: usize| if is_chained { usize::MAX } else { row };
            let r1 = distinct(&mut random, members, &[earlier(i), first]);
            let r2 = distinct(&mut random, members, &[earlier(i), earlier(first), r1]);
            let mut twice = |donor: Donor| {
                let mut taken = [i, first, r1, r2, usize::MAX];
                taken[..3].iter_mut().for_each(|row| *row = earlier(*row));
                let r3 = distinct(&mut random, members, &taken);
                taken[3..].copy_from_slice(&[earlier(r2), r3]);
                donor.plus(f, r3, distinct(&mut random, members, &taken))
            };
            donors.push(match self {
                Self::Rand1 => Donor::new(r0, f, r1, r2),
                Self::Rand2 => twice(Donor::new(r0, f, r1, r2)),
                Self::Best1 => Donor::new(best, f, r1, r2),
                Self::Best2 => twice(Donor::new(best, f, r1, r2)),
                Self::CurrentToBest1 => Donor::new(i, f, best, i).plus(f, r1, r2),
                Self::RandToBest1 => Donor::new(r0, f, best, r0).plus(f, r1, r2),
            });
        }
    }
}

impl BaseIndex {
    fn draw(self, members: usize, never_self: bool, random: &mut Stream) -> Vec<usize> {
        let mut bases: Vec<usize> = (0..members).collect();
        match self {
            Self::Random => bases.iter_mut().for_each(|base| {
                *base = distinct(random, members, &[if never_self { *base } else { usize::MAX }])
            }),
            Self::Offset => bases.rotate_left(random.random_range(1..members)),
            // Sattolo's shuffle gives one cycle, which leaves no index in its place.
            Self::Permutation if never_self => {
                (1..members).rev().for_each(|last| bases.swap(last, random.random_range(0..last)))
            }
            Self::Permutation => bases.shuffle(random),
        }
        bases
    }
}
