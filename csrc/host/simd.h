/* The few vector operations that the tiles need, on one instruction set and in one precision.
 *
 * A path's file defines PATH and PATH_NAME, one of WITH_AVX2, WITH_NEON or neither, and perhaps
 * SINGLE. The portable path is the same code on vectors of one lane.
 */
#ifndef PC_SIMD_H
#define PC_SIMD_H

#include "pass.h"

#ifdef SINGLE
typedef float real;
typedef uint32_t real_bits;
#define BY_PRECISION(single, twice) single
#else
typedef double real;
typedef uint64_t real_bits;
#define BY_PRECISION(single, twice) twice
#endif

#if defined(WITH_AVX2)
#include <immintrin.h>
#define KERNEL static inline __attribute__((target("avx2,fma")))
#define VECTOR_BYTES 32
typedef BY_PRECISION(__m256, __m256d) vec;
#define vload BY_PRECISION(_mm256_loadu_ps, _mm256_loadu_pd)
#define vstore BY_PRECISION(_mm256_storeu_ps, _mm256_storeu_pd)
#define vsplat BY_PRECISION(_mm256_set1_ps, _mm256_set1_pd)
#define vfma BY_PRECISION(_mm256_fmadd_ps, _mm256_fmadd_pd)
#define vmax BY_PRECISION(_mm256_max_ps, _mm256_max_pd)
#define vmin BY_PRECISION(_mm256_min_ps, _mm256_min_pd)

/* A bit for each lane that is above zero. */
KERNEL unsigned vpositive(vec a) {
    return (unsigned)BY_PRECISION(_mm256_movemask_ps, _mm256_movemask_pd)((vec)(a > vsplat(0)));
}

KERNEL vec vlookup(const real *table, vec index) {
    return BY_PRECISION(_mm256_i32gather_ps(table, _mm256_cvttps_epi32(index), 4),
                        _mm256_i32gather_pd(table, _mm256_cvttpd_epi32(index), 8));
}

KERNEL real vsum(vec a) {
#ifdef SINGLE
    __m128 half = _mm256_castps256_ps128(a) + _mm256_extractf128_ps(a, 1);
    half += _mm_movehl_ps(half, half);
#else
    const __m128d half = _mm256_castpd256_pd128(a) + _mm256_extractf128_pd(a, 1);
#endif
    return half[0] + half[1];
}

#elif defined(WITH_NEON)
#include <arm_neon.h>
#define KERNEL static inline
#define VECTOR_BYTES 16
typedef BY_PRECISION(float32x4_t, float64x2_t) vec;
#define vload BY_PRECISION(vld1q_f32, vld1q_f64)
#define vstore BY_PRECISION(vst1q_f32, vst1q_f64)
#define vsplat BY_PRECISION(vdupq_n_f32, vdupq_n_f64)
#define vfma(a, b, c) BY_PRECISION(vfmaq_f32, vfmaq_f64)(c, a, b)
#define vmax BY_PRECISION(vmaxq_f32, vmaxq_f64)
#define vmin BY_PRECISION(vminq_f32, vminq_f64)
#define vsum BY_PRECISION(vaddvq_f32, vaddvq_f64)

KERNEL unsigned vpositive(vec a) {
    unsigned mask = 0;
    for (unsigned lane = 0; lane < VECTOR_BYTES / sizeof(real); lane++)
        mask |= (unsigned)(a[lane] > 0) << lane;
    return mask;
}

KERNEL vec vlookup(const real *table, vec index) {
    for (unsigned lane = 0; lane < VECTOR_BYTES / sizeof(real); lane++)
        index[lane] = table[(int32_t)index[lane]];
    return index;
}

#else
#define KERNEL static inline
typedef real vec;
#define vload(from) (*(from))
#define vstore(to, a) (*(to) = (a))
#define vsplat(a) ((real)(a))
#define vfma(a, b, c) ((a) * (b) + (c))
#define vsum(a) (a)
#define vpositive(a) ((unsigned)((a) > 0))
#define vlookup(table, index) ((table)[(int32_t)(index)])
#define vselect(mask, a, b) ((mask) ? (a) : (b))
#define vexp BY_PRECISION(expf, exp)
#define vlog BY_PRECISION(logf, log)

KERNEL vec vmax(vec a, vec b) {
    return a > b ? a : b;
}

KERNEL vec vmin(vec a, vec b) {
    return a < b ? a : b;
}
#endif

enum { LANES = sizeof(vec) / sizeof(real) };

KERNEL int32_t lowest_bit(uint64_t mask) {
#ifdef __GNUC__
    return __builtin_ctzll(mask);
#else
    int32_t index = 0;
    for (; !(mask & 1); mask >>= 1)
        index++;
    return index;
#endif
}

#ifdef VECTOR_BYTES
typedef real_bits vbits __attribute__((vector_size(VECTOR_BYTES)));
enum { MANTISSA = BY_PRECISION(23, 52), BIAS = BY_PRECISION(127, 1023) };
#define LN2 0.69314718055994530942

/* `mask` is the result of a comparison. */
#define vselect(mask, a, b) vblend((vbits)(mask), a, b)

KERNEL vec vblend(vbits mask, vec a, vec b) {
    return (vec)((mask & (vbits)a) | (~mask & (vbits)b));
}

/* For x <= 0. Results that would be subnormal, and so slow, are zero. */
KERNEL vec vexp(vec x) {
    static const real taylor[] = {1.0,
                                  1.0,
                                  1.0 / 2,
                                  1.0 / 6,
                                  1.0 / 24,
                                  1.0 / 120,
                                  1.0 / 720,
                                  1.0 / 5040,
                                  1.0 / 40320,
                                  1.0 / 362880,
                                  1.0 / 3628800,
                                  1.0 / 39916800,
                                  1.0 / 479001600};
    enum { DEGREE = BY_PRECISION(6, 12) };
    const vec least = vsplat(BY_PRECISION(-60, -690)), clipped = vmax(x, least);
    /* Adding this leaves the nearest whole number, with the bias, in the lowest bits. */
    const vec magic = vsplat((real)((real_bits)3 << (MANTISSA - 1)) + BIAS);
    const vec shifted = vfma(clipped, vsplat(1 / LN2), magic);
    const vec rest = vfma(shifted - magic, vsplat(-LN2), clipped);
    vec sum = vsplat(taylor[DEGREE]);
    for (int i = DEGREE; i--;)
        sum = vfma(sum, rest, vsplat(taylor[i]));
    return vselect(x > least, sum * (vec)((vbits)shifted << MANTISSA), vsplat(0));
}

/* For finite x > 0. */
KERNEL vec vlog(vec x) {
    enum { TERMS = BY_PRECISION(4, 10) };
    const vbits one = (vbits)vsplat(1), unit = (vbits)vsplat((real)((real_bits)1 << MANTISSA));
    const vbits exponent = ((vbits)x + (one - (vbits)vsplat(0.70710678118654752))) >> MANTISSA;
    const vec mantissa = (vec)((vbits)x - (exponent << MANTISSA) + one);
    const vec s = (mantissa - vsplat(1)) / (mantissa + vsplat(1));
    vec sum = vsplat(0);
    for (int i = TERMS; i--;)
        sum = vfma(sum, s * s, vsplat((real)2 / (real)(2 * i + 1)));
    return vfma((vec)(exponent | unit) - (vec)unit - vsplat(BIAS), vsplat(LN2), sum * s);
}
#endif

#endif
