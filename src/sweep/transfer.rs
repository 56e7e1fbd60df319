//! The transfers between two levels, and which points they connect.

use std::array;

use stencilmg_stencils::galerkin::{Band, Bands, Split};

use crate::simd::kernel::Arrays;
use crate::simd::{Region, Span};

pub enum Transfer {
    Constant(Bands),
    /// One factor an axis. Each that coarsens has the shares of the kept points below and above in the dropped ones:
    /// as two arrays, or along columns as one, of the share between each column and the one before.
    Varying([(Split, Option<Arrays>); 3]),
}

impl Transfer {
    /// The fine points that these coarse ones are restricted from.
    pub(super) fn fine_of(&self, axis: usize, coarse: Span) -> Span {
        match self {
            Transfer::Constant(bands) => support(&bands.restriction[axis], coarse),
            Transfer::Varying(factors) => {
                let (split, reach) = (&factors[axis].0, usize::from(factors[axis].1.is_some()));
                inside(split, 0, Span::new(split.fine(coarse.start), split.fine(coarse.end - 1) + 1).grown(reach))
            }
        }
    }

    /// The coarse points that these fine ones are interpolated from.
    pub(super) fn coarse_of(&self, axis: usize, fine: Span) -> Span {
        match self {
            Transfer::Constant(bands) => support(&bands.interpolation[axis], fine),
            Transfer::Varying(factors) => {
                let (split, last) = (&factors[axis].0, fine.end - 1);
                inside(
                    split,
                    1,
                    Span::new(split.below(fine.start), split.below(last) + 1 + isize::from(!split.keeps(last))),
                )
            }
        }
    }

    /// The coarse points that go with a fine tile. The shares of all tiles are disjoint, and cover the coarse level.
    pub(super) fn share_of(&self, tile: Region) -> Region {
        array::from_fn(|axis| self.share_along(axis, tile[axis]))
    }

    pub(super) fn share_along(&self, axis: usize, fine: Span) -> Span {
        let [count, coarse_count] = match self {
            Transfer::Constant(bands) => [bands.restriction[axis].columns, bands.interpolation[axis].columns],
            Transfer::Varying(factors) => factors[axis].0.counts(),
        };
        let edge = |fine: isize| match fine as usize {
            0 => 0,
            fine if fine == count => coarse_count as isize,
            _ => (self.coarse_of(axis, Span::single(fine)).end - 1).clamp(0, coarse_count as isize),
        };
        Span::new(edge(fine.start), edge(fine.end))
    }

    pub fn bytes(&self) -> usize {
        let Transfer::Varying(factors) = self else { return 0 };
        factors.iter().flat_map(|(_, weights)| weights).map(Arrays::bytes).sum()
    }
}

/// The columns that these rows of a band touch.
fn support(band: &Band, rows: Span) -> Span {
    let (last, weights) = band.row(rows.end - 1);
    Span::new(band.row(rows.start).0, last + weights.len() as isize)
}

/// Cuts a span of the fine (0) or coarse (1) level off at the walls.
fn inside(split: &Split, level: usize, span: Span) -> Span {
    if split.periodic { span } else { span.meet(Span::of(split.counts()[level])) }
}
