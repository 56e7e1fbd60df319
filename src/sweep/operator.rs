use stencilmg_stencils::Point;

use super::{Mesh, Sharing, Transfer};
use crate::Precision;
use crate::simd::Simd;
use crate::simd::kernel::{Links, Operands, Step};

/// What the sweeps need of one level.
pub struct Operator {
    pub mesh: Mesh,
    /// A power of two near `‖A‖`. The weights are those of `A` over it.
    pub norm: f64,
    pub links: Links,
    /// The lanes of refinement residuals, on the levels that have them.
    pub exact: Option<Precision>,
    /// To and from the next coarser level.
    pub transfer: Option<Transfer>,
    /// If the level is split among ranks.
    pub sharing: Option<Sharing>,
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
        simd.links(&self.links, Some(step), operands);
    }

    /// `out ← b - A x`.
    #[inline]
    pub(super) fn subtract(&self, simd: Simd, operands: Operands) {
        simd.links(&self.links, None, operands);
    }

    /// Whether it has links between planes, and those lead straight across.
    pub(super) fn reads_other_planes_once(&self) -> bool {
        self.links.offsets.iter().filter(|offset| offset[0] != 0).eq([&[1, 0, 0]])
    }

    pub fn stencil_points(&self) -> usize {
        2 * self.links.offsets.len() + 1
    }

    pub fn bytes(&self) -> usize {
        let low = self.links.low.as_ref().map_or(0, |low| low.bytes());
        self.transfer.as_ref().map_or(0, Transfer::bytes) + self.links.high.bytes() + low
    }
}

/// The colours of rows in a sweep in place.
pub const COLOURS: usize = 2;

pub fn in_place(steps: &[Step]) -> bool {
    matches!(steps.first(), Some(Step::Rows { .. }))
}
