//! What a run found.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Record, Tally};
use crate::error::{Error, Result};
use crate::run::Stop;

/// The result of a run. Printing it gives a summary, and in Jupyter it shows its convergence plot.
#[derive(Clone)]
pub struct Outcome(Findings);

/// Private, so that its serialised form, which only ranks exchange, is no promise.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Findings {
    pub(crate) tally: Tally,
    /// How many of the best point's constraints are inequalities.
    pub(crate) inequalities: usize,
    pub(crate) last: Record,
    pub(crate) history: Vec<Record>,
    pub(crate) elapsed: Duration,
    pub(crate) stop: Stop,
    pub(crate) warnings: Vec<String>,
    #[serde(skip)]
    pub(crate) stage_seconds: BTreeMap<&'static str, f64>,
}

impl Findings {
    /// Those of the better of two islands, with the counts of both.
    pub(crate) fn joined_with(self, other: Self) -> Self {
        // Under noise, a measured result beats another island's lucky draw.
        let merit = |tally: &Tally| (tally.repeats.is_none(), tally.best.fitness.as_result());
        let (mut best, mut other) =
            if merit(&other.tally) < merit(&self.tally) { (other, self) } else { (self, other) };
        best.last.evaluations += other.last.evaluations;
        best.tally.spared += other.tally.spared;
        best.tally.gradients += other.tally.gradients;
        other.warnings.retain(|warning| !best.warnings.contains(warning));
        best.warnings.extend(other.warnings);
        best
    }

    pub(crate) fn into_outcome(self) -> Result<Outcome> {
        if self.last.best_value.is_nan() {
            Err(Error::NoValidPoint { evaluations: self.last.evaluations })
        } else {
            Ok(Outcome(self))
        }
    }
}

impl Outcome {
    /// The best point that was evaluated, exactly as the objective saw it.
    pub fn best_point(&self) -> &[f64] {
        self.0.tally.best_point()
    }

    /// The objective's value there, or under noise the mean of its [repeats](Self::repeats).
    pub fn best_value(&self) -> f64 {
        self.0.last.best_value
    }

    /// How many fresh evaluations that value is the mean of. It is zero unless noise was
    /// [declared](crate::Optimizer::noisy) or noticed, and the run came to its own end.
    pub fn repeats(&self) -> u64 {
        self.0.tally.repeats.map_or(0, |repeats| repeats.count)
    }

    /// The standard error of that mean, if there were at least two repeats.
    pub fn standard_error(&self) -> Option<f64> {
        self.0.tally.repeats?.standard_error
    }

    /// For a benchmark function, that value's distance from the minimum. It is computed without
    /// the bias, so it can be far smaller than the rounding of [`Outcome::best_value`].
    pub fn error(&self) -> Option<f64> {
        self.0.last.error
    }

    /// The sum of the amounts by which the best point passes its constraints' tolerance.
    pub fn violation(&self) -> f64 {
        self.0.last.violation
    }

    /// Each inequality's value at the best point: first those that the objective gives, and then
    /// the others in the order that they were added.
    pub fn inequalities(&self) -> &[f64] {
        &self.0.tally.best_constraints[..self.0.inequalities]
    }

    /// Each equality's value there, in the same order.
    pub fn equalities(&self) -> &[f64] {
        &self.0.tally.best_constraints[self.0.inequalities..]
    }

    /// Whether the best point meets every constraint. If not, no point that was tried did, and the
    /// best is the one that came closest.
    pub fn is_feasible(&self) -> bool {
        self.violation() == 0.0
    }

    /// How many points were evaluated.
    pub fn evaluations(&self) -> u64 {
        self.0.last.evaluations
    }

    /// At how many of those a [formula](crate::formula)'s exact gradient was taken as well.
    pub fn gradients(&self) -> u64 {
        self.0.tally.gradients
    }

    /// How many more the objective was spared, by the [cache](crate::Optimizer::cache) or by
    /// [`skip_infeasible`](crate::Optimizer::skip_infeasible).
    pub fn spared(&self) -> u64 {
        self.0.tally.spared
    }

    /// How many whole batches followed the first population, polishing aside.
    pub fn generations(&self) -> u64 {
        self.0.last.generation
    }

    /// The generation that found the best point.
    pub fn best_generation(&self) -> u64 {
        self.0.tally.best_generation
    }

    /// The run's improvements, thinned evenly to about two thousand, and then its end.
    pub fn history(&self) -> &[Record] {
        &self.0.history
    }

    /// How long the run took, the time before a resume included.
    pub fn elapsed(&self) -> Duration {
        self.0.elapsed
    }

    /// The seed, which was random if none was given. It repeats the run.
    pub fn seed(&self) -> u64 {
        self.0.tally.seed
    }

    /// Why the run ended.
    pub fn stop(&self) -> Stop {
        self.0.stop
    }

    /// What a resumed run could not take up as it was saved, such as lines of a log that have been
    /// rounded, and a choice of back end that is likely to be slow. The summary shows these too.
    pub fn warnings(&self) -> &[String] {
        &self.0.warnings
    }

    pub(crate) fn stage_seconds(&self) -> &BTreeMap<&'static str, f64> {
        &self.0.stage_seconds
    }

    /// The summary, as labels and values.
    pub(crate) fn summary(&self) -> Vec<(&'static str, String)> {
        const SHOWN: usize = 8;
        let shown: Vec<String> = self.best_point().iter().take(SHOWN).map(|x| format!("{x:?}")).collect();
        let hidden = self.best_point().len() - shown.len();
        let rest = if hidden > 0 { format!(", and {hidden} more") } else { String::new() };
        let infeasible =
            format!("no feasible point was found; the least violation is {:e}", self.violation());
        [
            (!self.is_feasible()).then_some(("warning", infeasible)),
            Some(("best value", format!("{:?}", self.best_value()))),
            self.standard_error().map(|error| {
                ("noise", format!("±{error:.1e}, the standard error of {} repeats", self.repeats()))
            }),
            self.error().map(|error| ("error", format!("{error:e}"))),
            Some(("best point", format!("[{}{rest}]", shown.join(", ")))),
            Some(("evaluations", self.evaluations().to_string())),
            (self.gradients() > 0).then(|| ("gradients", self.gradients().to_string())),
            (self.spared() > 0).then(|| ("spared", self.spared().to_string())),
            Some(("generations", self.generations().to_string())),
            Some(("seconds", format!("{:.3}", self.elapsed().as_secs_f64()))),
            Some(("seed", self.seed().to_string())),
            Some(("stop", self.stop().to_string())),
        ]
        .into_iter()
        .flatten()
        .chain(self.warnings().iter().map(|warning| ("warning", warning.clone())))
        .collect()
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<String> =
            self.summary().iter().map(|(label, value)| format!("{label:<12} {value}")).collect();
        f.write_str(&lines.join("\n"))
    }
}

impl fmt::Debug for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Outcome");
        for (label, value) in self.summary() {
            fields.field(label, &format_args!("{value}"));
        }
        fields.finish()
    }
}
