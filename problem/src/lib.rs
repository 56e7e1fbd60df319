//! The description of a problem for [`stencilmg`], shared by its front ends.
//!
//! A [`Problem`] is read from a TOML file, or built from a tree of [`Value`]s that may borrow arrays. Both ways have
//! the same keys and the same checks. [`Problem::discretize`] then samples its fields and builds the solver.
//! A front end with arrays of its own calls [`Problem::from_keywords`] and [`Problem::model`], and may then
//! [update](Model::update) the model. A problem with a `time` table becomes an [`Evolution`].
//!
//! ```
//! use std::ops::ControlFlow;
//! use stencilmg_problem::Problem;
//!
//! let text = r#"
//!     grid.cells = [16]
//!     equation.source = 2
//!     boundary.all = { dirichlet = "x" }
//! "#;
//! let mut system = Problem::from_toml(text, ".")?.discretize()?;
//! system.solve(|_| ControlFlow::Continue(()))?;
//! assert!((system.solution[[8]] - 0.75).abs() < 1e-9);
//! # Ok::<(), stencilmg_problem::Error>(())
//! ```

mod array;
mod described;
mod description;
mod distributed;
mod error;
mod evolution;
mod expression;
mod field;
mod item;
mod lattice;
mod material;
mod model;
mod operator;
mod outflows;
mod system;
mod text;
pub mod threads;
mod toml_tree;
mod value;

pub use array::{read_planes, read_shape, read_voxel};
pub use described::Described;
pub use description::{Problem, Snapshots, Time};
pub use distributed::Share;
pub use error::{Error, Place};
pub use evolution::{Call, Evolution, Host, Key};
pub use model::Model;
pub use operator::Operator;
pub use outflows::Outflows;
pub use system::System;
pub use value::{Entry, Value};

/// The names of the axes, in the order of an array's indices.
const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];
