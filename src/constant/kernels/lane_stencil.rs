//! What one register of each half of a row adds to `A x`.
//!
//! Mirror rows share their weights, so they are added first. In mid-row the weights are even and the same in every lane,
//! and stay in registers. Elsewhere they come from the table. Both ways give the same bits.

use std::marker::PhantomData;
use std::ops::Range;

use super::half_row::{Extent, HalfRow};
use super::weights::{MOST_LINES, RowStencil};
use crate::simd::{Element, Lanes, opaque};

/// The shape of a stencil, as far as it is known when its loops are compiled.
pub(super) trait Shape {
    /// The rows in each group, and how many points wide it is. It is empty if any groups will do.
    const GROUPS: &[[usize; 2]];
    /// Whether it may reach two columns along a row.
    const IS_WIDE: bool;
}

macro_rules! shapes {
    ($($(#[$doc:meta])* $name:ident = $groups:expr, $width:literal wide;)*) => {$(
        $(#[$doc])*
        pub(super) struct $name;

        impl Shape for $name {
            const GROUPS: &[[usize; 2]] = &$groups;
            const IS_WIDE: bool = $width > 3;
        }
    )*};
}

shapes! {
    /// The coarse levels of the Laplacian, in 1D, 2D and 3D.
    Line3 = [[1, 3]], 3 wide;
    Box9 = [[1, 3], [2, 3]], 3 wide;
    Box27 = [[1, 3], [2, 3], [2, 3], [4, 3]], 3 wide;
    /// The finest and the coarse levels of a plate.
    Plate13 = [[1, 5], [2, 3], [2, 1]], 5 wide;
    Box25 = [[1, 5], [2, 5], [2, 5]], 5 wide;
    AnyNarrow = [], 3 wide;
    AnyWide = [], 5 wide;
}

/// The groups and the rows of the largest known shape.
const KNOWN_GROUPS: usize = 4;
const KNOWN_LINES: usize = 9;

/// What a register of columns adds to one half of `A x`: in its own lanes, one lane later, and one lane earlier.
#[derive(Clone, Copy)]
pub(super) struct Sums<V> {
    pub here: V,
    pub later: V,
    pub earlier: V,
}

/// The same by the distance that it goes: to the same column, to the column in the same lane of the other half, to the
/// column on the other side, and two columns back and on.
#[derive(Clone, Copy)]
struct Terms<V> {
    same: V,
    near: V,
    far: V,
    back: V,
    on: V,
}

/// The stencil of the rows in one class. It holds copies, which stay in registers since no store can change them.
pub(super) struct LaneStencil<V, S> {
    groups: [[u8; 2]; MOST_LINES],
    group_count: usize,
    offsets: [isize; KNOWN_LINES],
    slots: usize,
    /// The elements from the weights of the even half to those of the odd.
    to_odd: usize,
    /// For each group in mid-row, the weights at a distance of 0, 1 and 2 columns.
    regular: [[V; 3]; KNOWN_GROUPS],
    pub regular_inverse_diagonal: V,
    /// The whole registers that have those.
    regular_elements: Range<usize>,
    shape: PhantomData<S>,
}

impl<V: Lanes, S: Shape> LaneStencil<V, S> {
    pub const IS_KNOWN: bool = !S::GROUPS.is_empty();

    #[inline(always)]
    pub fn new(stencil: &RowStencil) -> Self {
        let mut groups = [[0; 2]; MOST_LINES];
        for (group, &[lines, width]) in groups.iter_mut().zip(&stencil.shape).filter(|_| !Self::IS_KNOWN) {
            *group = [lines as u8, width as u8];
        }
        let (mut offsets, lines) = ([0; KNOWN_LINES], const { lines_of(S::GROUPS) });
        offsets[..lines].copy_from_slice(&stencil.offsets[0][..lines]);
        let mut regular = [[V::splat(0.0); 3]; KNOWN_GROUPS];
        for (registers, weights) in regular.iter_mut().zip(&stencil.regular[..S::GROUPS.len()]) {
            *registers = [V::splat(weights[0]), V::splat(weights[1]), V::splat(weights[2])];
        }
        let start = stencil.regular_elements.start.next_multiple_of(V::COUNT);
        Self {
            groups,
            group_count: stencil.shape.len(),
            offsets,
            slots: stencil.slots,
            to_odd: stencil.start[1] - stencil.start[0],
            regular,
            regular_inverse_diagonal: V::splat(stencil.inverse_diagonal),
            regular_elements: start..stencil.regular_elements.end / V::COUNT * V::COUNT,
            shape: PhantomData,
        }
    }

    /// The registers of weights for each register of columns.
    #[inline(always)]
    pub fn slots(&self) -> usize {
        if Self::IS_KNOWN { const { slots_of(S::GROUPS) } } else { self.slots }
    }

    /// # Safety
    /// `weights` must be those of a register of the even half, in the table. That holds for the methods below too.
    #[inline(always)]
    pub unsafe fn inverse_diagonals(&self, weights: *const V::Real) -> [V; 2] {
        // SAFETY: the caller's promise, and this is the last slot.
        unsafe {
            let even = weights.add((self.slots() - 1) * V::COUNT);
            [V::load(even), V::load(even.add(self.to_odd))]
        }
    }

    /// The couplings of an even column to the odd ones of its own row, in the same lane and in the lane before.
    #[inline(always)]
    pub unsafe fn own_couplings(&self, weights: *const V::Real) -> [V; 2] {
        if !Self::IS_KNOWN && self.groups[0][1] == 1 {
            return [V::splat(0.0); 2];
        }
        // SAFETY: the caller's promise. The first group is the row itself, which is at least 3 wide.
        unsafe { [V::load(weights.add(self.to_odd + V::COUNT)), V::load(weights.add(self.to_odd + 2 * V::COUNT))] }
    }

    #[inline(always)]
    pub fn regular_own_couplings(&self) -> [V; 2] {
        [self.regular[0][1]; 2]
    }

    /// Whether the register that starts with this element has the weights of mid-row.
    #[inline(always)]
    pub fn is_regular(&self, index: usize) -> bool {
        Self::IS_KNOWN && self.regular_elements.contains(&index)
    }

    /// The regular elements to visit, but for the first register and any with padding.
    #[inline(always)]
    pub fn inner(&self, extent: &Extent) -> Range<usize> {
        let end = self.regular_elements.end.min(extent.end).min(extent.inner_end / V::COUNT * V::COUNT);
        self.regular_elements.start.max(extent.start + V::COUNT)..end
    }

    /// For the even and the odd half. `at` is a register of the even half of `row`, whose neighbours must be readable.
    #[inline(always)]
    pub unsafe fn regular_sums<E: Element>(&self, row: &HalfRow<E, V::Real>, at: *const E) -> [Sums<V>; 2] {
        // SAFETY: the caller's promise, and the table is not read.
        unsafe { self.walk::<E, true>(row, at, row.weights, [true; 2]) }
    }

    /// The same from the table, for the halves that are wanted.
    #[inline(always)]
    pub unsafe fn tabled_sums<E: Element>(
        &self,
        row: &HalfRow<E, V::Real>,
        at: *const E,
        weights: *const V::Real,
        wanted: [bool; 2],
    ) -> [Sums<V>; 2] {
        // SAFETY: the caller's promise.
        unsafe { self.walk::<E, false>(row, at, weights, wanted) }
    }

    #[inline(always)]
    unsafe fn walk<E: Element, const REGULAR: bool>(
        &self,
        row: &HalfRow<E, V::Real>,
        at: *const E,
        weights: *const V::Real,
        wanted: [bool; 2],
    ) -> [Sums<V>; 2] {
        let zero = V::splat(-0.0);
        // SAFETY: the caller promises this register. There is an offset for each row, and a weight for each point.
        let [even, odd] = unsafe {
            let mut walk = Walk {
                halves: [at, opaque(at.byte_offset(row.to_other))],
                offsets: if Self::IS_KNOWN { self.offsets.as_ptr() } else { row.offsets.as_ptr() },
                is_known: Self::IS_KNOWN,
                wanted,
                weights: [weights, weights.add(self.to_odd)],
                terms: [Terms { same: zero, near: zero, far: zero, back: zero, on: zero }; 2],
            };
            if !Self::IS_KNOWN {
                for &[lines, width] in &self.groups[..self.group_count] {
                    walk.add([lines.into(), usize::from(width).min(if S::IS_WIDE { 5 } else { 3 })], None);
                }
            }
            // Written out, so that each group is compiled for its own size.
            walk.add(const { group(S::GROUPS, 0) }, if REGULAR { Some(self.regular[0]) } else { None });
            walk.add(const { group(S::GROUPS, 1) }, if REGULAR { Some(self.regular[1]) } else { None });
            walk.add(const { group(S::GROUPS, 2) }, if REGULAR { Some(self.regular[2]) } else { None });
            walk.add(const { group(S::GROUPS, 3) }, if REGULAR { Some(self.regular[3]) } else { None });
            walk.terms
        };
        // An odd column comes just before the even one in the next lane.
        [
            Sums { here: even.same + even.near, later: even.far + even.on, earlier: even.back },
            Sums { here: odd.same + odd.near, later: odd.on, earlier: odd.far + odd.back },
        ]
    }
}

/// A weight for each point of each group, and the inverse diagonal.
const fn slots_of(groups: &[[usize; 2]]) -> usize {
    match groups {
        [] => 1,
        [[_, width], others @ ..] => *width + slots_of(others),
    }
}

const fn lines_of(groups: &[[usize; 2]]) -> usize {
    match groups {
        [] => 0,
        [[lines, _], others @ ..] => *lines + lines_of(others),
    }
}

const fn group(groups: &[[usize; 2]], index: usize) -> [usize; 2] {
    if index < groups.len() { groups[index] } else { [0; 2] }
}

/// A walk through the groups of a stencil.
struct Walk<V: Lanes, E> {
    halves: [*const E; 2],
    offsets: *const isize,
    /// In a known shape, the only group of one is the row itself.
    is_known: bool,
    wanted: [bool; 2],
    weights: [*const V::Real; 2],
    terms: [Terms<V>; 2],
}

impl<V: Lanes, E: Element> Walk<V, E> {
    #[inline(always)]
    unsafe fn add(&mut self, [lines, width]: [usize; 2], regular: Option<[V; 3]>) {
        if lines == 0 {
            return;
        }
        // SAFETY: the caller promises this group.
        unsafe {
            let (even, odd) = (self.sum_of_lines(self.halves[0], lines), self.sum_of_lines(self.halves[1], lines));
            if self.wanted[0] {
                self.terms[0].add([even, odd], width, self.weights[0], regular);
            }
            if self.wanted[1] {
                self.terms[1].add([odd, even], width, self.weights[1], regular);
            }
            self.offsets = self.offsets.add(lines);
            self.weights = [self.weights[0].add(width * V::COUNT), self.weights[1].add(width * V::COUNT)];
        }
    }

    /// A group has one, two or four rows.
    #[inline(always)]
    unsafe fn sum_of_lines(&self, at: *const E, lines: usize) -> V {
        // SAFETY: the caller promises this group.
        unsafe {
            if lines == 1 {
                return V::load_all(if self.is_known { at } else { at.offset(*self.offsets) });
            }
            let pair = V::load_pair(at, *self.offsets, *self.offsets.add(1));
            if lines == 2 { pair } else { pair + V::load_pair(at, *self.offsets.add(2), *self.offsets.add(3)) }
        }
    }
}

impl<V: Lanes> Terms<V> {
    /// Adds one group, given the sums of its rows in this half and in the other.
    #[inline(always)]
    unsafe fn add(&mut self, [same, other]: [V; 2], width: usize, table: *const V::Real, regular: Option<[V; 3]>) {
        macro_rules! weight {
            ($slot:literal) => {
                match regular {
                    Some(weights) => weights[usize::div_ceil($slot, 2)],
                    // SAFETY: the caller promises `width` registers of weights.
                    None => unsafe { V::load(table.add($slot * V::COUNT)) },
                }
            };
        }
        self.same = weight!(0).mul_add(same, self.same);
        if width > 1 {
            self.near = weight!(1).mul_add(other, self.near);
            self.far = weight!(2).mul_add(other, self.far);
        }
        if width > 3 {
            self.back = weight!(3).mul_add(same, self.back);
            self.on = weight!(4).mul_add(same, self.on);
        }
    }
}
