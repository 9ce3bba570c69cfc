/* The steps of scoring one record. Densities here are in standard units. */
#ifndef PC_SCORE_H
#define PC_SCORE_H

#include "../families/family.h"

#ifdef PC_WITHOUT_DETECTOR
#define PC_HAS_DETECTOR 0
#else
#define PC_HAS_DETECTOR 1
#endif

/* With PC_WITHOUT_TIED, tied classes are whitened one by one, and get the same scores. */
#ifdef PC_WITHOUT_TIED
#define PC_WHITENS_ONCE 0
#else
#define PC_WHITENS_ONCE 1
#endif

/* A record as the classes see it. */
typedef struct {
    pc_real *values; /* n_features of them */
    pc_common common;
    pc_real log_step; /* the sum of ln epsilon over the known values */
    int32_t gaps;     /* how many of the values are NAN */
} pc_encoded;

/* Fills `values[n_features]`. */
pc_encoded pc_encode_record(const pc_model *model, pc_real *values, const pc_real *record);

/* Replaces each NAN among a block's `deviations` from its mean by its expectation given the rest.
 * Returns what that adds to the block's log density, which then is the marginal one. `work` holds
 * pc_fill_work numbers, and is left with the Cholesky factor of the filled values' precision. */
pc_real pc_fill(const void *factor, int32_t size, pc_real *deviations, pc_real *work);

static inline int32_t pc_fill_work(int32_t size) {
    return pc_triangle(size) + 2 * size;
}

/* Fills `deviations` for one block, gaps and all. Returns its log density at its mean. */
pc_real pc_deviate(const pc_model *model, const pc_block *block, pc_real *deviations,
                   const pc_real *values, pc_real *work);

/* One row of a factor times the deviations. */
static inline pc_real pc_whiten(const void *factor, int32_t row, const pc_real *deviations) {
    pc_real sum = 0;
    factor = pc_skip(factor, pc_triangle(row));
    for (int32_t j = 0; j <= row; j++)
        sum += pc_load(factor, j) * deviations[j];
    return sum;
}

void pc_whiten_block(const void *factor, int32_t size, pc_real *whitened,
                     const pc_real *deviations);

/* Row `a` of a block's precision matrix times the deviations, and that row's diagonal entry. Their
 * ratio is how far the value lies from what the others predict. */
pc_real pc_pull(const void *factor, int32_t size, int32_t a, const pc_real *whitened,
                pc_real *precision);

/* The log density of the features that are not normal. */
pc_real pc_other_score(const pc_model *model, int32_t k, const pc_real *values);

/* Turns scores into probabilities and names the best component. Returns the log density. */
static inline pc_real pc_choose_component(const pc_model *model, pc_result *result,
                                          pc_real *scores) {
    return pc_normalise(scores, model->n_components, &result->component);
}

/* Names the most probable class. */
void pc_choose_class(const pc_model *model, pc_result *result, const pc_real *probabilities);

/* pc_score up to the point where components are added into classes. It fills
 * `shares[n_components]`, and all of `result` that says nothing of a class. */
void pc_score_components(const pc_model *model, pc_result *result, pc_real *shares,
                         const pc_real *record, pc_real *work);

/* For `count` classes from k on, with normal features all apart or all in one block and none of
 * them missing, these fill `scores` with the log weight plus those features' log density. */
void pc_score_independent(const pc_model *model, pc_real *scores, int32_t k, int32_t count,
                          const pc_real *values);
void pc_score_covariant(const pc_model *model, pc_real *scores, int32_t k, int32_t count,
                        const pc_real *values, pc_real *work);

/* The same in two steps, for every class and any blocks, where they share their factors.
 * `whitened` receives `n_normal` numbers, and has room for `widest` more. */
void pc_whiten_tied(const pc_model *model, pc_real *whitened, const pc_real *values);
void pc_score_tied(const pc_model *model, pc_real *scores, const pc_real *whitened);

/* The cell of the categorical group that begins at `first`. */
static inline int32_t pc_cell(const pc_model *model, int32_t first, const pc_real *values) {
    int32_t cell = 0;
    for (int32_t j = first; j < pc_next_group(model, first); j++)
        cell += pc_digit(model, j, values[j]);
    return cell;
}

/* A linear feature's parameters, or a categorical group's: cumulants first. */
static inline const void *pc_parameters(const pc_model *model, int32_t k, int32_t first) {
    return pc_skip(pc_row(model, k), pc_int(model, first, PC_ROW_AT));
}

#endif
