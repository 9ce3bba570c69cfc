/* Gibbs sampling of class patterns, on a chequerboard. */
#include "../seeding/draws.h"

/* Fills `weights` with each class's log weight at a pixel, given its neighbours. */
static void weigh_pixel(const pc_grid *grid, float *weights, const int16_t *pattern,
                        const float *scores, int32_t row, int32_t column) {
    const int64_t at = (int64_t)row * grid->width + column;
    const int64_t others[4] = {column ? at - 1 : -1, column + 1 < grid->width ? at + 1 : -1,
                               at - grid->width, row + 1 < grid->height ? at + grid->width : -1};
    for (int32_t k = 0; k < grid->n_components; k++)
        weights[k] = (float)grid->fields[k] + (scores ? scores[at * grid->n_components + k] : 0);
    for (int side = 0; side < 4; side++)
        if (others[side] >= 0 && grid->present[others[side]])
            weights[pattern[others[side]]] += (float)grid->couplings[side / 2];
}

static int16_t draw(const float *weights, int32_t count, float left) {
    int16_t chosen = 0;
    for (int32_t k = 0; k < count && left >= 0; left -= weights[k++])
        chosen = weights[k] > 0 ? (int16_t)k : chosen;
    return chosen;
}

static void add_sums(const pc_grid *grid, double *sums, const int16_t *pattern,
                     const float *scores) {
    for (int32_t row = 0; row < grid->height; row++)
        for (int32_t column = 0; column < grid->width; column++) {
            const int64_t at = (int64_t)row * grid->width + column, above = at - grid->width;
            if (!grid->present[at])
                continue;
            sums[0] += column && grid->present[at - 1] && pattern[at - 1] == pattern[at];
            sums[1] += row && grid->present[above] && pattern[above] == pattern[at];
            sums[2] += grid->fields[pattern[at]];
            sums[3] += scores ? (double)scores[at * grid->n_components + pattern[at]] : 0;
        }
}

void pc_gibbs(const pc_grid *grid, int16_t *pattern, float *chances, double *sums,
              const float *scores, double beta, int32_t sweeps, uint64_t seed, float *work) {
    const int32_t classes = grid->n_components;
    for (int32_t half = 0; half < 2 * sweeps; half++) {
        for (int32_t row = 0; row < grid->height; row++)
            for (int32_t column = (row + half) % 2; column < grid->width; column += 2) {
                const int64_t at = (int64_t)row * grid->width + column;
                if (!grid->present[at])
                    continue;
                weigh_pixel(grid, work, pattern, scores, row, column);
                const float total = pc_exponentiate(work, classes, (float)beta);
                pattern[at] = draw(work, classes, total * pc_uniform(&seed));
                for (int32_t k = 0; chances && k < classes; k++)
                    chances[at * classes + k] += work[k] / total;
            }
        if (half % 2)
            add_sums(grid, sums, pattern, scores);
    }
}
