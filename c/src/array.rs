//! `stencilmg_array` and `stencilmg_field`, checked and seen as views.

use std::ffi::{c_char, c_int};
use std::ops::Range;

use ndarray::{ArrayD, ArrayViewD, Axis, CowArray, IxDyn, RawArrayViewMut, ShapeBuilder};
use stencilmg_problem::{Entry, Value};
use stencilmg_stencils::{strided, with_three_axes};

use crate::failure::Failure;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Double,
    Float,
    Int32,
    Uint8,
}

const KINDS: [(Kind, usize); 4] = [(Kind::Double, 8), (Kind::Float, 4), (Kind::Int32, 4), (Kind::Uint8, 1)];

#[repr(C)]
pub struct Array {
    data: *const u8,
    kind: c_int,
    axes: c_int,
    shape: [i64; 3],
    strides: [i64; 3],
}

#[repr(C)]
pub struct Field {
    key: *const c_char,
    array: Array,
}

/// An array whose elements all have addresses, and are aligned.
pub struct Checked {
    pub kind: Kind,
    /// The element at the lowest address.
    lowest: *mut u8,
    addresses: Range<usize>,
    pub shape: Vec<usize>,
    strides: Vec<isize>,
}

impl Array {
    /// Stands for any array of a block that has no points.
    pub fn empty(shape: &[usize]) -> Checked {
        let (lowest, strides) = (std::ptr::dangling_mut::<f64>().cast(), vec![0; shape.len()]);
        Checked { kind: Kind::Double, lowest, addresses: 0..0, shape: shape.to_vec(), strides }
    }

    /// With no shape it is one that every call refuses.
    pub fn dense(data: *const u8, kind: c_int, shape: Option<&[i64]>, is_row_major: bool) -> Self {
        let axes = shape.map_or(-1, |shape| shape.len() as c_int);
        let shape = [0, 1, 2].map(|axis| shape.and_then(|shape| shape.get(axis)).copied().unwrap_or(1));
        let faster = |axis: usize| if is_row_major { &shape[axis + 1..] } else { &shape[..axis] };
        let strides = [0, 1, 2].map(|axis| faster(axis).iter().fold(1i64, |stride, &len| stride.saturating_mul(len)));
        Self { data, kind, axes, shape, strides }
    }

    pub fn check(&self, name: &str) -> Result<Checked, Failure> {
        let refuse = |reason: &str| Failure::input(format!("{name}: {reason}"));
        let &(kind, size) = KINDS.get(self.kind as usize).ok_or_else(|| refuse("its type is none of the header's"))?;
        let shape =
            self.shape.get(..self.axes as usize).ok_or_else(|| refuse("an array has 0 to 3 axes, and a shape"))?;
        if self.data.is_null() || !self.data.addr().is_multiple_of(size) {
            return Err(refuse("its data are a null pointer, or are not aligned"));
        } else if shape.iter().any(|&len| len < 1) {
            return Err(refuse(&format!("its shape is {shape:?}, but each length must be at least 1")));
        }
        let strides: Vec<i64> =
            shape.iter().zip(self.strides).map(|(&len, stride)| if len > 1 { stride } else { 0 }).collect();
        // The bytes before the first element, and after it.
        let (mut reach, mut count) = ([0i128; 2], size as i128);
        for (&len, &stride) in shape.iter().zip(&strides) {
            let (bytes, side) = (
                (i128::from(len - 1) * i128::from(stride).abs()).saturating_mul(size as i128),
                usize::from(stride > 0),
            );
            (reach[side], count) = (reach[side].saturating_add(bytes), count.saturating_mul(len.into()));
        }
        let (first, most) = (self.data.addr() as i128, isize::MAX as i128);
        if count > most || reach[0] >= first || reach[1] > most - first - size as i128 {
            return Err(refuse("its shape and strides reach past the ends of memory"));
        }
        Ok(Checked {
            kind,
            lowest: self.data.wrapping_sub(reach[0] as usize).cast_mut(),
            addresses: (first - reach[0]) as usize..(first + reach[1]) as usize + size,
            shape: shape.iter().map(|&len| len as usize).collect(),
            strides: strides.iter().map(|&stride| stride as isize).collect(),
        })
    }
}

impl Checked {
    pub fn is_apart_from(&self, other: &Self) -> bool {
        self.addresses.end <= other.addresses.start || other.addresses.end <= self.addresses.start
    }

    /// Whether each stride steps over all that the shorter ones reach, so that no two elements are the same.
    pub fn has_distinct_elements(&self) -> bool {
        if self.shape.contains(&0) {
            return true;
        }
        let mut axes: Vec<_> = self.strides.iter().map(|stride| stride.unsigned_abs()).zip(&self.shape).collect();
        axes.sort_unstable();
        let step = |reach: usize, (stride, &len): (usize, &usize)| {
            (len == 1 || stride > reach).then(|| reach + stride * (len - 1))
        };
        axes.into_iter().try_fold(0, step).is_some()
    }

    fn positive_strides(&self) -> ndarray::StrideShape<IxDyn> {
        if self.shape.contains(&0) {
            return IxDyn(&self.shape).into();
        }
        IxDyn(&self.shape).strides(IxDyn(&self.strides.iter().map(|stride| stride.unsigned_abs()).collect::<Vec<_>>()))
    }

    fn reversed_axes(&self) -> impl Iterator<Item = Axis> {
        (0..self.shape.len()).filter(|&axis| self.strides[axis] < 0).map(Axis)
    }

    /// # Safety
    /// The elements must be of type `T`, be there for `'a`, and not be written during it.
    pub unsafe fn view<'a, T>(&self) -> ArrayViewD<'a, T> {
        // SAFETY: the caller's promise, and the offsets have been checked.
        let mut view = unsafe { ArrayViewD::from_shape_ptr(self.positive_strides(), self.lowest.cast_const().cast()) };
        self.reversed_axes().for_each(|axis| view.invert_axis(axis));
        view
    }

    /// # Safety
    /// The elements must be of type `T`, be distinct, and be reached in no other way during `'a`.
    pub unsafe fn view_mut<'a, T>(&self) -> ndarray::ArrayViewMutD<'a, T> {
        // SAFETY: as above.
        let mut view = unsafe {
            RawArrayViewMut::from_shape_ptr(self.positive_strides(), self.lowest.cast()).deref_into_view_mut()
        };
        self.reversed_axes().for_each(|axis| view.invert_axis(axis));
        view
    }

    /// Only an array of doubles is borrowed.
    ///
    /// # Safety
    /// The elements must be there for `'a`, and not be written during it.
    pub unsafe fn doubles<'a>(&self) -> Result<CowArray<'a, f64, IxDyn>, Failure> {
        // SAFETY: the caller's promise, and each has its own type.
        unsafe {
            match self.kind {
                Kind::Double => return Ok(self.view().into()),
                Kind::Float => widened::<f32>(self.view(), is_column_major(&self.view::<f32>())),
                Kind::Int32 => widened::<i32>(self.view(), is_column_major(&self.view::<i32>())),
                Kind::Uint8 => widened::<u8>(self.view(), is_column_major(&self.view::<u8>())),
            }
        }
        .map(CowArray::from)
    }
}

pub fn is_column_major<T>(array: &ndarray::ArrayRefD<T>) -> bool {
    strided::order_of(array) == Some(ndarray::Order::F)
}

/// A copy in f64, in either order.
pub fn widened<T: Copy + Default + Into<f64>>(
    array: ArrayViewD<T>,
    column_major: bool,
) -> Result<ArrayD<f64>, Failure> {
    let mut copy = if column_major {
        stencilmg::zeros(array.t().shape())?.reversed_axes()
    } else {
        stencilmg::zeros(array.shape())?
    };
    strided::copy(with_three_axes(array), with_three_axes(copy.view_mut()), |to, from, _| *to = from.into());
    Ok(copy)
}

/// The arrays that a description or an update comes with.
pub struct Fields<'a>(Vec<(&'a str, CowArray<'a, f64, IxDyn>)>);

impl Fields<'_> {
    /// A block that `is_empty` needs only numbers, and the edges of the grid.
    ///
    /// # Safety
    /// `fields` must lead to `count` of them, whose keys and elements last as long as the result.
    pub unsafe fn new(fields: *const Field, count: c_int, is_empty: bool) -> Result<Self, Failure> {
        if count < 0 || (count > 0 && fields.is_null()) {
            return Err(Failure::input(format!("the count of fields is {count}, and there are none")));
        }
        // SAFETY: the caller's promise.
        let field = |index| unsafe {
            let Field { key, array } = &*fields.add(index);
            let key = crate::text("the key of a field", *key)?;
            let is_unread = is_empty && array.axes != 0 && !key.trim().to_lowercase().starts_with("grid");
            Ok((key, if is_unread { Array::empty(&[0]) } else { array.check(key)? }.doubles()?))
        };
        (0..count as usize).map(field).collect::<Result<_, _>>().map(Self)
    }

    /// That of the first that has one.
    pub fn order(&self) -> Option<ndarray::Order> {
        self.0.iter().find_map(|(_, array)| strided::order_of(array))
    }

    /// One of no axes is a number.
    pub fn entries(&self) -> Vec<Entry<'_>> {
        let entries = self.0.iter().map(|(key, array)| match array.ndim() {
            0 => Entry::new(*key, Value::Number(array[[]])),
            _ => Entry::new(*key, Value::Array(array.view())),
        });
        entries.collect()
    }
}
