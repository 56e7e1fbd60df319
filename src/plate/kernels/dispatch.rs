//! The stages that only a plate has, and the kernel for each stage.

use std::marker::PhantomData;

use super::energy::Products;
use super::sinks::{Defect, Relax, Residual, Start};
use super::transfer::{Prolong, Restrict};
use crate::grid::kernels::Tile;
use crate::grid::{Footprint, Slot, Stage, Worker};
use crate::plate::operator::Operator;
use crate::plate::smoother::Turn;
use crate::precision::Precision;
use crate::simd::Element;

#[derive(Clone, Copy)]
pub enum Step {
    /// The first step of relaxation from 0, to the first of the two vectors.
    Start { omega: f64 },
    /// Its result goes to the other vector. Unless it `follows_start`, that holds the iterate before `x`.
    Relax { x: Slot, weights: Turn, follows_start: bool },
    /// `b_c ← Pᵀ from`.
    Restrict { from: Slot },
    /// `to ← P from`, or that is added to it.
    Prolong { from: Slot, to: Slot, adds: bool },
}

impl Step {
    pub fn footprint(self) -> Footprint {
        match self {
            Self::Start { .. } => Footprint::writing(&[Slot::X0]).reading(&[Slot::B]),
            Self::Relax { x, .. } => Footprint::of_relaxation(x),
            Self::Restrict { from } => Footprint::writing(&[]).around(from),
            Self::Prolong { from, to, .. } => Footprint { coarse_ghosts: from.bit(), ..Footprint::writing(&[to]) },
        }
    }
}

/// What every kernel gets.
pub struct Visit<'m> {
    pub operator: &'m Operator,
    pub tile: Tile<'m>,
    pub worker: &'m mut Worker,
}

impl Operator {
    pub(in crate::plate) fn dispatch<'m>(&'m self, stage: Stage<Step>, tile: Tile<'m>, worker: &'m mut Worker) {
        let (simd, precision, is_finest) = (tile.simd, tile.precision(), self.exact.is_some());
        let visit = Visit { operator: self, tile, worker };
        match stage {
            Stage::Pointwise(stage) => stage.run(tile, visit.worker),
            Stage::Residual { factor } if precision == Precision::F64 => visit.residual::<f64>(Slot::B, factor),
            Stage::Residual { factor } => visit.residual::<f32>(Slot::B, factor),
            Stage::Subtract => visit.residual::<f64>(Slot::F, 1.0),
            Stage::Products { x } => simd.run(precision, Products { visit, x }),
            Stage::Defect { x } if is_finest => simd.run(precision, Defect::<true> { visit, x }),
            Stage::Defect { x } => simd.run(precision, Defect::<false> { visit, x }),
            Stage::Own(step) => match step {
                Step::Start { omega } => simd.run(precision, Start { visit, omega }),
                Step::Relax { x, weights, follows_start } if is_finest => {
                    simd.run(precision, Relax::<true> { visit, x, weights, follows_start })
                }
                Step::Relax { x, weights, follows_start } => {
                    simd.run(precision, Relax::<false> { visit, x, weights, follows_start })
                }
                Step::Restrict { from } => simd.run(precision, Restrict { visit, from }),
                Step::Prolong { from, to, adds } => simd.run(precision, Prolong { visit, from, to, adds }),
            },
        }
    }
}

impl Visit<'_> {
    fn residual<E: Element>(self, to: Slot, factor: f64) {
        self.tile.simd.run_double(Residual::<E> { visit: self, to, factor, format: PhantomData });
    }
}
