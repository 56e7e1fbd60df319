//! Fills the weights of a varying operator: the finest level from a medium, and each other from the one above.
#![expect(unsafe_code, reason = "it hands views to the threads")]

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use ndarray::NdFloat;
use stencilmg_stencils::galerkin::{Product, Store};
use stencilmg_stencils::{Medium, StencilError};

use super::{Layout, Mesh, Workers};
use crate::simd::kernel::{Arrays, Links, Writer};
use crate::simd::{Element, Region, Simd, Span};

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
    /// Positive numbers are in the order of their bits, and integers can be compared in lanes.
    #[inline(always)]
    fn include(&mut self, values: impl Iterator<Item = f64>) {
        let infinity = f64::INFINITY.to_bits();
        let (least, most) = values.map(f64::to_bits).fold((infinity - 1, 0), |(least, most): (u64, i64), bits| {
            (least.min(bits.wrapping_sub(1)), most.max(bits as i64))
        });
        self.merge(Self { least: f64::from_bits(least + 1), most: f64::from_bits(infinity.min(most as u64)) });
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
    #[inline(always)]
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
fn each_band(workers: &mut Workers, mesh: &Mesh, job: &impl Fn(Rows, &mut [f64])) {
    let rows = mesh.shape[1];
    // SAFETY: a band writes only its own rows or planes, of arrays that no other band reads.
    unsafe {
        workers.bands(
            mesh.planes.start as usize * rows..mesh.planes.end as usize * rows,
            mesh.tile_count(),
            &|band, scratch| {
                job(&mut band.map(|row| [row / rows, row % rows].map(|index| index as isize)), scratch.elements_mut());
            },
        )
    };
}

/// The bytes of scratch that the functions here need on a level, besides that of a product.
pub fn row_scratch(mesh: &Mesh) -> usize {
    5 * 8 * mesh.shape[2]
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
    let (simd, columns, total) = (workers.simd, mesh.shape[2], Mutex::new(Survey::default()));
    let slots: [Option<usize>; 3] =
        std::array::from_fn(|slot| links.offsets.iter().position(|offset| offset[slot] == 1));
    let (leak, writer) = (links.offsets.len(), LinkWriter::new(simd, links));
    each_band(workers, mesh, &|rows, mut scratch| {
        let mut survey = Survey::default();
        let mut values = [(); 5].map(|()| scratch.split_off_mut(..columns).expect("room for rows"));
        for at @ [plane, row] in rows {
            let index = [plane as usize, row as usize, 0];
            simd.vectorise(
                #[inline(always)]
                || {
                    medium.equations(
                        layout.grid_point(index),
                        layout.order[2],
                        values.each_mut().map(|row| &mut **row),
                    );
                    let [links @ .., leaks, volumes] = &mut values;
                    for (slot, array) in slots.into_iter().enumerate().filter_map(|(slot, array)| Some((slot, array?)))
                    {
                        let links = &mut *links[layout.order[slot]];
                        links.iter_mut().for_each(|link| *link *= scale);
                        survey.links.include(links.iter().copied());
                        // No link leads through a wall.
                        let inner = match slot {
                            _ if mesh.periodic[slot] => columns,
                            2 => columns - 1,
                            _ => columns * usize::from(index[slot] + 1 < mesh.shape[slot]),
                        };
                        survey.is_cut |= links[..inner].iter().fold(false, |any, link| any | (*link == 0.0));
                        writer.put(array, at, links);
                    }
                    leaks.iter_mut().zip(&**volumes).for_each(|(leak, volume)| *leak = scale * *leak + shift * volume);
                    survey.leaks.include(leaks.iter().copied());
                    writer.put(leak, at, leaks);
                },
            );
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

/// How far from a wall its leak spreads on a coarse level.
const LEAKY_RIM: isize = 2;

/// Fills in the inverse diagonal. Where links are negative, it is damped so that `‖D⁻¹A‖ ≤ 2` still holds.
///
/// Also finds what the kernels can skip. Returns the extremes of the diagonal, and the least share of it that is leak.
pub fn invert_diagonal(workers: &mut Workers, mesh: &Mesh, links: &mut Links) -> (Extremes, f64) {
    let (simd, leak, total) = (workers.simd, links.offsets.len(), Mutex::new((Extremes::default(), f64::INFINITY)));
    let (leaks_inside, has_idle) = (AtomicBool::new(false), AtomicBool::new(false));
    let inside: Region = std::array::from_fn(|axis| match mesh.shape[axis] as isize {
        len if mesh.periodic[axis] || len == 1 => Span::of(len as usize).grown(1 << 20),
        len => Span::new(LEAKY_RIM, len - LEAKY_RIM),
    });
    let (arrays, writer) = links.high.split_last();
    each_band(workers, mesh, &|rows, scratch| {
        let (sums, damped) =
            bytemuck::cast_slice_mut::<f64, f32>(&mut scratch[..mesh.shape[2]]).split_at_mut(mesh.shape[2]);
        let (mut diagonals, mut leakiest) = (Extremes::default(), f32::INFINITY.to_bits());
        for at @ [plane, row] in rows {
            simd.vectorise(
                #[inline(always)]
                || {
                    let leaks = arrays.row(leak, at, 0);
                    sums.copy_from_slice(leaks);
                    damped.iter_mut().zip(leaks).for_each(|(damped, leak)| *damped = 0.5 * leak);
                    for (array, &[i, j, k]) in links.offsets.iter().enumerate() {
                        let both = arrays.row(array, at, 0).iter().zip(arrays.row(array, [plane - i, row - j], -k));
                        for ((sum, damped), (&ahead, &behind)) in sums.iter_mut().zip(&mut *damped).zip(both) {
                            (*sum, *damped) = (*sum + ahead + behind, *damped + ahead.max(0.0) + behind.max(0.0));
                        }
                    }
                    for (sum, damped) in sums.iter_mut().zip(&*damped) {
                        *sum = if *sum > f32::MIN_POSITIVE { sum.max(*damped) } else { 0.0 };
                    }
                    diagonals.include(sums.iter().map(|&diagonal| diagonal.into()));
                    let mut idle = false;
                    for (sum, leak) in sums.iter_mut().zip(leaks) {
                        let share = if *sum > 0.0 { (leak / *sum).max(0.0).abs() } else { f32::INFINITY };
                        (leakiest, idle) = (leakiest.min(share.to_bits()), idle | (*sum == 0.0));
                        *sum = if *sum > 0.0 { sum.recip() } else { 0.0 };
                    }
                    writer.put(simd, leak + 1, at, sums);
                    let columns = inside[2].meet(Span::of(leaks.len()));
                    let inner = leaks.iter().skip(columns.start as usize).take(columns.len());
                    if inside[0].has(plane) && inside[1].has(row) && inner.fold(false, |any, leak| any | (*leak != 0.0))
                    {
                        leaks_inside.store(true, Relaxed);
                    }
                    if idle {
                        has_idle.store(true, Relaxed);
                    }
                },
            );
        }
        let mut total = total.lock().unwrap_or_else(PoisonError::into_inner);
        total.0.merge(diagonals);
        total.1 = total.1.min(f32::from_bits(leakiest).into());
    });
    let (diagonal, leakiest) = total.into_inner().unwrap_or_else(PoisonError::into_inner);
    let mut most =
        [-diagonal.least, diagonal.most, -leakiest, leaks_inside.into_inner().into(), has_idle.into_inner().into()];
    workers.reduce(mesh, &mut most, |_, a, b| a.max(b));
    (links.sealed, links.has_idle) = (if most[3] > 0.0 { Region::default() } else { inside }, most[4] > 0.0);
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
        // SAFETY: a band writes only its own rows or planes, of arrays that no other band reads.
        unsafe {
            workers.bands(self.product.work(self.planes.clone()), self.bands(), &|planes, scratch| match coarse.low {
                Some(_) => self.band::<f64>(planes, scratch.elements_mut(), fine, weights, coarse),
                None => self.band::<f32>(planes, scratch.elements_mut(), fine, weights, coarse),
            })
        };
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
    #[inline]
    fn vectorise(&self, loops: impl FnOnce()) {
        self.coarse.simd.vectorise(loops);
    }

    fn load(&self, array: usize, at: [isize; 2], row: &mut [T]) {
        row.iter_mut().zip(self.fine.high.row(array, at)).for_each(|(value, high)| *value = T::narrow(high.widen()));
        if let Some(low) = self.fine.low.as_ref().filter(|_| self.coarse.low.is_some()) {
            row.iter_mut().zip(low.row(array, at)).for_each(|(value, low)| *value += T::narrow(low.widen()));
        }
    }

    fn keep_weights(&mut self, axis: usize, at: [isize; 2], shares @ [down, up]: [&[T]; 2]) {
        let (simd, writer) = (self.coarse.simd, self.weights[axis].expect("arrays for each axis that coarsens"));
        if axis < 2 {
            return (0..2).for_each(|side| writer.put(simd, side, at, shares[side]));
        }
        // Of two neighbouring columns at most one is dropped, so one array has room for both kinds of share.
        let (between, last) = (&mut self.row[..down.len()], down.len() - 1);
        between[0] = down[0] + up[last];
        between[1..].iter_mut().zip(&down[1..]).zip(up).for_each(|((share, &down), &up)| *share = down + up);
        writer.put(simd, 0, at, between);
    }

    fn keep_operator(&mut self, array: usize, at: [isize; 2], row: &[T]) {
        let copy = &mut self.row[..row.len()];
        copy.copy_from_slice(row);
        self.coarse.put(array, at, copy);
    }
}

/// The share of each axis in the conductivity at a point, summed over a sample of the points.
pub fn shares_of_axes(
    workers: &mut Workers,
    mesh: &Mesh,
    links: &Links,
    width: impl Fn(usize, usize) -> f64,
) -> [f64; 3] {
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
                let both = along.map(|(array, _)| {
                    links.high.row(array, [plane, row])[column as usize]
                        + links.behind(array, [plane, row])[column as usize]
                });
                f64::from(both.sum::<f32>().max(0.0)) * width(axis, [plane, row, column][axis] as usize).powi(2)
            });
            let total: f64 = strengths.iter().sum();
            (0..3).filter(|_| total > 0.0).for_each(|axis| shares[axis] += strengths[axis] / total);
        }
    }
    workers.reduce(mesh, &mut shares, |_, a, b| a + b);
    shares
}
