use std::iter::Sum;
use std::ops::{Add, Mul};

/// A double-double number, `hi + lo`: about 106 significant bits.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Double {
    pub hi: f64,
    pub lo: f64,
}

impl Double {
    /// `big + small` without error, if `|big| >= |small|`.
    fn normalised(big: f64, small: f64) -> Self {
        let hi = big + small;
        Self { hi, lo: small - (hi - big) }
    }
}

impl From<f64> for Double {
    fn from(hi: f64) -> Self {
        Self { hi, lo: 0.0 }
    }
}

impl Add for Double {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let sum = self.hi + other.hi;
        let taken = sum - self.hi;
        let error = (self.hi - (sum - taken)) + (other.hi - taken);
        Self::normalised(sum, error + (self.lo + other.lo))
    }
}

impl Mul for Double {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let product = self.hi * other.hi;
        Self::normalised(product, self.hi.mul_add(other.hi, -product) + (self.hi * other.lo + self.lo * other.hi))
    }
}

impl Sum for Double {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::default(), Add::add)
    }
}
