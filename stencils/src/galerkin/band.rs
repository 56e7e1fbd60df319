//! Band matrices whose rows repeat away from the ends, stored in constant space.

use std::ops::Range;

use super::Double;

/// The most entries in a row.
const WIDTH: usize = 8;

/// No row farther than this from an end differs from the middle ones.
const IRREGULAR: usize = 8;

/// The entries of one row, from column `first` on.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Row {
    first: isize,
    len: usize,
    weights: [Double; WIDTH],
}

impl Row {
    pub fn add(&mut self, column: isize, weight: Double) {
        if weight.hi == 0.0 {
            return;
        }
        if self.len == 0 {
            self.first = column;
        }
        let missing = (self.first - column).max(0) as usize;
        self.weights.rotate_right(missing);
        self.first -= missing as isize;
        let at = (column - self.first) as usize;
        self.len = (self.len + missing).max(at + 1);
        self.weights[at] = self.weights[at] + weight;
    }

    /// With a period of two, a point is its own second neighbour, so those entries belong on the diagonal.
    fn folded(&self, diagonal: isize) -> Self {
        let mut row = Self::default();
        for (column, &weight) in (self.first..).zip(&self.weights[..self.len]) {
            row.add(if column.abs_diff(diagonal) == 2 { diagonal } else { column }, weight);
        }
        row
    }
}

/// A partition of `0..len` in which each of the first `head` and last `tail` indices is alone, and the rest are one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Classes {
    pub len: usize,
    pub head: usize,
    pub tail: usize,
}

impl Classes {
    /// The most classes that the rows of a band fall into.
    pub const MOST: usize = 2 * IRREGULAR;

    pub fn new(len: usize, head: usize, tail: usize) -> Self {
        if head + tail < len { Self { len, head, tail } } else { Self { len, head: len.saturating_sub(1), tail: 0 } }
    }

    pub fn count(&self) -> usize {
        self.head + 1 + self.tail
    }

    /// The indices that share a class.
    pub fn middle(&self) -> Range<usize> {
        self.head..self.len - self.tail
    }

    /// The class of an index, and how many indices from it on are in that class.
    #[inline]
    pub fn locate(&self, index: usize) -> (usize, usize) {
        let end = self.len - self.tail;
        match index {
            _ if index < self.head => (index, 1),
            _ if index < end => (self.head, end - index),
            _ => (self.head + 1 + index - end, 1),
        }
    }

    /// The first index of a class.
    pub fn first_of(&self, class: usize) -> usize {
        if class <= self.head { class } else { self.len - (self.count() - class) }
    }
}

/// A band matrix in whose middle, `period` rows further down, a row recurs `advance` columns further right.
///
/// A periodic band stands for an infinite matrix, so its columns may lie outside `0..columns`.
#[derive(Clone, Debug, PartialEq)]
pub struct Band {
    pub columns: usize,
    pub period: usize,
    pub advance: usize,
    pub periodic: bool,
    pub classes: Classes,
    /// The head, the first `period` rows of the middle, and the tail.
    rows: Vec<Row>,
}

impl Band {
    pub const WIDTH: usize = WIDTH;

    pub(super) fn from_fn(
        [len, columns]: [usize; 2],
        [period, advance]: [usize; 2],
        periodic: bool,
        row: impl Fn(isize) -> Row,
    ) -> Self {
        let row = |index| if periodic && [len, columns] == [2, 2] { row(index).folded(index) } else { row(index) };
        let centre = len.saturating_sub(period) / 2;
        let pattern = [0, period - 1].map(|step| row((centre + step).min(len - 1) as isize));
        let predicted = |index: usize| {
            let distance = index as isize - centre as isize;
            let row = pattern[distance.rem_euclid(period as isize) as usize];
            Row { first: row.first + distance.div_euclid(period as isize) * advance as isize, ..row }
        };
        let irregular = |index: &usize| row(*index as isize) != predicted(*index);
        let head = (0..centre.min(IRREGULAR)).rfind(irregular).map_or(0, |index| index + 1);
        let tail = (centre.max(len.saturating_sub(IRREGULAR))..len).find(irregular).map_or(0, |index| len - index);
        debug_assert!(head < IRREGULAR && tail < IRREGULAR, "the irregular rows of a band stay near its ends");

        let exact = |index: usize| row(index as isize);
        let rows = (0..head).map(exact).chain((head..head + period).map(predicted)).chain((len - tail..len).map(exact));
        Self { columns, period, advance, periodic, classes: Classes::new(len, head, tail), rows: rows.collect() }
    }

    pub(super) fn identity(len: usize, periodic: bool) -> Self {
        let row = |first| Row { first, len: 1, weights: std::array::from_fn(|k| f64::from(k == 0).into()) };
        Self { columns: len, period: 1, advance: 1, periodic, classes: Classes::new(len, 0, 0), rows: vec![row(0)] }
    }

    /// The first column of a row, and its entries from there on.
    #[inline(always)]
    pub fn row(&self, index: isize) -> (isize, &[Double]) {
        let Classes { len, head, tail } = self.classes;
        let laps = if (0..len as isize).contains(&index) { 0 } else { index.div_euclid(len as isize) };
        let index = (index - laps * len as isize) as usize;
        let (slot, repeats) = match index {
            _ if index < head => (index, 0),
            _ if index >= len - tail => (self.rows.len() - (len - index), 0),
            _ if self.period == 1 => (head, index - head),
            _ => (head + (index - head) % 2, (index - head) / 2),
        };
        let row = &self.rows[slot];
        (row.first + (repeats * self.advance) as isize + laps * self.columns as isize, &row.weights[..row.len])
    }

    /// The columns and entries of a row.
    pub fn entries(&self, index: isize) -> impl Iterator<Item = (isize, Double)> + '_ {
        let (first, weights) = self.row(index);
        (first..).zip(weights.iter().copied())
    }

    pub fn entry(&self, index: isize, column: isize) -> Double {
        let (first, weights) = self.row(index);
        weights.get((column - first) as usize).copied().unwrap_or_default()
    }

    /// The transpose of an interpolation.
    pub(super) fn transposed(&self) -> Self {
        let len = self.classes.len as isize;
        Self::from_fn([self.columns, len as usize], [self.advance, self.period], self.periodic, |column| {
            let mut row = Row::default();
            let near = 2 * column - WIDTH as isize..2 * column + WIDTH as isize;
            for index in near.filter(|index| self.periodic || (0..len).contains(index)) {
                row.add(index, self.entry(index, column));
            }
            row
        })
    }

    /// `R self P`. A single periodic point is its own neighbour, so its row is folded into one entry.
    pub(super) fn galerkin(&self, restriction: &Band, interpolation: &Band) -> Self {
        let len = interpolation.columns;
        Self::from_fn([len, len], [1, 1], self.periodic, |index| {
            let mut row = Row::default();
            for (i, r) in restriction.entries(index) {
                for (j, a) in self.entries(i) {
                    interpolation.entries(j).for_each(|(k, p)| row.add(if len == 1 { 0 } else { k }, r * a * p));
                }
            }
            row
        })
    }
}
