//! The ways to sum a refinement residual `f - A u`.

use crate::simd::Lanes;

/// A way to sum `f - A u`, in a high and a low part.
pub(super) trait Form {
    /// The parts that each weight has.
    const PARTS: usize;

    /// `f` less the term of the centre.
    fn start<V: Lanes>(f: V, weight: [V; 2], centre: V) -> [V; 2];

    fn subtract<V: Lanes>(sum: [V; 2], weight: [V; 2], u: V, centre: V) -> [V; 2];

    fn finish<V: Lanes>(sum: [V; 2]) -> V;
}

/// `f - u₀ Σ w - Σ w (u - u₀)`. The differences of a smooth field are exact, so little is lost to cancellation.
pub(super) struct Differences;

impl Form for Differences {
    const PARTS: usize = 1;

    #[inline(always)]
    fn start<V: Lanes>(f: V, [row_sum, _]: [V; 2], centre: V) -> [V; 2] {
        [row_sum.mul_sub_from(centre, f), f]
    }

    #[inline(always)]
    fn subtract<V: Lanes>([sum, unused]: [V; 2], [weight, _]: [V; 2], u: V, centre: V) -> [V; 2] {
        [weight.mul_add(centre - u, sum), unused]
    }

    #[inline(always)]
    fn finish<V: Lanes>([sum, _]: [V; 2]) -> V {
        sum
    }
}

/// `f - Σ w u` in double-double: the low part collects the error of every product and difference.
pub(super) struct Compensated;

impl Form for Compensated {
    const PARTS: usize = 2;

    #[inline(always)]
    fn start<V: Lanes>(f: V, weight: [V; 2], centre: V) -> [V; 2] {
        Self::subtract([f, V::splat(0.0)], weight, centre, centre)
    }

    #[inline(always)]
    fn subtract<V: Lanes>([sum, error]: [V; 2], [high, low]: [V; 2], u: V, _: V) -> [V; 2] {
        let product = high * u;
        let difference = sum - product;
        let taken = sum - difference;
        let lost = (sum - (difference + taken)) + (taken - product);
        [difference, error + low.mul_sub_from(u, lost + high.product_excess(u, product))]
    }

    #[inline(always)]
    fn finish<V: Lanes>([sum, error]: [V; 2]) -> V {
        sum + error
    }
}
