/* A class's moments straight from the planes, with a vector spanning records.
 *
 * Every lane works, whether or not its record is a member. That beats the bands where many are
 * members, or where the features are too few to fill a vector. The records must have no gaps.
 */
#ifndef PC_TILE_PRODUCTS_H
#define PC_TILE_PRODUCTS_H

#include "tile_moments.h"

/* A narrow group takes its records this many at a time, which then stay in the first cache with its
 * sums. A wider group's sums would not. */
enum { CACHED_RECORDS = 128, WIDEST_CACHED = 24 };

/* Products are summed for SQUARE features each way, which fit the registers. The last rows may be
 * one more, as a lone row would mostly wait for its loads. */
enum { SQUARE = REGISTERS > 16 ? 4 : 3, MOST_ROWS = SQUARE + 1 };

enum { MOST_SHARED_LOSS = 64 }; /* 6 of a float's 24 bits: see conclude_group */

#define EACH_OF_SQUARE(i)                                                                          \
    UNROLLED                                                                                       \
    for (int i = 0; i < MOST_ROWS; i++)

/* Roughly the cycles that each way takes. Only speed depends on them. */
KERNEL int planes_are_quicker(const tile *t, int64_t members, int32_t records) {
    const int64_t features = t->model->n_normal, bands = t->width / LANES;
    const int64_t by_planes = (records / LANES) * (t->n_products + 5 * features) / 2 +
                              (LANES > 1) * 6 * (t->n_products + 2 * features);
    const int64_t by_bands = members * (5 * t->n_panels + 4 * bands) + records / 2;
    return !t->has_gaps && t->model->widest <= MOST_SUMMED && by_planes < by_bands;
}

/* Some records of one group. */
typedef struct {
    const real *planes, *weights; /* from the group's first feature, and the first record */
    int32_t count, first, size;
    int adds; /* to the sums of earlier records */
} group_records;

/* The vector that sums the weighted products of the deviations of a group's features a >= b, from
 * their centres in t->means. One more feature, always 1, gives the sums of the deviations. */
KERNEL real *product_sums(const tile *t, int32_t a, int32_t b) {
    return t->sums + (pc_triangle(a) + b) * LANES;
}

KERNEL void sum_lone_feature(const tile *t, group_records p) {
    const vec centre = vsplat(t->means[p.first]);
    vec firsts[UNROLL], seconds[UNROLL];
    EACH(u)
        firsts[u] = seconds[u] = vsplat(0);
    for (ptrdiff_t at = 0; at < p.count; at += STRIP)
        EACH(u) {
            const vec deviation = centre - vload(p.planes + at + u * LANES);
            const vec weighted = vload(p.weights + at + u * LANES) * deviation;
            firsts[u] -= weighted;
            seconds[u] = vfma(weighted, deviation, seconds[u]);
        }
    vstore(product_sums(t, 0, 0), fold(seconds, 0, 1));
    vstore(product_sums(t, 1, 0), fold(firsts, 0, 1));
}

/* Fills t->scaled with the deviations times the roots of the weights. For each vector of records,
 * the features lie side by side. */
KERNEL void scale_deviations(const tile *t, group_records p) {
    const ptrdiff_t step = (p.size + 1) * LANES;
    const real *centres = t->means + p.first;
    const size_t stride = t->stride;
    real *scaled = t->scaled;
    for (ptrdiff_t at = 0; at < p.count; at += STRIP, scaled += UNROLL * step) {
        const real *values = p.planes + at;
        vec roots[UNROLL];
        EACH(u)
            vstore(scaled + u * step + p.size * LANES,
                   roots[u] = vsqrt(vload(p.weights + at + u * LANES)));
        for (ptrdiff_t a = 0; a < p.size; a++, values += stride) {
            const vec centre = vsplat(centres[a]);
            EACH(u)
                vstore(scaled + u * step + a * LANES,
                       roots[u] * (vload(values + u * LANES) - centre));
        }
    }
}

/* Sums the products of `n_rows` features from `a` with SQUARE from `b`, or with each other. */
KERNEL void sum_square(const tile *t, group_records p, int32_t a, int32_t b, int n_rows, int own) {
    const ptrdiff_t step = (p.size + 1) * LANES;
    const real *rows = t->scaled + a * LANES, *columns = t->scaled + b * LANES;
    real *kept[MOST_ROWS];
    vec sums[MOST_ROWS][MOST_ROWS];
    EACH_OF_SQUARE(i) {
        kept[i] = product_sums(t, a + (i < n_rows ? i : 0), b);
        EACH_OF_SQUARE(j) {
            sums[i][j] = vsplat(0);
            if (p.adds && i < n_rows && (own ? j <= i : j < SQUARE))
                sums[i][j] = vload(kept[i] + j * LANES);
        }
    }
    for (int32_t at = 0; at < p.count; at += LANES, rows += step, columns += step) {
        vec across[MOST_ROWS];
        EACH_OF_SQUARE(j)
            across[j] = vload_apart(columns + (j < (own ? n_rows : SQUARE) ? j : 0) * LANES);
        EACH_OF_SQUARE(i) {
            const vec down = own || i >= n_rows ? across[i] : vload_apart(rows + i * LANES);
            EACH_OF_SQUARE(j)
                if (i < n_rows && (own ? j <= i : j < SQUARE))
                    sums[i][j] = vfma(down, across[j], sums[i][j]);
        }
    }
    EACH_OF_SQUARE(i)
        EACH_OF_SQUARE(j)
            if (i < n_rows && (own ? j <= i : j < SQUARE))
                vstore(kept[i] + j * LANES, sums[i][j]);
}

STAGE void sum_products(const tile *t, group_records p) {
    scale_deviations(t, p);
    for (int32_t a = 0, n_rows; a <= p.size; a += n_rows) {
        n_rows = p.size + 1 - a <= MOST_ROWS ? p.size + 1 - a : SQUARE;
        EACH_OF_SQUARE(last) /* each count of rows gets loops of its own */
            if (last + 1 == n_rows) {
                for (int32_t b = 0; b < a; b += SQUARE)
                    sum_square(t, p, a, b, last + 1, 0);
                sum_square(t, p, a, a, last + 1, 1);
            }
    }
}

KERNEL void sum_group(const tile *t, group_records all) {
    const int32_t step = all.size <= WIDEST_CACHED ? CACHED_RECORDS : all.count;
    if (all.size == 1)
        sum_lone_feature(t, all);
    for (int32_t at = 0; all.size > 1 && at < all.count; at += step)
        sum_products(t, (group_records){all.planes + at, all.weights + at,
                                        all.count - at < step ? all.count - at : step, all.first,
                                        all.size, at > 0});
}

/* The triangle of product_sums as plain numbers, in t->totals. */
KERNEL const real *total_lanes(const tile *t, int32_t size) {
    for (int32_t i = 0; i < pc_triangle(size + 1) - 1; i++)
        t->totals[i] = vsum(vload(t->sums + i * LANES));
    return t->totals;
}

/* Fills in each feature's shift from its centre to its mean, and its scatter. Returns whether no
 * sum of squares is over `most` times its scatter, which would have lost too many digits. */
KERNEL int conclude_group(double *shifts, double *scatters, const real *sums, int32_t size,
                          double weight, double most) {
    int near = 1;
    for (int32_t a = 0; a < size; a++) {
        const double first = (double)sums[pc_triangle(size) + a];
        const double second = (double)sums[pc_triangle(a) + a];
        shifts[a] = first / weight;
        scatters[a] = pc_max(second - shifts[a] * first, 0);
        near &= second <= most * scatters[a];
    }
    return near;
}

KERNEL void merge_group(const tile *t, const run *r, int32_t first, int32_t size, const real *sums,
                        const double *shifts, const double *scatters) {
    double *moments = r->stats + pc_int(t->model, first, PC_STATS_AT), *means = t->scalars;
    for (int32_t a = 0; a < size; a++) {
        means[a] = (double)t->means[first + a] + shifts[a];
        pc_merge_univariate(r->stats + pc_univariate_at(first + a), r->weight, means[a],
                            scatters[a]);
    }
    if (size == 1)
        return;
    double *cross = moments + size;
    for (int32_t a = 0; a < size; cross += ++a) {
        for (int32_t b = 0; b < a; b++)
            cross[b] += (double)sums[pc_triangle(a) + b] - r->weight * shifts[a] * shifts[b];
        cross[a] += scatters[a];
    }
    pc_merge_means(moments, size, r->stats[0], means, r->weight);
}

/* As conclude_group and merge_group, where every group is one feature and would spend most of its
 * time outside their loops. Merges all or, if any has lost too many digits, none. */
KERNEL int merge_lone_features(const tile *t, const run *r, const real *shared) {
    const int32_t count = t->model->n_normal;
    const double inverse = 1 / r->weight;
    int near = 1;
    for (int32_t j = 0; j < count; j++) {
        const double second = (double)shared[2 * j], first = (double)shared[2 * j + 1];
        t->scalars[j] = second - first * first * inverse;
        near &= second <= MOST_SHARED_LOSS * t->scalars[j];
    }
    for (int32_t j = 0; j < count && near; j++)
        pc_merge_univariate(r->stats + pc_univariate_at(j), r->weight,
                            (double)shared[2 * j + 1] * inverse, t->scalars[j]);
    return near;
}

/* `weights` has one for each of the records. `shared`, unless NULL, has their sums about the
 * origin. Otherwise the class's own mean is usually near enough to sum about. */
STAGE void accumulate_planes(const tile *t, const run *r, const view *records, const real *weights,
                             const real *shared) {
    const pc_model *model = t->model;
    const real *means = class_row(r->classes, r->k) + PC_ROW_HEAD;
    double shifts[MOST_SUMMED], scatters[MOST_SUMMED];
    if (shared && model->widest == 1 && merge_lone_features(t, r, shared))
        return;
    for (int32_t first = 0; first < model->n_normal; first = pc_next_group(model, first)) {
        const int32_t size = pc_int(model, first, PC_GROUP_SIZE);
        const group_records all = {
            normal_values(t, records, first), weights, records->count, first, size, 0};
        const real *sums = shared;
        int near =
            sums && conclude_group(shifts, scatters, sums, size, r->weight, MOST_SHARED_LOSS);
        fill(t->means + first, size, 0);
        for (int again = 0; again < 2 && !near; again++) {
            for (int32_t a = 0; a < size; a++)
                t->means[first + a] += again ? (real)shifts[a] : means[first + a];
            sum_group(t, all);
            near =
                conclude_group(shifts, scatters, sums = total_lanes(t, size), size, r->weight, 4);
        }
        merge_group(t, r, first, size, sums, shifts, scatters);
        shared = shared ? shared + pc_triangle(size + 1) - 1 : NULL;
    }
}

#endif
