use super::tableau;
use super::tableau::Tableau;

/// A way to take one step. Each is L-stable in `A`, so only `N` limits the length of a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scheme {
    /// Backward Euler for `A` and forward Euler for `N`. Order 1; one solve and one `N` a step.
    Euler,
    /// Backward differences with `N` extrapolated, for steps of any lengths. Order 2; one solve and one `N` a step.
    ///
    /// The first step is Euler's, as is any that is over 10 times as long as the one before. For stability, steps
    /// should not keep growing by more than 2.4 times.
    Sbdf2,
    /// ARS(2,2,2) of Ascher, Ruuth and Spiteri. Order 2; two solves and two `N` a step.
    Ark2,
    /// ARK3(2)4L\[2\]SA of Kennedy and Carpenter. Order 3; three solves and four `N` a step. It estimates its own
    /// error, for [`Steps::adaptive`](super::Steps::adaptive).
    ///
    /// Boundary data that change with time lower its order towards 2.
    Ark3,
}

impl Scheme {
    pub(super) fn order(self) -> u8 {
        match self {
            Scheme::Euler => 1,
            Scheme::Sbdf2 | Scheme::Ark2 => 2,
            Scheme::Ark3 => 3,
        }
    }

    /// The tableau of a Runge-Kutta scheme.
    pub(super) fn tableau(self) -> Option<&'static Tableau> {
        match self {
            Scheme::Euler => Some(&tableau::EULER),
            Scheme::Sbdf2 => None,
            Scheme::Ark2 => Some(&tableau::ARS_222),
            Scheme::Ark3 => Some(&tableau::KENNEDY_CARPENTER_3),
        }
    }
}
