//! The report of a solve, for people and for programs.

use serde_json::{Value, json};
use stencilmg::Report;
use stencilmg_problem::System;

use crate::ranks::Ranks;

/// Collective, since the range is that of all ranks.
pub fn summary(system: &System, report: &Report, ranks: &impl Ranks) -> String {
    let own = system.solution.fold([f64::NEG_INFINITY; 2], |[below, above], &u| [below.max(-u), above.max(u)]);
    let [below, greatest] = ranks.greatest(own);
    let least = -below;
    let (hierarchy, outcome) = (system.solver.to_string(), report.to_string());
    format!("{}\n{}\nu ranges from {least:.6e} to {greatest:.6e}", hierarchy.trim_end(), outcome.trim_end())
}

/// Collective, since the traffic is that of the busiest rank. A number that is not finite becomes `null`.
pub fn json(system: &System, report: &Report, ranks: &impl Ranks) -> Value {
    let traffic = (ranks.count() > 1).then(|| {
        let own = report.traffic.unwrap_or_default();
        let most = ranks.greatest([own.messages, own.bytes, own.collectives].map(|count| count as f64));
        let [messages, bytes, collectives] = most.map(|count| count as u64);
        json!({ "ranks": ranks.count(), "messages": messages, "bytes": bytes, "collectives": collectives })
    });
    let solver = &system.solver;
    let levels = solver
        .levels()
        .map(|level| json!({ "shape": level.shape, "precision": level.precision.to_string(), "bytes": level.bytes }));
    json!({
        "status": report.status.to_string(),
        "cycles": report.cycles,
        "initial_residual": report.initial_residual,
        "relative_residual": report.relative_residual,
        "residual_history": report.residual_history(),
        "removed_mean": report.removed_mean,
        "algebraic_error": report.algebraic_error,
        "discretisation_error": report.discretisation_error,
        "raised_precision": report.raised_precision.map(|precision| precision.to_string()),
        "setup_seconds": solver.setup_seconds(),
        "solve_seconds": report.solve_seconds,
        "simd": solver.instruction_set().to_string(),
        "levels": levels.collect::<Vec<_>>(),
        "traffic": traffic,
    })
}
