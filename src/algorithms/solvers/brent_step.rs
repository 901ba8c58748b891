//! A global search along every variable at once, for a cost that is a sum of one term a variable.
//!
//! Each variable has its own Brent-STEP search (Baudiš and Pošík, 2015). A batch holds one probe a
//! variable and one point that joins several moves. That point's cost also tests the assumption, so
//! any other kind of problem loses only a batch or two.

use rand::Rng;
use serde::{Deserialize, Serialize};

use super::hosted::{HostContext, Request, Response, Solver, Termination};
use crate::numerics::linear::max_norm;
use crate::numerics::parabola::{Parabola, Sample};
use crate::problem::Candidate;
use crate::random::Purpose;

/// Joint moves may miss the sum of their single effects by this part. Far from its valley, even
/// Rosenbrock's function keeps within a hundredth.
const COUPLING: f64 = 1e-6;

/// A search hopes to beat its lowest value by this part of the way to its median.
const AMBITION: f64 = 1e-3;

/// It ends after this many batches without a notable gain, sooner if it has met no ripples,
/// or after this many in all.
const PATIENCE: usize = 50;
const MOST_BATCHES: usize = 400;

#[derive(Serialize, Deserialize)]
pub(crate) struct BrentStep {
    centre: Candidate,
    profiles: Vec<Profile>,
    /// Each variable's value in its own probe, and in the joint point.
    probes: Vec<f64>,
    joint: Vec<f64>,
    batches: usize,
    last_gain: usize,
    is_coupled: bool,
}

/// The cost along one variable, above the centre's and in order of x.
#[derive(Serialize, Deserialize)]
struct Profile(Vec<Sample>);

impl Profile {
    fn lowest(&self) -> Sample {
        self.0.iter().copied().min_by(|a, b| a.value.total_cmp(&b.value)).unwrap_or(self.0[0])
    }

    fn rise_at(&self, x: f64) -> f64 {
        self.0.iter().find(|sample| sample.x == x).map_or(f64::NAN, |sample| sample.value)
    }

    /// The level that would be a notable gain.
    fn goal(&self) -> f64 {
        let mut rises = Vec::from_iter(self.0.iter().map(|sample| sample.value));
        let median = *rises.select_nth_unstable_by(self.0.len() / 2, f64::total_cmp).1;
        let lowest = self.lowest().value;
        lowest - AMBITION * (median - lowest)
    }

    fn has_ripples(&self) -> bool {
        let blur = 1e-12 * max_norm(self.0.iter().map(|sample| &sample.value));
        self.0.windows(3).any(|three| three[1].value > three[0].value.max(three[2].value) + blur)
    }

    fn insert(&mut self, sample: Sample) {
        if let Err(place) = self.0.binary_search_by(|other| other.x.total_cmp(&sample.x)) {
            self.0.insert(place, sample);
        }
    }

    /// The lowest vertex of a parabola through three neighbours that bracket a dip.
    fn deepest_dip(&self) -> Option<Sample> {
        let vertex = |three: &[Sample]| {
            let [a, b, c] = [three[0], three[1], three[2]];
            let parabola = Parabola::through(b, a, c);
            let shift = parabola.minimiser(a.x - b.x, c.x - b.x);
            (b.value < a.value.min(c.value))
                .then(|| Sample { x: b.x + shift, value: b.value + parabola.change(shift) })
        };
        let dips = self.0.windows(3).filter_map(vertex).filter(|dip| dip.value.is_finite());
        dips.min_by(|a, b| a.value.total_cmp(&b.value))
    }

    /// The middle of the gap in which the gentlest parabola would reach `goal`.
    fn easiest_gap(&self, goal: f64) -> f64 {
        let difficulty = |pair: &[Sample]| {
            ((pair[0].value - goal).sqrt() + (pair[1].value - goal).sqrt()) / (pair[1].x - pair[0].x)
        };
        let easiest = self.0.windows(2).min_by(|a, b| difficulty(a).total_cmp(&difficulty(b)));
        easiest.map_or(self.0[0].x, |pair| 0.5 * (pair[0].x + pair[1].x))
    }

    fn next(&self, may_refine: bool) -> f64 {
        let goal = self.goal();
        let dip = self.deepest_dip().filter(|dip| may_refine && dip.value < goal);
        dip.map_or_else(|| self.easiest_gap(goal), |dip| dip.x)
    }
}

impl BrentStep {
    pub(crate) fn new(cx: &HostContext<'_>, centre: Candidate) -> Self {
        let profiles = centre.position.iter().map(|&x| Profile(vec![Sample { x, value: 0.0 }])).collect();
        let mut search = Self {
            profiles,
            centre,
            probes: Vec::new(),
            joint: Vec::new(),
            batches: 0,
            last_gain: 0,
            is_coupled: false,
        };
        search.plan(cx);
        search
    }

    fn plan(&mut self, cx: &HostContext<'_>) {
        let domain = cx.domain;
        let mut random = cx.key.of(Purpose::Choice).stream();
        let probe = |(variable, profile): (usize, &Profile)| {
            let (lower, upper) = domain.home()[variable];
            let x = match self.batches {
                0 => random.random_range(lower..=upper),
                1 => lower,
                2 => upper,
                batches => profile.next(batches % 4 != 0),
            };
            domain.place(variable, x)
        };
        self.probes = self.profiles.iter().enumerate().map(probe).collect();
        self.joint = match self.batches {
            0..3 => self.probes.clone(),
            _ => self.profiles.iter().map(|profile| profile.lowest().x).collect(),
        };
    }
}

impl Solver for BrentStep {
    fn ask(&self, _: &HostContext<'_>) -> Request<'_> {
        let singly = self.probes.iter().copied().enumerate().map(|change| vec![change]);
        Request::variations(
            &self.centre.position,
            singly.chain([self.joint.iter().copied().enumerate().collect()]),
        )
    }

    fn tell(&mut self, cx: &HostContext<'_>, responses: &[Response<'_>]) {
        self.batches += 1;
        let rise = |row: usize| (responses[row].fitness.cost - self.centre.fitness.cost).min(f64::INFINITY);
        let rounding = 1e-12 * self.centre.fitness.cost.abs();
        for (variable, profile) in self.profiles.iter_mut().enumerate() {
            if rise(variable) < profile.goal() - rounding {
                self.last_gain = self.batches;
            }
            profile.insert(Sample { x: self.probes[variable], value: rise(variable) });
        }
        let singles = || self.profiles.iter().zip(&self.joint).map(|(profile, &x)| profile.rise_at(x));
        let miss = (rise(self.profiles.len()) - singles().sum::<f64>()).abs();
        let allowed = COUPLING * singles().map(f64::abs).sum::<f64>() + rounding;
        self.is_coupled = miss > allowed || !self.centre.fitness.is_finite();
        self.plan(cx);
    }

    fn termination(&self) -> Option<Termination> {
        let has_ripples = self.profiles.iter().any(Profile::has_ripples);
        let patience = if has_ripples { PATIENCE } else { PATIENCE / 5 };
        let is_over = self.batches - self.last_gain >= patience || self.batches >= MOST_BATCHES;
        if self.is_coupled { Some(Termination::Abandoned) } else { is_over.then_some(Termination::Converged) }
    }
}
