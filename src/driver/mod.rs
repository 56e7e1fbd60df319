//! What happens to a problem, for every kind of operator: it is loaded, scaled, iterated on, judged and written out.
//!
//! An [`Engine`] owns a [`Hierarchy`] of levels. For each call that lends it a [`Course`], whose steps `solve.rs` and
//! `linear.rs` put in order.

mod course;
mod engine;
mod excess;
mod linear;
mod problem;
mod scale;
mod solve;
mod trial;

pub use course::{Back, Course, Outer};
pub use engine::{Cost, Engine, Hierarchy, Task, changed_weights};
pub use excess::{Excess, ROUNDING};
pub use problem::{Guess, Problem, Scalar, View, ViewMut, within};
pub use scale::{MODERATE, Scale, Sizes, with_good_unit};
pub use trial::{DOUBTFUL, Trial, add_rough_values};
