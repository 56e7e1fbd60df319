use stencilmg_stencils::galerkin::{Band, Transfer};

use super::Mesh;
use crate::simd::Span;
use crate::simd::kernel::{Colour, Table};

/// One step of relaxation: `x ← x + weight D⁻¹ (b - A x)` on the points of a colour.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub weight: f64,
    pub colour: Colour,
}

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
    pub(super) fn exact(&self) -> &Table {
        self.exact.as_ref().expect("residuals are taken only on levels that are built for them")
    }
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
