//! The rows of the finest level's matrix in double-double, added up term by term of the energy.
//!
//! Rounding an entry to f64 acts as a foundation of `ε` times the diagonal, of either sign. On a long beam, or beside a stiff
//! inclusion, that outweighs the bending. So the factors that have more digits need a matrix that has them too.

use stencilmg_stencils::galerkin::Double;

use super::weights::{BENDING, CROSS, LEAK, LINKS, TWIST, Weights};
use super::{AXES, REACH};
use crate::grid::{MARGIN, Mesh};

/// A difference of `u`, as the offsets of its points from the one that has its weight, with their factors.
#[derive(Clone, Copy)]
enum Difference {
    Value,
    Slope(usize),
    Curvature(usize),
    Twist,
}

/// Twice the energy is the sum over these of a weight times two differences.
const TERMS: [(usize, Difference, Difference); 8] = {
    use Difference::*;
    [
        (BENDING[0], Curvature(0), Curvature(0)),
        (BENDING[1], Curvature(1), Curvature(1)),
        (CROSS, Curvature(0), Curvature(1)),
        (CROSS, Curvature(1), Curvature(0)),
        (TWIST, Twist, Twist),
        (LINKS[0], Slope(0), Slope(0)),
        (LINKS[1], Slope(1), Slope(1)),
        (LEAK, Value, Value),
    ]
};

impl Difference {
    #[inline(always)]
    fn taps(self) -> &'static [([isize; 2], f64)] {
        match self {
            Self::Value => &[([0, 0], 1.0)],
            Self::Slope(0) => &[([0, 0], -1.0), ([1, 0], 1.0)],
            Self::Slope(_) => &[([0, 0], -1.0), ([0, 1], 1.0)],
            Self::Curvature(0) => &[([-1, 0], 1.0), ([0, 0], -2.0), ([1, 0], 1.0)],
            Self::Curvature(_) => &[([0, -1], 1.0), ([0, 0], -2.0), ([0, 1], 1.0)],
            Self::Twist => &[([0, 0], 1.0), ([0, 1], -1.0), ([1, 0], -1.0), ([1, 1], 1.0)],
        }
    }

    /// The factor of a tap of the difference at a point. In a curvature, a point beyond a wall has the value of the last one.
    #[inline(always)]
    fn factor(self, mesh: &Mesh, at: [isize; 2], (offset, factor): ([isize; 2], f64)) -> f64 {
        match self {
            Self::Curvature(axis) if offset == [0; 2] => {
                -f64::from(mesh.has(AXES[axis], at[axis] - 1)) - f64::from(mesh.has(AXES[axis], at[axis] + 1))
            }
            _ => factor,
        }
    }
}

/// The entries of one point's equation. Those that lead beyond a wall mean nothing.
pub struct ExactRow([[Double; 2 * REACH + 1]; 2 * REACH + 1]);

impl ExactRow {
    pub fn at(&self, [rows, columns]: [isize; 2]) -> Double {
        self.0[REACH.wrapping_add_signed(rows)][REACH.wrapping_add_signed(columns)]
    }
}

/// The weights around one row of the mesh.
pub struct ExactRows<'a> {
    mesh: &'a Mesh,
    row: isize,
    lines: [&'a [f64]; 3],
    arrays: usize,
}

impl<'a> ExactRows<'a> {
    pub fn new(mesh: &'a Mesh, table: &'a Weights, row: isize) -> Self {
        Self { mesh, row, lines: [-1, 0, 1].map(|step| table.line(mesh, row + step)), arrays: table.arrays }
    }

    pub fn of(&self, column: usize) -> ExactRow {
        let mut entries = ExactRow(Default::default());
        for (array, left, right) in TERMS.into_iter().filter(|&(array, ..)| array < self.arrays) {
            for &own @ (offset, _) in left.taps() {
                let at = [self.row - offset[0], column as isize - offset[1]];
                let weight =
                    self.lines[(1 - offset[0]) as usize][(array * self.mesh.pitch + MARGIN).wrapping_add_signed(at[1])];
                if weight == 0.0 {
                    continue;
                }
                // The factors are powers of two, so only the sums need more digits.
                let weight = weight * left.factor(self.mesh, at, own);
                for &other in right.taps() {
                    let [rows, columns] = [0, 1].map(|axis| REACH.wrapping_add_signed(other.0[axis] - offset[axis]));
                    let entry = &mut entries.0[rows][columns];
                    *entry = *entry + Double::from(weight * right.factor(self.mesh, at, other));
                }
            }
        }
        entries
    }
}
