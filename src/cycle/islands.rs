//! Islands: sets of points that strong links join, with weak links all around.
//!
//! Raising a whole island costs almost no energy, so point relaxation hardly does it, and the next level may have no
//! point there. Each level has islands of its own, which a step of Jacobi on them as wholes corrects.

use crate::StencilError;
use crate::simd::View;
use crate::simd::kernel::Links;
use crate::sweep::components::Components;
use crate::sweep::{Mesh, Sharing, Source, Workers};

/// As a share of its diagonals. Without it, an island that all but floats would magnify rounding without bound.
const LEAST_ENERGY: f64 = 1e-10;

/// The measure of each island is its energy when it is raised by 1.
pub struct Islands(Components);

impl Islands {
    /// A shore is where links fall below some share of a diagonal. Coarsening blurs a contrast into steps, so there
    /// islands lie within islands.
    pub fn of_each_strength(mesh: Mesh, level: usize) -> Result<Vec<Self>, StencilError> {
        let strengths: &[f32] = if level == 0 { &[0.05] } else { &[0.05, 0.002] };
        strengths.iter().map(|&strength| Components::new(mesh, strength, "islands").map(Self)).collect()
    }

    pub fn bytes(&self) -> usize {
        self.0.bytes()
    }

    /// Finds the islands and their energies. Leaving out negative links only damps the step.
    pub fn survey(&mut self, workers: &mut Workers, links: &Links, sharing: Option<&Sharing>) {
        let islands = &mut self.0;
        islands.join(links);
        islands.number(links, workers.team.as_mut(), sharing);
        islands.measure(workers, |islands, at, energies| {
            let leaks = links.high.row(links.offsets.len(), at);
            let inverses = links.high.row(links.offsets.len() + 1, at);
            for ((energy, leak), &inverse) in energies.iter_mut().zip(leaks).zip(inverses) {
                *energy =
                    f64::from(leak.max(0.0)) + if inverse > 0.0 { LEAST_ENERGY / f64::from(inverse) } else { 0.0 };
            }
            for (array, [i, j, _]) in links.offsets.iter().enumerate() {
                for (end, from) in [at, [at[0] - i, at[1] - j]].into_iter().enumerate() {
                    let shore = islands.links_from(links, array, from).filter(islands.may_part(links, array, from));
                    shore.for_each(|link| energies[link.columns[end]] += f64::from(link.weight.max(0.0)));
                }
            }
        });
    }

    /// `y ← y + factor E⁻¹ Σ defect` on each island.
    pub fn relax(&mut self, workers: &mut Workers, defect: View, y: View, factor: f64) {
        let islands = &mut self.0;
        islands.sum(workers, &Source::plain(defect.into()));
        for (sum, &energy) in islands.sums.iter_mut().zip(&islands.measures) {
            *sum = if energy > 0.0 { factor * *sum / energy } else { 0.0 };
        }
        islands.change(workers, y, |_, label, value| value + islands.sum_of(label).unwrap_or(0.0));
    }
}
