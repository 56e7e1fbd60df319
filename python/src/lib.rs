//! `stencilmg._native`: hands NumPy arrays and keywords to `stencilmg-problem`, and results and errors back.
//!
//! The Python half of the package has already made every array an aligned `float64` one of at most three axes, but
//! for a solution, which may be `float32`.

mod conductivity;
mod errors;
mod report;
mod solver;
mod stepper;
mod threads;
mod tree;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::conductivity::conductivity;
    #[pymodule_export]
    use crate::report::Outcome;
    #[pymodule_export]
    use crate::solver::Solver;
    #[pymodule_export]
    use crate::stepper::{Snapshots, Stepper};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
