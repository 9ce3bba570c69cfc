/* Waiting times: the exponential distribution, with a conjugate prior on its rate.
 *
 * This family is no part of pyclass. test_new_family.py adds it to a copy, as family.h describes.
 */
#include "family.h"

enum { WAIT_REACH = 20 }; /* means: one value in 500 million lies further out */

static pc_real encode_wait(const pc_model *model, int32_t j, pc_real value, pc_common *common) {
    (void)common;
    return pc_clip_unscaled(model, j, value, value >= 0);
}

static pc_real wait_log_density(const void *parameters, pc_real x) {
    return pc_load(parameters, PC_CONSTANT) + pc_load(parameters, PC_SLOPES) * x;
}

static void expand_wait(pc_real terms[PC_N_TERMS], pc_real x) {
    terms[0] = x;
    terms[1] = terms[2] = 0;
}

/* The prior is worth one value of this size: the column's median plus its spread. */
static pc_real prior_wait(const pc_model *model, int32_t j) {
    return pc_value(model, j, PC_ORIGIN) + 1 / pc_value(model, j, PC_SCALE);
}

/* The sum of the values and the prior's. A mean below the precision would give a value a
 * probability above 1. */
static pc_real total_wait(const pc_model *model, int32_t j, const pc_real *stats) {
    const pc_real mean = pc_max(stats[PC_TERMS], pc_value(model, j, PC_STEP));
    return stats[PC_KNOWN] * mean + prior_wait(model, j);
}

static void estimate_wait(const pc_model *model, int32_t j, pc_real *parameters,
                          const pc_real *stats) {
    const pc_real mean = total_wait(model, j, stats) / (stats[PC_KNOWN] + 1);
    parameters[PC_CONSTANT] = -pc_log(mean);
    parameters[PC_SLOPES] = -1 / mean;
    parameters[PC_SLOPES + 1] = 0;
    parameters[PC_CENTRE] = parameters[PC_SPREAD] = mean;
}

static pc_spacing wait_points(const pc_real *parameters, int32_t count) {
    const pc_real step = WAIT_REACH * parameters[PC_CENTRE] / (pc_real)count;
    return (pc_spacing){step / 2, step};
}

static pc_real wait_cost(const pc_model *model, int32_t j, const pc_real *stats) {
    const pc_real n = stats[PC_KNOWN];
    return (n + 1) * pc_log(total_wait(model, j, stats)) - pc_log_gamma(n + 1) -
           pc_log(prior_wait(model, j)) - n * pc_value(model, j, PC_LOG_STEP);
}

const pc_family pc_exponential_family = {.kind = "exponential",
                                         .form = PC_LINEAR,
                                         .transform = PC_IDENTITY,
                                         .unbounded = 1,
                                         .support = {.least = 0, .most = PC_INFINITY},
                                         .encode = encode_wait,
                                         .decode = PC_ON_HOST(pc_decode_identity),
                                         .log_density = wait_log_density,
                                         .expand = PC_TO_LEARN(expand_wait),
                                         .estimate = PC_TO_LEARN(estimate_wait),
                                         .sample_points = PC_TO_LEARN(wait_points),
                                         .cost = PC_ON_HOST(wait_cost)};
