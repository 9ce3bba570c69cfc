/* Scores in which each record is new to its own class. See pyclass/search/leave_one_out.py. */
#ifndef PC_TILE_LEFT_OUT_H
#define PC_TILE_LEFT_OUT_H

#include "tile.h"

#define LEAST_SHRINKAGE 1e-6 /* cancellation could make it negative */
#define MOST_LEVERAGE 1e20   /* keeps a glitch's score finite */

/* What turns the normal log density at a block's centre into the Student t of `count` records. */
KERNEL double log_peak(double count, double d, double h, double n) {
    return pc_log_gamma((h + count) / 2) - pc_log_gamma((h + count - d) / 2) +
           d / 2 * log(2 * count / (count + 1) / (h + n - 1));
}

STAGE void compile_students(const tile *t, const pc_left_out *left_out) {
    const pc_model *model = t->model;
    for (int32_t k = 0; k < model->n_components; k++)
        for (pc_block block = pc_blocks(model, k); pc_next_block(model, &block);) {
            student *entry = t->students + k * model->n_normal + block.index;
            const double d = block.size, h = d + 1 + left_out->strength;
            const double n = pc_max(left_out->class_weights[k], 1);
            entry->applies =
                block.size >= left_out->least_sizes[k] &&
                left_out->blocks[k * model->n_features + pc_member(model, &block, 0)] >= 0;
            if (entry->applies) {
                const double peak = log_peak(n, d, h, n), slope = log_peak(n + 1, d, h, n) - peak;
                *entry = (student){1, (real)n, (real)h, (real)peak, (real)slope};
            }
        }
}

/* Replaces a strip's squared distances by minus twice the log of the class's Student t predictive,
 * less each record's own weight. That changes the scatter by rank one, so no new factor is needed.
 * A record with a gap in the block stays as it is. */
KERNEL void leave_out(const tile *t, const pc_block *block, ptrdiff_t at, vec *squares) {
    const student s = t->students[block->k * t->model->n_normal + block->index];
    const float *shares = t->left_out->shares + block->k * t->left_out->stride + t->start + at;
    const vec n = vsplat(s.n), one = vsplat(1);
    real own[STRIP];
    for (int i = 0; i < STRIP; i++)
        own[i] = (real)shares[i];
    EACH(u) {
        const vec left = vmax(n - vload(own + u * LANES), one), ratio = n / left;
        const vec leverage =
            vmin(squares[u] * vsplat(1 / (s.h + s.n - 1)), vsplat((real)MOST_LEVERAGE));
        /* The ratio of the determinants of the scatter, without the record and with it. */
        const vec shrinkage =
            vmax(one - (n - left) * ratio * leverage, vsplat((real)LEAST_SHRINKAGE));
        const vec tail = vlog(one + n * ratio * leverage / ((left + one) * shrinkage));
        const vec cost = vlog(shrinkage) + (vsplat(s.h) + left) * tail -
                         vsplat(2) * (vsplat(s.peak) - (n - left) * vsplat(s.slope));
        vec known = one;
        for (int32_t a = 0; t->has_gaps && a < block->size; a++)
            known *=
                vload(normal_known(t, &t->all, pc_member(t->model, block, a)) + at + u * LANES);
        squares[u] = vselect(known > vsplat(0), cost, squares[u]);
    }
}

/* Stores the tile's weighted memberships for the next round, and returns how far they moved. */
STAGE double keep_shares(const tile *t) {
    vec moved = vsplat(0);
    for (int32_t k = 0; k < t->model->n_components; k++) {
        float *shares = t->left_out->shares + k * t->left_out->stride + t->start;
        const real *now = class_plane(t, k);
        for (int32_t at = 0; at < t->all.count; at += STRIP) {
            real change[STRIP];
            for (int i = 0; i < STRIP; i++) {
                change[i] = now[at + i] - (real)shares[at + i];
                shares[at + i] = (float)now[at + i];
            }
            EACH(u)
                moved += vmax(vload(change + u * LANES), -vload(change + u * LANES));
        }
    }
    return (double)vsum(moved);
}

#endif
