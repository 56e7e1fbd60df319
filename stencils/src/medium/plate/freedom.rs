//! The rigid motions that a plate's supports leave open, for a foundation or a tension to hold.

#![expect(missing_docs, reason = "only the solver reads these")]

use std::ops::Range;

/// `u = constant + slopes · indices`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Motion {
    pub constant: f64,
    pub slopes: [f64; 2],
}

impl Motion {
    #[inline(always)]
    pub fn at(self, [i, j]: [isize; 2]) -> f64 {
        self.constant + self.slopes[0] * i as f64 + self.slopes[1] * j as f64
    }

    /// This, less a multiple of another.
    pub fn less(self, factor: f64, other: Self) -> Self {
        let slopes = [0, 1].map(|axis| self.slopes[axis] - factor * other.slopes[axis]);
        Self { constant: self.constant - factor * other.constant, slopes }
    }
}

/// A piece that has some such motion. Its indices go on across the seam of a period.
#[derive(Clone, Copy)]
pub struct Piece {
    /// Those that it lacks are 0.
    pub motions: [Motion; 3],
    /// Its farthest points in eight directions, in the indices of the grid and in its own.
    pub corners: [([usize; 2], [isize; 2]); 8],
    /// About how many it has.
    pub points: usize,
}

impl Piece {
    const DIRECTIONS: [[isize; 2]; 8] = [[1, 0], [1, 1], [0, 1], [-1, 1], [-1, 0], [-1, -1], [0, -1], [1, -1]];

    pub(super) fn new(motions: [Motion; 3], point: [usize; 2]) -> Self {
        Self { motions, corners: [(point, point.map(|index| index as isize)); 8], points: 0 }
    }

    /// Takes in a point, which lies so many indices further on than it says.
    pub(super) fn reach(&mut self, point: [usize; 2], shift: [isize; 2]) {
        let unrolled = [0, 1].map(|axis| point[axis] as isize + shift[axis]);
        for (corner, [x, y]) in self.corners.iter_mut().zip(Self::DIRECTIONS) {
            if x * (unrolled[0] - corner.1[0]) + y * (unrolled[1] - corner.1[1]) > 0 {
                *corner = (point, unrolled);
            }
        }
    }
}

/// Consecutive points along y of one of those pieces.
pub struct Patch {
    pub x: usize,
    pub along_y: Range<usize>,
    pub piece: usize,
    /// From the indices of the grid to those of the piece.
    pub shift: [isize; 2],
}

pub struct Freedom {
    /// Whether it is a closed box in one piece that nothing holds, which has the meaning of any singular problem.
    pub floats: bool,
    pub pieces: Vec<Piece>,
    /// If the plate is cut. Otherwise a piece is all of it.
    pub patches: Option<Vec<Patch>>,
}
