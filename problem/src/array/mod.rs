//! Arrays in files and in memory.

mod names;
mod npy;
mod runs;
mod slices;
mod table;
mod tiff;

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use ndarray::{ArcArray, ArrayD, ArrayViewMutD, Axis, CowArray, IxDyn};
use stencilmg_stencils::{strided, with_three_axes};

pub(crate) use self::names::{ENDINGS, explain, is_path, locate};
use self::names::{file_fault, open};
use crate::error::{Error, Place};

/// A file whose shape is known, and whose values have not been read.
trait ArrayFile {
    fn shape(&self) -> &[usize];

    /// Fails if the file could be meant to have another shape, so that only a grid can tell.
    fn check_shape_is_plain(&self) -> io::Result<()> {
        Ok(())
    }

    /// The sides of a voxel along the last three axes, as far as it states them.
    fn voxel(&self) -> io::Result<[Option<f64>; 3]> {
        Ok([None; 3])
    }

    /// Fills `target` from index `first` of the first axis on. Nothing large is allocated on the word of the file.
    fn read(self: Box<Self>, first: usize, target: ArrayViewMutD<f64>) -> io::Result<()>;
}

fn invalid(reason: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, reason.into())
}

/// Reads the planes across the first axis that `choose` picks, once it has seen the shape of the whole array.
///
/// # Errors
/// If the file is unreadable, if `choose` refuses it, or if those planes would not fit in memory, which is found before
/// any is decoded.
pub fn read_planes(
    path: &Path,
    choose: impl FnOnce(&[usize]) -> Result<Range<usize>, String>,
) -> Result<ArrayD<f64>, Error> {
    Source::File(path.into()).planes(&Place::default(), choose).map(CowArray::into_owned)
}

/// The shape of an array that is to give a grid its own, if it passes `check`.
///
/// # Errors
/// If the file is unreadable, if it could be meant to have another shape, or if `check` refuses it.
pub fn read_shape(path: &Path, check: impl FnOnce(&[usize]) -> Result<(), String>) -> Result<Vec<usize>, Error> {
    let place = &Place::default();
    let shape = Source::File(path.into()).plain_shape(place)?;
    check(&shape).map(|()| shape).map_err(|reason| file_fault(place, path, invalid(reason)))
}

/// The sides of a voxel across the pages, the rows and the columns of an image, as far as its file states them.
///
/// # Errors
/// If the file is unreadable, or has them in units that cannot be compared.
pub fn read_voxel(path: &Path) -> Result<[Option<f64>; 3], Error> {
    open(path).and_then(|file| file.voxel()).map_err(|error| file_fault(&Place::default(), path, error))
}

/// Where the values of an array are.
#[derive(Clone, Debug)]
pub(crate) enum Source<'a> {
    File(PathBuf),
    Given(CowArray<'a, f64, IxDyn>),
    /// A copy that a solver keeps.
    Kept(ArcArray<f64, IxDyn>),
}

impl<'a> Source<'a> {
    pub fn path(&self) -> Option<&Path> {
        if let Self::File(path) = self { Some(path) } else { None }
    }

    pub fn shape(&self, place: &Place) -> Result<Vec<usize>, Error> {
        Ok(match self {
            Self::File(path) => open(path).map_err(|error| file_fault(place, path, error))?.shape().to_vec(),
            Self::Given(array) => array.shape().to_vec(),
            Self::Kept(array) => array.shape().to_vec(),
        })
    }

    /// The same, for an array that gives the grid its shape.
    pub fn plain_shape(&self, place: &Place) -> Result<Vec<usize>, Error> {
        let Self::File(path) = self else { return self.shape(place) };
        let shape = open(path).and_then(|file| file.check_shape_is_plain().map(|()| file.shape().to_vec()));
        shape.map_err(|error| file_fault(place, path, error))
    }

    /// See [`read_planes`]. An array that was given is borrowed.
    pub fn planes(
        &self,
        place: &Place,
        choose: impl FnOnce(&[usize]) -> Result<Range<usize>, String>,
    ) -> Result<CowArray<'a, f64, IxDyn>, Error> {
        let mut array = match self {
            Self::File(path) => return read(path, place, choose).map(CowArray::from),
            Self::Given(array) => array.clone(),
            Self::Kept(array) => copy_of(&array.view())?.into(),
        };
        let planes = choose(array.shape()).map_err(|reason| place.invalid(reason))?;
        if array.ndim() > 0 {
            array.slice_axis_inplace(Axis(0), planes.into());
        }
        Ok(array)
    }

    /// All of it, in memory of its own.
    pub fn kept(&self, place: &Place) -> Result<ArcArray<f64, IxDyn>, Error> {
        if let Self::Kept(array) = self {
            return Ok(array.clone());
        }
        let all = self.planes(place, |shape| Ok(0..shape.first().copied().unwrap_or(1)))?;
        Ok(into_standard(all)?.into_shared())
    }
}

/// A copy in C order, or an error if it would not fit in memory.
pub(crate) fn copy_of(array: &ndarray::ArrayRefD<f64>) -> Result<ArrayD<f64>, Error> {
    let mut copy = stencilmg::zeros(array.shape())?;
    match array.ndim() {
        ..=3 => {
            strided::copy(with_three_axes(array.view()), with_three_axes(copy.view_mut()), |to, from, _| *to = from)
        }
        _ => copy.assign(array),
    }
    Ok(copy)
}

/// The same, unless it is such an array already.
pub(crate) fn into_standard(array: CowArray<f64, IxDyn>) -> Result<ArrayD<f64>, Error> {
    if array.is_owned() && array.is_standard_layout() { Ok(array.into_owned()) } else { copy_of(&array) }
}

fn read(
    path: &Path,
    place: &Place,
    choose: impl FnOnce(&[usize]) -> Result<Range<usize>, String>,
) -> Result<ArrayD<f64>, Error> {
    let fault = |error| file_fault(place, path, error);
    let file = open(path).map_err(fault)?;
    let (planes, mut shape) = (choose(file.shape()).map_err(|reason| fault(invalid(reason)))?, file.shape().to_vec());
    shape.iter_mut().take(1).for_each(|len| *len = planes.len());
    let mut values = stencilmg::zeros(&shape).map_err(|error| place.library_error(error))?;
    if !values.is_empty() {
        file.read(planes.start, values.view_mut()).map_err(fault)?;
    }
    Ok(values)
}
