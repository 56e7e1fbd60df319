//! The ways to sum `b - A x`.

use crate::simd::lanes::Lanes;

/// A way to sum `b - A x` in two accumulators.
pub(super) trait Form {
    const SKIPS_CENTRE: bool = false;
    /// Whether weights and sums are pairs of a high and a low part. If not, the sums are independent chains.
    const PAIRS: bool = false;

    #[inline(always)]
    fn start<V: Lanes>(b: V, _centre: V, _row_sum: V) -> V {
        b
    }

    fn subtract<V: Lanes>(sums: &mut [V; 2], weight: [V; 2], x: V, centre: V);
}

/// `b - Σ w x`, for cycles.
pub(super) struct Weighted;

impl Form for Weighted {
    #[inline(always)]
    fn subtract<V: Lanes>(sums: &mut [V; 2], [weight, _]: [V; 2], x: V, _: V) {
        sums[0] = weight.mul_sub_from(x, sums[0]);
    }
}

/// `b - x₀ Σ w - Σ w (x - x₀)`. The differences of a smooth field are exact, so little is lost to cancellation.
pub(super) struct Differences;

impl Form for Differences {
    const SKIPS_CENTRE: bool = true;

    #[inline(always)]
    fn start<V: Lanes>(b: V, centre: V, row_sum: V) -> V {
        row_sum.mul_sub_from(centre, b)
    }

    #[inline(always)]
    fn subtract<V: Lanes>(sums: &mut [V; 2], [weight, _]: [V; 2], x: V, centre: V) {
        sums[0] = weight.mul_sub_from(x - centre, sums[0]);
    }
}

/// `b - Σ w x` in double-double: the second sum collects the error of every product and difference.
pub(super) struct Compensated;

impl Form for Compensated {
    const PAIRS: bool = true;

    #[inline(always)]
    fn subtract<V: Lanes>([sum, error]: &mut [V; 2], [high, low]: [V; 2], x: V, _: V) {
        let product = high * x;
        let difference = *sum - product;
        let taken = *sum - difference;
        let lost = (*sum - (difference + taken)) + (taken - product);
        (*sum, *error) = (difference, *error + low.mul_sub_from(x, lost + high.product_excess(x, product)));
    }
}
