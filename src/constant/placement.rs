//! Where the vectors of all levels lie in the one buffer that they share.

use super::level::Level;
use crate::precision::Precision;

/// The offsets of a level's arrays, in bytes.
#[derive(Clone, Copy, Default)]
pub struct Placement {
    pub x: usize,
    pub other_x: Option<usize>,
    pub b: usize,
    pub direction: Option<usize>,
    /// `u` and `f` on a coarse level of full multigrid.
    pub equation: Option<[usize; 2]>,
    /// The widest precision that the vectors of the cycle have room for.
    pub room: Precision,
    /// Whether the levels below the second keep their vectors in this level's `x`. It is then smoothed anew after them.
    pub lends_x: bool,
    /// The bytes of the cycle's vectors, less those that are borrowed.
    pub bytes: usize,
}

/// What the outer iteration needs.
#[derive(Clone, Copy)]
pub struct Needs {
    pub direction: bool,
    pub coarse_equations: bool,
}

/// Hands out consecutive pieces. A few cache lines between them keep equal indices apart in the caches.
struct Allocator {
    next: usize,
    end: usize,
}

impl Allocator {
    fn take(&mut self, bytes: usize) -> Option<usize> {
        const LINE: usize = 64;
        const PAGE: usize = 4096;
        let len =
            if bytes < 8 * PAGE { bytes.next_multiple_of(LINE) } else { bytes.next_multiple_of(PAGE) + 19 * LINE };
        let start = self.next;
        (len <= self.end - start).then(|| self.next += len).map(|()| start)
    }
}

/// Places the arrays of every level, with room for its planned precision. Returns the bytes of them all.
pub fn place(levels: &mut [Level], needs: Needs) -> usize {
    // Levels that only halve take as much memory as the finest, which would make more than 16 bytes an unknown.
    let only_halves = matches!(&*levels, [finest, second, ..] if 3 * second.mesh.points() > finest.mesh.points());
    let mut all = Allocator { next: 0, end: usize::MAX };
    let mut lent = Allocator { next: 0, end: 0 };
    for level in levels {
        let (room, len) = (level.plan.cycle.max(Precision::F32), level.mesh.vectors.len());
        let (start, may_borrow) = (all.next, level.facts.index >= 2);
        let mut vector = || {
            let borrowed = may_borrow.then(|| lent.take(len * room.bytes())).flatten();
            borrowed.or_else(|| all.take(len * room.bytes())).expect("an address space that holds the grid")
        };
        let (x, b) = (vector(), vector());
        let other_x = (!level.relaxation.is_in_place()).then(&mut vector);
        let direction = (level.is_finest() && needs.direction).then(&mut vector);
        let bytes = all.next - start;
        let equation_bytes = level.equation_storage().len() * size_of::<f64>();
        let equation =
            (!level.is_finest() && needs.coarse_equations).then(|| [(); 2].map(|()| all.take(equation_bytes)));
        let equation =
            equation.map(|offsets| offsets.map(|offset| offset.expect("an address space that holds the grid")));
        let lends_x = level.is_finest() && only_halves;
        if lends_x {
            lent = Allocator { next: x, end: x + len * room.bytes() };
        }
        level.placement = Placement { x, other_x, b, direction, equation, room, lends_x, bytes };
    }
    all.next
}
