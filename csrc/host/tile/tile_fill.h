/* Fills the gaps in a covariant block by their expectations, as pc_fill does, but for several
 * records at once.
 *
 * The unknowns are the features that any of those records lacks. For a record that has one, its
 * equation is the identity, so no record's result depends on its neighbours. The equations square
 * the factor's condition number, so they are solved in double precision on every path.
 */
#ifndef PC_TILE_FILL_H
#define PC_TILE_FILL_H

#include "tile.h"

STAGE void invert_class(const program *p, int32_t k) {
    for (pc_block block = pc_blocks(p->model, k); pc_next_block(p->model, &block);) {
        const double *row = pc_factor(p->model, &block);
        double *precision = p->precisions + block.factor_at;
        memset(precision, 0, (size_t)pc_triangle(block.size) * sizeof *precision);
        for (int32_t i = 0; i < block.size; row += ++i)
            for (int32_t a = 0; a <= i; a++)
                for (int32_t b = 0; b <= a; b++)
                    precision[pc_triangle(a) + b] += row[a] * row[b];
    }
    p->inverted[k] = 1;
}

KERNEL const double *block_precision(const program *p, const pc_block *block) {
    if (!p->inverted[block->k])
        invert_class(p, block->k);
    return p->precisions + block->factor_at;
}

KERNEL void pose_equations(const fill_room *f, const double *precision, int32_t size,
                           int32_t count) {
    wide *row = f->lower;
    for (int32_t g = 0; g < count; row += ++g) {
        const int32_t a = f->gaps[g];
        const double *entries = precision + pc_triangle(a);
        const wide absent = f->absent[g];
        wide before = wsplat(0), after = wsplat(0);
        for (int32_t b = 0; b < a; b++)
            before = wfma(wsplat(entries[b]), f->values[b], before);
        for (int32_t b = a + 1, at = pc_triangle(b) + a; b < size; at += ++b)
            after = wfma(wsplat(precision[at]), f->values[b], after);
        f->pull[g] = -absent * (before + after);
        for (int32_t h = 0; h < g; h++)
            row[h] = absent * f->absent[h] * wsplat(entries[f->gaps[h]]);
        row[g] = wfma(absent, wsplat(entries[a]), wsplat(1) - absent);
        f->inverse_pivots[g] = row[g] * wsplat(1e-12); /* the floor, as in pc_cholesky */
    }
}

/* Leaves L of L D L' below the diagonal, D on it, and the solution in `pull`. */
KERNEL void solve_equations(const fill_room *f, int32_t count) {
    wide *const lower = f->lower, *const pull = f->pull, *const column = f->column;
    for (int32_t p = 0; p < count; p++) {
        wide *row = lower + pc_triangle(p);
        row[p] = wmax(row[p], f->inverse_pivots[p]);
        const wide inverse = f->inverse_pivots[p] = wsplat(1) / row[p];
        for (int32_t g = p + 1; g < count; g++) {
            row += g;
            column[g] = -row[p];
            const wide share = row[p] *= inverse;
            for (int32_t h = p + 1; h <= g; h++)
                row[h] = wfma(share, column[h], row[h]);
            pull[g] = wfma(-share, pull[p], pull[g]);
        }
        pull[p] *= inverse;
    }
    for (int32_t g = count; g--;)
        for (int32_t h = 0; h < g; h++)
            pull[h] = wfma(-lower[pc_triangle(g) + h], pull[g], pull[h]);
}

/* Adds the weighted covariance of the filled values, a row of the inverse of L at a time. */
STAGE void add_covariance(const fill_room *f, int32_t count, const real *weights) {
    wide *const inverse = f->column;
    for (int32_t p = 0; p < count; p++) {
        for (int32_t h = 0; h < p; h++)
            inverse[h] = wsplat(0);
        inverse[p] = wsplat(1);
        for (int32_t g = p; g > 0; g--)
            for (int32_t h = 0; h < g; h++)
                inverse[h] = wfma(-f->lower[pc_triangle(g) + h], inverse[g], inverse[h]);
        const wide weight = wload(weights) * f->absent[p] * f->inverse_pivots[p];
        for (int32_t g = 0; g <= p; g++) {
            wide *row = f->covariance + pc_triangle(f->gaps[g]);
            const wide scaled = weight * inverse[g];
            for (int32_t h = 0; h <= g; h++)
                row[f->gaps[h]] = wfma(scaled, inverse[h], row[f->gaps[h]]);
        }
    }
}

/* A feature on its own has no equations to solve: a gap stays at the mean. */
KERNEL void fill_univariate(const fill_room *f, double precision, const real *known,
                            const real *weights) {
    wide missing = wsplat(0);
    fill(f->pivots, STRIP, (real)precision);
    for (int32_t i = 0; i < STRIP; i += WIDE_LANES)
        missing = wfma(wsplat(1) - wload(known + i), wload(weights + i), missing);
    f->covariance[0] = wfma(missing, wsplat(1 / precision), f->covariance[0]);
}

/* Fills the gaps in t->deviations, where they are zero, and puts the precision of each, given the
 * later ones, in the room's pivots. With `weights`, also adds to the room's covariance. */
STAGE void fill_strip(const tile *t, const program *p, const pc_block *block, const view *records,
                      int32_t at, const real *weights) {
    const fill_room f = t->fill;
    const int32_t *members = pc_members(p->model, block), size = block->size;
    const double *precision = block_precision(p, block);
    fill(f.pivots, size * STRIP, 1);
    for (int32_t i = 0; i < STRIP; i += WIDE_LANES) {
        int32_t count = 0;
        for (int32_t a = 0; a < size; a++) {
            const wide absent = wsplat(1) - wload(normal_known(t, records, members[a]) + at + i);
            f.values[a] = wload(t->deviations + a * STRIP + i);
            f.absent[count] = absent;
            f.gaps[count] = a;
            count += wany(absent);
        }
        pose_equations(&f, precision, size, count);
        solve_equations(&f, count);
        for (int32_t g = 0; g < count; g++) {
            const int32_t a = f.gaps[g];
            wstore(t->deviations + a * STRIP + i, f.values[a] + f.pull[g]);
            wstore(f.pivots + a * STRIP + i, f.lower[pc_triangle(g) + g]);
        }
        if (weights)
            add_covariance(&f, count, weights + at + i);
    }
}

KERNEL int block_is_gappy(const tile *t, const pc_model *model, const pc_block *block) {
    for (int32_t a = 0; t->has_gaps && a < block->size; a++)
        if (t->gappy[pc_member(model, block, a)])
            return 1;
    return 0;
}

/* Puts a strip's deviations from a block's mean in t->deviations, with zero at the gaps. */
KERNEL void deviate_strip(const tile *t, const program *p, const pc_block *block,
                          const view *records, int32_t at) {
    const int32_t *members = pc_members(p->model, block), size = block->size;
    const real *means = class_row(p, block->k) + PC_ROW_HEAD, *planes = records->planes + at;
    const size_t stride = t->stride, to_known = t->has_gaps ? (size_t)t->width * stride : 0;
    real *to = t->deviations;
    for (int32_t a = 0; a < size; a++, to += STRIP) {
        const real *values = pin_address(planes + (size_t)members[a] * stride);
        const vec mean = vsplat(means[members[a]]);
        EACH(u)
            vstore(to + u * LANES, vload(values + u * LANES) - mean);
        if (to_known)
            EACH(u)
                vstore(to + u * LANES,
                       vload(to + u * LANES) * vload(values + to_known + u * LANES));
    }
}

/* One strip's deviations become values again. A filled one is uncertain: its entropy is noted. */
KERNEL void keep_filled(const tile *t, const program *p, const pc_block *block, int32_t at,
                        const real *weights, double *stats) {
    for (int32_t a = 0; a < block->size; a++) {
        const int32_t j = pc_member(p->model, block, a);
        const vec mean = vsplat(class_row(p, block->k)[PC_ROW_HEAD + j]);
        const vec unit = vsplat((real)(PC_HALF_LOG_2PI + 0.5 - pc_value(p->model, j, PC_LOG_STEP)));
        real *values = plane(t, t->filled, j) + at;
        vec sum = vsplat(0);
        for (int32_t i = 0; i < STRIP; i += LANES) {
            const vec absent = vsplat(1) - vload(normal_known(t, &t->packed, j) + at + i);
            const vec entropy =
                vfma(vlog(vload(t->fill.pivots + a * STRIP + i)), vsplat(-0.5), unit);
            vstore(values + i,
                   vfma(absent, vload(t->deviations + a * STRIP + i) + mean, vload(values + i)));
            sum = vfma(absent * vload(weights + at + i), entropy, sum);
        }
        stats[pc_univariate_at(j) + PC_FILL_ENTROPY] += (double)vsum(sum);
    }
}

KERNEL double wsum(wide a) {
    double lanes[WIDE_LANES], sum = 0;
    memcpy(lanes, &a, sizeof a);
    for (int lane = 0; lane < WIDE_LANES; lane++)
        sum += lanes[lane];
    return sum;
}

KERNEL void fill_block(const tile *t, const program *p, const pc_block *block, const real *weights,
                       double *stats) {
    const int32_t *members = pc_members(p->model, block);
    const int32_t first = pc_int(p->model, members[0], PC_GROUP);
    double *cross =
        stats + pc_int(p->model, first, PC_STATS_AT) + pc_int(p->model, first, PC_GROUP_SIZE);
    memset(t->fill.covariance, 0, (size_t)pc_triangle(block->size) * sizeof(wide));
    for (int32_t at = 0; at < t->packed.count; at += STRIP) {
        deviate_strip(t, p, block, &t->packed, at);
        if (block->size == 1)
            fill_univariate(&t->fill, *block_precision(p, block),
                            normal_known(t, &t->packed, members[0]) + at, weights + at);
        else
            fill_strip(t, p, block, &t->packed, at, weights);
        keep_filled(t, p, block, at, weights, stats);
    }
    for (int32_t a = 0; a < block->size; a++)
        for (int32_t b = 0; b <= a; b++)
            cross[pc_triangle(members[a] - first) + members[b] - first] +=
                wsum(t->fill.covariance[pc_triangle(a) + b]);
}

/* Copies the packed members to t->filled, with their gaps filled as class k expects. The doubt
 * about those values goes straight to the statistics. */
STAGE void fill_members(const tile *t, const program *p, int32_t k, const real *weights,
                        double *stats) {
    const pc_model *model = p->model;
    for (int32_t j = 0; j < model->n_normal; j++)
        memcpy(plane(t, t->filled, j), normal_values(t, &t->packed, j),
               (size_t)t->packed.count * sizeof(real));
    for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);)
        if (pc_int(model, pc_member(model, &block, 0), PC_GROUP_SIZE) > 1 &&
            block_is_gappy(t, model, &block))
            fill_block(t, p, &block, weights, stats);
}

#endif
