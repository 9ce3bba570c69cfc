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
    double costs[PC_MOST_GROUPED];     /* NAN until priced */
} division;

/* The cost of the blocks led by a and b, as one. */
static double joint_cost(const division *d, int32_t a, int32_t b) {
    int32_t *members = d->pricer->scratch.ints, size = 0;
    for (int32_t i = a < b ? a : b; size < d->sizes[a] + (a != b) * d->sizes[b]; i++) {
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
}

static void start_affinities(division *d) {
    const pc_model *model = d->pricer->model;
    const double *stats = d->pricer->stats;
    double inverses[PC_MOST_GROUPED];
    for (int32_t a = 0; a < d->count; a++) {
        const int32_t i = d->features[a];
        set_affinity(d, a, a, -INFINITY);
        inverses[a] = is_normal(d) ? 1 / (pc_cross(model, stats, i, i) + sqrt(PC_TINY)) : 0;
        for (int32_t b = 0; b < a && !is_normal(d); b++)
            set_affinity(d, a, b, saving(d, a, b));
        for (int32_t b = 0; b < a && is_normal(d); b++) {
            const double cross = pc_cross(model, stats, i, d->features[b]);
            const double square = cross * inverses[a] * cross * inverses[b];
            set_affinity(d, a, b, square > PC_TINY ? (float)square : 0); /* never subnormal */
        }
    }
    for (int32_t a = 0; a < d->count; a++)
        find_partner(d, a);
}

static void join_closest(division *d) {
    int32_t keep = -1;
    for (int32_t a = 0; a < d->count; a++)
        if (d->sizes[a] && (keep < 0 || affinities_of(d, a)[d->partners[a]] >
                                            affinities_of(d, keep)[d->partners[keep]]))
            keep = a;
    const int32_t drop = keep > d->partners[keep] ? keep : d->partners[keep];
    keep += d->partners[keep] - drop;
    const float share = (float)d->sizes[drop] / (float)(d->sizes[keep] + d->sizes[drop]);
    for (int32_t i = drop; i < d->count; i++)
        d->leaders[i] = d->leaders[i] == drop ? keep : d->leaders[i];
    d->sizes[keep] += d->sizes[drop];
    d->sizes[drop] = 0;
    d->costs[keep] = is_normal(d) ? (double)NAN : joint_cost(d, keep, keep);
    const float *kept = affinities_of(d, keep), *dropped = affinities_of(d, drop);
    for (int32_t a = 0; a < d->count; a++) {
        if (d->sizes[a] && a != keep)
            set_affinity(d, a, keep,
                         is_normal(d) ? kept[a] + share * (dropped[a] - kept[a])
                                      : saving(d, a, keep));
        affinities_of(d, a)[drop] = -INFINITY;
    }
    /* A mean of two affinities is no greater than both, so other partners stay the best. */
    for (int32_t a = 0; a < d->count; a++)
        if (d->sizes[a] &&
            (!is_normal(d) || a == keep || d->partners[a] == keep || d->partners[a] == drop))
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

/* Renames each block after its first feature. */
static void name_blocks(const pc_model *model, int32_t *blocks) {
    for (int32_t j = model->n_features; j--;) {
        int32_t first = pc_int(model, j, PC_GROUP);
        while (blocks[first] != blocks[j])
            first++;
        blocks[j] = blocks[j] < 0 ? -1 : first;
    }
}

static double choose_in_node(pc_pricer *pricer, int32_t *blocks) {
    const pc_model *model = pricer->model;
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

void pc_choose_blocks(const pc_pricing *pricing, int32_t *blocks, double *costs,
                      const double *stats, int32_t count, int keep, void *work) {
    const pc_model *model = pricing->model;
    pc_pricer *pricer = pc_open_pricer(pricing, work);
    for (; count--; blocks += model->n_features, stats += model->stats_size) {
        name_blocks(model, blocks);
        pc_price_node(pricer, stats, blocks);
        *costs++ = keep || !pricing->prior->partition_costs ? pc_node_price(pricer, NULL, blocks, 0)
                                                            : choose_in_node(pricer, blocks);
    }
}
