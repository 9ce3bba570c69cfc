/* Swendsen and Wang's sampler, which repaints whole clusters of like pixels at once.
 *
 * It moves large regions, which Gibbs sampling cannot. It is slow to remove a lone pixel, which
 * Gibbs sampling does at once. So the two take turns.
 */
#include "../seeding/draws.h"

/* Without scores, a cluster's chances depend only on its size. They are tabled up to this one. */
enum { TABLED = 32 };

size_t pc_cluster_work(const pc_grid *grid) {
    return (size_t)(TABLED + 1) * (size_t)grid->n_components;
}

static int32_t find_root(int32_t *parents, int32_t at) {
    while (parents[at] != at)
        at = parents[at] = parents[parents[at]];
    return at;
}

/* Bonds like neighbours, each pair with chance 1 - exp(-coupling). A cluster's root is its first
 * pixel, so no pixel comes before its parent. */
static void bond(const pc_grid *grid, int32_t *parents, const int16_t *pattern, uint64_t *seed) {
    const uint32_t across = (uint32_t)(-expm1(-grid->couplings[0]) * UINT32_MAX),
                   down = (uint32_t)(-expm1(-grid->couplings[1]) * UINT32_MAX);
    for (int32_t row = 0, at = 0; row < grid->height; row++)
        for (int32_t column = 0, root = 0; column < grid->width; column++, at++) {
            if (!grid->present[at])
                continue;
            const uint64_t bits = pc_random_bits(seed);
            const int32_t left = at - (column > 0), above = row ? at - grid->width : at;
            const int joins_left = (column > 0) & grid->present[left] &
                                   (pattern[left] == pattern[at]) & ((uint32_t)bits < across);
            parents[at] = root = joins_left ? root : at;
            if ((row > 0) & grid->present[above] & (pattern[above] == pattern[at]) &
                (bits >> 32 < down)) {
                const int32_t other = find_root(parents, above),
                              later = other > root ? other : root;
                root += other - later;
                parents[later] = root;
            }
        }
}

/* Turns log weights into their running shares of the whole. */
static void accumulate(float *weights, int32_t count) {
    const float total = pc_exponentiate(weights, count, 1);
    float sum = 0;
    for (int32_t k = 0; k < count; k++)
        weights[k] = (sum += weights[k]) / total;
}

static void weigh_fields(const pc_grid *grid, float *weights, int32_t size) {
    for (int32_t k = 0; k < grid->n_components; k++)
        weights[k] = (float)(size * (grid->fields[k] - grid->fields[0]));
}

static int16_t draw(const float *running, int32_t count, float share) {
    int32_t chosen = 0;
    for (int32_t k = 0; k < count - 1; k++)
        chosen += running[k] <= share;
    return (int16_t)chosen;
}

/* Gives each cluster of the prior a new class. */
static void paint_by_size(const pc_grid *grid, int16_t *pattern, const int32_t *parents,
                          int32_t *sizes, uint64_t *seed, float *table) {
    const int32_t count = grid->height * grid->width, classes = grid->n_components;
    memset(sizes, 0, (size_t)count * sizeof *sizes);
    for (int32_t at = count - 1; at >= 0; at--)
        if (grid->present[at])
            sizes[parents[at]] += 1 + (parents[at] != at) * sizes[at];
    for (int32_t at = 0; at < count; at++) {
        if (!grid->present[at])
            continue;
        if (parents[at] != at) {
            pattern[at] = pattern[parents[at]];
            continue;
        }
        float *running = table + (sizes[at] > TABLED ? 0 : sizes[at] * classes);
        if (sizes[at] > TABLED) {
            weigh_fields(grid, running, sizes[at]);
            accumulate(running, classes);
        }
        pattern[at] = draw(running, classes, pc_uniform(seed));
    }
}

/* Gives each cluster of the posterior a new class. `next` threads a list through each cluster. */
static void paint_by_scores(const pc_grid *grid, int16_t *pattern, int32_t *parents, int32_t *next,
                            const float *scores, uint64_t *seed, float *weights) {
    const int32_t count = grid->height * grid->width, classes = grid->n_components;
    for (int32_t at = 0; at < count; at++)
        if (grid->present[at]) {
            const int32_t root = parents[at] = parents[parents[at]];
            next[at] = root == at ? -1 : next[root];
            next[root] = root == at ? -1 : at;
        }
    for (int32_t at = 0; at < count; at++) {
        if (!grid->present[at])
            continue;
        if (parents[at] != at) {
            pattern[at] = pattern[parents[at]];
            continue;
        }
        int32_t size = 0;
        for (int32_t member = at; member >= 0; member = next[member])
            size++;
        weigh_fields(grid, weights, size);
        for (int32_t member = at; member >= 0; member = next[member])
            for (int32_t k = 0; k < classes; k++)
                weights[k] += scores[(int64_t)member * classes + k];
        accumulate(weights, classes);
        pattern[at] = draw(weights, classes, pc_uniform(seed));
    }
}

/* A Gibbs sweep of the prior, whose time hardly grows with the classes. A class's weight is its
 * share, times exp(coupling) for each neighbour in it. So a pixel either follows a neighbour, by
 * the weight which that one adds, or is drawn from the shares alone. */
static void sweep_prior(const pc_grid *grid, int16_t *pattern, const float *running,
                        uint64_t *seed) {
    const float boosts[2] = {(float)expm1(grid->couplings[0]), (float)expm1(grid->couplings[1])};
    for (int32_t row = 0; row < grid->height; row++)
        for (int32_t half = 0; half < 2; half++)
            for (int32_t column = half; column < grid->width; column += 2) {
                const int32_t at = row * grid->width + column;
                if (!grid->present[at])
                    continue;
                const int32_t others[4] = {at - (column > 0), at + (column + 1 < grid->width),
                                           at - (row > 0) * grid->width,
                                           at + (row + 1 < grid->height) * grid->width};
                int16_t theirs[4];
                float added[4], bounds[5] = {1};
                for (int side = 0; side < 4; side++) {
                    const int16_t k = theirs[side] = pattern[others[side]];
                    float weight = running[k] - running[k - (k > 0)] * (float)(k > 0);
                    for (int earlier = 0; earlier < side; earlier++)
                        weight += added[earlier] * (float)(theirs[earlier] == k);
                    const int real = (others[side] != at) & grid->present[others[side]];
                    added[side] = weight * boosts[side / 2] * (float)real;
                    bounds[side + 1] = bounds[side] + added[side];
                }
                const float share = pc_uniform(seed) * bounds[4];
                pattern[at] = share < 1 ? draw(running, grid->n_components, share)
                                        : theirs[(share >= bounds[1]) + (share >= bounds[2]) +
                                                 (share >= bounds[3])];
            }
}

static void add_tallies(const pc_grid *grid, double *tallies, const int16_t *pattern,
                        const uint8_t *counted, int32_t leader) {
    for (int32_t row = 0, at = 0; row < grid->height; row++, tallies += 3) {
        int32_t across = 0, down = 0, others = 0;
        for (int32_t column = 0; column < grid->width; column++, at++) {
            const int32_t left = at - (column > 0), above = row ? at - grid->width : at;
            across +=
                counted[at] & (column > 0) & grid->present[left] & (pattern[left] != pattern[at]);
            down += counted[at] & grid->present[above] & (pattern[above] != pattern[at]);
            others += counted[at] & (pattern[at] != leader);
        }
        tallies[0] += across;
        tallies[1] += down;
        tallies[2] += others;
    }
}

void pc_swendsen_wang(const pc_grid *grid, int16_t *pattern, double *tallies,
                      const uint8_t *counted, const float *scores, int32_t sweeps, uint64_t seed,
                      int32_t *links, float *work) {
    const int32_t classes = grid->n_components;
    int32_t leader = 0, *spare = links + grid->height * grid->width;
    for (int32_t k = 0; k < classes; k++)
        leader = grid->fields[k] > grid->fields[leader] ? k : leader;
    for (int32_t size = 1; size <= TABLED && !scores; size++) {
        weigh_fields(grid, work + size * classes, size);
        accumulate(work + size * classes, classes);
    }
    while (sweeps--) {
        bond(grid, links, pattern, &seed);
        if (scores) {
            double unused[4] = {0};
            paint_by_scores(grid, pattern, links, spare, scores, &seed, work);
            pc_gibbs(grid, pattern, NULL, unused, scores, 1, 1, pc_random_bits(&seed), work);
        } else {
            paint_by_size(grid, pattern, links, spare, &seed, work);
            sweep_prior(grid, pattern, work + classes, &seed);
        }
        add_tallies(grid, tallies, pattern, counted, leader);
    }
}
