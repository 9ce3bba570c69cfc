/* Scores one record at a time, in portable C. */
#include "score.h"

size_t pc_score_work(const pc_model *model) {
    return (size_t)(model->n_features + model->widest + pc_fill_work(model->widest));
}

pc_encoded pc_encode_record(const pc_model *model, pc_real *values, const pc_real *record) {
    pc_encoded encoded = {values, {0, 0}, 0, 0};
    for (int32_t j = 0; j < model->n_features; j++) {
        const pc_real value = record[pc_int(model, j, PC_COLUMN)];
        const int plain = !pc_int(model, j, PC_FAMILY) && !pc_missing(value);
        values[j] =
            plain ? pc_standardise(model, j, value) : pc_encode(model, j, value, &encoded.common);
        if (pc_missing(values[j]))
            encoded.gaps++;
        else
            encoded.log_step += pc_value(model, j, PC_LOG_STEP);
    }
    return encoded;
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
        peak += pc_load(means, model->n_normal + j);
        gaps += pc_missing(values[j]);
    }
    if (gaps == block->size) {
        memset(deviations, 0, (size_t)gaps * sizeof *deviations);
        return 0;
    }
    return gaps ? peak + pc_fill(pc_factor(model, block), block->size, deviations, work) : peak;
}

static pc_real whitened_squares(const void *factor, int32_t size, const pc_real *deviations) {
    pc_real squares = 0;
    for (int32_t a = 0; a < size; a++) {
        const pc_real whitened = pc_whiten(factor, a, deviations);
        squares += whitened * whitened;
    }
    return squares;
}

/* Where each feature is a block on its own, and none is missing. */
static pc_real independent_score(const pc_model *model, int32_t k, const pc_real *values) {
    const void *row = pc_row(model, k),
               *scales = pc_skip(model->factors.data, pc_shape(model, k, 0));
    pc_real squares = 0;
    for (int32_t j = 0; j < model->n_normal; j++) {
        const pc_real z = (values[j] - pc_load(row, PC_ROW_HEAD + j)) * pc_load(scales, j);
        squares += z * z;
    }
    return pc_load(row, PC_PEAK) - squares / 2;
}

static pc_real normal_score(const pc_model *model, int32_t k, pc_encoded record, pc_real *work) {
    if (!record.gaps && pc_block_count(model, k) == model->n_normal)
        return independent_score(model, k, record.values);
    pc_real score = pc_load(pc_row(model, k), PC_LOG_WEIGHT);
    for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);) {
        score += pc_deviate(model, &block, work, record.values, work + model->widest);
        score -= whitened_squares(pc_factor(model, &block), block.size, work) / 2;
    }
    return score;
}

pc_real pc_other_score(const pc_model *model, int32_t k, const pc_real *values) {
    pc_real score = 0;
    int32_t j = model->n_normal;
    for (; j < pc_first_categorical(model); j++)
        if (!pc_missing(values[j]))
            score += pc_family_of(model, j)->log_density(pc_parameters(model, k, j), values[j]);
    for (; j < model->n_features; j = pc_next_group(model, j))
        score += pc_load(pc_parameters(model, k, j), PC_CUMULANTS + pc_cell(model, j, values));
    return score;
}

void pc_score(const pc_model *model, pc_result *result, pc_real *probabilities,
              const pc_real *record, pc_real *work) {
    const pc_encoded encoded = pc_encode_record(model, work, record);
    int32_t best = 0;
    for (int32_t k = 0; k < model->n_classes; k++) {
        const pc_real score = normal_score(model, k, encoded, work + model->n_features);
        probabilities[k] = pc_max(score + pc_other_score(model, k, work), PC_NEVER);
        if (probabilities[k] > probabilities[best])
            best = k;
    }
    const pc_real top = probabilities[best];
    pc_real total = 0;
    for (int32_t k = 0; k < model->n_classes; k++)
        total += probabilities[k] = pc_exp(probabilities[k] - top);
    for (int32_t k = 0; k < model->n_classes; k++)
        probabilities[k] /= total;
    result->label = model->numbers.count ? pc_load_int(model->numbers.data, best) : best;
    result->index = best;
    result->probability = probabilities[best];
    result->misfit = -top - pc_log(total) - encoded.common.unseen;
    result->surprise = result->misfit - encoded.common.jacobian - encoded.log_step;
    result->rarity = PC_MISSING;
    result->cause = -1;
    if (pc_is_far(model, best, result->misfit + encoded.common.unseen))
        pc_reconsider(model, result, probabilities, work);
}
