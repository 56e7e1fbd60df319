//! Implicit-explicit time steppers for `capacity u_t = -A u + N(t, u)`.
//!
//! `A` is a [`Stencil`](crate::Stencil) with its boundary data, and is taken implicitly. `N` is a closure on ndarray
//! views, and is taken explicitly. A [`Stepper`] advances one [`Field`], or several that `N` couples. If their
//! number is known only at run time, an [`Integrator`] advances a [`System`].
//!
//! ```
//! use stencilmg::imex::{Field, Scheme, Stepper, Steps};
//! use stencilmg::ndarray::{Array2, azip};
//! use stencilmg::{Boundary, Grid, Laplacian, Solver};
//!
//! // Fisher's equation, u_t = 0.001 laplacian(u) + u (1 - u)
//! let diffusion = Laplacian::new(&Grid::cells([32, 32]), Boundary::no_flux())?.with_coefficients(0.0, 1e-3)?;
//! let seed = Array2::from_shape_fn((32, 32), |(i, j)| f64::from(i + j < 8));
//! let mut stepper = Stepper::new(Scheme::Ark3, [Field::new(Solver::new(diffusion)?, &seed)?])?;
//!
//! stepper.advance_to(40.0, Steps::adaptive(1e-4, 1e-6), |_t, [u], [n]| {
//!     azip!((n in n, &u in u) *n = u * (1.0 - u));
//! })?;
//! let [u] = stepper.values();
//! assert!(u.iter().all(|&u| u > 0.99));
//! # Ok::<(), stencilmg::Error>(())
//! ```

mod arrays;
mod control;
mod field;
mod integrator;
mod outcome;
mod potential;
mod runge_kutta;
mod sbdf2;
mod scheme;
mod stage;
mod stepper;
mod system;
mod tableau;

pub use control::Steps;
pub use field::Field;
pub use integrator::{Integrator, Work};
pub use outcome::Outcome;
pub use potential::Divergence;
pub use scheme::Scheme;
pub use stepper::Stepper;
pub use system::System;
