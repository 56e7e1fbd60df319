//! Calls the user's `N`.

use ndarray::{ArrayView, ArrayViewMut, Dimension};
use stencilmg_stencils::Stencil;

use super::arrays::{clear_held, require_finite};
use super::track::Track;
use crate::error::Error;

/// What `N` may return: nothing, or a `Result<(), Error>` if it can fail, as it can if it holds a solver of its own.
pub trait Outcome: sealed::IntoResult {}

impl Outcome for () {}
impl Outcome for Result<(), Error> {}

mod sealed {
    use crate::error::Error;

    pub trait IntoResult {
        fn into_result(self) -> Result<(), Error>;
    }

    impl IntoResult for () {
        fn into_result(self) -> Result<(), Error> {
            Ok(())
        }
    }

    impl IntoResult for Result<(), Error> {
        fn into_result(self) -> Self {
            self
        }
    }
}

/// Stores `N` of stage number `index`. Stage 0 is the state itself.
pub fn evaluate<S: Stencil, D: Dimension, R: Outcome, const K: usize>(
    tracks: &mut [Track<S, D>; K],
    index: usize,
    time: f64,
    explicit: &mut impl FnMut(f64, [ArrayView<f64, D>; K], [ArrayViewMut<f64, D>; K]) -> R,
) -> Result<(), Error> {
    let mut pairs = tracks.each_mut().map(|track| {
        track.explicit[index].fill(0.0);
        (if index == 0 { &track.field.values } else { &track.stage }, &mut track.explicit[index])
    });
    let inputs = pairs.each_ref().map(|&(u, _)| u.view());
    explicit(time, inputs, pairs.each_mut().map(|(_, n)| n.view_mut())).into_result()?;
    for (number, track) in tracks.iter_mut().enumerate() {
        clear_held(&mut track.explicit[index], track.field.solver.stencil());
        require_finite(format_args!("N of field {number} at t = {time}"), &track.explicit[index])?;
    }
    Ok(())
}
