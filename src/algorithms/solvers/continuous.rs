//! The descent of the real variables, by the method that suits the problem.

use ndarray::Array1;
use serde::{Deserialize, Serialize};

use super::augmented_lagrangian::AugmentedLagrangian;
use super::bfgs::Bfgs;
use super::hosted::{HostContext, Point, Request, Response, Solver, Termination};
use super::lbfgs::Lbfgs;
use super::sqp::Sqp;
use super::subspace::Subspace;
use crate::numerics::hessian::{Hessian, LARGEST_DENSE};
use crate::problem::{Candidate, Outline};

/// SQP is used while the Jacobian has no more cells than this and one factorisation takes no more
/// operations than that, or else while the constraints are few.
const LARGEST_JACOBIAN: f64 = 2e7;
const MOST_OPERATIONS: f64 = 2e8;
const FEW_CONSTRAINTS: usize = 16;

/// The vectors that SQP holds: so many, and so many more for each constraint.
const VECTORS: u128 = 130;
const VECTORS_A_CONSTRAINT: u128 = 3;

#[derive(Serialize, Deserialize)]
pub(crate) enum Continuous {
    Bfgs(Box<Bfgs>),
    Lbfgs(Box<Lbfgs>),
    Constrained(Constrained),
}

/// The methods that take constraints, and that can follow whole variables.
#[derive(Serialize, Deserialize)]
pub(crate) enum Constrained {
    Sqp(Box<Sqp>),
    AugmentedLagrangian(Box<AugmentedLagrangian>),
}

/// What a descent has learned besides its point.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct WarmStart {
    /// `None` for a constraint that the real variables do not affect.
    pub(super) multipliers: Vec<Option<f64>>,
    pub(super) hessian: Option<Hessian>,
}

fn suits_sqp(variables: usize, constraints: usize) -> bool {
    let cells = variables as f64 * constraints as f64;
    let operations = cells * variables.min(constraints) as f64;
    (cells <= LARGEST_JACOBIAN && operations <= MOST_OPERATIONS) || constraints <= FEW_CONSTRAINTS
}

impl Continuous {
    /// A descent from `start`, whose fitness need not be known, where `scales` are the variables' ranges.
    pub(crate) fn new(cx: &HostContext<'_>, start: Candidate, scales: &Array1<f64>) -> Self {
        let space = Subspace::continuous(cx, scales);
        if cx.layout().count() > 0 {
            Self::Constrained(Constrained::new(cx, space, start.position, &WarmStart::default()))
        } else if scales.len() <= LARGEST_DENSE {
            Self::Bfgs(Box::new(Bfgs::new(start, scales.clone())))
        } else {
            Self::Lbfgs(Box::new(Lbfgs::new(space, start, cx.outline.offers_gradients)))
        }
    }

    /// About the most memory that one descent takes for constraints or whole variables.
    pub(crate) fn extra_bytes(outline: &Outline, dimension: usize) -> u128 {
        let real = dimension - outline.scales.iter().filter(|scale| scale.is_whole()).count();
        let constraints = outline.constraints.count();
        let rows = if suits_sqp(real, constraints) { constraints as u128 } else { 0 };
        let vectors = if outline.is_plain() { 0 } else { VECTORS + VECTORS_A_CONSTRAINT * rows };
        vectors * real as u128 * size_of::<f64>() as u128
    }

    fn solver(&self) -> &dyn Solver {
        match self {
            Self::Bfgs(solver) => &**solver,
            Self::Lbfgs(solver) => &**solver,
            Self::Constrained(solver) => solver.solver(),
        }
    }
}

impl Solver for Continuous {
    fn ask(&self, cx: &HostContext<'_>) -> Request<'_> {
        self.solver().ask(cx)
    }

    fn tell(&mut self, cx: &HostContext<'_>, responses: &[Response<'_>]) {
        match self {
            Self::Bfgs(solver) => solver.tell(cx, responses),
            Self::Lbfgs(solver) => solver.tell(cx, responses),
            Self::Constrained(solver) => solver.tell(cx, responses),
        }
    }

    fn termination(&self) -> Option<Termination> {
        self.solver().termination()
    }

    fn noticed_noise(&self) -> bool {
        self.solver().noticed_noise()
    }

    fn favourite(&self) -> Option<&[f64]> {
        self.solver().favourite()
    }
}

impl Constrained {
    pub(super) fn new(cx: &HostContext<'_>, space: Subspace, start: Vec<f64>, warm: &WarmStart) -> Self {
        if suits_sqp(space.len(), cx.layout().count()) {
            Self::Sqp(Box::new(Sqp::new(cx, space, start, warm.hessian.clone())))
        } else {
            Self::AugmentedLagrangian(Box::new(AugmentedLagrangian::new(cx, space, start)))
        }
    }

    pub(super) fn solver(&self) -> &dyn Solver {
        match self {
            Self::Sqp(solver) => &**solver,
            Self::AugmentedLagrangian(solver) => &**solver,
        }
    }

    pub(super) fn tell(&mut self, cx: &HostContext<'_>, responses: &[Response<'_>]) {
        match self {
            Self::Sqp(solver) => solver.tell(cx, responses),
            Self::AugmentedLagrangian(solver) => solver.tell(cx, responses),
        }
    }

    pub(super) fn best(&self) -> &Point {
        match self {
            Self::Sqp(solver) => &solver.best,
            Self::AugmentedLagrangian(solver) => &solver.best,
        }
    }

    pub(super) fn warm_start(&self) -> WarmStart {
        match self {
            Self::Sqp(solver) => solver.warm_start(),
            Self::AugmentedLagrangian(solver) => solver.warm_start(),
        }
    }
}
