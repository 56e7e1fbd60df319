//! The solver, as a Python class.

use std::sync::{Mutex, MutexGuard};

use numpy::ndarray::{ArrayViewD, ArrayViewMutD};
use numpy::{Element, IntoPyArray, PyArrayDyn, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use stencilmg::{Moment, Scalar, Stencil, pieces};
use stencilmg_problem::{Model, Operator, Outflows, Problem};

use crate::errors::{exception, in_use, locked};
use crate::report::{Level, Outcome};
use crate::threads;
use crate::tree::{Table, Tree, dict};

type Array<'py> = Bound<'py, PyArrayDyn<f64>>;
type Pass = fn(&mut stencilmg::Solver<Operator>, ArrayViewD<f64>, ArrayViewMutD<f64>) -> Result<(), stencilmg::Error>;

type Tolerances = (Option<f64>, f64, f64, usize);

#[derive(FromPyObject)]
enum Solution<'py> {
    Double(Array<'py>),
    Single(Bound<'py, PyArrayDyn<f32>>),
}

#[pyclass(frozen, module = "stencilmg._native")]
pub struct Solver(Mutex<Model>);

impl Solver {
    fn model(&self) -> PyResult<MutexGuard<'_, Model>> {
        locked(&self.0, "solver")
    }

    fn solve_into<'py, U: Scalar + Element>(
        &self,
        f: &Array<'py>,
        u: &Bound<'py, PyArrayDyn<U>>,
        start: &str,
        (tol, rtol, atol, max_cycles): Tolerances,
    ) -> PyResult<Outcome> {
        let (py, solver) = (f.py(), &mut self.model()?.solver);
        let (f, mut u) = (f.try_readonly().map_err(in_use)?, u.try_readwrite().map_err(in_use)?);
        let (f, mut u) = (f.as_array(), u.as_array_mut());
        let outcome = threads::run_interruptibly(
            py,
            solver.is_serial() && (start != "history" || pieces::is_serial(f.len())),
            |caller| {
                solver.set_tol(tol)?;
                solver.set_tolerances(rtol, atol, max_cycles)?;
                let outcome = match start {
                    "zero" => solver.solve_from_zero_watched(&f, &mut u, |_| caller.poll()),
                    "history" => solver.solve_from_history_watched(&f, &mut u, |_| caller.poll()),
                    _ => solver.solve_watched(&f, &mut u, |_| caller.poll()),
                };
                let failure = outcome.as_ref().err().map(ToString::to_string);
                let report = match outcome {
                    Err(stencilmg::Error::NotConverged { report, .. }) => *report,
                    other => other?,
                };
                let flux = Outflows::of(solver, &f, &u)?;
                Ok::<_, stencilmg::Error>(Outcome::new(report, flux, solver.setup_seconds(), failure))
            },
        )?;
        outcome.map_err(exception)
    }

    fn pass(&self, input: &Array, output: &Array, pass: Pass) -> PyResult<()> {
        let (py, solver) = (input.py(), &mut self.model()?.solver);
        let (input, mut output) = (input.try_readonly().map_err(in_use)?, output.try_readwrite().map_err(in_use)?);
        let (input, output) = (input.as_array(), output.as_array_mut());
        threads::run_pass(py, input.len(), || pass(solver, input, output))?.map_err(exception)
    }
}

#[pymethods]
impl Solver {
    #[new]
    fn new(py: Python, shape: Vec<usize>, keywords: &Bound<PyDict>, is_one_off: bool) -> PyResult<Self> {
        let keywords = Table::of(keywords)?;
        let entries = keywords.entries();
        let model = || Problem::from_keywords(&shape, entries, "")?.with_one_solve(is_one_off).model();
        Ok(Self(Mutex::new(threads::run(py, model)?.map_err(exception)?)))
    }

    fn update(&self, py: Python, keywords: &Bound<PyDict>) -> PyResult<()> {
        let (keywords, model) = (Table::of(keywords)?, &mut *self.model()?);
        let entries = keywords.entries();
        threads::run(py, || model.update(entries))?.map_err(exception)
    }

    fn sample<'py>(&self, py: Python<'py>, name: &str, field: &Bound<PyAny>) -> PyResult<Array<'py>> {
        let (field, model) = (Tree::of(field)?, &mut *self.model()?);
        let field = field.value();
        Ok(threads::run(py, move || model.sample(name, field))?.map_err(exception)?.into_pyarray(py))
    }

    /// Solves from "zero", from "history" or from the guess in "u", with this `tol`, `rtol`, `atol` and `max_cycles`.
    fn solve<'py>(&self, f: &Array<'py>, u: Solution<'py>, start: &str, tolerances: Tolerances) -> PyResult<Outcome> {
        match u {
            Solution::Double(u) => self.solve_into(f, &u, start, tolerances),
            Solution::Single(u) => self.solve_into(f, &u, start, tolerances),
        }
    }

    fn tolerances(&self) -> PyResult<Tolerances> {
        let model = self.model()?;
        let options = model.solver.options();
        Ok((options.tol, options.rtol, options.atol, options.max_cycles))
    }

    /// Those that would build it again, but for the tolerances.
    fn keywords<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        dict(py, self.model()?.keywords().map_err(exception)?)
    }

    fn apply(&self, x: &Array, y: &Array) -> PyResult<()> {
        self.pass(x, y, |solver, x, mut y| solver.apply(&x, &mut y))
    }

    fn precondition(&self, r: &Array, y: &Array) -> PyResult<()> {
        self.pass(r, y, |solver, r, mut y| solver.precondition(&r, &mut y))
    }

    fn right_hand_side(&self, f: &Array, b: &Array) -> PyResult<()> {
        self.pass(f, b, |solver, f, mut b| solver.right_hand_side(&f, &mut b))
    }

    /// Across each axis.
    fn fluxes<'py>(&self, py: Python<'py>, u: &Array) -> PyResult<Vec<Array<'py>>> {
        let (model, u) = (self.model()?, u.try_readonly().map_err(in_use)?);
        let (model, u) = (&*model, u.as_array());
        let all = threads::run_pass(py, u.len(), || {
            (0..u.ndim()).map(|axis| model.fluxes(&u, axis)).collect::<Result<Vec<_>, _>>()
        })?;
        Ok(all.map_err(exception)?.into_iter().map(|fluxes| fluxes.into_pyarray(py)).collect())
    }

    /// `which` counts xx, yy and xy.
    fn moments<'py>(&self, py: Python<'py>, u: &Array, which: usize) -> PyResult<Array<'py>> {
        let (model, u) = (self.model()?, u.try_readonly().map_err(in_use)?);
        let (model, u, moment) = (&*model, u.as_array(), [Moment::Xx, Moment::Yy, Moment::Xy][which % 3]);
        Ok(threads::run_pass(py, u.len(), || model.moments(&u, moment))?.map_err(exception)?.into_pyarray(py))
    }

    fn points<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, numpy::PyArray1<f64>>>> {
        let points = self.model()?.solver.stencil().domain().all_points();
        let points = points.map_err(|error| exception(stencilmg::Error::from(error)))?;
        Ok(points.into_iter().map(|line| line.into_pyarray(py)).collect())
    }

    /// The start and the end of the unknowns along each axis.
    fn unknowns(&self) -> PyResult<Vec<(usize, usize)>> {
        let model = self.model()?;
        let ranges = model.solver.stencil().domain().unknowns();
        Ok(ranges[..model.points.len()].iter().map(|range| (range.start, range.end)).collect())
    }

    fn levels<'py>(&self, py: Python<'py>) -> PyResult<Vec<Level<'py>>> {
        self.model()?.solver.levels().map(|level| Level::new(py, level)).collect()
    }

    fn simd(&self) -> PyResult<String> {
        Ok(self.model()?.solver.instruction_set().to_string())
    }

    fn describe(&self) -> PyResult<String> {
        Ok(self.model()?.solver.to_string())
    }
}
