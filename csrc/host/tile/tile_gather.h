/* Adds a tile's records, once they are shared among the classes, to the totals of a pass. */
#ifndef PC_TILE_GATHER_H
#define PC_TILE_GATHER_H

#include "tile_accumulate.h"
#include "tile_score.h"
#include "tile_weigh.h"

/* The records with any weight in class k. */
STAGE selection list_members(const tile *t, int32_t k) {
    const real *all = class_plane(t, k);
    const place *everyone = t->everyone;
    real *weights = t->member_weights;
    place *members = t->members;
    ptrdiff_t count = 0;
    for (ptrdiff_t at = 0, end = t->all.count; at < end; at += STRIP)
        EACH(u) {
            const ptrdiff_t i = at + u * LANES;
            const unsigned lanes = vabove(vload(all + i), vsplat(0));
            vkeep(weights + count, all + i, lanes);
            vkeep(members + count, everyone + i, lanes);
            count += vcount(lanes);
        }
    memset(weights + count, 0, STRIP * sizeof *weights);
    memset(members + count, 0, STRIP * sizeof *members);
    const selection chosen = {members, weights, (int32_t)count};
    return chosen;
}

KERNEL membership as_packed(const tile *t, selection chosen) {
    return (membership){chosen, &t->packed, chosen.weights,
                        planes_are_quicker(t, chosen.count, t->packed.count), NULL};
}

/* The first strip shows well enough how many of the tile's records are members. */
KERNEL int suits_planes(const tile *t, int32_t k) {
    int64_t seen = 0;
    EACH(u)
        seen += vcount(vabove(vload(class_plane(t, k) + u * LANES), vsplat(0)));
    return planes_are_quicker(t, seen * t->all.count / STRIP, t->all.count);
}

/* Sums the central classes with many members together, and returns whether there were enough. */
KERNEL int share_sums(tile *t) {
    int32_t count = 0;
    for (int32_t k = 0; k < t->model->n_components; k++)
        if (t->classes.central[k] && suits_planes(t, k))
            t->sharers[count++] = k;
    if (count >= FEWEST_SHARERS)
        sum_together(t, count);
    return count >= FEWEST_SHARERS;
}

KERNEL membership in_place(const tile *t, int32_t k, int sharing) {
    membership m = {
        .records = &t->all, .weights = class_plane(t, k), .by_planes = suits_planes(t, k)};
    if (sharing && m.by_planes && t->classes.central[k])
        m.shared = shared_sums(t, k);
    if (!m.by_planes || t->model->n_normal < t->model->n_features)
        m.chosen = list_members(t, k);
    return m;
}

/* Divides the packed members of class k between its subclasses. */
KERNEL void gather_subclasses(tile *t, pc_pass_result *result, const pc_e_step *e_step, int32_t k,
                              selection chosen, const int32_t *labels) {
    const rivals halves = {t->pair, t->stride, 2};
    const lookahead nothing = {NULL, 0, 0};
    score_classes(t, &t->subclasses, 2 * k, 2, &t->packed, t->pair, nothing);
    /* A split into two classes leaves labelled records where they are. Where components have
     * owners, both halves stay in the class, and either may take them. */
    for (int32_t i = 0; labels && !t->model->owners.count && i < chosen.count; i++)
        if (labels[chosen.members[i] / LANES] >= 0)
            plane(t, t->pair, 1)[i] = (real)(2 * PC_NEVER);
    result->sub_entropy[k] += weigh(halves, chosen.weights, t->packed.count, e_step);
    for (int32_t half = 0; half < 2; half++) {
        chosen.weights = plane(t, t->pair, half);
        const membership packed = as_packed(t, chosen);
        accumulate(t, &t->subclasses, 2 * k + half, &packed, result->sub_stats);
    }
}

/* Must each class's members be copied side by side? */
KERNEL int packs_members(const tile *t, const pc_e_step *e_step) {
    return e_step->subclasses || (t->has_gaps && t->model->widest > 1);
}

/* `sharing` is what share_sums returned. */
KERNEL void gather_class(tile *t, pc_pass_result *result, const pc_e_step *e_step, int32_t k,
                         int sharing) {
    if (result->overlap)
        add_overlaps(t, result->overlap, k);
    if (!packs_members(t, e_step)) {
        const membership m = in_place(t, k, sharing);
        accumulate(t, &t->classes, k, &m, result->stats);
        return;
    }
    const selection chosen = list_members(t, k);
    need_bands(t);
    pack_members(t, chosen);
    const membership packed = as_packed(t, chosen);
    accumulate(t, &t->classes, k, &packed, result->stats);
    if (e_step->subclasses)
        gather_subclasses(t, result, e_step, k, chosen,
                          e_step->labels ? e_step->labels + t->start : NULL);
}

KERNEL void gather_common(const tile *t, pc_pass_result *result) {
    const real *outliers = class_plane(t, t->model->n_components);
    const int32_t count = t->all.count;
    result->common += inner(t->weights, t->jacobian, count) + inner(t->weights, t->unseen, count);
    result->background_weight += total(outliers, count);
    result->background_cost -=
        inner(outliers, t->background, count) + inner(outliers, t->log_step, count);
}

#endif
