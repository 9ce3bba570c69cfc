/* How rare a record is, and which column is to blame.
 *
 * Within a class, surprise is a sum over the features that are known, so its cumulants add. A
 * gamma distribution with the same first three gives the tail. The calibration then maps that
 * figure onto the rates seen in real records.
 */
#include "rarity.h"
#include "bounds.h"
#include "rules.h"

#include "../adjust/adjust.h"
#include "../families/precision.h"

#define PC_FORMULA static inline
#define PC_LANES pc_real
#define PC_SPLAT PC_R
#define PC_FMA(x, y, z) ((x) * (y) + (z))
#define PC_RESCALE(x, times, over, plus) ((x) * (times) / (over) + (plus))
#define PC_SELECT(condition, x, y) ((condition) ? (x) : (y))
#define PC_MAX pc_max
#define PC_SQRT pc_sqrt
#define PC_LOG pc_log
#define PC_EXP pc_exp
#include "rarity_formula.h"

#define HAS_OTHERS (PC_HAS_LINEAR || PC_HAS_CATEGORICAL) /* than normal features */

enum {
    GRID = 48, /* points that a linear feature's cumulants are summed over */
    /* A constant's variance is that of rounding, a twelfth of its squared precision. So a feature
     * whose squared precision is this many variances does not vary. */
    CONSTANT_SQUARE = 9
};

/* Each known normal feature adds the cumulants of half a chi-square, unless it is a constant. */
static PC_COMPACT void add_normal(const pc_model *model, pc_real *cumulants, const pc_block *block,
                                  const pc_real *values) {
    for (int32_t a = 0; a < block->size; a++) {
        const int32_t j = pc_member(model, block, a);
        if (values && pc_missing(values[j]))
            continue;
        const pc_real mean = pc_load(pc_row(model, block->k), PC_ROW_HEAD + j);
        const pc_real root = pc_load(pc_factor(model, block), pc_triangle(a) + a);
        const pc_real square = pc_squared_step(model, j, mean, 0) * root * root;
        const pc_real live = square < CONSTANT_SQUARE ? 1 : 0;
        cumulants[0] += live / 2;
        cumulants[1] += live / 2;
        cumulants[2] += live;
    }
}

/* Turns the moments of a surprise about zero into its cumulants. */
static void centre_moments(pc_real *moments) {
    const pc_real mean = moments[0];
    moments[2] += mean * (2 * mean * mean - 3 * moments[1]);
    moments[1] = pc_max(moments[1] - mean * mean, 0);
}

static void add_outcome(pc_real *moments, pc_real mass, pc_real surprise) {
    moments[0] += mass * surprise;
    moments[1] += mass * surprise * surprise;
    moments[2] += mass * surprise * surprise * surprise;
}

static PC_COMPACT void tabulate_group(const pc_model *model, int32_t first, pc_real *parameters) {
    pc_real moments[PC_CUMULANTS] = {0, 0, 0};
    if (PC_HAS_LINEAR && first < pc_first_categorical(model)) {
        pc_real values[GRID], masses[GRID];
        pc_linear_grid(model, first, values, masses, GRID, parameters);
        for (int32_t i = 0; i < GRID; i++)
            add_outcome(moments, masses[i], -pc_linear_score(model, first, parameters, values[i]));
    }
    for (int32_t cell = 0; PC_HAS_CATEGORICAL && cell < pc_int(model, first, PC_CELLS); cell++) {
        int known = 1;
        for (int32_t j = first; j < pc_next_group(model, first); j++) {
            const int32_t levels = pc_int(model, j, PC_LEVELS);
            known &= cell / pc_int(model, j, PC_STRIDE) % (levels + 1) < levels;
        }
        if (known)
            add_outcome(moments, pc_exp(parameters[PC_CUMULANTS + cell]),
                        -parameters[PC_CUMULANTS + cell]);
    }
    centre_moments(moments);
    memcpy(parameters, moments, sizeof moments);
}

PC_COMPACT void pc_tabulate_class(const pc_model *model, int32_t k, pc_real *row) {
    pc_real *expected = row + PC_EXPECTED;
    expected[0] = -row[PC_PEAK];
    expected[1] = expected[2] = 0;
    for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);)
        add_normal(model, expected, &block, NULL);
    for (int32_t j = model->n_normal; HAS_OTHERS && j < model->n_features;
         j = pc_next_group(model, j)) {
        pc_real *parameters = row + pc_int(model, j, PC_ROW_AT);
        tabulate_group(model, j, parameters);
        for (int32_t i = 0; i < PC_CUMULANTS; i++)
            expected[i] += parameters[i];
    }
}

void pc_tabulate_surprise(const pc_model *model, pc_real *rows) {
    for (int32_t k = 0; k < model->n_components; k++, rows += model->row_size)
        pc_tabulate_class(model, k, rows);
}

static PC_COMPACT void expect_with_gaps(const pc_model *model, int32_t k, pc_real *cumulants,
                                        const pc_real *values, pc_real *work) {
    cumulants[0] = -pc_load(pc_row(model, k), PC_LOG_WEIGHT);
    cumulants[1] = cumulants[2] = 0;
    for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);) {
        cumulants[0] -= pc_deviate(model, &block, work, values, work + model->widest);
        add_normal(model, cumulants, &block, values);
    }
    for (int32_t first = model->n_normal; HAS_OTHERS && first < model->n_features;
         first = pc_next_group(model, first)) {
        pc_real known = 0;
        for (int32_t j = first; j < pc_next_group(model, first); j++)
            known += (pc_real)!pc_missing(values[j]);
        const pc_real share = known / (pc_real)pc_int(model, first, PC_GROUP_SIZE);
        for (int32_t i = 0; i < PC_CUMULANTS; i++)
            cumulants[i] += share * pc_load(pc_parameters(model, k, first), i);
    }
}

/* The normal tail beyond z >= 0, over exp(-z^2 / 2), which would underflow. */
static pc_real scaled_tail(pc_real z) {
    return PC_NORMAL_PEAK / pc_normal_hazard(z);
}

/* -ln of the chance that the classes give a record with these gaps and at least this misfit. */
static pc_real model_nits(const pc_model *model, pc_encoded record, pc_real misfit, pc_real *work) {
    pc_real top = PC_NEVER, sum = 0;
    for (int32_t k = 0; k < model->n_components; k++) {
        pc_real cumulants[PC_CUMULANTS];
        if (record.gaps)
            expect_with_gaps(model, k, cumulants, record.values, work);
        else
            pc_load_bytes(cumulants, pc_skip(pc_row(model, k), PC_EXPECTED), sizeof cumulants);
        const pc_real z = pc_equivalent_deviate(pc_fit_gamma(cumulants), misfit);
        const pc_real exponent = pc_load(pc_row(model, k), PC_LOG_WEIGHT) - (z > 0 ? z * z / 2 : 0);
        const pc_real factor = z > 0 ? scaled_tail(z) : 1 - scaled_tail(-z) * pc_exp(-z * z / 2);
        if (exponent > top) {
            sum = sum * pc_exp(top - exponent) + factor;
            top = exponent;
        } else {
            sum += factor * pc_exp(exponent - top);
        }
    }
    return pc_max(-top - pc_log(sum), 0);
}

pc_real pc_chi_square_nits(int32_t degrees, pc_real half_square) {
    const pc_real count = (pc_real)degrees, cumulants[] = {count / 2, count / 2, count};
    const pc_real z = pc_equivalent_deviate(pc_fit_gamma(cumulants), half_square);
    return z > 0 ? z * z / 2 - pc_log(scaled_tail(z))
                 : -pc_log(1 - scaled_tail(-z) * pc_exp(-z * z / 2));
}

/* The table holds rising pairs of the model's nits and the true nits. Past it, a nit is a nit. */
pc_real pc_calibrated_nits(pc_array table, pc_real nits) {
    pc_real from = 0, to = 0;
    for (int32_t at = 0; at < (int32_t)table.count; at += 2) {
        const pc_real next_from = pc_load(table.data, at);
        const pc_real next_to = pc_load(table.data, at + 1);
        if (nits < next_from)
            return to + (nits - from) * (next_to - to) / (next_from - from);
        from = next_from;
        to = next_to;
    }
    return to + nits - from;
}

static PC_COMPACT void blame_block(const pc_model *model, const pc_block *block, pc_blame *worst,
                                   const pc_real *values, pc_real *work) {
    const void *factor = pc_factor(model, block);
    pc_real *whitened = work + model->widest;
    pc_deviate(model, block, work, values, whitened);
    pc_whiten_block(factor, block->size, whitened, work);
    for (int32_t a = 0; a < block->size; a++) {
        pc_real precision;
        const pc_real pull = pc_pull(factor, block->size, a, whitened, &precision);
        const int32_t j = pc_member(model, block, a);
        if (!pc_missing(values[j]) && pc_is_reading(model, j))
            pc_accuse(worst, j, pc_normal_excess(pull, precision));
    }
}

static pc_real category_excess(const pc_model *model, int32_t k, int32_t j, const pc_real *values) {
    const int32_t first = pc_int(model, j, PC_GROUP), cell = pc_cell(model, first, values);
    const int32_t without = cell - pc_digit(model, j, values[j]) + pc_digit(model, j, PC_MISSING);
    const void *parameters = pc_parameters(model, k, first);
    return pc_load(parameters, PC_CUMULANTS + without) - pc_load(parameters, PC_CUMULANTS + cell) -
           pc_load(parameters, 0) / (pc_real)pc_int(model, first, PC_GROUP_SIZE);
}

PC_COMPACT pc_blame pc_blame_others(const pc_model *model, int32_t k, pc_blame worst,
                                    const pc_real *record, const pc_real *values) {
    for (int32_t j = model->n_normal; HAS_OTHERS && j < model->n_features; j++) {
        if (!pc_is_reading(model, j))
            continue;
        if (pc_missing(values[j])) {
            if (!pc_missing(record[pc_int(model, j, PC_COLUMN)]))
                pc_accuse(&worst, j, -pc_value(model, j, PC_UNSEEN));
        } else if (j < pc_first_categorical(model)) {
            const void *parameters = pc_parameters(model, k, j);
            const pc_real surprise = -pc_linear_score(model, j, parameters, values[j]);
            pc_accuse(&worst, j, surprise - pc_load(parameters, 0));
        } else {
            pc_accuse(&worst, j, category_excess(model, k, j, values));
        }
    }
    return worst;
}

PC_COMPACT int32_t pc_find_cause(const pc_model *model, int32_t k, const pc_real *record,
                                 const pc_real *values, pc_real *work) {
    pc_blame worst = {-1, 0};
    for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);)
        blame_block(model, &block, &worst, values, work);
    return pc_cause(model, pc_blame_others(model, k, worst, record, values));
}

/* `judge` is the model, or its detector. */
static void explain_by(const pc_model *judge, const pc_model *model, pc_result *result,
                       const pc_real *record, pc_real *work) {
    if (pc_has_context(model)) {
        pc_explain_in_context(judge, result, record, work);
        return;
    }
    const pc_encoded encoded = pc_encode_record(model, work, record);
    pc_real *spare = work + model->n_features;
    result->rarity = pc_exp(
        -pc_calibrated_nits(judge->calibration, model_nits(judge, encoded, result->misfit, spare)));
    result->cause = pc_find_cause(model, result->component, record, work, spare);
}

static PC_NOINLINE void explain_by_detector(const pc_model *model, pc_result *result,
                                            const pc_real *record, pc_real *work) {
    pc_model view;
    pc_result finer;
    pc_detector_of(model, &view);
    pc_score_components(&view, &finer, work, record, work + view.n_components);
    result->surprise = finer.surprise;
    result->misfit = finer.misfit;
    explain_by(&view, model, result, record, work);
}

void pc_explain(const pc_model *model, pc_result *result, const pc_real *record, pc_real *work) {
    if (!PC_HAS_ALARMS)
        return;
    if (PC_HAS_DETECTOR && model->detector.rows.count)
        explain_by_detector(model, result, record, work);
    else
        explain_by(model, model, result, record, work);
    pc_test_ranges(model, result, record);
}
