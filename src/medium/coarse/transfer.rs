//! Interpolation that follows the operator, and the Galerkin product with it.
//!
//! `P` is a product of one factor an axis, as in hypre's PFMG. The weights of a dropped point come from its stencil,
//! collapsed onto the axis, after Dendy. The operator is coarsened along each axis before the next is looked at.

use std::mem::swap;

use stencilmg_stencils::StencilError;

use super::split::Split;
use crate::comm::agree;
use crate::grid::{Classes, Mesh, Table, Workers};
use crate::medium::kernels::{fill_interpolation, fill_product};
use crate::medium::weights::{Pattern, Weights};
use crate::precision::Precision;
use crate::simd::{Buffer, Span};

/// A coarse coupling is at most about this many times the largest fine one, so f16 couplings are scaled down by it.
const MOST_GROWTH: f64 = 8.0;

pub struct Transfer {
    pub splits: [Split; 3],
    /// One for each axis that is coarsened, in order.
    factors: Vec<Factor>,
    /// The operator after each of those but the last. It has memory only while the product is being made.
    halfway: Vec<(Mesh, Weights)>,
    /// If the next level is gathered, this rank's part of its operator.
    part: Option<(Mesh, Weights)>,
    /// The first coarse plane that this rank makes.
    pub first_plane: isize,
    /// The coarse equation is the Galerkin one times this.
    pub scale: f64,
}

struct Factor {
    axis: usize,
    /// For each dropped point, the weights of the kept points below and above it, in f16. Earlier axes are coarse.
    interpolation: Table,
}

impl Transfer {
    /// Plans the way from a level to the next. Returns that too, with no memory yet.
    pub fn new(
        splits: [Split; 3],
        mesh: &Mesh,
        weights: &Weights,
        rank: usize,
    ) -> Result<(Self, Mesh, Weights), StencilError> {
        let (mut factors, mut halfway) = (Vec::new(), Vec::<(Mesh, Weights)>::new());
        for (axis, split) in splits.iter().enumerate().filter(|(_, split)| split.coarsens()) {
            let (mesh, weights) = halfway.last().map_or((mesh, weights), |(mesh, weights)| (mesh, weights));
            let classes = &weights.table.classes;
            let of_dropped = Classes::new(mesh, |along, index| {
                (along != axis || split.coarse(index as usize).is_none()).then(|| classes.around::<3>(along, index))
            })?;

            let coarse = coarsened(mesh, axis, split, rank);
            let of_product = Classes::new(&coarse, |along, index| {
                let fine = if along == axis { split.fine(index as usize) as isize } else { index };
                Some((classes.around::<5>(along, fine), of_dropped.around::<3>(along, fine)))
            })?;
            let product = Weights::new(&coarse, of_product, weights.pattern.coarsened(axis, &coarse))?;
            factors.push(Factor { axis, interpolation: Table::new(mesh, of_dropped)? });
            halfway.push((coarse, product));
        }
        let (mesh, mut weights) = halfway.pop().expect("some axis is coarsened");
        weights.pattern = Pattern::cube(&mesh);
        let mut transfer = Self { splits, factors, halfway, part: None, first_plane: mesh.own.start, scale: 1.0 };
        if !mesh.is_worth_gathering() {
            return Ok((transfer, mesh, weights));
        }
        let whole = mesh.gathered();
        let gathered = Weights::new(&whole, weights.table.classes.clone(), weights.pattern)?;
        transfer.part = Some((mesh, weights));
        Ok((transfer, whole, gathered))
    }

    /// The weights of the factor along an axis, if that is coarsened.
    #[inline(always)]
    pub fn interpolation(&self, axis: usize) -> Option<&Table> {
        self.factors.iter().find(|factor| factor.axis == axis).map(|factor| &factor.interpolation)
    }

    /// Finds `P`, and sets the coarse weights, which have room, to `Pᵀ A P`. What lies between them borrows the `idle` memory,
    /// and the largest takes the first.
    pub fn fit(
        &mut self,
        fine: (&Mesh, &Weights),
        coarse: (&Mesh, &mut Weights),
        mut idle: [&mut Buffer; 2],
        workers: &mut Workers,
    ) -> Result<(), StencilError> {
        let precision = coarse.1.precision;
        if self.halfway.len() == 2
            && self.halfway[0].1.bytes_in(precision.arithmetic()) < self.halfway_bytes(precision.arithmetic())
        {
            idle.reverse();
        }
        let mut lend = |halfway: &mut [(Mesh, Weights)]| {
            halfway.iter_mut().zip(&mut idle).for_each(|((_, weights), idle)| swap(&mut weights.table.buffer, idle));
        };
        lend(&mut self.halfway);
        let outcome = agree(&mut workers.communicator, self.reserve(fine.0, precision));
        if outcome.is_ok() {
            self.scale = if precision == Precision::F16 { MOST_GROWTH.recip() } else { 1.0 };
            self.multiply(fine, coarse, workers);
        }
        lend(&mut self.halfway);
        outcome
    }

    /// Of the largest operator that lies between them.
    pub fn halfway_bytes(&self, arithmetic: Precision) -> usize {
        self.halfway.iter().map(|(_, weights)| weights.bytes_in(arithmetic)).max().unwrap_or(0)
    }

    fn reserve(&mut self, fine: &Mesh, precision: Precision) -> Result<(), StencilError> {
        let meshes = std::iter::once(fine).chain(self.halfway.iter().map(|(mesh, _)| mesh));
        for (Factor { interpolation, .. }, mesh) in self.factors.iter_mut().zip(meshes) {
            interpolation.reserve(mesh, 2 * mesh.pitch * Precision::F16.bytes())?;
        }
        self.part.iter_mut().try_for_each(|(mesh, weights)| weights.reserve(mesh, precision))?;
        self.halfway.iter_mut().try_for_each(|(mesh, weights)| weights.reserve(mesh, precision.arithmetic()))
    }

    fn multiply(&mut self, fine: (&Mesh, &Weights), (mesh, coarse): (&Mesh, &mut Weights), workers: &mut Workers) {
        let last = self.part.as_mut().map_or((mesh, &mut *coarse), |(mesh, part)| (&*mesh, part));
        let halfway = self.halfway.iter_mut().map(|(mesh, weights)| ((&*mesh, weights), 1.0));
        let mut from = fine;
        for (Factor { axis, interpolation }, ((mesh, product), scale)) in
            self.factors.iter_mut().zip(halfway.chain([(last, self.scale)]))
        {
            let along = (*axis, &self.splits[*axis]);
            fill_interpolation(from, along, interpolation, workers);
            interpolation.exchange(from.0, &mut workers.communicator);
            fill_product(from, along, interpolation, (mesh, product, scale), workers);
            product.table.exchange(mesh, &mut workers.communicator);
            from = (mesh, product);
        }
        if let Some((mesh, part)) = &self.part {
            coarse.table.gather(&part.table, mesh, &mut workers.communicator);
        }
    }

    pub fn bytes(&self) -> usize {
        self.factors.iter().map(|factor| factor.interpolation.bytes()).sum()
    }
}

/// A coarse plane stays with the rank that has its fine one.
fn coarsened(mesh: &Mesh, axis: usize, split: &Split, rank: usize) -> Mesh {
    let coarse = |plane: isize| if axis == 0 { split.kept_before(plane as usize) as isize } else { plane };
    let owners = mesh.owners.iter().map(|owned| Span::new(coarse(owned.start), coarse(owned.end))).collect();
    let whole = [0, 1, 2].map(|other| if other == axis { split.count() } else { mesh.whole[other] });
    Mesh::new(whole, mesh.periodic, 1, (owners, rank))
}
