//! The order of Gauss-Seidel: colours such that the points of one colour can be relaxed in place, in any order.

use crate::constant::mesh::Mesh;

/// The points that one step of Gauss-Seidel relaxes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Colour {
    /// Which rows, or for [`Columns::RedBlack`] which points.
    pub index: usize,
    pub columns: Columns,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Columns {
    Even,
    Odd,
    EvenThenOdd,
    OddThenEven,
    /// One half of every row, as on a chessboard. This needs a stencil that only touches the nearest points.
    RedBlack,
}

/// The colours of the planes, or of the rows within a plane.
#[derive(Clone, Copy, Debug)]
struct Stripes {
    len: usize,
    /// One more than the stencil's reach.
    period: usize,
    /// Where the seam starts: the indices left over on a periodic axis, which get colours of their own.
    seam: usize,
}

impl Stripes {
    fn colours(&self) -> usize {
        self.period + self.len - self.seam
    }

    #[inline(always)]
    fn colour(&self, index: usize) -> usize {
        match self.period {
            _ if index >= self.seam => self.period + index - self.seam,
            3 => index % 3,
            period => index & (period - 1),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Colouring {
    planes: Stripes,
    rows: Stripes,
    /// Whether a row touches just the four nearest, so that a chessboard of rows will do.
    is_chessboard: bool,
}

/// Of some consecutive rows, those that have a colour.
pub(super) struct Run {
    pub skipped: usize,
    pub step: usize,
    pub len: usize,
}

impl Colouring {
    pub fn new(mesh: &Mesh, reach: [usize; 3], touches_diagonal_rows: bool) -> Self {
        let [planes, rows] = [0, 1].map(|axis| {
            let (len, period) = (mesh.shape[axis], reach[axis] + 1);
            Stripes { len, period, seam: if mesh.periodic[axis] { len - len % period } else { len } }
        });
        Self { planes, rows, is_chessboard: reach[..2] == [1, 1] && !touches_diagonal_rows }
    }

    /// The colours of whole rows.
    pub fn row_colours(&self) -> usize {
        if self.is_chessboard { self.chessboard_colours() } else { self.planes.colours() * self.rows.colours() }
    }

    /// Red and black, and if there is a seam, red and black on it.
    pub fn chessboard_colours(&self) -> usize {
        if self.planes.seam < self.planes.len || self.rows.seam < self.rows.len { 4 } else { 2 }
    }

    /// Whether two colours relax the same planes, and no two that touch.
    pub fn share_planes(&self, first: Colour, second: Colour) -> bool {
        let planes = |colour: Colour| colour.index / self.rows.colours();
        !self.is_chessboard && first.columns != Columns::RedBlack && planes(first) == planes(second)
    }

    /// After how many planes the rows of a colour repeat, and for how many planes from this one on.
    #[inline(always)]
    pub(super) fn repeats(&self, colour: Colour, plane: usize) -> (usize, usize) {
        let period = if colour.columns == Columns::RedBlack { 1 } else { self.planes.period };
        (period, self.planes.seam.saturating_sub(plane).max(1))
    }

    /// The rows of a colour, from this one on.
    #[inline(always)]
    pub(super) fn run(&self, colour: Colour, plane: usize, row: usize) -> Run {
        let Self { planes, rows, .. } = self;
        let in_seam = row >= rows.seam;
        let len = if in_seam { 1 } else { rows.seam - row };
        let on_board = colour.index / 2 == usize::from((plane >= planes.seam) != in_seam);
        let (skipped, step) = if colour.columns == Columns::RedBlack {
            (on_board.then_some(0), 1)
        } else if self.is_chessboard {
            (on_board.then_some((colour.index + plane + row) % 2), 2)
        } else {
            let (wanted, here) = (colour.index.wrapping_sub(planes.colour(plane) * rows.colours()), rows.colour(row));
            let next = || if wanted >= here { wanted - here } else { wanted + rows.period - here };
            (if in_seam { (wanted == here).then_some(0) } else { (wanted < rows.period).then(next) }, rows.period)
        };
        Run { skipped: skipped.unwrap_or(len), step, len }
    }
}
