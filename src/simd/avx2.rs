//! The back end for AVX2 with FMA and F16C.

use std::arch::x86_64::*;

use super::lanes::{Element, Lanes, intrinsics, register};
use crate::precision::Precision;

register!(F32x8(__m256): Add add _mm256_add_ps, Sub sub _mm256_sub_ps, Mul mul _mm256_mul_ps, Div div _mm256_div_ps);
register!(F64x4(__m256d): Add add _mm256_add_pd, Sub sub _mm256_sub_pd, Mul mul _mm256_mul_pd, Div div _mm256_div_pd);

/// Ones in the first `count` 32-bit lanes.
#[inline(always)]
unsafe fn mask(count: usize) -> __m256i {
    // SAFETY: the caller has AVX2.
    unsafe { _mm256_cmpgt_epi32(_mm256_set1_epi32(count as i32), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7)) }
}

/// Of two registers: both lower halves, both upper halves, and the two halves that lie next to each other.
const LOWER: i32 = 0x20;
const UPPER: i32 = 0x31;
const INNER: i32 = 0x21;

/// As an intrinsic, the compiler would merge this with the shuffles around it into more and slower ones.
#[inline]
#[target_feature(enable = "avx")]
fn halves<const WHICH: i32>(first: __m256, second: __m256) -> __m256 {
    let both;
    // SAFETY: the instruction touches nothing but these registers.
    unsafe {
        std::arch::asm!(
            "vperm2f128 {0}, {1}, {2}, {3}",
            lateout(ymm_reg) both, in(ymm_reg) first, in(ymm_reg) second, const WHICH,
            options(pure, nomem, nostack, preserves_flags),
        );
    }
    both
}

#[inline]
#[target_feature(enable = "avx")]
fn halves_of_doubles<const WHICH: i32>(first: __m256d, second: __m256d) -> __m256d {
    _mm256_castps_pd(halves::<WHICH>(_mm256_castpd_ps(first), _mm256_castpd_ps(second)))
}

impl Lanes for F32x8 {
    type Real = f32;
    type Double = F64x4;
    const COUNT: usize = 8;

    #[inline(always)]
    unsafe fn load_some<E: Element>(from: *const E, count: usize) -> Self {
        // SAFETY: the features are present, and each arm reads only the `count` elements that the caller promises.
        Self(unsafe {
            match (E::PRECISION, count) {
                (Precision::F32, 8) => _mm256_loadu_ps(from.cast()),
                (Precision::F32, _) => _mm256_maskload_ps(from.cast(), mask(count)),
                (Precision::F16, _) => {
                    let mut halves = _mm_setzero_si128();
                    from.copy_to_nonoverlapping((&raw mut halves).cast(), count);
                    _mm256_cvtph_ps(halves)
                }
                (Precision::F64, _) => unreachable!("f64 data go through f64 lanes"),
            }
        })
    }

    #[inline(always)]
    unsafe fn store_some<E: Element>(self, to: *mut E, count: usize) {
        // SAFETY: the features are present, and each arm writes only the `count` elements that the caller promises.
        unsafe {
            match (E::PRECISION, count) {
                (Precision::F32, 8) => _mm256_storeu_ps(to.cast(), self.0),
                (Precision::F32, _) => _mm256_maskstore_ps(to.cast(), mask(count), self.0),
                (Precision::F16, _) => {
                    let halves = _mm256_cvtps_ph::<_MM_FROUND_TO_NEAREST_INT>(self.0);
                    to.copy_from_nonoverlapping((&raw const halves).cast(), count);
                }
                (Precision::F64, _) => unreachable!("f64 data go through f64 lanes"),
            }
        }
    }

    #[inline(always)]
    unsafe fn load_between(from: *const f32, start: isize, end: isize) -> Self {
        let [start, end] = [start, end].map(|lane| lane.clamp(0, 8) as usize);
        // SAFETY: the features are present, and the mask covers the lanes that the caller promises.
        Self(unsafe { _mm256_maskload_ps(from, _mm256_andnot_si256(mask(start), mask(end))) })
    }

    intrinsics! {
        fn splat(value: f64) -> Self { Self(_mm256_set1_ps(value as f32)) }
        fn mul_add(self, factor: Self, addend: Self) -> Self { Self(_mm256_fmadd_ps(self.0, factor.0, addend.0)) }
        fn mul_sub_from(self, factor: Self, from: Self) -> Self { Self(_mm256_fnmadd_ps(self.0, factor.0, from.0)) }
        fn max_abs(self, other: Self) -> Self {
            Self(_mm256_max_ps(self.0, _mm256_andnot_ps(_mm256_set1_ps(-0.0), other.0)))
        }
        fn left_neighbours(self, before: Self) -> Self {
            let between = _mm256_castps_si256(halves::<INNER>(before.0, self.0));
            Self(_mm256_castsi256_ps(_mm256_alignr_epi8::<12>(_mm256_castps_si256(self.0), between)))
        }
        fn right_neighbours(self, after: Self) -> Self {
            let between = _mm256_castps_si256(halves::<INNER>(self.0, after.0));
            Self(_mm256_castsi256_ps(_mm256_alignr_epi8::<4>(between, _mm256_castps_si256(self.0))))
        }
        fn where_positive(self, other: Self) -> Self {
            Self(_mm256_and_ps(self.0, _mm256_cmp_ps::<_CMP_GT_OQ>(other.0, _mm256_setzero_ps())))
        }
        fn reversed(self) -> Self { Self(_mm256_permutevar8x32_ps(self.0, _mm256_set_epi32(0, 1, 2, 3, 4, 5, 6, 7))) }
        fn unzip(self, other: Self) -> [Self; 2] {
            let (low, high) = (halves::<LOWER>(self.0, other.0), halves::<UPPER>(self.0, other.0));
            [Self(_mm256_shuffle_ps::<0x88>(low, high)), Self(_mm256_shuffle_ps::<0xdd>(low, high))]
        }
        fn zip(self, other: Self) -> [Self; 2] {
            let (low, high) = (_mm256_unpacklo_ps(self.0, other.0), _mm256_unpackhi_ps(self.0, other.0));
            [Self(halves::<LOWER>(low, high)), Self(halves::<UPPER>(low, high))]
        }
        fn widen_from_halves(halves: [Self; 2]) -> [F64x4; 4] {
            let (low, high) = (_mm256_unpacklo_ps(halves[0].0, halves[1].0), _mm256_unpackhi_ps(halves[0].0, halves[1].0));
            let [a, b] = [_mm256_castps256_ps128(low), _mm256_castps256_ps128(high)];
            let [c, d] = [_mm256_extractf128_ps::<1>(low), _mm256_extractf128_ps::<1>(high)];
            [F64x4(_mm256_cvtps_pd(a)), F64x4(_mm256_cvtps_pd(b)), F64x4(_mm256_cvtps_pd(c)), F64x4(_mm256_cvtps_pd(d))]
        }
        fn narrow_to_halves(values: [F64x4; 4]) -> [Self; 2] {
            let low = _mm256_set_m128(_mm256_cvtpd_ps(values[2].0), _mm256_cvtpd_ps(values[0].0));
            let high = _mm256_set_m128(_mm256_cvtpd_ps(values[3].0), _mm256_cvtpd_ps(values[1].0));
            [Self(_mm256_shuffle_ps::<0x88>(low, high)), Self(_mm256_shuffle_ps::<0xdd>(low, high))]
        }
        fn sum(self) -> f64 {
            let four = _mm_add_ps(_mm256_castps256_ps128(self.0), _mm256_extractf128_ps::<1>(self.0));
            let two = _mm_add_ps(four, _mm_movehl_ps(four, four));
            _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two))).into()
        }
    }
}

impl Lanes for F64x4 {
    type Real = f64;
    type Double = Self;
    const COUNT: usize = 4;

    #[inline(always)]
    unsafe fn load_some<E: Element>(from: *const E, count: usize) -> Self {
        // SAFETY: the features are present, and each arm reads only the `count` elements that the caller promises.
        Self(unsafe {
            match (E::PRECISION, count) {
                (Precision::F64, 4) => _mm256_loadu_pd(from.cast()),
                (Precision::F64, _) => _mm256_maskload_pd(from.cast(), mask(2 * count)),
                (Precision::F32, 4) => _mm256_cvtps_pd(_mm_loadu_ps(from.cast())),
                _ => _mm256_cvtps_pd(_mm256_castps256_ps128(F32x8::load_some(from, count).0)),
            }
        })
    }

    #[inline(always)]
    unsafe fn store_some<E: Element>(self, to: *mut E, count: usize) {
        // SAFETY: the features are present, and each arm writes only the `count` elements that the caller promises.
        unsafe {
            match (E::PRECISION, count) {
                (Precision::F64, 4) => _mm256_storeu_pd(to.cast(), self.0),
                // A masked store is microcode on AMD's CPUs.
                (Precision::F64, 0) => {}
                (Precision::F64, 1) => _mm_store_sd(to.cast(), _mm256_castpd256_pd128(self.0)),
                (Precision::F64, _) => {
                    _mm_storeu_pd(to.cast(), _mm256_castpd256_pd128(self.0));
                    if count == 3 {
                        _mm_store_sd(to.add(2).cast(), _mm256_extractf128_pd::<1>(self.0));
                    }
                }
                (Precision::F32, 4) => _mm_storeu_ps(to.cast(), _mm256_cvtpd_ps(self.0)),
                _ => F32x8(_mm256_zextps128_ps256(_mm256_cvtpd_ps(self.0))).store_some(to, count),
            }
        }
    }

    #[inline(always)]
    unsafe fn load_between(from: *const f64, start: isize, end: isize) -> Self {
        let [start, end] = [start, end].map(|lane| 2 * lane.clamp(0, 4) as usize);
        // SAFETY: the features are present, and the mask covers the lanes that the caller promises.
        Self(unsafe { _mm256_maskload_pd(from, _mm256_andnot_si256(mask(start), mask(end))) })
    }

    intrinsics! {
        fn splat(value: f64) -> Self { Self(_mm256_set1_pd(value)) }
        fn mul_add(self, factor: Self, addend: Self) -> Self { Self(_mm256_fmadd_pd(self.0, factor.0, addend.0)) }
        fn mul_sub_from(self, factor: Self, from: Self) -> Self { Self(_mm256_fnmadd_pd(self.0, factor.0, from.0)) }
        fn max_abs(self, other: Self) -> Self {
            Self(_mm256_max_pd(self.0, _mm256_andnot_pd(_mm256_set1_pd(-0.0), other.0)))
        }
        fn left_neighbours(self, before: Self) -> Self {
            Self(_mm256_shuffle_pd::<0b0101>(halves_of_doubles::<INNER>(before.0, self.0), self.0))
        }
        fn right_neighbours(self, after: Self) -> Self {
            Self(_mm256_shuffle_pd::<0b0101>(self.0, halves_of_doubles::<INNER>(self.0, after.0)))
        }
        fn where_positive(self, other: Self) -> Self {
            Self(_mm256_and_pd(self.0, _mm256_cmp_pd::<_CMP_GT_OQ>(other.0, _mm256_setzero_pd())))
        }
        fn reversed(self) -> Self { Self(_mm256_permute4x64_pd::<0x1b>(self.0)) }
        fn unzip(self, other: Self) -> [Self; 2] {
            let low = halves_of_doubles::<LOWER>(self.0, other.0);
            let high = halves_of_doubles::<UPPER>(self.0, other.0);
            [Self(_mm256_unpacklo_pd(low, high)), Self(_mm256_unpackhi_pd(low, high))]
        }
        fn zip(self, other: Self) -> [Self; 2] {
            let (low, high) = (_mm256_unpacklo_pd(self.0, other.0), _mm256_unpackhi_pd(self.0, other.0));
            [Self(halves_of_doubles::<LOWER>(low, high)), Self(halves_of_doubles::<UPPER>(low, high))]
        }
        fn transpose(square: &mut [Self; super::BLOCK]) -> () {
            let [a, b, c, d, ..] = *square;
            let [low, high] = [[_mm256_unpacklo_pd(a.0, b.0), _mm256_unpacklo_pd(c.0, d.0)], [_mm256_unpackhi_pd(a.0, b.0), _mm256_unpackhi_pd(c.0, d.0)]];
            square[0] = Self(halves_of_doubles::<LOWER>(low[0], low[1]));
            square[1] = Self(halves_of_doubles::<LOWER>(high[0], high[1]));
            square[2] = Self(halves_of_doubles::<UPPER>(low[0], low[1]));
            square[3] = Self(halves_of_doubles::<UPPER>(high[0], high[1]));
        }
        fn sum(self) -> f64 {
            let two = _mm_add_pd(_mm256_castpd256_pd128(self.0), _mm256_extractf128_pd::<1>(self.0));
            _mm_cvtsd_f64(_mm_add_sd(two, _mm_unpackhi_pd(two, two)))
        }
    }
}
