//! A problem in time, as a Python class.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use numpy::ndarray::{ArrayD, ArrayRefD};
use numpy::{IntoPyArray, PyArray1, PyArrayDyn, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use stencilmg::imex::Work;
use stencilmg_problem::{Call, Error, Evolution, Host, Key};

use crate::errors::{exception, in_use, locked};
use crate::report::Outcome;
use crate::threads::{self, Caller};
use crate::tree::{Table, Tree};

#[pyclass(frozen, module = "stencilmg._native")]
pub struct Stepper(Mutex<Evolution>);

#[pyclass(frozen, module = "stencilmg._native")]
pub struct Snapshots(stencilmg_problem::Snapshots);

#[pymethods]
impl Snapshots {
    fn count(&self) -> usize {
        self.0.count()
    }

    fn time(&self, index: usize) -> Option<f64> {
        self.0.time(index)
    }
}

fn copy_of(array: &ArrayRefD<f64>) -> PyResult<ArrayD<f64>> {
    let mut copy = stencilmg::zeros(array.shape()).map_err(exception)?;
    copy.assign(array);
    Ok(copy)
}

/// The user's functions, which run on the thread that called.
struct Functions<'a, 'c> {
    caller: &'a mut Caller<'c>,
    /// It takes the field, the key, the time and the state, and returns an array of float64.
    evaluate: Arc<Py<PyAny>>,
    raised: Option<PyErr>,
}

impl Host for Functions<'_, '_> {
    fn watch(&mut self, _: f64, _: Work) -> ControlFlow<()> {
        self.caller.poll()
    }

    /// A function gets copies, which it may keep or change.
    fn call(&mut self, Call { field, key, time, state, .. }: Call) -> Option<ArrayD<f64>> {
        let (state, evaluate) =
            (state.iter().map(|values| copy_of(values)).collect::<PyResult<Vec<_>>>(), self.evaluate.clone());
        let result = self.caller.ask(move |py| {
            let state: Vec<_> = state?.into_iter().map(|values| values.into_pyarray(py)).collect();
            let key = if key == Key::Source { "source" } else { "potential" };
            let result = evaluate.bind(py).call1((field, key, time, state))?;
            copy_of(&result.cast::<PyArrayDyn<f64>>()?.try_readonly().map_err(in_use)?.as_array())
        })?;
        result.map_err(|error| self.raised = Some(error)).ok()
    }
}

#[pymethods]
impl Stepper {
    #[new]
    fn new(
        py: Python,
        shape: Option<Vec<usize>>,
        common: &Bound<PyDict>,
        fields: Vec<(String, Bound<PyDict>)>,
    ) -> PyResult<Self> {
        let (common, own) =
            (Table::of(common)?, fields.iter().map(|(_, own)| Table::of(own)).collect::<PyResult<Vec<_>>>()?);
        let (common, fields) =
            (common.entries(), fields.iter().zip(&own).map(|((name, _), own)| (name.clone(), own.entries())).collect());
        let evolution = threads::run(py, || Evolution::from_keywords(shape.as_deref(), &common, fields))?;
        Ok(Self(Mutex::new(evolution.map_err(exception)?)))
    }

    /// Returns the message of a step that has not converged, and whether the reports have warnings.
    fn advance(&self, py: Python, until: f64, horizon: f64, evaluate: Py<PyAny>) -> PyResult<(Option<String>, bool)> {
        let (evolution, evaluate) = (&mut *locked(&self.0, "stepper")?, Arc::new(evaluate));
        let (outcome, raised) = threads::run_interruptibly(py, evolution.is_serial(), |caller| {
            let mut functions = Functions { caller, evaluate: evaluate.clone(), raised: None };
            (evolution.advance(until, horizon, &mut functions), functions.raised)
        })?;
        raised.map_or(Ok(()), Err)?;
        let failure = match outcome {
            Err(error @ Error::Step { .. }) if error.is_numerical() => Some(error.to_string()),
            outcome => outcome.map(|()| None).map_err(exception)?,
        };
        Ok((failure, (0..evolution.values().len()).any(|field| evolution.report(field).warnings().next().is_some())))
    }

    fn update(&self, py: Python, field: usize, keywords: &Bound<PyDict>) -> PyResult<()> {
        let (keywords, evolution) = (Table::of(keywords)?, &mut *locked(&self.0, "stepper")?);
        let entries = keywords.entries();
        threads::run(py, || evolution.update(field, entries))?.map_err(exception)
    }

    fn set_pace(&self, keywords: &Bound<PyDict>, is_trial: bool) -> PyResult<()> {
        locked(&self.0, "stepper")?.set_pace(Table::of(keywords)?.entries(), is_trial).map_err(exception)
    }

    fn set_values(&self, py: Python, values: Vec<Bound<PyAny>>) -> PyResult<()> {
        let (trees, evolution) =
            (values.iter().map(Tree::of).collect::<PyResult<Vec<_>>>()?, &mut *locked(&self.0, "stepper")?);
        let values = trees.iter().map(Tree::value).collect();
        threads::run(py, || evolution.set_values(values))?.map_err(exception)
    }

    /// Those of its keywords, unless others are given.
    fn snapshots(&self, times: Option<Bound<PyAny>>) -> PyResult<Snapshots> {
        let evolution = locked(&self.0, "stepper")?;
        let Some(times) = times else { return Ok(Snapshots(evolution.time().snapshots().clone())) };
        evolution.snapshots_of(Tree::of(&times)?.value()).map(Snapshots).map_err(exception)
    }

    fn until(&self) -> PyResult<Option<f64>> {
        Ok(locked(&self.0, "stepper")?.time().until())
    }

    fn now(&self) -> PyResult<f64> {
        Ok(locked(&self.0, "stepper")?.now())
    }

    /// Copies.
    fn values<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyArrayDyn<f64>>>> {
        locked(&self.0, "stepper")?.values().iter().map(|values| Ok(copy_of(values)?.into_pyarray(py))).collect()
    }

    fn points<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyArray1<f64>>>> {
        let evolution = locked(&self.0, "stepper")?;
        Ok(evolution
            .models()
            .take(1)
            .flat_map(|model| &model.points)
            .map(|line| PyArray1::from_slice(py, line))
            .collect())
    }

    /// The steps that were accepted, and those that were not.
    fn steps(&self) -> PyResult<(usize, usize)> {
        let work = locked(&self.0, "stepper")?.work();
        Ok((work.steps, work.rejected))
    }

    fn outcome(&self, py: Python, field: usize) -> PyResult<Outcome> {
        let evolution = &mut *locked(&self.0, "stepper")?;
        let flux = threads::run(py, || evolution.boundary_flux(field))?.map_err(exception)?;
        let setup_seconds = evolution.models().map(|model| model.solver.setup_seconds()).sum();
        Ok(Outcome::new(evolution.report(field), flux, setup_seconds, None))
    }
}
