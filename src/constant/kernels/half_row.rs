//! Where the operands of a half row are, and which part of it to visit.

use half::f16;

use super::array::COLUMNS;
use crate::constant::mesh::Mesh;
use crate::simd::{BLOCK, Element, Lanes};

/// The columns at each end of a periodic row that its padding repeats.
pub const GHOSTS: usize = 2;

/// The operands of one half row.
#[derive(Clone, Copy)]
pub(super) struct HalfRow<'a, E, R> {
    /// Its element 0 in `x`.
    pub x: *const E,
    /// The bytes from there to the other half of the row, to the same half of `b`, and to that of the output.
    pub to_other: isize,
    pub to_b: isize,
    pub to_output: isize,
    /// Whether the elements of `b` are f16 and those of `x` are f32. Then `to_b` counts from half the address in `x`.
    pub has_narrower_b: bool,
    /// Any address in the output, which may be in other memory than `x`, and the bytes from half to half there.
    pub output: *mut u8,
    pub output_to_other: isize,
    /// The elements from `x` to the same half of the rows around.
    pub offsets: &'a [isize],
    pub weights: *const R,
}

/// From one half row to a later one: the elements in `x`, and the bytes by which the output gains on it.
#[derive(Clone, Copy)]
pub(super) struct RowStep {
    pub elements: isize,
    pub drift: isize,
}

impl RowStep {
    #[inline(always)]
    pub fn twice(self) -> Self {
        Self { elements: 2 * self.elements, drift: 2 * self.drift }
    }
}

impl<E: Element, R> HalfRow<'_, E, R> {
    #[inline(always)]
    pub fn advance(&mut self, step: RowStep) {
        self.x = self.x.wrapping_offset(step.elements);
        self.to_output += step.drift;
    }

    /// Where relaxation writes this half, and the other.
    #[inline(always)]
    pub fn outputs(&self) -> [*mut E; 2] {
        let own = self.x.wrapping_byte_offset(self.to_output).cast_mut();
        [own, own.wrapping_byte_offset(self.to_other)]
    }

    /// The register of `b` that goes with one of `x`.
    #[inline(always)]
    pub unsafe fn b<V: Lanes>(&self, at: *const E) -> V {
        // SAFETY: the caller promises this register.
        unsafe {
            match self.has_narrower_b {
                true => V::load_all(at.map_addr(|at| (at / 2).wrapping_add_signed(self.to_b)).cast::<f16>()),
                false => V::load_all(at.wrapping_byte_offset(self.to_b)),
            }
        }
    }

    /// Stores the result for a register of `x`. A defect is stored in the precision of the lanes.
    #[inline(always)]
    pub unsafe fn store<V: Lanes, const RELAXES: bool>(&self, at: *const E, values: V) {
        // SAFETY: the caller's promise.
        unsafe { self.store_at::<V, RELAXES>(at, self.to_output, values) }
    }

    /// Stores the result for the same register of the other half.
    #[inline(always)]
    pub unsafe fn store_other<V: Lanes, const RELAXES: bool>(&self, at: *const E, values: V) {
        let to_other = if RELAXES { self.to_other } else { self.output_to_other };
        // SAFETY: the caller's promise.
        unsafe { self.store_at::<V, RELAXES>(at, self.to_output + to_other, values) }
    }

    #[inline(always)]
    unsafe fn store_at<V: Lanes, const RELAXES: bool>(&self, at: *const E, bytes: isize, values: V) {
        let widening = (at.addr() - self.x.addr()) * (size_of::<R>() / size_of::<E>() - 1);
        // SAFETY: the caller promises this register. Only a defect lies in other memory than `x`.
        unsafe {
            match RELAXES {
                true => values.store_some(at.byte_offset(bytes).cast_mut(), V::COUNT),
                false => values.store(self.output.with_addr(at.addr().wrapping_add_signed(bytes) + widening).cast()),
            }
        }
    }
}

/// The part of each half row to visit, counted in elements.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    pub start: usize,
    pub end: usize,
    /// The elements of the whole half row, and whether they form a ring.
    pub len: usize,
    pub is_ring: bool,
    /// How many of them the table leaves out, after its first block.
    pub elided: usize,
    /// Those from the second up to this one are neither padding nor next to an end, whatever their parity.
    pub inner_end: usize,
}

impl Extent {
    /// Where the weights of an element are in the table.
    #[inline(always)]
    pub fn position(&self, index: usize) -> usize {
        index - index.saturating_sub(BLOCK).min(self.elided)
    }

    /// The register before one, if there is any.
    #[inline(always)]
    pub fn before<V: Lanes>(&self, index: usize) -> Option<usize> {
        if index > 0 { Some(index - V::COUNT) } else { self.is_ring.then_some(self.len - V::COUNT) }
    }

    /// The register that starts where another ends, if there is any.
    #[inline(always)]
    pub fn after(&self, end: usize) -> Option<usize> {
        if end < self.len { Some(end) } else { self.is_ring.then_some(0) }
    }
}

/// Repeats the ends of a periodic row in its padding: its first columns after its last, and its last columns at the
/// very end, which comes before the first in a ring of blocks.
///
/// # Safety
/// These must be the halves of a writable row, and no other thread may be using its first block or its last two.
#[inline(always)]
pub(super) unsafe fn copy_to_ghosts<E: Element>(halves: [*mut E; 2], mesh: &Mesh) {
    let (len, stored) = (mesh.shape[2], mesh.blocks() * COLUMNS);
    let at = |column: usize| halves[column & 1].wrapping_add(column / 2);
    for ghost in 0..GHOSTS {
        // SAFETY: the caller's promise. A row with ghosts has at least as many columns, and padding for both sets.
        unsafe {
            at(len + ghost).write(at(ghost).read());
            at(stored - 1 - ghost).write(at(len - 1 - ghost).read());
        }
    }
}
