/* Compiles a class tree into the tables that records are scored from: one row a leaf. */
#include "adjust.h"

static const int32_t *node_blocks(const pc_model *model, const pc_tree *tree, int32_t node) {
    return tree->blocks + (size_t)node * (size_t)model->n_features;
}

/* The node that holds a feature for a leaf. */
static int32_t holder(const pc_model *model, const pc_tree *tree, int32_t node, int32_t j) {
    while (node_blocks(model, tree, node)[j] < 0)
        node = tree->parents[node];
    return node;
}

int32_t pc_shape_leaves(const pc_model *model, int32_t *shapes, const pc_tree *tree) {
    int32_t factors = 0;
    for (int32_t k = 0; k < tree->n_leaves; k++, shapes += pc_shape_size(model)) {
        int32_t *members = shapes + 2, *sizes = members + model->n_normal;
        memset(shapes, 0, (size_t)pc_shape_size(model) * sizeof *shapes);
        shapes[0] = factors;
        for (int32_t j = 0; j < model->n_normal; j++) {
            const int32_t *blocks = node_blocks(model, tree, holder(model, tree, k, j));
            if (blocks[j] != j)
                continue;
            const int32_t size = pc_gather_block(model, members, blocks, j, NULL).size;
            sizes[shapes[1]++] = size;
            members += size;
            factors += pc_triangle(size);
        }
    }
    return factors;
}

static pc_real leaf_log_weight(const pc_model *model, const pc_prior *prior, const pc_tree *tree,
                               const pc_real *stats, int32_t node) {
    const size_t size = (size_t)model->stats_size;
    const pc_real pseudo = prior->criterion == PC_SNOB ? PC_TINY : 1;
    pc_real weight = 1;
    for (; node < tree->n_nodes - 1; node = tree->parents[node]) {
        const int32_t parent = tree->parents[node];
        pc_real siblings = 0;
        for (int32_t other = 0; other < parent; other++)
            siblings += (pc_real)(tree->parents[other] == parent);
        weight *= (stats[(size_t)node * size] + pseudo) /
                  (stats[(size_t)parent * size] + pseudo * siblings);
    }
    return pc_log(pc_max(weight, PC_TINY));
}

void pc_estimate(const pc_model *model, const pc_prior *prior, pc_real *rows, pc_real *factors,
                 const pc_tree *tree, const pc_real *stats, int32_t predictive,
                 pc_scratch scratch) {
    for (int32_t k = 0; k < tree->n_leaves; k++) {
        pc_real *row = rows + (size_t)k * (size_t)model->row_size;
        pc_real *factor = factors + pc_shape(model, k, 0);
        memset(row, 0, (size_t)model->row_size * sizeof *row);
        for (int32_t j = 0; j < model->n_features; j++) {
            const int32_t node = holder(model, tree, k, j);
            const int32_t *blocks = node_blocks(model, tree, node);
            if (blocks[j] != j)
                continue;
            const pc_real *held = stats + (size_t)node * (size_t)model->stats_size;
            const pc_subset block = pc_gather_block(model, scratch.ints, blocks, j, held);
            if (j < model->n_normal) {
                pc_normal_estimate(model, prior, row, factor, block, predictive, scratch.reals);
                factor += pc_triangle(block.size);
            } else if (j < pc_first_categorical(model)) {
                pc_family_of(model, j)->estimate(model, j, row + pc_int(model, j, PC_ROW_AT),
                                                 held + pc_solo_at(j));
            } else {
                pc_categorical_estimate(model, prior, row, block, scratch.reals);
            }
        }
        row[PC_PEAK] = row[PC_LOG_WEIGHT] = leaf_log_weight(model, prior, tree, stats, k);
        for (int32_t j = 0; j < model->n_normal; j++)
            row[PC_PEAK] += row[PC_ROW_HEAD + model->n_normal + j];
    }
}
