//! What prolongation and restriction need to know of a pair of levels.
//!
//! Both are tensor products of one band for each axis. Across planes and rows they blend whole rows. Along a row they
//! apply the band's regular weights in lanes, and then mend the few irregular columns one at a time.

use stencilmg_stencils::galerkin::{Band, Bands, Classes};

use super::array::COLUMNS;
use crate::simd::Span;

pub struct Transfer {
    pub bands: Bands,
    /// For planes, rows and blocks.
    pub(super) anchors: [Anchors; 3],
    /// Along a row, if the columns are coarsened: prolongation and restriction.
    pub(super) columns: Option<[ColumnBand; 2]>,
    /// The most planes that one plane is made from, by prolongation and by restriction.
    pub(super) most_planes: [usize; 2],
}

/// Which fine index stands for each coarse one, when a restriction is shared out by the fine level's indices.
#[derive(Clone, Copy)]
pub(super) struct Anchors {
    /// The coarse index `j` is anchored at `step j + shift`, or at the last fine index if that is less.
    step: isize,
    shift: isize,
    lens: [isize; 2],
    /// How far from its anchor a coarse index reads.
    reach: usize,
}

/// A coarse block reads two fine blocks, and this many more on each side. A ring may end in a block of ghost columns.
pub(super) const BLOCK_MARGIN: usize = 2;

impl Anchors {
    fn of(restriction: &Band) -> Self {
        let (step, lens) = (restriction.advance as isize, [restriction.columns, restriction.classes.len]);
        let anchored = |shift: isize| {
            let reach = |coarse: isize| {
                let anchor = (step * coarse + shift).min(lens[0] as isize - 1);
                restriction.entries(coarse).map(|(fine, _)| fine.abs_diff(anchor)).max().unwrap_or(0)
            };
            let reach = distinct_rows(restriction).map(reach).max().unwrap_or(0);
            Self { step, shift, lens: lens.map(|len| len as isize), reach }
        };
        (0..step).map(anchored).min_by_key(|anchors| anchors.reach).expect("a step is at least 1")
    }

    /// The coarse indices that are anchored in a span.
    pub fn coarse(&self, fine: Span) -> Span {
        let [start, end] = [fine.start, fine.end].map(|index| match index < self.lens[0] {
            true => ((index - self.shift + self.step - 1) / self.step).min(self.lens[1]),
            false => self.lens[1],
        });
        Span::new(start, end)
    }
}

/// The rows near the ends of a band, among which are all that differ.
fn distinct_rows(band: &Band) -> impl Iterator<Item = isize> {
    let all = Span::of(band.classes.len);
    let middle = Span::new(Classes::MOST as isize, (all.end - Classes::MOST as isize).max(Classes::MOST as isize));
    all.around(middle).into_iter().flatten()
}

/// The columns that some rows of a band read.
pub(super) fn support(band: &Band, rows: Span) -> Span {
    let columns = |row: isize| {
        let (first, weights) = band.row(row);
        Span::new(first, first + weights.len() as isize)
    };
    // Neighbouring rows overlap, so one next to an end may reach farther than the end itself.
    let ends = [rows.start, rows.start + 1, rows.end - 2, rows.end - 1].into_iter().filter(|&row| rows.has(row));
    ends.map(columns).reduce(Span::hull).unwrap_or_default()
}

/// One band along a row.
pub(super) struct ColumnBand {
    /// By the parity of the fine column `2 i + parity`: its weights with the coarse columns `i - 1`, `i` and `i + 1`.
    pub regular: [[f64; 3]; 2],
    /// The rows of the band for which those are wrong, with their entries.
    pub irregular: Vec<(isize, Vec<(isize, f64)>)>,
    pub len: usize,
}

impl ColumnBand {
    /// `weight` gives the regular entry at a row and a column of the band.
    fn new(band: &Band, regular: [[f64; 3]; 2], weight: impl Fn(isize, isize) -> f64) -> Self {
        let columns = Span::of(band.columns);
        let irregular = distinct_rows(band).filter_map(|row| {
            let near = Span::single(row * band.advance as isize / band.period as isize).grown(Band::WIDTH);
            let is_regular = |column: isize| match columns.has(column) {
                true => band.entry(row, column).hi == weight(row, column),
                false => !band.periodic || (band.entry(row, column).hi == 0.0 && weight(row, column) == 0.0),
            };
            let entries = band.entries(row).map(|(column, weight)| (column.rem_euclid(columns.end), weight.hi));
            (!near.into_iter().all(is_regular)).then(|| (row, entries.collect()))
        });
        Self { regular, irregular: irregular.collect(), len: band.classes.len }
    }
}

impl Transfer {
    /// `blocks` are those of a fine and of a coarse row.
    pub fn new(bands: Bands, blocks: [usize; 2]) -> Self {
        let (prolongation, restriction) = (&bands.interpolation[2], &bands.restriction[2]);
        let columns = (prolongation.period == 2).then(|| {
            let middle = (prolongation.classes.len as isize / 2 - 1).max(0) / 2;
            let regular =
                [0, 1].map(|parity| [-1, 0, 1].map(|k| prolongation.entry(2 * middle + parity, middle + k).hi));
            let weight = |fine: isize, coarse: isize| {
                *regular[fine as usize & 1].get((coarse - (fine >> 1) + 1) as usize).unwrap_or(&0.0)
            };
            [
                ColumnBand::new(prolongation, regular, weight),
                ColumnBand::new(restriction, regular, |coarse, fine| weight(fine, coarse)),
            ]
        });
        let (step, reach) = if columns.is_some() { (2, BLOCK_MARGIN + 1) } else { (1, 0) };
        let blocks = Anchors { step, shift: 0, lens: blocks.map(|len| len as isize), reach };
        let longest = |band: &Band| distinct_rows(band).map(|row| band.row(row).1.len()).max().unwrap_or(1);
        Self {
            anchors: [Anchors::of(&bands.restriction[0]), Anchors::of(&bands.restriction[1]), blocks],
            most_planes: [longest(&bands.interpolation[0]), longest(&bands.restriction[0])],
            columns,
            bands,
        }
    }

    /// Which of planes, rows and columns are coarsened.
    pub fn coarsened(&self) -> [bool; 3] {
        self.anchors.map(|anchors| anchors.step == 2)
    }

    /// The coarse planes or rows that the owner of these fine ones restricts to.
    pub fn coarse_share(&self, axis: usize, fine: Span) -> Span {
        self.anchors[axis].coarse(fine)
    }

    /// How far restriction reads from an anchor, in planes, rows and blocks.
    pub(super) fn reach(&self) -> [usize; 3] {
        self.anchors.map(|anchors| anchors.reach)
    }
}

/// The columns of some blocks.
pub(super) fn columns_of(blocks: Span) -> Span {
    Span::new(blocks.start * COLUMNS as isize, blocks.end * COLUMNS as isize)
}
