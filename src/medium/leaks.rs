//! Where the row sums of the finest level are not 0. Without `alpha` or fixed points that is only along some walls, and
//! passes need not read them anywhere else.

use crate::grid::{At, Mesh};

/// The parts of a mesh in which every row sum is known to be 0.
#[derive(Clone, Copy, Default)]
pub struct Sealed {
    /// For the lines of the planes at a wall, of the other rows at a wall, and the rest: in mid-row, and at the two ends.
    parts: [[bool; 2]; 3],
}

impl Sealed {
    /// A single line has no line of zeros to read in its place.
    pub fn all(mesh: &Mesh) -> Self {
        Self { parts: [[mesh.whole[..2] != [1; 2]; 2]; 3] }
    }

    #[inline(always)]
    fn part_of(mesh: &Mesh, [plane, row]: At) -> usize {
        let is_at_wall = |axis: usize, index: isize| {
            !mesh.periodic[axis] && mesh.whole[axis] > 1 && (index == 0 || index as usize + 1 == mesh.whole[axis])
        };
        if is_at_wall(0, plane + mesh.own.start) { 0 } else { 2 - usize::from(is_at_wall(1, row)) }
    }

    /// Leaves out the parts in which a line has row sums.
    #[inline(always)]
    pub fn heed(&mut self, mesh: &Mesh, at: At, row_sums: &[f64]) {
        let ([middle, ends], last) = (&mut self.parts[Self::part_of(mesh, at)], mesh.shape[2] - 1);
        *middle &= row_sums[..last].iter().skip(1).fold(true, |all, row_sum| all & (*row_sum == 0.0));
        *ends &= *middle && row_sums[0] == 0.0 && row_sums[last] == 0.0;
    }

    pub fn meet(self, other: Self) -> Self {
        Self { parts: [0, 1, 2].map(|part| [0, 1].map(|place| self.parts[part][place] & other.parts[part][place])) }
    }

    /// Whether the lines that are not at a wall have none between their ends.
    pub fn is_inside(&self) -> bool {
        self.parts[2][0]
    }

    /// Whether a line has none between its ends, and none at all.
    #[inline(always)]
    pub fn at(&self, mesh: &Mesh, at: At) -> [bool; 2] {
        self.parts[Self::part_of(mesh, at)]
    }
}
