/* Sufficient statistics: merging, fading and pooling them. */
#include "adjust.h"

void pc_merge_means(pc_real *moments, int32_t size, pc_real held, const pc_real *means,
                    pc_real weight) {
    const pc_real share = weight / (held + weight);
    pc_real *cross = moments + size;
    for (int32_t i = 0; i < size && held != 0; cross += ++i) {
        const pc_real lever = (means[i] - moments[i]) * share * held;
        for (int32_t j = 0; j <= i; j++)
            cross[j] += lever * (means[j] - moments[j]);
    }
    for (int32_t i = 0; i < size; i++)
        moments[i] += (means[i] - moments[i]) * share;
}

/* The part of a group's own statistics that is a plain sum over records. */
static int32_t summed_part(const pc_model *model, int32_t first, int32_t *length) {
    const int32_t at = pc_int(model, first, PC_STATS_AT),
                  size = pc_int(model, first, PC_GROUP_SIZE);
    if (first >= pc_first_categorical(model)) {
        *length = pc_int(model, first, PC_CELLS);
        return at;
    }
    *length = size > 1 ? pc_triangle(size) : 0;
    return size > 1 ? at + size : 0;
}

static void add_sums(const pc_model *model, pc_real *into, const pc_real *from, pc_real share) {
    for (int32_t first = 0; first < model->n_features; first = pc_next_group(model, first)) {
        int32_t length;
        const int32_t at = summed_part(model, first, &length);
        for (int32_t i = at; i < at + length; i++)
            into[i] += share * from[i];
    }
}

void pc_merge(const pc_model *model, pc_real *into, const pc_real *from, pc_real share) {
    if (share * from[0] <= 0)
        return;
    for (int32_t j = 0; j < pc_first_categorical(model); j++) {
        pc_real *univariate = into + pc_univariate_at(j);
        const pc_real *other = from + pc_univariate_at(j);
        if (PC_HAS_LINEAR && j >= model->n_normal) {
            pc_merge_terms(univariate, share * other[PC_KNOWN], other + PC_TERMS);
            continue;
        }
        pc_merge_univariate(univariate, share * other[PC_KNOWN], other[PC_MEAN],
                            share * other[PC_SCATTER]);
        univariate[PC_FILL_ENTROPY] += share * other[PC_FILL_ENTROPY];
    }
    for (int32_t first = 0; first < model->n_normal; first = pc_next_group(model, first)) {
        const int32_t at = pc_int(model, first, PC_STATS_AT);
        const int32_t size = pc_int(model, first, PC_GROUP_SIZE);
        if (size > 1)
            pc_merge_means(into + at, size, into[0], from + at, share * from[0]);
    }
    add_sums(model, into, from, share);
    into[0] += share * from[0];
}

PC_COMPACT void pc_decay(const pc_model *model, pc_real *stats, pc_real factor) {
    stats[0] *= factor;
    for (int32_t j = 0; j < pc_first_categorical(model); j++) {
        pc_real *univariate = stats + pc_univariate_at(j);
        univariate[PC_KNOWN] *= factor;
        if (j < model->n_normal) {
            univariate[PC_SCATTER] *= factor;
            univariate[PC_FILL_ENTROPY] *= factor;
        }
    }
    for (int32_t first = 0; first < model->n_features; first = pc_next_group(model, first)) {
        int32_t length;
        const int32_t at = summed_part(model, first, &length);
        for (int32_t i = at; i < at + length; i++)
            stats[i] *= factor;
    }
}

void pc_sum_tree(const pc_model *model, pc_real *stats, const pc_tree *tree) {
    const size_t size = (size_t)model->stats_size;
    const size_t inner = (size_t)(tree->n_nodes - tree->n_leaves);
    memset(stats + (size_t)tree->n_leaves * size, 0, inner * size * sizeof *stats);
    for (int32_t node = 0; node < tree->n_nodes - 1; node++)
        pc_merge(model, stats + (size_t)pc_parent(tree, node) * size, stats + (size_t)node * size,
                 1);
}

PC_COMPACT void pc_pool(const pc_model *model, pc_real *pooled, const pc_real *stats,
                        int32_t count) {
    memset(pooled, 0, (size_t)model->stats_size * sizeof *pooled);
    for (int32_t k = 0; k < count; k++, stats += model->stats_size) {
        pooled[0] += pc_max(stats[0] - 1, 0);
        for (int32_t j = 0; j < model->n_normal; j++) {
            const int32_t at = pc_univariate_at(j);
            pooled[at + PC_KNOWN] += pc_max(stats[at + PC_KNOWN] - 1, 0);
            pooled[at + PC_SCATTER] += stats[at + PC_SCATTER];
        }
        add_sums(model, pooled, stats, 1);
    }
}
