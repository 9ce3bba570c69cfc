/* Scores one record at a time, in portable C. */
#include "score.h"

size_t pc_score_work(const pc_model *model) {
    return (size_t)(model->n_features + model->widest + pc_fill_work(model->widest));
}

pc_encoded pc_encode_record(const pc_model *model, pc_real *values, const pc_real *record) {
    pc_encoded encoded = {values, {0, 0}, 0};
    for (int32_t j = 0; j < model->n_features; j++) {
        values[j] = pc_encode(model, j, record[pc_int(model, j, PC_COLUMN)], &encoded.common);
        encoded.gaps += pc_missing(values[j]);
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

static pc_real normal_score(const pc_model *model, int32_t k, const pc_real *values,
                            pc_real *work) {
    pc_real score = pc_load(pc_row(model, k), PC_LOG_WEIGHT);
    for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);) {
        score += pc_deviate(model, &block, work, values, work + model->widest);
        for (int32_t a = 0; a < block.size; a++) {
            const pc_real whitened = pc_whiten(pc_factor(model, &block), a, work);
            score -= whitened * whitened / 2;
        }
    }
    return score;
}

static pc_real other_score(const pc_model *model, int32_t k, const pc_real *values) {
    pc_real score = 0;
    int32_t j = model->n_normal;
    for (; j < pc_first_categorical(model); j++)
        if (!pc_missing(values[j]))
            score += pc_family_of(model, j)->log_density(pc_parameters(model, k, j), values[j]);
    for (; j < model->n_features; j = pc_next_group(model, j))
        score += pc_load(pc_parameters(model, k, j), PC_CUMULANTS + pc_cell(model, j, values));
    return score;
}

/* The background is a spherical Cauchy distribution over the unbounded features, and uniform over
 * the rest. Returns ln of its density times its odds, and totals what is known of the record. */
static pc_real background_score(const pc_model *model, const pc_real *values, pc_real *log_step,
                                int32_t *unbounded) {
    pc_real score = 0, radius = PC_WILD_WIDTH * PC_WILD_WIDTH;
    for (int32_t j = 0; j < model->n_features; j++) {
        if (pc_missing(values[j]))
            continue;
        score += pc_value(model, j, PC_BACKGROUND);
        *log_step += pc_value(model, j, PC_LOG_STEP);
        if (j < model->n_normal || pc_family_of(model, j)->unbounded) {
            const pc_real z = j < model->n_normal ? values[j] : pc_standardise(model, j, values[j]);
            radius += z * z;
            ++*unbounded;
        }
    }
    if (!*unbounded)
        return PC_NEVER;
    return score + pc_load(model->background.data, *unbounded) -
           (pc_real)(*unbounded + 1) * pc_log(radius) / 2;
}

void pc_score(const pc_model *model, pc_result *result, pc_real *probabilities,
              const pc_real *record, pc_real *work) {
    const pc_encoded encoded = pc_encode_record(model, work, record);
    int32_t best = 0;
    for (int32_t k = 0; k < model->n_classes; k++) {
        const pc_real score = normal_score(model, k, work, work + model->n_features);
        probabilities[k] = pc_max(score + other_score(model, k, work), PC_NEVER);
        if (probabilities[k] > probabilities[best])
            best = k;
    }
    const pc_real top = probabilities[best];
    pc_real total = 0, log_step = 0;
    for (int32_t k = 0; k < model->n_classes; k++)
        total += probabilities[k] = pc_exp(probabilities[k] - top);
    for (int32_t k = 0; k < model->n_classes; k++)
        probabilities[k] /= total;

    int32_t unbounded = 0;
    const pc_real wild = background_score(model, work, &log_step, &unbounded);
    pc_real density = wild > top ? wild + pc_log(1 + total * pc_exp(top - wild))
                                 : top + pc_log(total + pc_exp(wild - top));
    if (unbounded)
        density += pc_log_tame_share(model);
    result->index = best;
    result->probability = probabilities[best];
    result->misfit = -density - encoded.common.unseen;
    result->surprise = result->misfit - encoded.common.jacobian - log_step;
    result->rarity = PC_R(NAN);
    result->cause = -1;
}
