//! Fields: a value at each point of the grid, or of one of its faces.

use std::ops::Range;
use std::path::{Path, PathBuf};

use ndarray::{Array1, ArrayD, ArrayViewD, Axis, CowArray, Dimension, IxDyn};
use rayon::prelude::*;

use crate::AXIS_NAMES;
use crate::error::{Error, Place};
use crate::expression::Expression;
use crate::item::Item;
use crate::npy;
use crate::value::Value;

/// An expression is evaluated at this many points at once, so that its operands stay in cache.
const BLOCK: usize = 1024;

#[derive(Clone, Debug)]
pub(crate) struct Field<'a> {
    form: Form<'a>,
    pub place: Place,
}

#[derive(Clone, Debug)]
enum Form<'a> {
    Constant(f64),
    Expression(Expression),
    File(PathBuf),
    Array(CowArray<'a, f64, IxDyn>),
}

/// What the text of a field can refer to.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'s> {
    /// How many coordinates there are.
    pub axes: usize,
    /// Where relative paths start.
    pub folder: &'s Path,
}

impl Scope<'_> {
    pub fn field<'a>(self, item: Item<'a>) -> Result<Field<'a>, Error> {
        let form = match item.value {
            Value::Number(_) => Form::Constant(item.number()?),
            Value::Text(text) if text.trim().to_lowercase().ends_with(".npy") => {
                Form::File(self.folder.join(text.trim()))
            }
            Value::Text(ref text) => {
                let expression = Expression::parse(text, self.axes).map_err(|fault| item.place.invalid(fault))?;
                if expression.constant().is_some() {
                    Form::Constant(item.number()?)
                } else {
                    Form::Expression(expression)
                }
            }
            Value::Array(array) => Form::Array(array.into()),
            _ => return Err(item.expected("a number, an expression in quotes or the path of an .npy file")),
        };
        Ok(Field { form, place: item.place })
    }

    /// The cell edges of `axis`: a list, an array, or an expression in that coordinate alone.
    pub fn edges<'a>(self, item: Item<'a>, axis: usize) -> Result<Field<'a>, Error> {
        if let Value::List(_) = item.value {
            let place = item.place.clone();
            let edges = item.list().iter().map(Item::number).collect::<Result<Array1<_>, _>>()?;
            return Ok(Field { form: Form::Array(edges.into_dyn().into()), place });
        }
        let (field, name) = (self.field(item)?, AXIS_NAMES[axis]);
        let misfit = match &field.form {
            Form::Constant(_) => true,
            Form::Expression(expression) => (0..self.axes).any(|other| other != axis && expression.uses(other)),
            Form::File(_) | Form::Array(_) => false,
        };
        let reason = format!("expected the cell edges: a list, an .npy file, or an expression in {name} alone");
        if misfit { Err(field.place.invalid(reason)) } else { Ok(field) }
    }

    pub fn optional<'a>(self, item: Option<Item<'a>>) -> Result<Option<Field<'a>>, Error> {
        item.map(|item| self.field(item)).transpose()
    }

    pub fn field_or<'a>(self, item: Option<Item<'a>>, default: f64) -> Result<Field<'a>, Error> {
        Ok(self.optional(item)?.unwrap_or(Field { form: Form::Constant(default), place: Place::default() }))
    }
}

/// The points at which a field is sampled: every combination of one coordinate for each axis.
pub(crate) struct Lattice<'p> {
    points: Vec<&'p [f64]>,
    /// The axes that arrays have. Any other has one coordinate.
    axes: Vec<usize>,
    /// On a split grid, the index of the first point along x, and the number that the whole grid has.
    part: Option<(usize, usize)>,
}

impl<'p> Lattice<'p> {
    pub fn whole(points: &'p [Vec<f64>]) -> Self {
        Self { points: points.iter().map(Vec::as_slice).collect(), axes: (0..points.len()).collect(), part: None }
    }

    /// The slab that has these points along x. Arrays and files are still those of the whole grid.
    pub fn slab(points: &'p [Vec<f64>], part: Range<usize>) -> Self {
        let mut lattice = Self::whole(points);
        lattice.part = (part.len() < points[0].len()).then_some((part.start, points[0].len()));
        lattice.points[0] = &points[0][part];
        lattice
    }

    /// The points along `axis`, when every other axis has one.
    pub fn line(points: &'p [Vec<f64>], axis: usize) -> Self {
        Self { axes: vec![axis], ..Self::whole(points) }
    }

    /// The face on which the coordinate of `axis` is `wall`.
    pub fn face(points: &'p [Vec<f64>], axis: usize, wall: &'p f64) -> Self {
        let mut lattice = Self::whole(points);
        lattice.points[axis] = std::slice::from_ref(wall);
        lattice.axes.remove(axis);
        lattice
    }

    fn shape(&self) -> Vec<usize> {
        self.axes.iter().map(|&axis| self.points[axis].len()).collect()
    }

    fn whole_shape(&self) -> Vec<usize> {
        let mut shape = self.shape();
        self.part.iter().for_each(|&(_, count)| shape[0] = count);
        shape
    }

    /// An index into the samples, as one into the whole grid.
    pub fn whole_index(&self, index: &[usize]) -> Vec<usize> {
        let mut index = index.to_vec();
        self.part.iter().for_each(|&(first, _)| index[0] += first);
        index
    }

    /// Writes `expression` at every point into `values`, in C order.
    fn evaluate(&self, expression: &Expression, values: &mut [f64]) {
        if values.is_empty() {
            return;
        }
        let along = self.points.iter().rposition(|line| line.len() > 1).unwrap_or(0);
        values.par_chunks_mut(self.points[along].len()).enumerate().for_each(|(mut number, row)| {
            let mut start = [&[][..]; 3];
            for (axis, line) in self.points.iter().enumerate().rev().filter(|&(axis, _)| axis != along) {
                start[axis] = std::slice::from_ref(&line[number % line.len()]);
                number /= line.len();
            }
            row.par_chunks_mut(BLOCK).zip(self.points[along].par_chunks(BLOCK)).for_each(|(block, points)| {
                let mut coordinates = start;
                coordinates[along] = points;
                match expression.evaluate(&coordinates)[..] {
                    [value] => block.fill(value),
                    ref values => block.copy_from_slice(values),
                }
            });
        });
    }

    /// The coordinates of the point at `index`, in words.
    fn position(&self, index: &[usize]) -> String {
        let coordinate = |(axis, line): (usize, &&[f64])| {
            let offset = self.axes.iter().position(|&kept| kept == axis).map_or(0, |slot| index[slot]);
            format!("{} = {:?}", AXIS_NAMES[axis], line[offset])
        };
        self.points.iter().enumerate().map(coordinate).collect::<Vec<_>>().join(", ")
    }
}

impl<'a> Field<'a> {
    /// Whether it is the number 0.
    pub fn is_zero(&self) -> bool {
        matches!(self.form, Form::Constant(0.0))
    }

    /// The value, if the field is given as one number.
    pub fn constant(&self) -> Option<f64> {
        if let Form::Constant(value) = self.form { Some(value) } else { None }
    }

    /// The values on `lattice`, all finite. An array in memory is borrowed.
    pub fn sample(&self, lattice: &Lattice) -> Result<CowArray<'a, f64, IxDyn>, Error> {
        let Form::Array(array) = &self.form else { return self.sample_owned(lattice).map(CowArray::from) };
        if array.shape() != lattice.whole_shape() {
            return Err(self.place.invalid(npy::shape_mismatch(array.shape(), &lattice.whole_shape())));
        }
        let mut array = array.clone();
        if let Some((first, _)) = lattice.part {
            array.slice_axis_inplace(Axis(0), (first..first + lattice.points[0].len()).into());
        }
        self.check(&array.view(), lattice).map(|()| array)
    }

    /// The values on `lattice`, all finite, in a new array in C order.
    pub fn sample_owned(&self, lattice: &Lattice) -> Result<ArrayD<f64>, Error> {
        let mut values = stencilmg::zeros(&lattice.shape())?;
        match &self.form {
            Form::Constant(value) => values.fill(*value),
            Form::Expression(expression) => {
                lattice.evaluate(expression, values.as_slice_mut().expect("a new array is in C order"));
                self.check(&values.view(), lattice)?;
            }
            Form::File(path) => {
                let fault = |error| self.place.invalid(format!("{}: {error}", path.display()));
                let first = lattice.part.map_or(0, |(first, _)| first);
                npy::read_into(path, &lattice.whole_shape(), first, values.view_mut()).map_err(fault)?;
                self.check(&values.view(), lattice)?;
            }
            Form::Array(_) => values.assign(&self.sample(lattice)?),
        }
        Ok(values)
    }

    fn check(&self, values: &ArrayViewD<f64>, lattice: &Lattice) -> Result<(), Error> {
        // The search keeps count of indices, so it is much slower than the test.
        let all_finite = values.fold(true, |finite, value| finite & value.is_finite());
        let found = (!all_finite).then(|| values.indexed_iter().find(|(_, value)| !value.is_finite())).flatten();
        found.map_or(Ok(()), |(index, value)| {
            let (index, position) = (lattice.whole_index(index.slice()), lattice.position(index.slice()));
            Err(self.place.invalid(format!("the value at index {index:?} ({position}) is {value}; it must be finite")))
        })
    }
}
