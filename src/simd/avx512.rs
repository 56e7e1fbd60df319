//! The back end for AVX-512 F, BW and VL. A full mask compiles to a plain load or store.

use std::arch::x86_64::*;

use super::lanes::{Element, Lanes, intrinsics, register};
use crate::precision::Precision;

register!(F32x16(__m512): Add add _mm512_add_ps, Sub sub _mm512_sub_ps, Mul mul _mm512_mul_ps, Div div _mm512_div_ps);
register!(F64x8(__m512d): Add add _mm512_add_pd, Sub sub _mm512_sub_pd, Mul mul _mm512_mul_pd, Div div _mm512_div_pd);

#[inline(always)]
fn mask(count: usize) -> u16 {
    ((1u32 << count) - 1) as u16
}

impl Lanes for F32x16 {
    type Real = f32;
    type Double = F64x8;
    const COUNT: usize = 16;

    #[inline(always)]
    unsafe fn load_some<E: Element>(from: *const E, count: usize) -> Self {
        // SAFETY: the features are present, and the mask covers the `count` elements that the caller promises.
        Self(unsafe {
            match E::PRECISION {
                Precision::F16 => _mm512_cvtph_ps(_mm256_maskz_loadu_epi16(mask(count), from.cast())),
                Precision::F32 => _mm512_maskz_loadu_ps(mask(count), from.cast()),
                Precision::F64 => unreachable!("f64 data go through f64 lanes"),
            }
        })
    }

    #[inline(always)]
    unsafe fn store_some<E: Element>(self, to: *mut E, count: usize) {
        // SAFETY: the features are present, and the mask covers the `count` elements that the caller promises.
        unsafe {
            match E::PRECISION {
                Precision::F16 => {
                    _mm256_mask_storeu_epi16(
                        to.cast(),
                        mask(count),
                        _mm512_cvtps_ph::<_MM_FROUND_TO_NEAREST_INT>(self.0),
                    );
                }
                Precision::F32 => _mm512_mask_storeu_ps(to.cast(), mask(count), self.0),
                Precision::F64 => unreachable!("f64 data go through f64 lanes"),
            }
        }
    }

    #[inline(always)]
    unsafe fn load_between(from: *const f32, start: isize, end: isize) -> Self {
        let lanes = mask(end.clamp(0, 16) as usize) & !mask(start.clamp(0, 16) as usize);
        // SAFETY: the features are present, and the mask covers the lanes that the caller promises.
        Self(unsafe { _mm512_maskz_loadu_ps(lanes, from) })
    }

    intrinsics! {
        fn splat(value: f64) -> Self { Self(_mm512_set1_ps(value as f32)) }
        fn mul_add(self, factor: Self, addend: Self) -> Self { Self(_mm512_fmadd_ps(self.0, factor.0, addend.0)) }
        fn mul_sub_from(self, factor: Self, from: Self) -> Self { Self(_mm512_fnmadd_ps(self.0, factor.0, from.0)) }
        fn max_abs(self, other: Self) -> Self { Self(_mm512_max_ps(self.0, _mm512_abs_ps(other.0))) }
        fn left_neighbours(self, before: Self) -> Self {
            Self(_mm512_castsi512_ps(_mm512_alignr_epi32::<15>(_mm512_castps_si512(self.0), _mm512_castps_si512(before.0))))
        }
        fn right_neighbours(self, after: Self) -> Self {
            Self(_mm512_castsi512_ps(_mm512_alignr_epi32::<1>(_mm512_castps_si512(after.0), _mm512_castps_si512(self.0))))
        }
        fn where_positive(self, other: Self) -> Self {
            Self(_mm512_maskz_mov_ps(_mm512_cmp_ps_mask::<_CMP_GT_OQ>(other.0, _mm512_setzero_ps()), self.0))
        }
        fn widen_from_halves(halves: [Self; 2]) -> [F64x8; 4] {
            let [first, second] = halves[0].zip(halves[1]);
            let [a, c] = [_mm512_castps512_ps256(first.0), _mm512_castps512_ps256(second.0)];
            let b = _mm256_castpd_ps(_mm512_extractf64x4_pd::<1>(_mm512_castps_pd(first.0)));
            let d = _mm256_castpd_ps(_mm512_extractf64x4_pd::<1>(_mm512_castps_pd(second.0)));
            [F64x8(_mm512_cvtps_pd(a)), F64x8(_mm512_cvtps_pd(b)), F64x8(_mm512_cvtps_pd(c)), F64x8(_mm512_cvtps_pd(d))]
        }
        fn narrow_to_halves(values: [F64x8; 4]) -> [Self; 2] {
            let [a, b] = [_mm256_castps_pd(_mm512_cvtpd_ps(values[0].0)), _mm256_castps_pd(_mm512_cvtpd_ps(values[1].0))];
            let [c, d] = [_mm256_castps_pd(_mm512_cvtpd_ps(values[2].0)), _mm256_castps_pd(_mm512_cvtpd_ps(values[3].0))];
            let first = _mm512_castpd_ps(_mm512_insertf64x4::<1>(_mm512_castpd256_pd512(a), b));
            let second = _mm512_castpd_ps(_mm512_insertf64x4::<1>(_mm512_castpd256_pd512(c), d));
            Self(first).unzip(Self(second))
        }
        fn reversed(self) -> Self {
            Self(_mm512_permutexvar_ps(_mm512_set_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15), self.0))
        }
        fn unzip(self, other: Self) -> [Self; 2] {
            let even = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
            let odd = _mm512_add_epi32(even, _mm512_set1_epi32(1));
            [Self(_mm512_permutex2var_ps(self.0, even, other.0)), Self(_mm512_permutex2var_ps(self.0, odd, other.0))]
        }
        fn zip(self, other: Self) -> [Self; 2] {
            let low = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
            let high = _mm512_add_epi32(low, _mm512_set1_epi32(8));
            [Self(_mm512_permutex2var_ps(self.0, low, other.0)), Self(_mm512_permutex2var_ps(self.0, high, other.0))]
        }
    }
}

impl Lanes for F64x8 {
    type Real = f64;
    type Double = Self;
    const COUNT: usize = 8;

    #[inline(always)]
    unsafe fn load_some<E: Element>(from: *const E, count: usize) -> Self {
        let mask = mask(count) as u8;
        // SAFETY: the features are present, and the mask covers the `count` elements that the caller promises.
        Self(unsafe {
            match E::PRECISION {
                Precision::F16 => _mm512_cvtps_pd(_mm256_cvtph_ps(_mm_maskz_loadu_epi16(mask, from.cast()))),
                Precision::F32 => _mm512_cvtps_pd(_mm256_maskz_loadu_ps(mask, from.cast())),
                Precision::F64 => _mm512_maskz_loadu_pd(mask, from.cast()),
            }
        })
    }

    #[inline(always)]
    unsafe fn store_some<E: Element>(self, to: *mut E, count: usize) {
        let mask = mask(count) as u8;
        // SAFETY: the features are present, and the mask covers the `count` elements that the caller promises.
        unsafe {
            match E::PRECISION {
                Precision::F16 => {
                    let halves = _mm256_cvtps_ph::<_MM_FROUND_TO_NEAREST_INT>(_mm512_cvtpd_ps(self.0));
                    _mm_mask_storeu_epi16(to.cast(), mask, halves);
                }
                Precision::F32 => _mm256_mask_storeu_ps(to.cast(), mask, _mm512_cvtpd_ps(self.0)),
                Precision::F64 => _mm512_mask_storeu_pd(to.cast(), mask, self.0),
            }
        }
    }

    #[inline(always)]
    unsafe fn load_between(from: *const f64, start: isize, end: isize) -> Self {
        let lanes = mask(end.clamp(0, 8) as usize) & !mask(start.clamp(0, 8) as usize);
        // SAFETY: the features are present, and the mask covers the lanes that the caller promises.
        Self(unsafe { _mm512_maskz_loadu_pd(lanes as u8, from) })
    }

    intrinsics! {
        fn splat(value: f64) -> Self { Self(_mm512_set1_pd(value)) }
        fn mul_add(self, factor: Self, addend: Self) -> Self { Self(_mm512_fmadd_pd(self.0, factor.0, addend.0)) }
        fn mul_sub_from(self, factor: Self, from: Self) -> Self { Self(_mm512_fnmadd_pd(self.0, factor.0, from.0)) }
        fn max_abs(self, other: Self) -> Self { Self(_mm512_max_pd(self.0, _mm512_abs_pd(other.0))) }
        fn left_neighbours(self, before: Self) -> Self {
            Self(_mm512_castsi512_pd(_mm512_alignr_epi64::<7>(_mm512_castpd_si512(self.0), _mm512_castpd_si512(before.0))))
        }
        fn right_neighbours(self, after: Self) -> Self {
            Self(_mm512_castsi512_pd(_mm512_alignr_epi64::<1>(_mm512_castpd_si512(after.0), _mm512_castpd_si512(self.0))))
        }
        fn where_positive(self, other: Self) -> Self {
            Self(_mm512_maskz_mov_pd(_mm512_cmp_pd_mask::<_CMP_GT_OQ>(other.0, _mm512_setzero_pd()), self.0))
        }
        fn reversed(self) -> Self { Self(_mm512_permutexvar_pd(_mm512_set_epi64(0, 1, 2, 3, 4, 5, 6, 7), self.0)) }
        fn unzip(self, other: Self) -> [Self; 2] {
            let (even, odd) = (_mm512_setr_epi64(0, 2, 4, 6, 8, 10, 12, 14), _mm512_setr_epi64(1, 3, 5, 7, 9, 11, 13, 15));
            [Self(_mm512_permutex2var_pd(self.0, even, other.0)), Self(_mm512_permutex2var_pd(self.0, odd, other.0))]
        }
        fn zip(self, other: Self) -> [Self; 2] {
            let (low, high) = (_mm512_setr_epi64(0, 8, 1, 9, 2, 10, 3, 11), _mm512_setr_epi64(4, 12, 5, 13, 6, 14, 7, 15));
            [Self(_mm512_permutex2var_pd(self.0, low, other.0)), Self(_mm512_permutex2var_pd(self.0, high, other.0))]
        }
    }
}
