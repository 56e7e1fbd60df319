use crate::Face;

/// Why a grid, a boundary or an operator was refused.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum StencilError {
    /// The cells, size, origin or edges of the grid make no sense.
    #[error("bad grid: {0}")]
    Grid(String),
    /// The grid has more points than [`Grid::MAX_POINTS`](crate::Grid::MAX_POINTS).
    #[error("the grid is too large: {points:.3e} points, and the limit is 2^40")]
    #[non_exhaustive]
    TooLarge {
        /// Points asked for.
        points: f64,
    },
    /// The machine lacks the memory.
    #[error("the grid is too large for memory: it needs {} more, and {} are available", Bytes(*needed), Bytes(*available))]
    #[non_exhaustive]
    OutOfMemory {
        /// Bytes asked for.
        needed: u64,
        /// Bytes to be had.
        available: u64,
    },
    /// A face has no condition, or one that cannot be used there.
    #[error("boundary {face}: {reason}")]
    #[non_exhaustive]
    Boundary {
        /// The face at fault.
        face: Face,
        /// What is wrong with it.
        reason: String,
    },
    /// A coefficient is negative or not finite.
    #[error(
        "{name} is {value}{}, but must be finite and not negative for the operator to be positive definite",
        at_index(index)
    )]
    #[non_exhaustive]
    Coefficient {
        /// Its name in the equation.
        name: &'static str,
        /// Its value.
        value: f64,
        /// Where in its array; empty for a constant.
        index: Vec<usize>,
    },
    /// An array holds a NaN or an infinity.
    #[error("{name} is {value}{}, but must be finite", at_index(index))]
    #[non_exhaustive]
    NotFinite {
        /// What the array is.
        name: String,
        /// The first offending value.
        value: f64,
        /// Its index.
        index: Vec<usize>,
    },
    /// An array has the wrong shape.
    #[error("{name} has shape {found:?}, but must have shape {expected:?}")]
    #[non_exhaustive]
    Shape {
        /// What the array is.
        name: String,
        /// The shape it needs.
        expected: Vec<usize>,
        /// The shape it has.
        found: Vec<usize>,
    },
    /// The operator is not symmetric.
    #[error("the operator is not symmetric: {0}")]
    Asymmetric(String),
    /// The operator is not positive definite, nor semidefinite with only constants in its null space.
    #[error("the operator is not positive definite: {0}")]
    Indefinite(String),
    /// A plate, or a piece of one, can move as a rigid body.
    #[error("{0}")]
    Unsupported(String),
    /// Walls confine the open faces, and nothing takes up the source, so `u` would grow without bound.
    #[error(
        "there is no solution: the net source is {net:.3e}, of {gross:.3e} in all, and between sealed or periodic walls it \
         cannot spread, so u would not tend to 0 beyond the open faces; balance the source, or give u a value somewhere"
    )]
    #[non_exhaustive]
    NetSource {
        /// The integral of the source, with what enters through the walls.
        net: f64,
        /// That of their magnitudes.
        gross: f64,
    },
    /// A combination of features that the library does not have.
    #[error("{0} is not offered")]
    NotOffered(String),
    /// One of the ranks that share a grid met an error. Every rank gets this same one.
    #[error("on rank {rank}: {message}")]
    #[non_exhaustive]
    OnRank {
        /// The first rank that failed.
        rank: usize,
        /// Its error. Indices are those of its own arrays.
        message: String,
        #[doc(hidden)]
        cause: Cause,
    },
    /// The ranks that share a grid were given different problems.
    #[error("the ranks were given different problems: they differ in {0}")]
    Unlike(&'static str),
}

/// What the other ranks learn of an error, beside its message.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Input,
    NotFinite,
    TooLarge,
}

fn at_index(index: &[usize]) -> String {
    if index.is_empty() { String::new() } else { format!(" at index {index:?}") }
}

impl StencilError {
    #[doc(hidden)]
    pub fn on_rank(rank: usize, message: String, cause: Cause) -> Self {
        Self::OnRank { rank, message, cause }
    }

    #[doc(hidden)]
    pub fn cause(&self) -> Cause {
        match self {
            Self::NotFinite { .. } => Cause::NotFinite,
            Self::TooLarge { .. } | Self::OutOfMemory { .. } => Cause::TooLarge,
            Self::OnRank { cause, .. } => *cause,
            _ => Cause::Input,
        }
    }

    #[doc(hidden)]
    pub fn net_source(net: f64, gross: f64) -> Self {
        Self::NetSource { net, gross }
    }

    pub(crate) fn boundary(face: Face, reason: impl Into<String>) -> Self {
        Self::Boundary { face, reason: reason.into() }
    }

    #[doc(hidden)]
    pub fn check_coefficient(name: &'static str, value: f64, index: &[usize]) -> Result<(), Self> {
        if value >= 0.0 && value.is_finite() {
            return Ok(());
        }
        Err(Self::Coefficient { name, value, index: index.to_vec() })
    }

    pub(crate) fn check_positive(name: &'static str, value: f64, index: &[usize]) -> Result<(), Self> {
        Self::check_finite(name, value, index)?;
        let refusal = || Self::Indefinite(format!("{name} is {value:?}{}, but must be positive", at_index(index)));
        if value >= f64::MIN_POSITIVE { Ok(()) } else { Err(refusal()) }
    }

    #[doc(hidden)]
    pub fn check_shape(name: impl std::fmt::Display, found: &[usize], expected: &[usize]) -> Result<(), Self> {
        if found == expected {
            return Ok(());
        }
        Err(Self::Shape { name: name.to_string(), expected: expected.to_vec(), found: found.to_vec() })
    }

    #[doc(hidden)]
    pub fn check_finite(name: impl std::fmt::Display, value: f64, index: &[usize]) -> Result<(), Self> {
        if value.is_finite() {
            return Ok(());
        }
        Err(Self::NotFinite { name: name.to_string(), value, index: index.to_vec() })
    }
}

/// A count of bytes, which displays to three digits.
#[doc(hidden)]
pub struct Bytes(pub u64);

impl std::fmt::Display for Bytes {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB")];
        let (size, unit) = units.into_iter().find(|(size, _)| self.0 as f64 >= *size).unwrap_or((1e3, "kB"));
        let count = self.0 as f64 / size;
        f.pad(&format!("{count:.*} {unit}", usize::from(count < 100.0) + usize::from(count < 10.0)))
    }
}
