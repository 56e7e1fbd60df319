//! Tridiagonal solves down the columns of a matrix, for many modes side by side.
//!
//! Elimination passes on what a point leaks to the walls and to the shift, not its pivot. Nothing is then subtracted, so a mode
//! of almost no energy keeps all its digits. With `c` the coupling to the next point, and `g` that to the last of a ring:
//!
//! ```text
//! d = leak + c + g;   leak' += c leak / d;   b' += c b / d;   g' = c g / d;   x = (b + c x' + g x_last) / d
//! ```

use std::marker::PhantomData;

use faer::{MatMut, MatRef};
use stencilmg_stencils::separable::Link;

use super::ALIGNMENT;
use super::complex::Complex;
use crate::direct::chain::is_ring;
use crate::precision::Precision;
use crate::simd::{Element, Kernel, Lanes, Simd, prefetch};

/// So many registers hide the latency of a division.
const REGISTERS: usize = 4;

/// `shift + i imaginary + scale L`. If it is complex, a solve is with its product with its conjugate.
#[derive(Clone, Copy, Default)]
pub struct Factor {
    pub shift: f64,
    pub imaginary: f64,
    pub scale: f64,
}

/// Solves with a factor in which `L` is `weight M⁻¹K`, plus the eigenvalue of the column. A singular line ends in 0.
pub struct Lines<'a, E> {
    pub links: &'a [Link],
    pub weight: f64,
    pub factor: Factor,
    pub eigenvalues: &'a [E],
    /// The right-hand sides, unless `x` holds them.
    pub b: Option<MatRef<'a, E>>,
    pub x: MatMut<'a, E>,
    pub scratch: &'a mut [E],
}

/// The bytes for a solve with so many columns, in either precision.
pub fn scratch_for_lines(simd: Simd, links: &[Link], columns: usize, is_complex: bool) -> usize {
    links.len()
        * slots(is_complex, is_ring(links))
        * columns.min(REGISTERS * simd.lanes(Precision::F64))
        * size_of::<f64>()
}

/// What is kept of each point: `b / d`, `c / d`, and in a ring `g / d`.
const OWN: usize = 0;
const TO_NEXT: usize = 1;
const TO_LAST: usize = 2;

/// The rows of scratch that those take.
const fn slots(is_complex: bool, is_ring: bool) -> usize {
    (2 + is_ring as usize) * (1 + is_complex as usize)
}

impl<E: Element> Lines<'_, E> {
    /// There is one column, or a multiple of [`ALIGNMENT`]. A ring is solved a column at a time.
    pub fn run(self, simd: Simd) {
        let (is_complex, shape) = (self.factor.imaginary != 0.0, (self.links.len(), self.eigenvalues.len()));
        assert!(shape.0 > 0 && (shape.1 == 1 || shape.1.is_multiple_of(ALIGNMENT)));
        assert!(self.x.shape() == shape && self.x.col_stride() == 1);
        assert!(self.b.is_none_or(|b| b.shape() == shape && b.col_stride() == 1));
        assert!(size_of_val(self.scratch) >= scratch_for_lines(simd, self.links, shape.1, is_complex));
        match (is_complex, is_ring(self.links)) {
            (false, false) => simd.run_for::<E, _>(Checked::<E, false, false>(self)),
            (false, true) => simd.run_for::<E, _>(Checked::<E, false, true>(self)),
            (true, false) => simd.run_for::<E, _>(Checked::<E, true, false>(self)),
            (true, true) => simd.run_for::<E, _>(Checked::<E, true, true>(self)),
        }
    }
}

struct Checked<'a, E, const COMPLEX: bool, const RING: bool>(Lines<'a, E>);

impl<E: Element, const COMPLEX: bool, const RING: bool> Kernel for Checked<'_, E, COMPLEX, RING> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let (scratch, columns) = (self.0.scratch.as_mut_ptr(), self.0.x.ncols());
        // SAFETY: `Lines::run` has checked the shapes.
        unsafe {
            if RING || columns == 1 {
                for first in 0..columns {
                    Chunk::<V, E, COMPLEX, RING, 1>::new(&self.0, scratch, first).solve();
                }
                return;
            }
            for first in (0..columns).step_by(REGISTERS * V::COUNT) {
                Chunk::<V, E, COMPLEX, RING, REGISTERS>::new(&self.0, scratch, first).solve();
            }
        }
    }
}

/// `WIDE` registers of columns that are solved for together, or if that is 1, a single column. Where the columns run out, the last
/// register is repeated. Its unsafe methods need the shapes that [`Lines::run`] checks.
struct Chunk<'a, V, E, const COMPLEX: bool, const RING: bool, const WIDE: usize> {
    lines: &'a Lines<'a, E>,
    scratch: *mut E,
    first: usize,
    width: usize,
    /// Of each register, from the first column.
    offsets: [usize; WIDE],
    count: usize,
    lanes: PhantomData<V>,
}

impl<'a, V: Lanes, E: Element, const COMPLEX: bool, const RING: bool, const WIDE: usize>
    Chunk<'a, V, E, COMPLEX, RING, WIDE>
{
    #[inline(always)]
    fn new(lines: &'a Lines<'a, E>, scratch: *mut E, first: usize) -> Self {
        let (width, mut offsets) =
            ((lines.x.ncols() - first).min(if WIDE == 1 { 1 } else { WIDE * V::COUNT }), [0; WIDE]);
        for (register, offset) in offsets.iter_mut().enumerate() {
            *offset = (register * V::COUNT).min(width.saturating_sub(V::COUNT));
        }
        let count = if V::COUNT > ALIGNMENT { width.min(V::COUNT) } else { V::COUNT };
        Self { lines, scratch, first, width, offsets, count, lanes: PhantomData }
    }

    #[inline(always)]
    unsafe fn load(&self, row: *const E, register: usize) -> V {
        // SAFETY: the caller's promise.
        unsafe {
            if WIDE == 1 {
                V::splat(row.read().widen())
            } else {
                V::load_some(row.add(self.offsets[register]), self.count)
            }
        }
    }

    #[inline(always)]
    unsafe fn store(&self, value: V, row: *mut E, register: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            if WIDE == 1 {
                row.write(E::narrow(value.first()))
            } else {
                value.store_some(row.add(self.offsets[register]), self.count)
            }
        }
    }

    /// One of the [`slots`] of a point.
    #[inline(always)]
    fn kept(&self, point: usize, slot: usize) -> *mut E {
        self.scratch.wrapping_add((point * slots(COMPLEX, RING) + slot) * self.width)
    }

    #[inline(always)]
    unsafe fn keep(&self, value: Complex<V, COMPLEX>, point: usize, slot: usize, register: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            self.store(value.0, self.kept(point, slot * (1 + usize::from(COMPLEX))), register);
            if COMPLEX {
                self.store(value.1, self.kept(point, 2 * slot + 1), register);
            }
        }
    }

    #[inline(always)]
    unsafe fn fetch(&self, point: usize, slot: usize, register: usize) -> Complex<V, COMPLEX> {
        // SAFETY: the caller's promise.
        unsafe {
            let real = self.load(self.kept(point, slot * (1 + usize::from(COMPLEX))), register);
            Complex(real, if COMPLEX { self.load(self.kept(point, 2 * slot + 1), register) } else { real })
        }
    }

    #[inline(always)]
    unsafe fn solve(&self) {
        // SAFETY: the caller's promise.
        unsafe { self.substitute(self.eliminate()) }
    }

    /// Returns `x` at the last point.
    #[inline(always)]
    unsafe fn eliminate(&self) -> [Complex<V, COMPLEX>; WIDE] {
        let Lines { links, weight, factor, eigenvalues, b, ref x, .. } = *self.lines;
        let (scale, zero, last) = (factor.scale * weight, Complex::<V, COMPLEX>::real(V::splat(0.0)), links.len() - 1);
        let (row, pitch) = b.map_or((x.as_ptr(), x.row_stride()), |b| (b.as_ptr(), b.row_stride()));
        let mut row = row.wrapping_add(self.first);
        // What has been passed on to the present point, and to the last of a ring.
        let [mut shifts, mut leaks, mut sources, mut seams, mut last_leaks, mut last_sources] = [[zero; WIDE]; 6];
        // SAFETY: the caller's promise.
        unsafe {
            for k in 0..WIDE {
                let own = self.load(eigenvalues.as_ptr().add(self.first), k);
                shifts[k] =
                    Complex(own.mul_add(V::splat(factor.scale), V::splat(factor.shift)), V::splat(factor.imaginary));
                leaks[k] = shifts[k].affine(V::splat(links[0].mass), V::splat(scale * links[0].leak));
                sources[k] = Complex::real(self.load(row, k));
                seams[k] = shifts[k].affine(V::splat(-links[last].overlap), V::splat(scale * links[last].coupling));
            }
            for (point, (link, next)) in links.iter().zip(&links[1..]).enumerate() {
                row = row.wrapping_offset(pitch);
                for line in 0..WIDE * size_of::<V>() / 64 {
                    prefetch(row.addr() + WIDE * size_of::<V>() + 64 * line);
                }
                let (minus_overlap, own_coupling) = (V::splat(-link.overlap), V::splat(scale * link.coupling));
                let (mass, own_leak) = (V::splat(next.mass), V::splat(scale * next.leak));
                for k in 0..WIDE {
                    let (leak, b, coupling) = (leaks[k], sources[k], shifts[k].affine(minus_overlap, own_coupling));
                    let inverse = (leak + if RING { coupling + seams[k] } else { coupling }).inverse();
                    let ratio = coupling * inverse;
                    leaks[k] = (coupling * leak).mul_add(inverse, shifts[k].affine(mass, own_leak));
                    sources[k] = ratio.mul_add(b, Complex::real(self.load(row, k)));
                    self.keep(b * inverse, point, OWN, k);
                    self.keep(ratio, point, TO_NEXT, k);
                    if RING {
                        let share = seams[k] * inverse;
                        last_leaks[k] = share.mul_add(leak, last_leaks[k]);
                        last_sources[k] = share.mul_add(b, last_sources[k]);
                        seams[k] = (seams[k] * ratio).flushed();
                        self.keep(share, point, TO_LAST, k);
                    }
                }
            }
        }
        for k in 0..WIDE {
            let pivot = leaks[k] + last_leaks[k];
            sources[k] = (sources[k] + last_sources[k]) * pivot.inverse();
            if !COMPLEX {
                sources[k].0 = sources[k].0.where_positive(pivot.0);
            }
        }
        sources
    }

    #[inline(always)]
    unsafe fn substitute(&self, ends: [Complex<V, COMPLEX>; WIDE]) {
        let (Lines { links, factor, x: matrix, .. }, mut x) = (self.lines, ends);
        let gain = V::splat(-factor.imaginary.recip());
        let (mut point, mut row) = (links.len() - 1, matrix.ptr_at_mut(links.len() - 1, self.first));
        // SAFETY: the caller's promise.
        unsafe {
            loop {
                for (k, x) in x.iter().enumerate() {
                    self.store(if COMPLEX { x.1 * gain } else { x.0 }, row, k);
                }
                let Some(before) = point.checked_sub(1) else { return };
                point = before;
                row = row.wrapping_offset(-matrix.row_stride());
                for k in 0..WIDE {
                    let own = self.fetch(point, OWN, k);
                    let own = if RING { self.fetch(point, TO_LAST, k).mul_add(ends[k], own) } else { own };
                    x[k] = self.fetch(point, TO_NEXT, k).mul_add(x[k], own);
                }
            }
        }
    }
}
