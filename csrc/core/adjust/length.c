/* The length of the message for a class tree. pyclass/mixture/length.py adds the terms that depend
 * on the records' memberships, and docs/internals/mathematics.md has the formulas. */
#include "../families/precision.h"
#include "adjust.h"

/* Room for a normal block's vector and matrix, or for a categorical block's five tables. */
PC_COMPACT size_t pc_adjust_reals(const pc_model *model) {
    int32_t most = model->widest + pc_triangle(model->widest);
    for (int32_t j = pc_first_categorical(model); j < model->n_features;
         j = pc_next_group(model, j))
        if (5 * pc_int(model, j, PC_CELLS) > most)
            most = 5 * pc_int(model, j, PC_CELLS);
    return (size_t)most;
}

size_t pc_adjust_ints(const pc_model *model, int32_t n_nodes) {
    return 2 * (size_t)model->n_features + (size_t)n_nodes;
}

PC_COMPACT pc_subset pc_gather_block(const pc_model *model, int32_t *members, const void *blocks,
                                     int32_t first, const pc_real *stats) {
    const int32_t end = pc_next_group(model, pc_int(model, first, PC_GROUP));
    pc_subset block = {members, 0, stats};
    for (int32_t j = first; j < end; j++)
        if (pc_load_int(blocks, j) == first)
            members[block.size++] = j;
    return block;
}

PC_COMPACT pc_real pc_block_cost(const pc_model *model, const pc_prior *prior, pc_subset block,
                                 pc_real *work) {
    const int32_t j = block.members[0];
    if (j < model->n_normal)
        return pc_normal_cost(model, prior, block, work);
    if (PC_HAS_CATEGORICAL && j >= pc_first_categorical(model))
        return pc_categorical_cost(model, prior, block, work);
    const pc_real *univariate = block.stats + pc_univariate_at(j);
    return PC_HAS_LINEAR && univariate[PC_KNOWN] > 0
               ? pc_family_of(model, j)->cost(model, j, univariate)
               : 0;
}

PC_COMPACT pc_real pc_partition_cost(const pc_model *model, const pc_prior *prior, int32_t first,
                                     int32_t held, int32_t count) {
    if (!prior->partition_costs || held < 2)
        return 0;
    const pc_real within = prior->partition_costs[held * (PC_MOST_GROUPED + 1) + count];
    if (first >= model->n_normal)
        return within;
    /* A wide table's groups were picked for their correlations, so each join must name its two
     * features among all, and not only within their group. */
    const pc_real choices =
        (pc_real)prior->n_groupable / (pc_real)pc_int(model, first, PC_GROUP_SIZE);
    return within + 2 * (pc_real)(held - count) * pc_log(pc_max(choices, 1));
}

PC_COMPACT pc_real pc_node_cost(const pc_model *model, const pc_prior *prior, pc_real *costs,
                                const pc_real *stats, const int32_t *blocks, pc_scratch scratch) {
    pc_real total = 0;
    for (int32_t first = 0; first < model->n_features; first = pc_next_group(model, first)) {
        int32_t held = 0, count = 0;
        for (int32_t j = first; j < pc_next_group(model, first); j++) {
            pc_real cost = 0;
            if (blocks[j] == j) {
                const pc_subset block = pc_gather_block(model, scratch.ints, blocks, j, stats);
                cost = pc_block_cost(model, prior, block, scratch.reals);
                held += block.size;
                count++;
            }
            if (costs)
                costs[j] = cost;
            total += cost;
        }
        total += pc_partition_cost(model, prior, first, held, count);
    }
    return total;
}

static pc_real weight_of(const pc_model *model, const pc_real *stats, int32_t node) {
    return stats[(size_t)node * (size_t)model->stats_size];
}

/* Snob's cost of the abundances and the labels: Boulton and Wallace's equation (2). */
static pc_real snob_labels(const pc_model *model, const pc_tree *tree, const pc_real *stats) {
    const pc_real classes = (pc_real)tree->n_leaves;
    const pc_real total = weight_of(model, stats, tree->n_nodes - 1);
    pc_real cost = (classes - 1) * (pc_log(total / 12) + 1) / 2 - pc_log_gamma(classes);
    for (int32_t k = 0; k < tree->n_leaves; k++) {
        const pc_real n = weight_of(model, stats, k);
        if (n > 0)
            cost += (n + PC_R(0.5)) * pc_log(total / n);
    }
    return cost;
}

/* Adds what an inner node says: how many children it has, and how its records divide. */
static void add_branching(const pc_model *model, const pc_tree *tree, const pc_real *stats,
                          int32_t node, pc_length *length) {
    pc_real children = 0;
    for (int32_t child = 0; child < node; child++)
        if (pc_parent(tree, child) == node) {
            children += 1;
            length->labels -= pc_log_gamma(weight_of(model, stats, child) + 1);
        }
    length->labels +=
        pc_log_gamma(weight_of(model, stats, node) + children) - pc_log_gamma(children);
    if (children < 2)
        return;
    /* Their number has the prior 6 / (pi (children - 1))^2. */
    length->tree += 2 * pc_log(PC_PI * (children - 1)) - pc_log(6);
    length->tree -= pc_log_gamma(children + 1); /* their order says nothing: see order.c */
}

/* Of the features that tell classes apart or might, those that a node holds; or all, for -1. */
static int32_t count_varying(const pc_model *model, const pc_tree *tree, int32_t node) {
    int32_t count = 0;
    for (int32_t j = 0; j < model->n_features; j++)
        count += pc_value(model, j, PC_DEVIATION) > 0 &&
                 (node < 0 || pc_leader(model, tree, node, j) >= 0);
    return count;
}

/* Each node says how many of the features left to it it keeps, and which. */
static pc_real holding_cost(const pc_model *model, const pc_tree *tree, int32_t *left) {
    const int32_t root = tree->n_nodes - 1, all = count_varying(model, tree, -1);
    pc_real cost = 0;
    if (tree->n_leaves == 1)
        return pc_log((pc_real)all + 1);
    for (int32_t node = root; node >= 0; node--) {
        const int32_t offered = node == root ? all : left[pc_parent(tree, node)];
        const int32_t kept = count_varying(model, tree, node);
        left[node] = offered - kept;
        cost += pc_log(pc_max((pc_real)(offered + (node == root)), 1)) +
                pc_log_gamma((pc_real)offered + 1) - pc_log_gamma((pc_real)kept + 1) -
                pc_log_gamma((pc_real)left[node] + 1);
    }
    return cost;
}

/* Was this normal feature set apart as a constant, and is it one still? */
static int is_constant(const pc_model *model, const pc_tree *tree, const pc_real *stats,
                       int32_t j) {
    const pc_real *root = stats + (size_t)(tree->n_nodes - 1) * (size_t)model->stats_size;
    return pc_value(model, j, PC_DEVIATION) <= 0 && pc_int(model, j, PC_GROUP_SIZE) == 1 &&
           root[pc_univariate_at(j) + PC_SCATTER] < pc_squared_step(model, j, 0, 0) / 12;
}

/* The prior's scale is stated once for each set of features that blocks link together. */
static pc_real prior_cost(const pc_model *model, const pc_prior *prior, const pc_tree *tree,
                          const pc_real *stats, pc_scratch scratch) {
    int32_t *links = scratch.ints + model->n_features;
    pc_real cost = 0;
    for (int32_t j = 0; j < model->n_normal; j++)
        links[j] = j;
    for (int32_t node = 0; node < tree->n_nodes && prior->correlated; node++)
        for (int32_t j = 0; j < model->n_normal; j++) {
            const int32_t first = pc_leader(model, tree, node, j);
            const int32_t a = pc_first_linked(links, j),
                          b = first < 0 ? a : pc_first_linked(links, first);
            links[a > b ? a : b] = a > b ? b : a;
        }
    for (int32_t j = 0; j < model->n_normal; j++)
        links[j] = pc_first_linked(links, j);
    for (int32_t j = 0; j < model->n_normal; j++)
        if (links[j] == j && !is_constant(model, tree, stats, j))
            cost +=
                pc_scale_cost(model, prior, tree,
                              pc_gather_block(model, scratch.ints, links, j, stats), scratch.reals);
    return cost;
}

/* What pc_node_cost charges for constant columns. The schema could state each in a few nits,
 * whatever the model, so the message leaves them out. */
static pc_real constants_cost(const pc_model *model, const pc_prior *prior, const pc_tree *tree,
                              const pc_real *stats, pc_real *work) {
    const size_t size = (size_t)model->stats_size;
    pc_real cost = 0;
    for (int32_t j = 0; j < model->n_normal; j++) {
        if (!is_constant(model, tree, stats, j))
            continue;
        for (int32_t node = 0; node < tree->n_nodes; node++)
            if (pc_leader(model, tree, node, j) >= 0)
                cost += pc_normal_cost(model, prior,
                                       (pc_subset){&j, 1, stats + (size_t)node * size}, work);
    }
    return cost;
}

pc_length pc_length_of_holdings(const pc_model *model, const pc_prior *prior, const pc_tree *tree,
                                const pc_real *stats, pc_scratch scratch) {
    pc_length length = {.values = -constants_cost(model, prior, tree, stats, scratch.reals)};
    if (prior->criterion != PC_SNOB) {
        length.holdings = holding_cost(model, tree, scratch.ints);
        length.scale = prior_cost(model, prior, tree, stats, scratch);
    }
    return length;
}

pc_length pc_length_beside_nodes(const pc_model *model, const pc_prior *prior, const pc_tree *tree,
                                 const pc_real *stats, pc_scratch scratch) {
    pc_length length = pc_length_of_holdings(model, prior, tree, stats, scratch);
    if (prior->criterion == PC_SNOB) {
        length.labels = snob_labels(model, tree, stats);
        return length;
    }
    for (int32_t node = tree->n_leaves; node < tree->n_nodes; node++)
        add_branching(model, tree, stats, node, &length);
    return length;
}
