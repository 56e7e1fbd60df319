//! A solve from zero never reads `u`.

use ndarray::ArrayD;
use stencilmg::Centering::{Cell, Node};
use stencilmg::{Boundary, Choice, Grid, Medium, Method, Precision, Solver, Stencil};

use crate::support::Wall::*;
use crate::support::{Case, bits, noise, options, peak, relative_error, solve_from_zero};

fn stencils() -> [Box<dyn Stencil>; 4] {
    let mut medium = Medium::new(&Grid::cells([30, 21]), Boundary::dirichlet(1.0)).unwrap();
    medium.set_beta(&noise(&[30, 21], 2).exp()).unwrap();
    let [open, closed, plate] = [
        Case::poisson(&[40, 33], Node, Dirichlet),
        Case::poisson(&[9, 10, 35], Cell, Periodic),
        Case::plate(&[20, 23], Node, Clamped),
    ];
    [open.stencil().unwrap(), closed.stencil().unwrap(), plate.stencil().unwrap(), Box::new(medium)]
}

#[test]
fn it_gives_what_a_solve_on_zeros_gives() {
    for method in [Method::Auto, Method::Multigrid, Method::Cg, Method::Fmg] {
        for (precision, tolerance) in [(Choice::Auto, 1e-9), (Choice::Uniform(Precision::F32), 1e-6)] {
            for stencil in stencils() {
                let f = noise(stencil.domain().shape(), 1);
                let options = options(|o| (o.method, o.solution_precision) = (method, precision.clone()));
                let (mut solver, mut u) = (Solver::with_options(stencil, options).unwrap(), &f * f64::NAN);
                let (expected, report) = solve_from_zero(&mut solver, &f);
                assert_eq!(solver.solve_from_zero(&f, &mut u).unwrap().cycles, report.cycles);
                assert!(relative_error(&u, &expected) < tolerance, "{method:?} on {:?}", f.shape());
            }
        }
    }
}

#[test]
fn it_writes_zeros_if_no_cycle_runs_and_nothing_if_the_source_is_refused() {
    for stencil in stencils() {
        let (mut f, unknowns) = (noise(stencil.domain().shape(), 1), stencil.domain().unknowns());
        let mut solver = Solver::with_options(stencil, options(|o| o.max_cycles = 0)).unwrap();
        let mut u = ArrayD::from_elem(f.shape(), 7.0);
        assert!(solver.solve_from_zero(&f, &mut u).is_err());
        assert_eq!(peak(u.slice_each_axis(|along| unknowns[along.axis.index()].clone().into())), 0.0);

        let (before, inside) = (f.clone(), vec![3; f.ndim()]);
        u.assign(&before);
        f[&inside[..]] = f64::NAN;
        assert!(solver.solve_from_zero(&f, &mut u).is_err_and(|error| error.to_string().contains("source")));
        assert!(bits(&u) == bits(&before));
    }
}
