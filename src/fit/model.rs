//! What is fitted: named parameters, and how they give predictions or residuals.

use std::array::from_fn;
use std::convert::Infallible;
use std::error::Error as StdError;
use std::sync::Arc;

use super::Data;
use super::packed::Packed;
use crate::backend::ndarray::simd::Level;
use crate::error::{BoxedError, Error, Result, require};
use crate::formula::Expr;
use crate::formula::pointwise::{Pointwise, Tile};
use crate::limits::check_memory;
use crate::numerics::pack::Pack;

/// The most parameters that a model may have. A step takes their cube in operations.
pub const MAX_PARAMETERS: usize = 500;

/// Fills the predictions, given the parameters and the predictors.
pub(super) type Curve<'m> =
    dyn Fn(&[f64], &[&[f64]], &mut [f64]) -> Result<(), BoxedError> + Send + Sync + 'm;

/// A function of named parameters and of predictors.
///
/// Prefer a [formula](Self::formula): it runs on SIMD lanes, has an exact Jacobian, and shows the search for a
/// start what each parameter does. A closure is differenced. Nothing is checked until a fit runs.
#[must_use]
pub struct Model<'m> {
    pub(super) names: Vec<String>,
    kind: Kind<'m>,
}

enum Kind<'m> {
    Formula { traced: Result<Arc<Pointwise>>, predictors: usize },
    Curve(Box<Curve<'m>>),
    Residuals { function: Box<Curve<'m>>, count: usize },
}

/// A model that has been checked.
#[derive(Clone, Copy)]
pub(super) enum Form<'m> {
    Formula(&'m Arc<Pointwise>),
    Closure(&'m Curve<'m>),
}

impl<'m> Model<'m> {
    /// The prediction for one observation, from the parameters and its predictors, in the operations of
    /// [`Expr`] that work entry by entry.
    ///
    /// ```
    /// # use matde::fit::Model;
    /// let inhibition = Model::formula(["v", "km", "ki"], |[v, km, ki], [s, i]| v * s / (km * (1.0 + i / ki) + s));
    /// ```
    pub fn formula<const P: usize, const X: usize>(
        names: [&str; P],
        model: impl for<'t> FnOnce([Expr<'t>; P], [Expr<'t>; X]) -> Expr<'t>,
    ) -> Self {
        Self::formula_of_slices(names, X, |p, x| model(from_fn(|index| p[index]), from_fn(|index| x[index])))
    }

    /// As [`Model::formula`], where the numbers of parameters and `predictors` are known only at run time.
    pub fn formula_of_slices(
        names: impl IntoIterator<Item = impl Into<String>>,
        predictors: usize,
        model: impl for<'t> FnOnce(&[Expr<'t>], &[Expr<'t>]) -> Expr<'t>,
    ) -> Self {
        let names = collect(names);
        let limit = format_args!("use at most {MAX_PARAMETERS}");
        let traced = require(predictors <= MAX_PARAMETERS, "number of predictors", predictors, limit)
            .and_then(|()| Pointwise::new(names.len(), predictors, model));
        Self { names, kind: Kind::Formula { traced: traced.map(Arc::new), predictors } }
    }

    /// A closure that is given the parameters and each predictor's values, and writes every prediction, as an ODE
    /// solver would. It may write NaN where the parameters make no sense.
    ///
    /// ```
    /// # use matde::fit::Model;
    /// let growth = Model::curve(["rate", "capacity"], |p, x, out| {
    ///     let (mut time, mut size) = (0.0, 1.0);
    ///     for (out, &until) in out.iter_mut().zip(x[0]) {
    ///         let step = (until - time) / 100.0;
    ///         (0..100).for_each(|_| size += step * p[0] * size * (1.0 - size / p[1]));
    ///         (time, *out) = (until, size);
    ///     }
    /// });
    /// ```
    pub fn curve(
        names: impl IntoIterator<Item = impl Into<String>>,
        model: impl Fn(&[f64], &[&[f64]], &mut [f64]) + Send + Sync + 'm,
    ) -> Self {
        Self::try_curve(names, move |p, x, out| {
            model(p, x, out);
            Ok::<_, Infallible>(())
        })
    }

    /// As [`Model::curve`], for a closure whose error ends the fit.
    pub fn try_curve<E: Into<Box<dyn StdError + Send + Sync>>>(
        names: impl IntoIterator<Item = impl Into<String>>,
        model: impl Fn(&[f64], &[&[f64]], &mut [f64]) -> Result<(), E> + Send + Sync + 'm,
    ) -> Self {
        Self {
            names: collect(names),
            kind: Kind::Curve(Box::new(move |p, x, out| model(p, x, out).map_err(E::into))),
        }
    }

    /// A closure that writes `count` residuals for the parameters. It is fitted to [`Data::none`].
    pub fn residuals(
        names: impl IntoIterator<Item = impl Into<String>>,
        count: usize,
        residuals: impl Fn(&[f64], &mut [f64]) + Send + Sync + 'm,
    ) -> Self {
        Self::try_residuals(names, count, move |p, out| {
            residuals(p, out);
            Ok::<_, Infallible>(())
        })
    }

    /// As [`Model::residuals`], for a closure whose error ends the fit.
    pub fn try_residuals<E: Into<Box<dyn StdError + Send + Sync>>>(
        names: impl IntoIterator<Item = impl Into<String>>,
        count: usize,
        residuals: impl Fn(&[f64], &mut [f64]) -> Result<(), E> + Send + Sync + 'm,
    ) -> Self {
        let function: Box<Curve<'m>> = Box::new(move |p, _, out| residuals(p, out).map_err(E::into));
        Self { names: collect(names), kind: Kind::Residuals { function, count } }
    }

    /// The parameters' names, in order.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The predictions at other values of the `predictors`, as for [`Report::values`](super::Report::values).
    pub fn predict(&self, parameters: &[f64], predictors: &[&[f64]]) -> Result<Vec<f64>> {
        let (form, names) = (self.check()?, self.names.len());
        let remedy = format_args!("give one for each of the {names} parameters");
        require(
            parameters.len() == names,
            "parameters",
            format_args!("{} values", parameters.len()),
            remedy,
        )?;
        let mut out = vec![0.0; self.residual_count().or(predictors.first().map(|x| x.len())).unwrap_or(1)];
        let data = Data::with_predictors(predictors, &out);
        self.check_predictors(&data)?;
        data.check()?;
        match form {
            Form::Formula(formula) => Ok(predict(formula, parameters, &data)),
            Form::Closure(curve) => {
                curve(parameters, predictors, &mut out).map(|()| out).map_err(Error::objective)
            }
        }
    }

    pub(super) fn check(&self) -> Result<Form<'_>> {
        let count = self.names.len();
        let remedy = format_args!("name from 1 to {MAX_PARAMETERS} parameters");
        require((1..=MAX_PARAMETERS).contains(&count), "model", format_args!("{count} parameters"), remedy)?;
        for (index, name) in self.names.iter().enumerate() {
            let twice = format_args!("two parameters are named {name:?}");
            require(!self.names[..index].contains(name), "model", twice, "rename one")?;
        }
        match &self.kind {
            Kind::Formula { traced: Ok(formula), .. } => {
                let bytes = 2 * Tile::GRAIN * size_of::<Pack>() * formula.terms.len();
                check_memory(bytes as u128, "write the model as a closure").map(|()| Form::Formula(formula))
            }
            Kind::Formula { traced: Err(Error::Invalid { name, value, remedy }), .. } => {
                Err(Error::invalid(name, value, remedy))
            }
            Kind::Formula { traced: Err(error), .. } => {
                Err(Error::invalid("model", error, "make it smaller"))
            }
            Kind::Curve(function) => Ok(Form::Closure(&**function)),
            Kind::Residuals { function, count } => {
                check_memory(8 * *count as u128, "use fewer residuals").map(|()| Form::Closure(&**function))
            }
        }
    }

    pub(super) fn residual_count(&self) -> Option<usize> {
        if let Kind::Residuals { count, .. } = self.kind { Some(count) } else { None }
    }

    pub(super) fn check_predictors(&self, data: &Data<'_>) -> Result<()> {
        let given = data.predictors.len();
        let wanted = match self.kind {
            Kind::Formula { predictors, .. } => predictors,
            Kind::Curve(_) => given,
            Kind::Residuals { .. } => 0,
        };
        let remedy = format_args!("give the {wanted} that the model takes");
        require(given == wanted, "data", format_args!("{given} predictors"), remedy)
    }
}

fn collect(names: impl IntoIterator<Item = impl Into<String>>) -> Vec<String> {
    names.into_iter().map(Into::into).collect()
}

pub(super) fn predict(formula: &Pointwise, parameters: &[f64], data: &Data<'_>) -> Vec<f64> {
    let (mut packed, mut out) = (Packed::default(), Vec::new());
    packed.load_along(data);
    let parameters = Vec::from_iter(parameters.iter().map(|&value| Pack::splat(value)));
    packed.predict(&mut Tile::new(formula, Level::best(), &[]), &parameters, &mut out);
    Pack::cells(&out)[..data.len()].to_vec()
}

impl std::fmt::Debug for Model<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Model").field("names", &self.names).finish_non_exhaustive()
    }
}
