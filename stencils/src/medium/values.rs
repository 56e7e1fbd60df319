use ndarray::{ArrayBase, ArrayRef, ArrayView, ArrayViewD, ArrayViewMut3, Data, Dimension};
use rayon::prelude::*;

use super::continued::Margins;
use crate::share::{LEAST_POINTS, is_shared};
use crate::{StencilError, memory, strided, with_three_axes};

/// A number that holds everywhere, or a borrowed array of any layout.
#[derive(Clone, Debug)]
pub struct Values<'a>(Form<'a>);

#[derive(Clone, Debug)]
enum Form<'a> {
    Constant(f64),
    Array(ArrayViewD<'a, f64>),
}

#[doc(hidden)]
impl<'a> Values<'a> {
    /// What one of two functions makes of them.
    pub fn constant_or_array<T>(self, of_constant: fn(f64) -> T, of_array: fn(ArrayViewD<'a, f64>) -> T) -> T {
        match self.0 {
            Form::Constant(value) => of_constant(value),
            Form::Array(array) => of_array(array),
        }
    }
}

impl From<f64> for Values<'_> {
    fn from(value: f64) -> Self {
        Self(Form::Constant(value))
    }
}

impl<'a, D: Dimension> From<ArrayView<'a, f64, D>> for Values<'a> {
    fn from(values: ArrayView<'a, f64, D>) -> Self {
        Self(Form::Array(values.into_dyn()))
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

/// What some values must be, and their name.
#[derive(Clone, Copy)]
pub(super) enum Rule {
    Coefficient(&'static str),
    Positive(&'static str),
    Finite(&'static str),
}

/// What the values that are used are like.
#[derive(Clone, Copy, Debug)]
pub(super) struct Survey {
    /// The least above 0, and the greatest.
    pub range: [f64; 2],
    pub has_zero: bool,
}

impl Survey {
    fn of_constant(constant: f64) -> Self {
        Self { range: [if constant > 0.0 { constant } else { f64::INFINITY }, constant], has_zero: constant == 0.0 }
    }
}

impl Rule {
    pub fn check(self, value: f64, index: &[usize]) -> Result<(), StencilError> {
        match self {
            Self::Coefficient(name) => StencilError::check_coefficient(name, value, index),
            Self::Positive(name) => StencilError::check_positive(name, value, index),
            Self::Finite(name) => StencilError::check_finite(name, value, index),
        }
    }

    fn lowest(self) -> f64 {
        match self {
            Self::Coefficient(_) => 0.0,
            Self::Positive(_) => f64::MIN_POSITIVE,
            Self::Finite(_) => f64::MIN,
        }
    }

    /// Checks the values that are `used`, which go in C order. A number is always checked.
    pub fn survey(
        self,
        values: &Values,
        shape: &[usize],
        used: impl Iterator<Item = bool>,
    ) -> Result<Survey, StencilError> {
        let array = match &values.0 {
            Form::Constant(constant) => return self.check(*constant, &[]).map(|()| Survey::of_constant(*constant)),
            Form::Array(array) => array,
        };
        let (Self::Coefficient(name) | Self::Positive(name) | Self::Finite(name)) = self;
        StencilError::check_shape(name, array.shape(), shape)?;
        let outcome = match array.as_slice() {
            Some(slice) => survey_within(self.lowest(), slice.iter().zip(used)),
            None => survey_within(self.lowest(), with_three_axes(array.view()).iter().zip(used)),
        };
        outcome.map_err(|(position, value)| {
            let strides = (0..shape.len()).map(|axis| shape[axis + 1..].iter().product::<usize>());
            let index: Vec<usize> = strides.zip(shape).map(|(stride, len)| position / stride % len).collect();
            self.check(value, &index).expect_err("it is out of range")
        })
    }
}

/// Fails with the position and the value of the first that is used, and is below `lowest` or not finite.
fn survey_within<'a>(lowest: f64, values: impl Iterator<Item = (&'a f64, bool)>) -> Result<Survey, (usize, f64)> {
    let Survey { range: [mut least, mut most], mut has_zero } = Survey { has_zero: false, ..Survey::of_constant(0.0) };
    for (position, (&value, is_used)) in values.enumerate() {
        // A mask can be random, so only a fault takes a branch.
        if is_used & !((lowest <= value) & (value <= f64::MAX)) {
            return Err((position, value));
        }
        least = if is_used & (0.0 < value) & (value < least) { value } else { least };
        most = if is_used & (value > most) { value } else { most };
        has_zero |= is_used & (value == 0.0);
    }
    Ok(Survey { range: [least, most], has_zero })
}

/// `None` if any is below `lowest`, or is not finite.
fn survey_all(lowest: f64, values: &[f64]) -> Option<Survey> {
    if is_shared(values.len()) {
        let (left, right) = values.split_at(values.len() / 2);
        let (left, right) = rayon::join(|| survey_all(lowest, left), || survey_all(lowest, right));
        let (left, right) = (left?, right?);
        let range = [left.range[0].min(right.range[0]), left.range[1].max(right.range[1])];
        return Some(Survey { range, has_zero: left.has_zero || right.has_zero });
    }
    let (whole, rest) = values.as_chunks::<8>();
    let (mut least, mut most, mut nothing) = ([f64::INFINITY; 8], [0.0; 8], [0.0; 8]);
    for values in whole {
        for lane in 0..8 {
            least[lane] = if values[lane] < least[lane] { values[lane] } else { least[lane] };
            most[lane] = if values[lane] > most[lane] { values[lane] } else { most[lane] };
            nothing[lane] += 0.0 * values[lane];
        }
    }
    // If all are positive, their extremes say all that there is to say.
    let is_plain = least.iter().all(|least| *least > 0.0) && nothing == [0.0; 8] && !whole.is_empty();
    let telling = if is_plain { [&least, &most, rest] } else { [values, &[], &[]] };
    survey_within(lowest, telling.into_iter().flatten().zip(std::iter::repeat(true))).ok()
}

/// A copy of some values, in C order.
#[derive(Clone, Debug)]
pub(super) struct Stored {
    constant: f64,
    /// Empty if the constant holds, and in a part that has no points.
    values: Vec<f64>,
    is_array: bool,
    pub survey: Survey,
    /// What is wrong with a value that a mask has uncovered.
    fault: Option<StencilError>,
}

impl Default for Stored {
    fn default() -> Self {
        Self::constant(0.0)
    }
}

impl Stored {
    pub fn constant(constant: f64) -> Self {
        Self { constant, values: Vec::new(), is_array: false, survey: Survey::of_constant(constant), fault: None }
    }

    /// Whether it is the number 1.
    pub fn is_one(&self) -> bool {
        self.is_uniform() && self.constant == 1.0
    }

    /// The constant, and the values that take its place if there are any.
    pub fn parts(&self) -> (f64, &[f64]) {
        (self.constant, &self.values)
    }

    pub fn is_uniform(&self) -> bool {
        !self.is_array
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

    /// A constant has none, unless the shape is empty.
    pub fn array(&self, shape: &[usize]) -> Option<ArrayViewD<'_, f64>> {
        ArrayViewD::from_shape(shape, &self.values).ok()
    }

    pub fn values(&self, shape: &[usize]) -> Values<'_> {
        Values(self.array(shape).filter(|_| !self.is_uniform()).map_or(Form::Constant(self.constant), Form::Array))
    }

    /// To the bit.
    pub fn equals<D: Dimension>(&self, array: &ArrayRef<f64, D>) -> bool {
        self.values
            .iter()
            .map(|value| value.to_bits())
            .eq(with_three_axes(array.view()).iter().map(|value| value.to_bits()))
    }

    /// Takes the values if they keep the rule, but for those whose flags have one of some bits. With no flags, an array in C
    /// order is looked at in lanes, on threads.
    pub fn set_unless(
        &mut self,
        rule: Rule,
        values: Values,
        shape: &[usize],
        (flags, bits): (&[u8], u8),
    ) -> Result<(), StencilError> {
        if let Form::Array(array) = &values.0
            && flags.is_empty()
            && array.shape() == shape
            && let Some(slice) = array.as_slice()
            && let Some(survey) = survey_all(rule.lowest(), slice)
        {
            self.reserve(slice.len())?;
            self.copy(values, survey);
            return Ok(());
        }
        self.set(rule, values, shape, super::where_none(flags, bits))
    }

    /// Takes the values if those that are `used` keep the rule.
    pub fn set(
        &mut self,
        rule: Rule,
        values: Values,
        shape: &[usize],
        used: impl Iterator<Item = bool>,
    ) -> Result<(), StencilError> {
        // An array in another order is slow to walk in C order. If no value of it can be at fault, its copy is surveyed.
        if let Form::Array(array) = &values.0
            && array.shape() == shape
            && !array.is_standard_layout()
            && array.fold(true, |all, value| all & (rule.lowest()..=f64::MAX).contains(value))
        {
            self.reserve(array.len())?;
            self.copy(values, self.survey);
            self.survey_again(rule, shape, used);
            return Ok(());
        }
        let survey = rule.survey(&values, shape, used)?;
        if let Form::Array(array) = &values.0 {
            self.reserve(array.len())?;
        }
        self.copy(values, survey);
        Ok(())
    }

    /// Makes room for an array, and keeps the values.
    pub fn reserve(&mut self, len: usize) -> Result<(), StencilError> {
        memory::ensure(&mut self.values, len)
    }

    /// Takes values that have been checked, and have room.
    pub fn copy(&mut self, values: Values, survey: Survey) {
        self.clear();
        (self.survey, self.is_array) = (survey, matches!(values.0, Form::Array(_)));
        match values.0 {
            Form::Constant(constant) => self.constant = constant,
            Form::Array(array) => match array.as_slice() {
                Some(slice) if is_shared(slice.len()) => {
                    self.values.par_extend(slice.par_iter().with_min_len(LEAST_POINTS))
                }
                Some(slice) => self.values.extend_from_slice(slice),
                None => {
                    let from = with_three_axes(array);
                    self.values.resize(from.len(), 0.0);
                    let to = ArrayViewMut3::from_shape(from.dim(), &mut self.values).expect("one a point");
                    strided::copy(from, to, |to, from, _| *to = from);
                }
            },
        }
    }

    /// Takes the values of a box, and repeats its last layers.
    pub fn continue_from(&mut self, own: &Self, margins: Margins) -> Result<(), StencilError> {
        (self.constant, self.survey, self.is_array) = (own.constant, own.survey, own.is_array);
        margins.fill(&own.values, &mut self.values)
    }

    /// Leaves the constant 0, and keeps the memory.
    pub fn clear(&mut self) {
        self.values.clear();
        *self = Self { values: std::mem::take(&mut self.values), ..Self::default() };
    }

    /// Now that other values are used.
    pub fn survey_again(&mut self, rule: Rule, shape: &[usize], used: impl Iterator<Item = bool>) {
        let survey = rule.survey(&self.values(shape), shape, used);
        self.fault = survey.map(|survey| self.survey = survey).err();
    }

    pub fn check(&self) -> Result<(), StencilError> {
        self.fault.clone().map_or(Ok(()), Err)
    }
}
