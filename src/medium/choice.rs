//! Whether the coarse levels of a medium are grids or graphs.

use stencilmg_stencils::{Domain, Mask, Medium, Stencil, StencilError};

use super::coarse::{Selection, WORTH_LINES};
use crate::comm::{Communicator, most, total};
use crate::grid::{LONG_ROW, Layout, Mesh};
use crate::options::{Choice, Method, Options};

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

/// The most that a cycle on grids understates an island by: for each unit of the contrast of its shell, and for each point of
/// its wall. These are at least twice the most that shells and pockets of many sizes were measured to have.
const PER_CONTRAST: f64 = 0.25;
const PER_WALL_POINT: f64 = 0.25;

/// To vouch for an error takes about one more cycle at this contrast.
const COSTLY_CONTRAST: f64 = 4e3;

/// Cells that are less flat than this are coarsened along every axis.
const SQUARE: f64 = 2.0;

/// Line relaxation takes at least so many columns side by side. On a grid of fewer points it would save little.
const LEAST_COLUMNS: usize = 24;
const LEAST_WITH_LINES: usize = 1 << 14;

/// Lines along x cannot be had on several ranks, so they must shrink the coarse grids to this share to be preferred.
const BETTER: f64 = 0.95;

/// Past this ratio of widths, rounding the strong couplings of a coarse level to f32 would swamp the weak ones. A contrast
/// lowers it by its square root.
const FLATTEST: f64 = 1024.0;

/// Coarse grids take more memory than graphs if they have more points than this share of the finest level's, in 2D and in
/// 3D. That matters from so many points on.
const MOST_COARSE_SHARE: [f64; 2] = [2.0, 1.0];
const LEAST_COSTLY: usize = 1 << 18;

/// Contrasts within this factor allow lines on much the same levels.
const LIKE_CONTRAST: f64 = 30.0;

/// Along a shorter axis, the planes near the walls are too many for sharing to save much.
const LEAST_SHARING: usize = 32;

/// What a quick look at a medium shows. All ranks have the same.
#[derive(Clone, Copy, Default)]
pub struct Survey {
    pub is_rough: bool,
    pub has_jumps: bool,
    pub has_square_cells: bool,
    /// The greatest `beta` over the least.
    pub contrast: f64,
    /// Whether every point is coupled to all its neighbours.
    pub is_connected: bool,
    /// Whether `beta` is 0 somewhere.
    pub has_zero: bool,
    /// Whether `alpha` and `beta` are the same everywhere, with no mask.
    pub is_uniform: bool,
    /// About the largest coupling of the finest level.
    pub coupling: f64,
}

impl Survey {
    pub fn of(medium: &Medium, communicator: &mut Option<Communicator>) -> Self {
        let own = medium.roughness();
        let facts = [
            -own.beta[0],
            own.beta[1],
            own.reaction,
            own.is_cut.into(),
            own.constants.is_none().into(),
            own.has_zero.into(),
        ];
        let [least, beta, reaction, is_cut, varies, has_zero] = most(communicator, facts);
        let [jumps] = total(communicator, [own.jumps]);
        let (contrast, penalty) = ((beta / -least).max(1.0), reaction / -least);
        let most_contrast = if medium.domain().is_closed() { CLOSED_CONTRAST } else { SHARP_CONTRAST };
        let is_sharp = jumps > SOME_JUMPS && (contrast > most_contrast || own.flatness > FLATNESS);
        Self {
            is_rough: jumps > MANY_JUMPS || is_sharp || contrast > SMOOTH_CONTRAST || penalty > PENALTY,
            has_jumps: jumps > SOME_JUMPS || is_cut > 0.0,
            has_square_cells: own.flatness < SQUARE,
            contrast,
            is_connected: is_cut == 0.0,
            has_zero: has_zero > 0.0,
            // Each rank may have a constant of its own.
            is_uniform: varies == 0.0 && is_same_on_all_ranks(own.constants.unwrap_or_default(), communicator),
            coupling: beta * own.coupling_per_beta,
        }
    }

    /// How much coarse grids could understate the error of an island that they miss, over the factor of ten that the judge
    /// keeps in hand. A wall with a hole in it may have as many points as a section of the grid.
    pub fn understatement(&self, contrast: f64, medium: &Medium, mesh: &Mesh) -> f64 {
        let shortest = mesh.whole.into_iter().filter(|&len| len > 1).min().unwrap_or(1);
        let wall = if self.has_zero || medium.has(Mask::Solid) { mesh.points() / shortest } else { 0 };
        let worst = (PER_CONTRAST * contrast).max(1.0) * (PER_WALL_POINT * wall as f64).max(1.0);
        if self.is_uniform || worst <= 10.0 { 0.0 } else { worst / 10.0 }
    }

    /// Whether the contrast costs cycles, and that of the [neighbourhoods](super::contrast) may be far lower.
    pub fn is_worth_a_closer_look(&self) -> bool {
        !self.has_jumps && self.has_square_cells && (COSTLY_CONTRAST..=SMOOTH_CONTRAST).contains(&self.contrast)
    }

    /// Whether the layout and the lines that were chosen for an earlier medium may not suit this one.
    pub fn outgrows(&self, earlier: &Self, points: usize) -> bool {
        let is_alike =
            !earlier.is_rough && (1.0 / LIKE_CONTRAST..LIKE_CONTRAST).contains(&(self.contrast / earlier.contrast));
        !(is_alike || self.is_rough || self.has_square_cells || points < LEAST_WITH_LINES)
    }

    /// Whether nearly all planes, or nearly all rows, share their weights.
    pub fn shares_weights(&self, domain: &Domain, layout: Layout) -> bool {
        let repeats = |slot: usize| {
            let axis = &domain.axes()[layout.order[slot]];
            axis.is_uniform() && axis.cells >= LEAST_SHARING
        };
        self.is_uniform && (repeats(0) || (repeats(1) && !layout.has_lines))
    }

    /// The most that rows may be thinner than planes and columns, and still be left to line relaxation.
    pub fn flattest(&self, layout: Layout) -> f64 {
        if layout.has_lines { FLATTEST / self.contrast.sqrt() } else { 1.0 }
    }

    /// The layout with the smallest coarse grids, and whether even those would take more memory than graphs, with weights at
    /// every point. Lines must have two ends, and stay on one rank.
    pub fn layout_for_grids(&self, domain: &Domain) -> Result<(Layout, bool), StencilError> {
        let (lens, plain) = (domain.unknowns().map(|range| range.len()), layout_of(domain, None, self.is_uniform));
        let (points, axes) = (lens.iter().product::<usize>(), lens.iter().filter(|&&len| len > 1).count());
        if axes < 2 || points < LEAST_WITH_LINES || self.has_square_cells {
            return Ok((plain, false));
        }
        let share = |layout: Layout| Selection::finest(domain, layout)?.coarse_share(self.flattest(layout));
        let may_have_lines =
            |&axis: &usize| lens[axis] > 1 && !domain.axes()[axis].periodic() && (axis > 0 || !domain.is_split());
        let with_lines =
            [1, 2, 0].into_iter().filter(may_have_lines).map(|axis| layout_of(domain, Some(axis), self.is_uniform));
        let with_lines = with_lines.filter(|layout| lens[layout.order[2]] >= LEAST_COLUMNS);
        let shares = with_lines.map(|layout| Ok((layout, share(layout)?))).collect::<Result<Vec<_>, StencilError>>()?;
        let best = shares.into_iter().reduce(|best, other| if other.1 < BETTER * best.1 { other } else { best });
        let by_points = (plain, share(plain)?);
        let (layout, share) = best.filter(|best| best.1 <= WORTH_LINES * by_points.1).unwrap_or(by_points);
        Ok((layout, points >= LEAST_COSTLY && share > MOST_COARSE_SHARE[axes - 2]))
    }
}

/// Keeps C order, unless the last axis is short. A split axis gives the planes, and the axis of the `lines` the rows. Only planes
/// and rows can share weights, so if they `may_share`, a stretched axis gives the columns.
pub fn layout_of(domain: &Domain, lines: Option<usize>, may_share: bool) -> Layout {
    let (lens, is_split) = (domain.unknowns().map(|range| range.len()), domain.is_split());
    let candidates = (usize::from(is_split)..3).rev().filter(|&axis| Some(axis) != lines);
    let longest = candidates.clone().rev().max_by_key(|&axis| lens[axis]).unwrap_or(2);
    let mut long = candidates.filter(|&axis| lens[axis] >= LONG_ROW);
    let stretched = long.clone().find(|&axis| may_share && !domain.axes()[axis].is_uniform());
    let columns = stretched.or(long.next()).unwrap_or(longest);
    let mut order = [0, 1, 2];
    order.sort_by_key(|&axis| (axis == columns, Some(axis) == lines, lens[axis] == 1 && (axis > 0 || !is_split)));
    Layout::of_unknowns(domain, order, lines.is_some())
}

fn is_same_on_all_ranks(own: [f64; 4], communicator: &mut Option<Communicator>) -> bool {
    communicator.as_mut().is_none_or(|all| all.first_unlike(own.map(f64::to_bits)).is_none())
}

/// Whether the options ask for one of the paper's algorithms, which starts on coarse grids however rough the medium is.
pub fn asks_for_grids(options: &Options) -> bool {
    let names_a_precision = options.residual_precision != Choice::Auto || options.solution_precision != Choice::Auto;
    matches!(options.method, Method::Ir | Method::Fmg) || !options.leaves_the_cycle_open() || names_a_precision
}
