//! Runs the program of an expression on a row of points.

use std::slice;

use super::{Expression, Step};

/// An operand is a whole row, or one number that holds all along it. So whatever does not vary is computed once.
enum Operand<'v> {
    Given(&'v [f64]),
    /// The start of a buffer.
    Computed(Vec<f64>, usize),
}

impl Operand<'_> {
    fn values(&self) -> &[f64] {
        match self {
            Self::Given(values) => values,
            Self::Computed(buffer, len) => &buffer[..*len],
        }
    }
}

/// Its memory serves one row after another.
#[derive(Default)]
pub(crate) struct Machine<'v> {
    stack: Vec<Operand<'v>>,
    spare: Vec<Vec<f64>>,
}

impl<'v> Machine<'v> {
    /// Each coordinate and each array is as long as the `row`, or is one number.
    pub fn run(
        &mut self,
        expression: &'v Expression,
        coordinates: &[&'v [f64]],
        array: impl Fn(usize) -> &'v [f64],
        row: &mut [f64],
    ) {
        for (index, step) in expression.steps.iter().enumerate() {
            let to = (index + 1 == expression.steps.len()).then_some(&mut *row);
            match step {
                Step::Number(number) => self.stack.push(Operand::Given(slice::from_ref(number))),
                Step::Coordinate(axis) => self.stack.push(Operand::Given(coordinates[*axis])),
                Step::Array(index) => self.stack.push(Operand::Given(array(*index))),
                Step::Unary(function) => self.apply(|[a], to| function(a, to), to),
                Step::Binary(function) => self.apply(|[a, b], to| function(a, b, to), to),
                Step::Ternary(function) => self.apply(function, to),
            }
        }
        match self.stack.first().map(Operand::values) {
            None => {}
            Some([value]) => row.fill(*value),
            Some(values) => row.copy_from_slice(values),
        }
        self.drop_from(0);
    }

    /// The result takes the place of the operands, unless it can go straight `to` a row.
    fn apply<const N: usize>(&mut self, function: impl FnOnce([&[f64]; N], &mut [f64]), to: Option<&mut [f64]>) {
        let first = self.stack.len() - N;
        let operands: [&[f64]; N] = std::array::from_fn(|index| self.stack[first + index].values());
        let len = operands.iter().map(|values| values.len()).max().unwrap_or(1);
        if let Some(to) = to.filter(|to| to.len() == len) {
            function(operands, to);
            return self.drop_from(first);
        }
        let mut buffer = self.spare.pop().unwrap_or_default();
        buffer.resize(buffer.len().max(len), 0.0);
        function(operands, &mut buffer[..len]);
        self.drop_from(first);
        self.stack.push(Operand::Computed(buffer, len));
    }

    fn drop_from(&mut self, first: usize) {
        for operand in self.stack.drain(first..) {
            if let Operand::Computed(buffer, _) = operand {
                self.spare.push(buffer);
            }
        }
    }
}
