//! What a solve that succeeds may still have to say.

use std::fmt;

use stencilmg_stencils::Mask;

/// A sign that the problem may not be the one that was meant. It prints as a sentence that names the setting.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Warning {
    /// The grid falls into several regions, and in some that nothing holds, sources and inflows did not add up to 0. Each
    /// had its mean taken off.
    #[non_exhaustive]
    BalancedSource {
        /// How many such regions there are.
        regions: usize,
    },
    /// A mask is set, and has no point.
    EmptyMask(Mask),
    /// A `beta` of 0 leaves some points with no equation. `u` is 0 there.
    #[non_exhaustive]
    CutOff {
        /// How many.
        points: usize,
    },
    /// Some points of a plate lie between solid ones, in strips too thin to have a cell. They carry no load, and `u` is 0 there.
    #[non_exhaustive]
    TooThin {
        /// How many.
        points: usize,
    },
    /// `rtol` is 1 or more, which any guess meets.
    #[non_exhaustive]
    LooseTolerance {
        /// Its value.
        rtol: f64,
    },
    /// `tol` is 1 or more, which asks for no digit of the answer.
    #[non_exhaustive]
    LooseTol {
        /// Its value.
        tol: f64,
    },
}

impl Warning {
    /// The most that one solve can have.
    pub(super) const MOST: usize = 3 + Mask::ALL.len();
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = |count: usize| if count == 1 { "" } else { "s" };
        match *self {
            Self::BalancedSource { regions } => write!(
                f,
                "The source does not balance in {regions} sealed region{}, so its mean was taken off there.",
                plural(regions)
            ),
            Self::EmptyMask(Mask::LevelSet) => {
                f.write_str("The level_set is positive at every point, so it holds none.")
            }
            Self::EmptyMask(mask) => write!(f, "The {mask} mask holds no point."),
            Self::CutOff { points } => {
                write!(
                    f,
                    "A beta of 0 cuts off {points} point{} from all neighbours, and u is 0 there.",
                    plural(points)
                )
            }
            Self::TooThin { points } => write!(
                f,
                "The solid mask leaves {points} point{} in strips too thin to be part of the plate, and u is 0 there.",
                plural(points)
            ),
            Self::LooseTolerance { rtol } => {
                write!(f, "An rtol of {rtol:e} is met by any guess; a usual one is far below 1, such as 1e-6.")
            }
            Self::LooseTol { tol } => {
                write!(f, "A tol of {tol:e} asks for no digit of the answer; a usual one is far below 1, such as 1e-6.")
            }
        }
    }
}
