//! The weights of a constant-coefficient level, laid out for the stencil kernel.
//!
//! Rows differ only near the walls, so planes, rows and blocks of columns each fall into a few classes. An entry of the
//! table serves one class of each, and holds a block of lanes for every tap. Walls need no code of their own.

use stencilmg_stencils::galerkin::{Classes, Double, Molecule, Tensor};
use stencilmg_stencils::{Point, StencilError, Terms, points_of};

use super::colouring::Colouring;
use crate::simd::lanes::Element;
use crate::simd::{BLOCK, Buffer, Span};
use crate::{Precision, ResidualPrecision};

/// What follows the taps in an entry.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Content {
    /// The row sum; the inverse diagonal, or 1 if not `scaled`; 1 in each odd column; and how a residual to the left and to the
    /// right, once relaxed, changes the relaxation of a column of the other parity.
    Cycle { precision: Precision, scaled: bool },
    /// The row sum; or for double-double, the low part of each tap.
    Residual(ResidualPrecision),
}

pub struct Table {
    pub(super) content: Content,
    /// The plane and row offsets of the lines that the stencil touches, widest first, beginning with its own.
    pub(super) lines: Vec<[isize; 2]>,
    /// How many lines are 5, 3 and 1 taps wide.
    pub(super) widths: [usize; 3],
    taps: Vec<[isize; 3]>,
    pub reach: [usize; 3],
    /// Of planes, rows, and blocks counted from the start of `columns`.
    pub(super) classes: [Classes; 3],
    /// The columns of the level, and those that the table covers.
    pub(super) len: usize,
    pub(super) columns: Span,
    pub(super) periodic: [bool; 3],
    /// Whether the middle class of blocks is the same in every lane.
    uniform: bool,
    colouring: Colouring,
    data: Buffer,
}

impl Table {
    /// An empty table for a level that gets at most this many sweeps in a pass, in place or not.
    pub fn new(tensor: &Tensor, terms: &Terms, sweeps: usize, in_place: bool) -> Self {
        let half_width =
            |[plane, row]: [isize; 2]| (0..=2).rfind(|&column| tensor.touches(terms, [plane, row, column]));
        let offsets = points_of([0..5, 0..5, 0..1]).map(|[plane, row, _]| [plane as isize - 2, row as isize - 2]);
        let mut lines: Vec<_> = offsets.filter_map(|line| Some((line, half_width(line)?))).collect();
        let widest = lines.iter().map(|(_, half)| *half).max().unwrap_or(0);
        lines.iter_mut().filter(|(line, _)| *line == [0, 0]).for_each(|(_, half)| *half = widest);
        lines.sort_by_key(|&(line, half)| (-half, line != [0, 0]));
        let taps: Vec<_> = lines.iter().flat_map(|&([i, j], half)| (-half..=half).map(move |k| [i, j, k])).collect();

        let (inner, periodic) = (tensor.axes[2].classes, tensor.axes.each_ref().map(|axis| axis.periodic));
        let lines_only: Vec<_> = lines.iter().map(|(line, _)| *line).collect();
        let colouring =
            Colouring::new([0, 1].map(|axis| tensor.axes[axis].classes.len), [periodic[0], periodic[1]], &lines_only);
        // Periodic rows are swept past their ends, by a reach and a column for each step, and a little for transfers.
        let halo = (sweeps * if in_place { colouring.colours() } else { 2 } + 2) * (widest as usize + 1) + 8;
        let columns = Span::of(inner.len).grown(if periodic[2] { halo } else { 0 }).blocks();
        // A column next to an irregular one is coupled to it.
        let head = (inner.head as isize + 1 - columns.start) as usize;
        let tail = (columns.end + 1 - inner.middle().end as isize) as usize;
        let blocks = Classes::new(columns.len() / BLOCK, head.div_ceil(BLOCK), tail.div_ceil(BLOCK));
        let reach = [0, 1, 2].map(|axis| taps.iter().map(|tap| tap[axis].unsigned_abs()).max().unwrap_or(0));
        Self {
            uniform: head.div_ceil(BLOCK) + tail.div_ceil(BLOCK) < blocks.len,
            colouring,
            content: Content::Cycle { precision: Precision::F32, scaled: true },
            widths: [2, 1, 0].map(|wanted| lines.iter().filter(|(_, half)| *half == wanted).count()),
            lines: lines_only,
            reach,
            taps,
            classes: [tensor.axes[0].classes, tensor.axes[1].classes, blocks],
            len: inner.len,
            columns,
            periodic,
            data: Buffer::default(),
        }
    }

    pub fn taps(&self) -> &[[isize; 3]] {
        &self.taps
    }

    pub fn colours(&self) -> usize {
        self.colouring.colours()
    }

    /// [`Colouring::run`], for indices that may lie in a periodic halo.
    #[inline(always)]
    pub(super) fn rows_of_colour(&self, colour: usize, plane: isize, row: isize) -> [usize; 3] {
        self.colouring.run(colour, self.wrapped(0, plane), self.wrapped(1, row))
    }

    #[inline(always)]
    fn wrapped(&self, axis: usize, index: isize) -> usize {
        let len = self.classes[axis].len;
        if (index as usize) < len { index as usize } else { index.rem_euclid(len as isize) as usize }
    }

    /// A plane or row that exists: the one that an index wraps to, or past a wall, where weights are 0, the nearest.
    #[inline(always)]
    pub(super) fn nearest(&self, axis: usize, index: isize) -> isize {
        if self.periodic[axis] {
            self.wrapped(axis, index) as isize
        } else {
            index.clamp(0, self.classes[axis].len as isize - 1)
        }
    }

    /// The columns that there are.
    pub(super) fn limits(&self) -> Span {
        if self.periodic[2] { Span::new(isize::MIN, isize::MAX) } else { self.columns }
    }

    /// The columns in which the weights repeat from one register to the next.
    #[inline(always)]
    pub(super) fn regular_columns(&self) -> Span {
        let blocks = if self.uniform { self.classes[2].middle() } else { 0..0 };
        Span::new((blocks.start * BLOCK) as isize, (blocks.end * BLOCK) as isize).shifted(self.columns.start)
    }

    /// The entries of a row, and how many rows from it on have the same.
    #[inline(always)]
    pub(super) fn entries<E: Element>(&self, plane: isize, row: isize) -> (Entries<'_, E>, usize) {
        let [planes, rows, blocks] = self.classes;
        let ((class, alike), len) = (rows.locate(self.wrapped(1, row)), self.entry_len(self.content));
        let first = (planes.locate(self.wrapped(0, plane)).0 * rows.count() + class) * blocks.count();
        let entries = &self.data.elements()[first * len..][..blocks.count() * len];
        (Entries { entries, len, blocks, start: self.columns.start }, alike)
    }

    pub fn lanes(&self) -> Precision {
        self.content.lanes()
    }

    pub fn bytes(&self) -> usize {
        self.data.bytes()
    }

    /// The elements of an entry.
    pub(super) fn entry_len(&self, content: Content) -> usize {
        let extra = match content {
            Content::Cycle { .. } => 5,
            Content::Residual(ResidualPrecision::DoubleDouble) => self.taps.len(),
            Content::Residual(_) => 1,
        };
        BLOCK * (self.taps.len() + extra)
    }

    pub fn reserve(&mut self, content: Content) -> Result<(), StencilError> {
        let entries: usize = self.classes.iter().map(Classes::count).product();
        self.data.reserve(entries * self.entry_len(content) * content.lanes().bytes())
    }

    /// Writes the weights of `terms`, rounding each once.
    pub fn fill(&mut self, content: Content, tensor: &Tensor, terms: &Terms) -> Result<RowBounds, StencilError> {
        self.reserve(content)?;
        self.content = content;
        Ok(match content.lanes() {
            Precision::F64 => self.fill_as::<f64>(tensor, terms),
            _ => self.fill_as::<f32>(tensor, terms),
        })
    }

    fn fill_as<E: Element>(&mut self, tensor: &Tensor, terms: &Terms) -> RowBounds {
        let mut bounds = RowBounds::default();
        let (inner, len, taps) = (tensor.axes[2].classes, self.entry_len(self.content), self.taps.len());
        let [planes, rows, blocks] = self.classes;
        // The values of each class of column, and a last set of zeros for the lanes past a wall.
        let mut values = [[E::zeroed(); 2 * 125]; Classes::MOST + 1];
        let entries = self.data.elements_mut::<E>().chunks_exact_mut(len * blocks.count());
        for (entries, outer) in entries.zip(points_of([0..planes.count(), 0..rows.count(), 0..1])) {
            for (class, values) in values.iter_mut().enumerate().take(inner.count()) {
                let classes: Point = [outer[0], outer[1], class];
                if self.content == Content::Residual(ResidualPrecision::DoubleDouble) {
                    for (tap, offset) in self.taps.iter().enumerate() {
                        let Double { hi, lo } = tensor.exact_weight(terms, classes, *offset);
                        (values[tap], values[taps + tap]) = (E::narrow(hi), E::narrow(lo));
                    }
                    continue;
                }
                let row = tensor.row(terms, classes);
                let diagonal = row.at([0; 3]);
                bounds.include(&row, &self.taps);
                values.iter_mut().zip(&self.taps).for_each(|(value, offset)| *value = E::narrow(row.at(*offset)));
                values[taps] = E::narrow(row.sum);
                values[taps + 1] = E::narrow(match self.content {
                    Content::Cycle { scaled: false, .. } => 1.0,
                    _ if diagonal > 0.0 => diagonal.recip(),
                    _ => 0.0,
                });
            }
            for (block, entry) in entries.chunks_exact_mut(len).enumerate() {
                let first = self.columns.start + (BLOCK * blocks.first_of(block)) as isize;
                let column = |lane: usize| {
                    let column = first + lane as isize - 1;
                    let inside = Span::of(inner.len).has(column);
                    if inside { Some(column) } else { self.periodic[2].then(|| column.rem_euclid(inner.len as isize)) }
                };
                // With a column to spare on each side.
                let columns: [_; BLOCK + 2] = std::array::from_fn(column);
                let sources = columns.map(|at| &values[at.map_or(Classes::MOST, |at| inner.locate(at as usize).0)]);
                for (slot, lanes) in entry.chunks_exact_mut(BLOCK).enumerate() {
                    lanes.iter_mut().zip(&sources[1..]).for_each(|(lane, values)| *lane = values[slot]);
                }
                if let Content::Cycle { .. } = self.content {
                    let odd = columns.map(|at| at.map_or(0, |at| at & 1));
                    for lane in 1..=BLOCK {
                        let coupling = |other: usize| {
                            let (own, tap) = (sources[lane], (self.reach[2] + other).saturating_sub(lane));
                            let couples = odd[other] != odd[lane] && self.reach[2] > 0;
                            if couples {
                                -own[taps + 1].widen() * own[tap].widen() * sources[other][taps + 1].widen()
                            } else {
                                0.0
                            }
                        };
                        for (extra, value) in
                            [odd[lane] as f64, coupling(lane - 1), coupling(lane + 1)].into_iter().enumerate()
                        {
                            entry[(taps + 2 + extra) * BLOCK + lane - 1] = E::narrow(value);
                        }
                    }
                }
            }
        }
        bounds
    }
}

/// The entries of one row.
pub(super) struct Entries<'a, E> {
    entries: &'a [E],
    len: usize,
    blocks: Classes,
    start: isize,
}

impl<E> Entries<'_, E> {
    /// The first tap's lane for a column of the table.
    #[inline(always)]
    pub fn at(&self, column: isize) -> *const E {
        let column = (column - self.start) as usize;
        self.entries.as_ptr().wrapping_add(self.blocks.locate(column / BLOCK).0 * self.len + column % BLOCK)
    }
}

/// Gershgorin's bounds, over all rows.
#[derive(Clone, Copy, Debug, Default)]
pub struct RowBounds {
    /// On `‖A‖`.
    pub norm: f64,
    /// On `‖D⁻¹A‖`.
    pub scaled: f64,
    /// On `‖D⁻¹‖`.
    pub inverse: f64,
    /// On what a step of Jacobi leaves of a constant.
    pub retained: f64,
}

impl RowBounds {
    fn include(&mut self, row: &Molecule, taps: &[[isize; 3]]) {
        let (sum, diagonal) = (taps.iter().map(|tap| row.at(*tap).abs()).sum::<f64>(), row.at([0; 3]));
        self.norm = self.norm.max(sum);
        self.retained = self.retained.max(if diagonal > 0.0 { 1.0 - row.sum / diagonal } else { 1.0 });
        self.inverse = self.inverse.max(if diagonal > 0.0 { diagonal.recip() } else { 0.0 });
        self.scaled = self.scaled.max(if diagonal > 0.0 { sum / diagonal } else { 1.0 });
    }
}

impl Content {
    pub fn lanes(self) -> Precision {
        match self {
            Content::Cycle { precision, .. } => precision.arithmetic(),
            Content::Residual(precision) => precision.lanes(),
        }
    }
}
