//! The explicit term `div(grad potential)`.

use std::ops::Range;

use ndarray::{ArrayRef, ArrayView3, Dimension};
use stencilmg_stencils::axis::Axis;
use stencilmg_stencils::surroundings::Surroundings;
use stencilmg_stencils::{Domain, Face, Mask, Side, Stencil, StencilError, memory};

use crate::comm::{Communicator, agree};
use crate::error::Error;
use crate::pieces;
use crate::simd::Simd;
use crate::solve::Solver;

/// The Laplacian of a stencil's grid, with no flux through a wall or into a solid. What it adds therefore has a
/// volume-weighted sum of 0, as the chemical potential of a conserved field needs.
pub struct Divergence {
    shape: Vec<usize>,
    /// Along planes, rows and columns: the weights of each point's neighbours below, and of those above.
    weights: [[Vec<f64>; 2]; 3],
    /// Empty if no point is.
    is_solid: Vec<bool>,
    simd: Simd,
    ends: Option<Ends>,
}

/// The links from a slab of a split grid to the next, which the weights leave out.
struct Ends {
    domain: Domain,
    communicator: Communicator,
    /// Whether each point beyond them is solid.
    solids: Surroundings,
}

impl std::fmt::Debug for Divergence {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Divergence").field("shape", &self.shape).finish_non_exhaustive()
    }
}

/// The rows before and after one, in its plane and in those next to it: where each starts, and its weight.
type Beside = [(usize, f64); 4];

impl Divergence {
    /// For the present solids of a solver's stencil. On a grid in slabs all its calls are collective, and blocks are refused.
    pub fn new(solver: &Solver<impl Stencil>) -> Result<Self, Error> {
        Ok(Self::of(solver.stencil(), solver.front.communicator.as_ref().map(Communicator::another))?)
    }

    fn of(stencil: &dyn Stencil, mut all: Option<Communicator>) -> Result<Self, StencilError> {
        let (domain, medium) = (stencil.domain(), stencil.weights().medium());
        if domain.is_in_blocks() {
            return Err(StencilError::NotOffered("a potential on a grid in blocks".into()));
        }
        let along = |slot: usize| match (slot + domain.shape().len()).checked_sub(3) {
            Some(axis) => memory::all(Side::BOTH.map(|side| weights_of(domain, Face { axis, side }))),
            None => Ok([vec![0.0], vec![0.0]]),
        };
        let solid = medium.and_then(|medium| medium.points_of_mask(Mask::Solid));
        let parts = memory::all([0, 1, 2].map(along))
            .and_then(|weights| Ok((weights, solid.map_or(Ok(Vec::new()), memory::collect)?)));
        let (weights, is_solid): (_, Vec<bool>) = agree(&mut all, parts)?;
        let ends = all.map(|mut communicator| {
            let (shape, none) = (domain.block().map(|own| own.len()), ndarray::aview0(&false));
            let solids = ArrayView3::from_shape(shape, &is_solid)
                .ok()
                .or(none.broadcast(shape))
                .expect("one value fits any shape");
            let solids = communicator.surround(domain, &solids, 1)?;
            Ok::<_, StencilError>(Ends {
                domain: communicator.agree(memory::cloned(domain, domain.bytes()))?,
                communicator,
                solids,
            })
        });
        Ok(Self { shape: domain.shape().to_vec(), weights, ends: ends.transpose()?, is_solid, simd: Simd::fastest() })
    }

    /// `n ← n + div(grad potential)`. Both have the grid's shape, in C order. The potential is not read in solids.
    pub fn add<D: Dimension>(&mut self, potential: &ArrayRef<f64, D>, n: &mut ArrayRef<f64, D>) -> Result<(), Error> {
        let refusal = || StencilError::NotOffered("a potential or an N that is not in C order".into());
        let checked = StencilError::check_shape("the potential", potential.shape(), &self.shape)
            .and_then(|()| StencilError::check_shape("N", n.shape(), &self.shape))
            .and_then(|()| potential.as_slice().zip(n.as_slice_mut()).ok_or_else(refusal));
        let (potential, n) = match &mut self.ends {
            Some(ends) => ends.communicator.agree(checked),
            None => checked,
        }?;
        if !n.is_empty() {
            self.add_flat(potential, n);
        }
        Ok(self.ends.iter_mut().try_for_each(|ends| ends.add(potential, &self.is_solid, n))?)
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

impl Ends {
    fn add(&mut self, potential: &[f64], is_solid: &[bool], n: &mut [f64]) -> Result<(), StencilError> {
        let (domain, slab) = (&self.domain, self.domain.part());
        let own = ArrayView3::from_shape(domain.block().map(|own| own.len()), potential).expect("one a point");
        let (beyond, line) = (self.communicator.surround(domain, &own, 1)?, &domain.axes()[0]);
        for side in Side::BOTH.into_iter().filter(|_| !slab.is_empty()) {
            let end = [slab.start, slab.end - 1][side as usize];
            let (weight, first) = (weight_of(line, end, side), (end - slab.start) * potential.len() / slab.len());
            let [values, solids] =
                [&beyond, &self.solids].map(|planes| planes.0.index_axis(ndarray::Axis(0), side as usize));
            for (index, (other, is_other_solid)) in (first..).zip(values.iter().zip(solids)) {
                if weight > 0.0 && *is_other_solid == 0.0 && is_solid.get(index) != Some(&true) {
                    n[index] += weight * (other - potential[index]);
                }
            }
        }
        Ok(())
    }
}

/// Those of this part's points, towards a face.
fn weights_of(domain: &Domain, Face { axis, side }: Face) -> Result<Vec<f64>, StencilError> {
    let own = domain.block()[axis].clone();
    let end = [own.start, own.end.wrapping_sub(1)][side as usize];
    let is_cut = |point: usize| axis == 0 && domain.is_split() && point == end;
    memory::collect(own.map(|point| if is_cut(point) { 0.0 } else { weight_of(&domain.axes()[axis], point, side) }))
}

fn weight_of(axis: &Axis, point: usize, side: Side) -> f64 {
    let lower = if side == Side::High { point } else { around(point, axis.count())[0] };
    let is_wall = lower + 1 == axis.count() && !axis.periodic();
    if is_wall { 0.0 } else { axis.coupling(lower) / axis.volume(point) / axis.spacing() / axis.spacing() }
}
