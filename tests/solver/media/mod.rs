//! Variable coefficients, masks and stretched grids.

mod boundary_flux;
mod contrast;
mod convergence;
mod curved;
mod equations;
mod fluxes;
mod galerkin;
mod hierarchy;
mod refusals;
mod settings;
mod stopping;
mod truth;
mod unused;
mod warnings;

use ndarray::ArrayD;
use stencilmg::{Medium, Report, Solver};

use crate::support::strategies::draw;
use crate::support::{Faults, Network, Sample, noise, relative_error};

/// Requires the network's answer.
fn require_solved(
    faults: &mut Faults,
    name: &str,
    solver: &mut Solver<Medium>,
    network: &Network,
    f: &ArrayD<f64>,
) -> Option<Report> {
    let mut u = ArrayD::zeros(f.shape());
    let outcome = solver.solve(f, &mut u);
    let error = relative_error(&u, &network.solve(f));
    let told = outcome.as_ref().map(|report| (report.status, report.cycles)).map_err(ToString::to_string);
    faults.require(outcome.is_ok() && error < 1e-6, || format!("{name}: error {error:.1e}, {told:?}"));
    outcome.ok()
}

fn source(sample: &Sample) -> ArrayD<f64> {
    noise(sample.shape(), 1) * sample.case.data_scale
}
