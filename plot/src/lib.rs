//! PNG pictures and animations of fields, and line charts. The font is built in, so the system needs none.
//!
//! ```
//! use stencilmg_plot::{Chart, Series, charts, field};
//!
//! let points = [vec![0.0, 0.5, 1.0], vec![0.0, 1.0]];
//! let heat_map = field("u", &ndarray::array![[0.0, 1.0], [2.0, 3.0], [4.0, 5.0]], &points)?;
//! assert!(heat_map.png().starts_with(b"\x89PNG"));
//!
//! let residuals = Series::line("V(1,1)", [(0.0, 1.0), (1.0, 0.06), (2.0, 0.0036)]).with_markers();
//! let chart = Chart::new("Convergence", "cycle", "residual").log_y().with(residuals);
//! assert!(charts(&[chart])?.png().starts_with(b"\x89PNG"));
//! # Ok::<(), stencilmg_plot::Error>(())
//! ```

mod animation;
mod axis;
mod canvas;
mod chart;
mod error;
mod field;
mod heat_map;

pub use animation::Animation;
pub use canvas::Picture;
pub use chart::{Chart, Series, charts};
pub use error::Error;
pub use field::field;
