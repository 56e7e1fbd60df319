//! The data of a domain's boundary conditions. A part of a split grid keeps only those near its own points.

use std::array;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use ndarray::{ArrayRef, ArrayView3, ArrayViewD, ArrayViewMut3, Dimension};

use super::Domain;
use super::part::{Ranks, Sharing, Window, digest};
use crate::axis::End;
use crate::{Face, Point, StencilError, memory, next_revision, points_of, with_three_axes};

/// One of the quantities that a condition gives along its face.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Datum {
    /// The data of a Dirichlet, Neumann, Robin or flux face, the ambient value of a transfer, or `u` on a clamped or simply
    /// supported face.
    Value,
    /// `du/dn` on a clamped face.
    Slope,
    /// The Laplacian of `u` on a simply supported face.
    Laplacian,
    /// The coefficient of a transfer. It is part of the operator, so a change refits a solver's levels.
    Coefficient,
}

impl Datum {
    pub(crate) const ALL: [Self; 4] = [Self::Value, Self::Slope, Self::Laplacian, Self::Coefficient];

    fn slot(self, face: Face) -> usize {
        4 * face.axis + 2 * face.side as usize + usize::from(self != Self::Value)
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct FaceData {
    /// By axis, side, and whether the datum is the face's second.
    samples: [Samples; 12],
    /// Where new data wait until all of them are known to be finite.
    staged: Room,
    /// Of the transfer coefficients.
    revision: u64,
}

/// A datum's values at the kept points of its face, in C order.
#[derive(Clone, Debug, Default)]
struct Samples {
    values: Vec<f64>,
    /// The least and the greatest of those, and of all ranks' once a solver has compared them.
    own: [f64; 2],
    whole: Bounds,
    /// Of a few values, if this rank was given the whole face.
    digest: Option<u64>,
}

/// A solver sees a stencil only through a shared reference.
#[derive(Debug, Default)]
struct Bounds([AtomicU64; 2]);

impl Bounds {
    fn get(&self) -> [f64; 2] {
        self.0.each_ref().map(|bits| f64::from_bits(bits.load(Relaxed)))
    }

    fn set(&self, bounds: [f64; 2]) {
        self.0.iter().zip(bounds).for_each(|(bits, bound)| bits.store(bound.to_bits(), Relaxed));
    }
}

impl Clone for Bounds {
    fn clone(&self) -> Self {
        Self(self.get().map(|bound| bound.to_bits().into()))
    }
}

/// A vector whose clones keep its capacity, so that they too never allocate.
#[derive(Debug, Default)]
struct Room(Vec<f64>);

impl Clone for Room {
    fn clone(&self) -> Self {
        Self(Vec::with_capacity(self.0.capacity()))
    }
}

impl Domain {
    /// Replaces a face's data by a function of `[x, y, z]`, without allocating. An error leaves the old data.
    pub fn set_boundary_data(
        &mut self,
        face: Face,
        datum: Datum,
        function: impl Fn([f64; 3]) -> f64,
    ) -> Result<(), StencilError> {
        self.check_has(face, datum)?;
        let (axes, wall) = (self.axes.clone(), self.wall(face));
        self.set_whole(face, datum, &|point| {
            function(array::from_fn(|axis| if axis == face.axis { wall } else { axes[axis].coordinate(point[axis]) }))
        })
    }

    /// Replaces a face's data by an array of the grid's shape less that axis, without allocating. An error leaves
    /// the old data.
    ///
    /// A [slab](crate::Grid::with_part) takes the whole face, and a [block](crate::Grid::with_block) its own points of it.
    pub fn set_boundary_array<D: Dimension>(
        &mut self,
        face: Face,
        datum: Datum,
        values: &ArrayRef<f64, D>,
    ) -> Result<(), StencilError> {
        self.check_has(face, datum)?;
        let shape = without(if self.is_in_blocks() { self.local } else { self.shape }, face.axis);
        StencilError::check_shape(format_args!("the data of {face}"), values.shape(), &shape[..self.dimensions - 1])?;
        if self.sharing != Sharing::Slabs {
            return self.set_kept(face, datum, values);
        }
        let values = with_three_axes(values.view());
        self.set_whole(face, datum, &|point| {
            let [row, column] = without(point, face.axis);
            values[[row, column, 0]]
        })
    }

    pub(super) fn reserve_data(&mut self) -> Result<(), StencilError> {
        for (face, datum) in self.data_taken() {
            let len = self.kept_shape(face).iter().product();
            self.data.samples[datum.slot(face)].values = memory::filled(len, 0.0)?;
            memory::ensure(&mut self.data.staged.0, len)?;
        }
        Ok(())
    }

    /// Takes a function of the index that every rank knows on all of the face.
    fn set_whole(&mut self, face: Face, datum: Datum, function: &dyn Fn(Point) -> f64) -> Result<(), StencilError> {
        self.set_at_points(face, datum, function)?;
        if self.is_split() {
            let layer = self.layer(face);
            let at = |sevenths: usize| function(layer.each_ref().map(|all| all.start + (all.len() - 1) * sevenths / 7));
            self.data.samples[datum.slot(face)].digest = Some(digest([0, 3, 7].map(at)));
        }
        Ok(())
    }

    /// Takes a function of the index, for a datum that the face takes.
    pub(crate) fn set_at_points(
        &mut self,
        face: Face,
        datum: Datum,
        function: impl Fn(Point) -> f64,
    ) -> Result<(), StencilError> {
        let (places, end) = (points_of(self.kept_shape(face).map(|len| 0..len)), self.layer(face));
        let point = |place: Point| {
            array::from_fn(|axis| if axis == face.axis { end[axis].start } else { self.kept[axis].point(place[axis]) })
        };
        self.data.staged.0.clear();
        self.data.staged.0.extend(places.map(point).map(function));
        self.accept_staged(face, datum)
    }

    /// Takes one value for all of a face, on every rank.
    pub(crate) fn set_constant(&mut self, face: Face, datum: Datum, value: f64) -> Result<(), StencilError> {
        self.set_by(face, datum, |mut values| {
            values.fill(value);
            Ok(())
        })?;
        let (is_split, samples) = (self.is_split(), &mut self.data.samples[datum.slot(face)]);
        samples.digest = is_split.then(|| digest([value; 3]));
        samples.whole.set([value; 2]);
        Ok(())
    }

    /// Takes what `fill` writes at the kept points.
    pub(crate) fn set_by(
        &mut self,
        face: Face,
        datum: Datum,
        fill: impl FnOnce(ArrayViewMut3<f64>) -> Result<(), StencilError>,
    ) -> Result<(), StencilError> {
        let shape = self.kept_shape(face);
        self.data.staged.0.resize(shape.iter().product(), 0.0);
        fill(ArrayViewMut3::from_shape(shape, &mut self.data.staged.0).expect("one a point"))?;
        self.accept_staged(face, datum)
    }

    pub(crate) fn takes(&self, face: Face, datum: Datum) -> bool {
        match (self.end(face), datum) {
            (End::Periodic | End::NoFlux | End::Free | End::Open, _) => false,
            (_, Datum::Value) | (End::Transfer, Datum::Coefficient) => true,
            (end, datum) => {
                matches!((end, datum), (End::Clamped, Datum::Slope) | (End::SimplySupported, Datum::Laplacian))
            }
        }
    }

    /// Every datum of every face.
    pub(crate) fn data_taken(&self) -> impl Iterator<Item = (Face, Datum)> + use<> {
        let mut taken = [None; 12];
        for (face, datum) in self.faces().flat_map(|face| Datum::ALL.map(|datum| (face, datum))) {
            if self.takes(face, datum) {
                taken[datum.slot(face)] = Some((face, datum));
            }
        }
        taken.into_iter().flatten()
    }

    fn check_has(&self, face: Face, datum: Datum) -> Result<(), StencilError> {
        match face.axis < self.dimensions && self.takes(face, datum) {
            true => Ok(()),
            false => Err(StencilError::boundary(face, format!("its condition takes no {datum:?}"))),
        }
    }

    fn accept_staged(&mut self, face: Face, datum: Datum) -> Result<(), StencilError> {
        let (is_coefficient, staged) = (datum == Datum::Coefficient, &self.data.staged.0);
        if let Some(at) = staged.iter().position(|&value| !value.is_finite() || (is_coefficient && value < 0.0)) {
            let [_, rows, columns] = self.kept_shape(face);
            let mut index = [at / columns / rows, at / columns % rows, at % columns];
            if self.sharing == Sharing::Slabs {
                index[0] = self.kept[0].point(index[0]);
            }
            let index = &without(index, face.axis)[..self.dimensions - 1];
            StencilError::check_finite(format_args!("the data of {face}"), staged[at], index)?;
            return StencilError::check_coefficient("the transfer coefficient", staged[at], index);
        }
        let samples = &mut self.data.samples[datum.slot(face)];
        if is_coefficient && samples.values != *staged {
            self.data.revision = next_revision();
        }
        samples.values.copy_from_slice(staged);
        let widen = |[least, most]: [f64; 2], &value: &f64| {
            [if value < least { value } else { least }, if value > most { value } else { most }]
        };
        (samples.own, samples.digest) = (staged.iter().fold([f64::INFINITY, f64::NEG_INFINITY], widen), None);
        samples.whole.set(samples.own);
        Ok(())
    }

    /// It has no points if this part is far from the face.
    fn kept_shape(&self, face: Face) -> Point {
        array::from_fn(|axis| match &self.kept[axis] {
            kept if axis == face.axis => usize::from(kept.place(self.axes[axis].end_point(face.side)) < kept.len()),
            kept => kept.len(),
        })
    }

    pub(super) fn has_the_data_of(&self, other: &Self) -> bool {
        self.data.samples.iter().zip(&other.data.samples).all(|(own, other)| own.values == other.values)
    }

    pub(crate) fn revision(&self) -> u64 {
        self.data.revision
    }

    /// Whether the coefficient of some transfer varies along its face.
    pub(crate) fn has_varying_transfer(&self) -> bool {
        self.faces().any(|face| self.end(face) == End::Transfer && self.constant(face, Datum::Coefficient).is_none())
    }

    /// Its value, if it has one all over the face.
    pub(crate) fn constant(&self, face: Face, datum: Datum) -> Option<f64> {
        let [least, most] = self.data.samples[datum.slot(face)].whole.get();
        (least == most).then_some(least)
    }

    /// Whether it is not 0 everywhere.
    #[inline]
    pub(crate) fn has_datum(&self, face: Face, datum: Datum) -> bool {
        is_nonzero(self.data.samples[datum.slot(face)].whole.get())
    }

    /// A datum at the point of `face` that is level with `point`, which must be kept.
    #[inline]
    pub(crate) fn datum(&self, face: Face, datum: Datum, point: Point) -> f64 {
        let (samples, [rows, columns]) = (&self.data.samples[datum.slot(face)], without([0, 1, 2], face.axis));
        let place = |axis: usize| self.kept[axis].place(point[axis]);
        debug_assert!(!samples.values.is_empty() || !self.takes(face, datum), "{face} is not kept");
        debug_assert!(place(rows) < self.kept[rows].len(), "{point:?} is not kept");
        if is_nonzero(samples.own) {
            samples.values[place(rows) * self.kept[columns].len() + place(columns)]
        } else {
            0.0
        }
    }

    /// Those at this part's own points.
    pub(crate) fn own_data(&self, face: Face, datum: Datum) -> ArrayView3<'_, f64> {
        let (shape, own) = (self.kept_shape(face), self.own(self.layer(face)));
        let mut kept = ArrayView3::from_shape(shape, &self.data.samples[datum.slot(face)].values).expect("one a point");
        kept.slice_each_axis_inplace(|along| {
            let (axis, own) = (along.axis.index(), &own[along.axis.index()]);
            let first = if axis == face.axis || own.is_empty() { 0 } else { self.kept[axis].place(own.start) };
            (first..first + own.len()).into()
        });
        kept
    }
}

#[doc(hidden)]
impl Domain {
    /// The memory of its boundary data.
    pub fn bytes(&self) -> usize {
        let samples = self.data.samples.iter().map(|samples| samples.values.len());
        size_of::<f64>() * (samples.sum::<usize>() + self.data.staged.0.capacity())
    }

    /// Whether any boundary data are not 0.
    pub fn has_data(&self) -> bool {
        self.data.samples.iter().any(|samples| is_nonzero(samples.whole.get()))
    }

    /// A datum along its face, with the grid's shape less that axis, if the face has one and all of it is kept.
    pub fn boundary_array(&self, face: Face, datum: Datum) -> Option<ArrayViewD<'_, f64>> {
        self.check_has(face, datum).ok()?;
        let shape = &without(self.shape, face.axis)[..self.dimensions - 1];
        ArrayViewD::from_shape(shape, &self.data.samples[datum.slot(face)].values).ok()
    }

    /// Along x, the points of a face whose data this part keeps, if it keeps any.
    pub fn kept(&self, face: Face) -> Option<&Window> {
        (!self.kept_shape(face).contains(&0)).then_some(&self.kept[0])
    }

    /// Takes one value for each of the kept points. If there are none, it takes none.
    pub fn set_kept<D: Dimension>(
        &mut self,
        face: Face,
        datum: Datum,
        values: &ArrayRef<f64, D>,
    ) -> Result<(), StencilError> {
        self.check_has(face, datum)?;
        let len = self.kept_shape(face).iter().product();
        self.data.staged.0.clear();
        self.data.staged.0.extend(values.iter().take(len));
        self.accept_staged(face, datum)
    }

    /// Learns what the data of the other parts are like, since those decide what the operator is. Returns whether all ranks
    /// that were given a whole face were given the same.
    pub fn compare_data(&self, ranks: &mut dyn Ranks) -> bool {
        if !self.is_split() {
            return true;
        }
        let mut facts = self.data.samples.each_ref().map(|Samples { own: [least, most], digest, .. }| {
            let digest =
                digest.map_or([f64::NEG_INFINITY; 2], |digest| [-1.0, 1.0].map(|sign| sign * (digest >> 11) as f64));
            [[-least, *most], digest]
        });
        ranks.reduce(facts.as_flattened_mut().as_flattened_mut(), f64::max);
        self.data
            .samples
            .iter()
            .zip(facts)
            .for_each(|(samples, [[below, above], _])| samples.whole.set([-below, above]));
        facts.iter().all(|[_, [below, above]]| -below >= *above)
    }

    /// The same slab, with the data of whole faces.
    pub fn with_whole_faces(&self, ranks: &mut dyn Ranks) -> Result<Self, StencilError> {
        let kept = self.axes.each_ref().map(|axis| Window::of(axis, &(0..axis.count())));
        let (axes, block, data) = (self.axes.clone(), self.block(), FaceData::default());
        let mut whole = Self { axes, block, kept, data, ..*self };
        ranks.agree(whole.reserve_data())?;
        for (face, datum) in self.data_taken().filter(|&(face, datum)| self.has_datum(face, datum)) {
            whole.set_by(face, datum, |mut values| {
                let (own, first) = (self.own_data(face, datum), if face.axis == 0 { 0 } else { self.part().start });
                values.fill(0.0);
                values.slice_axis_mut(ndarray::Axis(0), (first..first + own.dim().0).into()).assign(&own);
                ranks.reduce(values.into_slice().expect("it has no gaps"), |one, other| one + other);
                Ok(())
            })?;
        }
        Ok(whole)
    }
}

fn is_nonzero([least, most]: [f64; 2]) -> bool {
    least < 0.0 || most > 0.0
}

fn without(point: Point, axis: usize) -> [usize; 2] {
    [point[usize::from(axis == 0)], point[2 - usize::from(axis == 2)]]
}
