/* A whole pass, tile by tile. Each path's file includes this once. */
#include "chain.h"
#include "cholesky.h"
#include "tile_accumulate.h"
#include "tile_load.h"
#include "tile_open.h"
#include "tile_report.h"
#include "tile_score.h"
#include "tile_weigh.h"
#include "window_lanes.h"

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
KERNEL int share_sums(const tile *t) {
    int32_t count = 0;
    for (int32_t k = 0; k < t->model->n_components; k++)
        if (t->classes.central[k] && suits_planes(t, k))
            t->sharers[count++] = k;
    if (count >= SHARERS)
        sum_together(t, count);
    return count >= SHARERS;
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
        accumulate(t, &t->subclasses, 2 * k + half, as_packed(t, chosen), result->sub_stats);
    }
}

KERNEL void gather_classes(tile *t, pc_pass_result *result, const pc_e_step *e_step,
                           const int32_t *labels) {
    const int packs = e_step->subclasses || (t->has_gaps && t->model->widest > 1);
    const int sharing = !packs && share_sums(t);
    t->has_bands = 0;
    for (int32_t k = 0; k < t->model->n_components; k++) {
        if (packs) {
            const selection chosen = list_members(t, k);
            need_bands(t);
            pack_members(t, chosen);
            accumulate(t, &t->classes, k, as_packed(t, chosen), result->stats);
            if (e_step->subclasses)
                gather_subclasses(t, result, e_step, k, chosen, labels);
        } else {
            accumulate(t, &t->classes, k, in_place(t, k, sharing), result->stats);
        }
    }
}

KERNEL void gather_common(const tile *t, pc_pass_result *result) {
    const real *outliers = class_plane(t, t->model->n_components);
    const int32_t count = t->all.count;
    result->common += inner(t->weights, t->jacobian, count) + inner(t->weights, t->unseen, count);
    result->background_weight += total(outliers, count);
    result->background_cost -=
        inner(outliers, t->background, count) + inner(outliers, t->log_step, count);
}

/* Leaves the weighted memberships of the tile's `count` records in the classes' planes. */
KERNEL double reclassify(const tile *t, const pc_records *records, const pc_e_step *e_step,
                         int64_t start, int32_t count) {
    const rivals classes = {t->scores, t->stride, t->model->n_components + 1};
    fill(t->weights, count, 1);
    fill(t->weights + count, t->all.count - count, 0);
    for (int32_t i = 0; e_step->weights && i < count; i++)
        t->weights[i] = (real)e_step->weights[start + i];
    if (e_step->assigned) {
        copy_assigned(t, e_step->assigned + start, count);
        return 0;
    }
    if (e_step->memberships) {
        const pc_records shares = {e_step->memberships + start * classes.count, count,
                                   classes.count * (int64_t)sizeof(double), sizeof(double), 0};
        copy_memberships(t, &shares, (real)e_step->negligible);
        return 0;
    }
    score_tile(t, records, start + count);
    if (e_step->labels)
        bar_other_classes(t, e_step->labels + start, count);
    return weigh(classes, t->weights, t->all.count, e_step);
}

KERNEL void gather(const pc_model *model, pc_pass_result *result, const pc_records *records,
                   const pc_e_step *e_step, void *work) {
    tile t = open_tile(model, e_step->subclasses, work);
    if ((t.left_out = e_step->left_out))
        compile_students(&t, t.left_out);
    for (int64_t start = 0; start < records->count; t.start = start += t.capacity) {
        const pc_records rows = some_rows(*records, start, t.capacity);
        load_tile(&t, &rows);
        result->entropy += reclassify(&t, records, e_step, start, (int32_t)rows.count);
        if (t.left_out)
            result->moved += keep_shares(&t);
        gather_common(&t, result);
        if (result->overlap)
            add_overlaps(&t, result->overlap);
        gather_classes(&t, result, e_step, e_step->labels ? e_step->labels + start : NULL);
    }
}

KERNEL void score(const pc_model *model, const pc_outputs *out, const pc_records *records,
                  void *work) {
    const int32_t classes = model->n_components;
    const int concludes = out->probabilities || out->index || out->probability ||
                          out->log_density || out->surprise || out->background || out->rarity;
    tile t = open_tile(model, NULL, work);
    for (int64_t start = 0; start < records->count; start += t.capacity) {
        const pc_records rows = some_rows(*records, start, t.capacity);
        const int32_t count = (int32_t)rows.count;
        load_tile(&t, &rows);
        score_tile(&t, records, start + count);
        if (out->scores)
            copy_rows(&t, out->scores + start * (classes + 1), t.scores, classes + 1, count);
        if (concludes)
            report_tile(&t, out, &rows, start);
        if (out->probabilities)
            copy_rows(&t, out->probabilities + start * classes, t.scores, classes, count);
    }
}

const pc_path PATH = {PATH_NAME, BY_PRECISION(1, 0), measure,     gather,   score,
                      forward,   backward,           cut_windows, cholesky, invert_factor};
