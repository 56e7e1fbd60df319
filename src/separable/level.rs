//! A level's part in the V-cycle. Each step queues stages, and a pass runs when a vector or a number is wanted.

use super::chain::Chain;
use super::hierarchy::Context;
use super::kernels::{Measured, Pass, Quarter, Stage};
use super::tables::{Shape, Tables};
use crate::algorithms;
use crate::simd::Buffer;

/// What a level's smoother has to damp, which is what the levels below cannot see.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Smoothing {
    /// The level lies halfway to one that has both axes halved.
    #[default]
    None,
    /// Only the level's own axis is halved. The lines take turns along that, as the stripes of a zebra.
    Zebra,
    /// The next level halves the other axis.
    RedBlack,
    /// The level is a single line.
    Exact,
}

impl Smoothing {
    /// The `ω` of each half sweep after the coarse correction. `examples/fit_lines.py` fits them.
    pub fn half_sweeps(self) -> &'static [f64] {
        match self {
            Self::None => &[],
            Self::Zebra => &[1.05, 1.02, 0.625],
            Self::RedBlack => &[1.21, 1.16, 1.58, 1.4, 1.28, 1.15],
            Self::Exact => &[1.0],
        }
    }
}

#[derive(Default)]
pub struct Level {
    pub is_finest: bool,
    pub shape: Shape,
    pub planes: Chain,
    pub columns: Chain,
    /// Whether the next level halves the planes, and not the columns.
    pub halves_planes: bool,
    pub smoothing: Smoothing,
    pub tables: Tables,
    pub x: Buffer,
    pub b: Buffer,
    pub queue: Vec<Stage>,
    pub progress: Progress,
}

/// How far the cycles on the present `b` have come.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    /// If not, `x` is 0, whatever its memory holds.
    pub has_x: bool,
    /// Whether the way down has been run for the next cycle.
    pub is_restricted: bool,
}

impl Level {
    /// A spare point doubles the couplings around it, and a zebra along the other axis then has to relax twice.
    pub fn half_sweeps(&self) -> usize {
        let kept = if self.halves_planes { &self.columns } else { &self.planes };
        let has_seam = self.smoothing == Smoothing::Zebra && kept.spare().is_some();
        self.smoothing.half_sweeps().len() << usize::from(has_seam)
    }

    /// The quarters of the lines in the order of the half sweeps after a coarse correction. Dropped lines come first.
    fn sweeps(&self) -> impl DoubleEndedIterator<Item = Stage> + use<> {
        let (omegas, smoothing, halves_planes) = (self.smoothing.half_sweeps(), self.smoothing, self.halves_planes);
        (0..2 * self.half_sweeps()).map(move |step| {
            let step = step % (2 * omegas.len());
            let (colour, turn) = (1 - step / 2 % 2, step % 2);
            let [plane, half] = match smoothing {
                Smoothing::RedBlack => [turn, turn ^ colour],
                Smoothing::Zebra if halves_planes => [colour, turn],
                Smoothing::Zebra => [turn, colour],
                _ => [turn, 0],
            };
            Stage::Relax { quarter: Quarter { plane, half }, omega: omegas[step / 2] }
        })
    }

    fn queue_smoothing(&mut self, stages: impl Iterator<Item = Stage>) {
        for stage in stages {
            if !std::mem::replace(&mut self.progress.has_x, true) {
                self.queue.push(Stage::Clear);
            }
            self.queue.push(stage);
        }
    }

    /// `b_c ← Pᵀ (b - A x)`. It measures that defect, unless `x` is 0.
    pub fn restrict(&mut self, coarse: &mut Self, context: &mut Context) -> Measured {
        if context.is_symmetric {
            self.queue_smoothing(self.sweeps().rev());
        }
        self.queue.extend_from_slice(match self.progress.has_x {
            true if self.restricts_within_a_tile() => &[Stage::RestrictDefect],
            true => &[Stage::Defect, Stage::Restrict { of_defect: true }],
            false => &[Stage::Restrict { of_defect: false }],
        });
        (self.progress.is_restricted, coarse.progress) = (true, Progress::default());
        self.flush(Some(coarse), context)
    }

    /// If so, a plane's defect is restricted as soon as it is found, and need never leave the cache.
    pub fn restricts_within_a_tile(&self) -> bool {
        !self.halves_planes && self.shape.has_whole_planes()
    }

    /// Runs the queue.
    pub fn flush(&mut self, coarse: Option<&mut Self>, context: &mut Context) -> Measured {
        let measured = Pass::run(self, coarse, context);
        self.queue.clear();
        measured
    }

    pub fn bytes(&self) -> usize {
        self.x.bytes() + self.b.bytes() + self.tables.bytes() + self.planes.bytes() + self.columns.bytes()
    }
}

impl algorithms::Level<Context<'_>> for Level {
    fn smooth_and_restrict(&mut self, coarse: &mut Self, context: &mut Context) {
        if !self.progress.is_restricted {
            self.restrict(coarse, context);
        }
    }

    /// The finest level leaves its pass open, for the next defect to join.
    fn prolong_and_smooth(&mut self, coarse: &mut Self, context: &mut Context) {
        self.queue.push(Stage::Prolong { adds: self.progress.has_x });
        self.progress = Progress { has_x: true, is_restricted: false };
        self.queue_smoothing(self.sweeps());
        if !self.is_finest {
            self.flush(Some(coarse), context);
        }
    }

    fn smooth(&mut self, context: &mut Context) {
        self.queue_smoothing(self.sweeps());
        self.flush(None, context);
    }

    fn is_solved(&self) -> bool {
        self.progress.has_x
    }
}
