//! Fills the weights of a varying operator: the finest level from a medium, and each other from the one above.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use ndarray::NdFloat;
use stencilmg_stencils::galerkin::{Product, Store};
use stencilmg_stencils::{Medium, Point, StencilError};

use super::{Layout, Mesh, Workers};
use crate::simd::kernel::{Arrays, Links, Writer};
use crate::simd::{Element, Simd, Span};

/// The least and the greatest of something, over the points where it is positive.
#[derive(Clone, Copy, Debug)]
pub struct Extremes {
    pub least: f64,
    pub most: f64,
}

impl Default for Extremes {
    fn default() -> Self {
        Self { least: f64::INFINITY, most: 0.0 }
    }
}

impl Extremes {
    #[inline]
    fn include(&mut self, value: f64) {
        *self = Self {
            least: if value > 0.0 && value < self.least { value } else { self.least },
            most: if value > self.most { value } else { self.most },
        };
    }

    fn merge(&mut self, other: Self) {
        *self = Self { least: self.least.min(other.least), most: self.most.max(other.most) };
    }
}

/// What filling the finest level finds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Survey {
    pub links: Extremes,
    pub leaks: Extremes,
    /// Whether two neighbouring unknowns have no link.
    pub is_cut: bool,
}

/// A level's links and their low parts, open for writing.
#[derive(Clone, Copy)]
struct LinkWriter<'a> {
    simd: Simd,
    high: Writer<'a>,
    low: Option<Writer<'a>>,
}

impl<'a> LinkWriter<'a> {
    fn new(simd: Simd, links: &'a mut Links) -> Self {
        Self { simd, high: links.high.writer(), low: links.low.as_mut().map(Arrays::writer) }
    }

    /// Stores a row, and leaves in it what f32 could not hold.
    fn put<T: NdFloat + Element>(&self, array: usize, at: [isize; 2], row: &mut [T]) {
        self.high.put(self.simd, array, at, row);
        if let Some(low) = self.low {
            row.iter_mut().for_each(|value| *value -= T::narrow(f32::narrow(value.widen()).widen()));
            low.put(self.simd, array, at, row);
        }
    }
}

/// Planes and rows.
type Rows<'a> = &'a mut dyn Iterator<Item = [isize; 2]>;

/// The rows of a level, numbered through its planes, in bands for the workers.
fn each_band(workers: &mut Workers, mesh: &Mesh, job: &(impl Fn(Rows, &mut [f64]) + Sync)) {
    let rows = mesh.shape[1];
    workers.bands(
        mesh.planes.start as usize * rows..mesh.planes.end as usize * rows,
        mesh.tile_count(),
        &|band, scratch| {
            job(&mut band.map(|row| [row / rows, row % rows].map(|index| index as isize)), scratch.elements_mut());
        },
    );
}

/// The bytes of scratch that the functions here need on a level, besides that of a product.
pub fn row_scratch(mesh: &Mesh) -> usize {
    4 * 8 * mesh.shape[2]
}

/// Fills the finest level with `shift + scale A`.
pub fn assemble(
    workers: &mut Workers,
    mesh: &Mesh,
    links: &mut Links,
    medium: &Medium,
    layout: Layout,
    [shift, scale]: [f64; 2],
) -> Survey {
    let (columns, total) = (mesh.shape[2], Mutex::new(Survey::default()));
    let slots: [Option<usize>; 3] =
        std::array::from_fn(|slot| links.offsets.iter().position(|offset| offset[slot] == 1));
    let (leak, writer) = (links.offsets.len(), LinkWriter::new(workers.simd, links));
    each_band(workers, mesh, &|rows, scratch| {
        let mut survey = Survey::default();
        for [plane, row] in rows {
            let [first, second] = [0, 1].map(|column| layout.grid_point([plane as usize, row as usize, column]));
            for column in 0..columns {
                let index: Point = [plane as usize, row as usize, column];
                let along = |axis: usize| first[axis] + column * (second[axis] - first[axis]);
                let equation = medium.equation([along(0), along(1), along(2)]);
                for (slot, array) in slots.into_iter().enumerate().filter_map(|(slot, array)| Some((slot, array?))) {
                    let link = scale * equation.links[layout.order[slot]];
                    scratch[array * columns + column] = link;
                    survey.links.include(link);
                    survey.is_cut |= link == 0.0 && (mesh.periodic[slot] || index[slot] + 1 < mesh.shape[slot]);
                }
                scratch[leak * columns + column] = scale * equation.leak + shift * equation.volume;
                survey.leaks.include(scratch[leak * columns + column]);
            }
            scratch
                .chunks_exact_mut(columns)
                .take(leak + 1)
                .enumerate()
                .for_each(|(array, values)| writer.put(array, [plane, row], values));
        }
        let mut total = total.lock().unwrap_or_else(PoisonError::into_inner);
        total.links.merge(survey.links);
        total.leaks.merge(survey.leaks);
        total.is_cut |= survey.is_cut;
    });
    let Survey { links, leaks, is_cut } = total.into_inner().unwrap_or_else(PoisonError::into_inner);
    let mut most = [-links.least, links.most, -leaks.least, leaks.most, f64::from(is_cut)];
    workers.reduce(mesh, &mut most, |_, a, b| a.max(b));
    let [links, leaks] = [0, 2].map(|at| Extremes { least: -most[at], most: most[at + 1] });
    Survey { links, leaks, is_cut: most[4] > 0.0 }
}

/// Fills in the inverse diagonal. Where links are negative, it is damped so that `‖D⁻¹A‖ ≤ 2` still holds.
///
/// Returns the extremes of the diagonal, and the least share of it that is leak.
pub fn invert_diagonal(workers: &mut Workers, mesh: &Mesh, links: &mut Links) -> (Extremes, f64) {
    let (simd, leak, total) = (workers.simd, links.offsets.len(), Mutex::new((Extremes::default(), f64::INFINITY)));
    let (arrays, writer) = links.high.split_last();
    each_band(workers, mesh, &|rows, scratch| {
        let (sums, damped) =
            bytemuck::cast_slice_mut::<f64, f32>(&mut scratch[..mesh.shape[2]]).split_at_mut(mesh.shape[2]);
        let (mut extremes, mut leakiest) = (Extremes::default(), f32::INFINITY);
        for at @ [plane, row] in rows {
            let leaks = arrays.row(leak, at, 0);
            sums.copy_from_slice(leaks);
            damped.iter_mut().zip(leaks).for_each(|(damped, leak)| *damped = 0.5 * leak);
            for (array, &[i, j, k]) in links.offsets.iter().enumerate() {
                for links in [arrays.row(array, at, 0), arrays.row(array, [plane - i, row - j], -k)] {
                    sums.iter_mut().zip(links).for_each(|(sum, link)| *sum += link);
                    damped.iter_mut().zip(links).for_each(|(sum, &link)| *sum += if link > 0.0 { link } else { 0.0 });
                }
            }
            for ((sum, damped), leak) in sums.iter_mut().zip(&*damped).zip(leaks) {
                let diagonal = if *sum > f32::MIN_POSITIVE { sum.max(*damped) } else { 0.0 };
                extremes.include(diagonal.into());
                *sum = if diagonal > 0.0 { diagonal.recip() } else { 0.0 };
                leakiest = if diagonal > 0.0 && leak * *sum < leakiest { leak * *sum } else { leakiest };
            }
            writer.put(simd, leak + 1, at, sums);
        }
        let mut total = total.lock().unwrap_or_else(PoisonError::into_inner);
        total.0.merge(extremes);
        total.1 = total.1.min(leakiest.into());
    });
    let (diagonal, leakiest) = total.into_inner().unwrap_or_else(PoisonError::into_inner);
    let mut most = [-diagonal.least, diagonal.most, -leakiest];
    workers.reduce(mesh, &mut most, |_, a, b| a.max(b));
    (Extremes { least: -most[0], most: most[1] }, -most[2])
}

/// Bands of a product recompute this many coarse planes at their ends, so they must be a good deal thicker.
const THICKNESS: usize = 16;

/// The Galerkin product from one level to the next, on the coarse planes that this rank restricts to.
pub struct Coarsening {
    pub product: Product,
    pub planes: Range<usize>,
    /// Of the fine level.
    pub columns: usize,
}

impl Coarsening {
    fn bands(&self) -> usize {
        self.product.work(self.planes.clone()).len().div_ceil(THICKNESS)
    }

    pub fn reserve(&self, workers: &mut Workers, coarse: &Links) -> Result<(), StencilError> {
        workers.reserve(
            self.bands(),
            (self.product.scratch_len() + self.columns) * if coarse.low.is_some() { 8 } else { 4 },
        )
    }

    /// Fills a transfer's weights and the coarse level's links.
    pub fn run(&self, workers: &mut Workers, fine: &Links, weights: [Option<&mut Arrays>; 3], coarse: &mut Links) {
        let (weights, coarse) =
            (weights.map(|weights| weights.map(Arrays::writer)), LinkWriter::new(workers.simd, coarse));
        workers.bands(self.product.work(self.planes.clone()), self.bands(), &|planes, scratch| match coarse.low {
            Some(_) => self.band::<f64>(planes, scratch.elements_mut(), fine, weights, coarse),
            None => self.band::<f32>(planes, scratch.elements_mut(), fine, weights, coarse),
        });
    }

    fn band<T: NdFloat + Element>(
        &self,
        planes: Range<usize>,
        scratch: &mut [T],
        fine: &Links,
        weights: [Option<Writer>; 3],
        coarse: LinkWriter,
    ) {
        let (row, scratch) = scratch.split_at_mut(self.columns);
        self.product.run(planes, scratch, &mut Levels { fine, weights, coarse, row });
    }
}

struct Levels<'a, T> {
    fine: &'a Links,
    weights: [Option<Writer<'a>>; 3],
    coarse: LinkWriter<'a>,
    row: &'a mut [T],
}

impl<T: NdFloat + Element> Store<T> for Levels<'_, T> {
    fn load(&self, array: usize, at: [isize; 2], row: &mut [T]) {
        row.iter_mut().zip(self.fine.high.row(array, at)).for_each(|(value, high)| *value = T::narrow(high.widen()));
        if let Some(low) = self.fine.low.as_ref().filter(|_| self.coarse.low.is_some()) {
            row.iter_mut().zip(low.row(array, at)).for_each(|(value, low)| *value += T::narrow(low.widen()));
        }
    }

    fn keep_weights(&mut self, axis: usize, side: usize, at: [isize; 2], row: &[T]) {
        self.weights[axis].expect("arrays for each axis that coarsens").put(self.coarse.simd, side, at, row);
    }

    fn keep_operator(&mut self, array: usize, at: [isize; 2], row: &[T]) {
        let copy = &mut self.row[..row.len()];
        copy.copy_from_slice(row);
        self.coarse.put(array, at, copy);
    }
}

/// Whether each axis is coupled at least a third as strongly as the strongest, on average over a sample of the points.
/// Coarsening a laminate along its layers first keeps it from stalling the cycle.
pub fn strong_axes(
    workers: &mut Workers,
    mesh: &Mesh,
    links: &Links,
    width: impl Fn(usize, usize) -> f64,
) -> [bool; 3] {
    let mut shares = [0.0; 3];
    let sample = mesh
        .shape
        .map(|len| Span::of(len).into_iter().step_by((len / if mesh.shape.contains(&1) { 200 } else { 32 }) | 1));
    for (plane, row) in sample[0]
        .clone()
        .filter(|&plane| mesh.planes.has(plane))
        .flat_map(|plane| sample[1].clone().map(move |row| (plane, row)))
    {
        for column in sample[2].clone() {
            let strengths = [0, 1, 2].map(|axis| {
                let along = links.offsets.iter().enumerate().filter(|(_, offset)| offset[axis] != 0);
                let both = along.map(|(array, &[i, j, k])| {
                    let behind = links.high.row(array, [plane - i, row - j]);
                    let wrapped =
                        if mesh.periodic[2] { (column - k).rem_euclid(behind.len() as isize) } else { column - k };
                    links.high.row(array, [plane, row])[column as usize] + behind.get(wrapped as usize).unwrap_or(&0.0)
                });
                f64::from(both.sum::<f32>().max(0.0)) * width(axis, [plane, row, column][axis] as usize).powi(2)
            });
            let total: f64 = strengths.iter().sum();
            (0..3).filter(|_| total > 0.0).for_each(|axis| shares[axis] += strengths[axis] / total);
        }
    }
    workers.reduce(mesh, &mut shares, |_, a, b| a + b);
    shares.map(|share| 3.0 * share >= shares[0].max(shares[1]).max(shares[2]))
}
