//! What a solve by diagonalisation costs, and the cheapest way to lay one out.
//!
//! Costs are in clock cycles of one core. They do not depend on the threads, so neither does a plan.

use std::convert::Infallible;

use stencilmg_stencils::separable::Link;
use stencilmg_stencils::{Point, StencilError};

use super::chain::{is_ring, is_symmetric};
use super::kernels::{ALIGNMENT, radices};
use super::transform::fold_fully;
use super::waves::Waves;
use crate::driver::Cost;
use crate::precision::Precision;
use crate::simd::Simd;

/// No longer axis is transformed: its modes would take gigabytes.
const LONGEST: usize = 1 << 15;

/// The widths that strips may have.
const STRIPS: [usize; 2] = [32, 64];

/// For eight values in AVX-512: the passes over the arrays, a multiplication, a fold there and back, and a tridiagonal solve.
const PASSES: f64 = 24.0;
const PRODUCT: f64 = 0.6;
const FOLD: f64 = 3.0;
const LINE: f64 = 8.0;

/// The same for a fast transform there and back: one side of its maps, a stage, each term of a prime radix, and its transposition.
const MAP: f64 = 4.0;
const BUTTERFLY: f64 = 3.0;
const PRIME: f64 = 0.9;
const TRANSPOSITION: f64 = 7.0;

/// For each row of the arrays in all those passes, and for each point if they cannot be read along their rows.
const ROW: f64 = 200.0;
const STRIDED: f64 = 5.0;

/// For each point, if there are more than the caches hold.
const MEMORY: f64 = 10.0;
const CACHED: f64 = 1e6;

/// To find modes: for each entry of a table, for each point of a fast transform, and for the cube of a chain that has no formula.
const ENTRY: f64 = 12.0;
const TWIDDLE: f64 = 400.0;
const CUBE: f64 = 1.0;

/// For each point, to deal its mode out to another rank and to bring it back.
const MOVED: f64 = 6.0;

/// Starting and joining `t` threads takes about `t` times this.
const THREAD: f64 = 50_000.0;

#[derive(Clone, Copy)]
pub struct Plan {
    /// The axis of the grid that is left to tridiagonal solves, that down the rows of a plane, and that along them.
    pub order: Point,
    /// Those three, in the order in which arrays are walked.
    pub walk: Point,
    /// Whether the last two have fast transforms.
    pub is_fast: [bool; 2],
    /// The width of the strips that the rows are cut into.
    pub strip: Option<usize>,
    /// The order of the equation.
    pub equation: usize,
    pub is_compact: bool,
    pub threads: usize,
    pub cost: Cost,
}

impl Plan {
    /// Where the lines come in that walk.
    pub fn across(&self) -> usize {
        self.walk.iter().position(|slot| *slot == 0).expect("a permutation")
    }
}

/// What a plan is made for.
pub struct Request<'a> {
    pub shape: Point,
    /// The axes of the arrays, with the fastest last.
    pub arrays: Point,
    pub chain: &'a dyn Fn(usize) -> Result<Vec<Link>, StencilError>,
    pub equation: usize,
    pub is_compact: bool,
    pub is_one_off: bool,
    /// Whether ranks share out the first axis, which must then be that of the lines.
    pub is_split: bool,
    pub simd: Simd,
}

/// The transform of an axis. Its solve is for each register of lines, there and back.
#[derive(Clone, Copy, Default)]
struct Way {
    cost: Cost,
    is_fast: bool,
}

#[derive(Clone, Copy)]
struct Survey {
    /// The cheapest down the rows of a plane, and along them.
    ways: [Way; 2],
    /// The set-up for the modes of the axis as a whole, if it can be cut into strips.
    whole: Option<f64>,
    /// What a tridiagonal solve takes more, if it is a ring.
    of_ring: f64,
}

fn decomposition(links: &[Link]) -> f64 {
    if Waves::of(links).is_some() { 0.0 } else { CUBE * (links.len() as f64 + 20.0).powi(3) }
}

/// It spoils the links.
fn by_products(links: &mut [Link], granule: usize) -> Way {
    let mut cost = Cost::default();
    let Ok(()) = fold_fully::<Infallible>(links, 0, &mut |points, piece| {
        let len = points.len() as f64;
        cost.solve += len * piece.map_or(FOLD, |_| 2.0 * PRODUCT * points.len().next_multiple_of(granule) as f64);
        cost.setup += piece.map_or(0.0, |links| decomposition(links) + ENTRY * len * len);
        Ok(())
    });
    Way { cost, is_fast: false }
}

fn by_fourier(links: &[Link]) -> Option<Way> {
    let (len, ring) = (links.len() as f64, Waves::of(links)?.ring());
    let butterflies: f64 =
        radices(ring)?.map(|radix| if radix > 5 { BUTTERFLY + PRIME * radix as f64 } else { BUTTERFLY }).sum();
    let solve = MAP * len + (MAP + butterflies) * ring as f64;
    Some(Way { cost: Cost { setup: TWIDDLE * ring as f64, solve }, is_fast: true })
}

impl Request<'_> {
    /// There is none if two axes are too long.
    pub fn cheapest(&self) -> Result<Option<Plan>, StencilError> {
        let (mut surveys, mut best) = ([None; 3], None::<Plan>);
        let is_line = self.shape.iter().filter(|&&len| len > 1).count() < 2 && !self.is_split;
        for axis in (0..3).filter(|&axis| self.shape[axis] <= if is_line { 1 } else { LONGEST }) {
            surveys[axis] = Some(self.survey((self.chain)(axis)?));
        }
        for order in [[0, 1, 2], [1, 0, 2], [0, 2, 1], [1, 2, 0], [2, 0, 1], [2, 1, 0]]
            .map(|slots| slots.map(|slot| self.arrays[slot]))
        {
            let [lines, rows, columns] = order.map(|axis| self.shape[axis]);
            let (Some(down), Some(along)) = (surveys[order[1]], surveys[order[2]]) else { continue };
            if (rows > 1 && columns == 1) || if self.is_split { order[0] != 0 } else { lines == 1 && columns > 1 } {
                continue;
            }
            let may_cut = |width: &usize| {
                rows == 1 && self.equation == 2 && columns > 2 * width && along.whole.is_some() && !self.is_split
            };
            for strip in [None].into_iter().chain(STRIPS.into_iter().filter(may_cut).map(Some)) {
                let plan = self.plan(order, [down, along], surveys[order[0]].map_or(0.0, |line| line.of_ring), strip);
                if best.is_none_or(|best| plan.cost.each(self.is_one_off) < best.cost.each(self.is_one_off)) {
                    best = Some(plan);
                }
            }
        }
        Ok(best)
    }

    fn survey(&self, mut links: Vec<Link>) -> Survey {
        let (len, lanes) = (links.len() as f64, self.simd.lanes(Precision::F64));
        let whole = links.iter().all(|link| link.overlap == 0.0).then(|| decomposition(&links));
        let of_ring = f64::from(is_ring(&links)) * if is_symmetric(&links) { FOLD } else { LINE * 4.0 * lanes as f64 };
        let (fast, dense) =
            (by_fourier(&links), if len > 1.0 { by_products(&mut links, lanes) } else { Way::default() });
        let registers = self.shape.iter().product::<usize>() as f64 / len * self.simd.slowness() / 8.0;
        let each = |way: &Way| Cost { solve: registers * way.cost.solve, ..way.cost }.each(self.is_one_off);
        let ways = [0.0, TRANSPOSITION].map(|more| {
            let fast = fast.map(|way| Way { cost: Cost { solve: way.cost.solve + more * len, ..way.cost }, ..way });
            fast.filter(|fast| each(fast) < each(&dense)).unwrap_or(dense)
        });
        Survey { ways, whole, of_ring }
    }

    fn plan(&self, order: Point, [down, along]: [Survey; 2], of_ring: f64, strip: Option<usize>) -> Plan {
        let ([lines, rows, columns], lanes) =
            (order.map(|axis| self.shape[axis] as f64), self.simd.lanes(Precision::F64) as f64);
        let padded = self.shape[order[2]].next_multiple_of(ALIGNMENT) as f64;
        let of_strips = strip.map(|width| {
            let (width, whole) = (width as f64, along.whole.unwrap_or(0.0));
            let (seams, of_each) = (columns / width, if whole > 0.0 { CUBE * (width + 20.0).powi(3) } else { 0.0 });
            let solve = columns * (PRODUCT * (2.0 * (width + seams) + 4.0 * lanes) + 2.0 * LINE);
            Way { cost: Cost { setup: whole + seams * (of_each + ENTRY * columns), solve }, is_fast: false }
        });
        let (down, along) = (down.ways[0], of_strips.unwrap_or(along.ways[1]));
        let (setup, solves) = (down.cost.setup + along.cost.setup, if self.equation > 2 { 2.5 } else { 1.0 });
        let fastest = self.arrays.into_iter().rfind(|&axis| self.shape[axis] > 1).unwrap_or(order[0]);
        let walks_lines = !self.is_split && (fastest == order[0] || (rows == 1.0 && columns < 8.0));
        let walked =
            if !walks_lines { columns } else { lines.min((1536.0 / (rows * columns)).max(16.0 / rows).max(1.0)) };
        let strides =
            usize::from(walks_lines && columns > 1.0) + usize::from(fastest != order[if walks_lines { 0 } else { 2 }]);
        let registers = down.cost.solve * padded
            + along.cost.solve * rows
            + (LINE * solves + of_ring) * (rows * padded).max(8.0 * lanes);
        let per_register = self.simd.slowness() / 8.0;
        let per_point = PASSES * per_register
            + ROW / walked
            + STRIDED * strides as f64
            + if self.is_split { MOVED } else { 0.0 }
            + if lines * rows * columns > CACHED { MEMORY } else { 0.0 };
        let solve = lines * (registers * per_register + per_point * rows * columns);
        let walk = if walks_lines {
            [1, 2, 0]
        } else if rows == 1.0 && !self.is_split {
            [1, 0, 2]
        } else {
            [0, 1, 2]
        };
        Plan {
            order,
            walk,
            is_fast: [down.is_fast, along.is_fast],
            strip,
            equation: self.equation,
            is_compact: self.is_compact,
            threads: ((solve / THREAD).sqrt() as usize).max(1),
            cost: Cost { setup, solve },
        }
    }
}
