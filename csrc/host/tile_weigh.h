/* The second stage of a pass: from scores to memberships, times the records' weights. */
#ifndef PC_TILE_WEIGH_H
#define PC_TILE_WEIGH_H

#include "tile.h"

/* Rival scores for the same records, `stride` apart. */
typedef struct {
    real *scores;
    size_t stride;
    int32_t count;
} rivals;

KERNEL void top_scores(rivals r, vec *top) {
    EACH(u)
        top[u] = vload(r.scores + u * LANES);
    for (int32_t k = 1; k < r.count; k++)
        EACH(u)
            top[u] = vmax(top[u], vload(r.scores + (size_t)k * r.stride + u * LANES));
}

/* Replaces a strip's scores by exp(score - top). `mean` is that difference, weighted by them. */
KERNEL void exponentiate(rivals r, const vec *top, vec *sum, vec *mean) {
    EACH(u)
        sum[u] = mean[u] = vsplat(0);
    for (int32_t k = 0; k < r.count; k++, r.scores += r.stride)
        EACH(u) {
            const vec below = vload(r.scores + u * LANES) - top[u], odds = vexp(below);
            vstore(r.scores + u * LANES, odds);
            sum[u] += odds;
            mean[u] = vfma(odds, below, mean[u]);
        }
}

/* Partial membership for one strip. Returns its entropy. */
KERNEL real share_strip(rivals r, const real *weights, real negligible) {
    vec top[UNROLL], sum[UNROLL], mean[UNROLL], entropy = vsplat(0);
    top_scores(r, top);
    exponentiate(r, top, sum, mean);
    EACH(u) {
        const vec weight = vload(weights + u * LANES), inverse = vsplat(1) / sum[u];
        entropy = vfma(weight, vlog(sum[u]) - mean[u] * inverse, entropy);
        mean[u] = weight * inverse;
    }
    for (int32_t k = 0; k < r.count; k++, r.scores += r.stride)
        EACH(u) {
            const vec odds = vload(r.scores + u * LANES);
            vstore(r.scores + u * LANES,
                   vselect(odds > vsplat(negligible), odds * mean[u], vsplat(0)));
        }
    return vsum(entropy);
}

/* Total membership for one strip. The first of equals takes the record. */
KERNEL void award_strip(rivals r, const real *weights) {
    vec top[UNROLL], left[UNROLL];
    top_scores(r, top);
    EACH(u)
        left[u] = vload(weights + u * LANES);
    for (int32_t k = 0; k < r.count; k++, r.scores += r.stride)
        EACH(u) {
            const vec won = vselect(vload(r.scores + u * LANES) == top[u], left[u], vsplat(0));
            vstore(r.scores + u * LANES, won);
            left[u] -= won;
        }
}

/* Weighs `count` records among the rivals, and returns the entropy. */
KERNEL double weigh(rivals r, const real *weights, int32_t count, const pc_weighing *how) {
    double entropy = 0;
    for (int32_t at = 0; at < count; at += STRIP, r.scores += STRIP) {
        if (how->total)
            award_strip(r, weights + at);
        else
            entropy += (double)share_strip(r, weights + at, (real)how->negligible);
    }
    return entropy;
}

/* A labelled record can be only in its own class, or wild. */
KERNEL void bar_other_classes(const tile *t, const int32_t *labels, int32_t count) {
    for (int32_t k = 0; k < t->model->n_classes; k++)
        for (int32_t i = 0; i < count; i++)
            if (labels[i] >= 0 && labels[i] != k)
                class_plane(t, k)[i] = (real)(2 * PC_NEVER);
}

KERNEL void copy_memberships(const tile *t, const pc_weighing *how, int64_t start, int32_t count) {
    const int32_t width = t->model->n_classes + 1;
    for (int32_t k = 0; k < width; k++) {
        real *weights = class_plane(t, k);
        fill(weights + count, t->all.count - count, 0);
        for (int32_t i = 0; i < count && how->assigned; i++)
            weights[i] = t->weights[i] * (real)(how->assigned[start + i] == k);
        for (int32_t i = 0; i < count && !how->assigned; i++) {
            const double share = how->memberships[(start + i) * width + k];
            weights[i] = t->weights[i] * (real)(share > how->negligible ? share : 0);
        }
    }
}

/* Adds to `overlap` the entropy that class k shares with each later one, over its members. */
KERNEL void add_overlaps(const tile *t, int32_t k, int32_t n_members, double *overlap) {
    const real *own = class_plane(t, k), faint = (real)1e-4;
    real *pairs = t->run_weights;
    for (int32_t other = k + 1; other < t->model->n_classes; other++) {
        const real *theirs = class_plane(t, other);
        for (int32_t next = 0; next < n_members;) {
            int32_t count = 0;
            for (; next < n_members && count < RUN; next++) {
                const int32_t i = t->members[next];
                pairs[count] = own[i];
                pairs[RUN + count] = theirs[i];
                count += (own[i] > faint * t->weights[i]) & (theirs[i] > faint * t->weights[i]);
            }
            fill(pairs + count, whole_strips(count) - count, (real)1e-30);
            fill(pairs + RUN + count, whole_strips(count) - count, (real)1e-30);
            vec sum = vsplat(0);
            for (int32_t i = 0; i < count; i += LANES) {
                const vec a = vload(pairs + i), b = vload(pairs + RUN + i);
                sum += a * vlog((a + b) / a) + b * vlog((a + b) / b);
            }
            overlap[other] += (double)vsum(sum);
        }
    }
}

#endif
