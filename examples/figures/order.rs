//! Arrays in Fortran order, beside the same in C order.

use stencilmg::ndarray::{ArrayD, IxDyn, ShapeBuilder};
use stencilmg::{Boundary, Grid, Laplacian, Medium, Solver, Stencil};

use crate::row::Target::AtMost;
use crate::row::{Effort, Row};
use crate::shared::case::multigrid;
use crate::shared::timing::{Job, seconds};

/// A solve of Poisson's equation, or for a medium an update of `beta` and a solve.
fn job(cells: &[usize], is_medium: bool, is_fortran: bool) -> Job<'static> {
    let (grid, boundary) = (Grid::cells(cells), Boundary::dirichlet(0.0));
    let laplacian = Laplacian::new(&grid, boundary.clone()).expect("a valid case");
    let mut f = ArrayD::zeros(IxDyn(cells).set_f(is_fortran));
    f.assign(
        &laplacian.domain().sample(|[x, y, z]| 2.0 + (9.0 * x + 7.0 * y * y + 5.0 * z).sin()).expect("room for it"),
    );
    let mut u = f.clone();
    if !is_medium {
        let mut solver = Solver::with_options(laplacian, multigrid()).expect("a valid case");
        return Box::new(move || seconds(|| solver.solve_from_zero(&f, &mut u).expect("it converges")));
    }
    let mut solver = Solver::new(Medium::new(&grid, boundary).expect("a valid case")).expect("a valid case");
    Box::new(move || {
        seconds(|| {
            solver
                .update(|medium| medium.set_beta(&f))
                .and_then(|()| solver.solve_from_zero(&f, &mut u))
                .expect("it converges")
        })
    })
}

pub fn order(effort: Effort) -> Vec<Row> {
    let cases = [(false, 2, 48), (false, 2, 64), (false, 2, 2048), (false, 3, 256), (true, 2, 2048), (true, 3, 128)];
    let row = |(is_medium, dimensions, cells): (bool, usize, usize)| {
        let cells = vec![if effort.quick { cells / 8 } else { cells }; dimensions];
        let name = if is_medium { "update and solve of a medium" } else { "Poisson" };
        let times = effort.race([true, false].map(|is_fortran| job(&cells, is_medium, is_fortran)));
        Row::ratio(format!("Fortran over C order, {name}, {cells:?}"), times, AtMost(1.15))
    };
    cases.map(row).into()
}
