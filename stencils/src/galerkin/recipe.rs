//! The Galerkin product of a varying operator along one axis, written out as sums of products of shifted arrays.
//!
//! An operator is `leak x + Σ link (x - neighbour)`, with an array for each offset that is positive in C order. A
//! dropped point takes `DOWN` of the kept point below it and `UP` of the one above; `DEFICIT` is what they lack of 1.

use crate::points_of;

pub type Offset = [isize; 3];

/// The arrays of interpolation weights. All but the last are 0 at kept points.
pub(super) const DOWN: usize = 0;
pub(super) const UP: usize = 1;
pub(super) const DEFICIT: usize = 2;
pub(super) const KEPT: usize = 3;

/// An array of the fine operator or of the weights, read at an offset from the point that is being kept.
#[derive(Clone, Copy, Debug)]
pub(super) enum Factor {
    Operator(usize, Offset),
    Weight(usize, Offset),
    Zero,
    One,
}

/// `a b (c - d)`.
pub(super) type Term = [Factor; 4];

/// The link at an offset from a point, if the operator has one. Its arrays are the links, the leak, and the diagonal.
pub(super) fn link(offsets: &[Offset], at: Offset, towards: Offset) -> Option<Factor> {
    let find = |offset: Offset| offsets.iter().position(|other| *other == offset);
    let mirrored = || Some(Factor::Operator(find(towards.map(|step| -step))?, sum(at, towards)));
    find(towards).map(|array| Factor::Operator(array, at)).or_else(mirrored)
}

pub(super) fn neighbours() -> impl Iterator<Item = Offset> {
    points_of([0..3, 0..3, 0..3]).map(|point| point.map(|index| index as isize - 1)).filter(|offset| *offset != [0; 3])
}

fn sum(a: Offset, b: Offset) -> Offset {
    [a[0] + b[0], a[1] + b[1], a[2] + b[2]]
}

/// The offsets of the coarse operator, and the terms of each of its links and then of its leak. If the axis `collapses`
/// to one plane, links along it fold into that plane.
pub(super) fn recipe(offsets: &[Offset], axis: usize, collapses: bool) -> (Vec<Offset>, Vec<Vec<Term>>) {
    use Factor::{One, Operator, Weight, Zero};
    let along = |steps: isize| [0, 1, 2].map(|other| if other == axis { steps } else { 0 });
    // The share of a kept point in the one so many steps from it.
    let share = |steps: isize, from: Offset| match steps {
        0 => One,
        _ => Weight(if steps < 0 { UP } else { DOWN }, sum(from, along(steps))),
    };
    let (mut coarse, mut sums) = (Vec::new(), Vec::new());
    for offset in neighbours().filter(|offset| *offset > [0; 3] && !(collapses && offset[axis] != 0)) {
        let (across, mut terms) = (sum(offset, along(-offset[axis])), Vec::new());
        let planes = if collapses { -1..2 } else { offset[axis]..offset[axis] + 1 };
        for (plane, [i, j]) in
            planes.flat_map(|plane| (-1..2).flat_map(move |i| (i - 1..i + 2).map(move |j| (plane, [i, j]))))
        {
            let there = sum(across, along(j));
            let shares = match j * plane {
                _ if plane == 0 => vec![share(j, across); usize::from(j.abs() < 2)],
                1 if i == 0 => vec![Weight(if plane > 0 { UP } else { DOWN }, there), Weight(KEPT, there)],
                1 => vec![Weight(if plane > 0 { UP } else { DOWN }, there)],
                2 => vec![One],
                _ => vec![],
            };
            let towards = sum(across, along(j - i));
            let entry = if towards == [0; 3] {
                Some([Zero, Operator(offsets.len() + 1, along(i))])
            } else {
                link(offsets, along(i), towards).map(|link| [link, Zero])
            };
            terms.extend(
                entry
                    .iter()
                    .flat_map(|&[plus, minus]| shares.iter().map(move |&other| [share(i, [0; 3]), other, plus, minus])),
            );
        }
        if !terms.is_empty() {
            coarse.push(offset);
            sums.push(terms);
        }
    }

    // Pᵀ A P 1 = Pᵀ (leak - A deficit), which is exactly 0 where nothing leaks.
    let mut leak = Vec::new();
    for (i, at) in (-1..2).map(|i| (i, along(i))) {
        let own = if i == 0 { Zero } else { Weight(DEFICIT, at) };
        leak.push([share(i, [0; 3]), Operator(offsets.len(), at), One, own]);
        for towards in neighbours().filter(|towards| i != 0 || towards[axis] != 0) {
            let other = if i != 0 && towards[axis] != 0 { Zero } else { Weight(DEFICIT, sum(at, towards)) };
            leak.extend(link(offsets, at, towards).map(|link| [share(i, [0; 3]), link, other, own]));
        }
    }
    sums.push(leak);
    (coarse, sums)
}
