/* Encodes a record, and works out the terms of its density under one class. */
#include "score.h"

#include "../families/precision.h"

/* Spares the leading real features the call through their family. Returns how many it encoded,
 * which is none if any is missing or may need clipping. */
static int32_t encode_reals(const pc_model *model, pc_real *restrict values, const pc_real *record,
                            pc_real *log_step) {
    const void *reals = model->feature_reals.data;
    pc_real squares = 0, steps = 0;
    int32_t j = 0;
    for (; j < model->n_normal && pc_int(model, j, PC_FAMILY) == 0; j++) {
        const pc_real value = record[pc_int(model, j, PC_COLUMN)];
        values[j] = (value - pc_load(reals, PC_ORIGIN)) * pc_load(reals, PC_SCALE);
        squares += values[j] * values[j];
        steps += pc_load(reals, PC_LOG_STEP);
        reals = pc_skip(reals, PC_FEATURE_REALS);
    }
    *log_step = squares < PC_CLIP_LIMIT ? steps : 0;
    return squares < PC_CLIP_LIMIT ? j : 0;
}

pc_encoded pc_encode_record(const pc_model *model, pc_real *values, const pc_real *record) {
    pc_common common = {0, 0};
    pc_real log_step;
    int32_t j = encode_reals(model, values, record, &log_step), gaps = 0;
    for (; j < model->n_features; j++) {
        values[j] = pc_encode(model, j, record[pc_int(model, j, PC_COLUMN)], &common);
        if (pc_missing(values[j]))
            gaps++;
        else
            log_step += pc_value(model, j, PC_LOG_STEP);
    }
    return (pc_encoded){values, common, log_step, gaps};
}

static void solve(const pc_real *lower, int32_t size, pc_real *vector) {
    for (int32_t i = 0; i < size; i++) {
        const pc_real *row = lower + pc_triangle(i);
        for (int32_t j = 0; j < i; j++)
            vector[i] -= row[j] * vector[j];
        vector[i] /= row[i];
    }
    for (int32_t i = size; i--;) {
        const pc_real *row = lower + pc_triangle(i);
        vector[i] /= row[i];
        for (int32_t j = 0; j < i; j++)
            vector[j] -= row[j] * vector[i];
    }
}

pc_real pc_fill(const void *factor, int32_t size, pc_real *deviations, pc_real *work) {
    /* Least squares: the missing values that make the whitened deviations shortest. */
    pc_real *precision = work, *pull = work + pc_triangle(size), *column = pull + size;
    int32_t gaps = 0;
    for (int32_t i = 0; i < size; factor = pc_skip(factor, ++i)) {
        if (pc_missing(deviations[i])) {
            memset(precision + pc_triangle(gaps), 0, (size_t)(gaps + 1) * sizeof *precision);
            pull[gaps++] = 0;
        }
        pc_real known = 0;
        for (int32_t j = 0, a = 0; j <= i && gaps; j++) {
            if (pc_missing(deviations[j]))
                column[a++] = pc_load(factor, j);
            else
                known += pc_load(factor, j) * deviations[j];
        }
        pc_real *row = precision;
        for (int32_t a = 0; a < gaps; row += ++a) {
            pull[a] -= column[a] * known;
            for (int32_t b = 0; b <= a; b++)
                row[b] += column[a] * column[b];
        }
    }
    const pc_real half_log_det = pc_cholesky(precision, gaps);
    solve(precision, gaps, pull);
    for (int32_t i = 0, a = 0; a < gaps; i++)
        if (pc_missing(deviations[i]))
            deviations[i] = pull[a++];
    return (pc_real)gaps * PC_HALF_LOG_2PI - half_log_det;
}

pc_real pc_deviate(const pc_model *model, const pc_block *block, pc_real *deviations,
                   const pc_real *values, pc_real *work) {
    const void *means = pc_skip(pc_row(model, block->k), PC_ROW_HEAD);
    pc_real peak = 0;
    int32_t gaps = 0;
    for (int32_t a = 0; a < block->size; a++) {
        const int32_t j = pc_member(model, block, a);
        deviations[a] = values[j] - pc_load(means, j);
        peak += pc_missing(values[j]) ? pc_exact_normaliser(pc_factor(model, block), a)
                                      : pc_load(means, model->n_normal + j);
        gaps += pc_missing(values[j]);
    }
    if (gaps == block->size) {
        memset(deviations, 0, (size_t)gaps * sizeof *deviations);
        return 0;
    }
    return gaps ? peak + pc_fill(pc_factor(model, block), block->size, deviations, work) : peak;
}

void pc_whiten_block(const void *factor, int32_t size, pc_real *whitened,
                     const pc_real *deviations) {
    for (int32_t a = 0; a < size; a++)
        whitened[a] = pc_whiten(factor, a, deviations);
}

pc_real pc_pull(const void *factor, int32_t size, int32_t a, const pc_real *whitened,
                pc_real *precision) {
    pc_real pull = 0, squares = 0;
    for (int32_t i = a; i < size; i++) {
        const pc_real entry = pc_load(factor, pc_triangle(i) + a);
        pull += entry * whitened[i];
        squares += entry * entry;
    }
    *precision = squares;
    return pull;
}

pc_real pc_other_score(const pc_model *model, int32_t k, const pc_real *values) {
    pc_real score = 0;
    int32_t j = model->n_normal;
    for (; PC_HAS_LINEAR && j < pc_first_categorical(model); j++)
        if (!pc_missing(values[j]))
            score += pc_linear_score(model, j, pc_parameters(model, k, j), values[j]);
    for (; PC_HAS_CATEGORICAL && j < model->n_features; j = pc_next_group(model, j))
        score += pc_load(pc_parameters(model, k, j), PC_CUMULANTS + pc_cell(model, j, values));
    return score;
}
