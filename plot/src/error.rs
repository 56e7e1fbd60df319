//! Why a picture could not be drawn.

use plotters::drawing::DrawingAreaErrorKind;

/// Why a picture could not be drawn.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The field is empty, or has no axes or more than three.
    #[error("cannot draw a field of shape {0:?}: it needs 1 to 3 axes, none of them empty")]
    Shape(Vec<usize>),
    /// The coordinates of this axis are missing, or do not fit the field.
    #[error("axis {0} needs one finite coordinate for each of its points, in increasing order")]
    Coordinates(usize),
    /// There are no panels, or too many for one row.
    #[error("a picture holds 1 to {max} charts, not {0}", max = crate::chart::MAX_PANELS)]
    Panels(usize),
    /// The drawing or encoding library failed.
    #[error("drawing failed: {0}")]
    Drawing(String),
}

impl<E: std::error::Error + Send + Sync> From<DrawingAreaErrorKind<E>> for Error {
    fn from(error: DrawingAreaErrorKind<E>) -> Self {
        Self::Drawing(error.to_string())
    }
}
