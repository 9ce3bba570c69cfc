/* How badly a class fits some records, judged from their statistics alone. */
#include "../../core/score/score.h"
#include "../paths/pass.h"

static double univariate_misfit(const pc_model *model, const pc_block *block, const double *stats) {
    const int32_t j = pc_member(model, block, 0);
    const double *row = pc_row(model, block->k), *univariate = stats + pc_univariate_at(j);
    const double root = pc_load(pc_factor(model, block), 0);
    const double shift = univariate[PC_MEAN] - row[PC_ROW_HEAD + j];
    return root * root * (univariate[PC_SCATTER] + univariate[PC_KNOWN] * shift * shift) / 2 -
           univariate[PC_KNOWN] * row[PC_ROW_HEAD + model->n_normal + j];
}

/* The inverse of a block's covariance, as a triangle. */
static void fill_precision(double *precision, const double *factor, int32_t size) {
    memset(precision, 0, (size_t)pc_triangle(size) * sizeof *precision);
    for (int32_t i = 0; i < size; factor += ++i)
        for (int32_t a = 0; a <= i; a++) {
            double *restrict row = precision + pc_triangle(a);
            for (int32_t b = 0; b <= a; b++)
                row[b] += factor[a] * factor[b];
        }
}

/* `shifts` receives the records' mean, less the class's. */
static double block_misfit(const pc_model *model, const pc_block *block, const double *stats,
                           const double *precision, double *shifts) {
    const int32_t *members = pc_members(model, block), first = pc_int(model, members[0], PC_GROUP);
    const double *row = pc_row(model, block->k), *means = stats + pc_int(model, first, PC_STATS_AT);
    const double *scatter = pc_scatter(model, stats, first);
    double cost = 0;
    for (int32_t a = 0; a < block->size; precision += ++a) {
        const int32_t i = members[a];
        const double *cross = scatter + pc_triangle(i - first);
        shifts[a] = means[i - first] - row[PC_ROW_HEAD + i];
        const double lever = stats[0] * shifts[a];
        double sum = precision[a] * (cross[i - first] + lever * shifts[a]) / 2;
        for (int32_t b = 0; b < a; b++)
            sum += precision[b] * (cross[members[b] - first] + lever * shifts[b]);
        cost += sum - stats[0] * row[PC_ROW_HEAD + model->n_normal + i];
    }
    return cost;
}

/* In the features that are not normal. */
static double other_misfit(const pc_model *model, int32_t k, const double *stats) {
    double cost = 0;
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

typedef struct {
    const pc_model *model;
    double *costs;
    const double *stats;
    size_t count;
    pc_team *team;
} misfits;

static void fill_column(void *context, int32_t k, int32_t thread) {
    const misfits *m = context;
    const pc_model *model = m->model;
    const size_t size = (size_t)model->stats_size, width = (size_t)model->n_components;
    char *bytes = pc_work_of(m->team, thread);
    double *costs = m->costs + k, *work = (void *)(bytes + -(uintptr_t)bytes % sizeof(double));
    for (size_t i = 0; i < m->count; i++)
        costs[i * width] = other_misfit(model, k, m->stats + i * size);
    for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);) {
        fill_precision(work + block.size, pc_factor(model, &block), block.size);
        for (size_t i = 0; i < m->count; i++)
            costs[i * width] +=
                block.size > 1
                    ? block_misfit(model, &block, m->stats + i * size, work + block.size, work)
                    : univariate_misfit(model, &block, m->stats + i * size);
    }
}

void pc_misfits(const pc_model *model, double *costs, const double *stats, int32_t count,
                pc_team *team) {
    misfits m = {model, costs, stats, (size_t)count, team};
    pc_share_tasks(team, fill_column, &m, model->n_components);
}
