//! Sums that do not depend on the order of their terms.

/// Each bin takes the terms from this many binary exponents.
const BIN_WIDTH: u32 = 32;

/// The bins that are kept. What falls below them is under 2⁻⁶⁴ of the largest term.
const BINS: usize = 3;

/// A sum in whole numbers, binned by exponent, after Demmel and Nguyen (IEEE Trans. Comput. 64, 2015). The same terms
/// give the same bits, however they are shared among threads.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sum {
    /// The bin of the largest term, and the totals of it and of those below.
    top: u32,
    bins: [i128; BINS],
    /// The terms that are infinite or NaN.
    irregular: f64,
}

impl Sum {
    pub fn of(term: f64) -> Self {
        let mut sum = Self::default();
        sum.add(term);
        sum
    }

    pub fn merged(mut self, other: Self) -> Self {
        self.merge(&other);
        self
    }

    #[inline]
    pub fn add(&mut self, term: f64) {
        if !term.is_finite() {
            self.irregular += term;
            return;
        }
        let bits = term.abs().to_bits();
        // Subnormal numbers have the scale of the least normal ones, and no leading 1.
        let exponent = ((bits >> 52) as u32).max(1);
        let significand = bits - (u64::from(exponent - 1) << 52);
        let value = i128::from(significand) << (exponent % BIN_WIDTH);
        self.add_to_bin(exponent / BIN_WIDTH, if term < 0.0 { -value } else { value });
    }

    #[inline]
    fn add_to_bin(&mut self, bin: u32, value: i128) {
        if bin > self.top {
            let (risen, old) = ((bin - self.top) as usize, self.bins);
            self.bins = std::array::from_fn(|below| below.checked_sub(risen).map_or(0, |below| old[below]));
            self.top = bin;
        }
        if let Some(total) = self.bins.get_mut((self.top - bin) as usize) {
            *total += value;
        }
    }

    pub fn merge(&mut self, other: &Self) {
        (0..=other.top).rev().zip(other.bins).for_each(|(bin, total)| self.add_to_bin(bin, total));
        self.irregular += other.irregular;
    }

    pub fn value(&self) -> f64 {
        // A whole number in bin 0 stands for 2⁻¹⁰⁷⁵. That scale is applied in two factors, each of them in range.
        let scale = |bin: u32| 2f64.powi((bin * BIN_WIDTH / 2) as i32 - 537);
        let bins = (0..=self.top).rev().zip(self.bins);
        self.irregular + bins.map(|(bin, total)| 0.5 * total as f64 * scale(bin) * scale(bin)).sum::<f64>()
    }
}

/// The least positive and the greatest magnitude of some values, with a NaN as infinite. Their bits are in the same order.
#[inline(always)]
pub fn range_of(values: &[f64]) -> [f64; 2] {
    const LANES: usize = 8;
    let take = |[least, most]: [&mut f64; 2], value: f64| {
        let size = if value.abs() < f64::INFINITY { value.abs() } else { f64::INFINITY };
        let unless_zero = if size > 0.0 { size } else { f64::INFINITY };
        *least = if unless_zero < *least { unless_zero } else { *least };
        *most = if size > *most { size } else { *most };
    };
    let ((whole, rest), mut least, mut most) = (values.as_chunks::<LANES>(), [f64::INFINITY; LANES], [0.0; LANES]);
    for values in whole {
        for lane in 0..LANES {
            take([&mut least[lane], &mut most[lane]], values[lane]);
        }
    }
    for &value in rest {
        take([&mut least[0], &mut most[0]], value);
    }
    let lesser = |one: f64, other: f64| if one < other { one } else { other };
    let greater = |one: f64, other: f64| if one > other { one } else { other };
    [least.into_iter().fold(f64::INFINITY, lesser), most.into_iter().fold(0.0, greater)]
}

#[cfg(test)]
mod tests {
    use super::Sum;

    fn sum(terms: impl IntoIterator<Item = f64>) -> Sum {
        let mut sum = Sum::default();
        terms.into_iter().for_each(|term| sum.add(term));
        sum
    }

    #[test]
    fn one_term_of_any_size_is_kept() {
        for term in [0.0, 5e-324, -3e-310, 1e-200, -1.5, 7e150, f64::MAX, f64::INFINITY] {
            assert_eq!(sum([term]).value(), term);
        }
        assert!(sum([1.0, f64::NAN]).value().is_nan());
    }

    #[test]
    fn neither_order_nor_grouping_matters() {
        let terms: Vec<f64> = (0..1000).map(|k| f64::from(k * k).sin() * f64::from(k % 90).exp()).collect();
        let forwards = sum(terms.iter().copied()).value();
        let mut grouped = Sum::default();
        terms.rchunks(7).for_each(|chunk| grouped.merge(&sum(chunk.iter().copied())));
        assert_eq!(grouped.value(), forwards);
        assert!((forwards / terms.iter().sum::<f64>() - 1.0).abs() < 1e-13);
    }
}
