//! Which axes of a level are weakly coupled, for other reasons than the shape of its cells.

use super::selection::Selection;
use crate::comm::Communicator;
use crate::grid::Mesh;
use crate::medium::weights::Weights;

/// About so many points are looked at, and so many of a line at once.
const SAMPLES: f64 = 1000.0;
const AT_ONCE: usize = 16;

/// An axis is weak if another conducts this many times as well.
const WEAK: f64 = 3.0;

/// Coarse levels still suit a medium whose stretch has changed by no more than this factor.
const TOLERATED_CHANGE: f64 = 2.5;

#[derive(Default)]
pub struct Anisotropy {
    /// The indices that are looked at along each axis, with their widths.
    samples: [Vec<(isize, f64)>; 3],
    /// A weak axis acts as if it were longer by this factor. The next level was chosen for it.
    pub stretch: [f64; 3],
}

impl Anisotropy {
    pub fn new(selection: &Selection, mesh: &Mesh, weights: &Weights, communicator: &mut Option<Communicator>) -> Self {
        let along_each = SAMPLES.powf(1.0 / mesh.whole.iter().filter(|&&len| len > 1).count().max(1) as f64);
        let samples = [0, 1, 2].map(|axis| {
            let stride = (mesh.whole[axis] / along_each as usize) | 1;
            let indices = (stride / 2..mesh.whole[axis]).step_by(stride);
            indices.map(|index| (index as isize, selection.width(axis, index))).collect()
        });
        let unmeasured = Self { samples, stretch: [1.0; 3] };
        Self { stretch: unmeasured.measure(mesh, weights, communicator), ..unmeasured }
    }

    pub fn is_absent(&self, mesh: &Mesh) -> bool {
        (0..3).all(|axis| mesh.whole[axis] == 1 || self.stretch[axis] == 1.0)
    }

    pub fn has_changed(&self, mesh: &Mesh, weights: &Weights, communicator: &mut Option<Communicator>) -> bool {
        let stretch = self.measure(mesh, weights, communicator);
        let changes = (0..3).filter(|&axis| mesh.whole[axis] > 1).map(|axis| stretch[axis] / self.stretch[axis]);
        changes.clone().fold(0.0, f64::max) > TOLERATED_CHANGE * changes.fold(f64::INFINITY, f64::min)
    }

    /// From the share of each axis in the conductivity at a point, added up over the samples.
    fn measure(&self, mesh: &Mesh, weights: &Weights, communicator: &mut Option<Communicator>) -> [f64; 3] {
        let (mut shares, [planes, rows, columns]) = ([0.0; 3], &self.samples);
        let own_planes = planes.iter().filter(|(plane, _)| mesh.own.has(*plane));
        for (plane, row) in own_planes.flat_map(|plane| rows.iter().map(move |row| (plane, row))) {
            for columns in columns.chunks(AT_ONCE) {
                let (mut indices, mut couplings, mut strengths) = ([0; AT_ONCE], [0.0; AT_ONCE], [[0.0; AT_ONCE]; 3]);
                indices.iter_mut().zip(columns).for_each(|(index, column)| *index = column.0);
                for offset in weights.pattern.offsets() {
                    let line = ([plane.0 - mesh.own.start, row.0], &indices[..columns.len()]);
                    weights.read_couplings(mesh, line, offset, &mut couplings);
                    for axis in (0..3).filter(|&axis| offset[axis] != 0) {
                        strengths[axis]
                            .iter_mut()
                            .zip(&couplings)
                            .for_each(|(strength, coupling)| *strength += coupling);
                    }
                }
                for (index, column) in columns.iter().enumerate() {
                    let widths = [plane.1, row.1, column.1];
                    let conductivities = [0, 1, 2].map(|axis| strengths[axis][index].max(0.0) * widths[axis].powi(2));
                    let total: f64 = conductivities.iter().sum();
                    (0..3).filter(|_| total.is_normal()).for_each(|axis| shares[axis] += conductivities[axis] / total);
                }
            }
        }
        if let Some(communicator) = communicator.as_mut().filter(|_| mesh.is_split()) {
            communicator.reduce(&mut shares, |_, own, other| own + other);
        }
        let strongest = shares.into_iter().fold(0.0, f64::max);
        shares.map(|share| if WEAK * share < strongest { (strongest / share).sqrt().clamp(2.0, 1e30) } else { 1.0 })
    }
}
