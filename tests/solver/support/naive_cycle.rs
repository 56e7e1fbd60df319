//! A V-cycle on explicit matrices. Only the interpolation weights and row sums come from the library.

use std::array;

use ndarray::Array1;
use stencilmg::{Point, Smoother, Terms, Weights};
use stencilmg_stencils::galerkin::{Bands, Tensor};
use stencilmg_stencils::points_of;

use super::reference::System;
use super::{Case, Matrix, peak};

pub struct Level {
    /// The library's description of this level.
    pub tensor: Tensor,
    /// The reference's matrix on the finest level, and `PᵀAP` below it.
    pub matrix: Matrix,
    /// `P` and `Pᵀ`, from and to the next level.
    pub transfer: Option<[Matrix; 2]>,
    /// Of the stencil's magnitudes. On a short periodic axis they exceed the matrix's, in which weights can cancel.
    row_sums: Array1<f64>,
    finest: bool,
}

pub fn points(shape: Point) -> Vec<Point> {
    points_of(shape.map(|len| 0..len)).collect()
}

/// The place in C order of an index, wrapped around.
pub fn flat_index(index: [isize; 3], shape: Point) -> usize {
    (0..3).fold(0, |flat, axis| flat * shape[axis] + index[axis].rem_euclid(shape[axis] as isize) as usize)
}

/// The indices and weights of the library's stencil at a point.
pub fn stencil_at(tensor: &Tensor, terms: &Terms, point: Point) -> Vec<([isize; 3], f64)> {
    let weights = tensor.row(terms, array::from_fn(|axis| tensor.axes[axis].classes.locate(point[axis]).0));
    let taps =
        points_of([0..5, 0..5, 0..5]).map(|at| at.map(|at| at as isize - 2)).filter(|tap| weights.at(*tap) != 0.0);
    taps.map(|tap| (array::from_fn(|axis| point[axis] as isize + tap[axis]), weights.at(tap))).collect()
}

fn interpolation(transfer: &Bands, fine: Point, coarse: Point) -> Matrix {
    let (points, [x, y, z]) = (points(fine), &transfer.interpolation);
    Matrix::from_fn(points.len(), |row| {
        let ([i, j, k], mut entries) = (points[row].map(|index| index as isize), Vec::new());
        for (i, p) in x.entries(i) {
            for (j, q) in y.entries(j) {
                entries.extend(z.entries(k).map(|(k, r)| (flat_index([i, j, k], coarse), p.hi * q.hi * r.hi)));
            }
        }
        entries
    })
}

/// The library's terms, and every level down to one point. There are none if the case has no unknowns.
pub fn levels(case: &Case) -> (Terms, Vec<Level>) {
    let (stencil, matrix) = (case.stencil().unwrap(), System::new(case).matrix);
    let Weights::Constant(terms) = stencil.weights() else { panic!("a case has constant coefficients") };
    let mut next = (matrix.len() > 0).then(|| (Tensor::finest(stencil.domain(), &terms, [0, 1, 2]).unwrap(), matrix));
    let mut levels = Vec::new();
    while let Some((tensor, matrix)) = next.take() {
        let transfer = tensor.coarser().map(|(coarse, transfer)| {
            let p = interpolation(&transfer, tensor.shape(), coarse.shape());
            let r = p.transposed(coarse.shape().iter().product());
            next = Some((coarse, r.product(&matrix.product(&p))));
            [p, r]
        });
        let row_sum = |point| stencil_at(&tensor, &terms, point).iter().map(|(_, weight)| weight.abs()).sum();
        let row_sums = points(tensor.shape()).into_iter().map(row_sum).collect();
        levels.push(Level { tensor, matrix, transfer, row_sums, finest: levels.is_empty() });
    }
    (terms, levels)
}

pub struct NaiveCycle<'a> {
    pub case: &'a Case,
    pub smoother: Smoother,
    pub sweeps: [usize; 2],
}

impl NaiveCycle<'_> {
    pub fn run(&self, levels: &[Level], r: &Array1<f64>) -> Array1<f64> {
        let (level, mut y) = (&levels[0], Array1::zeros(r.len()));
        (0..self.sweeps[0]).for_each(|_| self.sweep(level, r, &mut y));
        if let Some([p, restriction]) = level.transfer.as_ref().filter(|_| levels.len() > 1) {
            y += &p.times(&self.run(&levels[1..], &restriction.times(&(r - level.matrix.times(&y)))));
        }
        (0..self.sweeps[1]).for_each(|_| self.sweep(level, r, &mut y));
        y
    }

    fn sweep(&self, level: &Level, r: &Array1<f64>, y: &mut Array1<f64>) {
        let (diagonal, sums) = (level.matrix.diagonal(), &level.row_sums);
        let jacobi = |weight: f64| weight / peak(&(sums / &diagonal)) / &diagonal;
        let steps = match self.smoother {
            Smoother::Richardson(weight) => vec![Array1::from_elem(r.len(), weight / peak(sums))],
            Smoother::Jacobi(weight) => vec![jacobi(weight)],
            Smoother::DoubleSweep(first, second) => vec![jacobi(first), jacobi(second)],
            Smoother::GaussSeidel(weight) => {
                let colours = self.colours(level);
                let of = |colour| colours.mapv(|other| weight * f64::from(other == colour)) / &diagonal;
                (0..=*colours.iter().max().unwrap()).map(of).collect()
            }
            other => panic!("{other:?} has no naive form"),
        };
        for weights in steps {
            *y += &(weights * (r - level.matrix.times(y)));
        }
    }

    /// The order of Gauss-Seidel for a 3-wide stencil: rows by colour, and in a row even columns before odd ones.
    /// The last index of an odd period is a seam, with colours of its own. Seven points need only a chessboard.
    fn colours(&self, Level { tensor, finest, .. }: &Level) -> Array1<usize> {
        let (shape, last) = (tensor.shape(), self.case.cells.len() - 1);
        let chessboard = last == 2 && *finest;
        let colour = |point: Point| {
            let seam =
                |axis: usize| tensor.axes[axis].periodic && shape[axis] % 2 == 1 && point[axis] + 1 == shape[axis];
            let row = match chessboard {
                true => 2 * usize::from(seam(0) != seam(1)) + (point[0] + point[1]) % 2,
                false => (0..last).fold(0, |row, axis| 3 * row + if seam(axis) { 2 } else { point[axis] % 2 }),
            };
            2 * row + point[last] % 2
        };
        points(shape).into_iter().map(colour).collect()
    }
}
