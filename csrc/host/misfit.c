/* How badly a class fits some records, judged from their statistics alone. */
#include "../core/score.h"
#include "pass.h"

static double univariate_misfit(const pc_model *model, const pc_block *block, const double *stats) {
    const int32_t j = pc_member(model, block, 0);
    const double *row = pc_row(model, block->k), *univariate = stats + pc_univariate_at(j);
    const double root = pc_load(pc_factor(model, block), 0);
    const double shift = univariate[PC_MEAN] - row[PC_ROW_HEAD + j];
    return root * root * (univariate[PC_SCATTER] + univariate[PC_KNOWN] * shift * shift) / 2 -
           univariate[PC_KNOWN] * row[PC_ROW_HEAD + model->n_normal + j];
}

/* `work` receives the block's second moments about the class's mean. */
static double block_misfit(const pc_model *model, const pc_block *block, const double *stats,
                           double *work) {
    const int32_t first = pc_int(model, pc_member(model, block, 0), PC_GROUP);
    const double *row = pc_row(model, block->k), *factor = pc_factor(model, block);
    const double *means = stats + pc_int(model, first, PC_STATS_AT);
    double *shifts = work, *moments = work + block->size, cost = 0;
    for (int32_t a = 0; a < block->size; factor += ++a) {
        const int32_t i = pc_member(model, block, a);
        shifts[a] = means[i - first] - row[PC_ROW_HEAD + i];
        for (int32_t b = 0; b <= a; b++)
            moments[pc_triangle(a) + b] = pc_cross(model, stats, i, pc_member(model, block, b)) +
                                          stats[0] * shifts[a] * shifts[b];
        for (int32_t b = 0; b <= a; b++) {
            const double *moment = moments + pc_triangle(b);
            cost += factor[b] * (pc_dot(factor, moment, b) + factor[b] * moment[b] / 2);
        }
        cost -= stats[0] * row[PC_ROW_HEAD + model->n_normal + i];
    }
    return cost;
}

static double misfit(const pc_model *model, int32_t k, const double *stats, double *work) {
    double cost = 0;
    for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);)
        cost += block.size > 1 ? block_misfit(model, &block, stats, work)
                               : univariate_misfit(model, &block, stats);
    for (int32_t j = model->n_normal; j < model->n_features; j = pc_next_group(model, j)) {
        const double *parameters = pc_parameters(model, k, j);
        if (j >= pc_first_categorical(model)) {
            cost -= pc_dot(stats + pc_int(model, j, PC_STATS_AT), parameters + PC_CUMULANTS,
                           pc_int(model, j, PC_CELLS));
            continue;
        }
        const double *univariate = stats + pc_univariate_at(j);
        cost -= univariate[PC_KNOWN] * (parameters[PC_CONSTANT] +
                                        pc_dot(univariate + PC_TERMS, parameters + PC_SLOPES, 2) +
                                        univariate[PC_TERMS + 2]);
    }
    return cost;
}

void pc_misfits(const pc_model *model, double *costs, const double *stats, int32_t count,
                double *work) {
    for (; count--; stats += model->stats_size)
        for (int32_t k = 0; k < model->n_components; k++)
            *costs++ = misfit(model, k, stats, work);
}
