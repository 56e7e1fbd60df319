//! Runs the stages of a level as one wavefront, over planes and strips.

use std::marker::PhantomData;

use stencilmg_stencils::StencilError;

use crate::separable::chain::Chain;
use crate::separable::hierarchy::{Context, Natural, Work};
use crate::separable::level::Level;
use crate::separable::tables::{Bundle, MOST_STRIPS, Shape};
use crate::simd::{Buffer, Element, Kernel, Lanes, Queue, Span};
use crate::wavefront::{Axis, Tile, Wavefront, lags};

/// More than any pass has.
pub const MOST_STAGES: usize = 32;

/// Fewer elements than this are not worth another thread.
const LEAST_SHARED: usize = 1 << 14;

/// A level with fewer stays in cache, and gains nothing from prefetching.
const LEAST_PREFETCHED: usize = 1 << 17;

/// What a thread keeps.
#[derive(Default)]
#[repr(align(128))]
pub struct Worker {
    /// A bundle.
    scratch: Buffer,
    plane: Buffer,
    prefetch: Queue,
}

impl Worker {
    pub fn reserve(&mut self, finest: Shape, size: usize) -> Result<(), StencilError> {
        self.scratch.reserve_untouched(finest.stride() * size)?;
        let strips = if finest.planes > 1 { finest.strips.min(MOST_STRIPS) } else { 0 };
        self.plane.reserve_untouched(2 * strips * finest.stride() * size)
    }

    pub fn bytes(&self) -> usize {
        self.scratch.bytes() + self.plane.bytes()
    }
}

/// The lines of the even or the odd planes, in one half.
#[derive(Clone, Copy)]
pub struct Quarter {
    pub plane: usize,
    pub half: usize,
}

#[derive(Clone, Copy)]
pub enum Stage {
    /// `b ←` the caller's.
    Import,
    /// The caller's `x ← x`.
    Export,
    Clear,
    /// `x ← x + ω T⁻¹ (b - A x)`, where `T` is the part of `A` within the lines.
    Relax {
        quarter: Quarter,
        omega: f64,
    },
    Defect,
    /// The coarse `b ← Pᵀ` times the defect, or times `b`.
    Restrict {
        of_defect: bool,
    },
    /// Both at once, a plane at a time, so that the defect never leaves the cache.
    RestrictDefect,
    /// `x ← P x_c`, or `x` plus that.
    Prolong {
        adds: bool,
    },
}

impl Stage {
    /// What it writes, and what it reads in the next plane and in the next strip. There is a bit for each quarter of `x`, one
    /// for `b` and one for the defect.
    fn footprint(self, halves_planes: bool) -> (u8, [u8; 2]) {
        let ([x, b, defect], of) = ([15, 16, 32], |plane: usize, half: usize| 1 << (2 * plane + half));
        match self {
            Self::Import => (b, [0; 2]),
            Self::Export => (0, [0; 2]),
            Self::Clear | Self::Prolong { .. } => (x, [0; 2]),
            Self::Relax { quarter: Quarter { plane, half }, .. } => {
                (of(plane, half), [of(1 - plane, half), of(plane, 1 - half)])
            }
            Self::Defect => (defect, [x; 2]),
            Self::RestrictDefect => (0, [x; 2]),
            Self::Restrict { of_defect } => (
                0,
                [halves_planes, !halves_planes].map(|reaches| u8::from(reaches) * if of_defect { defect } else { b }),
            ),
        }
    }
}

/// The defect has the sums of its squares and of those of `D x`. An export has `x·b`, and the max norm of `x`.
#[derive(Clone, Copy, Default)]
pub struct Measured {
    pub sums: [f64; 2],
    pub max_norm: f64,
}

/// Memory that the threads of a pass share.
#[derive(Clone, Copy)]
pub(super) struct Shared<'a>(*mut u8, usize, PhantomData<&'a mut [u8]>);

// SAFETY: it is reached only through unsafe methods, whose callers answer for other threads.
unsafe impl Sync for Shared<'_> {}

impl<'a> Shared<'a> {
    fn new<T>(items: &'a mut [T]) -> Self {
        Self(items.as_mut_ptr().cast(), size_of_val(items), PhantomData)
    }

    #[inline(always)]
    fn first<T>(self, start: usize, len: usize) -> *mut T {
        assert!((start + len) * size_of::<T>() <= self.1 && self.0.cast::<T>().is_aligned());
        self.0.cast::<T>().wrapping_add(start)
    }

    /// # Safety
    /// Nothing may write those elements while the result is in use.
    #[inline(always)]
    pub unsafe fn get<T: Element>(self, start: usize, len: usize) -> &'a [T] {
        // SAFETY: the caller's promise. The bounds are checked, and any bits are an element.
        unsafe { std::slice::from_raw_parts(self.first(start, len), len) }
    }

    /// # Safety
    /// Nothing else may use those elements while the result is in use.
    #[inline(always)]
    pub unsafe fn get_mut<T: Element>(self, start: usize, len: usize) -> &'a mut [T] {
        // SAFETY: as above.
        unsafe { std::slice::from_raw_parts_mut(self.first(start, len), len) }
    }
}

/// A vector of a level, as one stage on one thread may use it.
#[derive(Clone, Copy)]
pub(super) struct Vector<'a>(Shared<'a>, pub Shape, usize);

impl<'a> Vector<'a> {
    #[inline(always)]
    fn start(self, bundle: Bundle) -> usize {
        self.1.start(Bundle { plane: bundle.plane * self.2, ..bundle })
    }

    /// Asks for both halves of some strips in some planes, as far as there are any. Its elements have so many bytes.
    pub fn want(self, [planes, strips]: [Span; 2], size: usize, queue: &mut Queue) {
        let Self(Shared(first, ..), shape, _) = self;
        let (strips, bundle) = (strips.meet(Span::of(shape.strips)), shape.stride() * size);
        for plane in planes.into_iter().filter(|_| !strips.is_empty()) {
            let plane = plane.rem_euclid(shape.planes as isize) as usize;
            let start = shape.start(Bundle { plane, half: 0, strip: strips.start as usize }) * size;
            queue.want(first.addr() + start, (shape.strips * bundle) as isize, strips.len() * bundle, 2);
        }
    }

    /// From a lane of the first row on.
    ///
    /// # Safety
    /// The stage's footprint must cover it, and this thread must not be writing it.
    #[inline(always)]
    pub unsafe fn lanes<R: Element>(self, bundle: Bundle, lane: usize) -> &'a [R] {
        // SAFETY: the wavefront keeps other threads off the footprint. The bundle's spare row is never written.
        unsafe { self.0.get(self.start(bundle) + lane, self.1.len()) }
    }

    /// # Safety
    /// The stage must be one that writes it, and this thread must not use it in another way.
    #[inline(always)]
    pub unsafe fn bundle_mut<R: Element>(self, bundle: Bundle) -> &'a mut [R] {
        // SAFETY: as above.
        unsafe { self.0.get_mut(self.start(bundle), self.1.len()) }
    }
}

pub struct Pass<'a> {
    pub(super) level: &'a Level,
    pub(super) x: Vector<'a>,
    pub(super) b: Vector<'a>,
    pub(super) defect: Vector<'a>,
    /// The `x` and the `b` of the next level, and its planes and columns.
    pub(super) coarse: Option<(Vector<'a>, Vector<'a>, [&'a Chain; 2])>,
    pub(super) rows: &'a Buffer,
    pub(super) natural_b: &'a [u8],
    pub(super) natural_x: Shared<'a>,
    pub(super) pitch: usize,
    measured: Shared<'a>,
}

impl Pass<'_> {
    /// Asks for what the next tile will be the first to touch, at a pace that spreads that over the lines of this one. The
    /// function gives the planes and strips of a stage there.
    fn queue_prefetches(&self, next: impl Fn(usize) -> Option<[Span; 2]>, size: usize, queue: &mut Queue) {
        let (level, mut has_b, mut turns) = (self.level, false, 0);
        for (index, stage) in level.queue.iter().enumerate() {
            let Some(region @ [planes, strips]) = next(index) else { continue };
            let halved = |span: Span| Span::new(span.start.div_euclid(2) + 1, span.end.div_euclid(2) + 1);
            let below = if level.halves_planes {
                [halved(planes), strips]
            } else if level.shape.has_whole_planes() {
                region
            } else {
                [planes, halved(strips)]
            };
            match (stage, self.coarse) {
                (Stage::Prolong { .. }, Some((x, ..))) => {
                    x.want(below, size, queue);
                    self.x.want(region, size, queue);
                }
                (Stage::Restrict { .. } | Stage::RestrictDefect, Some((_, b, _))) => b.want(below, size, queue),
                (Stage::Relax { .. } | Stage::Defect, _) => {
                    let quarters = if let Stage::Defect = stage { 4 } else { 1 };
                    turns += quarters * planes.len() * strips.len() * level.shape.rows / 2;
                    if !std::mem::replace(&mut has_b, true) {
                        self.b.want(region, size, queue);
                    }
                }
                _ => {}
            }
        }
        queue.pace(turns, 2 * level.shape.lanes * size);
    }

    /// Runs the level's queue.
    pub fn run(level: &mut Level, coarse: Option<&mut Level>, context: &mut Context) -> Measured {
        let (Work { precision, rows, defect, measured, workers }, shape) = (&mut *context.work, level.shape);
        let Natural { b: natural_b, x: ref mut natural_x, pitch, simd, threads } = context.natural;
        let ([mut x, mut b], measured) =
            ([&mut level.x, &mut level.b].map(std::mem::take), &mut measured[..shape.planes * shape.strips]);
        let [x_shared, b_shared, defect] =
            [&mut x, &mut b, defect].map(|buffer| Vector(Shared::new(buffer.bytes_mut()), shape, 1));
        let coarse = coarse.map(|Level { x, b, shape, planes, columns, .. }| {
            (
                Vector(Shared::new(x.bytes_mut()), *shape, 1),
                Vector(Shared::new(b.bytes_mut()), *shape, 1),
                [&*planes, &*columns],
            )
        });
        let natural_x = Shared::new(natural_x);
        let pass = Pass {
            level,
            x: x_shared,
            b: b_shared,
            defect,
            coarse,
            rows,
            natural_b,
            natural_x,
            pitch,
            measured: Shared::new(measured),
        };

        let is_whole = shape.has_whole_planes();
        let counts = [shape.planes, if is_whole { 1 } else { shape.strips }, 1];
        let (wraps, tile) = (
            [level.planes.is_ring(), level.columns.is_ring(), false],
            [1, if shape.planes > 1 { MOST_STRIPS } else { 1 }, 1],
        );
        let axes = [0, 1, 2].map(|axis| {
            let own = Span::of(counts[axis]);
            Axis { own, limits: own, wraps: counts[axis] > 1 && wraps[axis], tile: tile[axis] }
        });
        let (stages, lags) = (
            &level.queue,
            lags::<MOST_STAGES>(level.queue.iter().map(|stage| stage.footprint(level.halves_planes)), counts),
        );
        let threads = threads.min(shape.stored() / LEAST_SHARED).clamp(1, workers.len());
        Wavefront::new(axes, &lags[..stages.len()], threads).run(workers, &|worker, tile| {
            let region = |tile: &Tile, index: usize| {
                tile.region(index)
                    .map(|[planes, strips, _]| [planes, if is_whole { Span::of(shape.strips) } else { strips }])
            };
            worker.prefetch.clear();
            if let Some(next) = tile.next().filter(|_| shape.stored() >= LEAST_PREFETCHED) {
                pass.queue_prefetches(|index| region(&next, index), precision.bytes(), &mut worker.prefetch);
            }
            for (index, &stage) in stages.iter().enumerate() {
                let Some([planes, strips]) = region(tile, index) else { continue };
                simd.run(*precision, Visit { pass: &pass, stage, planes, strips, worker });
            }
        });

        let measures =
            stages.iter().any(|stage| matches!(stage, Stage::Defect | Stage::RestrictDefect | Stage::Export));
        (level.x, level.b) = (x, b);
        // Strips are added up in order, so the result does not depend on the threads.
        measured.iter().filter(|_| measures).fold(Measured::default(), |total, strip| Measured {
            sums: [total.sums[0] + strip.sums[0], total.sums[1] + strip.sums[1]],
            max_norm: total.max_norm.max(strip.max_norm),
        })
    }
}

/// One stage on its planes and strips of a tile.
struct Visit<'a> {
    pass: &'a Pass<'a>,
    stage: Stage,
    planes: Span,
    strips: Span,
    worker: &'a mut Worker,
}

impl Kernel for Visit<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { pass, stage, planes, strips, worker: Worker { scratch, plane, prefetch } } = self;
        let in_plane = Vector(Shared::new(plane.bytes_mut()), pass.level.shape, 0);
        let defect = if let Stage::RestrictDefect = stage { in_plane } else { pass.defect };
        let shape = pass.level.shape;
        assert!(shape.lanes == V::COUNT);
        for plane in planes.into_iter().map(|plane| plane.rem_euclid(shape.planes as isize) as usize) {
            for strip in strips.into_iter().map(|strip| strip.rem_euclid(shape.strips as isize) as usize) {
                let [even, odd] = [0, 1].map(|half| Bundle { plane, half, strip });
                // SAFETY: the wavefront has given this thread the stage on this strip, with lags that cover its footprint.
                unsafe {
                    let slot = pass.measured.first::<Measured>(plane * shape.strips + strip, 1);
                    match stage {
                        Stage::Import => pass.import::<V>(even),
                        Stage::Export => slot.write(pass.export::<V>(even)),
                        Stage::Clear => [even, odd]
                            .into_iter()
                            .for_each(|bundle| pass.x.bundle_mut(bundle).fill(V::Real::narrow(0.0))),
                        Stage::Relax { quarter, .. } if quarter.plane != plane % 2 => {}
                        Stage::Relax { quarter, omega } => {
                            pass.relax(
                                Bundle { half: quarter.half, ..even },
                                V::splat(omega),
                                scratch.elements_mut(),
                                prefetch,
                            );
                        }
                        Stage::Defect | Stage::RestrictDefect => {
                            slot.write(pass.defect::<V>([even, odd], defect, prefetch))
                        }
                        Stage::Restrict { of_defect } => {
                            pass.restrict::<V>(if of_defect { defect } else { pass.b }, even)
                        }
                        Stage::Prolong { adds } => pass.prolong::<V>(even, adds),
                    }
                }
            }
            for strip in (0..shape.strips).filter(|_| matches!(stage, Stage::RestrictDefect)) {
                // SAFETY: as above. That stage has whole planes, and this defect is the thread's own.
                unsafe { pass.restrict::<V>(defect, Bundle { plane, half: 0, strip }) };
            }
        }
    }
}
