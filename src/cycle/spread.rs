//! Spreads the weights of a varying level among the ranks, so that each has them for the halos of its passes.

use crate::simd::Span;
use crate::simd::kernel::Links;
use crate::sweep::{Mesh, Operator, Sharing, Transfer, Workers};

/// The planes of links that a Galerkin product reads on each side of a slab.
const PRODUCT_REACH: usize = 12;

/// The planes of links that a rank keeps, if a pass reaches `halo` planes.
pub fn link_planes(mesh: &Mesh, own: Span, halo: usize) -> Span {
    mesh.around(own, halo.max(PRODUCT_REACH))
}

/// The coarse planes and intervals whose interpolation weights a rank keeps.
pub fn weight_planes(mesh: &Mesh, below: impl Fn(isize) -> isize, own: Span, halo: usize) -> Span {
    let fine = mesh.around(own, halo);
    if fine.is_empty() { Span::default() } else { Span::new(below(fine.start), below(fine.end - 1) + 3) }
}

/// Spreads the links and leaks of a level, or its inverse diagonal.
pub fn links(workers: &mut Workers, operator: &mut Operator, halo: usize, diagonal: bool) {
    if let Operator { mesh, sharing: Some(Sharing { owners, .. }), links, .. } = operator {
        let needs = |rank: usize| link_planes(mesh, owners[rank], halo);
        complete(workers, links, diagonal, owners, mesh.periodic[0].then_some(mesh.shape[0]), &needs);
    }
}

/// After a product, spreads its interpolation weights, and gathers the coarse links if that level is not split.
pub fn product(workers: &mut Workers, fine: &mut Operator, coarse: &mut Links, halo: usize) {
    let Operator {
        mesh, sharing: Some(Sharing { owners, shares, gathers }), transfer: Some(Transfer(factors)), ..
    } = fine
    else {
        return;
    };
    let (split, count) = (factors[0].0.clone(), factors[0].0.counts()[1]);
    for (axis, weights) in
        factors.iter_mut().enumerate().filter_map(|(axis, (_, weights))| Some((axis, weights.as_mut()?)))
    {
        // Between walls there is one more interval than there are planes.
        let last = |share: &Span| {
            isize::from(axis == 0 && !split.periodic && !share.is_empty() && share.end == count as isize)
        };
        let holders: Vec<Span> = shares.iter().map(|share| Span::new(share.start, share.end + last(share))).collect();
        let needs = |rank: usize| weight_planes(mesh, |fine| split.below(fine), owners[rank], halo);
        workers.complete(weights, 0..weights.count(), &holders, split.periodic.then_some(count), &needs);
    }
    if *gathers {
        complete(workers, coarse, false, shares, None, &|_| Span::of(count));
    }
}

fn complete(
    workers: &mut Workers,
    links: &mut Links,
    diagonal: bool,
    owners: &[Span],
    period: Option<usize>,
    needs: &dyn Fn(usize) -> Span,
) {
    let count = links.offsets.len() + 1;
    workers.complete(&mut links.high, if diagonal { count..count + 1 } else { 0..count }, owners, period, needs);
    if let Some(low) = links.low.as_mut().filter(|_| !diagonal) {
        workers.complete(low, 0..count, owners, period, needs);
    }
}
