//! Copies between the caller's arrays and the finest level's `u` and `f`.

use ndarray::{ArrayBase, ArrayViewMut3, Dimension, Ix3, RawData, ShapeBuilder};
use rayon::prelude::*;
use stencilmg_stencils::{Domain, Plate, Stencil, points_of, with_three_axes};

use super::Engine;
use super::engine::Layout;
use super::kernels::{F, U};
use super::level::Level;
use super::mesh::{LEAST_SHARED, Mesh, PAD};
use super::table::SCALE;
use crate::comm::{any, most, total};
use crate::convert::convert;
use crate::driver::Excess;
use crate::simd::{Element, Sum, Total, range_of};

/// An array as one plane of rows and columns, with the row and the column of the grid at which it starts.
pub struct Placed<S: RawData> {
    values: ArrayBase<S, Ix3>,
    first: [usize; 2],
}

impl Layout {
    /// An array of this rank's points, or of only its unknowns.
    pub fn place<S: RawData, D: Dimension>(self, array: ArrayBase<S, D>, domain: &Domain, has_all: bool) -> Placed<S> {
        let first =
            if has_all { [domain.part().start, 0, 0] } else { domain.own(domain.unknowns()).map(|range| range.start) };
        let values = with_three_axes(array).permuted_axes([2, self.0[0], self.0[1]]);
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
        let simd = self.context.workers.simd;
        if let Some(Placed { values, first }) = from {
            convert(values.view(), self.levels[0].window(vector, *first, values.dim()), [1.0; 2], simd);
        }
        self.change(vector, |_, values, volumes| match from {
            None => values.fill(0.0),
            Some(_) => values.iter_mut().zip(volumes).for_each(|(value, &volume)| {
                *value = if volume > 0.0 { *value * if is_weighted { volume } else { 1.0 } } else { 0.0 };
            }),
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

    /// The sum of a function of each value and its volume, and that of its magnitudes.
    fn add_up(&mut self, vector: usize, term: impl Fn(f64, f64) -> f64 + Sync) -> [f64; 2] {
        let of_row = |_, values: &mut [f64], volumes: &[f64]| {
            let row = Total::of(values, volumes, &term);
            [Sum::of(row.value()), Sum::of(row.size)]
        };
        let merged = |one: [Sum; 2], other: [Sum; 2]| [0, 1].map(|part| one[part].merged(other[part]));
        let own = self.each_row(vector, of_row, merged, Default::default).map(|sum| sum.value());
        total(&mut self.context.workers.communicator, own)
    }

    /// Gives `u` a mean of 0.
    pub(super) fn centre(&mut self) {
        let mean = self.add_up(U, |u, volume| u * volume)[0] / self.fitted.volume;
        self.change(U, |_, u, volumes| {
            u.iter_mut().zip(volumes).for_each(|(u, &volume)| *u -= if volume > 0.0 { mean } else { 0.0 });
        });
    }

    /// Takes the sum off `f`, which came in a format of this unit roundoff. Returns its mean.
    pub(super) fn take_off_load(&mut self, roundoff: f64) -> f64 {
        let sums = self.add_up(F, |f, _| f);
        let excess = Excess::new(sums, self.fitted.volume, roundoff);
        self.change(F, |_, f, volumes| {
            f.iter_mut().zip(volumes).for_each(|(f, &volume)| *f = excess.taken_off(*f, volume))
        });
        sums[0] / self.fitted.volume
    }

    /// Sets an array to a vector times two factors, whose product may be out of range. Returns whether all is finite.
    pub(super) fn write<T: Element>(
        &mut self,
        vector: usize,
        Placed { values, first }: Output<T>,
        factors: [f64; 2],
    ) -> bool {
        let from = self.levels[0].window(vector, first, values.dim());
        let is_finite = convert(from.view(), values, factors, self.context.workers.simd);
        !any(&mut self.context.workers.communicator, !is_finite)
    }
}

impl Level {
    /// The points of `u` or `f` that an array of this shape has, if it starts at a row and a column.
    fn window(
        &mut self,
        vector: usize,
        [row, column]: [usize; 2],
        shape: (usize, usize, usize),
    ) -> ArrayViewMut3<'_, f64> {
        let (own, pitch) = (self.vectors.own_mut::<f64>(&self.mesh, vector), self.mesh.pitch);
        let window = match shape.1 * shape.2 {
            0 => ArrayViewMut3::from_shape(shape, own),
            _ => {
                let first = (row - self.mesh.own.start as usize) * pitch + PAD + column;
                ArrayViewMut3::from_shape(shape.strides((pitch, pitch, 1)), &mut own[first..])
            }
        };
        window.expect("the array was checked against the grid")
    }
}
