//! Reports and levels, as the keywords of their Python classes.

use pyo3::IntoPyObject;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

#[derive(IntoPyObject)]
pub struct Report<'py> {
    status: String,
    cycles: usize,
    initial_residual: f64,
    relative_residual: f64,
    residual_history: Bound<'py, PyTuple>,
    removed_mean: Option<f64>,
    algebraic_error: Option<f64>,
    discretisation_error: Option<f64>,
    raised_precision: Option<String>,
    setup_seconds: f64,
    solve_seconds: f64,
    summary: String,
}

impl<'py> Report<'py> {
    pub fn new(py: Python<'py>, report: &stencilmg::Report, setup_seconds: f64) -> PyResult<Self> {
        Ok(Self {
            status: report.status.to_string(),
            cycles: report.cycles,
            initial_residual: report.initial_residual,
            relative_residual: report.relative_residual,
            residual_history: PyTuple::new(py, report.residual_history())?,
            removed_mean: report.removed_mean,
            algebraic_error: report.algebraic_error,
            discretisation_error: report.discretisation_error,
            raised_precision: report.raised_precision.map(|precision| precision.to_string()),
            setup_seconds,
            solve_seconds: report.solve_seconds,
            summary: report.to_string(),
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
