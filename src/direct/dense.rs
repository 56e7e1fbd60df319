//! Dense `L D Lᵀ` factors of a tiny level, from faer. They can be made again without allocating.

use faer::dyn_stack::MemStack;
use faer::linalg::cholesky::ldlt::factor::{
    LdltParams, LdltRegularization, cholesky_in_place, cholesky_in_place_scratch,
};
use faer::{Auto, MatMut, Par};
use stencilmg_stencils::{StencilError, memory};

/// A point whose pivot is below this share of its diagonal is held at 0. The constant of a region that floats ends in such a one.
const LEAST_PIVOT: f64 = 1e-9;
const HELD: f64 = 1e30;

pub struct Dense {
    /// By columns, and scaled to a diagonal of ones.
    matrix: Vec<f64>,
    scales: Vec<f64>,
    /// The right-hand side, and then the solution.
    pub vector: Vec<f64>,
    signs: Vec<i8>,
    stack: Vec<u8>,
}

impl Dense {
    pub fn new(len: usize) -> Result<Self, StencilError> {
        let stack = cholesky_in_place_scratch::<f64>(len, Par::Seq, Default::default());
        Ok(Self {
            matrix: memory::filled(len * len, 0.0)?,
            scales: memory::filled(len, 0.0)?,
            vector: memory::filled(len, 0.0)?,
            signs: memory::filled(len, 1)?,
            stack: memory::reserve(stack.unaligned_bytes_required())?,
        })
    }

    /// For the energy `Σ leak u² + Σ coupling (u - other)²`, given the leak of each point and the links between pairs.
    pub fn fit(&mut self, leaks: impl Iterator<Item = f64>, links: impl Iterator<Item = ([usize; 2], f64)>) {
        let Self { matrix, scales, signs, stack, .. } = self;
        let len = scales.len();
        matrix.fill(0.0);
        matrix.iter_mut().step_by(len + 1).zip(leaks).for_each(|(diagonal, leak)| *diagonal = leak);
        links.filter(|([one, other], _)| one != other).for_each(|([one, other], coupling)| {
            matrix[one * (len + 1)] += coupling;
            matrix[other * (len + 1)] += coupling;
            matrix[one.min(other) * len + one.max(other)] -= coupling;
        });
        for (scale, diagonal) in scales.iter_mut().zip(matrix.iter().step_by(len + 1)) {
            *scale = if *diagonal > 0.0 { diagonal.sqrt().recip() } else { 0.0 };
        }
        for (column, own) in matrix.chunks_exact_mut(len).zip(&*scales) {
            column.iter_mut().zip(&*scales).for_each(|(entry, other)| *entry *= own * other);
        }
        let holding = LdltRegularization {
            dynamic_regularization_signs: Some(signs),
            dynamic_regularization_delta: HELD,
            dynamic_regularization_epsilon: LEAST_PIVOT,
        };
        let (factors, stack) =
            (MatMut::from_column_major_slice_mut(matrix, len, len), MemStack::new(stack.spare_capacity_mut()));
        // In blocks it would multiply matrices, for which faer allocates megabytes on each thread.
        let whole = LdltParams { recursion_threshold: len, ..Auto::<f64>::auto() };
        if cholesky_in_place(factors, holding, Par::Seq, stack, whole.into()).is_err() {
            // Some weight is not finite, which the solve must show.
            scales.fill(f64::NAN);
        }
    }

    pub fn solve(&mut self) {
        let Self { matrix, scales, vector, .. } = self;
        let columns = matrix.chunks_exact(scales.len()).enumerate();
        vector.iter_mut().zip(&*scales).for_each(|(value, scale)| *value *= scale);
        for (index, column) in columns.clone() {
            let own = vector[index];
            vector[index] /= column[index];
            vector[index + 1..].iter_mut().zip(&column[index + 1..]).for_each(|(value, entry)| *value -= entry * own);
        }
        for (index, column) in columns.rev() {
            vector[index] -= ndarray::aview1(&vector[index + 1..]).dot(&ndarray::aview1(&column[index + 1..]));
        }
        vector.iter_mut().zip(&*scales).for_each(|(value, scale)| *value *= scale);
    }

    pub fn bytes(&self) -> usize {
        size_of::<f64>() * (self.matrix.len() + 2 * self.scales.len()) + self.signs.len() + self.stack.capacity()
    }
}
