/* Selection, exponentials and logarithms of vectors. */
#ifndef PC_SIMD_MATH_H
#define PC_SIMD_MATH_H

#include "simd.h"

/* Smaller powers of e count as zero: their products would be subnormal, and so slow. */
enum { LEAST_POWER = BY_PRECISION(-60, -690) };

#ifdef VECTOR_BYTES
typedef real_bits vbits __attribute__((vector_size(VECTOR_BYTES)));
enum { MANTISSA = BY_PRECISION(23, 52), BIAS = BY_PRECISION(127, 1023) };
#define LN2 0.69314718055994530942

/* `mask` is the result of a comparison. */
#define vselect(mask, a, b) vblend((vbits)(mask), a, b)

KERNEL vec vblend(vbits mask, vec a, vec b) {
    return (vec)((mask & (vbits)a) | (~mask & (vbits)b));
}

/* For LEAST_POWER <= x <= -LEAST_POWER. */
KERNEL vec vexp_within(vec x) {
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
    /* Adding this leaves the nearest whole number, with the bias, in the lowest bits. */
    const vec magic = vsplat((real)((real_bits)3 << (MANTISSA - 1)) + BIAS);
    const vec shifted = vfma(x, vsplat(1 / LN2), magic);
    const vec rest = vfma(shifted - magic, vsplat(-LN2), x);
    vec sum = vsplat(taylor[DEGREE]);
    UNROLLED
    for (int i = DEGREE; i--;)
        sum = vfma(sum, rest, vsplat(taylor[i]));
    return sum * (vec)((vbits)shifted << MANTISSA);
}

/* For finite x > 0. */
KERNEL vec vlog(vec x) {
    enum { TERMS = BY_PRECISION(4, 10) };
    const vbits one = (vbits)vsplat(1), unit = (vbits)vsplat((real)((real_bits)1 << MANTISSA));
    const vbits exponent = ((vbits)x + (one - (vbits)vsplat(0.70710678118654752))) >> MANTISSA;
    const vec mantissa = (vec)((vbits)x - (exponent << MANTISSA) + one);
    const vec s = (mantissa - vsplat(1)) / (mantissa + vsplat(1));
    vec sum = vsplat(0);
    UNROLLED
    for (int i = TERMS; i--;)
        sum = vfma(sum, s * s, vsplat((real)2 / (real)(2 * i + 1)));
    return vfma((vec)(exponent | unit) - (vec)unit - vsplat(BIAS), vsplat(LN2), sum * s);
}

#else
#define vselect(mask, a, b) ((mask) ? (a) : (b))
#define vexp_within BY_PRECISION(expf, exp)
#define vlog BY_PRECISION(logf, log)
#endif

/* Writes the sum of each vector's lanes, and may write on to a whole vector. For a constant count,
 * this takes a third of the work of summing each alone. The vectors are overwritten. */
KERNEL void vsums(real *to, vec *each, int count) {
    enum { LEVELS = (LANES > 1) + (LANES > 2) + (LANES > 4) + (LANES > 8), MOST = 32 };
    UNROLLED
    for (int level = 0; level < LEVELS; level++) {
        UNROLLED
        for (int i = 0; i < MOST; i += 2)
            if (i < count)
                each[i / 2] = vpairs(each[i], each[i + 1 < count ? i + 1 : i]);
        count = (count + 1) / 2;
    }
    UNROLLED
    for (int i = 0; i < count; i++)
        vstore(to + i * LANES, each[i]);
}

/* For x <= 0. */
KERNEL vec vexp(vec x) {
    const vec least = vsplat(LEAST_POWER);
    return vselect(x > least, vexp_within(vmax(x, least)), vsplat(0));
}

#endif
