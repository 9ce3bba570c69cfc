/* Chooses the node that holds each feature, and its block there. A unit is a set of features that
 * move together, named by its first. */
#include "pricing.h"

#include <stdlib.h>

typedef struct {
    double gain;
    int32_t unit, size;
} candidate;

enum { MOST_HOLDINGS = 4 }; /* the present one, and one for each way to form units */
enum { PASSED_ON = 2 };

/* Arrays have a row of `width` for each node, unless they say otherwise. */
typedef struct {
    pc_pricers *pricers;
    pc_pricer *pricer; /* the leader's */
    const pc_tree *tree;
    const double *stats;
    size_t width, cells;
    double *gains, *costs;
    double *compared;  /* two for each node, and two more */
    candidate *ranked; /* one row */
    int32_t *inherited, *trial;
    int32_t *units;   /* a row for each way to form them */
    uint8_t *held;    /* MOST_HOLDINGS times over: does the node hold the feature? */
    uint8_t *changed; /* one for each node */
} search;

static const double *stats_of(const search *s, int32_t node) {
    return pc_stats_at(s->pricer, s->stats, node);
}

size_t pc_structure_work(const pc_model *model, int32_t n_nodes) {
    const size_t cells = ((size_t)n_nodes + MOST_HOLDINGS) * (size_t)model->n_features;
    return pc_pricing_work(model, n_nodes) + cells * (4 * sizeof(double) + sizeof(candidate) +
                                                      3 * sizeof(int32_t) + MOST_HOLDINGS + 1);
}

static search open_search(pc_pricers *pricers, const pc_tree *tree, const double *stats) {
    search s = {pricers, pc_pricer_of(pricers, 0), tree, .stats = stats};
    s.width = (size_t)s.pricer->model->n_features;
    s.cells = (size_t)tree->n_nodes * s.width;
    s.costs = pc_after_pricer(pricers, tree->n_nodes);
    s.gains = s.costs + s.cells;
    s.compared = s.gains + s.cells;
    s.ranked = (void *)(s.compared + 2 * (tree->n_nodes + 1));
    s.inherited = (void *)(s.ranked + s.width);
    s.trial = s.inherited + s.cells;
    s.units = s.trial + s.cells;
    s.held = (void *)(s.units + MOST_HOLDINGS * s.width);
    s.changed = s.held + MOST_HOLDINGS * s.cells;
    return s;
}

void pc_link_units(int32_t *units, const int32_t *blocks, int32_t n_nodes, int32_t n_features) {
    for (int32_t j = 0; j < n_features; j++)
        units[j] = j;
    for (; n_nodes--; blocks += n_features)
        for (int32_t j = 0; j < n_features; j++) {
            const int32_t a = pc_first_linked(units, j),
                          b = blocks[j] < 0 ? a : pc_first_linked(units, blocks[j]);
            units[j] = units[a > b ? a : b] = a > b ? b : a;
        }
    for (int32_t j = 0; j < n_features; j++)
        units[j] = units[units[j]];
}

static int by_gain_for_each_feature(const void *first, const void *second) {
    const candidate *a = first, *b = second;
    const double lead = a->gain / a->size - b->gain / b->size;
    return lead > 0 ? -1 : lead < 0 ? 1 : a->unit - b->unit;
}

/* How many of the ranked units repay saying which they are. One must go to the children. */
static int32_t count_worth_keeping(const candidate *ranked, int32_t count) {
    int32_t features = 0, kept = 0, best = 0;
    double gain = 0, most = 0;
    for (int32_t i = 0; i < count; i++)
        features += ranked[i].size;
    for (int32_t i = 0; i < count - 1 && ranked[0].gain > 0; i++) {
        gain += ranked[i].gain;
        for (int32_t a = 0; a < ranked[i].size; a++, kept++)
            gain -= log((double)(features - kept) / (kept + 1)); /* a binomial coefficient */
        if (gain > most)
            most = gain, best = i + 1;
    }
    return best;
}

/* What a task for each node is given. */
typedef struct {
    const search *s;
    const void *rows;
} given;

static void price_units(pc_pricer *pricer, const void *context, int32_t node) {
    const given *units = context;
    pc_price_node(pricer, stats_of(units->s, node), units->rows);
    pc_node_price(pricer, units->s->costs + (size_t)node * units->s->width, units->rows, 0);
}

/* From the leaves up: what each inner node would gain by holding each unit in place of its
 * children, who hold it as cheaply as they can. */
static void find_gains(const search *s, const int32_t *units) {
    memset(s->gains, 0, s->cells * sizeof *s->gains);
    pc_for_each_node(s->pricers, price_units, &(given){s, units}, s->tree->n_nodes);
    for (int32_t node = 0; node < s->tree->n_nodes; node++) {
        const int32_t parent = pc_parent(s->tree, node);
        const size_t at = (size_t)node * s->width;
        double *costs = s->costs + at, *gains = s->gains + at;
        for (size_t j = 0; j < s->width; j++) {
            if (node >= s->tree->n_leaves)
                costs[j] += pc_min(gains[j] -= costs[j], 0);
            if (parent >= 0)
                s->gains[(size_t)parent * s->width + j] += costs[j];
        }
    }
}

/* From the root down: each node keeps the units that pay, and offers its children the rest. */
static void place_units(const search *s, uint8_t *held, const int32_t *units) {
    const pc_tree *tree = s->tree;
    find_gains(s, units);
    memset(held, 1, s->cells); /* until a node is reached: what it is offered */
    for (int32_t node = tree->n_nodes - 1; node >= tree->n_leaves; node--) {
        uint8_t *own = held + (size_t)node * s->width;
        int32_t count = 0;
        for (size_t j = 0; j < s->width; j++) {
            s->ranked[j] = (candidate){s->gains[(size_t)node * s->width + j], (int32_t)j, 0};
            s->ranked[units[j]].size += own[j];
        }
        for (size_t j = 0; j < s->width; j++)
            if (s->ranked[j].size)
                s->ranked[count++] = s->ranked[j];
        qsort(s->ranked, (size_t)count, sizeof *s->ranked, by_gain_for_each_feature);
        for (int32_t i = count_worth_keeping(s->ranked, count); i < count; i++)
            own[s->ranked[i].unit] = PASSED_ON;
        for (int32_t child = 0; child < node; child++)
            for (size_t j = 0; j < s->width && pc_parent(tree, child) == node; j++)
                held[(size_t)child * s->width + j] = own[units[j]] == PASSED_ON;
        for (size_t j = s->width; j--;)
            own[j] = own[units[j]] == 1;
    }
}

/* Fills rows of `units`, and returns how many. */
static size_t form_units(const search *s) {
    const pc_model *model = s->pricer->model;
    int32_t *apart = s->units, *population = apart + s->width, *linked = population + s->width;
    if (!s->pricer->prior->partition_costs) {
        memcpy(s->units, s->inherited, s->width * sizeof *s->units);
        return 1;
    }
    for (int32_t j = 0; j < model->n_features; j++)
        apart[j] = population[j] = j;
    /* Features that tell classes apart only together are dependent in the population too. */
    pc_choose_node_blocks(s->pricer, population, stats_of(s, s->tree->n_nodes - 1), 0);
    pc_link_units(linked, s->tree->blocks, s->tree->n_nodes, model->n_features);
    return 3;
}

/* Is the row at `index` the same as one before it? */
static int repeats(const void *rows, size_t index, size_t bytes) {
    for (size_t i = 0; i < index; i++)
        if (!memcmp((const char *)rows + i * bytes, (const char *)rows + index * bytes, bytes))
            return 1;
    return 0;
}

/* Fills `held` with different ways to share out the features, and returns how many. */
static size_t find_holdings(const search *s, int moves) {
    const int32_t *blocks = s->tree->blocks;
    size_t count = 1;
    for (size_t at = 0; at < s->cells; at++)
        s->held[at] = blocks[at] >= 0;
    for (size_t i = 0, ways = moves ? form_units(s) : 0; i < ways; i++)
        if (!repeats(s->units, i, s->width * sizeof *s->units)) {
            place_units(s, s->held + count * s->cells, s->units + i * s->width);
            count += !repeats(s->held, count, s->cells);
        }
    return count;
}

/* Each node's blocks, with those of the nodes above it. */
static void inherit(const search *s) {
    memcpy(s->inherited, s->tree->blocks, s->cells * sizeof *s->inherited);
    for (int32_t node = s->tree->n_nodes - 2; node >= 0; node--) {
        int32_t *own = s->inherited + (size_t)node * s->width;
        const int32_t *above = s->inherited + (size_t)pc_parent(s->tree, node) * s->width;
        for (size_t j = 0; j < s->width; j++)
            own[j] = own[j] < 0 ? above[j] : own[j];
    }
}

static int has_changed(const search *s, int32_t node, const pc_earlier *since) {
    const pc_model *model = s->pricer->model;
    for (int32_t other = 0; since && other < since->tree->n_nodes; other++) {
        const double before = since->stats[(size_t)other * (size_t)model->stats_size];
        if (fabs(*stats_of(s, node) - before) <= since->unchanged_weight * before &&
            !memcmp(pc_blocks_of(model, s->tree, node), pc_blocks_of(model, since->tree, other),
                    s->width * sizeof(int32_t)))
            return 0;
    }
    return 1;
}

/* Fills a node's row of `trial` with blocks for a holding. A node that takes in features starts
 * from the blocks that they have above it, or below. */
static void choose_for_holding(pc_pricer *pricer, const void *context, int32_t node) {
    const given *holding = context;
    const search *s = holding->s;
    const uint8_t *held = holding->rows;
    const size_t at = (size_t)node * s->width;
    for (size_t j = 0; j < s->width; j++) {
        const int32_t own = s->inherited[at + j];
        s->trial[at + j] = !held[at + j] ? -1 : own < 0 ? s->inherited[j] : own;
    }
    if (s->changed[node] && pricer->prior->partition_costs)
        pc_choose_node_blocks(pricer, s->trial + at, stats_of(s, node), 0);
    else
        pc_name_blocks(pricer, s->trial + at);
}

/* Tasks come in pairs: a cost under the present blocks, and under the trial's. The first pair is of
 * the holdings, and then each node has one, unless its blocks are the same in both. */
static void price_difference(pc_pricer *pricer, const void *context, int32_t task) {
    const search *s = context;
    const pc_tree tree = {s->tree->n_leaves, s->tree->n_nodes, s->tree->parents,
                          task % 2 ? s->trial : s->tree->blocks};
    const int32_t node = task / 2 - 1;
    s->compared[task] = 0;
    if (node < 0) {
        const pc_length length =
            pc_length_of_holdings(pricer->model, pricer->prior, &tree, s->stats, pricer->scratch);
        s->compared[task] = length.holdings + length.scale + length.values;
        return;
    }
    const int32_t *blocks = pc_blocks_of(pricer->model, &tree, node);
    if (memcmp(s->trial + (size_t)node * s->width, pc_blocks_of(pricer->model, s->tree, node),
               s->width * sizeof *blocks)) {
        pc_price_node(pricer, stats_of(s, node), blocks);
        s->compared[task] = pc_node_price(pricer, NULL, blocks, 1);
    }
}

/* What the trial's blocks would save. */
static double trial_gain(const search *s) {
    const int32_t count = 2 * (s->tree->n_nodes + 1);
    double gain = 0;
    pc_for_each_node(s->pricers, price_difference, s, count);
    for (int32_t task = 0; task < count; task += 2)
        gain += s->compared[task] - s->compared[task + 1];
    return gain;
}

int pc_choose_structure(const pc_pricing *pricing, int32_t *blocks, const pc_tree *tree,
                        const double *stats, const pc_earlier *since, int moves, pc_team *team) {
    pc_pricers pricers = {pricing, .team = team};
    const search s = open_search(&pricers, tree, stats);
    const size_t bytes = s.cells * sizeof *blocks;
    double most = 0;
    inherit(&s);
    for (int32_t node = 0; node < tree->n_nodes; node++)
        s.changed[node] = (uint8_t)has_changed(&s, node, since);
    for (size_t i = 0, count = find_holdings(&s, moves && tree->n_leaves > 1); i < count; i++) {
        const given holding = {&s, s.held + i * s.cells};
        pc_for_each_node(&pricers, choose_for_holding, &holding, tree->n_nodes);
        if (!memcmp(s.trial, tree->blocks, bytes))
            continue;
        const double gain = trial_gain(&s);
        if (gain > most) {
            memcpy(blocks, s.trial, bytes);
            most = gain;
        }
    }
    return most > 0;
}
