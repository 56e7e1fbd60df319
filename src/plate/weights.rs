//! The weights of a level. Consecutive rows that have the same share them.

use std::cell::Cell;
use std::sync::{Mutex, PoisonError};

use stencilmg_stencils::{StencilError, memory};

use super::REACH;
use crate::comm::agree;
use crate::grid::kernels::{Record, Records, Row, Tile, cells};
use crate::grid::{Classes, MARGIN, Mesh, Table, Workers};
use crate::precision::Precision;
use crate::simd::{Element, Span};

/// The arrays of the finest level, which are those of a [`Stiffness`](stencilmg_stencils::Stiffness). The first is the
/// volume in the exact table, and what relaxation multiplies a defect by in the cycle's. It is 0 where there is no unknown.
pub const SCALE: usize = 0;
pub const BENDING: [usize; 2] = [1, 2];
pub const CROSS: usize = 3;
pub const TWIST: usize = 4;
/// With no tension and no foundation, the table ends before these.
pub const LINKS: [usize; 2] = [5, 6];
pub const LEAK: usize = 7;

/// Those of a coarse level: in the exact table the first is the finest level's diagonal, restricted. The row sums are kept in
/// place of the diagonal, so that rounding cannot give a constant any energy. Then come the entries at each of the offsets.
pub const ROW_SUM: usize = 1;
pub const ENTRIES: usize = 2;
pub const OFFSETS: [[isize; 2]; 12] =
    [[0, 1], [0, 2], [1, -2], [1, -1], [1, 0], [1, 1], [1, 2], [2, -2], [2, -1], [2, 0], [2, 1], [2, 2]];

/// A line holds some arrays of one row, each laid out as a row of a vector is.
pub struct Weights {
    table: Table,
    pub arrays: usize,
    pub precision: Precision,
    /// For each line that several rows share, the most consecutive columns that have the same weights.
    uniform: Vec<Span>,
}

/// Makes work space of some kind.
pub type Space<'a, S> = &'a (dyn Fn() -> Result<S, StencilError> + Sync);

/// Is given a row, some work space, and a line of zeros.
type Fill<'a, S, E> = &'a (dyn Fn(isize, &mut S, &mut [E]) + Sync);

impl Weights {
    /// `fill` gets each row that is not like the one before.
    pub fn new<E: Element, S>(
        (mesh, arrays): (&Mesh, usize),
        is_like_previous: &dyn Fn(isize) -> bool,
        (work_space, fill): (Space<S>, Fill<S, E>),
        workers: &mut Workers,
    ) -> Result<Self, StencilError> {
        let mut weights = Self::zeros((mesh, arrays, E::PRECISION), is_like_previous, workers)?;
        let outcome = Mutex::new(Ok(()));
        weights.table.fill_runs(workers.for_mesh(mesh), &|_, lines| match work_space() {
            Ok(mut space) => lines.for_each(|([row, _], line)| {
                let line = bytemuck::cast_slice_mut(line);
                fill(row, &mut space, line);
                cells(line).chunks_exact(mesh.pitch).for_each(|array| mesh.fill_ghosts(array, Some(E::zeroed())));
            }),
            Err(error) => *outcome.lock().unwrap_or_else(PoisonError::into_inner) = Err(error),
        });
        agree(&mut workers.communicator, outcome.into_inner().unwrap_or_else(PoisonError::into_inner))?;
        weights.table.exchange(mesh, &mut workers.communicator);
        weights.find_uniform::<E>(mesh);
        Ok(weights)
    }

    /// The same weights, which must be in f64, on the mesh that has all rows.
    pub fn gathered(&self, mesh: &Mesh, workers: &mut Workers) -> Result<(Mesh, Self), StencilError> {
        let whole = mesh.gathered();
        let mut weights = Self::zeros((&whole, self.arrays, self.precision), &|_| false, workers)?;
        weights.table.gather(&self.table, mesh, &mut workers.communicator);
        weights.find_uniform::<f64>(&whole);
        Ok((whole, weights))
    }

    fn zeros(
        (mesh, arrays, precision): (&Mesh, usize, Precision),
        is_like_previous: &dyn Fn(isize) -> bool,
        workers: &mut Workers,
    ) -> Result<Self, StencilError> {
        let first_alike = Cell::new(0);
        let classes = Classes::new(mesh, |axis, index| {
            let row = index - mesh.own.start;
            if !(axis == 0 && row > 0 && mesh.planes().has(row) && is_like_previous(row)) {
                first_alike.set(index);
            }
            Some(first_alike.get())
        });
        let weights = classes.and_then(|classes| Table::new(mesh, classes)).and_then(|mut table| {
            table.reserve(mesh, arrays * mesh.pitch * precision.bytes())?;
            Ok(Self { uniform: memory::filled(table.lines(), Span::default())?, table, arrays, precision })
        });
        agree(&mut workers.communicator, weights)
    }

    /// Rows may turn out to be alike where that was not foreseen.
    fn find_uniform<E: Element>(&mut self, mesh: &Mesh) {
        self.table.merge_equal_planes(mesh);
        let mut last = None;
        for row in mesh.planes() {
            let line = self.number(mesh, row);
            if self.is_constant_over(mesh, Span::single(row).grown(REACH)) && last.replace(line) != Some(line) {
                self.uniform[line] = longest_uniform(self.line::<E>(mesh, row), mesh);
            }
        }
    }

    #[inline(always)]
    fn number(&self, mesh: &Mesh, row: isize) -> usize {
        self.table.lookup().number([mesh.wrapped(0, row), 0])
    }

    /// The arrays of a row.
    #[inline(always)]
    pub fn line<E: Element>(&self, mesh: &Mesh, row: isize) -> &[E] {
        bytemuck::cast_slice(self.table.line([mesh.wrapped(0, row), 0]))
    }

    /// The same for a kernel.
    #[inline(always)]
    pub fn on<'m, E: Element>(&'m self, tile: Tile<'m>) -> Lines<'m, E> {
        assert!(E::PRECISION == self.precision);
        Lines(self.table.records((tile.mesh(), tile.ruler), self.arrays - 1), tile.mesh())
    }

    /// For each column, the entry of an array in f64 that lies so many columns on.
    #[inline(always)]
    pub fn array(&self, mesh: &Mesh, [row, shift]: [isize; 2], array: usize) -> &[f64] {
        &self.line(mesh, row)[(array * mesh.pitch + MARGIN).wrapping_add_signed(shift)..][..mesh.whole[2]]
    }

    /// Whether some rows are known to be the same.
    #[inline(always)]
    pub fn is_constant_over(&self, mesh: &Mesh, rows: Span) -> bool {
        let is_own = mesh.planes().covers(rows);
        is_own && self.number(mesh, rows.start) == self.number(mesh, rows.end - 1)
    }

    /// The columns of a row around which all weights that a stencil reaches are the same. Kernels keep those in registers.
    #[inline(always)]
    pub fn uniform_columns(&self, mesh: &Mesh, row: isize) -> Span {
        let Span { start, end } = self.uniform[self.number(mesh, row)];
        let is_uniform = start < end && self.is_constant_over(mesh, Span::single(row).grown(REACH));
        if is_uniform { Span::new(start + REACH as isize, end - REACH as isize) } else { Span::default() }
    }

    /// Whether what is made from the rows within some distance of one is the same for the row before.
    pub fn repeats_around(&self, mesh: &Mesh, row: isize, distance: usize) -> bool {
        self.is_constant_over(mesh, Span::new(row - 1, row + 1).grown(distance))
    }

    pub fn bytes(&self) -> usize {
        self.table.bytes() + size_of_val(&self.uniform[..])
    }
}

#[derive(Clone, Copy)]
pub struct Lines<'m, E>(Records<'m, E, E>, &'m Mesh);

/// The arrays of a row.
#[derive(Clone, Copy)]
pub struct Line<'m, E>(Record<'m, E, E>);

impl<'m, E: Element> Lines<'m, E> {
    #[inline(always)]
    pub fn at(&self, row: isize) -> Line<'m, E> {
        Line(self.0.at([self.1.wrapped(0, row), 0]))
    }
}

impl<'m, E: Element> Line<'m, E> {
    #[inline(always)]
    pub fn array(self, array: usize) -> Row<'m, E> {
        if array == 0 { self.0.first } else { self.0.array(array - 1) }
    }
}

fn longest_uniform<E: Element>(line: &[E], mesh: &Mesh) -> Span {
    let (mut longest, mut start) = (Span::default(), 0);
    for column in 1..=mesh.whole[2] {
        let differs = |array: &[E]| array[MARGIN + column].widen() != array[MARGIN + column - 1].widen();
        if column == mesh.whole[2] || line.chunks_exact(mesh.pitch).any(differs) {
            let run = Span::new(std::mem::replace(&mut start, column as isize), column as isize);
            longest = if run.len() > longest.len() { run } else { longest };
        }
    }
    longest
}
