//! The passes of a medium's finest level, one at a time.

use ndarray::ArrayD;
use stencilmg_stencils::Stencil;

use super::kernels::Stage;
use super::level::{Link, Progress};
use super::vectors::{B, F, X, other};
use super::{Engine, Task};
use crate::algorithms::coarse_pair;
use crate::error::Error;
use crate::precision::Precision;
use crate::probe::{Anatomy, Pass};
use crate::simd::Simd;

/// Two coarse grids or more, with a cycle on noise in their vectors.
pub struct Probe(Engine);

impl Probe {
    pub fn new(stencil: &impl Stencil, task: Task) -> Result<Self, Error> {
        let simd = Simd::new(None).expect("the portable back end runs everywhere");
        let mut engine = Engine::new(stencil, task, simd, None)?;
        assert!(engine.depth > 1, "a probe needs two grids");
        let (domain, mut state) = (stencil.domain(), 1u64);
        let shape: Vec<_> = domain.unknowns()[..domain.shape().len()].iter().map(|range| range.len()).collect();
        let noise = ArrayD::from_shape_simple_fn(shape, || {
            state = state.wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(1);
            state as i64 as f64 / i64::MAX as f64
        });
        engine.cycle(&noise, &mut noise.clone(), false);
        Ok(Self(engine))
    }

    pub fn anatomy(&self) -> Anatomy {
        let [finest, coarse] = [&self.0.levels[0], &self.0.levels[1]];
        let (mesh, weights) = (&finest.operator.mesh, &finest.operator.weights);
        Anatomy {
            unknowns: [finest, coarse].map(|level| level.operator.mesh.unknowns()),
            precisions: [weights.precision.arithmetic(); 2],
            vectors: Precision::F64,
            stencil_points: weights.pattern.points(&finest.operator.mesh),
            sweeps: finest.relaxation.steps(false),
            in_place: false,
            weight_bytes: [false, true]
                .map(|is_exact| mesh.lines() * weights.bytes_read(mesh.pitch, is_exact, true).len()),
            transfer_bytes: if let Link::Coarser { transfer, .. } = &finest.link { transfer.bytes() } else { 0 },
        }
    }

    /// Runs a pass in the caller's pool, and returns the size of the first value of its result.
    pub fn run(&mut self, pass: Pass) -> f64 {
        self.0.in_pool(|Engine { levels, context, .. }| {
            let (finest, Some(coarse)) = coarse_pair(levels) else { unreachable!("it was built with two grids") };
            let (residual, steps) = (Stage::Residual { factor: 1.0 }, finest.relaxation.steps(false)[1]);
            finest.progress = Progress::default();
            match pass {
                Pass::Apply => finest.queue.push(Stage::Subtract),
                Pass::Residual | Pass::Descent => finest.queue.push(residual),
                Pass::Sweep => finest.queue.push(Stage::Relax { x: X, omega: 0.5 }),
                Pass::Restriction => {}
                Pass::Interpolation | Pass::Ascent => finest.queue_prolongation(coarse),
                Pass::Cycle | Pass::Refinement => panic!("a medium has no such pass"),
            }
            if matches!(pass, Pass::Restriction | Pass::Descent) {
                finest.queue_restriction(B);
            }
            if pass == Pass::Ascent {
                finest.queue_smoothing(steps);
                finest.queue.push(Stage::Products { x: finest.present_x() });
            }
            finest.flush(Some(coarse), context);
            let (vectors, result) = match pass {
                Pass::Apply => (&finest.vectors, F),
                Pass::Residual => (&finest.vectors, B),
                Pass::Restriction | Pass::Descent => (&coarse.vectors, B),
                _ => (&finest.vectors, finest.progress.x.unwrap_or(other(X))),
            };
            match vectors.precision(result) {
                Precision::F32 => {
                    vectors.values::<f32>(result).iter().map(|&value| f64::from(value)).find(|value| *value != 0.0)
                }
                _ => vectors.values::<f64>(result).iter().copied().find(|value| *value != 0.0),
            }
            .map_or(0.0, f64::abs)
        })
    }
}
