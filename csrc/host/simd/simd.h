/* The few vector operations that the tiles need, on one instruction set and in one precision.
 *
 * A path's file defines PATH and PATH_NAME, at most one of WITH_AVX512, WITH_AVX2 and WITH_NEON,
 * and perhaps SINGLE. The portable path is the same code on vectors of one lane. Beside
 * arithmetic on `vec`, and on `wide`, which is always of doubles, each set gives:
 *
 *   vload_apart(from)            a load that stays an instruction of its own
 *   pin_address(address)         the same address, worked out once
 *   vpairs(a, b)                 the sums of neighbouring lanes: those of a, then those of b
 *   vabove(a, b)                 the lanes where a > b, as bits for the next two
 *   vcount(lanes)                how many they are
 *   vkeep(to, from, lanes)       copies those lanes side by side; may write a whole vector
 *   vlookup(table, size, index)  may read a vector's worth of a shorter table
 *   turn(to, stride, from)       transposes SIDE rows of SIDE numbers
 */
#ifndef PC_SIMD_H
#define PC_SIMD_H

#include "../paths/pass.h"

#ifdef SINGLE
typedef float real;
typedef uint32_t real_bits;
#define BY_PRECISION(single, twice) single
#else
typedef double real;
typedef uint64_t real_bits;
#define BY_PRECISION(single, twice) twice
#endif

#if defined(WITH_AVX2) || defined(WITH_AVX512)
#include "simd_x86.h"

#elif defined(WITH_NEON)
#include <arm_neon.h>
#define TARGET
#define VECTOR_BYTES 16
typedef BY_PRECISION(float32x4_t, float64x2_t) vec;
typedef float64x2_t wide;
enum { LANES = VECTOR_BYTES / sizeof(real), SIDE = LANES, REGISTERS = 32 };
#define vload BY_PRECISION(vld1q_f32, vld1q_f64)
#define vstore BY_PRECISION(vst1q_f32, vst1q_f64)
#define vsplat BY_PRECISION(vdupq_n_f32, vdupq_n_f64)
#define vfma(a, b, c) BY_PRECISION(vfmaq_f32, vfmaq_f64)(c, a, b)
#define vmax BY_PRECISION(vmaxq_f32, vmaxq_f64)
#define vmin BY_PRECISION(vminq_f32, vminq_f64)
#define vsqrt BY_PRECISION(vsqrtq_f32, vsqrtq_f64)
#define vsum BY_PRECISION(vaddvq_f32, vaddvq_f64)
#define vpairs BY_PRECISION(vpaddq_f32, vpaddq_f64)
#define wload(from) BY_PRECISION(vcvt_f64_f32(vld1_f32(from)), vld1q_f64(from))
#define wstore(to, a) BY_PRECISION(vst1_f32(to, vcvt_f32_f64(a)), vst1q_f64(to, a))
#define wsplat vdupq_n_f64
#define wfma(a, b, c) vfmaq_f64(c, a, b)
#define wmax vmaxq_f64
#define wany(a) (vmaxvq_f64(a) > 0)

static inline unsigned vabove(vec a, vec b) {
    static const real_bits bits[] = {1, 2, 4, 8};
    return (unsigned)BY_PRECISION(vaddvq_u32(vcgtq_f32(a, b) & vld1q_u32(bits)),
                                  vaddvq_u64(vcgtq_f64(a, b) & vld1q_u64(bits)));
}

static inline vec vlookup(const real *table, int32_t size, vec index) {
    (void)size;
    for (int lane = 0; lane < LANES; lane++)
        index[lane] = table[(int32_t)index[lane]];
    return index;
}

static inline void turn(real *to, size_t stride, const real *const *from) {
    real square[SIDE * SIDE];
    for (int row = 0; row < SIDE; row++)
        vstore(square + row * SIDE, vload(from[row]));
    const BY_PRECISION(float32x4x4_t, float64x2x2_t) columns =
        BY_PRECISION(vld4q_f32, vld2q_f64)(square);
    for (size_t column = 0; column < SIDE; column++)
        vstore(to + column * stride, columns.val[column]);
}

#else
#define TARGET
typedef real vec;
typedef double wide;
enum { LANES = 1, SIDE = 1, REGISTERS = 16 };
#define vload(from) (*(from))
#define vstore(to, a) (*(to) = (a))
#define vsplat(a) ((real)(a))
#define vfma(a, b, c) ((a) * (b) + (c))
#define vsqrt BY_PRECISION(sqrtf, sqrt)
#define vsum(a) (a)
#define vpairs(a, b) ((a) + (b))
#define vabove(a, b) ((unsigned)((a) > (b)))
#define vlookup(table, size, index) ((void)(size), (table)[(int32_t)(index)])
#define turn(to, stride, from) ((void)(stride), *(to) = **(from))
#define wload(from) ((double)*(from))
#define wstore(to, a) (*(to) = (real)(a))
#define wsplat(a) ((double)(a))
#define wfma vfma
#define wmax pc_max
#define wany(a) ((a) > 0)

static inline vec vmax(vec a, vec b) {
    return a > b ? a : b;
}

static inline vec vmin(vec a, vec b) {
    return a < b ? a : b;
}
#endif

enum { WIDE_LANES = sizeof(wide) / sizeof(double) };

/* A stage stays a function of its own, which keeps builds short and profiles legible. */
#ifdef __GNUC__
#define KERNEL static inline __attribute__((always_inline)) TARGET
#define STAGE static __attribute__((noinline)) TARGET
#define UNROLLED _Pragma("GCC unroll 16") /* early, so that small arrays become registers */
#define prefetch(address) __builtin_prefetch(address, 0, 2)
#else
#define KERNEL static inline
#define STAGE static
#define UNROLLED
#define prefetch(address) ((void)(address))
#endif

#if !defined(WITH_AVX2) && !defined(WITH_AVX512)
#define vload_apart vload
#define pin_address(address) (address)

KERNEL int32_t vcount(unsigned lanes) {
    return (int32_t)((lanes & 1) + (lanes >> 1 & 1) + (lanes >> 2 & 1) + (lanes >> 3));
}

KERNEL void vkeep(void *to, const void *from, unsigned lanes) {
    for (size_t lane = 0, kept = 0; lane < LANES; kept += lanes >> lane++ & 1)
        memcpy((real *)to + kept, (const real *)from + lane, sizeof(real));
}
#endif

#endif
