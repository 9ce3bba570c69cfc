/* The second stage of a pass: from scores to memberships, times the records' weights. */
#ifndef PC_TILE_WEIGH_H
#define PC_TILE_WEIGH_H

#include "tile_turn.h"

/* In nits. A class that leads by this much more than makes a rival's membership negligible takes
 * the whole record: even the entropy that the rival would add is then negligible. */
enum { DECISIVE_MARGIN = 7 };

#define LEAST_OVERLAP                                                                              \
    1e-4 /* the membership that a record needs in two classes to count as shared */

/* Rival scores for the same records, `stride` apart. */
typedef struct {
    real *scores;
    size_t stride;
    int32_t count;
} rivals;

/* Finds a strip's best scores. Returns whether each leads all its rivals by more than `lead`. */
KERNEL int top_scores(rivals r, vec *top, real lead) {
    vec second[UNROLL];
    unsigned close = 0;
    EACH(u) {
        top[u] = vload(r.scores + u * LANES);
        second[u] = vsplat((real)(4 * PC_NEVER));
    }
    for (int32_t k = 1; k < r.count; k++)
        EACH(u) {
            const vec score = vload_apart(r.scores + (size_t)k * r.stride + u * LANES);
            second[u] = vmax(second[u], vmin(top[u], score));
            top[u] = vmax(top[u], score);
        }
    EACH(u)
        close |= vabove(vsplat(lead), top[u] - second[u]);
    return !close;
}

/* Odds up to this stand for zero. */
#define NO_ODDS ((real)exp(LEAST_POWER + 1))

/* Replaces a strip's scores by exp(score - top). `mean` is that difference, weighted by them. */
KERNEL void exponentiate(rivals r, const vec *top, vec *sum, vec *mean) {
    EACH(u)
        sum[u] = mean[u] = vsplat(0);
    for (int32_t k = 0; k < r.count; k++, r.scores += r.stride)
        EACH(u) {
            const vec below = vmax(vload(r.scores + u * LANES) - top[u], vsplat(LEAST_POWER));
            const vec odds = vexp_within(below);
            vstore(r.scores + u * LANES, odds);
            sum[u] += odds;
            mean[u] = vfma(odds, below, mean[u]);
        }
}

/* Soft assignment for one strip. Returns its entropy. */
KERNEL real share_strip(rivals r, const vec *top, const real *weights, real negligible) {
    vec sum[UNROLL], mean[UNROLL], entropy = vsplat(0);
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

/* Hard assignment for one strip. The first of equals takes the record. */
KERNEL void award_strip(rivals r, const vec *top, const real *weights) {
    vec left[UNROLL];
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
STAGE double weigh(rivals r, const real *weights, int32_t count, const pc_e_step *e_step) {
    const real negligible = (real)pc_max(e_step->negligible, NO_ODDS);
    const real decisive = (real)(DECISIVE_MARGIN - log(negligible));
    double entropy = 0;
    for (int32_t at = 0; at < count; at += STRIP, r.scores += STRIP) {
        vec top[UNROLL];
        if (top_scores(r, top, decisive) || e_step->total)
            award_strip(r, top, weights + at);
        else
            entropy += (double)share_strip(r, top, weights + at, negligible);
    }
    return entropy;
}

/* A labelled record can be only in a component of its own class, or in the background. */
KERNEL void bar_other_classes(const tile *t, const int32_t *labels, int32_t count) {
    for (int32_t k = 0; k < t->model->n_components; k++)
        for (int32_t i = 0; i < count; i++)
            if (labels[i] >= 0 && labels[i] != pc_owner(t->model, k))
                class_plane(t, k)[i] = (real)(2 * PC_NEVER);
}

STAGE void copy_assigned(const tile *t, const int32_t *assigned, int32_t count) {
    for (int32_t k = 0; k <= t->model->n_components; k++)
        fill(class_plane(t, k), t->all.count, 0);
    for (int32_t i = 0; i < count; i++)
        if (assigned[i] >= 0 && assigned[i] <= t->model->n_components)
            class_plane(t, assigned[i])[i] = t->weights[i];
}

STAGE void copy_memberships(const tile *t, const pc_records *shares, real negligible) {
    const int32_t count = (int32_t)shares->count, width = t->model->n_components + 1;
    copy_columns(t, t->scores, shares, NULL, width);
    for (int32_t k = 0; k < width; k++) {
        real *weights = class_plane(t, k);
        fill(weights + count, t->all.count - count, 0);
        for (int32_t i = 0; i < t->all.count; i += LANES) {
            const vec share = vload(weights + i);
            vstore(weights + i,
                   vselect(share > vsplat(negligible), share, vsplat(0)) * vload(t->weights + i));
        }
    }
}

/* The entropy of the choice between two classes, over the records that are in both. */
STAGE double shared_entropy(const tile *t, const real *own, const real *theirs) {
    real *const first = t->pair, *const second = plane(t, t->pair, 1);
    const real *weights = t->weights;
    const vec faint = vsplat((real)LEAST_OVERLAP);
    int32_t count = 0;
    for (int32_t i = 0, end = t->all.count; i < end; i += LANES) {
        const unsigned both =
            vabove(vmin(vload(own + i), vload(theirs + i)), faint * vload(weights + i));
        vkeep(first + count, own + i, both);
        vkeep(second + count, theirs + i, both);
        count += vcount(both);
    }
    fill(first + count, LANES, (real)PC_TINY);
    fill(second + count, LANES, (real)PC_TINY);
    vec sum = vsplat(0);
    for (int32_t i = 0; i < count; i += LANES) {
        const vec a = vload(first + i), b = vload(second + i);
        sum += a * vlog((a + b) / a) + b * vlog((a + b) / b);
    }
    return (double)vsum(sum);
}

/* Adds to class k's row of `overlap`. */
KERNEL void add_overlaps(const tile *t, double *overlap, int32_t k) {
    const int32_t classes = t->model->n_components;
    overlap += (size_t)k * (size_t)classes;
    for (int32_t other = k + 1; other < classes; other++)
        overlap[other] += shared_entropy(t, class_plane(t, k), class_plane(t, other));
}

#endif
