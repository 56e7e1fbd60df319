//! The report of a solve, for people and for programs.

use serde_json::{Value, json};
use stencilmg::Report;
use stencilmg_problem::System;

pub fn summary(system: &System, report: &Report) -> String {
    let (least, greatest) = system
        .solution
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(least, greatest), &u| (least.min(u), greatest.max(u)));
    let (hierarchy, outcome) = (system.solver.to_string(), report.to_string());
    format!("{}\n{}\nu ranges from {least:.6e} to {greatest:.6e}", hierarchy.trim_end(), outcome.trim_end())
}

/// A number that is not finite becomes `null`.
pub fn json(system: &System, report: &Report) -> Value {
    let solver = &system.solver;
    let levels = solver
        .levels()
        .map(|level| json!({ "shape": level.shape, "precision": level.precision.to_string(), "bytes": level.bytes }));
    json!({
        "status": report.status.to_string(),
        "cycles": report.cycles,
        "relative_residual": report.relative_residual,
        "residual_history": report.history(),
        "removed_mean": report.removed_mean,
        "algebraic_error": report.algebraic_error,
        "discretisation_error": report.discretisation_error,
        "raised_precision": report.raised_precision.map(|precision| precision.to_string()),
        "setup_seconds": solver.setup_seconds(),
        "solve_seconds": report.solve_seconds,
        "simd": solver.instruction_set().to_string(),
        "levels": levels.collect::<Vec<_>>(),
    })
}
