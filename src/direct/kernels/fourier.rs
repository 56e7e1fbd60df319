//! A real transform as a complex one, between two sparse maps. It takes two registers of columns at once, as one complex value.

use faer::{MatMut, MatRef};
use stencilmg_stencils::{StencilError, memory};

use super::butterflies::Butterflies;
use super::complex::Complex;
use super::{ALIGNMENT, Direction};
use crate::direct::table::Table;
use crate::precision::Precision;
use crate::simd::{BLOCK, Element, Kernel, Lanes, Simd};

/// A complex matrix with at most `TERMS` entries in a row.
pub struct Map<const TERMS: usize> {
    columns: usize,
    sources: Vec<[u32; TERMS]>,
    weights: Table,
}

/// A row, a column and a weight.
pub type Entry = (usize, usize, [f64; 2]);

impl<const TERMS: usize> Map<TERMS> {
    pub fn new([rows, columns]: [usize; 2], entries: impl Iterator<Item = Entry>) -> Result<Self, StencilError> {
        let (mut sources, mut counts, mut weights) =
            (memory::filled(rows, [0; TERMS])?, memory::filled(rows, 0)?, Table::default());
        weights.reset([1, 2 * TERMS * rows])?;
        for (row, column, [real, imaginary]) in entries {
            assert!(column < columns);
            sources[row][counts[row]] = column as u32;
            weights.set(0, 2 * (TERMS * row + counts[row]), real);
            weights.set(0, 2 * (TERMS * row + counts[row]) + 1, imaginary);
            counts[row] += 1;
        }
        Ok(Self { columns, sources, weights })
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.sources[..]) + self.weights.bytes()
    }

    /// # Safety
    /// There must be a value for each of its columns to read, and for each of its rows to write.
    #[inline(always)]
    unsafe fn apply<V: Lanes, E: Element>(&self, from: Values<E>, to: Values<E>) {
        let weights = self.weights.values::<E>().as_ptr().cast::<[[E; 2]; TERMS]>();
        for (row, sources) in self.sources.iter().enumerate() {
            // SAFETY: the caller's promise, and `new` has made the weights.
            unsafe {
                let weights = &*weights.add(row);
                let mut sum = from.read::<V>(sources[0] as usize) * Complex::splat(weights[0]);
                for term in 1..TERMS {
                    sum = from.read::<V>(sources[term] as usize).mul_add(Complex::splat(weights[term]), sum);
                }
                to.write(row, sum);
            }
        }
    }
}

/// Complex values that lie `pitch` apart, each as so many real parts, and at an `offset` as many imaginary ones.
#[derive(Clone, Copy)]
struct Values<E> {
    first: *mut E,
    pitch: isize,
    offset: usize,
    count: usize,
}

impl<E: Element> Values<E> {
    #[inline(always)]
    fn packed<V: Lanes>(first: *mut E) -> Self {
        Self { first, pitch: 2 * V::COUNT as isize, offset: V::COUNT, count: V::COUNT }
    }

    /// The columns of a matrix from one on. Where they run out, the two registers overlap.
    #[inline(always)]
    fn columns<V: Lanes>(matrix: MatRef<E>, first: usize) -> Self {
        let count = if V::COUNT > ALIGNMENT { V::COUNT.min(matrix.ncols() - first) } else { V::COUNT };
        let offset = V::COUNT.min(matrix.ncols() - first - count);
        Self { first: matrix.ptr_at(0, first).cast_mut(), pitch: matrix.row_stride(), offset, count }
    }

    #[inline(always)]
    unsafe fn read<V: Lanes>(self, index: usize) -> Complex<V> {
        let at = self.first.wrapping_offset(index as isize * self.pitch);
        // SAFETY: the caller's promise.
        unsafe { Complex(V::load_some(at, self.count), V::load_some(at.add(self.offset), self.count)) }
    }

    #[inline(always)]
    unsafe fn write<V: Lanes>(self, index: usize, value: Complex<V>) {
        let at = self.first.wrapping_offset(index as isize * self.pitch);
        // SAFETY: the caller's promise.
        unsafe {
            value.0.store_some(at, self.count);
            value.1.store_some(at.add(self.offset), self.count);
        }
    }
}

/// `to ← after F before from`, on the columns or the rows of matrices that have a multiple of [`ALIGNMENT`] columns.
pub struct Fourier<'a, E, const BEFORE: usize, const AFTER: usize> {
    pub before: &'a Map<BEFORE>,
    pub butterflies: &'a Butterflies,
    pub after: &'a Map<AFTER>,
    pub direction: Direction,
    pub from: MatRef<'a, E>,
    pub to: MatMut<'a, E>,
    pub scratch: &'a mut [E],
}

/// The bytes for a transform of so many points, in either precision.
pub fn scratch_for_fourier(simd: Simd, points: usize, butterflies: &Butterflies) -> usize {
    (butterflies.len() + points.next_multiple_of(BLOCK)) * 2 * simd.lanes(Precision::F64) * size_of::<f64>()
}

impl<E: Element, const BEFORE: usize, const AFTER: usize> Fourier<'_, E, BEFORE, AFTER> {
    pub fn run(self, simd: Simd) {
        let (Self { before, butterflies, after, from, to, .. }, points) = (&self, self.before.columns);
        assert!([before.sources.len(), after.columns] == [butterflies.len(); 2] && after.sources.len() == points);
        assert!([from.col_stride(), to.col_stride()] == [1; 2] && from.shape() == to.shape());
        assert!(from.ncols().is_multiple_of(ALIGNMENT) && from.nrows() > 0);
        assert!(if self.direction == Direction::Down { from.nrows() == points } else { from.ncols() >= points });
        assert!(
            size_of_val(self.scratch) >= scratch_for_fourier(simd, points, butterflies)
                && self.scratch.as_ptr().addr().is_multiple_of(64)
        );
        simd.run_for::<E, _>(Checked { simd, job: self });
    }
}

struct Checked<'a, E, const BEFORE: usize, const AFTER: usize> {
    simd: Simd,
    job: Fourier<'a, E, BEFORE, AFTER>,
}

impl<E: Element, const BEFORE: usize, const AFTER: usize> Kernel for Checked<'_, E, BEFORE, AFTER> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Fourier { before, butterflies, after, direction, from, to, scratch } = self.job;
        let (to, scratch, is_down) = (to.as_ref(), scratch.as_mut_ptr(), direction == Direction::Down);
        let [spectrum, tile] =
            [scratch, scratch.wrapping_add(2 * V::COUNT * butterflies.len())].map(Values::packed::<V>);
        for first in (0..if is_down { from.ncols() } else { from.nrows() }).step_by(2 * V::COUNT) {
            // SAFETY: `Fourier::run` has checked the shapes, and `to` is borrowed mutably.
            unsafe {
                if !is_down {
                    transpose::<V, E, false>(from, [first, before.columns], tile.first);
                }
                before.apply::<V, E>(if is_down { Values::columns::<V>(from, first) } else { tile }, spectrum);
                self.simd.run_for::<E, _>(InPlace(butterflies, scratch));
                after.apply::<V, E>(spectrum, if is_down { Values::columns::<V>(to, first) } else { tile });
                if !is_down {
                    transpose::<V, E, true>(to, [first, before.columns], tile.first);
                }
            }
        }
    }
}

/// Both ways share its code. It has room for the values, on a cache line.
struct InPlace<'a, E>(&'a Butterflies, *mut E);

impl<E: Element> Kernel for InPlace<'_, E> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        // SAFETY: a register has the layout of its lanes.
        unsafe { self.0.run::<V, E>(self.1.cast()) }
    }
}

/// Makes so many columns of two registers' worth of rows, from the `first` on, into packed values, or goes `BACK`. Past the last
/// row, it repeats that one.
///
/// # Safety
/// The tile must have room for those columns, up to a whole register. To go back, the matrix must be writable.
#[inline(always)]
unsafe fn transpose<V: Lanes, E: Element, const BACK: bool>(
    matrix: MatRef<E>,
    [first, columns]: [usize; 2],
    tile: *mut E,
) {
    let mut rows = [[matrix.as_ptr().cast_mut(); BLOCK]; 2];
    for row in 0..2 * V::COUNT {
        rows[row / V::COUNT][row % V::COUNT] = matrix.ptr_at((first + row).min(matrix.nrows() - 1), 0).cast_mut();
    }
    for column in (0..columns).step_by(V::COUNT) {
        let count = if V::COUNT > ALIGNMENT { V::COUNT.min(columns - column) } else { V::COUNT };
        for (part, rows) in rows.iter().enumerate() {
            let (mut square, corner) = ([V::splat(0.0); BLOCK], tile.wrapping_add((2 * column + part) * V::COUNT));
            // SAFETY: the caller's promise, and the columns of the matrix go on to a multiple of `ALIGNMENT`.
            unsafe {
                for k in 0..V::COUNT {
                    square[k] = if BACK {
                        V::load_all(corner.add(2 * k * V::COUNT))
                    } else {
                        V::load_some(rows[k].add(column), count)
                    };
                }
                V::transpose(&mut square);
                for k in 0..V::COUNT {
                    if BACK {
                        square[k].store_some(rows[k].add(column), count)
                    } else {
                        square[k].store_some(corner.add(2 * k * V::COUNT), V::COUNT)
                    }
                }
            }
        }
    }
}
