/* Adjust: from statistics to parameters and costs, in nits. Nothing here sees a record. */
#ifndef PC_ADJUST_H
#define PC_ADJUST_H

#include "../families/precision.h"

/* cffi: begin */

typedef enum { PC_BAYES, PC_SNOB } pc_criterion;

/* What tables are for. New records get predictive parameters, which allow for their own
 * uncertainty; and when they are scored, room to break a tie. */
typedef enum { PC_FOR_PASS, PC_FOR_SAMPLING, PC_FOR_SCORING } pc_purpose;

/* The largest group whose division into blocks can be priced. */
enum { PC_MOST_GROUPED = 512 };

/* Covariances are inverse Wishart, about the pooled covariance within classes. */
typedef struct {
    pc_criterion criterion;
    int32_t correlated; /* does the scale keep the pooled correlations? */
    pc_real strength;   /* degrees of freedom beyond the fewest, the block's size plus one */
    const void *pooled; /* statistics from pc_pool, at any alignment */
    /* The cost of dividing n features into b blocks, at [n * (PC_MOST_GROUPED + 1) + b]; NULL
     * where the division is given and not chosen. */
    const pc_real *partition_costs;
    int32_t n_groupable; /* the normal features from which the groups were picked */
    /* If above 0, tables are a detector's: each covariance is its own records' and `strength`
     * records' worth of the pooled one, and each variance is widened by this share. */
    pc_real ridge;
} pc_prior;

/* Leaves come first and are the classes; every node precedes its parent; the root is last.
 * `blocks[node * n_features + j]` is the first feature of j's block, or -1 if j is not held
 * there. Each feature is held exactly once between each leaf and the root. */
typedef struct {
    int32_t n_leaves;
    int32_t n_nodes;
    const void *parents; /* [n_nodes] of int32_t, at any alignment; the root's is -1 */
    const void *blocks;  /* [n_nodes][n_features] of the same */
} pc_tree;

typedef struct {
    pc_real *reals; /* pc_adjust_reals of them */
    int32_t *ints;  /* pc_adjust_ints of them */
} pc_scratch;

/* The terms of the message that statistics decide, in nits. */
typedef struct {
    pc_real labels;   /* the abundances, and the class of each record */
    pc_real tree;     /* how many children each node has, less what their order would say */
    pc_real holdings; /* which node keeps which features */
    pc_real scale;    /* the scale of the prior on covariances */
    pc_real values;   /* each node's blocks, their parameters, and the values given them */
} pc_length;

size_t pc_adjust_reals(const pc_model *model);
size_t pc_adjust_ints(const pc_model *model, int32_t n_nodes);

/* Adds `share` times the records behind `from` to those behind `into`. */
void pc_merge(const pc_model *model, pc_real *into, const pc_real *from, pc_real share);

/* Multiplies the weight of every record behind `stats`. */
void pc_decay(const pc_model *model, pc_real *stats, pc_real factor);

/* Fills in the statistics of every inner node, from those of the leaves before them. */
void pc_sum_tree(const pc_model *model, pc_real *stats, const pc_tree *tree);

/* The scatter within `count` classes, with their degrees of freedom in place of weights. */
void pc_pool(const pc_model *model, pc_real *pooled, const pc_real *stats, int32_t count);

/* The cost of the features that one node holds. `costs[n_features]`, unless NULL, receives each
 * block's cost at its first feature. */
pc_real pc_node_cost(const pc_model *model, const pc_prior *prior, pc_real *costs,
                     const pc_real *stats, const int32_t *blocks, pc_scratch scratch);

/* Fills `shapes` for the tree's leaves, and returns how many numbers their factors take. */
int32_t pc_shape_leaves(const pc_model *model, int32_t *shapes, const pc_tree *tree);

/* Fills `rows` and `factors`. The model must already have its shapes. */
void pc_estimate(const pc_model *model, const pc_prior *prior, pc_real *rows, pc_real *factors,
                 const pc_tree *tree, const pc_real *stats, pc_purpose purpose, pc_scratch scratch);

/* Fills in the cumulants that rarity needs. `rows` is the model's own. */
void pc_tabulate_surprise(const pc_model *model, pc_real *rows);

/* cffi: end */

static inline int32_t pc_parent(const pc_tree *tree, int32_t node) {
    return pc_load_int(tree->parents, node);
}

static inline const void *pc_blocks_of(const pc_model *model, const pc_tree *tree, int32_t node) {
    return (const char *)tree->blocks + (size_t)node * (size_t)model->n_features * sizeof(int32_t);
}

/* The first feature of j's block at a node, or -1. */
static inline int32_t pc_leader(const pc_model *model, const pc_tree *tree, int32_t node,
                                int32_t j) {
    return pc_load_int(pc_blocks_of(model, tree, node), j);
}

/* The part of pc_length_beside_nodes that depends on the tree's blocks. */
pc_length pc_length_of_holdings(const pc_model *model, const pc_prior *prior, const pc_tree *tree,
                                const pc_real *stats, pc_scratch scratch);

/* The message, less each node's pc_node_cost and pc_order_loss. */
pc_length pc_length_beside_nodes(const pc_model *model, const pc_prior *prior, const pc_tree *tree,
                                 const pc_real *stats, pc_scratch scratch);

/* The first feature of j's set, where each links to an earlier one or to itself. */
static inline int32_t pc_first_linked(const int32_t *links, int32_t j) {
    while (links[j] != j)
        j = links[j];
    return j;
}

/* Checks that a tree can be walked, as far as estimating needs. */
pc_status pc_check_tree(const pc_tree *tree);

/* The steps of pc_estimate and pc_tabulate_surprise for leaf k, which a learner takes one class at
 * a time. The first adds to its zeroed row what one node at or above it holds, from that node's
 * `stats`; the second sets PC_LOG_WEIGHT and PC_PEAK; the third sets the cumulants. */
void pc_estimate_held(const pc_model *model, const pc_prior *prior, pc_real *row, pc_real *factors,
                      const pc_tree *tree, int32_t k, int32_t node, const pc_real *stats,
                      pc_purpose purpose, pc_scratch scratch);
void pc_set_log_weight(const pc_model *model, pc_real *row, pc_real log_weight);
void pc_tabulate_class(const pc_model *model, int32_t k, pc_real *row);

/* The part of pc_estimate_held for the features that are not normal. */
void pc_estimate_others(const pc_model *model, const pc_prior *prior, pc_real *row,
                        const pc_tree *tree, int32_t node, const pc_real *stats,
                        pc_scratch scratch);

pc_real pc_leaf_log_weight(const pc_model *model, const pc_prior *prior, const pc_tree *tree,
                           const pc_real *stats, int32_t node);

/* Fills `stats` for one encoded record, whose gaps class k fills. The scratch reals are as many as
 * pc_score_work, less the features. */
void pc_observe(const pc_model *model, int32_t k, pc_real *stats, const pc_real *values,
                pc_scratch scratch);

/* Some features of one group, in rising order, and the statistics that they are fitted to. */
typedef struct {
    const int32_t *members;
    int32_t size;
    const pc_real *stats;
} pc_subset;

/* Lists in `members` the block that begins at `first`. */
pc_subset pc_gather_block(const pc_model *model, int32_t *members, const void *blocks,
                          int32_t first, const pc_real *stats);

pc_real pc_block_cost(const pc_model *model, const pc_prior *prior, pc_subset block, pc_real *work);

/* The cost of saying how a node divides its `held` features of the group that begins at `first`
 * into `count` blocks. */
pc_real pc_partition_cost(const pc_model *model, const pc_prior *prior, int32_t first, int32_t held,
                          int32_t count);

/* The order of J children says nothing, which saves ln J!. Returns the part of that saving which
 * one child gives back, for being like its siblings. */
pc_real pc_order_loss(const pc_model *model, const pc_prior *prior, const pc_tree *tree,
                      const pc_real *stats, int32_t child);

/* Merges the weight, mean and scatter of some records into one normal feature's statistics. */
static inline void pc_merge_univariate(pc_real *univariate, pc_real weight, pc_real mean,
                                       pc_real scatter) {
    if (weight <= 0)
        return;
    const pc_real share = weight / (univariate[PC_KNOWN] + weight),
                  shift = mean - univariate[PC_MEAN];
    univariate[PC_SCATTER] += scatter + shift * shift * share * univariate[PC_KNOWN];
    univariate[PC_MEAN] += shift * share;
    univariate[PC_KNOWN] += weight;
}

/* The same for a linear feature, given the means of its terms. */
static inline void pc_merge_terms(pc_real *univariate, pc_real weight, const pc_real *terms) {
    if (weight <= 0)
        return;
    univariate[PC_KNOWN] += weight;
    for (int32_t i = 0; i < PC_N_TERMS; i++)
        univariate[PC_TERMS + i] +=
            (terms[i] - univariate[PC_TERMS + i]) * (weight / univariate[PC_KNOWN]);
}

/* Moves a group's means towards `means`, and adds the scatter between the two. */
void pc_merge_means(pc_real *moments, int32_t size, pc_real held, const pc_real *means,
                    pc_real weight);

/* The scatter of two features of one group, i >= j, with the gaps filled in. */
static inline pc_real pc_cross(const pc_model *model, const void *stats, int32_t i, int32_t j) {
    const int32_t first = pc_int(model, i, PC_GROUP);
    const int32_t at = pc_int(model, first, PC_STATS_AT) + pc_int(model, first, PC_GROUP_SIZE);
    return pc_load(stats, at + pc_triangle(i - first) + j - first);
}

/* A feature on its own needs no filling in: it counts only the records that have it. */
static inline pc_real pc_block_weight(pc_subset block) {
    return block.size > 1 ? block.stats[0]
                          : block.stats[pc_univariate_at(block.members[0]) + PC_KNOWN];
}

static inline pc_real pc_block_mean(const pc_model *model, pc_subset block, int32_t j) {
    if (block.size == 1)
        return block.stats[pc_univariate_at(j) + PC_MEAN];
    const int32_t first = pc_int(model, j, PC_GROUP);
    return block.stats[pc_int(model, first, PC_STATS_AT) + j - first];
}

/* The share of the pooled correlations that a block's prior keeps. They fade out as the records
 * become too few to fix them. */
static inline pc_real pc_pooled_trust(const pc_prior *prior, int32_t size) {
    const pc_real crowding = pc_min((pc_real)size / (pc_load(prior->pooled, 0) + PC_TINY), 1);
    return 1 - crowding * crowding * crowding;
}

/* What turns a grouped feature's pooled scatter into correlations. */
static inline pc_real pc_pooled_scale(const pc_model *model, const pc_prior *prior, int32_t j) {
    const pc_real rounding = (pc_load(prior->pooled, 0) + 1) * pc_squared_step(model, j, 0, 0) / 12;
    return 1 / pc_sqrt(pc_cross(model, prior->pooled, j, j) + rounding);
}

/* The variance of a value spread evenly over its precision, among the records behind `stats`. */
pc_real pc_rounding(const pc_model *model, const pc_real *stats, int32_t j);

/* -ln of the prior density of a mean. */
pc_real pc_mean_cost(const pc_model *model, int32_t j, pc_real mean);

/* The variance that a class's prior is centred on. `spread` is its pc_rounding. Adds to `cost` that
 * of saying which variance it is. */
pc_real pc_prior_variance(const pc_model *model, const pc_prior *prior, const pc_real *stats,
                          int32_t j, pc_real spread, pc_real *cost);

pc_real pc_normal_cost(const pc_model *model, const pc_prior *prior, pc_subset block,
                       pc_real *work);
void pc_normal_estimate(const pc_model *model, const pc_prior *prior, pc_real *row, pc_real *factor,
                        pc_subset block, pc_purpose purpose, pc_real *work);

/* The cost of stating the prior's scale for features that covary somewhere in the tree. Their
 * `stats` cover every node. */
pc_real pc_scale_cost(const pc_model *model, const pc_prior *prior, const pc_tree *tree,
                      pc_subset features, pc_real *work);

pc_real pc_categorical_cost(const pc_model *model, const pc_prior *prior, pc_subset block,
                            pc_real *work);

/* Adds the block's log probabilities to its group's cells in `row`. */
void pc_categorical_estimate(const pc_model *model, const pc_prior *prior, pc_real *row,
                             pc_subset block, pc_real *work);

#endif
