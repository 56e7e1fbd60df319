//! Line relaxation on a bundle of parallel lines: lays them side by side, solves them, and adds the result.

use ndarray::NdFloat;

use super::{Affine, Lines, Links};
use crate::simd::dispatch::Kernel;
use crate::simd::lanes::{Element, Lanes};
use crate::simd::{BLOCK, Buffer, Patch, Region, Simd, Span, View};

/// `y ← y + factor T⁻¹ defect` on a region that has lines along `axis`, and is one point thick along another.
pub struct Bundle<'a> {
    pub links: &'a Links,
    pub axis: usize,
    pub region: Region,
    pub defect: View<'a>,
    pub y: View<'a>,
    pub factor: f64,
    pub ends: Ends<'a>,
    pub scratch: &'a mut Buffer,
}

/// How a bundle's lines end. Those that run across planes may go on in other ranks.
#[derive(Clone, Copy)]
pub enum Ends<'a> {
    Whole,
    /// Only eliminate, and write five planes: [`Lines::before`], and the rest and value of the last point.
    Reported(View<'a>),
    /// Two planes have the solution before the first point, and at the last.
    Known(View<'a>),
}

impl Simd {
    pub fn lines(self, bundle: Bundle) {
        self.run(bundle.y.precision(), Solve { simd: self, bundle });
    }
}

struct Solve<'a> {
    simd: Simd,
    bundle: Bundle<'a>,
}

impl Bundle<'_> {
    /// The elements of scratch for so many lines of this length.
    pub fn scratch_len(axis: usize, len: usize, count: usize) -> usize {
        Lines::<f32>::scratch_len(len, count) + if axis == 2 { len.next_multiple_of(BLOCK) * count } else { 0 }
    }
}

impl Kernel for Solve<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { simd, bundle: Bundle { links, axis, region, defect, y, factor, ends, scratch } } = self;
        let ([planes, rows, columns], len) = (region, region[axis].len());
        let (count, mut scratch) = (planes.len() * rows.len() * columns.len() / len, scratch.elements_mut::<V::Real>());
        let mut lines = Lines::new(len, count, &mut scratch);
        let pieces = || planes.into_iter().flat_map(|plane| rows.into_iter().map(move |row| [plane, row]));
        let load = |to: &mut [V::Real], from: Patch, row: isize, map| {
            let to = Patch::of_piece(to, [row, columns.start]);
            simd.assign(to, from, [Span::single(row), columns], map);
        };
        let store = |to: Patch, from: &mut [V::Real], row: isize, map| {
            let from = Patch::of_piece(from, [row, columns.start]);
            simd.assign(to, from, [Span::single(row), columns], map);
        };
        let along = links.offsets.iter().position(|offset| (0..3).all(|other| (offset[other] != 0) == (other == axis)));
        let along = along.expect("links along an axis that has lines");

        // A piece of a row is one step along all the lines, or else one whole line. Then they are turned.
        let (width, pitch) = (columns.len(), columns.len().next_multiple_of(BLOCK));
        for (kind, to) in [&mut *lines.links, &mut *lines.rests, &mut *lines.values].into_iter().enumerate() {
            let (gathered, pitch) = if axis == 2 { (&mut *scratch, pitch) } else { (&mut *to, count) };
            for (at @ [plane, row], piece) in pieces().zip(gathered.chunks_mut(pitch)) {
                let piece = &mut piece[..width];
                match kind {
                    0 => {
                        for (link, weight) in piece.iter_mut().zip(&links.behind(along, at)[columns.start as usize..]) {
                            *link = V::Real::narrow(weight.max(0.0).into());
                        }
                    }
                    1 => add_up_rest(links, along, at, columns, piece),
                    _ => load(piece, defect.plane(plane), row, Affine::set(factor)),
                }
            }
            if axis == 2 {
                transpose::<V>(to, scratch, [count, len], [count, pitch]);
            }
        }
        let (last, copy) = ((len - 1) * count, Affine::set(1.0));
        match ends {
            Ends::Whole => lines.solve(),
            Ends::Reported(ends) => {
                lines.eliminate();
                let left = lines.before.into_iter().chain([&mut lines.rests[last..], &mut lines.values[last..]]);
                return left.zip(ends.slots()).for_each(|(from, to)| store(to, from, rows.start, copy));
            }
            Ends::Known(ends) => {
                lines.eliminate();
                load(lines.before[2], ends.plane(0), rows.start, copy);
                load(&mut lines.values[last..], ends.plane(1), rows.start, copy);
                lines.substitute();
            }
        }
        if axis == 2 {
            transpose::<V>(scratch, lines.values, [len, count], [pitch, count]);
        }
        let solved = if axis == 2 { scratch.chunks_mut(pitch) } else { lines.values.chunks_mut(count) };
        for ([plane, row], piece) in pieces().zip(solved) {
            store(y.plane(plane), piece, row, Affine::add(1.0));
        }
    }
}

/// `to ← fromᵀ`, where `from` has this shape, and each has its pitch.
#[inline(always)]
fn transpose<V: Lanes>(to: &mut [V::Real], from: &[V::Real], [rows, columns]: [usize; 2], pitches: [usize; 2]) {
    for (row, column) in (0..rows).step_by(V::COUNT).flat_map(|i| (0..columns).step_by(V::COUNT).map(move |j| (i, j))) {
        let (height, width) = (V::COUNT.min(rows - row), V::COUNT.min(columns - column));
        let mut block = [V::splat(0.0); BLOCK];
        for (i, register) in block[..V::COUNT].iter_mut().enumerate() {
            let values = &from[(row + i.min(height - 1)) * pitches[1] + column..][..width];
            // SAFETY: the slice has so many elements.
            *register = unsafe { V::load_some(values.as_ptr(), width) };
        }
        // Each perfect shuffle moves one bit of the index from the row to the column.
        for _ in 0..V::COUNT.ilog2() {
            let old = block;
            for i in 0..V::COUNT / 2 {
                [block[2 * i], block[2 * i + 1]] = old[i].zip(old[i + V::COUNT / 2]);
            }
        }
        for (j, register) in block[..V::COUNT].iter().enumerate() {
            if j < width {
                let values = &mut to[(column + j) * pitches[0] + row..][..height];
                // SAFETY: the slice has so many elements.
                unsafe { register.store_some(values.as_mut_ptr(), height) };
            }
        }
    }
}

/// Negative links count for a little less, so that their rounding cannot make the rest too small.
const NEGATIVE: f32 = 1.0 - 4.0 * f32::EPSILON;

/// The leak of some points of a row, and all their links but those of one array.
#[inline(always)]
fn add_up_rest<T: NdFloat + Element>(links: &Links, along: usize, at: [isize; 2], columns: Span, rests: &mut [T]) {
    let (first, widen) = (columns.start as usize, |weight: f32| T::narrow(weight.max(NEGATIVE * weight).into()));
    for (rest, &leak) in rests.iter_mut().zip(&links.high.row(links.offsets.len(), at)[first..]) {
        *rest = widen(leak);
    }
    for array in (0..links.offsets.len()).filter(|&array| array != along) {
        let both = links.high.row(array, at)[first..].iter().zip(&links.behind(array, at)[first..]);
        for (rest, (&ahead, &behind)) in rests.iter_mut().zip(both) {
            *rest += widen(ahead) + widen(behind);
        }
    }
    for rest in rests {
        *rest = rest.max(T::zero());
    }
}
