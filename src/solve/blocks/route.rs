//! The plan of one all-to-all: which boxes of an array go to which rank.

use std::array;

use ndarray::{ArrayView3, ArrayViewMut3};
use stencilmg_stencils::StencilError;
use stencilmg_stencils::domain::Points;

use crate::comm::{Communicator, Portions};
use crate::driver::{View, ViewMut};
use crate::simd::{Buffer, Region};
use crate::solve::filter::copy;

/// For each rank, the box of its array, and the part of that which others may take from it.
pub type Layout = Vec<[Region; 2]>;

pub struct Route {
    /// Boxes of the array that is read and of the one that is written, in the order of the ranks.
    sent: Vec<Points>,
    received: Vec<Points>,
    portions: [Portions; 2],
    /// What this rank takes from itself: from where, and to where.
    kept: Vec<[Points; 2]>,
    /// Whether no rank sends anything.
    pub is_local: bool,
}

/// Room for what is sent, and what is received.
pub type Parcels = [Buffer; 2];

impl Route {
    /// If the first axis has a period, a box that is written may run past its ends.
    pub fn new([from, to]: [&Layout; 2], period: Option<usize>, all: &mut Communicator) -> Result<Self, StencilError> {
        let own = all.rank();
        let pieces = |sender: usize, receiver: usize| {
            let images = period.map_or(0..=0, |_| -1..=1).map(|image| [image * period.unwrap_or(0) as isize, 0, 0]);
            images.filter_map(move |image| {
                let ([read, offered], [written, _]) = (from[sender], to[receiver]);
                let piece: Region = array::from_fn(|axis| offered[axis].shifted(image[axis]).meet(written[axis]));
                let within = |first: [isize; 3]| -> Points {
                    array::from_fn(|axis| {
                        (piece[axis].start - first[axis]) as usize..(piece[axis].end - first[axis]) as usize
                    })
                };
                let firsts = [array::from_fn(|axis| read[axis].start + image[axis]), written.map(|span| span.start)];
                piece.iter().all(|span| !span.is_empty()).then(|| firsts.map(within))
            })
        };
        let (mut boxes, mut counts) = ([Vec::new(), Vec::new()], [Vec::new(), Vec::new()]);
        for other in 0..from.len() {
            for (way, pieces) in [pieces(own, other), pieces(other, own)].into_iter().enumerate() {
                let before = boxes[way].len();
                boxes[way].extend(pieces.filter(|_| other != own).map(|piece| piece[way].clone()));
                counts[way].push(boxes[way][before..].iter().map(len_of).sum());
            }
        }
        let [sent, received] = boxes;
        let portions = all.portions(&counts[0]).and_then(|sent| Ok([sent, all.portions(&counts[1])?]));
        let portions = all.agree(portions)?;
        let is_local = !all.any(!sent.is_empty());
        Ok(Self { sent, received, portions, kept: pieces(own, own).collect(), is_local })
    }

    pub fn reserve(&self, parcels: &mut Parcels) -> Result<(), StencilError> {
        let mut sizes = parcels.iter_mut().zip(&self.portions);
        sizes.try_for_each(|(parcel, portions)| parcel.reserve(size_of::<f64>() * portions.total().max(1)))
    }

    /// The parcels must have room.
    pub fn carry(&self, from: View, mut to: ViewMut, [out, back]: &mut Parcels, all: &mut Communicator) {
        let shape = |piece: &Points| piece.each_ref().map(|range| range.len());
        let (out, back) =
            (&mut out.elements_mut()[..self.portions[0].total()], &mut back.elements_mut()[..self.portions[1].total()]);
        let mut rest = &mut *out;
        for piece in &self.sent {
            let packed =
                ArrayViewMut3::from_shape(shape(piece), rest.split_off_mut(..len_of(piece)).expect("it has room"));
            copy(from.within(piece), ViewMut::F64(packed.expect("one a point")), 0.0);
        }
        // A rank that has little to pack would wait for the others now, and one that has little to unpack would do so afterwards.
        let (sooner, later) = self.kept.split_at(if out.len() < back.len() { self.kept.len() } else { 0 });
        keep(sooner, from, to.view_mut());
        if !self.is_local {
            all.all_to_all((out, &self.portions[0]), (back, &self.portions[1]));
        }
        let mut rest = &*back;
        for piece in &self.received {
            let packed = ArrayView3::from_shape(shape(piece), rest.split_off(..len_of(piece)).expect("it has room"));
            copy(View::F64(packed.expect("one a point")), to.view_mut().within(piece), 0.0);
        }
        keep(later, from, to);
    }
}

fn keep(pieces: &[[Points; 2]], from: View, mut to: ViewMut) {
    for [read, written] in pieces {
        copy(from.within(read), to.view_mut().within(written), 0.0);
    }
}

fn len_of(piece: &Points) -> usize {
    piece.iter().map(|range| range.len()).product()
}
