#include "real.h"

#ifndef PC_DOUBLE
typedef union {
    float value;
    uint32_t bits;
} float_bits;

/* 2^n times a polynomial for 2^r, where n + r = x / ln 2. A float holds it for x up to 88. */
static inline pc_real bounded_exp(pc_real x) {
    if (!(x > -87)) /* the result would be subnormal */
        return 0;
    /* Adding so large a number rounds to a whole one, and leaves its exponent in the low bits. */
    const float twos = x * 1.44269504f, rounder = 12582912 + 127;
    float_bits scale = {twos + rounder};
    const float r = twos - (scale.value - rounder);
    scale.bits <<= 23;
    const float high = 0.0555073375f + r * (0.00967151297f + r * 0.00132647274f);
    return scale.value * (1 + r * (0.693146978f + r * (0.240222421f + r * high)));
}

pc_real pc_exp(pc_real x) {
    return bounded_exp(x > 88 ? 88 : x);
}

/* Of 0 it is -88, which serves as well as minus infinity and does less harm. */
pc_real pc_log(pc_real x) {
    float_bits split = {x};
    const uint32_t power = (split.bits + 0x004afb0du) >> 23; /* leaves 0.71 to 1.41 */
    split.bits += (127 - power) << 23;
    const float s = (split.value - 1) / (split.value + 1), ss = s * s;
    return ((float)power - 127) * PC_LOG_2 +
           s * (2 + ss * (2.0f / 3 + ss * (0.4f + ss * (2.0f / 7))));
}
#else
static inline pc_real bounded_exp(pc_real x) {
    return x > -750 ? exp(x) : 0;
}
#endif

pc_real pc_normalise(pc_real *scores, int32_t count, int32_t *best) {
    pc_real *const end = scores + count, *greatest = scores, total = 0;
    for (pc_real *score = scores + 1; score != end; score++)
        greatest = *score > *greatest ? score : greatest;
    if (!(*greatest > PC_NEVER)) /* nothing tells them apart */
        for (greatest = end; greatest != scores;)
            *--greatest = PC_NEVER;
    const pc_real top = *greatest;
    *best = (int32_t)(greatest - scores);
    for (pc_real *score = scores; score != end; score++)
        total += *score = bounded_exp(*score - top);
    while (count--)
        scores[count] /= total;
    return top + pc_log(total);
}

pc_real pc_log_gamma(pc_real x) {
    pc_real product = 1;
    while (x > 0 && x < 10) { /* step up to where Stirling's series converges */
        product *= x;
        x += 1;
    }
    const pc_real r = 1 / x, rr = r * r;
    const pc_real tail = PC_R(1.0 / 1260) - rr * (PC_R(1.0 / 1680) - rr * PC_R(1.0 / 1188));
    const pc_real series = r * (PC_R(1.0 / 12) - rr * (PC_R(1.0 / 360) - rr * tail));
    return (x - PC_R(0.5)) * pc_log(x) - x + PC_HALF_LOG_2PI + series - pc_log(product);
}

pc_real pc_dot(const pc_real *a, const pc_real *b, int32_t size) {
    pc_real sums[4] = {0, 0, 0, 0}; /* apart, so that additions overlap */
    int32_t i = 0;
    for (; i + 4 <= size; i += 4)
        for (int32_t lane = 0; lane < 4; lane++)
            sums[lane] += a[i + lane] * b[i + lane];
    for (; i < size; i++)
        sums[0] += a[i] * b[i];
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

pc_real pc_cholesky(pc_real *matrix, int32_t size) {
    /* Identical columns leave a pivot of pure rounding error, which may be negative. */
    const pc_real least = sizeof(pc_real) == 8 ? PC_R(1e-12) : PC_R(1e-7);
    pc_real half_log_det = 0;
    for (int32_t i = 0; i < size; i++) {
        pc_real *row = matrix + pc_triangle(i);
        for (int32_t j = 0; j < i; j++) {
            const pc_real *above = matrix + pc_triangle(j);
            row[j] = (row[j] - pc_dot(row, above, j)) / above[j];
        }
        const pc_real pivot = pc_max(row[i] - pc_dot(row, row, i), least * row[i] + PC_TINY);
        row[i] = pc_sqrt(pc_abs(pivot)); /* seen to be positive, it needs no errno */
        half_log_det += pc_log(row[i]);
    }
    return half_log_det;
}

void pc_invert_lower(pc_real *matrix, int32_t size) {
    for (int32_t i = 0; i < size; i++) {
        pc_real *row = matrix + pc_triangle(i);
        const pc_real inverse = 1 / row[i];
        for (int32_t j = 0; j < i; j++) {
            const pc_real *above = matrix + pc_triangle(j);
            const pc_real share = -row[j] * inverse;
            row[j] = 0;
            for (int32_t k = 0; k <= j; k++)
                row[k] += share * above[k];
        }
        row[i] = inverse;
    }
}
