/* Classes with one covariance matrix. See "Tied classes" in docs/internals/mathematics.md. */
#include "../../core/score/score.h"
#include "pricing.h"

/* What the mean of n records says of the centre that the classes' means are drawn about. */
static double evidence(double n, double pull) {
    return n * pull / (n + pull);
}

/* Twice what the classes' means add to a feature's cost. Their weights are at `at`. */
static double means_cost(const pc_model *model, const double *stats, int32_t count, int32_t at,
                         double pull) {
    double cost = 0, total = PC_TINY, worth = PC_TINY;
    for (int32_t k = 0; k < count; k++, stats += model->stats_size) {
        cost += log1p(stats[at] / pull);
        total += stats[at];
        worth += evidence(stats[at], pull);
    }
    return cost + log(worth / total);
}

static void tie_feature(const pc_model *model, double *into, const double *stats, int32_t count,
                        double pull) {
    double known = 0;
    memset(into, 0, PC_UNIVARIATE_SIZE * sizeof *into);
    for (int32_t k = 0; k < count; k++, stats += model->stats_size) {
        pc_merge_univariate(into, evidence(stats[PC_KNOWN], pull), stats[PC_MEAN],
                            stats[PC_SCATTER]);
        into[PC_FILL_ENTROPY] += stats[PC_FILL_ENTROPY];
        known += stats[PC_KNOWN];
    }
    into[PC_KNOWN] = known;
}

static void tie_group(const pc_model *model, double *into, const double *stats, int32_t count,
                      double pull, int32_t first) {
    const int32_t at = pc_int(model, first, PC_STATS_AT);
    const int32_t size = pc_int(model, first, PC_GROUP_SIZE), end = at + size + pc_triangle(size);
    double worth = 0;
    memset(into + at, 0, (size_t)(end - at) * sizeof *into);
    for (int32_t k = 0; k < count; k++, stats += model->stats_size) {
        if (stats[0] <= 0)
            continue;
        pc_merge_means(into + at, size, worth, stats + at, evidence(stats[0], pull));
        worth += evidence(stats[0], pull);
        for (int32_t i = at + size; i < end; i++)
            into[i] += stats[i];
    }
}

double pc_tie(const pc_model *model, double *root, const double *stats, int32_t count,
              const int32_t *blocks, double pull) {
    const double joint = means_cost(model, stats, count, 0, pull);
    double cost = 0;
    for (int32_t j = 0; j < model->n_normal; j++) {
        if (blocks[j] < 0)
            continue;
        const int32_t at = pc_univariate_at(j), first = pc_int(model, j, PC_GROUP);
        int alone = blocks[j] == j;
        for (int32_t i = j + 1; alone && i < pc_next_group(model, first); i++)
            alone = blocks[i] != j;
        cost += alone ? means_cost(model, stats, count, at + PC_KNOWN, pull) : joint;
        tie_feature(model, root + at, stats + at, count, pull);
        if (j == first && pc_int(model, j, PC_GROUP_SIZE) > 1)
            tie_group(model, root, stats, count, pull, first);
    }
    return cost / 2;
}

void pc_whiten_means(const pc_model *model, double *centres, double *work) {
    for (int32_t k = 0; k < model->n_components; k++, centres += model->n_normal) {
        pc_whiten_tied(model, work, pc_skip(pc_row(model, k), PC_ROW_HEAD));
        memcpy(centres, work, (size_t)model->n_normal * sizeof *centres);
    }
}
