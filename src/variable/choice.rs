//! Which media get coarse levels that are graphs.

use stencilmg_stencils::{Medium, Stencil};

use crate::comm::{Communicator, most};
use crate::{Choice, Method, Options};

/// A line through a rough medium crosses more jumps than this, added up over the axes.
const MANY_JUMPS: f64 = 10.0;

/// With even this many, coarse grids fail past a contrast, which is lower in a closed box, and in cells that are so many
/// times as wide as they are thin.
const SOME_JUMPS: f64 = 0.1;
const SHARP_CONTRAST: f64 = 3e6;
const CLOSED_CONTRAST: f64 = 2e3;
const FLATNESS: f64 = 50.0;

/// They fail past this contrast however smooth it is, and where `alpha` outweighs `beta` by this much in places.
const SMOOTH_CONTRAST: f64 = 1e9;
const PENALTY: f64 = 1e4;

/// Nodes are numbered in 32 bits, with their padding and ghosts.
const MOST_POINTS: f64 = (u32::MAX / 4) as f64;

/// Whether a medium is rough, and nothing in the options asks for coarse grids. All ranks give the same answer.
pub fn suits(medium: &Medium, options: &Options, communicator: &mut Option<Communicator>) -> bool {
    let is_open = matches!(options.method, Method::Auto | Method::Cg)
        && options.leaves_the_cycle_open()
        && options.residual_precision == Choice::Auto
        && options.solution_precision == Choice::Auto;
    if !is_open {
        return false;
    }
    let (own, points) = (medium.roughness(), medium.domain().shape().iter().product::<usize>() as f64);
    let [least, beta, reaction, points] = most(communicator, [-own.beta[0], own.beta[1], own.reaction, points]);
    let jumps = communicator.as_mut().map_or(own.jumps, |communicator| communicator.gather(&[own.jumps]).iter().sum());
    let (contrast, penalty) = (beta / -least, reaction / -least);
    let is_closed = medium.domain().is_closed();
    let most_contrast = if is_closed { CLOSED_CONTRAST } else { SHARP_CONTRAST };
    let is_sharp = jumps > SOME_JUMPS && (contrast > most_contrast || own.flatness > FLATNESS);
    (jumps > MANY_JUMPS || is_sharp || contrast > SMOOTH_CONTRAST || penalty > PENALTY) && points < MOST_POINTS
}
