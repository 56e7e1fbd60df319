//! The way from the points of an axis to its modes, and back: a fast transform, or else some folds, and then a product
//! with the modes of each piece.

use std::ops::Range;

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef};
use stencilmg_stencils::separable::Link;
use stencilmg_stencils::{StencilError, memory};

use super::chain::{fold, is_symmetric};
use super::fourier::Fast;
use super::kernels::{ALIGNMENT, Direction, LEAST_FOLDED, Product, fold_columns, fold_rows};
use super::modes::Modes;
use super::table::Table;
use super::waves::Waves;
use crate::simd::{Element, Simd};

#[derive(Default)]
pub struct Transform {
    /// One for each mode. If nothing leaks, the first is 0. A point that passes through has NaN.
    pub eigenvalues: Vec<f64>,
    /// By how many roundings the modes may be wrong.
    pub roundings: f64,
    fast: Option<Fast>,
    folds: Vec<Range<usize>>,
    /// The points of each piece, and the index of its basis.
    pieces: Vec<(Range<usize>, usize)>,
    /// The modes as columns, and as rows.
    bases: Vec<[Table; 2]>,
}

/// Is shown the points of each fold, and those of each piece that is left, with its links.
type Show<'a, E> = &'a mut dyn FnMut(Range<usize>, Option<&[Link]>) -> Result<(), E>;

/// Folds a chain for as long as a half is symmetric.
pub fn fold_fully<E>(links: &mut [Link], first: usize, show: Show<E>) -> Result<(), E> {
    let points = first..first + links.len();
    if links.len() < LEAST_FOLDED || !is_symmetric(links) {
        return show(points, Some(links));
    }
    show(points, None)?;
    let even = fold(links);
    fold_fully(&mut links[..even], first, show)?;
    fold_fully(&mut links[even..], first + even, show)
}

impl Transform {
    /// It spoils the links.
    pub fn fit(&mut self, links: &mut [Link], is_fast: bool, modes: &mut Modes) -> Result<(), StencilError> {
        self.start(links.len())?;
        if let Some(waves) = Waves::of(links).filter(|_| is_fast) {
            self.eigenvalues.iter_mut().enumerate().for_each(|(mode, value)| *value = waves.value(mode));
            self.fast = Some(self.fast.take().map_or_else(|| Fast::new(waves, links.len()), Ok)?);
            return Ok(());
        }
        self.fast = None;
        fold_fully(links, 0, &mut |points, piece| match piece {
            Some(links) => self.add_piece(points, links, modes),
            None => memory::make_room(&mut self.folds, 1).map(|()| self.folds.push(points)),
        })
    }

    /// Leaves it without pieces, and keeps their memory.
    pub fn start(&mut self, len: usize) -> Result<(), StencilError> {
        self.folds.clear();
        self.pieces.clear();
        self.roundings = 1.0;
        memory::resize(&mut self.eigenvalues, len, f64::NAN)
    }

    /// Any points beyond the links pass through unchanged.
    pub fn add_piece(&mut self, points: Range<usize>, links: &[Link], modes: &mut Modes) -> Result<(), StencilError> {
        let index = self.pieces.last().map_or(0, |(_, last)| last + 1);
        memory::make_room(&mut self.pieces, 1)?;
        if index == self.bases.len() {
            memory::make_room(&mut self.bases, 1)?;
            self.bases.push(Default::default());
        }
        let [as_columns, as_rows] = &mut self.bases[index];
        as_columns.reset([points.len(); 2])?;
        as_rows.reset([points.len(); 2])?;
        if !links.is_empty() {
            self.roundings = self.roundings.max(modes.fit(links)?);
            self.eigenvalues[points.start..][..links.len()].copy_from_slice(&modes.values);
        }
        for mode in 0..links.len() {
            for (point, value) in (0..links.len()).map(modes.vector(mode)).enumerate() {
                as_columns.set(point, mode, value);
                as_rows.set(mode, point, value);
            }
        }
        for point in links.len()..points.len() {
            as_columns.set(point, point, 1.0);
            as_rows.set(point, point, 1.0);
        }
        self.pieces.push((points, index));
        Ok(())
    }

    /// Adds a piece that is just like the last.
    pub fn repeat_piece(&mut self) -> Result<(), StencilError> {
        let (points, index) = self.pieces.last().cloned().expect("there is one to repeat");
        self.eigenvalues.copy_within(points.clone(), points.end);
        memory::make_room(&mut self.pieces, 1)
            .map(|()| self.pieces.push((points.end..points.end + points.len(), index)))
    }

    /// The modes of the last piece, as rows.
    pub fn last_basis(&self) -> MatRef<'_, f64> {
        self.bases[self.pieces[self.pieces.len() - 1].1][1].matrix()
    }

    /// `to ← Vᵀ from`. It spoils `from`.
    pub fn analyse<E: Element>(
        &self,
        simd: Simd,
        direction: Direction,
        mut from: MatMut<E>,
        to: MatMut<E>,
        scratch: &mut [E],
    ) {
        if let Some(fast) = &self.fast {
            return fast.analyse(simd, direction, from.rb(), to, scratch);
        }
        self.folds.iter().for_each(|points| direction.fold(simd, from.rb_mut(), points));
        self.multiply(simd, direction, usize::from(direction == Direction::Down), from.rb(), to);
    }

    /// `to ← V from`.
    pub fn synthesise<E: Element>(
        &self,
        simd: Simd,
        direction: Direction,
        from: MatRef<E>,
        mut to: MatMut<E>,
        scratch: &mut [E],
    ) {
        if let Some(fast) = &self.fast {
            return fast.synthesise(simd, direction, from, to, scratch);
        }
        self.multiply(simd, direction, usize::from(direction == Direction::Along), from, to.rb_mut());
        self.folds.iter().rev().for_each(|points| direction.fold(simd, to.rb_mut(), points));
    }

    /// Along rows, each piece spoils the start of the next, which then mends it.
    fn multiply<E: Element>(&self, simd: Simd, direction: Direction, table: usize, from: MatRef<E>, mut to: MatMut<E>) {
        for (points, index) in &self.pieces {
            let (basis, first, len, to) = (self.bases[*index][table].matrix(), points.start, points.len(), to.rb_mut());
            let (to, left, right, columns) = match direction {
                Direction::Along => (to.split_at_col_mut(first).1, from.subcols(first, len), basis, len),
                Direction::Down => {
                    (to.subrows_mut(first, len), basis.subcols(0, len), from.subrows(first, len), from.ncols())
                }
            };
            Product { to, left, right, columns, adds: false }.run(simd);
        }
    }

    /// The columns that a matrix needs for the results [along](Direction::Along) its rows.
    pub fn padded_len(&self) -> usize {
        let ends = self.pieces.iter().map(|(points, _)| points.start + points.len().next_multiple_of(ALIGNMENT));
        ends.max().unwrap_or(self.eigenvalues.len())
    }

    /// For each point, by the textbook.
    pub fn flops(&self) -> f64 {
        let dense =
            self.folds.iter().map(Range::len).chain(self.pieces.iter().map(|(points, _)| 2 * points.len().pow(2)));
        self.fast.as_ref().map_or(dense.sum::<usize>() as f64 / self.eigenvalues.len() as f64, |_| {
            2.5 * (self.eigenvalues.len() as f64).log2()
        })
    }

    /// The bytes that it works in.
    pub fn scratch(&self, simd: Simd) -> usize {
        self.fast.as_ref().map_or(0, |fast| fast.scratch(simd))
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.eigenvalues[..])
            + self.fast.as_ref().map_or(0, Fast::bytes)
            + self.bases.iter().flatten().map(Table::bytes).sum::<usize>()
    }
}

impl Direction {
    fn fold<E: Element>(self, simd: Simd, matrix: MatMut<E>, points: &Range<usize>) {
        match self {
            Self::Along => fold_columns(simd, matrix, points.clone()),
            Self::Down => fold_rows(simd, matrix, points.clone()),
        }
    }
}
