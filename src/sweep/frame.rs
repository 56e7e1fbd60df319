//! The scratch of one tile, and the order in which its stages visit planes.

use std::array;

use stencilmg_stencils::Point;

use super::Mesh;
use crate::Precision;
use crate::simd::kernel::{Affine, Ahead};
use crate::simd::{Arena, Patch, Rect, Region, Simd, Span, View};

/// A stage is known by its margin: how many steps still follow it. It covers the core and as far around it as those
/// steps can carry a change, and runs that far ahead of the wavefront.
pub struct Frame<'a> {
    pub simd: Simd,
    pub mesh: &'a Mesh,
    pub ahead: Ahead,
    core: Region,
    /// How far one step can carry a change.
    pub growth: Point,
    /// The margin of the first stage.
    widest: usize,
}

impl<'a> Frame<'a> {
    pub fn new(simd: Simd, mesh: &'a Mesh, core: Region, growth: Point, widest: usize) -> Self {
        Self { simd, mesh, ahead: Ahead::default(), core, growth, widest }
    }

    /// The core with a margin, cut off `rim` reaches past the walls.
    #[inline]
    fn grown(&self, margin: usize, rim: usize) -> Region {
        array::from_fn(|axis| {
            let (span, inside) = (self.core[axis].grown(margin * self.growth[axis]), Span::of(self.mesh.shape[axis]));
            if self.mesh.periodic[axis] { span } else { span.meet(inside.grown(rim * self.mesh.reach[axis])) }
        })
    }

    pub fn region(&self, margin: usize) -> Region {
        self.grown(margin, 0)
    }

    pub fn fronts(&self) -> Span {
        Span::new(self.region(self.widest)[0].start - (self.widest * self.growth[0]) as isize, self.core[0].end)
    }

    /// The plane and rectangle that a stage does at this front, if any.
    #[inline]
    pub fn stage(&self, front: isize, margin: usize) -> Option<(isize, Rect)> {
        let (plane, [planes, rows, columns]) = (front + (margin * self.growth[0]) as isize, self.region(margin));
        planes.has(plane).then_some((plane, [rows, columns]))
    }

    /// Scratch for a stage whose planes are needed until the stage `lifetime` later has come to them.
    pub fn ring<'b>(&self, arena: &mut Arena<'b>, precision: Precision, margin: usize, lifetime: usize) -> View<'b> {
        self.deep_ring(arena, precision, margin, lifetime * self.growth[0] + 1)
    }

    /// Scratch for `depth` planes of a stage. What lies past a wall is 0: it has weight 0, but must be finite.
    pub fn deep_ring<'b>(&self, arena: &mut Arena<'b>, precision: Precision, margin: usize, depth: usize) -> View<'b> {
        let region = [self.region(margin)[0], self.grown(margin, 1)[1], self.region(self.widest)[2]];
        self.cleared(arena.ring(precision, region, depth), true)
    }

    /// Scratch for `count` stages from this margin down, each of which is to shift its planes by one more.
    pub fn skewed_ring<'b>(
        &self,
        arena: &mut Arena<'b>,
        precision: Precision,
        margin: usize,
        count: usize,
    ) -> View<'b> {
        let region = [self.region(margin)[0].grown(count), self.grown(margin, 1)[1], self.region(self.widest)[2]];
        self.cleared(arena.ring(precision, region, 2 * count + 1), true)
    }

    /// Scratch for other planes and rows, with the same columns.
    pub fn strip<'b>(
        &self,
        arena: &mut Arena<'b>,
        precision: Precision,
        [planes, rows]: Rect,
        depth: usize,
    ) -> View<'b> {
        self.cleared(arena.ring(precision, [planes, rows, self.region(self.widest)[2]], depth), false)
    }

    fn cleared<'b>(&self, ring: View<'b>, rows_too: bool) -> View<'b> {
        let [_, rows, columns] = ring.region();
        let outside = |span: Span, axis: usize| {
            let ends = [Span::new(span.start, 0), Span::new(self.mesh.shape[axis] as isize, span.end)];
            ends.into_iter().filter(move |end| !self.mesh.periodic[axis] && !end.is_empty())
        };
        for patch in ring.slots() {
            outside(rows, 1).filter(|_| rows_too).for_each(|rows| self.simd.fill(patch, [rows, columns], 0.0));
            outside(columns, 2).for_each(|columns| self.simd.fill(patch, [rows, columns], 0.0));
        }
        ring
    }

    /// Has the next `parts` kernel rows fetch each row of a rectangle of a level's vector.
    #[inline]
    pub fn prefetch(&self, stream: usize, from: Option<&View>, plane: isize, rect: Rect, parts: usize) {
        let patch =
            from.filter(|from| self.mesh.is_large() && from.region()[0].has(plane)).map(|from| from.plane(plane));
        self.ahead.aim(stream, patch, rect, parts);
    }

    /// What a stage will do after this: the next plane, or if there is only one, the next tile.
    pub fn after(&self, (plane, [rows, columns]): (isize, Rect)) -> (isize, Rect) {
        match self.mesh.shape {
            [1, 1, _] => (plane, [rows, columns.shifted(self.core[2].len() as isize)]),
            [1, _, _] => (plane, [rows.shifted(self.core[1].len() as isize), columns]),
            _ => (plane + 1, [rows, columns]),
        }
    }
}

impl Mesh {
    /// Copies a rectangle of a level's vector into scratch.
    #[inline]
    pub(super) fn load(&self, simd: Simd, to: Patch, from: &View, (plane, rect): (isize, Rect), scale: f64) {
        self.pieces(from, plane, rect, |from, piece| simd.assign(to, from, piece, Affine::set(scale)));
    }
}
