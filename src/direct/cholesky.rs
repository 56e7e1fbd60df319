//! Sparse `L D Lᵀ` factors, from faer. It runs on one thread, so the number of threads changes no bit.

use faer::dyn_stack::{MemStack, StackReq};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::simplicial::SimplicialLdltRef;
use faer::sparse::linalg::cholesky::supernodal::SupernodalLdltRef;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::traits::RealField;
use faer::{Conj, Index, MatMut, Par, Side, fx128};
use stencilmg_stencils::galerkin::Double;
use stencilmg_stencils::{StencilError, memory};

use crate::precision::power_of_two;
use crate::simd::advise_huge_pages;

/// In a semidefinite matrix, a pivot below this share of the magnitudes in its row is rounding. It is replaced by one so
/// large that its unknown stays at 0.
const LEAST_PIVOT: f64 = 1e-13;
const HUGE_PIVOT: f64 = 1e100;

/// The arithmetic of the factors.
#[derive(Clone, Copy, PartialEq)]
pub enum Digits {
    Double,
    DoubleDouble,
}

impl Digits {
    pub fn unit_roundoff(self) -> f64 {
        if self == Self::Double { 0.5 * f64::EPSILON } else { f64::EPSILON * f64::EPSILON }
    }
}

/// A row and a value. Those of the same row add up.
pub type Entry = (usize, Double);

/// A symmetric matrix whose unknowns are numbered in the order of their elimination.
pub trait Symmetric {
    /// For each column, how many entries it has on the diagonal and above.
    fn counts(&self) -> Result<Vec<u8>, StencilError>;

    /// Hands over each column with those entries, in any order.
    fn write(&mut self, put: &mut dyn FnMut(usize, &[Entry])) -> Result<(), StencilError>;

    fn is_semidefinite(&self) -> bool;
}

/// The factors, and a vector that they solve for in place.
pub struct Cholesky(Box<dyn Solving>);

impl Cholesky {
    /// If a pivot is 0, every solution is NaN.
    pub fn new(matrix: &mut dyn Symmetric, digits: Digits) -> Result<Self, StencilError> {
        Ok(Self(match digits {
            Digits::Double => Box::new(Factors::<usize, f64>::new(matrix)?),
            // Most of these are bands, whose indices would take as much memory as half their values.
            Digits::DoubleDouble => Box::new(Factors::<u32, fx128>::new(matrix)?),
        }))
    }

    /// Sets an entry of the right-hand side.
    pub fn set(&mut self, unknown: usize, value: f64) {
        self.0.set(unknown, value);
    }

    pub fn solve(&mut self) {
        self.0.solve();
    }

    /// An entry of the solution.
    pub fn get(&self, unknown: usize) -> f64 {
        self.0.get(unknown)
    }

    pub fn bytes(&self) -> usize {
        self.0.bytes()
    }
}

trait Solving: Send + Sync {
    fn set(&mut self, unknown: usize, value: f64);
    fn solve(&mut self);
    fn get(&self, unknown: usize) -> f64;
    fn bytes(&self) -> usize;
}

trait Number: RealField + Copy {
    /// When to factor in dense blocks. faer multiplies those only in the machine's own formats.
    const BLOCKING: SupernodalThreshold;

    fn of(value: Double) -> Self;
    fn rounded(self) -> f64;
}

impl Number for f64 {
    const BLOCKING: SupernodalThreshold = SupernodalThreshold::AUTO;

    fn of(value: Double) -> Self {
        value.hi
    }

    fn rounded(self) -> f64 {
        self
    }
}

impl Number for fx128 {
    const BLOCKING: SupernodalThreshold = SupernodalThreshold::FORCE_SIMPLICIAL;

    fn of(Double { hi, lo }: Double) -> Self {
        Self(hi, lo)
    }

    fn rounded(self) -> f64 {
        self.0
    }
}

fn number<T: Number>(value: f64) -> T {
    T::of(value.into())
}

struct Factors<I: Index, T> {
    symbolic: SymbolicCholesky<I>,
    values: Vec<T>,
    /// For a semidefinite matrix, the powers of two that bring its rows and columns to a size of about 1.
    scales: Vec<f64>,
    vector: Vec<T>,
    scratch: Vec<u8>,
}

/// The upper triangle, column by column.
struct Upper<I, T> {
    starts: Vec<I>,
    rows: Vec<I>,
    values: Vec<T>,
}

impl<I: Index, T: Number> Upper<I, T> {
    fn of(matrix: &mut dyn Symmetric) -> Result<Self, StencilError> {
        let counts = matrix.counts()?;
        let len: usize = counts.iter().map(|&count| usize::from(count)).sum();
        if len > i32::MAX as usize && size_of::<I>() == 4 {
            return Err(memory::refused((len * size_of::<T>()) as u64));
        }
        let mut starts = memory::reserve(counts.len() + 1)?;
        starts.push(I::truncate(0));
        counts.into_iter().for_each(|count| starts.push(starts[starts.len() - 1] + I::truncate(count.into())));
        let (mut rows, mut values) = (memory::filled(len, I::truncate(0))?, memory::filled(len, number(0.0))?);
        matrix.write(&mut |column, entries| {
            for (place, &(row, value)) in (starts[column].zx()..).zip(entries) {
                (rows[place], values[place]) = (I::truncate(row), T::of(value));
            }
        })?;
        Ok(Self { starts, rows, values })
    }

    /// The row, the column and the value of each entry.
    fn each(&mut self, mut visit: impl FnMut(usize, usize, &mut T)) {
        for (column, ends) in self.starts.windows(2).enumerate() {
            (ends[0].zx()..ends[1].zx())
                .for_each(|place| visit(self.rows[place].zx(), column, &mut self.values[place]));
        }
    }

    /// Returns the scales.
    fn equilibrate(&mut self) -> Result<Vec<f64>, StencilError> {
        let mut scales = memory::filled(self.starts.len() - 1, 0.0)?;
        self.each(|row, column, value| {
            scales[column] += value.rounded().abs();
            scales[row] += if row == column { 0.0 } else { value.rounded().abs() };
        });
        scales.iter_mut().for_each(|size| *size = if *size > 0.0 { power_of_two(size.sqrt()).recip() } else { 1.0 });
        self.each(|row, column, value| *value = *value * number::<T>(scales[row]) * number::<T>(scales[column]));
        Ok(scales)
    }
}

/// Memory that is mapped only where it is used.
fn scratch(request: StackReq) -> Result<Vec<u8>, StencilError> {
    memory::reserve(request.unaligned_bytes_required())
}

impl<I: Index, T: Number> Factors<I, T> {
    fn new(matrix: &mut dyn Symmetric) -> Result<Self, StencilError> {
        let mut upper = Upper::<I, T>::of(matrix)?;
        let scales = if matrix.is_semidefinite() { upper.equilibrate()? } else { Vec::new() };
        let len = upper.starts.len() - 1;
        let pattern = SymbolicSparseColMatRef::new_unsorted_checked(len, len, &upper.starts, None, &upper.rows);
        // faer takes a copy of the pattern and a few lists.
        let for_symbolic = (size_of::<I>() * (2 * upper.rows.len() + 12 * len)) as u64;
        memory::check_fits(for_symbolic)?;
        let params = CholeskySymbolicParams { supernodal_flop_ratio_threshold: T::BLOCKING, ..Default::default() };
        let symbolic = factorize_symbolic_cholesky(pattern, Side::Upper, SymmetricOrdering::Identity, params)
            .map_err(|_| memory::refused(for_symbolic))?;

        let mut values = memory::reserve(symbolic.len_val())?;
        advise_huge_pages(&mut values);
        values.resize(symbolic.len_val(), number::<T>(0.0));
        let signs = memory::filled(scales.len(), 1)?;
        let regularization = match matrix.is_semidefinite() {
            true => LdltRegularization {
                dynamic_regularization_signs: Some(&signs[..]),
                dynamic_regularization_delta: number(HUGE_PIVOT),
                dynamic_regularization_epsilon: number(LEAST_PIVOT),
            },
            false => LdltRegularization::default(),
        };
        let mut work = scratch(symbolic.factorize_numeric_ldlt_scratch::<T>(Par::Seq, Default::default()))?;
        let (matrix, stack) = (SparseColMatRef::new(pattern, &upper.values), MemStack::new(work.spare_capacity_mut()));
        let outcome = symbolic.factorize_numeric_ldlt(
            &mut values,
            matrix,
            Side::Upper,
            regularization,
            Par::Seq,
            stack,
            Default::default(),
        );
        if outcome.is_err() {
            values.fill(number(f64::NAN));
        }
        drop((upper, work));
        let scratch = scratch(match symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(band) => band.solve_in_place_scratch::<T>(1),
            SymbolicCholeskyRaw::Supernodal(blocks) => blocks.solve_in_place_scratch::<T>(1, Par::Seq),
        })?;
        Ok(Self { symbolic, values, scales, vector: memory::filled(len, number(0.0))?, scratch })
    }

    fn scale(&self, unknown: usize) -> f64 {
        self.scales.get(unknown).copied().unwrap_or(1.0)
    }
}

impl<I: Index, T: Number> Solving for Factors<I, T> {
    fn set(&mut self, unknown: usize, value: f64) {
        self.vector[unknown] = number(value * self.scale(unknown));
    }

    fn solve(&mut self) {
        let Self { symbolic, values, vector, scratch, .. } = self;
        let vector = MatMut::from_column_major_slice_mut(vector, symbolic.nrows(), 1);
        let stack = MemStack::new(scratch.spare_capacity_mut());
        match symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(band) => {
                SimplicialLdltRef::new(band, values).solve_in_place_with_conj(Conj::No, vector, Par::Seq, stack);
            }
            SymbolicCholeskyRaw::Supernodal(blocks) => {
                SupernodalLdltRef::new(blocks, values).solve_in_place_with_conj(Conj::No, vector, Par::Seq, stack);
            }
        }
    }

    fn get(&self, unknown: usize) -> f64 {
        self.vector[unknown].rounded() * self.scale(unknown)
    }

    fn bytes(&self) -> usize {
        let indices = match self.symbolic.raw() {
            SymbolicCholeskyRaw::Simplicial(band) => band.row_idx().len() + 2 * band.ncols(),
            SymbolicCholeskyRaw::Supernodal(blocks) => blocks.row_idx().len() + 6 * blocks.n_supernodes(),
        };
        let numbers = size_of_val(&self.values[..]) + size_of_val(&self.vector[..]) + size_of_val(&self.scales[..]);
        numbers + indices * size_of::<I>() + self.scratch.capacity()
    }
}
