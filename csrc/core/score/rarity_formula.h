/* The tail of a class's misfit, written once for single numbers and for vectors of them.
 *
 * rarity.c and host/tile/tile_explain.h each include this, after defining their arithmetic:
 *
 *   PC_FORMULA                        the qualifiers of a function
 *   PC_LANES                          the type: a real, or a vector of reals
 *   PC_SPLAT(a)                       a real in every lane
 *   PC_FMA(x, y, z)                   x * y + z
 *   PC_RESCALE(x, times, over, plus)  x * times / over + plus, where only x has lanes
 *   PC_SELECT(condition, x, y)        condition ? x : y
 *   PC_MAX, PC_SQRT, PC_LOG, PC_EXP
 */
#ifndef PC_RARITY_FORMULA_H
#define PC_RARITY_FORMULA_H

#include "rarity.h"

/* The standard normal density at 0. */
#define PC_NORMAL_PEAK PC_R(0.39894228)

/* The deviate of a misfit that every record of a class reaches: its tail is 1. */
enum { PC_LEAST_DEVIATE = -10 };

/* Wilson and Hilferty: the cube root of a gamma variate over its mean is nearly normal. */
PC_FORMULA PC_LANES pc_cube_root_deviate(pc_gamma gamma, PC_LANES ratio) {
    const PC_LANES root = PC_EXP(PC_RESCALE(PC_LOG(PC_MAX(ratio, PC_SPLAT(PC_TINY))), 1, 3, 0));
    return PC_RESCALE(root - PC_SPLAT(1), 6, gamma.skew, gamma.skew / 6);
}

/* The standard normal deviate that has the same upper tail as this misfit has in a class. */
PC_FORMULA PC_LANES pc_equivalent_deviate(pc_gamma gamma, PC_LANES misfit) {
    const PC_LANES least = PC_SPLAT(PC_LEAST_DEVIATE);
    const PC_LANES ratio =
        PC_FMA(misfit - PC_SPLAT(gamma.mean), PC_SPLAT(gamma.slope), PC_SPLAT(1));
    return PC_SELECT(
        ratio > PC_SPLAT(0),
        PC_SELECT(misfit < PC_SPLAT(gamma.least), least, pc_cube_root_deviate(gamma, ratio)),
        least);
}

/* The normal density at z >= 0 over the tail beyond z, within 0.3%. The three coefficients are
 * Borjesson and Sundberg's fit. */
PC_FORMULA PC_LANES pc_normal_hazard(PC_LANES z) {
    const PC_LANES curve = PC_SPLAT(0.339) * PC_SQRT(PC_FMA(z, z, PC_SPLAT(5.51)));
    return PC_FMA(PC_SPLAT(0.661), z, curve);
}

#endif
