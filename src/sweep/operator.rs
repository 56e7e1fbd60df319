use stencilmg_stencils::Point;
use stencilmg_stencils::galerkin::{Band, Transfer};

use super::Mesh;
use crate::simd::Span;
use crate::simd::kernel::{Step, Table};

/// What the sweeps need of one level.
pub struct Operator {
    pub mesh: Mesh,
    /// A power of two near `‖A‖`. The weights are those of `A` over it.
    pub norm: f64,
    /// For cycles.
    pub weights: Table,
    /// For refinement residuals, on the levels that have them.
    pub exact: Option<Table>,
    /// To and from the next coarser level.
    pub transfer: Option<Transfer>,
}

impl Operator {
    /// How far one of these steps, or a residual, can carry a change.
    pub(super) fn growth(&self, steps: &[Step]) -> Point {
        // A step in place relaxes two colours of columns.
        let [planes, rows, columns] = self.mesh.reach;
        [planes, rows, columns + usize::from(in_place(steps))]
    }

    pub(super) fn exact(&self) -> &Table {
        self.exact.as_ref().expect("residuals are taken only on levels that are built for them")
    }
}

pub fn in_place(steps: &[Step]) -> bool {
    matches!(steps.first(), Some(Step::Rows { .. }))
}

/// The columns that these rows of a band touch.
pub fn support(band: &Band, rows: Span) -> Span {
    let (last, weights) = band.row(rows.end - 1);
    Span::new(band.row(rows.start).0, last + weights.len() as isize)
}

/// The most columns that one of these rows touches.
pub fn widest_row(band: &Band, rows: Span) -> usize {
    if band.period == band.advance { 1 } else { rows.into_iter().map(|row| band.row(row).1.len()).max().unwrap_or(1) }
}
