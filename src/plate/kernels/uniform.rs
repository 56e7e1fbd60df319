//! The finest level where its weights are the same all around. The terms in ν cancel there, and leave the Laplacian of a
//! Laplacian, which takes half the loads of the moments.

use std::cell::Cell;

use super::energy::{Around, Energy};
use super::sinks::Sink;
use crate::grid::kernels::{Bulk, Flanked, Input};
use crate::plate::weights::{BENDING, CROSS, LEAK, LINKS, Line, SCALE, TWIST};
use crate::simd::{Element, Lanes, Span};

/// `A = bending (δxx + aspect δyy)² - links[0] δxx - links[1] δyy + leak`, in the registers of a bulk.
pub struct Uniform<'m, V> {
    bulk: Bulk<'m, V>,
    bending: V,
    aspect: V,
    links: [V; 2],
    leak: V,
    scale: V,
    diagonal: V,
}

/// The weights of a square may be off by so many roundings.
const ROUNDINGS: f64 = 16.0;

impl<'m, V: Lanes> Uniform<'m, V> {
    /// There is none if the bulk is empty, or if its weights are not those of a square.
    #[inline(always)]
    pub fn new<const IS_TAUT: bool>(line: Line<'m, V::Real>, bulk: Bulk<'m, V>) -> Option<Self> {
        let first = bulk.first()?;
        let weight =
            |array: usize| if IS_TAUT || array <= TWIST { line.array(array).first_at(first).widen() } else { 0.0 };
        let [across, along, twist, leak] = [weight(BENDING[0]), weight(BENDING[1]), weight(TWIST), weight(LEAK)];
        let (links, aspect) = ([weight(LINKS[0]), weight(LINKS[1])], (along / across).sqrt());
        let misfit = (weight(CROSS) + 0.5 * twist) / (across * aspect) - 1.0;
        (misfit.abs() <= ROUNDINGS * V::Real::PRECISION.unit_roundoff()).then_some(Self {
            bulk,
            bending: V::splat(across),
            aspect: V::splat(aspect),
            links: [V::splat(links[0]), V::splat(links[1])],
            leak: V::splat(leak),
            scale: V::splat(weight(SCALE)),
            diagonal: V::splat(6.0 * (across + along + twist) + 2.0 * (links[0] + links[1]) + leak),
        })
    }

    /// With the sign of the strains, which cancels.
    #[inline(always)]
    fn laplacian(&self, of: Around<'m, V::Real>, at: Flanked<'m, V>) -> V {
        let [across, along] = of.strains::<V>(at).curvatures;
        self.aspect.mul_add(along, across)
    }

    /// Hands `A x` in the bulk to a sink.
    #[inline(always)]
    pub fn apply<const IS_TAUT: bool>(
        &self,
        energy: &Energy<'m, V>,
        x: Input<'m, V::Real>,
        scratch: &'m [Cell<V::Real>],
        sink: &mut impl Sink<'m, V>,
    ) {
        let [mut before, mut own, mut after] = energy.tile.ruler.rows_mut(scratch, energy.tile.mesh().pitch);
        for row in Span::new(energy.rows.start - 2, energy.rows.end) {
            [before, own, after] = [own, after, before];
            let next = energy.around(x, row + 1);
            if row < energy.rows.start {
                for at in self.bulk.inside(true) {
                    after.set(at, self.laplacian(next, at));
                }
                continue;
            }
            for at in self.bulk.beside() {
                after.set(at, self.laplacian(next, at));
            }
            let x = Around([energy.tile.near(x, row - 1), next.0[0], next.0[1]]);
            sink.start_row(row);
            for at in self.bulk.inside(false) {
                let (x, below, centre): (_, V, V) = (x.strains::<V>(at), self.laplacian(next, at), own.at(at));
                let across = (centre - below) + (centre - before.at(at));
                let along = (centre - own.row().beside(at, 1)) + (centre - own.row().beside(at, -1));
                let mut product = self.bending * self.aspect.mul_add(along, across);
                if IS_TAUT {
                    let tension = self.links[0].mul_add(x.curvatures[0], self.links[1] * x.curvatures[1]);
                    product = self.leak.mul_add(x.value, product + tension);
                }
                sink.take(at, x.value, product, self.scale, self.diagonal);
                after.set(at, below);
            }
            sink.end_row(row);
        }
    }
}
