//! Fills the weights of the finest level from a medium.

use std::sync::{Mutex, PoisonError};

use stencilmg_stencils::{Domain, Medium, StencilError, memory};

use super::leaks::Sealed;
use super::operator::Operator;
use super::weights::{Weights, step};
use crate::comm::{Communicator, most};
use crate::grid::{Classes, Layout, Mesh, Workers};
use crate::precision::power_of_two;
use crate::simd::range_of;

/// The operator is scaled so that its largest coupling is below this, and near it. The couplings then fill the range of f16.
const LARGEST_WEIGHT: f64 = 32768.0;

/// So much of that range is not worth another pass over the weights.
const SLACK: f64 = 8.0;

/// Past this ratio between two weights, `sqrt(κ) ε` of f64 nears 1.
const WIDEST_CONTRAST: f64 = 1e28;

/// The points of a row that are assembled at a time.
const PIECE: usize = 256;

/// The extremes of some weights.
#[derive(Clone, Copy)]
pub struct Extremes {
    /// Of those that are not 0.
    pub least_coupling: f64,
    pub most_coupling: f64,
    pub least_row_sum: f64,
    pub most_row_sum: f64,
    /// No row sum is between 0 and this.
    pub least_leak: f64,
}

impl Extremes {
    pub const NONE: Self = Self {
        least_coupling: f64::INFINITY,
        most_coupling: 0.0,
        least_row_sum: f64::INFINITY,
        most_row_sum: 0.0,
        least_leak: f64::INFINITY,
    };

    fn merge(self, other: Self) -> Self {
        Self {
            least_coupling: self.least_coupling.min(other.least_coupling),
            most_coupling: self.most_coupling.max(other.most_coupling),
            least_row_sum: self.least_row_sum.min(other.least_row_sum),
            most_row_sum: self.most_row_sum.max(other.most_row_sum),
            least_leak: self.least_leak.min(other.least_leak),
        }
    }

    fn over_ranks(self, communicator: &mut Option<Communicator>) -> Self {
        let own = [-self.least_coupling, self.most_coupling, -self.least_row_sum, self.most_row_sum, -self.least_leak];
        let [least_coupling, most_coupling, least_row_sum, most_row_sum, least_leak] = most(communicator, own);
        Self {
            least_coupling: -least_coupling,
            most_coupling,
            least_row_sum: -least_row_sum,
            most_row_sum,
            least_leak: -least_leak,
        }
    }

    /// Those of `scale` times the weights, with `shift` times a value in this range added to each row sum.
    fn shifted(self, [shift, scale]: [f64; 2], [least_volume, most_volume]: [f64; 2]) -> Self {
        Self {
            least_coupling: if scale > 0.0 { scale * self.least_coupling } else { f64::INFINITY },
            most_coupling: scale * self.most_coupling,
            least_row_sum: scale * self.least_row_sum.min(self.most_row_sum) + shift * least_volume,
            most_row_sum: scale * self.most_row_sum + shift * most_volume,
            least_leak: if shift > 0.0 { shift * least_volume } else { scale * self.least_leak },
        }
    }
}

/// The widths of the control volumes of this rank's planes, rows and columns. Along a radius they include the circumference.
pub struct Volumes {
    widths: [Vec<f64>; 3],
    /// The least volume on any rank, and the greatest.
    range: [f64; 2],
}

impl Volumes {
    pub fn new(domain: &Domain, layout: Layout) -> Result<Self, StencilError> {
        let (axes, own) = (domain.axes(), domain.own(domain.unknowns()));
        let widths = layout.order.map(|axis| memory::collect(own[axis].clone().map(|index| axes[axis].volume(index))));
        let range = axes.iter().fold([1.0; 2], |[least, most], axis| {
            let widths = axis.unknowns().map(|index| axis.volume(index));
            [least * widths.clone().fold(f64::INFINITY, f64::min), most * widths.fold(0.0, f64::max)]
        });
        Ok(Self { widths: memory::all(widths)?, range })
    }

    /// The volume of a point is the first of these times its entry in the second.
    #[inline]
    pub fn of_line(&self, [plane, row]: [isize; 2]) -> (f64, &[f64]) {
        (self.widths[0][plane as usize] * self.widths[1][row as usize], &self.widths[2])
    }
}

/// With uniform coefficients, the equations along a uniform axis differ only at its walls.
pub fn classes_of(domain: &Domain, layout: Layout, mesh: &Mesh, is_uniform: bool) -> Result<Classes, StencilError> {
    let repeats = [0, 1].map(|slot| is_uniform && domain.axes()[layout.order[slot]].is_uniform());
    // The pivots of line relaxation differ in every row.
    let repeats = [repeats[0], repeats[1] && !layout.has_lines];
    Classes::new(mesh, |axis, index| {
        let is_inside = mesh.periodic[axis] || (1..mesh.whole[axis] as isize - 1).contains(&index);
        Some(if repeats[axis] && is_inside { -1 } else { index })
    })
}

/// The power of two that brings a largest weight into range.
pub fn norm_for(largest: f64) -> f64 {
    if largest > 0.0 { power_of_two(largest) * (2.0 / LARGEST_WEIGHT) } else { 1.0 }
}

impl Operator {
    /// Sets the exact weights to those of the medium over a power of two. Returns the extremes of the medium's own.
    pub fn assemble(&mut self, medium: &Medium, layout: Layout, norm: f64, workers: &mut Workers) -> Extremes {
        let (Self { mesh, weights: Weights { table, pattern, .. }, .. }, simd) = (&mut *self, workers.simd);
        let (factor, arrays) = (norm.recip(), [0, 1, 2].map(|slot| pattern.array(step(slot, 1))));
        let all = Mutex::new((Extremes::NONE, Sealed::all(mesh)));
        table.fill_runs(workers.for_mesh(mesh), &|_, lines| {
            let (mut extremes, mut sealed, mut pieces) = (Extremes::NONE, Sealed::all(mesh), [[0.0; PIECE]; 5]);
            for (at, line) in lines {
                let (row_sums, couplings) = Weights::parts::<f64, f64>(line, mesh.pitch);
                for column in (0..mesh.shape[2]).step_by(PIECE) {
                    let len = PIECE.min(mesh.shape[2] - column);
                    let mut pieces = pieces.each_mut().map(|piece| &mut piece[..len]);
                    simd.vectorise(
                        #[inline(always)]
                        || {
                            let first = layout.grid_point(at, column);
                            medium.equations(first, layout.order[2], pieces.each_mut().map(|piece| &mut **piece));
                            let scaled = |to: &mut [f64], from: &[f64]| {
                                to[column..].iter_mut().zip(from).for_each(|(to, from)| *to = factor * from);
                            };
                            scaled(row_sums, pieces[3]);
                            let [least_leak, most_row_sum] = range_of(pieces[3]);
                            let least_row_sum = if pieces[3].iter().all(|sum| *sum > 0.0) { least_leak } else { 0.0 };
                            for (slot, array) in arrays.into_iter().enumerate() {
                                let (Some(array), piece) = (array, &*pieces[layout.order[slot]]) else { continue };
                                scaled(&mut couplings[array * mesh.pitch..], piece);
                                let [least_coupling, most_coupling] = range_of(piece);
                                extremes = extremes.merge(Extremes {
                                    least_coupling,
                                    most_coupling,
                                    least_row_sum,
                                    most_row_sum,
                                    least_leak,
                                });
                            }
                        },
                    );
                }
                simd.vectorise(|| sealed.heed(mesh, at, row_sums));
                for row in std::iter::once(row_sums).chain(couplings.chunks_exact_mut(mesh.pitch)) {
                    row[mesh.shape[2]..].fill(0.0);
                }
            }
            let mut all = all.lock().unwrap_or_else(PoisonError::into_inner);
            *all = (all.0.merge(extremes), all.1.meet(sealed));
        });
        table.exchange(mesh, &mut workers.communicator);
        let (extremes, sealed) = all.into_inner().unwrap_or_else(PoisonError::into_inner);
        self.sealed = sealed;
        extremes.over_ranks(&mut workers.communicator)
    }

    /// Takes the weights from `A / assembled` to `(shift + scale A) / norm`, with a norm that suits every precision. Returns
    /// that, and the new extremes.
    pub fn shift_and_scale(
        &mut self,
        shift: [f64; 2],
        (assembled, extremes): (f64, Extremes),
        (medium, layout, volumes): (&Medium, Layout, &Volumes),
        workers: &mut Workers,
    ) -> Result<(f64, Extremes), StencilError> {
        let [least, greatest] = medium.capacity_range();
        let [least, greatest] = most(&mut workers.communicator, [-least, greatest]);
        let stores =
            if greatest > 0.0 { [-least * volumes.range[0], greatest * volumes.range[1]] } else { volumes.range };
        let shifted = extremes.shifted(shift, stores);
        let largest = shifted.most_coupling.max(shifted.most_row_sum / SLACK);
        StencilError::check_finite("the largest weight of the operator", largest + 0.0 * extremes.most_coupling, &[])?;
        if shifted.least_coupling * WIDEST_CONTRAST < shifted.most_coupling.max(shifted.most_row_sum) {
            return Err(StencilError::NotOffered(format!(
                "a contrast above {WIDEST_CONTRAST:e} between the weights of the operator"
            )));
        }
        let is_done = shift == [0.0, 1.0] && (LARGEST_WEIGHT / SLACK..LARGEST_WEIGHT).contains(&(largest / assembled));
        let norm = if is_done { assembled } else { norm_for(largest) };
        let [shift, scale] = shift.map(|factor| factor / norm);
        if !norm.is_normal() || !(scale * assembled + shift).is_finite() {
            return Err(StencilError::NotOffered(
                "an operator whose weights are at the ends of the range of f64".into(),
            ));
        }
        if shift > 0.0 {
            self.sealed = Sealed::default();
        }
        if !is_done {
            let (Self { mesh, weights, .. }, factor) = (self, scale * assembled);
            weights.table.fill(workers.for_mesh(mesh), &|_, at, line| {
                bytemuck::cast_slice_mut::<u8, f64>(line).iter_mut().for_each(|weight| *weight *= factor);
                let ((area, widths), row_sums) = (volumes.of_line(at), Weights::parts::<f64, f64>(line, mesh.pitch).0);
                if shift > 0.0 {
                    let capacities = medium.capacities_from(layout.grid_point(at, 0), layout.order[2]);
                    for ((row_sum, width), capacity) in row_sums.iter_mut().zip(widths).zip(capacities) {
                        *row_sum += shift * capacity * (area * width);
                    }
                }
            });
            weights.table.exchange(mesh, &mut workers.communicator);
        }
        Ok((norm, extremes.shifted([shift, scale], stores)))
    }
}
