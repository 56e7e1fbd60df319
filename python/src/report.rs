//! Reports and levels, as the keywords of their Python classes.

use pyo3::IntoPyObject;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict, PyTuple};
use stencilmg::BoundaryFlux;

/// What a solve has found. Most are never looked at, so it becomes a report only when it is.
#[pyclass(frozen, module = "stencilmg._native")]
pub struct Outcome {
    report: Box<stencilmg::Report>,
    flux: Option<BoundaryFlux>,
    setup_seconds: f64,
    /// The message, if it did not converge.
    #[pyo3(get)]
    failure: Option<String>,
    /// Whether it has that, or a warning.
    #[pyo3(get)]
    needs_attention: bool,
}

impl Outcome {
    pub fn new(
        report: stencilmg::Report,
        flux: Option<BoundaryFlux>,
        setup_seconds: f64,
        failure: Option<String>,
    ) -> Self {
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
    warnings: Bound<'py, PyTuple>,
    setup_seconds: f64,
    solve_seconds: f64,
    summary: String,
}

#[pymethods]
impl Outcome {
    fn figures<'py>(&self, py: Python<'py>) -> PyResult<Report<'py>> {
        let Self { ref report, flux, setup_seconds, .. } = *self;
        let by_name = |flux: BoundaryFlux| {
            let faces = flux.faces().map(|(face, flux)| (face.to_string(), flux));
            faces.chain([("fixed".into(), flux.fixed())]).into_py_dict(py)
        };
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
            boundary_flux: flux.map(by_name).transpose()?,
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
