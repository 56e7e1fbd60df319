//! The points at which a field is sampled.

use std::ops::Range;

use ndarray::{ArrayD, Axis, CowArray, Dimension, IxDyn};
use stencilmg::{Domain, Face, Side, pieces};

use crate::AXIS_NAMES;
use crate::array::{Source, copy_of};
use crate::error::{Error, Place};
use crate::expression::{Expression, Machine};

/// An expression is evaluated at this many points at once, so that its operands stay in cache.
const BLOCK: usize = 512;

/// To get one layer of an array, about so many of its values are read at a time.
const MOST_READ: usize = 1 << 24;

/// Every combination of one coordinate for each axis.
#[derive(Clone)]
pub(crate) struct Lattice<'p> {
    points: Vec<&'p [f64]>,
    /// The axes that arrays have. Any other has one coordinate.
    axes: Vec<usize>,
    /// Along each axis, the index of the first point, and the number that the whole grid has.
    first: [usize; 3],
    counts: [usize; 3],
    /// Whether arrays in memory have only these points. Files always have all.
    is_block: bool,
    /// If it is a face, which one, and the points that an array in memory has across it.
    face: Option<(Face, usize)>,
    /// What expressions take `t` to be.
    pub time: f64,
}

/// Passes an array that has the `expected` shape, or 1 in place of some of its lengths, and a single number.
pub(crate) fn check_shape(found: &[usize], expected: &[usize]) -> Result<(), String> {
    if (found.is_empty() || found.len() == expected.len())
        && found.iter().zip(expected).all(|(found, expected)| found == expected || *found == 1)
    {
        return Ok(());
    }
    let hint = if found.iter().rev().eq(expected) { "; the first index is x, so transpose it" } else { "" };
    Err(format!("the array has shape {found:?}, but the grid needs {expected:?} here{hint}"))
}

impl<'p> Lattice<'p> {
    pub fn whole(points: &'p [impl AsRef<[f64]>]) -> Self {
        let axes = (0..points.len()).collect();
        let counts = [0, 1, 2].map(|axis| points.get(axis).map_or(1, |line| line.as_ref().len()));
        let points = points.iter().map(AsRef::as_ref).collect();
        Self { points, axes, first: [0; 3], counts, is_block: false, face: None, time: 0.0 }
    }

    pub fn at(self, time: f64) -> Self {
        Self { time, ..self }
    }

    /// This process's points of a domain.
    pub fn of(points: &'p [impl AsRef<[f64]>], domain: &Domain) -> Self {
        Self::within(points, domain, domain.block())
    }

    /// The same for a box of them.
    pub fn within(points: &'p [impl AsRef<[f64]>], domain: &Domain, own: [Range<usize>; 3]) -> Self {
        let mut lattice =
            Self { first: own.clone().map(|own| own.start), is_block: domain.is_in_blocks(), ..Self::whole(points) };
        lattice.points.iter_mut().zip(own).for_each(|(line, own)| *line = &line[own]);
        lattice
    }

    /// The points along `axis`, when every other axis has one.
    pub fn line(points: &'p [Vec<f64>], axis: usize) -> Self {
        Self { axes: vec![axis], ..Self::whole(points) }
    }

    /// Its points on a face, whose own coordinate is `wall`.
    pub fn on_face(mut self, face: Face, wall: &'p f64) -> Self {
        let across = if self.is_block { self.points[face.axis].len() } else { self.counts[face.axis] };
        self.points[face.axis] = std::slice::from_ref(wall);
        self.axes.remove(face.axis);
        Self { face: Some((face, across)), ..self }
    }

    pub fn shape(&self) -> Vec<usize> {
        self.axes.iter().map(|&axis| self.points[axis].len()).collect()
    }

    /// Whether an array has only these points.
    fn is_own(&self, source: &Source) -> bool {
        self.is_block && source.path().is_none()
    }

    /// The shape that an array needs.
    fn shape_for(&self, source: &Source) -> Vec<usize> {
        if self.is_own(source) { self.shape() } else { self.axes.iter().map(|&axis| self.counts[axis]).collect() }
    }

    /// An index into the samples, as one into the whole grid.
    pub fn whole_index(&self, index: &[usize]) -> Vec<usize> {
        index.iter().zip(&self.axes).map(|(index, &axis)| self.first[axis] + index).collect()
    }

    /// The values of an array at the points. One of length 1 along an axis is the same all along it.
    pub fn values_of<'a>(&self, source: &Source<'a>, place: &Place) -> Result<CowArray<'a, f64, IxDyn>, Error> {
        self.values_among(source, self.is_own(source), place)
    }

    fn values_among<'a>(
        &self,
        source: &Source<'a>,
        is_own: bool,
        place: &Place,
    ) -> Result<CowArray<'a, f64, IxDyn>, Error> {
        let shape = self.shape();
        if shape.contains(&0) {
            return Ok(stencilmg::zeros(&shape)?.into());
        }
        let own = |slot: usize, len: usize| match self.axes.get(slot) {
            Some(&axis) if len > 1 && !is_own => self.first[axis]..self.first[axis] + shape[slot],
            _ => 0..len,
        };
        let expected = if is_own { shape.clone() } else { self.axes.iter().map(|&axis| self.counts[axis]).collect() };
        let mut array = source.planes(place, |found| {
            check_shape(found, &expected).map(|()| own(0, found.first().copied().unwrap_or(1)))
        })?;
        for slot in 1..array.ndim() {
            let len = array.len_of(Axis(slot));
            array.slice_axis_inplace(Axis(slot), own(slot, len).into());
        }
        if array.shape() == shape {
            return Ok(array);
        }
        copy_of(&array.broadcast(shape).expect("its shape was checked")).map(CowArray::from)
    }

    /// The same, but on a face an array may also be one of the whole grid. Its layer next to the wall then counts.
    pub fn values_of_named<'a>(&self, source: &Source<'a>, place: &Place) -> Result<CowArray<'a, f64, IxDyn>, Error> {
        let Some((Face { axis, side }, count)) = self.face else { return self.values_of(source, place) };
        let (found, mut grid) = (source.shape(place)?, self.shape_for(source));
        if found.is_empty() || found.len() == grid.len() {
            return self.values_of(source, place);
        }
        grid.insert(axis, if self.is_own(source) { count } else { self.counts[axis] });
        check_shape(&found, &grid).map_err(|reason| place.invalid(reason))?;
        let (index, mut shape) = (if side == Side::High { found[axis] - 1 } else { 0 }, found.clone());
        shape[axis] = 1;
        let (mut layer, step) = (stencilmg::zeros(&shape)?, (MOST_READ / found[1..].iter().product::<usize>()).max(1));
        for (chunk, mut planes) in layer.axis_chunks_iter_mut(Axis(0), step).enumerate() {
            let first = if axis == 0 { index } else { chunk * step };
            let read = source.planes(place, |_| Ok(first..first + planes.len_of(Axis(0))))?;
            let within = if axis == 0 { 0 } else { index };
            planes.assign(&read.slice_axis(Axis(axis), (within..=within).into()));
        }
        self.values_among(&Source::Given(layer.index_axis_move(Axis(axis), 0).into()), self.is_own(source), place)
    }

    /// Writes an expression at every point, given the values of its arrays: each in C order, or one number. Returns whether
    /// all are finite.
    pub fn evaluate(&self, expression: &Expression, arrays: &[&[f64]], to: &mut ArrayD<f64>) -> bool {
        let values = to.as_slice_mut().expect("it is in C order");
        if values.is_empty() {
            return true;
        }
        let along = self.points.iter().rposition(|line| line.len() > 1).unwrap_or(0);
        let has_rows = (0..self.points.len()).any(|axis| expression.uses(axis));
        let len = if has_rows { self.points[along].len() } else { values.len() };
        let (expression, lines) = match len < values.len() {
            true => expression.without_lines(along, arrays.len(), |index| arrays[index].len() == 1),
            false => (expression.clone(), Vec::new()),
        };
        let lines: Vec<_> = lines.iter().map(|line| line.along(&self.points, arrays, len)).collect();
        let [size] = pieces::each([values], 1, &|points, [values]| {
            let (mut machine, mut done) = (Machine::default(), 0);
            while done < values.len() {
                let (point, mut coordinates) = (points.start + done, [&[][..]; 3]);
                let columns = point % len..len.min(point % len + BLOCK.min(values.len() - done));
                let mut row = point / len;
                for (axis, line) in self.points.iter().enumerate().rev().filter(|_| has_rows) {
                    coordinates[axis] =
                        if axis == along { &line[columns.clone()] } else { &line[row % line.len()..][..1] };
                    row /= if axis == along { 1 } else { line.len() };
                }
                let array = |index: usize| match arrays.get(index) {
                    Some(number @ [_]) => number,
                    Some(array) => &array[point..][..columns.len()],
                    None => &lines[index - arrays.len()][columns.clone()],
                };
                machine.run(&expression, &coordinates, array, &mut values[done..][..columns.len()]);
                done += columns.len();
            }
            [pieces::peak(values)]
        });
        size.is_finite()
    }

    /// Says that the value at an index of the samples is not finite.
    pub fn not_finite(&self, index: &[usize], value: f64) -> String {
        let coordinate = |(axis, line): (usize, &&[f64])| {
            let offset = self.axes.iter().position(|&kept| kept == axis).map_or(0, |slot| index[slot]);
            format!("{} = {:?}", AXIS_NAMES[axis], line[offset])
        };
        let position = self.points.iter().enumerate().map(coordinate).collect::<Vec<_>>().join(", ");
        format!("the value at index {:?} ({position}) is {value}; it must be finite", self.whole_index(index))
    }

    /// Finds the first value that is not finite, of all but those that are `unused`, in C order.
    pub fn check_finite(
        &self,
        values: &ndarray::ArrayRefD<f64>,
        unused: impl Iterator<Item = bool>,
    ) -> Result<(), String> {
        // The search keeps count of indices, so it is much slower than the test.
        if values.sum().is_finite() {
            return Ok(());
        }
        let position = values.iter().zip(unused).position(|(value, is_unused)| !is_unused && !value.is_finite());
        let found = position.and_then(|position| values.indexed_iter().nth(position));
        found.map_or(Ok(()), |(index, &value)| Err(self.not_finite(index.slice(), value)))
    }
}
