//! Problems whose exact solution is known, with data that are not 0 on any face.

use ndarray::ArrayD;
use stencilmg::{Biharmonic, Boundary, Condition, Data, Face, Grid, Laplacian, Options, Report, Side, Stencil};

use super::{Case, Wall, relative_error, solve_function};

const WAVE: [f64; 3] = [4.0, 3.0, 2.0];

/// A product of sines, or its derivative along one axis.
fn wave(position: [f64; 3], derivative: Option<usize>) -> f64 {
    let factor = |axis: usize| {
        let (sine, cosine) = (WAVE[axis] * position[axis] + 0.7).sin_cos();
        if derivative == Some(axis) { WAVE[axis] * cosine } else { sine }
    };
    (0..3).map(factor).product()
}

fn condition(wall: Wall, face: Face, eigenvalue: f64) -> Condition {
    let outward = if face.side == Side::Low { -1.0 } else { 1.0 };
    let data = |a: f64, b: f64| Data::function(move |at| a * wave(at, None) + b * outward * wave(at, Some(face.axis)));
    match wall {
        Wall::Dirichlet => Condition::Dirichlet(data(1.0, 0.0)),
        Wall::Neumann => Condition::Neumann(data(0.0, 1.0)),
        Wall::Robin(a, b) => Condition::Robin { a, b, value: data(a, b) },
        Wall::Clamped => Condition::Clamped { value: data(1.0, 0.0), slope: data(0.0, 1.0) },
        Wall::Supported => Condition::SimplySupported { value: data(1.0, 0.0), laplacian: data(-eigenvalue, 0.0) },
        Wall::Periodic | Wall::NoFlux => panic!("the wave does not meet {wall:?}"),
    }
}

/// Solves a pure Poisson or plate problem on a case's grid and walls. Returns the error against the wave.
pub fn error_of_wave(case: &Case, options: Options) -> (f64, Report) {
    let eigenvalue: f64 = WAVE[..case.cells.len()].iter().map(|k| k * k).sum();
    let grid = Grid::new(&case.cells, case.centering).with_size(&case.size);
    let boundary = (0..2 * case.cells.len()).fold(Boundary::unset(), |boundary, index| {
        let face = Face { axis: index / 2, side: Side::BOTH[index % 2] };
        boundary.with(face, condition(case.walls[face.axis][index % 2], face, eigenvalue))
    });
    let (stencil, factor): (Box<dyn Stencil>, f64) = match case.coefficients[2] == 0.0 {
        true => (Box::new(Laplacian::new(&grid, boundary).unwrap()), eigenvalue),
        false => (Box::new(Biharmonic::new(&grid, boundary).unwrap()), eigenvalue * eigenvalue),
    };
    let exact: ArrayD<f64> = stencil.domain().sample(|at| wave(at, None)).unwrap();
    let (u, report) = solve_function(stencil, options, |at| factor * wave(at, None));
    (relative_error(&u, &exact), report)
}

/// Second-order problems with every kind of data.
pub fn second_order(cells: &[usize]) -> Vec<Case> {
    use {Wall::*, stencilmg::Centering::*};
    let of = |centering| {
        [
            Case::poisson(cells, centering, Dirichlet),
            Case::poisson(cells, centering, Neumann).with_walls(0, [Neumann, Dirichlet]),
            Case::poisson(cells, centering, Robin(2.0, 0.5)),
            Case::poisson(cells, centering, Robin(1000.0, 1.0)),
        ]
    };
    [of(Node), of(Cell)].concat()
}

/// Fourth-order problems with every kind of data.
pub fn fourth_order(cells: &[usize]) -> Vec<Case> {
    use {Wall::*, stencilmg::Centering::*};
    vec![
        Case::plate(cells, Node, Clamped),
        Case::plate(cells, Node, Supported),
        Case::plate(cells, Cell, Supported),
        Case::plate(cells, Node, Supported).with_walls(0, [Clamped, Supported]),
    ]
}
