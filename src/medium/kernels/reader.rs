//! Reads the couplings of a line at any offset, for the loops that set levels up.

use std::cell::Cell;

use crate::grid::kernels::{Ends, Records, Register, Row, RowMut, Ruler, Side, each_register, fill};
use crate::grid::{At, Mesh};
use crate::medium::weights::{Offset, Pattern, Weights, opposite, sum};
use crate::simd::{Element, Lanes, prefetch};

/// A row that is read one column to a side, or in place.
#[derive(Clone, Copy)]
pub struct Shifted<'m, E>(pub Row<'m, E>, pub Side);

impl<'m, E: Element> Shifted<'m, E> {
    #[inline(always)]
    pub fn at<V: Lanes>(self, at: Register<'_, 'm, V>) -> V {
        self.0.shifted(self.1, at)
    }
}

/// A line, and a shift of 0 columns.
#[inline(always)]
pub fn start_of([plane, row]: At) -> Offset {
    [plane, row, 0]
}

pub struct Reader<'m, R, W> {
    records: Records<'m, R, W>,
    pattern: Pattern,
}

impl<'m, R: Element, W: Element> Reader<'m, R, W> {
    #[inline(always)]
    pub fn new(weights: &'m Weights, ruled: (&Mesh, Ruler<'m>)) -> Self {
        Self { records: weights.records(ruled), pattern: weights.pattern }
    }

    /// The couplings at an offset from each point of a row, if the stencil has any. Of two points, the earlier stores theirs.
    #[inline(always)]
    pub fn couplings(&self, from: Offset, offset: Offset) -> Option<Shifted<'m, W>> {
        let ([plane, row, columns], array) = match self.pattern.array(offset) {
            Some(array) => (from, array),
            None => (sum(from, offset), self.pattern.array(opposite(offset))?),
        };
        Some(Shifted(self.records.at([plane, row]).array(array), Side::of(columns)))
    }

    #[inline(always)]
    pub fn row_sums(&self, [plane, row, columns]: Offset) -> Shifted<'m, R> {
        Shifted(self.records.at([plane, row]).first, Side::of(columns))
    }
}

/// Fetches the lines that a loop along an axis is about to need. It reads their arrays in an order that the hardware cannot
/// foresee, and asking for them all at once would only fill its queue.
pub struct Upcoming {
    next: [usize; 2],
    /// The bytes of each that are fetched at a time.
    share: usize,
}

impl Upcoming {
    /// They are spread over so many calls of [`fetch_some`](Self::fetch_some).
    #[inline(always)]
    pub fn new((mesh, weights): (&Mesh, &Weights), [plane, row]: At, axis: usize, calls: usize) -> Self {
        let (lookup, bytes) = (weights.table.lookup(), weights.bytes_read(true).end);
        let start = |planes: isize, rows: isize| {
            lookup.bytes.as_ptr().addr() + lookup.start([plane + planes, (row + rows).min(mesh.shape[1] as isize)])
        };
        let (next, bytes) = match axis {
            _ if mesh.shape[1] == 1 => ([0; 2], 0),
            0 => ([start(0, 2), start(1, 2)], bytes),
            1 => ([start(0, 2), start(0, 3)], bytes),
            _ => ([start(0, 2), start(0, 2) + bytes / 2], bytes / 2),
        };
        Self { next, share: bytes.div_ceil(calls).next_multiple_of(64) }
    }

    #[inline(always)]
    pub fn fetch_some(&mut self) {
        for next in &mut self.next {
            (*next..*next + self.share).step_by(64).for_each(prefetch);
            *next += self.share;
        }
    }
}

/// The first so many rows of some scratch, as zeros.
#[inline(always)]
pub fn zeroed<R: Element, const N: usize>(scratch: &[Cell<R>], len: usize) -> [&[Cell<R>]; N] {
    fill(&scratch[..N * len], R::zeroed());
    let mut rows = scratch.chunks_exact(len);
    std::array::from_fn(|_| rows.next().expect("they were just filled"))
}

/// Adds some couplings to a row, and the positive ones among them to another.
#[inline(always)]
pub fn add_couplings<'m, V: Lanes, W: Element>(
    ends: &Ends<'m, V>,
    couplings: Option<Shifted<'m, W>>,
    [all, positive]: [Option<RowMut<'m, V::Real>>; 2],
) {
    let Some(couplings) = couplings else { return };
    each_register!(ends.whole(), |at| {
        let coupling = at.without_padding(couplings.at(at));
        if let Some(all) = all {
            all.add(at, coupling);
        }
        if let Some(positive) = positive {
            positive.add(at, coupling.where_positive(coupling));
        }
    });
}
