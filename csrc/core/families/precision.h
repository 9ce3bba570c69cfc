/* A value stands for a cell as wide as its column's precision, and its probability is taken to be
 * the density times that width. That overstates it where a class is about as narrow as a cell. The
 * functions here say by how much, given `square`: the square of the width over the class's
 * variance.
 */
#ifndef PC_PRECISION_H
#define PC_PRECISION_H

#include "family.h"

/* The mean square of the width, in standard units, over a class with this mean and variance. */
pc_real pc_squared_step(const pc_model *model, int32_t feature, pc_real mean, pc_real variance);

/* ln of the most that a normal density times the width can sum to, over an even grid. */
pc_real pc_even_grid_excess(pc_real square);

/* A looser bound, which is linear in `square` and so holds where the width varies. For
 * widths under a seventh of a deviation the true excess is nil. */
static inline pc_real pc_grid_excess(pc_real square) {
    return pc_log(1 + pc_max(square - PC_R(0.02), 0) / 24);
}

/* Returns that bound for a linear feature in one class, or 0 if its family is discrete. */
static inline pc_real pc_linear_excess(const pc_model *model, int32_t feature,
                                       const void *parameters) {
    const pc_real steps = pc_value(model, feature, PC_STEP) / pc_load(parameters, PC_SPREAD);
    return pc_family_of(model, feature)->support.discrete ? 0 : pc_grid_excess(steps * steps);
}

static inline pc_real pc_linear_score(const pc_model *model, int32_t feature,
                                      const void *parameters, pc_real encoded) {
    return pc_family_of(model, feature)->log_density(parameters, encoded) -
           pc_linear_excess(model, feature, parameters);
}

/* ln of the normaliser of a block's feature `a`, given those before it, with no excess taken off.
 * A gap lies in no cell, so this is what it gets. */
static inline pc_real pc_exact_normaliser(const void *factor, int32_t a) {
    return pc_log(pc_load(factor, pc_triangle(a) + a)) - PC_HALF_LOG_2PI;
}

#endif
