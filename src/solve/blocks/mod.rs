//! A grid whose ranks have any blocks of it. The levels stay in slabs, and serve a [`Twin`] of the caller's stencil.

mod cut;
mod mover;
mod route;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use ndarray::{ArrayView3, ArrayViewMut3, Order};
use stencilmg_stencils::domain::Points;
use stencilmg_stencils::twin::{Site, Twin};
use stencilmg_stencils::{Domain, Point, Rim, Stencil, StencilError};

use self::cut::Cut;
use self::mover::{Mover, Way};
use crate::comm::{Communicator, Reordered, Traffic, Transport};
use crate::driver::{View, ViewMut};
use crate::precision::Precision;
use crate::simd::Buffer;

pub struct Relay {
    /// `None` after an update that failed.
    twin: Option<Twin>,
    pub turn: Point,
    /// The ranks, in the order of their slabs.
    pub transport: Arc<dyn Transport>,
    /// The caller's points, and the values of those that the boundary holds.
    block: Points,
    pub held: Rim,
    /// Fluxes are taken through a shared reference.
    arrays: Mutex<Arrays>,
}

/// The input and the output of a call, in the slabs.
pub struct Arrays {
    mover: Mover,
    copies: [Buffer; 2],
    /// Whether the caller has promised that these are still the source and the solution of the last solve.
    pub are_current: bool,
}

/// Where the two arrays of a call lie, and whether it reads its output too.
#[derive(Clone, Copy)]
pub struct Sites {
    pub input: Site,
    pub output: Site,
    pub reads_output: bool,
}

impl Relay {
    /// It has no twin until it has [followed](Self::follow) the stencil.
    pub fn new(domain: &Domain, all: &mut Communicator) -> Result<Self, StencilError> {
        let cut = Cut::of(domain, all)?;
        let transport: Arc<dyn Transport> = Arc::new(Reordered::new(all.transport(), cut.ranks.clone()));
        let turn = cut.turn;
        let mover = Mover::new(cut, domain.axes(), Communicator::new(transport.clone()));
        let arrays = Mutex::new(Arrays { mover, copies: Default::default(), are_current: false });
        let (block, held) = (domain.block(), all.agree(Rim::held(domain))?);
        Ok(Self { twin: None, turn, transport, block, held, arrays })
    }

    /// Makes the twin that of the stencil as it is now.
    pub fn follow(&mut self, stencil: &dyn Stencil) -> Result<&Twin, StencilError> {
        let (domain, old) = (stencil.domain(), self.twin.take());
        let mover = &mut self.arrays.get_mut().unwrap_or_else(PoisonError::into_inner).mover;
        let is_same =
            domain.block() == self.block && (0..3).all(|axis| domain.axes()[self.turn[axis]] == mover.axes[axis]);
        if mover.communicator.any(!is_same || !domain.is_in_blocks()) {
            return Err(StencilError::NotOffered("a change of the grid, the blocks or the kinds of boundary".into()));
        }
        self.held.fill(|point| domain.held_value(point));
        Ok(self.twin.insert(Twin::of(stencil, old, mover)?))
    }

    pub fn twin(&self) -> Result<&Twin, StencilError> {
        self.twin.as_ref().ok_or_else(|| StencilError::NotOffered("a call after an update that failed".into()))
    }

    pub fn arrays(&self) -> MutexGuard<'_, Arrays> {
        self.arrays.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Values along the twin's axes, along the caller's.
    pub fn turned_back<T: Copy>(&self, values: &mut [T]) {
        let own = values.to_vec();
        own.into_iter().zip(self.turn).for_each(|(value, axis)| values[axis] = value);
    }

    pub fn bytes(&self) -> usize {
        let Arrays { mover, copies, .. } = &*self.arrays();
        let copies: usize = copies.iter().map(Buffer::bytes).sum();
        mover.bytes() + copies + self.held.bytes() + self.twin.as_ref().map_or(0, Twin::bytes)
    }
}

impl Arrays {
    /// Does some work on the twin's arrays. Unless it fails, the output is then brought back. Returns what was sent for that too.
    pub fn lend<T>(
        &mut self,
        sites: Sites,
        (input, mut output): (View, ViewMut),
        work: impl FnOnce(View, ViewMut) -> Result<T, StencilError>,
    ) -> Result<(T, Traffic), StencilError> {
        let (turn, arrays) = (self.mover.cut.turn, [(sites.input, input.view()), (sites.output, output.view())]);
        let [of_input, of_output] = self.make_room(arrays)?;
        let Self { mover, copies: [first, second], .. } = self;
        mover.communicator.traffic = Traffic::default();
        let mut own_input = of_input.map(|format| array_in(first, format, mover.shape_at(sites.input)));
        let mut own_output = of_output.map(|format| array_in(second, format, mover.shape_at(sites.output)));
        if let Some(copy) = &mut own_input {
            mover.take((sites.input, Way::ToSlabs), input, copy.view_mut())?;
        }
        if let Some(copy) = own_output.as_mut().filter(|_| sites.reads_output) {
            mover.take((sites.output, Way::ToSlabs), output.view(), copy.view_mut())?;
        }
        let input = own_input.as_ref().map_or(input.view().permuted(turn), ViewMut::view);
        let outcome = work(input, own_output.as_mut().map_or(output.view_mut().permuted(turn), ViewMut::view_mut))?;
        if let Some(copy) = own_output {
            mover.take((sites.output, Way::ToBlocks), copy.view(), output)?;
        }
        Ok((outcome, mover.communicator.traffic))
    }

    /// The twin's form of a source, if one is given, and of a solution.
    pub fn read<'a>(&'a mut self, f: Option<View<'a>>, u: View<'a>) -> Result<[View<'a>; 2], StencilError> {
        let formats = self.make_room([f.unwrap_or(u), u].map(|array| (Site::Points, array)))?;
        let Self { mover, copies: [first, second], are_current } = self;
        let shape = mover.shape_at(Site::Points);
        let mut read = |array: View<'a>, buffer: &'a mut Buffer, format: Option<Precision>| {
            if let Some(format) = format.filter(|_| !*are_current) {
                mover.take((Site::Points, Way::ToSlabs), array.view(), array_in(buffer, format, shape))?;
            }
            Ok::<_, StencilError>(match format {
                None => array.permuted(mover.cut.turn),
                Some(Precision::F32) => {
                    View::F32(ArrayView3::from_shape(shape, buffer.elements()).expect("it has room"))
                }
                Some(_) => View::F64(ArrayView3::from_shape(shape, buffer.elements()).expect("it has room")),
            })
        };
        let u = read(u, second, formats[1])?;
        Ok([f.map_or(Ok(u), |f| read(f, first, formats[0]))?, u])
    }

    /// Gives the format of each array's copy, which is f32 only if all points are. An array that is a slab already needs none,
    /// unless its rows would have gaps.
    fn make_room(&mut self, arrays: [(Site, View); 2]) -> Result<[Option<Precision>; 2], StencilError> {
        let mut are_double =
            arrays.map(|(_, array)| u8::from(array.precision() == Precision::F64 && !array.shape().contains(&0)));
        self.mover.communicator.reduce(&mut are_double, |_, own, other| own | other);
        let (mut formats, mut outcome) = ([None; 2], Ok(()));
        for (slot, (site, array)) in arrays.into_iter().enumerate() {
            let (turned, shape) = (array.permuted(self.mover.cut.turn), self.mover.shape_at(site));
            let format = if are_double[slot] == 1 { Precision::F64 } else { Precision::F32 };
            let is_ready = (turned.shape(), turned.order(), turned.precision()) == (shape, Some(Order::C), format);
            if !(self.mover.moves_nothing(site)? && is_ready) {
                formats[slot] = Some(format);
                outcome = outcome
                    .and(self.copies[slot].reserve_untouched(format.bytes() * shape.iter().product::<usize>().max(1)));
            }
        }
        self.mover.communicator.agree(outcome).map(|()| formats)
    }
}

fn array_in(buffer: &mut Buffer, format: Precision, shape: Point) -> ViewMut<'_> {
    match format {
        Precision::F32 => ViewMut::F32(ArrayViewMut3::from_shape(shape, buffer.elements_mut()).expect("it has room")),
        _ => ViewMut::F64(ArrayViewMut3::from_shape(shape, buffer.elements_mut()).expect("it has room")),
    }
}
