//! Weights, stored row by row, and only once for consecutive rows that have the same.

use rayon::prelude::*;
use stencilmg_stencils::{StencilError, memory};

use super::mesh::{LEAST_SHARED, Mesh, PAD, REACH};
use crate::comm::{Communicator, agree};
use crate::precision::Precision;
use crate::simd::{Buffer, Element, Span};

/// The ghost rows of a split table: as many as the Galerkin product reads.
const HALO: usize = 4;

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

/// A *line* holds some arrays of one row, each laid out as a row of a vector is.
#[derive(Default)]
pub struct Table {
    buffer: Buffer,
    pub arrays: usize,
    pub precision: Precision,
    pitch: usize,
    /// The line of each stored row. If the rows end at walls, line 0 has zeros for those beyond.
    lines: Vec<usize>,
    /// For each line that several rows share, the most consecutive columns that have the same weights.
    uniform: Vec<Span>,
}

impl Table {
    /// `fill` gets each row that is not like the one before, some work space, and a line of zeros.
    pub fn new<E: Element, S>(
        (mesh, arrays): (&Mesh, usize),
        is_like_previous: impl Fn(isize) -> bool,
        (work_space, fill): (
            impl Fn() -> Result<S, StencilError> + Sync + Send,
            impl Fn(isize, &mut S, &mut [E]) + Sync + Send,
        ),
        communicator: &mut Option<Communicator>,
    ) -> Result<Self, StencilError> {
        let may_share =
            |row: isize| (mesh.is_split || mesh.shares.is_empty()) && mesh.share.has(row) && row > mesh.share.start;
        let zeros = usize::from(!mesh.periodic[0]);
        let count = mesh.stored(HALO).len();
        let lists = memory::reserve(count).and_then(|first_rows| Ok((first_rows, memory::reserve(count)?)));
        let (mut first_rows, mut lines) = agree(communicator, lists)?;
        for row in mesh.stored(HALO) {
            first_rows.extend((!(may_share(row) && is_like_previous(row))).then_some(row));
            lines.push(zeros + first_rows.len() - 1);
        }
        let (len, mut buffer) = (arrays * mesh.pitch, Buffer::default());
        // Kernels read a little past the last array.
        agree(communicator, buffer.reserve_untouched(((zeros + first_rows.len()) * len + PAD) * size_of::<E>()))?;
        let filled = buffer.elements_mut::<E>()[zeros * len..].par_chunks_exact_mut(len).zip(first_rows);
        let filled = filled.with_min_len(LEAST_SHARED.div_ceil(mesh.pitch)).try_for_each_init(
            work_space,
            |space, (line, row)| {
                if mesh.share.has(row) {
                    fill(row, space.as_mut().map_err(|error| error.clone())?, line);
                    line.chunks_exact_mut(mesh.pitch).for_each(|array| mesh.fill_ghosts(array, Some(E::zeroed())));
                }
                Ok(())
            },
        );
        let uniform = filled.and_then(|()| memory::filled(1 + lines.last().unwrap_or(&0), Span::default()));
        let mut uniform = agree(communicator, uniform)?;
        let bytes = len * size_of::<E>();
        mesh.complete((buffer.bytes_mut(), bytes), HALO, &|row| lines[mesh.place(row, HALO)] * bytes, communicator);
        // Rows may turn out to be alike where that was not foreseen.
        let line = |line: usize| &buffer.all_bytes()[line * bytes..][..bytes];
        for row in 1..lines.len() {
            if lines[row] != lines[row - 1] && line(lines[row]) == line(lines[row - 1]) {
                let (same, earlier) = (lines[row], lines[row - 1]);
                lines[row..].iter_mut().take_while(|line| **line == same).for_each(|line| *line = earlier);
            }
        }
        for rows in lines.chunk_by(usize::eq).filter(|rows| rows.len() > 2 * REACH) {
            uniform[rows[0]] = longest_uniform(&buffer.elements::<E>()[rows[0] * len..][..len], mesh);
        }
        Ok(Self { buffer, arrays, precision: E::PRECISION, pitch: mesh.pitch, lines, uniform })
    }

    #[inline(always)]
    fn line_of(&self, mesh: &Mesh, row: isize) -> usize {
        if mesh.has(0, row) { self.lines[mesh.place(row, HALO)] } else { 0 }
    }

    /// The arrays of a row, and a block more.
    #[inline(always)]
    pub fn line<E: Element>(&self, mesh: &Mesh, row: isize) -> &[E] {
        let len = self.arrays * self.pitch;
        &self.buffer.elements()[self.line_of(mesh, row) * len..][..len + PAD]
    }

    /// For each column, the entry of an array in f64 that lies so many columns on.
    #[inline(always)]
    pub fn array(&self, mesh: &Mesh, [row, shift]: [isize; 2], array: usize) -> &[f64] {
        &self.line(mesh, row)[(array * self.pitch + PAD).wrapping_add_signed(shift)..][..mesh.whole[1]]
    }

    /// Whether some rows are known to be the same.
    #[inline(always)]
    pub fn is_constant_over(&self, mesh: &Mesh, rows: Span) -> bool {
        let is_own = mesh.own.covers(rows);
        is_own && self.line_of(mesh, rows.start) == self.line_of(mesh, rows.end - 1)
    }

    /// The columns of a row around which all weights that a stencil reaches are the same. Kernels keep those in registers.
    #[inline(always)]
    pub fn uniform_columns(&self, mesh: &Mesh, row: isize) -> Span {
        let Span { start, end } = self.uniform[self.line_of(mesh, row)];
        let is_uniform = start < end && self.is_constant_over(mesh, Span::single(row).grown(REACH));
        if is_uniform { Span::new(start + REACH as isize, end - REACH as isize) } else { Span::default() }
    }

    /// Whether what is made from the rows within some distance of one is the same for the row before.
    pub fn repeats_around(&self, mesh: &Mesh, row: isize, distance: usize) -> bool {
        self.is_constant_over(mesh, Span::new(row - 1, row + 1).grown(distance))
    }

    pub fn bytes(&self) -> usize {
        self.buffer.bytes() + size_of_val(&self.lines[..]) + size_of_val(&self.uniform[..])
    }
}

fn longest_uniform<E: Element>(line: &[E], mesh: &Mesh) -> Span {
    let (mut longest, mut start) = (Span::default(), 0);
    for column in 1..=mesh.whole[1] {
        let differs = |array: &[E]| array[PAD + column].widen() != array[PAD + column - 1].widen();
        if column == mesh.whole[1] || line.chunks_exact(mesh.pitch).any(differs) {
            let run = Span::new(std::mem::replace(&mut start, column as isize), column as isize);
            longest = if run.len() > longest.len() { run } else { longest };
        }
    }
    longest
}
