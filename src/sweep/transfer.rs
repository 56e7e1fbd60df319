//! The transfers between two levels, and which points they connect.

use std::array;

use stencilmg_stencils::galerkin::Split;

use crate::simd::kernel::Arrays;
use crate::simd::{Region, Span};

/// One factor an axis. Each that coarsens has the shares of the kept points below and above in the dropped ones: as two
/// arrays, or along columns as one, of the share between each column and the one before.
pub struct Transfer(pub [(Split, Option<Arrays>); 3]);

impl Transfer {
    /// The fine points that these coarse ones are restricted from.
    pub(super) fn fine_of(&self, axis: usize, coarse: Span) -> Span {
        let (split, reach) = (&self.0[axis].0, usize::from(self.0[axis].1.is_some()));
        inside(split, 0, Span::new(split.fine(coarse.start), split.fine(coarse.end - 1) + 1).grown(reach))
    }

    /// The coarse points that these fine ones are interpolated from.
    pub(super) fn coarse_of(&self, axis: usize, fine: Span) -> Span {
        let (split, last) = (&self.0[axis].0, fine.end - 1);
        inside(split, 1, Span::new(split.below(fine.start), split.below(last) + 1 + isize::from(!split.keeps(last))))
    }

    /// The coarse points that go with a fine tile. The shares of all tiles are disjoint, and cover the coarse level.
    pub(super) fn share_of(&self, tile: Region) -> Region {
        array::from_fn(|axis| self.share_along(axis, tile[axis]))
    }

    pub(super) fn share_along(&self, axis: usize, fine: Span) -> Span {
        let [count, coarse_count] = self.0[axis].0.counts();
        let edge = |fine: isize| match fine as usize {
            0 => 0,
            fine if fine == count => coarse_count as isize,
            _ => (self.coarse_of(axis, Span::single(fine)).end - 1).clamp(0, coarse_count as isize),
        };
        Span::new(edge(fine.start), edge(fine.end))
    }

    pub fn bytes(&self) -> usize {
        self.0.iter().flat_map(|(_, weights)| weights).map(Arrays::bytes).sum()
    }
}

/// Cuts a span of the fine (0) or coarse (1) level off at the walls.
fn inside(split: &Split, level: usize, span: Span) -> Span {
    if split.periodic { span } else { span.meet(Span::of(split.counts()[level])) }
}
