/* Chooses which features covary in a class.
 *
 * Features are joined, the most dependent first, from all apart to all together. Each stage is a
 * candidate division, and the message picks among them.
 */
#include "pricing.h"

enum { ALL_STAGES = 16 }; /* with more features, only some stages are priced */

typedef struct {
    pc_pricer *pricer;
    int32_t count;
    int32_t features[PC_MOST_GROUPED];
    int32_t leaders[PC_MOST_GROUPED]; /* of each one's block, as an index into `features` */
    /* The rest are for each leader. */
    int32_t sizes[PC_MOST_GROUPED];    /* 0 for a feature that leads no block */
    int32_t partners[PC_MOST_GROUPED]; /* the leader with which it has the most affinity */
    float bounds[PC_MOST_GROUPED];     /* that affinity, or more if the partner has since changed */
    double costs[PC_MOST_GROUPED];     /* NAN until priced */
} division;

/* The cost of the blocks led by a and b, as one. */
static double joint_cost(const division *d, int32_t a, int32_t b) {
    const int32_t wanted = d->sizes[a] + (a != b) * d->sizes[b];
    int32_t *members = d->pricer->scratch.ints, size = 0;
    for (int32_t i = a < b ? a : b; size < wanted; i++) {
        members[size] = d->features[i];
        size += d->leaders[i] == a || d->leaders[i] == b;
    }
    return pc_block_price(d->pricer, members, size);
}

static double division_cost(division *d) {
    const pc_model *model = d->pricer->model;
    double cost = 0;
    int32_t blocks = 0;
    for (int32_t i = 0; i < d->count; i++)
        if (d->sizes[i]) {
            if (isnan(d->costs[i]))
                d->costs[i] = joint_cost(d, i, i);
            cost += d->costs[i];
            blocks++;
        }
    return cost + pc_partition_cost(model, d->pricer->prior,
                                    pc_int(model, d->features[0], PC_GROUP), d->count, blocks);
}

static int is_normal(const division *d) {
    return d->features[0] < d->pricer->model->n_normal;
}

/* Between two blocks of normal features, the affinity is their mean squared correlation. For
 * categorical ones, which are few, it is the saving itself. */
static float *affinities_of(const division *d, int32_t a) {
    return d->pricer->affinities + a * d->count;
}

static void set_affinity(division *d, int32_t a, int32_t b, float affinity) {
    affinities_of(d, a)[b] = affinities_of(d, b)[a] = affinity;
}

static float saving(const division *d, int32_t a, int32_t b) {
    return (float)(d->costs[a] + d->costs[b] - joint_cost(d, a, b));
}

static void find_partner(division *d, int32_t a) {
    const float *row = affinities_of(d, a);
    float most = -INFINITY;
    for (int32_t b = 0; b < d->count; b++)
        if (row[b] > most)
            most = row[b], d->partners[a] = b;
    d->bounds[a] = most;
}

static void start_affinities(division *d) {
    const pc_model *model = d->pricer->model;
    const int normal = is_normal(d);
    const double *stats = d->pricer->stats;
    double inverses[PC_MOST_GROUPED];
    for (int32_t a = 0; a < d->count; a++) {
        const int32_t i = d->features[a], first = pc_int(model, i, PC_GROUP);
        const double *row =
            normal ? pc_scatter(model, stats, first) + pc_triangle(i - first) : NULL;
        set_affinity(d, a, a, -INFINITY);
        inverses[a] = normal ? 1 / (row[i - first] + sqrt(PC_TINY)) : 0;
        for (int32_t b = 0; b < a && !normal; b++)
            set_affinity(d, a, b, saving(d, a, b));
        for (int32_t b = 0; b < a && normal; b++) {
            const double cross = row[d->features[b] - first];
            const double square = cross * inverses[a] * cross * inverses[b];
            set_affinity(d, a, b, square > PC_TINY ? (float)square : 0); /* never subnormal */
        }
    }
    for (int32_t a = 0; a < d->count; a++)
        find_partner(d, a);
}

/* One of the two leaders with the most affinity. A mean of two affinities is no greater than both,
 * so a bound stays one, and a partner is sought again only when its bound is the highest. */
static int32_t closest_leader(division *d) {
    for (;;) {
        int32_t best = 0;
        for (int32_t a = 1; a < d->count; a++)
            best = d->bounds[a] > d->bounds[best] ? a : best;
        if (!(affinities_of(d, best)[d->partners[best]] < d->bounds[best]))
            return best;
        find_partner(d, best);
    }
}

static void join_closest(division *d) {
    int32_t keep = closest_leader(d);
    const int32_t drop = keep > d->partners[keep] ? keep : d->partners[keep];
    keep += d->partners[keep] - drop;
    const float share = (float)d->sizes[drop] / (float)(d->sizes[keep] + d->sizes[drop]);
    for (int32_t i = drop; i < d->count; i++)
        d->leaders[i] = d->leaders[i] == drop ? keep : d->leaders[i];
    d->sizes[keep] += d->sizes[drop];
    d->sizes[drop] = 0;
    d->costs[keep] = is_normal(d) ? (double)NAN : joint_cost(d, keep, keep);
    const int normal = is_normal(d);
    const float *kept = affinities_of(d, keep), *dropped = affinities_of(d, drop);
    for (int32_t a = 0; a < d->count; a++) {
        if (d->sizes[a] && a != keep)
            set_affinity(d, a, keep,
                         normal ? kept[a] + share * (dropped[a] - kept[a]) : saving(d, a, keep));
        affinities_of(d, a)[drop] = -INFINITY;
    }
    d->bounds[drop] = -INFINITY;
    for (int32_t a = 0; a < d->count; a++)
        if (a == keep || (d->sizes[a] && !normal))
            find_partner(d, a);
}

/* The division that `blocks` gives; or without it, every feature apart. */
static double start_from(division *d, const int32_t *blocks) {
    for (int32_t i = 0; i < d->count; i++) {
        d->leaders[i] = blocks ? 0 : i;
        while (blocks && d->features[d->leaders[i]] != blocks[d->features[i]])
            d->leaders[i]++;
        d->partners[i] = !i;
        d->sizes[i] = 0;
        d->sizes[d->leaders[i]]++;
        d->costs[i] = NAN;
    }
    return division_cost(d);
}

/* Stages near either end, where the prior's preferences lie, and a few between. */
static int worth_pricing(int32_t joins, int32_t count) {
    const int32_t left = count - 1 - joins, nearer = joins < left ? joins : left;
    return count <= ALL_STAGES || !(nearer & (nearer - 1)) || joins % (count / 8) == 0;
}

static double choose_in_group(division *d, int32_t *blocks) {
    double best = start_from(d, blocks);
    if (d->count == 1)
        return best;
    start_from(d, NULL);
    start_affinities(d);
    for (int32_t joins = 0; joins < d->count; joins++) {
        if (joins)
            join_closest(d);
        if (is_normal(d) && !worth_pricing(joins, d->count))
            continue;
        const double cost = division_cost(d);
        for (int32_t i = 0; i < d->count && cost < best; i++)
            blocks[d->features[i]] = d->features[d->leaders[i]];
        best = pc_min(best, cost);
    }
    return best;
}

void pc_name_blocks(const pc_pricer *pricer, int32_t *blocks) {
    const pc_model *model = pricer->model;
    int32_t *firsts = pricer->scratch.ints; /* for each label */
    memset(firsts, 0xff, (size_t)model->n_features * sizeof *firsts);
    for (int32_t j = 0; j < model->n_features; j++)
        if (blocks[j] >= 0) {
            if (firsts[blocks[j]] < pc_int(model, j, PC_GROUP)) /* no block spans two groups */
                firsts[blocks[j]] = j;
            blocks[j] = firsts[blocks[j]];
        }
}

double pc_choose_node_blocks(pc_pricer *pricer, int32_t *blocks, const double *stats, int keep) {
    const pc_model *model = pricer->model;
    pc_name_blocks(pricer, blocks);
    pc_price_node(pricer, stats, blocks);
    if (keep || !pricer->prior->partition_costs)
        return pc_node_price(pricer, NULL, blocks, 0);
    division d;
    double cost = 0;
    d.pricer = pricer;
    for (int32_t first = 0; first < model->n_features; first = pc_next_group(model, first)) {
        d.count = 0;
        for (int32_t j = first; j < pc_next_group(model, first); j++)
            if (blocks[j] >= 0)
                d.features[d.count++] = j;
        if (d.count)
            cost += choose_in_group(&d, blocks);
    }
    return cost;
}

typedef struct {
    int32_t *blocks;
    double *costs;
    const double *stats;
    int keep;
} choices;

static void choose_for_row(pc_pricer *pricer, const void *context, int32_t row) {
    const choices *c = context;
    int32_t *blocks = c->blocks + (size_t)row * (size_t)pricer->model->n_features;
    c->costs[row] =
        pc_choose_node_blocks(pricer, blocks, pc_stats_at(pricer, c->stats, row), c->keep);
}

void pc_choose_blocks(const pc_pricing *pricing, int32_t *blocks, double *costs,
                      const double *stats, int32_t count, int keep, pc_team *team) {
    pc_pricers pricers = {pricing, .team = team};
    pc_for_each_node(&pricers, choose_for_row, &(choices){blocks, costs, stats, keep}, count);
}
