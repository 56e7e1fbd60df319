//! The bounds of McCormick, Benzaken and Tamstorf, and the precision plan that follows from them.

pub(crate) mod plan;
