//! Each coarse operator is `PᵀAP`, and the kernels that apply it agree with a plain loop over its couplings.

use stencilmg::{
    Boundary, Centering, Choice, Condition, Grid, InstructionSet, Medium, Method, Precision, Stencil, probe,
};

fn noise(seed: usize) -> f64 {
    (43758.5453 * (12.9898 * seed as f64).sin()).fract()
}

/// Every mix of walls, with and without masks, on grids that are even, odd, thin and stretched.
fn media() -> impl Iterator<Item = Medium> {
    let shapes: [&[usize]; 10] = [
        &[37],
        &[2, 2],
        &[7, 35],
        &[33, 16],
        &[3, 2, 5],
        &[6, 9, 17],
        &[8, 8, 32],
        &[1, 12, 3],
        &[9, 7, 1],
        &[20, 28, 33],
    ];
    let walls = [Condition::Periodic, Condition::NoFlux, Condition::Dirichlet(0.0.into())];
    (0..27 * shapes.len()).map(move |case| {
        let (cells, draw) = (shapes[case / 27], |salt: usize| noise(7 * case + salt) > 0.0);
        let mut grid = Grid::new(cells, if draw(1) && !cells.contains(&1) { Centering::Node } else { Centering::Cell });
        if draw(2) {
            let axis = case % cells.len();
            grid = grid.with_edges(
                axis,
                (0..=cells[axis]).map(|edge| (edge as f64 / cells[axis] as f64).powi(2)).collect::<Vec<_>>(),
            );
        }
        let wall_of = |axis: usize| walls[case / 3usize.pow(axis as u32) % 3].clone();
        let boundary =
            (0..cells.len()).fold(Boundary::no_flux(), |boundary, axis| boundary.with_axis(axis, wall_of(axis)));
        let mut medium = Medium::new(&grid, boundary).unwrap();
        let draws = medium.domain().sample(|[x, y, z]| noise((1e4 * (x + 7.0 * y + 31.0 * z)) as usize)).unwrap();
        medium.set_alpha(f64::from(draw(3))).unwrap();
        if draw(4) {
            medium.set_beta(&draws.mapv(|draw| (3.0 * draw).exp())).unwrap();
        }
        if draw(4) && draw(5) {
            medium.set_solid(&draws.mapv(|draw| draw.abs() < 0.2)).unwrap();
        }
        medium
    })
}

#[test]
fn coarse_operators_are_galerkin_products_on_every_instruction_set() {
    let mut options = stencilmg::Options::default();
    options.method = Method::Ir;
    options.precision = Choice::Uniform(Precision::F64);
    let sets: Vec<_> = InstructionSet::available().collect();
    for (case, medium) in media().enumerate() {
        options.instruction_set = Some(sets[case / 2 % sets.len()]);
        for (level, points) in (1..).zip(probe::coarse_defects(&medium, &options, noise).unwrap()) {
            for (point, [direct, found @ ..]) in points.into_iter().enumerate() {
                let is_near = found.iter().all(|found| (found - direct).abs() <= 1e-11);
                assert!(is_near, "case {case}, level {level}, point {point}: {found:?} for {direct}");
            }
        }
    }
}
