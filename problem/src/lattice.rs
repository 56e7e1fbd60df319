//! The points at which a field is sampled.

use std::ops::Range;

use ndarray::{ArrayD, Axis, CowArray, Dimension, IxDyn};
use stencilmg::{Face, Side, pieces};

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
    /// On a split grid, the index of the first point along x, and the number that the whole grid has.
    part: Option<(usize, usize)>,
    /// If it is a face, which one, and the points that the grid has across it.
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
        Self { points: points.iter().map(AsRef::as_ref).collect(), axes, part: None, face: None, time: 0.0 }
    }

    pub fn at(self, time: f64) -> Self {
        Self { time, ..self }
    }

    /// The slab that has these points along x. Arrays and files are still those of the whole grid.
    pub fn slab(points: &'p [impl AsRef<[f64]>], part: Range<usize>) -> Self {
        let (mut lattice, along_x) = (Self::whole(points), points[0].as_ref());
        lattice.part = (part.len() < along_x.len()).then_some((part.start, along_x.len()));
        lattice.points[0] = &along_x[part];
        lattice
    }

    /// The points along `axis`, when every other axis has one.
    pub fn line(points: &'p [Vec<f64>], axis: usize) -> Self {
        Self { axes: vec![axis], ..Self::whole(points) }
    }

    /// A face, whose own coordinate is `wall`.
    pub fn face(points: &'p [Vec<f64>], face: Face, wall: &'p f64) -> Self {
        let mut lattice = Self { face: Some((face, points[face.axis].len())), ..Self::whole(points) };
        lattice.points[face.axis] = std::slice::from_ref(wall);
        lattice.axes.remove(face.axis);
        lattice
    }

    pub fn shape(&self) -> Vec<usize> {
        self.axes.iter().map(|&axis| self.points[axis].len()).collect()
    }

    pub fn whole_shape(&self) -> Vec<usize> {
        let mut shape = self.shape();
        self.part.iter().for_each(|&(_, count)| shape[0] = count);
        shape
    }

    /// An index into the samples, as one into the whole grid.
    pub fn whole_index(&self, index: &[usize]) -> Vec<usize> {
        let mut index = index.to_vec();
        self.part.iter().zip(&mut index).for_each(|(&(first, _), index)| *index += first);
        index
    }

    /// The values of an array at the points. One of length 1 along an axis is the same all along it.
    pub fn values_of<'a>(&self, source: &Source<'a>, place: &Place) -> Result<CowArray<'a, f64, IxDyn>, Error> {
        let (shape, whole) = (self.shape(), self.whole_shape());
        let array = source.planes(place, |found| {
            check_shape(found, &whole)?;
            let own = self.part.filter(|_| found.first() > Some(&1)).map(|(first, _)| first..first + shape[0]);
            Ok(own.unwrap_or(0..found.first().copied().unwrap_or(1)))
        })?;
        if array.shape() == shape {
            return Ok(array);
        }
        copy_of(&array.broadcast(shape).expect("its shape was checked")).map(CowArray::from)
    }

    /// The same, but on a face an array may also be one of the whole grid. Its layer next to the wall then counts.
    pub fn values_of_named<'a>(&self, source: &Source<'a>, place: &Place) -> Result<CowArray<'a, f64, IxDyn>, Error> {
        let Some((Face { axis, side }, count)) = self.face else { return self.values_of(source, place) };
        let (found, mut grid) = (source.shape(place)?, self.shape());
        if found.is_empty() || found.len() == grid.len() {
            return self.values_of(source, place);
        }
        grid.insert(axis, count);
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
        self.values_of(&Source::Given(layer.index_axis_move(Axis(axis), 0).into()), place)
    }

    /// Writes an expression at every point, given the values of its arrays: each in C order, or one number. Returns whether
    /// all are finite.
    pub fn evaluate(&self, expression: &Expression, arrays: &[&[f64]], to: &mut ArrayD<f64>) -> bool {
        let values = to.as_slice_mut().expect("it is in C order");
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
