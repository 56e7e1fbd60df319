//! Colours for whole rows, such that rows of one colour do not touch and can be relaxed in place.

/// The colouring of the planes or of the rows of a level.
#[derive(Clone, Copy, Debug)]
struct Line {
    len: usize,
    /// One more than the stencil's reach.
    period: usize,
    /// Where the seam starts: the indices left over on a periodic axis, which get colours of their own.
    seam: usize,
}

impl Line {
    fn colours(&self) -> usize {
        self.period + self.len - self.seam
    }

    #[inline(always)]
    fn colour(&self, index: usize) -> usize {
        if index < self.seam { index % self.period } else { self.period + index - self.seam }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Colouring {
    planes: Line,
    rows: Line,
    /// Whether a row touches only the four nearest, so that a chessboard will do.
    chessboard: bool,
}

impl Colouring {
    /// For a stencil that touches the lines at these offsets.
    pub fn new(shape: [usize; 2], periodic: [bool; 2], lines: &[[isize; 2]]) -> Self {
        let [planes, rows] = [0, 1].map(|axis| {
            let (len, period) =
                (shape[axis], 1 + lines.iter().map(|line| line[axis].unsigned_abs()).max().unwrap_or(0));
            Line { len, period, seam: if periodic[axis] { len - len % period } else { len } }
        });
        let chessboard = planes.period == 2 && rows.period == 2 && lines.iter().all(|[i, j]| i.abs() + j.abs() < 2);
        Self { planes, rows, chessboard }
    }

    pub fn colours(&self) -> usize {
        let product = self.planes.colours() * self.rows.colours();
        if self.chessboard { if product == 4 { 2 } else { 4 } } else { product }
    }

    /// Of the rows from this one on: how many to skip to reach a colour, the step between those that have it, and for
    /// how many rows that holds.
    #[inline(always)]
    pub fn run(&self, colour: usize, plane: usize, row: usize) -> [usize; 3] {
        let (Self { planes, rows, .. }, in_seam) = (self, row >= self.rows.seam);
        let skipped = if self.chessboard {
            (colour / 2 == usize::from((plane >= planes.seam) != in_seam)).then_some((colour + plane + row) % 2)
        } else {
            let wanted = colour.wrapping_sub(planes.colour(plane) * rows.colours());
            let period = rows.period;
            if in_seam {
                (wanted == rows.colour(row)).then_some(0)
            } else {
                (wanted < period).then(|| (wanted + period - row % period) % period)
            }
        };
        let alike = if in_seam { 1 } else { rows.seam - row };
        [skipped.unwrap_or(alike), rows.period, alike]
    }
}
