/* The third stage of a pass: add a run of weighted records to one class's statistics.
 *
 * Sums are taken about the run's own mean, then merged into the totals in double precision.
 */
#ifndef PC_TILE_ACCUMULATE_H
#define PC_TILE_ACCUMULATE_H

#include "tile.h"

typedef struct {
    const pc_model *model; /* whose class k fills the gaps */
    int32_t k;
    view records;
    const real *weights;
    double weight; /* their sum */
    double *stats;
} run;

KERNEL double fold(const vec *sums) {
    return (double)vsum((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

KERNEL double total(const real *values, int32_t count) {
    vec sums[UNROLL];
    EACH(u)
        sums[u] = vsplat(0);
    for (int32_t i = 0; i < count; i += STRIP)
        EACH(u)
            sums[u] += vload(values + i + u * LANES);
    return fold(sums);
}

KERNEL double inner(const real *a, const real *b, int32_t count) {
    vec sums[UNROLL];
    EACH(u)
        sums[u] = vsplat(0);
    for (int32_t i = 0; i < count; i += STRIP)
        EACH(u)
            sums[u] = vfma(vload(a + i + u * LANES), vload(b + i + u * LANES), sums[u]);
    return fold(sums);
}

KERNEL void multiply(real *into, const real *a, const real *b, int32_t count) {
    for (int32_t i = 0; i < count; i += LANES)
        vstore(into + i, vload(a + i) * vload(b + i));
}

KERNEL double scatter_about(const real *values, const real *weights, int32_t count, real centre) {
    vec sums[UNROLL];
    EACH(u)
        sums[u] = vsplat(0);
    for (int32_t i = 0; i < count; i += STRIP)
        EACH(u) {
            const vec deviation = vload(values + i + u * LANES) - vsplat(centre);
            sums[u] = vfma(deviation * vload(weights + i + u * LANES), deviation, sums[u]);
        }
    return fold(sums);
}

KERNEL void accumulate_solo(const tile *t, const run *r, int32_t j) {
    const int32_t count = r->records.count;
    const real *values = normal_values(&r->records, j), *weights = r->weights;
    double weight = r->weight;
    if (t->gappy[j]) {
        real *known = t->run_weights + 3 * RUN;
        multiply(known, weights, normal_known(&r->records, j), count);
        weight = total(weights = known, count);
    }
    if (weight <= 0)
        return;
    const double mean = inner(values, weights, count) / weight;
    pc_merge_solo(r->stats + pc_solo_at(j), weight, mean,
                  scatter_about(values, weights, count, (real)mean));
}

KERNEL real *deviation_plane(const tile *t, int32_t a) {
    return t->deviations + (size_t)a * t->run.stride;
}

/* A filled value is uncertain: its variance joins the scatter, and its entropy is noted. */
KERNEL void add_fill_entropy(const run *r, int32_t j, double weight, double root_precision) {
    const double entropy =
        PC_HALF_LOG_2PI + 0.5 - log(root_precision) - pc_value(r->model, j, PC_LOG_STEP);
    r->stats[pc_solo_at(j) + PC_FILL_ENTROPY] += weight * entropy;
}

KERNEL void fill_solo(const tile *t, const run *r, const pc_block *block, int32_t first,
                      double *cross) {
    const int32_t j = pc_member(r->model, block, 0), a = j - first;
    const real *known = normal_known(&r->records, j);
    const vec mean = vsplat((real)pc_load(pc_row(r->model, r->k), PC_ROW_HEAD + j));
    real *values = deviation_plane(t, a);
    vec missing = vsplat(0);
    for (int32_t i = 0; i < r->records.count; i += LANES) {
        const vec gap = vsplat(1) - vload(known + i);
        vstore(values + i, vfma(gap, mean, vload(values + i)));
        missing = vfma(gap, vload(r->weights + i), missing);
    }
    const double weight = (double)vsum(missing), root = pc_load(pc_factor(r->model, block), 0);
    cross[pc_triangle(a) + a] += weight / (root * root);
    add_fill_entropy(r, j, weight, root);
}

KERNEL void fill_record(const tile *t, const run *r, const pc_block *block, int32_t first,
                        double *cross, int32_t i) {
    const pc_model *model = r->model;
    const double weight = (double)r->weights[i];
    double *lower = t->scalars + block->size;
    int32_t *gaps = t->gaps, count = 0;
    for (int32_t a = 0; a < block->size; a++)
        if (pc_missing(t->scalars[a]))
            gaps[count++] = a;
    pc_fill(pc_factor(model, block), block->size, t->scalars, lower);
    for (int32_t g = 0; g < count; g++) {
        const int32_t j = pc_member(model, block, gaps[g]);
        const double mean = pc_load(pc_row(model, r->k), PC_ROW_HEAD + j);
        deviation_plane(t, j - first)[i] = (real)(t->scalars[gaps[g]] + mean);
        add_fill_entropy(r, j, weight, lower[pc_triangle(g) + g]);
        gaps[g] = j - first;
    }
    pc_invert_lower(lower, count);
    for (int32_t row = 0; row < count; lower += ++row)
        for (int32_t g = 0; g <= row; g++)
            for (int32_t h = 0; h <= g; h++)
                cross[pc_triangle(gaps[g]) + gaps[h]] += weight * lower[g] * lower[h];
}

KERNEL void fill_group(const tile *t, const run *r, int32_t first, double *cross) {
    for (pc_block block = pc_blocks(r->model, r->k); pc_next_block(r->model, &block);) {
        if (pc_int(r->model, pc_member(r->model, &block, 0), PC_GROUP) != first ||
            !block_is_gappy(t, r->model, &block))
            continue;
        if (block.size == 1)
            fill_solo(t, r, &block, first, cross);
        for (int32_t i = 0; i < r->records.count && block.size > 1; i++)
            if (r->weights[i] > 0 && record_deviations(t, r->model, &block, &r->records, i))
                fill_record(t, r, &block, first, cross, i);
    }
}

/* Two rows by four columns of the weighted products at a time. Spare planes hold zeros. */
KERNEL void add_products(const tile *t, const run *r, int32_t size, double *cross) {
    const size_t stride = t->run.stride;
    for (int32_t a = 0; a < size; a += 2)
        for (int32_t b = 0; b <= a + 1 && b < size; b += UNROLL) {
            const real *rows = deviation_plane(t, a), *columns = deviation_plane(t, b);
            vec upper[UNROLL], lower[UNROLL];
            EACH(u)
                upper[u] = lower[u] = vsplat(0);
            for (int32_t i = 0; i < r->records.count; i += LANES) {
                const vec weight = vload(r->weights + i);
                const vec first = weight * vload(rows + i),
                          second = weight * vload(rows + stride + i);
                EACH(u) {
                    const vec column = vload(columns + (size_t)u * stride + i);
                    upper[u] = vfma(first, column, upper[u]);
                    lower[u] = vfma(second, column, lower[u]);
                }
            }
            EACH(u) {
                if (b + u <= a)
                    cross[pc_triangle(a) + b + u] += (double)vsum(upper[u]);
                if (b + u <= a + 1 && a + 1 < size)
                    cross[pc_triangle(a + 1) + b + u] += (double)vsum(lower[u]);
            }
        }
}

KERNEL void accumulate_group(const tile *t, const run *r, int32_t first) {
    const int32_t size = pc_int(r->model, first, PC_GROUP_SIZE), count = r->records.count;
    double *moments = r->stats + pc_int(r->model, first, PC_STATS_AT), *means = t->scalars;
    int gappy = 0;
    for (int32_t a = 0; a < size; a++) {
        memcpy(deviation_plane(t, a), normal_values(&r->records, first + a),
               (size_t)count * sizeof(real));
        gappy |= t->gappy[first + a];
    }
    if (gappy)
        fill_group(t, r, first, moments + size);
    for (int32_t a = 0; a < size; a++) {
        real *values = deviation_plane(t, a);
        means[a] = inner(values, r->weights, count) / r->weight;
        const vec centre = vsplat((real)means[a]);
        for (int32_t i = 0; i < count; i += LANES)
            vstore(values + i, vload(values + i) - centre);
    }
    for (int32_t a = size; a % UNROLL; a++)
        fill(deviation_plane(t, a), count, 0);
    add_products(t, r, size, moments + size);
    pc_merge_means(moments, size, r->stats[0], means, r->weight);
}

KERNEL void accumulate_linear(const tile *t, const run *r, int32_t j) {
    double sums[4];
    for (int32_t term = 0; term < 4; term++)
        sums[term] = inner(plane(&r->records, t->plane_of[j] + term), r->weights, r->records.count);
    for (int32_t term = 0; term < 3 && sums[3] > 0; term++)
        sums[term] /= sums[3];
    pc_merge_terms(r->stats + pc_solo_at(j), sums[3], sums);
}

KERNEL void accumulate(const tile *t, const pc_model *model, int32_t k, const view *records,
                       const real *weights, double *all_stats) {
    const run r = {model,
                   k,
                   *records,
                   weights,
                   total(weights, records->count),
                   all_stats + (size_t)k * (size_t)model->stats_size};
    if (r.weight <= 0)
        return;
    for (int32_t j = 0; j < model->n_normal; j++)
        accumulate_solo(t, &r, j);
    for (int32_t j = 0; j < model->n_features; j = pc_next_group(model, j)) {
        if (j >= pc_first_categorical(model)) {
            const real *cells = plane(records, t->plane_of[j]);
            double *counts = r.stats + pc_int(model, j, PC_STATS_AT);
            for (int32_t i = 0; i < records->count; i++)
                counts[(int32_t)cells[i]] += (double)weights[i];
        } else if (j >= model->n_normal) {
            accumulate_linear(t, &r, j);
        } else if (pc_int(model, j, PC_GROUP_SIZE) > 1) {
            accumulate_group(t, &r, j);
        }
    }
    r.stats[0] += r.weight;
}

#endif
