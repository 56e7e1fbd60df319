use stencilmg_stencils::Point;

use super::{Mesh, Sharing, Transfer};
use crate::Precision;
use crate::simd::Simd;
use crate::simd::kernel::{Links, Operands, Step, Table};

/// What the sweeps need of one level.
pub struct Operator {
    pub mesh: Mesh,
    /// A power of two near `‖A‖`. The weights are those of `A` over it.
    pub norm: f64,
    pub weights: Weights,
    /// The lanes of refinement residuals, on the levels that have them.
    pub exact: Option<Precision>,
    /// To and from the next coarser level.
    pub transfer: Option<Transfer>,
    /// If the level is split among ranks.
    pub sharing: Option<Sharing>,
}

#[expect(clippy::large_enum_variant, reason = "there is one a level")]
pub enum Weights {
    /// For cycles, and for refinement residuals.
    Constant([Table; 2]),
    Varying(Links),
}

/// What a residual is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    /// The restriction within a cycle.
    Cycle,
    /// The next cycle, in this one's precision.
    Update,
    /// The next cycle, in the precision of refinement residuals.
    Refinement,
}

impl Operator {
    /// How far one of these steps, or a residual, can carry a change.
    pub(super) fn growth(&self, steps: &[Step]) -> Point {
        // A step in place relaxes two colours of columns.
        let [planes, rows, columns] = self.mesh.reach;
        [planes, rows, columns + usize::from(in_place(steps))]
    }

    #[inline]
    pub(super) fn relax(&self, simd: Simd, step: Step, operands: Operands) {
        match &self.weights {
            Weights::Constant([cycle, _]) => simd.relax(cycle, step, operands),
            Weights::Varying(links) => simd.links(links, Some(step), operands),
        }
    }

    /// `out ← b - A x`.
    #[inline]
    pub(super) fn subtract(&self, simd: Simd, purpose: Purpose, operands: Operands) {
        match &self.weights {
            Weights::Constant(_) if operands.x.is_none() => {}
            Weights::Constant(tables) => {
                simd.residual(&tables[usize::from(purpose == Purpose::Refinement)], purpose != Purpose::Cycle, operands)
            }
            Weights::Varying(links) => simd.links(links, None, operands),
        }
    }

    /// Whether it has links between planes, and those lead straight across.
    pub(super) fn reads_other_planes_once(&self) -> bool {
        let Weights::Varying(links) = &self.weights else { return false };
        links.offsets.iter().filter(|offset| offset[0] != 0).eq([&[1, 0, 0]])
    }

    pub fn varies(&self) -> bool {
        matches!(self.weights, Weights::Varying(_))
    }

    /// The colours of rows in a sweep in place.
    pub fn colours(&self) -> usize {
        if let Weights::Constant([cycle, _]) = &self.weights { cycle.colours() } else { 2 }
    }

    pub fn stencil_points(&self) -> usize {
        match &self.weights {
            Weights::Constant([cycle, _]) => cycle.taps().len(),
            Weights::Varying(links) => 2 * links.offsets.len() + 1,
        }
    }

    pub fn bytes(&self) -> usize {
        self.transfer.as_ref().map_or(0, Transfer::bytes)
            + match &self.weights {
                Weights::Constant(tables) => tables.iter().map(Table::bytes).sum(),
                Weights::Varying(links) => links.high.bytes() + links.low.as_ref().map_or(0, |low| low.bytes()),
            }
    }
}

pub fn in_place(steps: &[Step]) -> bool {
    matches!(steps.first(), Some(Step::Rows { .. }))
}
