//! Reports and levels, as the keywords of their Python classes.

use std::collections::BTreeMap;

use pyo3::IntoPyObject;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict, PyTuple};
use stencilmg_problem::Outflows;

/// What a solve has found. Most are never looked at, so it becomes a report only when it is.
#[pyclass(frozen, module = "stencilmg._native")]
pub struct Outcome {
    report: Box<stencilmg::Report>,
    flux: Option<Outflows>,
    setup_seconds: f64,
    /// The message, if it did not converge.
    #[pyo3(get)]
    failure: Option<String>,
    /// Whether it has that, or a warning.
    #[pyo3(get)]
    needs_attention: bool,
}

impl Outcome {
    pub fn new(report: stencilmg::Report, flux: Option<Outflows>, setup_seconds: f64, failure: Option<String>) -> Self {
        let needs_attention = failure.is_some() || report.warnings().next().is_some();
        Self { report: report.into(), flux, setup_seconds, failure, needs_attention }
    }
}

#[derive(IntoPyObject)]
struct Report<'py> {
    status: String,
    method: String,
    exact_level: Option<usize>,
    cycles: usize,
    initial_residual: f64,
    relative_residual: f64,
    residual_history: Bound<'py, PyTuple>,
    removed_mean: Option<f64>,
    algebraic_error: Option<f64>,
    discretisation_error: Option<f64>,
    raised_precision: Option<String>,
    boundary_flux: Option<Bound<'py, PyDict>>,
    electrode_flux: Option<BTreeMap<i32, f64>>,
    warnings: Bound<'py, PyTuple>,
    setup_seconds: f64,
    solve_seconds: f64,
    summary: String,
}

#[pymethods]
impl Outcome {
    fn figures<'py>(&self, py: Python<'py>) -> PyResult<Report<'py>> {
        let (report, flux, setup_seconds) = (&self.report, self.flux.as_ref(), self.setup_seconds);
        Ok(Report {
            status: report.status.to_string(),
            method: report.method.to_string(),
            exact_level: report.exact_level,
            cycles: report.cycles,
            initial_residual: report.initial_residual,
            relative_residual: report.relative_residual,
            residual_history: PyTuple::new(py, report.residual_history())?,
            removed_mean: report.removed_mean,
            algebraic_error: report.algebraic_error,
            discretisation_error: report.discretisation_error,
            raised_precision: report.raised_precision.map(|precision| precision.to_string()),
            boundary_flux: flux.map(|flux| flux.by_name().into_py_dict(py)).transpose()?,
            electrode_flux: flux.and_then(|flux| flux.electrodes.clone()),
            warnings: PyTuple::new(py, report.warnings().map(|warning| warning.to_string()).collect::<Vec<_>>())?,
            setup_seconds,
            solve_seconds: report.solve_seconds,
            summary: flux.map_or_else(|| report.to_string(), |flux| format!("{report}\n{flux}")),
        })
    }
}

#[derive(IntoPyObject)]
pub struct Level<'py> {
    shape: Bound<'py, PyTuple>,
    precision: String,
    bytes: usize,
}

impl<'py> Level<'py> {
    pub fn new(py: Python<'py>, level: stencilmg::LevelInfo) -> PyResult<Self> {
        Ok(Self { shape: PyTuple::new(py, level.shape)?, precision: level.precision.to_string(), bytes: level.bytes })
    }
}
