//! Spinodal decomposition by the Cahn-Hilliard equation, through the biharmonic stencil: PFHub benchmark 1b.
//!
//! It prints the free energy as CSV, and draws spinodal.png.

#[path = "shared/cahn_hilliard.rs"]
mod cahn_hilliard;
#[path = "shared/command.rs"]
mod command;

use std::error::Error;
use std::io::{Write, stdout};
use std::process::ExitCode;

use cahn_hilliard::{Mixture, free_energy};
use stencilmg::Stencil;

fn main() -> ExitCode {
    let refuse = |[until]: [f64; 1]| (until < 0.0).then_some("--until must not be negative");
    command::main("spinodal [--until TIME]", [("--until", 1000.0)], refuse, run)
}

fn run([until]: [f64; 1]) -> Result<(), Box<dyn Error>> {
    let mut mixture = Mixture::new(200)?;
    writeln!(stdout(), "time,free_energy,mean")?;
    for time in output_times(until) {
        mixture.advance_to(time)?;
        let ([c], work) = (mixture.stepper.values(), mixture.stepper.work());
        writeln!(stdout(), "{time},{:.6},{:.14}", free_energy(&c), c.sum() / c.len() as f64)?;
        eprintln!("t = {time}: {} steps, {} rejected, {} cycles", work.steps, work.rejected, work.cycles);
    }
    let ([c], [solver]) = (mixture.stepper.values(), mixture.stepper.solvers());
    let points = [0, 1].map(|axis| solver.stencil().domain().points(axis));
    Ok(stencilmg_plot::field(&format!("concentration at t = {until}"), &c, &points)?.save("spinodal.png")?)
}

/// Every whole time up to 20, then 30, 40, .., 100, 200, .., and `until`.
fn output_times(until: f64) -> impl Iterator<Item = f64> {
    let sparse = (1..).flat_map(|decade| (1..10).map(move |digit| f64::from(digit) * 10f64.powi(decade)));
    let times = (0..=20).map(f64::from).chain(sparse.skip(2));
    times.take_while(move |time| *time < until).chain([until])
}
