/* The statistics of one record. */
#include "../score/score.h"
#include "adjust.h"

/* A filled value is uncertain: its variance joins the scatter, and its entropy is noted. */
static PC_COMPACT void fill_block(const pc_model *model, const pc_block *block, pc_real *stats,
                                  const pc_real *values, pc_scratch scratch) {
    const int32_t first = pc_int(model, pc_member(model, block, 0), PC_GROUP);
    pc_real *means = stats + pc_int(model, first, PC_STATS_AT);
    pc_real *cross = means + pc_int(model, first, PC_GROUP_SIZE);
    pc_real *deviations = scratch.reals, *lower = deviations + model->widest;
    int32_t *gaps = scratch.ints, count = 0;
    for (int32_t a = 0; a < block->size; a++) {
        const int32_t j = pc_member(model, block, a);
        deviations[a] = values[j] - pc_load(pc_row(model, block->k), PC_ROW_HEAD + j);
        means[j - first] = values[j];
    }
    pc_fill(pc_factor(model, block), block->size, deviations, lower);
    for (int32_t a = 0; a < block->size; a++) {
        const int32_t j = pc_member(model, block, a);
        if (!pc_missing(values[j]))
            continue;
        means[j - first] = deviations[a] + pc_load(pc_row(model, block->k), PC_ROW_HEAD + j);
        stats[pc_univariate_at(j) + PC_FILL_ENTROPY] = PC_HALF_LOG_2PI + PC_R(0.5) -
                                                       pc_log(lower[pc_triangle(count) + count]) -
                                                       pc_value(model, j, PC_LOG_STEP);
        gaps[count++] = j - first;
    }
    pc_invert_lower(lower, count);
    for (int32_t row = 0; row < count; lower += ++row)
        for (int32_t g = 0; g <= row; g++)
            for (int32_t h = 0; h <= g; h++)
                cross[pc_triangle(gaps[g]) + gaps[h]] += lower[g] * lower[h];
}

PC_COMPACT void pc_observe(const pc_model *model, int32_t k, pc_real *stats, const pc_real *values,
                           pc_scratch scratch) {
    memset(stats, 0, (size_t)model->stats_size * sizeof *stats);
    stats[0] = 1;
    for (int32_t j = 0; j < pc_first_categorical(model); j++) {
        pc_real *univariate = stats + pc_univariate_at(j);
        if (pc_missing(values[j]))
            continue;
        univariate[PC_KNOWN] = 1;
        if (j < model->n_normal)
            univariate[PC_MEAN] = values[j];
        else
            pc_family_of(model, j)->expand(univariate + PC_TERMS, values[j]);
    }
    for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);)
        if (pc_int(model, pc_member(model, &block, 0), PC_GROUP_SIZE) > 1)
            fill_block(model, &block, stats, values, scratch);
    for (int32_t j = pc_first_categorical(model); PC_HAS_CATEGORICAL && j < model->n_features;
         j = pc_next_group(model, j))
        stats[pc_int(model, j, PC_STATS_AT) + pc_cell(model, j, values)] = 1;
}
