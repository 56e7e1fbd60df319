//! The weights of the refinement residual `f - A u`, which works on rows in natural order.

use stencilmg_stencils::galerkin::{Classes, Double, Tensor};
use stencilmg_stencils::{StencilError, Terms};

use super::weights::{Footprint, classes_at, representatives};
use crate::constant::mesh::Mesh;
use crate::precision::{Precision, ResidualPrecision};
use crate::simd::{BLOCK, Buffer, Element, Span};

/// The table has the weights of so many first columns, of so many last ones, and a register of zeros. The last ones
/// begin with a register of regular columns.
const HEAD: usize = BLOCK;
const TAIL: usize = BLOCK + Classes::MOST / 2;
pub(super) const SLOT: usize = HEAD + TAIL + BLOCK;

/// The stencil of the rows in one class.
pub(super) struct Taps {
    at: [usize; 2],
    /// The rows that it touches, and how far along each: its own, and then the widest first.
    pub lines: Vec<([isize; 2], usize)>,
    pub outline: Outline,
    /// Whether the other rows are listed in mirror order, and in mid-row each tap has the weight of the one opposite.
    pub is_even: bool,
}

/// How far a stencil reaches along its own row, and along how many other rows it reaches 0, 1 and 2 columns.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Outline(pub usize, pub [usize; 3]);

impl Taps {
    fn new(mesh: &Mesh, footprint: &Footprint, at: [usize; 2]) -> Self {
        let mut lines: Vec<_> = footprint.lines_at(mesh, at).collect();
        lines.sort_by_key(|&(line, reach)| (line != [0, 0], std::cmp::Reverse(reach)));
        let others = [0, 1, 2].map(|reach| lines[1..].iter().filter(|line| line.1 == reach).count());
        Self { at, outline: Outline(lines[0].1, others), is_even: false, lines }
    }

    /// The points other than the centre.
    fn offsets(&self) -> impl Iterator<Item = [isize; 3]> {
        let along = |reach: usize| Span::single(0).grown(reach).into_iter();
        let taps = self.lines.iter().flat_map(move |&([i, j], reach)| along(reach).map(move |k| [i, j, k]));
        taps.filter(|tap| *tap != [0; 3])
    }
}

/// Each class of rows has a slot for the centre and one for each tap. In difference form the centre holds the row sum.
/// In double-double it holds its weight, and each slot is followed by one for its low part.
pub struct ExactWeights {
    pub precision: ResidualPrecision,
    pub(super) reach: [usize; 3],
    pub(super) classes: [Classes; 2],
    pub(super) rows: Vec<Taps>,
    /// The columns whose stencil is regular and stays within the row.
    pub(super) interior: Span,
    columns: usize,
    most_taps: usize,
    table: Buffer,
}

impl ExactWeights {
    /// An empty table.
    pub fn new(mesh: &Mesh, tensor: &Tensor, footprint: &Footprint) -> Self {
        let (classes, reach) = (footprint.classes(tensor), footprint.reach);
        let Classes { len, head, tail } = tensor.axes[2].classes;
        let interior = Span::new(head.max(reach[2]) as isize, len as isize - tail.max(reach[2]) as isize);
        Self {
            precision: ResidualPrecision::F64,
            reach,
            classes,
            rows: representatives(classes).map(|at| Taps::new(mesh, footprint, at)).collect(),
            interior: if len > HEAD + TAIL { interior } else { Span::default() },
            columns: len,
            most_taps: footprint.taps().count(),
            table: Buffer::default(),
        }
    }

    /// The elements of one class of rows.
    fn class_len(&self, precision: ResidualPrecision) -> usize {
        self.most_taps * SLOT * if precision == ResidualPrecision::DoubleDouble { 2 } else { 1 }
    }

    pub fn reserve(&mut self, precision: ResidualPrecision) -> Result<(), StencilError> {
        self.table.reserve(self.rows.len() * self.class_len(precision) * precision.lanes().bytes())
    }

    pub fn bytes(&self) -> usize {
        self.table.bytes()
    }

    /// The slots of one class of rows.
    #[inline(always)]
    pub(super) fn slots<R: Element>(&self, class: usize) -> &[R] {
        let len = self.class_len(self.precision);
        &self.table.elements()[class * len..][..len]
    }

    /// Where in a slot the register that starts at this column is.
    #[inline(always)]
    pub(super) fn position(&self, column: usize) -> usize {
        if column < Classes::MOST / 2 || self.elided() == 0 {
            column
        } else {
            HEAD.max(column.saturating_sub(self.elided()))
        }
    }

    /// Where in a slot the weight of the interior columns is.
    pub(super) const REGULAR: usize = HEAD;

    #[inline(always)]
    fn elided(&self) -> usize {
        self.columns.saturating_sub(HEAD + TAIL)
    }

    /// Writes the weights of an operator, rounding each once.
    pub fn fill(&mut self, tensor: &Tensor, terms: &Terms, precision: ResidualPrecision) -> Result<(), StencilError> {
        self.reserve(precision)?;
        self.precision = precision;
        match precision.lanes() {
            Precision::F64 => self.fill_as::<f64>(tensor, terms),
            _ => self.fill_as::<f32>(tensor, terms),
        }
        Ok(())
    }

    fn fill_as<R: Element>(&mut self, tensor: &Tensor, terms: &Terms) {
        let (columns, elided, len) = (tensor.axes[2].classes, self.elided(), self.class_len(self.precision));
        let is_double = self.precision == ResidualPrecision::DoubleDouble;
        let position = |column: usize| if column < HEAD { column } else { HEAD.max(column.saturating_sub(elided)) };
        for (taps, table) in self.rows.iter_mut().zip(self.table.elements_mut::<R>().chunks_mut(len)) {
            table.fill(R::zeroed());
            for class in 0..columns.count() {
                let (classes, first) = (classes_at(tensor, taps.at, class), columns.first_of(class));
                let positions = position(first)..=position(first + columns.locate(first).1 - 1);
                let mut slots = table.chunks_mut(SLOT);
                let mut write = |value: f64| slots.next().expect("a slot")[positions.clone()].fill(R::narrow(value));
                if is_double {
                    for offset in [[0; 3]].into_iter().chain(taps.offsets()) {
                        let Double { hi, lo } = tensor.exact_weight(terms, classes, offset);
                        [hi, lo].into_iter().for_each(&mut write);
                    }
                } else {
                    let row = tensor.row(terms, classes);
                    if class == columns.head {
                        let opposite = |line: usize| taps.lines[taps.lines.len() - line].0.map(|offset| -offset);
                        taps.is_even = (1..taps.lines.len()).all(|line| taps.lines[line].0 == opposite(line))
                            && taps.offsets().all(|tap| row.at(tap) == row.at(tap.map(|offset| -offset)));
                    }
                    [row.sum].into_iter().chain(taps.offsets().map(|offset| row.at(offset))).for_each(write);
                }
            }
        }
    }
}
