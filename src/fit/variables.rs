//! The parameters that a fit varies, in the solver's order.

use crate::formula::pointwise::Pointwise;

/// What the user has said of one parameter.
#[derive(Clone, Copy, Debug)]
pub(super) struct Given {
    pub(super) bounds: (f64, f64),
    pub(super) start: Option<f64>,
    pub(super) is_fixed: bool,
}

pub(super) struct Variables {
    /// Each variable's parameter. The linear ones come first.
    pub(super) parameters: Vec<usize>,
    pub(super) linear: usize,
    /// For each parameter.
    pub(super) given: Vec<Given>,
}

impl Variables {
    /// `is_linear` marks some of the parameters that it is given, which are those that vary.
    pub(super) fn new(given: &[Given], is_linear: impl FnOnce(&[usize]) -> Vec<bool>) -> Self {
        let mut parameters = Vec::from_iter((0..given.len()).filter(|&index| !given[index].is_fixed));
        let is_linear = is_linear(&parameters);
        parameters.sort_by_key(|&parameter| !is_linear[parameter]);
        let linear = parameters.iter().filter(|&&parameter| is_linear[parameter]).count();
        Self { parameters, linear, given: given.to_vec() }
    }

    pub(super) fn len(&self) -> usize {
        self.parameters.len()
    }

    pub(super) fn nonlinear(&self) -> std::ops::Range<usize> {
        self.linear..self.len()
    }

    pub(super) fn of(&self, variable: usize) -> Given {
        self.given[self.parameters[variable]]
    }

    pub(super) fn have_starts(&self, mut variables: std::ops::Range<usize>) -> bool {
        variables.all(|variable| self.of(variable).start.is_some())
    }

    /// Whether a nonlinear variable is in an angle that differs among the observations.
    pub(super) fn are_in_angle(&self, formula: &Pointwise) -> bool {
        let is_nonlinear = formula.depends_on(|input| self.parameters[self.linear..].contains(&input));
        let varies = formula.depends_on(|input| input >= formula.parameters);
        formula.angles().any(|angle| is_nonlinear[angle] && varies[angle])
    }

    /// A variable's start, or else the value nearest to zero.
    pub(super) fn origin(&self, variable: usize) -> f64 {
        let Given { bounds: (lower, upper), start, .. } = self.of(variable);
        start.unwrap_or(0f64.clamp(lower, upper))
    }

    /// Every parameter's value at a `point`.
    pub(super) fn values(&self, point: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut values = Vec::from_iter(self.given.iter().map(|given| given.start.unwrap_or(0.0)));
        self.parameters.iter().zip(point).for_each(|(&parameter, value)| values[parameter] = value);
        values
    }
}
