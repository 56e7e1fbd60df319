//! Copies between the caller's arrays and the finest level's `u` and `f`.

use ndarray::{ArrayBase, ArrayView2, ArrayViewMut2, Axis, Dimension, Ix2, RawData};
use rayon::prelude::*;
use stencilmg_stencils::{Domain, Plate, points_of, with_three_axes};

use super::Engine;
use super::engine::Layout;
use super::kernels::F;
use super::level::Level;
use super::mesh::{LEAST_SHARED, Mesh, PAD};
use super::table::SCALE;
use crate::Stencil;
use crate::comm::{any, most, total};
use crate::simd::{Element, Sum, range_of};

/// An array as rows and columns, with the row and the column of the grid at which it starts.
pub struct Placed<S: RawData> {
    values: ArrayBase<S, Ix2>,
    first: [usize; 2],
}

impl Layout {
    /// An array of this rank's points, or of only its unknowns.
    pub fn place<S: RawData, D: Dimension>(self, array: ArrayBase<S, D>, domain: &Domain, has_all: bool) -> Placed<S> {
        let first =
            if has_all { [domain.part().start, 0, 0] } else { domain.own(domain.unknowns()).map(|range| range.start) };
        let values = with_three_axes(array).index_axis_move(Axis(2), 0).permuted_axes(self.0);
        Placed { values, first: self.0.map(|axis| first[axis]) }
    }
}

pub type Input<'a, T> = Placed<ndarray::ViewRepr<&'a T>>;
pub type Output<'a, T> = Placed<ndarray::ViewRepr<&'a mut T>>;

/// The greater of a max norm and a magnitude, with a NaN as infinite.
fn raised(most: f64, value: f64) -> f64 {
    if value.is_nan() { f64::INFINITY } else { most.max(value.abs()) }
}

impl Engine {
    /// Calls `work` with each of this rank's rows of `u` or `f`, and with its volumes. Folds the results.
    fn each_row<T: Send>(
        &mut self,
        vector: usize,
        work: impl Fn(isize, &mut [f64], &[f64]) -> T + Sync,
        fold: impl Fn(T, T) -> T + Sync + Send,
        zero: impl Fn() -> T + Sync + Send,
    ) -> T {
        let Level { mesh, exact: Some(exact), vectors, .. } = &mut self.levels[0] else {
            unreachable!("it is the finest level")
        };
        let mesh: &Mesh = mesh;
        let rows = vectors.own_mut::<f64>(mesh, vector).par_chunks_mut(mesh.pitch).zip(mesh.own.start..mesh.own.end);
        let results = rows.with_min_len(LEAST_SHARED.div_ceil(mesh.pitch)).map(|(stored, row)| {
            let result = work(row, &mut stored[PAD..][..mesh.whole[1]], exact.array(mesh, [row, 0], SCALE));
            mesh.fill_ghosts(stored, None);
            result
        });
        results.reduce(zero, fold)
    }

    /// Changes each row of a vector. Returns the max norm of the result on all ranks, which is infinite if it is not finite.
    pub(super) fn change(&mut self, vector: usize, work: impl Fn(isize, &mut [f64], &[f64]) + Sync) -> f64 {
        let simd = self.context.workers.simd;
        let work = |row: isize, values: &mut [f64], volumes: &[f64]| {
            work(row, values, volumes);
            simd.vectorise(|| range_of(values)[1])
        };
        let own = self.each_row(vector, work, f64::max, || 0.0);
        most(&mut self.context.workers.communicator, [own])[0]
    }

    /// Sets a vector to an array at the unknowns, or to that times their volumes, and to 0 elsewhere.
    pub(super) fn read<T: Element>(&mut self, vector: usize, from: Option<&Input<T>>, is_weighted: bool) -> f64 {
        self.change(vector, |row, to, volumes| {
            to.fill(0.0);
            let Some((Placed { values, first }, row)) = from.and_then(|from| Some((from, from.row(row)?))) else {
                return;
            };
            let points = to[first[1]..].iter_mut().zip(&volumes[first[1]..]);
            let copy = |((to, &volume), from): ((&mut f64, &f64), &T)| {
                *to = if volume > 0.0 { from.widen() * if is_weighted { volume } else { 1.0 } } else { 0.0 };
            };
            let from: ArrayView2<T> = values.view();
            match from.row(row).as_slice() {
                Some(from) => points.zip(from).for_each(copy),
                None => points.zip(from.row(row)).for_each(copy),
            }
        })
    }

    /// Gives the points that are no unknowns their values.
    pub(super) fn hold(&mut self, vector: usize, plate: &Plate) -> f64 {
        let layout = self.layout;
        self.change(vector, |row, values, volumes| {
            for column in (0..values.len()).filter(|&column| volumes[column] == 0.0) {
                let point = layout.point(row, column);
                values[column] = plate.medium().masked_value(point).unwrap_or_else(|| plate.domain().held_value(point));
            }
        })
    }

    /// `f ←` a source times the volumes, plus the load of slopes and edge moments. Returns its max norm.
    pub(super) fn read_source<T: Element>(&mut self, source: &Input<T>) -> f64 {
        let mut max_norm = self.read(F, Some(source), true);
        let Level { mesh, exact: Some(exact), vectors, .. } = &mut self.levels[0] else {
            unreachable!("it is the finest level")
        };
        let f = vectors.own_mut::<f64>(mesh, F);
        for slab in self.load.slabs().filter(|slab| slab.nonzero) {
            for (point, load) in points_of(slab.points.clone()).zip(&slab.values) {
                let [row, column] = self.layout.0.map(|axis| point[axis]);
                if exact.array(mesh, [row as isize, 0], SCALE)[column] > 0.0 {
                    let f = &mut f[(row - mesh.own.start as usize) * mesh.pitch + PAD + column];
                    *f += self.shift[1] * load;
                    max_norm = raised(max_norm, *f);
                }
            }
        }
        most(&mut self.context.workers.communicator, [max_norm])[0]
    }

    /// Takes the mean off `u`, or off an `f` that has been weighted. Returns that mean.
    pub(super) fn centre(&mut self, vector: usize) -> f64 {
        let weight = |volume: f64| if vector == F { 1.0 } else { volume };
        let of_row = |_, values: &mut [f64], volumes: &[f64]| {
            let mut sum = Sum::default();
            sum.add(values.iter().zip(volumes).map(|(value, &volume)| value * weight(volume)).sum());
            sum
        };
        let merged = |mut one: Sum, other: Sum| {
            one.merge(&other);
            one
        };
        let own = self.each_row(vector, of_row, merged, Sum::default).value();
        let mean = total(&mut self.context.workers.communicator, [own])[0] / self.fitted.volume;
        self.change(vector, |_, values, volumes| {
            let share = |volume: f64| if vector == F { volume } else { f64::from(volume > 0.0) };
            values.iter_mut().zip(volumes).for_each(|(value, &volume)| *value -= mean * share(volume));
        });
        mean
    }

    /// Sets an array to a vector times two factors, whose product may be out of range. Returns whether all is finite.
    pub(super) fn write<T: Element>(
        &mut self,
        vector: usize,
        Placed { values, first }: Output<T>,
        factors: [f64; 2],
    ) -> bool {
        let Level { mesh, vectors, .. } = &mut self.levels[0];
        let (from, pitch) = (&*vectors.own_mut::<f64>(mesh, vector), mesh.pitch);
        let are_finite =
            rayon::iter::split((first[0].wrapping_sub(mesh.own.start as usize), values), |(row, to)| halved(row, to))
                .map(|(first_row, mut to)| {
                    let mut is_finite = true;
                    for (row, mut to) in (first_row..).zip(to.rows_mut()) {
                        let copy = |(to, from): (&mut T, &f64)| {
                            *to = T::narrow(from * factors[0] * factors[1]);
                            is_finite &= to.widen().is_finite();
                        };
                        let from = &from[row * pitch + PAD + first[1]..];
                        match to.as_slice_mut() {
                            Some(to) => to.iter_mut().zip(from).for_each(copy),
                            None => to.iter_mut().zip(from).for_each(copy),
                        }
                    }
                    is_finite
                });
        let is_finite = are_finite.reduce(|| true, |one, other| one & other);
        !any(&mut self.context.workers.communicator, !is_finite)
    }
}

/// Some rows of an array, and the index of the first.
type Piece<'a, T> = (usize, ArrayViewMut2<'a, T>);

fn halved<T>(first: usize, rows: ArrayViewMut2<'_, T>) -> (Piece<'_, T>, Option<Piece<'_, T>>) {
    let middle = rows.nrows() / 2;
    if middle * rows.ncols() < LEAST_SHARED {
        return ((first, rows), None);
    }
    let (low, high) = rows.split_at(Axis(0), middle);
    ((first, low), Some((first + middle, high)))
}

impl<T> Input<'_, T> {
    /// The index in the array of a row of the grid, if it has that.
    fn row(&self, row: isize) -> Option<usize> {
        (row as usize).checked_sub(self.first[0]).filter(|&row| row < self.values.nrows())
    }
}
