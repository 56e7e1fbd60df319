//! The product of two small matrices, read where they lie.

use faer::{MatMut, MatRef};

use crate::simd::{Element, Kernel, Lanes, Simd};

/// Rows are read and written in pieces of so many columns. Only a longer register needs a mask.
pub const ALIGNMENT: usize = 8;

/// `to ← left right`, or with `adds` their sum. It is wanted in so many columns, and spoils those up to a multiple of
/// [`ALIGNMENT`].
pub struct Product<'a, E> {
    pub to: MatMut<'a, E>,
    pub left: MatRef<'a, E>,
    pub right: MatRef<'a, E>,
    pub columns: usize,
    pub adds: bool,
}

impl<E: Element> Product<'_, E> {
    pub fn run(self, simd: Simd) {
        let Self { to, left, right, .. } = &self;
        assert!(to.nrows() == left.nrows() && left.ncols() == right.nrows());
        assert!(self.columns.next_multiple_of(ALIGNMENT) <= to.ncols().min(right.ncols()));
        assert!([to.col_stride(), left.col_stride(), right.col_stride()] == [1; 3]);
        simd.run_for::<E, _>(Checked(self));
    }
}

struct Checked<'a, E>(Product<'a, E>);

impl<E: Element> Kernel for Checked<'_, E> {
    type Output = ();

    /// A tile has as many sums as the registers can hold: there are 32 of 64 bytes, and 16 of any other size.
    #[inline(always)]
    fn run<V: Lanes>(self) {
        let (columns, mut first) = (self.0.columns, 0);
        while first < columns {
            first += match (size_of::<V>(), (columns - first).div_ceil(V::COUNT)) {
                (64, 3 | 5 | 6) => self.panel::<V, 3>(first),
                (64, 4..) => self.panel::<V, 4>(first),
                (_, 2..) => self.panel::<V, 2>(first),
                _ => self.panel::<V, 1>(first),
            };
        }
    }
}

impl<E: Element> Checked<'_, E> {
    /// `WIDE` registers of columns, of which only the last may be short. Returns their width.
    #[inline(always)]
    fn panel<V: Lanes, const WIDE: usize>(&self, first: usize) -> usize {
        let (rows, mut top) = (self.0.to.nrows(), 0);
        let mut counts = [V::COUNT; WIDE];
        if V::COUNT > ALIGNMENT {
            counts[WIDE - 1] = V::COUNT.min(self.0.columns - first - (WIDE - 1) * V::COUNT);
        }
        while top < rows {
            top += match rows - top {
                ..=4 | 7 | 8 => self.tile::<V, 4, WIDE>([top, first], counts),
                _ => self.tile::<V, 6, WIDE>([top, first], counts),
            };
        }
        WIDE * V::COUNT
    }

    /// `TALL` rows of those. Past the last row, it repeats that one.
    #[inline(always)]
    fn tile<V: Lanes, const TALL: usize, const WIDE: usize>(
        &self,
        [top, first]: [usize; 2],
        counts: [usize; WIDE],
    ) -> usize {
        let Product { to, left, right, adds, .. } = &self.0;
        let (mut lefts, mut starts, mut sums) =
            ([left.as_ptr(); TALL], [to.as_ptr_mut(); TALL], [[V::splat(0.0); WIDE]; TALL]);
        for row in 0..TALL {
            let index = (top + row).min(to.nrows() - 1) as isize;
            lefts[row] = lefts[row].wrapping_offset(index * left.row_stride());
            starts[row] = starts[row].wrapping_offset(index * to.row_stride()).wrapping_add(first);
        }
        // SAFETY: `run` has checked that each matrix has these rows and columns.
        unsafe {
            if *adds {
                for (start, sums) in starts.iter().zip(&mut sums) {
                    for register in 0..WIDE {
                        sums[register] = V::load_some(start.add(register * V::COUNT), counts[register]);
                    }
                }
            }
            let mut rights = right.as_ptr().wrapping_add(first);
            for depth in 0..left.ncols() {
                let mut factors = [V::splat(0.0); WIDE];
                for register in 0..WIDE {
                    factors[register] = V::load_some(rights.add(register * V::COUNT), counts[register]);
                }
                for (start, sums) in lefts.iter().zip(&mut sums) {
                    let value = V::splat(start.add(depth).read().widen());
                    for register in 0..WIDE {
                        sums[register] = value.mul_add(factors[register], sums[register]);
                    }
                }
                rights = rights.wrapping_offset(right.row_stride());
            }
            for (start, sums) in starts.iter().zip(&sums) {
                for register in 0..WIDE {
                    sums[register].store_some(start.add(register * V::COUNT), counts[register]);
                }
            }
        }
        TALL
    }
}
