//! Each coarse operator is `PᵀAP`, and the kernels that apply it agree with a plain loop over its couplings.

use stencilmg_stencils::{Boundary, Centering, Condition, Grid, Medium, Stencil, points_of};

use crate::medium::kernels::Stage;
use crate::medium::level::{Context, Level, Progress};
use crate::medium::vectors::{B, X, other};
use crate::medium::weights::{Offset, sum};
use crate::medium::{Engine, Task};
use crate::options::{Choice, Method, Options};
use crate::precision::Precision;
use crate::simd::{InstructionSet, Simd};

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

fn points(level: &Level) -> impl Iterator<Item = Offset> + use<> {
    points_of(level.operator.mesh.shape.map(|len| 0..len)).map(|point| point.map(|index| index as isize))
}

fn element(level: &Level, [plane, row, column]: Offset) -> Option<usize> {
    let mesh = &level.operator.mesh;
    Some(mesh.line([plane, row])? * mesh.pitch + mesh.index(2, column)?)
}

fn set(level: &mut Level, vector: usize, value: impl Fn(usize) -> f64) {
    for element in points(level).map(|point| element(level, point).unwrap()).collect::<Vec<_>>() {
        bytemuck::cast_slice_mut(level.vectors.bytes_mut(vector))[element] = value(element);
    }
}

/// `-A x`, by the level's kernels.
fn defect(level: &mut Level, context: &mut Context) -> Vec<f64> {
    set(level, B, |_| 0.0);
    level.queue.push(Stage::Defect { x: X });
    level.flush(None, context);
    level.vectors.values(other(X)).to_vec()
}

/// The same at one point by a plain loop, and the size of its terms.
fn plain_defect(level: &Level, point: Offset) -> [f64; 2] {
    let (weights, x) = (&level.operator.weights, level.vectors.values::<f64>(X));
    let own = x[element(level, point).unwrap()];
    let leak = weights.row_sums([point[0], point[1]])[point[2] as usize];
    weights.pattern.offsets().fold([-leak * own, leak.abs()], |[defect, size], offset| {
        let coupling = weights.coupling(&level.operator.mesh, point, offset);
        let neighbour = element(level, sum(point, offset)).map(|element| x[element]);
        assert!(neighbour.is_some() || coupling == 0.0, "a coupling leads through a wall");
        [defect - coupling * (own - neighbour.unwrap_or(0.0)), size + coupling.abs()]
    })
}

#[test]
fn coarse_operators_are_galerkin_products_on_every_instruction_set() {
    let options = &Options { method: Method::Ir, precision: Choice::Uniform(Precision::F64), ..Options::default() };
    let sets: Vec<_> = InstructionSet::available().collect();
    for (case, medium) in media().enumerate() {
        let (task, simd) =
            (Task { medium: &medium, shift: [0.0, 1.0], options }, Simd::new(Some(sets[case / 2 % sets.len()])));
        let Ok(Engine { mut levels, mut context, .. }) = Engine::new(&medium, task, simd.unwrap(), None) else {
            panic!("case {case} is refused")
        };
        let size = points(&levels[0]).map(|point| plain_defect(&levels[0], point)[1]).fold(0.0, f64::max);
        for index in 1..levels.len() {
            let [fine, coarse] = levels.get_disjoint_mut([index - 1, index]).unwrap();
            set(coarse, X, noise);
            (fine.progress, coarse.progress.x) = (Progress::default(), Some(X));
            fine.queue_prolongation(coarse);
            fine.flush(Some(coarse), &mut context);
            let direct = defect(coarse, &mut context);
            defect(fine, &mut context);
            fine.queue_restriction(other(X));
            fine.flush(Some(coarse), &mut context);
            for point in points(coarse) {
                let element = element(coarse, point).unwrap();
                let found = [coarse.vectors.values::<f64>(B)[element], plain_defect(coarse, point)[0]];
                let is_near = found.iter().all(|found| (found - direct[element]).abs() <= 1e-11 * size);
                assert!(is_near, "case {case}, level {index}, {point:?}: {found:?} for {}", direct[element]);
            }
        }
    }
}
