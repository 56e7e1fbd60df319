//! The Galerkin product `Pᵀ A P`, in f64: first across the rows, and then along them.

use stencilmg_stencils::{StencilError, memory};

use super::REACH;
use super::matrix_rows::{Matrix, Rows};
use super::splines::{Parents, Splines};
use super::weights::{ENTRIES, OFFSETS, ROW_SUM, SCALE, Weights};
use crate::grid::{MARGIN, Mesh, Workers};
use crate::simd::Span;

const WIDTH: usize = 2 * REACH + 1;

/// A row that is coarsened across the rows only. For each fine column it has the entries to this coarse row and to the next
/// two, and then the row sum and the mass.
struct Halfway {
    arrays: Vec<f64>,
    len: usize,
}

/// The last even and the last odd fine row that were written out, with their indices. The next coarse row needs them too.
type Recent = [(isize, Rows); 2];

const SUM: usize = (REACH + 1) * WIDTH;
const MASS: usize = SUM + 1;

impl Halfway {
    #[inline(always)]
    fn add(&mut self, array: usize, factor: f64, values: &[f64]) {
        self.arrays[array * self.len..][..self.len]
            .iter_mut()
            .zip(values)
            .for_each(|(sum, value)| *sum += factor * value);
    }
}

pub fn product(
    fine: Matrix,
    (splines, coarse): (&[Splines; 2], &Mesh),
    workers: &mut Workers,
) -> Result<Weights, StencilError> {
    let is_like_previous = |row: isize| {
        let row = row + coarse.own.start;
        let anchor = splines[0].children[row as usize].anchor - fine.mesh.own.start;
        splines[0].is_even_around(row) && fine.table.is_constant_over(fine.mesh, Span::single(anchor).grown(4 * REACH))
    };
    let (len, simd) = (fine.mesh.whole[2], workers.simd);
    let work_space = || {
        let recent = [(isize::MIN, Rows::new(fine.mesh)?), (isize::MIN, Rows::new(fine.mesh)?)];
        Ok((recent, Halfway { arrays: memory::filled((MASS + 1) * len, 0.0)?, len }))
    };
    let fill = |row: isize, (rows, halfway): &mut (Recent, Halfway), line: &mut [f64]| {
        simd.vectorise(
            #[inline(always)]
            || {
                across_rows(fine, &splines[0], row + coarse.own.start, rows, halfway);
                along_row(fine.mesh, &splines[1], halfway, line, coarse.pitch);
            },
        );
    };
    Weights::new((coarse, ENTRIES + OFFSETS.len()), &is_like_previous, (&work_space, &fill), workers)
}

/// The two coarse points that a fine one is made of, as steps from another, with their weights.
#[inline(always)]
fn steps_from(coarse: isize, Parents { lower, weight }: Parents) -> [(isize, f64); 2] {
    [(lower - coarse, (1.0 - weight).into()), (lower + 1 - coarse, weight.into())]
}

/// Splines count the rows of all ranks.
#[inline(always)]
fn across_rows(fine: Matrix, splines: &Splines, coarse_row: isize, recent: &mut Recent, halfway: &mut Halfway) {
    halfway.arrays.fill(0.0);
    for (row, own_weight) in splines.children[coarse_row as usize].each() {
        let ((known, rows), own_row) = (&mut recent[(row & 1) as usize], row - fine.mesh.own.start);
        if std::mem::replace(known, row) != row {
            fine.write(own_row, rows);
        }
        halfway.add(SUM, own_weight, rows.sums());
        halfway.add(MASS, own_weight, rows.masses());
        for offset in fine.offsets().filter(|offset| fine.mesh.has(0, own_row + offset[0])) {
            for (step, weight) in steps_from(coarse_row, splines.parents_of(row + offset[0])) {
                if step >= 0 && weight != 0.0 {
                    halfway.add(
                        (step * WIDTH as isize + REACH as isize + offset[1]) as usize,
                        own_weight * weight,
                        rows.at(offset),
                    );
                }
            }
        }
    }
}

/// The coarse columns that have four children, where the splines are even. Each entry is then a sum of filters.
#[inline(always)]
fn along_even_part(arrays: &[f64], len: usize, line: &mut [f64], pitch: usize) {
    const CHILDREN: [f64; 4] = [0.25, 0.75, 0.75, 0.25];
    let from = |array: usize| &arrays[array * len..][..len];
    add_filtered(&mut line[SCALE * pitch + MARGIN..], from(MASS), CHILDREN);
    add_filtered(&mut line[ROW_SUM * pitch + MARGIN..], from(SUM), CHILDREN);
    for (place, [rows, columns]) in OFFSETS.into_iter().enumerate() {
        for slot in 0..WIDTH {
            let other = |child: usize| CHILDREN.get((child + slot).wrapping_add_signed(-2 * columns - REACH as isize));
            let weights = [0, 1, 2, 3].map(|child| CHILDREN[child] * other(child).unwrap_or(&0.0));
            if weights != [0.0; 4] {
                add_filtered(
                    &mut line[(ENTRIES + place) * pitch + MARGIN..],
                    from(rows as usize * WIDTH + slot),
                    weights,
                );
            }
        }
    }
}

#[inline(always)]
fn add_filtered(coarse: &mut [f64], fine: &[f64], [a, b, c, d]: [f64; 4]) {
    let pairs = fine.as_chunks::<2>().0;
    for ((sum, before), after) in coarse[1..].iter_mut().zip(pairs).zip(&pairs[1..]) {
        *sum += (a * before[0] + b * before[1]) + (c * after[0] + d * after[1]);
    }
}

#[inline(always)]
fn along_row(fine: &Mesh, splines: &Splines, Halfway { arrays, len }: &Halfway, line: &mut [f64], pitch: usize) {
    let pairs = if splines.is_even { len / 2 } else { 1 };
    if splines.is_even {
        along_even_part(arrays, *len, line, pitch);
    }
    for coarse_column in (0..1).chain(pairs as isize..splines.children.len() as isize) {
        let children = splines.children[coarse_column as usize];
        // By the step along the row, of which the last two have weight 0, and then by that across.
        let (mut entries, mut sum, mut mass) = ([[0.0; REACH + 1]; WIDTH + 2], 0.0, 0.0);
        for (column, own_weight) in children.each() {
            let at = |array: usize| own_weight * arrays[array * len + fine.wrapped(2, column) as usize];
            (sum, mass) = (sum + at(SUM), mass + at(MASS));
            for (slot, other) in
                (column - REACH as isize..).take(WIDTH).enumerate().filter(|(_, other)| fine.has(2, *other))
            {
                let values = [at(slot), at(WIDTH + slot), at(2 * WIDTH + slot)];
                for (step, weight) in steps_from(coarse_column, splines.parents_of(other)) {
                    let entries = &mut entries[(step + REACH as isize + 1) as usize];
                    entries.iter_mut().zip(values).for_each(|(entry, value)| *entry += weight * value);
                }
            }
        }
        let mut set = |array: usize, value: f64| line[array * pitch + MARGIN + coarse_column as usize] = value;
        set(SCALE, mass);
        set(ROW_SUM, sum);
        for (place, [rows, columns]) in OFFSETS.into_iter().enumerate() {
            set(ENTRIES + place, entries[(columns + REACH as isize + 1) as usize][rows as usize]);
        }
    }
}
