/* Normal and log-normal columns, alone or in blocks. See docs/internals/mathematics.md. */
#include "../adjust/adjust.h"
#include "precision.h"

/* For each feature, a class says whether its prior is centred on the pooled variance, as nine in
 * ten are expected to be, or on a variance of its own. */
#define POOLED_VARIANCE_NITS PC_R(0.1) /* -ln 0.9 */
#define OWN_VARIANCE_NITS PC_R(2.3)    /* -ln 0.1 */
/* The width of the flat prior on ln of its own: a factor of a million either side of the pooled. */
#define LOG_VARIANCE_RANGE PC_R(27.6)
#define LEAST_PRICE PC_R(4.5) /* a variance of its own never costs fewer nits more */
/* A class whose variance is under this many squared steps has only a few different values: ties.
 * New records are scored as if it had this many more records, as varied as the other classes'. */
#define TIED_BELOW 4
#define UNTIED_RECORDS 2

static pc_real encode_real(const pc_model *model, int32_t j, pc_real value, pc_common *common) {
    (void)common;
    return pc_standardise(model, j, value);
}

static pc_real decode_real(const pc_model *model, int32_t j, pc_real encoded) {
    return pc_value(model, j, PC_ORIGIN) + encoded / pc_value(model, j, PC_SCALE);
}

static pc_real encode_positive(const pc_model *model, int32_t j, pc_real value, pc_common *common) {
    const pc_real ratio = value / pc_value(model, j, PC_ORIGIN);
    if (!(ratio > PC_TINY && ratio < 1 / PC_TINY))
        return ratio > 1 ? PC_CLIP_LIMIT : -PC_CLIP_LIMIT;
    const pc_real logarithm = pc_log(ratio);
    common->jacobian -= logarithm;
    return pc_clip(logarithm * pc_value(model, j, PC_SCALE));
}

static pc_real decode_positive(const pc_model *model, int32_t j, pc_real encoded) {
    return pc_value(model, j, PC_ORIGIN) * pc_exp(encoded / pc_value(model, j, PC_SCALE));
}

const pc_family pc_real_family = {.kind = "real",
                                  .form = PC_NORMAL,
                                  .transform = PC_STANDARDISE,
                                  .unbounded = 1,
                                  .support = {.least = -PC_INFINITY, .most = PC_INFINITY},
                                  .encode = encode_real,
                                  .decode = PC_ON_HOST(decode_real)};

const pc_family pc_positive_family = {.kind = "positive",
                                      .form = PC_NORMAL,
                                      .transform = PC_LOGARITHM,
                                      .unbounded = 1,
                                      .support = {.least = 0, .most = PC_INFINITY, .open = 1},
                                      .encode = encode_positive,
                                      .decode = PC_ON_HOST(decode_positive)};

pc_real pc_rounding(const pc_model *model, const pc_real *stats, int32_t j) {
    const pc_real *univariate = stats + pc_univariate_at(j);
    const pc_real variance = univariate[PC_SCATTER] / (univariate[PC_KNOWN] + PC_TINY);
    return pc_squared_step(model, j, univariate[PC_MEAN], variance) / 12;
}

/* Of the whole population, with each value spread over its precision. */
static pc_real population_deviation(const pc_model *model, int32_t j) {
    return pc_max(pc_value(model, j, PC_DEVIATION), pc_value(model, j, PC_STEP) / pc_sqrt(12));
}

static pc_real block_scatter(const pc_model *model, pc_subset block, int32_t j) {
    const pc_real *univariate = block.stats + pc_univariate_at(j);
    const pc_real scatter =
        block.size > 1 ? pc_cross(model, block.stats, j, j) : univariate[PC_SCATTER];
    return scatter + univariate[PC_KNOWN] * pc_rounding(model, block.stats, j);
}

/* Half of the mass of the prior on a mean is flat from PC_LOW to PC_HIGH, and half is
 * in inverse-square tails, so that a class outside that range still has a finite cost. */
pc_real pc_mean_cost(const pc_model *model, int32_t j, pc_real mean) {
    const pc_real low = pc_value(model, j, PC_LOW), high = pc_value(model, j, PC_HIGH);
    const pc_real tail = 1 + 2 * pc_max(pc_max(low - mean, mean - high), 0) / (high - low);
    return pc_log(2 * (high - low) * tail * tail);
}

/* Within classes. With under one degree of freedom, the population's variance makes up the rest. */
static pc_real pooled_variance(const pc_model *model, const pc_prior *prior, int32_t j) {
    const pc_real freedom = pc_load(prior->pooled, pc_univariate_at(j) + PC_KNOWN);
    const pc_real scatter = pc_load(prior->pooled, pc_univariate_at(j) + PC_SCATTER);
    const pc_real deviation = population_deviation(model, j), shortfall = pc_max(1 - freedom, 0);
    return (scatter + shortfall * deviation * deviation) / (freedom + shortfall);
}

/* The pooled variance, or the class's own if that repays the cost of stating it. A strong prior
 * with no correlations says only that variances are alike, and so makes no exception. */
PC_COMPACT pc_real pc_prior_variance(const pc_model *model, const pc_prior *prior,
                                     const pc_real *stats, int32_t j, pc_real spread,
                                     pc_real *cost) {
    const pc_real *univariate = stats + pc_univariate_at(j);
    const pc_real pooled = pooled_variance(model, prior, j) + spread,
                  freedom = univariate[PC_KNOWN] - 1;
    if (freedom >= 1 && (prior->correlated || prior->strength == 0)) {
        const pc_real nu = 2 + prior->strength;
        const pc_real own = (univariate[PC_SCATTER] + univariate[PC_KNOWN] * spread) / freedom;
        const pc_real ratio = own / pooled;
        /* The gain is under nu (ratio - 1)^2 / (2 ratio), so most need no logarithm. */
        if (nu * (ratio - 1) * (ratio - 1) > 2 * LEAST_PRICE * ratio) {
            const pc_real gain =
                (nu + freedom) * pc_log((nu + freedom * ratio) / (nu + freedom)) / 2 -
                freedom * pc_log(ratio) / 2;
            /* A prior with nu degrees of freedom cannot tell apart log variances closer than
             * sqrt(4 pi / nu), so the class states its own to that precision. */
            const pc_real price =
                OWN_VARIANCE_NITS + pc_log(LOG_VARIANCE_RANGE * pc_sqrt(nu / (4 * PC_PI)));
            if (gain + POOLED_VARIANCE_NITS > price) {
                *cost += price;
                return own;
            }
        }
    }
    *cost += POOLED_VARIANCE_NITS;
    return pooled;
}

/* Fills `matrix` with the pooled correlations. `work` holds a number for each feature. */
static PC_COMPACT void pooled_correlations(const pc_model *model, const pc_prior *prior,
                                           pc_real *matrix, pc_subset block, pc_real *work) {
    const pc_real trust = pc_pooled_trust(prior, block.size);
    for (int32_t a = 0; a < block.size; a++) {
        const int32_t i = block.members[a];
        work[a] = pc_pooled_scale(model, prior, i);
        for (int32_t b = 0; b < a; b++)
            *matrix++ =
                trust * pc_cross(model, prior->pooled, i, block.members[b]) * work[a] * work[b];
        *matrix++ = 1;
    }
}

/* What scoring adds to the variance of tied values, which say little of how far off a value that
 * breaks the tie will lie. At the least, it may be in the next cell: half a step's worth. */
static PC_COMPACT pc_real scoring_allowance(const pc_model *model, const pc_prior *prior,
                                            const pc_real *stats, int32_t j) {
    const pc_real *univariate = stats + pc_univariate_at(j), n = univariate[PC_KNOWN];
    const pc_real square = 12 * pc_rounding(model, stats, j);
    const pc_real tied = 1 - univariate[PC_SCATTER] / (TIED_BELOW * n * square + PC_TINY);
    const int constant = 3 * pc_value(model, j, PC_DEVIATION) <= pc_value(model, j, PC_STEP);
    if (tied <= 0 || constant)
        return 0;
    const pc_real share = UNTIED_RECORDS / (n + UNTIED_RECORDS);
    return tied * square / 4 + share * pooled_variance(model, prior, j);
}

/* Leaves the Cholesky factor of the posterior's scale in `matrix`, and returns half its log
 * determinant. `prior_part`, unless NULL, receives the prior scale's share of the cost. The
 * diagonal gains `allowances` times each feature's scoring_allowance. */
static PC_COMPACT pc_real posterior_scale(const pc_model *model, const pc_prior *prior,
                                          pc_real *matrix, pc_subset block, pc_real allowances,
                                          pc_real *prior_part, pc_real *work) {
    const int32_t d = block.size;
    const int correlated = prior->correlated && d > 1;
    const pc_real h = (pc_real)d + 1 + prior->strength, pull = correlated ? h : 2 + prior->strength;
    pc_real cost = 0;
    if (correlated && prior_part) {
        pooled_correlations(model, prior, matrix, block, work);
        cost -= h * pc_cholesky(matrix, d);
    }
    if (correlated)
        pooled_correlations(model, prior, matrix, block, work);
    else
        memset(matrix, 0, (size_t)pc_triangle(d) * sizeof *matrix);
    for (int32_t a = 0; a < d; a++) {
        const int32_t i = block.members[a];
        pc_real *row = matrix + pc_triangle(a);
        work[a] = pc_sqrt(pull * pc_prior_variance(model, prior, block.stats, i,
                                                   pc_rounding(model, block.stats, i), &cost));
        cost -= h * pc_log(work[a]);
        for (int32_t b = 0; b < a; b++)
            row[b] = row[b] * work[a] * work[b] + pc_cross(model, block.stats, i, block.members[b]);
        row[a] = work[a] * work[a] + block_scatter(model, block, i);
        if (allowances > 0)
            row[a] += allowances * scoring_allowance(model, prior, block.stats, i);
    }
    if (prior_part)
        *prior_part = cost;
    return pc_cholesky(matrix, d);
}

/* Leaves the Cholesky factor of a detector's covariance in `matrix`: see pc_prior. */
static void shared_shape(const pc_model *model, const pc_prior *prior, pc_real *matrix,
                         pc_subset block) {
    const pc_real own = 1 / (pc_block_weight(block) + prior->strength);
    const pc_real pooled = own * prior->strength;
    pc_real *entry = matrix;
    for (int32_t a = 0; a < block.size; a++) {
        const int32_t i = block.members[a];
        for (int32_t b = 0; b < a; b++)
            *entry++ = own * pc_cross(model, block.stats, i, block.members[b]) +
                       pooled * pc_cross(model, prior->pooled, i, block.members[b]) /
                           pc_max(pc_load(prior->pooled, 0), 1);
        const pc_real shared = block.size == 1 ? pooled_variance(model, prior, i)
                                               : pc_cross(model, prior->pooled, i, i) /
                                                     pc_max(pc_load(prior->pooled, 0), 1);
        const pc_real variance = own * block_scatter(model, block, i) +
                                 pooled * (shared + pc_rounding(model, block.stats, i));
        *entry++ = (1 + prior->ridge) * variance + scoring_allowance(model, prior, block.stats, i);
    }
    pc_cholesky(matrix, block.size);
}

/* Snob's estimate of a variance: Boulton and Wallace's equation (9). */
static pc_real snob_variance(const pc_model *model, const pc_real *univariate, int32_t j) {
    const pc_real whole = population_deviation(model, j), step = pc_value(model, j, PC_STEP);
    return (whole * whole + step * step + univariate[PC_SCATTER]) / pc_max(univariate[PC_KNOWN], 1);
}

/* Snob's cost of a normal attribute: their equation (10). */
static pc_real snob_cost(const pc_model *model, const pc_real *univariate, int32_t j) {
    const pc_real n = univariate[PC_KNOWN], whole = population_deviation(model, j);
    const pc_real variance = snob_variance(model, univariate, j);
    const pc_real stating =
        pc_log(2 * pc_max(n * (n - 1), 1) / 9) / 2 + pc_log(whole * whole / variance);
    const pc_real each = pc_log(variance) / 2 + PC_HALF_LOG_2PI - pc_value(model, j, PC_LOG_STEP);
    return stating + n * (each + PC_R(0.5)) + PC_R(0.5);
}

PC_COMPACT pc_real pc_normal_cost(const pc_model *model, const pc_prior *prior, pc_subset block,
                                  pc_real *work) {
    const pc_real weight = pc_block_weight(block);
    if (weight <= 0)
        return 0;
    if (prior->criterion == PC_SNOB)
        return snob_cost(model, block.stats + pc_univariate_at(block.members[0]), block.members[0]);

    /* The flat prior on the mean needs a whole record: less than one pays its share of that. */
    const pc_real n = pc_max(weight, 1), d = (pc_real)block.size, h = d + 1 + prior->strength;
    pc_real cost, filled = 0;
    const pc_real half_log_det =
        posterior_scale(model, prior, work + block.size, block, 0, &cost, work);
    cost += (h + n - 1) * half_log_det + d * (pc_log(n) + (n - 1) * pc_log(PC_PI)) / 2;
    for (int32_t a = 0; a < block.size; a++) {
        const int32_t j = block.members[a];
        cost += pc_log_gamma((h - (pc_real)a) / 2) - pc_log_gamma((h + n - 1 - (pc_real)a) / 2);
        cost += pc_mean_cost(model, j, pc_block_mean(model, block, j)) -
                n * pc_value(model, j, PC_LOG_STEP);
        if (block.size > 1)
            filled += block.stats[pc_univariate_at(j) + PC_FILL_ENTROPY];
    }
    return cost * (weight / n) - filled;
}

pc_real pc_scale_cost(const pc_model *model, const pc_prior *prior, const pc_tree *tree,
                      pc_subset features, pc_real *work) {
    /* The more the nodes that hold these features say of the scale, the more finely it must be
     * stated. Each says about as much as the lesser of its weight n and the prior's degrees of
     * freedom h. Every model of the records would pay the price of one node with h = 2, so that
     * much is left out. */
    const pc_real d = (pc_real)features.size, h = (prior->correlated ? d + 1 : 2) + prior->strength;
    pc_real evidence = 0, n = 0;
    for (int32_t node = 0; node < tree->n_nodes; node++) {
        int holds = 0;
        for (int32_t a = 0; a < features.size && !holds; a++)
            holds = pc_leader(model, tree, node, features.members[a]) >= 0;
        n = features.stats[(size_t)node * (size_t)model->stats_size];
        evidence += holds ? h * n / (h + n) : 0;
    }
    const pc_real least = 2 * n / (2 + n); /* the root comes last, and has every record */
    const pc_real variances = d * pc_log((evidence + 1) / (least + 1)) / 2;
    if (!prior->correlated || features.size == 1)
        return variances;
    /* The partial correlations, under a normal prior as wide as they are. */
    const pc_real pairs = d * (d - 1) / 2;
    pooled_correlations(model, prior, work + features.size, features, work);
    const pc_real squares = -2 * pc_cholesky(work + features.size, features.size);
    return variances + pairs * (1 + pc_log(1 + evidence * squares / pairs)) / 2 + squares;
}

/* What comes off the log normaliser of a block's feature `a`, as its values lie on a grid. */
static PC_COMPACT pc_real grid_excess(const pc_model *model, const pc_prior *prior,
                                      const pc_real *factor, pc_subset block, int32_t a,
                                      pc_purpose purpose) {
    const int32_t j = block.members[a];
    const pc_real step = pc_sqrt(12 * pc_rounding(model, block.stats, j));
    pc_real square = 0;
    /* A pass agrees with the cost, which spreads each value over its cell: that takes the whole
     * column of the factor. New records need only probabilities that sum to no more than 1. */
    for (int32_t i = a; i < (purpose == PC_FOR_PASS ? block.size : a + 1); i++)
        square += (step * factor[pc_triangle(i) + a]) * (step * factor[pc_triangle(i) + a]);
    if (purpose == PC_FOR_PASS)
        return prior->criterion == PC_SNOB ? 0 : square / 24;
    return pc_is_logarithmic(model, j) ? pc_grid_excess(square) : pc_even_grid_excess(square);
}

PC_COMPACT void pc_normal_estimate(const pc_model *model, const pc_prior *prior, pc_real *row,
                                   pc_real *factor, pc_subset block, pc_purpose purpose,
                                   pc_real *work) {
    pc_real divisor = 1;
    if (prior->criterion == PC_SNOB) {
        const int32_t j = block.members[0];
        factor[0] = pc_sqrt(snob_variance(model, block.stats + pc_univariate_at(j), j));
    } else if (sizeof(pc_real) == 8 && prior->ridge > 0) { /* No device makes a detector. */
        shared_shape(model, prior, factor, block);
    } else {
        const pc_real n = pc_max(pc_block_weight(block), 1);
        divisor = purpose != PC_FOR_PASS ? (n + prior->strength + 1) * n / (n + 1)
                                         : n + prior->strength + (pc_real)block.size;
        posterior_scale(model, prior, factor, block, purpose == PC_FOR_SCORING ? divisor : 0, NULL,
                        work);
    }
    pc_invert_lower(factor, block.size);
    const pc_real root = pc_sqrt(divisor);
    for (int32_t i = 0; i < pc_triangle(block.size); i++)
        factor[i] *= root;
    for (int32_t a = 0; a < block.size; a++) {
        const int32_t j = block.members[a];
        row[PC_ROW_HEAD + j] = pc_block_mean(model, block, j);
        row[PC_ROW_HEAD + model->n_normal + j] =
            pc_exact_normaliser(factor, a) - grid_excess(model, prior, factor, block, a, purpose);
    }
}
