#include "precision.h"

#define MOST_EXPONENT 60 /* a float holds its exponential, with room to spare */

/* In logarithms, a cell about x is precision / x wide, and PC_STEP is that at the origin. No value
 * lies below one step, so the log-normal's mean of 1 / x^2 is bounded over the rest. */
static pc_real widening(const pc_model *model, int32_t j, pc_real mean, pc_real variance) {
    const pc_real scale = pc_value(model, j, PC_SCALE);
    const pc_real m = mean / scale, v = variance / scale / scale;
    const pc_real room = pc_max(m - pc_log(pc_value(model, j, PC_STEP) / scale), 0);
    const pc_real spreading = 2 * v <= room ? 2 * v : 2 * room - room * room / (2 * v);
    return pc_exp(pc_max(pc_min(spreading - 2 * m, MOST_EXPONENT), -MOST_EXPONENT));
}

pc_real pc_squared_step(const pc_model *model, int32_t j, pc_real mean, pc_real variance) {
    const pc_real step = pc_value(model, j, PC_STEP);
    return step * step * (pc_is_logarithmic(model, j) ? widening(model, j, mean, variance) : 1);
}

/* The sum is greatest with the mean on the grid, where it is a theta function. Of its two series,
 * this takes the one that converges faster. */
pc_real pc_even_grid_excess(pc_real square) {
    const pc_real ratio = square / (2 * PC_PI);
    if (ratio < PC_R(0.05)) /* the excess is under 1e-27 */
        return 0;
    const pc_real q = pc_exp(-PC_PI * pc_max(ratio, 1 / ratio)), fourth = q * q * q * q;
    return pc_log(pc_sqrt(pc_max(ratio, 1)) * (1 + 2 * q * (1 + fourth * fourth) + 2 * fourth));
}
