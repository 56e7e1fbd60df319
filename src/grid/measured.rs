//! The sums and norms that a pass takes on its way.

use crate::comm::Communicator;

#[derive(Clone, Copy, Default)]
pub struct Measured {
    /// Those that the [`Stage`](super::Stage) of a residual or of the products names.
    pub sums: [f64; 4],
    pub residual_max: f64,
    pub solution_max: f64,
    /// Of `x`, or of what was added to `u`.
    pub correction_max: f64,
}

impl Measured {
    #[inline]
    pub fn merge(&mut self, other: &Self) {
        self.sums.iter_mut().zip(other.sums).for_each(|(sum, other)| *sum += other);
        self.residual_max = self.residual_max.max(other.residual_max);
        self.solution_max = self.solution_max.max(other.solution_max);
        self.correction_max = self.correction_max.max(other.correction_max);
    }

    pub fn over_ranks(self, communicator: &mut Communicator) -> Self {
        let mut values = [self.sums, [self.residual_max, self.solution_max, self.correction_max, 0.0]];
        communicator.reduce(values.as_flattened_mut(), |index, a, b| if index < 4 { a + b } else { a.max(b) });
        let [sums, [residual_max, solution_max, correction_max, _]] = values;
        Self { sums, residual_max, solution_max, correction_max }
    }
}
