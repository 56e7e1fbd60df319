//! What it costs to build a solver, to change it, and to keep it.

use stencilmg::{Datum, Face, Laplacian, Solver};

use crate::row::Target::AtMost;
use crate::row::{Effort, Row, solve};
use crate::shared::case::{Case, Equation, System, multigrid};
use crate::shared::timing::seconds;

pub fn setup(effort: Effort) -> Vec<Row> {
    let row = |case: Case| {
        let build = || Solver::with_options(case.stencil(), multigrid()).expect("a valid case").setup_seconds();
        let times = effort.race([Box::new(build), solve(case, multigrid())]);
        Row::ratio(format!("set-up over one solve, {case}"), times, AtMost(1.0))
    };
    let poisson = [(2, 256), (2, 4096), (3, 256)].map(|(dimensions, cells)| effort.poisson(dimensions, cells));
    let others = [effort.case(Equation::Biharmonic, 2, 1024), effort.case(Equation::Medium, 3, 160)];
    poisson.into_iter().chain(others).map(row).collect()
}

pub fn update(effort: Effort) -> Vec<Row> {
    let case = effort.poisson(2, 256);
    let row = |what: &str, change: fn(&mut Laplacian, f64) -> Result<(), stencilmg::StencilError>| {
        let (mut solver, mut value) = (Solver::with_options(case.laplacian(), multigrid()).expect("a valid case"), 1.0);
        let update = move || {
            // The value alternates, since an update that changes nothing is free.
            value = 3.0 - value;
            seconds(|| solver.update(|stencil| change(stencil, value)).expect("a valid update"))
        };
        let times = effort.race([Box::new(update), Box::new(case.system(multigrid()).cycle_timer())]);
        Row::ratio(format!("update of {what} over one cycle, {case}"), times, AtMost(1.0))
    };
    vec![
        row("coefficients", |stencil, value| stencil.set_coefficients(1.0, value)),
        row("boundary data", |stencil, value| {
            stencil.domain_mut().set_boundary_data(Face::X_LOW, Datum::Value, |_| value)
        }),
    ]
}

pub fn medium_update(effort: Effort) -> Vec<Row> {
    let row = |case: Case| {
        let medium = case.medium();
        let beta = case.conductivity(&medium);
        let (mut fields, mut system) = ([beta.mapv(f64::recip), beta], System::new(medium, multigrid()));
        let update = move || {
            fields.reverse();
            seconds(|| system.solver.update(|medium| medium.set_beta(&fields[1])).expect("a valid update"))
        };
        let times = effort.race([Box::new(update), solve(case, multigrid())]);
        Row::ratio(format!("update of beta over one solve, {case}"), times, AtMost(1.0))
    };
    [effort.case(Equation::Medium, 2, 1024), effort.case(Equation::Medium, 3, 128)].map(row).into()
}

/// The solver's own count, after a solve, which may have raised a precision.
pub fn memory(effort: Effort) -> Vec<Row> {
    let row = |(case, most): (Case, f64)| {
        let mut system = case.system(multigrid());
        system.solve().expect("the solve converges");
        let (bytes, unknowns) = (system.solver.bytes(), case.unknowns());
        let (figure, from) = (format!("bytes per unknown, {case}"), format!("{bytes} B / {unknowns}"));
        Row { figure, from, value: bytes as f64 / unknowns as f64, target: AtMost(most) }
    };
    let medium = effort.case(Equation::Medium, 3, 160);
    [(effort.poisson(2, 4096), 16.0), (effort.poisson(3, 256), 16.0), (medium, 96.0)].map(row).into()
}
