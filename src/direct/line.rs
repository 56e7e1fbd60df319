//! The axis that is left to tridiagonal solves.

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef};
use stencilmg_stencils::separable::Link;
use stencilmg_stencils::{StencilError, memory};

use super::chain::{fold, is_ring, is_symmetric};
use super::kernels::{Factor, Lines, fold_rows};
use crate::simd::{Element, Simd};

/// `alpha + beta L + gamma L²` on the lines of some modes, as one factor or two.
pub struct Line {
    pub simd: Simd,
    pub links: Vec<Link>,
    widths: Vec<f64>,
    /// A symmetric ring is folded into two chains. This is the length of the first, which has the constant.
    pub even: usize,
    /// Of its own `K` in `L`.
    pub weight: f64,
    pub polynomial: [f64; 3],
    /// Whether nothing leaks on any axis.
    pub is_closed: bool,
}

impl Line {
    pub fn new(simd: Simd) -> Self {
        Self {
            simd,
            links: Vec::new(),
            widths: Vec::new(),
            even: 0,
            weight: 0.0,
            polynomial: [0.0; 3],
            is_closed: false,
        }
    }

    /// A single line is not worth folding.
    pub fn fit(&mut self, links: &[Link], is_single: bool) -> Result<(), StencilError> {
        memory::resize(&mut self.links, links.len(), Link::default())?;
        self.links.copy_from_slice(links);
        let folds = !is_single && is_ring(&self.links) && is_symmetric(&self.links);
        self.even = if folds { fold(&mut self.links) } else { self.links.len() };
        Ok(())
    }

    /// For the compact scheme: keeps the masses as they were fitted.
    pub fn keep_widths(&mut self) -> Result<(), StencilError> {
        self.widths.clear();
        memory::ensure(&mut self.widths, self.links.len())?;
        self.widths.extend(self.links.iter().map(|link| link.mass));
        Ok(())
    }

    /// Takes this share of `K` off those.
    pub fn set_overlap(&mut self, share: f64) {
        for (link, width) in self.links.iter_mut().zip(&self.widths) {
            (link.mass, link.overlap) = (width - share * link.leak, share * link.coupling);
        }
    }

    /// One row of `M`, times the values at the points.
    #[inline]
    pub fn weighed(&self, point: usize, value: impl Fn(usize) -> f64) -> f64 {
        let (own, link, len) = (value(point), &self.links[point], self.links.len());
        if self.widths.is_empty() {
            return link.mass * own;
        }
        let [before, after] = [point.checked_sub(1).unwrap_or(len - 1), if point + 1 < len { point + 1 } else { 0 }];
        link.mass * own - link.overlap * (own - value(after)) - self.links[before].overlap * (own - value(before))
    }

    pub fn is_singular(&self) -> bool {
        self.is_closed && self.polynomial[0] == 0.0
    }

    /// It goes before a solve, and after it.
    pub fn fold<E: Element>(&self, x: MatMut<E>) {
        if self.even < self.links.len() {
            fold_rows(self.simd, x, 0..self.links.len());
        }
    }

    /// Solves for each column of `b`, or else of `x`. If the first column `is_constant` across the other axes, and the operator
    /// is singular, its mean is dropped.
    pub fn solve<E: Element>(
        &self,
        (eigenvalues, is_constant): (&[E], bool),
        b: Option<MatRef<E>>,
        mut x: MatMut<E>,
        scratch: &mut [E],
    ) {
        for points in [0..self.even, self.even..self.links.len()].into_iter().filter(|points| !points.is_empty()) {
            let (links, mut x, mut b) = (
                &self.links[points.clone()],
                x.rb_mut().get_mut(points.clone(), ..),
                b.map(|b| b.get(points.clone(), ..)),
            );
            for (index, factor) in self.factors::<E>().into_iter().flatten().enumerate() {
                let floats = is_constant
                    && points.start == 0
                    && self.is_closed
                    && factor.shift == 0.0
                    && factor.imaginary == 0.0;
                if index > 0 {
                    weigh(x.rb_mut(), links);
                } else if floats {
                    take_off_mean(x.rb_mut(), links, true);
                }
                Lines { links, weight: self.weight, factor, eigenvalues, b: b.take(), x: x.rb_mut(), scratch }
                    .run(self.simd);
                if floats {
                    take_off_mean(x.rb_mut(), links, false);
                }
            }
        }
    }

    /// A pair of complex roots is one factor. Its imaginary part is kept from underflowing.
    fn factors<E: Element>(&self) -> [Option<Factor>; 2] {
        let [alpha, beta, gamma] = self.polynomial;
        let real = |shift, scale| Some(Factor { shift, imaginary: 0.0, scale });
        if gamma == 0.0 {
            return [real(alpha, beta), None];
        }
        let (scale, root) = (gamma.sqrt(), alpha.sqrt());
        let shift = 0.5 * beta / scale;
        if shift < root {
            let imaginary = ((root - shift) * (root + shift)).sqrt().max(E::PRECISION.unit_roundoff().powi(2));
            return [Some(Factor { shift, imaginary, scale }), None];
        }
        let larger = 0.5 * beta + (0.5 * beta - root * scale).max(0.0).sqrt() * (0.5 * beta + root * scale).sqrt();
        [real(if alpha == 0.0 { 0.0 } else { alpha / larger }, 1.0), real(larger, gamma)]
    }
}

/// `x ← M x`.
fn weigh<E: Element>(mut x: MatMut<E>, links: &[Link]) {
    for (row, link) in links.iter().enumerate().filter(|(_, link)| link.mass != 1.0) {
        let values = x.rb_mut().row_mut(row).try_as_row_major_mut().expect("its rows lie side by side").as_slice_mut();
        values.iter_mut().for_each(|value| *value = E::narrow(link.mass * value.widen()));
    }
}

/// From the first column, which may hold values that are already weighted by the masses.
fn take_off_mean<E: Element>(x: MatMut<E>, links: &[Link], is_weighted: bool) {
    let (column, masses) = (x.col_mut(0), links.iter().map(|link| link.mass));
    let weights = masses.clone().map(|mass| if is_weighted { [1.0, mass] } else { [mass, 1.0] });
    let total: f64 = column.rb().iter().zip(weights.clone()).map(|(value, [weight, _])| weight * value.widen()).sum();
    let mean = total / masses.sum::<f64>();
    column.iter_mut().zip(weights).for_each(|(value, [_, share])| *value = E::narrow(value.widen() - share * mean));
}
