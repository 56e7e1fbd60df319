//! Lid-driven cavity flow, run to its steady state with implicit viscosity and a Poisson solve in each step.
//!
//! It prints the least value of the stream function, and draws cavity.png. At a Reynolds number of 1000, Botella and
//! Peyret give -0.1189366.

#[path = "shared/command.rs"]
mod command;
#[path = "shared/lid_driven.rs"]
mod lid_driven;

use std::error::Error;
use std::process::ExitCode;

use lid_driven::Cavity;
use stencilmg::Stencil;

fn main() -> ExitCode {
    let refuse = |[reynolds, cells]: [f64; 2]| match () {
        _ if reynolds < 1.0 => Some("--re must be at least 1"),
        _ if cells.fract() != 0.0 || !(8.0..=4096.0).contains(&cells) => {
            Some("--cells must be a whole number from 8 to 4096")
        }
        _ => None,
    };
    command::main("cavity [--re REYNOLDS] [--cells CELLS]", [("--re", 1000.0), ("--cells", 256.0)], refuse, run)
}

fn run([reynolds, cells]: [f64; 2]) -> Result<(), Box<dyn Error>> {
    let mut cavity = Cavity::new(reynolds, cells as usize)?;
    let steady = cavity.settle(|cavity, change| {
        let (time, steps) = (cavity.stepper.time(), cavity.stepper.work().steps);
        eprintln!("t = {time}: {steps} steps, least psi {:.7}, change {change:.1e}", cavity.psi_min());
    });
    let advice = "try more --cells or a lower --re";
    if !steady.map_err(|error| format!("{error}; {advice}"))? {
        return Err(format!("the flow is still not steady at t = {}; {advice}", cavity.stepper.time()).into());
    }
    println!("psi_min={:.7}", cavity.psi_min());
    let points = [0, 1].map(|axis| cavity.flow.poisson.stencil().domain().points(axis));
    let title = format!("stream function at Re = {reynolds}");
    Ok(stencilmg_plot::field(&title, &cavity.flow.psi, &points)?.save("cavity.png")?)
}
