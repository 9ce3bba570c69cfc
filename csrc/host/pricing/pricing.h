/* The costs and tables of core/adjust/adjust.h, for a search, which needs them many thousands of
 * times.
 *
 * The answers are the core's. Here each feature's terms are worked out once for a node, and not
 * for each block that is tried; and matrices are factored on the processor's vectors.
 */
#ifndef PC_PRICING_H
#define PC_PRICING_H

#include "../paths/pass.h"

/* cffi: begin */

typedef struct {
    const pc_model *model;
    const pc_path *path; /* of double precision */
    pc_prior prior;
} pc_pricing;

/* How many bytes the functions below need for each thread, with up to that many nodes. */
size_t pc_pricing_work(const pc_model *model, int32_t n_nodes);

/* As pc_node_cost, for `count` rows of `stats` and `blocks`: it fills as many rows of `costs`. */
void pc_price_blocks(const pc_pricing *pricing, double *costs, const double *stats,
                     const int32_t *blocks, int32_t count, pc_team *team);

/* The message, before the entropy of the memberships comes off. `stats` covers every node. */
pc_length pc_price_tree(const pc_pricing *pricing, const pc_tree *tree, const double *stats,
                        pc_team *team);

/* As pc_estimate. `model` has the tables' shapes. */
void pc_fill_tables(const pc_pricing *pricing, const pc_model *model, double *rows, double *factors,
                    const pc_tree *tree, const double *stats, pc_purpose purpose, pc_team *team);

/* For each of `count` rows, divides the features that `blocks` holds into the blocks that shorten
 * the message most, and gives their pc_node_cost. The division that it is given, labelled by any
 * features, is among the candidates; with `keep` it is the only one, and is not paid for. */
void pc_choose_blocks(const pc_pricing *pricing, int32_t *blocks, double *costs,
                      const double *stats, int32_t count, int keep, pc_team *team);

/* Is some feature, within the pooled classes, so nearly a sum of others that single precision would
 * lose what is left of it? */
int pc_nearly_collinear(const pc_pricing *pricing, pc_team *team);

/* Fills `units[n_features]` with the finest division that cuts none of the nodes' blocks. */
void pc_link_units(int32_t *units, const int32_t *blocks, int32_t n_nodes, int32_t n_features);

/* For `count` classes that share a covariance, and whose means are drawn about one centre with the
 * weight of `pull` records. In the features that `blocks` holds, which are whole groups, `root`
 * becomes the one class that has the same posterior. Returns what the classes cost beyond it. */
double pc_tie(const pc_model *model, double *root, const double *stats, int32_t count,
              const int32_t *blocks, double pull);

/* Fills `centres` from the model's means and first factors. `work` is pc_whiten_tied's. */
void pc_whiten_means(const pc_model *model, double *centres, double *work);

/* An earlier tree. A node that has the blocks of one of its nodes, and a weight within this share
 * of that one's, is taken to be unchanged. */
typedef struct {
    const pc_tree *tree;
    const double *stats;
    double unchanged_weight;
} pc_earlier;

size_t pc_structure_work(const pc_model *model, int32_t n_nodes);

/* Chooses blocks for the nodes that have changed, or for all if `since` is NULL; and with `moves`,
 * which node holds each feature. If that shortens the message, fills `blocks` and returns 1. */
int pc_choose_structure(const pc_pricing *pricing, int32_t *blocks, const pc_tree *tree,
                        const double *stats, const pc_earlier *since, int moves, pc_team *team);

/* cffi: end */

/* What is known of a normal feature, whichever block it is in. */
typedef struct {
    double flat_mean_cost; /* of a mean within the feature's range */
    double pooled_scale;   /* turns its pooled scatter into correlations */
    /* The rest are for the node in hand. */
    double variance, log_variance; /* that the prior is centred on */
    double choice_cost;            /* of saying which variance that is */
    double rounding;
} pc_feature_terms;

enum { PC_REMEMBERED_PRIORS = 128 };

/* One thread's state for one call, which lies in its work. */
typedef struct {
    const pc_model *model;
    const pc_prior *prior;
    const pc_path *path;
    pc_scratch scratch;
    const double *stats;     /* of the node in hand */
    pc_feature_terms *terms; /* [n_normal] */
    double log_least_pull;   /* see pull_of */
    double *size_costs;      /* [widest + 1]: see size_cost */
    int32_t n_size_costs;    /* that are known... */
    double size_weight;      /* ...for a block of this weight */
    double *matrix, *inverse, *scales;
    ptrdiff_t *row_starts; /* [widest] */
    float *affinities;     /* a square for the largest group, for blocks.c */
    /* Classes often have the same block, whose prior then has the same determinant. */
    struct {
        uint64_t hash; /* of the block's members */
        double half_log_det;
    } priors[PC_REMEMBERED_PRIORS];
} pc_pricer;

/* A pricer for each thread of a team, opened when it is first needed. */
typedef struct {
    const pc_pricing *pricing;
    pc_team *team;
    pc_pricer *each[PC_MOST_THREADS];
} pc_pricers;

pc_pricer *pc_pricer_of(pc_pricers *pricers, int32_t thread);

typedef void (*pc_node_task)(pc_pricer *pricer, const void *context, int32_t node);

/* Shares out `count` nodes among the team. */
void pc_for_each_node(pc_pricers *pricers, pc_node_task run, const void *context, int32_t count);

/* Where the leader's work goes on, after what pc_pricing_work counts. */
void *pc_after_pricer(pc_pricers *pricers, int32_t n_nodes);

static inline const double *pc_stats_at(const pc_pricer *pricer, const double *stats,
                                        int32_t node) {
    return stats + (size_t)node * (size_t)pricer->model->stats_size;
}

/* Takes a node in hand. Only the features that `blocks` holds may then be priced. */
void pc_price_node(pc_pricer *pricer, const double *stats, const int32_t *blocks);

/* As pc_block_cost, for the node in hand. */
double pc_block_price(pc_pricer *pricer, const int32_t *members, int32_t size);

/* As pc_node_cost, for the node in hand. Only with `chosen` is the division paid for. */
double pc_node_price(pc_pricer *pricer, double *costs, const int32_t *blocks, int chosen);

/* Renames each of a node's blocks after its first feature. Labels are features, or -1. */
void pc_name_blocks(const pc_pricer *pricer, int32_t *blocks);

/* As pc_choose_blocks, for one node. */
double pc_choose_node_blocks(pc_pricer *pricer, int32_t *blocks, const double *stats, int keep);

/* The posterior's scale for a normal feature on its own. */
double pc_univariate_posterior(const pc_pricer *pricer, int32_t j);

/* Leaves in `matrix` the Cholesky factor of that for several, and returns half its log determinant.
 */
double pc_factor_posterior(pc_pricer *pricer, pc_square matrix, const int32_t *members,
                           int32_t size);

/* Room in the pricer for a matrix of that size. */
pc_square pc_square_for(const pc_pricer *pricer, int32_t size);

#endif
