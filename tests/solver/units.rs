//! Problems at the ends of the range of f64.

use ndarray::ArrayD;
use stencilmg::Centering::{Cell, Node};
use stencilmg::{Method, Options};

use crate::support::Wall::*;
use crate::support::{Case, noise, options, peak, relative_error, solve_from_zero};

#[test]
fn a_field_that_decays_in_a_time_loop_falls_to_zero() {
    for case in [Case::poisson(&[24, 20], Node, Dirichlet), Case::plate(&[12, 10], Node, Clamped)] {
        for method in [Method::Ir, Method::Cg] {
            let mut solver = case.clone().with_data_scale(0.0).solver(options(|o| o.method = method));
            solver.set_shift(1.0, 0.1).unwrap();
            let mut u = ArrayD::from_elem(case.shape(), 1e-280);
            for step in 0..120 {
                let before = u.clone();
                solver.solve(&before, &mut u).unwrap_or_else(|error| panic!("{method:?}, step {step}: {error}"));
                assert!(peak(&u) <= peak(&before));
            }
            assert!(peak(&u) < 1e-321, "{:e}", peak(&u));
        }
    }
}

#[test]
fn a_very_long_step_in_a_closed_box_keeps_the_mass() {
    for case in [
        Case::poisson(&[48, 40], Cell, NoFlux),
        Case::poisson(&[9, 14, 12], Cell, Periodic),
        Case::plate(&[20, 24], Cell, NoFlux),
    ] {
        let (mut solver, start) = (case.solver(Options::default()), noise(&case.shape(), 1) + 1.0);
        for alpha in [1e-2, 1e-5, 1e-11] {
            solver.set_shift(alpha, 1.0).unwrap();
            let mut u = start.clone();
            solver.solve(&(&start * alpha), &mut u).unwrap();
            assert!(
                (u.sum() / start.sum() - 1.0).abs() < 1e-12,
                "{:?}, alpha {alpha}: {:e}",
                case.cells,
                u.sum() / start.sum() - 1.0
            );
        }
    }
}

#[test]
fn full_multigrid_takes_any_source_and_any_size_of_box() {
    let case = Case::poisson(&[64, 64], Node, Dirichlet).with_data_scale(0.0);
    let (ones, fmg) = (ArrayD::ones(case.shape()), options(|o| o.method = Method::Fmg));
    let (expected, _) = solve_from_zero(&mut case.solver(fmg.clone()), &ones);
    for (source, size) in [(1e-305, 1.0), (1e-45, 1.0), (1e42, 1.0), (1e300, 1.0), (1.0, 3e22), (1.0, 1e-30)] {
        let (u, _) = solve_from_zero(&mut case.clone().with_size(&[size; 2]).solver(fmg.clone()), &(&ones * source));
        assert!(relative_error(&(u / source / size / size), &expected) < 1e-5, "source {source:e}, size {size:e}");
    }
}
