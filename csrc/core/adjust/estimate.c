/* Compiles a class tree into the tables that records are scored from: one row a leaf. */
#include "../families/precision.h"
#include "adjust.h"

/* The node that holds a feature for a leaf. */
static int32_t holder(const pc_model *model, const pc_tree *tree, int32_t node, int32_t j) {
    while (pc_leader(model, tree, node, j) < 0)
        node = pc_parent(tree, node);
    return node;
}

int32_t pc_shape_leaves(const pc_model *model, int32_t *shapes, const pc_tree *tree) {
    int32_t factors = 0;
    for (int32_t k = 0; k < tree->n_leaves; k++, shapes += pc_shape_size(model)) {
        int32_t *members = shapes + 2, *sizes = members + model->n_normal;
        memset(shapes, 0, (size_t)pc_shape_size(model) * sizeof *shapes);
        shapes[0] = factors;
        for (int32_t j = 0; j < model->n_normal; j++) {
            const void *blocks = pc_blocks_of(model, tree, holder(model, tree, k, j));
            if (pc_load_int(blocks, j) != j)
                continue;
            const int32_t size = pc_gather_block(model, members, blocks, j, NULL).size;
            sizes[shapes[1]++] = size;
            members += size;
            factors += pc_triangle(size);
        }
    }
    return factors;
}

pc_real pc_leaf_log_weight(const pc_model *model, const pc_prior *prior, const pc_tree *tree,
                           const pc_real *stats, int32_t node) {
    const size_t size = (size_t)model->stats_size;
    const pc_real pseudo = prior->criterion == PC_SNOB ? PC_TINY : 1;
    pc_real weight = 1;
    for (; node < tree->n_nodes - 1; node = pc_parent(tree, node)) {
        const int32_t parent = pc_parent(tree, node);
        pc_real siblings = 0;
        for (int32_t other = 0; other < parent; other++)
            siblings += (pc_real)(pc_parent(tree, other) == parent);
        weight *= (stats[(size_t)node * size] + pseudo) /
                  (stats[(size_t)parent * size] + pseudo * siblings);
    }
    return pc_log(pc_max(weight, PC_TINY));
}

static void estimate_linear(const pc_model *model, int32_t j, pc_real *parameters,
                            const pc_real *stats) {
    pc_family_of(model, j)->estimate(model, j, parameters, stats + pc_univariate_at(j));
    parameters[PC_CONSTANT] -= pc_linear_excess(model, j, parameters);
}

PC_COMPACT void pc_estimate_others(const pc_model *model, const pc_prior *prior, pc_real *row,
                                   const pc_tree *tree, int32_t node, const pc_real *stats,
                                   pc_scratch scratch) {
    for (int32_t j = model->n_normal; j < model->n_features; j++) {
        if (pc_leader(model, tree, node, j) != j)
            continue;
        if (PC_HAS_LINEAR && j < pc_first_categorical(model))
            estimate_linear(model, j, row + pc_int(model, j, PC_ROW_AT), stats);
        else if (PC_HAS_CATEGORICAL)
            pc_categorical_estimate(
                model, prior, row,
                pc_gather_block(model, scratch.ints, pc_blocks_of(model, tree, node), j, stats),
                scratch.reals);
    }
}

PC_COMPACT void pc_estimate_held(const pc_model *model, const pc_prior *prior, pc_real *row,
                                 pc_real *factors, const pc_tree *tree, int32_t k, int32_t node,
                                 const pc_real *stats, pc_purpose purpose, pc_scratch scratch) {
    for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);) {
        const pc_subset features = {scratch.ints, block.size, stats};
        for (int32_t a = 0; a < block.size; a++)
            scratch.ints[a] = pc_member(model, &block, a);
        if (pc_leader(model, tree, node, scratch.ints[0]) >= 0)
            pc_normal_estimate(model, prior, row, factors + block.factor_at, features, purpose,
                               scratch.reals);
    }
    pc_estimate_others(model, prior, row, tree, node, stats, scratch);
}

void pc_set_log_weight(const pc_model *model, pc_real *row, pc_real log_weight) {
    row[PC_PEAK] = row[PC_LOG_WEIGHT] = log_weight;
    for (int32_t j = 0; j < model->n_normal; j++)
        row[PC_PEAK] += row[PC_ROW_HEAD + model->n_normal + j];
}

void pc_estimate(const pc_model *model, const pc_prior *prior, pc_real *rows, pc_real *factors,
                 const pc_tree *tree, const pc_real *stats, pc_purpose purpose,
                 pc_scratch scratch) {
    for (int32_t k = 0; k < tree->n_leaves; k++, rows += model->row_size) {
        memset(rows, 0, (size_t)model->row_size * sizeof *rows);
        for (int32_t node = k; node >= 0; node = pc_parent(tree, node))
            pc_estimate_held(model, prior, rows, factors, tree, k, node,
                             stats + (size_t)node * (size_t)model->stats_size, purpose, scratch);
        pc_set_log_weight(model, rows, pc_leaf_log_weight(model, prior, tree, stats, k));
    }
}
