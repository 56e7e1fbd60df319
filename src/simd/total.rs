//! Sums that are good to their last digit, however much cancels in them.

use bytemuck::{Pod, Zeroable};

/// A slice is added up in so many sums side by side.
const LANES: usize = 16;

/// A sum, the error of its rounding, and the sum of the magnitudes of its terms.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Total {
    sum: f64,
    error: f64,
    pub size: f64,
}

impl Total {
    /// Of a function of the values at each place of two slices.
    #[inline(always)]
    pub fn of(one: &[f64], other: &[f64], term: impl Fn(f64, f64) -> f64) -> Self {
        let ((one, last_of_one), (other, last_of_other)) = (one.as_chunks::<LANES>(), other.as_chunks::<LANES>());
        let [mut sums, mut errors, mut sizes] = [[0.0; LANES]; 3];
        for (one, other) in one.iter().zip(other) {
            for lane in 0..LANES {
                let term = term(one[lane], other[lane]);
                [sums[lane], errors[lane]] = add_exactly([sums[lane], errors[lane]], term);
                sizes[lane] += term.abs();
            }
        }
        for half in [LANES / 2, LANES / 4, LANES / 8, LANES / 16].into_iter().filter(|_| !one.is_empty()) {
            for lane in 0..half {
                [sums[lane], errors[lane]] =
                    add_exactly([sums[lane], errors[lane] + errors[half + lane]], sums[half + lane]);
                sizes[lane] += sizes[half + lane];
            }
        }
        let mut total = Self { sum: sums[0], error: errors[0], size: sizes[0] };
        last_of_one.iter().zip(last_of_other).for_each(|(&one, &other)| total.add(term(one, other)));
        total
    }

    #[inline(always)]
    pub fn add(&mut self, term: f64) {
        [self.sum, self.error] = add_exactly([self.sum, self.error], term);
        self.size += term.abs();
    }

    pub fn merge(&mut self, other: &Self) {
        [self.sum, self.error] = [other.sum, other.error].into_iter().fold([self.sum, self.error], add_exactly);
        self.size += other.size;
    }

    pub fn value(&self) -> f64 {
        self.sum + self.error
    }
}

/// Adds a term to a sum and its error, by Knuth's two-sum.
#[inline(always)]
fn add_exactly([sum, error]: [f64; 2], term: f64) -> [f64; 2] {
    let total = sum + term;
    let taken = total - sum;
    [total, error + ((sum - (total - taken)) + (term - taken))]
}
