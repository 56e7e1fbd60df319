//! The interpolation weights of dropped points, from their stencils collapsed onto one axis.

use std::ops::Range;

use ndarray::NdFloat;

#[inline(always)]
pub(super) fn positive<T: NdFloat>(value: T) -> T {
    if value > T::zero() { value } else { T::zero() }
}

/// Turns a row's collapsed links down and up into the shares of those neighbours, and finds what they lack of 1.
///
/// The leaks and diagonals are those below, at and above each point. `has` gives the points with a neighbour on each
/// side. The loop has no branches, so that it fills lanes.
#[inline(always)]
pub(super) fn share_out<T: NdFloat>(
    [downs, ups, deficits]: [&mut [T]; 3],
    leaks: [&[T]; 3],
    diagonals: [&[T]; 3],
    kept: &[T],
    has: [Range<usize>; 2],
) {
    let (zero, len) = (T::zero(), kept.len());
    let (downs, ups, deficits) = (&mut downs[..len], &mut ups[..len], &mut deficits[..len]);
    let (leaks, diagonals) = (leaks.map(|row| &row[..len]), diagonals.map(|row| &row[..len]));
    for k in 0..len {
        let (own, diagonal) = (positive(leaks[1][k]), diagonals[1][k]);
        // Only the leak that the neighbours do not share bends the solution along this axis.
        let excess = positive(own - positive(if leaks[0][k] < leaks[2][k] { leaks[0][k] } else { leaks[2][k] }));
        // With no link along the axis it hangs on one neighbour: an idle one if it can, which joins it to nothing else.
        let hangs = downs[k] + ups[k] <= T::epsilon() * T::epsilon() * diagonal;
        let (has_down, has_up) = ((has[0].start <= k) & (k < has[0].end), k < has[1].end);
        let hangs_down = has_down & ((diagonals[0][k] <= zero) | (diagonals[2][k] > zero) | !has_up);
        let rest = positive(diagonal - own);
        let hanging = if hangs_down { (rest, zero) } else { (zero, rest) };
        let (down, up) = if hangs { hanging } else { (downs[k], ups[k]) };
        let (total, is_dropped) = (down + up + excess, (kept[k] == zero) & (diagonal > zero));
        let share = |part: T, otherwise: T| {
            let share = if total > zero { part / total } else { otherwise };
            if is_dropped { share } else { zero }
        };
        (downs[k], ups[k], deficits[k]) = (share(down, zero), share(up, zero), share(excess, T::one()));
    }
}
