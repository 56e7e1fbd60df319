//! What a stencil kernel does with `x` and its residual.

use super::Table;
use super::ahead::Fetch;
use crate::simd::BLOCK;
use crate::simd::lanes::Lanes;

/// Where the registers of one row go.
pub(super) struct Sink<V: Lanes> {
    out: *mut V::Real,
    fetch: Fetch,
    /// For updates in place: the register before, all but done, with its last gain, and its residual.
    waiting: Option<[V; 3]>,
}

impl<V: Lanes> Sink<V> {
    #[inline(always)]
    pub fn new(out: *mut V::Real, fetch: Fetch) -> Self {
        Self { out, fetch, waiting: None }
    }

    #[inline(always)]
    unsafe fn push(&mut self, value: V) {
        // SAFETY: the caller pushes one register for each of the row's.
        unsafe { value.store(self.out) };
        self.out = self.out.wrapping_add(V::COUNT);
        self.fetch.turn();
    }
}

/// What becomes of `x` and the residual. The unsafe methods need the extras of a table's entry after its row sum, or room in the sink.
pub(super) trait Update: Copy {
    const IN_PLACE: bool = false;

    /// How many rows to skip from this one on, the step between those that take part, and for how many rows that holds.
    #[inline(always)]
    fn rows(self, _table: &Table, _plane: isize, _row: isize) -> [usize; 3] {
        [0, 1, usize::MAX]
    }

    unsafe fn gains<V: Lanes>(self, extras: *const V::Real) -> [V; 3];

    unsafe fn put<V: Lanes>(self, sink: &mut Sink<V>, gains: [V; 3], x_and_residual: [V; 2]);

    #[inline(always)]
    unsafe fn finish<V: Lanes>(self, _sink: &mut Sink<V>) {}
}

/// The residual itself.
#[derive(Clone, Copy)]
pub(super) struct Plain;

impl Update for Plain {
    #[inline(always)]
    unsafe fn gains<V: Lanes>(self, _: *const V::Real) -> [V; 3] {
        [V::splat(0.0); 3]
    }

    #[inline(always)]
    unsafe fn put<V: Lanes>(self, sink: &mut Sink<V>, _: [V; 3], [_, residual]: [V; 2]) {
        // SAFETY: the caller's promise.
        unsafe { sink.push(residual) }
    }
}

/// `keep x + weight D⁻¹ residual`; or with weight 0, the residual.
#[derive(Clone, Copy)]
pub(super) struct Jacobi {
    pub weight: f64,
    pub keep: f64,
}

impl Update for Jacobi {
    #[inline(always)]
    unsafe fn gains<V: Lanes>(self, extras: *const V::Real) -> [V; 3] {
        // SAFETY: the caller's promise.
        let gain = V::splat(self.weight).mul_add(unsafe { V::load(extras) }, V::splat(f64::from(self.weight == 0.0)));
        [gain, V::splat(self.keep), gain]
    }

    #[inline(always)]
    unsafe fn put<V: Lanes>(self, sink: &mut Sink<V>, [gain, keep, _]: [V; 3], [x, residual]: [V; 2]) {
        // SAFETY: the caller's promise.
        unsafe { sink.push(gain.mul_add(residual, keep * x)) }
    }
}

/// Both colours of a row in one visit. The first changes the residuals of the second by its own, times the couplings
/// that the table holds, so a register is done once the residuals on both sides of it are known.
#[derive(Clone, Copy)]
pub(super) struct InPlace {
    pub weight: f64,
    pub colour: usize,
    pub odd_first: bool,
}

impl Update for InPlace {
    const IN_PLACE: bool = true;

    #[inline(always)]
    fn rows(self, table: &Table, plane: isize, row: isize) -> [usize; 3] {
        table.rows_of_colour(self.colour, plane, row)
    }

    #[inline(always)]
    unsafe fn gains<V: Lanes>(self, extras: *const V::Real) -> [V; 3] {
        // SAFETY: the caller's promise.
        let (inverse, odd, left, right) = unsafe {
            (
                V::load(extras),
                V::load(extras.add(BLOCK)),
                V::load(extras.add(2 * BLOCK)),
                V::load(extras.add(3 * BLOCK)),
            )
        };
        let square = self.weight * self.weight;
        let second = odd.mul_add(
            V::splat(if self.odd_first { -square } else { square }),
            V::splat(if self.odd_first { square } else { 0.0 }),
        );
        [V::splat(self.weight) * inverse, second * left, second * right]
    }

    #[inline(always)]
    unsafe fn put<V: Lanes>(self, sink: &mut Sink<V>, [own, left, right]: [V; 3], [x, residual]: [V; 2]) {
        let mut before = V::splat(0.0);
        if let Some([value, gain, earlier]) = sink.waiting {
            // SAFETY: the caller's promise.
            unsafe { sink.push(gain.mul_add(earlier.right_neighbours(residual), value)) };
            before = earlier;
        }
        sink.waiting =
            Some([left.mul_add(residual.left_neighbours(before), own.mul_add(residual, x)), right, residual]);
    }

    #[inline(always)]
    unsafe fn finish<V: Lanes>(self, sink: &mut Sink<V>) {
        // SAFETY: the caller's promise. This pushes the last register, and the one that it adds is never pushed.
        unsafe { self.put(sink, [V::splat(0.0); 3], [V::splat(0.0); 2]) }
    }
}
