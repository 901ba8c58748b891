//! Where local searches start, and on what scale.

use ndarray::Array1;
use rand::Rng;

use crate::algorithms::solvers::HostContext;
use crate::backend::Scale;
use crate::numerics::hessian::LARGEST_DENSE;
use crate::numerics::linear::max_norm;
use crate::random::Stream;

/// By how many decades a start may be drawn in toward a bound or zero.
const DECADES: f64 = 4.0;

/// A perturbation reaches from the first part of a point's own scale to the second of the box.
const SHORTEST_PERTURBATION: f64 = 0.03;
const LONGEST_PERTURBATION: f64 = 0.3;

/// A width beyond the first may stand for no bound at all, and is then taken for the second.
const VAST: f64 = 1e9;
const MODEST: f64 = 100.0;

/// A point, and the range over which each variable should be searched from it.
pub(super) struct Start {
    pub(super) point: Vec<f64>,
    pub(super) scales: Array1<f64>,
    /// Whether it owes nothing to the incumbent, so that ending there confirms that point.
    pub(super) is_independent: bool,
}

#[derive(Clone, Copy)]
enum Way {
    Uniform,
    NearLandmarks,
    Perturbed,
    PartlyRedrawn,
}

/// The range over which each variable probably matters, going by its size at a good `point`. It is
/// much less than its width where the bounds are generous.
pub(super) fn own_scales(cx: &HostContext<'_>, point: &[f64]) -> Array1<f64> {
    let typical = Some(max_norm(point)).filter(|&largest| largest > 0.0).unwrap_or(1.0);
    // Many variables are usually of one kind, so that a small one is small by accident.
    let least = if point.len() > LARGEST_DENSE { 0.5 } else { 0.01 };
    // SQP takes no step beyond its scales, where BFGS lengthens them.
    let multiple = if cx.outline.is_plain() { 4.0 } else { 100.0 };
    let scale = |(&x, (lower, upper)): (&f64, &(f64, f64))| {
        let size = if x == 0.0 { typical } else { x.abs().max(least * typical.min(upper - lower)) };
        (multiple * size).min(upper - lower)
    };
    let scales = point.iter().zip(cx.domain.bounds()).map(scale);
    scales
        .zip(cx.domain.widths())
        .map(|(scale, width)| if cx.outline.is_plain() { scale } else { scale.min(width) })
        .collect()
}

/// The scales of a descent from a point that is already good.
pub(super) fn close_scales(cx: &HostContext<'_>, point: &[f64]) -> Array1<f64> {
    own_scales(cx, point) * if cx.outline.is_plain() { 0.1 } else { 1.0 }
}

impl Start {
    /// The ways of starting take turns. Constraints and whole variables leave many optima near a good one.
    pub(super) fn after(earlier: u32, cx: &HostContext<'_>, incumbent: &[f64], random: &mut Stream) -> Self {
        use Way::{NearLandmarks, PartlyRedrawn, Perturbed, Uniform};

        let cycle: &[Way] = if cx.outline.is_plain() {
            &[Uniform, Perturbed, Uniform, NearLandmarks, Uniform, NearLandmarks]
        } else {
            &[Uniform, PartlyRedrawn, Perturbed, PartlyRedrawn, PartlyRedrawn]
        };
        match cycle[earlier as usize % cycle.len()] {
            Uniform => Self::uniform(cx, random),
            NearLandmarks => Self::near_landmarks(cx, incumbent, random),
            Perturbed => Self::perturbed(cx, incumbent, random),
            PartlyRedrawn => Self::partly_redrawn(cx, incumbent, random),
        }
    }

    fn new(cx: &HostContext<'_>, variables: impl Iterator<Item = (f64, f64)>, is_independent: bool) -> Self {
        let (point, scales): (Vec<f64>, Vec<f64>) = variables.unzip();
        Self { point: cx.place(point), scales: scales.into(), is_independent }
    }

    pub(super) fn uniform(cx: &HostContext<'_>, random: &mut Stream) -> Self {
        let variable = |&(lower, upper): &(f64, f64)| (random.random_range(lower..=upper), upper - lower);
        Self::new(cx, cx.domain.home().iter().map(variable), true)
    }

    /// A drawn `point`, brought near zero in the variables whose bounds are vast, if there are any.
    pub(super) fn modest(cx: &HostContext<'_>, point: &[f64]) -> Option<Self> {
        let variable = |(&(lower, upper), &x): (&(f64, f64), &f64)| {
            let (landmark, width) = (0f64.clamp(lower, upper), upper - lower);
            let is_vast = width > VAST && landmark.abs() < MODEST;
            if is_vast { (landmark + (x - landmark) / width * MODEST, MODEST) } else { (x, width) }
        };
        Some(Self::new(cx, cx.domain.home().iter().zip(point).map(variable), true))
            .filter(|start| start.point != point)
    }

    /// The bounds of a model's parameters are often orders of magnitude too generous, and a uniform
    /// start then nearly always lands on a plateau. So each variable is drawn in, by a random factor,
    /// toward a landmark: either bound, or zero if that lies between. It is usually the one nearest
    /// the incumbent.
    fn near_landmarks(cx: &HostContext<'_>, incumbent: &[f64], random: &mut Stream) -> Self {
        let decades = if random.random_bool(0.2) { 3.0 * DECADES } else { random.random_range(1.0..DECADES) };
        let variable = |(&(lower, upper), &best): (&(f64, f64), &f64)| {
            let landmarks = [lower, upper, 0f64.clamp(lower, upper)];
            let guide = if random.random_ratio(3, 4) { best } else { random.random_range(lower..=upper) };
            let nearest =
                landmarks.into_iter().min_by(|a, b| (a - guide).abs().total_cmp(&(b - guide).abs()));
            let landmark = nearest.unwrap_or(lower);
            let factor = 0.1f64.powf(decades * random.random::<f64>());
            (landmark + (random.random_range(lower..=upper) - landmark) * factor, (upper - lower) * factor)
        };
        Self::new(cx, cx.domain.home().iter().zip(incumbent).map(variable), true)
    }

    /// Around the incumbent, as in basin hopping (Wales and Doye, 1997).
    fn perturbed(cx: &HostContext<'_>, incumbent: &[f64], random: &mut Stream) -> Self {
        let (far, own) = (random.random::<f64>(), own_scales(cx, incumbent));
        let variable = |(j, &x): (usize, &f64)| {
            let (lower, upper) = cx.domain.bounds()[j];
            let reach = (SHORTEST_PERTURBATION * own[j]).powf(1.0 - far)
                * (LONGEST_PERTURBATION * cx.domain.width(j)).powf(far);
            let distance = match cx.outline.scale(j) {
                Scale::Integer | Scale::Category => reach.max(0.75),
                _ => reach,
            };
            let scale = if cx.outline.is_plain() { reach / LONGEST_PERTURBATION } else { own[j] };
            (
                random.random_range((x - distance).clamp(lower, upper)..=(x + distance).clamp(lower, upper)),
                scale,
            )
        };
        Self::new(cx, incumbent.iter().enumerate().map(variable), false)
    }

    /// The incumbent with a few variables drawn anew, as in iterated local search.
    fn partly_redrawn(cx: &HostContext<'_>, incumbent: &[f64], random: &mut Stream) -> Self {
        let (drawn, dimension, mut point) = (Self::uniform(cx, random), incumbent.len(), incumbent.to_vec());
        let count = (1.0 + 0.5 * dimension as f64).powf(random.random()).ceil() as usize;
        for variable in rand::seq::index::sample(random, dimension, count.min(dimension)) {
            point[variable] = drawn.point[variable];
        }
        Self { point, scales: drawn.scales, is_independent: false }
    }
}
