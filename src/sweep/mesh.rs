use std::array;

use stencilmg_stencils::Point;

use crate::simd::{BLOCK, Patch, Rect, Region, Span, View};

/// The rows of a tile, for each point that the stencil reaches. Fewer would spend too much on halos.
const ROWS: usize = 32;

/// Heavy levels take more steps in a pass, so their halos are deeper.
const HEAVY_ROWS: usize = 48;

/// The most planes of a tile. They cost no scratch, so this only keeps enough tiles for many threads.
const PLANES: usize = 128;

/// The extent of a level, and how it is cut into tiles. The cut depends on nothing else, so that sums keep one order.
#[derive(Clone, Copy, Debug)]
pub struct Mesh {
    pub shape: Point,
    pub periodic: [bool; 3],
    /// How far the stencil reaches along each axis.
    pub reach: Point,
    /// The planes that this rank works on, and whether others have the rest.
    pub planes: Span,
    pub is_split: bool,
    tiles: Point,
}

impl Mesh {
    /// A `heavy` level has weights at every point, which must stay in cache too.
    pub fn new(shape: Point, periodic: [bool; 3], reach: Point, heavy: bool, own: Option<Span>) -> Self {
        let local @ [planes, rows, columns] = [own.map_or(shape[0], Span::len), shape[1], shape[2]];
        // Memory streams best in long rows, but a wavefront's planes must stay in cache.
        let (widest, least_points) = match (shape[0] > 1, heavy) {
            (false, false) => (4096, 32 << 10),
            (false, true) => (2048, 16 << 10),
            (true, false) => (512, 8 << 10),
            (true, true) => (256, 4 << 10),
        };
        let pieces = |len: usize, most: usize| len.div_ceil(most + most / 8);
        let across = pieces(columns, usize::max(widest, least_points / rows));
        let width = columns.div_ceil(across).next_multiple_of(BLOCK);
        let tallest = (if heavy { HEAVY_ROWS } else { ROWS * reach[1].max(1) }).max(least_points / width);
        let mut tiles = [pieces(planes, PLANES * (1 + least_points / (rows * columns))), pieces(rows, tallest), across];
        // Levels that are worth sharing get an even number of tiles.
        if planes * rows * columns >= 20_000 && tiles.iter().all(|count| count % 2 == 1) {
            let axis = (0..3).find(|&axis| local[axis] >= 16 * tiles[axis] + 8).unwrap_or(2);
            tiles[axis] += usize::from(local[axis] >= 16 * tiles[axis] + 8);
        }
        Self { shape, periodic, reach, planes: own.unwrap_or(Span::of(shape[0])), is_split: own.is_some(), tiles }
    }

    pub fn points(&self) -> usize {
        self.shape.iter().product()
    }

    /// Whether the level's vectors are too large for a core's own cache.
    pub fn is_large(&self) -> bool {
        self.points() > 1 << 16
    }

    /// The points that this rank works on.
    pub fn region(&self) -> Region {
        [self.planes, Span::of(self.shape[1]), Span::of(self.shape[2])]
    }

    pub fn tile_count(&self) -> usize {
        self.tiles.iter().product()
    }

    /// Tiles are disjoint, and cover the level.
    pub fn tile(&self, index: usize) -> Region {
        let [_, rows, columns] = self.tiles;
        let place = [index / (rows * columns), index % rows, index / rows % columns];
        array::from_fn(|axis| {
            let grain = if axis == 2 { BLOCK } else { 1 };
            let span = self.region()[axis];
            let grains = span.len().div_ceil(grain) as u128;
            let edge =
                |tile: usize| ((grains * tile as u128 / self.tiles[axis] as u128) as usize * grain).min(span.len());
            Span::new(edge(place[axis]) as isize, edge(place[axis] + 1) as isize).shifted(span.start)
        })
    }

    /// Calls `visit` with each part of `rect` that a view has, once it is repeated along the periodic axes.
    #[inline]
    pub fn pieces(&self, view: &View, plane: isize, rect: Rect, mut visit: impl FnMut(Patch, Rect)) {
        let wrapped = || view.find(plane.rem_euclid(self.shape[0] as isize)).filter(|_| self.periodic[0]);
        let Some(patch) = view.find(plane).or_else(wrapped) else { return };
        for rows in self.laps(1, rect[0]) {
            for columns in self.laps(2, rect[1]) {
                let patch = patch.shifted([rows, columns]);
                let piece = [rect[0].meet(patch.rect()[0]), rect[1].meet(patch.rect()[1])];
                if !piece[0].is_empty() && !piece[1].is_empty() {
                    visit(patch, piece);
                }
            }
        }
    }

    /// Where each repeat of an axis that meets a span begins.
    #[inline]
    fn laps(&self, axis: usize, span: Span) -> impl Iterator<Item = isize> {
        let len = self.shape[axis] as isize;
        let first = if span.start >= 0 && span.start < len { 0 } else { span.start.div_euclid(len) * len };
        std::iter::successors(Some(first), move |start| Some(start + len)).take_while(move |start| *start < span.end)
    }
}
