//! The last leg of a noisy run, which picks the result and measures it afresh.
//!
//! The least of many noisy values is mostly luck. So the luckiest point first meets the point that
//! the search believes in, and then the winner's value is taken from draws that decided nothing.

use serde::{Deserialize, Serialize};

use super::{Driver, Leg, Phase};
use crate::algorithms::{Context, Population, Search};
use crate::backend::{AllStages, Scale};
use crate::error::Result;
use crate::problem::{Answers, Candidate, ConstraintLayout, Fitness, ranking};
use crate::run::results::{Repeats, Tally};

/// How a re-evaluation spends its evaluations.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Draws {
    /// For each of the two contenders.
    contest: u64,
    repeats: u64,
}

impl Draws {
    /// For the `repeats` that the user asked for, which the `budget` exceeds.
    pub(crate) fn declared(repeats: u64, budget: Option<u64>) -> Self {
        let affordable = budget.map_or(u64::MAX, |budget| (budget - repeats) / 8);
        Self { contest: repeats.div_ceil(2).min(affordable), repeats }
    }

    /// For noise that the search has noticed: at most a sixteenth of the budget.
    pub(crate) fn noticed(budget: Option<u64>) -> Self {
        let contest = budget.map_or(u64::MAX, |budget| budget / 64).min(16);
        Self { contest, repeats: 2 * contest }
    }

    pub(crate) fn total(self) -> u64 {
        2 * self.contest + self.repeats
    }

    /// Cut down to the evaluations that are `left`, the contest first.
    pub(crate) fn within(self, left: u64) -> Self {
        let repeats = self.repeats.min(left);
        Self { contest: self.contest.min((left - repeats) / 2), repeats }
    }
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
enum Round {
    Contest,
    Measurement,
    Over,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Reevaluation<M> {
    /// The luckiest point, and then the favourite if there is one.
    contenders: M,
    winner: usize,
    draws: Draws,
    round: Round,
    batch: M,
}

impl<M: Default> Reevaluation<M> {
    /// Sets the run's best point against what `search` believes.
    pub(crate) fn new<B: AllStages<Matrix = M>>(
        cx: &Context<'_, B>,
        search: Option<&mut dyn Search<B>>,
        draws: Draws,
    ) -> Result<Self> {
        let favourite = match search {
            Some(search) => match search.favourite() {
                Some(favourite) => Some(favourite),
                None => search.members().map(|members| centre(cx, members)).transpose()?,
            },
            None => None,
        };
        let favourite = favourite.filter(|favourite| draws.contest > 0 && *favourite != cx.best.position);
        let round = if favourite.is_some() { Round::Contest } else { Round::Measurement };
        let cells = [cx.best.position.clone(), favourite.unwrap_or_default()].concat();
        let shape = (cells.len() / cx.dimension(), cx.dimension());
        let mut contenders = M::default();
        cx.stages
            .upload(&mut contenders, ndarray::ArrayView2::from_shape(shape, &cells).expect("whole rows"))?;
        Ok(Self { contenders, winner: 0, draws, round, batch: M::default() })
    }
}

impl<B: AllStages> Driver<'_, B> {
    /// While the winner is being measured, the tally with it as the best point, at its mean so far.
    #[inline]
    pub(super) fn measured_tally(&self) -> Result<Option<Tally>> {
        let Leg { phase: Phase::Reevaluating(reevaluation), batch: Some(batch), tally, decoded, .. } =
            &self.leg
        else {
            return Ok(None);
        };
        let estimate = Estimate::of(&batch.answers, &self.plan.outline.constraints);
        let Some(estimate) = estimate.filter(|_| reevaluation.round == Round::Measurement) else {
            return Ok(None);
        };
        Ok(Some(Tally {
            best: Candidate { position: self.stages.row(&reevaluation.batch, 0)?, fitness: estimate.fitness },
            decoded: self.plan.coding.as_ref().map(|_| self.stages.row(decoded, 0)).transpose()?,
            best_constraints: estimate.constraints,
            repeats: Some(estimate.repeats),
            ..tally.clone()
        }))
    }
}

impl<B: AllStages> Search<B> for Reevaluation<B::Matrix> {
    fn ask(&mut self, cx: &Context<'_, B>) -> Result<()> {
        let rows = match self.round {
            Round::Contest => [0, 1].repeat(self.draws.contest as usize),
            _ => vec![self.winner; self.draws.repeats as usize],
        };
        cx.stages.gather(&mut self.batch, &self.contenders, &rows)
    }

    fn batch(&mut self) -> &B::Matrix {
        &self.batch
    }

    fn tell(&mut self, cx: &Context<'_, B>, fitness: &[Fitness]) -> Result<()> {
        if self.round != Round::Contest {
            self.round = Round::Over;
            return Ok(());
        }
        let [luckiest, favourite] = [0, 1].map(|contender| {
            let mut draws = Answers::default();
            for row in (contender..fitness.len()).step_by(2) {
                draws.push(fitness[row], cx.constraints(row));
            }
            Estimate::of(&draws, &cx.outline.constraints)
        });
        // The favourite rests on many evaluations already, so it gets the benefit of the doubt.
        let favourite_wins = favourite.is_some_and(|favourite| {
            luckiest.is_none_or(|luckiest| {
                let doubt = favourite.doubt().hypot(luckiest.doubt());
                Fitness::new(favourite.fitness.cost - doubt, favourite.fitness.violation) < luckiest.fitness
            })
        });
        self.winner = usize::from(favourite_wins);
        self.round = Round::Measurement;
        Ok(())
    }

    fn finished(&self) -> bool {
        self.round == Round::Over
    }
}

/// The mean of the better half of the members. Categories have no mean, and follow the best.
fn centre<B: AllStages>(cx: &Context<'_, B>, members: &Population<B::Matrix>) -> Result<Vec<f64>> {
    let better = &ranking(&members.fitness)[..members.len().div_ceil(2)];
    let mut centre = cx.best.position.clone();
    for (&member, count) in better.iter().zip(1..) {
        let position = cx.stages.row(&members.points, member)?;
        for (variable, (mean, x)) in centre.iter_mut().zip(position).enumerate() {
            if cx.outline.scale(variable) != Scale::Category {
                blend_in(mean, x, count);
            }
        }
    }
    Ok(centre)
}

/// The mean of the valid draws at one point. Beside finite ones, an infinite draw is a failed call.
struct Estimate {
    fitness: Fitness,
    constraints: Vec<f64>,
    repeats: Repeats,
}

impl Estimate {
    fn of(draws: &Answers, layout: &ConstraintLayout) -> Option<Self> {
        let has_finite = draws.fitness.iter().any(|fitness| fitness.is_finite());
        let counts = |fitness: Fitness| if has_finite { fitness.is_finite() } else { fitness.is_valid() };
        let valid = Vec::from_iter((0..draws.len()).filter(|&line| counts(draws.fitness[line])));
        if valid.is_empty() {
            return None;
        }
        let mean = |part: &dyn Fn(usize) -> f64| {
            let mut mean = 0.0;
            valid.iter().zip(1..).for_each(|(&line, count)| blend_in(&mut mean, part(line), count));
            mean
        };
        let cost = mean(&|line| draws.fitness[line].cost);
        let constraints =
            Vec::from_iter((0..layout.count()).map(|index| mean(&|line| draws.constraints_of(line)[index])));
        let told = mean(&|line| {
            (draws.fitness[line].violation - layout.violation(draws.constraints_of(line))).max(0.0)
        });
        let variance = mean(&|line| (draws.fitness[line].cost - cost).powi(2));
        let count = valid.len() as u64;
        let standard_error = (count > 1).then(|| (variance / (count - 1) as f64).sqrt());
        let fitness = Fitness::new(cost, told + layout.violation(&constraints));
        fitness.is_valid().then_some(Self {
            fitness,
            constraints,
            repeats: Repeats { count, standard_error },
        })
    }

    fn doubt(&self) -> f64 {
        self.repeats.standard_error.filter(|error| error.is_finite()).unwrap_or(0.0)
    }
}

/// Makes `mean` that of `count` values, of which this is the last. Equal values keep their bits.
fn blend_in(mean: &mut f64, value: f64, count: u32) {
    if count == 1 {
        *mean = value;
    } else if mean.is_infinite() {
        *mean += value;
    } else {
        *mean += (value - *mean) / f64::from(count);
    }
}
