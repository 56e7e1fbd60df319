//! The rows of a level's matrix, written out one row of the mesh at a time. Only set-up needs them.

use stencilmg_stencils::{StencilError, memory};

use super::weights::{BENDING, CROSS, ENTRIES, LEAK, LINKS, OFFSETS, ROW_SUM, SCALE, TWIST, Weights};
use super::{REACH, sides};
use crate::grid::Mesh;

const WIDTH: usize = 2 * REACH + 1;

/// A level's weights in f64.
#[derive(Clone, Copy)]
pub struct Matrix<'a> {
    pub mesh: &'a Mesh,
    pub table: &'a Weights,
    pub is_finest: bool,
}

/// For each column: the entries at every offset, the row sum, and the finest level's diagonal.
pub struct Rows {
    values: Vec<f64>,
    len: usize,
    /// 1 at each column that there is, ghosts included, and 0 at the others.
    exists: Vec<f64>,
}

const SUM: usize = WIDTH * WIDTH;
const MASS: usize = SUM + 1;
const CENTRE: usize = SUM / 2;

fn slot([rows, columns]: [isize; 2]) -> usize {
    (CENTRE as isize + rows * WIDTH as isize + columns) as usize
}

impl Rows {
    pub fn new(mesh: &Mesh) -> Result<Self, StencilError> {
        let columns = -(REACH as isize)..(mesh.whole[2] + REACH) as isize;
        let exists = memory::collect(columns.map(|column| f64::from(mesh.has(2, column))))?;
        Ok(Self { values: memory::filled((MASS + 1) * mesh.whole[2], 0.0)?, len: mesh.whole[2], exists })
    }

    #[inline(always)]
    fn slot(&self, slot: usize) -> &[f64] {
        &self.values[slot * self.len..][..self.len]
    }

    #[inline(always)]
    pub fn at(&self, offset: [isize; 2]) -> &[f64] {
        self.slot(slot(offset))
    }

    pub fn sums(&self) -> &[f64] {
        self.slot(SUM)
    }

    pub fn masses(&self) -> &[f64] {
        self.slot(MASS)
    }
}

impl Matrix<'_> {
    /// Those at which it can have entries, 0 included.
    pub fn offsets(&self) -> impl Iterator<Item = [isize; 2]> + use<> {
        let (farthest, whole) = (if self.is_finest { REACH } else { 2 * REACH } as isize, sides(self.mesh));
        let along = move |axis: usize| if whole[axis] > 1 { -(REACH as isize)..=REACH as isize } else { 0..=0 };
        let all = along(0).flat_map(move |rows| along(1).map(move |columns| [rows, columns]));
        all.filter(move |[rows, columns]| rows.abs() + columns.abs() <= farthest)
    }

    /// It reads the table up to [`REACH`] rows away.
    #[inline(always)]
    pub fn write(&self, row: isize, rows: &mut Rows) {
        let Rows { values, len, exists } = rows;
        let (values, rest) = values.split_at_mut(SUM * *len);
        let (sums, masses) = rest.split_at_mut(*len);
        let array = |offset: [isize; 2], array: usize| self.table.array(self.mesh, [row + offset[0], offset[1]], array);
        let is_leaking = !self.is_finest || self.table.arrays > LEAK;
        match is_leaking {
            true => sums.copy_from_slice(array([0; 2], if self.is_finest { LEAK } else { ROW_SUM })),
            false => sums.fill(0.0),
        }
        // The masses hold the diagonal until it is complete.
        masses.copy_from_slice(sums);
        for offset in self.offsets().filter(|&offset| offset != [0; 2]) {
            let entries = &mut values[slot(offset) * *len..][..*len];
            if self.is_finest {
                self.write_finest(row, offset, exists, entries);
            } else {
                let stored = |offset| OFFSETS.iter().position(|&other| other == offset).map(|place| ENTRIES + place);
                let behind = || stored(offset.map(|step| -step)).map(|stored| array(offset, stored));
                entries.copy_from_slice(
                    stored(offset).map(|stored| array([0; 2], stored)).or_else(behind).expect("one has it"),
                );
            }
            masses.iter_mut().zip(&*entries).for_each(|(diagonal, entry)| *diagonal -= entry);
            if self.is_finest {
                strike(entries, sums, [array([0; 2], SCALE), array(offset, SCALE)]);
            }
        }
        if self.is_finest {
            masses
                .iter_mut()
                .zip(array([0; 2], SCALE))
                .for_each(|(diagonal, volume)| *diagonal *= f64::from(*volume > 0.0));
        }
        values[CENTRE * *len..][..*len].copy_from_slice(masses);
        if !self.is_finest {
            masses.copy_from_slice(array([0; 2], SCALE));
        }
    }

    /// The entries of the energy's Hessian at one offset. A second difference has -1 for each neighbour that there is.
    #[inline(always)]
    fn write_finest(&self, row: isize, offset @ [rows, columns]: [isize; 2], exists: &[f64], entries: &mut [f64]) {
        let array = |offset: [isize; 2], array: usize| self.table.array(self.mesh, [row + offset[0], offset[1]], array);
        let has_column = |step: isize| &exists[(REACH as isize + step) as usize..];
        let has_row = |step: isize| f64::from(self.mesh.has(0, row + step));
        let (is_there, left, right, row_is_there) = (has_column(columns), has_column(-1), has_column(1), has_row(rows));
        // The cell and the link between two points belong to the earlier one.
        let earlier = offset.map(|step| step.min(0));
        match offset.map(isize::abs) {
            [2, _] | [_, 2] => {
                let bending = array(offset.map(|step| step / 2), BENDING[usize::from(rows == 0)]);
                combine(entries, [bending, is_there], |[bending, is_there]| bending * is_there * row_is_there);
            }
            [1, 1] => {
                let from = [array([rows, 0], CROSS), array([0, columns], CROSS), array(earlier, TWIST), is_there];
                combine(entries, from, |[below, beside, twist, is_there]| {
                    (below + beside) * is_there * row_is_there + twist
                });
            }
            [1, _] => {
                let [own, other] = [[0; 2], offset].map(|at| (array(at, BENDING[0]), array(at, CROSS)));
                let [own_rows, other_rows] = [0, rows].map(|at| has_row(at - 1) + has_row(at + 1));
                let [before, after] = [-1, 0].map(|step| array([earlier[0], step], TWIST));
                let from = [own.0, other.0, own.1, other.1, left, right, before, after];
                combine(entries, from, |[own, other, own_cross, other_cross, left, right, before, after]| {
                    let bending = own * own_rows + other * other_rows + (own_cross + other_cross) * (left + right);
                    -bending * row_is_there - before - after
                });
            }
            _ => {
                let [own, other] = [[0; 2], offset].map(|at| (array(at, BENDING[1]), array(at, CROSS)));
                let [before, after] = [-1, 0].map(|step| array([step, earlier[1]], TWIST));
                let (behind, beyond, own_rows) =
                    (has_column(-columns), has_column(2 * columns), has_row(-1) + has_row(1));
                let from = [own.0, other.0, own.1, other.1, behind, is_there, beyond, before, after];
                combine(
                    entries,
                    from,
                    |[own, other, own_cross, other_cross, behind, is_there, beyond, before, after]| {
                        let along = own * (behind + is_there) + other * (1.0 + beyond);
                        -(along + (own_cross + other_cross) * own_rows) * is_there - before - after
                    },
                );
            }
        }
        if rows.abs() + columns.abs() == 1 && self.table.arrays > LEAK {
            entries
                .iter_mut()
                .zip(array(earlier, LINKS[usize::from(rows == 0)]))
                .for_each(|(entry, link)| *entry -= link);
        }
    }
}

/// `to[j] ← rule(from[..][j])`, in a loop that the compiler can put in lanes.
#[inline(always)]
fn combine<const N: usize>(to: &mut [f64], mut from: [&[f64]; N], rule: impl Fn([f64; N]) -> f64) {
    let len = to.len();
    for array in &mut from {
        *array = &array[..len];
    }
    for j in 0..len {
        let mut values = [0.0; N];
        for k in 0..N {
            values[k] = from[k][j];
        }
        to[j] = rule(values);
    }
}

/// Takes out the entries of which either point is no unknown. That changes the row sums of the unknowns.
#[inline(always)]
fn strike(entries: &mut [f64], sums: &mut [f64], [own, other]: [&[f64]; 2]) {
    for ((entry, sum), (own, other)) in entries.iter_mut().zip(sums).zip(own.iter().zip(other)) {
        let of_unknown = if *own > 0.0 { *entry } else { 0.0 };
        *entry = if *other > 0.0 { of_unknown } else { 0.0 };
        *sum -= of_unknown - *entry;
    }
}
