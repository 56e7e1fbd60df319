//! Any stencil up to five points wide.
//!
//! Each register of `x` is multiplied where it lies, and the sums are shifted to the columns that they belong to. So a
//! stencil costs at most two shifts however many rows it has, and every load is aligned.

use std::marker::PhantomData;

use super::prefetch::Cursor;
use super::relax::{Extent, Family, HalfRow, RowKernel};
use super::weights::RowStencil;
use crate::simd::{BLOCK, Element, Lanes, opaque};

/// The shape of a stencil, if it is known when its loops are compiled.
pub(super) trait Shape {
    /// The rows in each group, and how many points wide it is. It is empty if any shape will do.
    const GROUPS: &[[usize; 2]];
}

macro_rules! shapes {
    ($($(#[$doc:meta])* $name:ident = $groups:expr;)*) => {$(
        $(#[$doc])*
        pub(super) struct $name;

        impl Shape for $name {
            const GROUPS: &[[usize; 2]] = &$groups;
        }

        impl Family for $name {
            type Kernel<V: Lanes> = General<V, Self>;
        }
    )*};
}

shapes! {
    /// The coarse levels of the Laplacian, in 2D and in 3D.
    Box9 = [[1, 3], [2, 3]];
    Box27 = [[1, 3], [2, 3], [2, 3], [4, 3]];
    /// The finest and the coarse levels of a plate.
    Plate13 = [[1, 5], [2, 3], [2, 1]];
    Box25 = [[1, 5], [2, 5], [2, 5]];
    AnyShape = [];
}

/// The rows of a stencil that is five points wide.
const MOST_LINES: usize = 25;

pub(super) struct General<V, S> {
    groups: [[u8; 2]; MOST_LINES],
    group_count: usize,
    slots: usize,
    b_scale: V,
    omega: V,
    shape: PhantomData<S>,
}

/// What one register of columns adds to `A x`: in its own lanes, one lane later, and one lane earlier.
#[derive(Clone, Copy)]
struct Sums<V> {
    here: V,
    later: V,
    earlier: V,
}

impl<V: Lanes, S: Shape> RowKernel<V> for General<V, S> {
    #[inline(always)]
    fn new(stencil: &RowStencil, b_scale: f64, omega: Option<f64>) -> Self {
        let mut groups = [[0; 2]; MOST_LINES];
        for (group, &[lines, width]) in groups.iter_mut().zip(&stencil.shape).filter(|_| S::GROUPS.is_empty()) {
            *group = [lines as u8, width as u8];
        }
        Self {
            groups,
            group_count: stencil.shape.len(),
            slots: stencil.slots,
            b_scale: V::splat(b_scale),
            omega: V::splat(omega.unwrap_or(0.0)),
            shape: PhantomData,
        }
    }

    #[inline(always)]
    unsafe fn half_row<E: Element, const ODD: bool, const RELAXES: bool>(
        &self,
        row: &HalfRow<E, V::Real>,
        extent: &Extent,
        prefetch: &mut Cursor,
    ) {
        let is_wide = const { S::GROUPS.is_empty() || S::GROUPS[0][1] == 5 };
        let (looks_back, looks_ahead) = (is_wide || !ODD, is_wide || ODD);
        let (zero, slots) =
            (V::splat(0.0), if S::GROUPS.is_empty() { self.slots } else { const { slots_of(S::GROUPS) } });
        // A copy stays in registers, since no store can change it.
        let mut known = [0; 9];
        let lines = const { lines_of(S::GROUPS) };
        known[..lines].copy_from_slice(&row.offsets[..lines]);
        let row = HalfRow { offsets: if lines > 0 { &known } else { row.offsets }, ..*row };
        let weights_at = |index: usize| row.weights.wrapping_add(extent.position(index) * slots);
        // SAFETY: the caller promises the half row and its neighbours, and the table has `slots` registers for each.
        unsafe {
            // The ends are read before anything is written, since in a ring they are part of this half row.
            let mut before = match extent.before::<V>(extent.start) {
                Some(index) if looks_back => self.sums::<E, ODD>(&row, row.x.add(index), weights_at(index)).later,
                _ => zero,
            };
            let beyond = match extent.after(extent.end) {
                Some(index) if looks_ahead => self.sums::<E, ODD>(&row, row.x.add(index), weights_at(index)).earlier,
                _ => zero,
            };
            // A register that looks ahead is finished one turn later.
            let (mut defect, mut earlier, mut inverse_diagonal) = (zero, zero, zero);
            let (first, end, middle) = (row.x.add(extent.start), row.x.add(extent.end), row.x.wrapping_add(BLOCK));
            let (mut at, mut weights) = (opaque(first), weights_at(extent.start));
            while at < end {
                prefetch.advance::<V>();
                let sums = self.sums::<E, ODD>(&row, at, weights);
                if looks_ahead && at != first {
                    let defect = defect - earlier.right_neighbours(sums.earlier);
                    self.finish::<E, RELAXES>(&row, at.sub(V::COUNT), defect, inverse_diagonal);
                }
                defect = sums.here;
                if looks_back {
                    defect = defect + sums.later.left_neighbours(before);
                }
                defect = self.b_scale * row.b(at) - defect;
                (before, earlier) = (sums.later, sums.earlier);
                inverse_diagonal = V::load(weights.add((slots - 1) * V::COUNT));
                if !looks_ahead {
                    self.finish::<E, RELAXES>(&row, at, defect, inverse_diagonal);
                }
                if at.addr().wrapping_sub(middle.addr()) >= extent.elided * size_of::<E>() {
                    weights = weights.wrapping_add(slots * V::COUNT);
                }
                at = opaque(at.add(V::COUNT));
            }
            if looks_ahead {
                let defect = defect - earlier.right_neighbours(beyond);
                self.finish::<E, RELAXES>(&row, at.sub(V::COUNT), defect, inverse_diagonal);
            }
        }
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

impl<V: Lanes, S: Shape> General<V, S> {
    /// `to ← x + ω D⁻¹ defect`, or the defect itself.
    #[inline(always)]
    unsafe fn finish<E: Element, const RELAXES: bool>(
        &self,
        row: &HalfRow<E, V::Real>,
        at: *const E,
        defect: V,
        inverse_diagonal: V,
    ) {
        // SAFETY: the caller promises this register.
        unsafe {
            let result =
                if RELAXES { (self.omega * inverse_diagonal).mul_add(defect, V::load_all(at)) } else { defect };
            row.store::<V, RELAXES>(at, result);
        }
    }

    #[inline(always)]
    unsafe fn sums<E: Element, const ODD: bool>(
        &self,
        row: &HalfRow<E, V::Real>,
        at: *const E,
        weights: *const V::Real,
    ) -> Sums<V> {
        let zero = V::splat(-0.0);
        let mut walk =
            Walk { offsets: row.offsets.as_ptr(), is_own: false, weights, own: zero, near: zero, sums: [zero; 2] };
        // SAFETY: the caller promises this register. There is an offset for each row, and a weight for each point.
        unsafe {
            let halves = [at, opaque(at.byte_offset(row.to_other))];
            if S::GROUPS.is_empty() {
                for &[lines, width] in &self.groups[..self.group_count] {
                    walk.add::<E, ODD>(halves, [lines.into(), width.into()]);
                }
            }
            // Written out, so that each group is compiled for its own size.
            walk.is_own = true;
            walk.add::<E, ODD>(halves, const { group(S::GROUPS, 0) });
            walk.add::<E, ODD>(halves, const { group(S::GROUPS, 1) });
            walk.add::<E, ODD>(halves, const { group(S::GROUPS, 2) });
            walk.add::<E, ODD>(halves, const { group(S::GROUPS, 3) });
        }
        Sums { here: walk.own + walk.near, earlier: walk.sums[0], later: walk.sums[1] }
    }
}

const fn group(groups: &[[usize; 2]], index: usize) -> [usize; 2] {
    if index < groups.len() { groups[index] } else { [0; 2] }
}

/// A walk through the groups of a stencil.
struct Walk<V: Lanes> {
    offsets: *const isize,
    /// Whether a group of one is known to be the row itself.
    is_own: bool,
    weights: *const V::Real,
    /// What goes to the same lane from each half, and what goes to the lanes before and after.
    own: V,
    near: V,
    sums: [V; 2],
}

impl<V: Lanes> Walk<V> {
    #[inline(always)]
    unsafe fn add<E: Element, const ODD: bool>(&mut self, [same, other]: [*const E; 2], [lines, width]: [usize; 2]) {
        if lines == 0 {
            return;
        }
        // SAFETY: the caller promises this group.
        unsafe {
            let same = self.sum_of_lines(same, lines);
            self.own = V::load(self.weights).mul_add(same, self.own);
            if width > 1 {
                let (other, far) = (self.sum_of_lines(other, lines), usize::from(!ODD));
                self.near = V::load(self.weights.add(V::COUNT)).mul_add(other, self.near);
                self.sums[far] = V::load(self.weights.add(2 * V::COUNT)).mul_add(other, self.sums[far]);
            }
            if width > 3 {
                self.sums[0] = V::load(self.weights.add(3 * V::COUNT)).mul_add(same, self.sums[0]);
                self.sums[1] = V::load(self.weights.add(4 * V::COUNT)).mul_add(same, self.sums[1]);
            }
            (self.offsets, self.weights) = (self.offsets.add(lines), self.weights.add(width * V::COUNT));
        }
    }

    /// A group has one, two or four rows.
    #[inline(always)]
    unsafe fn sum_of_lines<E: Element>(&self, at: *const E, lines: usize) -> V {
        // SAFETY: the caller promises this group.
        unsafe {
            if lines == 1 {
                return V::load_all(if self.is_own { at } else { at.offset(*self.offsets) });
            }
            let pair = V::load_pair(at, *self.offsets, *self.offsets.add(1));
            if lines == 2 { pair } else { pair + V::load_pair(at, *self.offsets.add(2), *self.offsets.add(3)) }
        }
    }
}
