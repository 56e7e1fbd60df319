//! A clamped square plate under a uniform load. It saves the deflection as `plate.png`, or under the name given.

use stencilmg::{Biharmonic, Boundary, Grid, Solver, Stencil};

const CELLS: usize = 512;

/// The central deflection, from Taylor and Govindjee, Commun. Numer. Meth. Engng 20 (2004).
const PUBLISHED: f64 = 1.265319087e-3;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let plate = Biharmonic::new(&Grid::nodes([CELLS, CELLS]), Boundary::clamped())?;
    let points = [0, 1].map(|axis| plate.domain().points(axis));
    let load = plate.domain().sample(|_| 1.0)?;
    let mut deflection = stencilmg::zeros(load.shape())?;

    let mut solver = Solver::new(plate)?;
    let report = solver.solve(&load, &mut deflection)?;
    println!("{solver}\n{report}");
    println!("central deflection {:.9e}, published {PUBLISHED:.9e}", deflection[[CELLS / 2, CELLS / 2]]);

    let path = std::env::args().nth(1).unwrap_or("plate.png".into());
    stencilmg_plot::field("deflection", &deflection, &points)?.save(&path)?;
    println!("saved {path}");
    Ok(())
}
