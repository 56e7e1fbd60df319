//! Fills the weights of the finest level from a medium.

use rayon::prelude::*;
use stencilmg_stencils::{Medium, Stencil, StencilError};

use super::field::{Field, range_of};
use super::mesh::LEAST_SHARED;
use super::operator::{LARGEST_WEIGHT, Operator, Weights};
use crate::comm::{Communicator, Slices, most};
use crate::precision::power_of_two;
use crate::simd::{Simd, Span};

/// Past this ratio between two weights, `sqrt(κ) ε` of f64 nears 1.
const WIDEST_CONTRAST: f64 = 1e28;

/// The points of a row that are assembled at a time.
const PIECE: usize = 256;

/// The extremes of some weights.
#[derive(Clone, Copy)]
pub struct Extremes {
    /// Of those that are not 0.
    least_coupling: f64,
    most_coupling: f64,
    most_row_sum: f64,
    most_volume: f64,
}

impl Extremes {
    const NONE: Self = Self { least_coupling: f64::INFINITY, most_coupling: 0.0, most_row_sum: 0.0, most_volume: 0.0 };

    fn merge(self, other: Self) -> Self {
        Self {
            least_coupling: self.least_coupling.min(other.least_coupling),
            most_coupling: self.most_coupling.max(other.most_coupling),
            most_row_sum: self.most_row_sum.max(other.most_row_sum),
            most_volume: self.most_volume.max(other.most_volume),
        }
    }

    fn over_ranks(self, communicator: &mut Option<Communicator>) -> Self {
        let own = [-self.least_coupling, self.most_coupling, self.most_row_sum, self.most_volume];
        let [least, most_coupling, most_row_sum, most_volume] = most(communicator, own);
        Self { least_coupling: -least, most_coupling, most_row_sum, most_volume }
    }
}

impl Operator {
    /// Sets the exact weights to those of the medium itself, and `volumes` to those of its unknowns.
    pub fn assemble(
        &mut self,
        medium: &Medium,
        volumes: &mut Field,
        simd: Simd,
        communicator: &mut Option<Communicator>,
    ) -> Extremes {
        let Self { mesh, exact: Weights { couplings, row_sums }, .. } = self;
        let [planes, rows, columns] = couplings.each_mut().map(|field| field.values_mut::<f64>());
        let all = Lines {
            first: 0,
            count: mesh.lines(),
            arrays: [planes, rows, columns, row_sums.values_mut(), volumes.values_mut()],
        };
        let lines = rayon::iter::split(all, |lines| lines.halve(mesh.pitch, mesh.least_lines()));
        let extremes = lines.map(|Lines { first, count, mut arrays }| {
            let (mut extremes, mut spare) = (Extremes::NONE, [[0.0; PIECE]; 2]);
            for (line, column) in
                (0..count).flat_map(|line| (0..mesh.shape[2]).step_by(PIECE).map(move |column| (line, column)))
            {
                let (len, mut spare) = (PIECE.min(mesh.shape[2] - column), spare.iter_mut());
                let pieces = arrays.each_mut().map(|array| match array.is_empty() {
                    true => &mut spare.next().expect("only two axes can be missing")[..len],
                    false => &mut array[line * mesh.pitch + column..][..len],
                });
                let [planes, rows, columns, row_sums, volumes] = pieces;
                let mut by_axis = [(mesh.order[0], planes), (mesh.order[1], rows), (mesh.order[2], columns)];
                by_axis.sort_unstable_by_key(|(axis, _)| *axis);
                let [x, y, z] = by_axis.map(|(_, couplings)| couplings);
                simd.vectorise(
                    #[inline(always)]
                    || {
                        medium.equations(
                            mesh.grid_point(first + line, column),
                            mesh.order[2],
                            [x, y, z, row_sums, volumes],
                        );
                        let (most_row_sum, most_volume) = (range_of(row_sums)[1], range_of(volumes)[1]);
                        for couplings in [x, y, z] {
                            let [least_coupling, most_coupling] = range_of(couplings);
                            extremes =
                                extremes.merge(Extremes { least_coupling, most_coupling, most_row_sum, most_volume });
                        }
                    },
                );
            }
            extremes
        });
        let extremes = extremes.reduce(|| Extremes::NONE, Extremes::merge);
        self.exact.couplings[0].exchange(&self.mesh, communicator);
        self.mark_active(simd);
        extremes.over_ranks(communicator)
    }

    /// Makes the weights those of `(shift + scale A) / norm`, with a norm that suits every precision.
    pub fn shift_and_scale(
        &mut self,
        [shift, scale]: [f64; 2],
        (extremes, volumes): (Extremes, &Field),
        simd: Simd,
    ) -> Result<(), StencilError> {
        let largest =
            (scale * extremes.most_coupling).max(scale * extremes.most_row_sum + shift * extremes.most_volume);
        StencilError::check_finite("the largest weight of the operator", largest + 0.0 * extremes.most_coupling, &[])?;
        let norm = if largest > 0.0 { power_of_two(largest) * (2.0 / LARGEST_WEIGHT) } else { 1.0 };
        if !norm.is_normal() || !(scale / norm + shift / norm).is_finite() {
            return Err(StencilError::NotOffered(
                "an operator whose weights are at the ends of the range of f64".into(),
            ));
        }
        let (shift, scale) = (shift / norm, scale / norm);
        self.least_coupling = if scale > 0.0 { scale * extremes.least_coupling } else { f64::INFINITY };
        self.norm = norm;
        if self.least_coupling * WIDEST_CONTRAST < largest / norm {
            return Err(StencilError::NotOffered(format!(
                "a contrast above {WIDEST_CONTRAST:e} between the weights of the operator"
            )));
        }
        let Self { mesh, exact: Weights { couplings, row_sums }, .. } = self;
        for couplings in couplings {
            let pieces = couplings.values_mut::<f64>().par_chunks_mut(LEAST_SHARED);
            pieces.for_each(|piece| piece.iter_mut().for_each(|coupling| *coupling *= scale));
        }
        row_sums.lines_mut::<f64>(mesh).zip(volumes.values::<f64>().par_chunks(mesh.pitch)).for_each(
            |(row_sums, volumes)| {
                row_sums
                    .iter_mut()
                    .zip(volumes)
                    .for_each(|(row_sum, volume)| *row_sum = scale * *row_sum + shift * volume);
            },
        );
        if shift > 0.0 || scale == 0.0 {
            self.mark_active(simd);
        }
        Ok(())
    }
}

/// Consecutive lines of some arrays. Those of a missing axis are empty.
struct Lines<'a> {
    first: usize,
    count: usize,
    arrays: [&'a mut [f64]; 5],
}

impl Lines<'_> {
    fn halve(mut self, pitch: usize, least: usize) -> (Self, Option<Self>) {
        let count = self.count / 2;
        if count < least {
            return (self, None);
        }
        let arrays = self.arrays.each_mut().map(|array| array.split_off_mut(..count * pitch).unwrap_or_default());
        (
            Self { first: self.first, count, arrays },
            Some(Self { first: self.first + count, count: self.count - count, ..self }),
        )
    }
}

/// Gives a split medium the planes on each side of its part.
pub fn exchange_medium(medium: &Medium, communicator: &mut Communicator) {
    let (part, [axis, rows, columns]) = (medium.domain().part(), medium.domain().axes());
    let parts = communicator.gather(&[[part.start as isize, part.end as isize]]);
    let owners: Vec<Span> = parts.iter().map(|&[start, end]| Span::new(start, end)).collect();
    let len = rows.count() * columns.count();
    communicator.exchange(
        Slices { owners: &owners, period: axis.periodic().then(|| axis.count()), bytes: 3 * len * size_of::<f64>() },
        &|rank| owners[rank].grown(usize::from(!owners[rank].is_empty())),
        &mut |plane, bytes| {
            let values = bytemuck::cast_slice_mut(bytes);
            medium.export(plane as usize, |kind, index, value| values[kind * len + index] = value);
        },
        &mut |plane, bytes| {
            medium.import(plane >= part.end as isize, |kind, index| bytemuck::cast_slice(bytes)[kind * len + index]);
        },
    );
}
