//! Convergence factors do not grow with the grid.

use ndarray::ArrayD;
use stencilmg::Centering::{Cell, Node};
use stencilmg::{Method, Options, Smoother};

use crate::support::Wall::*;
use crate::support::{Case, Faults, noise, options};

/// The mean factor of the last four of twelve cycles on `A u = 0`, from a random guess.
fn factor(case: &Case, mut options: Options) -> f64 {
    (options.method, options.rtol, options.max_cycles) = (Method::Ir, 0.0, 1);
    let mut solver = case.clone().with_data_scale(0.0).solver(options);
    let (f, mut u) = (ArrayD::<f64>::zeros(case.shape()), noise(&case.shape(), 1));
    let cycle = |_| match solver.solve(&f, &mut u) {
        Err(stencilmg::Error::NotConverged { report, .. }) => report.relative_residual,
        other => other.unwrap().relative_residual,
    };
    (0..12).map(cycle).collect::<Vec<_>>()[8..].iter().product::<f64>().powf(0.25)
}

fn check(options: &Options, sizes: &[usize], kinds: &[(&dyn Fn(usize) -> Case, f64)]) {
    let mut faults = Faults::default();
    for (kind, bound) in kinds {
        let factors: Vec<f64> = sizes.iter().map(|&n| factor(&kind(n), options.clone())).collect();
        faults.require(factors.iter().all(|factor| factor < bound), || format!("{:?}: {factors:.3?}", kind(sizes[0])));
    }
}

#[test]
fn gauss_seidel_v_1_1_in_2d() {
    check(
        &options(|o| (o.smoother, o.sweeps) = (Smoother::GaussSeidel(1.0), Some([1, 1]))),
        &[32, 97, 128, 129, 130, 255, 384],
        &[
            (&|n| Case::poisson(&[n, n], Node, Dirichlet), 0.07),
            (&|n| Case::poisson(&[n, n], Cell, Dirichlet), 0.08),
            (&|n| Case::poisson(&[n, n], Cell, Neumann), 0.09),
            (&|n| Case::poisson(&[n, n], Cell, Periodic), 0.16),
        ],
    );
}

#[test]
fn default_cycle_in_2d() {
    check(
        &Options::default(),
        &[32, 97, 129, 130, 256],
        &[
            (&|n| Case::poisson(&[n, n], Node, Dirichlet), 0.016),
            (&|n| Case::poisson(&[n, n], Cell, Dirichlet), 0.017),
            (&|n| Case::poisson(&[n, n], Cell, Neumann), 0.028),
            (&|n| Case::poisson(&[n, n], Cell, Periodic), 0.065),
            (&|n| Case::poisson(&[n, n], Node, Robin(100.0, 1.0)), 0.042),
            (&|n| Case::poisson(&[n, n], Node, Dirichlet).with_size(&[30.0, 1.0]), 0.072),
            (&|n| Case::plate(&[n, n], Node, Clamped), 0.27),
            (&|n| Case::plate(&[n, n], Node, Supported), 0.23),
            (&|n| Case::plate(&[n, n], Cell, NoFlux), 0.36),
            (&|n| Case::plate(&[n, n], Cell, Periodic), 0.38),
        ],
    );
}

#[test]
fn default_cycle_in_3d() {
    check(
        &Options::default(),
        &[16, 33, 50],
        &[
            (&|n| Case::poisson(&[n; 3], Node, Dirichlet), 0.029),
            (&|n| Case::poisson(&[n; 3], Cell, Neumann), 0.055),
            (&|n| Case::poisson(&[n; 3], Cell, Periodic), 0.066),
        ],
    );
}
