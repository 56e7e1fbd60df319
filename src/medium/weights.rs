//! The weights of a symmetric stencil that differs from point to point.

use std::ops::Range;

use half::f16;
use stencilmg_stencils::StencilError;

use crate::grid::kernels::{Records, Ruler};
use crate::grid::{At, Classes, Mesh, Table};
use crate::precision::Precision;
use crate::simd::Element;

/// Steps across planes, across rows and along a row, each of -1, 0 or 1.
pub type Offset = [isize; 3];

/// One step along an axis.
pub fn step(axis: usize, direction: isize) -> Offset {
    [0, 1, 2].map(|other| if other == axis { direction } else { 0 })
}

#[inline(always)]
pub fn sum(one: Offset, other: Offset) -> Offset {
    [one[0] + other[0], one[1] + other[1], one[2] + other[2]]
}

#[inline(always)]
pub fn opposite(offset: Offset) -> Offset {
    [-offset[0], -offset[1], -offset[2]]
}

/// The offsets of a stencil, as a bit for each of the 27 in C order. A point stores its couplings to those after it.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Pattern(u32);

impl Pattern {
    const CENTRE: u32 = 13;
    const ALL: Self = Self(((1 << 27) - 1) & !(1 << Self::CENTRE));

    /// It has these, their opposites, and the neighbours in the row, which the kernels always read.
    pub fn of(offsets: impl Iterator<Item = Offset>) -> Self {
        let bits = offsets.chain([step(2, 1)]).flat_map(|offset| [offset, opposite(offset)]).map(Self::bit);
        Self(bits.fold(0, |all, bit| all | 1 << bit) & !(1 << Self::CENTRE))
    }

    /// The 3-, 5- or 7-point stencil.
    pub fn star(mesh: &Mesh) -> Self {
        Self::of((0..2).filter(|&axis| mesh.whole[axis] > 1).map(|axis| step(axis, 1)))
    }

    /// The 3-, 9- or 27-point stencil.
    pub fn cube(mesh: &Mesh) -> Self {
        Self::of(Self::ALL.offsets().filter(|offset| (0..2).all(|axis| offset[axis] == 0 || mesh.whole[axis] > 1)))
    }

    #[inline(always)]
    pub fn is_star(self) -> bool {
        const STAR: u32 = 1 << 4 | 1 << 10 | 1 << 12 | 1 << 14 | 1 << 16 | 1 << 22;
        self.0 & !STAR == 0
    }

    #[inline(always)]
    fn bit([plane, row, column]: Offset) -> u32 {
        (9 * plane + 3 * row + column + Self::CENTRE as isize) as u32
    }

    #[inline(always)]
    pub fn has(self, offset: Offset) -> bool {
        self.0 >> Self::bit(offset) & 1 == 1
    }

    #[inline(always)]
    pub fn offsets(self) -> impl Iterator<Item = Offset> + Clone {
        let rests =
            std::iter::successors(Some(self.0), |bits| Some(bits & bits.wrapping_sub(1))).take_while(|bits| *bits > 0);
        rests
            .map(|bits| bits.trailing_zeros())
            .map(|bit| [bit / 9, bit / 3 % 3, bit % 3].map(|digit| digit as isize - 1))
    }

    /// Those of the arrays of a line, in order.
    #[inline(always)]
    pub fn stored(self) -> impl Iterator<Item = Offset> {
        Self(self.0 >> Self::CENTRE << Self::CENTRE).offsets()
    }

    /// Which of a line's arrays has the couplings at an offset, if the line stores them.
    #[inline(always)]
    pub fn array(self, offset: Offset) -> Option<usize> {
        let bit = Self::bit(offset);
        (bit > Self::CENTRE && self.has(offset))
            .then(|| ((self.0 & ((1 << bit) - 1)) >> Self::CENTRE).count_ones() as usize)
    }

    #[inline(always)]
    pub fn arrays(self) -> usize {
        self.0.count_ones() as usize / 2
    }

    /// The offsets that lead to other points of a mesh, with their steps along an axis left out, and without 0.
    pub fn across(self, axis: usize, mesh: &Mesh) -> impl Iterator<Item = Offset> + Clone + use<> {
        let has_columns = mesh.whole[2] > 1;
        let has = move |offset: Offset| (-1..2).any(|along| self.has(sum(offset, step(axis, along))));
        let all = Self::ALL.offsets();
        all.filter(move |offset| offset[axis] == 0 && (offset[2] == 0 || has_columns) && has(*offset))
    }

    /// That of the Galerkin product along an axis, on its mesh.
    pub fn coarsened(self, axis: usize, coarse: &Mesh) -> Self {
        let steps = if coarse.whole[axis] > 1 { 0..2 } else { 0..1 };
        let across = self.across(axis, coarse).chain([[0; 3]]);
        Self::of(across.flat_map(|offset| steps.clone().map(move |along| sum(offset, step(axis, along)))))
    }

    /// The points of the stencil.
    pub fn points(self, mesh: &Mesh) -> usize {
        1 + self.offsets().filter(|offset| offset[2] == 0 || mesh.whole[2] > 1).count()
    }
}

/// `(A u)ᵢ = row_sumᵢ uᵢ + Σ coupling (uᵢ - uⱼ)`. Every weight is 0 past a wall, in the padding and at a masked point.
///
/// The diagonal is not stored, so a constant stays in the null space however the couplings are rounded.
#[derive(Default)]
pub struct Weights {
    pub table: Table,
    pub pattern: Pattern,
    /// Of the couplings. The row sums have the one that those are computed in.
    pub precision: Precision,
    pub pitch: usize,
}

/// The weights of a line.
#[derive(Clone, Copy)]
pub struct Line<'a, R, W> {
    pub row_sums: &'a [R],
    pub arrays: &'a [W],
}

impl<'a, R, W> Line<'a, R, W> {
    #[inline(always)]
    pub fn couplings(&self, array: usize) -> &'a [W] {
        &self.arrays[array * self.row_sums.len()..][..self.row_sums.len()]
    }
}

impl Weights {
    /// They have no memory yet.
    pub fn new(mesh: &Mesh, classes: Classes, pattern: Pattern) -> Result<Self, StencilError> {
        Ok(Self { table: Table::new(mesh, classes)?, pattern, precision: Precision::F64, pitch: mesh.pitch })
    }

    pub fn reserve(&mut self, mesh: &Mesh, precision: Precision) -> Result<(), StencilError> {
        self.precision = precision;
        self.table.reserve(mesh, self.line_bytes(precision))
    }

    fn line_bytes(&self, precision: Precision) -> usize {
        self.pitch * (precision.arithmetic().bytes() + self.pattern.arrays() * precision.bytes())
    }

    /// About what they would take in a precision, and no less.
    pub fn bytes_in(&self, precision: Precision) -> usize {
        self.table.lines() * self.line_bytes(precision).next_multiple_of(64)
    }

    #[inline(always)]
    pub fn line<R: Element, W: Element>(&self, at: At) -> Line<'_, R, W> {
        debug_assert!(W::PRECISION == self.precision && R::PRECISION == self.precision.arithmetic());
        let (row_sums, arrays) = self.table.line(at).split_at(self.pitch * size_of::<R>());
        Line { row_sums: &bytemuck::cast_slice(row_sums)[..self.pitch], arrays: bytemuck::cast_slice(arrays) }
    }

    /// The row sums and the arrays of couplings in the bytes of a line.
    #[inline(always)]
    pub fn parts<R: Element, W: bytemuck::Pod>(line: &mut [u8], pitch: usize) -> (&mut [R], &mut [W]) {
        let (row_sums, arrays) = line.split_at_mut(pitch * size_of::<R>());
        (bytemuck::cast_slice_mut(row_sums), bytemuck::cast_slice_mut(arrays))
    }

    /// For weights in f64: the couplings of a line to the next plane, row or column. An axis of one point has none.
    #[inline(always)]
    pub fn along(&self, axis: usize, at: At) -> &[f64] {
        self.pattern.array(step(axis, 1)).map_or(&[], |array| self.line::<f64, f64>(at).couplings(array))
    }

    #[inline(always)]
    pub fn row_sums(&self, at: At) -> &[f64] {
        self.line::<f64, f64>(at).row_sums
    }

    /// The bytes of a line that a kernel reads, with the row sums or without.
    pub fn bytes_read(&self, has_row_sums: bool) -> Range<usize> {
        let row_sums = self.pitch * self.precision.arithmetic().bytes();
        row_sums * usize::from(!has_row_sums)..self.line_bytes(self.precision)
    }

    /// The row sums, and then the couplings.
    #[inline(always)]
    pub fn records<'m, R: Element, W: Element>(&'m self, ruled: (&Mesh, Ruler<'m>)) -> Records<'m, R, W> {
        assert!(W::PRECISION == self.precision);
        self.table.records(ruled, self.pattern.arrays())
    }

    /// One row sum, in any precision.
    pub fn row_sum(&self, [plane, row, column]: Offset) -> f64 {
        match self.precision {
            Precision::F16 => self.line::<f32, f16>([plane, row]).row_sums[column as usize].widen(),
            Precision::F32 => self.line::<f32, f32>([plane, row]).row_sums[column as usize].widen(),
            Precision::F64 => self.row_sums([plane, row])[column as usize],
        }
    }

    /// The same for a coupling.
    pub fn coupling(&self, mesh: &Mesh, [plane, row, column]: Offset, offset: Offset) -> f64 {
        let mut coupling = [0.0];
        self.read_couplings(mesh, ([plane, row], &[column]), offset, &mut coupling);
        coupling[0]
    }

    /// Those of some columns of a line.
    pub fn read_couplings(&self, mesh: &Mesh, (at, columns): (At, &[isize]), offset: Offset, to: &mut [f64]) {
        let ([plane, row, shift], array) = match self.pattern.array(offset) {
            Some(array) => ([at[0], at[1], 0], Some(array)),
            None => (sum([at[0], at[1], 0], offset), self.pattern.array(opposite(offset))),
        };
        let Some(array) = array else { return to.fill(0.0) };
        let places = to.iter_mut().zip(columns).map(|(to, column)| (to, mesh.index(2, column + shift)));
        fn read<'a, W: Element>(couplings: &[W], places: impl Iterator<Item = (&'a mut f64, Option<usize>)>) {
            places.for_each(|(to, column)| *to = column.map_or(0.0, |column| couplings[column].widen()));
        }
        match self.precision {
            Precision::F16 => read(self.line::<f32, f16>([plane, row]).couplings(array), places),
            Precision::F32 => read(self.line::<f32, f32>([plane, row]).couplings(array), places),
            Precision::F64 => read(self.line::<f64, f64>([plane, row]).couplings(array), places),
        }
    }
}
