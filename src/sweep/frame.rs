//! The scratch of one tile, and the order in which its stages visit planes.

use std::array;

use super::{Mesh, Operator, Step};
use crate::Precision;
use crate::simd::kernel::{Affine, Operands, Task};
use crate::simd::{Arena, Patch, Rect, Region, Simd, Span, View};

/// A stage is known by its margin: how many applications of the stencil still follow it. It covers the core and that
/// many reaches around it, and runs that many reaches ahead of the wavefront.
pub struct Frame<'a> {
    pub simd: Simd,
    pub mesh: &'a Mesh,
    core: Region,
    /// The margin of the first stage.
    widest: usize,
}

impl<'a> Frame<'a> {
    pub fn new(simd: Simd, mesh: &'a Mesh, core: Region, widest: usize) -> Self {
        Self { simd, mesh, core, widest }
    }

    /// The core with a margin, cut off `rim` reaches past the walls.
    #[inline]
    fn grown(&self, margin: usize, rim: usize) -> Region {
        array::from_fn(|axis| {
            let reach = self.mesh.reach[axis];
            let span = self.core[axis].grown(margin * reach);
            if self.mesh.periodic[axis] { span } else { span.meet(Span::of(self.mesh.shape[axis]).grown(rim * reach)) }
        })
    }

    pub fn region(&self, margin: usize) -> Region {
        self.grown(margin, 0)
    }

    pub fn fronts(&self) -> Span {
        Span::new(self.region(self.widest)[0].start - (self.widest * self.mesh.reach[0]) as isize, self.core[0].end)
    }

    /// The plane and rectangle that a stage does at this front, if any.
    #[inline]
    pub fn stage(&self, front: isize, margin: usize) -> Option<(isize, Rect)> {
        let (plane, [planes, rows, columns]) = (front + (margin * self.mesh.reach[0]) as isize, self.region(margin));
        planes.has(plane).then_some((plane, [rows, columns]))
    }

    /// Scratch for a stage whose planes are needed until the front has moved `lifetime` reaches on.
    pub fn ring<'b>(&self, arena: &mut Arena<'b>, precision: Precision, margin: usize, lifetime: usize) -> View<'b> {
        self.deep_ring(arena, precision, margin, lifetime * self.mesh.reach[0] + 1)
    }

    /// Scratch for `depth` planes of a stage. What lies past a wall is 0: it has weight 0, but must be finite.
    pub fn deep_ring<'b>(&self, arena: &mut Arena<'b>, precision: Precision, margin: usize, depth: usize) -> View<'b> {
        let region = [self.region(margin)[0], self.grown(margin, 1)[1], self.region(self.widest)[2]];
        self.cleared(arena.ring(precision, region, depth), true)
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

    /// Copies a rectangle of a level's vector into scratch.
    #[inline]
    pub fn load(&self, to: Patch, from: &View, plane: isize, rect: Rect, scale: f64) {
        self.mesh.pieces(from, plane, rect, |from, piece| self.simd.assign(to, from, piece, Affine::set(scale)));
    }
}

/// The most steps of relaxation in one pass.
pub const MOST_STEPS: usize = 32;

/// The iterates of a pass, from 0 through each step of relaxation.
pub struct Iterates<'a> {
    rings: [Option<View<'a>>; MOST_STEPS + 1],
    /// The margin of the first.
    margin: usize,
}

impl<'a> Iterates<'a> {
    /// Room for `count` iterates, of which each has a margin one less than the one before.
    pub fn new(frame: &Frame, arena: &mut Arena<'a>, precision: Precision, count: usize, margin: usize) -> Self {
        let mut rings = [None; MOST_STEPS + 1];
        for index in 0..count {
            // With no reach between planes, an iterate is done with before the next but one is made.
            let spare = index.checked_sub(2).filter(|_| frame.mesh.reach[0] == 0).and_then(|spare| rings[spare]);
            let lifetime = if margin == index { 0 } else { 2 };
            rings[index] = spare.or_else(|| Some(frame.ring(arena, precision, margin - index, lifetime)));
        }
        Self { rings, margin }
    }

    pub fn get(&self, index: usize) -> &View<'a> {
        self.rings[index].as_ref().expect("an iterate of this pass")
    }

    /// Makes a plane of an iterate by one step from the iterate before, if its turn has come.
    #[inline]
    pub fn relax(&self, frame: &Frame, operator: &Operator, front: isize, index: usize, step: Step, b: &View) {
        if let Some((plane, rect)) = frame.stage(front, self.margin - index) {
            let x = index.checked_sub(1).map(|before| self.get(before));
            let operands = Operands { out: self.get(index).plane(plane), x, b: b.plane(plane), plane, rect };
            frame.simd.stencil(&operator.weights, Task::Relax { weight: step.weight, colour: step.colour }, operands);
        }
    }
}
