//! The explicit term `div(grad potential)`.

use std::ops::Range;

use ndarray::{ArrayRef, Dimension};
use stencilmg_stencils::axis::Axis;
use stencilmg_stencils::{Mask, Side, Stencil, StencilError, memory};

use crate::error::Error;
use crate::pieces;
use crate::simd::Simd;

/// The Laplacian of a stencil's grid, with no flux through a wall or into a solid. What it adds therefore has a
/// volume-weighted sum of 0, as the chemical potential of a conserved field needs.
#[derive(Clone, Debug)]
pub struct Divergence {
    shape: Vec<usize>,
    /// Along planes, rows and columns: the weights of each point's neighbours below, and of those above.
    weights: [[Vec<f64>; 2]; 3],
    /// Empty if no point is.
    is_solid: Vec<bool>,
    simd: Simd,
}

/// The rows before and after one, in its plane and in those next to it: where each starts, and its weight.
type Beside = [(usize, f64); 4];

impl Divergence {
    /// For the stencil's present solids. A split grid is refused.
    pub fn new(stencil: &impl Stencil) -> Result<Self, Error> {
        let (domain, medium) = (stencil.domain(), stencil.weights().medium());
        if domain.is_split() {
            return Err(StencilError::NotOffered("a potential on a split grid".into()).into());
        }
        let along = |slot: usize| match (slot + domain.shape().len()).checked_sub(3) {
            Some(axis) => memory::all(Side::BOTH.map(|side| weights_of(&domain.axes()[axis], side))),
            None => Ok([vec![0.0], vec![0.0]]),
        };
        let solid = medium.and_then(|medium| medium.points_of_mask(Mask::Solid));
        Ok(Self {
            shape: domain.shape().to_vec(),
            weights: memory::all([0, 1, 2].map(along))?,
            is_solid: solid.map_or(Ok(Vec::new()), memory::collect)?,
            simd: Simd::fastest(),
        })
    }

    /// `n ← n + div(grad potential)`. Both have the grid's shape, in C order. The potential is not read in solids.
    pub fn add<D: Dimension>(&self, potential: &ArrayRef<f64, D>, n: &mut ArrayRef<f64, D>) -> Result<(), Error> {
        StencilError::check_shape("the potential", potential.shape(), &self.shape)?;
        StencilError::check_shape("N", n.shape(), &self.shape)?;
        let refusal = || StencilError::NotOffered("a potential or an N that is not in C order".into());
        let (potential, n) = potential.as_slice().zip(n.as_slice_mut()).ok_or_else(refusal)?;
        self.add_flat(potential, n);
        Ok(())
    }

    fn add_flat(&self, potential: &[f64], n: &mut [f64]) {
        let columns = self.weights[2][0].len();
        pieces::each([n], columns, &|points, [n]| {
            for (start, n) in points.step_by(columns).zip(n.chunks_exact_mut(columns)) {
                let beside = self.beside(start / columns);
                let inner = if self.is_solid.is_empty() && columns > 2 { 1..columns - 1 } else { 0..0 };
                for column in (0..inner.start).chain(inner.end..columns) {
                    n[column] += self.at(potential, &beside, start, column);
                }
                if !inner.is_empty() {
                    self.add_inner(potential, &beside, start, inner, n);
                }
            }
            []
        });
    }

    fn beside(&self, line: usize) -> Beside {
        let [planes, rows, columns] = self.weights.each_ref().map(|weights| weights[0].len());
        let (plane, row) = (line / rows, line % rows);
        let start = |plane: usize, row: usize| (plane * rows + row) * columns;
        let ([back, front], [down, up]) = (around(plane, planes), around(row, rows));
        [
            (start(back, row), self.weights[0][0][plane]),
            (start(front, row), self.weights[0][1][plane]),
            (start(plane, down), self.weights[1][0][row]),
            (start(plane, up), self.weights[1][1][row]),
        ]
    }

    fn at(&self, potential: &[f64], beside: &Beside, start: usize, column: usize) -> f64 {
        let ([below, above], own) = (&self.weights[2], start + column);
        let [left, right] = around(column, below.len());
        let is_open = |index: usize| self.is_solid.get(index) != Some(&true);
        let flux = |other: usize, weight: f64| {
            if weight > 0.0 && is_open(own) && is_open(other) {
                weight * (potential[other] - potential[own])
            } else {
                0.0
            }
        };
        let across: f64 = beside.iter().map(|&(first, weight)| flux(first + column, weight)).sum();
        across + flux(start + left, below[column]) + flux(start + right, above[column])
    }

    /// The same for columns that have both neighbours in their row, if nothing is solid.
    fn add_inner(&self, potential: &[f64], beside: &Beside, start: usize, inner: Range<usize>, n: &mut [f64]) {
        let (n, [below, above]) =
            (&mut n[inner.clone()], self.weights[2].each_ref().map(|weights| &weights[inner.clone()]));
        let [left, own, right] = [0, 1, 2].map(|offset| &potential[start + offset..][..n.len()]);
        let [back, front, down, up] =
            beside.map(
                |(first, weight)| {
                    if weight > 0.0 { (&potential[first + 1..][..n.len()], weight) } else { (own, 0.0) }
                },
            );
        self.simd.vectorise(
            #[inline(always)]
            || {
                let len = n.len();
                let (left, own, right, below, above) =
                    (&left[..len], &own[..len], &right[..len], &below[..len], &above[..len]);
                let rows = (&back.0[..len], &front.0[..len], &down.0[..len], &up.0[..len]);
                for k in 0..len {
                    let planes = back.1 * (rows.0[k] - own[k]) + front.1 * (rows.1[k] - own[k]);
                    let lines = down.1 * (rows.2[k] - own[k]) + up.1 * (rows.3[k] - own[k]);
                    n[k] += planes + lines + (below[k] * (left[k] - own[k]) + above[k] * (right[k] - own[k]));
                }
            },
        );
    }
}

/// The indices before and after one, around a ring. Past a wall their weights are 0.
fn around(index: usize, len: usize) -> [usize; 2] {
    [if index == 0 { len - 1 } else { index - 1 }, if index + 1 == len { 0 } else { index + 1 }]
}

fn weights_of(axis: &Axis, side: Side) -> Result<Vec<f64>, StencilError> {
    memory::collect((0..axis.count()).map(|point| {
        let lower = if side == Side::High { point } else { around(point, axis.count())[0] };
        let is_wall = lower + 1 == axis.count() && !axis.periodic();
        if is_wall { 0.0 } else { axis.coupling(lower) / axis.volume(point) / axis.spacing() / axis.spacing() }
    }))
}
