//! Ranks an evolution strategy's samples by an augmented Lagrangian, which follows constraints without slopes.
//!
//! The multipliers and penalties adapt each generation (Atamna, Auger and Hansen, 2016; Dufossé
//! and Hansen, 2021), from the samples' average rather than from one more point.

use serde::{Deserialize, Serialize};

use crate::algorithms::solvers::hosted::Response;
use crate::algorithms::solvers::lagrangian::{Term, lagrangian, spread};
use crate::problem::{ConstraintLayout, Fitness};

/// The share of a full step that the multipliers take each generation.
const MULTIPLIER_RATE: f64 = 0.2;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct AdaptiveLagrangian {
    terms: Vec<Term>,
    /// The least and the most by which each constraint has been broken.
    excesses: Vec<(f64, f64)>,
    /// Keeps values comparable as the terms change, so that the strategy can tell progress.
    offset: f64,
    before: Option<Average>,
}

#[derive(Serialize, Deserialize)]
struct Average {
    cost: f64,
    constraints: Vec<f64>,
}

impl AdaptiveLagrangian {
    /// What a generation is ranked by. A point that fails comes last, by its violation alone: one with
    /// no value, or that breaks a constraint which only says pass or fail.
    pub(super) fn merits(
        &mut self,
        layout: &ConstraintLayout,
        dimension: usize,
        samples: &[Response<'_>],
    ) -> Vec<Fitness> {
        self.excesses.resize(layout.count(), (f64::INFINITY, 0.0));
        for (constraint, (least, most)) in self.excesses.iter_mut().enumerate() {
            let excesses =
                samples.iter().map(|sample| layout.excess(constraint, sample.constraints[constraint]));
            for excess in excesses.filter(|&excess| excess > 0.0) {
                (*least, *most) = (least.min(excess), most.max(excess));
            }
        }
        let fails = |sample: &Response<'_>| {
            let breaks_flag = |(constraint, &(least, most)): (usize, &(f64, f64))| {
                least == most && layout.excess(constraint, sample.constraints[constraint]) > 0.0
            };
            !sample.fitness.is_finite()
                || sample.fitness.violation > layout.violation(sample.constraints)
                || self.excesses.iter().enumerate().any(breaks_flag)
        };
        let failed = Vec::from_iter(samples.iter().map(fails));
        if layout.count() > 0 {
            let sound =
                samples.iter().zip(&failed).filter_map(|(sample, failed)| (!failed).then_some(sample));
            self.adapt(layout, dimension as f64, &Vec::from_iter(sound));
        }
        let merit = |(sample, failed): (&Response<'_>, bool)| match sample.fitness {
            Fitness { violation, .. } if failed && violation > 0.0 => Fitness::new(f64::NAN, violation),
            fitness if failed => fitness,
            Fitness { cost, .. } => {
                Fitness::new(lagrangian(&self.terms, cost, sample.constraints) - self.offset, 0.0)
            }
        };
        samples.iter().zip(failed).map(merit).collect()
    }

    fn adapt(&mut self, layout: &ConstraintLayout, dimension: f64, samples: &[&Response<'_>]) {
        if samples.len() < 2 {
            return;
        }
        let mean = |of: &dyn Fn(&Response<'_>) -> f64| {
            samples.iter().map(|sample| of(sample)).sum::<f64>() / samples.len() as f64
        };
        let constraints =
            (0..layout.count()).map(|constraint| mean(&|sample| sample.constraints[constraint]));
        let now = Average { cost: mean(&|sample| sample.fitness.cost), constraints: constraints.collect() };
        if let Some(before) = self.before.take() {
            self.update(&before, &now, dimension);
        } else {
            let spread = spread(samples.iter().map(|sample| sample.fitness.cost));
            let term = |constraint: usize| {
                let term = Term::new(layout, constraint);
                term.with_penalty(
                    spread / mean(&|sample| (sample.constraints[constraint] - term.limit).powi(2)),
                )
            };
            self.terms = (0..layout.count()).map(term).collect();
        }
        self.before = Some(now);
    }

    /// A penalty grows while it is slight beside the progress being made, or its constraint is stuck.
    fn update(&mut self, before: &Average, now: &Average, dimension: f64) {
        let at = |terms: &[Term], average: &Average| lagrangian(terms, average.cost, &average.constraints);
        let height = at(&self.terms, now);
        let progress = (height - at(&self.terms, before)).abs();
        let factor = 2f64.powf(1.0 / dimension.sqrt());
        for ((term, &value), &earlier) in self.terms.iter_mut().zip(&now.constraints).zip(&before.constraints)
        {
            if term.is_active(value) {
                let is_slight = term.penalty * (value - term.limit).powi(2) < 10.0 * progress / dimension;
                let is_stuck = 5.0 * (value - earlier).abs() < (earlier - term.limit).abs();
                *term = term.with_penalty(
                    term.penalty * factor.powf(if is_slight || is_stuck { 0.25 } else { -1.0 }),
                );
            }
            term.update_multiplier(value, MULTIPLIER_RATE);
        }
        self.offset += at(&self.terms, now) - height;
    }
}
