//! The passes of a medium's finest level, one at a time.

use ndarray::Array3;
use stencilmg_stencils::Medium;

use super::{Anatomy, Pass};
use crate::algorithms::coarse_pair;
use crate::driver::{self, Engine, View, ViewMut};
use crate::error::Error;
use crate::grid::{Grids, Operator as _, Slot, Stage, Way};
use crate::medium::{Hierarchy, Operator, Step};
use crate::precision::Precision;
use crate::simd::Simd;
use crate::wavefront::with_threads_awake;

/// Two coarse grids or more, with a cycle on noise in their vectors.
pub struct Probe(Box<Hierarchy>);

impl Probe {
    pub fn new(medium: &Medium, task: driver::Task) -> Result<Self, Error> {
        let simd = Simd::new(None).expect("the portable back end runs everywhere");
        let hierarchy = Hierarchy::new(task.with(medium), simd, None)?;
        assert!(hierarchy.grids.depth > 1, "a probe needs two grids");
        let (mut engine, mut state) = (Engine::new(Box::new(hierarchy), medium)?, 1u64);
        let noise = Array3::from_shape_simple_fn(task.domain.unknowns().map(|range| range.len()), || {
            state = state.wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(1);
            state as i64 as f64 / i64::MAX as f64
        });
        engine.cycle(task, View::of(&noise), ViewMut::of(&mut noise.clone()), false)?;
        Ok(Self((engine.hierarchy as Box<dyn std::any::Any>).downcast().expect("it was built as that")))
    }

    pub fn anatomy(&self) -> Anatomy {
        let [finest, coarse] = [0, 1].map(|level| &self.0.grids.levels[level].operator);
        Anatomy {
            unknowns: [finest, coarse].map(|level| level.mesh.points()),
            precisions: [finest.precision().arithmetic(); 2],
            vectors: Precision::F64,
            stencil_points: finest.stencil_points(),
            sweeps: finest.steps(),
            in_place: false,
            weight_bytes: [finest.in_cycle(), &finest.weights]
                .map(|weights| finest.mesh.lines() * weights.bytes_read(true).len()),
            transfer_bytes: finest.transfer().bytes(),
            ..Anatomy::default()
        }
    }

    /// Runs a pass in the caller's pool, and returns the size of the first value of its result.
    pub fn run(&mut self, pass: Pass) -> f64 {
        with_threads_awake(self.0.grids.threads_on_call(), || run(&mut self.0.grids, pass))
    }
}

fn run(Grids { levels, context, .. }: &mut Grids<Operator>, pass: Pass) -> f64 {
    let (finest, Some(coarse)) = coarse_pair(levels) else { unreachable!("it was built with two grids") };
    finest.restart();
    match pass {
        Pass::Apply => finest.queue.push(Stage::Subtract),
        Pass::Residual | Pass::Descent => finest.queue.push(Stage::Residual { factor: 1.0 }),
        Pass::Sweep => finest.queue.push(Stage::Own(Step::Relax { x: Slot::X0, omega: 0.5 })),
        Pass::Restriction => {}
        Pass::Interpolation | Pass::Ascent => finest.queue_prolongation(coarse),
        _ => panic!("a medium has no such pass"),
    }
    if matches!(pass, Pass::Restriction | Pass::Descent) {
        finest.operator.restrict(Slot::B, &mut finest.queue);
    }
    if pass == Pass::Ascent {
        finest.operator.smooth(Way::Up, false, &mut finest.queue);
        finest.queue.push(Stage::Products { x: finest.queue.present_x() });
    }
    finest.flush(Some(coarse), context);
    let (vectors, result) = match pass {
        Pass::Apply => (&finest.vectors, Slot::F),
        Pass::Residual => (&finest.vectors, Slot::B),
        Pass::Restriction | Pass::Descent => (&coarse.vectors, Slot::B),
        _ => (&finest.vectors, finest.queue.x.unwrap_or(Slot::X1)),
    };
    match vectors.precision(result) {
        Precision::F32 => {
            vectors.values::<f32>(result).iter().map(|&value| f64::from(value)).find(|value| *value != 0.0)
        }
        _ => vectors.values::<f64>(result).iter().copied().find(|value| *value != 0.0),
    }
    .map_or(0.0, f64::abs)
}
