//! The report of a solve, for people and for programs.

use std::fmt::Display;
use std::io::{self, Write};

use ndarray::ArrayViewD;
use serde_json::{Map, Value, json};
use stencilmg::imex::Work;
use stencilmg::{Report, Solver};
use stencilmg_problem::{Operator, Outflows};

use crate::failure::Failure;
use crate::ranks::Ranks;

/// What a run has come to.
pub struct Solved<'a> {
    pub solver: &'a Solver<Operator>,
    pub solution: ArrayViewD<'a, f64>,
    pub report: &'a Report,
    pub flux: Option<Outflows>,
    /// For a problem with time: how far it has come, and by what.
    pub steps: Option<(f64, Work)>,
}

impl Solved<'_> {
    /// Collective.
    pub fn text(&self, is_json: bool, ranks: &impl Ranks) -> String {
        if is_json { json(self, ranks).to_string() } else { summary(self, ranks) }
    }
}

/// The range is that of all ranks.
fn summary(Solved { solver, solution, report, flux, steps }: &Solved, ranks: &impl Ranks) -> String {
    let own = solution.fold([f64::NEG_INFINITY; 2], |[below, above], &u| [below.max(-u), above.max(u)]);
    let [below, greatest] = ranks.greatest(own);
    let least = -below;
    let (hierarchy, outcome) = (solver.to_string(), report.to_string());
    let steps = steps.map_or(String::new(), |(time, work)| {
        format!("t = {time} after {} steps, and {} rejected\n", work.steps, work.rejected)
    });
    let flux = flux.as_ref().map_or(String::new(), |flux| format!("{flux}\n"));
    let range = match least <= greatest {
        true => format!("u ranges from {least:.6e} to {greatest:.6e}"),
        false => "u has no value at any point".into(),
    };
    format!("{}\n{steps}{}\n{flux}{range}", hierarchy.trim_end(), outcome.trim_end())
}

/// The traffic is that of the busiest rank. A number that is not finite becomes `null`.
fn json(Solved { solver, report, flux, steps, .. }: &Solved, ranks: &impl Ranks) -> Value {
    let traffic = (ranks.count() > 1).then(|| {
        let own = report.traffic.unwrap_or_default();
        let most = ranks.greatest([own.messages, own.bytes, own.collectives].map(|count| count as f64));
        let [messages, bytes, collectives] = most.map(|count| count as u64);
        json!({ "ranks": ranks.count(), "messages": messages, "bytes": bytes, "collectives": collectives })
    });
    let levels = solver
        .levels()
        .map(|level| json!({ "shape": level.shape, "precision": level.precision.to_string(), "bytes": level.bytes }));
    let electrodes = flux.as_ref().and_then(|flux| flux.electrodes.as_ref());
    let flux = flux.as_ref().map(|flux| flux.by_name().map(|(name, flux)| (name, flux.into())).collect::<Map<_, _>>());
    let mut all = json!({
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
        "electrode_flux": electrodes,
        "warnings": report.warnings().map(|warning| warning.to_string()).collect::<Vec<_>>(),
        "setup_seconds": solver.setup_seconds(),
        "solve_seconds": report.solve_seconds,
        "simd": solver.instruction_set().to_string(),
        "levels": levels.collect::<Vec<_>>(),
        "traffic": traffic,
    });
    if let Some((time, work)) = *steps {
        all["time"] = time.into();
        all["steps"] = work.steps.into();
        all["rejected_steps"] = work.rejected.into();
    }
    all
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
