//! Poisson's equation in a cube that is split among MPI ranks.
//!
//!     cargo build --release --features mpi --example distributed
//!     mpirun -np 4 target/release/examples/distributed

use std::f64::consts::PI;

use stencilmg::mpi::agree;
use stencilmg::mpi::rsmpi::collective::SystemOperation;
use stencilmg::mpi::rsmpi::traits::{Communicator, CommunicatorCollectives};
use stencilmg::mpi::rsmpi::{Threading, initialize_with_threading};
use stencilmg::{Boundary, Grid, Laplacian, Options, Solver, Stencil};

fn exact(position: [f64; 3]) -> f64 {
    position.iter().map(|coordinate| (PI * coordinate).sin()).product()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // Declared first, so dropped last: MPI must outlive the solver. The solver has threads, of which only this one calls MPI.
    let (universe, _) = initialize_with_threading(Threading::Funneled).ok_or("MPI has been started before")?;
    let (world, _guard) = (universe.world(), stencilmg::mpi::AbortOnPanic::new());
    let grid = Grid::nodes([64; 3]).split(world.rank() as usize, world.size() as usize);

    // What can fail on one rank alone goes through `agree`. Arrays have the shape of this rank's slab.
    let stencil = agree(&world, Laplacian::new(&grid, Boundary::dirichlet(0.0)))?;
    let expected = agree(&world, stencil.domain().sample(exact))?;
    let f = agree(&world, stencil.domain().sample(|position| 3.0 * PI * PI * exact(position)))?;
    let mut u = agree(&world, stencilmg::zeros(f.shape()))?;

    let report = Solver::distributed(stencil, Options::default(), &world)?.solve(&f, &mut u)?;

    let own = u.iter().zip(&expected).map(|(u, expected)| (u - expected).abs()).fold(0.0, f64::max);
    let mut error = 0.0;
    world.all_reduce_into(&own, &mut error, SystemOperation::max());
    if world.rank() == 0 {
        println!("{} cycles, largest error {error:.3e}", report.cycles);
        println!("{:?}", report.traffic.unwrap_or_default());
    }
    Ok(())
}
