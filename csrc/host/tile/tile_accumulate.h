/* The third stage of a pass: add some weighted records to one class's statistics.
 *
 * Sums are taken about a nearby centre, then merged into the totals in double precision.
 */
#ifndef PC_TILE_ACCUMULATE_H
#define PC_TILE_ACCUMULATE_H

#include "tile_fill.h"
#include "tile_shared.h"
#include "tile_turn.h"

KERNEL void accumulate_univariates(const tile *t, const run *r) {
    const int32_t count = t->model->n_normal;
    band_moments found;
    for (int32_t j = 0; j < count; j += PAIR) {
        measure_bands(t, &found, r, t->bands, t->has_gaps, j);
        for (int32_t a = 0; a < PAIR && j + a < count; a++)
            pc_merge_univariate(r->stats + pc_univariate_at(j + a),
                                t->has_gaps && t->gappy[j + a] ? (double)found.weight[a]
                                                               : r->weight,
                                t->scalars[j + a], (double)found.scatter[a]);
    }
}

/* The weighted products of PANEL features from `a` with the band that begins at `b`. */
STAGE void sum_panel(const tile *t, real (*products)[LANES], selection chosen, int32_t a,
                     int32_t b) {
    const real *rows = band(t, t->centred, a), *columns = band(t, t->centred, b);
    const size_t stride = t->stride;
    vec sums[PANEL];
    UNROLLED
    for (int row = 0; row < PANEL; row++)
        sums[row] = vsplat(0);
    for (int32_t i = 0; i < chosen.count; i++, rows += LANES, columns += LANES) {
        const vec weighted = vsplat(chosen.weights[i]) * vload(columns);
        UNROLLED
        for (size_t row = 0; row < PANEL; row++)
            sums[row] =
                vfma(vsplat(rows[row / LANES * LANES * stride + row % LANES]), weighted, sums[row]);
    }
    UNROLLED
    for (int row = 0; row < PANEL; row++)
        vstore(products[row], sums[row]);
}

KERNEL void accumulate_group(const tile *t, const run *r, int32_t first, int32_t end) {
    double *moments = r->stats + pc_int(t->model, first, PC_STATS_AT),
           *cross = moments + end - first;
    real products[PANEL][LANES];
    for (int32_t a = first - first % PANEL; a < end; a += PANEL)
        for (int32_t b = first - first % LANES; b < a + PANEL && b < end; b += LANES) {
            sum_panel(t, products, r->chosen, a, b);
            for (int32_t i = a < first ? first : a; i < a + PANEL && i < end; i++) {
                double *row = cross + pc_triangle(i - first);
                for (int32_t j = b < first ? first : b; j < b + LANES && j <= i; j++)
                    row[j - first] += (double)products[i - a][j - b];
            }
        }
    pc_merge_means(moments, end - first, r->stats[0], t->scalars + first, r->weight);
}

STAGE void centre_members(const tile *t, real *bands, selection chosen) {
    for (int32_t j = 0; j < t->width; j += LANES) {
        const real *from = band(t, bands, j);
        const vec mean = vload(t->means + j);
        real *to = band(t, t->centred, j);
        for (int32_t i = 0; i < chosen.count; i++, to += LANES)
            vstore(to, vload(from + chosen.members[i]) - mean);
    }
}

/* With gaps, the members must be in t->packed. */
STAGE void accumulate_groups(const tile *t, const run *r) {
    const pc_model *model = t->model;
    if (t->has_gaps) {
        run in_order = *r;
        band_moments unused;
        in_order.chosen.members = t->everyone;
        fill_members(t, r->classes, r->k, r->chosen.weights, r->stats);
        make_bands(t, t->centred, t->filled, t->packed.count);
        for (int32_t j = 0; j < model->n_normal; j += PAIR)
            measure_bands(t, &unused, &in_order, t->centred, 0, j);
        centre_members(t, t->centred, in_order.chosen);
    } else {
        centre_members(t, t->bands, r->chosen);
    }
    for (int32_t j = 0; j < model->n_normal; j = pc_next_group(model, j))
        if (pc_int(model, j, PC_GROUP_SIZE) > 1)
            accumulate_group(t, r, j, pc_next_group(model, j));
}

KERNEL void accumulate_linear(const tile *t, const run *r, int32_t j) {
    const real *terms = other_values(t, &t->all, j);
    double sums[PC_N_TERMS + 1] = {0}; /* the last plane is `known`, so the last sum is a weight */
    for (int32_t i = 0; i < r->chosen.count; i++)
        for (size_t term = 0; term <= PC_N_TERMS; term++)
            sums[term] += (double)r->chosen.weights[i] *
                          (double)terms[term * t->stride + r->chosen.members[i] / LANES];
    for (int32_t term = 0; term < PC_N_TERMS && sums[PC_N_TERMS] > 0; term++)
        sums[term] /= sums[PC_N_TERMS];
    pc_merge_terms(r->stats + pc_univariate_at(j), sums[PC_N_TERMS], sums);
}

/* With few cells, it is quicker to sum each one's weight over all the records. */
STAGE void count_in_planes(const real *cells, const real *weights, int32_t count, double *counts,
                           int32_t n_cells) {
    for (int32_t cell = 0; cell < n_cells; cell++) {
        vec sums[UNROLL];
        EACH(u)
            sums[u] = vsplat(0);
        for (ptrdiff_t at = 0; at < count; at += STRIP)
            EACH(u)
                sums[u] += vselect(vload(cells + at + u * LANES) == vsplat((real)cell),
                                   vload(weights + at + u * LANES), vsplat(0));
        counts[cell] += (double)vsum(fold(sums, 0, 1));
    }
}

/* Several groups at a time, as one class's records tend to wait on the same cell. */
KERNEL void accumulate_categories(const tile *t, const run *r, const view *records,
                                  const real *weights) {
    const pc_model *model = t->model;
    for (int32_t j = pc_first_categorical(model); j < model->n_features;) {
        const real *cells[UNROLL];
        double *counts[UNROLL];
        int size = 0;
        for (; size < UNROLL && j < model->n_features; j = pc_next_group(model, j)) {
            const int32_t n_cells = pc_int(model, j, PC_CELLS);
            cells[size] = other_values(t, &t->all, j);
            counts[size] = r->stats + pc_int(model, j, PC_STATS_AT);
            if ((int64_t)n_cells * (records->count / LANES + 8) < 3 * r->chosen.count)
                count_in_planes(other_values(t, records, j), weights, records->count, counts[size],
                                n_cells);
            else
                size++;
        }
        for (int32_t i = 0; size && i < r->chosen.count; i++) {
            const place member = r->chosen.members[i] / LANES;
            const double weight = (double)r->chosen.weights[i];
            for (int u = 0; u < size; u++)
                counts[u][(ptrdiff_t)cells[u][member]] += weight;
        }
    }
}

KERNEL void need_bands(tile *t) {
    if (t->has_bands)
        return;
    make_bands(t, t->bands, t->all.planes, t->all.count);
    if (t->has_gaps)
        make_bands(t, plane(t, t->bands, t->width), normal_known(t, &t->all, 0), t->all.count);
    t->has_bands = 1;
}

/* Class k's members, both as a list and as a weight for each of some records. The list may be
 * left out where only planes are summed. */
typedef struct {
    selection chosen;
    const view *records;
    const real *weights;
    int by_planes;
    const real *shared; /* their shared_sums, or NULL */
} membership;

STAGE void accumulate(tile *t, const program *p, int32_t k, const membership *m,
                      double *all_stats) {
    const pc_model *model = t->model;
    const double weight = m->shared      ? (double)m->shared[0]
                          : m->by_planes ? total(m->weights, m->records->count)
                                         : total(m->chosen.weights, m->chosen.count);
    const run r = {p, k, m->chosen, weight, all_stats + (size_t)k * (size_t)model->stats_size};
    if (r.weight <= 0)
        return;
    if (m->by_planes) {
        accumulate_planes(t, &r, m->records, m->weights, m->shared ? m->shared + 1 : NULL);
    } else {
        need_bands(t);
        accumulate_univariates(t, &r);
        if (model->widest > 1)
            accumulate_groups(t, &r);
    }
    for (int32_t j = model->n_normal; j < pc_first_categorical(model); j++)
        accumulate_linear(t, &r, j);
    accumulate_categories(t, &r, m->records, m->weights);
    r.stats[0] += r.weight;
}

#endif
