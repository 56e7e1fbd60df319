//! What only the inside of a solver shows, for the tests and for fitting the weights of the default cycle.

use std::any::Any;

use stencilmg_stencils::Stencil;

use super::{OverRelaxation, Pass};
use crate::constant;
use crate::constant::kernels::{Memory, Source};
use crate::constant::problem::Problem;
use crate::error::Error;
use crate::grid::OnGrids;
use crate::medium;
use crate::precision::Precision;
use crate::simd::Buffer;
use crate::solve::Solver;

/// Sets every byte that must not matter to the next call.
pub fn fill_scratch<S>(solver: &mut Solver<S>, byte: u8) {
    solver.core.engine.iter_mut().flatten().for_each(|engine| engine.hierarchy.fill_scratch(byte));
}

fn hierarchy<H: Any, S>(solver: &mut Solver<S>) -> &mut H {
    let engine = solver.core.engine.iter_mut().flatten().next().expect("a solver with unknowns");
    let hierarchy: &mut dyn Any = &mut *engine.hierarchy;
    hierarchy.downcast_mut().expect("that kind of weights")
}

/// How many times its correction the judge takes an error in a medium to be, at least.
pub fn understatement<S: Stencil>(solver: &mut Solver<S>) -> f64 {
    let options = solver.options().clone();
    hierarchy::<medium::Hierarchy, S>(solver).outlook(&options).understatement
}

/// The rest needs constant weights.
fn levels<S>(solver: &mut Solver<S>) -> &mut constant::levels::Levels {
    &mut hierarchy::<constant::Hierarchy, S>(solver).levels
}

/// Gives the default cycle other weights, until its grid or its form changes.
pub fn set_over_relaxation<S: Stencil>(solver: &mut Solver<S>, weights: OverRelaxation) -> Result<(), Error> {
    let options = solver.options().clone();
    Ok(levels(solver).set_over_relaxation(weights, &options)?)
}

/// Of all threads.
pub fn scratch_bytes<S>(solver: &mut Solver<S>) -> usize {
    levels(solver).crew.bytes()
}

/// From the next update on, cycles make do with f16 until they stall.
pub fn take_room_away<S>(solver: &mut Solver<S>) {
    levels(solver).all.iter_mut().for_each(|level| level.placement.room = Precision::F16);
}

/// How many of so many threads would share a pass over a level, and the part of the time of all that they would be busy for.
pub fn sharing<S>(solver: &mut Solver<S>, level: usize, pass: Pass, threads: usize) -> Result<(usize, f64), Error> {
    let (levels, mut buffer) = (levels(solver), Buffer::default());
    let storage = levels.finest().mesh.dense();
    buffer.reserve_untouched(storage.len() * size_of::<f64>())?;
    let u = Memory::new(buffer.bytes_mut()).array(0, Precision::F64, storage);
    let (levels, mut context) = levels.start(Problem::new(levels.finest(), u, Source::plain(u, 1.0)));
    let [fine, coarse] = levels.get_disjoint_mut([level, level + 1]).expect("a level with a coarser one");
    fine.queue_pass(pass, &context);
    if level > 0 {
        // On a coarse level the longest pass ends with its smoothing.
        fine.queue.pop();
    }
    Ok(fine.with_pass(Some(coarse), &mut context, |pass, _| pass.sharing(&fine.queue, threads)))
}
