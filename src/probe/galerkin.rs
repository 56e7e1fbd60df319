//! A medium's coarse operators, each applied in three ways that should agree.

use stencilmg_stencils::{Medium, Stencil, points_of};

use crate::driver::Task;
use crate::error::Error;
use crate::grid::Slot::{B, X0, X1};
use crate::grid::{Context, Grids, Level, Operator as _, Slot, Stage};
use crate::medium::weights::{Offset, sum};
use crate::medium::{Hierarchy, Operator};
use crate::options::Options;
use crate::simd::Simd;

/// For each point of each coarse grid, `-A_c x` over the size of the finest weights: by that level's kernels, as `-Pᵀ A P x` by
/// those of the level above, and by a plain loop over its couplings. The options must ask for grids in f64.
pub fn coarse_defects(medium: &Medium, options: &Options, x: fn(usize) -> f64) -> Result<Vec<Vec<[f64; 3]>>, Error> {
    let task = Task { domain: medium.domain(), weights: medium, shift: [0.0, 1.0], options };
    let simd = Simd::new(options.instruction_set).expect("one that the CPU has");
    let Grids { mut levels, mut context, .. } = Hierarchy::new(task, simd, None)?.grids;
    let size = points(&levels[0]).map(|point| plain_defect(&levels[0], point)[1]).fold(f64::MIN_POSITIVE, f64::max);
    let depth = levels.len();
    let of_level = |index: usize| {
        let [fine, coarse] = levels.get_disjoint_mut([index - 1, index]).expect("they differ");
        set(coarse, X0, x);
        fine.restart();
        fine.operator.prolong(X0, &mut fine.queue);
        fine.flush(Some(coarse), &mut context);
        let direct = defect(coarse, &mut context);
        defect(fine, &mut context);
        fine.operator.restrict(X1, &mut fine.queue);
        fine.flush(Some(coarse), &mut context);
        let at = |point: Offset| {
            let element = element(coarse, point).expect("it is a point");
            [direct[element], coarse.vectors.values::<f64>(B)[element], plain_defect(coarse, point)[0]]
                .map(|of| of / size)
        };
        points(coarse).map(at).collect()
    };
    Ok((1..depth).map(of_level).collect())
}

fn points(level: &Level<Operator>) -> impl Iterator<Item = Offset> + use<> {
    points_of(level.operator.mesh.shape.map(|len| 0..len)).map(|point| point.map(|index| index as isize))
}

fn element(level: &Level<Operator>, [plane, row, column]: Offset) -> Option<usize> {
    let mesh = &level.operator.mesh;
    Some(mesh.line([plane, row])? * mesh.pitch + mesh.index(2, column)?)
}

fn set(level: &mut Level<Operator>, slot: Slot, value: impl Fn(usize) -> f64) {
    for element in points(level).map(|point| element(level, point).expect("it is a point")).collect::<Vec<_>>() {
        level.vectors.values_mut(slot)[element] = value(element);
    }
}

/// `-A x`, by the level's kernels.
fn defect(level: &mut Level<Operator>, context: &mut Context<Operator>) -> Vec<f64> {
    set(level, B, |_| 0.0);
    level.queue.push(Stage::Defect { x: X0 });
    level.flush(None, context);
    level.vectors.values(X1).to_vec()
}

/// The same at one point by a plain loop, and the size of its terms.
fn plain_defect(level: &Level<Operator>, point: Offset) -> [f64; 2] {
    let (weights, x) = (&level.operator.weights, level.vectors.values::<f64>(X0));
    let own = x[element(level, point).expect("it is a point")];
    let leak = weights.row_sums([point[0], point[1]])[point[2] as usize];
    weights.pattern.offsets().fold([-leak * own, leak.abs()], |[defect, size], offset| {
        let coupling = weights.coupling(&level.operator.mesh, point, offset);
        let neighbour = element(level, sum(point, offset)).map(|element| x[element]);
        assert!(neighbour.is_some() || coupling == 0.0, "a coupling leads through a wall");
        [defect - coupling * (own - neighbour.unwrap_or(0.0)), size + coupling.abs()]
    })
}
