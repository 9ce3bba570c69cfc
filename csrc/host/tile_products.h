/* A class's moments straight from the planes, with a vector spanning records.
 *
 * Every lane works, whether or not its record is a member. That beats the bands where many are
 * members, or where the features are too few to fill a vector. The records must have no gaps.
 */
#ifndef PC_TILE_PRODUCTS_H
#define PC_TILE_PRODUCTS_H

#include "tile_moments.h"

enum { SQUARE = REGISTERS > 16 ? 4 : 3 }; /* features each way, whose products fit the registers */

#define EACH_OF_SQUARE(i)                                                                          \
    UNROLLED                                                                                       \
    for (int i = 0; i < SQUARE; i++)

/* Roughly the cycles that each way takes. Only speed depends on them. */
KERNEL int planes_are_quicker(const tile *t, int32_t members, int32_t records) {
    const int64_t features = t->model->n_normal, bands = t->width / LANES;
    const int64_t by_planes = (records / LANES) * (t->n_products + 5 * features) / 2 +
                              (LANES > 1) * 6 * (t->n_products + 2 * features);
    const int64_t by_bands = members * (5 * t->n_panels + (t->n_panels ? 4 : 2) * bands);
    return !t->has_gaps && by_planes < by_bands;
}

typedef struct {
    double first, second;
} sums_about;

/* The weighted sums of a feature's deviations from `centre`, and of their squares. With `grouped`,
 * the weights are given by their roots, and `scaled` receives each deviation times its root. */
KERNEL sums_about sum_deviations(real *scaled, const real *values, const real *weights,
                                 int32_t count, real centre, int grouped) {
    vec firsts[UNROLL], seconds[UNROLL];
    EACH(u)
        firsts[u] = seconds[u] = vsplat(0);
    for (ptrdiff_t at = 0; at < count; at += STRIP)
        EACH(u) {
            const ptrdiff_t i = at + u * LANES;
            const vec weight = vload(weights + i), deviation = vload(values + i) - vsplat(centre);
            const vec weighted = weight * deviation;
            if (grouped) {
                vstore(scaled + i, weighted);
                firsts[u] = vfma(weighted, weight, firsts[u]);
                seconds[u] = vfma(weighted, weighted, seconds[u]);
            } else {
                firsts[u] += weighted;
                seconds[u] = vfma(weighted, deviation, seconds[u]);
            }
        }
    return (sums_about){(double)vsum(fold(firsts, 0, 1)), (double)vsum(fold(seconds, 0, 1))};
}

/* Merges feature j's own statistics. Leaves its mean in t->scalars, that less the centre in
 * t->means, and with `grouped` its scaled deviations in t->centred. */
STAGE void measure_plane(const tile *t, const run *r, const view *records, const real *weights,
                         int32_t j, int grouped) {
    const real *values = normal_values(t, records, j);
    real centre = class_row(r->classes, r->k)[PC_ROW_HEAD + j], *scaled = plane(t, t->centred, j);
    for (int again = 0;; again = 1) {
        const sums_about sums =
            grouped ? sum_deviations(scaled, values, weights, records->count, centre, 1)
                    : sum_deviations(scaled, values, weights, records->count, centre, 0);
        const double shift = sums.first / r->weight;
        const double scatter = pc_max(sums.second - shift * sums.first, 0);
        if (again || sums.second <= 4 * scatter) { /* or the scatter has lost digits */
            t->means[j] = (real)shift;
            t->scalars[j] = (double)centre + shift;
            pc_merge_univariate(r->stats + pc_univariate_at(j), r->weight, t->scalars[j], scatter);
            return;
        }
        centre += (real)shift;
    }
}

/* Adds the products of `n_rows` features from `a` with SQUARE from `b`, or with each other. */
KERNEL void add_square(const tile *t, const run *r, int32_t count, int32_t first, int32_t a,
                       int32_t b, int n_rows, int own) {
    const real *rows = plane(t, t->centred, a), *columns = plane(t, t->centred, b);
    const size_t stride = t->stride;
    vec sums[SQUARE][SQUARE];
    EACH_OF_SQUARE(i)
        EACH_OF_SQUARE(j)
            sums[i][j] = vsplat(0);
    for (ptrdiff_t at = 0; at < count; at += LANES) {
        vec down[SQUARE], across[SQUARE];
        EACH_OF_SQUARE(i)
            down[i] = across[i] = vload_apart(rows + (size_t)(i < n_rows ? i : 0) * stride + at);
        EACH_OF_SQUARE(j)
            if (!own)
                across[j] = vload_apart(columns + (size_t)j * stride + at);
        EACH_OF_SQUARE(i)
            EACH_OF_SQUARE(j)
                if (i < n_rows && (!own || j <= i))
                    sums[i][j] = vfma(down[i], across[j], sums[i][j]);
    }
    double *cross =
        r->stats + pc_int(t->model, first, PC_STATS_AT) + pc_int(t->model, first, PC_GROUP_SIZE);
    EACH_OF_SQUARE(i)
        EACH_OF_SQUARE(j)
            if (i < n_rows && (!own || j <= i))
                cross[pc_triangle(a + i - first) + b + j - first] +=
                    (double)vsum(sums[i][j]) -
                    r->weight * (double)t->means[a + i] * (double)t->means[b + j];
}

STAGE void add_products(const tile *t, const run *r, int32_t count, int32_t first, int32_t end) {
    for (int32_t a = first; a < end; a += SQUARE) {
        UNROLLED
        for (int n_rows = 1; n_rows <= SQUARE; n_rows++) /* each case gets loops of its own */
            if (n_rows == (end - a < SQUARE ? end - a : SQUARE)) {
                for (int32_t b = first; b < a; b += SQUARE)
                    add_square(t, r, count, first, a, b, n_rows, 0);
                add_square(t, r, count, first, a, a, n_rows, 1);
            }
    }
}

/* `weights` has one for each of the records. */
STAGE void accumulate_planes(const tile *t, const run *r, const view *records,
                             const real *weights) {
    const pc_model *model = t->model;
    for (int32_t i = 0; model->widest > 1 && i < records->count; i += LANES)
        vstore(t->roots + i, vsqrt(vload(weights + i)));
    for (int32_t first = 0; first < model->n_normal; first = pc_next_group(model, first)) {
        const int32_t end = pc_next_group(model, first), grouped = end - first > 1;
        for (int32_t j = first; j < end; j++)
            measure_plane(t, r, records, grouped ? t->roots : weights, j, grouped);
        if (grouped) {
            add_products(t, r, records->count, first, end);
            pc_merge_means(r->stats + pc_int(model, first, PC_STATS_AT), end - first, r->stats[0],
                           t->scalars + first, r->weight);
        }
    }
}

#endif
