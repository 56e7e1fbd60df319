//! A correction for conducting islands that the coarse levels miss.
//!
//! Raising a whole island costs almost no energy, so relaxation hardly does it, and a level with no point on the island
//! cannot. A step of Jacobi on the islands as wholes, added to the cycle, takes those modes away.

use stencilmg_stencils::{StencilError, points_of};

use super::components::Components;
use crate::cycle::Hierarchy;
use crate::simd::{Span, View};
use crate::sweep::{Mesh, Operator, Scaled, Weights};

/// Links below this share of a diagonal are an island's shore.
const STRENGTH: f32 = 0.003;

/// The cycle already corrects some islands, so the step is damped.
const WEIGHT: f64 = 0.5;

/// The sums of each island are its energy when it is raised by 1, and its residual.
pub struct Islands(Components);

impl Islands {
    pub fn new(mesh: Mesh) -> Result<Self, StencilError> {
        Components::new(mesh, STRENGTH).map(Self)
    }

    pub fn bytes(&self) -> usize {
        self.0.bytes()
    }

    /// Finds the islands and their energies.
    pub fn survey(&mut self, hierarchy: &mut Hierarchy) {
        let (Self(islands), (levels, context)) = (self, hierarchy.cycle(false));
        let Operator { weights: Weights::Varying(links), sharing, mesh, .. } = &levels.top().operator else { return };
        islands.join(links);
        islands.number(links, context.workers.team.as_mut(), sharing.as_ref());
        let [planes, rows, columns] = mesh.region().map(Span::len);
        for ([plane, row, _], first) in points_of([0..planes, 0..rows, 0..1]).zip((0..).step_by(columns)) {
            let at = [mesh.planes.start + plane as isize, row as isize];
            for (column, &leak) in links.high.row(links.offsets.len(), at).iter().enumerate() {
                islands.add(first + column, 0, leak.into());
            }
            for (array, [i, j, _]) in links.offsets.iter().enumerate() {
                for (end, from) in [at, [at[0] - i, at[1] - j]].into_iter().enumerate() {
                    let shore = islands.links_from(links, array, from).filter(|(.., joins)| !joins);
                    shore.for_each(|(ends, link, _)| islands.add(first + ends[end], 0, link.into()));
                }
            }
        }
        islands.reduce(context.workers, 0);
    }

    /// Adds to `z` the step for the finest level's residual. Returns what that adds to the stored numbers' `z·q`.
    pub fn correct(&mut self, hierarchy: &mut Hierarchy, z: Scaled, q: View) -> f64 {
        let (Self(islands), (levels, context)) = (self, hierarchy.cycle(false));
        let (r, mut dot) = (levels.top().rhs.read(), [0.0]);
        let unit = WEIGHT * r.scale / levels.top().operator.norm / z.scale;
        islands.sums.iter_mut().for_each(|[_, residual]| *residual = 0.0);
        islands.points().for_each(|(index, point)| islands.add(index, 1, r.view.get(point)));
        islands.reduce(context.workers, 1);
        for (index, point) in islands.points() {
            if let Some([energy, residual]) = islands.sums_at(index).filter(|[energy, _]| *energy > 0.0) {
                let step = unit * residual / energy;
                z.view.set(point, z.view.get(point) + step);
                dot[0] += step * q.get(point);
            }
        }
        context.workers.reduce(&islands.mesh, &mut dot, |_, a, b| a + b);
        dot[0]
    }
}
