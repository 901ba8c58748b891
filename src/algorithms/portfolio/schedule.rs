//! Shares the evaluations among the methods by deficit round robin (Shreedhar and Varghese, 1996).
//!
//! Each round adds to every method's allowance by its weight, and the method that is doing best gets
//! most. A round is twice as long as all before it, so that restarts grow with the run.

use serde::{Deserialize, Serialize};

use super::methods::{LONG_BUDGET, Method, Regime, Traits};
use crate::problem::Fitness;

/// A round ends at this multiple of the evaluations before it.
const GROWTH: f64 = 3.0;

/// With many variables nothing restarts, and a round is this many evaluations a variable.
const SHORT_ROUND: f64 = 60.0;

/// A budget changes the length of a round only if it is long, or reaches so many evaluations.
const PLANNED_IN_ALL: f64 = 10_000.0;

/// jSO is of use only in a round of so many evaluations a variable, unless constraints are active.
const SHORTEST_JSO_ROUND: f64 = 800.0;

/// What jSO's weight gains in the last round of a known budget, if that has at least so many evaluations.
const LAST_ROUND_WEIGHT: f64 = 2.0;
const FULL_LAST_ROUND: f64 = 20_000.0;

/// An attempt that is improving the incumbent may overdraw by this much a variable, or a round's part.
const OVERDRAFT: f64 = 120.0;
const OVERDRAFT_PART: f64 = 0.15;

/// Whether `fitness` beats `before` by more than its last digits.
pub(super) fn is_real_gain(fitness: Fitness, before: Fitness) -> bool {
    let size = if fitness.violation < before.violation { fitness.violation } else { fitness.cost.abs() };
    fitness.gain_on(before) > 1e-9 * size
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Account {
    allowance: f64,
    attempts: u32,
    /// The evaluations of its latest turn, and what they gained on the incumbent.
    spent: f64,
    gained: f64,
    is_in_turn: bool,
}

/// The state of a method's attempts.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Work {
    None,
    New,
    Unfinished,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Schedule {
    accounts: [Account; Method::COUNT],
    rounds: u32,
    spent: u64,
    overdraft: f64,
    /// The best fitness so far, and the method that last made a real gain on it.
    record: Fitness,
    holder: Method,
    /// The share of recent descents that stalled.
    roughness: f64,
}

impl Schedule {
    pub(super) fn new(spent: usize, record: Fitness) -> Self {
        let (accounts, spent) = (Default::default(), spent as u64);
        Self {
            accounts,
            rounds: 0,
            spent,
            overdraft: 0.0,
            record,
            holder: Method::Multistart,
            roughness: 0.0,
        }
    }

    pub(super) fn allowance(&self, method: Method) -> f64 {
        self.accounts[method as usize].allowance
    }

    /// Counts an attempt, and gives how many of its method came before.
    pub(super) fn begin(&mut self, method: Method) -> u32 {
        let attempts = &mut self.accounts[method as usize].attempts;
        *attempts += 1;
        *attempts - 1
    }

    /// Charges a method for a batch, of which this is the `best`.
    pub(super) fn charge(&mut self, method: Method, evaluations: usize, best: Fitness) {
        let account = &mut self.accounts[method as usize];
        if !account.is_in_turn {
            (account.spent, account.gained) = (0.0, 0.0);
        }
        self.spent += evaluations as u64;
        account.allowance -= evaluations as f64;
        account.is_in_turn = account.allowance > 0.0;
        account.spent += evaluations as f64;
        account.gained += best.gain_on(self.record);
        if is_real_gain(best, self.record) && method != Method::Polish {
            self.holder = if method == Method::BrentStep { Method::De } else { method };
        }
        self.record = self.record.min(best);
    }

    /// Notes the end of an attempt.
    pub(super) fn end(&mut self, method: Method, best: Fitness, is_independent: bool) {
        if method == Method::BrentStep || (method == Method::Polish && self.rounds == 1) {
            let account = &mut self.accounts[method as usize];
            (account.allowance, account.is_in_turn) = (account.allowance.min(0.0), false);
        }
        // A point that a mere descent finds too is no reason to favour a costlier method.
        if method == Method::Multistart && is_independent && !is_real_gain(self.record, best) {
            self.holder = method;
        }
    }

    pub(super) fn note_descent(&mut self, has_stalled: bool) {
        self.roughness += 0.3 * (f64::from(has_stalled) - self.roughness);
    }

    pub(super) fn is_rough(&self) -> bool {
        self.roughness > 0.5
    }

    /// Whether a method may go out of turn, if it may run up so many overdrafts.
    pub(super) fn may_overdraw(&self, method: Method, overdrafts: f64) -> bool {
        self.allowance(method) > -overdrafts * self.overdraft
    }

    /// Whether the methods that get only one early chance have had it.
    pub(super) fn is_past_opening(&self) -> bool {
        let is_waiting = |method| self.allowance(method) > 0.0;
        self.rounds > 2 || (self.rounds == 2 && ![Method::BrentStep, Method::De].into_iter().any(is_waiting))
    }

    /// The methods whose turn it is, in order. `left` is what remains of the budget, if that is known.
    pub(super) fn due(
        &mut self,
        traits: Traits,
        left: Option<u64>,
        work: impl Fn(Method) -> Work,
    ) -> Vec<Method> {
        loop {
            let is_due = |&method: &Method| {
                let Account { allowance, is_in_turn, .. } = self.accounts[method as usize];
                let goes_on = work(method) == Work::Unfinished && (is_in_turn || !method.follows_incumbent());
                work(method) != Work::None
                    && allowance > 0.0
                    && (goes_on || self.rounds <= 2 || allowance >= method.least_allowance(traits))
            };
            let due = Vec::from_iter(Method::all().filter(is_due));
            if !due.is_empty() {
                return due;
            }
            // Debts are forgiven, and what was too little to use is kept.
            self.accounts.iter_mut().for_each(|account| account.allowance = account.allowance.max(0.0));
            self.rounds += 1;
            let length = self.round_length(traits, left);
            let mut weights =
                self.weights(traits, left.is_some_and(|left| length >= left as f64).then_some(length));
            let is_short = traits.regime == Regime::Dense && length < SHORTEST_JSO_ROUND * traits.dimension;
            Method::all()
                .filter(|&method| work(method) == Work::None || (method == Method::Jso && is_short))
                .for_each(|method| weights[method as usize] = 0.0);
            for (method, weight) in Method::all().zip(weights) {
                let opening = method.opening_allowances(traits).get(self.rounds as usize - 1).copied();
                self.accounts[method as usize].allowance +=
                    opening.unwrap_or(length * weight / weights.iter().sum::<f64>());
            }
            // Integers take a strategy about twice as long to settle.
            let a_variable = if traits.has_integers { 2.0 * OVERDRAFT } else { OVERDRAFT };
            let overdraft = (a_variable * traits.dimension).max(OVERDRAFT_PART * length);
            self.overdraft = if traits.regime == Regime::Large { 0.0 } else { overdraft };
        }
    }

    /// The last round is stretched to end with the budget.
    fn round_length(&self, traits: Traits, left: Option<u64>) -> f64 {
        if traits.regime == Regime::Large {
            return SHORT_ROUND * traits.dimension;
        }
        let spent = self.spent as f64;
        let usual = (GROWTH - 1.0) * spent.max(traits.dimension);
        let is_planned = |left: &f64| spent + left >= PLANNED_IN_ALL.min(LONG_BUDGET * traits.dimension);
        let left = left.map(|left| left.max(1) as f64).filter(is_planned);
        left.filter(|left| self.rounds > 2 && spent + left < 2.0 * (spent + usual)).unwrap_or(usual)
    }

    /// The method that is doing best. Where all work on the incumbent, that is the one that lately gained
    /// fastest, and if none gained it is time for new starts.
    fn winner(&self, traits: Traits) -> Option<Method> {
        if traits.regime != Regime::Large {
            // Until jSO and the large strategy have had a round, a local search has won against no one.
            return (self.rounds > 3 || (self.holder.follows_incumbent() && traits.dimension >= 16.0))
                .then_some(self.holder);
        }
        let rate =
            |method: &Method| self.accounts[*method as usize].gained / self.accounts[*method as usize].spent;
        let fastest = Method::all()
            .filter(|method| *method != Method::BrentStep && rate(method) > 0.0)
            .max_by(|a, b| rate(a).total_cmp(&rate(b)));
        fastest.or(Some(Method::Multistart))
    }

    /// Each method's weight, given the round's length if it is the last.
    fn weights(&self, traits: Traits, last_round: Option<f64>) -> [f64; Method::COUNT] {
        let mut weights = [0.0; Method::COUNT];
        Method::all().for_each(|method| weights[method as usize] = method.weight(traits));
        let winner = self.winner(traits);
        match winner {
            Some(Method::Coordinate | Method::De) if traits.regime != Regime::Large => {
                weights[Method::Coordinate as usize] += 0.1 * traits.winners_weight();
                weights[Method::De as usize] += 0.9 * traits.winners_weight();
            }
            Some(Method::Polish) => {
                weights[Method::Polish as usize] +=
                    traits.winners_weight() + 0.45 * weights[Method::De as usize];
                weights[Method::De as usize] *= 0.55;
            }
            Some(Method::Enumeration) | None => {}
            Some(winner) => weights[winner as usize] += traits.winners_weight(),
        }
        // jSO does best on one long schedule, which only the last round has room for. It is no match for
        // the others on their own ground, though.
        let is_outdone = matches!(winner, Some(Method::Multistart | Method::Coordinate | Method::De));
        if let Some(length) = last_round.filter(|_| traits.regime == Regime::Dense && !is_outdone) {
            weights[Method::Jso as usize] += LAST_ROUND_WEIGHT * (length / FULL_LAST_ROUND).min(1.0).powi(2);
        }
        weights
    }
}
