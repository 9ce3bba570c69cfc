/* Arithmetic in the build's precision. */
#ifndef PC_REAL_H
#define PC_REAL_H

#include "target.h"

#include <math.h>

/* A bare literal would pull software doubles into a single-precision build. */
#define PC_R(literal) ((pc_real)(literal))

/* Marks a function that runs once, or only for a rare record, so that it is compiled for size. */
#ifdef __GNUC__
#define PC_SELDOM __attribute__((cold))
#define PC_NOINLINE __attribute__((noinline))
#else
#define PC_SELDOM
#define PC_NOINLINE
#endif

/* This marks one for size on a device alone, where learning may be slower if it is smaller. */
#ifdef PC_DOUBLE
#define PC_COMPACT
#else
#define PC_COMPACT PC_SELDOM
#endif

#define PC_PI PC_R(3.14159265358979323846)
#define PC_LOG_2 PC_R(0.69314718055994530942)
#define PC_HALF_LOG_2PI PC_R(0.91893853320467274178)
#define PC_NEVER PC_R(-1e30) /* the logarithm of an impossible event */
#define PC_TINY PC_R(1e-30)
#define PC_MISSING PC_R(NAN)
#define PC_INFINITY PC_R(INFINITY)

#ifdef PC_DOUBLE
#define pc_exp exp
#define pc_log log
#define pc_sqrt sqrt
#define pc_abs fabs
#define pc_floor floor
#define pc_sin sin
#define pc_cos cos
#define pc_atan2 atan2
#else
/* These are far smaller than the C library's, some of which compute in double precision. */
pc_real pc_exp(pc_real x);
pc_real pc_log(pc_real x);
#define pc_sqrt sqrtf
#define pc_abs fabsf
#define pc_floor floorf
#define pc_sin sinf
#define pc_cos cosf
#define pc_atan2 atan2f
#endif

static inline int pc_missing(pc_real value) {
    return value != value;
}

static inline pc_real pc_max(pc_real a, pc_real b) {
    return a > b ? a : b;
}

static inline pc_real pc_min(pc_real a, pc_real b) {
    return a < b ? a : b;
}

/* cffi: begin */

/* This limit is in standard units. Its square, summed over every feature, still fits a float. */
#define PC_CLIP_LIMIT 1000000000

/* cffi: end */

static inline pc_real pc_clip(pc_real standard) {
    return pc_max(pc_min(standard, PC_CLIP_LIMIT), -PC_CLIP_LIMIT);
}

/* Returns ln Gamma(x) for x > 0. The C library's lgamma is not used, as it writes to a global. */
pc_real pc_log_gamma(pc_real x);

/* Turns one or more logarithms into probabilities, and finds the greatest. Returns ln of the sum
 * that it divided by. */
pc_real pc_normalise(pc_real *scores, int32_t count, int32_t *best);

pc_real pc_dot(const pc_real *a, const pc_real *b, int32_t size);

/* Symmetric and lower triangular matrices are packed by rows. */
static inline int32_t pc_triangle(int32_t size) {
    return size * (size + 1) / 2;
}

/* Replaces a positive definite matrix by its Cholesky factor; returns half its log determinant. */
pc_real pc_cholesky(pc_real *matrix, int32_t size);

/* Inverts a lower triangular matrix in place. */
void pc_invert_lower(pc_real *matrix, int32_t size);

#endif
