/* Chooses which features covary in a class.
 *
 * Features are joined, the most dependent first, from all apart to all together. Each stage is a
 * candidate division, and the message picks among them.
 */
#include "pass.h"

enum { ALL_STAGES = 16 }; /* with more features, only some stages are priced */

typedef struct {
    const pc_model *model;
    const pc_prior *prior;
    const double *stats;
    pc_scratch scratch;
    int32_t count;
    int32_t features[PC_MOST_GROUPED];
    int32_t leaders[PC_MOST_GROUPED]; /* of each one's block, as an index into `features` */
    double costs[PC_MOST_GROUPED];    /* of each leader's block, or NAN until priced */
} division;

/* The cost of the blocks led by a and b, as one. */
static double joint_cost(const division *d, int32_t a, int32_t b) {
    pc_subset block = {d->scratch.ints, 0, d->stats};
    for (int32_t i = 0; i < d->count; i++)
        if (d->leaders[i] == a || d->leaders[i] == b)
            d->scratch.ints[block.size++] = d->features[i];
    return pc_block_cost(d->model, d->prior, block, d->scratch.reals);
}

static double division_cost(division *d) {
    double cost = 0;
    int32_t blocks = 0;
    for (int32_t i = 0; i < d->count; i++)
        if (d->leaders[i] == i) {
            if (isnan(d->costs[i]))
                d->costs[i] = joint_cost(d, i, i);
            cost += d->costs[i];
            blocks++;
        }
    return cost + pc_partition_cost(d->model, d->prior, pc_int(d->model, d->features[0], PC_GROUP),
                                    d->count, blocks);
}

static double squared_correlation(const division *d, int32_t a, int32_t b) {
    const int32_t i = d->features[a], j = d->features[b];
    const double cross = pc_cross(d->model, d->stats, i, j);
    return cross * cross /
           (pc_cross(d->model, d->stats, i, i) * pc_cross(d->model, d->stats, j, j) + PC_TINY);
}

/* Joins the two blocks with the most affinity: for normal features, the mean squared correlation
 * between them; for categorical ones, which are few, the saving itself. */
static void join_closest(division *d, float *sums, int32_t *sizes) {
    const int normal = d->features[0] < d->model->n_normal;
    int32_t keep = -1, drop = -1;
    double best = 0;
    for (int32_t a = 1; a < d->count; a++)
        for (int32_t b = 0; b < a && sizes[a]; b++) {
            if (!sizes[b])
                continue;
            const double affinity = normal
                                        ? (double)sums[pc_triangle(a) + b] / (sizes[a] * sizes[b])
                                        : d->costs[a] + d->costs[b] - joint_cost(d, a, b);
            if (keep < 0 || affinity > best)
                best = affinity, keep = b, drop = a;
        }
    for (int32_t i = 0; i < d->count; i++) {
        if (normal && i != keep && i != drop)
            sums[i > keep ? pc_triangle(i) + keep : pc_triangle(keep) + i] +=
                sums[i > drop ? pc_triangle(i) + drop : pc_triangle(drop) + i];
        if (d->leaders[i] == drop)
            d->leaders[i] = keep;
    }
    sizes[keep] += sizes[drop];
    sizes[drop] = 0;
    d->costs[keep] = NAN;
}

static double given_cost(division *d, const int32_t *blocks) {
    for (int32_t i = 0; i < d->count; i++) {
        d->leaders[i] = 0;
        while (d->features[d->leaders[i]] != blocks[d->features[i]])
            d->leaders[i]++;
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
    float sums[PC_MOST_GROUPED * (PC_MOST_GROUPED + 1) / 2];
    int32_t sizes[PC_MOST_GROUPED];
    const int normal = d->features[0] < d->model->n_normal;
    double best = given_cost(d, blocks);
    for (int32_t a = 0; a < d->count; a++) {
        d->leaders[a] = a;
        d->costs[a] = NAN;
        sizes[a] = 1;
        for (int32_t b = 0; b < a && normal; b++)
            sums[pc_triangle(a) + b] = (float)squared_correlation(d, a, b);
    }
    for (int32_t joins = 0; joins < d->count && d->count > 1; joins++) {
        if (joins)
            join_closest(d, sums, sizes);
        if (normal && !worth_pricing(joins, d->count))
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

double pc_choose_blocks(const pc_model *model, const pc_prior *prior, int32_t *blocks,
                        const double *stats, pc_scratch scratch) {
    name_blocks(model, blocks);
    if (!prior->partition_costs)
        return pc_node_cost(model, prior, NULL, stats, blocks, scratch);
    division d = {.model = model, .prior = prior, .stats = stats, .scratch = scratch};
    double cost = 0;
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
