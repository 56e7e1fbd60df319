use ndarray::{ArrayBase, ArrayRef, ArrayView, ArrayViewD, Data, Dimension};

use crate::{StencilError, memory};

/// A number that holds everywhere, or a borrowed array of any layout.
#[derive(Clone, Debug)]
pub struct Values<'a>(Result<ArrayViewD<'a, f64>, f64>);

impl From<f64> for Values<'_> {
    fn from(value: f64) -> Self {
        Self(Err(value))
    }
}

impl<'a, D: Dimension> From<ArrayView<'a, f64, D>> for Values<'a> {
    fn from(values: ArrayView<'a, f64, D>) -> Self {
        Self(Ok(values.into_dyn()))
    }
}

impl<'a, D: Dimension> From<&'a ArrayRef<f64, D>> for Values<'a> {
    fn from(values: &'a ArrayRef<f64, D>) -> Self {
        values.view().into()
    }
}

impl<'a, S: Data<Elem = f64>, D: Dimension> From<&'a ArrayBase<S, D>> for Values<'a> {
    fn from(values: &'a ArrayBase<S, D>) -> Self {
        values.view().into()
    }
}

/// A copy of some values, in C order.
#[derive(Clone, Debug, Default)]
pub(super) struct Stored {
    constant: f64,
    /// Empty if the constant holds.
    values: Vec<f64>,
    /// The least value above 0, and the greatest.
    pub range: [f64; 2],
    pub has_zero: bool,
}

impl Stored {
    pub fn constant(constant: f64) -> Self {
        let range = [if constant > 0.0 { constant } else { f64::INFINITY }, constant];
        Self { constant, values: Vec::new(), range, has_zero: constant == 0.0 }
    }

    pub fn is_uniform(&self) -> bool {
        self.values.is_empty()
    }

    #[inline]
    pub fn at(&self, index: usize) -> f64 {
        self.values.get(index).copied().unwrap_or(self.constant)
    }

    /// Copies the values from an index on, `stride` apart.
    #[inline(always)]
    pub fn copy_to(&self, row: &mut [f64], index: usize, stride: usize) {
        match self.values.get(index..) {
            None | Some([]) => row.fill(self.constant),
            Some(values) if stride == 1 => row.copy_from_slice(&values[..row.len()]),
            Some(values) => row.iter_mut().zip(values.iter().step_by(stride)).for_each(|(to, value)| *to = *value),
        }
    }

    pub fn bytes(&self) -> usize {
        8 * self.values.capacity()
    }

    pub fn set_coefficient(&mut self, name: &'static str, values: Values, shape: &[usize]) -> Result<(), StencilError> {
        self.set(name, values, shape, |value, index| StencilError::check_coefficient(name, value, index))
    }

    /// Takes the values if `check` passes each of them.
    pub fn set(
        &mut self,
        name: &str,
        values: Values,
        shape: &[usize],
        check: impl Fn(f64, &[usize]) -> Result<(), StencilError>,
    ) -> Result<(), StencilError> {
        let array = match values.0 {
            Ok(array) => array,
            Err(constant) => {
                check(constant, &[])?;
                self.values.clear();
                *self = Self { values: std::mem::take(&mut self.values), ..Self::constant(constant) };
                return Ok(());
            }
        };
        StencilError::check_shape(name, array.shape(), shape)?;
        // A check passes an interval of values, so the extremes settle it. Only a fault is worth a slow search.
        let start = [f64::MAX, f64::MIN, 0.0, f64::INFINITY];
        let [least, most, nan, least_positive] = array.fold(start, |[least, most, nan, positive], &value| {
            let positive = if value > 0.0 && value < positive { value } else { positive };
            [
                if value < least { value } else { least },
                if value > most { value } else { most },
                nan + 0.0 * value,
                positive,
            ]
        });
        if [least, most, nan].iter().any(|&value| check(value, &[]).is_err()) {
            array.indexed_iter().try_for_each(|(index, &value)| check(value, index.slice()))?;
        }
        if self.values.capacity() < array.len() {
            self.values = memory::reserve(array.len())?;
        }
        (self.range, self.has_zero) = ([least_positive, most], least == 0.0);
        self.values.clear();
        match array.as_slice() {
            Some(slice) => self.values.extend_from_slice(slice),
            None => array.iter().for_each(|&value| self.values.push(value)),
        }
        Ok(())
    }
}
