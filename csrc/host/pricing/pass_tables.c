/* The tables for a pass, as core/adjust/estimate.c would fill them. A block that several classes
 * share is estimated once. */
#include "pricing.h"

static void estimate_block(pc_pricer *pricer, double *row, double *factor, pc_subset block) {
    const pc_model *model = pricer->model;
    const pc_square matrix = pc_square_for(pricer, block.size);
    const double n = pc_max(pc_block_weight(block), 1);
    const double root = sqrt(n + pricer->prior->strength + block.size);
    double *restrict squares = pricer->scales; /* of each column of the factor */
    if (block.size == 1) {
        pricer->inverse[0] = 1 / sqrt(pc_univariate_posterior(pricer, block.members[0]));
    } else {
        pc_factor_posterior(pricer, matrix, block.members, block.size);
        pricer->path->invert_factor(pricer->inverse, matrix);
    }
    for (int32_t a = 0; a < block.size; a++) {
        const double *from = pricer->inverse + (ptrdiff_t)a * matrix.stride;
        double *restrict to = factor + pc_triangle(a);
        squares[a] = 0;
        for (int32_t b = 0; b <= a; b++) {
            to[b] = from[b] * root;
            squares[b] += to[b] * to[b];
        }
    }
    for (int32_t a = 0; a < block.size; a++) {
        const int32_t j = block.members[a];
        row[PC_ROW_HEAD + j] = pc_block_mean(model, block, j);
        /* Each value is spread over its cell, as in the cost. */
        row[PC_ROW_HEAD + model->n_normal + j] = log(factor[pc_triangle(a) + a]) - PC_HALF_LOG_2PI -
                                                 pricer->terms[j].rounding * squares[a] / 2;
    }
}

static int lies_below(const pc_tree *tree, int32_t leaf, int32_t node) {
    while (leaf >= 0 && leaf < node)
        leaf = pc_parent(tree, leaf);
    return leaf == node;
}

typedef struct {
    const pc_model *model; /* with the tables' shapes */
    double *rows, *factors;
    const pc_tree *tree;
    const double *stats;
} estimation;

/* Adds to each leaf at or below a node the features that the node holds. */
static void estimate_node(pc_pricer *pricer, const void *context, int32_t node) {
    const estimation *e = context;
    const pc_model *model = e->model;
    const pc_tree *tree = e->tree;
    double *rows = e->rows, *factors = e->factors;
    const int32_t *blocks = pc_blocks_of(model, tree, node);
    int32_t *first_factors = pricer->scratch.ints + model->n_features;
    const double *first_row = NULL;
    pc_price_node(pricer, pc_stats_at(pricer, e->stats, node), blocks);
    for (int32_t k = 0; k < tree->n_leaves; k++, rows += model->row_size) {
        if (!lies_below(tree, k, node))
            continue;
        for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);) {
            const int32_t *members = pc_members(model, &block);
            double *factor = factors + block.factor_at;
            if (blocks[members[0]] < 0)
                continue;
            if (!first_row) {
                estimate_block(pricer, rows, factor,
                               (pc_subset){members, block.size, pricer->stats});
                first_factors[members[0]] = block.factor_at;
                continue;
            }
            memcpy(factor, factors + first_factors[members[0]],
                   (size_t)pc_triangle(block.size) * sizeof *factor);
            for (int32_t a = 0; a < block.size; a++) {
                const int32_t mean = PC_ROW_HEAD + members[a], normaliser = mean + model->n_normal;
                rows[mean] = first_row[mean];
                rows[normaliser] = first_row[normaliser];
            }
        }
        pc_estimate_others(model, pricer->prior, rows, tree, node, pricer->stats, pricer->scratch);
        first_row = first_row ? first_row : rows;
    }
}

void pc_fill_tables(const pc_pricing *pricing, const pc_model *model, double *rows, double *factors,
                    const pc_tree *tree, const double *stats, pc_purpose purpose, pc_team *team) {
    const pc_prior *prior = &pricing->prior;
    const estimation e = {model, rows, factors, tree, stats};
    pc_pricers pricers = {pricing, .team = team};
    pc_pricer *pricer = pc_pricer_of(&pricers, 0);
    if (purpose != PC_FOR_PASS || prior->criterion != PC_BAYES) {
        pc_estimate(model, prior, rows, factors, tree, stats, purpose, pricer->scratch);
        return;
    }
    memset(rows, 0, (size_t)tree->n_leaves * (size_t)model->row_size * sizeof *rows);
    pc_for_each_node(&pricers, estimate_node, &e, tree->n_leaves);
    for (int32_t node = tree->n_leaves; node < tree->n_nodes; node++) /* these share leaves */
        estimate_node(pricer, &e, node);
    for (int32_t k = 0; k < tree->n_leaves; k++, rows += model->row_size)
        pc_set_log_weight(model, rows, pc_leaf_log_weight(model, prior, tree, stats, k));
}
