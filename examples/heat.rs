//! The smallest embedding: backward Euler for `u_t = laplacian(u)`, in a loop of your own. It draws heat.png.

use stencilmg::{Boundary, Grid, Laplacian, Options, Solver, Stencil};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // A hot cross on a plate whose edges are kept cold.
    let stencil = Laplacian::new(&Grid::nodes([256, 256]).with_origin([-0.5, -0.5]), Boundary::dirichlet(0.0))?;
    let points = [0, 1].map(|axis| stencil.domain().points(axis));
    let mut u = stencil.domain().sample(|[x, y, _]| f64::from(x.abs().min(y.abs()) < 0.06 && x.hypot(y) < 0.4))?;
    let mut old = u.clone();

    let mut options = Options::default();
    options.rtol = 1e-4; // of the change in one step, since the guess is the old field
    let mut solver = Solver::with_options(stencil, options)?;

    let (mut time, mut dt) = (0.0, 1e-6);
    for _ in 0..30 {
        // (1 + dt A) u = old
        solver.set_shift(1.0, dt)?;
        old.assign(&u);
        let report = solver.solve(&old, &mut u)?;
        (time, dt) = (time + dt, 1.2 * dt);
        eprintln!("t = {time:.2e}: {} cycles on {} levels", report.cycles, solver.levels().count());
    }
    stencilmg_plot::field(&format!("temperature at t = {time:.4}"), &u, &points)?.save("heat.png")?;
    Ok(())
}
