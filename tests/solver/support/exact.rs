//! A direct solve in double-double arithmetic.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::{CholeskySymbolicParams, SymmetricOrdering, factorize_symbolic_cholesky};
use faer::sparse::{SparseColMat, Triplet};
use faer::traits::RealField;
use faer::{Conj, Mat, Par, Side, fx128};

use super::{noise, peak};

pub fn wide(value: f64) -> fx128 {
    fx128::from_f64(value)
}

/// A symmetric, definite system. Entries in the same place add up.
pub struct Exact {
    lower: Vec<Triplet<usize, usize, fx128>>,
    pub load: Vec<fx128>,
    /// The magnitudes of the load, before any mean was taken off.
    sizes: Vec<fx128>,
}

/// The solution, and how far rounding the load to f64 could move it at most.
pub struct Answer {
    pub values: Vec<f64>,
    pub sensitivity: f64,
}

impl Exact {
    pub fn new(load: impl IntoIterator<Item = f64>, given: impl IntoIterator<Item = f64>) -> Self {
        let sizes = given.into_iter().map(|value| wide(value.abs())).collect();
        Self { lower: Vec::new(), load: load.into_iter().map(wide).collect(), sizes }
    }

    pub fn add(&mut self, row: usize, column: usize, value: fx128) {
        self.lower.extend((row >= column).then(|| Triplet::new(row, column, value)));
    }

    /// Factors in f64 are far quicker, and serve if refinement with them can find a known answer. Gives `None` if
    /// even double-double cannot.
    pub fn solve(&self) -> Option<Answer> {
        let len = self.load.len();
        let matrix = SparseColMat::try_new_from_triplets(len, len, &self.lower).unwrap();
        let quickly = refined(&matrix, self, SupernodalThreshold::AUTO, |value| value.0, wide);
        quickly.or_else(|| refined(&matrix, self, SupernodalThreshold::FORCE_SIMPLICIAL, |value| value, |value| value))
    }
}

/// `A x`, from the lower triangle.
fn times(matrix: &SparseColMat<usize, fx128>, x: &[fx128]) -> Vec<fx128> {
    let mut product = vec![wide(0.0); x.len()];
    for Triplet { row, col, val } in matrix.triplet_iter() {
        product[row] += *val * x[col];
        product[col] += if row == col { wide(0.0) } else { *val * x[row] };
    }
    product
}

/// Iterative refinement in double-double, with factors in `T`.
fn refined<T: RealField + Copy>(
    matrix: &SparseColMat<usize, fx128>,
    Exact { load, sizes, .. }: &Exact,
    blocking: SupernodalThreshold,
    narrow: fn(fx128) -> T,
    widen: fn(T) -> fx128,
) -> Option<Answer> {
    let params = CholeskySymbolicParams { supernodal_flop_ratio_threshold: blocking, ..Default::default() };
    let symbolic = factorize_symbolic_cholesky(matrix.symbolic(), Side::Lower, SymmetricOrdering::Amd, params).unwrap();
    let needs = symbolic.factorize_numeric_ldlt_scratch::<T>(Par::Seq, Default::default());
    let mut scratch = MemBuffer::new(needs.or(symbolic.solve_in_place_scratch::<T>(1, Par::Seq)));
    let (stack, mut values) = (MemStack::new(&mut scratch), vec![narrow(wide(0.0)); symbolic.len_val()]);
    let narrowed: Vec<_> = matrix.val().iter().copied().map(narrow).collect();
    let narrowed = faer::sparse::SparseColMatRef::new(matrix.symbolic(), &narrowed);
    let factors = symbolic
        .factorize_numeric_ldlt(
            &mut values,
            narrowed,
            Side::Lower,
            Default::default(),
            Par::Seq,
            stack,
            Default::default(),
        )
        .ok()?;
    let mut solve = |b: &[fx128], steps: usize| {
        let mut x = vec![wide(0.0); b.len()];
        for _ in 0..steps {
            let product = times(matrix, &x);
            let mut correction = Mat::from_fn(b.len(), 1, |i, _| narrow(b[i] - product[i]));
            factors.solve_in_place_with_conj(Conj::No, correction.as_mut(), Par::Seq, stack);
            x.iter_mut().zip(correction.col(0).iter()).for_each(|(x, &correction)| *x += widen(correction));
        }
        x.iter().map(|x| x.0).collect::<Vec<_>>()
    };
    let known = noise(&[load.len()], 1) + 1.0;
    let found = solve(&times(matrix, &known.iter().copied().map(wide).collect::<Vec<_>>()), 2);
    if !found.iter().zip(&known).all(|(found, known)| (found - known).abs() < 1e-6) {
        return None;
    }
    // The entries have been rounded too, and no refinement can tell.
    let values = solve(load, 5);
    let forces: Vec<_> = values.iter().enumerate().map(|(i, value)| matrix[(i, i)] * wide(value.abs())).collect();
    let is_exact = f64::EPSILON.powi(2) * peak(&solve(&forces, 1)) <= 1e-6 * peak(&values);
    is_exact.then(|| Answer { values, sensitivity: f64::EPSILON * peak(&solve(sizes, 1)) })
}
