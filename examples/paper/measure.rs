//! One measurement for each of the paper's claims. Errors are relative, in the energy norm.

use stencilmg::ndarray::ArrayD;
use stencilmg::{Choice, Error, Method, Options, Precision, ResidualPrecision, Smoother, theory};

use crate::model::{Equation, Model};

/// The cycles over which a rate is measured.
const RATE_CYCLES: usize = 10;

/// The error of the exact solution once it is rounded to f32.
pub fn rounding_error(model: &mut Model) -> Result<f64, Error> {
    model.relative_error(&model.exact.mapv(|value| f64::from(value as f32)))
}

/// Iterative refinement of an f32 solution by the default cycle, with no tolerance to stop it.
pub fn refinement_in_f32(max_cycles: usize) -> Options {
    let mut options = Options::default();
    (options.method, options.rtol, options.max_cycles) = (Method::Ir, 0.0, max_cycles);
    options.precision = Choice::Uniform(Precision::F32);
    options.solution_precision = Choice::Uniform(Precision::F32);
    options.residual_precision = Choice::Uniform(ResidualPrecision::DoubleDouble);
    options
}

/// Where that refinement stalls.
pub struct Stall {
    pub error: f64,
    /// `χ / (1 - ρ_ir)` for the measured rate of the cycle, if the theorem applies.
    pub bound: Option<f64>,
}

pub fn stall(model: &mut Model) -> Result<Stall, Error> {
    let options = refinement_in_f32(40);
    let (levels, rate) = (theory::levels_of(&model.solver(options.clone())?), worst_rate(model, options.clone())?);
    let bound = theory::refinement(&levels[0], rate).ok().map(|bound| bound.floor());
    Ok(Stall { error: model.error_of_solve(options)?, bound })
}

/// A V(1,0)-cycle that the theory covers: Richardson for Poisson, and Chebyshev of degree two for the biharmonic.
pub fn covered_cycle(equation: Equation, precision: Precision) -> Options {
    let mut options = Options::default();
    (options.smoother, options.sweeps) = match equation {
        Equation::Poisson => (Smoother::Richardson(4.0 / 3.0), Some([1, 0])),
        Equation::Biharmonic => (Smoother::Chebyshev, Some([2, 0])),
    };
    (options.method, options.precision) = (Method::Ir, Choice::Uniform(precision));
    options
}

/// The most that any of several cycles in a row leaves of the error. The first error is smooth, the worst case for
/// rounding.
pub fn worst_rate(model: &mut Model, options: Options) -> Result<f64, Error> {
    let (mut solver, mut error, mut worst) = (model.solver(options)?, model.exact.clone(), 0.0f64);
    let (mut correction, mut size) = (ArrayD::<f64>::zeros(error.shape()), model.solution_energy()?);
    for _ in 0..RATE_CYCLES {
        error /= size;
        solver.cycle(&model.apply(&error)?, &mut correction)?;
        error -= &correction;
        size = model.energy(&error)?;
        worst = worst.max(size);
        if size == 0.0 {
            break;
        }
    }
    Ok(worst)
}

/// What a low precision does to the covered cycle.
pub struct Degradation {
    /// `sqrt(κ) ε̇`.
    pub scale: f64,
    pub rate: f64,
    /// The rate in f64.
    pub exact_rate: f64,
    /// How far rounding moves the result of a cycle on the smooth solution.
    pub perturbation: f64,
    /// `δ_v`, if the theorem applies.
    pub bound: Option<f64>,
}

pub fn degradation(model: &mut Model, precision: Precision) -> Result<Degradation, Error> {
    let [low, high] = [precision, Precision::F64].map(|precision| covered_cycle(model.equation, precision));
    let (rate, exact_rate) = (worst_rate(model, low.clone())?, worst_rate(model, high.clone())?);
    let (mut solver, residual) = (model.solver(low)?, model.apply(&model.exact.clone())?);
    let [mut rounded, mut exact] = [(); 2].map(|()| ArrayD::<f64>::zeros(residual.shape()));
    solver.cycle(&residual, &mut rounded)?;
    model.solver(high)?.cycle(&residual, &mut exact)?;
    Ok(Degradation {
        scale: model.root_condition() * precision.unit_roundoff(),
        rate,
        exact_rate,
        perturbation: model.energy(&(rounded - exact))? / model.solution_energy()?,
        bound: theory::v_cycle(&theory::levels_of(&solver), exact_rate).ok().map(|bound| bound.perturbation),
    })
}

/// The errors of full multigrid.
pub struct FmgErrors {
    pub discretisation: f64,
    /// The algebraic error with all three precisions f32 on every level.
    pub fixed: f64,
    /// That with the planner's precisions.
    pub progressive: f64,
}

pub fn fmg_errors(model: &mut Model) -> Result<FmgErrors, Error> {
    let mut progressive = Options::default();
    progressive.method = Method::Fmg;
    let mut fixed = refinement_in_f32(10);
    (fixed.method, fixed.residual_precision) = (Method::Fmg, Choice::Uniform(ResidualPrecision::F32));
    Ok(FmgErrors {
        discretisation: model.discretisation_error()?,
        fixed: model.error_of_solve(fixed)?,
        progressive: model.error_of_solve(progressive)?,
    })
}

/// The slope of the least-squares line through points on logarithmic axes.
pub fn slope(points: &[(f64, f64)]) -> f64 {
    let logs = || points.iter().map(|(x, y)| (x.ln(), y.ln()));
    let centre = logs().map(|(x, _)| x).sum::<f64>() / points.len() as f64;
    logs().map(|(x, y)| (x - centre) * y).sum::<f64>() / logs().map(|(x, _)| (x - centre).powi(2)).sum::<f64>()
}
