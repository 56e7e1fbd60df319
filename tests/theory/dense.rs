//! The paper's algorithms on dense matrices, for Poisson with zero walls.

use stencilmg::ndarray::linalg::kron;
use stencilmg::ndarray::{Array1, Array2};

pub type Matrix = Array2<f64>;

/// The `M` of a relaxation, from `A`.
pub type Relaxation<'a> = &'a dyn Fn(&Matrix) -> Matrix;

/// Galerkin levels, finest first, and the interpolation to each but the last.
pub struct Hierarchy {
    pub a: Vec<Matrix>,
    pub p: Vec<Matrix>,
}

impl Hierarchy {
    /// In one or two dimensions, on a power of two of cells.
    pub fn poisson(dimensions: usize, cells: usize) -> Self {
        let line = Matrix::from_shape_fn([cells - 1; 2], |(i, j)| [2.0, -1.0, 0.0][i.abs_diff(j).min(2)]);
        let (line, identity) = (line * (cells * cells) as f64, Matrix::eye(cells - 1));
        let finest = if dimensions == 1 { line } else { kron(&line, &identity) + kron(&identity, &line) };
        let mut hierarchy = Self { a: vec![finest], p: Vec::new() };
        for level in 0..cells.ilog2() as usize - 1 {
            let shape = [(cells >> level) - 1, (cells >> (level + 1)) - 1];
            let hats = Matrix::from_shape_fn(shape, |(i, j)| [1.0, 0.5, 0.0][i.abs_diff(2 * j + 1).min(2)]);
            let p = if dimensions == 1 { hats } else { kron(&hats, &hats) };
            hierarchy.a.push(p.t().dot(&hierarchy.a[level]).dot(&p));
            hierarchy.p.push(p);
        }
        hierarchy
    }

    /// The matrix that takes `r` to `y` in the two-grid cycle, given that of the coarse solve.
    pub fn two_grid(&self, level: usize, relaxation: &Matrix, coarse_solve: &Matrix) -> Matrix {
        let p = &self.p[level];
        compose(&self.a[level], relaxation, &p.dot(coarse_solve).dot(&p.t()))
    }

    /// That of the V(1,0)-cycle.
    pub fn v_cycle(&self, level: usize, relaxation: Relaxation) -> Matrix {
        let m = relaxation(&self.a[level]);
        if level == self.p.len() { m } else { self.two_grid(level, &m, &self.v_cycle(level + 1, relaxation)) }
    }

    pub fn refine(&self, level: usize, cycle: &Matrix, b: &Array1<f64>, x: Array1<f64>, steps: usize) -> Array1<f64> {
        (0..steps).fold(x, |x, _| &x - &cycle.dot(&(self.a[level].dot(&x) - b)))
    }

    pub fn fmg(&self, level: usize, relaxation: Relaxation, b: &Array1<f64>, steps: usize) -> Array1<f64> {
        let interpolant = self.p.get(level).map(|p| p.dot(&self.fmg(level + 1, relaxation, &p.t().dot(b), steps)));
        let start = interpolant.unwrap_or_else(|| Array1::zeros(b.len()));
        self.refine(level, &self.v_cycle(level, relaxation), b, start, steps)
    }

    /// `‖I - B A‖_A` for the matrix `B` of a cycle.
    pub fn rate(&self, level: usize, cycle: &Matrix) -> f64 {
        let a = &self.a[level];
        let [error, adjoint] = [cycle.view(), cycle.t()].map(|b| Matrix::eye(a.nrows()) - b.dot(a));
        spectral_radius(&adjoint.dot(&error)).sqrt()
    }
}

/// One approximate inverse of `A` and then another, as one.
pub fn compose(a: &Matrix, first: &Matrix, second: &Matrix) -> Matrix {
    first + second - second.dot(a).dot(first)
}

/// The largest absolute row sum, which the solver takes for the norm.
fn row_norm(a: &Matrix) -> f64 {
    a.rows().into_iter().map(|row| row.abs().sum()).fold(0.0, f64::max)
}

pub fn richardson(a: &Matrix, weight: f64) -> Matrix {
    Matrix::eye(a.nrows()) * (weight / row_norm(a))
}

pub fn inverse_diagonal(a: &Matrix) -> Matrix {
    Matrix::from_diag(&a.diag().recip())
}

pub fn jacobi(a: &Matrix, weight: f64) -> Matrix {
    inverse_diagonal(a) * (weight / row_norm(&inverse_diagonal(a).dot(a)))
}

/// By Gauss-Jordan elimination, which needs no pivots on a definite matrix.
pub fn inverse(a: &Matrix) -> Matrix {
    let (mut left, mut right) = (a.clone(), Matrix::eye(a.nrows()));
    for pivot in 0..a.nrows() {
        let (mut factors, diagonal) = (left.column(pivot).to_owned(), left[[pivot, pivot]]);
        factors[pivot] -= 1.0;
        for side in [&mut left, &mut right] {
            let unit = &side.row(pivot) / diagonal;
            side.rows_mut().into_iter().zip(&factors).for_each(|(mut row, factor)| row.scaled_add(-factor, &unit));
        }
    }
    right
}

/// Values with every frequency in them.
pub fn rough(len: usize) -> Array1<f64> {
    Array1::from_shape_fn(len, |index| ((index * index) as f64 + 0.5).sin() + 0.3)
}

pub fn norm(x: &Array1<f64>) -> f64 {
    x.dot(x).sqrt()
}

/// By power iteration.
fn spectral_radius(a: &Matrix) -> f64 {
    norm(&(0..300).fold(rough(a.nrows()), |x, _| a.dot(&x) / norm(&x).max(f64::MIN_POSITIVE)))
}

pub fn condition(a: &Matrix) -> f64 {
    spectral_radius(a) * spectral_radius(&inverse(a))
}
