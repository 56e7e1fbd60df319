//! Restriction and interpolation by tensor products of bands. Both directions use the same two kernels.

use stencilmg_stencils::galerkin::{Band, Double};

use crate::simd::dispatch::Kernel;
use crate::simd::lanes::{Element, Lanes};
use crate::simd::view::Cursor;
use crate::simd::{Patch, Rect, Simd, Span, View};

impl Simd {
    /// Applies the bands of planes and of rows: a row of `out`, in whole blocks, becomes or gains a sum of rows.
    pub fn across(self, out: Patch, adds: bool, from: &View, bands: [&Band; 2], plane: isize, rect: Rect) {
        self.run(out.precision(), Across { out, adds, from, bands, plane, rect });
    }

    /// Applies the band of columns to each row of a rectangle.
    pub fn along(self, out: Patch, from: Patch, band: &Band, rect: Rect) {
        self.run(out.precision(), Along { out, from, band, rect });
    }
}

struct Across<'a> {
    out: Patch<'a>,
    adds: bool,
    from: &'a View<'a>,
    bands: [&'a Band; 2],
    plane: isize,
    rect: Rect,
}

impl Kernel for Across<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let (rows, columns) = (self.rect[0], self.rect[1].blocks());
        let out = self.out.write::<V::Real>([rows, columns]).dense();
        let (first_plane, plane_weights) = self.bands[0].row(self.plane);
        let available = self.from.region()[1];
        let mut planes = [out; Band::WIDTH];
        for (plane, cursor) in (first_plane..).zip(&mut planes[..plane_weights.len()]) {
            *cursor = self.from.plane(plane).read([available, columns]).dense();
        }
        for row in rows {
            let (first_row, row_weights) = self.bands[1].row(row);
            assert!(available.covers(Span::of(row_weights.len()).shifted(first_row)));
            let (out, mut adds) = (out.at(row, columns.start), self.adds);
            let (mut terms, mut count, mut left) = ([(out, 0.0); 4], 0, plane_weights.len() * row_weights.len());
            for (plane, plane_weight) in planes.iter().zip(plane_weights) {
                for (row, row_weight) in (first_row..).zip(row_weights) {
                    terms[count] = (plane.at(row, columns.start), plane_weight.hi * row_weight.hi);
                    (count, left) = (count + 1, left - 1);
                    // SAFETY: each of these rows was checked over all the columns.
                    unsafe {
                        match (count, left) {
                            (1, 0) => sum_rows::<V, 1>(out, adds, &terms, columns.len()),
                            (2, 0) => sum_rows::<V, 2>(out, adds, &terms, columns.len()),
                            (3, _) if left % 3 == 0 => sum_rows::<V, 3>(out, adds, &terms, columns.len()),
                            (4, _) => sum_rows::<V, 4>(out, adds, &terms, columns.len()),
                            _ => continue,
                        }
                    }
                    (adds, count) = (true, 0);
                }
            }
        }
    }
}

/// # Safety
/// `len`, a whole number of registers, must be valid at `out` and at the first `K` terms.
#[inline(always)]
unsafe fn sum_rows<V: Lanes, const K: usize>(
    out: *mut V::Real,
    adds: bool,
    terms: &[(*mut V::Real, f64); 4],
    len: usize,
) {
    let mut weights = [V::splat(0.0); K];
    for (weight, term) in weights.iter_mut().zip(terms) {
        *weight = V::splat(term.1);
    }
    for at in (0..len / V::COUNT).map(|register| register * V::COUNT) {
        // SAFETY: the caller's promise.
        unsafe {
            let mut sum = if adds { V::load(out.add(at)) } else { V::splat(0.0) };
            for (weight, term) in weights.iter().zip(terms) {
                sum = weight.mul_add(V::load(term.0.add(at)), sum);
            }
            sum.store(out.add(at));
        }
    }
}

struct Along<'a> {
    out: Patch<'a>,
    from: Patch<'a>,
    band: &'a Band,
    rect: Rect,
}

impl Kernel for Along<'_> {
    type Output = ();

    /// The regular middle of the band goes through shuffles, and the few columns at its ends go one by one.
    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { band, rect: [rows, columns], .. } = self;
        let available = self.from.rect()[1];
        let out = self.out.write::<V::Real>(self.rect).dense();
        let from = self.from.read::<V::Real>([rows, available]).dense();
        let mut column = columns.start;
        while column < columns.end {
            let alike = band.classes.locate(column.rem_euclid(band.classes.len as isize) as usize).1;
            let mut run = Span::new(column, columns.end.min(column + alike as isize));
            let (this, next, last) = (band.row(column), band.row(column + 1), band.row(run.end - 1));
            assert!(available.covers(Span::new(this.0, last.0 + last.1.len() as isize)));
            let line = Line { out, from, rows, run };
            // SAFETY: each reads the entries of the run's own rows of the band, which were just checked.
            unsafe {
                match (band.period, band.advance, this.1.len(), next.1.len()) {
                    (1, 1, 1, _) => line.gather::<V, 1, 1>(this),
                    (1, 2, 3, _) if alike > 1 => line.gather::<V, 2, 3>(this),
                    (1, 2, 4, _) if alike > 1 => line.gather::<V, 2, 4>(this),
                    (2, 1, 1, 2) if run.len() > 1 => line.spread::<V, 1, 2>(this, next),
                    (2, 1, 2, 1) if run.len() > 1 => line.spread::<V, 2, 1>(this, next),
                    (2, 1, 2, 2) if run.len() > 1 => line.spread::<V, 2, 2>(this, next),
                    _ => {
                        run.end = column + 1;
                        line.single(this);
                    }
                }
            }
            column = run.end;
        }
    }
}

/// The first column of a row of a band, and its entries.
type Entries<'a> = (isize, &'a [Double]);

struct Line<T> {
    out: Cursor<T>,
    from: Cursor<T>,
    rows: Span,
    run: Span,
}

impl<T: Element> Line<T> {
    /// The first column of the run.
    #[inline(always)]
    unsafe fn single(&self, (first, weights): Entries) {
        for row in self.rows {
            let mut sum = 0.0;
            for (column, weight) in (first..).zip(weights) {
                // SAFETY: the caller checked this entry's column.
                sum += weight.hi * unsafe { self.from.at(row, column).read() }.widen();
            }
            // SAFETY: the caller checked the run.
            unsafe { self.out.at(row, self.run.start).write(T::narrow(sum)) };
        }
    }

    /// `out[i] = Σ w[k] from[STEP i + k]` over `K` entries.
    #[inline(always)]
    unsafe fn gather<V: Lanes<Real = T>, const STEP: usize, const K: usize>(&self, (first, weights): Entries) {
        let weights = splat_each::<V, K>(weights);
        for row in self.rows {
            let (mut out, mut from, mut left) =
                (self.out.at(row, self.run.start), self.from.at(row, first), self.run.len());
            // SAFETY: the caller checked the run and its entries, and each call stays within `count` of them.
            unsafe {
                while left > V::COUNT {
                    gathered::<V, STEP, K>(from, &weights, V::COUNT).store(out);
                    (out, from, left) = (out.add(V::COUNT), from.add(STEP * V::COUNT), left - V::COUNT);
                }
                gathered::<V, STEP, K>(from, &weights, left).store_some(out, left);
            }
        }
    }

    /// `out[2 i] = Σ a[k] from[i + k]` over `A` entries, and `out[2 i + 1]` likewise over `B`.
    #[inline(always)]
    unsafe fn spread<V: Lanes<Real = T>, const A: usize, const B: usize>(&self, even: Entries, odd: Entries) {
        let (a, b) = (splat_each::<V, A>(even.1), splat_each::<V, B>(odd.1));
        for row in self.rows {
            let (mut out, mut left) = (self.out.at(row, self.run.start), self.run.len());
            let (mut even, mut odd) = (self.from.at(row, even.0), self.from.at(row, odd.0));
            // SAFETY: the caller checked the run and its entries, and each call stays within `count` of them.
            unsafe {
                while left > 2 * V::COUNT {
                    let [low, high] =
                        gathered::<V, 1, A>(even, &a, V::COUNT).zip(gathered::<V, 1, B>(odd, &b, V::COUNT));
                    low.store(out);
                    high.store(out.add(V::COUNT));
                    (out, even, odd, left) =
                        (out.add(2 * V::COUNT), even.add(V::COUNT), odd.add(V::COUNT), left - 2 * V::COUNT);
                }
                let [low, high] =
                    gathered::<V, 1, A>(even, &a, left.div_ceil(2)).zip(gathered::<V, 1, B>(odd, &b, left / 2));
                low.store_some(out, left.min(V::COUNT));
                high.store_some(out.wrapping_add(V::COUNT), left.saturating_sub(V::COUNT));
            }
        }
    }
}

#[inline(always)]
fn splat_each<V: Lanes, const K: usize>(weights: &[Double]) -> [V; K] {
    let mut lanes = [V::splat(0.0); K];
    for (lanes, weight) in lanes.iter_mut().zip(weights) {
        *lanes = V::splat(weight.hi);
    }
    lanes
}

/// `Σ w[k] from[STEP i + k]` for `i` below `count`.
///
/// # Safety
/// Those elements must be readable.
#[inline(always)]
unsafe fn gathered<V: Lanes, const STEP: usize, const K: usize>(
    from: *const V::Real,
    weights: &[V; K],
    count: usize,
) -> V {
    let mut sum = V::splat(0.0);
    for k in (0..K).step_by(STEP) {
        // SAFETY: the caller's promise: the last element read is that of the last entry, or one before it.
        unsafe {
            let from = from.wrapping_add(k);
            if STEP == 1 {
                sum = weights[k].mul_add(V::load_some(from, count), sum);
                continue;
            }
            // An odd count of entries reads backwards for its last, so as not to pass it.
            let (from, len) = (from.wrapping_sub(usize::from(k + 1 == K)), 2 * count);
            let high = V::load_some(from.wrapping_add(V::COUNT), len.saturating_sub(V::COUNT));
            let [even, odd] = V::load_some(from, len.min(V::COUNT)).unzip(high);
            sum = if k + 1 == K {
                weights[k].mul_add(odd, sum)
            } else {
                weights[k + 1].mul_add(odd, weights[k].mul_add(even, sum))
            };
        }
    }
    sum
}
