//! The shuffles of every back end, against plain indexing.

use super::{Element, InstructionSet, Kernel, Lanes, Simd};
use crate::precision::Precision;

struct Shuffles;

fn register<V: Lanes>(value: impl Fn(usize) -> usize) -> V {
    let values: Vec<_> = (0..V::COUNT).map(|lane| V::Real::narrow(value(lane) as f64)).collect();
    // SAFETY: there is a value for each lane.
    unsafe { V::load(values.as_ptr()) }
}

fn values<V: Lanes>(registers: &[V]) -> Vec<usize> {
    let mut all = vec![V::Real::narrow(0.0); registers.len() * V::COUNT];
    for (register, to) in registers.iter().zip(all.chunks_mut(V::COUNT)) {
        // SAFETY: each chunk has room for a register.
        unsafe { register.store(to.as_mut_ptr()) };
    }
    all.into_iter().map(|value| value.widen() as usize).collect()
}

impl Kernel for Shuffles {
    type Output = ();

    fn run<V: Lanes>(self) {
        let natural: Vec<_> = (0..2 * V::COUNT).collect();
        let [first, second] = [0, V::COUNT].map(|start| register::<V>(|lane| start + lane));
        let halves = [0, 1].map(|parity| register::<V>(|lane| 2 * lane + parity));
        assert_eq!(values(&first.unzip(second)), values(&halves));
        assert_eq!(values(&halves[0].zip(halves[1])), natural);
        assert_eq!(values(&[first.right_neighbours(second)]), natural[1..][..V::COUNT]);
        assert_eq!(values(&[second.left_neighbours(first)]), natural[V::COUNT - 1..][..V::COUNT]);
        assert_eq!(values(&[first.reversed()]), Vec::from_iter((0..V::COUNT).rev()));
        let mut square = std::array::from_fn(|row| register::<V>(|lane| row * V::COUNT + lane));
        V::transpose(&mut square);
        assert_eq!(
            values(&square[..V::COUNT]),
            Vec::from_iter((0..V::COUNT.pow(2)).map(|k| k % V::COUNT * V::COUNT + k / V::COUNT))
        );
        if V::Real::PRECISION == Precision::F32 {
            let wide = V::widen_from_halves(halves);
            assert_eq!(values(&wide), natural);
            assert_eq!(values(&V::narrow_to_halves(wide)), values(&halves));
        }
    }
}

#[test]
fn shuffles_and_conversions_put_every_lane_in_its_place() {
    for simd in InstructionSet::available().map(|set| Simd::new(Some(set)).unwrap()) {
        simd.run(Precision::F32, Shuffles);
        simd.run(Precision::F64, Shuffles);
    }
}
