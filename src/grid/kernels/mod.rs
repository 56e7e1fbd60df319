//! Runs passes over grids, and lends kernels their rows. An operator's loops are safe code on those.
//!
//! Two things make that sound. Rows and columns carry the lifetime of the [`Ruler`] that measured them, so a column cannot
//! leave its row. And a [`Tile`] lends only the lines and the vectors that the schedule has set aside for it.
#![allow(unsafe_code)]

mod flanked;
mod pass;
mod pointwise;
mod records;
mod ring;
mod row;
mod tile;

pub use flanked::{Bulk, Flanked, Flanks};
pub(super) use pass::Pass;
pub use pass::{Lines, Lookahead};
pub use records::{Record, Records};
pub use ring::{Ends, Register, Side, Walk};
pub(crate) use ring::{each_column, each_register};
pub use row::{Column, Row, RowMut, Ruler, cells, fill};
pub use tile::{Input, Output, Place, Tile};
