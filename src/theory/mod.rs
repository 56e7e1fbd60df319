//! The rounding-error bounds of McCormick, Benzaken and Tamstorf, *Algebraic error analysis for mixed-precision
//! multigrid solvers*.
//!
//! Errors are relative, in the energy norm. The bounds say what rounding adds to a rate of convergence, so the rate in
//! exact arithmetic is an input. Lists of levels start with the finest.
//!
//! ```
//! use stencilmg::{Boundary, Choice, Grid, Laplacian, Options, Precision, Smoother, Solver, theory};
//!
//! let mut options = Options::default();
//! (options.smoother, options.sweeps) = (Smoother::Richardson(1.3), Some([1, 0]));
//! options.precision = Choice::Uniform(Precision::F32);
//! let poisson = Laplacian::new(&Grid::nodes([64, 64]), Boundary::dirichlet(0.0))?;
//! let levels = theory::levels_of(&Solver::with_options(poisson, options)?);
//!
//! let cycle = theory::v_cycle(&levels, 0.7)?;
//! let refinement = theory::refinement(&levels[0], cycle.rate)?;
//! assert!(refinement.rate < 0.75 && refinement.error_after(100, 1.0) < 1e-10);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cycles;
mod fmg;
mod ir;
mod level;
mod proviso;
mod smoothing;
mod survey;

pub use cycles::{CycleBound, two_grid, v_cycle};
pub use fmg::{Discretisation, fmg_condition, least_fmg_cycles};
pub use ir::{RefinementBound, refinement};
pub use level::Level;
pub use proviso::Unmet;
pub use smoothing::Smoothing;
pub use survey::levels_of;
