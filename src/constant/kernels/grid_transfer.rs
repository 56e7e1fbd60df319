//! The stages that prolong and restrict.
//!
//! Work along rows needs shuffles, so it is done where the rows are fewest: first in a prolongation, and last in a
//! restriction. A plane that is half done serves several others, so a ring buffer keeps the latest few. That only saves
//! time: whatever is not found there is computed again, to the same bits.

use stencilmg_stencils::galerkin::Band;

use super::along_rows::AlongRows;
use super::array::{Array, Order, Storage};
use super::blend::Blend;
use super::combine::{Affine, Combine, Reduction, Summand, copy};
use super::pass::Pass;
use super::relax::{Relax, Update};
use super::stage::{Defect, Operand, Restricted};
use super::transfer::{BLOCK_MARGIN, Transfer, support};
use super::workers::{Part, Scratch};
use crate::constant::mesh::Mesh;
use crate::precision::Precision;
use crate::simd::{BLOCK, Region, Span};

/// The rows of so many blocks are restricted together, while the fine rows under them are still in the nearest cache.
const CACHED_BLOCKS: usize = 160;

/// Stored numbers times one of these stay well within the range of f32.
const MODERATE_FACTORS: std::ops::Range<f64> = 1e-12..1e12;

/// Which planes a ring buffer holds, and which rows and blocks of them.
#[derive(Default)]
pub(super) struct Ring {
    extent: [Span; 2],
    planes: [Option<isize>; Band::WIDTH],
}

impl Ring {
    /// Claims a slot for a plane. Returns the slot, and whether the plane is there already.
    fn claim(&mut self, plane: isize, extent: [Span; 2], slots: usize) -> (isize, bool) {
        if self.extent != extent {
            *self = Self { extent, ..Self::default() };
        }
        let slot = plane.rem_euclid(slots as isize);
        (slot, self.planes[slot as usize].replace(plane) == Some(plane))
    }
}

/// The elements of the parts of scratch that a transfer needs: prolonged, restricted, and a plane.
pub(super) fn scratch_lens(mesh: &Mesh, transfer: &Transfer) -> [usize; 3] {
    let [_, rows, blocks] = mesh.tile;
    let blocks = (blocks + 1 + 2 * BLOCK_MARGIN).min(mesh.blocks() + 1);
    let overlap = if transfer.coarsened()[1] { Band::WIDTH } else { 0 };
    let coarse_rows = if transfer.coarsened()[1] { rows.div_ceil(2) + overlap / 2 } else { rows };
    // A block more than there can be covers whatever `Storage::halves` adds.
    let plane = |rows: usize| 2 * (rows * (blocks + 1) + 6) * BLOCK;
    let [prolonged, restricted] = transfer.most_planes.map(|planes| planes * plane(coarse_rows));
    [prolonged, restricted, plane(rows + overlap)]
}

fn scratch_array<'a>(
    scratch: &Scratch<'a>,
    part: Part,
    precision: Precision,
    [planes, rows, blocks]: Region,
) -> Array<'a> {
    scratch.memory(part).array(0, precision, Storage::halves(Order::Halves, [planes, rows], blocks.len()))
}

/// A restriction, as its stage describes it.
pub(super) struct Restriction {
    pub to: Operand,
    pub what: Restricted,
    pub factor: f64,
    pub measure: Option<f64>,
}

/// Some coarse rows and blocks, and what they are restricted from.
struct Footing {
    coarse: [Span; 2],
    rows: Span,
    /// These may run past the ends of a periodic row.
    blocks: Span,
    precision: Precision,
}

impl Pass<'_> {
    /// `to ← map(to, P from)`, in at most a tile.
    ///
    /// # Safety
    /// As for [`Pass::visit`].
    pub(super) unsafe fn prolong(&self, scratch: &mut Scratch, to: &Array, from: &Array, map: Affine, region: Region) {
        let (transfer, [planes, rows, blocks]) = (self.transfer(), region);
        let [across_planes, across_rows, _] = &transfer.bands.interpolation;
        let (coarse_rows, slots) = (support(across_rows, rows), transfer.most_planes[0]);
        // An interpolant of f32 has no more digits than that, even if it is stored as f64.
        let is_single = to.is_natural(Precision::F64)
            && from.precision() == Precision::F32
            && map.keep == 0.0
            && MODERATE_FACTORS.contains(&map.factor);
        let ring = scratch_array(
            scratch,
            Part::Prolonged,
            if is_single { Precision::F32 } else { to.precision().arithmetic() },
            [Span::of(slots), coarse_rows, blocks],
        );
        let ring = ring.shifted(blocks.start);
        for plane in planes {
            let (mut parents, mut count) = ([(0, 0.0); Band::WIDTH], 0);
            for (parent, weight) in across_planes.entries(plane) {
                let (slot, is_ready) = scratch.state.prolonged.claim(parent, [coarse_rows, blocks], slots);
                parents[count] = (slot, map.factor * weight.hi);
                count += 1;
                let available = Span::of(from.storage().columns.div_ceil(2 * BLOCK));
                // SAFETY: the caller's promise. No stage of this pass writes `from`, and the ring is this thread's.
                unsafe {
                    match &transfer.columns {
                        _ if is_ready => {}
                        Some([band, _]) => {
                            let (planes, rows, ring_len) = ([slot, parent], coarse_rows, available.len());
                            AlongRows { band, to: &ring, from, planes, rows, blocks, available, ring: ring_len }
                                .prolong(self.simd);
                        }
                        None => {
                            let region = [Span::single(parent), coarse_rows, blocks];
                            copy(self.simd, &ring.plane_as(slot, parent), from, Affine::set(1.0), region);
                        }
                    }
                }
            }
            let (planes, band, prefetch) = (&parents[..count], Some(across_rows), &mut scratch.state.prefetch);
            // SAFETY: as above.
            unsafe {
                Blend { to, keep: map.keep, from: &ring, planes, band, plane, rows, blocks, prefetch }.run_on(self.simd)
            };
        }
    }

    /// Restricts to the coarse points that are anchored in at most a tile.
    ///
    /// # Safety
    /// As for [`Pass::visit`].
    pub(super) unsafe fn restrict(&self, scratch: &mut Scratch, restriction: &Restriction, region: Region) {
        let (transfer, to) = (self.transfer(), self.array(restriction.to));
        let [planes, rows, blocks] = [0, 1, 2].map(|axis| transfer.anchors[axis].coarse(region[axis]));
        if rows.is_empty() || blocks.is_empty() {
            return;
        }
        let footing = self.footing(restriction, [rows, blocks]);
        let (across_planes, slots) = (&transfer.bands.restriction[0], transfer.most_planes[1]);
        let ring = scratch_array(scratch, Part::Restricted, footing.precision, [Span::of(slots), rows, footing.blocks]);
        for plane in planes {
            let (mut children, mut count) = ([(0, 0.0); Band::WIDTH], 0);
            for (child, weight) in across_planes.entries(plane) {
                let (slot, is_ready) = scratch.state.restricted.claim(child, [rows, footing.blocks], slots);
                children[count] = (slot, restriction.factor * weight.hi);
                count += 1;
                let measure =
                    restriction.measure.filter(|_| first_read_by(across_planes, Span::single(plane)).has(child));
                if !is_ready || measure.is_some() {
                    // SAFETY: the caller's promise, and the ring is this thread's.
                    unsafe {
                        self.restrict_rows(
                            scratch,
                            restriction.what,
                            measure,
                            &footing,
                            &ring.plane_as(slot, child),
                            child,
                        )
                    };
                }
            }
            let blended =
                scratch_array(scratch, Part::Plane, footing.precision, [Span::single(plane), rows, footing.blocks]);
            let (planes, window) = (&children[..count], Span::of(footing.blocks.len()));
            let prefetch = &mut scratch.state.prefetch;
            // SAFETY: as above. Each coarse point has one anchor, so no other thread writes these.
            let max_norm = unsafe {
                Blend {
                    to: &blended,
                    keep: 0.0,
                    from: &ring,
                    planes,
                    band: None,
                    plane,
                    rows,
                    blocks: window,
                    prefetch,
                }
                .run_on(self.simd);
                if let Some([_, band]) = &transfer.columns {
                    let (planes, available, ring) = ([plane; 2], footing.blocks, self.mesh.blocks());
                    AlongRows { band, to, from: &blended, planes, rows, blocks, available, ring }.restrict(self.simd)
                } else {
                    let (from, mut reduction) = (blended.shifted(blocks.start), Reduction::default());
                    let (map, summand, region) =
                        (Affine::set(1.0), Summand::Nothing, [Span::single(plane), rows, blocks]);
                    Combine {
                        to: Some(to),
                        from: Some(&from),
                        map,
                        summand,
                        region,
                        reduction: &mut reduction,
                        prefetch: None,
                    }
                    .run_on(self.simd, Precision::F32);
                    reduction.max_norm
                }
            };
            scratch.state.reductions.restricted = scratch.state.reductions.restricted.max(max_norm);
        }
    }

    fn footing(&self, restriction: &Restriction, coarse @ [rows, blocks]: [Span; 2]) -> Footing {
        let (transfer, all) = (self.transfer(), self.mesh.own[2]);
        let around = Span::new(2 * blocks.start, 2 * blocks.end).grown(BLOCK_MARGIN);
        let blocks = match transfer.columns {
            None => blocks,
            Some(_) if !self.mesh.periodic[2] => around.meet(all),
            Some(_) if around.len() < all.len() => around,
            Some(_) => all,
        };
        let precision = match restriction.what {
            Restricted::Residual { in_f64: true, .. } => Precision::F64,
            Restricted::Residual { .. } => self.array(restriction.to).precision().arithmetic(),
            Restricted::B | Restricted::Defect(_) => self.weights.arithmetic,
        };
        Footing { coarse, rows: support(&transfer.bands.restriction[1], rows), blocks, precision }
    }

    /// Computes what is to be restricted on one fine plane, and restricts it across rows.
    unsafe fn restrict_rows(
        &self,
        scratch: &mut Scratch,
        what: Restricted,
        measure: Option<f64>,
        footing: &Footing,
        to: &Array,
        plane: isize,
    ) {
        let Self { simd, mesh, .. } = *self;
        let (transfer, b) = (self.transfer(), self.array(Operand::B));
        let (band, rows, planes) = (&transfer.bands.restriction[1], footing.rows, Span::single(plane));
        let staging = scratch_array(scratch, Part::Plane, footing.precision, [planes, rows, footing.blocks]);
        for lap in [-1, 0, 1].map(|lap| lap * mesh.own[2].end) {
            let (blocks, shift) = (footing.blocks.shifted(-lap).meet(mesh.own[2]), footing.blocks.start - lap);
            if blocks.is_empty() {
                continue;
            }
            let (staging, to) = (&staging.shifted(shift), &to.shifted(shift));
            let step = if transfer.columns.is_some() { 2 } else { 1 };
            let core = Span::new(step * footing.coarse[1].start, step * footing.coarse[1].end).meet(blocks);
            let is_staged = !matches!(what, Restricted::B) || b.precision() != footing.precision;
            let lot = if is_staged { (CACHED_BLOCKS / blocks.len()).max(1) } else { footing.coarse[0].len() };
            let mut staged = rows.start;
            for coarse_rows in footing.coarse[0].chunks(lot) {
                let needed = support(band, coarse_rows).end.max(staged);
                let fresh = Span::new(std::mem::replace(&mut staged, needed), needed);
                // SAFETY: the caller's promise, and the staging plane is this thread's.
                unsafe {
                    if is_staged && !fresh.is_empty() {
                        self.stage_rows(scratch, what, staging, [planes, fresh, blocks]);
                    }
                    let from = if is_staged { staging } else { b };
                    if let Some(factor) = measure.filter(|_| lap == 0) {
                        self.add_to_norms(scratch, from, factor, [planes, first_read_by(band, coarse_rows), core]);
                    }
                    Blend {
                        to,
                        keep: 0.0,
                        from,
                        planes: &[(plane, 1.0)],
                        band: Some(band),
                        plane,
                        rows: coarse_rows,
                        blocks,
                        prefetch: &mut scratch.state.prefetch,
                    }
                    .run_on(simd);
                }
            }
        }
    }

    /// Takes the norms of a defect in at most a tile, without restricting it.
    ///
    /// # Safety
    /// As for [`Pass::visit`].
    pub(super) unsafe fn measure(&self, scratch: &mut Scratch, defect: Restricted, factor: f64, region: Region) {
        let [planes, rows, blocks] = region;
        for plane in planes {
            for rows in rows.chunks((CACHED_BLOCKS / blocks.len()).max(1)) {
                let region = [Span::single(plane), rows, blocks];
                let staging =
                    &scratch_array(scratch, Part::Plane, self.weights.arithmetic, region).shifted(blocks.start);
                // SAFETY: the caller's promise, and the staging plane is this thread's.
                unsafe {
                    self.stage_rows(scratch, defect, staging, region);
                    self.add_to_norms(scratch, staging, factor, region);
                }
            }
        }
    }

    unsafe fn add_to_norms(&self, scratch: &mut Scratch, residual: &Array, factor: f64, region: Region) {
        let (map, reduction) = (Affine::set(factor), &mut scratch.state.reductions.residual);
        let combine = Combine {
            to: None,
            from: Some(residual),
            map,
            summand: Summand::Squares,
            region,
            reduction,
            prefetch: None,
        };
        // SAFETY: the caller promises that region of the residual.
        unsafe { combine.run_on(self.simd, Precision::F32) };
    }

    /// Writes what is to be restricted to scratch.
    unsafe fn stage_rows(&self, scratch: &mut Scratch, what: Restricted, to: &Array, region: Region) {
        let Self { simd, mesh, weights, .. } = *self;
        let b = self.array(Operand::B);
        // SAFETY: as for `restrict`, and `to` is this thread's.
        unsafe {
            match what {
                Restricted::B => copy(simd, to, b, Affine::set(1.0), region),
                Restricted::Defect(Defect { x, b_scale, is_red }) => {
                    let update = if is_red { Update::RedDefect } else { Update::Defect };
                    let (x, prefetch) = (self.array(x), &mut scratch.state.prefetch);
                    Relax { mesh, weights, update, x, b, b_scale, to, region, prefetch }.run_on(simd);
                }
                Restricted::Residual { equation, factor, .. } => {
                    self.exact_residual(scratch, equation, region, &mut |_, prefetch, (residual, scale), region| {
                        let (map, reduction) = (Affine::set(scale * factor), &mut Reduction::default());
                        let (to, from, prefetch) = (Some(to), Some(residual), Some(prefetch));
                        Combine { to, from, map, summand: Summand::Nothing, region, reduction, prefetch }.copy(simd);
                    });
                }
            }
        }
    }
}

/// The fine indices that these coarse ones read and no earlier one does. So each fine index is measured just once.
fn first_read_by(restriction: &Band, coarse: Span) -> Span {
    let end_before = |index: isize| match index {
        0 if !restriction.periodic => 0,
        _ => support(restriction, Span::single(index - 1)).end,
    };
    Span::new(end_before(coarse.start), end_before(coarse.end))
}
