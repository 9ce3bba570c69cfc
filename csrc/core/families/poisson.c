/* Counts: Poisson, with an exponential prior on the rate. */
#include "family.h"

enum {
    STIRLING_FROM =
        30,         /* from this count up, ln x! and x ln rate would cancel each other's digits */
    COUNT_REACH = 8 /* standard deviations either side of the mean that sampling covers */
};

static pc_real encode_count(const pc_model *model, int32_t j, pc_real value, pc_common *common) {
    (void)common;
    return pc_clip_unscaled(model, j, value, value >= 0);
}

/* x ln(x / rate) + rate - x, by a series where the terms would cancel. */
static pc_real deviance(pc_real x, pc_real rate) {
    const pc_real v = (x - rate) / (x + rate), vv = v * v;
    if (vv > PC_R(0.01))
        return x * pc_log(x / rate) + rate - x;
    pc_real series = 0;
    for (int32_t power = 15; power >= 3; power -= 2)
        series = (series + 1 / (pc_real)power) * vv;
    return (x - rate) * v + 2 * x * v * series;
}

static pc_real count_log_density(const void *parameters, pc_real x) {
    const pc_real rate = pc_load(parameters, PC_CENTRE);
    if (x < STIRLING_FROM)
        return x * pc_load(parameters, PC_SLOPES) - rate - pc_log_gamma(x + 1);
    const pc_real rr = 1 / (x * x);
    const pc_real stirling = (PC_R(1.0 / 12) - rr * (PC_R(1.0 / 360) - rr * PC_R(1.0 / 1260))) / x;
    return -deviance(x, rate) - pc_log(x) / 2 - PC_HALF_LOG_2PI - stirling;
}

static void expand_count(pc_real terms[PC_N_TERMS], pc_real x) {
    terms[0] = x;
    terms[1] = 0;
    terms[2] = -pc_log_gamma(x + 1);
}

/* The prior's mean is the population's median plus its spread. */
static pc_real prior_rate(const pc_model *model, int32_t j) {
    return 1 / (pc_value(model, j, PC_ORIGIN) + 1 / pc_value(model, j, PC_SCALE));
}

static void estimate_count(const pc_model *model, int32_t j, pc_real *parameters,
                           const pc_real *stats) {
    const pc_real rate =
        (stats[PC_KNOWN] * stats[PC_TERMS] + 1) / (stats[PC_KNOWN] + prior_rate(model, j));
    parameters[PC_CONSTANT] = -rate;
    parameters[PC_SLOPES] = pc_log(rate);
    parameters[PC_SLOPES + 1] = 0;
    parameters[PC_CENTRE] = rate;
    parameters[PC_SPREAD] = pc_sqrt(rate);
}

/* Whole numbers, and every one of them if there are points enough. */
static pc_spacing count_points(const pc_real *parameters, int32_t count) {
    const pc_real reach = COUNT_REACH * parameters[PC_SPREAD];
    return (pc_spacing){pc_max(pc_floor(parameters[PC_CENTRE] - reach), 0),
                        pc_floor(2 * reach / (pc_real)count) + 1};
}

static pc_real count_cost(const pc_model *model, int32_t j, const pc_real *stats) {
    const pc_real n = stats[PC_KNOWN], shape = n * stats[PC_TERMS] + 1, rate = prior_rate(model, j);
    return shape * pc_log(n + rate) - pc_log_gamma(shape) - pc_log(rate) - n * stats[PC_TERMS + 2];
}

const pc_family pc_count_family = {.kind = "count",
                                   .form = PC_LINEAR,
                                   .transform = PC_IDENTITY,
                                   .unbounded = 1,
                                   .support = {.least = 0, .most = PC_INFINITY, .discrete = 1},
                                   .encode = encode_count,
                                   .decode = PC_ON_HOST(pc_decode_identity),
                                   .log_density = count_log_density,
                                   .expand = PC_TO_LEARN(expand_count),
                                   .estimate = PC_TO_LEARN(estimate_count),
                                   .sample_points = PC_TO_LEARN(count_points),
                                   .cost = PC_ON_HOST(count_cost)};
