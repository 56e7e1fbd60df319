//! A solver inside a stepper of the user's own.

use std::f64::consts::PI;

use rayon::prelude::*;
use stencilmg::imex::{Scheme, Stepper, Steps};
use stencilmg::ndarray::ArrayD;
use stencilmg::{Biharmonic, Boundary, Grid, Laplacian, Method, Options, Solver, Stencil};

use crate::problems::{bumps, distance, field, solver};

/// A box whose walls are at 1000, and its slowest mode.
fn hot_box() -> (Laplacian, ArrayD<f64>) {
    let stencil = Laplacian::new(&Grid::nodes([64, 64]), Boundary::dirichlet(1000.0)).unwrap();
    let mode = stencil.domain().sample(|[x, y, _]| (PI * x).sin() * (PI * y).sin()).unwrap();
    (stencil, mode)
}

#[test]
fn warm_starts_save_cycles() {
    let [cold, warm] = [0.0, 1.0].map(|kept| {
        let ((stencil, mode), mut options) = (hot_box(), Options::default());
        (options.method, options.atol) = (Method::Multigrid, 1e-4);
        let (mut solver, mut u) = (Solver::with_options(stencil, options).unwrap(), mode + 1000.0);
        solver.set_shift(1.0, 1e-3).unwrap();
        let step = |_| {
            let old = u.clone();
            u *= kept;
            solver.solve(&old, &mut u).unwrap().cycles
        };
        (0..10).map(step).sum::<usize>()
    });
    assert!(warm >= 10 && 3 * warm <= 2 * cold, "{warm} cycles against {cold}");
}

#[test]
fn warm_starts_do_not_freeze_a_field_that_changes_by_less_than_the_tolerance() {
    let ((stencil, mode), dt) = (hot_box(), 1e-6);
    let (mut solver, mut u) = (solver(stencil, 1e-3), &mode + 1000.0);
    solver.set_shift(1.0, dt).unwrap();
    for _ in 0..100 {
        assert!(solver.solve(&u.clone(), &mut u).unwrap().cycles > 0);
    }
    let eigenvalue = 2.0 * (128.0 * (PI / 128.0).sin()).powi(2);
    let decay = (1.0 + dt * eigenvalue).powi(-100);
    assert!(distance(&u, &(mode * decay + 1000.0)) < 2e-3 * (1.0 - decay));
}

#[test]
fn a_small_step_skips_levels() {
    let grid = Grid::cells([128, 128]);
    let laplacian = Laplacian::new(&grid, Boundary::no_flux()).unwrap();
    let biharmonic = Biharmonic::new(&grid, Boundary::no_flux()).unwrap();
    let cases: [(Box<dyn Stencil>, f64); 2] = [(Box::new(laplacian), 1e-6), (Box::new(biharmonic), 1e-11)];
    for (stencil, small) in cases {
        let (old, mut options) = (stencil.domain().sample(bumps).unwrap(), Options::default());
        (options.method, options.rtol) = (Method::Cg, 1e-6);
        let mut solver = Solver::with_options(stencil, options).unwrap();
        let levels = [1.0, small, 1.0].map(|dt| {
            solver.set_shift(1.0, dt).unwrap();
            assert!(solver.solve(&old, &mut old.clone()).unwrap().cycles <= 12);
            solver.levels().count()
        });
        assert!(levels[0] >= 5 && levels[1] == 1 && levels[2] == levels[0], "{levels:?}");
    }
}

#[test]
fn several_steppers_run_at_once_in_one_pool() {
    let build = || {
        let stencil = Laplacian::new(&Grid::cells([300, 300]), Boundary::no_flux()).unwrap();
        Stepper::new(Scheme::Sbdf2, [field(stencil, 1e-3, bumps)]).unwrap()
    };
    let run = |stepper: &mut Stepper<_, _>| stepper.advance_to(3e-3, Steps::fixed(1e-3), |_, _, _| ()).unwrap();
    let (mut alone, mut together) = (build(), [(); 4].map(|()| build()));
    run(&mut alone);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    pool.install(|| together.par_iter_mut().for_each(run));
    assert!(together.iter().all(|stepper| stepper.values() == alone.values()));
}
