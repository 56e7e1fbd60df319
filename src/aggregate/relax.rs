//! The hot loops of a part of a graph.
//!
//! Wherever a vector may be smooth, `A` is applied to its differences, so that a weak coupling is not lost in the rounding
//! of a strong one.

use super::level::{Part, Rounded};

/// `Σ weight value(to)`, two terms at a time.
#[inline(always)]
fn weighted_sum(couplings: &[Rounded], value: impl Fn(usize) -> f64) -> f64 {
    let term = |&Rounded { to, weight }: &Rounded| f64::from(weight) * value(to as usize);
    let (pairs, rest) = couplings.as_chunks();
    pairs.iter().fold(rest.first().map_or(0.0, term), |sum, [one, other]| sum + (term(one) + term(other)))
}

/// `b` and what is written are this part's pieces of their vectors. The rows come out of order, so each kernel first goes
/// through its vectors in order, which brings them into cache.
impl Part {
    /// Gauss-Seidel from 0. `load` is work space.
    pub fn sweep_forwards(&self, b: &[f64], x: &mut [f64], load: &mut [f64]) {
        let (inverse, load) = (&self.inverse_diagonal[..x.len()], &mut load[..x.len()]);
        x.fill(0.0);
        load.iter_mut().zip(b.iter().zip(inverse)).for_each(|(load, (b, inverse))| *load = inverse * b);
        self.inner.each(|node, row| x[node] = load[node] + inverse[node] * weighted_sum(row, |to| x[to]));
    }

    /// `to ←` Gauss-Seidel from `x`, in the opposite order.
    pub fn sweep_backwards(&self, b: &[f64], x: &[f64], to: &mut [f64], load: &mut [f64]) {
        let (inverse, load) = (&self.inverse_diagonal[..to.len()], &mut load[..to.len()]);
        to.copy_from_slice(&x[self.nodes()]);
        load.iter_mut()
            .zip(b)
            .zip(self.row_sums.iter().zip(&*to))
            .for_each(|((load, b), (row_sum, x))| *load = b - row_sum * x);
        for edge in &self.outer {
            load[edge.from as usize] += edge.weight * (x[edge.to as usize] - to[edge.from as usize]);
        }
        load.iter_mut().zip(inverse).for_each(|(load, inverse)| *load *= inverse);
        self.inner.each_backwards(|node, row| {
            let own = to[node];
            to[node] = own + (load[node] + inverse[node] * weighted_sum(row, |other| to[other] - own));
        });
    }

    /// `to ← A x`.
    pub fn apply(&self, x: &[f64], to: &mut [f64]) {
        let own = &x[self.first..][..to.len()];
        to.iter_mut().zip(own.iter().zip(&self.row_sums)).for_each(|(to, (x, row_sum))| *to = row_sum * x);
        self.inner.each(|node, row| {
            let centre = own[node];
            to[node] -= weighted_sum(row, |other| own[other] - centre);
        });
        for edge in &self.outer {
            to[edge.from as usize] += edge.weight * (own[edge.from as usize] - x[edge.to as usize]);
        }
    }
}
