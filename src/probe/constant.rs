//! The passes of a finest level with constant weights, one at a time.

use super::{Anatomy, Pass};
use crate::algorithms::{Level as _, Refinement};
use crate::constant::cycle::Smoothing;
use crate::constant::kernels::{Affine, Equation, Memory, Operand, Restricted, RightSide, Source, Stage, Total};
use crate::constant::level::{Context, Level, Scale};
use crate::constant::levels::{Levels, Task};
use crate::constant::problem::Problem;
use crate::error::Error;
use crate::precision::Precision;
use crate::simd::{Buffer, Simd};

pub struct Probe {
    levels: Levels,
    /// `u`, `f` and `y`.
    arrays: [Buffer; 3],
    vectors: Precision,
}

/// The same coarse correction is added in every run, so it is made small.
const FAINT: f64 = 1.0 / 1024.0;

impl Probe {
    pub fn new(task: Task, vectors: Precision) -> Result<Self, Error> {
        let levels = Levels::new(task, Simd::new(None).expect("the portable back end runs everywhere"), None)?;
        assert!(levels.in_use().len() > 1, "a probe needs two levels");
        let mut probe = Self { levels, arrays: Default::default(), vectors };
        let hash =
            |index: u64| index.wrapping_mul(index).wrapping_mul(0x9e37_79b9_7f4a_7c15) as i64 as f64 / i64::MAX as f64;
        for array in &mut probe.arrays {
            array.reserve(probe.levels.finest().mesh.points() * vectors.bytes())?;
            match vectors {
                Precision::F64 => (0..).zip(array.elements_mut::<f64>()).for_each(|(k, value)| *value = hash(k)),
                _ => (0..).zip(array.elements_mut::<f32>()).for_each(|(k, value)| *value = hash(k) as f32),
            }
        }
        // This leaves real values in the vectors of both levels. A whole cycle could overflow f16 on a large plate.
        probe.with_levels(|levels, context| {
            let [fine, coarse, ..] = levels else { unreachable!("it has two levels") };
            fine.residual(Some(coarse), false, context);
            coarse.smooth(context);
            fine.prolong_and_smooth(coarse, context);
            fine.flush(Some(coarse), context);
        });
        Ok(probe)
    }

    fn with_levels<T>(&mut self, work: impl FnOnce(&mut [Level], &mut Context) -> T) -> T {
        let storage = self.levels.finest().mesh.dense();
        let [u, f, y] =
            self.arrays.each_mut().map(|array| Memory::new(array.bytes_mut()).array(0, self.vectors, storage));
        let mut problem = Problem::new(self.levels.finest(), u, Source::plain(f, 1.0));
        problem.source.factor = 1.0;
        let (levels, mut context) = self.levels.start(problem);
        context.extra = Some(y);
        work(levels, &mut context)
    }

    pub fn anatomy(&self) -> Anatomy {
        let [fine, coarse, ..] = self.levels.in_use() else { unreachable!("it has two levels") };
        Anatomy {
            unknowns: [fine, coarse].map(|level| level.mesh.points()),
            precisions: [fine, coarse].map(|level| level.plan.cycle),
            vectors: self.vectors,
            stencil_points: fine.weights.footprint.taps().count(),
            sweeps: fine.relaxation.sweeps(),
            in_place: fine.relaxation.is_in_place(),
            ..Anatomy::default()
        }
    }

    pub fn run(&mut self, pass: Pass) -> f64 {
        self.with_levels(|levels, context| {
            let [fine, coarse, ..] = levels else { unreachable!("it has two levels") };
            fine.queue_pass(pass, context);
            let measured = fine.flush(Some(coarse), context);
            match pass {
                Pass::Sweep | Pass::Interpolation => {
                    fine.with_pass(None, context, |pass, _| pass.array(Operand::X).get([0; 3]).abs())
                }
                _ => measured.residual_max.max(measured.restricted_max),
            }
        })
    }
}

impl Level {
    pub(super) fn queue_pass(&mut self, pass: Pass, context: &Context) {
        let residual = |to, f| {
            let equation = Equation { u: Some(Operand::Solution), f };
            Stage::Residual { to: Some(to), equation, factor: 1.0, total: Total::Squares }
        };
        let prolong = |keep| Stage::Prolong { to: Operand::X, from: Operand::CoarseX, keep, factor: FAINT };
        let restrict = |what, measure| Stage::Restrict { to: Operand::CoarseB, what, factor: 1.0, measure };
        self.state.x = Some(Scale::of(1.0));
        match pass {
            Pass::Apply => self.queue.push(residual(Operand::Extra, RightSide::Zero)),
            Pass::Residual => self.queue.push(residual(Operand::B, RightSide::Source)),
            Pass::Sweep => {
                let steps = &self.schedules[0].after;
                let sweep = &steps[..steps.len() / self.relaxation.sweeps()[1]];
                // Jacobi's result is left in the other vector, so each run starts from the same one.
                self.queue.extend(sweep.iter().map(|&step| Stage::Relax { step, x: Operand::X, b_scale: 1.0 }));
            }
            Pass::Restriction => self.queue.push(restrict(Restricted::B, None)),
            Pass::Interpolation => self.queue.push(prolong(0.0)),
            Pass::Descent => {
                self.queue.extend([residual(Operand::B, RightSide::Source), restrict(Restricted::B, None)])
            }
            Pass::Cycle => {
                self.queue.push(prolong(0.5));
                self.queue_smoothing(Smoothing::After, context);
                self.queue.push(restrict(Restricted::Defect(self.defect_of(Scale::of(1.0), false)), Some(1.0)));
            }
            Pass::Refinement => {
                self.queue.push(prolong(0.0));
                self.queue_smoothing(Smoothing::After, context);
                let (to, from, map) =
                    (Some(Operand::Solution), Some(self.state.x_operand), Affine { keep: 1.0, ..Affine::set(FAINT) });
                self.queue.push(Stage::Combine { to, from, map, measures: true, energy: true });
                self.queue.extend([residual(Operand::B, RightSide::Source), restrict(Restricted::B, None)]);
            }
            _ => panic!("constant weights have no such pass"),
        }
    }
}
