//! Convergence factors do not grow with the grid.

use ndarray::ArrayD;
use stencilmg::Centering::{Cell, Node};
use stencilmg::{Method, Options, Smoother};

use crate::support::Wall::*;
use crate::support::{Case, Faults, multigrid, noise, options, solve_from_zero};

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
        &multigrid(),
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
        &multigrid(),
        &[16, 33, 50],
        &[
            (&|n| Case::poisson(&[n; 3], Node, Dirichlet), 0.029),
            (&|n| Case::poisson(&[n; 3], Cell, Neumann), 0.055),
            (&|n| Case::poisson(&[n; 3], Cell, Periodic), 0.066),
        ],
    );
}

fn require_cycles(faults: &mut Faults, case: Case, most: usize) {
    let case = case.with_square_cells().with_data_scale(0.0);
    let (_, report) = solve_from_zero(&mut case.solver(multigrid()), &noise(&case.shape(), 1));
    faults.require(report.cycles <= most, || format!("{case:?}: {:?}", report.residual_history()));
}

/// Their κ is huge for their size, so any rounding in a defect comes back from the coarse levels magnified.
#[test]
fn long_thin_boxes_take_few_more_cycles_than_a_cube() {
    let mut faults = Faults::default();
    for wall in [Periodic, Neumann] {
        for cells in [&[3, 3, 100_000][..], &[100_000, 4, 4], &[3, 100_000]] {
            require_cycles(&mut faults, Case::poisson(cells, Cell, wall), 9);
        }
    }
}

#[test]
fn a_line_takes_at_most_six_cycles() {
    let mut faults = Faults::default();
    for (wall, most) in [(Dirichlet, 5), (Neumann, 5), (Periodic, 6)] {
        for (cells, centering) in [(1000, Node), (1024, Cell), (777, Cell)] {
            require_cycles(&mut faults, Case::poisson(&[cells], centering, wall), most);
        }
    }
}

#[test]
fn a_clamped_plate_takes_a_dozen_cycles() {
    let mut faults = Faults::default();
    for cells in [64, 256, 500] {
        require_cycles(&mut faults, Case::plate(&[cells; 2], Node, Clamped), 12);
    }
}
