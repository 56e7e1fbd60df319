//! The load of a plate, its held values, and the mean of one that floats.

use rayon::prelude::*;

use super::Task;
use super::hierarchy::Hierarchy;
use crate::comm::total;
use crate::driver::{Excess, View};
use crate::grid::Slot;
use crate::simd::{Sum, Total, range_of};

impl Hierarchy {
    /// `f ←` a source times the volumes. Returns this rank's max norm.
    pub(super) fn weigh(&mut self, source: View) -> f64 {
        self.grids.read(Slot::F, source, &|operator, [row, _], f| {
            f.iter_mut().zip(operator.volumes(row)).for_each(|(f, volume)| *f *= volume);
        })
    }

    /// Gives the points that are no unknowns their values in `u`. Returns the max norm of those on this rank.
    pub(super) fn set_held_values(&mut self, Task { domain, weights: plate, .. }: Task) -> f64 {
        let layout = self.grids.layout;
        self.grids.change(Slot::U, &|operator, at @ [row, _], u| {
            let held = u.iter_mut().zip(operator.volumes(row)).enumerate().filter(|(_, (_, volume))| **volume == 0.0);
            held.fold(0.0, |max_norm, (column, (u, _))| {
                let point = layout.grid_point(at, column);
                *u = plate.medium().masked_value(point).unwrap_or_else(|| domain.held_value(point));
                range_of(&[*u])[1].max(max_norm)
            })
        })
    }

    /// The sum of a function of each value and its volume, and that of its magnitudes.
    fn add_up(&mut self, slot: Slot, term: impl Fn(f64, f64) -> f64 + Sync) -> [f64; 2] {
        let (operator, values) = (self.grids.finest(), self.grids.levels[0].vectors.values::<f64>(slot));
        let rows = (0..operator.mesh.lines()).into_par_iter().with_min_len(operator.mesh.least_lines()).map(|row| {
            let row = Total::of(&values[operator.mesh.columns(row)], operator.volumes(row as isize), &term);
            [Sum::of(row.value()), Sum::of(row.size)]
        });
        let own = rows.reduce(Default::default, |one, other| [0, 1].map(|part| one[part].merged(other[part])));
        total(self.grids.communicator(), own.map(|sum| sum.value()))
    }

    /// Maps each value, given its volume.
    fn map_with_volumes(&mut self, slot: Slot, map: impl Fn(f64, f64) -> f64 + Sync) {
        self.grids.change(slot, &|operator, [row, _], values| {
            values.iter_mut().zip(operator.volumes(row)).for_each(|(value, &volume)| *value = map(*value, volume));
            0.0
        });
    }

    /// Gives `u` a mean of 0.
    pub(super) fn centre(&mut self) {
        let mean = self.add_up(Slot::U, |u, volume| u * volume)[0] / self.fitted.volume;
        self.map_with_volumes(Slot::U, |u, volume| if volume > 0.0 { u - mean } else { u });
    }

    /// Takes the sum off `f`, which came in a format of this unit roundoff. Returns its mean.
    pub(super) fn take_off_load(&mut self, roundoff: f64) -> f64 {
        let sums = self.add_up(Slot::F, |f, _| f);
        let excess = Excess::new(sums, self.fitted.volume, roundoff);
        self.map_with_volumes(Slot::F, |f, volume| excess.taken_off(f, volume));
        sums[0] / self.fitted.volume
    }
}
