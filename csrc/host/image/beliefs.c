/* Belief propagation on the Potts prior: a quick, repeatable stand-in for sampling. */
#include "neighbours.h"

enum { GROUP = 4, SIDES = 4 }; /* left, right, up, down: a side's opposite is side ^ 1 */

/* A pixel holds its own odds and then the message from each side, all in whole groups. */
static int32_t padded_classes(const pc_grid *grid) {
    return (grid->n_components + GROUP - 1) / GROUP * GROUP;
}

size_t pc_belief_work(const pc_grid *grid) {
    return ((size_t)grid->height * (size_t)grid->width + 1) * (1 + SIDES) *
           (size_t)padded_classes(grid);
}

static float inner(const float *a, const float *b, ptrdiff_t size) {
    float sums[GROUP] = {0};
    for (ptrdiff_t k = 0; k < size; k += GROUP)
        for (ptrdiff_t lane = 0; lane < GROUP; lane++)
            sums[lane] += a[k + lane] * b[k + lane];
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

/* The pixel on that side, or -1. */
static int64_t beside(const pc_grid *grid, int32_t row, int32_t column, int side) {
    row += (side == 3) - (side == 2);
    column += (side == 1) - (side == 0);
    const int64_t at = (int64_t)row * grid->width + column;
    const int inside = row >= 0 && row < grid->height && column >= 0 && column < grid->width;
    return inside && grid->present[at] ? at : -1;
}

/* Fills `belief` from a pixel's odds and all its messages but one, and returns its sum. */
static float cavity(float *restrict belief, const float *restrict pixel, ptrdiff_t size, int side) {
    const float *opposite = pixel + (1 + (side ^ 1)) * size,
                *others = pixel + (3 - (side & 2)) * size;
    float sums[GROUP] = {0};
    for (ptrdiff_t k = 0; k < size; k += GROUP)
        for (ptrdiff_t lane = 0; lane < GROUP; lane++) {
            const ptrdiff_t i = k + lane;
            sums[lane] += belief[i] = pixel[i] * opposite[i] * others[i] * others[size + i];
        }
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

/* Returns how far the message moved, squared. */
static float send(float *restrict message, const float *restrict belief, float scale,
                  ptrdiff_t size) {
    float sums[GROUP] = {0};
    for (ptrdiff_t k = 0; k < size; k += GROUP)
        for (ptrdiff_t lane = 0; lane < GROUP; lane++) {
            const float next = 1 + scale * belief[k + lane], change = next - message[k + lane];
            message[k + lane] = next;
            sums[lane] += change * change;
        }
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

/* Forwards, messages go right and down; backwards, left and up. So each crosses the whole grid. */
static double sweep(const pc_grid *grid, float *pixels, float *belief, const float *boosts,
                    int forwards) {
    const ptrdiff_t size = padded_classes(grid), stride = (1 + SIDES) * size;
    double moved = 0;
    for (int32_t r = 0; r < grid->height; r++)
        for (int32_t c = 0; c < grid->width; c++) {
            const int32_t row = forwards ? r : grid->height - 1 - r,
                          column = forwards ? c : grid->width - 1 - c;
            const int64_t at = (int64_t)row * grid->width + column;
            for (int side = forwards; side < SIDES && grid->present[at]; side += 2) {
                const int64_t next = beside(grid, row, column, side);
                if (next < 0)
                    continue;
                const float boost = boosts[side / 2],
                            sum = cavity(belief, pixels + at * stride, size, side);
                float *message = pixels + next * stride + (1 + (side ^ 1)) * size;
                moved += (double)(send(message, belief, boost / sum, size) / (1 + boost * boost));
            }
        }
    return moved;
}

static double conclude(const pc_grid *grid, double *memberships, double *agreements,
                       const float *pixels, float *belief, const float *boosts) {
    const ptrdiff_t size = padded_classes(grid), stride = (1 + SIDES) * size,
                    classes = grid->n_components;
    double log_sum = 0;
    for (int32_t row = 0; row < grid->height; row++)
        for (int32_t column = 0; column < grid->width; column++, memberships += classes + 1) {
            const int64_t at = (int64_t)row * grid->width + column;
            const float *pixel = pixels + at * stride;
            memset(memberships, 0, (size_t)(classes + 1) * sizeof *memberships);
            if (!grid->present[at])
                continue;
            cavity(belief, pixel, size, 0);
            const double sum = inner(belief, pixel + size, size), inverse = 1 / sum;
            for (ptrdiff_t k = 0; k < classes; k++)
                memberships[k] = (double)(belief[k] * pixel[size + k]) * inverse;
            double pairs = 1;
            for (int side = 1; side < SIDES; side += 2) {
                if (beside(grid, row, column, side) < 0)
                    continue;
                const double boost = boosts[side / 2];
                const double pair = sum / (double)cavity(belief, pixel, size, side);
                agreements[side / 2] += (pair - 1) / boost * (1 + boost) / pair;
                pairs *= pair;
            }
            log_sum += log(sum / pairs);
        }
    return log_sum;
}

double pc_propagate(const pc_grid *grid, double *memberships, double *agreements,
                    const double *odds, int32_t sweeps, double tolerance, float *work) {
    const ptrdiff_t size = padded_classes(grid), classes = grid->n_components;
    const int64_t count = (int64_t)grid->height * grid->width;
    const float boosts[2] = {(float)expm1(pc_max(grid->couplings[0], 0.01)),
                             (float)expm1(pc_max(grid->couplings[1], 0.01))};
    float *pixels = work + size, *pixel = pixels;
    for (ptrdiff_t k = 0; k < classes; k++)
        work[k] = (float)exp(grid->fields[k]);
    for (int64_t i = 0; i < count; i++, odds += classes + 1, pixel += (1 + SIDES) * size) {
        for (ptrdiff_t k = 0; k < (1 + SIDES) * size; k++)
            pixel[k] = k >= size;
        for (ptrdiff_t k = 0; k < classes; k++) /* the floor keeps subnormal numbers out */
            pixel[k] = work[k] * (float)(odds[k] + odds[classes]) + 1e-25f;
    }
    for (int32_t done = 0; done < sweeps; done++) {
        const double moved =
            sweep(grid, pixels, work, boosts, 1) + sweep(grid, pixels, work, boosts, 0);
        if (moved < tolerance * tolerance * (double)(SIDES * count))
            break;
    }
    agreements[0] = agreements[1] = 0;
    return conclude(grid, memberships, agreements, pixels, work, boosts);
}
