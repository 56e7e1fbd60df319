use std::fmt;

/// A number format for the vectors of a level. Formats compare by accuracy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Precision {
    /// IEEE half precision, as storage only: it is scaled by a power of two, and widened to f32 in registers.
    F16,
    /// IEEE single precision.
    F32,
    /// IEEE double precision.
    #[default]
    F64,
}

impl Precision {
    /// The largest relative error of one rounding, ε.
    pub fn unit_roundoff(self) -> f64 {
        match self {
            Precision::F16 => 0.5 * half::f16::EPSILON.to_f64(),
            Precision::F32 => 0.5 * f64::from(f32::EPSILON),
            Precision::F64 => 0.5 * f64::EPSILON,
        }
    }

    /// The least positive number of the format that arithmetic is done in, and the greatest.
    pub(crate) fn least(self) -> f64 {
        if self == Precision::F64 { f64::from_bits(1) } else { f32::from_bits(1).into() }
    }

    pub(crate) fn greatest(self) -> f64 {
        if self == Precision::F64 { f64::MAX } else { f32::MAX.into() }
    }

    pub(crate) const fn bytes(self) -> usize {
        2 << self as usize
    }

    /// The format that arithmetic on such data is done in.
    pub(crate) fn arithmetic(self) -> Precision {
        self.max(Precision::F32)
    }
}

impl fmt::Display for Precision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["f16", "f32", "f64"][*self as usize])
    }
}

/// The arithmetic of the refinement residual `f - A u`. Formats compare by accuracy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum ResidualPrecision {
    /// IEEE single precision, in difference form.
    F32,
    /// IEEE double precision, in difference form.
    F64,
    /// Pairs of doubles, with about 106 significant bits.
    DoubleDouble,
}

impl ResidualPrecision {
    /// The largest relative error of one operation, ε̄.
    pub fn unit_roundoff(self) -> f64 {
        match self {
            ResidualPrecision::DoubleDouble => f64::EPSILON * f64::EPSILON,
            _ => self.lanes().unit_roundoff(),
        }
    }

    pub(crate) fn lanes(self) -> Precision {
        if self == ResidualPrecision::F32 { Precision::F32 } else { Precision::F64 }
    }
}

impl fmt::Display for ResidualPrecision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["f32", "f64", "double-double"][*self as usize])
    }
}

/// The greatest power of two that is at most `value`, within the normal range. Scaling by it rounds nothing.
pub(crate) fn power_of_two(value: f64) -> f64 {
    f64::from_bits(value.to_bits() & f64::INFINITY.to_bits()).clamp(f64::MIN_POSITIVE, 1.0 / f64::MIN_POSITIVE)
}
