/* The cost of blocks, of nodes and of a tree. core/families/normal.c has the same formula, term by
 * term. */
#include "pricing.h"

enum { LINE = 64 };

static size_t round_up(size_t count, size_t step) {
    return (count + step - 1) / step * step;
}

/* Rows a large power of two apart would share a few sets of the cache. */
static size_t row_stride(int32_t size) {
    const size_t stride = round_up((size_t)size, PC_COLUMN_GROUP);
    return stride % 32 ? stride : stride + PC_COLUMN_GROUP;
}

/* Gives each array its place after the pricer, and returns how many bytes they all take. The
 * integers come last, as only their number depends on the tree. */
static size_t lay_out(pc_pricer *pricer, const pc_model *model, int32_t n_nodes) {
    const size_t widest = (size_t)model->widest, stride = row_stride(model->widest);
    const size_t grouped =
        (size_t)(model->n_features < PC_MOST_GROUPED ? model->n_features : PC_MOST_GROUPED);
    const size_t sizes[] = {stride * stride * sizeof(double),
                            stride * stride * sizeof(double),
                            stride * sizeof(double),
                            (widest + 1) * sizeof(double),
                            widest * sizeof(ptrdiff_t),
                            (size_t)model->n_normal * sizeof(pc_feature_terms),
                            grouped * grouped * sizeof(float),
                            pc_adjust_reals(model) * sizeof(double),
                            pc_adjust_ints(model, n_nodes) * sizeof(int32_t)};
    enum { N_ARRAYS = sizeof sizes / sizeof *sizes };
    void *arrays[N_ARRAYS];
    size_t used = round_up(sizeof *pricer, LINE);
    for (int i = 0; i < N_ARRAYS; used += round_up(sizes[i++], LINE))
        arrays[i] = pricer ? (char *)pricer + used : NULL;
    if (pricer) {
        pricer->matrix = arrays[0];
        pricer->inverse = arrays[1];
        pricer->scales = arrays[2];
        pricer->size_costs = arrays[3];
        pricer->row_starts = arrays[4];
        pricer->terms = arrays[5];
        pricer->affinities = arrays[6];
        pricer->scratch = (pc_scratch){arrays[7], arrays[8]};
    }
    return used;
}

/* The pricer is followed by two costs for each node. */
size_t pc_pricing_work(const pc_model *model, int32_t n_nodes) {
    return LINE + lay_out(NULL, model, n_nodes) + 2 * (size_t)n_nodes * sizeof(double);
}

/* How many records' worth of its variances the prior's scale holds. */
static double pull_of(const pc_prior *prior, int32_t size) {
    return (prior->correlated ? size + 1 : 2) + prior->strength;
}

static pc_pricer *open_pricer(const pc_pricing *pricing, void *work) {
    const pc_model *model = pricing->model;
    const pc_prior *prior = &pricing->prior;
    pc_pricer *pricer = (void *)((char *)work + -(uintptr_t)work % LINE);
    *pricer = (pc_pricer){.model = model, .prior = prior, .path = pricing->path};
    lay_out(pricer, model, 0);
    pricer->log_least_pull = log(pull_of(prior, 1));
    for (int32_t j = 0; j < model->n_normal; j++) {
        pricer->terms[j].flat_mean_cost = pc_mean_cost(model, j, pc_value(model, j, PC_LOW));
        if (prior->correlated && pc_int(model, j, PC_GROUP_SIZE) > 1)
            pricer->terms[j].pooled_scale = pc_pooled_scale(model, prior, j);
    }
    return pricer;
}

pc_pricer *pc_pricer_of(pc_pricers *pricers, int32_t thread) {
    if (!pricers->each[thread])
        pricers->each[thread] = open_pricer(pricers->pricing, pc_work_of(pricers->team, thread));
    return pricers->each[thread];
}

typedef struct {
    pc_pricers *pricers;
    pc_node_task run;
    const void *context;
} node_tasks;

static void run_node_task(void *context, int32_t node, int32_t thread) {
    const node_tasks *tasks = context;
    tasks->run(pc_pricer_of(tasks->pricers, thread), tasks->context, node);
}

void pc_for_each_node(pc_pricers *pricers, pc_node_task run, const void *context, int32_t count) {
    pc_share_tasks(pricers->team, run_node_task, &(node_tasks){pricers, run, context}, count);
}

static double *node_costs(pc_pricers *pricers, int32_t n_nodes) {
    const size_t size = lay_out(NULL, pricers->pricing->model, n_nodes);
    return (void *)((char *)pc_pricer_of(pricers, 0) + size);
}

void *pc_after_pricer(pc_pricers *pricers, int32_t n_nodes) {
    return node_costs(pricers, n_nodes) + 2 * n_nodes;
}

void pc_price_node(pc_pricer *pricer, const double *stats, const int32_t *blocks) {
    pricer->stats = stats;
    for (int32_t j = 0; j < pricer->model->n_normal; j++) {
        pc_feature_terms *terms = pricer->terms + j;
        if (blocks[j] < 0)
            continue;
        terms->choice_cost = 0;
        terms->rounding = pc_rounding(pricer->model, stats, j);
        terms->variance = pc_prior_variance(pricer->model, pricer->prior, stats, j, terms->rounding,
                                            &terms->choice_cost);
        terms->log_variance = NAN; /* until a cost needs it */
    }
}

pc_square pc_square_for(const pc_pricer *pricer, int32_t size) {
    return (pc_square){pricer->matrix, (int32_t)round_up((size_t)size, PC_ROW_GROUP),
                       (int32_t)row_stride(size)};
}

/* Sets the matrix to the identity, and then its upper half to the scatter in `stats` plus the
 * pooled one times the pricer's scales. Either may be NULL. */
static void fill_upper_half(pc_pricer *pricer, pc_square matrix, const int32_t *members,
                            int32_t size, const double *stats, const double *pooled) {
    const int32_t first = pc_int(pricer->model, members[0], PC_GROUP);
    const int32_t at =
        pc_int(pricer->model, first, PC_STATS_AT) + pc_int(pricer->model, first, PC_GROUP_SIZE);
    const double *scales = pricer->scales;
    ptrdiff_t *starts = pricer->row_starts;
    memset(matrix.cells, 0, (size_t)matrix.size * (size_t)matrix.stride * sizeof(double));
    for (ptrdiff_t a = 0; a < matrix.size; a++)
        matrix.cells[a * matrix.stride + a] = 1;
    for (int32_t a = 0; a < size; a++)
        starts[a] = at + pc_triangle(members[a] - first) - first;
    for (ptrdiff_t b = 0; b < size; b++) {
        double *restrict row = matrix.cells + b * matrix.stride;
        const ptrdiff_t j = members[b];
        if (stats && pooled)
            for (ptrdiff_t a = b + 1; a < size; a++)
                row[a] = stats[starts[a] + j] + pooled[starts[a] + j] * scales[a] * scales[b];
        else if (pooled)
            for (ptrdiff_t a = b + 1; a < size; a++)
                row[a] = pooled[starts[a] + j] * scales[a] * scales[b];
        else
            for (ptrdiff_t a = b + 1; a < size; a++)
                row[a] = stats[starts[a] + j];
    }
}

double pc_univariate_posterior(const pc_pricer *pricer, int32_t j) {
    const double *univariate = pricer->stats + pc_univariate_at(j);
    const double scale = pull_of(pricer->prior, 1) * pricer->terms[j].variance +
                         univariate[PC_SCATTER] + univariate[PC_KNOWN] * pricer->terms[j].rounding;
    return pc_max(scale, PC_TINY);
}

double pc_factor_posterior(pc_pricer *pricer, pc_square matrix, const int32_t *members,
                           int32_t size) {
    const pc_prior *prior = pricer->prior;
    const double pull = pull_of(prior, size), trust = pc_pooled_trust(prior, size);
    for (int32_t a = 0; a < size && prior->correlated; a++) {
        const pc_feature_terms *terms = pricer->terms + members[a];
        pricer->scales[a] = sqrt(trust * pull * terms->variance) * terms->pooled_scale;
    }
    fill_upper_half(pricer, matrix, members, size, pricer->stats,
                    prior->correlated ? prior->pooled : NULL);
    for (ptrdiff_t a = 0; a < size; a++) {
        const int32_t j = members[a];
        matrix.cells[a * matrix.stride + a] =
            pull * pricer->terms[j].variance + pricer->stats[pricer->row_starts[a] + j] +
            pricer->stats[pc_univariate_at(j) + PC_KNOWN] * pricer->terms[j].rounding;
    }
    return pricer->path->cholesky(matrix);
}

/* Of the pooled correlations of a block. */
static double prior_half_log_det(pc_pricer *pricer, const int32_t *members, int32_t size) {
    uint64_t hash = 0;
    for (int32_t a = 0; a < size; a++) {
        hash = (hash + (uint64_t)members[a] + 1) * 0x9e3779b97f4a7c15u;
        hash ^= hash >> 29;
    }
    const size_t slot = (size_t)(hash % PC_REMEMBERED_PRIORS);
    if (pricer->priors[slot].hash != hash) {
        const pc_square matrix = pc_square_for(pricer, size);
        const double root_trust = sqrt(pc_pooled_trust(pricer->prior, size));
        for (int32_t a = 0; a < size; a++)
            pricer->scales[a] = root_trust * pricer->terms[members[a]].pooled_scale;
        fill_upper_half(pricer, matrix, members, size, NULL, pricer->prior->pooled);
        pricer->priors[slot].hash = hash;
        pricer->priors[slot].half_log_det = pricer->path->cholesky(matrix);
    }
    return pricer->priors[slot].half_log_det;
}

/* The terms that depend only on a block's size and weight n. Each feature more adds one ratio of
 * gamma functions, which follows from the last but one, as Gamma(x + 1) = x Gamma(x). */
static double size_cost(pc_pricer *pricer, int32_t size, double n) {
    double *costs = pricer->size_costs;
    const double strength = pricer->prior->strength;
    if (pricer->size_weight != n) {
        pricer->size_weight = n;
        pricer->n_size_costs = 1;
        costs[0] = 0;
    }
    for (int32_t d = pricer->n_size_costs; d <= size; pricer->n_size_costs = ++d) {
        const double h = d + 1 + strength;
        costs[d] = costs[d - 1] + (d > 2 ? costs[d - 2] - costs[d - 3] + log((h - 2) / (h + n - 3))
                                         : (log(n) + (n - 1) * log(PC_PI)) / 2 +
                                               pc_log_gamma(h / 2) - pc_log_gamma((h + n - 1) / 2));
    }
    return costs[size];
}

static double normal_price(pc_pricer *pricer, pc_subset block) {
    const pc_model *model = pricer->model;
    const double weight = pc_block_weight(block);
    if (weight <= 0)
        return 0;
    const double n = pc_max(weight, 1), h = block.size + 1 + pricer->prior->strength;
    const double half_log_det = block.size == 1
                                    ? log(pc_univariate_posterior(pricer, block.members[0])) / 2
                                    : pc_factor_posterior(pricer, pc_square_for(pricer, block.size),
                                                          block.members, block.size);
    const double log_pull = block.size > 1 && pricer->prior->correlated
                                ? log(pull_of(pricer->prior, block.size))
                                : pricer->log_least_pull;
    double cost = (h + n - 1) * half_log_det, log_scale = block.size * log_pull, filled = 0;
    if (pricer->prior->correlated && block.size > 1)
        log_scale += 2 * prior_half_log_det(pricer, block.members, block.size);
    for (int32_t a = 0; a < block.size; a++) {
        const int32_t j = block.members[a];
        pc_feature_terms *terms = pricer->terms + j;
        const double mean = pc_block_mean(model, block, j);
        const int within =
            mean >= pc_value(model, j, PC_LOW) && mean <= pc_value(model, j, PC_HIGH);
        if (isnan(terms->log_variance))
            terms->log_variance = log(terms->variance);
        log_scale += terms->log_variance;
        cost += terms->choice_cost - n * pc_value(model, j, PC_LOG_STEP) +
                (within ? terms->flat_mean_cost : pc_mean_cost(model, j, mean));
        if (block.size > 1)
            filled += block.stats[pc_univariate_at(j) + PC_FILL_ENTROPY];
    }
    return (cost + size_cost(pricer, block.size, n) - h * log_scale / 2) * (weight / n) - filled;
}

double pc_block_price(pc_pricer *pricer, const int32_t *members, int32_t size) {
    const pc_subset block = {members, size, pricer->stats};
    if (members[0] < pricer->model->n_normal && pricer->prior->criterion == PC_BAYES)
        return normal_price(pricer, block);
    return pc_block_cost(pricer->model, pricer->prior, block, pricer->scratch.reals);
}

double pc_node_price(pc_pricer *pricer, double *costs, const int32_t *blocks, int chosen) {
    const pc_model *model = pricer->model;
    int32_t *members = pricer->scratch.ints, *sizes = members + model->n_features;
    double total = 0;
    for (int32_t j = 0; j < model->n_features; j++) {
        sizes[j] = 0;
        if (blocks[j] >= 0 && blocks[j] <= j)
            sizes[blocks[j]]++;
    }
    for (int32_t first = 0; first < model->n_features; first = pc_next_group(model, first)) {
        int32_t held = 0, count = 0;
        for (int32_t j = first; j < pc_next_group(model, first); j++) {
            for (int32_t i = j, found = 0; found < sizes[j]; found += blocks[i++] == j)
                members[found] = i;
            const double cost = sizes[j] ? pc_block_price(pricer, members, sizes[j]) : 0;
            if (costs)
                costs[j] = cost;
            total += cost;
            held += sizes[j];
            count += sizes[j] > 0;
        }
        total += chosen ? pc_partition_cost(model, pricer->prior, first, held, count) : 0;
    }
    return total;
}

/* A row of each for every node. */
typedef struct {
    double *costs;
    const double *stats;
    const int32_t *blocks;
} node_rows;

static void price_each_block(pc_pricer *pricer, const void *context, int32_t node) {
    const node_rows *rows = context;
    const size_t at = (size_t)node * (size_t)pricer->model->n_features;
    pc_price_node(pricer, pc_stats_at(pricer, rows->stats, node), rows->blocks + at);
    pc_node_price(pricer, rows->costs + at, rows->blocks + at, 0);
}

void pc_price_blocks(const pc_pricing *pricing, double *costs, const double *stats,
                     const int32_t *blocks, int32_t count, pc_team *team) {
    pc_pricers pricers = {pricing, .team = team};
    pc_for_each_node(&pricers, price_each_block, &(node_rows){costs, stats, blocks}, count);
}

typedef struct {
    const pc_tree *tree;
    const double *stats;
    double *costs; /* for each node: its own, and its order loss */
    pc_length *rest;
} tree_parts;

/* The first part is all that no node accounts for. */
static void price_part(pc_pricer *pricer, const void *context, int32_t part) {
    const tree_parts *p = context;
    if (!part) {
        *p->rest = pc_length_beside_nodes(pricer->model, pricer->prior, p->tree, p->stats,
                                          pricer->scratch);
        return;
    }
    const int32_t node = part - 1, *blocks = pc_blocks_of(pricer->model, p->tree, node);
    pc_price_node(pricer, pc_stats_at(pricer, p->stats, node), blocks);
    p->costs[2 * node] = pc_node_price(pricer, NULL, blocks, 1);
    p->costs[2 * node + 1] = pc_order_loss(pricer->model, pricer->prior, p->tree, p->stats, node);
}

pc_length pc_price_tree(const pc_pricing *pricing, const pc_tree *tree, const double *stats,
                        pc_team *team) {
    pc_pricers pricers = {pricing, .team = team};
    pc_length length;
    const tree_parts parts = {tree, stats, node_costs(&pricers, tree->n_nodes), &length};
    pc_for_each_node(&pricers, price_part, &parts, tree->n_nodes + 1);
    for (int32_t node = 0; node < tree->n_nodes; node++) {
        length.values += parts.costs[2 * node];
        length.tree += parts.costs[2 * node + 1];
    }
    return length;
}

#define LEAST_RESIDUAL 1e-4 /* the share of a feature's variance that the others must leave */

int pc_nearly_collinear(const pc_pricing *pricing, pc_team *team) {
    const pc_model *model = pricing->model;
    const double *pooled = pricing->prior.pooled;
    pc_pricer *pricer = open_pricer(pricing, pc_work_of(team, 0));
    for (int32_t first = 0; first < model->n_normal; first = pc_next_group(model, first)) {
        const int32_t size = pc_int(model, first, PC_GROUP_SIZE);
        if (size < 2 || pooled[0] < size) /* so few records are always collinear */
            continue;
        const pc_square matrix = pc_square_for(pricer, size);
        for (int32_t a = 0; a < size; a++)
            pricer->scratch.ints[a] = first + a;
        fill_upper_half(pricer, matrix, pricer->scratch.ints, size, pooled, NULL);
        double *diagonal = matrix.cells;
        const ptrdiff_t step = matrix.stride + 1;
        for (int32_t a = 0; a < size; a++)
            pricer->scales[a] = diagonal[a * step] = pc_cross(model, pooled, first + a, first + a);
        pricer->path->cholesky(matrix);
        for (int32_t a = 0; a < size; a++)
            if (diagonal[a * step] * diagonal[a * step] < LEAST_RESIDUAL * pricer->scales[a])
                return 1;
    }
    return 0;
}
