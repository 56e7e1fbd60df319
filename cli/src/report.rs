//! The report of a solve, for people and for programs.

use std::fmt::Display;
use std::io::{self, Write};

use serde_json::{Map, Value, json};
use stencilmg::{BoundaryFlux, Report};
use stencilmg_problem::System;

use crate::failure::Failure;
use crate::ranks::Ranks;

/// Collective, since the range is that of all ranks.
pub fn summary(system: &System, report: &Report, flux: Option<BoundaryFlux>, ranks: &impl Ranks) -> String {
    let own = system.solution.fold([f64::NEG_INFINITY; 2], |[below, above], &u| [below.max(-u), above.max(u)]);
    let [below, greatest] = ranks.greatest(own);
    let least = -below;
    let (hierarchy, outcome) = (system.solver.to_string(), report.to_string());
    let flux = flux.map_or(String::new(), |flux| format!("{flux}\n"));
    let range = match least <= greatest {
        true => format!("u ranges from {least:.6e} to {greatest:.6e}"),
        false => "u has no value at any point".into(),
    };
    format!("{}\n{}\n{flux}{range}", hierarchy.trim_end(), outcome.trim_end())
}

/// Collective, since the traffic is that of the busiest rank. A number that is not finite becomes `null`.
pub fn json(system: &System, report: &Report, flux: Option<BoundaryFlux>, ranks: &impl Ranks) -> Value {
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
    let flux = flux.map(|flux| {
        let faces = flux.faces().map(|(face, flux)| (face.to_string(), flux.into()));
        faces.chain([("fixed".into(), flux.fixed().into())]).collect::<Map<_, _>>()
    });
    json!({
        "status": report.status.to_string(),
        "method": report.method.to_string(),
        "exact_level": report.exact_level,
        "cycles": report.cycles,
        "initial_residual": report.initial_residual,
        "relative_residual": report.relative_residual,
        "residual_history": report.residual_history(),
        "removed_mean": report.removed_mean,
        "algebraic_error": report.algebraic_error,
        "discretisation_error": report.discretisation_error,
        "raised_precision": report.raised_precision.map(|precision| precision.to_string()),
        "boundary_flux": flux,
        "warnings": report.warnings().map(|warning| warning.to_string()).collect::<Vec<_>>(),
        "setup_seconds": solver.setup_seconds(),
        "solve_seconds": report.solve_seconds,
        "simd": solver.instruction_set().to_string(),
        "levels": levels.collect::<Vec<_>>(),
        "traffic": traffic,
    })
}

/// A closed log must not stop the run.
pub fn warn(warning: impl Display, ranks: &impl Ranks) {
    let _ = writeln!(ranks.log(), "warning: {warning}");
}

pub fn print(text: &str) -> Result<(), Failure> {
    match writeln!(io::stdout(), "{text}") {
        // A reader that has had enough, such as `head`, is no failure.
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Failure::Report(error)),
        _ => Ok(()),
    }
}
